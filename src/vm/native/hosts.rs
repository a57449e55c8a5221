//! The routines through which native code calls the host's leaf functions (`HostCode::is_leaf`).
//! `jit/translate/hosts.rs` has the other side.
//!
//! Such a call may fail, change an object's class, or break an assumption. Native code cannot go on
//! after that, and the call cannot be made again. So the routine keeps the outcome as a `Setback`, native
//! code takes a side exit to the start of the instruction, and `finish_host_call` does the rest of it.

use super::super::Vm;
use super::super::bare::{Op, Ptr, Val};
use super::super::members::blame_set_in;
use super::Setback;
use super::routines::{Running, shielded};
use crate::jit::LEFT;
use crate::source::Result;
use crate::value::{Access, HostClosure, HostCode, Kind, Object, Primitive};

/// Returns the tag of the result, or `LEFT`.
#[inline(always)]
fn calling(vm: Running, call: impl FnOnce(Running) -> Result<Val>) -> u32 {
    shielded(vm, LEFT, |vm| {
        if !vm.may_allocate() {
            return LEFT;
        }
        let class_changes = vm.heap.class_changes;
        match call(vm) {
            Ok(value)
                if vm.heap.class_changes == class_changes && !vm.heap.needs_invalidation() =>
            {
                vm.hand_over(value)
            }
            outcome => {
                vm.native.setback = Some(Setback::Host(outcome));
                LEFT
            }
        }
    })
}

/// Reads a field. A point is left in `Heap::unboxed_point`.
pub(super) extern "C" fn get_field(vm: Running, get: &HostCode, object: Ptr<Object>) -> u32 {
    calling(vm, |vm| {
        let outcome = vm.call_host(get, Val::Object(object), &[]);
        outcome.map_err(|error| get.blamed(error))
    })
}

/// `Unbound` stands for `Heap::unboxed_point`.
pub(super) unsafe extern "C" fn set_field(
    vm: Running,
    set: &HostCode,
    object: Ptr<Object>,
    tag: u32,
    payload: u64,
) -> u32 {
    // SAFETY: they are the parts of a value.
    let value = unsafe { Val::from_parts(tag, payload) };
    calling(vm, |vm| {
        let outcome = vm.call_host(set, Val::Object(object), &[value]);
        outcome.map(|_| Val::NIL).map_err(|error| set.blamed(error))
    })
}

/// Gives a bound method, a view or a constant.
pub(super) extern "C" fn get_member(vm: Running, object: Ptr<Object>, index: usize) -> u32 {
    calling(vm, |vm| vm.get_member(object, index))
}

pub(super) unsafe extern "C" fn call_method(
    vm: Running,
    method: &HostCode,
    object: Ptr<Object>,
    first: *const Val,
    count: usize,
) -> u32 {
    // SAFETY: the arguments have been written to the stack.
    let arguments = unsafe { std::slice::from_raw_parts(first, count) };
    calling(vm, |vm| {
        vm.run_host_inline(method, Val::Object(object), arguments)
    })
}

/// It returns `Unbound`, having done nothing, if the closure is no leaf.
pub(super) unsafe extern "C" fn call_closure(
    vm: Running,
    closure: Ptr<HostClosure>,
    first: *const Val,
    count: usize,
) -> u32 {
    if !closure.code.is_leaf() {
        return Kind::Unbound as u32;
    }
    // SAFETY: the arguments have been written to the stack.
    let arguments = unsafe { std::slice::from_raw_parts(first, count) };
    calling(vm, |vm| {
        vm.run_host_inline(&closure.code, closure.contents().receiver(), arguments)
    })
}

impl Vm<'static> {
    /// Does the rest of the instruction at `pc`, whose call of the host has had this outcome.
    pub(super) fn finish_host_call(&mut self, outcome: Result<Val>) -> Result<()> {
        let proto = self.running();
        let op = &proto.plain_code()[proto.index_of(self.fiber.pc)];
        let outcome = outcome.map(|value| self.boxed(value));
        self.jump(size_of::<Op>() as i32);
        let (result, value) = match *op {
            Op::GetName { result, .. } => (result, outcome?),
            Op::SetName { .. } => return outcome.map(drop),
            Op::Operator { callee, site }
            | Op::LocalOperator { callee, site }
            | Op::GlobalOperator { callee, site }
            | Op::EvalIn { callee, site } => {
                // SAFETY: the site belongs to the running code.
                self.jump(unsafe { site.as_ref() }.skip.get());
                (callee, outcome?)
            }
            Op::Call { callee, .. } | Op::TailCall { callee, .. } => match self.get(callee) {
                Val::Primitive(Primitive {
                    access: Some(Access::SetIn),
                    ..
                }) => {
                    outcome.map_err(blame_set_in)?;
                    (callee, self.get(callee.plus(3)))
                }
                operator => {
                    // A `send` is a step.
                    self.heap.meter.fuel -= i64::from(matches!(operator, Val::Primitive(_)));
                    (callee, outcome?)
                }
            },
            _ => unreachable!("no other instruction calls the host"),
        };
        self.set(result, value);
        Ok(())
    }
}
