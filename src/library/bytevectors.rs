//! Bytevectors.

use super::{afford, bounds, filled, index, strings, total};
use crate::host::primitive::{expect_all, primitives};
use crate::source::Result;
use crate::value::{Bytes, Str, Val};
use crate::vm::Vm;

/// A copy of the part between two optional indices.
fn part(vm: &mut Vm, items: &Bytes, start: Option<usize>, end: Option<usize>) -> Result<Vec<u8>> {
    let range = bounds(start, end, items.borrow().len())?;
    afford(vm, range.len(), 1).map(|()| items.borrow()[range].to_vec())
}

fn copy_into(vm: &mut Vm, to: &Bytes, at: usize, part: &[u8]) -> Result<()> {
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

fn joined(vm: &mut Vm, parts: &[&Bytes]) -> Result<Vec<u8>> {
    let length = total(parts.iter().map(|part| part.borrow().len()));
    afford(vm, length, 1)?;
    let mut all = Vec::with_capacity(length);
    for part in parts {
        vm.heap.meter.check()?;
        all.extend_from_slice(&part.borrow());
    }
    Ok(all)
}

primitives! {
    self_contained:
    /// Whether the value is a bytevector.
    "bytevector?" (vm, value: Val) => matches!(value, Val::Bytes(_));
    /// A bytevector of the bytes.
    "bytevector" (vm, bytes: &[Val]) => expect_all(bytes, vm).map(|bytes| vm.heap.bytes(bytes));
    /// A bytevector of `count` copies of the byte, which is 0 by default.
    "make-bytevector" (vm, count: usize, byte: Option<u8>) => filled(vm, byte.unwrap_or(0), count).map(|bytes| vm.heap.bytes(bytes));
    /// The number of bytes.
    "bytevector-length" (vm, bytevector: &Bytes) => bytevector.borrow().len();
    /// The byte at an index, counted from 0.
    "bytevector-u8-ref" (vm, bytevector: &Bytes, at: usize) => index(at, bytevector.borrow().len()).map(|at| bytevector.borrow()[at]);
    /// Changes the byte at an index.
    #[declare(writes)]
    "bytevector-u8-set!" (vm, bytevector: &Bytes, at: usize, byte: u8) => {
        let at = index(at, bytevector.borrow().len())?;
        bytevector.borrow_mut()[at] = byte;
    };
    /// A new bytevector of the bytes from `start` up to `end`.
    "bytevector-copy" (vm, bytevector: &Bytes, start: Option<usize>, end: Option<usize>) => part(vm, bytevector, start, end).map(|bytes| vm.heap.bytes(bytes));
    /// Copies bytes of `from` into `to`, starting at `at`.
    #[declare(writes)]
    "bytevector-copy!" (vm, to: &Bytes, at: usize, from: &Bytes, start: Option<usize>, end: Option<usize>) => part(vm, from, start, end).and_then(|part| copy_into(vm, to, at, &part));
    /// The bytevectors joined into a new one.
    "bytevector-append" (vm, bytevectors: &[Val]) => expect_all::<&Bytes>(bytevectors, vm).and_then(|parts| joined(vm, &parts)).map(|bytes| vm.heap.bytes(bytes));
    /// A list of the bytes.
    "bytevector->list" (vm, bytevector: &Bytes) => vm.heap.list_of(bytevector.borrow().iter(), |_, &byte| Ok(Val::Int(byte.into())));
    /// The string that the bytes from `start` up to `end` encode. A byte that is not UTF-8 is kept as it is.
    "utf8->string" (vm, bytevector: &Bytes, start: Option<usize>, end: Option<usize>) => part(vm, bytevector, start, end).map(|bytes| vm.heap.string_from(bytes));
    /// The bytes that encode the characters from `start` up to `end`.
    "string->utf8" (vm, string: &Str, start: Option<usize>, end: Option<usize>) => {
        let range = strings::byte_range(string, start, end)?;
        afford(vm, range.len(), 1).map(|()| vm.heap.bytes(string.bytes()[range].to_vec()))
    };
}
