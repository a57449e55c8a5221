//! The tiering policy: when to profile, what to compile, and when to recompile after deoptimisation.
//!
//! Profiling is by sampling, so the interpreter has no counters. It already stops at a safepoint every
//! thousand steps, and adds those steps to the *heat*. With enough heat it is watched for a *window* of
//! instructions. A procedure entry or loop header that comes up often in the windows is compiled.
//!
//! A side exit opens a short window, so that the profile learns the case that was missed. After a few
//! exits the unit is recompiled, provided that its profiles have changed. Three rules prevent a
//! deoptimisation loop: each version tolerates twice as many exits as the last, later versions
//! speculate less, and a head has a fixed number of versions at most. The interpreter also stops
//! entering a unit whose exits cost more than it saves.
//!
//! Code is freed only while no native code of this engine is on the machine's stack.

use super::labels::{Labels, label};
use super::link::{Link, Mailbox};
use super::profile::Profiles;
use super::stubs::{Enter, Stubs};
use super::translate::{Boldness, translate};
use super::unit::{Reason, Spot, Stage, UnitId};
use super::units::{Units, head_at};
use super::watch::Running;
use super::{Heap, Op, Ptr, Val};
use crate::bytecode::Fiber;
use crate::codegen::NO_ROOM;
use crate::codegen::log::{self, Topic};
use crate::sandbox::Jit;
use crate::source::Result;
use crate::value::Closure;
use std::time::Duration;

/// In steps: the heat for the first window, which is a millisecond or so, and the range for later ones.
/// Each window that finds nothing to compile doubles it.
const FIRST_HEAT: i64 = 60_000;
const LEAST_HEAT: i64 = 6_000;
const MOST_HEAT: i64 = 250_000;
/// A script that keeps the tier busy is watched less often, so that it loses little. Each unit that is
/// translated adds two to its *churn*, each that is lost adds more, and each window takes one away.
/// So much churn doubles the least heat.
const CHURN_OF_LOSS: u32 = 12;
const CHURN_PER_DOUBLING: u32 = 64;
const MOST_CHURN: u32 = 7 * CHURN_PER_DOUBLING;
/// The heat of going into native code, so that a caller with little to do is noticed too.
const ENTRY_HEAT: i64 = 8;
/// In instructions.
const WINDOW: u32 = 3_000;
const WINDOW_AFTER_FAILURE: u32 = 300;
/// A head is compiled once it has been seen this often.
const HOT: u32 = 8;
/// One pause translates about this many instructions at most.
const MOST_AT_ONCE: usize = 1_500;
/// A unit is recompiled after this many failed guards, doubled for each earlier version.
const FAILURES: u32 = 6;
/// After this many versions, an instruction with no profile is compiled for any values.
const SETTLED: u32 = 6;
const MOST_VERSIONS: u32 = 12;
/// Leaving native code and coming back takes about as long as it saves on this many steps.
const EXIT_COST: i64 = 10;
const MOST_LOSS: i64 = 10_000;
/// Code and profiles each take at most this much, and at most a sixteenth of a memory limit.
const MOST_BYTES: usize = 32 << 20;

/// What the interpreter is to do with an instruction that has been looked at.
pub(crate) enum Next {
    Interpret,
    /// It is an `Op::EnterUnit`.
    Enter,
    /// Stop before it, for `Tier::compile`.
    Compile,
}

/// Why a head is to be compiled.
#[derive(Clone, Copy)]
enum Cause {
    Hot,
    Called,
    Exits,
}

impl Cause {
    fn describe(self, mode: Jit) -> &'static str {
        match self {
            Self::Hot if mode == Jit::Always => "everything is compiled",
            Self::Hot => "it is hot",
            Self::Called => "compiled code calls it",
            Self::Exits => "the previous version took side exits",
        }
    }
}

pub(crate) struct Tier {
    pub mailbox: Mailbox,
    mode: Jit,
    /// How many more instructions are to be watched.
    window: u32,
    /// The heat still needed for the next window, and the heat that the one after it will need.
    heat_needed: i64,
    patience: i64,
    churn: u32,
    /// What is to be compiled, each with the depth of calls at which it was seen.
    wanted: Vec<(usize, Spot, Cause)>,
    profiles: Profiles,
    units: Units,
    /// How many entries from the interpreter have not come back.
    running: u32,
    /// Counts the invalidations.
    pub epoch: u64,
}

fn room(heap: &Heap) -> usize {
    heap.meter
        .limits
        .memory
        .map_or(MOST_BYTES, |limit| (limit / 16).min(MOST_BYTES))
}

impl Tier {
    pub fn new(mode: Jit) -> Self {
        log::start();
        let mode = if crate::codegen::IS_SUPPORTED {
            mode
        } else {
            Jit::Never
        };
        Self {
            mailbox: Mailbox::default(),
            mode,
            window: 0,
            heat_needed: if mode == Jit::Auto {
                FIRST_HEAT
            } else {
                i64::MAX
            },
            patience: LEAST_HEAT,
            churn: 0,
            wanted: Vec::new(),
            profiles: Profiles::default(),
            units: Units::default(),
            running: 0,
            epoch: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.profiles.bytes + self.units.bytes
    }

    pub fn code_bytes(&self) -> usize {
        self.units.bytes
    }

    #[inline(always)]
    pub fn is_watching(&self) -> bool {
        self.window > 0 || self.mode == Jit::Always
    }

    /// Forgets collected objects, and retires the units whose assumptions no longer hold.
    #[inline]
    pub fn invalidate(&mut self, heap: &mut Heap) {
        if heap.needs_invalidation() {
            self.invalidate_now(heap);
        }
    }

    #[cold]
    fn invalidate_now(&mut self, heap: &mut Heap) {
        let dead = heap.begin_invalidation();
        if !dead.is_empty() {
            self.profiles.forget(&dead);
            self.wanted
                .retain(|(_, spot, _)| !dead.contains(&spot.proto.address()));
        }
        let lost = self.units.invalidate(&dead, &mut self.profiles, heap);
        self.add_churn(lost.saturating_mul(CHURN_OF_LOSS));
        self.epoch += 1;
        self.free_retired();
    }

    fn add_churn(&mut self, more: u32) {
        self.churn = self.churn.saturating_add(more).min(MOST_CHURN);
    }

    fn least_heat(&self) -> i64 {
        LEAST_HEAT << (self.churn / CHURN_PER_DOUBLING)
    }

    #[inline]
    fn free_retired(&mut self) {
        if self.running == 0 {
            self.units.free_retired();
        }
    }

    /// The interpreter has taken some steps.
    #[inline]
    pub fn warm(&mut self, steps: i64, heap: &mut Heap) {
        if self.units.awaited > 0 {
            return self.install(Duration::ZERO, heap);
        }
        self.heat_needed -= steps;
        if self.heat_needed < 0 {
            self.window = WINDOW;
            self.heat_needed = self.patience;
            self.patience = (2 * self.patience).min(MOST_HEAT).max(self.least_heat());
            self.churn = self.churn.saturating_sub(1);
        }
    }

    /// The thread has waited for an outside program. Short bursts of work between such waits would gain
    /// little from machine code, and the compiler would take a processor core from those programs.
    pub fn cool(&mut self) {
        self.heat_needed = self.heat_needed.max(FIRST_HEAT);
    }

    #[inline(never)]
    fn install(&mut self, patience: Duration, heap: &mut Heap) {
        let Some(reply) = self.units.receive(patience) else {
            return;
        };
        self.invalidate(heap);
        self.units.install(
            reply,
            self.mode == Jit::Always,
            room(heap),
            &mut self.profiles,
            heap,
        );
        self.mailbox.preserving.stub = Stubs::get().map_or(0, Stubs::preserving_call);
        self.free_retired();
        self.give_up_if_unavailable();
    }

    fn give_up_if_unavailable(&mut self) {
        if self.units.is_unavailable {
            (self.mode, self.heat_needed) = (Jit::Never, i64::MAX);
        }
    }

    /// Looks at the instruction that is about to run, with `depth` calls waiting.
    pub fn watch(
        &mut self,
        closure: Ptr<Closure>,
        registers: &[Val],
        index: usize,
        depth: usize,
        heap: &mut Heap,
    ) -> Next {
        self.invalidate(heap);
        let (proto, is_in_window) = (closure.proto(), self.window > 0);
        self.window = self.window.saturating_sub(1);
        if !is_in_window && matches!(proto.code[index], Op::EnterUnit { .. }) {
            return Next::Enter;
        }
        let Some(profile) = self.profiles.of(proto, room(heap), heap) else {
            return Next::Interpret;
        };
        profile.look(index, Running { closure, registers }, heap);
        let is_hot = self.mode == Jit::Always || profile.seen[index].count >= HOT;
        let spot = Spot {
            proto: profile.proto,
            index,
        };
        if is_hot && profile.head(index).is_some_and(|head| head.unit.is_none()) {
            self.want(depth, spot, Cause::Hot);
        }
        if self.window == 0 && !self.wanted.is_empty() {
            Next::Compile
        } else {
            Next::Interpret
        }
    }

    fn want(&mut self, depth: usize, spot: Spot, cause: Cause) {
        if let Some(head) = head_at(spot, &mut self.profiles)
            && !head.is_coming
            && head.versions < MOST_VERSIONS
        {
            head.is_coming = true;
            self.wanted.push((depth, spot, cause));
        }
    }

    /// Translates what is wanted, and sends it to the compiler. Only `Jit::Always` waits for that.
    pub fn compile(&mut self, link: &Link, heap: &mut Heap) -> Result<()> {
        self.invalidate(heap);
        // Callers and outer loops come first, since their units may include the others.
        self.wanted
            .sort_by_key(|&(depth, spot, _)| std::cmp::Reverse((depth, spot.index)));
        let (mut work, mut covered) = (0, Vec::new());
        while let Some((_, spot, cause)) = self.wanted.pop() {
            let head = head_at(spot, &mut self.profiles).expect("the dead are forgotten");
            let is_put_off =
                work > MOST_AT_ONCE || (head.unit.is_none() && covered.contains(&spot));
            head.is_coming = false;
            if !is_put_off && self.mode != Jit::Never {
                work += self.translate(spot, cause, &mut covered, link, heap);
            }
        }
        while self.mode == Jit::Always && self.units.awaited > 0 {
            heap.meter.check()?;
            self.install(Duration::from_millis(1), heap);
        }
        Ok(())
    }

    /// Returns how many instructions were translated, and adds the heads that the unit includes to
    /// `covered`.
    fn translate(
        &mut self,
        spot: Spot,
        cause: Cause,
        covered: &mut Vec<Spot>,
        link: &Link,
        heap: &mut Heap,
    ) -> usize {
        let head = head_at(spot, &mut self.profiles).expect("the dead are forgotten");
        head.versions += 1;
        let version = head.versions;
        let boldness = match self.mode {
            _ if version > SETTLED => Boldness::Settled,
            Jit::Always => Boldness::Eager,
            _ => Boldness::Wary,
        };
        let (id, room) = (self.units.next_id(), room(heap));
        // SAFETY: it has a profile, so it is alive.
        let proto = unsafe { spot.proto.get() };
        let label = label(proto, spot.index, heap);
        if self.units.bytes >= room {
            log::rejected(&label, NO_ROOM);
            return 0;
        }
        let Some(translation) = translate(id, spot, boldness, &self.profiles, link, heap) else {
            let why = match proto.has_redefined_calls(heap) {
                true => "a built-in that it has inlined was redefined",
                false => "it is too large for liveness analysis",
            };
            log::rejected(&label, why);
            return 0;
        };
        Topic::Compile.report(|| {
            let what = if spot.index == 0 { "procedure" } else { "loop" };
            let why = cause.describe(self.mode);
            format!("{label}: {what}, version {version} of at most {MOST_VERSIONS}: {why}")
        });
        // SAFETY: nothing has been collected since the translation read these procedures.
        let labels = unsafe { Labels::new(label, &translation.plan, heap) };
        head_at(spot, &mut self.profiles)
            .expect("it was just there")
            .is_coming = true;
        let revision = self.revision_of(&translation.plan.assumptions.protos);
        self.units
            .submit(translation.plan, labels, translation.function, revision);
        self.give_up_if_unavailable();
        // Translating it may have shown that a global which it takes for a constant is not one.
        self.invalidate(heap);
        covered.extend(translation.heads);
        for callee in translation.callees {
            let spot = Spot {
                proto: callee,
                index: 0,
            };
            covered.retain(|&other| other != spot);
            if head_at(spot, &mut self.profiles).is_some_and(|head| head.unit.is_none()) {
                self.want(0, spot, Cause::Called);
            }
        }
        if self.mode == Jit::Auto {
            self.add_churn(2);
            (self.patience, self.heat_needed) = (self.least_heat(), self.least_heat());
        }
        translation.work
    }

    fn revision_of(&self, protos: &[crate::value::Weak<super::Proto>]) -> u64 {
        let profiles = protos
            .iter()
            .filter_map(|proto| self.profiles.get(proto.address()));
        profiles.map(|profile| profile.revision).sum()
    }

    /// The entry stub, and the unit's address. `come_back` must follow.
    #[inline]
    pub fn enter(&mut self, id: UnitId) -> (Enter, usize) {
        self.running += 1;
        (
            Stubs::get().expect("a unit has been compiled").enter(),
            self.units.get(id).address(),
        )
    }

    /// The unit that was entered has returned or left, after this many steps.
    #[inline]
    pub fn come_back(&mut self, id: UnitId, steps: u64, has_left: bool, heap: &mut Heap) {
        self.running -= 1;
        let is_judged = has_left && self.mode == Jit::Auto && self.units.awaited == 0;
        let unit = self.units.get_mut(id);
        let gain = steps.min(MOST_LOSS as u64) as i64 - if is_judged { EXIT_COST } else { 0 };
        unit.profit = (unit.profit + gain).min(MOST_LOSS);
        if unit.profit < -MOST_LOSS && !heap.needs_invalidation() {
            Topic::Invalidate.report(|| {
                let label = &unit.labels.unit;
                format!("{label}: it exits so soon that the interpreter no longer enters it")
            });
            self.units.shun(id);
        }
        self.warm(ENTRY_HEAT, heap);
        self.free_retired();
    }

    /// Brings the fiber up to date after the guard in the mailbox has failed, and learns from that. For
    /// `Reason::Room` it also gives the slots and frames that the unit needs. `has_failed` says that a
    /// primitive was the cause.
    ///
    /// # Safety
    /// Native code must just have left that way, on this fiber.
    pub unsafe fn take_exit(
        &mut self,
        fiber: &mut Fiber,
        has_failed: bool,
        heap: &mut Heap,
    ) -> (Reason, usize, usize) {
        let (id, plan) = (self.mailbox.unit, &self.units.get(self.mailbox.unit).plan);
        let guard = &plan.guards[self.mailbox.guard as usize];
        Topic::Exit.report(|| {
            let (label, op) = &self.units.get(id).labels.guards[self.mailbox.guard as usize];
            format!("{label}: at {op}: {}", guard.reason.describe())
        });
        let first = (self.mailbox.base - fiber.stack.as_ptr().addr()) / size_of::<Val>() - 1;
        let frames =
            (self.mailbox.top - fiber.frames.as_ptr().addr()) / size_of::<crate::bytecode::Frame>();
        // SAFETY: the caller promises it.
        unsafe { plan.exits[guard.exit].apply(first, frames, fiber) };
        plan.exits[guard.exit].box_points(first, &self.mailbox.points, fiber, heap);
        heap.meter.fuel -= plan.exits[guard.exit].steps;
        let needs = (guard.reason, plan.slots, plan.frames);
        // The instruction there may be the way into native code, and must be run as itself.
        self.window = self.window.max(1);
        if has_failed || matches!(guard.reason, Reason::Speculation | Reason::Unprepared) {
            self.invalidate(heap);
            self.note_failure(id, self.mailbox.guard as usize);
        }
        needs
    }

    /// Logs that the unit which was entered has left after a general case, and not by a guard.
    #[inline]
    pub fn report_handover(&self, id: UnitId) {
        Topic::Exit.report(|| {
            let label = &self.units.get(id).labels.unit;
            format!(
                "{label}: the VM ran an instruction after which the interpreter had to take over"
            )
        });
    }

    fn note_failure(&mut self, id: UnitId, guard: usize) {
        let unit = self.units.get_mut(id);
        let start = unit.plan.start;
        let Some(head) =
            head_at(start, &mut self.profiles).filter(|_| unit.stage == Stage::Installed)
        else {
            return;
        };
        unit.failures = unit.failures.saturating_add(1);
        let tolerated = if self.mode == Jit::Always {
            1
        } else {
            FAILURES << (head.versions - 1)
        };
        // Watching is slow, so a unit that goes on failing is watched less and less.
        if unit.failures > 4 * FAILURES
            && !unit
                .failures
                .is_multiple_of(unit.failures.isqrt().next_power_of_two() * 4)
        {
            return;
        }
        self.window = self.window.max(if self.mode == Jit::Always {
            1
        } else {
            WINDOW_AFTER_FAILURE
        });
        let (guard, is_due) = (&unit.plan.guards[guard], unit.failures >= tolerated);
        match (
            guard.reason,
            self.profiles.get_mut(guard.spot.proto.address()),
        ) {
            (Reason::Speculation, Some(profile)) => {
                profile.note_miss(guard.spot.index, guard.revision)
            }
            (Reason::Safepoint, Some(profile)) => profile.note_failed_primitive(guard.spot.index),
            _ => {}
        }
        let unit = self.units.get(id);
        if is_due && self.revision_of(&unit.plan.assumptions.protos) != unit.revision {
            self.want(0, start, Cause::Exits);
        }
    }
}
