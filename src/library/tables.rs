//! Hash tables, whose keys compare as `equal?` does.

use crate::native::primitive::primitives;
use crate::value::{Key, Table, Traced, Val};
use std::cell::RefCell;

primitives! {
    /// Whether the value is a table.
    "table?" (vm, value: Val) => matches!(value, Val::Table(_));
    /// A new, empty table. Its keys compare with `equal?`.
    "make-table" (vm) => Val::Table(vm.heap.alloc(Table::default()));
    /// The value for a key, or the default, which is nil if none is given.
    "table-ref" (vm, table: &Table, key: Val, default: Option<Val>) => table.find(key, &mut vm.heap.meter)?.or(default);
    /// Gives a key a value.
    "table-set!" (vm, table: &Table, key: Val, value: Val) => table.set(key, value, &mut vm.heap.meter);
    /// Whether the table has the key.
    "table-contains?" (vm, table: &Table, key: Val) => table.find(key, &mut vm.heap.meter)?.is_some();
    /// Removes a key, and says whether it was there. The newest entry takes its place in the order.
    "table-delete!" (vm, table: &Table, key: Val) => Key::pay(key, &mut vm.heap.meter).map(|()| table.0.borrow_mut().swap_remove(&Key(key)).is_some());
    /// Removes every key.
    "table-clear!" (vm, table: &Table) => drop(table.0.take());
    /// The number of keys.
    "table-count" (vm, table: &Table) => table.0.borrow().len();
    /// A new table with the same entries.
    "table-copy" (vm, table: &Table) => super::afford(vm, table.payload(), 1).map(|()| Val::Table(vm.heap.alloc(Table(RefCell::new(table.0.borrow().clone())))));
    /// A list of the keys, in the order that they were added.
    "table-keys" (vm, table: &Table) => vm.heap.list_of(table.0.borrow().keys(), |_, key| Ok(key.0));
    /// A list of the values, in the order of their keys.
    "table-values" (vm, table: &Table) => vm.heap.list_of(table.0.borrow().values(), |_, value| Ok(*value));
    /// A list of `(key . value)` pairs.
    "table->alist" (vm, table: &Table) => vm.heap.list_of(table.0.borrow().iter(), |heap, (key, value)| Ok(heap.cons(key.0, *value)));
}
