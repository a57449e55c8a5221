//! Unchecked access to the running frame.

use crate::value::{Capture, Closure, Reg, Val};

/// The registers of the running frame.
///
/// Every use is inside `Vm::execute`, and relies on two facts. A frame is entered only if the stack has
/// room for its `Proto::frame`, and the compiler uses no register past that. The stack moves only
/// after `execute` has returned.
#[derive(Clone, Copy)]
pub(super) struct Registers(pub *mut Val);

impl Registers {
    #[inline(always)]
    pub fn at(self, register: Reg) -> *mut Val {
        self.0.wrapping_byte_add(register.bytes())
    }

    #[inline(always)]
    pub fn get(self, register: Reg) -> Val {
        // SAFETY: see above.
        unsafe { *self.at(register) }
    }

    #[inline(always)]
    pub fn set(self, register: Reg, value: Val) {
        // SAFETY: see above.
        unsafe { *self.at(register) = value }
    }

    /// The `count` registers after `register`.
    #[inline(always)]
    pub fn after<'a>(self, register: Reg, count: usize) -> &'a [Val] {
        // SAFETY: see above. Nothing writes them while a primitive reads them, because a call back
        // into the VM runs on another fiber.
        unsafe { std::slice::from_raw_parts(self.at(register).add(1), count) }
    }

    #[inline(always)]
    pub fn closure<'a>(self) -> &'a Closure {
        // SAFETY: the slot below a running frame holds its closure until it returns.
        unsafe {
            match *self.0.sub(1) {
                Val::Closure(closure) => closure.get(),
                _ => std::hint::unreachable_unchecked(),
            }
        }
    }

    #[inline(always)]
    pub fn fetch(self, source: Capture) -> Val {
        match source {
            Capture::Register(register) => self.get(register),
            Capture::Captured(index) => self.closure().captured[index as usize],
        }
    }
}
