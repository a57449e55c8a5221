//! A program as operations, each of which stands for many commands.

use super::nest::Nest;
use smallvec::{SmallVec, smallvec};

/// No operation reaches further than this from the pointer, nor moves it further at once.
pub(super) const SPAN: i64 = 120;
pub(super) const NO_ENTRY: u32 = u32::MAX;

/// `at` and `to` are offsets from the pointer. `shift` moves the pointer first, and `cost` is the
/// number of commands since the last operation that had one.
#[derive(Clone, Copy)]
pub(super) enum Op {
    Add {
        at: i8,
        amount: u8,
    },
    AddTwo {
        at: [i8; 2],
        amount: [u8; 2],
    },
    /// A loop that counts the cell at `at` down to zero, in `cell × rate` passes of `cost` commands.
    /// The cell then becomes `then`.
    Clear {
        at: i8,
        rate: u8,
        cost: u16,
        then: u8,
    },
    /// The same, adding `factor` to another cell in each pass.
    Transfer {
        at: i8,
        rate: u8,
        cost: u16,
        then: u8,
        to: i8,
        factor: u8,
    },
    TransferTwo {
        at: i8,
        rate: u8,
        cost: u16,
        then: u8,
        to: [i8; 2],
        factor: [u8; 2],
    },
    /// One more target of the transfer that follows.
    Spread {
        at: i8,
        to: i8,
        factor: u8,
    },
    Print {
        at: i8,
    },
    /// A loop that only moves, by `stride`, until it finds a zero.
    Scan {
        shift: i8,
        cost: i16,
        stride: i8,
        pass: u16,
    },
    Advance {
        shift: i8,
        cost: i16,
    },
    /// Jumps add `amount` to the cell at `at` before they shift, as loops so often end that way.
    JumpIfZero {
        at: i8,
        amount: u8,
        shift: i8,
        cost: i16,
        to: u32,
    },
    JumpUnlessZero {
        at: i8,
        amount: u8,
        shift: i8,
        cost: i16,
        to: u32,
    },
    /// A `JumpUnlessZero` that closes one of `Plan::nests`.
    Repeat {
        at: i8,
        amount: u8,
        shift: i8,
        cost: i16,
        nest: u16,
        to: u32,
    },
    /// It stops if the byte has not arrived.
    Read {
        shift: i8,
        cost: i16,
    },
    Jump {
        shift: i8,
        cost: i16,
        to: u32,
    },
    Leave {
        shift: i8,
        cost: i16,
    },
}

/// Where the plain interpreter takes over if an operation stops after its shift.
#[derive(Clone, Copy, Default)]
pub(super) struct Exit {
    pub command: u32,
    /// Commands in the operation's cost that have not happened by then.
    pub refund: u8,
}

#[derive(Default)]
pub(super) struct Plan {
    pub ops: Vec<Op>,
    pub exits: Vec<Exit>,
    /// For each command, the operation that starts exactly there.
    pub entries: Vec<u32>,
    /// The most steps that can pass between two looks at the budget.
    pub overshoot: u64,
    pub nests: Vec<Nest>,
}

/// One thing that an operation does with cells. All come before its [`Control`].
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub(super) enum Change {
    Add {
        at: i8,
        amount: u8,
    },
    Spread {
        at: i8,
        to: i8,
        factor: u8,
    },
    Drain {
        at: i8,
        rate: u8,
        cost: u16,
        then: u8,
    },
    Print {
        at: i8,
    },
}

/// What an operation does once it has shifted the pointer and paid its cost.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub(super) enum Control {
    Advance,
    Scan { stride: i8, pass: u16 },
    Branch { if_zero: bool, to: usize },
    Jump { to: usize },
    Read,
    Leave,
}

impl Op {
    pub fn changes(self) -> SmallVec<[Change; 3]> {
        let add = |at, amount| Change::Add { at, amount };
        let spread = |at, to, factor| Change::Spread { at, to, factor };
        let drain = |at, rate, cost, then| Change::Drain {
            at,
            rate,
            cost,
            then,
        };
        match self {
            Self::Add { at, amount }
            | Self::JumpIfZero { at, amount, .. }
            | Self::JumpUnlessZero { at, amount, .. }
            | Self::Repeat { at, amount, .. }
                if amount != 0 =>
            {
                smallvec![add(at, amount)]
            }
            Self::AddTwo { at, amount } => smallvec![add(at[0], amount[0]), add(at[1], amount[1])],
            Self::Clear {
                at,
                rate,
                cost,
                then,
            } => smallvec![drain(at, rate, cost, then)],
            Self::Transfer {
                at,
                rate,
                cost,
                then,
                to,
                factor,
            } => {
                smallvec![spread(at, to, factor), drain(at, rate, cost, then)]
            }
            Self::TransferTwo {
                at,
                rate,
                cost,
                then,
                to,
                factor,
            } => smallvec![
                spread(at, to[0], factor[0]),
                spread(at, to[1], factor[1]),
                drain(at, rate, cost, then)
            ],
            Self::Spread { at, to, factor } => smallvec![spread(at, to, factor)],
            Self::Print { at } => smallvec![Change::Print { at }],
            _ => SmallVec::new(),
        }
    }

    /// Its shift, its cost and what follows them, unless it only changes cells.
    pub fn control(self) -> Option<(i8, i16, Control)> {
        let branch = |if_zero, to: u32| Control::Branch {
            if_zero,
            to: to as usize,
        };
        Some(match self {
            Self::Advance { shift, cost } => (shift, cost, Control::Advance),
            Self::Scan {
                shift,
                cost,
                stride,
                pass,
            } => (shift, cost, Control::Scan { stride, pass }),
            Self::JumpIfZero {
                shift, cost, to, ..
            } => (shift, cost, branch(true, to)),
            Self::JumpUnlessZero {
                shift, cost, to, ..
            }
            | Self::Repeat {
                shift, cost, to, ..
            } => (shift, cost, branch(false, to)),
            Self::Jump { shift, cost, to } => (shift, cost, Control::Jump { to: to as usize }),
            Self::Read { shift, cost } => (shift, cost, Control::Read),
            Self::Leave { shift, cost } => (shift, cost, Control::Leave),
            _ => return None,
        })
    }

    /// The operation that it may jump to.
    pub fn target(self) -> Option<usize> {
        match self.control()?.2 {
            Control::Branch { to, .. } | Control::Jump { to } => Some(to),
            _ => None,
        }
    }
}
