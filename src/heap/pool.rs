//! Small objects of one type, many to a `gc` box.
//!
//! A box's header is as large as a pair, and the crate visits every box four times in a collection.
//! So the smallest objects share boxes, called slabs. The crate frees a slab when nothing in it has
//! been marked; until then its dead cells are used again.
//!
//! A slab is cut into aligned pages, so that a cell's address gives its page. A page starts with two
//! bits for each of its cells.

use super::ptr::GC_HEADER;
use super::{Ptr, Traced};
use std::cell::{Cell, UnsafeCell};
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

const PAGE: usize = 1 << 10;
const SLAB: usize = (32 << 10) - GC_HEADER;

/// A type that lives only in a `Pool`.
pub(crate) trait Pooled: 'static {}

struct Slab(
    #[expect(dead_code, reason = "reached through pages")] UnsafeCell<MaybeUninit<[u8; SLAB]>>,
);

impl Traced for Slab {}

impl Ptr<Slab> {
    fn pages<T: Pooled>(self) -> impl DoubleEndedIterator<Item = Page<T>> {
        let first = self.address().wrapping_neg() % PAGE;
        (0..(SLAB - first) / PAGE).map(move |index| {
            // SAFETY: the whole page lies inside the slab.
            Page(
                unsafe { self.0.byte_add(first + index * PAGE) }.cast(),
                PhantomData,
            )
        })
    }
}

#[derive(Default)]
struct Bits {
    /// The cells that hold an object, or that the pool is handing out.
    used: Cell<u64>,
    /// All clear between collections.
    marked: Cell<u64>,
}

struct Page<T>(NonNull<Bits>, PhantomData<T>);

impl<T: Pooled> Page<T> {
    const ALL: u64 = {
        assert!(align_of::<T>() <= size_of::<Bits>());
        match (PAGE - size_of::<Bits>()) / size_of::<T>() {
            cells @ ..64 => (1 << cells) - 1,
            _ => u64::MAX,
        }
    };

    #[inline(always)]
    fn bits(&self) -> &Bits {
        // SAFETY: `Pool::grow` wrote them, and a pool forgets a slab's pages before it is freed.
        unsafe { self.0.as_ref() }
    }

    /// Takes the lowest cell out of `cells`, which must be a part of `ALL` and not empty.
    #[inline(always)]
    fn take(&self, cells: &mut u64) -> NonNull<T> {
        let index = cells.trailing_zeros() as usize;
        *cells &= *cells - 1;
        // SAFETY: the cells of `ALL` fit the page.
        unsafe { self.0.add(1).cast::<T>().add(index) }
    }

    /// Drops the objects that were not marked, and returns the cells of those that were.
    fn sweep(&self) -> u64 {
        let live = self.bits().marked.take();
        let mut dead = self.bits().used.replace(live) & !live;
        while dead != 0 && (std::mem::needs_drop::<T>() || cfg!(debug_assertions)) {
            let cell = self.take(&mut dead);
            // SAFETY: the cell was in use, and nothing can reach it.
            unsafe {
                cell.drop_in_place();
                // Under test, an object that was not rooted visibly loses its contents.
                if cfg!(debug_assertions) {
                    cell.write_bytes(0, 1);
                }
            }
        }
        live
    }
}

/// The marks of an object's page, and its own bit among them.
#[inline(always)]
fn mark_of<'a, T: Pooled>(object: Ptr<T>) -> (&'a Cell<u64>, u64) {
    let offset = object.address() % PAGE;
    // SAFETY: the object is in a page, which is aligned and starts with its bits.
    let bits = unsafe { object.0.byte_sub(offset).cast::<Bits>().as_ref() };
    let bit = 1 << ((offset - size_of::<Bits>()) / size_of::<T>());
    debug_assert!(bits.used.get() & bit != 0, "a freed object is in use");
    (&bits.marked, bit)
}

/// Marks an object. True if it was not marked before.
#[inline(always)]
pub(crate) fn mark<T: Pooled>(object: Ptr<T>) -> bool {
    let (marks, bit) = mark_of(object);
    marks.replace(marks.get() | bit) & bit == 0
}

#[inline(always)]
pub(crate) fn is_marked<T: Pooled>(object: Ptr<T>) -> bool {
    let (marks, bit) = mark_of(object);
    marks.get() & bit != 0
}

pub(crate) struct Pool<T> {
    /// The page that is being filled, and its free cells. It is not valid while there are none.
    page: Page<T>,
    free: u64,
    /// The other pages with free cells. The last is filled next.
    open: Vec<Page<T>>,
    slabs: Vec<Ptr<Slab>>,
}

impl<T: Pooled> Pool<T> {
    pub fn new() -> Self {
        Self {
            page: Page(NonNull::dangling(), PhantomData),
            free: 0,
            open: Vec::new(),
            slabs: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn add(&mut self, object: T) -> Ptr<T> {
        if self.free == 0 {
            self.turn_page();
        }
        let cell = self.page.take(&mut self.free);
        // SAFETY: the cell was free.
        unsafe { cell.write(object) };
        Ptr(cell)
    }

    #[cold]
    #[inline(never)]
    fn turn_page(&mut self) {
        if self.open.is_empty() {
            self.grow();
        }
        self.page = self.open.pop().expect("a slab has pages");
        self.free = Page::<T>::ALL & !self.page.bits().used.replace(Page::<T>::ALL);
    }

    fn grow(&mut self) {
        // SAFETY: a slab's bytes may be uninitialised.
        let slab = Ptr::<Slab>::reboxed(unsafe { Box::new_uninit().assume_init() });
        for page in slab.pages().rev() {
            // SAFETY: the page is aligned, and nothing else refers to it.
            unsafe { page.0.write(Bits::default()) };
            self.open.push(page);
        }
        self.slabs.push(slab);
    }

    /// Drops the objects that were not marked, and lets go of each slab that is left empty. The
    /// others are marked, so unless none can be left this belongs in the crate's mark phase.
    pub fn sweep(&mut self) {
        if self.free != 0 {
            let used = &self.page.bits().used;
            used.set(used.get() & !std::mem::take(&mut self.free));
        }
        self.open.clear();
        self.slabs.retain(|&slab| {
            let (before, mut any) = (self.open.len(), 0);
            for page in slab.pages() {
                let live = page.sweep();
                any |= live;
                self.open.extend((live != Page::<T>::ALL).then_some(page));
            }
            if any == 0 {
                self.open.truncate(before);
            } else {
                slab.mark();
            }
            any != 0
        });
        // The oldest slabs are filled first, which gives the newer ones a chance to empty.
        self.open.reverse();
    }
}
