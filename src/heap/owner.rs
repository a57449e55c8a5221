//! Ownership through the `gc` crate: each block, large object and host object is owned by one of
//! the crate's boxes. This is the only file that names the crate.
//!
//! The crate does not trace Whisper's objects. A box holds no `Gc`, and stays rooted for as long as
//! an engine keeps its `Deed`. So a collection by the crate is harmless, whoever starts it. After
//! the deed is dropped the box is unrooted, and the crate frees it with all that it holds.
//!
//! The crate's collection walks every box on the thread and cannot be paused, so we ask for it only
//! when it is quick compared with what it frees. Otherwise the box is emptied here and reused. The
//! same happens when the crate cannot be called: inside one of its collections, or as the thread
//! ends.
//!
//! A box points to its memory and does not contain it, for two reasons. The crate paces all its
//! users by the sizes of its boxes, and it leaks the boxes that are still rooted when its
//! thread-local state is destroyed.

use crate::source::guard_host;
use gc::{Finalize, Gc, Trace};
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Released memory is freed in batches of at least this many bytes.
const BATCH: usize = 256 << 10;
/// The crate's collection counts as quick if all the thread's boxes total at most this many bytes.
const QUICK: usize = 1 << 10;
/// The collection may walk one more byte for every this many bytes that it will free, up to
/// `LONGEST`.
const FREED_PER_BYTE: usize = 16;
const LONGEST: usize = 128 << 10;
/// A box with the crate's header: a count of roots, and a wide link.
const BOX_BYTES: usize = 3 * size_of::<usize>() + size_of::<Holding>();

#[derive(Default)]
struct Holding(Cell<Option<Rc<dyn Any>>>);

impl Finalize for Holding {}

// SAFETY: any `Gc` inside it stays rooted, and none is left there by the time it is unrooted.
unsafe impl Trace for Holding {
    gc::unsafe_empty_trace!();
}

/// This thread's boxes. They are not an engine's, so that none is left rooted when the thread ends.
#[derive(Default)]
struct Boxes {
    /// By `Deed::index`.
    in_use: Vec<Option<Gc<Holding>>>,
    vacant: Vec<usize>,
    released: Vec<Gc<Holding>>,
    released_bytes: usize,
    empty: Vec<Gc<Holding>>,
}

impl Drop for Boxes {
    /// An engine that outlives this frees its own memory.
    fn drop(&mut self) {
        for holding in self.in_use.iter().flatten().chain(&self.released) {
            holding.0.take();
        }
    }
}

thread_local! {
    /// Made after the crate's own state, and so destroyed before it.
    static BOXES: RefCell<Boxes> = {
        with_crate(gc::stats);
        RefCell::default()
    };
    static IN_CRATE: Cell<bool> = const { Cell::new(false) };
}

/// Calls the crate, if that can be done. It says that it is busy or destroyed only by panicking, and
/// its collections run other users' finalisers.
fn with_crate<R>(call: impl FnOnce() -> R) -> Option<R> {
    if !gc::finalizer_safe() || IN_CRATE.replace(true) {
        return None;
    }
    let outcome = guard_host(|| Ok(call()));
    IN_CRATE.set(false);
    outcome.ok()
}

/// Runs `job` on this thread's boxes, or returns `None` if they have been destroyed. `job` must
/// drop nothing that a box holds.
fn with_boxes<R>(job: impl FnOnce(&mut Boxes) -> R) -> Option<R> {
    BOXES.try_with(|boxes| job(&mut boxes.borrow_mut())).ok()
}

/// Makes a box without letting the crate start a collection or raise its threshold.
fn new_box() -> Option<Gc<Holding>> {
    with_crate(|| {
        let mut threshold = usize::MAX;
        gc::configure(|config| std::mem::swap(&mut config.threshold, &mut threshold));
        let holding = Gc::new(Holding::default());
        gc::configure(|config| config.threshold = threshold);
        holding
    })
}

/// Keeps one box rooted. Its holder has a share of the contents too, which it drops first.
pub(crate) struct Deed {
    /// `None` if the crate could not be called.
    index: Option<usize>,
    bytes: usize,
}

impl Deed {
    /// `bytes` is about how much dropping the contents will free.
    pub fn new(contents: Rc<dyn Any>, bytes: usize) -> Self {
        let index = with_boxes(|boxes| {
            let holding = boxes.empty.pop().or_else(new_box)?;
            holding.0.set(Some(Rc::clone(&contents)));
            let index = boxes.vacant.pop().unwrap_or(boxes.in_use.len());
            if index == boxes.in_use.len() {
                boxes.in_use.push(None);
            }
            boxes.in_use[index] = Some(holding);
            Some(index)
        });
        Self {
            index: index.flatten(),
            bytes,
        }
    }

    /// Takes the box's share out. The crate must never be the one to run a host's destructor.
    pub fn withdraw(&self) -> Option<Rc<dyn Any>> {
        with_boxes(|boxes| boxes.in_use[self.index?].as_ref()?.0.take())?
    }

    /// Whether the box has a share.
    pub fn is_held(&self) -> bool {
        self.index.is_some() && with_boxes(|_| ()).is_some()
    }
}

impl Drop for Deed {
    fn drop(&mut self) {
        let Some(index) = self.index else { return };
        with_boxes(|boxes| {
            boxes.released.extend(boxes.in_use[index].take());
            boxes.released_bytes += self.bytes;
            boxes.vacant.push(index);
        });
    }
}

/// Frees what has been let go of, if there is enough of it.
pub(super) fn free_some() {
    if with_boxes(|boxes| boxes.released_bytes >= BATCH) == Some(true) {
        free_released();
    }
}

/// Frees all that has been let go of. The empty boxes go too, once they are most of what the crate
/// has, so that a thread's collections take no longer in all than making their boxes did.
pub(super) fn free_all() {
    free_released();
    let Some(empty @ 1..) = with_boxes(|boxes| boxes.empty.len()) else {
        return;
    };
    if with_crate(gc::stats).is_some_and(|stats| 2 * empty * BOX_BYTES >= stats.bytes_allocated) {
        with_boxes(|boxes| {
            boxes.empty = Vec::new();
            while boxes.in_use.pop_if(|slot| slot.is_none()).is_some() {}
            boxes.vacant.retain(|&index| index < boxes.in_use.len());
            boxes.in_use.shrink_to_fit();
            boxes.vacant.shrink_to_fit();
        });
        with_crate(gc::force_collect);
    }
}

fn free_released() {
    let taken = with_boxes(|boxes| {
        (
            std::mem::take(&mut boxes.released),
            std::mem::take(&mut boxes.released_bytes),
        )
    });
    let Some((released, bytes)) = taken.filter(|(released, _)| !released.is_empty()) else {
        return;
    };
    let allowed = (QUICK + bytes / FREED_PER_BYTE).min(LONGEST);
    if with_crate(gc::stats).is_some_and(|stats| stats.bytes_allocated <= allowed) {
        drop(released);
        with_crate(gc::force_collect);
        return;
    }
    for holding in &released {
        holding.0.take();
    }
    with_boxes(|boxes| boxes.empty.extend(released));
}
