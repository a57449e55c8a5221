//! The runtime routines that native code calls. `jit/translate/routines.rs` emits the calls.
//!
//! Each routine takes the VM that is running the code, and its other arguments refer to live
//! objects. Only `general` brings the fiber up to date. The others must not read the fiber's calls
//! or begin a collection cycle. A routine that cannot do its job returns a refusal, such as `LEFT`,
//! false or zero, so that the interpreter does the job instead.
//!
//! A panic that unwound out of a routine would abort the process, so each routine that can reach
//! host code runs inside `shielded`.

use super::super::Vm;
use super::super::bare::{Name, Op, Place, Proto, Ptr, Site, Val};
use super::super::names::SHORT_CHAIN;
use super::Setback;
use super::hosts::{call_closure, call_method, get_field, get_member, set_field};
use super::primitives::{apply, primitive};
use crate::bytecode::{Frame, Handler, Moment, Reg, Role};
use crate::heap::Class;
use crate::jit::{LEFT, Routines, STEPS_AHEAD};
use crate::source::Result;
use crate::value::{Env, Kind, Pair, Table};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Native steps are quicker than the interpreter's, so native code takes this many slices of fuel
/// at once.
const SLICES: usize = 16;

pub(super) type Running<'a> = &'a mut Vm<'static>;

pub(super) fn addresses() -> Routines {
    macro_rules! all {
        ($($name:ident),*) => { Routines { $($name: ($name as *const ()).expose_provenance()),* } };
    }
    all!(
        refuel,
        refill,
        shade,
        general,
        primitive,
        apply,
        escape,
        table_ref,
        table_set,
        get_name,
        set_name,
        bind,
        site_code,
        bytes,
        begin_try,
        end_try,
        get_field,
        set_field,
        get_member,
        call_method,
        call_closure
    )
}

/// Runs `work`. A panic is saved for the VM to resume later, and `refusal` is returned to make the
/// native code leave.
#[inline(always)]
pub(super) fn shielded<T>(vm: Running, refusal: T, work: impl FnOnce(Running) -> T) -> T {
    catch_unwind(AssertUnwindSafe(|| work(vm))).unwrap_or_else(|payload| {
        vm.native.setback = Some(Setback::Panicked(payload));
        refusal
    })
}

impl Vm<'static> {
    /// Returns a value's tag, and puts its payload in the mailbox.
    #[inline(always)]
    pub(super) fn hand_over(&mut self, value: Val) -> u32 {
        self.native.tier.mailbox.words[0] = value.payload();
        value.kind() as u32
    }

    /// Whether native code can go on after a safepoint.
    fn goes_on(&mut self, outcome: Result<bool>) -> bool {
        let is_done = outcome.unwrap_or_else(|error| {
            self.native.setback = Some(Setback::Failed(error));
            false
        });
        is_done && !self.heap.needs_invalidation()
    }

    /// Native code hands its fuel over only to a routine that may take steps, so the meter's own
    /// figure counts only if it has changed.
    #[inline(always)]
    fn has_used_up_fuel_since(&self, steps: u64) -> bool {
        self.heap.meter.fuel < 0 && self.heap.meter.steps() != steps
    }

    /// Does the collecting that is due. False if native code must leave for that.
    #[inline(always)]
    pub(super) fn may_allocate(&mut self) -> bool {
        self.heap.meter.credit >= 0 || {
            let tidied = self.tidy_without_roots();
            self.goes_on(tidied)
        }
    }
}

extern "C" fn refuel(vm: Running) {
    let is_granted = shielded(vm, false, |vm| {
        let kept_up = vm
            .services
            .flush_now_and_then()
            .and_then(|()| vm.keep_collecting(Moment::Unrecorded, SLICES));
        // Refuel last, because code that leaves restores the fuel that it had before the call.
        vm.goes_on(kept_up.map(|()| true))
            && vm.may_allocate()
            && vm
                .heap
                .meter
                .refuel_ahead(SLICES as u64, STEPS_AHEAD as u64)
    });
    vm.native.tier.mailbox.preserving.refused = !is_granted;
}

extern "C" fn refill(vm: Running, class: &'static Class) {
    let may_allocate = shielded(vm, false, Vm::may_allocate);
    if may_allocate {
        let (collector, meter) = vm.heap.schedule();
        // Stocking a pool may sweep, and so drop host closures. Each of those catches its own
        // panic.
        collector.stock(class, meter);
    }
    vm.native.tier.mailbox.preserving.refused = !may_allocate;
}

unsafe extern "C" fn shade(vm: Running, tag: u64, payload: u64) {
    // SAFETY: they are the parts of a value in a live object.
    vm.heap
        .shade(|| unsafe { Val::from_parts(tag as u32, payload) });
}

unsafe extern "C" fn general(
    vm: Running,
    pc: *const Op,
    base: *const Val,
    top: *const Frame,
) -> usize {
    // SAFETY: `Translator::general` has written the frames and the registers.
    shielded(vm, LEFT as usize, |vm| unsafe { vm.general(pc, base, top) })
}

/// An absent key has the value `Unbound`.
unsafe extern "C" fn table_ref(vm: Running, table: Ptr<Table>, tag: u32, key: u64) -> u32 {
    // SAFETY: they are the parts of a value.
    let key = unsafe { Val::from_parts(tag, key) };
    shielded(vm, LEFT, |vm| {
        let steps = vm.heap.meter.steps();
        match table.contents().find(key, &mut vm.heap.meter) {
            Ok(found) if !vm.has_used_up_fuel_since(steps) => {
                vm.hand_over(found.unwrap_or(Val::Unbound))
            }
            _ => {
                vm.heap.meter.rewind(steps);
                LEFT
            }
        }
    })
}

unsafe extern "C" fn table_set(
    vm: Running,
    table: Ptr<Table>,
    key_tag: u32,
    key: u64,
    tag: u32,
    value: u64,
) -> bool {
    // SAFETY: they are the parts of values.
    let (key, value) = unsafe { (Val::from_parts(key_tag, key), Val::from_parts(tag, value)) };
    shielded(vm, false, |vm| {
        let steps = vm.heap.meter.steps();
        if !vm.may_allocate() || table.set(key, value, &mut vm.heap).is_err() {
            vm.heap.meter.rewind(steps);
            return false;
        }
        let must_leave = vm.has_used_up_fuel_since(steps);
        if must_leave {
            vm.native.setback = Some(Setback::Finished);
        }
        !must_leave
    })
}

/// Looks up a name. A result of `Unbound` means that the interpreter must do the lookup.
extern "C" fn get_name(vm: Running, env: Ptr<Env>, name: &Name) -> u32 {
    let value = env
        .contents()
        .cached(name)
        .or_else(|| vm.quick_get(env, name));
    vm.hand_over(value.unwrap_or(Val::Unbound))
}

/// Sets a variable in a heap scope. A global is left to the interpreter, because native code may be
/// holding its old value.
unsafe extern "C" fn set_name(
    vm: Running,
    env: Ptr<Env>,
    name: &Name,
    tag: u32,
    value: u64,
) -> bool {
    let Some((Place::Slot(env, slot), ..SHORT_CHAIN)) = env.place_to_set(name) else {
        return false;
    };
    // SAFETY: they are the parts of a value.
    env.set_slot(slot, unsafe { Val::from_parts(tag, value) }, &mut vm.heap);
    true
}

unsafe extern "C" fn bind(vm: Running, env: Ptr<Env>, name: &Name, tag: u32, value: u64) -> bool {
    // SAFETY: they are the parts of a value.
    let (value, heap) = (unsafe { Val::from_parts(tag, value) }, &mut vm.heap);
    env.set_cached(name, value, heap)
        .or_else(|| env.bind_as_before(name, value, heap))
        .is_some()
}

/// The address of a site's cached closure, if the interpreter's fast path would enter it, or else
/// zero.
extern "C" fn site_code(vm: Running, site: &Site, env: Ptr<Env>, caller: Ptr<Proto>) -> usize {
    let closure = vm.heap.site_code(site, env, || caller.contents().realm);
    closure.map_or(0, |closure| closure.address())
}

/// The address of the bytes of a bytevector, or of an ASCII string, or
/// else null. The length goes to the mailbox.
unsafe extern "C" fn bytes(vm: Running, tag: u32, object: u64) -> *const u8 {
    // SAFETY: they are the parts of a value.
    let (first, length) = match unsafe { Val::from_parts(tag, object) } {
        Val::Str(text) if text.is_ascii() => (text.bytes().as_ptr(), text.len()),
        Val::Bytes(bytes) if let Ok(mut bytes) = bytes.try_borrow_mut() => {
            (bytes.as_mut_ptr().cast_const(), bytes.len())
        }
        _ => (std::ptr::null(), 0),
    };
    vm.native.tier.mailbox.words[0] = length as u64;
    first
}

/// Sets up a handler that starts at `pc`, if there is room for it.
extern "C" fn begin_try(
    vm: Running,
    pc: *const Op,
    base: *const Val,
    top: *const Frame,
    escapes: usize,
    register: usize,
) -> bool {
    let fiber = &mut vm.fiber;
    if fiber.handlers.len() == fiber.handlers.capacity() {
        return false;
    }
    fiber.push_handler(escapes != 0, Reg::new(register), 0);
    let (base, frames) = fiber.indices_of(base, top);
    if let Some(handler) = fiber.handlers.last_mut() {
        (handler.pc, handler.base, handler.frames) = (pc, base, frames);
    }
    true
}

/// Raises a pair. If that is an escape which the fiber can take, it does so, and native code must then
/// return `LEFT`. Otherwise it does nothing, and returns false.
unsafe extern "C" fn escape(vm: Running, signal: Ptr<Pair>, top: *const Frame) -> bool {
    let signal = Val::Pair(signal);
    let is_simple = |handler: &Handler| {
        matches!(handler.role, Role::Cleanup) && handler.account == vm.fiber.account
    };
    if !signal.is_escape() || !vm.fiber.handlers.last().is_some_and(is_simple) {
        return false;
    }
    let (_, frames) = vm.fiber.indices_of(vm.fiber.stack.as_ptr(), top);
    // SAFETY: native code has written the frames below `top`.
    unsafe { vm.fiber.frames.set_len(frames) };
    vm.escape(signal);
    if vm.fiber.frames.len() < frames {
        vm.native.tier.mailbox.caught = vm.fiber.frames.as_ptr_range().end.addr();
    }
    true
}

extern "C" fn end_try(vm: Running) -> bool {
    vm.fiber.handlers.pop().is_some()
}

// `LEFT` is returned in place of a tag, and this is the highest.
const _: () = assert!((Kind::Cell as u32) < LEFT);
