//! Raw pointers to the running frame's registers and to the stack of callers, for the dispatch
//! loop. They have no bounds checks, and can stay in machine registers. They are valid only inside
//! `Vm::execute`, which must save them to the fiber before other code reads its frames.

use super::bare::{Proto, Ptr, Val};
use super::shorthands::keep_apart;
use crate::bytecode::{Capture, Fiber, Frame, Reg};
use crate::value::Closure;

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

    /// The registers from one slot lower. The first holds the frame's closure, and then its result.
    #[inline(always)]
    pub fn below(self) -> Self {
        Self(self.0.wrapping_sub(1))
    }

    /// The `count` registers after `register`.
    #[inline(always)]
    pub fn after<'a>(self, register: Reg, count: usize) -> &'a [Val] {
        // SAFETY: see above. Nothing writes them while a primitive reads them, because a call back
        // into the VM runs on another fiber.
        unsafe { std::slice::from_raw_parts(self.at(register).add(1), count) }
    }

    /// In a frame for `proto` that has `count` arguments, fills in those that are left out. False
    /// if there are too few, or so many that a list is needed.
    #[inline(always)]
    pub fn pad(self, count: usize, proto: &Proto) -> bool {
        let arity = proto.arity;
        if count < arity.required || count > arity.fixed {
            return false;
        }
        for index in count..arity.fixed {
            // SAFETY: see above.
            unsafe { *self.0.add(index) = Val::Unbound };
            keep_apart();
        }
        // SAFETY: a frame has a register after its parameters, even with no rest.
        unsafe { *self.0.add(arity.fixed) = Val::EMPTY };
        true
    }

    #[inline(always)]
    pub fn closure(self) -> Ptr<Closure> {
        // SAFETY: the slot below a running frame holds its closure until it returns.
        unsafe {
            match *self.0.sub(1) {
                Val::Closure(closure) => closure,
                _ => std::hint::unreachable_unchecked(),
            }
        }
    }

    #[inline(always)]
    pub fn fetch(self, source: Capture) -> Val {
        match source {
            Capture::Register(register) => self.get(register),
            // SAFETY: the index is from the running code.
            Capture::Captured(index) => unsafe {
                self.closure().contents().captured_unchecked(index)
            },
        }
    }
}

/// A fiber's `frames` while `Vm::execute` runs, with its length kept as a pointer.
pub(super) struct Callers {
    top: *mut Frame,
    end: *mut Frame,
}

impl Callers {
    #[inline(always)]
    pub fn of(fiber: &mut Fiber) -> Self {
        let first = fiber.frames.as_mut_ptr();
        Self {
            top: first.wrapping_add(fiber.frames.len()),
            end: first.wrapping_add(fiber.frame_room),
        }
    }

    #[inline(always)]
    pub fn has_room(&self) -> bool {
        self.top < self.end
    }

    /// Pushes a caller's frame. Call this only if `has_room` is true.
    #[inline(always)]
    pub fn push(&mut self, frame: Frame) {
        // SAFETY: `frame_room` is never more than the capacity.
        unsafe { self.top.write(frame) };
        self.top = self.top.wrapping_add(1);
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Frame {
        self.top = self.top.wrapping_sub(1);
        // SAFETY: entering the running frame pushed one for its caller.
        unsafe { self.top.read() }
    }

    #[inline(always)]
    pub fn depth(&self, fiber: &Fiber) -> usize {
        (self.top.addr() - fiber.frames.as_ptr().addr()) / size_of::<Frame>()
    }

    /// Brings the fiber up to date.
    #[inline(always)]
    pub fn save(&self, fiber: &mut Fiber) {
        // SAFETY: every frame below `top` has been written.
        unsafe { fiber.frames.set_len(self.depth(fiber)) };
    }
}
