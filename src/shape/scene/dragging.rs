//! Drags signals, with a system that is kept from one frame to the next.

use super::{Scene, state_behind};
use crate::platform::Instant;
use crate::sandbox::Meter;
use crate::shape::Signal;
use crate::shape::solver::{Journey, System};
use crate::source::Result;
use std::cell::Cell;

pub(super) struct Dragging {
    goals: Vec<Signal>,
    held: Vec<u64>,
    members: Vec<u64>,
    pub system: System,
    /// One that ran out of time, with its targets.
    unfinished: Option<(Journey, Vec<f64>)>,
    /// Something else has changed a variable since the system was loaded.
    pub is_stale: bool,
}

impl Scene {
    /// Moves signals towards targets while the `held` variables stay. False if the constraints that
    /// this involves conflict. If it has not ended by `until`, it is left for `go_on`.
    pub fn drag(
        &mut self,
        (goals, targets): (&[&Signal], &[f64]),
        held: &[Signal],
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<bool> {
        let ids = || goals.iter().map(|goal| goal.id());
        let held: Vec<u64> = held.iter().map(Signal::id).collect();
        if !self
            .dragging
            .as_ref()
            .is_some_and(|kept| kept.goals.iter().map(Signal::id).eq(ids()) && kept.held == held)
        {
            if until.is_none() {
                self.go_on(None, meter)?;
            }
            self.dragging = None;
            let (moved, pulled) = state_behind(goals, meter)?;
            let free = moved[..pulled]
                .iter()
                .filter(|variable| !held.contains(&variable.id()));
            let members = self.connected(
                free.flat_map(|variable| self.reading(variable, true)),
                &held,
            );
            let system = self.system(&members, goals, &held, meter)?;
            meter.charge(system.bytes());
            self.dragging = Some(Dragging {
                goals: goals.iter().copied().cloned().collect(),
                held,
                members,
                system,
                unfinished: None,
                is_stale: false,
            });
        }
        self.travel(targets, until, meter)
    }

    /// Takes an unfinished drag further.
    pub fn go_on(&mut self, until: Option<Instant>, meter: &mut Meter) -> Result<()> {
        match self
            .dragging
            .as_ref()
            .and_then(|dragging| dragging.unfinished.as_ref())
        {
            Some((_, targets)) => self.travel(&targets.clone(), until, meter).map(drop),
            None => Ok(()),
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.dragging
            .as_ref()
            .is_some_and(|dragging| dragging.unfinished.is_some())
    }

    fn travel(
        &mut self,
        targets: &[f64],
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<bool> {
        if let Some(dragging) = self
            .dragging
            .as_ref()
            .filter(|_| !self.unsettled.is_empty())
        {
            let reached = match self.one_way_reads {
                0 => self
                    .connected(dragging.members.iter().copied(), &[])
                    .into_iter()
                    .collect(),
                _ => self.unsettled.clone(),
            };
            self.settle(reached, meter)?;
        }
        let Some(mut dragging) = self.dragging.take() else {
            return Ok(true);
        };
        let (system, is_stale) = (&mut dragging.system, std::mem::take(&mut dragging.is_stale));
        let mut journey = match dragging.unfinished.take().filter(|_| !is_stale) {
            Some((journey, before)) if before == targets => journey,
            Some((mut journey, _)) => {
                journey.turn(system, targets);
                journey
            }
            None => {
                let is_slack = self.load_slack(system, meter)?;
                if is_stale && system.has_left_its_branch(meter)? {
                    let goals: Vec<&Signal> = dragging.goals.iter().collect();
                    *system = self.system(&dragging.members, &goals, &dragging.held, meter)?;
                }
                Journey::new(system, targets, is_slack, meter)?
            }
        };
        let has_ended = journey.advance(system, until, meter)?;
        let followers = match journey.is_going_out() {
            true => self.store(system, &dragging.members),
            false => Default::default(),
        };
        if let Some(slack) = &journey.slack {
            let values = system.values().into_iter().zip(system.values_at(slack));
            self.slack.extend(
                system
                    .variables()
                    .map(Signal::id)
                    .zip(values.map(<[f64; 2]>::from)),
            );
        }
        dragging.unfinished = (!has_ended).then(|| (journey, targets.to_vec()));
        let holds = self.conflicting.is_empty()
            || !dragging
                .members
                .iter()
                .any(|id| self.conflicting.contains(id));
        let followers_hold = self.settle(followers, meter);
        self.dragging = Some(dragging);
        Ok(holds & followers_hold?)
    }

    /// Starts from the slack position of a linkage that is still at its full reach, and says whether it did.
    fn load_slack(&mut self, system: &mut System, meter: &mut Meter) -> Result<bool> {
        let present = |variable: &Signal| variable.state().map_or(0.0, Cell::get);
        let known = |variable: &Signal| self.slack.get(&variable.id()).copied();
        let mut taut = system
            .variables()
            .filter(|_| !self.slack.is_empty())
            .filter_map(|variable| Some(known(variable)?[0] == present(variable)));
        let is_taut = taut.next() == Some(true) && taut.all(|is_same| is_same);
        drop(taut);
        if is_taut {
            system.load_with(|variable| {
                known(variable).map_or(present(variable), |[_, slack]| slack)
            });
        }
        let is_slack = is_taut && system.is_met(meter)?;
        if !is_slack {
            system.load();
        }
        if !self.slack.is_empty() {
            for variable in system.variables() {
                self.slack.remove(&variable.id());
            }
        }
        Ok(is_slack)
    }
}
