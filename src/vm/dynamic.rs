//! A fiber's dynamic environment: the bindings of parameters, and the stack of exception handlers.
//!
//! Parameters use deep binding. The fiber holds an association list with the innermost binding
//! first, and a lookup searches it. Each handler records the list that was current when it was set
//! up, so unwinding restores the bindings.
//!
//! A handler from `with-exception-handler` is called on top of the frame that failed, without
//! unwinding. It is marked `Role::Busy` while it runs, so that an error inside it goes to the next
//! handler out. An *escape* is a call of an escape continuation. It skips every handler but the
//! prelude's `%try` (`Role::Cleanup`).

use super::Vm;
use super::bare;
use crate::bytecode::Role;
use crate::source::Result;
use crate::value::Val;

impl<'h> Vm<'h> {
    /// See `Fiber::parameters`.
    pub fn parameters(&self) -> Val<'h> {
        self.fiber.parameters
    }

    pub fn set_parameters(&mut self, parameters: Val) {
        // SAFETY: the fiber's `trace` reports it.
        self.fiber.parameters = unsafe { parameters.unbounded() };
    }

    /// What `parameterize` has bound a parameter to, if anything.
    pub fn parameter(&mut self, parameter: Val) -> Option<Val<'h>> {
        let mut bindings = self.parameters().pairs();
        let found = bindings.find_map(|pair| match pair.car() {
            Val::Pair(binding) if binding.car() == parameter => Some(binding.cdr()),
            _ => None,
        });
        self.heap.meter.owe_for_work(bindings.count);
        found
    }

    /// Turns the innermost `%try` into one that calls this procedure.
    pub fn handle_with(&mut self, procedure: Val) {
        // Its procedure will run on its account, which code from a snapshot must not borrow.
        if let Some(handler) = self.fiber.handlers.last_mut()
            && handler.account == self.fiber.account
        {
            // SAFETY: the fiber's `trace` reports it.
            handler.role = Role::Call(unsafe { procedure.unbounded() });
        }
    }

    /// Finds the handler procedure that an error raised now would go to, and returns it with its
    /// index. The handler is busy until `release_handler`. Returns `None` if a `try` is nearer.
    pub fn claim_handler(&mut self) -> Option<(usize, Val<'h>)> {
        let handlers = &mut self.fiber.handlers;
        let index = handlers
            .iter()
            .rposition(|handler| matches!(handler.role, Role::Catch | Role::Call(_)))?;
        let Role::Call(procedure) = handlers[index].role else {
            return None;
        };
        self.heap.meter.owe_for_work(handlers.len() - index);
        handlers[index].role = Role::Busy(procedure);
        Some((index, procedure))
    }

    pub fn release_handler(&mut self, index: usize) {
        if let Some(handler) = self.fiber.handlers.get_mut(index)
            && let Role::Busy(procedure) = handler.role
        {
            handler.role = Role::Call(procedure);
        }
    }

    /// Whether an escape would be stopped inside the running fiber.
    #[inline]
    pub fn can_escape(&self) -> bool {
        self.fiber
            .handlers
            .iter()
            .rev()
            .any(|handler| matches!(handler.role, Role::Cleanup))
    }
}

impl Vm<'static> {
    /// Calls a claimed handler above the frame that failed, which never goes on. This may collect.
    pub(super) fn call_handler(
        &mut self,
        (index, procedure): (usize, bare::Val),
        problem: bare::Val,
    ) -> Result<()> {
        let _kept = self.heap.root(problem);
        self.set_account(self.fiber.handlers[index].account);
        let name = self.heap.intern_static("%handle-for-good");
        let caller = self.builtin(name)?;
        let (slot, dead_end) = (self.fiber.top() + 1, self.heap.dead_end());
        self.fiber.call = 0..0;
        self.load_call(slot, caller, &[Val::Int(index as i64), procedure, problem])?;
        self.fiber.make_room_for_frames(1, &mut self.heap.meter)?;
        self.fiber.push_frame(dead_end, slot, 1);
        self.call_at(slot, 3, false)
    }

    /// Jumps to the innermost `%try` without making an error. Call this only if `can_escape` is
    /// true.
    #[inline(always)]
    pub(super) fn escape(&mut self, signal: bare::Val) {
        while let Some(handler) = self.fiber.handlers.pop() {
            if let Role::Cleanup = handler.role {
                return self.go_on_at(&handler, signal);
            }
        }
        unreachable!("it can escape");
    }
}
