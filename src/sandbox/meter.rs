//! The meter that holds a run to its limits.

use super::Limits;
use crate::platform::{Instant, require_clock};
use crate::source::{Error, ErrorKind, Limit, Result};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::Duration;

/// Even with no memory limit one request is bounded, because a failed allocation aborts.
const MAX_ALLOCATION: usize = if usize::BITS < 64 {
    1 << 28
} else {
    (4u64 << 30) as usize
};
/// A host may claim any size for its data. Past this the figures are only kept from overflowing.
const MAX_COUNTED: usize = usize::MAX / 8;
/// Up to this many bytes may be had even when memory is full. See `can_wait` and `convert`.
pub(super) const SMALL: usize = 16 << 10;
/// The clock and the interrupt flag are read once in this many steps.
pub(crate) const SLICE: u64 = 1024;
/// Bulk work on this many elements, or machine words, counts as a step.
const WORK_PER_STEP: usize = 16;

/// Stops a running script from any thread.
///
/// ```
/// let mut engine = whisper::Engine::new();
/// let handle = engine.interrupt_handle();
/// engine.register_fn("started", move || {
///     let handle = handle.clone();
///     std::thread::spawn(move || handle.interrupt());
/// });
/// let error = engine.eval::<()>("(started) (while t)").unwrap_err();
/// assert_eq!(error.kind(), whisper::ErrorKind::Interrupted);
/// ```
#[derive(Clone, Debug, Default)]
pub struct InterruptHandle(Arc<Interruption>);

#[derive(Debug, Default)]
struct Interruption {
    is_set: AtomicBool,
    /// The process has been told to end, so nothing should carry on from the interrupt.
    #[cfg(feature = "shapes")]
    is_final: AtomicBool,
    /// For an asynchronous run that is waiting.
    waker: Mutex<Option<Waker>>,
}

impl InterruptHandle {
    /// Ends the current run with [`ErrorKind::Interrupted`]. If nothing is running, it ends the
    /// next run instead, so that a request which arrives early is not lost.
    pub fn interrupt(&self) {
        self.0.is_set.store(true, Ordering::SeqCst);
        // If it is locked, whoever has it looks at the flag next.
        let waker = self
            .0
            .waker
            .try_lock()
            .ok()
            .and_then(|mut waker| waker.take());
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    /// Has the next interrupt wake a waiting run, or nothing.
    pub(crate) fn wake_with(&self, waker: Option<&Waker>) {
        if let Ok(mut known) = self.0.waker.lock() {
            *known = waker.cloned();
        }
        std::sync::atomic::fence(Ordering::SeqCst);
    }

    #[cfg(all(feature = "cli", unix))]
    pub(crate) fn interrupt_for_good(&self) {
        self.0.is_final.store(true, Ordering::SeqCst);
        self.interrupt();
    }

    #[cfg(feature = "shapes")]
    pub(crate) fn is_final(&self) -> bool {
        self.0.is_final.load(Ordering::SeqCst)
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.0.is_set.load(Ordering::Relaxed)
    }

    pub(crate) fn clear(&self) {
        self.0.is_set.store(false, Ordering::Relaxed);
    }
}

/// Counts a run's steps and memory against its limits.
///
/// A guest language gets one so that a single long step can still be stopped.
#[derive(Debug, Default)]
pub struct Meter {
    /// Steps left before the limits are looked at again.
    pub(crate) fuel: i64,
    /// Bytes left before the collector should run.
    pub(crate) credit: isize,
    /// Bytes that the heap holds between its objects. They count against the memory limit.
    pub(crate) gaps: usize,
    /// Bytes of Rust values that were converted for host calls that have not returned. So do these.
    pub(crate) converted: usize,
    /// The step count at which `fuel` is zero.
    granted: u64,
    /// The memory in use at which `credit` is zero.
    ceiling: usize,
    /// The step count at which a budgeted run hands control back.
    pause_at: Option<u64>,
    deadline: Option<Instant>,
    pub(crate) limits: Limits,
    /// Called every so often while a run goes on, to keep its windows alive.
    pub(crate) heartbeat: Option<fn()>,
    pub(crate) interrupt: InterruptHandle,
}

impl Meter {
    /// Fails if the run has been interrupted or is out of time.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.interrupt.is_set() || self.deadline.is_some() {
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
        match (self.deadline, self.limits.time) {
            (Some(deadline), Some(time)) if Instant::now() >= deadline => Err(Self::timeout(time)),
            _ => require_clock(),
        }
    }

    /// Fails if `bytes` more would pass the memory limit. Call it before a large allocation.
    #[inline]
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        if bytes < self.room() || self.can_wait(bytes) {
            Ok(())
        } else {
            self.reserve_strictly(bytes)
        }
    }

    /// Like `reserve`, with no exception for a small request. Over the limit, even zero bytes fail.
    pub(crate) fn reserve_strictly(&self, bytes: usize) -> Result<()> {
        if bytes <= self.room() {
            self.check_memory()
        } else {
            Err(self.refusal(bytes))
        }
    }

    /// Adds bytes to a buffer that has not been charged for. The buffer grows by doubling, except
    /// near the limit, where it takes only half of the room that would be left.
    #[inline]
    pub(crate) fn append(&self, buffer: &mut Vec<u8>, bytes: &[u8]) -> Result<()> {
        let length = buffer.len() + bytes.len();
        self.reserve(length)?;
        if length > buffer.capacity() {
            let spare = buffer
                .len()
                .max(16)
                .min(self.room().saturating_sub(length) / 2);
            buffer.reserve_exact(bytes.len() + spare);
        }
        buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// A small request is let through until the collector next looks, as a new pair is. So an engine
    /// whose memory is full can still compile the form that frees it.
    fn can_wait(&self, bytes: usize) -> bool {
        bytes <= SMALL && self.credit >= bytes as isize
    }

    pub(crate) fn timeout(time: Duration) -> Error {
        Error::limit(
            Limit::Time,
            format!("the time limit of {} s was reached", time.as_secs_f64()),
        )
    }

    pub(crate) fn new(limits: Limits) -> Self {
        let mut meter = Self {
            limits,
            ..Self::default()
        };
        meter.start();
        meter
    }

    /// A meter with the same deadline, interrupt and memory but no step limit, for work inside one
    /// step of a guest, whose step count must stay exact.
    pub(crate) fn twin(&self) -> Self {
        let limits = Limits {
            steps: None,
            ..self.limits
        };
        Self {
            limits,
            pause_at: None,
            interrupt: self.interrupt.clone(),
            ..*self
        }
    }

    /// Begins a run: the step count and the clock start again.
    #[inline]
    pub(crate) fn start(&mut self) {
        self.pause_at = None;
        self.converted = 0;
        self.renew_deadline();
        self.grant_from(0);
    }

    /// Makes a run that has just started the next part of an earlier one.
    pub(crate) fn carry_on(&mut self, steps: u64, deadline: Option<Instant>) {
        self.deadline = deadline;
        self.grant_from(steps);
    }

    #[inline]
    pub(crate) fn renew_deadline(&mut self) {
        self.deadline = self.deadline_from_now();
    }

    /// When a run that began now would be out of time.
    #[inline]
    pub(crate) fn deadline_from_now(&self) -> Option<Instant> {
        self.limits
            .time
            .and_then(|time| Instant::now().checked_add(time))
    }

    #[inline]
    pub(crate) fn steps(&self) -> u64 {
        self.granted.wrapping_add_signed(-self.fuel)
    }

    /// How many steps may run before a limit or a pause.
    #[inline]
    pub(crate) fn steps_left(&self) -> u64 {
        let end = self
            .limits
            .steps
            .unwrap_or(u64::MAX)
            .min(self.pause_at.unwrap_or(u64::MAX));
        end.saturating_sub(self.steps())
    }

    #[inline]
    pub(crate) fn pause_after(&mut self, steps: Option<u64>) {
        self.pause_at = steps.map(|steps| self.steps().saturating_add(steps));
        self.grant_from(self.steps());
    }

    #[inline]
    pub(crate) fn pause_due(&self) -> bool {
        self.pause_at.is_some_and(|at| self.steps() >= at)
    }

    #[inline]
    pub(crate) fn spend(&mut self, steps: u64) -> Result<()> {
        self.fuel = self.fuel.saturating_sub_unsigned(steps).max(i64::MIN / 2);
        if self.fuel < 0 { self.refuel() } else { Ok(()) }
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

    #[cold]
    pub(crate) fn refuel(&mut self) -> Result<()> {
        let steps = self.steps();
        if let Some(most) = self.limits.steps.filter(|&most| steps > most) {
            return Err(Error::limit(
                Limit::Steps,
                format!("the limit of {most} steps was reached"),
            ));
        }
        self.heartbeat.inspect(|beat| beat());
        self.check()?;
        self.grant_from(steps);
        Ok(())
    }

    /// Like `refuel` for several slices, of which native code needs `least` steps at once.
    /// If that would fail, or there are not so many, it changes nothing and returns false.
    #[cfg(feature = "jit")]
    pub(crate) fn refuel_ahead(&mut self, slices: u64, least: u64) -> bool {
        let (steps, slice) = (self.steps(), self.steps_left().min(slices * SLICE));
        self.heartbeat.inspect(|beat| beat());
        let is_granted = slice >= least && self.check().is_ok();
        if is_granted {
            (self.granted, self.fuel) = (steps + slice, slice as i64);
        }
        is_granted
    }

    #[inline]
    fn grant_from(&mut self, steps: u64) {
        (self.granted, self.fuel) = (steps, 0);
        let slice = SLICE.min(self.steps_left());
        (self.granted, self.fuel) = (steps + slice, slice as i64);
    }

    /// Live bytes at the last collection, and all that was allocated since.
    #[inline]
    pub(crate) fn in_use(&self) -> usize {
        self.ceiling.wrapping_add_signed(-self.credit)
    }

    /// What the memory limit applies to.
    #[inline]
    pub(crate) fn counted(&self) -> usize {
        self.in_use()
            .saturating_add(self.gaps)
            .saturating_add(self.converted)
    }

    /// The most bytes that one request may still take.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.limits.memory.map_or(MAX_ALLOCATION, |limit| {
            limit.saturating_sub(self.counted()).min(MAX_ALLOCATION)
        })
    }

    /// Fails if one thing that grows by steps has passed the bound on a single allocation.
    pub(crate) fn bound(&self, bytes: usize) -> Result<()> {
        if bytes <= MAX_ALLOCATION {
            Ok(())
        } else {
            Err(self.refusal(bytes))
        }
    }

    #[inline]
    pub(crate) fn charge(&mut self, bytes: usize) {
        self.credit =
            (self.credit - bytes.min(MAX_COUNTED) as isize).max(-2 * MAX_COUNTED as isize);
    }

    pub(crate) fn refund(&mut self, bytes: usize) {
        self.credit = self
            .credit
            .saturating_add_unsigned(bytes.min(self.in_use()));
    }

    /// Counts a Rust value that is about to be made from a Whisper one.
    pub(crate) fn convert(&mut self, bytes: usize) -> Result<()> {
        let total = self.converted.saturating_add(bytes);
        if total > SMALL && bytes > self.room() {
            return Err(self.refusal(bytes));
        }
        self.converted = total;
        Ok(())
    }

    /// Reserves and charges at once.
    pub(crate) fn allocate(&mut self, bytes: usize) -> Result<()> {
        self.reserve(bytes)?;
        self.charge(bytes);
        Ok(())
    }

    /// Takes bytes that were collected off the count. Unlike a refund, it earns no credit.
    pub(crate) fn discount(&mut self, bytes: usize) {
        self.ceiling = self.ceiling.wrapping_sub(bytes.min(self.in_use()));
    }

    /// Adds bytes that the collector found to the count, at no cost in credit.
    pub(crate) fn add_uncharged(&mut self, bytes: usize) {
        self.ceiling = self.ceiling.wrapping_add(bytes.min(MAX_COUNTED));
    }

    /// Sets how much may be allocated before the collector is called.
    pub(crate) fn set_credit(&mut self, credit: isize) {
        (self.ceiling, self.credit) = (self.in_use().wrapping_add_signed(credit), credit);
    }

    /// Fails if more is in use than the limit allows.
    pub(crate) fn check_memory(&self) -> Result<()> {
        match self.limits.memory {
            Some(limit) if self.counted() > limit => Err(self.refusal(0)),
            _ => Ok(()),
        }
    }

    /// The error for data that keeps growing too near the limit. See `heap::growth`.
    #[cold]
    pub(crate) fn nearly_full(&self) -> Error {
        self.refusal(usize::MAX).with_help(
            "over seven eighths of it is in use and the data is still growing, \
             so nearly all the time would go to collecting garbage",
        )
    }

    #[cold]
    fn refusal(&self, bytes: usize) -> Error {
        let message = match self.limits.memory {
            Some(limit) if limit.saturating_sub(self.counted()) < bytes.max(1) => {
                format!("the memory limit of {} was reached", size_text(limit))
            }
            _ if usize::BITS < 64 => {
                "this needs more memory than the limit of 256 MiB on one allocation".to_owned()
            }
            _ => "this needs more memory than the limit of 4 GiB on one allocation".to_owned(),
        };
        let error = Error::limit(Limit::Memory, message);
        match self.limits.memory {
            Some(limit) if self.gaps > limit / 4 => error.with_help(format!(
                "{} KiB of it is gaps between objects that are still in use",
                self.gaps >> 10
            )),
            _ => error,
        }
    }
}

fn size_text(bytes: usize) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units
        .iter()
        .find(|(shift, _)| bytes != 0 && bytes.trailing_zeros() >= *shift)
    {
        Some((shift, unit)) => format!("{} {unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}
