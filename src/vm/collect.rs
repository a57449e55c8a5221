//! Drives the garbage collector, and gives it the VM's roots.
//!
//! The collector is incremental, with snapshot-at-the-beginning marking (see `heap`). The roots are
//! the running, parked and spare fibers, the value last raised, the scope of the last error, and a
//! pending `Transfer`. Registers have no write barrier, so the roots are all scanned when a cycle
//! begins. A `Moment` says whether the innermost frame is between instructions or inside one, which
//! decides the registers that are live.
//!
//! Allocation never collects. It only uses up the meter's credit, and the next safepoint pays the
//! debt with a step of collection (`tidy`). A little work is also done as steps go by
//! (`keep_collecting`), so that a cycle ends even if allocation stops. A full collection is for
//! when memory is short, or a script or the host asks.
//!
//! A cycle can begin only while the fibers are up to date. Native code does not keep them so. It
//! may advance a cycle, but must take a side exit before a new cycle begins.

use super::{Transfer, Vm};
use crate::bytecode::Moment;
use crate::heap::{Marker, Reason, Stress};
use crate::platform::Instant;
use crate::source::Result;
use crate::value::{Heap, Val};
use std::time::Duration;

/// The clock and the interrupt flag are looked at after this much work, which is some tens of
/// microseconds.
const WORK_AT_ONCE: usize = 64 << 10;
/// The work that is done for each `sandbox::SLICE` of steps.
const TRICKLE: usize = 4 << 10;
/// With less room than this under the memory limit, garbage is freed before a form is compiled.
const ROOM_TO_COMPILE: usize = 128 << 10;

type Roots<'a> = &'a mut dyn FnMut(&mut Marker);

impl Vm<'static> {
    /// What the engine holds that no object owns.
    fn memory_outside(&self) -> usize {
        self.services.memory() + self.native.bytes()
    }

    /// Charges steps for a collection that a script asked for. The cells are the same in every tier,
    /// but stacks grow at different moments in native code.
    pub(super) fn take_steps_for_collection(&mut self) -> Result<()> {
        let cells = self.heap.schedule().0.cells();
        let others = self
            .heap
            .meter
            .in_use()
            .saturating_sub(cells + self.native.bytes());
        self.heap.meter.work(cells / 64)?;
        self.heap.meter.work_on_memory(others)
    }

    fn with_roots(&mut self, moment: Moment, job: impl FnOnce(&mut Heap<'static>, Roots)) {
        job(&mut self.heap, &mut |marker| {
            self.fiber.trace(moment, marker);
            for parked in &mut self.parked {
                parked.trace(marker);
            }
            for fiber in &mut self.spare {
                fiber.trace(Moment::BetweenInstructions, marker);
            }
            marker.values(&self.held);
            marker.values(&[self.thrown.1, self.error_scope.unwrap_or(Val::NIL)]);
            if let Some(transfer) = &self.transfer {
                Transfer::trace(transfer, marker);
            }
        });
    }

    fn is_collecting(&mut self) -> bool {
        !self.heap.schedule().0.is_idle()
    }

    fn begin_cycle(&mut self, moment: Moment, reason: Reason, thorough: bool) {
        // Changed host objects are roots until they are processed. An error can be ignored here,
        // because it will recur when the object is used.
        let _ = self.notice_changes();
        if self.thrown.0.strong_count() == 0 {
            self.thrown.1 = Val::NIL;
        }
        self.gauged = self.memory_outside();
        let gauged = self.gauged;
        self.with_roots(moment, |heap, roots| {
            heap.begin_cycle(reason, thorough, &mut |marker| {
                marker.count(gauged);
                roots(marker);
            });
        });
        let tally = &mut self.heap.schedule().0.marker.tally;
        for own in self.services.all_own() {
            tally.count(own.account, own.cache_bytes);
        }
    }

    fn advance_cycle(&mut self, moment: Moment, work: usize) {
        self.with_roots(moment, |heap, roots| heap.advance_cycle(work, roots));
        if !self.is_collecting() {
            // The library's own data goes when its objects are dropped, after it was counted.
            self.heap
                .meter
                .discount(self.gauged.saturating_sub(self.memory_outside()));
        }
    }

    /// Does up to `work` of the cycle under way, for as long as the run may go on.
    fn work(&mut self, moment: Moment, mut work: usize) -> Result<()> {
        while work > 0 && self.is_collecting() {
            self.advance_cycle(moment, work.min(WORK_AT_ONCE));
            work -= work.min(WORK_AT_ONCE);
            self.heap.meter.check()?;
        }
        Ok(())
    }

    fn grant_credit(&mut self) {
        let (collector, meter) = self.heap.schedule();
        collector.grant(meter);
    }

    /// Does the collecting that allocations have paid for, and fails if memory has run out.
    #[inline]
    pub(super) fn tidy(&mut self, moment: Moment) -> Result<()> {
        if self.heap.meter.credit >= 0 {
            Ok(())
        } else {
            self.pay(moment)
        }
    }

    /// Advances a cycle as steps go by. Otherwise a program that stopped allocating in the middle
    /// of a cycle would pay for the write barrier for ever, and never free its garbage.
    pub(super) fn keep_collecting(&mut self, moment: Moment, slices: usize) -> Result<()> {
        let is_stressed = self.heap.schedule().0.stress() != Stress::Off;
        if !self.is_collecting() || is_stressed || self.is_collection_put_off {
            return Ok(());
        }
        self.advance_cycle(moment, slices * TRICKLE);
        self.heap.schedule().0.prepay(slices * TRICKLE);
        self.heap.take_host_failure().map_or(Ok(()), Err)
    }

    #[inline(never)]
    fn pay(&mut self, moment: Moment) -> Result<()> {
        if self.is_collection_put_off {
            return self.heap.meter.check_memory();
        }
        let (collector, meter) = self.heap.schedule();
        if collector.stress() == Stress::Whole
            || collector.is_too_near_limit()
            || meter.check_memory().is_err()
        {
            self.make_room(moment)?;
            return self.heap.meter.check_memory();
        }
        let begins = collector.is_due(meter);
        if begins {
            self.begin_cycle(moment, Reason::Needed, false);
        }
        let (collector, meter) = self.heap.schedule();
        let work = if collector.is_idle() {
            0
        } else {
            collector.owed(begins, meter)
        };
        let worked = self.work(moment, work);
        self.after_collecting(worked)
    }

    /// Like `tidy`, while native code is running. Returns false, having done nothing, if the work
    /// that is due needs the roots.
    #[cfg(feature = "jit")]
    pub(super) fn tidy_without_roots(&mut self) -> Result<bool> {
        let (collector, meter) = self.heap.schedule();
        if collector.is_idle()
            || self.is_collection_put_off
            || collector.stress() == Stress::Whole
            || meter.check_memory().is_err()
        {
            return Ok(false);
        }
        let work = collector.owed(false, meter);
        let worked = self.work(Moment::Unrecorded, work);
        self.after_collecting(worked).map(|()| true)
    }

    /// Frees all garbage, unless the run is interrupted or out of time first.
    pub(super) fn collect(&mut self, moment: Moment, reason: Reason) -> Result<()> {
        if self.is_collection_put_off {
            return Ok(());
        }
        // A cycle that is under way keeps its snapshot alive, so finish it and then run another.
        let collected = self.work(moment, usize::MAX).and_then(|()| {
            self.begin_cycle(moment, reason, true);
            self.work(moment, usize::MAX)
        });
        self.after_collecting(collected)
    }

    /// Like `collect`, for a run that is short of memory. It fails if the live data is still growing
    /// too near the limit.
    pub(super) fn make_room(&mut self, moment: Moment) -> Result<()> {
        self.collect(moment, Reason::Needed)?;
        let (collector, meter) = self.heap.schedule();
        meter.allow_grace();
        if collector.is_too_near_limit() {
            meter.check_memory()?;
            return Err(meter.nearly_full());
        }
        Ok(())
    }

    /// Collects before compiling if memory is short, since the compiler cannot collect when it is
    /// refused memory.
    pub(super) fn make_room_to_compile(&mut self) -> Result<()> {
        if self.heap.meter.is_short_of(ROOM_TO_COMPILE) {
            self.collect(Moment::InsideInstruction, Reason::Needed)?;
        }
        Ok(())
    }

    fn after_collecting(&mut self, outcome: Result<()>) -> Result<()> {
        self.grant_credit();
        let failure = self.heap.take_host_failure();
        outcome.and(failure.map_or(Ok(()), Err))
    }

    pub(super) fn finish_cycle_while_idle(&mut self) {
        if self.is_collecting() {
            self.advance_cycle(Moment::BetweenInstructions, usize::MAX);
        }
    }

    /// Between runs: collects for about this long, or else frees all garbage. True if a cycle ended.
    pub(super) fn collect_while_idle(&mut self, budget: Option<Duration>) -> bool {
        let (moment, start) = (Moment::BetweenInstructions, Instant::now());
        if budget.is_none() {
            self.finish_cycle_while_idle();
        }
        if !self.is_collecting() {
            self.begin_cycle(moment, Reason::Asked, budget.is_none());
        }
        loop {
            self.advance_cycle(moment, WORK_AT_ONCE / 2);
            self.heap.schedule().0.prepay(WORK_AT_ONCE / 2);
            if !self.is_collecting() || budget.is_some_and(|budget| start.elapsed() >= budget) {
                break;
            }
        }
        // A destructor may have panicked, but there is no run to fail. The panic has already been
        // reported in the usual way.
        let _ = self.after_collecting(Ok(()));
        !self.is_collecting()
    }

    /// After a run that used up the memory, frees all that only that run held.
    pub(super) fn recover_memory(&mut self) {
        self.fiber.stack.fill(Val::NIL);
        self.thrown.1 = Val::NIL;
        self.error_scope = self.error_scope.map(|_| Val::NIL);
        // If time runs out first, the next run continues the cycle.
        let _ = self.collect(Moment::BetweenInstructions, Reason::Needed);
        self.heap.schedule().0.forget_growth();
    }
}
