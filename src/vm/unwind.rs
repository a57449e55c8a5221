//! Exception handling: gives an error its location and backtrace, and unwinds to its handler.
//!
//! Each fiber has a stack of handlers, and each handler records the state to restore. `unwind`
//! finds the innermost handler that applies. A `try` cuts the fiber back to the recorded state,
//! while a handler procedure is called on top of the failed frame. If the fiber has no handler, its
//! coroutine ends and the search continues in the resumer, until the error reaches Rust. An error
//! that is not catchable skips every handler, except that a realm's own limit skips only that realm's.
//!
//! A script can raise any value, but a Rust `Error` holds no heap value. So the VM roots the last
//! raised value in `Vm::thrown`, and gives the error a *ticket* that identifies it. A handler
//! receives that value if the ticket matches, and otherwise a new condition object.

use super::Vm;
use super::bare::{Op, Proto, Ptr, Val};
use super::calls::blame;
use super::debugger::scope_of_call;
use crate::bytecode::{Handler, Role};
use crate::sandbox::Account;
use crate::source::{Call, Error, Location, Result};
use crate::value::{self, Closure, Form};

/// A long backtrace keeps this many calls from each end.
const ENDS: usize = 8;

impl value::Val<'_> {
    /// An escape continuation travels as a raised list that starts with the `%try` form itself.
    pub fn is_escape(self) -> bool {
        matches!(self, Self::Pair(pair) if matches!(pair.car(), value::Val::Special(special) if special.form == Form::TryAll))
    }
}

impl<'h> Vm<'h> {
    /// An error that a handler will receive as `value`.
    pub fn throw(&mut self, error: Error, value: value::Val<'h>) -> Error {
        let (error, ticket) = error.ticketed();
        self.thrown = (ticket, value);
        error
    }

    pub(super) fn location(&self, proto: &Proto, pc: *const Op) -> Option<Location> {
        self.heap
            .locate(proto.positions[proto.index_of(pc).saturating_sub(1)])
    }

    /// The place in a script's source of the innermost call in progress.
    pub fn caller(&self) -> Option<Location> {
        let fibers = std::iter::once(&self.fiber)
            .chain(self.parked.iter().rev().map(|parked| &*parked.fiber));
        fibers
            .flat_map(|fiber| fiber.calls())
            .take(1000)
            .find_map(|(closure, _, pc)| self.location(closure.proto(), pc))
    }

    /// Adds the innermost calls to an error that is to be kept, not raised.
    pub fn traced(&self, error: Error) -> Error {
        let calls = self.fiber.calls().take(20).filter_map(|(closure, _, pc)| {
            Some(Call::In {
                procedure: closure.proto().title().to_owned(),
                location: self.location(closure.proto(), pc)?,
            })
        });
        error.called_from(calls.collect())
    }

    pub(super) fn thrown_as(&self, error: &Error) -> Option<value::Val<'h>> {
        error.has_ticket(&self.thrown.0).then_some(self.thrown.1)
    }

    /// What a `catch` receives for an error.
    pub fn error_value(&mut self, error: Error) -> value::Val<'h> {
        let thrown = self.thrown_as(&error);
        self.thrown = (Default::default(), value::Val::NIL);
        if let Some(value::Val::Condition(condition)) = thrown {
            condition.error.replace(error.clone());
        }
        thrown.unwrap_or_else(|| {
            let message = self.heap.string(error.message());
            self.heap.condition(error, message, value::Val::NIL)
        })
    }

    /// From now on an error that nothing catches leaves its variables for `take_error_scope`.
    pub fn remember_error_scopes(&mut self) {
        self.error_scope = Some(value::Val::NIL);
        self.fiber.keeps_variables = true;
    }

    /// Takes the variables of the last uncaught error as an environment, or nil if none were kept.
    pub fn take_error_scope(&mut self) -> value::Val<'h> {
        self.error_scope.as_mut().map_or(value::Val::NIL, |scope| {
            std::mem::replace(scope, value::Val::NIL)
        })
    }
}

impl Vm<'static> {
    /// Goes on at a handler, or returns the error if it reaches Rust.
    #[cold]
    pub(super) fn unwind(&mut self, mut error: Error) -> Result<()> {
        self.transfer = None;
        let escaping = self.thrown_as(&error).is_some_and(Val::is_escape);
        loop {
            let is_catchable = error.kind().catchable();
            if is_catchable
                && !escaping
                && let Some(claimed) = self.claim_handler()
            {
                let unwound = self.fiber.frames.len() + 1 - self.fiber.handlers[claimed.0].frames;
                // Charge for the backtrace. The frames are not unwound, so a script could have them
                // traced again and again.
                self.heap.meter.owe_for_work(unwound);
                let problem = self.error_value(self.trace_calls(error, unwound, true));
                match self.call_handler(claimed, problem) {
                    Ok(()) => return Ok(()),
                    Err(another) => error = another,
                }
                continue;
            }
            let stops = |role| role == Role::Cleanup || (role == Role::Catch && !escaping);
            let may_catch = |account: Account| {
                is_catchable || error.account().is_some_and(|failed| failed != account.0)
            };
            let handlers = &mut self.fiber.handlers;
            let handler = std::iter::from_fn(|| handlers.pop())
                .find(|handler| may_catch(handler.account) && stops(handler.role));
            let unwound =
                self.fiber.frames.len() + 1 - handler.as_ref().map_or(1, |handler| handler.frames);
            if handler.is_none() && !error.was_raised() {
                self.remember_scope();
            }
            error = self.trace_calls(error, unwound, handler.is_some());
            let Some(handler) = handler else {
                if self.end_coroutine() {
                    continue;
                }
                return Err(error);
            };
            let printing = (!is_catchable).then(|| self.port_outside_redirection());
            self.set_account(handler.account);
            let value = self.error_value(error);
            self.go_on_at(&handler, value);
            if let Some(Some(outside)) = printing
                && self.port_outside_redirection().is_none()
            {
                // The realm's cleanup forms were skipped, and one of them would have done this.
                self.services.redirection = self.heap.root(outside);
            }
            return Ok(());
        }
    }

    /// If the running fiber has redirected printing, where printing went before. See `%printing-to`.
    fn port_outside_redirection(&mut self) -> Option<Val> {
        let mark = self.heap.intern_static("%redirect").builtin.get();
        Some(self.parameter(mark)?.pairs().next()?.contents().car())
    }

    #[inline(always)]
    pub(super) fn go_on_at(&mut self, handler: &Handler, caught: Val) {
        self.set_account(handler.account);
        let fiber = &mut self.fiber;
        fiber.frames.truncate(handler.frames);
        fiber.overrides.truncate(handler.overrides);
        (fiber.base, fiber.pc, fiber.call) = (handler.base, handler.pc, 0..0);
        fiber.parameters = handler.parameters;
        self.set(handler.register, caught);
    }

    /// Adds the innermost `count` calls to an error's backtrace. If `goes_on`, the last of them has
    /// the handler, so it may supply the error's location but is not listed.
    fn trace_calls(&self, mut error: Error, count: usize, goes_on: bool) -> Error {
        let mut calls = Vec::new();
        let (mut omitted, mut helper, mut callee_is_form) = (0, None::<Ptr<Closure>>, false);
        for (index, (closure, _, pc)) in self.fiber.calls().take(count).enumerate() {
            let proto = closure.proto();
            let is_repeat = std::mem::replace(
                &mut callee_is_form,
                proto.header.is_none() && !proto.is_script(),
            ) && proto.is_script();
            if calls.len() >= ENDS && index + ENDS < count {
                omitted += 1;
                continue;
            }
            let Some(location) = self.location(proto, pc) else {
                helper = proto
                    .name
                    .filter(|name| {
                        proto.in_prelude
                            && name.builtin.get() == Val::Closure(closure)
                            && !name.name.starts_with('%')
                    })
                    .map_or(helper, |_| Some(closure));
                continue;
            };
            if let Some(helper) = helper.take() {
                error = blame(error, helper.proto().title());
            }
            error = error.at(location.clone());
            if !(is_repeat || goes_on && index + 1 == count) {
                if omitted > 0 {
                    calls.push(Call::Omitted(std::mem::take(&mut omitted)));
                }
                calls.push(Call::In {
                    procedure: proto.title().to_owned(),
                    location,
                });
            }
        }
        error.called_from(calls)
    }

    /// Keeps the variables of the innermost frame of a script.
    fn remember_scope(&mut self) {
        let frame = self.error_scope.and_then(|_| {
            self.fiber
                .calls()
                .find(|(closure, ..)| !closure.proto().in_prelude)
        });
        if let Some(call) = frame {
            let (scope, _) = scope_of_call(&self.fiber, call, &mut self.heap);
            self.error_scope = Some(Val::Env(scope));
        }
    }
}
