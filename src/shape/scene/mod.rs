//! The constraints of a scene, and which of them a change can reach.

mod conflicts;
mod dragging;
mod solving;
mod storing;

pub(crate) use storing::{GraphReader, GraphWriter};

use super::solver::Demand;
use super::{Block, Kind, Ledger, Signal, evaluate, walk};
use crate::sandbox::Meter;
use crate::source::Result;
use dragging::Dragging;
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
    /// How many of the first of those it can move. It only follows the others.
    pulled: usize,
}

#[derive(Default)]
pub(crate) struct Scene {
    pub ledger: Ledger,
    constraints: BTreeMap<u64, Rc<Constraint>>,
    /// The constraints that read each variable or input, and whether each can move it.
    readers: FxHashMap<u64, BTreeMap<u64, bool>>,
    /// How many reads of a variable go only through `one-way`.
    one_way_reads: usize,
    /// Constraints that may have stopped holding, and those that were found to conflict.
    unsettled: BTreeSet<u64>,
    conflicting: FxHashSet<u64>,
    dragging: Option<Dragging>,
    /// For the variables of a linkage at its full reach: their values there, and when it is just slack.
    slack: FxHashMap<u64, [f64; 2]>,
    /// What has been worked out about the constraints, until they change.
    culprits: Option<Vec<u64>>,
    freedom: Option<usize>,
    /// How many constraints have ever been made, which is the last id.
    made: u64,
    /// The length of all the constraints' `reads` together.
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

    pub fn has_the_constraints_of(&self, other: &Self) -> bool {
        let ids = |snapshot: &Self| {
            snapshot
                .constraints
                .iter()
                .map(|constraint| constraint.id)
                .collect::<Vec<_>>()
        };
        ids(self) == ids(other)
    }

    pub fn has_the_values_of(&self, other: &Self) -> bool {
        let bits = |(signal, value): &(Signal, f64)| (signal.id(), value.to_bits());
        self.values
            .iter()
            .map(bits)
            .eq(other.values.iter().map(bits))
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
            + self.slack.len() * 48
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
            .map(|(id, _)| &self.constraints[id])
    }

    pub fn add(&mut self, rule: Rule, meter: &mut Meter) -> Result<Rc<Constraint>> {
        let constraint = self.constraint(self.made + 1, rule, meter)?;
        self.made += 1;
        self.insert(Rc::clone(&constraint));
        Ok(constraint)
    }

    /// A constraint that is not in the scene yet.
    fn constraint(&self, id: u64, rule: Rule, meter: &mut Meter) -> Result<Rc<Constraint>> {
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
        let (reads, pulled) = state_behind(
            &rows.iter().map(|(signal, _)| signal).collect::<Vec<_>>(),
            meter,
        )?;
        meter.allocate(Self::CONSTRAINT_BYTES + reads.len() * Self::READ_BYTES)?;
        Ok(Rc::new(Constraint {
            id,
            rule,
            rows,
            reads,
            pulled,
        }))
    }

    /// A scene with no constraints, which goes on with this one's ids.
    pub fn emptied(&self) -> Self {
        Self {
            ledger: self.ledger.clone(),
            made: self.made,
            ..Self::default()
        }
    }

    fn insert(&mut self, constraint: Rc<Constraint>) {
        for (index, state) in constraint.reads.iter().enumerate() {
            let readers = self.readers.entry(state.id()).or_default();
            readers.insert(constraint.id, index < constraint.pulled);
        }
        self.reads += constraint.reads.len();
        self.one_way_reads += constraint.followed().count();
        self.unsettled.insert(constraint.id);
        self.constraints.insert(constraint.id, constraint);
        (self.dragging, self.culprits, self.freedom) = (None, None, None);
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
            if was_in_doubt {
                let neighbour = readers.iter().find(|&(_, &pulls)| pulls);
                self.unsettled.extend(neighbour.map(|(id, _)| id));
            }
            if readers.is_empty() {
                self.readers.remove(&state.id());
                self.slack.remove(&state.id());
            }
        }
        self.reads -= constraint.reads.len();
        self.one_way_reads -= constraint.followed().count();
        (self.dragging, self.culprits, self.freedom) = (None, None, None);
    }

    /// Changes a variable or an input. The constraints follow at the next `solve`.
    pub fn set(&mut self, state: &Signal, value: f64, meter: &mut Meter) -> Result<()> {
        let readers = self.readers.get(&state.id());
        meter.work(readers.map_or(0, BTreeMap::len))?;
        let is_new = |cell: &std::cell::Cell<f64>| cell.replace(value).to_bits() != value.to_bits();
        if state.state().is_some_and(is_new) {
            self.unsettled
                .extend(readers.into_iter().flat_map(BTreeMap::keys));
            if let Some(dragging) = self.dragging.as_mut().filter(|_| state.is_variable()) {
                dragging.is_stale = true;
            }
        }
        Ok(())
    }

    /// The ids of the signals that equalities tie to these, and of these themselves.
    pub fn tied_to<'a>(
        &'a self,
        mut pending: Vec<&'a Signal>,
        meter: &mut Meter,
    ) -> Result<FxHashSet<u64>> {
        let mut tied: FxHashSet<u64> = pending.iter().map(|signal| signal.id()).collect();
        while let Some(signal) = pending.pop() {
            // A constraint that names a signal reads all that is behind it.
            let (behind, _) = state_behind(&[signal], meter)?;
            for constraint in behind
                .first()
                .into_iter()
                .flat_map(|state| self.readers_of(state))
            {
                meter.spend(1)?;
                let pairs: SmallVec<[_; 2]> = match &constraint.rule {
                    Rule::Equal(a, b) => [(a, b)].into_iter().collect(),
                    Rule::Join(a, b) => a.0.iter().zip(&b.0).collect(),
                    Rule::AtMost(..) | Rule::Nail(..) => continue,
                };
                for (a, b) in pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]) {
                    if a.id() == signal.id() && tied.insert(b.id()) {
                        pending.push(b);
                    }
                }
            }
        }
        Ok(tied)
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
            slack: std::mem::take(&mut self.slack),
            ..self.emptied()
        };
        for (variable, value) in &snapshot.values {
            if let Some(state) = variable.state() {
                state.set(*value);
            }
        }
        snapshot
            .constraints
            .iter()
            .for_each(|constraint| self.insert(Rc::clone(constraint)));
    }
}

impl Constraint {
    /// The variables that it reads only through `one-way`.
    fn followed(&self) -> impl Iterator<Item = &Signal> {
        self.reads[self.pulled..]
            .iter()
            .filter(|state| state.is_variable())
    }
}

/// The variables and inputs behind some signals, and how many of the first a pull on those can move.
fn state_behind(signals: &[&Signal], meter: &mut Meter) -> Result<(Vec<Signal>, usize)> {
    let is_one_way = |signal: &Signal| matches!(signal.kind(), Kind::Block(Block::OneWay, ..));
    let (near, places) = walk(signals, is_one_way, meter)?;
    let mut all: Vec<Signal> = near
        .iter()
        .filter(|signal| signal.is_variable())
        .copied()
        .cloned()
        .collect();
    let pulled = all.len();
    let far = match near.iter().any(|signal| is_one_way(signal)) {
        true => walk(signals, |_| false, meter)?.0,
        false => near,
    };
    let is_pulled = |signal: &Signal| signal.is_variable() && places.contains_key(&signal.id());
    all.extend(
        far.into_iter()
            .filter(|signal| signal.state().is_some() && !is_pulled(signal))
            .cloned(),
    );
    Ok((all, pulled))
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
