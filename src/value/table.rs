//! Tables, whose keys compare as `equal?` does.
//!
//! A hash reads only the start of a large key, so that such a key is usually as quick to find as any other.
//! If that hash is taken already, the key is stored under its *long hash*, which reads much more.

use super::dictionary::Dictionary;
use super::equal::{long_hash, partial_hash};
use super::heap::place;
use super::run::Run;
use super::{Heap, Pair, Val, equal, hash};
use crate::heap::{Marker, Ptr, Traced};
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use std::cell::RefCell;

/// What an account pays for an entry in a shared table, whose buffer may be half empty.
const SHARE: usize = 2 * Dictionary::<Entry>::BYTES_EACH;

/// Keeps its entries in the order that they were added, until one is deleted.
pub(crate) struct Table(RefCell<Entries>);

#[derive(Clone, Default)]
struct Entries {
    run: Run,
    others: Dictionary<Entry>,
    /// A frozen table has no run, so the fast path for writing needs no test.
    is_frozen: bool,
    has_long_hashes: bool,
}

impl Entries {
    /// Adds an entry whose key is known to be new, without comparing any keys.
    fn push_new(&mut self, key: Val, value: Val, meter: &mut Meter) -> Result<()> {
        if matches!(key, Val::Pair(_) | Val::Vector(_) | Val::Bytes(_)) {
            meter.spend(1)?;
        }
        let (mut hash, is_partial) = partial_hash(key);
        if is_partial && self.others.find(hash, |_| true).is_some() {
            (hash, self.has_long_hashes) = (long_hash(key, meter)?, true);
        }
        self.others.push(hash, Entry(Pair::new(key, value)));
        Ok(())
    }

    #[inline(always)]
    fn refuse_if_frozen(&self) -> Result<()> {
        match self.is_frozen {
            true => Err(Error::of(ErrorKind::Type, "this table is frozen")),
            false => Ok(()),
        }
    }

    fn len(&self) -> usize {
        self.run.len() + self.others.len()
    }

    /// The place in the run that a key has, or would have if the run were long enough.
    #[inline(always)]
    fn place(&self, key: Val) -> Option<usize> {
        match key {
            Val::Int(n) => usize::try_from(n.wrapping_sub(self.run.first_key) as u64).ok(),
            _ => None,
        }
    }

    #[inline]
    fn get(&self, index: usize) -> Option<(Val<'static>, Val<'static>)> {
        match self.run.get(index) {
            Some(&value) => Some((
                Val::Int(self.run.first_key.wrapping_add(index as i64)),
                value,
            )),
            None => self
                .others
                .get(index - self.run.len())
                .map(|entry| (entry.key(), entry.value())),
        }
    }

    /// Adds an entry to the run, if it belongs there.
    #[inline]
    fn extend_run(&mut self, table: &Table, key: Val, value: Val, heap: &mut Heap) -> Result<bool> {
        match key {
            _ if self.others.len() > 0 => return Ok(false),
            Val::Int(n) if self.run.is_empty() => self.run.first_key = n,
            _ if self.place(key) == Some(self.run.len()) => {}
            _ => return Ok(false),
        }
        if self.run.len() == self.run.capacity() {
            let more = self.run.len().max(4);
            heap.for_buffer(table, |meter| meter.allocate(more * size_of::<Val>()))?;
            self.run.change(|values| values.reserve_exact(more));
        }
        heap.note_added(table, self.len(), SHARE);
        self.run.change(|values| values.push(value.stored()));
        Ok(true)
    }

    /// Hashes the run like the other entries. Each keeps its place in the order.
    fn give_up_run(&mut self, meter: &mut Meter) -> Result<()> {
        meter.allocate(self.len() * SHARE)?;
        meter.work(self.len())?;
        let mut hashed = Self::default();
        for (key, value) in (0..).map_while(|index| self.get(index)) {
            hashed.push_new(key, value, meter)?;
        }
        *self = hashed;
        Ok(())
    }
}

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

/// Where a key is, or would go.
struct Found<'a> {
    hash: u64,
    is_long_hash: bool,
    entry: Option<(usize, &'a Entry)>,
}

#[inline(always)]
fn lookup<'a>(entries: &'a Entries, key: Val, meter: &mut Meter) -> Result<Found<'a>> {
    match key {
        Val::Int(n) => Ok(search(
            entries,
            hash(key),
            |other| matches!(other, Val::Int(other) if other == n),
        )),
        Val::Symbol(name) => Ok(search(
            entries,
            hash(key),
            |other| matches!(other, Val::Symbol(other) if other == name),
        )),
        _ => lookup_by_contents(entries, key, meter),
    }
}

/// A string is paid for once, before the search. Any other key pays as it is compared.
#[inline(never)]
fn lookup_by_contents<'a>(entries: &'a Entries, key: Val, meter: &mut Meter) -> Result<Found<'a>> {
    if let Val::Str(text) = key {
        meter.work(text.bytes().len() / 8)?;
        return Ok(search(
            entries,
            hash(key),
            |other| matches!(other, Val::Str(other) if other == text || other.bytes() == text.bytes()),
        ));
    }
    meter.check()?;
    let (hash, is_partial) = partial_hash(key);
    let found = search_equal(entries, hash, key, meter)?;
    if found.entry.is_some() || !is_partial {
        return Ok(found);
    }
    let is_taken = entries.others.find(hash, |_| true).is_some();
    if !is_taken && !entries.has_long_hashes {
        return Ok(found);
    }
    let long = search_equal(entries, long_hash(key, meter)?, key, meter)?;
    Ok(match long.entry.is_some() || is_taken {
        true => Found {
            is_long_hash: true,
            ..long
        },
        false => found,
    })
}

fn search_equal<'a>(
    entries: &'a Entries,
    hash: u64,
    key: Val,
    meter: &mut Meter,
) -> Result<Found<'a>> {
    let mut outcome = Ok(());
    let found = search(entries, hash, |other| {
        other == key
            || match equal(other, key, meter) {
                Ok(is_equal) => is_equal,
                // A host object that cannot be compared just now is some other key.
                Err(error) if error.kind().catchable() => false,
                // A limit ends the search.
                Err(error) => {
                    outcome = Err(error);
                    true
                }
            }
    });
    outcome.map(|()| found)
}

#[inline(always)]
fn search<'a>(entries: &'a Entries, hash: u64, mut is_key: impl FnMut(Val) -> bool) -> Found<'a> {
    Found {
        hash,
        is_long_hash: false,
        entry: entries.others.find(hash, |entry| is_key(entry.key())),
    }
}

impl Table {
    /// How far into a table its `Run` is.
    #[cfg(feature = "jit")]
    pub(super) fn run_offset() -> usize {
        let table = Self(RefCell::default());
        table.0.as_ptr().addr() - (&raw const table).addr() + std::mem::offset_of!(Entries, run)
    }

    pub fn len(&self) -> usize {
        self.0.borrow().len()
    }

    #[inline(always)]
    pub fn find(&self, key: Val, meter: &mut Meter) -> Result<Option<Val<'_>>> {
        let entries = self.0.borrow();
        if let Some(&value) = entries.place(key).and_then(|place| entries.run.get(place)) {
            return Ok(Some(value));
        }
        Ok(lookup(&entries, key, meter)?
            .entry
            .map(|(_, entry)| entry.value()))
    }

    #[inline(always)]
    pub fn set(&self, key: Val, value: Val, heap: &mut Heap) -> Result<()> {
        let entries = &mut *self.0.borrow_mut();
        let Some(old) = entries
            .place(key)
            .and_then(|place| entries.run.get_mut(place))
        else {
            return self.set_outside_run(entries, key, value, heap);
        };
        heap.shade(|| *old);
        *old = value.stored();
        Ok(())
    }

    #[inline(never)]
    fn set_outside_run(
        &self,
        entries: &mut Entries,
        key: Val,
        value: Val,
        heap: &mut Heap,
    ) -> Result<()> {
        entries.refuse_if_frozen()?;
        if entries.extend_run(self, key, value, heap)? {
            return Ok(());
        }
        let steps = heap.meter.steps();
        match lookup(entries, key, &mut heap.meter)? {
            Found {
                entry: Some((_, entry)),
                ..
            } => entry.0.set_cdr(value, heap),
            Found {
                hash, is_long_hash, ..
            } => {
                let others = &mut entries.others;
                entries.has_long_hashes |= is_long_hash;
                if let growth @ 1.. = others.growth() {
                    // After a collection, the key will be looked up again.
                    let grown = heap.for_buffer(self, |meter| meter.allocate(growth));
                    grown.inspect_err(|_| heap.meter.rewind(steps))?;
                }
                others.push(hash, Entry(Pair::new(key, value)));
                heap.note_added(self, entries.len() - 1, SHARE);
            }
        }
        Ok(())
    }

    /// True if the key was there.
    pub fn remove(&self, key: Val, heap: &mut Heap) -> Result<bool> {
        let entries = &mut *self.0.borrow_mut();
        entries.refuse_if_frozen()?;
        if let Some(place) = entries
            .place(key)
            .filter(|&place| place < entries.run.len())
        {
            if place + 1 == entries.len() {
                heap.shade(|| entries.run[place]);
                entries.run.change(|values| values.truncate(place));
                heap.note_removed(self, (place, place), SHARE);
                return Ok(true);
            }
            heap.for_buffer(self, |meter| entries.give_up_run(meter))?;
        }
        let others = &entries.others;
        let Some((index, removed)) = lookup(entries, key, &mut heap.meter)?.entry else {
            return Ok(false);
        };
        if let Some(marker) = heap.marking() {
            // The last entry takes its place, which the marker may have passed.
            let moved = others.get(others.len() - 1).unwrap_or(removed);
            marker.values(&[removed.key(), removed.value(), moved.key(), moved.value()]);
        }
        entries.others.swap_remove(index);
        heap.note_removed(self, (entries.run.len() + index, entries.len()), SHARE);
        Ok(true)
    }

    pub fn is_frozen(&self) -> bool {
        self.0.borrow().is_frozen
    }

    pub fn freeze(&self, meter: &mut Meter) -> Result<()> {
        let entries = &mut *self.0.borrow_mut();
        if !entries.run.is_empty() {
            entries.give_up_run(meter)?;
        }
        entries.is_frozen = true;
        Ok(())
    }

    /// How many of its first entries need no hashing.
    pub fn run_length(&self) -> usize {
        self.0.borrow().run.len()
    }

    /// Fills a table that is being loaded. The values of `run` have the keys from `first_key` on. No keys
    /// are compared, so the time is linear whatever they are.
    pub fn fill(
        &self,
        (first_key, run): (i64, &[Val]),
        others: &[(Val, Val)],
        is_frozen: bool,
        heap: &mut Heap,
    ) -> Result<()> {
        let mut entries = Entries {
            is_frozen: is_frozen && run.is_empty(),
            ..Entries::default()
        };
        entries.run.first_key = first_key;
        (entries.run).change(|values| *values = run.iter().map(|value| value.stored()).collect());
        entries.others.reserve(others.len());
        for (count, &(key, value)) in others.iter().enumerate() {
            heap.meter.pace(count)?;
            entries.push_new(key, value, &mut heap.meter)?;
        }
        // It was empty, so this needs no barrier.
        self.0.replace(entries);
        heap.meter.charge(self.payload());
        Ok(())
    }

    /// Hashes the keys again, now that the host objects in them have their values.
    pub fn rehash(&self, meter: &mut Meter) -> Result<()> {
        let mut new = Entries::default();
        for (count, (key, value)) in self.entries().skip(self.run_length()).enumerate() {
            meter.pace(count)?;
            new.push_new(key, value, meter)?;
        }
        let entries = &mut *self.0.borrow_mut();
        (entries.others, entries.has_long_hashes) = (new.others, new.has_long_hashes);
        Ok(())
    }

    pub fn clear(&self, heap: &mut Heap) -> Result<()> {
        self.0.borrow().refuse_if_frozen()?;
        let entries = self.0.take();
        heap.note_emptied(self);
        if heap.marking().is_some() {
            // They may be too many to shade at once, so the marker gets them as a table.
            let old = place(
                Self(RefCell::new(entries)),
                &mut heap.collector,
                &mut heap.meter,
            );
            heap.collector.marker.revisit(old);
        }
        Ok(())
    }

    /// The key and value at a place in the order.
    #[inline]
    pub fn entry(&self, index: usize) -> Option<(Val<'_>, Val<'_>)> {
        self.0.borrow().get(index)
    }

    pub fn entries(&self) -> impl Iterator<Item = (Val<'_>, Val<'_>)> {
        (0..).map_while(|index| self.entry(index))
    }
}

impl Traced for Table {
    fn trace(&self, marker: &mut Marker) {
        let entries = self.0.borrow();
        for (key, value) in marker
            .slice(entries.len())
            .filter_map(|index| entries.get(index))
        {
            marker.value(key);
            marker.value(value);
        }
    }

    fn payload(&self) -> usize {
        let entries = self.0.borrow();
        entries.run.capacity() * size_of::<Val>() + entries.others.bytes()
    }
}

impl<'h> Heap<'h> {
    pub fn table(&mut self) -> Ptr<'h, Table> {
        self.alloc(Table(RefCell::default()))
    }

    pub fn copy_table(&mut self, table: &Table) -> Ptr<'h, Table> {
        let entries = Entries {
            is_frozen: false,
            ..table.0.borrow().clone()
        };
        self.alloc_data(Table(RefCell::new(entries)))
    }
}
