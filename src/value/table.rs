//! Tables, whose keys compare as `equal?` does.

use super::dictionary::Dictionary;
use super::heap::place;
use super::{Heap, Pair, Val, equal, hash};
use crate::heap::{Marker, Ptr, Traced};
use crate::sandbox::Meter;
use crate::source::Result;
use std::cell::RefCell;

/// Keeps its entries in the order that they were added, until one is deleted.
pub(crate) struct Table(RefCell<Dictionary<Entry>>);

/// A key and its value.
struct Entry(Pair);

impl Entry {
    #[inline(always)]
    fn key(&self) -> Val<'static> {
        self.0.car().stored()
    }

    #[inline(always)]
    fn value(&self) -> Val<'static> {
        self.0.cdr().stored()
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        Self(Pair::new(self.key(), self.value()))
    }
}

/// A key's hash, and its entry with the index if it has one.
type Found<'a> = (u64, Option<(usize, &'a Entry)>);

#[inline(always)]
fn lookup<'a>(entries: &'a Dictionary<Entry>, key: Val, meter: &mut Meter) -> Result<Found<'a>> {
    match key {
        Val::Int(n) => Ok(search(
            entries,
            key,
            |other| matches!(other, Val::Int(other) if other == n),
        )),
        Val::Symbol(name) => Ok(search(
            entries,
            key,
            |other| matches!(other, Val::Symbol(other) if other == name),
        )),
        _ => lookup_by_contents(entries, key, meter),
    }
}

/// Keys are compared without the meter, so one that may be slow to compare is paid for first.
#[inline(never)]
fn lookup_by_contents<'a>(
    entries: &'a Dictionary<Entry>,
    key: Val,
    meter: &mut Meter,
) -> Result<Found<'a>> {
    if let Val::Str(text) = key {
        meter.work(text.bytes().len() / 8)?;
        return Ok(search(
            entries,
            key,
            |other| matches!(other, Val::Str(other) if other == text || other.bytes() == text.bytes()),
        ));
    }
    meter.check()?;
    Ok(search(entries, key, |other| {
        other == key || equal(other, key, &mut Meter::default()).unwrap_or(false)
    }))
}

#[inline(always)]
fn search<'a>(entries: &'a Dictionary<Entry>, key: Val, is_key: impl Fn(Val) -> bool) -> Found<'a> {
    let hash = hash(key);
    (hash, entries.find(hash, |entry| is_key(entry.key())))
}

impl Table {
    pub fn len(&self) -> usize {
        self.0.borrow().len()
    }

    #[inline(always)]
    pub fn find(&self, key: Val, meter: &mut Meter) -> Result<Option<Val<'_>>> {
        let entries = self.0.borrow();
        Ok(lookup(&entries, key, meter)?
            .1
            .map(|(_, entry)| entry.value()))
    }

    #[inline(never)]
    pub fn set(&self, key: Val, value: Val, heap: &mut Heap) -> Result<()> {
        let mut entries = self.0.borrow_mut();
        match lookup(&entries, key, &mut heap.meter)? {
            (_, Some((_, entry))) => entry.0.set_cdr(value, heap),
            (hash, None) => {
                if let growth @ 1.. = entries.growth() {
                    heap.meter.allocate(growth)?;
                }
                entries.push(hash, Entry(Pair::new(key, value)));
            }
        }
        Ok(())
    }

    /// True if the key was there.
    pub fn remove(&self, key: Val, heap: &mut Heap) -> Result<bool> {
        let mut entries = self.0.borrow_mut();
        let Some((index, removed)) = lookup(&entries, key, &mut heap.meter)?.1 else {
            return Ok(false);
        };
        if let Some(marker) = heap.marking() {
            // The last entry takes its place, which the marker may have passed.
            let moved = entries.get(entries.len() - 1).unwrap_or(removed);
            marker.values(&[removed.key(), removed.value(), moved.key(), moved.value()]);
        }
        entries.swap_remove(index);
        Ok(true)
    }

    pub fn clear(&self, heap: &mut Heap) {
        let entries = self.0.take();
        if heap.marking().is_some() {
            // They may be too many to shade at once, so the marker gets them as a table.
            let old = place(
                Self(RefCell::new(entries)),
                &mut heap.collector,
                &mut heap.meter,
            );
            heap.collector.marker.revisit(old);
        }
    }

    /// The key and value at a place in the order.
    #[inline]
    pub fn entry(&self, index: usize) -> Option<(Val<'_>, Val<'_>)> {
        let entries = self.0.borrow();
        entries.get(index).map(|entry| (entry.key(), entry.value()))
    }

    pub fn entries(&self) -> impl Iterator<Item = (Val<'_>, Val<'_>)> {
        (0..).map_while(|index| self.entry(index))
    }
}

impl Traced for Table {
    fn trace(&self, marker: &mut Marker) {
        let entries = self.0.borrow();
        for entry in marker
            .slice(entries.len())
            .filter_map(|index| entries.get(index))
        {
            marker.value(entry.key());
            marker.value(entry.value());
        }
    }

    fn payload(&self) -> usize {
        self.0.borrow().bytes()
    }
}

impl<'h> Heap<'h> {
    pub fn table(&mut self) -> Ptr<'h, Table> {
        self.alloc(Table(RefCell::default()))
    }

    pub fn copy_table(&mut self, table: &Table) -> Ptr<'h, Table> {
        self.alloc_data(Table(table.0.clone()))
    }
}
