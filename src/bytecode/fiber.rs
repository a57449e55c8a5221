//! A stack of calls. The main run, each coroutine and each call from Rust has one of its own.

use super::{Capture, Reg};
use crate::heap::{Marker, Ptr};
use crate::sandbox::{Account, Meter};
use crate::source::{Error, Result};
use crate::value::Closure;
use std::ops::Range;

type Op = super::Op<'static>;
type Val = crate::value::Val<'static>;

/// A call that is waiting for its callee.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub pc: *const Op,
    /// How many bytes the callee's base lies above the caller's.
    pub rise: usize,
}

pub(crate) struct Handler {
    pub pc: *const Op,
    pub base: usize,
    pub frames: usize,
    pub overrides: usize,
    pub register: Reg,
    pub role: Role,
    /// The fiber's `parameters` and `account` when it was set up.
    pub parameters: Val,
    pub account: Account,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// A script's `try`.
    Catch,
    /// The prelude's `%try`, which stops escapes too, and raises again whatever is not its own.
    Cleanup,
    /// `with-exception-handler`. Its procedure is called where the error is, and it catches nothing.
    Call(Val),
    /// The same while its procedure runs.
    Busy(Val),
}

/// An inlined call in progress whose operator was not the primitive.
pub(crate) struct Override {
    pub frames: usize,
    pub inline: usize,
    /// `None` once it has been called, and only its result is awaited.
    pub operator: Option<Val>,
}

/// A frame's registers start at its base. The slot below holds its closure, and then its result.
pub(crate) struct Fiber {
    /// Every slot holds a valid value, even those above the running frame.
    pub stack: Vec<Val>,
    pub frames: Vec<Frame>,
    /// `frames` has room for this many, and the depth limit allows them.
    pub frame_room: usize,
    pub pc: *const Op,
    /// Zero when no procedure is running.
    pub base: usize,
    /// The slots of a primitive and its arguments, when the loop did not call it itself. They may lie
    /// above the running frame.
    pub call: Range<usize>,
    /// Where the value goes when a suspended fiber goes on.
    pub result: usize,
    /// Calls in progress on the fibers below this one.
    pub depth_below: usize,
    pub handlers: Vec<Handler>,
    pub overrides: Vec<Override>,
    /// What `parameterize` has bound: a list of `(parameter . value)`, the innermost first.
    pub parameters: Val,
    /// What its innermost call is charged to.
    pub account: Account,
    /// Variables that will not be read again keep their values, to be looked at after an error.
    pub keeps_variables: bool,
}

/// Where a fiber's innermost frame stands.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Moment {
    BetweenInstructions,
    /// The instruction before `pc` has not finished.
    InsideInstruction,
    /// Native code is running, and has not kept the fiber up to date. No cycle may begin.
    #[cfg(feature = "jit")]
    Unrecorded,
}

impl Fiber {
    pub const FINISH: *const Op = &Op::Finish;
    /// The `result` of a fiber that was paused between two instructions.
    pub const NO_RESULT: usize = usize::MAX;

    pub fn new() -> Self {
        Self {
            stack: Vec::new(),
            frames: Vec::new(),
            frame_room: 0,
            pc: Self::FINISH,
            base: 0,
            call: 0..0,
            result: 0,
            depth_below: 0,
            handlers: Vec::new(),
            overrides: Vec::new(),
            parameters: Val::NIL,
            account: Account::ENGINE,
            keeps_variables: false,
        }
    }

    /// The closure of the frame at `base`.
    pub fn closure_at(&self, base: usize) -> Option<Ptr<'static, Closure>> {
        match self.stack.get(base.checked_sub(1)?)? {
            Val::Closure(closure) => Some(*closure),
            _ => None,
        }
    }

    /// The first slot that is not in use.
    pub fn top(&self) -> usize {
        let frame = self
            .closure_at(self.base)
            .map_or(1, |closure| self.base + closure.proto().frame.index());
        frame.max(self.call.end).min(self.stack.len())
    }

    /// The calls in progress from the innermost outwards, each with its base and next instruction.
    pub fn calls(&self) -> impl Iterator<Item = (Ptr<'static, Closure>, usize, *const Op)> {
        let callers = self.frames.iter().rev().scan(self.base, |base, frame| {
            *base -= frame.rise / size_of::<Val>();
            Some((*base, frame.pc))
        });
        std::iter::once((self.base, self.pc))
            .chain(callers)
            .filter_map(|(base, pc)| Some((self.closure_at(base)?, base, pc)))
    }

    /// Makes `frame_room` enough for this many more calls, if the limits allow.
    #[inline]
    pub fn make_room_for_frames(&mut self, more: usize, meter: &mut Meter) -> Result<()> {
        let (wanted, most) = (self.frames.len() + more, meter.limits.depth);
        if wanted <= self.frame_room {
            return Ok(());
        }
        if self.depth_below + wanted > most {
            return Err(Error::too_deep(most));
        }
        if wanted > self.frames.capacity() {
            meter.allocate(size_of_val(&self.frames[..]))?;
            self.frames.reserve(more);
        }
        self.frame_room = self.frames.capacity().min(most - self.depth_below);
        Ok(())
    }

    /// Suspends the running frame under a new one, which is at the instruction `index` of a closure.
    /// The stack must have room for the new frame, whose registers must be set as that instruction needs.
    pub fn push_frame(&mut self, closure: Ptr<'static, Closure>, base: usize, index: usize) {
        self.frames.push(Frame {
            pc: self.pc,
            rise: (base - self.base) * size_of::<Val>(),
        });
        self.stack[base - 1] = Val::Closure(closure);
        (self.base, self.pc) = (base, closure.proto().code.as_ptr().wrapping_add(index));
    }

    /// Carries out the `Try` before `pc`.
    #[inline(always)]
    pub fn push_handler(&mut self, escapes: bool, register: Reg, to: i32) {
        self.handlers.push(Handler {
            pc: self.pc.wrapping_byte_offset(to as isize),
            base: self.base,
            frames: self.frames.len(),
            overrides: self.overrides.len(),
            register,
            role: if escapes { Role::Cleanup } else { Role::Catch },
            parameters: self.parameters,
            account: self.account,
        });
    }

    pub fn bytes(&self) -> usize {
        self.stack.capacity() * size_of::<Val>()
            + self.frames.capacity() * size_of::<Frame>()
            + self.handlers.capacity() * size_of::<Handler>()
    }

    /// Marks the values that will be used again, and clears the other slots, because what they refer
    /// to may be about to be freed.
    pub fn trace(&mut self, moment: Moment, marker: &mut Marker) {
        #[cfg(feature = "jit")]
        if moment == Moment::Unrecorded {
            return assert!(marker.is_checking());
        }
        let top = self.top();
        self.stack[top..].fill(Val::NIL);
        // An inlined call that has become a real one does not follow its instructions.
        if self.overrides.is_empty() {
            self.clear_dead_registers(moment, top);
        }
        marker.values(&self.stack[..top]);
        for operator in self.overrides.iter().filter_map(|pending| pending.operator) {
            marker.value(operator);
        }
        marker.value(self.parameters);
        for handler in &self.handlers {
            marker.value(handler.parameters);
            if let Role::Call(procedure) | Role::Busy(procedure) = handler.role {
                marker.value(procedure);
            }
        }
        marker.count(size_of::<Self>() + self.bytes());
        if marker.tally.is_kept() {
            self.accounts().for_each(|used| marker.tally.count(used, 0));
            (marker.tally).count(self.account, size_of::<Self>() + self.bytes());
        }
        marker.spend(top * size_of::<Val>());
    }

    fn clear_dead_registers(&mut self, moment: Moment, top: usize) {
        let (mut base, mut pc, mut end) = (self.base, self.pc, top);
        for depth in (0..self.frames.len()).rev() {
            let is_innermost = depth + 1 == self.frames.len();
            self.clear_frame(
                base..end,
                pc,
                is_innermost && moment == Moment::InsideInstruction,
            );
            // The slot below a frame holds its closure.
            end = base - 1;
            (base, pc) = (
                base - self.frames[depth].rise / size_of::<Val>(),
                self.frames[depth].pc,
            );
        }
    }

    fn clear_frame(&mut self, slots: Range<usize>, pc: *const Op, is_inside: bool) {
        let Some(proto) = self.closure_at(slots.start).map(|closure| closure.proto()) else {
            return;
        };
        let next = proto.index_of(pc);
        let mut in_use = 0..0;
        if is_inside {
            // Only a call is known to need nothing but its arguments, and the scope that follows them.
            match next.checked_sub(1).map(|index| &proto.plain_code()[index]) {
                Some(
                    &(Op::Call {
                        callee: a, count, ..
                    }
                    | Op::TailCall {
                        callee: a, count, ..
                    }),
                ) => {
                    let has_scope = matches!(
                        next.checked_sub(2).map(|index| &proto.plain_code()[index]),
                        Some(Op::Scope { .. })
                    );
                    in_use = a.index()..a.index() + 1 + count as usize + usize::from(has_scope);
                }
                _ => return,
            }
        }
        let is_variable = |register: usize| {
            proto.locals.iter().any(|local| {
                local.place == Capture::Register(Reg::new(register))
                    && local.live.start as usize <= next
                    && next <= local.live.end as usize
            })
        };
        let liveness = proto.liveness();
        for (register, slot) in slots.enumerate().take(liveness.registers()) {
            let is_needed = liveness.is_live(next, register)
                || in_use.contains(&register)
                || self.call.contains(&slot)
                || (self.keeps_variables && is_variable(register));
            if !is_needed && !self.stack[slot].is_immediate() {
                self.stack[slot] = Val::NIL;
            }
        }
    }
}
