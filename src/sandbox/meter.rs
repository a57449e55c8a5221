//! The meter that holds a run to its limits, and its count of memory. `steps.rs` has steps and time.

use super::steps::Bounds;
use super::{Budget, InterruptHandle, Limits, Thresholds};
use crate::source::{Error, Limit, Result};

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
    pub(super) granted: u64,
    /// The memory in use at which `credit` is zero.
    ceiling: usize,
    /// The same for the current account's memory.
    pub(super) own_ceiling: usize,
    /// The credit that the collector granted and the current account may not have.
    withheld: isize,
    pub(crate) budget: Budget,
    pub(super) bounds: Bounds,
    pub(crate) limits: Limits,
    /// Called every so often while a run goes on, to keep its windows alive.
    pub(crate) heartbeat: Option<fn()>,
    pub(crate) interrupt: InterruptHandle,
}

impl Meter {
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
        Self {
            bounds: self.bounds.on_time_only(),
            budget: self.budget.clone(),
            interrupt: self.interrupt.clone(),
            ..*self
        }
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
        self.engine_room().min(self.own_room())
    }

    /// The same, whatever the current account's limit is.
    #[inline]
    pub(crate) fn engine_room(&self) -> usize {
        self.limits.memory.map_or(MAX_ALLOCATION, |limit| {
            limit.saturating_sub(self.counted()).min(MAX_ALLOCATION)
        })
    }

    /// Whether there is less room than this, and a collection might make more.
    pub(crate) fn is_short_of(&self, bytes: usize) -> bool {
        let is_own_short =
            |at: Thresholds| at.hard.saturating_sub(self.own_in_use()) < bytes.min(at.limit / 16);
        (self.engine_room() < bytes && self.in_use() > bytes)
            || self.budget.thresholds.is_some_and(is_own_short)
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
        let (in_use, own) = (self.in_use(), self.own_in_use());
        self.credit = credit.min(self.budget.credit(own));
        self.withheld = credit.saturating_sub(self.credit);
        self.ceiling = in_use.wrapping_add_signed(self.credit);
        self.own_ceiling = own.wrapping_add_signed(self.credit);
    }

    /// What is left of the credit that the collector last set.
    #[inline]
    pub(crate) fn full_credit(&self) -> isize {
        self.credit.saturating_add(self.withheld)
    }

    /// Fails if more is in use than the limit allows.
    pub(crate) fn check_memory(&self) -> Result<()> {
        match self.limits.memory {
            _ if self.is_over_own_limit() => Err(self.own_refusal()),
            Some(limit) if self.counted() > limit => Err(self.engine_refusal(0)),
            _ => Ok(()),
        }
    }

    /// The error for data that keeps growing too near the limit. See `heap::growth`.
    #[cold]
    pub(crate) fn nearly_full(&self) -> Error {
        self.engine_refusal(usize::MAX).with_help(
            "over seven eighths of it is in use and the data is still growing, \
             so nearly all the time would go to collecting garbage",
        )
    }

    #[cold]
    fn refusal(&self, bytes: usize) -> Error {
        match self.own_room() < bytes {
            true => self.own_refusal(),
            false => self.engine_refusal(bytes),
        }
    }

    #[cold]
    fn engine_refusal(&self, bytes: usize) -> Error {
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

pub(super) fn size_text(bytes: usize) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units
        .iter()
        .find(|(shift, _)| bytes != 0 && bytes.trailing_zeros() >= *shift)
    {
        Some((shift, unit)) => format!("{} {unit}", bytes >> shift),
        None => format!("{bytes} bytes"),
    }
}
