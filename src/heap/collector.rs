//! The state machine of a collection cycle.
//!
//! `Collector::begin` marks the roots, which fixes the snapshot. Each call of `Collector::advance`
//! then does about the requested amount of work, through these phases in order:
//!
//! 1. *Surveying*: host objects report the handles that they hold (see `handles.rs`).
//! 2. *Marking*: gray objects are scanned until none is left.
//! 3. *Pruning*: weak tables, such as the set of symbols, drop their unmarked entries.
//! 4. *Sweeping*: unmarked cells are freed, a page at a time.
//! 5. *Releasing*: surplus empty blocks are given back.
//!
//! From `begin` until the sweep starts, the write barrier is on and new objects are allocated
//! black, that is, already marked. Pruning ends before sweeping starts, so no weak table refers to
//! a freed cell. Work is measured in bytes marked, and other jobs are converted to that unit.

use super::pace::{HeapStats, Pace, Reason, Stress};
use super::space::Space;
use super::{Accounts, Class, Marker, owner};
use crate::sandbox::{Account, Meter};
use std::ptr::NonNull;
use std::rc::Weak;

/// Giving back this many bytes is about as much work as marking one.
const RELEASED_PER_WORK: usize = 8;

/// The lists that a heap keeps of its own objects, which may be too long for one step. Each method
/// goes on while the marker [has time](Marker::has_time), and returns true when it is done.
pub(crate) trait Registries {
    fn begin(&mut self, marker: &mut Marker);
    /// Asks host objects for their handles. This runs before any object is scanned.
    fn survey(&mut self, marker: &mut Marker) -> bool;
    /// Marks the roots in the registries. Returns true only if it found nothing to do, and marking
    /// then ends.
    fn mark(&mut self, marker: &mut Marker) -> bool;
    /// Forgets the objects that were not marked.
    fn prune(&mut self, marker: &mut Marker) -> bool;
    /// Reports every root in the registries to a checking marker. See `Marker::checker`.
    fn roots(&self, checker: &mut Marker);
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Idle,
    Surveying,
    Marking,
    Pruning,
    Sweeping,
    Releasing,
}

pub(crate) struct Collector {
    space: Space,
    pub marker: Marker,
    phase: Phase,
    pace: Pace,
    finished: u64,
    /// The bytes in use when the cycle began, inside the cells and outside them.
    cells_before: usize,
    payload_before: usize,
    /// The bytes of the cells that were allocated during marking. The cycle keeps them, alive or
    /// not.
    made_in_cycle: usize,
    /// This cycle gives back every empty block.
    thorough: bool,
}

impl Collector {
    pub fn new(stress: Stress, meter: &mut Meter) -> Self {
        let mut collector = Self {
            space: Space::new(stress != Stress::Off || cfg!(debug_assertions)),
            marker: Marker::new(),
            phase: Phase::Idle,
            pace: Pace::default(),
            finished: 0,
            made_in_cycle: 0,
            payload_before: 0,
            cells_before: 0,
            thorough: false,
        };
        collector.pace.stress = stress;
        collector.pace.plan(0, 0, meter);
        collector.grant(meter);
        collector
    }

    /// A free cell, which must be given an object of its class at once. This never collects.
    #[inline(always)]
    pub fn take(&mut self, class: &'static Class, meter: &mut Meter) -> NonNull<u8> {
        self.space.take(class, meter)
    }

    /// Like `take`, for an object that owns `payload` bytes and gets a box to itself. Its destructor
    /// must run no host code.
    pub fn take_large(
        &mut self,
        class: &'static Class,
        payload: usize,
        meter: &mut Meter,
    ) -> NonNull<u8> {
        self.space.take_large(class, payload, meter)
    }

    /// The bytes that cells of a class can take without adding to what the memory limit counts.
    pub fn reusable(&self, class: &Class, meter: &Meter) -> usize {
        self.space.reusable(class, meter.account())
    }

    pub fn accounts(&self) -> &Accounts {
        &self.space.accounts
    }

    pub fn accounts_mut(&mut self) -> &mut Accounts {
        &mut self.space.accounts
    }

    /// A new account. Its number is used again once `realm` is dead and nothing is charged to it.
    pub fn open_account(&mut self, name: &str, limit: Option<usize>, realm: Weak<()>) -> Account {
        let account = self.space.accounts.open(name, limit, realm);
        self.space.add_pools(account);
        self.marker.tally.open(account);
        account
    }

    #[inline]
    pub fn switch_account(&mut self, account: Account, meter: &mut Meter) {
        self.space.switch(account, meter);
    }

    /// Whether the write barrier is on. While it is, a reference must be given to the marker before
    /// it is overwritten.
    #[inline(always)]
    pub fn is_marking(&self) -> bool {
        self.space.black
    }

    pub fn is_idle(&self) -> bool {
        self.phase == Phase::Idle
    }

    /// Marking is over, and the heap's own lists still name the dead.
    pub fn is_pruning(&self) -> bool {
        self.phase == Phase::Pruning
    }

    /// The bytes of the cells that are in use.
    pub fn cells(&self) -> usize {
        self.space.cells
    }

    pub fn stress(&self) -> Stress {
        self.pace.stress
    }

    /// Whether enough has been allocated for a new cycle.
    pub fn is_due(&self, meter: &Meter) -> bool {
        self.is_idle() && self.pace.is_due(meter)
    }

    /// Whether the live data has kept growing so near the memory limit that the run should fail.
    pub fn is_too_near_limit(&self) -> bool {
        self.pace.growth.is_too_near_limit()
    }

    /// Gives the next run a fresh start, after one that ran out of memory.
    pub fn forget_growth(&mut self) {
        self.pace.growth = Default::default();
    }

    /// The work that the allocations since the last step must pay for.
    pub fn owed(&mut self, has_just_begun: bool, meter: &Meter) -> usize {
        self.pace.owed(has_just_begun, meter)
    }

    /// Counts work that no allocation asked for.
    pub fn prepay(&mut self, work: usize) {
        if !self.is_idle() {
            self.pace.prepaid += work;
        }
    }

    /// Sets how much may be allocated before the collector's next step.
    pub fn grant(&mut self, meter: &mut Meter) {
        self.pace.grant(!self.is_idle(), meter);
    }

    pub fn stats(&self, meter: &Meter) -> HeapStats {
        HeapStats {
            in_use: meter.in_use(),
            live: self.pace.live,
            gaps: meter.gaps,
            spare: self.space.blocks.spare,
            native_code: 0,
            collections: self.finished,
            collecting: !self.is_idle(),
        }
    }

    /// Begins a cycle. `roots` marks all that is in use outside the heap and its registries.
    pub fn begin(
        &mut self,
        reason: Reason,
        thorough: bool,
        roots: &mut dyn FnMut(&mut Marker),
        registries: &mut impl Registries,
        meter: &mut Meter,
    ) {
        assert!(self.is_idle());
        self.pace.begin(reason, meter);
        self.space.retire_claims(meter);
        (self.phase, self.thorough, self.space.black) = (Phase::Surveying, thorough, true);
        self.cells_before = self.space.cells;
        self.payload_before = meter.in_use().saturating_sub(self.space.cells);
        self.marker.cycle += 1;
        self.marker.payload = 0;
        self.marker.tally.begin_cycle();
        self.space.accounts.begin_cycle(meter);
        registries.begin(&mut self.marker);
        roots(&mut self.marker);
    }

    /// Does about `work` of the cycle under way.
    ///
    /// # Safety
    /// Since `begin`, every reference that was overwritten must have been given to the marker. No
    /// object may be used again but those that its roots reached, and those made since.
    pub unsafe fn advance(
        &mut self,
        work: usize,
        roots: &mut dyn FnMut(&mut Marker),
        registries: &mut impl Registries,
        meter: &mut Meter,
    ) {
        self.marker.work = work.min(isize::MAX as usize) as isize;
        while self.marker.has_time() {
            match self.phase {
                Phase::Idle => break,
                Phase::Surveying => {
                    if registries.survey(&mut self.marker) {
                        self.phase = Phase::Marking;
                    }
                }
                Phase::Marking => self.mark(roots, registries),
                Phase::Pruning => {
                    // Looking up a symbol during pruning marks it, so there may be gray objects
                    // again.
                    self.marker.drain();
                    if self.marker.is_drained() && registries.prune(&mut self.marker) {
                        self.count_payload(meter);
                        // SAFETY: marking is over, and the tables have forgotten the dead.
                        unsafe { self.space.begin_sweep(meter) };
                        self.phase = Phase::Sweeping;
                    }
                }
                Phase::Sweeping => self.sweep(meter),
                Phase::Releasing => self.release(meter),
            }
        }
        owner::free_some();
    }

    fn mark(&mut self, roots: &mut dyn FnMut(&mut Marker), registries: &mut impl Registries) {
        self.marker.drain();
        if !self.marker.is_drained() || !registries.mark(&mut self.marker) {
            return;
        }
        if self.pace.stress == Stress::Steps {
            let mut checker = Marker::checker();
            registries.roots(&mut checker);
            roots(&mut checker);
            checker.drain();
        }
        self.marker.shrink();
        self.phase = Phase::Pruning;
    }

    /// Corrects the meter when marking is over. Of the payload that existed when the cycle began,
    /// only what the marker found is still in use.
    fn count_payload(&mut self, meter: &mut Meter) {
        let now = meter.in_use().saturating_sub(self.space.cells);
        let counted = self
            .marker
            .payload
            .saturating_add(now)
            .saturating_sub(self.payload_before);
        meter.discount(now);
        meter.add_uncharged(counted);
        self.space.retire_claims(meter);
        self.marker.tally.prune();
        (self.space.accounts).count_payloads(&self.marker.tally, meter);
        self.made_in_cycle = self.space.cells - self.cells_before;
    }

    fn sweep(&mut self, meter: &mut Meter) {
        match self.space.sweep_page(meter) {
            Some(work) => self.marker.spend(work),
            None => {
                let cells = self.space.kept.saturating_sub(self.made_in_cycle);
                let live = cells.saturating_add(self.marker.payload);
                self.pace.plan(live, self.space.stranded(), meter);
                self.space.accounts.plan(live, &self.marker.tally, meter);
                self.phase = Phase::Releasing;
            }
        }
    }

    fn release(&mut self, meter: &mut Meter) {
        let keep = if self.thorough {
            0
        } else {
            self.pace.wanted_spare()
        };
        if let Some(bytes) = self.space.blocks.release_spare(keep) {
            return self.marker.spend(bytes / RELEASED_PER_WORK);
        }
        if self.thorough {
            owner::free_all();
        }
        self.finished += 1;
        self.phase = Phase::Idle;
        self.grant(meter);
    }

    /// Frees every object.
    ///
    /// # Safety
    /// None may be used again, nor may the collector.
    pub unsafe fn clear(&mut self, meter: &mut Meter) {
        // SAFETY: the caller promises it.
        unsafe { self.space.clear(meter) };
        owner::free_all();
    }
}

/// Native code takes cells and runs the barrier itself.
#[cfg(feature = "jit")]
impl Collector {
    /// The addresses of a word with a bit for each cell that a pool may hand out, and of a pointer to
    /// the cell of the lowest bit.
    pub fn pool_fields(&self, class: &Class) -> (usize, usize) {
        self.space.pool_fields(class)
    }

    /// Refills a class's pool if it has no cell to hand out.
    pub fn stock(&mut self, class: &'static Class, meter: &mut Meter) {
        self.space.stock(class, meter);
    }

    /// The address of the byte that `is_marking` reads.
    pub fn marking_flag(&self) -> usize {
        (&raw const self.space.black).addr()
    }
}
