//! Stops an exploration while there is still time to report what it has found.

use crate::platform::Instant;
use crate::sandbox::Meter;
use crate::source::Result;

/// With no memory limit, the states take no more than about this.
const MOST_BYTES: usize = 512 << 20;

#[derive(Clone, Copy)]
pub(super) struct Budget {
    last_step: u64,
    deadline: Option<Instant>,
    pub bytes: usize,
}

impl Budget {
    /// This many tenths of the steps and the time that the run has left.
    pub fn tenths(count: u32, meter: &Meter) -> Self {
        let (steps, deadline) = meter.headroom();
        let sooner = |end: Instant| {
            let now = Instant::now();
            now + (end - now.min(end)) / 10 * count
        };
        Self {
            last_step: meter.steps().saturating_add(steps / 10 * u64::from(count)),
            deadline: deadline.map(sooner),
            // Solving needs as much again, and a vector may be half empty.
            bytes: (meter.room() / 4).min(MOST_BYTES),
        }
    }

    /// Takes the steps and returns true, if that is within the budget.
    pub fn spend(&self, steps: usize, meter: &mut Meter) -> Result<bool> {
        let is_late = self.deadline.is_some_and(|end| Instant::now() >= end);
        if is_late || meter.steps().saturating_add(steps as u64) > self.last_step {
            return Ok(false);
        }
        meter.spend(steps as u64).map(|()| true)
    }
}
