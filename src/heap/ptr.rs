//! Pointers to objects, and the `gc` boxes that hold them.
//!
//! This relies on the order of a collection in `gc` 0.5.1: it marks from the roots, finalises the
//! unmarked boxes, marks again, and drops the boxes that it finalised.

use super::Traced;
use gc::{Finalize, Gc, Trace};
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// A root count and a link to the next box.
pub(crate) const GC_HEADER: usize = 3 * size_of::<usize>();

thread_local! {
    /// Set when the crate traces a box, which it does only the first time that it marks it.
    static JUST_MARKED: Cell<bool> = const { Cell::new(false) };
    static MARKING_AGAIN: Cell<bool> = const { Cell::new(false) };
}

/// Whether the crate has already chosen the boxes to free. Marking changes nothing then, since none
/// of ours is brought back by a finaliser.
pub(crate) fn is_marking_again() -> bool {
    MARKING_AGAIN.get()
}

/// What the crate sees in each box: an object with no children, since `Marker` visits those.
#[repr(transparent)]
struct Leaf<T>(T);

impl<T> Finalize for Leaf<T> {}

// SAFETY: a `Leaf` holds no `Gc`, only `Ptr`s, which have no root state to maintain. Whoever marks
// a leaf goes on to mark what it points to. No object's destructor follows a `Ptr`.
unsafe impl<T: Traced> Trace for Leaf<T> {
    #[inline]
    unsafe fn trace(&self) {
        JUST_MARKED.set(true);
    }
    unsafe fn root(&self) {}
    unsafe fn unroot(&self) {}

    /// The second marking lists the unmarked boxes again, for nothing. Marking the dead here keeps
    /// them off that list.
    fn finalize_glue(&self) {
        MARKING_AGAIN.set(true);
        let address = std::ptr::from_ref(self).addr();
        NonNull::new(std::ptr::with_exposed_provenance_mut::<T>(address))
            .map(|object| Ptr(object).mark());
    }
}

impl<T> Drop for Leaf<T> {
    #[inline]
    fn drop(&mut self) {
        MARKING_AGAIN.set(false);
    }
}

/// An unrooted pointer to an object on the heap. It compares and hashes by address.
///
/// A [`Traced`] object has a box of its own. Any other is in a `Pool`.
pub(crate) struct Ptr<T>(pub(super) NonNull<T>);

impl<T: 'static> Ptr<T> {
    /// A reference that is good for as long as the pointer is.
    #[inline(always)]
    pub fn get<'a>(self) -> &'a T {
        // SAFETY: by the rule at the top of `heap.rs`, a `Ptr` in use points to a live object.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// The object must be a `U` too.
    #[inline(always)]
    pub unsafe fn cast<U>(self) -> Ptr<U> {
        Ptr(self.0.cast())
    }

    pub fn address(self) -> usize {
        self.0.addr().get()
    }
}

impl<T: Traced> Ptr<T> {
    #[inline]
    pub(crate) fn boxed(object: T) -> Self {
        Self::unrooted(Gc::new(Leaf(object)))
    }

    /// Like `boxed`, for an object that is too large to pass over the stack.
    pub(crate) fn reboxed(object: Box<T>) -> Self {
        // SAFETY: a `Leaf<T>` is laid out as a `T`.
        let leaf = unsafe { Box::from_raw(Box::into_raw(object).cast::<Leaf<T>>()) };
        Self::unrooted(Gc::from(leaf))
    }

    #[inline]
    fn unrooted(rooted: Gc<Leaf<T>>) -> Self {
        // `finalize_glue` gets back to the box's header by address.
        Gc::as_ptr(&rooted).expose_provenance();
        // SAFETY: the address of a box's contents is not null.
        Self(unsafe { NonNull::new_unchecked(Gc::as_ptr(&rooted).cast::<T>().cast_mut()) })
    }

    /// Marks the box. True if it was not marked before.
    #[inline]
    pub(crate) fn mark(self) -> bool {
        // SAFETY: the pointer came from `Gc::as_ptr` on a `Gc<Leaf<T>>`. The rebuilt `Gc` is not
        // dropped, so no root count changes. This runs only inside the crate's mark phase.
        unsafe { ManuallyDrop::new(Gc::from_raw(self.0.as_ptr().cast::<Leaf<T>>())).trace() };
        JUST_MARKED.replace(false)
    }
}

impl<T: 'static> std::ops::Deref for Ptr<T> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        self.get()
    }
}

impl<T> Clone for Ptr<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ptr<T> {}
impl<T> Eq for Ptr<T> {}

impl<T> PartialEq for Ptr<T> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> std::hash::Hash for Ptr<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

/// The bytes that an object takes, with its box and all that it owns.
#[inline(always)]
pub(crate) fn footprint<T: Traced>(object: &T) -> usize {
    (GC_HEADER + size_of::<T>()).next_multiple_of(16) + object.payload()
}
