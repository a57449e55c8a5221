//! An engine's code cache: its units, from submission to the compiler until they are freed.
//!
//! A unit is compiling, installed or retired. Its head is a patch point: installing writes
//! `Op::EnterUnit` over the instruction there, which is how the interpreter enters, for a call and for
//! on-stack replacement alike. Native callers go through `Proto::native` instead. Retiring undoes both,
//! so no machine code is ever patched.
//!
//! Invalidation checks the assumptions of every unit that is not yet retired, and retires those that
//! fail. A retired unit may still be running, or may still be with the compiler, so it is freed later,
//! and its number is not reused until then.

use super::labels::Labels;
use super::profile::{Head, Profiles};
use super::stubs::Stubs;
use super::unit::{Broken, Plan, Spot, Stage, Unit, UnitId};
use super::{Heap, Op, Proto};
use crate::codegen::log::{self, Topic};
use crate::codegen::{self, Failure, Job, NO_ROOM, Reply};
use cranelift_codegen::ir::Function;
use rustc_hash::FxHashSet;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

/// A procedure as short as this, with no loop or call, takes less time than entering native code does.
const TRIVIAL: usize = 12;

#[derive(Default)]
pub(super) struct Units {
    all: Vec<Option<Unit>>,
    free: Vec<UnitId>,
    /// The units that are waiting to be freed. The compiler has finished with each.
    retired: Vec<UnitId>,
    replies: Option<(Sender<Reply>, Receiver<Reply>)>,
    /// How many units are still with the compiler.
    pub awaited: usize,
    pub bytes: usize,
    /// This process can have no native code.
    pub is_unavailable: bool,
}

fn is_trivial(proto: &Proto) -> bool {
    let is_plain = |(index, op): (usize, &Op)| {
        !matches!(op, Op::Call { .. } | Op::TailCall { .. })
            && op.destination(index).is_none_or(|to| to > index)
    };
    proto.code.len() <= TRIVIAL && proto.plain_code().iter().enumerate().all(is_plain)
}

/// `None` if its code has died.
pub(super) fn head_at(spot: Spot, profiles: &mut Profiles) -> Option<&mut Head> {
    profiles.get_mut(spot.proto.address())?.head_mut(spot.index)
}

impl Units {
    pub fn get(&self, id: UnitId) -> &Unit {
        self.all[id as usize]
            .as_ref()
            .expect("a unit in use is not freed")
    }

    pub fn get_mut(&mut self, id: UnitId) -> &mut Unit {
        self.all[id as usize]
            .as_mut()
            .expect("a unit in use is not freed")
    }

    /// The number that `submit` will give.
    pub fn next_id(&self) -> UnitId {
        self.free
            .last()
            .copied()
            .unwrap_or(self.all.len() as UnitId)
    }

    pub fn submit(&mut self, plan: Plan, labels: Labels, function: Function, revision: u64) {
        let id = self.next_id();
        let reply = self.replies.get_or_insert_with(channel).0.clone();
        if !codegen::submit(Job {
            id,
            function,
            label: labels.unit.clone(),
            prepare: Stubs::prepare,
            reply,
        }) {
            self.is_unavailable = true;
            return;
        }
        if self.free.pop().is_none() {
            self.all.push(None);
        }
        self.all[id as usize] = Some(Unit {
            plan,
            labels,
            stage: Stage::Compiling,
            code: None,
            revision,
            failures: 0,
            profit: 0,
        });
        self.awaited += 1;
    }

    /// The next answer, if there is one within that time.
    pub fn receive(&mut self, patience: Duration) -> Option<Reply> {
        let replies = &self.replies.as_ref()?.1;
        let reply = if patience.is_zero() {
            replies.try_recv().ok()
        } else {
            replies.recv_timeout(patience).ok()
        }?;
        self.awaited -= 1;
        Some(reply)
    }

    /// Installs a unit, if it is still wanted and all units together fit in `room` bytes. With `for_all`,
    /// the interpreter enters even a trivial unit.
    pub fn install(
        &mut self,
        (id, code): Reply,
        for_all: bool,
        room: usize,
        profiles: &mut Profiles,
        heap: &mut Heap,
    ) {
        if let Err(failure) = &code {
            log::rejected(&self.get(id).labels.unit, failure);
        }
        match code {
            Ok(code) => self.get_mut(id).code = Some(code),
            Err(Failure::Unavailable(_)) => self.is_unavailable = true,
            Err(Failure::Rejected(why)) => debug_assert!(false, "Cranelift rejected a unit: {why}"),
        }
        let unit = self.get(id);
        let (start, bytes, address) = (unit.plan.start, unit.bytes(), unit.address());
        let (is_wanted, fits) = (unit.stage == Stage::Compiling, self.bytes + bytes <= room);
        self.bytes += bytes;
        heap.meter.charge(bytes);
        let Some(head) = head_at(start, profiles).filter(|_| is_wanted) else {
            return self.retired.push(id);
        };
        head.is_coming = false;
        if address != 0 && !fits {
            log::rejected(&self.get(id).labels.unit, NO_ROOM);
        }
        if address == 0 || !fits {
            self.get_mut(id).stage = Stage::Retired;
            return self.retired.push(id);
        }
        if let Some(old) = head.unit {
            self.retire(old, profiles);
        }
        self.get_mut(id).stage = Stage::Installed;
        head_at(start, profiles).expect("it was just there").unit = Some(id);
        // SAFETY: it has a profile, so it is alive.
        let proto = unsafe { start.proto.get() };
        if start.index == 0 {
            proto.native.set(address);
        }
        if for_all || !is_trivial(proto) {
            proto.patch_entry(start.index, id);
        }
    }

    /// Stops the interpreter from entering a unit. Native callers still use it.
    pub fn shun(&self, id: UnitId) {
        let unit = self.get(id);
        if unit.stage == Stage::Installed {
            // SAFETY: the code of an installed unit is alive.
            unsafe { unit.plan.start.proto.get() }.unpatch_entry(unit.plan.start.index);
        }
    }

    fn retire(&mut self, id: UnitId, profiles: &mut Profiles) {
        let (start, stage) = (self.get(id).plan.start, self.get(id).stage);
        match (stage, head_at(start, profiles)) {
            (Stage::Compiling, Some(head)) => head.is_coming = false,
            (Stage::Installed, Some(head)) => {
                head.unit = None;
                self.shun(id);
                if start.index == 0 {
                    // SAFETY: it has a profile, so it is alive.
                    unsafe { start.proto.get() }.native.set(0);
                }
            }
            _ => {}
        }
        self.get_mut(id).stage = Stage::Retired;
        if stage == Stage::Installed {
            self.retired.push(id);
        }
    }

    /// Retires the units whose assumptions no longer hold, and counts them. `dead` has the addresses of
    /// collected objects, which the profiles must already have forgotten.
    pub fn invalidate(
        &mut self,
        dead: &FxHashSet<usize>,
        profiles: &mut Profiles,
        heap: &Heap,
    ) -> u32 {
        let mut lost = 0;
        for id in 0..self.all.len() {
            let Some(unit) = self.all[id]
                .as_ref()
                .filter(|unit| unit.stage != Stage::Retired)
            else {
                continue;
            };
            let assumptions = &unit.plan.assumptions;
            let broken = if !dead.is_empty() && assumptions.mention(dead) {
                Some(Broken::Collected)
            } else {
                // SAFETY: they mention nothing dead.
                unsafe { assumptions.broken(heap) }
            };
            if let Some(broken) = broken {
                Topic::Invalidate.report(|| format!("{}: {broken}", unit.labels.unit));
                self.retire(id as UnitId, profiles);
                lost += 1;
            }
        }
        lost
    }

    /// Only while no native code of this engine is running.
    #[inline]
    pub fn free_retired(&mut self) {
        while let Some(id) = self.retired.pop() {
            self.bytes -= self.get(id).bytes();
            self.all[id as usize] = None;
            self.free.push(id);
        }
    }
}
