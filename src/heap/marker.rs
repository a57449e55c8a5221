//! Marks what an engine can reach, with no recursion on the length of any chain.

use super::pool::{self, Pooled};
use super::{Ptr, footprint};
use crate::bytecode::Proto;
use crate::value::{Handles, Located, Pair, Pos, Val};
use glam::DVec3;
use num_bigint::BigInt;
use std::cell::{Cell, RefCell};
use std::time::Instant;

/// Something that has a box of its own on the heap.
pub(crate) trait Traced: 'static {
    /// Tells the marker of everything that it refers to.
    fn trace(&self, _: &mut Marker) {}

    /// The bytes that it owns outside its box.
    fn payload(&self) -> usize {
        0
    }
}

pub(crate) struct Marker {
    values: Vec<Val>,
    protos: Vec<Ptr<Proto>>,
    pub bytes: usize,
    pub(crate) sources: Vec<bool>,
}

impl Marker {
    pub(crate) fn new(sources: usize) -> Self {
        Self {
            values: Vec::new(),
            protos: Vec::new(),
            bytes: 0,
            sources: vec![false; sources],
        }
    }

    /// Marks before it queues, so that many references to one object take no room.
    #[inline(always)]
    pub fn value(&mut self, value: Val) {
        if self.reach(value) {
            self.values.push(value);
        }
    }

    /// Marks a value. True if its children are now to be visited.
    #[inline(always)]
    fn reach(&mut self, value: Val) -> bool {
        match value {
            Val::Pair(pair) => pair
                .as_located()
                .map_or_else(|| pool::mark(pair), pool::mark),
            _ => !value.is_immediate() && self.reach_other(value),
        }
    }

    fn reach_other(&mut self, value: Val) -> bool {
        match value {
            Val::Symbol(symbol) => return pool::mark(symbol),
            Val::Closure(object) | Val::Macro(object) => return object.mark(),
            Val::Native(object) => return object.mark(),
            Val::Vector(object) | Val::Values(object) => return object.mark(),
            Val::Table(object) => return object.mark(),
            Val::Env(object) => return object.mark(),
            Val::Condition(object) => return object.mark(),
            Val::Coroutine(object) => return object.mark(),
            Val::Cell(cell) => return pool::mark(cell),
            Val::Object(object) => return object.mark(),
            Val::Str(text) => {
                if pool::mark(text) {
                    self.bytes += text.footprint();
                }
            }
            Val::Big(object) => self.object(object),
            Val::Bytes(object) => self.object(object),
            Val::Point(object) => self.object(object),
            Val::Clock(object) => self.object(object),
            Val::Port(object) => self.object(object),
            // `reach` has dealt with these.
            Val::Pair(_)
            | Val::Nil
            | Val::Int(_)
            | Val::Float(_)
            | Val::Char(_)
            | Val::Eof
            | Val::Unbound
            | Val::Special(_)
            | Val::Primitive(_) => {}
        }
        false
    }

    pub fn values(&mut self, values: &[Val]) {
        values.iter().for_each(|&value| self.value(value));
    }

    pub fn proto(&mut self, proto: Ptr<Proto>) {
        self.protos.push(proto);
    }

    #[inline]
    pub fn pos(&mut self, pos: Pos) {
        if pos.source != 0 {
            self.sources[pos.source as usize - 1] = true;
        }
    }

    /// Marks an object at once. Only for kinds that cannot form a long chain among themselves.
    #[inline]
    pub fn object<T: Traced>(&mut self, object: Ptr<T>) {
        if object.mark() {
            self.scan(object);
        }
    }

    #[inline]
    fn scan<T: Traced>(&mut self, object: Ptr<T>) {
        self.bytes += footprint(object.get());
        object.trace(self);
    }

    /// Goes on from pair to pair. The car comes first, which keeps the stack short along a list.
    #[inline]
    fn scan_pairs(&mut self, mut pair: Ptr<Pair>) {
        loop {
            self.bytes += pair.as_located().map_or(size_of::<Pair>(), |located| {
                self.pos(located.pos);
                size_of::<Located>()
            });
            let (car, cdr) = (pair.car(), pair.cdr());
            let next = match (self.reach(car), self.reach(cdr)) {
                (true, true) => {
                    self.values.push(cdr);
                    car
                }
                (true, false) => car,
                (false, true) => cdr,
                (false, false) => return,
            };
            match next {
                Val::Pair(next) => pair = next,
                other => return self.values.push(other),
            }
        }
    }

    pub(crate) fn drain(&mut self, handles: &Handles) {
        loop {
            while let Some(value) = self.values.pop() {
                self.visit(value, handles);
            }
            let Some(proto) = self.protos.pop() else {
                return;
            };
            self.object(proto);
        }
    }

    #[inline]
    fn visit(&mut self, value: Val, handles: &Handles) {
        match value {
            Val::Pair(pair) => self.scan_pairs(pair),
            Val::Symbol(symbol) => {
                self.bytes += symbol.footprint();
                self.values(&[symbol.global.get(), symbol.builtin.get()]);
            }
            Val::Closure(object) | Val::Macro(object) => self.scan(object),
            Val::Native(object) => self.scan(object),
            Val::Vector(object) | Val::Values(object) => self.scan(object),
            Val::Table(object) => self.scan(object),
            Val::Env(object) => self.scan(object),
            Val::Condition(object) => self.scan(object),
            Val::Coroutine(object) => self.scan(object),
            Val::Cell(cell) => {
                self.bytes += size_of::<Val>();
                self.value(Cell::get(&cell));
            }
            Val::Object(object) => {
                self.scan(object);
                handles.mark_held_by(&**object.data, self);
            }
            _ => unreachable!("`value` queues no other kind"),
        }
    }
}

impl Traced for DVec3 {}
impl Traced for Cell<Instant> {}

impl Traced for BigInt {
    fn payload(&self) -> usize {
        crate::big::bytes(self)
    }
}

impl Traced for RefCell<Vec<u8>> {
    fn payload(&self) -> usize {
        self.borrow().capacity()
    }
}

impl Pooled for Cell<Val> {}
