//! Vectors.

use super::{afford, bounds, filled, index};
use crate::host::primitive::{expect_all, primitives};
use crate::source::{Error, Result};
use crate::value::{Val, Vector};
use crate::vm::Vm;
use std::cell::RefCell;

/// A copy of the part between two optional indices. Bytevectors share this and the next two.
pub(super) fn part<T: Copy>(
    vm: &mut Vm,
    items: &RefCell<Vec<T>>,
    start: Option<usize>,
    end: Option<usize>,
) -> Result<Vec<T>> {
    let range = bounds(start, end, items.borrow().len())?;
    afford(vm, range.len(), size_of::<T>()).map(|()| items.borrow()[range].to_vec())
}

pub(super) fn copy_into<T: Copy>(
    vm: &mut Vm,
    to: &RefCell<Vec<T>>,
    at: usize,
    part: &[T],
) -> Result<()> {
    let range = bounds(
        Some(at),
        Some(at.saturating_add(part.len())),
        to.borrow().len(),
    )?;
    vm.heap
        .meter
        .check()
        .map(|()| to.borrow_mut()[range].copy_from_slice(part))
}

pub(super) fn joined<T: Copy>(vm: &mut Vm, parts: &[&RefCell<Vec<T>>]) -> Result<Vec<T>> {
    let length = parts.iter().map(|part| part.borrow().len()).sum();
    afford(vm, length, size_of::<T>())?;
    let mut all = Vec::with_capacity(length);
    for part in parts {
        vm.heap.meter.check()?;
        all.extend_from_slice(&part.borrow());
    }
    Ok(all)
}

primitives! {
    /// Whether the value is a vector.
    "vector?" (vm, value: Val) => matches!(value, Val::Vector(_));
    /// A vector of the values.
    "vector" (vm, values: &[Val]) => afford(vm, values.len(), size_of::<Val>()).map(|()| vm.heap.vector(values.to_vec()));
    /// A vector of `count` copies of the value, which is nil by default.
    "make-vector" (vm, count: usize, value: Option<Val>) => filled(vm, value.unwrap_or(Val::Nil), count).map(|items| vm.heap.vector(items));
    /// The number of elements.
    "vector-length" (vm, vector: &Vector) => vector.borrow().len();
    /// The element at an index, counted from 0.
    "vector-ref" (vm, vector: &Vector, at: usize) => index(at, vector.borrow().len()).map(|at| vector.borrow()[at]);
    /// Changes the element at an index.
    "vector-set!" (vm, vector: &Vector, at: usize, value: Val) => {
        let at = index(at, vector.borrow().len())?;
        vector.borrow_mut()[at] = value;
    };
    /// Makes the vector one longer, with the value at its end.
    "vector-push!" (vm, vector: &Vector, value: Val) => {
        let mut items = vector.borrow_mut();
        if items.len() == items.capacity() {
            vm.heap.meter.bound(size_of_val(&items[..]))?;
            vm.heap.meter.allocate(items.len().max(4) * size_of::<Val>())?;
        }
        items.push(value);
    };
    /// Takes the last element off the vector, and returns it.
    "vector-pop!" (vm, vector: &Vector) => vector.borrow_mut().pop().ok_or_else(|| Error::range("the vector is empty"));
    /// A new vector of the elements from `start` up to `end`.
    "vector-copy" (vm, vector: &Vector, start: Option<usize>, end: Option<usize>) => part(vm, vector, start, end).map(|items| vm.heap.vector(items));
    /// Copies elements of `from` into `to`, starting at `at`.
    "vector-copy!" (vm, to: &Vector, at: usize, from: &Vector, start: Option<usize>, end: Option<usize>) => part(vm, from, start, end).and_then(|part| copy_into(vm, to, at, &part));
    /// Changes every element from `start` up to `end`.
    "vector-fill!" (vm, vector: &Vector, value: Val, start: Option<usize>, end: Option<usize>) => {
        let range = bounds(start, end, vector.borrow().len())?;
        vm.heap.meter.work(range.len()).map(|()| vector.borrow_mut()[range].fill(value))
    };
    /// The vectors joined into a new one.
    "vector-append" (vm, vectors: &[Val]) => expect_all::<&Vector>(vectors, vm).and_then(|parts| joined(vm, &parts)).map(|items| vm.heap.vector(items));
    /// A list of the elements from `start` up to `end`.
    "vector->list" (vm, vector: &Vector, start: Option<usize>, end: Option<usize>) => bounds(start, end, vector.borrow().len()).and_then(|range| vm.heap.list(&vector.borrow()[range]));
    /// A vector of the elements of a list.
    "list->vector" (vm, list: Val) => list.pairs().items(&mut vm.heap.meter).map(|items| vm.heap.vector(items));
}
