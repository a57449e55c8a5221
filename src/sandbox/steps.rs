//! The meter's count of steps, and its deadline.
//!
//! Running code subtracts its steps from the meter's *fuel*, and stops at a safepoint when that is
//! negative. The fuel is granted a slice at a time, and never reaches past a limit or a pause.
//!
//! A task pauses at the first instruction boundary at which its budget is spent. To make that the same
//! place in every tier, the fuel stays negative for as long as a pause is due, and every instruction
//! that can take steps looks at the fuel afterwards. Steps must also not depend on anything that the
//! script cannot see, such as when garbage was collected or which definitions have been loaded.

use super::{Meter, RunLimits};
use crate::platform::{Instant, require_clock};
use crate::source::{Error, ErrorKind, Limit, Result};
use std::time::Duration;

/// The clock and the interrupt flag are read once in this many steps.
pub(crate) const SLICE: u64 = 1024;
/// What a primitive grants itself. With a whole slice, a loop could run out of fuel inside that primitive
/// every time, and so never reach the safepoint at which the JIT notices it.
const SHORT_SLICE: u64 = SLICE / 8;
/// Bulk work on this many elements, or machine words, counts as a step.
pub(crate) const WORK_PER_STEP: usize = 16;
const NEVER: u64 = u64::MAX;

/// Where the current run fails or pauses.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    /// The limits that the other fields come from: the engine's, or the running task's.
    limits: RunLimits,
    /// The run fails when its step count passes this.
    last_step: u64,
    /// The step count at which a task hands control back. `None` outside a task.
    pause_at: Option<u64>,
    /// A task that cannot pause fails when the step count passes this.
    last_overrun: u64,
    deadline: Option<Instant>,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            limits: RunLimits::new(),
            last_step: NEVER,
            pause_at: None,
            last_overrun: NEVER,
            deadline: None,
        }
    }
}

impl Bounds {
    pub(super) fn on_time_only(self) -> Self {
        Self {
            limits: RunLimits {
                time: self.limits.time,
                ..RunLimits::new()
            },
            deadline: self.deadline,
            ..Self::default()
        }
    }
}

impl Meter {
    /// Fails if the run has been interrupted or is out of time.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.interrupt.is_set() || self.bounds.deadline.is_some() {
            self.check_closely()
        } else {
            Ok(())
        }
    }

    #[inline(never)]
    fn check_closely(&self) -> Result<()> {
        if self.interrupt.is_set() {
            return Err(Error::of(ErrorKind::Interrupted, "interrupted"));
        }
        match (self.bounds.deadline, self.bounds.limits.time) {
            (Some(deadline), Some(time)) if Instant::now() >= deadline => Err(Self::timeout(time)),
            _ => require_clock(),
        }
    }

    pub(crate) fn timeout(time: Duration) -> Error {
        Error::limit(
            Limit::Time,
            format!("the time limit of {} s was reached", time.as_secs_f64()),
        )
    }

    /// The limits on steps and time that apply now.
    pub(crate) fn run_limits(&self) -> RunLimits {
        self.bounds.limits
    }

    /// Begins a run: the step count and the clock start again.
    #[inline]
    pub(crate) fn start(&mut self) {
        self.converted = 0;
        self.bounds = Bounds {
            limits: self.limits.run,
            last_step: self.limits.run.steps.unwrap_or(NEVER),
            deadline: self.deadline_from_now(),
            ..Bounds::default()
        };
        self.grant_from(0, SLICE);
    }

    /// Makes a run that has just started the next part of an earlier one.
    pub(crate) fn carry_on(&mut self, steps: u64, deadline: Option<Instant>) {
        self.bounds.deadline = deadline;
        self.grant_from(steps, SLICE);
    }

    /// Replaces the run's limits with those that a task has of its own, of which it has used some.
    pub(crate) fn use_task_limits(&mut self, own: RunLimits, steps: u64, time: Duration) {
        let (now, bounds) = (self.steps(), &mut self.bounds);
        if let Some(most) = own.steps {
            bounds.last_step = now.saturating_add(most.saturating_sub(steps));
        }
        if let Some(most) = own.time {
            bounds.deadline = Instant::now().checked_add(most.saturating_sub(time));
        }
        bounds.limits = own.or(bounds.limits);
        self.grant_from(now, SLICE);
    }

    #[inline]
    pub(crate) fn renew_deadline(&mut self) {
        self.bounds.limits.time = self.limits.run.time;
        self.bounds.deadline = self.deadline_from_now();
    }

    /// When a run that began now would be out of time.
    #[inline]
    pub(crate) fn deadline_from_now(&self) -> Option<Instant> {
        let time = self.limits.run.time;
        time.and_then(|time| Instant::now().checked_add(time))
    }

    #[inline]
    pub(crate) fn steps(&self) -> u64 {
        self.granted.wrapping_add_signed(-self.fuel)
    }

    /// How many steps may run before a limit or a pause.
    #[inline]
    pub(crate) fn steps_left(&self) -> u64 {
        let pause_at = self.bounds.pause_at.unwrap_or(NEVER);
        self.last_allowed()
            .min(pause_at)
            .saturating_sub(self.steps())
    }

    /// The steps that may be taken before the run fails, and when it will be out of time.
    pub(crate) fn headroom(&self) -> (u64, Option<Instant>) {
        (
            self.last_allowed().saturating_sub(self.steps()),
            self.bounds.deadline,
        )
    }

    #[inline]
    fn last_allowed(&self) -> u64 {
        self.bounds.last_step.min(self.bounds.last_overrun)
    }

    /// The highest step count that needs no safepoint.
    #[inline]
    fn end_of_fuel(&self) -> u64 {
        let before_pause = self.bounds.pause_at.map_or(NEVER, |at| at - 1);
        self.last_allowed().min(before_pause)
    }

    /// Begins a task's turn of at least one step.
    #[inline]
    pub(crate) fn pause_after(&mut self, budget: u64) {
        let pause_at = self.steps().saturating_add(budget.max(1));
        self.bounds.pause_at = Some(pause_at);
        self.bounds.last_overrun =
            pause_at.saturating_add(self.bounds.limits.overrun.unwrap_or(NEVER));
        self.grant_from(self.steps(), SLICE);
    }

    #[inline]
    pub(crate) fn end_turn(&mut self) {
        (self.bounds.pause_at, self.bounds.last_overrun) = (None, NEVER);
    }

    /// Like `pause_after`, inside a run or a turn whose limits go on. Give the result to `end_inner_turn`.
    pub(crate) fn begin_inner_turn(&mut self, budget: u64) -> Option<u64> {
        let pause_at = self.steps().saturating_add(budget.max(1));
        let outer = self.bounds.pause_at.replace(pause_at);
        self.grant_from(self.steps(), SLICE);
        outer
    }

    pub(crate) fn end_inner_turn(&mut self, outer: Option<u64>) {
        self.bounds.pause_at = outer;
        self.set_fuel(self.steps(), self.granted.min(self.end_of_fuel()));
    }

    #[inline]
    pub(crate) fn is_in_task(&self) -> bool {
        self.bounds.pause_at.is_some()
    }

    #[inline]
    pub(crate) fn pause_due(&self) -> bool {
        self.bounds.pause_at.is_some_and(|at| self.steps() >= at)
    }

    /// For code that cannot be paused. Give the result to `restore_pause` afterwards.
    #[inline]
    pub(crate) fn put_off_pause(&mut self) -> Option<u64> {
        let pause_at = self.bounds.pause_at;
        self.bounds.pause_at = pause_at.and(Some(NEVER));
        pause_at
    }

    #[inline]
    pub(crate) fn restore_pause(&mut self, pause_at: Option<u64>) {
        if pause_at.is_some() {
            self.bounds.pause_at = pause_at;
            self.set_fuel(self.steps(), self.granted.min(self.end_of_fuel()));
        }
    }

    /// Begins work whose steps do not count. Give the result to `count_again` afterwards.
    pub(crate) fn stop_counting(&mut self) -> (u64, Bounds) {
        let before = (self.steps(), self.bounds);
        self.bounds = self.bounds.on_time_only();
        before
    }

    pub(crate) fn count_again(&mut self, (steps, bounds): (u64, Bounds)) {
        self.bounds = bounds;
        self.set_steps(steps);
    }

    /// Takes back the steps since the count was `steps`, for work that will be done again.
    pub(crate) fn rewind(&mut self, steps: u64) {
        // Native code may be holding the fuel, if the work was of a kind that takes no steps.
        if self.steps() != steps {
            self.set_steps(steps);
        }
    }

    /// Returns a function that puts the fuel back exactly as it is now, since native code still has that figure.
    #[cfg(feature = "jit")]
    #[inline(always)]
    pub(crate) fn fuel_restorer(&self) -> impl FnOnce(&mut Self) + use<> {
        let before = (self.granted, self.fuel);
        move |meter| (meter.granted, meter.fuel) = before
    }

    fn set_steps(&mut self, steps: u64) {
        let granted = self.granted.min(steps.saturating_add(SLICE));
        self.set_fuel(steps, granted.min(self.end_of_fuel()));
    }

    #[inline]
    pub(crate) fn spend(&mut self, steps: u64) -> Result<()> {
        self.fuel = self.fuel.saturating_sub_unsigned(steps).max(i64::MIN / 2);
        match self.fuel {
            ..0 => self.refuel_with(SHORT_SLICE),
            _ => Ok(()),
        }
    }

    /// Like `spend`, for time that a task will spend asleep. That is no overrun.
    pub(crate) fn spend_asleep(&mut self, steps: u64) -> Result<()> {
        self.bounds.last_overrun = self.bounds.last_overrun.saturating_add(steps);
        self.spend(steps)
    }

    /// Spends the steps for bulk work on `elements` things.
    #[inline]
    pub(crate) fn work(&mut self, elements: usize) -> Result<()> {
        if elements < WORK_PER_STEP {
            Ok(())
        } else {
            self.spend((elements / WORK_PER_STEP) as u64)
        }
    }

    /// Like `work`, for a job that reads this much memory. Only whole mebibytes count, because the
    /// exact size of anything differs between tiers and between platforms.
    pub(crate) fn work_on_memory(&mut self, bytes: usize) -> Result<()> {
        self.work((bytes >> 20 << 20) / 64)
    }

    /// Like `work`, for code that cannot fail. The limits are looked at once the call is over.
    #[inline]
    pub(crate) fn owe_for_work(&mut self, elements: usize) {
        self.fuel -= (elements / WORK_PER_STEP) as i64;
    }

    /// Call with a loop's running count, to pay for its work as it goes.
    #[inline]
    pub(crate) fn pace(&mut self, count: usize) -> Result<()> {
        if count % WORK_PER_STEP == WORK_PER_STEP - 1 {
            self.spend(1)
        } else {
            Ok(())
        }
    }

    /// Checks the limits, and grants more fuel. If a pause is due, the fuel stays negative.
    pub(crate) fn refuel(&mut self) -> Result<()> {
        self.refuel_with(SLICE)
    }

    #[cold]
    fn refuel_with(&mut self, slice: u64) -> Result<()> {
        let steps = self.steps();
        if steps > self.last_allowed() {
            return Err(self.out_of_steps());
        }
        self.heartbeat.inspect(|beat| beat());
        self.check()?;
        self.grant_from(steps, slice);
        Ok(())
    }

    #[cold]
    fn out_of_steps(&self) -> Error {
        let RunLimits { steps, overrun, .. } = self.bounds.limits;
        let realm = self.budget.name.as_deref();
        let place = realm.map_or(String::new(), |name| format!(" in the realm `{name}`"));
        match steps.filter(|_| self.steps() > self.bounds.last_step) {
            Some(most) => Error::limit(
                Limit::Steps,
                format!("the limit of {most} steps was reached{place}"),
            ),
            None => Error::limit(
                Limit::Steps,
                format!(
                    "the limit of {} steps past the task's budget was reached{place}",
                    overrun.unwrap_or(NEVER)
                ),
            )
            .with_help(
                "a task cannot pause inside a built-in procedure, a macro, or a call from the host",
            ),
        }
    }

    /// Like `refuel` for several slices, of which native code needs `least` steps at once.
    /// If that would fail, or there are not so many, it changes nothing and returns false.
    #[cfg(feature = "jit")]
    pub(crate) fn refuel_ahead(&mut self, slices: u64, least: u64) -> bool {
        let steps = self.steps();
        let slice = self.end_of_fuel().saturating_sub(steps).min(slices * SLICE);
        self.heartbeat.inspect(|beat| beat());
        let is_granted = slice >= least && self.check().is_ok();
        if is_granted {
            self.set_fuel(steps, steps + slice);
        }
        is_granted
    }

    #[inline]
    fn grant_from(&mut self, steps: u64, slice: u64) {
        self.set_fuel(steps, steps.saturating_add(slice).min(self.end_of_fuel()));
    }

    #[inline]
    fn set_fuel(&mut self, steps: u64, granted: u64) {
        (self.granted, self.fuel) = (granted, granted.wrapping_sub(steps) as i64);
    }
}
