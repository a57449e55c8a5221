//! Closures.

use super::slots::{Slots, WithSlots};
use super::{Heap, Val};
use crate::bytecode::Proto;
use crate::heap::{Marker, Ptr, Traced};

pub(crate) use crate::bytecode::Coroutine;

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

    /// Only for a closure that is being loaded, since native code takes captured values for constants.
    pub fn fill(&self, index: usize, value: Val, heap: &mut Heap) {
        self.captured.set(index, value, heap);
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
        if marker.closing.is_some_and(|own| own == self.proto.account) {
            // Its code can never get past `Op::Enter` again.
            self.captured.abandon();
        }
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
