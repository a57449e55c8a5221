//! The values that are code: primitives and closures.

use super::slots::{Slots, WithSlots};
use super::{Heap, Rooted, Val};
use crate::bytecode::Proto;
use crate::heap::{Marker, Ptr, Traced};
use crate::source::Result;
use crate::vm::Context;

pub(crate) use crate::bytecode::Coroutine;

/// A procedure written in Rust. The `primitives!` macro makes these.
pub(crate) struct Primitive {
    pub name: &'static str,
    /// The parameters' names, with a space after each.
    pub parameters: &'static str,
    pub help: &'static str,
    pub required: u8,
    pub optional: u8,
    /// It takes no `Context`, looks at no call in progress, and touches no environment or global. If it
    /// changes an argument, its name ends with `!`. Native code calls it with the fiber out of date.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    pub is_self_contained: bool,
    pub access: Option<Access>,
    pub run: for<'h> fn(Context<'h>, &[Rooted]) -> Result<Val<'h>>,
}

/// The primitives that reach into an object. The VM does their usual case itself.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Access {
    Send,
    SetIn,
}

impl Access {
    pub const fn named(name: &str) -> Option<Self> {
        match name.as_bytes() {
            b"send" => Some(Self::Send),
            b"set-in" => Some(Self::SetIn),
            _ => None,
        }
    }
}

impl PartialEq for Primitive {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

#[repr(C)]
pub(crate) struct Closure {
    captured: Slots,
    pub(super) proto: Ptr<'static, Proto<'static>>,
}

// SAFETY: see the definition.
unsafe impl WithSlots for Closure {}

impl Closure {
    #[inline(always)]
    pub fn proto(&self) -> Ptr<'_, Proto<'_>> {
        self.proto
    }

    #[inline(always)]
    pub fn captured(&self, index: u32) -> Val<'_> {
        self.captured
            .get(index as usize)
            .expect("its code captures that many")
    }

    /// # Safety
    /// The index must be one that its own code uses.
    #[inline(always)]
    pub unsafe fn captured_unchecked(&self, index: u32) -> Val<'_> {
        // SAFETY: it was made with a value for each of that code's captures.
        unsafe { self.captured.get_unchecked(index as usize) }
    }
}

impl Traced for Closure {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.proto);
        self.captured.trace(marker);
    }

    #[inline]
    fn payload(&self) -> usize {
        self.captured.payload()
    }
}

impl<'h> Heap<'h> {
    /// `captured` gives the value for each of the code's `count` captures.
    #[inline(always)]
    pub fn closure(
        &mut self,
        proto: Ptr<'h, Proto<'h>>,
        count: usize,
        captured: impl Fn(usize) -> Val<'h>,
    ) -> Ptr<'h, Closure> {
        // SAFETY: only the lifetimes change, and `trace` reports it.
        let kept = unsafe {
            std::mem::transmute::<Ptr<'h, Proto<'h>>, Ptr<'static, Proto<'static>>>(proto)
        };
        self.with_slots(count, 0, captured, |captured| Closure {
            captured,
            proto: kept,
        })
    }
}
