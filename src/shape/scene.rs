//! The constraints of a scene, and which of them a change can reach.

use super::solver::{Demand, System};
use super::{Block, Ledger, Signal, evaluate, walk};
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// A point made of two signals.
#[derive(Clone)]
pub(crate) struct Connector(pub [Signal; 2]);

/// A constraint as it was stated.
pub(crate) enum Rule {
    Equal(Signal, Signal),
    AtMost(Signal, Signal),
    Join(Connector, Connector),
    Nail(Connector, [f64; 2]),
}

pub(crate) struct Constraint {
    pub id: u64,
    pub rule: Rule,
    rows: SmallVec<[(Signal, Demand); 2]>,
    /// The variables and inputs that it depends on.
    pub reads: Vec<Signal>,
}

/// A system that is kept between the frames of a drag.
struct Dragging {
    goals: Vec<u64>,
    held: Vec<u64>,
    members: Vec<u64>,
    system: System,
}

#[derive(Default)]
pub(crate) struct Scene {
    pub ledger: Ledger,
    constraints: BTreeMap<u64, Rc<Constraint>>,
    /// The constraints that read each variable or input.
    readers: FxHashMap<u64, BTreeSet<u64>>,
    /// Constraints that may have stopped holding, and those that were found to conflict.
    unsettled: BTreeSet<u64>,
    conflicting: FxHashSet<u64>,
    dragging: Option<Dragging>,
    made: u64,
    reads: usize,
}

/// The constraints and the values of the variables at one moment.
pub(crate) struct Snapshot {
    constraints: Vec<Rc<Constraint>>,
    values: Vec<(Signal, f64)>,
}

impl Snapshot {
    pub fn bytes(&self) -> usize {
        self.constraints.len() * 8 + self.values.len() * 16
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let values = |snapshot: &Self| {
            snapshot
                .values
                .iter()
                .map(|(signal, value)| (signal.id(), value.to_bits()))
                .collect::<Vec<_>>()
        };
        self.constraints
            .iter()
            .map(|c| c.id)
            .eq(other.constraints.iter().map(|c| c.id))
            && values(self) == values(other)
    }
}

impl Scene {
    pub const CONSTRAINT_BYTES: usize = 256;
    pub const READ_BYTES: usize = 96;

    pub fn bytes(&self) -> usize {
        let drag = self
            .dragging
            .as_ref()
            .map_or(0, |dragging| dragging.system.bytes());
        self.ledger.bytes()
            + self.constraints.len() * Self::CONSTRAINT_BYTES
            + self.reads * Self::READ_BYTES
            + drag
    }

    pub fn constraints(&self) -> impl Iterator<Item = &Rc<Constraint>> {
        self.constraints.values()
    }

    pub fn readers_of(&self, state: &Signal) -> impl Iterator<Item = &Rc<Constraint>> {
        self.readers
            .get(&state.id())
            .into_iter()
            .flatten()
            .map(|id| &self.constraints[id])
    }

    pub fn add(&mut self, rule: Rule, meter: &mut Meter) -> Result<Rc<Constraint>> {
        let row =
            |a: &Signal, b: &Signal, demand| (self.ledger.block(Block::Minus, a, Some(b)), demand);
        let rows: SmallVec<[_; 2]> = match &rule {
            Rule::Equal(a, b) => [row(a, b, Demand::Zero)].into_iter().collect(),
            Rule::AtMost(a, b) => [row(a, b, Demand::AtMostZero)].into_iter().collect(),
            Rule::Join(a, b) => [0, 1]
                .map(|axis| row(&a.0[axis], &b.0[axis], Demand::Zero))
                .into(),
            Rule::Nail(point, at) => [0, 1]
                .map(|axis| {
                    row(
                        &point.0[axis],
                        &self.ledger.constant(at[axis]),
                        Demand::Zero,
                    )
                })
                .into(),
        };
        let reads = state_behind(
            &rows.iter().map(|(signal, _)| signal).collect::<Vec<_>>(),
            meter,
        )?;
        meter.allocate(Self::CONSTRAINT_BYTES + reads.len() * Self::READ_BYTES)?;
        self.made += 1;
        let constraint = Rc::new(Constraint {
            id: self.made,
            rule,
            rows,
            reads,
        });
        self.insert(Rc::clone(&constraint));
        Ok(constraint)
    }

    fn insert(&mut self, constraint: Rc<Constraint>) {
        for state in &constraint.reads {
            self.readers
                .entry(state.id())
                .or_default()
                .insert(constraint.id);
        }
        self.reads += constraint.reads.len();
        self.unsettled.insert(constraint.id);
        self.constraints.insert(constraint.id, constraint);
        self.dragging = None;
    }

    pub fn remove(&mut self, id: u64) {
        let Some(constraint) = self.constraints.remove(&id) else {
            return;
        };
        let was_in_doubt = self.conflicting.remove(&id) | self.unsettled.remove(&id);
        for state in &constraint.reads {
            let readers = self.readers.entry(state.id()).or_default();
            readers.remove(&id);
            // One neighbour is enough to bring back all that the variable connects.
            self.unsettled
                .extend(readers.first().filter(|_| was_in_doubt));
            if readers.is_empty() {
                self.readers.remove(&state.id());
            }
        }
        self.reads -= constraint.reads.len();
        self.dragging = None;
    }

    /// Changes a variable or an input. The constraints follow at the next `solve`.
    pub fn set(&mut self, state: &Signal, value: f64) {
        if state
            .state()
            .is_some_and(|cell| cell.replace(value).to_bits() != value.to_bits())
        {
            let readers = self.readers.get(&state.id()).into_iter().flatten();
            self.unsettled
                .extend(readers.take(if state.is_variable() { 1 } else { usize::MAX }));
        }
    }

    /// The constraints that are connected to these through variables that may change.
    fn connected(&self, seeds: impl IntoIterator<Item = u64>, held: &[u64]) -> Vec<u64> {
        let (mut passed, mut found): (FxHashSet<u64>, FxHashSet<u64>) =
            (held.iter().copied().collect(), FxHashSet::default());
        let mut members: Vec<u64> = seeds.into_iter().filter(|&id| found.insert(id)).collect();
        let mut next = 0;
        while let Some(id) = members.get(next) {
            for variable in self.constraints[id]
                .reads
                .iter()
                .filter(|state| state.is_variable() && passed.insert(state.id()))
            {
                members.extend(
                    self.readers[&variable.id()]
                        .iter()
                        .filter(|&&id| found.insert(id)),
                );
            }
            next += 1;
        }
        members.sort_unstable();
        members
    }

    fn system(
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

    /// Meets the constraints that a change has reached. False if any in the scene conflict.
    pub fn solve(&mut self, meter: &mut Meter) -> Result<bool> {
        while let Some(&first) = self.unsettled.first() {
            self.settle(first, meter)?;
        }
        Ok(self.conflicting.is_empty())
    }

    /// Solves the part of the scene that holds this constraint, unless nothing has reached it.
    pub fn settle(&mut self, id: u64, meter: &mut Meter) -> Result<()> {
        if !self.unsettled.contains(&id) {
            return Ok(());
        }
        let members = self.connected([id], &[]);
        let mut system = self.system(&members, &[], &[], meter)?;
        let start = system.position().to_vec();
        let holds = system.satisfy(meter)?;
        system.store();
        // Steps that are each the least need not add up to the least, so slide back towards the start.
        if holds && !system.is_flat() && system.position() != start {
            let mut sliding = self.system(
                &members,
                &system.variables().collect::<Vec<_>>(),
                &[],
                meter,
            )?;
            sliding.pursue(&start, meter)?;
            sliding.store();
        }
        for id in members {
            self.unsettled.remove(&id);
            if holds {
                self.conflicting.remove(&id)
            } else {
                self.conflicting.insert(id)
            };
        }
        Ok(())
    }

    /// Moves signals towards targets while the `held` variables stay. False if the constraints
    /// that this involves conflict.
    pub fn drag(
        &mut self,
        goals: &[&Signal],
        targets: &[f64],
        held: &[Signal],
        meter: &mut Meter,
    ) -> Result<bool> {
        let (ids, held): (Vec<u64>, Vec<u64>) = (
            goals.iter().map(|goal| goal.id()).collect(),
            held.iter().map(Signal::id).collect(),
        );
        let mut dragging = match self
            .dragging
            .take()
            .filter(|kept| kept.goals == ids && kept.held == held)
        {
            Some(kept) => kept,
            None => {
                let moved = state_behind(goals, meter)?;
                let seeds = moved
                    .iter()
                    .filter(|state| state.is_variable() && !held.contains(&state.id()))
                    .flat_map(|variable| self.readers_of(variable));
                let members = self.connected(seeds.map(|constraint| constraint.id), &held);
                let system = self.system(&members, goals, &held, meter)?;
                meter.charge(system.bytes());
                Dragging {
                    goals: ids,
                    held,
                    members,
                    system,
                }
            }
        };
        if !self.unsettled.is_empty() {
            let whole = self.connected(dragging.members.iter().copied(), &[]);
            whole
                .into_iter()
                .try_for_each(|id| self.settle(id, meter))?;
        }
        dragging.system.load();
        dragging.system.pursue(targets, meter)?;
        dragging.system.store();
        let holds = self.conflicting.is_empty()
            || !dragging
                .members
                .iter()
                .any(|id| self.conflicting.contains(id));
        self.dragging = Some(dragging);
        Ok(holds)
    }

    /// The ids of the signals that equalities tie to these, and of these themselves.
    pub fn tied_to<'a>(&'a self, signals: impl IntoIterator<Item = &'a Signal>) -> FxHashSet<u64> {
        let mut partners: FxHashMap<u64, Vec<u64>> = FxHashMap::default();
        for constraint in self.constraints() {
            let pairs: SmallVec<[_; 2]> = match &constraint.rule {
                Rule::Equal(a, b) => [(a, b)].into_iter().collect(),
                Rule::Join(a, b) => a.0.iter().zip(&b.0).collect(),
                Rule::AtMost(..) | Rule::Nail(..) => continue,
            };
            for (a, b) in pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
                partners.entry(a.id()).or_default().push(b.id());
            }
        }
        let (mut tied, mut pending) = (
            FxHashSet::default(),
            signals.into_iter().map(Signal::id).collect::<Vec<_>>(),
        );
        while let Some(id) = pending.pop() {
            tied.insert(id);
            pending.extend(partners.remove(&id).unwrap_or_default());
        }
        tied
    }

    /// Records the constraints, and the values of their variables and of `others`.
    pub fn snapshot<'a>(&'a self, others: impl Iterator<Item = &'a Signal>) -> Snapshot {
        let variables = others
            .chain(self.constraints().flat_map(|constraint| &constraint.reads))
            .filter(|state| state.is_variable());
        let values = variables
            .filter_map(|variable| Some((variable.clone(), variable.state()?.get())))
            .collect();
        Snapshot {
            constraints: self.constraints().cloned().collect(),
            values,
        }
    }

    pub fn restore(&mut self, snapshot: &Snapshot) {
        *self = Self {
            ledger: self.ledger.clone(),
            made: self.made,
            ..Self::default()
        };
        snapshot
            .values
            .iter()
            .for_each(|(variable, value)| self.set(variable, *value));
        snapshot
            .constraints
            .iter()
            .for_each(|constraint| self.insert(Rc::clone(constraint)));
    }
}

fn state_behind(signals: &[&Signal], meter: &mut Meter) -> Result<Vec<Signal>> {
    Ok(walk(signals, |_| false, meter)?
        .0
        .into_iter()
        .filter(|signal| signal.state().is_some())
        .cloned()
        .collect())
}

impl Connector {
    /// Where each of these is now.
    pub fn places<'a>(
        connectors: impl IntoIterator<Item = &'a Self>,
        meter: &mut Meter,
    ) -> Result<Vec<glam::DVec2>> {
        let values = evaluate(
            &connectors
                .into_iter()
                .flat_map(|connector| &connector.0)
                .collect::<Vec<_>>(),
            meter,
        )?;
        Ok(values
            .as_chunks()
            .0
            .iter()
            .map(|&point| point.into())
            .collect())
    }
}
