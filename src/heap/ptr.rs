//! References to heap objects. A `Ptr<'h, T>` is an ordinary Rust reference whose lifetime `'h` is
//! a period with no collection, so the borrow checker keeps it from dangling. Its target is wrapped
//! in `InHeap`, which guarantees that the address lies in a page and so has a mark bit.

use super::page::Page;

/// An object in a heap. Only the heap can make one, so a reference to it always points into a page.
/// It compares and hashes by address.
#[repr(transparent)]
pub(crate) struct InHeap<T>(T);

/// A reference that is good while nothing can collect, which is what `'h` stands for.
pub(crate) type Ptr<'h, T> = &'h InHeap<T>;

/// Whether the cycle under way has reached an object.
///
/// # Safety
/// The address must be that of an object which has not been swept.
#[inline]
pub(crate) unsafe fn is_marked(address: usize) -> bool {
    // SAFETY: the caller promises it.
    unsafe { Page::holding(address) }.is_marked(address)
}

impl<T> InHeap<T> {
    #[inline(always)]
    pub fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// The object itself, which compares by its contents.
    #[inline(always)]
    pub fn contents(&self) -> &T {
        &self.0
    }

    /// Whether the cycle under way has reached it.
    #[inline]
    pub fn is_marked(&self) -> bool {
        // SAFETY: it is in a page.
        unsafe { is_marked(self.address()) }
    }

    /// The same reference, with any lifetime.
    ///
    /// # Safety
    /// It must be kept where the collector finds it, or not be used after a collection.
    #[inline(always)]
    pub unsafe fn unbounded<'any>(&self) -> &'any Self {
        // SAFETY: the caller keeps the object alive.
        unsafe { &*std::ptr::from_ref(self) }
    }
}

impl<T> std::ops::Deref for InHeap<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> Eq for InHeap<T> {}

impl<T> PartialEq for InHeap<T> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl<T> std::hash::Hash for InHeap<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.address().hash(state);
    }
}
