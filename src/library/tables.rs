//! Hash tables, whose keys compare as `equal?` does.

use crate::heap::Traced;
use crate::host::primitive::primitives;
use crate::value::{Table, Val};

primitives! {
    self_contained:
    /// Whether the value is a table.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Table])))]
    "table?" (vm, value: Val) => matches!(value, Val::Table(_));
    /// A new, empty table. Its keys compare with `equal?`.
    "make-table" (vm) => Val::Table(vm.heap.table());
    /// The value for a key, or the default, which is nil if none is given.
    #[declare(operator(Operator::Index))]
    "table-ref" (vm, table: &Table, key: Val, default: Option<Val>) => table.find(key, &mut vm.heap.meter)?.or(default);
    /// Gives a key a value.
    #[declare(writes, operator(Operator::SetIndex))]
    "table-set!" (vm, table: &Table, key: Val, value: Val) => table.set(key, value, &mut vm.heap);
    /// Whether the table has the key.
    "table-contains?" (vm, table: &Table, key: Val) => table.find(key, &mut vm.heap.meter)?.is_some();
    /// Removes a key, and says whether it was there. The newest entry takes its place in the order.
    #[declare(writes)]
    "table-delete!" (vm, table: &Table, key: Val) => table.remove(key, &mut vm.heap);
    /// Removes every key.
    #[declare(writes)]
    "table-clear!" (vm, table: &Table) => table.clear(&mut vm.heap);
    /// The number of keys.
    #[declare(operator(Operator::Length))]
    "table-count" (vm, table: &Table) => table.len();
    /// A new table with the same entries.
    "table-copy" (vm, table: &Table) => super::afford(vm, table.payload(), 1).map(|()| Val::Table(vm.heap.copy_table(table)));
    /// A list of the keys, in the order that they were added.
    "table-keys" (vm, table: &Table) => vm.heap.list_of(table.entries(), |_, (key, _)| Ok(key));
    /// A list of the values, in the order of their keys.
    "table-values" (vm, table: &Table) => vm.heap.list_of(table.entries(), |_, (_, value)| Ok(value));
    /// A list of `(key . value)` pairs.
    "table->alist" (vm, table: &Table) => vm.heap.list_of(table.entries(), |heap, (key, value)| Ok(heap.cons(key, value)));
}
