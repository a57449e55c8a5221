//! Pairs, vectors, tables and the other plain objects.

use super::{Marker, Ptr, Traced, Val};
use crate::source::{Error, ErrorKind, Meter, Result, Span};
use indexmap::IndexMap;
use std::cell::{Cell, RefCell};
use std::path::PathBuf;

/// A place in one of the heap's sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Pos {
    /// Zero for no place.
    pub source: u32,
    pub offset: u32,
}

impl Pos {
    pub const NONE: Self = Self {
        source: 0,
        offset: 0,
    };
    const ENCLOSING: u32 = 1 << 31;

    pub fn or(self, other: Self) -> Self {
        if self.source == 0 { other } else { self }
    }

    /// The place of the list whose first element is here.
    pub fn enclosing(self) -> Self {
        Self {
            offset: self.offset | Self::ENCLOSING,
            ..self
        }
    }

    /// The extent of the datum here, as far as it lies on one line.
    pub(super) fn span(self, text: &str) -> Span {
        let mut start = (self.offset & !Self::ENCLOSING) as usize;
        if self.offset & Self::ENCLOSING != 0 {
            start = text[..start]
                .trim_end()
                .strip_suffix('(')
                .map_or(start, str::len);
        }
        let (mut depth, mut quoted, mut escaped) = (0, false, false);
        for (length, c) in text[start..].char_indices().take(400) {
            match c {
                '\n' => return start..start + length,
                _ if std::mem::take(&mut escaped) => {}
                '\\' => escaped = true,
                '"' => quoted = !quoted,
                _ if quoted => {}
                '(' => depth += 1,
                ')' if depth == 1 => return start..start + length + 1,
                ')' if depth > 1 => depth -= 1,
                ')' | ' ' | '\t' if depth == 0 => return start..start + length,
                _ => {}
            }
        }
        start..text.len().min(start + 400)
    }
}

pub(crate) struct Pair {
    pub car: Cell<Val>,
    pub cdr: Cell<Val>,
    /// Where the reader found the car. It fills bytes that the allocator would round up to anyway.
    pub pos: Pos,
}

impl Pair {
    #[inline]
    pub fn new(car: Val, cdr: Val, pos: Pos) -> Self {
        Self {
            car: Cell::new(car),
            cdr: Cell::new(cdr),
            pos,
        }
    }
}

impl Traced for Pair {
    #[inline]
    fn trace(&self, marker: &mut Marker) {
        // The car is visited first, which keeps the stack short along a list.
        marker.value(self.cdr.get());
        marker.value(self.car.get());
        marker.pos(self.pos);
    }
}

/// Walks a list, and finds a cycle by Brent's method.
pub(crate) struct ListIter {
    whole: Val,
    /// What has not been visited. At the end it is nil, an improper tail, or a pair of a cycle.
    pub rest: Val,
    pub count: usize,
    landmark: Option<Ptr<Pair>>,
}

impl ListIter {
    pub(super) fn new(list: Val) -> Self {
        Self {
            whole: list,
            rest: list,
            count: 0,
            landmark: None,
        }
    }

    pub fn ends_in_nil(mut self) -> bool {
        self.by_ref().for_each(drop);
        self.rest.is_nil()
    }

    /// After the walk: fails unless it ended at nil, and pays for it.
    pub fn finish(&self, meter: &mut Meter) -> Result<()> {
        meter.work(self.count)?;
        match self.rest {
            Val::Nil => Ok(()),
            Val::Pair(_) => Err(Error::of(
                ErrorKind::Type,
                "expected a list, found a circular list",
            )),
            _ => Err(self.whole.mismatch("a list")),
        }
    }

    /// All the elements of a proper list.
    pub fn items(mut self, meter: &mut Meter) -> Result<Vec<Val>> {
        let items = self.by_ref().map(|pair| pair.car.get()).collect();
        self.finish(meter).map(|()| items)
    }
}

impl Iterator for ListIter {
    type Item = Ptr<Pair>;

    #[inline]
    fn next(&mut self) -> Option<Ptr<Pair>> {
        let Val::Pair(pair) = self.rest else {
            return None;
        };
        if self.landmark == Some(pair) {
            return None;
        }
        self.count += 1;
        if self.count.is_power_of_two() {
            self.landmark = Some(pair);
        }
        self.rest = pair.cdr.get();
        Some(pair)
    }
}

pub(crate) type Vector = RefCell<Vec<Val>>;
pub(crate) type Bytes = RefCell<Vec<u8>>;

impl Traced for Vector {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&self.borrow());
    }

    fn payload(&self) -> usize {
        self.borrow().capacity() * size_of::<Val>()
    }
}

/// A table's key. It compares as `equal?` does.
#[derive(Clone, Copy)]
pub(crate) struct Key(pub Val);

impl Key {
    /// The map compares keys without the meter, so one that may be slow to compare is paid for first.
    #[inline]
    pub fn pay(key: Val, meter: &mut Meter) -> Result<()> {
        match key {
            Val::Int(_) | Val::Symbol(_) => Ok(()),
            Val::Str(text) => meter.work(text.bytes().len() / 8),
            _ => meter.check(),
        }
    }
}

impl Eq for Key {}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self.0, other.0) {
            (Val::Int(a), Val::Int(b)) => a == b,
            (Val::Str(a), Val::Str(b)) => a == b || a.bytes() == b.bytes(),
            (a, b) => a == b || super::equal(a, b, &mut Meter::default()).unwrap_or(false),
        }
    }
}

impl std::hash::Hash for Key {
    #[inline]
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write_u64(super::hash(self.0));
    }
}

/// Scatters keys in runs of 16, so that neighbouring integers share cache lines.
#[derive(Default)]
pub(crate) struct KeyHasher(u64);

impl std::hash::Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes
            .iter()
            .for_each(|&byte| self.0 = self.0.rotate_left(8) ^ u64::from(byte));
    }

    #[inline]
    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    /// The map takes a bucket from the low bits, and tells its keys apart by the top seven.
    #[inline]
    fn finish(&self) -> u64 {
        const ODD: u64 = 0x9E37_79B9_7F4A_7C15;
        let product = u128::from(self.0 >> 4) * u128::from(ODD);
        let scattered = product as u64 ^ (product >> 64) as u64;
        let within_run = self.0 & 15;
        scattered.rotate_left(26).wrapping_add(within_run)
            ^ (scattered ^ within_run << 60) & (0x7F << 57)
    }
}

/// Keeps its entries in the order that they were added, until one is deleted.
#[derive(Default)]
pub(crate) struct Table(pub RefCell<IndexMap<Key, Val, std::hash::BuildHasherDefault<KeyHasher>>>);

impl Table {
    const ENTRY_BYTES: usize = 3 * size_of::<Val>() + 2;

    #[inline]
    pub fn find(&self, key: Val, meter: &mut Meter) -> Result<Option<Val>> {
        Key::pay(key, meter).map(|()| self.0.borrow().get(&Key(key)).copied())
    }

    #[inline]
    pub fn set(&self, key: Val, value: Val, meter: &mut Meter) -> Result<()> {
        Key::pay(key, meter)?;
        let mut entries = self.0.borrow_mut();
        let capacity = entries.capacity();
        if entries.len() == capacity && !entries.contains_key(&Key(key)) {
            meter.allocate(capacity.max(3) * Self::ENTRY_BYTES)?;
        }
        entries.insert(Key(key), value);
        Ok(())
    }

    pub fn entries(&self) -> Vec<(Val, Val)> {
        self.0
            .borrow()
            .iter()
            .map(|(key, value)| (key.0, *value))
            .collect()
    }
}

impl Traced for Table {
    fn trace(&self, marker: &mut Marker) {
        for (key, value) in self.0.borrow().iter() {
            marker.value(key.0);
            marker.value(*value);
        }
    }

    fn payload(&self) -> usize {
        self.0.borrow().capacity() * Self::ENTRY_BYTES
    }
}

/// An error as a value.
pub(crate) struct Condition {
    pub error: RefCell<Error>,
    /// The message and the values as `error` was given them. The error's own message joins them.
    pub message: Val,
    pub irritants: Val,
}

impl Traced for Condition {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&[self.message, self.irritants]);
    }

    fn payload(&self) -> usize {
        512 + self.error.borrow().message().len()
    }
}

pub(crate) enum Port {
    StandardInput,
    StandardOutput,
    StandardError,
    Reader {
        bytes: Vec<u8>,
        at: usize,
        name: String,
    },
    /// A file is written whole when its port is closed.
    Writer {
        bytes: Vec<u8>,
        file: Option<PathBuf>,
    },
    Closed,
}

impl Traced for RefCell<Port> {
    fn payload(&self) -> usize {
        match &*self.borrow() {
            Port::Reader { bytes, .. } | Port::Writer { bytes, .. } => bytes.capacity(),
            _ => 0,
        }
    }
}
