//! Calls of every kind, and evaluating operands inside an environment.

use super::Vm;
use crate::bytecode::{Frame, Name, Reg, Site};
use crate::compile::{self, Host, Unit};
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind, Limit, Result};
use crate::value::{Closure, Coroutine, Env, Heap, Native, Place, Pos, Primitive, Sym, Val};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What a primitive can have the VM do in its place, so that it needs no Rust stack.
pub(crate) enum Transfer {
    Call(Val, Vec<Val>),
    Resume(Ptr<Coroutine>, Option<Val>),
    Yield(Val),
}

/// Runs host code, and turns a panic in it into an error.
#[inline]
pub(crate) fn guard_host<T>(code: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|panic| {
        let text = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or_else(|| panic.downcast_ref::<&str>().copied());
        Err(Error::new(format!(
            "panicked: {}",
            text.unwrap_or("(no message)")
        )))
    })
}

/// Names the procedure that failed, unless the error comes from further in or speaks for itself.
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

impl Vm {
    /// A primitive returns this to hand over to `transfer`.
    pub fn transfer(&mut self, transfer: Transfer) -> Val {
        self.transfer = Some(transfer);
        Val::Unbound
    }

    /// Makes the stack at least this long.
    #[inline]
    fn grow_stack(&mut self, length: usize) -> Result<()> {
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
        stack.resize(stack.len() + more, Val::Nil);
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

    /// Calls the procedure in `slot` with the `count` values after it. Its value will go there too.
    pub(super) fn call_at(&mut self, mut slot: usize, mut count: usize, tail: bool) -> Result<()> {
        loop {
            let operator = self.fiber.stack[slot];
            if let Val::Closure(closure) = operator {
                return self.enter(closure, slot, count, tail);
            }
            let arguments = self.fiber.stack[slot + 1..][..count].to_vec();
            self.fiber.reach = slot + 1 + count;
            let outcome = match operator {
                Val::Primitive(primitive) => (primitive.run)(self, &arguments),
                Val::Native(native) => self.run_native(native, &arguments),
                other => Err(other.mismatch("a procedure")),
            };
            match self.deliver(slot, &arguments, outcome)? {
                Some(next) => (slot, count) = next,
                None => return Ok(()),
            }
        }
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
        self.fiber.reach = 0;
        match (outcome?, self.transfer.take()) {
            (_, Some(Transfer::Call(procedure, arguments))) => {
                self.heap.meter.spend(1)?;
                self.load_call(slot, procedure, &arguments)?;
                return Ok(Some((slot, arguments.len())));
            }
            (_, Some(Transfer::Resume(coroutine, value))) => self.resume(coroutine, value, slot)?,
            (_, Some(Transfer::Yield(value))) => self.yield_value(value, slot)?,
            (value, None) => self.fiber.stack[slot] = value,
        }
        Ok(None)
    }

    /// A primitive cannot collect, so memory that it was refused may only be taken by garbage. It
    /// asks before it has any effect, which makes it safe to collect and run it again.
    pub(super) fn settle_primitive(
        &mut self,
        primitive: &Primitive,
        arguments: &[Val],
        outcome: Result<Val>,
    ) -> Result<Val> {
        let retried = outcome.or_else(|error| match error.kind() {
            ErrorKind::Limit(Limit::Memory) if error.is_fresh() => {
                self.collect();
                (primitive.run)(self, arguments)
            }
            _ => Err(error),
        });
        retried.map_err(|error| blame(error, primitive.name))
    }

    #[inline]
    pub(super) fn run_native(&mut self, native: Ptr<Native>, arguments: &[Val]) -> Result<Val> {
        let value = guard_host(|| (native.function)(self, native.receiver, arguments))
            .map_err(|error| blame(error, &native.name))?;
        // Nothing is known of how long it took.
        self.heap.meter.check().map(|()| value)
    }

    fn enter(
        &mut self,
        closure: Ptr<Closure>,
        mut slot: usize,
        count: usize,
        tail: bool,
    ) -> Result<()> {
        let proto = closure.proto.get();
        if count < proto.required || (count > proto.required && !proto.variadic) {
            return Err(Error::arity(
                proto.required,
                (!proto.variadic).then_some(proto.required),
                count,
            )
            .within(proto.title()));
        }
        self.grow_stack(slot + 1 + proto.frame.index())?;
        let fiber = &mut self.fiber;
        if proto.variadic {
            let rest = slot + 1 + proto.required;
            fiber.stack[rest] = self.heap.list(&fiber.stack[rest..slot + 1 + count])?;
        }
        if tail
            && (!proto.in_prelude
                || fiber
                    .closure_at(fiber.base)
                    .is_some_and(|caller| caller.proto.in_prelude))
        {
            fiber.stack.copy_within(
                slot..=slot + proto.required + usize::from(proto.variadic),
                fiber.base - 1,
            );
            slot = fiber.base - 1;
        } else {
            if fiber.frames.len() >= fiber.frame_room {
                let most = self.heap.meter.limits.depth;
                if fiber.depth_below + fiber.frames.len() >= most {
                    return Err(Error::too_deep(most));
                }
                if fiber.frames.len() == fiber.frames.capacity() {
                    self.heap.meter.allocate(size_of_val(&fiber.frames[..]))?;
                    fiber.frames.reserve(1);
                }
                fiber.frame_room = fiber.frames.capacity().min(most - fiber.depth_below);
            }
            fiber.frames.push(Frame {
                pc: fiber.pc,
                rise: (slot + 1 - fiber.base) * size_of::<Val>(),
            });
        }
        (fiber.base, fiber.pc) = (slot + 1, proto.code.as_ptr());
        self.heap.meter.fuel -= 1;
        Ok(())
    }

    /// An operator has been evaluated. A procedure goes to `a`, to await its arguments.
    pub(super) fn operate(&mut self, a: Reg, site: &Site, operator: Val) -> Result<()> {
        self.set(a, operator);
        if operator.is_procedure() {
            return Ok(());
        }
        let env = self.environment_for(site, operator)?;
        self.enter_site(self.slot(a), site, env)
    }

    pub(super) fn environment_for(&mut self, site: &Site, operator: Val) -> Result<Ptr<Env>> {
        self.heap.env_of(operator).ok_or_else(|| {
            let error = operator.mismatch("a procedure or an environment");
            match site.symbol {
                Some(name) if operator.is_syntax() => error.with_help(format!(
                    "`{}` was not a macro when this call was compiled; define the macro first",
                    name.name
                )),
                Some(name) => error.within(format_args!("cannot call `{}`", name.name)),
                None => error.within("cannot call this"),
            }
        })
    }

    /// Evaluates a site's forms in `env`, with the value going to `slot`.
    pub(super) fn enter_site(&mut self, slot: usize, site: &Site, env: Ptr<Env>) -> Result<()> {
        self.jump(site.skip.get());
        if let Some(field) = &site.field {
            self.fiber.stack[slot] = self.get_name(env, field)?;
            return Ok(());
        }
        let is_global = env == self.heap.globals;
        let cache = &site.compiled[usize::from(is_global)];
        let closure = match cache
            .get()
            .filter(|_| is_global || self.still_holds(site, env))
        {
            Some(closure) => closure,
            None => {
                let forms = site
                    .forms
                    .pairs()
                    .take(if site.first_only { 1 } else { usize::MAX });
                self.heap
                    .meter
                    .reserve(2 * forms.clone().count() * size_of::<(Val, Pos)>())?;
                let forms: Vec<(Val, Pos)> = forms
                    .map(|pair| (pair.car(), pair.pos().or(site.pos)))
                    .collect();
                let compiled = compile::compile(
                    &Unit {
                        forms: &forms,
                        env,
                        in_prelude: false,
                    },
                    self,
                )?;
                cache.set((!site.once).then_some(compiled.closure));
                if !is_global {
                    site.assumed.replace(compiled.assumed);
                }
                compiled.closure
            }
        };
        self.load_call(slot, Val::Closure(closure), &[Val::Env(env)])?;
        self.enter(closure, slot, 1, site.tail)
    }

    /// Whether the names that a site's code took for syntax, or not, are the same in `env`.
    fn still_holds(&self, site: &Site, env: Ptr<Env>) -> bool {
        let holds = |&(name, assumed): &(Sym, Option<Val>)| match env.place(&Name::loose(name)).0 {
            Place::Slot(env, slot) => {
                Some(env.slots.borrow()[slot]).filter(|value| value.is_syntax()) == assumed
            }
            Place::Member(..) => assumed.is_none(),
            Place::Global => Some(name.global.get()).filter(|value| value.is_syntax()) == assumed,
        };
        !self.heap.syntax_shadowed || site.assumed.borrow().iter().all(holds)
    }
}

impl Host for Vm {
    fn heap(&mut self) -> &mut Heap {
        &mut self.heap
    }

    fn load_macro(&mut self, name: Sym) -> Result<()> {
        match super::prelude::find(&name.name) {
            Some(definition) if definition.is_macro => self.builtin(name).map(drop),
            _ => Ok(()),
        }
    }

    fn run_macro(&mut self, expander: Ptr<Closure>, operands: &[Val]) -> Result<Val> {
        self.call(Val::Closure(expander), operands)
    }
}
