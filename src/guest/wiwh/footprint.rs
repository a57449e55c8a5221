//! The cells of a loop that leaves the pointer where it found it.

use super::plan::{Change, Control, Op, SPAN};

const MOST_OPS: usize = 256;
const MOST_CELLS: usize = 32;

/// Cells are offsets from where the pointer is at the loop's head.
#[derive(Default)]
pub(super) struct Footprint {
    /// Cells whose values decide what a pass does. The test that closes the loop does not count.
    pub read: Vec<i8>,
    /// The others, which are only added to.
    pub sums: Vec<i8>,
    /// Where the pointer is before each of its operations.
    pub positions: Vec<i8>,
    /// It reads input, prints, or can be left in the middle of a pass.
    pub is_open: bool,
    pub has_inner_loop: bool,
}

impl Footprint {
    /// Of the loop that `ops[tail]` closes, unless that is large or wanders.
    pub fn of(ops: &[Op], tail: usize) -> Option<Self> {
        let head = ops[tail]
            .target()
            .filter(|&head| head <= tail && tail - head < MOST_OPS)?;
        let (mut print, mut position, mut jumps) = (Self::default(), 0, Vec::new());
        for (index, op) in (head..).zip(&ops[head..=tail]) {
            print.positions.push(position);
            for change in op.changes() {
                print.note(change, position)?;
            }
            let Some((shift, _, control)) = op.control() else {
                continue;
            };
            position = offset(position, shift)?;
            match control {
                Control::Scan { .. } | Control::Leave => return None,
                Control::Branch { .. } if index < tail => print.reads(position)?,
                Control::Read => print.is_open = true,
                _ => {}
            }
            match op.target() {
                Some(to) if (head..=tail).contains(&to) => {
                    print.has_inner_loop |= to <= index && index < tail;
                    jumps.push((to - head, position));
                }
                Some(_) => print.is_open = true,
                None => {}
            }
        }
        print.adds_to(0)?;
        let is_balanced = jumps.iter().all(|&(to, from)| print.positions[to] == from);
        is_balanced.then_some(print)
    }

    fn note(&mut self, change: Change, position: i8) -> Option<()> {
        self.is_open |= matches!(change, Change::Print { .. });
        match change {
            Change::Add { at, .. } => self.adds_to(offset(position, at)?),
            Change::Spread { at, to, .. } => {
                self.reads(offset(position, at)?)?;
                self.adds_to(offset(position, to)?)
            }
            Change::Drain { at, .. } | Change::Print { at } => self.reads(offset(position, at)?),
        }
    }

    fn reads(&mut self, cell: i8) -> Option<()> {
        self.sums.retain(|&other| other != cell);
        if !self.read.contains(&cell) {
            self.read.push(cell);
        }
        self.is_small().then_some(())
    }

    fn adds_to(&mut self, cell: i8) -> Option<()> {
        if !self.read.contains(&cell) && !self.sums.contains(&cell) {
            self.sums.push(cell);
        }
        self.is_small().then_some(())
    }

    fn is_small(&self) -> bool {
        self.read.len() + self.sums.len() <= MOST_CELLS
    }
}

fn offset(position: i8, by: i8) -> Option<i8> {
    position
        .checked_add(by)
        .filter(|&sum| i64::from(sum).abs() <= SPAN)
}
