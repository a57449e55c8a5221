//! Vectors.

use super::{afford, bounds, filled, index, total};
use crate::host::primitive::{expect_all, primitives};
use crate::source::{Error, Result};
use crate::value::{Val, Vector};
use crate::vm::Vm;

/// A copy of the part between two optional indices.
fn part<'h>(
    vm: &mut Vm,
    vector: &'h Vector,
    start: Option<usize>,
    end: Option<usize>,
) -> Result<Vec<Val<'h>>> {
    let range = bounds(start, end, vector.len())?;
    afford(vm, range.len(), size_of::<Val>())?;
    Ok(vector.range(range).collect())
}

fn copy_into(vm: &mut Vm, to: &Vector, at: usize, part: Vec<Val>) -> Result<()> {
    bounds(Some(at), Some(at.saturating_add(part.len())), to.len())?;
    vm.heap.meter.check()?;
    to.write(at, part.into_iter(), &mut vm.heap);
    Ok(())
}

fn joined<'h>(vm: &mut Vm<'h>, parts: &[&Vector]) -> Result<Val<'h>> {
    let length = total(parts.iter().map(|part| part.len()));
    afford(vm, length, size_of::<Val>())?;
    let mut all = Vec::with_capacity(length);
    for part in parts {
        vm.heap.meter.check()?;
        all.extend(part.iter());
    }
    Ok(vm.heap.vector(all))
}

primitives! {
    self_contained:
    /// Whether the value is a vector.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Vector])))]
    "vector?" (vm, value: Val) => matches!(value, Val::Vector(_));
    /// A vector of the values.
    #[declare(intrinsic(Intrinsic::Vector))]
    "vector" (vm, values: &[Val]) => afford(vm, values.len(), size_of::<Val>()).map(|()| Val::Vector(vm.heap.vector_of(values)));
    /// A vector of `count` copies of the value, which is nil by default.
    #[declare(hot(This))]
    "make-vector" (vm, count: usize, value: Option<Val>) => filled(vm, value.unwrap_or(Val::NIL), count).map(|items| vm.heap.vector(items));
    /// The number of elements.
    #[declare(operator(Operator::Length))]
    "vector-length" (vm, vector: &Vector) => vector.len();
    /// The element at an index, counted from 0.
    #[declare(operator(Operator::Index))]
    "vector-ref" (vm, vector: &Vector, at: usize) => index(at, vector.len()).map(|at| vector.get(at));
    /// Changes the element at an index.
    #[declare(writes, operator(Operator::SetIndex))]
    "vector-set!" (vm, vector: &Vector, at: usize, value: Val) => vector.set(index(at, vector.len())?, value, &mut vm.heap);
    /// Makes the vector one longer, with the value at its end.
    #[declare(writes)]
    "vector-push!" (vm, vector: &Vector, value: Val) => vector.push(value, &mut vm.heap);
    /// Takes the last element off the vector, and returns it.
    #[declare(writes)]
    "vector-pop!" (vm, vector: &Vector) => vector.pop(&mut vm.heap).ok_or_else(|| Error::range("the vector is empty"));
    /// A new vector of the elements from `start` up to `end`.
    "vector-copy" (vm, vector: &Vector, start: Option<usize>, end: Option<usize>) => part(vm, vector, start, end).map(|items| vm.heap.vector(items));
    /// Copies elements of `from` into `to`, starting at `at`.
    #[declare(writes)]
    "vector-copy!" (vm, to: &Vector, at: usize, from: &Vector, start: Option<usize>, end: Option<usize>) => part(vm, from, start, end).and_then(|part| copy_into(vm, to, at, part));
    /// Changes every element from `start` up to `end`.
    #[declare(writes)]
    "vector-fill!" (vm, vector: &Vector, value: Val, start: Option<usize>, end: Option<usize>) => {
        let range = bounds(start, end, vector.len())?;
        vm.heap.meter.work(range.len()).map(|()| vector.write(range.start, range.map(|_| value), &mut vm.heap))
    };
    /// The vectors joined into a new one.
    "vector-append" (vm, vectors: &[Val]) => expect_all::<&Vector>(vectors, vm).and_then(|parts| joined(vm, &parts));
    /// A list of the elements from `start` up to `end`.
    "vector->list" (vm, vector: &Vector, start: Option<usize>, end: Option<usize>) => {
        let range = bounds(start, end, vector.len())?;
        vm.heap.afford_pairs(range.len())?;
        vm.heap.list_of(vector.range(range), |_, item| Ok(item))
    };
    /// A vector of the elements of a list.
    "list->vector" (vm, list: Val) => list.pairs().items(&mut vm.heap.meter).map(|items| vm.heap.vector(items));
}
