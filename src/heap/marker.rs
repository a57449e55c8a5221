//! Incremental tri-colour marking, with an explicit stack in place of recursion.
//!
//! An object is white until its mark bit is set. It is then gray while it waits on the marker's
//! stack, and black once it has been scanned. An object is marked before it is pushed, so many
//! references to it take only one entry.
//!
//! Each step has a budget of work. A long container is scanned a slice at a time, and pushed back
//! with the index to continue from, so no single object causes a long pause. An element that moves
//! to a lower index during a cycle might be missed, and must go through the write barrier.
//!
//! The marker also adds up the payloads of live objects, for the memory limit. In stress tests a
//! second marker, the *checker*, traces the heap again to detect a missing write barrier.

use super::page::{PAGE, Page};
use super::shares::Tally;
use super::{InHeap, Ptr};
use crate::sandbox::Account;
use rustc_hash::FxHashSet;
use std::ops::Range;

/// A container is scanned this many elements at a time.
const SLICE: usize = 128;
/// In the collector's unit of work, which is a byte marked.
const ELEMENT_WORK: usize = 16;
/// What an object owns counts as work up to this much, since reading it misses the cache again.
const PAYLOAD_WORK: usize = 256;

/// Something that lives in a cell.
pub(crate) trait Traced {
    /// It refers to no other object.
    const IS_LEAF: bool = false;

    /// Reports every object that this object refers to. A container that may be long asks for a
    /// [slice](Marker::slice), and is called again for the rest.
    fn trace(&self, _: &mut Marker) {}

    /// The bytes that it owns outside its cell.
    fn payload(&self) -> usize {
        0
    }
}

/// An object that has been marked, and whose elements from `from` on have not been.
#[derive(Clone, Copy)]
struct Gray {
    object: *const (),
    scan: unsafe fn(*const (), &mut Marker),
    from: usize,
}

unsafe fn scan<T: Traced>(object: *const (), marker: &mut Marker) {
    // SAFETY: it came from a `Ptr<T>`, and nothing that is marked has been freed.
    let object = unsafe { &*object.cast::<InHeap<T>>() };
    if marker.current.from == 0 {
        marker.measure(object);
    }
    object.trace(marker);
}

pub(crate) struct Marker {
    gray: Vec<Gray>,
    current: Gray,
    /// How much more may be done in this step.
    pub(super) work: isize,
    /// The bytes that the marked objects own outside their cells.
    pub(super) payload: usize,
    /// The same bytes, by account.
    pub tally: Tally,
    /// The account of a realm that is being closed. Its objects let go of what they hold as they are
    /// traced, and no script runs until the cycle is over.
    pub closing: Option<Account>,
    /// Counts up as each cycle begins.
    pub(super) cycle: u64,
    /// The handles that marked objects hold, by index.
    pub handles: Vec<u32>,
    /// Which of the heap's source texts a marked object refers to.
    pub sources: Vec<bool>,
    /// Set only in a checker: the objects that it has visited.
    checked: Option<FxHashSet<usize>>,
}

impl Marker {
    pub(super) fn new() -> Self {
        Self {
            gray: Vec::new(),
            current: Gray {
                object: std::ptr::null(),
                scan: |_, _| (),
                from: 0,
            },
            work: 0,
            payload: 0,
            tally: Tally::default(),
            closing: None,
            cycle: 0,
            handles: Vec::new(),
            sources: Vec::new(),
            checked: None,
        }
    }

    /// A marker that marks nothing, and panics if it reaches an object that is not marked already.
    pub(super) fn checker() -> Self {
        Self {
            work: isize::MAX,
            checked: Some(FxHashSet::default()),
            ..Self::new()
        }
    }

    pub fn is_checking(&self) -> bool {
        self.checked.is_some()
    }

    pub fn cycle(&self) -> u64 {
        self.cycle
    }

    /// Marks an object, and queues it for scanning if it was not marked before.
    #[inline(always)]
    pub fn object<T: Traced>(&mut self, object: Ptr<T>) {
        prefetch(object.address());
        if !self.mark(object.address()) {
            return;
        }
        if T::IS_LEAF {
            self.measure(object);
        } else {
            self.gray.push(Gray {
                object: std::ptr::from_ref(object).cast(),
                scan: scan::<T>,
                from: 0,
            });
        }
    }

    #[inline(always)]
    fn measure<T: Traced>(&mut self, object: Ptr<T>) {
        let payload = object.payload();
        self.count(payload);
        if payload > 0 && self.tally.is_kept() {
            // SAFETY: it is a live object.
            unsafe { self.tally.divide(object.address(), payload) };
        }
        self.spend(size_of::<T>() + payload.min(PAYLOAD_WORK));
    }

    /// Prefetches the mark bits of an object that is about to be reported. In a large heap they
    /// miss the cache, and several misses at once take no longer than one.
    #[inline(always)]
    pub fn expect(&self, address: usize) {
        prefetch(address & !(PAGE - 1));
    }

    /// Marks an object that owns nothing. True if the caller must now trace it.
    #[inline(always)]
    pub fn take_over<T>(&mut self, object: Ptr<T>) -> bool {
        self.spend(size_of::<T>());
        self.mark(object.address())
    }

    #[inline(always)]
    fn mark(&mut self, address: usize) -> bool {
        // SAFETY: it is the address of an object.
        let page = unsafe { Page::holding(address) };
        match &mut self.checked {
            None => page.mark(address),
            Some(met) => check(page, address, met),
        }
    }

    /// The elements that the object being traced should report now, out of `length`. An element
    /// that moves to a lower index during a cycle must be shaded.
    #[inline]
    pub fn slice(&mut self, length: usize) -> Range<usize> {
        let start = self.current.from.min(length);
        let end = length.min(start + SLICE);
        if end < length {
            self.gray.push(Gray {
                from: end,
                ..self.current
            });
        }
        self.spend((end - start) * ELEMENT_WORK);
        start..end
    }

    /// Scans an object even though it was made during this cycle.
    pub fn revisit<T: Traced>(&mut self, object: Ptr<T>) {
        self.gray.push(Gray {
            object: std::ptr::from_ref(object).cast(),
            scan: scan::<T>,
            from: 0,
        });
    }

    /// Counts bytes that are in use outside the cells.
    #[inline(always)]
    pub fn count(&mut self, bytes: usize) {
        self.payload = self.payload.saturating_add(bytes);
    }

    #[inline(always)]
    pub fn spend(&mut self, work: usize) {
        self.work -= work as isize;
    }

    /// Whether this step may go on.
    #[inline(always)]
    pub fn has_time(&self) -> bool {
        self.work > 0
    }

    pub fn is_drained(&self) -> bool {
        self.gray.is_empty()
    }

    /// Scans marked objects until there are no more or the step is over.
    pub(super) fn drain(&mut self) {
        while self.has_time()
            && let Some(gray) = self.gray.pop()
        {
            self.current = gray;
            // SAFETY: `scan` was made for the type of `object`.
            unsafe { (gray.scan)(gray.object, self) };
        }
    }

    /// Gives back the room that a deep structure took.
    pub(super) fn shrink(&mut self) {
        self.gray.shrink_to(16 * SLICE);
        self.handles.shrink_to(16 * SLICE);
    }
}

#[cold]
#[inline(never)]
fn check(page: Page, address: usize, met: &mut FxHashSet<usize>) -> bool {
    assert!(
        page.is_marked(address),
        "an object in use was left unmarked: a write has no barrier"
    );
    met.insert(address)
}

/// Prefetches an object, which is not read until it is scanned.
#[inline(always)]
fn prefetch(address: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it has no effect.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::without_provenance(address));
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
