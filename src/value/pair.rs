//! Pairs and lists.

use super::val::Payload;
use super::{Heap, Pos, Val};
use crate::heap::Ptr;
use crate::heap::pool::Pooled;
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use std::cell::Cell;

/// Two values in three words, because their tags share one.
#[derive(Clone)]
pub(crate) struct Pair {
    payloads: [Cell<Payload>; 2],
    tags: [Cell<u8>; 2],
    /// It is the start of a `Located`.
    located: bool,
}

/// A pair that knows where its car was written.
#[repr(C)]
pub(crate) struct Located {
    pair: Pair,
    pub pos: Pos,
}

impl Pooled for Pair {}
impl Pooled for Located {}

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
    fn half(&self, index: usize) -> Val {
        // SAFETY: a tag and its payload are always written together.
        unsafe { Val::join(self.tags[index].get(), self.payloads[index].get()) }
    }

    #[inline(always)]
    fn set_half(&self, index: usize, value: Val) {
        let (tag, payload) = value.split();
        self.tags[index].set(tag);
        self.payloads[index].set(payload);
    }

    #[inline(always)]
    pub fn car(&self) -> Val {
        self.half(0)
    }

    #[inline(always)]
    pub fn cdr(&self) -> Val {
        self.half(1)
    }

    #[inline(always)]
    pub fn set_car(&self, value: Val) {
        self.set_half(0, value);
    }

    #[inline(always)]
    pub fn set_cdr(&self, value: Val) {
        self.set_half(1, value);
    }
}

impl Ptr<Pair> {
    #[inline(always)]
    pub(crate) fn as_located(self) -> Option<Ptr<Located>> {
        // SAFETY: only `pair_at` sets the flag.
        self.located.then(|| unsafe { self.cast() })
    }

    /// Where the reader found the car.
    pub fn pos(self) -> Pos {
        self.as_located().map_or(Pos::NONE, |located| located.pos)
    }
}

impl Heap {
    #[inline(always)]
    fn pair(&mut self, car: Val, cdr: Val) -> Ptr<Pair> {
        self.meter.charge(size_of::<Pair>());
        self.pairs.add(Pair::new(car, cdr))
    }

    #[inline(always)]
    pub fn cons(&mut self, car: Val, cdr: Val) -> Val {
        Val::Pair(self.pair(car, cdr))
    }

    /// A pair whose car was written at `pos`.
    pub fn pair_at(&mut self, car: Val, cdr: Val, pos: Pos) -> Ptr<Pair> {
        let pair = Pair {
            located: true,
            ..Pair::new(car, cdr)
        };
        self.meter.charge(size_of::<Located>());
        // SAFETY: a `Located` starts with its pair.
        unsafe { self.located.add(Located { pair, pos }).cast() }
    }

    /// Fails unless there is room for this many pairs.
    #[inline]
    pub fn afford_pairs(&mut self, count: usize) -> Result<()> {
        self.meter.reserve(count.saturating_mul(size_of::<Pair>()))
    }

    pub fn list(&mut self, items: &[Val]) -> Result<Val> {
        self.list_onto(items, Val::Nil)
    }

    pub fn list_onto(&mut self, items: &[Val], tail: Val) -> Result<Val> {
        self.afford_pairs(items.len())?;
        items
            .iter()
            .rev()
            .enumerate()
            .try_fold(tail, |list, (count, &item)| {
                self.meter.pace(count)?;
                Ok(self.cons(item, list))
            })
    }

    /// A list of what `make` gives for each item.
    pub fn list_of<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        make: impl FnMut(&mut Self, T) -> Result<Val>,
    ) -> Result<Val> {
        self.list_of_onto(items, Val::Nil, make)
    }

    pub fn list_of_onto<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        tail: Val,
        mut make: impl FnMut(&mut Self, T) -> Result<Val>,
    ) -> Result<Val> {
        let head = Pair::new(Val::Nil, tail);
        let mut last = &head;
        for (count, item) in items.into_iter().enumerate() {
            let value = make(self, item)?;
            self.meter.pace(count)?;
            self.afford_pairs(1)?;
            let next = self.pair(value, tail);
            last.set_cdr(Val::Pair(next));
            last = next.get();
        }
        Ok(head.cdr())
    }
}

/// Walks a list, and finds a cycle by Brent's method.
#[derive(Clone)]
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

    /// Walks to the end, for its `count` and `rest` there.
    pub fn ended(mut self) -> Self {
        self.by_ref().for_each(drop);
        self
    }

    pub fn ends_in_nil(self) -> bool {
        self.ended().rest.is_nil()
    }

    /// The length of a proper list.
    pub fn length(self, meter: &mut Meter) -> Result<usize> {
        let end = self.ended();
        end.finish(meter).map(|()| end.count)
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
    pub fn items(self, meter: &mut Meter) -> Result<Vec<Val>> {
        let count = self.clone().length(meter)?;
        meter.reserve(count * size_of::<Val>())?;
        let mut items = Vec::with_capacity(count);
        items.extend(self.map(|pair| pair.car()));
        Ok(items)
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
        self.rest = pair.cdr();
        Some(pair)
    }
}
