//! The VM's side of the JIT: entering native code, and taking over when it stops.
//!
//! A *unit* is the machine code for a procedure, or for the part of a procedure from a loop's head
//! on. The interpreter enters a unit when it meets `Op::EnterUnit` at a patch point. At a loop's
//! head that is on-stack replacement. No frame has to be converted, because native code uses the
//! fiber's own stack and frames.
//!
//! A unit either returns from its procedure or *leaves* before the end. It leaves by a side exit
//! when a guard fails, or when it needs something that only the interpreter does. `take_exit` then
//! completes the deoptimisation: it rebuilds the interpreter's registers and frames from the exit's
//! table. Native callers leave too, and the interpreter continues their frames. The two sides pass
//! data through the *mailbox*, a structure that is defined in `jit/link.rs`.
//!
//! Invariants:
//!
//! - No unit is entered while the heap `needs_invalidation`. The units whose assumptions have
//!   failed are invalidated first.
//! - No error or panic unwinds through native code. It is stored as a `Setback`, and raised once
//!   the native code has left.

mod general;
mod hosts;
mod primitives;
mod routines;

pub(crate) use primitives::{Direct, direct};

use super::Vm;
use super::bare::{Op, Val};
use super::registers::Registers;
use crate::bytecode::Fiber;
use crate::jit::{LEFT, Limits, Link, NO_GUARD, Next, Reason, Tier, UnitId};
use crate::sandbox::Jit;
use crate::source::{Error, Result};
use std::any::Any;

/// Native calls may use a quarter of the thread's remaining stack, and at most this much. Past that
/// they all leave, and execution continues from the fiber's own frames.
const MOST_MACHINE_STACK: usize = 1 << 20;
const UNKNOWN_MACHINE_STACK: usize = 128 << 10;

/// Work that a routine leaves for the VM to finish, since no error or panic may unwind through
/// native code.
enum Setback {
    Failed(Error),
    /// The outcome of the call at which the code then leaves.
    Primitive(Result<Val>),
    /// The outcome of the host's function that the instruction at which the code leaves has called.
    Host(Result<Val>),
    /// The instruction at which the code leaves has been done, and has used up the fuel.
    Finished,
    Panicked(Box<dyn Any + Send>),
}

pub(super) struct JitState {
    tier: Tier,
    setback: Option<Setback>,
}

impl JitState {
    pub fn new(jit: Jit) -> Self {
        Self {
            tier: Tier::new(jit),
            setback: None,
        }
    }

    pub fn bytes(&self) -> usize {
        self.tier.bytes()
    }
}

fn limits_of(fiber: &Fiber, machine: usize) -> Limits {
    let (stack, frames) = (
        fiber.stack.as_ptr_range().end,
        fiber.frames.as_ptr().wrapping_add(fiber.frame_room),
    );
    Limits {
        stack: stack.addr(),
        frames: frames.addr(),
        machine,
    }
}

#[inline]
fn machine_limit() -> usize {
    let left = stacker::remaining_stack().unwrap_or(UNKNOWN_MACHINE_STACK);
    (&raw const left)
        .addr()
        .saturating_sub((left / 4).min(MOST_MACHINE_STACK))
}

impl Vm<'_> {
    pub fn native_code_bytes(&self) -> usize {
        self.native.tier.code_bytes()
    }

    /// See `Tier::cool`.
    pub fn cool(&mut self) {
        self.native.tier.cool();
    }
}

impl Vm<'static> {
    #[inline(always)]
    pub(super) fn is_watching(&self) -> bool {
        self.native.tier.is_watching()
    }

    /// Tells the JIT that the interpreter has taken about this many steps.
    #[inline]
    pub(super) fn warm(&mut self, steps: u64) {
        self.native.tier.warm(steps as i64, &mut self.heap);
    }

    /// Lets the JIT profile the instruction at `pc`, and returns the instruction to run. `None`
    /// means that the loop should stop for a compilation.
    #[inline(never)]
    pub(super) fn watch(
        &mut self,
        r: Registers,
        pc: *const Op,
        depth: usize,
    ) -> Option<&'static Op> {
        let proto = r.closure().contents().proto().contents();
        // SAFETY: the frame fits the stack, and nothing writes it meanwhile.
        let registers = unsafe { std::slice::from_raw_parts(r.0, proto.frame.index()) };
        let index = proto.index_of(pc);
        match (
            self.native
                .tier
                .watch(r.closure(), registers, index, depth, &mut self.heap),
            &proto.code[index],
        ) {
            (Next::Compile, _) => None,
            (Next::Interpret, Op::EnterUnit { .. }) => Some(&proto.plain_code()[index]),
            (_, op) => Some(op),
        }
    }

    pub(super) fn compile_hot_code(&mut self) -> Result<()> {
        let link = Link {
            vm: std::ptr::from_mut(self).expose_provenance(),
            fuel: (&raw const self.heap.meter.fuel).addr(),
            pc: (&raw const self.fiber.pc).addr(),
            account: (&raw const self.fiber.account).addr(),
            unboxed_point: (&raw const self.heap.unboxed_point).addr(),
            mailbox: (&raw const self.native.tier.mailbox).addr(),
            routines: routines::addresses(),
            keeps_variables: self.fiber.keeps_variables,
        };
        self.native.tier.compile(&link, &mut self.heap)
    }

    /// Runs the unit that starts at the fiber's `pc`. This may collect.
    pub(super) fn run_unit(&mut self, unit: UnitId) -> Result<()> {
        let (tier, fiber) = (&mut self.native.tier, &mut self.fiber);
        if self.heap.needs_invalidation() {
            // If the unit survives the invalidation, the loop will enter it again.
            tier.invalidate(&mut self.heap);
            return Ok(());
        }
        let (first, frames, steps) = (fiber.base, fiber.frames.len(), self.heap.meter.steps());
        let base = fiber
            .stack
            .as_mut_ptr()
            .wrapping_add(first)
            .expose_provenance();
        let top = fiber
            .frames
            .as_mut_ptr()
            .wrapping_add(frames)
            .expose_provenance();
        let outer = std::mem::replace(&mut tier.mailbox.limits, limits_of(fiber, machine_limit()));
        tier.mailbox.guard = NO_GUARD;
        let (enter, code) = tier.enter(unit);
        let vm = std::ptr::from_mut(self);
        vm.expose_provenance();
        // SAFETY: the unit was compiled for this VM and this instruction, and its assumptions hold. The
        // frame fits the stack, and the mailbox has the limits.
        let has_left = unsafe { enter(&raw mut (*vm).heap.meter.fuel, code, base, top) } == LEFT;

        if !has_left {
            // SAFETY: the frames below the unit's are as they were.
            unsafe { self.fiber.frames.set_len(frames) };
            let caller = self
                .fiber
                .frames
                .pop()
                .expect("the running frame has a caller");
            (self.fiber.base, self.fiber.pc) = (first - caller.rise / size_of::<Val>(), caller.pc);
        } else if self.native.tier.mailbox.guard != NO_GUARD {
            self.take_exit();
        } else {
            self.native.tier.report_handover(unit);
        }
        let tier = &mut self.native.tier;
        (tier.mailbox.limits, tier.mailbox.guard, tier.mailbox.caught) = (outer, NO_GUARD, 0);
        tier.come_back(
            unit,
            self.heap.meter.steps().wrapping_sub(steps),
            has_left,
            &mut self.heap,
        );
        self.native
            .setback
            .take()
            .map_or(Ok(()), |setback| self.deal_with(setback))
    }

    fn take_exit(&mut self) {
        let has_failed = matches!(
            self.native.setback,
            Some(Setback::Primitive(_) | Setback::Host(_))
        );
        // SAFETY: native code has just left by the guard in the mailbox, on this fiber.
        let (reason, slots, frames) = unsafe {
            self.native
                .tier
                .take_exit(&mut self.fiber, has_failed, &mut self.heap)
        };
        if reason == Reason::Room {
            // If there is no room, the interpreter goes on, and may not need so much.
            let _ = self.grow_stack(self.fiber.base + slots);
            let _ = self
                .fiber
                .make_room_for_frames(frames, &mut self.heap.meter);
        }
    }

    fn deal_with(&mut self, setback: Setback) -> Result<()> {
        match setback {
            Setback::Failed(error) => Err(error),
            Setback::Host(outcome) => self.finish_host_call(outcome),
            Setback::Finished => {
                self.jump(size_of::<Op>() as i32);
                Ok(())
            }
            Setback::Panicked(payload) => std::panic::resume_unwind(payload),
            Setback::Primitive(outcome) => {
                let proto = self.running();
                let op = &proto.plain_code()[proto.index_of(self.fiber.pc)];
                let (&Op::Call {
                    callee: a, count, ..
                }
                | &Op::TailCall {
                    callee: a, count, ..
                }) = op
                else {
                    unreachable!("only a call runs a primitive")
                };
                self.jump(size_of::<Op>() as i32);
                self.after_primitive(
                    self.slot(a),
                    count as usize,
                    matches!(op, Op::TailCall { .. }),
                    outcome,
                )
            }
        }
    }
}
