//! Runs a plan over the tape's window, in bursts: as native code where there is some.

use super::burst::{Burst, MARGIN};
use super::listing::Places;
use super::native::Native;
use super::nest::{Allowance, Watch};
use super::plan::{NO_ENTRY, Op, Plan};
use super::tape::Tape;
use crate::guest::Turn;
use crate::sandbox::Jit;
use crate::source::Result;
use std::rc::Rc;

/// Steps taken before the caller has another look at the clock and the output.
const BURST: i64 = 1 << 22;

/// What the runs of a program have learned about it. None of it changes a result.
pub(super) struct Experience {
    watches: Vec<Watch>,
    bursts: u64,
    native: Native,
}

impl Experience {
    pub fn new(places: &Rc<Places>) -> Self {
        Self {
            watches: Vec::new(),
            bursts: 0,
            native: Native::new(places),
        }
    }

    /// The bytes of native code that have been made since it was last asked.
    pub fn take_new_bytes(&mut self) -> usize {
        self.native.take_new_bytes()
    }

    /// Runs from command `next` for as long as the plan applies, and returns the command to go on at.
    pub fn run(
        &mut self,
        plan: &Plan,
        next: usize,
        jit: Jit,
        tape: &mut Tape,
        turn: &mut Turn,
    ) -> Result<usize> {
        if tape.index(MARGIN).is_none() {
            tape.follow_pointer(turn.meter)?;
        }
        let Some(index) = tape.index(MARGIN).filter(|_| tape.is_within_reach()) else {
            return Ok(next);
        };
        self.watches.resize_with(plan.nests.len(), Watch::default);
        self.bursts += 1;
        let steps = turn.left - plan.overshoot;
        // Native code looks at the fuel less often, so it may overshoot by more.
        let (jit, steps) = match steps.checked_sub(Native::overshoot(plan)) {
            Some(steps) => (jit, steps as i64),
            None => (Jit::Never, steps as i64),
        };
        // At least about half is kept spare, to pay for folded passes.
        let budget = (steps / 2 + 1).min(BURST).min(steps);
        let spare = steps - budget;
        let mut burst = Burst {
            op: plan.entries[next] as usize,
            index,
            fuel: budget,
            allowance: Allowance {
                burst: self.bursts,
                spare,
            },
            plan,
            window: &mut tape.window,
            watches: &mut self.watches,
            turn,
        };
        self.native.run(&mut burst, jit);
        let (exit, spent) = (plan.exits[burst.op], budget - burst.fuel);
        let taken = spent + (spare - burst.allowance.spare) - i64::from(exit.refund);
        tape.pointer = tape.start + burst.index as i64;
        turn.left -= taken as u64;
        turn.note(spent.max(0) as usize);
        // A burst prints straight to the port. This ends the turn if that has become much.
        turn.write(&[]);
        Ok(exit.command as usize)
    }
}

impl Plan {
    /// The last steps of a budget are left to the plain interpreter, which can stop anywhere.
    #[inline]
    pub fn applies(&self, next: usize, turn: &Turn) -> bool {
        let entry = self.entries[next];
        entry != NO_ENTRY
            && turn.left > self.overshoot
            && !matches!(self.ops[entry as usize], Op::Leave { cost: 0, .. })
    }
}
