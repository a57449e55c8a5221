//! Runs a plan over the tape's window.

#![allow(unsafe_code)]

use super::optimise::{NO_ENTRY, Op, Plan, SPAN};
use super::tape::Tape;
use crate::guest::Turn;
use crate::source::Result;

/// Steps taken before the caller has another look at the clock and the output.
const BURST: u64 = 1 << 24;
/// An `i8` offset from a pointer this far inside the window stays inside it.
const MARGIN: usize = 128;
const _: () = assert!(SPAN as usize <= MARGIN);

/// Runs from command `next` for as long as the plan applies, and returns the command to go on at.
#[inline]
pub(super) fn run(plan: &Plan, next: usize, tape: &mut Tape, turn: &mut Turn) -> Result<usize> {
    // The last steps of a budget are left to the plain interpreter, which can stop anywhere.
    let entry = plan.entries[next];
    if entry == NO_ENTRY
        || turn.left <= plan.overshoot
        || matches!(plan.ops[entry as usize], Op::Leave { cost: 0, .. })
    {
        return Ok(next);
    }
    if tape.index(MARGIN).is_none() {
        tape.follow_pointer(turn.meter)?;
    }
    let Some(index) = tape.index(MARGIN) else {
        return Ok(next);
    };
    let budget = (turn.left - plan.overshoot).min(BURST) as i64;
    let mut output = Vec::new();
    let (op, index, fuel) = burst(
        &plan.ops,
        entry as usize,
        &mut tape.window,
        index,
        budget,
        &mut output,
    );
    let exit = plan.exits[op];
    let taken = (budget - fuel - i64::from(exit.refund)) as u64;
    tape.pointer = tape.start + index as i64;
    turn.left -= taken;
    turn.note(taken as usize);
    turn.write(&output);
    Ok(exit.command as usize)
}

/// Returns the operation that stopped, the pointer's index and the fuel left.
#[inline(never)]
fn burst(
    ops: &[Op],
    entry: usize,
    window: &mut [u8],
    index: usize,
    mut fuel: i64,
    output: &mut Vec<u8>,
) -> (usize, usize, i64) {
    let safe = window.len() - 2 * MARGIN;
    assert!(index.wrapping_sub(MARGIN) < safe && entry < ops.len());
    let (first_op, first_cell) = (ops.as_ptr(), window.as_mut_ptr());
    // SAFETY: `pointer` is at least `MARGIN` cells from both ends of the window at the start of
    // every operation: it is asserted above and checked after every shift. Offsets are `i8`, so
    // they stay inside. `Plan::new` ends the operations with `Leave`, and asserts that every jump
    // lands on one of them.
    unsafe {
        let lowest = first_cell.add(MARGIN);
        let mut pointer = first_cell.add(index);
        let mut op = first_op.add(entry);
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
                Op::Print { at } => print(output, *pointer.offset(at as isize)),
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
        (
            op.offset_from_unsigned(first_op),
            pointer.offset_from_unsigned(first_cell),
            fuel,
        )
    }
}

#[inline(never)]
fn print(output: &mut Vec<u8>, byte: u8) {
    output.push(byte);
}
