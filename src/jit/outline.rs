//! Static analysis of a procedure's bytecode: its loops, and its live registers.
//!
//! A loop is found from its back edges, and is extended so that loops nest properly. Liveness tells a
//! side exit which registers it has to store. A set of registers is one `u128`, so a procedure with
//! more registers than that is not compiled.

use super::{Op, Proto};
use crate::bytecode::{Capture, Operand, Outcome, Reg};

/// A bit for each register.
pub(super) type Registers = u128;

/// Larger procedures stay in the interpreter.
const MOST_INSTRUCTIONS: usize = 3000;

pub(super) fn is_too_large(proto: &Proto) -> bool {
    proto.code.len() > MOST_INSTRUCTIONS || proto.frame.index() > Registers::BITS as usize
}

pub(super) fn each(mut registers: Registers) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (registers != 0).then(|| registers.trailing_zeros() as usize)?;
        registers &= registers - 1;
        Some(lowest)
    })
}

/// The registers that an instruction may change, in its general case too.
pub(super) fn changed_by(proto: &Proto, index: usize) -> Registers {
    let shifted =
        |bits: Registers, register: Reg| bits.checked_shl(register.index() as u32).unwrap_or(0);
    let mut changed = match proto.inline_at(index).map(|inline| inline.outcome) {
        Some(Outcome::Store(register)) => shifted(1, register),
        _ => 0,
    };
    proto.plain_code()[index].each_operand(|_, operand| match operand {
        Operand::Write(register)
        | Operand::Update(register)
        | Operand::WriteOnJump(register)
        | Operand::Caught(register)
        | Operand::Row(register, _) => changed |= shifted(1, register),
        Operand::Window(first, _) | Operand::NewWindow(first) => {
            changed |= shifted(Registers::MAX, first)
        }
        _ => {}
    });
    changed
}

#[derive(Clone, Copy)]
pub(super) struct Loop {
    pub head: usize,
    /// After its last jump back, and after any loop that starts inside it.
    pub end: usize,
}

/// In order of their heads.
pub(super) fn loops(code: &[Op]) -> Vec<Loop> {
    let mut loops: Vec<Loop> = Vec::new();
    for (index, op) in code.iter().enumerate().rev() {
        if let Some(head) = op.destination(index).filter(|&head| head <= index) {
            loops.push(Loop {
                head,
                end: index + 1,
            });
        }
    }
    loops.sort_by_key(|each| each.head);
    loops.dedup_by_key(|each| each.head);
    for outer in (0..loops.len()).rev() {
        for inner in outer + 1..loops.len() {
            if loops[inner].head >= loops[outer].end {
                break;
            }
            loops[outer].end = loops[outer].end.max(loops[inner].end);
        }
    }
    loops
}

/// The live registers before each instruction. `None` if the analysis does not cover every register.
pub(super) fn live(proto: &Proto, keeps_variables: bool) -> Option<Vec<Registers>> {
    let (liveness, count) = (proto.liveness(), proto.frame.index());
    if liveness.registers() < count {
        return None;
    }
    let mut all: Vec<Registers> = (0..proto.code.len())
        .map(|index| liveness.first_128(index))
        .collect();
    for local in proto.locals.iter().filter(|_| keeps_variables) {
        if let Capture::Register(register) = local.place {
            let end = (local.live.end as usize).min(all.len() - 1);
            for live in &mut all[local.live.start as usize..=end] {
                *live |= 1 << register.index();
            }
        }
    }
    Some(all)
}
