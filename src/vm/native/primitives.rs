//! The routines by which native code calls a primitive whose effects are not `Effects::Any`.

use super::super::bare::Val;
use super::super::{Context, Vm};
use super::Setback;
use super::routines::{Running, shielded};
use crate::jit::LEFT;
use crate::source::Result;
use crate::value::{self, Body, Effects, Kind, Primitive, Rooted};

/// Takes up to three arguments. The second parameter has their number in its lowest byte, and their tags in
/// the bytes above. The others are their payloads.
pub(crate) type Direct = unsafe extern "C" fn(&mut Vm<'static>, u32, u64, u64, u64) -> u32;

pub(crate) const fn direct<B: Body>() -> Option<Direct> {
    Some(call_directly::<B>)
}

/// The processor stalls when it loads a whole value that was just stored in two parts. So this is worth
/// its copy of the primitive.
unsafe extern "C" fn call_directly<B: Body>(vm: Running, tags: u32, a: u64, b: u64, c: u64) -> u32 {
    // SAFETY: they are the parts of values. An argument that is absent has the parts of a nil.
    let value = |at: u32, payload| unsafe { Val::from_parts(tags >> (8 * at) & 0xFF, payload) };
    let all = [value(1, a), value(2, b), value(3, c)];
    call(vm, &all[..(tags & 3) as usize], B::run)
}

pub(super) unsafe extern "C" fn primitive(
    vm: Running,
    primitive: &Primitive,
    first: *const Val,
    count: usize,
) -> u32 {
    // SAFETY: the arguments have been written to the stack.
    let arguments = unsafe { std::slice::from_raw_parts(first, count) };
    call(vm, arguments, primitive.run)
}

/// `apply`, for a primitive that only reads and a short list. In any other case, and if the primitive does not
/// simply return, it has no effect and gives `Unbound`.
pub(super) unsafe extern "C" fn apply(
    vm: Running,
    primitive: &Primitive,
    tag: u32,
    list: u64,
) -> u32 {
    /// So few elements take no step to count.
    const MOST: usize = 8;
    // SAFETY: they are the parts of a value.
    let mut list = unsafe { Val::from_parts(tag, list) };
    let (mut all, mut count) = ([Val::NIL; MOST], 0);
    while let (Val::Pair(pair), Some(place)) = (list, all.get_mut(count)) {
        (*place, list, count) = (pair.contents().car(), pair.contents().cdr(), count + 1);
    }
    let is_calm = vm.heap.meter.credit >= 0 && vm.heap.meter.fuel > 0;
    if !list.is_nil() || primitive.effects != Effects::Reads || !is_calm {
        return Kind::Unbound as u32;
    }
    shielded(vm, LEFT, |vm| {
        let restore = vm.heap.meter.fuel_restorer();
        vm.heap.meter.fuel -= 1;
        match vm.run_primitive(primitive, &all[..count]) {
            Ok(value) if !value.is_unbound() && vm.heap.meter.fuel >= 0 => vm.hand_over(value),
            Ok(value) if !value.is_unbound() => leave(vm, Ok(value)),
            _ => {
                vm.transfer = None;
                restore(&mut vm.heap.meter);
                Kind::Unbound as u32
            }
        }
    })
}

/// No cycle can begin during such a primitive, so its arguments need no roots.
#[inline(always)]
fn call(
    vm: Running,
    arguments: &[Val],
    run: impl for<'h> FnOnce(Context<'h>, &[Rooted]) -> Result<value::Val<'h>>,
) -> u32 {
    shielded(
        vm,
        LEFT,
        #[inline(always)]
        |vm| {
            if !vm.may_allocate() {
                return LEFT;
            }
            let outcome = vm.run_body(run, arguments);
            match outcome {
                // If the primitive used up the fuel, leave so that the limits are checked now, as they
                // would be in the interpreter.
                Ok(value) if !value.is_unbound() && vm.heap.meter.fuel >= 0 => vm.hand_over(value),
                Ok(value) => leave(vm, Ok(value)),
                Err(error) => leave(vm, Err(error)),
            }
        },
    )
}

#[cold]
fn leave(vm: Running, outcome: Result<Val>) -> u32 {
    vm.native.setback = Some(Setback::Primitive(outcome));
    LEFT
}
