//! Coroutines, and the calls that they are paused in.
//!
//! A frame is saved as its closure, a saved instruction, and the registers that may still be read. The
//! closure always comes with its own code, so a frame inside `map` does not depend on how a later prelude
//! defines `map`. The layout of the stack is not saved. The loader lays the frames out afresh, and checks
//! each against what the verifier knows of its code.

use super::format::numbered;
use super::instructions::{constant_of, starts};
use super::loader::{Loaded, Loader, wrong_kind};
use super::saver::{Holder, Node, Saver};
use super::{Proto, Ptr, Val};
use crate::bytecode::{
    Fiber, GATE_SLOTS, Handler, Op, Override, Parked, Resumer, Role, Start, State, Structure,
};
use crate::sandbox::Meter;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::source::{Error, Result};
use crate::value::{Closure, Coroutine};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;
use std::rc::Rc;

numbered! {
    enum Stage {
        Fresh = 0,
        Yielded = 1,
        Paused = 2,
        /// It is inside a task that is paused, which has its frames.
        Running = 3,
        Done = 4,
        Closed = 5,
    }
}

numbered! {
    /// Starts each frame, from the outermost.
    enum Stance {
        /// There are no more frames.
        End = 0,
        Gate = 1,
        DeadEnd = 2,
        /// It has been called, and has not begun.
        Entered = 3,
        /// It is about to run an instruction.
        Ready = 4,
        /// It will go on at an instruction once a register has been given a value.
        Receiving = 5,
        /// It is at an `Apply` whose name has been redefined, and waits for the real call's value.
        Awaiting = 6,
        /// The same, and the value has come.
        Answered = 7,
        /// It has failed, and a handler is running above it.
        Failed = 8,
    }
}

/// What is worked out once for each procedure that has a paused call.
pub(super) struct Outline {
    starts: Vec<u32>,
    structure: Structure,
}

#[derive(Default)]
pub(super) struct Outlines(FxHashMap<usize, Rc<Outline>>);

impl Outlines {
    fn of(&mut self, proto: Ptr<Proto>, meter: &mut Meter) -> Result<Rc<Outline>> {
        if let Some(known) = self.0.get(&proto.address()) {
            return Ok(Rc::clone(known));
        }
        let outline = Rc::new(Outline {
            starts: starts(proto),
            structure: proto.verify(meter)?,
        });
        meter.convert(proto.code.len() * (64 + proto.frame.index() / 8))?;
        self.0.insert(proto.address(), Rc::clone(&outline));
        Ok(outline)
    }
}

/// A frame of a fiber that is being saved.
#[derive(Clone, Copy)]
struct Call {
    closure: Ptr<Closure>,
    base: usize,
    index: usize,
    /// How many frames there are with this one and those under it.
    depth: usize,
    /// The slot where a value is to come.
    awaited: Option<usize>,
    has_failed: bool,
}

impl Saver<'_> {
    pub(super) fn coroutine_contents(
        &mut self,
        out: &mut Encoder,
        coroutine: Ptr<Coroutine>,
    ) -> Result<()> {
        match &*coroutine.contents().state() {
            State::Fresh(start) => {
                Stage::Fresh.write(out);
                self.list(out, start.call.iter().copied())?;
                self.value(out, start.parameters)?;
                self.account(out, start.account)?;
            }
            State::Yielded(fiber) => {
                Stage::Yielded.write(out);
                self.fiber(out, fiber)?;
            }
            State::Paused(paused) => {
                Stage::Paused.write(out);
                out.size(paused.0.len());
                for below in &paused.0 {
                    let Resumer::Coroutine(inner) = below.resumer else {
                        unreachable!("a task cannot pause inside a call from Rust")
                    };
                    self.claimed.insert(inner.address());
                    self.value(out, Val::Coroutine(inner))?;
                    self.fiber(out, &below.fiber)?;
                }
                self.fiber(out, &paused.1)?;
            }
            State::Running => {
                Stage::Running.write(out);
                self.running.push(self.current());
            }
            State::Done => Stage::Done.write(out),
            State::Closed => Stage::Closed.write(out),
        }
        Ok(())
    }

    /// A running coroutine's frames are saved only if they belong to a task that is.
    pub(super) fn check_running(&mut self) -> Result<()> {
        let is_lost = |&&number: &&u32| !self.claimed.contains(&self.nodes[number as usize].key());
        let Some(&lost) = self.running.iter().find(is_lost) else {
            return Ok(());
        };
        self.holder = Holder::Object(lost);
        let error = self.refuse("a coroutine that is running");
        Err(error.with_help("save it after it has yielded; a host can also give the task that is paused inside it as a root"))
    }

    fn fiber(&mut self, out: &mut Encoder, fiber: &Fiber) -> Result<()> {
        self.afford(8 * fiber.top())?;
        let result = Some(fiber.result).filter(|&slot| slot != Fiber::NO_RESULT);
        let mut calls: Vec<_> = fiber.calls().collect();
        calls.reverse();
        let (mut handlers, mut overrides) = (&fiber.handlers[..], &fiber.overrides[..]);
        for (index, &(closure, base, pc)) in calls.iter().enumerate() {
            let (proto, above) = (closure.contents().proto(), calls.get(index + 1));
            if proto.is_dead_end {
                Stance::DeadEnd.write(out);
            } else if proto.is_gate && self.scope.is_engine() {
                Stance::Gate.write(out);
                self.account(out, fiber.account_in_gate(base))?;
            } else if !proto.is_gate {
                let call = Call {
                    closure,
                    base,
                    index: proto.index_of(pc),
                    depth: index + 1,
                    awaited: above.map(|&(_, base, _)| base - 1).or(result),
                    has_failed: above.is_some_and(|(above, ..)| above.proto().is_dead_end),
                };
                let count = handlers.partition_point(|own| own.frames <= call.depth);
                let own_handlers = handlers.split_off(..count).unwrap_or_default();
                let count = overrides.partition_point(|own| own.frames <= call.depth);
                let own_overrides = overrides.split_off(..count).unwrap_or_default();
                self.frame(out, &fiber.stack, call, own_handlers, own_overrides)?;
            }
        }
        Stance::End.write(out);
        if calls.is_empty() {
            out.flag(result.is_some());
            self.value(out, result.map_or(fiber.stack[0], |_| Val::NIL))?;
        }
        self.value(out, fiber.parameters)?;
        self.account(out, fiber.account)
    }

    fn frame(
        &mut self,
        out: &mut Encoder,
        stack: &[Val],
        call: Call,
        handlers: &[Handler],
        overrides: &[Override],
    ) -> Result<()> {
        let proto = call.closure.contents().proto();
        let (registers, spare) = (&stack[call.base..], proto.frame.index() - 1);
        let outline = self.outlines.of(proto, &mut Meter::default())?;
        let saved_index = (outline.starts).partition_point(|&start| (start as usize) < call.index);
        let index = outline.starts[saved_index] as usize;
        let is_overridden = overrides.last().is_some_and(|last| last.operator.is_none());
        let stance = match call.awaited {
            _ if call.has_failed => Stance::Failed,
            Some(_) if is_overridden => Stance::Awaiting,
            None if is_overridden => Stance::Answered,
            Some(_) => Stance::Receiving,
            None if call.index == 0 => Stance::Entered,
            None => Stance::Ready,
        };
        stance.write(out);
        // A procedure that has a name is saved by that name everywhere else.
        let closure = Val::Closure(call.closure);
        let node = match self.has_name(closure) {
            true => Node::Running(call.closure),
            false => Node::Value(closure),
        };
        self.reference(out, node)?;
        out.size(saved_index);
        let structure = &outline.structure;
        let mut live: Vec<usize> = structure.live(index).collect();
        match (stance, call.awaited) {
            (Stance::Receiving, Some(slot)) => {
                out.size(slot - call.base);
                live.retain(|&register| call.base + register < slot);
            }
            (Stance::Answered, _) => self.value(out, registers[spare])?,
            (Stance::Failed, _) => {
                let needed = structure.attempts(proto, index).flat_map(|attempt| {
                    (structure.live(attempt.handler)).filter(move |&at| at != attempt.error.index())
                });
                live = BTreeSet::from_iter(needed).into_iter().collect();
            }
            _ => {}
        }
        // A pause inside an `Apply` comes before its last instruction, which only sets the result.
        let last = (stance == Stance::Ready && index != call.index).then(|| {
            match proto.plain_code()[call.index] {
                Op::Move { result, source } => (result, registers[source.index()]),
                ref other => constant_of(other, proto).expect("it sets the result"),
            }
        });
        out.size(live.len());
        for register in live {
            out.size(register);
            let set = last.filter(|(result, _)| result.index() == register);
            self.value(out, set.map_or(registers[register], |(_, value)| value))?;
        }
        let is_open = |own: &&Override| {
            let inline = &proto.inlines[own.inline];
            own.operator.is_some() && index <= inline.operation as usize
        };
        out.size(overrides.iter().filter(is_open).count());
        for own in overrides.iter().filter(is_open) {
            out.size(own.inline);
            self.values(out, own.operator)?;
        }
        out.size(handlers.len());
        for handler in handlers {
            let (role, procedure) = match handler.role {
                Role::Catch | Role::Cleanup => (0, None),
                Role::Call(procedure) => (1, Some(procedure)),
                Role::Busy(procedure) => (2, Some(procedure)),
            };
            out.byte(role);
            self.values(out, procedure.into_iter().chain([handler.parameters]))?;
            self.account(out, handler.account)?;
        }
        Ok(())
    }
}

/// What may lie on top of the frames that have been loaded.
#[derive(Clone, Copy, PartialEq)]
enum Room {
    /// A callee, or at the end a value, in this slot.
    Awaits(usize),
    /// A callee in this slot, or a dead end. The frame is the VM's own, and cannot be the last.
    Passes(usize),
    OnlyDeadEnd,
    Nothing,
}

impl Loader<'_> {
    pub(super) fn coroutine_contents(
        &mut self,
        input: &mut Decoder,
        coroutine: Ptr<Coroutine>,
    ) -> Result<()> {
        let state = match Stage::read(input)? {
            Stage::Fresh => {
                let (call, parameters) = (self.list(input)?, self.value(input)?);
                ensure(!call.is_empty(), "a coroutine has no procedure")?;
                State::Fresh(Box::new(Start {
                    call,
                    parameters,
                    account: self.account(input)?,
                }))
            }
            Stage::Yielded => State::Yielded(self.fiber(input, true)?),
            Stage::Paused => {
                let parked = input.list(|input| {
                    let Some(Val::Coroutine(inner)) = self.new_value(input)? else {
                        return Err(wrong_kind());
                    };
                    self.claimed.push(inner);
                    Ok(Parked {
                        fiber: self.fiber(input, true)?,
                        resumer: Resumer::Coroutine(inner),
                    })
                })?;
                State::Paused(Box::new((parked, self.fiber(input, false)?)))
            }
            Stage::Running => State::Running,
            Stage::Done => State::Done,
            Stage::Closed => State::Closed,
        };
        coroutine.replace(state, &mut self.vm.heap);
        Ok(())
    }

    pub(super) fn check_claims(&self) -> Result<()> {
        let mut seen = FxHashSet::default();
        let is_own = |inner: &Ptr<Coroutine>| {
            matches!(*inner.state(), State::Running) && seen.insert(inner.address())
        };
        let are_own = self.claimed.iter().all(is_own);
        ensure(are_own, "a coroutine is in two places")
    }

    fn fiber(&mut self, input: &mut Decoder, must_await: bool) -> Result<Box<Fiber>> {
        let mut fiber = Box::new(Fiber::new());
        let (mut room, mut counted) = (Room::Awaits(0), 0);
        self.grow(&mut fiber, 1)?;
        loop {
            let stance = Stance::read(input)?;
            let slot = match (stance, room) {
                (Stance::End, _) => break,
                (Stance::DeadEnd, Room::OnlyDeadEnd | Room::Passes(_)) => fiber.top(),
                (Stance::DeadEnd, _) | (_, Room::OnlyDeadEnd | Room::Nothing) => {
                    return Err(wrong_kind());
                }
                (_, Room::Awaits(slot) | Room::Passes(slot)) => slot,
            };
            room = match stance {
                Stance::DeadEnd => {
                    let dead_end = self.vm.heap.dead_end();
                    self.push(&mut fiber, dead_end, slot, 1)?;
                    Room::Passes(slot + 1)
                }
                Stance::Gate if self.scope.is_engine() && self.vm.heap.has_accounts() => {
                    let account = self.open_account(input)?;
                    self.push(&mut fiber, self.vm.heap.gate(), slot, 1)?;
                    fiber.stack[slot + 1] = Val::Int(account.0.into());
                    Room::Passes(slot + GATE_SLOTS)
                }
                Stance::Gate => return Err(wrong_kind()),
                _ => self.frame(input, &mut fiber, stance, slot)?,
            };
            (self.vm.heap.meter)
                .charge(fiber.bytes() - std::mem::replace(&mut counted, fiber.bytes()));
        }
        if fiber.frames.is_empty() {
            room = if input.flag()? { room } else { Room::Nothing };
            fiber.stack[0] = self.value(input)?;
        }
        fiber.result = match room {
            Room::Awaits(slot) => slot,
            Room::Nothing if !must_await => Fiber::NO_RESULT,
            _ => return Err(wrong_kind()),
        };
        (fiber.parameters, fiber.account) = (self.value(input)?, self.open_account(input)?);
        self.vm.heap.meter.charge(size_of::<Fiber>());
        Ok(fiber)
    }

    fn grow(&mut self, fiber: &mut Fiber, length: usize) -> Result<()> {
        let meter = &mut self.vm.heap.meter;
        meter.work(length.saturating_sub(fiber.stack.len()))?;
        if length > fiber.stack.capacity() {
            meter.bound(length.saturating_mul(2 * size_of::<Val>()))?;
            meter.reserve((length + length / 2) * size_of::<Val>())?;
            (fiber.stack).reserve_exact(length + length / 2 - fiber.stack.len());
        }
        fiber.stack.resize(length.max(fiber.stack.len()), Val::NIL);
        Ok(())
    }

    /// Adds a frame whose closure is in `slot`.
    fn push(
        &mut self,
        fiber: &mut Fiber,
        closure: Ptr<Closure>,
        slot: usize,
        index: usize,
    ) -> Result<()> {
        let most = self.vm.heap.meter.limits.depth;
        if fiber.frames.len() >= most {
            return Err(Error::too_deep(most));
        }
        self.afford(0)?;
        self.grow(fiber, slot + 1 + closure.proto().frame.index())?;
        fiber.push_frame(closure, slot + 1, index);
        Ok(())
    }

    fn frame(
        &mut self,
        input: &mut Decoder,
        fiber: &mut Fiber,
        stance: Stance,
        slot: usize,
    ) -> Result<Room> {
        let closure = match self.node(input.number()?)? {
            Loaded::New(Val::Closure(own)) if own.proto().is_restored => own,
            _ => return Err(wrong_kind()),
        };
        let proto = closure.contents().proto();
        let outline = self.outlines.of(proto, &mut self.vm.heap.meter)?;
        let (structure, index) = (&outline.structure, input.choice(&outline.starts)? as usize);
        let index = if stance == Stance::Entered { 0 } else { index };
        let (base, spare) = (slot + 1, proto.frame.index() - 1);
        let is_sound = stance == Stance::Failed || structure.is_reachable(index);
        ensure(is_sound, "a call is paused where it cannot be")?;
        self.push(fiber, closure, slot, index)?;
        self.vm.heap.meter.work(spare + 16)?;

        // A callee's frame starts at `limit`, so no register from there on is this frame's.
        let (mut limit, mut room) = (spare, Room::Nothing);
        match stance {
            Stance::Receiving => {
                limit = input.below(spare)?;
                let is_sound = structure.can_await(proto, index, limit);
                ensure(is_sound, "a paused call overlaps its callee")?;
                room = Room::Awaits(base + limit);
            }
            Stance::Awaiting => room = Room::Awaits(base + spare),
            Stance::Answered => fiber.stack[base + spare] = self.value(input)?,
            Stance::Failed => room = Room::OnlyDeadEnd,
            _ => {}
        }
        for _ in 0..input.count()? {
            let register = input.below(limit)?;
            fiber.stack[base + register] = self.value(input)?;
        }
        for counter in structure.counters(proto, index) {
            ensure(counter.index() < limit, "a paused call overlaps its callee")?;
            // A count is not saved if the loop cannot go round again.
            let counter = &mut fiber.stack[base + counter.index()];
            *counter = Val::Int(match *counter {
                // The VM adds one to it without a check.
                Val::Int(n) => n.clamp(0, i64::MAX - 1),
                _ => 0,
            });
        }
        let below = fiber.overrides.len();
        self.overrides(input, fiber, stance, index)?;
        self.handlers(input, fiber, (structure, index), below)?;
        Ok(room)
    }

    /// Adds the real calls that the last frame is making in place of inlined ones, from the outermost.
    fn overrides(
        &mut self,
        input: &mut Decoder,
        fiber: &mut Fiber,
        stance: Stance,
        index: usize,
    ) -> Result<()> {
        let proto = innermost(fiber);
        let is_awaited = matches!(stance, Stance::Awaiting | Stance::Answered);
        let mut all = input
            .list(|input| Ok((input.below(proto.inlines.len())?, Some(self.value(input)?))))?;
        if is_awaited {
            let own = (proto.inlines).binary_search_by_key(&index, |own| own.operation as usize);
            all.push((own.map_err(|_| wrong_kind())?, None));
        }
        let is_nested = all.is_sorted_by(|outer, inner| outer.0 > inner.0);
        ensure(is_nested, "a paused call is misplaced")?;
        for (inline, operator) in all {
            let own = &proto.inlines[inline];
            let (start, operation) = (own.start as usize, own.operation as usize);
            let has_begun = start < index || (is_awaited && start == index);
            let is_replaced = operator.is_none() && own.tail;
            let is_sound = own.mask != 0 && has_begun && index <= operation && !is_replaced;
            ensure(is_sound, "a paused call is misplaced")?;
            // The VM looks for an override only at an instruction that has been patched.
            self.vm.heap.redefine(proto.realm, own.mask);
            fiber.overrides.push(Override {
                frames: fiber.frames.len(),
                inline,
                operator,
            });
        }
        Ok(())
    }

    /// Adds the last frame's handlers. The frames under it have `below` overrides.
    fn handlers(
        &mut self,
        input: &mut Decoder,
        fiber: &mut Fiber,
        (structure, index): (&Structure, usize),
        below: usize,
    ) -> Result<()> {
        let proto = innermost(fiber);
        let attempts: Vec<_> = structure.attempts(proto, index).collect();
        let is_whole = input.number()? == attempts.len() as u64;
        // A failed frame may stand where no path leads, and the verifier has not followed a handler there.
        let are_verified = (attempts.iter()).all(|attempt| structure.is_reachable(attempt.index));
        ensure(
            is_whole && are_verified,
            "a paused call has the wrong handlers",
        )?;
        for attempt in attempts.into_iter().rev() {
            let role = match input.below(3)? {
                0 if attempt.escapes => Role::Cleanup,
                0 => Role::Catch,
                1 => Role::Call(self.value(input)?),
                _ => Role::Busy(self.value(input)?),
            };
            let is_around = |own: &Override| {
                own.operator.is_some() && proto.inlines[own.inline].start as usize <= attempt.index
            };
            fiber.handlers.push(Handler {
                pc: proto.code.as_ptr().wrapping_add(attempt.handler),
                base: fiber.base,
                frames: fiber.frames.len(),
                overrides: below + fiber.overrides[below..].partition_point(is_around),
                register: attempt.error,
                role,
                parameters: self.value(input)?,
                account: self.open_account(input)?,
            });
        }
        Ok(())
    }
}

fn innermost(fiber: &Fiber) -> &'static Proto {
    let closure = fiber
        .closure_at(fiber.base)
        .expect("a frame has been added");
    closure.contents().proto()
}
