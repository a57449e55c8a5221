//! Turns a chunk into Cranelift's IR, in one pass over its operations.

mod code;
mod joins;
mod stops;

use super::super::nest::Watch;
use super::super::plan::{Change, Control, Op};
use super::link::{self, GOES_ON, PENDING, Port};
use super::outline::Outline;
use super::state::{Cell, Drift, State, add_constant};
use crate::codegen::c_signature;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{Block, Function, InstBuilder, MemFlagsData, Value};
use rustc_hash::FxHashMap;
use std::mem::offset_of;

/// The fuel is looked at on the way round each loop, and once this many steps may have passed.
pub(super) const MOST_UNCHECKED: u64 = 1 << 15;
/// A scan with short passes takes this many between looks.
const SCAN_PASSES: i32 = 4;

/// A block that has yet to jump to where it leads.
struct Edge {
    block: Block,
    state: State,
}

/// An entry. It takes the pointer, the fuel and the cells that are carried there.
#[derive(Clone)]
struct Head {
    block: Block,
    drift: Drift,
    /// Cells that its loop does not touch, with the values that they had on the way in.
    constants: Vec<(i8, u8)>,
}

struct Translator<'a> {
    code: FuncCursor<'a>,
    ops: &'a [Op],
    outline: &'a Outline,
    port: Value,
    /// Takes `Port::op`, the pointer and the fuel.
    exit: Block,
    heads: FxHashMap<usize, Head>,
    edges: FxHashMap<usize, Vec<Edge>>,
}

/// The function takes a [`Port`] and an index into the outline's entries.
pub(super) fn chunk(ops: &[Op], outline: &Outline) -> Function {
    let mut function =
        Function::with_name_signature(Default::default(), c_signature(&[I64, I32], &[]));
    let mut code = FuncCursor::new(&mut function);
    let [start, exit] = [(); 2].map(|()| code.func.dfg.make_block());
    let [port, entry] = [I64, I32].map(|kind| code.func.dfg.append_block_param(start, kind));
    code.insert_block(start);
    code.insert_block(exit);
    let (heads, edges) = Default::default();
    let mut translator = Translator {
        code,
        ops,
        outline,
        port,
        exit,
        heads,
        edges,
    };
    translator.write_exit();
    let mut state = None;
    for index in outline.ops.clone() {
        state = translator.arrive(index, state);
        state = state.and_then(|state| translator.operation(ops[index], index, state));
    }
    if let Some(state) = state {
        translator.leave(outline.ops.end | GOES_ON, &state);
    }
    translator.write_entries(start, entry);
    function
}

impl Translator<'_> {
    /// Returns the state for the next operation, if this one can lead to it.
    fn operation(&mut self, op: Op, index: usize, mut state: State) -> Option<State> {
        if state.is_crowded() {
            state.forget(&mut self.code);
        }
        for change in op.changes() {
            self.change(change, &mut state);
        }
        let Some((shift, cost, control)) = op.control() else {
            return Some(state);
        };
        state.shift(shift.into());
        state.spend(cost.into());
        self.check(op, index, &mut state);
        match control {
            Control::Advance => Some(state),
            Control::Scan { stride, pass } => {
                state = self.scan(index, stride.into(), pass, state);
                if index + 1 == self.outline.ops.end {
                    self.check(op, index, &mut state);
                }
                Some(state)
            }
            Control::Branch { if_zero, to } => {
                if let Op::Repeat { nest, .. } = op {
                    state = self.watch(nest.into(), to, state);
                }
                self.branch(if_zero, to, state)
            }
            Control::Jump { to } => {
                self.go_to(to, state);
                None
            }
            Control::Read => {
                let byte = self.call(link::read as _, &[], &[I32])?;
                let is_pending = self.compare(byte, IntCC::Equal, PENDING.into());
                self.stop_if(is_pending, index, &state);
                state.set(0, Cell::Held(byte));
                state.flush(&mut self.code);
                Some(state)
            }
            Control::Leave => {
                self.leave(index, &state);
                None
            }
        }
    }

    fn change(&mut self, change: Change, state: &mut State) {
        let code = &mut self.code;
        match change {
            Change::Add { at, amount } => {
                let sum = state.get(at, code).plus(Cell::Known(amount), code);
                state.set(at, sum);
            }
            Change::Spread { at, to, factor } => {
                let amount = state.get(at, code).times(factor, code);
                if amount != Cell::Known(0) {
                    let sum = state.get(to, code).plus(amount, code);
                    state.set(to, sum);
                }
            }
            Change::Drain {
                at,
                rate,
                cost,
                then,
            } => {
                let passes = state.get(at, code).times(rate, code);
                state.spend_passes(passes, cost, code);
                state.set(at, Cell::Known(then));
            }
            Change::Print { at } => {
                let byte = state.get(at, code).value(code);
                self.call(link::print as _, &[byte], &[]);
            }
        }
    }

    fn branch(&mut self, if_zero: bool, to: usize, mut state: State) -> Option<State> {
        let byte = match state.get(0, &mut self.code) {
            Cell::Known(byte) if if_zero == (byte == 0) => {
                self.go_to(to, state);
                return None;
            }
            Cell::Known(_) => return Some(state),
            Cell::Held(value) => self.code.ins().ireduce(I8, value),
        };
        let [other, zero] = self.fork(byte);
        let mut ways = [(other, state.clone()), (zero, state)];
        ways[1].1.learn(0, Cell::Known(0));
        if if_zero {
            ways.reverse();
        }
        let [taken, onward] = ways;
        self.code.goto_bottom(taken.0);
        self.go_to(to, taken.1);
        self.code.goto_bottom(onward.0);
        Some(onward.1)
    }

    /// Counts a pass of a nest, and now and then has its [`Watch`] look at it.
    fn watch(&mut self, nest: usize, head: usize, mut state: State) -> State {
        let (flags, watches) = (
            MemFlagsData::trusted(),
            self.in_port(offset_of!(Port, watches)),
        );
        let at = (nest * size_of::<Watch>() + offset_of!(Watch, wait)) as i32;
        let wait = self.code.ins().load(I32, flags, watches, at);
        let wait = add_constant(&mut self.code, wait, u32::MAX.into());
        self.code.ins().store(flags, wait, watches, at);
        let is_due = self.compare(wait, IntCC::SignedLessThan, 0);
        let [due, later] = self.fork(is_due);
        let mut edges = vec![Edge {
            block: later,
            state: state.clone(),
        }];
        self.code.func.layout.set_cold(due);
        self.code.goto_bottom(due);
        let nest = self.code.ins().iconst(I64, nest as i64);
        let (pointer, fuel) = (
            state.pointer(&mut self.code),
            state.fuel_left(&mut self.code),
        );
        self.call(link::look as _, &[nest, pointer, fuel], &[]);
        // It changes only cells that the loop adds to, and those are never known.
        state.forget_held();
        edges.push(Edge { block: due, state });
        let block = self.new_block();
        let carried = if self.outline.ops.contains(&head) {
            self.outline.carried(head)
        } else {
            &[]
        };
        let state = self.merge(carried, block, edges);
        self.code.goto_bottom(block);
        state
    }

    fn scan(&mut self, index: usize, stride: i32, pass: u16, mut state: State) -> State {
        let is_short = stride.abs() <= 30 && u64::from(pass) * SCAN_PASSES as u64 <= MOST_UNCHECKED;
        let passes = if is_short { SCAN_PASSES } else { 1 };
        if !state.drift.moved(stride * (passes - 1)).is_safe() {
            self.check_pointer(index, &mut state);
        }
        if state.unchecked + u64::from(pass) * passes as u64 > MOST_UNCHECKED {
            self.check_fuel(index, &mut state);
        }
        let head = self.new_block();
        let arguments = [
            state.pointer(&mut self.code),
            state.fuel_left(&mut self.code),
        ];
        self.jump(head, &arguments);
        self.code.goto_bottom(head);
        let (drift, unchecked) = (state.drift.or(Drift::default()), state.unchecked);
        let mut state = State::new(self.parameter(head, I64), self.parameter(head, I64));
        (state.drift, state.unchecked) = (drift, unchecked);
        let mut edges = Vec::new();
        for _ in 0..passes {
            let cell = state.get(0, &mut self.code).value(&mut self.code);
            let [other, zero] = self.fork(cell);
            state.forget(&mut self.code);
            let mut found = state.clone();
            found.learn(0, Cell::Known(0));
            edges.push(Edge {
                block: zero,
                state: found,
            });
            self.code.goto_bottom(other);
            state.shift(stride);
            state.spend(pass.into());
        }
        self.check_fuel(index, &mut state);
        self.check_pointer(index, &mut state);
        let arguments = [state.pointer(&mut self.code), state.fuel];
        self.jump(head, &arguments);
        let block = self.new_block();
        let state = self.merge(&[], block, edges);
        self.code.goto_bottom(block);
        state
    }
}
