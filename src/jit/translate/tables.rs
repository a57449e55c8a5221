//! Lookups and stores in tables.
//!
//! A table keeps consecutive integer keys in an array part, its *run*. Native code reads and writes the
//! run itself after a bounds check, and calls routines for the other entries.

use super::super::link::LEFT;
use super::super::profile::Kinds;
use super::code::{Address, VALUE};
use super::flow::Test;
use super::numbers::Operand;
use super::state::{Item, Known};
use super::{Flow, Translator};
use crate::bytecode::Reg;
use crate::value::{Kind, anatomy};
use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};

/// A table and a key, whose kinds have been checked.
#[derive(Clone, Copy)]
struct Entry {
    table: Item,
    key: Item,
    /// Finding the key is sure to take no steps.
    is_simple: bool,
}

impl Translator<'_> {
    fn entry(&mut self, table: Item, key: Operand) -> Flow<Entry> {
        let table = self.expect(table, Kind::Table)?;
        let is_simple = key
            .likely()
            .is_within(Kinds::of(&[Kind::Int, Kind::Symbol]));
        let key = if is_simple {
            self.expect_among(key.item, key.likely())?
        } else {
            key.item
        };
        Ok(Entry {
            table,
            key,
            is_simple,
        })
    }

    /// Runs `each` with the address of the entry's value if that is in the run, and else with none.
    fn in_run(
        &mut self,
        Entry { table, key, .. }: Entry,
        each: impl Fn(&mut Self, Option<Address>) -> Flow,
    ) -> Flow {
        if key.kind() != Some(Kind::Int) {
            return each(self, None);
        }
        let [first_key, length, values] =
            anatomy::table_run().map(|offset| self.inside(table, offset));
        let (key, first_key, length) = (
            self.word(key),
            self.load(I64, first_key),
            self.load(I64, length),
        );
        let place = self.code.ins().isub(key, first_key);
        let is_inside = self.code.ins().icmp(IntCC::UnsignedLessThan, place, length);
        self.either(Test::Word(is_inside), |this, is_inside| {
            let address = is_inside.then(|| {
                let (values, offset) = (this.load(I64, values), this.times(place, VALUE));
                Address(this.code.ins().iadd(values, offset), 0)
            });
            each(this, address)
        })
    }

    pub(super) fn table_ref(&mut self, a: Reg, table: Item, key: Operand) -> Flow {
        let (entry, if_absent) = (self.entry(table, key)?, self.here().at + 1);
        self.in_run(entry, |this, address| {
            let (found, is_there) = match address {
                Some(address) => (
                    this.load_item(Known::default(), address),
                    Test::Settled(true),
                ),
                None => this.look_up(entry),
            };
            this.either(is_there, |this, is_there| {
                if is_there {
                    this.set(a, found);
                }
                this.go_to(if_absent + usize::from(is_there))
            })
        })
    }

    fn look_up(
        &mut self,
        Entry {
            table,
            key,
            is_simple,
        }: Entry,
    ) -> (Item, Test) {
        let arguments = [self.word(table), self.tag(key), self.word(key)];
        let tag = if is_simple {
            self.call_routine(self.link.routines.table_ref, &arguments, I32)
        } else {
            let tag = self.call_with_fuel(self.link.routines.table_ref, &arguments, I32);
            let has_value = self.compare(tag, IntCC::NotEqual, LEFT.into());
            self.require_done(has_value);
            tag
        };
        let is_there = self.compare(tag, IntCC::NotEqual, Kind::Unbound as i64);
        (self.routine_result(tag), Test::Word(is_there))
    }

    pub(super) fn table_set(&mut self, table: Item, key: Operand, value: Item) -> Flow {
        let entry = self.entry(table, key)?;
        self.in_run(entry, |this, address| {
            match address {
                Some(address) => this.overwrite(address, None, value),
                None => this.put(entry, value),
            }
            this.go_on()
        })
    }

    fn put(
        &mut self,
        Entry {
            table,
            key,
            is_simple,
        }: Entry,
        value: Item,
    ) {
        let arguments = [
            self.word(table),
            self.tag(key),
            self.word(key),
            self.tag(value),
            self.word(value),
        ];
        let is_done = match is_simple {
            true => self.call_routine(self.link.routines.table_set, &arguments, I8),
            false => self.call_with_fuel(self.link.routines.table_set, &arguments, I8),
        };
        self.require_done(is_done);
    }
}
