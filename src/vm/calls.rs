//! The slow path of calls.
//!
//! The calling convention uses overlapping register windows. The caller puts the procedure in a
//! stack slot, and the arguments in the slots after it. The callee's registers start at the first
//! argument, and its result replaces the procedure. A tail call moves the procedure and arguments
//! down over the caller's frame. The exception is a tail call from a script into the prelude, which
//! keeps the script's frame so that an error has a place in the script.
//!
//! A primitive that needs to call a procedure, switch coroutines or wait can return a `Transfer`.
//! The VM carries that out after the primitive has returned, as a trampoline does, so no Rust frame
//! is left on the stack. A primitive that is refused memory is run again after a full collection,
//! so it must ask for memory before it has any effect.

use super::bare::{Ptr, Val};
use super::{Context, Vm, advice};
use crate::bytecode::{Frame, Moment};
use crate::heap::Marker;
use crate::source::guard_host;
use crate::source::{Error, ErrorKind, Limit, Result};
use crate::value::{self, Access, Closure, Coroutine, HostClosure, HostCode, Primitive, Rooted};

/// What a primitive can have the VM do in its place, so that it needs no Rust stack.
pub(crate) enum Transfer<'h> {
    Call(value::Val<'h>, Vec<value::Val<'h>>),
    /// Like `Call`, with the arguments in a proper list of this length.
    Apply(value::Val<'h>, value::Val<'h>, usize),
    /// Calls the prelude's procedure of this name.
    Delegate(&'static str, Vec<value::Val<'h>>),
    Resume(crate::heap::Ptr<'h, Coroutine>, Option<value::Val<'h>>),
    Yield(value::Val<'h>),
    Escape(value::Val<'h>),
    /// Suspends the task until `Services::waiting` is over.
    Wait,
}

impl Transfer<'_> {
    pub(super) fn trace(&self, marker: &mut Marker) {
        match self {
            Self::Call(procedure, arguments) => {
                marker.value(*procedure);
                marker.values(arguments);
            }
            &Self::Apply(procedure, list, _) => marker.values(&[procedure, list]),
            Self::Delegate(_, arguments) => marker.values(arguments),
            Self::Resume(coroutine, value) => {
                marker.object(*coroutine);
                marker.values(value.as_slice());
            }
            Self::Yield(value) | Self::Escape(value) => marker.value(*value),
            Self::Wait => {}
        }
    }
}

/// Puts the name of the procedure that failed in front of an error's message. An error is left
/// alone if it came from a deeper call, was raised by a script or a guest, cannot be caught, or has
/// the name already.
pub(super) fn blame(error: Error, name: &str) -> Error {
    let kind = error.kind();
    let is_own = kind.catchable()
        && !matches!(kind, ErrorKind::User | ErrorKind::Guest)
        && error.location().is_none();
    let is_named = name.starts_with('%')
        || error
            .message()
            .strip_prefix(name)
            .is_some_and(|rest| rest.starts_with(':'));
    if is_own && !is_named && !error.was_raised() {
        error.within(name)
    } else {
        error
    }
}

impl HostCode {
    #[cold]
    pub(super) fn blamed(&self, error: Error) -> Error {
        blame(error, &self.name)
    }
}

/// Whether a primitive was itself refused memory.
fn lacks_memory(error: &Error) -> bool {
    error.kind() == ErrorKind::Limit(Limit::Memory) && error.is_fresh()
}

impl<'h> Vm<'h> {
    /// Asks the VM to carry out `transfer`. The primitive must return this function's result at
    /// once.
    #[inline(always)]
    pub fn transfer(&mut self, transfer: Transfer<'h>) -> Val {
        self.transfer = Some(transfer);
        Val::Unbound
    }
}

impl Vm<'static> {
    /// Makes the stack at least this long.
    #[inline]
    pub(super) fn grow_stack(&mut self, length: usize) -> Result<()> {
        if length <= self.fiber.stack.len() {
            Ok(())
        } else {
            self.reallocate_stack(length)
        }
    }

    fn reallocate_stack(&mut self, length: usize) -> Result<()> {
        let stack = &mut self.fiber.stack;
        let more = (length + length / 2).max(16) - stack.len();
        self.heap.meter.reserve(more * size_of::<Val>())?;
        self.heap.meter.bound(length * size_of::<Val>())?;
        self.heap.meter.charge(more * size_of::<Val>());
        stack.reserve_exact(more);
        stack.resize(stack.len() + more, Val::NIL);
        Ok(())
    }

    /// Puts a procedure and its arguments on the stack from `slot`.
    #[inline]
    pub(super) fn load_call(
        &mut self,
        slot: usize,
        procedure: Val,
        arguments: &[Val],
    ) -> Result<()> {
        self.grow_stack(slot + 1 + arguments.len())?;
        self.fiber.stack[slot] = procedure;
        self.fiber.stack[slot + 1..][..arguments.len()].copy_from_slice(arguments);
        Ok(())
    }

    /// Calls the procedure in `slot` with the `count` values after it. The result will go to
    /// `slot`.
    pub(super) fn call_at(&mut self, mut slot: usize, mut count: usize, tail: bool) -> Result<()> {
        loop {
            let operator = self.fiber.stack[slot].by_parts();
            if let Val::Closure(closure) = operator {
                return self.enter(closure, slot, count, tail);
            }
            if matches!(operator, Val::Primitive(primitive) if primitive.access == Some(Access::Send))
                && let Some(method) = self.quick_send(slot, count)
            {
                self.heap.meter.spend(1)?;
                return self.enter(method, slot, count - 2, tail);
            }
            let arguments = std::ptr::from_ref(&self.fiber.stack[slot + 1..][..count]);
            // SAFETY: as for `Registers::after`.
            let arguments = unsafe { &*arguments };
            self.fiber.call = slot..slot + 1 + count;
            let outcome = match operator {
                Val::Primitive(primitive) => self.run_primitive(primitive, arguments),
                Val::HostClosure(closure) => self.run_host_closure(closure, arguments),
                other => Err(other.mismatch("a procedure")),
            };
            let arguments = match outcome {
                Ok(value) if self.transfer.is_none() => {
                    (self.fiber.stack[slot], self.fiber.call) = (value, 0..0);
                    return Ok(());
                }
                Ok(_) => Vec::new(),
                Err(_) => self.fiber.stack[slot + 1..][..count].to_vec(),
            };
            match self.deliver(slot, &arguments, outcome)? {
                Some(next) => (slot, count) = next,
                None => return Ok(()),
            }
        }
    }

    /// Carries out the transfer that the primitive in `slot` has asked for. The commonest kinds
    /// skip `deliver`.
    #[inline(always)]
    pub(super) fn after_transfer(&mut self, slot: usize, tail: bool) -> Result<()> {
        match self.transfer {
            Some(Transfer::Yield(value)) => {
                self.transfer = None;
                self.yield_value(value, slot)
            }
            Some(Transfer::Resume(coroutine, value)) => {
                self.transfer = None;
                self.resume(coroutine, value, slot)
            }
            Some(Transfer::Apply(procedure, list, count)) => {
                self.end_transfer();
                self.spread(slot, procedure.by_parts(), list.by_parts(), count)?;
                self.call_at(slot, count, tail)
            }
            Some(Transfer::Escape(signal)) => {
                self.end_transfer();
                self.escape(signal.by_parts());
                Ok(())
            }
            _ => self.after_primitive(slot, 0, tail, Ok(Val::Unbound)),
        }
    }

    /// For a transfer that owns nothing.
    #[inline(always)]
    fn end_transfer(&mut self) {
        std::mem::forget(self.transfer.take());
        self.fiber.call = 0..0;
    }

    pub(super) fn after_primitive(
        &mut self,
        slot: usize,
        count: usize,
        tail: bool,
        outcome: Result<Val>,
    ) -> Result<()> {
        let arguments = if outcome.is_ok() {
            Vec::new()
        } else {
            self.fiber.stack[slot + 1..][..count].to_vec()
        };
        self.deliver(slot, &arguments, outcome)?
            .map_or(Ok(()), |(slot, count)| self.call_at(slot, count, tail))
    }

    /// Acts on a primitive's outcome. If that is another call, returns its slot and argument count.
    fn deliver(
        &mut self,
        slot: usize,
        arguments: &[Val],
        mut outcome: Result<Val>,
    ) -> Result<Option<(usize, usize)>> {
        if let Val::Primitive(primitive) = self.fiber.stack[slot] {
            outcome = self.settle_primitive(primitive, arguments, outcome);
        }
        self.fiber.call = 0..0;
        match (outcome?, self.transfer.take()) {
            (_, Some(Transfer::Call(procedure, arguments))) => {
                return self.call_instead(slot, procedure, &arguments);
            }
            (_, Some(Transfer::Apply(procedure, list, count))) => {
                self.spread(slot, procedure, list, count)?;
                return Ok(Some((slot, count)));
            }
            (_, Some(Transfer::Delegate(name, arguments))) => {
                let (symbol, pins) = (self.heap.intern_static(name), self.heap.pins());
                for &argument in &arguments {
                    pins.pin(argument);
                }
                let procedure = self.builtin(symbol)?;
                return self.call_instead(slot, procedure, &arguments);
            }
            (_, Some(Transfer::Resume(coroutine, value))) => self.resume(coroutine, value, slot)?,
            (_, Some(Transfer::Yield(value))) => self.yield_value(value, slot)?,
            (_, Some(Transfer::Escape(signal))) => self.escape(signal),
            (_, Some(Transfer::Wait)) => {
                (self.fiber.result, self.transfer) = (slot, Some(Transfer::Wait))
            }
            (value, None) => self.fiber.stack[slot] = value,
        }
        Ok(None)
    }

    #[inline(always)]
    fn spread(&mut self, slot: usize, procedure: Val, mut list: Val, count: usize) -> Result<()> {
        self.heap.meter.spend(1)?;
        self.grow_stack(slot + 1 + count)?;
        self.fiber.stack[slot] = procedure;
        for place in &mut self.fiber.stack[slot + 1..][..count] {
            if let Val::Pair(pair) = list {
                (*place, list) = (pair.contents().car(), pair.contents().cdr());
            }
        }
        Ok(())
    }

    fn call_instead(
        &mut self,
        slot: usize,
        procedure: Val,
        arguments: &[Val],
    ) -> Result<Option<(usize, usize)>> {
        self.heap.meter.spend(1)?;
        self.load_call(slot, procedure, arguments)?;
        Ok(Some((slot, arguments.len())))
    }

    /// Runs a primitive. Its arguments must also be on the stack, which roots them. This may
    /// collect.
    #[inline(always)]
    pub(super) fn run_primitive(
        &mut self,
        primitive: &Primitive,
        arguments: &[Val],
    ) -> Result<Val> {
        self.run_body(primitive.run, arguments)
    }

    #[inline(always)]
    pub(super) fn run_body(
        &mut self,
        run: impl for<'h> FnOnce(Context<'h>, &[Rooted]) -> Result<value::Val<'h>>,
        arguments: &[Val],
    ) -> Result<Val> {
        let steps = self.heap.meter.steps();
        match run(Context { vm: self }, Rooted::all_held(arguments)) {
            // SAFETY: the VM keeps the rule by hand.
            Ok(value) => Ok(unsafe { value.by_parts().unbounded() }),
            Err(error) => {
                self.steps_before_primitive = steps;
                Err(error)
            }
        }
    }

    /// If `error` is a refusal of memory, collects and calls `again`. Most primitives cannot
    /// collect, so the memory may only have been full of garbage. Repeating the call is safe
    /// because a primitive asks for memory before it has any effect.
    pub(super) fn retry_with_room(
        &mut self,
        error: Error,
        again: impl FnOnce(&mut Self) -> Result<Val>,
    ) -> Result<Val> {
        if !lacks_memory(&error) {
            return Err(error);
        }
        self.heap.meter.rewind(self.steps_before_primitive);
        self.make_room(Moment::InsideInstruction)?;
        again(self)
    }

    /// Tries to recover from a primitive's failure: by a host type's operator after a type error,
    /// or by collecting after a refusal of memory. The loop must not be running.
    pub(super) fn settle_primitive(
        &mut self,
        primitive: &Primitive,
        arguments: &[Val],
        outcome: Result<Val>,
    ) -> Result<Val> {
        let retried = outcome.or_else(|error| match error.kind() {
            ErrorKind::Type if error.is_fresh() => {
                self.host_operator(primitive, arguments).unwrap_or_else(|| {
                    match arguments
                        .first()
                        .and_then(|&first| advice::for_type(primitive.name, first))
                    {
                        Some(advice) => Err(error.with_help(advice)),
                        None => Err(error),
                    }
                })
            }
            _ => {
                if lacks_memory(&error) {
                    self.shrink_stack();
                }
                self.retry_with_room(error, |vm| vm.run_primitive(primitive, arguments))
            }
        });
        retried.map_err(|error| blame(error, primitive.name))
    }

    /// The function and its arguments must be on the stack too. This may collect.
    #[inline(always)]
    pub(super) fn run_host_closure(
        &mut self,
        closure: Ptr<HostClosure>,
        arguments: &[Val],
    ) -> Result<Val> {
        self.run_host(&closure.code, closure.contents().receiver(), arguments)
    }

    /// The receiver and the arguments must be rooted. This may collect, unless the code is a leaf.
    #[inline(never)]
    pub(super) fn run_host(
        &mut self,
        code: &HostCode,
        receiver: Val,
        arguments: &[Val],
    ) -> Result<Val> {
        self.run_host_inline(code, receiver, arguments)
    }

    #[inline(always)]
    pub(super) fn run_host_inline(
        &mut self,
        code: &HostCode,
        receiver: Val,
        arguments: &[Val],
    ) -> Result<Val> {
        match self.call_host(code, receiver, arguments) {
            Ok(value) if code.returns_point() => Ok(self.boxed(value)),
            Ok(value) => Ok(value),
            Err(error) => Err(code.blamed(error)),
        }
    }

    /// Makes the object for a point that a host function has returned unboxed.
    #[inline]
    pub(super) fn boxed(&mut self, result: Val) -> Val {
        match result {
            Val::Unbound => Val::Point(self.heap.alloc(self.heap.unboxed_point)),
            other => other,
        }
    }

    /// Like `run_host`, except that a point comes back unboxed and an error does not name the function.
    #[inline(always)]
    pub(super) fn call_host(
        &mut self,
        code: &HostCode,
        receiver: Val,
        arguments: &[Val],
    ) -> Result<Val> {
        let counted = self.heap.meter.converted;
        // The value goes round the guard and not through it. A copy of it whole would stall the processor.
        let mut value = Val::NIL;
        let outcome = guard_host(|| {
            let (receiver, arguments) = (Rooted::held(receiver), Rooted::all_held(arguments));
            value =
                code.function()(&mut Context { vm: self }, receiver, arguments)?.get(&self.heap);
            Ok(())
        });
        self.heap.meter.converted = counted;
        outcome.and(self.notice_changes())?;
        // Nothing is known of how long it took.
        self.heap.meter.check().map(|()| value)
    }

    pub(super) fn enter(
        &mut self,
        closure: Ptr<Closure>,
        mut slot: usize,
        count: usize,
        tail: bool,
    ) -> Result<()> {
        let proto = closure.proto();
        if let Some(shortcut) = &proto.shortcut {
            let arguments = &self.fiber.stack[slot + 1..][..count];
            match shortcut.take(arguments, &mut self.heap) {
                Some(value) => self.fiber.stack[slot] = value,
                None => {
                    self.fiber.stack[slot] = Val::Closure(shortcut.general);
                    return self.enter(shortcut.general, slot, count, tail);
                }
            }
            self.heap.meter.fuel -= 1;
            return Ok(());
        }
        let arity = proto.arity;
        if count < arity.required || arity.most().is_some_and(|most| count > most) {
            return Err(Error::arity(arity.required, arity.most(), count).within(proto.title()));
        }
        self.grow_stack(slot + 1 + proto.frame.index())?;
        let fiber = &mut self.fiber;
        let arguments = &mut fiber.stack[slot + 1..];
        arguments[count.min(arity.fixed)..arity.fixed].fill(Val::Unbound);
        if arity.variadic {
            arguments[arity.fixed] = self
                .heap
                .list(&arguments[arity.fixed..count.max(arity.fixed)])?;
        }
        if tail
            && (!proto.in_prelude
                || fiber
                    .closure_at(fiber.base)
                    .is_some_and(|caller| caller.proto().acts_for_caller()))
        {
            fiber
                .stack
                .copy_within(slot..=slot + arity.registers(), fiber.base - 1);
            slot = fiber.base - 1;
        } else {
            fiber.make_room_for_frames(1, &mut self.heap.meter)?;
            fiber.frames.push(Frame {
                pc: fiber.pc,
                rise: (slot + 1 - fiber.base) * size_of::<Val>(),
            });
        }
        (fiber.base, fiber.pc) = (slot + 1, proto.code.as_ptr());
        self.heap.meter.fuel -= 1;
        Ok(())
    }
}
