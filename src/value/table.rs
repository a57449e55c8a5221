//! Tables, whose keys compare as `equal?` does.

use super::dictionary::Dictionary;
use super::{Pair, Val, equal, hash};
use crate::heap::{Marker, Traced};
use crate::sandbox::Meter;
use crate::source::Result;
use std::cell::RefCell;

/// Keeps its entries in the order that they were added, until one is deleted.
#[derive(Clone, Default)]
pub(crate) struct Table(RefCell<Dictionary<Pair>>);

/// A key's hash, and its entry with the index if it has one.
type Found<'a> = (u64, Option<(usize, &'a Pair)>);

#[inline(always)]
fn lookup<'a>(entries: &'a Dictionary<Pair>, key: Val, meter: &mut Meter) -> Result<Found<'a>> {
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
    entries: &'a Dictionary<Pair>,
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
fn search(entries: &Dictionary<Pair>, key: Val, is_key: impl Fn(Val) -> bool) -> Found<'_> {
    let hash = hash(key);
    (hash, entries.find(hash, |entry| is_key(entry.car())))
}

impl Table {
    pub fn len(&self) -> usize {
        self.0.borrow().len()
    }

    #[inline(always)]
    pub fn find(&self, key: Val, meter: &mut Meter) -> Result<Option<Val>> {
        let entries = self.0.borrow();
        Ok(lookup(&entries, key, meter)?
            .1
            .map(|(_, entry)| entry.cdr()))
    }

    #[inline(never)]
    pub fn set(&self, key: Val, value: Val, meter: &mut Meter) -> Result<()> {
        let mut entries = self.0.borrow_mut();
        match lookup(&entries, key, meter)? {
            (_, Some((_, entry))) => entry.set_cdr(value),
            (hash, None) => {
                if let growth @ 1.. = entries.growth() {
                    meter.allocate(growth)?;
                }
                entries.push(hash, Pair::new(key, value));
            }
        }
        Ok(())
    }

    /// True if the key was there.
    pub fn remove(&self, key: Val, meter: &mut Meter) -> Result<bool> {
        let mut entries = self.0.borrow_mut();
        let index = lookup(&entries, key, meter)?.1.map(|(index, _)| index);
        Ok(index.map(|index| entries.swap_remove(index)).is_some())
    }

    pub fn clear(&self) {
        self.0.take();
    }

    /// The key and value at a place in the order.
    #[inline]
    pub fn entry(&self, index: usize) -> Option<(Val, Val)> {
        let entries = self.0.borrow();
        entries.get(index).map(|entry| (entry.car(), entry.cdr()))
    }

    pub fn entries(&self) -> impl Iterator<Item = (Val, Val)> {
        (0..).map_while(|index| self.entry(index))
    }
}

impl Traced for Table {
    fn trace(&self, marker: &mut Marker) {
        for entry in self.0.borrow().iter() {
            marker.value(entry.car());
            marker.value(entry.cdr());
        }
    }

    fn payload(&self) -> usize {
        self.0.borrow().bytes()
    }
}
