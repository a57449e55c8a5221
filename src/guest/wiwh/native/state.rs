//! What is known at one point of a chunk's code, and how to read and change that.
//!
//! The tape is up to date at every jump, so the code can stop at any of them with nothing to restore.

use super::super::burst::MARGIN;
use cranelift_codegen::cursor::FuncCursor;
use cranelift_codegen::ir::types::{I8, I32, I64};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};
use std::collections::BTreeMap;

/// The pointer may stray this far into a margin, and an `i8` from there is still in the window. So
/// is the pointer after one more shift.
const MOST_DRIFT: i32 = MARGIN as i32 - 128;
/// More than this would only be spilled.
const MOST_KNOWN: usize = 24;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cell {
    Known(u8),
    /// An `I32`, of which only the low byte counts.
    Held(Value),
}

/// The least and the most that the pointer has moved since it was seen to be clear of the margins.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Drift(pub i32, pub i32);

impl Drift {
    pub fn moved(self, by: i32) -> Self {
        Self(self.0 + by, self.1 + by)
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.max(other.1))
    }

    pub fn is_safe(self) -> bool {
        -MOST_DRIFT <= self.0 && self.1 <= MOST_DRIFT
    }
}

#[derive(Clone)]
pub(super) struct State {
    /// The pointer is `base + offset`.
    pub base: Value,
    pub offset: i32,
    pub drift: Drift,
    /// The fuel is `fuel - owed`.
    pub fuel: Value,
    pub owed: i64,
    /// The most steps that may have passed since the fuel was looked at.
    pub unchecked: u64,
    /// By offset from `base`, each with whether the tape has yet to be told.
    cells: BTreeMap<i32, (Cell, bool)>,
}

pub(super) fn add_constant(code: &mut FuncCursor, value: Value, amount: i64) -> Value {
    if amount == 0 {
        return value;
    }
    let kind = code.func.dfg.value_type(value);
    let amount = code.ins().iconst(kind, amount);
    code.ins().iadd(value, amount)
}

impl Cell {
    pub fn value(self, code: &mut FuncCursor) -> Value {
        match self {
            Self::Known(byte) => code.ins().iconst(I32, i64::from(byte)),
            Self::Held(value) => value,
        }
    }

    pub fn plus(self, other: Self, code: &mut FuncCursor) -> Self {
        match (self, other) {
            (Self::Known(a), Self::Known(b)) => Self::Known(a.wrapping_add(b)),
            (Self::Known(byte), Self::Held(value)) | (Self::Held(value), Self::Known(byte)) => {
                Self::Held(add_constant(code, value, byte.into()))
            }
            (Self::Held(a), Self::Held(b)) => Self::Held(code.ins().iadd(a, b)),
        }
    }

    pub fn times(self, factor: u8, code: &mut FuncCursor) -> Self {
        match (self, factor) {
            (Self::Known(byte), _) => Self::Known(byte.wrapping_mul(factor)),
            (_, 1) => self,
            (Self::Held(value), 255) => Self::Held(code.ins().ineg(value)),
            (Self::Held(value), _) => {
                let factor = Self::Known(factor).value(code);
                Self::Held(code.ins().imul(value, factor))
            }
        }
    }
}

impl State {
    pub fn new(pointer: Value, fuel: Value) -> Self {
        Self {
            base: pointer,
            offset: 0,
            drift: Drift::default(),
            fuel,
            owed: 0,
            unchecked: 0,
            cells: BTreeMap::new(),
        }
    }

    pub fn pointer(&self, code: &mut FuncCursor) -> Value {
        add_constant(code, self.base, self.offset.into())
    }

    pub fn fuel_left(&self, code: &mut FuncCursor) -> Value {
        add_constant(code, self.fuel, -self.owed)
    }

    pub fn shift(&mut self, by: i32) {
        (self.offset, self.drift) = (self.offset + by, self.drift.moved(by));
    }

    pub fn spend(&mut self, steps: i64) {
        self.owed += steps;
        self.unchecked += steps.max(0) as u64;
    }

    /// Pays for `passes` passes of `cost` steps.
    pub fn spend_passes(&mut self, passes: Cell, cost: u16, code: &mut FuncCursor) {
        let passes = match passes {
            Cell::Known(passes) => return self.spend(i64::from(passes) * i64::from(cost)),
            Cell::Held(value) => code.ins().ireduce(I8, value),
        };
        let (passes, each) = (
            code.ins().uextend(I64, passes),
            code.ins().iconst(I64, i64::from(cost)),
        );
        let steps = code.ins().imul(passes, each);
        self.fuel = code.ins().isub(self.fuel, steps);
        self.unchecked += 255 * u64::from(cost);
    }

    /// The cell at an offset from the pointer, if it need not be loaded.
    pub fn peek(&self, at: i32) -> Option<Cell> {
        self.cells.get(&(self.offset + at)).map(|&(cell, _)| cell)
    }

    /// Each such cell, with its offset from the pointer.
    pub fn known(&self) -> impl Iterator<Item = (i32, Cell)> {
        self.cells
            .iter()
            .map(|(at, &(cell, _))| (at - self.offset, cell))
    }

    pub fn get(&mut self, at: i8, code: &mut FuncCursor) -> Cell {
        self.peek(at.into()).unwrap_or_else(|| {
            let offset = self.offset + i32::from(at);
            let cell =
                Cell::Held(
                    code.ins()
                        .uload8(I32, MemFlagsData::trusted(), self.base, offset),
                );
            self.learn(at.into(), cell);
            cell
        })
    }

    /// Notes what the tape holds.
    pub fn learn(&mut self, at: i32, cell: Cell) {
        self.cells.insert(self.offset + at, (cell, false));
    }

    pub fn set(&mut self, at: i8, cell: Cell) {
        if self.peek(at.into()) != Some(cell) {
            self.cells.insert(self.offset + i32::from(at), (cell, true));
        }
    }

    /// Brings the tape up to date.
    pub fn flush(&mut self, code: &mut FuncCursor) {
        for (&offset, (cell, is_new)) in &mut self.cells {
            if std::mem::take(is_new) {
                let value = cell.value(code);
                code.ins()
                    .istore8(MemFlagsData::trusted(), value, self.base, offset);
            }
        }
    }

    pub fn is_crowded(&self) -> bool {
        self.cells.len() > MOST_KNOWN
    }

    /// Keeps only the constants. The tape must be up to date.
    pub fn forget_held(&mut self) {
        self.cells
            .retain(|_, (cell, _)| matches!(cell, Cell::Known(_)));
    }

    pub fn forget(&mut self, code: &mut FuncCursor) {
        self.flush(code);
        self.cells.clear();
    }
}
