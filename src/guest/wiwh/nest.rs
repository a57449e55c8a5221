//! Folds counting loops that hold other loops.
//!
//! If a pass leaves every cell that it reads as it found it, the next pass must do just the same:
//! it adds the same amounts to the other cells, in the same number of steps. Then all the passes
//! that remain are one multiplication. This is looked for while the loop runs, so it does not
//! matter how the inner loops and tests come to their result.

use super::footprint::Footprint;
use super::plan::Op;

/// A loop that is not worth folding is left alone for up to this many passes.
const LONGEST_REST: i32 = 1 << 12;
/// Looking at a loop twice costs about as much as this many operations.
const LOOKING: usize = 48;

/// A loop that nothing interrupts, and that only adds to its counter.
pub(super) struct Nest {
    /// Offsets from the counter: the cells that are read, and then those that are only added to.
    cells: Vec<i8>,
    read: usize,
    /// The counter's place among them.
    counter: usize,
    /// About how many operations a pass takes.
    weight: usize,
}

/// Finds the nests, and closes each with an [`Op::Repeat`].
pub(super) fn mark(ops: &mut [Op]) -> Vec<Nest> {
    let mut nests = Vec::new();
    for tail in 0..ops.len() {
        if let Op::JumpUnlessZero {
            at,
            amount,
            shift,
            cost,
            to,
        } = ops[tail]
            && let Ok(nest) = u16::try_from(nests.len())
            && let Some(print) = Footprint::of(ops, tail).filter(|print| !print.is_open)
            && let Some(counter) = print.sums.iter().position(|&cell| cell == 0)
        {
            ops[tail] = Op::Repeat {
                at,
                amount,
                shift,
                cost,
                nest,
                to,
            };
            nests.push(Nest {
                cells: [&print.read[..], &print.sums].concat(),
                read: print.read.len(),
                counter: print.read.len() + counter,
                weight: if print.has_inner_loop {
                    LOOKING
                } else {
                    print.positions.len()
                },
            });
        }
    }
    nests
}

/// What has been seen of one nest.
#[derive(Clone, Default)]
pub(super) struct Watch {
    /// The passes to go before the next look.
    pub wait: i32,
    rest: i32,
    /// The burst in which `cells` and `left` were taken at the end of the last pass, or zero.
    burst: u64,
    cells: Vec<u8>,
    left: i64,
    looks: u8,
}

/// The steps that a burst may take.
pub(super) struct Allowance {
    /// Tells this burst from all earlier ones, and is never zero.
    pub burst: u64,
    /// Steps beyond its fuel. Folded passes take no time, so they are paid for from these.
    pub spare: i64,
}

impl Watch {
    /// At the end of a pass, before its test. `at` is the counter's index in `window`.
    pub fn look(
        &mut self,
        nest: &Nest,
        window: &mut [u8],
        at: usize,
        fuel: i64,
        allowance: &mut Allowance,
    ) {
        let place = |&cell: &i8| at.wrapping_add_signed(cell.into());
        let now = nest.cells.iter().map(|cell| window[place(cell)]);
        let is_next_pass = std::mem::take(&mut self.burst) == allowance.burst;
        let left = fuel + allowance.spare;
        if window[at] == 0 {
            return self.take_rest();
        }
        if is_next_pass
            && now
                .clone()
                .take(nest.read)
                .eq(self.cells[..nest.read].iter().copied())
        {
            let step = window[at].wrapping_sub(self.cells[nest.counter]);
            let Some(passes) = passes_to_zero(window[at], step) else {
                return self.take_rest();
            };
            // As many are taken as can be paid for. A lack of steps says nothing about the loop.
            let each = (self.left - left).max(1);
            let is_worth_it = usize::from(passes) * nest.weight >= LOOKING;
            let passes = (allowance.spare / each).min(passes.into()) as u8;
            allowance.spare -= each * i64::from(passes);
            for (cell, before) in nest.cells.iter().zip(&self.cells).skip(nest.read) {
                let cell = &mut window[place(cell)];
                *cell = cell.wrapping_add(cell.wrapping_sub(*before).wrapping_mul(passes));
            }
            if !is_worth_it {
                return self.take_rest();
            }
            (self.wait, self.rest, self.looks) = (0, 0, 0);
        } else if is_next_pass && self.looks >= 3 {
            self.take_rest();
        } else {
            self.cells.clear();
            self.cells.extend(now);
            (self.burst, self.left, self.wait) = (allowance.burst, left, 0);
            self.looks = self.looks.saturating_add(1);
        }
    }

    fn take_rest(&mut self) {
        (self.wait, self.looks) = (self.rest, 0);
        self.rest = (2 * self.rest + 1).min(LONGEST_REST);
    }
}

/// How many times `step` must be added to `counter` to make it zero, if that ever happens.
fn passes_to_zero(counter: u8, step: u8) -> Option<u8> {
    let twos = step.trailing_zeros();
    if twos > counter.trailing_zeros() {
        return None;
    }
    let odd = step >> twos;
    // An odd number is its own inverse to three bits, and each of Newton's steps doubles them.
    let improve = |inverse: u8| inverse.wrapping_mul(2u8.wrapping_sub(odd.wrapping_mul(inverse)));
    Some((counter.wrapping_neg() >> twos).wrapping_mul(improve(improve(odd))) & u8::MAX >> twos)
}
