//! Places in the heap that hold a value, alone or in a row.

use super::{Heap, Val, size_classes};
use crate::heap::{Collector, InHeap, Marker, Ptr, Traced, note_owning};
use crate::sandbox::Meter;
use crate::source::Result;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr::NonNull;

/// One value that can be changed. As an object of its own it is a captured variable.
#[repr(transparent)]
pub(crate) struct Slot(Cell<Val<'static>>);

impl Slot {
    pub(super) fn new(value: Val) -> Self {
        Self(Cell::new(value.stored()))
    }

    /// Like `set`, for a slot that holds no object.
    pub(super) fn initialise(&self, value: Val) {
        debug_assert!(self.get().is_immediate());
        self.0.set(value.stored());
    }

    /// Like `set` with no barrier, for a value that is no object. See `Marker::closing`.
    pub(super) fn abandon(&self, value: Val) {
        assert!(value.is_immediate());
        self.0.set(value.stored());
    }

    #[inline(always)]
    pub fn get(&self) -> Val<'_> {
        self.0.get()
    }

    #[inline(always)]
    pub fn set(&self, value: Val, heap: &mut Heap) {
        heap.shade(|| self.0.get());
        self.0.set(value.stored());
    }
}

impl Traced for Slot {
    fn trace(&self, marker: &mut Marker) {
        marker.value(self.get());
    }
}

/// A row of values, at the start of a vector, an environment or a closure. A short row lies in the
/// same cell, after the rest of its object. A longer one has spilled into the buffer of a `Vec`.
///
/// No reference into the row is handed out, so it can move whenever it grows.
#[repr(C)]
pub(crate) struct Slots {
    pub(super) first: Cell<NonNull<Val<'static>>>,
    pub(super) length: Cell<u32>,
    pub(super) capacity: Cell<u32>,
}

pub(crate) type Vector = Slots;

/// A row that has not spilled starts at most this far into its cell. A buffer is further off: it lies
/// outside the block, which does not end this near to the start of any cell.
const LARGEST_HEAD: usize = 32;
/// What an account pays for a value in a shared row, whose buffer may be half empty.
const SHARE: usize = 2 * size_of::<Val>();

/// An object that starts with its `Slots`, and owns nothing else.
///
/// # Safety
/// It must be `repr(C)`, with those as its first field.
pub(super) unsafe trait WithSlots: Traced {}

// SAFETY: it is its own first field.
unsafe impl WithSlots for Slots {}

impl Slots {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.length.get() as usize
    }

    #[inline(always)]
    fn slot(&self, index: usize) -> Option<&Slot> {
        // SAFETY: the row holds `length` values, and a `Slot` is laid out as one. Each caller is done
        // with the reference before the row can grow.
        (index < self.len()).then(|| unsafe { self.first.get().add(index).cast().as_ref() })
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<Val<'_>> {
        self.slot(index).map(Slot::get)
    }

    /// # Safety
    /// The index must be below the length.
    #[inline(always)]
    pub(super) unsafe fn get_unchecked(&self, index: usize) -> Val<'_> {
        debug_assert!(index < self.len());
        // SAFETY: the caller promises it.
        unsafe { self.first.get().add(index).read() }
    }

    /// `None` if there is no such index.
    #[inline(always)]
    pub fn set(&self, index: usize, value: Val, heap: &mut Heap) -> Option<()> {
        self.slot(index).map(|slot| slot.set(value, heap))
    }

    /// The values in a range, as far as there are any.
    #[inline]
    pub fn range(
        &self,
        range: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Val<'_>> + ExactSizeIterator + Clone {
        (range.start..range.end.min(self.len())).map(|index| self.get(index).unwrap_or(Val::NIL))
    }

    #[inline]
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Val<'_>> + ExactSizeIterator + Clone {
        self.range(0..self.len())
    }

    /// Changes the values from an index on, as far as there are any.
    pub fn write<'v>(&self, at: usize, values: impl Iterator<Item = Val<'v>>, heap: &mut Heap) {
        for (index, value) in (at..self.len()).zip(values) {
            self.set(index, value, heap);
        }
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.length.get() == self.capacity.get()
    }

    /// Adds a value within the memory limit.
    pub fn push(&self, value: Val, heap: &mut Heap) -> Result<()> {
        if self.is_full() {
            heap.for_buffer(self, |meter| {
                meter.bound(self.len() * size_of::<Val>())?;
                meter.reserve(self.len().max(4) * size_of::<Val>())
            })?;
        }
        self.push_anyway(value, heap);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn push_anyway(&self, value: Val, heap: &mut Heap) {
        if self.is_full() {
            self.grow((2 * self.len()).max(4), heap);
        }
        // SAFETY: there is room.
        unsafe { self.first.get().add(self.len()).write(value.stored()) };
        heap.note_added(self, self.len(), SHARE);
        self.length.update(|length| length + 1);
    }

    pub fn pop(&self, heap: &mut Heap) -> Option<Val<'_>> {
        let last = self.get(self.len().checked_sub(1)?)?;
        heap.shade(|| last);
        self.length.update(|length| length - 1);
        heap.note_removed(self, (self.len(), self.len()), SHARE);
        Some(last)
    }

    /// Makes every value nil, with no barrier. See `Marker::closing`.
    pub(super) fn abandon(&self) {
        for slot in (0..self.len()).filter_map(|index| self.slot(index)) {
            slot.abandon(Val::NIL);
        }
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn is_spilled(&self) -> bool {
        self.first.get().addr().get().wrapping_sub(self.address()) > LARGEST_HEAD
    }

    /// Takes the buffer of a row that has spilled, and leaves the row with no room.
    fn take_buffer(&self) -> Option<Vec<Val<'static>>> {
        if !self.is_spilled() {
            return None;
        }
        let first = self.first.replace(NonNull::from(self).cast());
        let (length, capacity) = (self.length.take(), self.capacity.take());
        // SAFETY: `adopt` took them from a `Vec`.
        Some(unsafe { Vec::from_raw_parts(first.as_ptr(), length as usize, capacity as usize) })
    }

    /// Makes a buffer the row, which must not have one.
    fn adopt(&self, values: Vec<Val>) {
        let capacity = u32::try_from(values.capacity()).expect("a row has fewer than 2^32 values");
        let mut values = ManuallyDrop::new(values);
        self.first.set(
            NonNull::new(values.as_mut_ptr())
                .expect("a buffer is not at zero")
                .cast(),
        );
        self.length.set(values.len() as u32);
        self.capacity.set(capacity);
        // SAFETY: a row is only ever at the start of an object.
        unsafe { note_owning(self.address()) };
    }

    #[cold]
    fn grow(&self, capacity: usize, heap: &mut Heap) {
        let before = self.payload();
        let mut values = self
            .take_buffer()
            .unwrap_or_else(|| self.iter().map(Val::stored).collect());
        values.reserve_exact(capacity - values.len());
        self.adopt(values);
        heap.for_buffer(self, |meter| meter.charge(self.payload() - before));
    }

    /// # Safety
    /// The cell must hold a dead object that starts with a row.
    pub(super) unsafe fn drop_cell(cell: *mut u8) {
        // SAFETY: the caller promises it.
        drop(unsafe { &*cell.cast::<Self>() }.take_buffer());
    }
}

impl Traced for Slots {
    #[inline(always)]
    fn trace(&self, marker: &mut Marker) {
        let slice = marker.slice(self.len());
        // SAFETY: the slice is within the row, and marking changes no row.
        marker.values(unsafe {
            std::slice::from_raw_parts(self.first.get().add(slice.start).as_ptr(), slice.len())
        });
    }

    #[inline]
    fn payload(&self) -> usize {
        if self.is_spilled() {
            self.capacity.get() as usize * size_of::<Val>()
        } else {
            0
        }
    }
}

/// An object whose row is empty, and has no room.
///
/// # Safety
/// The cell must be free, and of a class for objects with slots that has room for a `T`.
unsafe fn write_empty<'h, T: WithSlots>(
    cell: NonNull<u8>,
    object: impl FnOnce(Slots) -> T,
) -> Ptr<'h, T> {
    // SAFETY: the caller promises it.
    unsafe {
        cell.cast().write(object(Slots {
            first: Cell::new(cell.cast()),
            length: Cell::new(0),
            capacity: Cell::new(0),
        }));
        cell.cast::<InHeap<T>>().as_ref()
    }
}

/// For how many values a `T` gets room in its cell, if `length` fit there and it would like `room`.
#[inline(always)]
pub(super) fn room_in_cell<T>(length: usize, room: usize) -> Option<usize> {
    let most = (size_classes::LARGEST - size_of::<T>()) / size_of::<Val>();
    (length <= most).then(|| room.clamp(length, most))
}

/// For a heap that is still being made.
pub(super) fn empty_object<'h, T: WithSlots>(
    collector: &mut Collector,
    meter: &mut Meter,
    object: impl FnOnce(Slots) -> T,
) -> Ptr<'h, T> {
    // SAFETY: the class is chosen for it.
    unsafe {
        write_empty(
            collector.take(size_classes::with_slots(size_of::<T>()).0, meter),
            object,
        )
    }
}

impl<'h> Heap<'h> {
    /// An object whose row has the `length` values that `value` gives, and room for `room`.
    #[inline(always)]
    pub(super) fn with_slots<'v, T: WithSlots + 'h>(
        &mut self,
        length: usize,
        room: usize,
        value: impl Fn(usize) -> Val<'v>,
        object: impl FnOnce(Slots) -> T,
    ) -> Ptr<'h, T> {
        const { assert!(size_of::<T>() <= LARGEST_HEAD) };
        let Some(room) = room_in_cell::<T>(length, room) else {
            return self.with_buffer((0..length).map(value).collect(), object);
        };
        let (class, size) = size_classes::with_slots(size_of::<T>() + room * size_of::<Val>());
        let cell = self.collector.take(class, &mut self.meter);
        // SAFETY: the cell has room for the object and, after it, for `capacity` values.
        unsafe {
            let first = cell.add(size_of::<T>()).cast::<Val<'static>>();
            let capacity = (size - size_of::<T>()) / size_of::<Val>();
            cell.cast().write(object(Slots {
                first: Cell::new(first),
                length: Cell::new(length as u32),
                capacity: Cell::new(capacity as u32),
            }));
            for index in 0..length {
                first.add(index).write(value(index).stored());
            }
            cell.cast::<InHeap<T>>().as_ref()
        }
    }

    #[inline(never)]
    fn with_buffer<T: WithSlots + 'h>(
        &mut self,
        values: Vec<Val>,
        object: impl FnOnce(Slots) -> T,
    ) -> Ptr<'h, T> {
        let payload = values.capacity() * size_of::<Val>();
        let cell = self.cell_for(size_classes::with_slots(size_of::<T>()).0, payload);
        // SAFETY: the cell has room for the object, which starts with its row.
        unsafe {
            let object = write_empty(cell, object);
            cell.cast::<Slots>().as_ref().adopt(values);
            object
        }
    }

    /// A vector of copies of the values.
    #[inline]
    pub fn vector_of(&mut self, values: &[Val]) -> Ptr<'h, Vector> {
        self.with_slots(values.len(), 0, |index| values[index], |slots| slots)
    }

    pub fn nil_vector(&mut self, length: usize) -> Ptr<'h, Vector> {
        self.with_slots(length, 0, |_| Val::NIL, |slots| slots)
    }

    /// Like `vector_of`, without copying a long one.
    pub fn vector(&mut self, values: Vec<Val>) -> Val<'h> {
        if size_of_val(&values[..]) < size_classes::LARGEST {
            Val::Vector(self.vector_of(&values))
        } else {
            Val::Vector(self.with_buffer(values, |slots| slots))
        }
    }

    /// A variable that closures share.
    #[inline]
    pub fn cell(&mut self, value: Val) -> Ptr<'h, Slot> {
        self.alloc(Slot::new(value))
    }
}
