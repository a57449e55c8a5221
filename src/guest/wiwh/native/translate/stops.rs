//! The ways into a chunk's code and out of it.

use super::super::link::{Port, REFUSED};
use super::super::state::{Cell, Drift, State};
use super::{Control, MOST_UNCHECKED, Op, Translator};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{Block, BlockCall, InstBuilder, JumpTableData, MemFlagsData, Value};
use std::mem::offset_of;

impl Translator<'_> {
    pub(super) fn write_exit(&mut self) {
        self.code.goto_bottom(self.exit);
        self.code.func.layout.set_cold(self.exit);
        for field in [
            offset_of!(Port, op),
            offset_of!(Port, pointer),
            offset_of!(Port, fuel),
        ] {
            let value = self.parameter(self.exit, I64);
            self.code
                .ins()
                .store(MemFlagsData::trusted(), value, self.port, field as i32);
        }
        self.code.ins().return_(&[]);
    }

    pub(super) fn write_entries(&mut self, start: Block, entry: Value) {
        let stubs: Vec<Block> = self
            .outline
            .entries
            .iter()
            .map(|_| self.new_block())
            .collect();
        let lists = &mut self.code.func.dfg.value_lists;
        let calls: Vec<BlockCall> = stubs
            .iter()
            .map(|&stub| BlockCall::new(stub, [], lists))
            .collect();
        let table = self
            .code
            .func
            .create_jump_table(JumpTableData::new(calls[0], &calls));
        self.code.goto_bottom(start);
        let [pointer, fuel] =
            [offset_of!(Port, pointer), offset_of!(Port, fuel)].map(|at| self.in_port(at));
        self.code.ins().br_table(entry, table);
        for (&index, stub) in self.outline.entries.iter().zip(stubs) {
            self.code.goto_bottom(stub);
            self.code.func.layout.set_cold(stub);
            let mut state = State::new(pointer, fuel);
            self.check_constants(REFUSED, index, &mut state);
            self.jump_to_head(index, state);
        }
    }

    pub(super) fn leave(&mut self, op: usize, state: &State) {
        let op = self.code.ins().iconst(I64, op as i64);
        let (pointer, fuel) = (
            state.pointer(&mut self.code),
            state.fuel_left(&mut self.code),
        );
        self.jump(self.exit, &[op, pointer, fuel]);
    }

    pub(super) fn stop_if(&mut self, test: Value, op: usize, state: &State) {
        let [stop, onward] = self.fork(test);
        self.code.func.layout.set_cold(stop);
        self.code.goto_bottom(stop);
        self.leave(op, state);
        self.code.goto_bottom(onward);
    }

    pub(super) fn check_fuel(&mut self, op: usize, state: &mut State) {
        (state.fuel, state.owed, state.unchecked) = (state.fuel_left(&mut self.code), 0, 0);
        let is_spent = self.compare(state.fuel, IntCC::SignedLessThan, 0);
        self.stop_if(is_spent, op, state);
    }

    pub(super) fn check_pointer(&mut self, op: usize, state: &mut State) {
        let pointer = state.pointer(&mut self.code);
        let lowest = self.in_port(offset_of!(Port, lowest));
        let beyond = self.code.ins().isub(pointer, lowest);
        let room = self.in_port(offset_of!(Port, room));
        let is_outside = self
            .code
            .ins()
            .icmp(IntCC::UnsignedGreaterThanOrEqual, beyond, room);
        self.stop_if(is_outside, op, state);
        state.drift = Drift::default();
    }

    pub(super) fn check_constants(&mut self, op: usize, head: usize, state: &mut State) {
        for (at, byte) in self.heads[&head].constants.clone() {
            if state.peek(at.into()) != Some(Cell::Known(byte)) {
                let value = state.get(at, &mut self.code).value(&mut self.code);
                let value = self.code.ins().ireduce(I8, value);
                let differs = self.compare(value, IntCC::NotEqual, byte.into());
                self.stop_if(differs, op, state);
            }
        }
    }

    /// Stops at this operation unless there is the fuel and the room for wherever it leads.
    pub(super) fn check(&mut self, op: Op, index: usize, state: &mut State) {
        state.flush(&mut self.code);
        let taken = match (op.control(), state.peek(0)) {
            _ if matches!(op, Op::Repeat { .. }) => op.target(),
            (Some((.., Control::Branch { if_zero, .. })), Some(Cell::Known(byte)))
                if if_zero != (byte == 0) =>
            {
                None
            }
            _ => op.target(),
        };
        let crosses = index + 1 == self.outline.ops.end
            || taken.is_some_and(|to| !self.outline.ops.contains(&to));
        let head = taken.filter(|to| self.heads.contains_key(to));
        if crosses || head.is_some() || state.unchecked > MOST_UNCHECKED {
            self.check_fuel(index, state);
        }
        let outruns = head
            .map(|head| self.heads[&head].drift)
            .is_some_and(|drift| drift.or(state.drift) != drift);
        if crosses || outruns || !state.drift.is_safe() {
            self.check_pointer(index, state);
        }
        if let Some(head) = head {
            self.check_constants(index, head, state);
        }
    }
}
