//! Handles: reference-counted roots for the values that Rust code keeps while the collector runs.
//!
//! A handle refers to a slot in a table, and the slot counts its handles. At the start of a cycle,
//! each host object reports the handles that it holds. A slot with any unreported handle is a root.
//! A slot whose handles were all reported lives only as long as one of the reporting objects does.
//! That is how a reference cycle through host data is collected. CPython finds its roots by the
//! same comparison of counts.
//!
//! Reports come from the host, so memory safety must not depend on them. Each slot records the last
//! cycle that reached it, and reads as empty once a cycle has finished marking without reaching it.
//! A wrong report can therefore empty a handle, but cannot leave it dangling. Reading or dropping a
//! handle counts as reaching its slot, which is the barrier for handles.

use super::Marker;
use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;

/// In the collector's unit of work, which is a byte marked.
const SLOT_WORK: usize = 16;

struct Slot<V> {
    value: V,
    /// Zero for a vacant slot.
    handles: usize,
    /// How many of those handles host objects have reported in this cycle.
    reported: usize,
    reached: u64,
}

struct Table<V> {
    slots: Vec<Slot<V>>,
    vacant: Vec<u32>,
    /// The last cycle to begin, and the last to finish marking.
    begun: u64,
    marked: u64,
    /// The values of slots that have been reached, for the marker.
    pending: Vec<V>,
    /// The slots below this index have yet to be tested for being roots.
    unscanned: usize,
    /// A host object is reporting its handles. Reading a handle meanwhile must not keep its value
    /// alive.
    quiet: bool,
    /// The values queued by `Handle::note`, which are host objects whose data has changed. They are
    /// roots.
    noted: Vec<V>,
}

impl<V: Copy> Table<V> {
    /// The value, unless it has been collected. This cycle will keep it.
    #[inline]
    fn reach(&mut self, index: u32) -> Option<V> {
        let slot = self.slots.get_mut(index as usize)?;
        if slot.reached < self.marked {
            return None;
        }
        if slot.reached != self.begun && !self.quiet {
            slot.reached = self.begun;
            self.pending.push(slot.value);
        }
        Some(slot.value)
    }
}

pub(crate) struct Handles<V>(Rc<RefCell<Table<V>>>);

pub(crate) struct Handle<V: Copy> {
    /// Dropped by hand, so that all the work of dropping is out of line.
    table: ManuallyDrop<Rc<RefCell<Table<V>>>>,
    index: u32,
}

impl<V: Copy> Handle<V> {
    /// `None` if it has been collected, or its heap is gone.
    #[inline]
    pub fn get(&self) -> Option<V> {
        self.table.borrow_mut().reach(self.index)
    }

    /// Queues the value for `take_noted`.
    pub fn note(&self)
    where
        V: PartialEq,
    {
        let table = &mut *self.table.borrow_mut();
        if let Some(value) = table
            .reach(self.index)
            .filter(|value| !table.quiet && table.noted.last() != Some(value))
        {
            table.noted.push(value);
        }
    }
}

impl<V: Copy> Clone for Handle<V> {
    #[inline]
    fn clone(&self) -> Self {
        if let Some(slot) = self.table.borrow_mut().slots.get_mut(self.index as usize) {
            slot.handles += 1;
        }
        Self {
            table: ManuallyDrop::new(Rc::clone(&self.table)),
            index: self.index,
        }
    }
}

impl<V: Copy> Drop for Handle<V> {
    // Out of line, so that dropping a `Value` that has no handle is a test and no call.
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: it is not used again.
        let shared = unsafe { ManuallyDrop::take(&mut self.table) };
        let table = &mut *shared.borrow_mut();
        table.reach(self.index);
        if let Some(slot) = table.slots.get_mut(self.index as usize) {
            slot.handles -= 1;
            if slot.handles == 0 {
                table.vacant.push(self.index);
            }
        }
    }
}

impl<V: Copy> Handles<V> {
    pub fn new() -> Self {
        Self(Rc::new(RefCell::new(Table {
            slots: Vec::new(),
            vacant: Vec::new(),
            begun: 0,
            marked: 0,
            pending: Vec::new(),
            unscanned: 0,
            quiet: false,
            noted: Vec::new(),
        })))
    }

    /// A new handle, and the bytes that the table grew by.
    #[inline]
    pub fn add(&self, value: V) -> (Handle<V>, usize) {
        let table = &mut *self.0.borrow_mut();
        let slot = Slot {
            value,
            handles: 1,
            reported: 0,
            reached: table.begun,
        };
        let (index, grown) = match table.vacant.pop() {
            Some(index) => {
                table.slots[index as usize] = slot;
                (index, 0)
            }
            None => {
                let index =
                    u32::try_from(table.slots.len()).expect("fewer than 2^32 values are held");
                table.slots.push(slot);
                (index, size_of::<Slot<V>>())
            }
        };
        (
            Handle {
                table: ManuallyDrop::new(Rc::clone(&self.0)),
                index,
            },
            grown,
        )
    }

    /// The index of a handle's slot, if the handle belongs to this table.
    #[inline]
    pub fn index_of(&self, handle: &Handle<V>) -> Option<u32> {
        Rc::ptr_eq(&self.0, &handle.table).then_some(handle.index)
    }

    /// What a slot held when this cycle began, even if the cycle has since collected it.
    pub fn remembered(&self, index: u32) -> Option<V> {
        let table = self.0.borrow();
        let slot = table.slots.get(index as usize)?;
        (slot.reached + 1 >= table.begun).then_some(slot.value)
    }

    /// Runs host code that cannot reach the heap, and must not panic, with the barrier off.
    pub fn quietly<R>(&self, job: impl FnOnce() -> R) -> R {
        self.0.borrow_mut().quiet = true;
        let result = job();
        self.0.borrow_mut().quiet = false;
        result
    }

    #[inline]
    pub fn has_noted(&self) -> bool {
        !self.0.borrow().noted.is_empty()
    }

    pub fn take_noted(&self, into: &mut impl Extend<V>) {
        into.extend(self.0.borrow_mut().noted.drain(..));
    }

    /// The bytes of the slots that are in use.
    pub fn bytes(&self) -> usize {
        let table = self.0.borrow();
        (table.slots.len() - table.vacant.len()) * size_of::<Slot<V>>()
    }

    pub fn begin_cycle(&self, marker: &Marker) {
        let table = &mut *self.0.borrow_mut();
        if table.vacant.len() == table.slots.len() {
            (table.slots, table.vacant) = (Vec::new(), Vec::new());
        }
        (table.begun, table.unscanned) = (marker.cycle(), table.slots.len());
        table.pending.extend_from_slice(&table.noted);
    }

    /// Counts the handles that one host object holds. All must report before `mark` is called.
    pub fn report(&self, indices: &[u32]) {
        let table = &mut *self.0.borrow_mut();
        for &index in indices {
            // A slot that is newer than the cycle is kept anyway, and its count would never be reset.
            if let Some(slot) = table.slots[..table.unscanned].get_mut(index as usize) {
                slot.reported += 1;
            }
        }
    }

    /// Marks the values of root slots, and of slots that have been reached. Returns true if there
    /// was nothing left to do.
    pub fn mark(&self, marker: &mut Marker, mark_value: impl Fn(&mut Marker, V)) -> bool {
        let table = &mut *self.0.borrow_mut();
        let was_idle =
            table.unscanned == 0 && table.pending.is_empty() && marker.handles.is_empty();
        while marker.has_time() {
            marker.spend(SLOT_WORK);
            if let Some(value) = table.pending.pop() {
                mark_value(marker, value);
            } else if let Some(index) = marker.handles.pop() {
                table.reach(index);
            } else if table.unscanned > 0 {
                table.unscanned -= 1;
                let slot = &mut table.slots[table.unscanned];
                let is_root =
                    slot.handles != std::mem::take(&mut slot.reported) && slot.handles > 0;
                if is_root {
                    table.reach(table.unscanned as u32);
                }
            } else {
                break;
            }
        }
        was_idle
    }

    /// Empties the slots that this cycle has not reached.
    pub fn end_marking(&self) {
        let table = &mut *self.0.borrow_mut();
        table.marked = table.begun;
        table.pending.shrink_to(1 << 10);
    }

    /// The values that handles can give now.
    pub fn values(&self) -> Vec<V> {
        let table = self.0.borrow();
        let held = table
            .slots
            .iter()
            .filter(|slot| slot.handles > 0 && slot.reached >= table.marked);
        held.map(|slot| slot.value).collect()
    }

    /// Empties every slot, for good.
    pub fn revoke(&self) {
        self.0.borrow_mut().marked = u64::MAX;
    }
}

impl<V> Drop for Handles<V> {
    /// Frees the slots, so that a handle which outlives its heap retains almost no memory.
    fn drop(&mut self) {
        let table = &mut *self.0.borrow_mut();
        (table.slots, table.vacant, table.pending) = (Vec::new(), Vec::new(), Vec::new());
    }
}
