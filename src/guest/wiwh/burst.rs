//! One stretch of a plan's run, and the interpreter for it.

#![allow(unsafe_code)]

use super::nest::{Allowance, Watch};
use super::plan::{Op, Plan};
use crate::guest::{Input, Turn};

/// A burst keeps the pointer this far inside the window. The interpreter needs only the reach of an
/// `i8`; the rest lets native code move for a while without looking.
pub(super) const MARGIN: usize = 512;

/// It stops at some operation, after that has shifted the pointer and paid its cost: when the fuel
/// is below zero, the pointer is within the margin, or the plain interpreter is needed.
pub(super) struct Burst<'a, 't> {
    pub op: usize,
    /// The pointer's index in the window.
    pub index: usize,
    pub fuel: i64,
    pub allowance: Allowance,
    pub plan: &'a Plan,
    pub window: &'a mut [u8],
    /// One for each of the plan's nests.
    pub watches: &'a mut [Watch],
    pub turn: &'a mut Turn<'t>,
}

impl Burst<'_, '_> {
    /// How many places the pointer may be in, from `MARGIN` on. It must be in one of them.
    pub fn room(&self) -> usize {
        let room = self.window.len().saturating_sub(2 * MARGIN);
        assert!(self.index.wrapping_sub(MARGIN) < room);
        room
    }

    #[inline(never)]
    fn print(&mut self, byte: u8) {
        self.turn.ports.output.push(byte);
    }

    #[inline(never)]
    fn read(&mut self) -> Option<u8> {
        read(self.turn)
    }

    #[inline(never)]
    fn look(&mut self, nest: usize, index: usize, fuel: i64) {
        let known = &self.plan.nests[nest];
        self.watches[nest].look(known, self.window, index, fuel, &mut self.allowance);
    }

    #[inline(never)]
    pub fn interpret(&mut self) {
        let (safe, mut fuel) = (self.room(), self.fuel);
        assert!(self.op < self.plan.ops.len());
        let (first_op, mut first_cell) = (self.plan.ops.as_ptr(), self.window.as_mut_ptr());
        // SAFETY: `pointer` is at least `MARGIN` cells from both ends of the window at the start of
        // every operation: `room` asserts that, and it is checked after every shift. Offsets are `i8`, so
        // they stay inside. `Plan::new` ends the operations with `Leave`, and asserts that every jump
        // lands on one of them. The pointer is made afresh after `look` has borrowed the window.
        unsafe {
            let lowest = first_cell.add(MARGIN);
            let mut pointer = first_cell.add(self.index);
            let mut op = first_op.add(self.op);
            macro_rules! add {
                ($at:expr, $amount:expr) => {{
                    let cell = pointer.offset($at as isize);
                    *cell = (*cell).wrapping_add($amount);
                }};
            }
            macro_rules! drain {
                ($at:expr, $rate:expr, $cost:expr, $then:expr) => {{
                    let value = pointer.offset($at as isize).replace($then);
                    fuel -= i64::from(value.wrapping_mul($rate)) * i64::from($cost);
                    value
                }};
            }
            macro_rules! stopped {
                ($shift:expr, $cost:expr) => {{
                    pointer = pointer.offset($shift as isize);
                    fuel -= i64::from($cost);
                    fuel < 0 || pointer.addr().wrapping_sub(lowest.addr()) >= safe
                }};
            }
            'run: loop {
                match *op {
                    Op::Add { at, amount } => add!(at, amount),
                    Op::AddTwo { at, amount } => {
                        add!(at[0], amount[0]);
                        add!(at[1], amount[1]);
                    }
                    Op::Clear {
                        at,
                        rate,
                        cost,
                        then,
                    } => {
                        drain!(at, rate, cost, then);
                    }
                    Op::Transfer {
                        at,
                        rate,
                        cost,
                        then,
                        to,
                        factor,
                    } => {
                        let value = drain!(at, rate, cost, then);
                        add!(to, value.wrapping_mul(factor));
                    }
                    Op::TransferTwo {
                        at,
                        rate,
                        cost,
                        then,
                        to,
                        factor,
                    } => {
                        let value = drain!(at, rate, cost, then);
                        add!(to[0], value.wrapping_mul(factor[0]));
                        add!(to[1], value.wrapping_mul(factor[1]));
                    }
                    Op::Spread { at, to, factor } => {
                        add!(to, (*pointer.offset(at as isize)).wrapping_mul(factor))
                    }
                    Op::Print { at } => self.print(*pointer.offset(at as isize)),
                    Op::Scan {
                        shift,
                        cost,
                        stride,
                        pass,
                    } => {
                        if stopped!(shift, cost) {
                            break;
                        }
                        // Stopping between passes costs the same as starting the loop afresh there.
                        while *pointer != 0 {
                            if fuel < i64::from(pass) || stopped!(stride, pass) {
                                break 'run;
                            }
                        }
                    }
                    Op::Advance { shift, cost } => {
                        if stopped!(shift, cost) {
                            break;
                        }
                    }
                    Op::JumpIfZero {
                        at,
                        amount,
                        shift,
                        cost,
                        to,
                    } => {
                        add!(at, amount);
                        if stopped!(shift, cost) {
                            break;
                        }
                        if *pointer == 0 {
                            op = first_op.add(to as usize);
                            continue;
                        }
                        std::hint::black_box(());
                    }
                    Op::JumpUnlessZero {
                        at,
                        amount,
                        shift,
                        cost,
                        to,
                    } => {
                        add!(at, amount);
                        if stopped!(shift, cost) {
                            break;
                        }
                        if *pointer != 0 {
                            op = first_op.add(to as usize);
                            continue;
                        }
                        // Keeps this a branch, which is predicted. A conditional move would have to wait.
                        std::hint::black_box(());
                    }
                    Op::Repeat {
                        at,
                        amount,
                        shift,
                        cost,
                        nest,
                        to,
                    } => {
                        add!(at, amount);
                        if stopped!(shift, cost) {
                            break;
                        }
                        let watch = &mut self.watches[usize::from(nest)];
                        watch.wait -= 1;
                        if watch.wait < 0 {
                            let index = pointer.offset_from_unsigned(first_cell);
                            self.look(nest.into(), index, fuel);
                            first_cell = self.window.as_mut_ptr();
                            pointer = first_cell.add(index);
                        }
                        if *pointer != 0 {
                            op = first_op.add(to as usize);
                            continue;
                        }
                        std::hint::black_box(());
                    }
                    Op::Read { shift, cost } => {
                        if stopped!(shift, cost) {
                            break;
                        }
                        let Some(byte) = self.read() else { break };
                        *pointer = byte;
                    }
                    Op::Jump { shift, cost, to } => {
                        if stopped!(shift, cost) {
                            break;
                        }
                        op = first_op.add(to as usize);
                        continue;
                    }
                    Op::Leave { shift, cost } => {
                        let _ = stopped!(shift, cost);
                        break;
                    }
                }
                op = op.add(1);
            }
            self.op = op.offset_from_unsigned(first_op);
            self.index = pointer.offset_from_unsigned(first_cell);
        }
        self.fuel = fuel;
    }
}

/// What a cell becomes by reading, unless the byte has not arrived.
#[inline]
pub(super) fn read(turn: &mut Turn) -> Option<u8> {
    match turn.read() {
        Input::Byte(byte) => Some(byte),
        Input::End => Some(0),
        Input::Pending => None,
    }
}
