//! Pacing: decides when a collection cycle begins, and how much work each allocation pays for.
//!
//! After each cycle, `Pace::plan` sets a *trigger*, the memory in use at which the next cycle
//! begins, and a *runway*, the bytes that may be allocated during that cycle. The rate of work for
//! each allocated byte is chosen so that the cycle ends within its runway. Under a memory limit the
//! trigger and the runway shrink to fit the free room, so cycles begin sooner and run faster.
//!
//! Allocation does not call the pacer. The pacer grants the meter *credit*, a number of bytes that
//! allocation subtracts from. When the credit is negative, the VM stops at a safepoint and does the
//! work that is owed.

use super::growth::Growth;
use crate::sandbox::Meter;

/// The least that may be allocated between cycles. This much garbage stays in the cache.
const LEAST_GROWTH: usize = 384 << 10;
const MOST_GROWTH: usize = if usize::BITS < 64 { 1 << 27 } else { 1 << 31 };
/// A cycle begins when the heap has grown by this many eighths of what was alive.
const GROWTH_EIGHTHS: usize = 6;
/// A small heap may grow by a multiple of what was alive, up to this many bytes. The multiple rises by one
/// for each few cycles that the program has needed.
const AMPLE_GROWTH: usize = 8 << 20;
const MOST_TIMES_LIVE: usize = 6;
const CYCLES_FOR_EACH_TIME: usize = 4;
/// During a cycle there is a step each time this much has been allocated.
const STEP: usize = 16 << 10;
/// In an engine that is at its limit, a run may still allocate this much, so that it can release
/// what the engine holds. Runs that keep retaining more soon lose this allowance.
const GRACE: usize = 64 << 10;
/// Each byte allocated pays for marking at least this many.
const LEAST_RATE: usize = 3;

/// Ways of collecting far too often, so that a fault shows at once.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Stress {
    #[default]
    Off,
    /// A whole collection after each allocation.
    Whole,
    /// A small step after each allocation, so that a cycle is always under way.
    Steps,
}

/// Why a cycle begins.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// The program's allocations have made it necessary.
    Needed,
    /// The script or the host asked for it.
    Asked,
}

/// An engine's memory at one moment, in bytes. See [`Engine::heap_stats`](crate::Engine::heap_stats).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeapStats {
    /// Values, code, stacks and machines, with the garbage that has not been collected yet.
    pub in_use: usize,
    /// What the last finished collection found alive, or zero before the first.
    pub live: usize,
    /// Room between objects, which only small objects can use. The memory limit applies to this and
    /// `in_use` together.
    pub gaps: usize,
    /// Empty blocks that are kept for the next allocations.
    pub spare: usize,
    /// The part of `in_use` that is machine code, with its tables. See [`Jit`](crate::Jit).
    pub native_code: usize,
    /// How many collections have finished.
    pub collections: u64,
    /// Whether a collection is under way.
    pub collecting: bool,
}

#[derive(Default)]
pub(super) struct Pace {
    pub stress: Stress,
    pub live: usize,
    /// The memory in use at which the next cycle begins.
    trigger: usize,
    /// A cycle also begins when the memory that the limit counts reaches this, since not all gaps
    /// can be filled.
    counted_trigger: usize,
    /// How much may be allocated during that cycle.
    runway: usize,
    pub growth: Growth,
    /// How many cycles allocation has started. Under a memory limit it stays zero, as memory matters more.
    cycles: usize,
    /// The cycle under way was started by allocation, and not by a request to collect.
    was_needed: bool,
    /// The work that each byte allocated pays for, so that the cycle ends within its runway.
    rate: usize,
    /// Work that the host has done in its idle time, which allocations need not pay for.
    pub prepaid: usize,
    /// The credit that the meter was last given.
    granted: isize,
    /// The smallest excess over the memory limit since memory was last under the limit.
    least_over: usize,
    /// Counts the steps under `Stress::Steps`.
    steps: usize,
}

impl Pace {
    /// Plans the next cycle, after one that found `live` bytes. `stranded` is the bytes of the gaps
    /// that the program's allocations do not fill.
    pub fn plan(&mut self, live: usize, stranded: usize, meter: &Meter) {
        // A host may claim any size for its data, and the next cycle must still come.
        let live = live.min(meter.in_use());
        let mut growth = (live / 8 * GROWTH_EIGHTHS).clamp(self.least_growth(live), MOST_GROWTH);
        (self.runway, self.counted_trigger) = (growth, usize::MAX);
        if let Some(limit) = meter.limits.memory {
            let held = live.saturating_add(stranded);
            self.growth.note(held, limit, self.was_needed);
            let free = limit.saturating_sub(live.saturating_add(meter.gaps));
            let allowance = if self.growth.is_growing() {
                self.counted_trigger =
                    meter.counted() + (meter.engine_room() / 4 * 3).max(limit / 64);
                limit.saturating_sub(held) / 8 * 7
            } else {
                // Half is kept free of garbage, for requests that cannot wait for a collection.
                free / 2
            };
            let allowance = allowance.max(limit / 32);
            growth = growth.min(allowance / 5 * 4);
            self.runway = allowance - growth;
        }
        (self.live, self.trigger, self.prepaid) = (live, live.saturating_add(growth), 0);
    }

    /// A program that has shown that it makes much garbage gets more room, as long as that room is small.
    fn least_growth(&self, live: usize) -> usize {
        let times = (self.cycles / CYCLES_FOR_EACH_TIME).min(MOST_TIMES_LIVE);
        live.saturating_mul(times).clamp(LEAST_GROWTH, AMPLE_GROWTH)
    }

    /// How many bytes of empty blocks are likely to be filled before the next sweep.
    pub fn wanted_spare(&self) -> usize {
        (self.trigger - self.live)
            .saturating_add(self.runway / 2)
            .min((2 * self.least_growth(self.live)).max(self.live))
    }

    pub fn begin(&mut self, reason: Reason, meter: &Meter) {
        self.was_needed = reason != Reason::Asked && self.stress == Stress::Off;
        if self.was_needed && meter.limits.memory.is_none() {
            self.cycles = self.cycles.saturating_add(1);
        }
        if meter.counted() >= self.counted_trigger {
            self.runway = self.runway.min((meter.engine_room() / 2).max(STEP));
        }
        if let Some(own) = (meter.budget.thresholds).filter(|_| meter.is_own_cycle_due()) {
            let room = own.hard.saturating_sub(meter.own_in_use());
            self.runway = self.runway.min((room / 2).max(STEP));
        }
        self.rate = LEAST_RATE.max(meter.in_use() / self.runway.max(1));
    }

    pub fn is_due(&self, meter: &Meter) -> bool {
        meter.in_use() >= self.trigger
            || meter.counted() >= self.counted_trigger
            || meter.is_own_cycle_due()
            || self.stress != Stress::Off
    }

    /// The work that the allocations since the last step must pay for.
    pub fn owed(&mut self, has_just_begun: bool, meter: &Meter) -> usize {
        if self.stress == Stress::Steps {
            // Steps of many sizes, so that a cycle stops at other places each time.
            self.steps += 1;
            return 8 << (self.steps.wrapping_mul(0x9E37) % 251 % 10);
        }
        let allocated = match has_just_begun {
            true => meter.in_use().saturating_sub(self.trigger) + STEP,
            false => self.granted.saturating_sub(meter.full_credit()).max(0) as usize,
        };
        let work = allocated.saturating_mul(self.rate);
        let paid = self.prepaid.min(work);
        self.prepaid -= paid;
        work - paid
    }

    /// Tells the meter how much may be allocated before the collector is called again.
    pub fn grant(&mut self, is_collecting: bool, meter: &mut Meter) {
        let mut credit = if is_collecting {
            STEP
        } else {
            let before_counted = self.counted_trigger.saturating_sub(meter.counted());
            self.trigger
                .saturating_sub(meter.in_use())
                .min(before_counted.max(STEP))
        };
        if let Some(limit) = meter.limits.memory {
            let over = meter.counted().saturating_sub(limit);
            // A host's object may have gone far over in one step, so it is growth from there that counts.
            self.least_over = match self.least_over {
                0 => over,
                least => least.min(over),
            };
            credit = match over {
                0 => credit.min((meter.engine_room() / 2).max(limit / 64).max(GRACE)),
                _ if over - self.least_over < limit / 8 + 4 * GRACE => GRACE,
                _ => 0,
            };
        }
        self.granted = if self.stress == Stress::Off {
            credit.min(isize::MAX as usize / 2) as isize
        } else {
            -1
        };
        meter.set_credit(self.granted);
    }
}
