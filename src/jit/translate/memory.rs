//! Loads, stores and allocation of heap objects.
//!
//! Each value that is loaded or stored is remembered as a *fact*, which removes redundant loads. Alias
//! analysis is by field: a store can affect only facts about the same field.
//!
//! A store runs the collector's snapshot-at-the-beginning write barrier on the old value. Allocation is
//! inline, from the interpreter's own pools, and a new object must be filled in before the next is
//! made.

use super::super::{Proto, Ptr};
use super::code::{Address, VALUE};
use super::state::{Bits, Field, Item, Known};
use super::{Flow, Translator};
use crate::heap::{Class, Stress};
use crate::value::anatomy::{self as at, Row};
use crate::value::{Kind, Layout, Val};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};

impl Translator<'_> {
    /// A field of an object, which `load` gets if it is not known.
    pub(super) fn recall(
        &mut self,
        object: Item,
        field: Field,
        load: impl FnOnce(&mut Self) -> Item,
    ) -> Item {
        self.state.fact((field, object.bits)).unwrap_or_else(|| {
            let item = load(self);
            self.state.learn((field, object.bits), item);
            item
        })
    }

    /// A field that is a word, and not a value.
    pub(super) fn read_word(&mut self, object: Item, field: Field, offset: usize) -> Item {
        self.recall(object, field, |this| {
            let address = this.inside(object, offset);
            Item::int(this.load(I64, address))
        })
    }

    pub(super) fn read(
        &mut self,
        object: Item,
        field: Field,
        address: impl FnOnce(&mut Self) -> Address,
    ) -> Item {
        self.recall(object, field, |this| {
            let address = address(this);
            this.load_item(Known::default(), address)
        })
    }

    /// The write barrier, for a value that `old` can load.
    fn shade(&mut self, known: Option<Item>, old: impl FnOnce(&mut Self) -> Item) {
        if known.and_then(Item::kind).is_some_and(Kind::is_immediate) {
            return;
        }
        let flag = self.heap.schedule().0.marking_flag();
        let flag = self.in_vm(flag);
        let (is_marking, marking, next) =
            (self.load(I8, flag), self.cold_block(), self.block_after());
        self.code.ins().brif(is_marking, marking, &[], next, &[]);
        self.code.goto_bottom(marking);
        let old = old(self);
        let (tag, shading) = (self.tag(old), self.cold_block());
        let is_object = self.compare(tag, IntCC::UnsignedGreaterThan, Kind::Primitive as i64);
        self.code.ins().brif(is_object, shading, &[], next, &[]);
        self.code.goto_bottom(shading);
        let arguments = [self.code.ins().uextend(I64, tag), self.word(old)];
        self.call_preserving(self.link.routines.shade, &arguments);
        self.jump(next, &[]);
        self.code.goto_bottom(next);
    }

    /// Overwrites a value. `old` is what was there, if that is known.
    pub(super) fn overwrite(&mut self, address: Address, old: Option<Item>, value: Item) {
        self.shade(old, |this| this.load_item(Known::default(), address));
        match old.and_then(Item::kind) {
            Some(kind) if value.kind() == Some(kind) => self.store_payload(value, address),
            _ => self.store_item(value, address),
        }
        self.state.exit = None;
    }

    fn note_write(&mut self, object: Item, field: Field, value: Item) {
        let is_constant = |bits| matches!(bits, Bits::Constant(_));
        let is_apart = |other| is_constant(other) && is_constant(object.bits);
        self.state
            .facts
            .retain(|&((known, other), _)| known != field || is_apart(other));
        self.state.learn((field, object.bits), value);
    }

    pub(super) fn write(&mut self, object: Item, field: Field, address: Address, value: Item) {
        self.overwrite(address, self.state.fact((field, object.bits)), value);
        self.note_write(object, field, value);
    }

    /// A cell, whose fields must be written before anything else is made.
    pub(super) fn allocate(&mut self, class: &'static Class, kind: Kind) -> Item {
        let (free_at, first_at) = self.heap.schedule().0.pool_fields(class);
        let (refill, next) = (self.cold_block(), self.block_after());
        if self.heap.schedule().0.stress() != Stress::Off {
            self.jump(refill, &[]);
        } else {
            let address = self.in_vm(free_at);
            let free = self.load(I64, address);
            self.code
                .ins()
                .brif(free, next, &[free.into()], refill, &[]);
        }
        self.code.goto_bottom(refill);
        let argument = self.pointer(std::ptr::from_ref(class).expose_provenance());
        self.call_preserving(self.link.routines.refill, &[argument]);
        self.leave_if_refused();
        let address = self.in_vm(free_at);
        let free = self.load(I64, address);
        self.jump(next, &[free]);

        self.code.goto_bottom(next);
        let free = self.parameter(next, I64);
        let (index, less) = (self.code.ins().ctz(free), self.add(free, -1));
        let (rest, address) = (self.code.ins().band(free, less), self.in_vm(free_at));
        self.store(rest, address);
        let address = self.in_vm(first_at);
        let (first, offset) = (self.load(I64, address), self.times(index, class.size()));
        Item::new(kind, Bits::Word(self.code.ins().iadd(first, offset)))
    }

    fn half_addresses(&mut self, pair: Item, field: Field) -> [Address; 2] {
        let half = usize::from(field == Field::Cdr);
        [
            self.inside(pair, at::PAIR_TAGS + half),
            self.inside(pair, at::PAIR_PAYLOADS + 8 * half),
        ]
    }

    fn load_half(&mut self, pair: Item, field: Field) -> Item {
        let [tag, payload] = self.half_addresses(pair, field);
        let tag = self.load(I8, tag);
        Item::unknown(self.code.ins().uextend(I32, tag), self.load(I64, payload))
    }

    fn store_half(&mut self, pair: Item, field: Field, value: Item) {
        let ([tag_at, payload_at], tag) = (self.half_addresses(pair, field), self.tag(value));
        let (tag, payload) = (self.code.ins().ireduce(I8, tag), self.payload(value));
        self.store(tag, tag_at);
        self.store(payload, payload_at);
    }

    /// The `Car` or the `Cdr`.
    pub(super) fn half(&mut self, pair: Item, field: Field) -> Flow<Item> {
        let pair = self.expect(pair, Kind::Pair)?;
        Ok(self.recall(pair, field, |this| this.load_half(pair, field)))
    }

    pub(super) fn set_half(&mut self, pair: Item, field: Field, value: Item) -> Flow {
        let pair = self.expect(pair, Kind::Pair)?;
        self.shade(self.state.fact((field, pair.bits)), |this| {
            this.load_half(pair, field)
        });
        self.store_half(pair, field, value);
        self.state.exit = None;
        self.note_write(pair, field, value);
        Ok(())
    }

    pub(super) fn cons(&mut self, car: Item, cdr: Item) -> Item {
        let pair = self.allocate(at::PAIR, Kind::Pair);
        let (no, located) = (
            self.code.ins().iconst(I8, 0),
            self.inside(pair, at::PAIR_LOCATED),
        );
        self.store(no, located);
        for (field, value) in [(Field::Car, car), (Field::Cdr, cdr)] {
            self.store_half(pair, field, value);
            self.state.learn((field, pair.bits), value);
        }
        pair
    }

    pub(super) fn list(&mut self, items: &[Item]) -> Item {
        items
            .iter()
            .rev()
            .fold(Item::constant(Val::EMPTY), |rest, &item| {
                self.cons(item, rest)
            })
    }

    pub(super) fn make_cell(&mut self, value: Item) -> Item {
        let cell = self.allocate(at::CELL, Kind::Cell);
        let address = self.inside(cell, 0);
        self.store_item(value, address);
        self.state.learn((Field::Cell, cell.bits), value);
        cell
    }

    pub(super) fn cell_value(&mut self, cell: Item) -> Item {
        self.read(cell, Field::Cell, |this| this.inside(cell, 0))
    }

    pub(super) fn set_cell(&mut self, cell: Item, value: Item) {
        let address = self.inside(cell, 0);
        self.write(cell, Field::Cell, address, value);
    }

    /// An object that starts with a row of values, which `field` names. `words` are its other fields.
    fn make_row(
        &mut self,
        kind: Kind,
        row: Option<Row>,
        values: &[Item],
        field: fn(usize) -> Field,
        words: &[(Field, usize, Item)],
    ) -> Flow<Item> {
        let Some(row) = row else {
            // A row that does not fit its cell is the VM's to make.
            return self.general();
        };
        let object = self.allocate(row.class, kind);
        let start = self.inside(object, 0);
        let first = self.address_value(start.plus(row.offset));
        let (length, capacity) = (
            self.small(values.len() as u32),
            self.small(row.capacity as u32),
        );
        for (value, offset) in [
            (first, at::ROW_FIRST),
            (length, at::ROW_LENGTH),
            (capacity, at::ROW_CAPACITY),
        ] {
            self.store(value, start.plus(offset));
        }
        for &(field, offset, item) in words {
            let word = self.word(item);
            self.store(word, start.plus(offset));
            self.state.learn((field, object.bits), item);
        }
        for (index, &value) in values.iter().enumerate() {
            self.store_item(value, start.plus(row.offset + index * VALUE));
            self.state.learn((field(index), object.bits), value);
        }
        Ok(object)
    }

    pub(super) fn address_item(&self, address: usize) -> Item {
        Item::new(Kind::Int, Bits::Constant(address as u64))
    }

    pub(super) fn make_vector(&mut self, kind: Kind, values: &[Item]) -> Flow<Item> {
        let vector = self.make_row(
            kind,
            Row::of_vector(values.len()),
            values,
            |index| Field::Element(index as u32),
            &[],
        )?;
        self.state.learn(
            (Field::Length, vector.bits),
            Item::constant(Val::Int(values.len() as i64)),
        );
        Ok(vector)
    }

    pub(super) fn make_closure(&mut self, proto: Ptr<Proto>, captured: &[Item]) -> Flow<Item> {
        let code = [(
            Field::Code,
            at::CLOSURE_CODE,
            self.address_item(proto.address()),
        )];
        let row = Row::of_closure(captured.len());
        let closure = self.make_row(
            Kind::Closure,
            row,
            captured,
            |index| Field::Captured(index as u32),
            &code,
        )?;
        Ok(Item {
            known: Known::closure(proto),
            ..closure
        })
    }

    pub(super) fn make_env(
        &mut self,
        layout: Ptr<Layout>,
        parent: Item,
        values: &[Item],
    ) -> Flow<Item> {
        // An environment whose parent is the globals stores a null parent.
        let globals = self.heap.globals.address();
        let parent = match parent.bits {
            Bits::Constant(address) => self.address_item(if address as usize == globals {
                0
            } else {
                address as usize
            }),
            _ => {
                let (word, none) = (self.word(parent), self.number(0));
                let is_globals = self.compare(word, IntCC::Equal, globals as i64);
                Item::int(self.code.ins().select(is_globals, none, word))
            }
        };
        let words = [
            (
                Field::Layout,
                at::ENV_LAYOUT,
                self.address_item(layout.address()),
            ),
            (Field::Parent, at::ENV_PARENT, parent),
        ];
        self.make_row(
            Kind::Env,
            Row::of_env(layout),
            values,
            Field::Binding,
            &words,
        )
    }

    /// What the current activation's closure has captured.
    pub(super) fn captured(&mut self, index: u32) -> Item {
        let closure = self.item_in(self.here().base - 1);
        if let Some(Val::Closure(closure)) = closure.value() {
            return Item::constant(closure.contents().captured(index));
        }
        let row = Row::of_closure(self.here().proto.captures.len());
        self.read(closure, Field::Captured(index), |this| {
            this.row_start(closure, row).plus(index as usize * VALUE)
        })
    }

    pub(super) fn captured_cell(&mut self, index: u32) -> Flow<Item> {
        let cell = self.captured(index);
        match self.here().proto.is_restored {
            true => self.expect(cell, Kind::Cell),
            false => Ok(cell),
        }
    }

    /// Where an object's values are. `row` is given if they are sure to be in its cell.
    pub(super) fn row_start(&mut self, object: Item, row: Option<Row>) -> Address {
        match row {
            Some(row) => self.inside(object, row.offset),
            None => {
                let first = self.read_word(object, Field::Row, at::ROW_FIRST);
                self.inside(first, 0)
            }
        }
    }

    /// The length of a vector, or the number of multiple values.
    pub(super) fn length(&mut self, vector: Item) -> Item {
        self.recall(vector, Field::Length, |this| {
            let address = this.inside(vector, at::ROW_LENGTH);
            Item::int(this.load_as_word(I32, address))
        })
    }

    /// Guards that the index is in range, and gives the element's field if it is a constant.
    fn check_element(&mut self, vector: Item, index: Item) -> Flow<Option<Field>> {
        let (index, length) = (self.expect(index, Kind::Int)?, self.length(vector));
        let constant = index.integer().and_then(|index| u32::try_from(index).ok());
        if constant
            .zip(length.integer())
            .is_none_or(|(index, length)| i64::from(index) >= length)
        {
            let (index, length) = (self.word(index), self.word(length));
            self.guard_index(index, length);
        }
        Ok(constant.map(Field::Element))
    }

    fn element_address(&mut self, vector: Item, index: Item) -> Address {
        let (first, index) = (
            self.read_word(vector, Field::Elements, at::ROW_FIRST),
            self.word(index),
        );
        let (first, offset) = (self.word(first), self.times(index, VALUE));
        Address(self.code.ins().iadd(first, offset), 0)
    }

    /// The kind of `vector` has been checked.
    pub(super) fn element(&mut self, vector: Item, index: Item) -> Flow<Item> {
        Ok(match self.check_element(vector, index)? {
            Some(field) => self.read(vector, field, |this| this.element_address(vector, index)),
            None => {
                let address = self.element_address(vector, index);
                self.load_item(Known::default(), address)
            }
        })
    }

    pub(super) fn set_element(&mut self, vector: Item, index: Item, value: Item) -> Flow {
        let vector = self.expect(vector, Kind::Vector)?;
        let (field, address) = (
            self.check_element(vector, index)?,
            self.element_address(vector, index),
        );
        match field {
            Some(field) => self.write(vector, field, address, value),
            None => {
                self.overwrite(address, None, value);
                self.state
                    .forget(|field| matches!(field, Field::Element(_)));
            }
        }
        Ok(())
    }
}
