//! Pairs and lists.

use super::size_classes::Fixed;
use super::val::Payload;
use super::{Heap, Pos, Val};
use crate::heap::{Marker, Ptr, Traced};
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use std::cell::Cell;

/// Two values in three words, because their tags share one.
pub(crate) struct Pair {
    pub(super) payloads: [Cell<Payload>; 2],
    pub(super) tags: [Cell<u8>; 2],
    /// It is the start of a `Located`.
    pub(super) located: bool,
}

/// A pair that knows where its car was written.
#[repr(C)]
pub(super) struct Located {
    pair: Pair,
    pos: Pos,
}

impl Traced for Pair {
    /// Goes straight on from pair to pair. The car comes first, which keeps the marker's stack short
    /// along a list.
    #[inline]
    fn trace(&self, marker: &mut Marker) {
        let mut pair = self;
        loop {
            if pair.located {
                marker.pos(pair.pos());
            }
            let next = if pair.car().is_immediate() {
                pair.cdr()
            } else {
                marker.value(pair.cdr());
                pair.car()
            };
            match next {
                Val::Pair(next) if marker.has_time() => match marker.take_over(next) {
                    true => pair = next,
                    false => return,
                },
                _ => return marker.value(next),
            }
        }
    }
}

/// It is only ever reached as its pair.
impl Traced for Located {}

impl Pair {
    #[inline(always)]
    pub(super) fn new(car: Val, cdr: Val) -> Self {
        let (car, cdr) = (car.split(), cdr.split());
        Self {
            payloads: [Cell::new(car.1), Cell::new(cdr.1)],
            tags: [Cell::new(car.0), Cell::new(cdr.0)],
            located: false,
        }
    }

    #[inline(always)]
    fn half(&self, index: usize) -> Val<'_> {
        // SAFETY: a tag and its payload are always written together.
        unsafe { Val::join(self.tags[index].get(), self.payloads[index].get()) }
    }

    #[inline(always)]
    fn set_half(&self, index: usize, value: Val, heap: &mut Heap) {
        heap.shade(|| self.half(index));
        self.put(index, value);
    }

    #[inline(always)]
    fn put(&self, index: usize, value: Val) {
        let (tag, payload) = value.split();
        self.tags[index].set(tag);
        self.payloads[index].set(payload);
    }

    #[inline(always)]
    pub fn car(&self) -> Val<'_> {
        self.half(0)
    }

    #[inline(always)]
    pub fn cdr(&self) -> Val<'_> {
        self.half(1)
    }

    #[inline(always)]
    pub fn set_car(&self, value: Val, heap: &mut Heap) {
        self.set_half(0, value, heap);
    }

    #[inline(always)]
    pub fn set_cdr(&self, value: Val, heap: &mut Heap) {
        self.set_half(1, value, heap);
    }

    /// Where the reader found the car.
    pub fn pos(&self) -> Pos {
        if !self.located {
            return Pos::NONE;
        }
        let whole = std::ptr::with_exposed_provenance::<Located>(std::ptr::from_ref(self).addr());
        // SAFETY: only `pair_at` sets the flag, in a cell of a block.
        unsafe { (*whole).pos }
    }
}

impl<'h> Heap<'h> {
    #[inline(always)]
    fn pair(&mut self, car: Val, cdr: Val) -> Ptr<'h, Pair> {
        self.alloc(Pair::new(car, cdr))
    }

    #[inline(always)]
    pub fn cons(&mut self, car: Val, cdr: Val) -> Val<'h> {
        Val::Pair(self.pair(car, cdr))
    }

    /// A pair whose car was written at `pos`.
    pub fn pair_at(&mut self, car: Val, cdr: Val, pos: Pos) -> Ptr<'h, Pair> {
        let pair = Pair {
            located: true,
            ..Pair::new(car, cdr)
        };
        let located = self.alloc(Located { pair, pos });
        // SAFETY: a `Located` starts with its pair.
        unsafe { &*std::ptr::from_ref(located).cast() }
    }

    /// Fails unless there is room for this many pairs.
    #[inline]
    pub fn afford_pairs(&mut self, count: usize) -> Result<()> {
        let bytes = count.saturating_mul(size_of::<Pair>());
        if bytes <= self.meter.room() {
            return Ok(());
        }
        self.meter
            .reserve(bytes.saturating_sub(self.collector.reusable(Pair::CLASS, &self.meter)))
    }

    pub fn list(&mut self, items: &[Val]) -> Result<Val<'h>> {
        self.list_onto(items, Val::EMPTY)
    }

    #[inline]
    pub fn list_onto(&mut self, items: &[Val], tail: Val<'h>) -> Result<Val<'h>> {
        self.afford_pairs(items.len())?;
        let mut list = tail;
        for (count, &item) in items.iter().rev().enumerate() {
            self.meter.pace(count)?;
            list = self.cons(item, list);
        }
        Ok(list)
    }

    /// A copy of a proper list, with `tail` after it.
    #[inline(always)]
    pub fn copy_onto(&mut self, list: Val<'h>, tail: Val<'h>) -> Result<Val<'h>> {
        let count = list.pairs().length(&mut self.meter)?;
        let Val::Pair(mut old) = list else {
            return Ok(tail);
        };
        self.afford_pairs(count)?;
        let first = self.pair(old.car(), tail);
        let (mut last, mut made) = (first, 1);
        while let Val::Pair(next) = old.contents().cdr() {
            self.meter.pace(made)?;
            let new = self.pair(next.car(), tail);
            // The value that this replaces is still in the list, so it needs no barrier.
            last.put(1, Val::Pair(new));
            (old, last, made) = (next, new, made + 1);
        }
        Ok(Val::Pair(first))
    }

    /// A list of what `make` gives for each item.
    pub fn list_of<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        make: impl FnMut(&mut Self, T) -> Result<Val<'h>>,
    ) -> Result<Val<'h>> {
        self.list_of_onto(items, Val::EMPTY, make)
    }

    #[inline]
    pub fn list_of_onto<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        tail: Val<'h>,
        mut make: impl FnMut(&mut Self, T) -> Result<Val<'h>>,
    ) -> Result<Val<'h>> {
        let head = Pair::new(Val::NIL, tail);
        let mut last = &head;
        for (count, item) in items.into_iter().enumerate() {
            let value = make(self, item)?;
            self.meter.pace(count)?;
            self.afford_pairs(1)?;
            let next = self.pair(value, tail);
            // As in `copy_onto`.
            last.put(1, Val::Pair(next));
            last = next;
        }
        Ok(head.cdr().stored())
    }
}

/// Walks a list, and finds a cycle by Brent's method.
#[derive(Clone)]
pub(crate) struct ListIter<'h> {
    whole: Val<'h>,
    /// What has not been visited. At the end it is nil, an improper tail, or a pair of a cycle.
    pub rest: Val<'h>,
    pub count: usize,
    landmark: Option<Ptr<'h, Pair>>,
}

impl<'h> ListIter<'h> {
    #[inline(always)]
    pub(super) fn new(list: Val<'h>) -> Self {
        Self {
            whole: list,
            rest: list,
            count: 0,
            landmark: None,
        }
    }

    /// Walks to the end, for its `count` and `rest` there.
    #[inline(always)]
    pub fn ended(mut self) -> Self {
        self.by_ref().for_each(drop);
        self
    }

    pub fn ends_in_nil(self) -> bool {
        self.ended().rest.is_nil()
    }

    /// The length of a proper list.
    #[inline(always)]
    pub fn length(self, meter: &mut Meter) -> Result<usize> {
        let end = self.ended();
        end.finish(meter).map(|()| end.count)
    }

    /// After the walk: fails unless it ended at nil, and pays for it.
    #[inline(always)]
    pub fn finish(&self, meter: &mut Meter) -> Result<()> {
        meter.work(self.count)?;
        match self.rest {
            Val::Nil(_) => Ok(()),
            Val::Pair(_) => Err(Error::of(
                ErrorKind::Type,
                "expected a list, found a circular list",
            )),
            _ => Err(self.whole.mismatch("a list")),
        }
    }

    /// All the elements of a proper list.
    pub fn items(self, meter: &mut Meter) -> Result<Vec<Val<'h>>> {
        let count = self.clone().length(meter)?;
        meter.reserve(count * size_of::<Val>())?;
        let mut items = Vec::with_capacity(count);
        items.extend(self.map(|pair| pair.car()));
        Ok(items)
    }
}

impl<'h> Iterator for ListIter<'h> {
    type Item = Ptr<'h, Pair>;

    #[inline(always)]
    fn next(&mut self) -> Option<Ptr<'h, Pair>> {
        let Val::Pair(pair) = self.rest else {
            return None;
        };
        if self.landmark == Some(pair) {
            return None;
        }
        self.count += 1;
        if self.count & (self.count - 1) == 0 {
            self.landmark = Some(pair);
        }
        self.rest = pair.cdr();
        Some(pair)
    }
}
