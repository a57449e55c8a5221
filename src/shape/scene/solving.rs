//! Solves each part of a scene that a change has reached.
//!
//! A part is joined by variables that its constraints can move. What it reads through `one-way` is as
//! good as a constant to it, and when that changes, it is solved again.

use super::Scene;
use crate::sandbox::Meter;
use crate::shape::Signal;
use crate::shape::solver::{Demand, System};
use crate::source::Result;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// Parts that follow one another round a circle conflict, if they have not come to rest after this many turns.
const MOST_TURNS: usize = 500;

impl Scene {
    /// The constraints that can move a variable, or else those that only follow it.
    pub(super) fn reading(&self, variable: &Signal, pulls: bool) -> impl Iterator<Item = u64> {
        let readers = self.readers.get(&variable.id()).into_iter().flatten();
        readers
            .filter(move |(_, own)| **own == pulls)
            .map(|(&id, _)| id)
    }

    /// The constraints that are connected to these through variables that they may change.
    pub(super) fn connected(&self, seeds: impl IntoIterator<Item = u64>, held: &[u64]) -> Vec<u64> {
        let (mut passed, mut found): (FxHashSet<u64>, FxHashSet<u64>) =
            (held.iter().copied().collect(), FxHashSet::default());
        let mut members: Vec<u64> = seeds.into_iter().filter(|&id| found.insert(id)).collect();
        let mut next = 0;
        while let Some(id) = members.get(next) {
            let constraint = &self.constraints[id];
            for variable in &constraint.reads[..constraint.pulled] {
                if passed.insert(variable.id()) {
                    members.extend(self.reading(variable, true).filter(|&id| found.insert(id)));
                }
            }
            next += 1;
        }
        members.sort_unstable();
        members
    }

    pub(super) fn system(
        &self,
        members: &[u64],
        goals: &[&Signal],
        held: &[u64],
        meter: &mut Meter,
    ) -> Result<System> {
        let rows = members
            .iter()
            .flat_map(|id| &self.constraints[id].rows)
            .map(|(signal, demand)| (signal, *demand));
        let demands: Vec<_> = rows
            .chain(goals.iter().map(|&goal| (goal, Demand::Goal)))
            .collect();
        let mut system = System::new(&demands, |variable| held.contains(&variable.id()), meter)?;
        system.load();
        Ok(system)
    }

    /// Stores a system's values, and returns the constraints outside it that must follow them.
    pub(super) fn store(&mut self, system: &System, members: &[u64]) -> BTreeSet<u64> {
        let mut followers = BTreeSet::new();
        system.store(|variable| {
            if self.one_way_reads > 0 {
                let is_outside = |id: &u64| members.binary_search(id).is_err();
                followers.extend(self.reading(variable, false).filter(is_outside));
            }
        });
        self.unsettled.extend(&followers);
        followers
    }

    /// Meets the constraints that a change has reached. False if any in the scene conflict.
    pub fn solve(&mut self, meter: &mut Meter) -> Result<bool> {
        self.settle(self.unsettled.clone(), meter)?;
        Ok(self.conflicting.is_empty())
    }

    /// Solves the parts that hold these constraints, unless nothing has reached them, and then the
    /// parts that follow those. False if one of them conflicts.
    pub fn settle(&mut self, mut waiting: BTreeSet<u64>, meter: &mut Meter) -> Result<bool> {
        let mut turns: FxHashMap<u64, usize> = FxHashMap::default();
        while let Some(id) = waiting.pop_first() {
            if !self.unsettled.contains(&id) {
                continue;
            }
            let members = self.connected([id], &[]);
            let turn = turns.entry(members[0]).or_default();
            *turn += 1;
            let holds = *turn <= MOST_TURNS && self.settle_part(&members, &mut waiting, meter)?;
            for id in members {
                self.unsettled.remove(&id);
                match holds {
                    true => self.conflicting.remove(&id),
                    false => self.conflicting.insert(id),
                };
            }
            self.culprits = None;
        }
        Ok(!turns.keys().any(|id| self.conflicting.contains(id)))
    }

    fn settle_part(
        &mut self,
        members: &[u64],
        waiting: &mut BTreeSet<u64>,
        meter: &mut Meter,
    ) -> Result<bool> {
        let mut system = self.system(members, &[], &[], meter)?;
        let start = system.values();
        let holds = system.satisfy(meter)?;
        if let Some(dragging) = &mut self.dragging {
            dragging.is_stale = true;
        }
        waiting.extend(self.store(&system, members));
        // Steps that are each the least need not add up to the least, so slide back towards the start.
        if holds && !system.is_flat() && system.is_far_from(&start) {
            let variables: Vec<&Signal> = system.variables().collect();
            let mut sliding = self.system(members, &variables, &[], meter)?;
            sliding.slide(&start, meter)?;
            waiting.extend(self.store(&sliding, members));
        }
        Ok(holds)
    }
}
