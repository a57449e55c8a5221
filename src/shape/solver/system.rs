//! A connected set of constraints, compiled: their residuals and derivatives.

use super::matrix::Matrix;
use crate::sandbox::Meter;
use crate::sandbox::random::Random;
use crate::shape::Signal;
use crate::shape::tape::Tape;
use crate::source::Result;
use std::cell::Cell;
use std::ops::Range;

/// A row is met within this many units of the place where it would hold exactly.
const TOLERANCE: f64 = 2e-11;
/// It is also met to this share of the constant that it names, however small that is.
const SHARE: f64 = 1e-9;
/// Neither can be asked beyond this share of the numbers that it is computed from.
const ROUNDING: f64 = 4e-15;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Demand {
    Zero,
    AtMostZero,
    /// As near to its target as the other rows allow.
    Goal,
}

pub(super) struct Row {
    pub demand: Demand,
    /// Its signal is multiplied by this, which puts a goal in the system's units.
    pub scale: f64,
    /// If it keeps the lengths of some rods, their sum.
    pub rod: Option<f64>,
    pub target: f64,
    pub residual: f64,
    /// The squared length of its gradient, which is its row of the Jacobian.
    pub weight: f64,
    pub tolerance: f64,
    /// It takes part in the step. An inequality does only while it is in the way.
    pub active: bool,
    pub force: f64,
    /// The places on the tape of those of its two sides that cannot change.
    pub fixed_terms: [Option<u32>; 2],
    /// Its steps in `System::sweeps`, and its unknowns in `columns` and `jacobian`.
    pub sweep: Range<usize>,
    pub entries: Range<usize>,
    /// Where its own start, among the matrix's entries for curvature.
    pub curved: Option<usize>,
}

/// A variable, or several that are tied together.
pub(super) struct Unknown {
    pub place: u32,
    /// How many variables it stands for.
    pub mass: f64,
    /// The variables' value is this times the unknown's. It is a power of two, so nothing is rounded.
    pub unit: f64,
    pub is_length: bool,
}

pub(crate) struct System {
    pub(super) tape: Tape,
    pub(super) unknowns: Vec<Unknown>,
    /// The variables that may change, each with the number of its unknown.
    pub(super) members: Vec<(Signal, u32)>,
    /// The unit of lengths, and the longest arm or rod in that unit.
    pub(super) unit: f64,
    pub(super) size: f64,
    /// The places on the tape that hold the length of a rod or an arm.
    pub(super) spans: Vec<u32>,
    /// The position: each unknown's value, in its own unit.
    pub(super) x: Vec<f64>,
    pub(super) rows: Vec<Row>,
    /// How many of the last rows only say which branch the others are on.
    pub(super) implied: usize,
    pub(super) sweeps: Vec<u32>,
    /// The Jacobian is sparse, and is stored a row at a time. These are the column and the value of
    /// each entry.
    pub(super) columns: Vec<u32>,
    pub(super) jacobian: Vec<f64>,
    pub(super) slopes: Vec<[f64; 2]>,
    pub(super) adjoints: Vec<f64>,
    /// For each place on the tape, its line in the table of tangents while a row is being curved.
    pub(super) lines: Vec<u32>,
    /// The KKT matrix. Its entries are numbered: the diagonal (unknowns, then rows); one for each
    /// entry of the Jacobian; and then those for curvature.
    pub(super) matrix: Matrix,
    pub(super) is_linear: bool,
    /// Something that moves passes through `one-way`, so the derivatives do not tell all.
    pub(super) has_blind_spot: bool,
}

pub(super) fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| {
        if value.is_nan() {
            f64::INFINITY
        } else {
            value.abs().max(most)
        }
    })
}

/// The largest difference between two lists of numbers.
pub(super) fn apart(one: &[f64], other: &[f64]) -> f64 {
    let differences = one.iter().zip(other).map(|(a, b)| (a - b).abs());
    differences.fold(0.0, f64::max)
}

/// A symmetric matrix of two rows, with its eigenvalues made positive.
fn magnitude([aa, ab, bb]: [f64; 3]) -> [f64; 3] {
    let determinant = (aa * bb - ab * ab).abs();
    let square = [aa * aa + ab * ab, ab * (aa + bb), bb * bb + ab * ab];
    let trace = (square[0] + square[2] + 2.0 * determinant)
        .sqrt()
        .max(f64::MIN_POSITIVE);
    [square[0] + determinant, square[1], square[2] + determinant].map(|entry| entry / trace)
}

impl System {
    pub fn bytes(&self) -> usize {
        self.matrix.bytes()
            + self.tape.values.len() * 64
            + self.rows.len() * size_of::<Row>()
            + self.sweeps.len() * 4
            + self.columns.len() * 12
    }

    pub fn variables(&self) -> impl Iterator<Item = &Signal> {
        self.members.iter().map(|(signal, _)| signal)
    }

    /// The value that each of `variables` would have at a position.
    pub fn values_at<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = f64> {
        let value =
            |&(_, column): &(Signal, u32)| x[column as usize] * self.unknowns[column as usize].unit;
        self.members.iter().map(value)
    }

    /// Starts from the variables' present values, in units that suit them.
    pub fn load(&mut self) {
        self.load_with(|variable| variable.state().map_or(0.0, Cell::get));
    }

    /// Tied variables start at their mean, which is the least change that makes them equal.
    pub fn load_with(&mut self, value_of: impl Fn(&Signal) -> f64) {
        self.tape.load();
        let mut firsts = vec![f64::NAN; self.x.len()];
        self.x.fill(0.0);
        for (variable, column) in &self.members {
            let (column, value) = (*column as usize, value_of(variable));
            if firsts[column].is_nan() {
                firsts[column] = value;
            }
            let mass = self.unknowns[column].mass;
            self.x[column] += value / mass - firsts[column] / mass;
        }
        for ((x, first), unknown) in self.x.iter_mut().zip(firsts).zip(&self.unknowns) {
            *x = if *x == 0.0 { first } else { first + *x } / unknown.unit;
        }
        self.rows
            .iter_mut()
            .for_each(|row| (row.target, row.force, row.active) = (0.0, 0.0, false));
        self.evaluate();
        self.choose_unit();
    }

    /// Gives the variables the values that were found, and tells of each that this changes.
    pub fn store(&self, mut changed: impl FnMut(&Signal)) {
        for (variable, value) in self.variables().zip(self.values_at(&self.x)) {
            if variable
                .state()
                .is_some_and(|state| state.replace(value) != value)
            {
                changed(variable);
            }
        }
    }

    pub(super) fn evaluate(&mut self) {
        for (unknown, x) in self.unknowns.iter().zip(&self.x) {
            self.tape.values[unknown.place as usize] = x * unknown.unit;
        }
        self.tape.run();
        for (row, &root) in self.rows.iter_mut().zip(&self.tape.roots) {
            row.residual = self.tape.values[root as usize] * row.scale - row.target;
        }
    }

    /// Goes to `from + share × change`.
    pub(super) fn go(&mut self, from: &[f64], change: &[f64], share: f64) {
        self.x
            .iter_mut()
            .zip(from.iter().zip(change))
            .for_each(|(x, (from, change))| *x = from + share * change);
        self.evaluate();
    }

    pub(super) fn go_back(&mut self, to: &[f64]) {
        self.x.copy_from_slice(to);
        self.evaluate();
    }

    /// Whether every constraint holds, within `slack` times its tolerance.
    pub(super) fn holds(&self, slack: f64) -> bool {
        self.rows
            .iter()
            .all(|row| row.violation().abs() <= row.tolerance * slack)
    }

    /// Fills `adjoints` with the derivative of a row by each of its signals. It returns how much the row
    /// would change if each of them changed by all of its value, which bounds the effect of rounding.
    fn sweep_back(&mut self, index: usize) -> f64 {
        let row = &self.rows[index];
        let sweep = &self.sweeps[row.sweep.clone()];
        for &step in sweep {
            self.adjoints[self.tape.steps[step as usize].out as usize] = 0.0;
        }
        for &column in &self.columns[row.entries.clone()] {
            self.adjoints[self.unknowns[column as usize].place as usize] = 0.0;
        }
        self.adjoints[self.tape.roots[index] as usize] = row.scale;
        let mut bulk = 0.0;
        for &step in sweep.iter().rev() {
            let (step, slopes) = (&self.tape.steps[step as usize], self.slopes[step as usize]);
            let adjoint = self.adjoints[step.out as usize];
            self.adjoints[step.inputs[0] as usize] += adjoint * slopes[0];
            self.adjoints[step.inputs[1] as usize] += adjoint * slopes[1];
            bulk += (adjoint * self.tape.values[step.out as usize]).abs();
        }
        bulk
    }

    /// Evaluates the Jacobian at the present position. An entry that is not finite counts as zero.
    pub(super) fn linearise(&mut self, meter: &mut Meter) -> Result<()> {
        meter.work(self.sweeps.len() + self.tape.steps.len())?;
        let finite = |x: f64| if x.abs() < 1e100 { x } else { 0.0 };
        for (slopes, step) in self.slopes.iter_mut().zip(&self.tape.steps) {
            *slopes = self.tape.slopes(step).map(finite);
        }
        for index in 0..self.rows.len() {
            let (mut bulk, mut weight) = (finite(self.sweep_back(index)), 0.0);
            let row = &mut self.rows[index];
            for entry in row.entries.clone() {
                let column = self.columns[entry] as usize;
                let unknown = &self.unknowns[column];
                let derivative = finite(self.adjoints[unknown.place as usize] * unknown.unit);
                self.jacobian[entry] = derivative;
                weight += derivative * derivative;
                bulk += (derivative * self.x[column]).abs();
            }
            let terms = row.fixed_terms.iter().flatten();
            let named = terms.fold(0.0, |most, &term| {
                finite(self.tape.values[term as usize]).abs().max(most)
            });
            let slope = weight.sqrt();
            row.weight = weight;
            row.tolerance = if row.entries.is_empty() {
                TOLERANCE * named.max(self.unit)
            } else {
                let wanted = if named > 0.0 {
                    SHARE * named
                } else {
                    f64::INFINITY
                };
                wanted.min(TOLERANCE * slope).max(ROUNDING * (bulk + slope))
            };
        }
        Ok(())
    }

    /// What a change does to a row, to first order.
    pub(super) fn effect(&self, row: &Row, change: &[f64]) -> f64 {
        row.entries
            .clone()
            .map(|entry| self.jacobian[entry] * change[self.columns[entry] as usize])
            .sum()
    }

    /// Adds `scale` times a row's second derivatives to the matrix.
    pub(super) fn add_curvature(
        &mut self,
        index: usize,
        first: usize,
        (scale, is_convex): (f64, bool),
        tangents: &mut Vec<f64>,
    ) {
        self.sweep_back(index);
        let row = &self.rows[index];
        let (count, sweep) = (row.entries.len(), &self.sweeps[row.sweep.clone()]);
        // Line 0 is zero, for whatever does not move. Then come the variables, and then the steps.
        tangents.clear();
        tangents.resize((1 + count + sweep.len()) * count, 0.0);
        for (own, &column) in self.columns[row.entries.clone()].iter().enumerate() {
            let unknown = &self.unknowns[column as usize];
            self.lines[unknown.place as usize] = 1 + own as u32;
            tangents[(1 + own) * count + own] = unknown.unit;
        }
        let first = self.x.len() + self.rows.len() + self.columns.len() + first;
        for (&at, line) in sweep.iter().zip(1 + count..) {
            let (step, slopes) = (&self.tape.steps[at as usize], self.slopes[at as usize]);
            self.lines[step.out as usize] = line as u32;
            let (earlier, own) = tangents.split_at_mut(line * count);
            let [a, b] = step
                .inputs
                .map(|input| &earlier[self.lines[input as usize] as usize * count..][..count]);
            (0..count).for_each(|i| own[i] = slopes[0] * a[i] + slopes[1] * b[i]);
            let ([x, y], value) = (
                step.inputs.map(|input| self.tape.values[input as usize]),
                self.tape.values[step.out as usize],
            );
            let [aa, ab, bb] = step
                .block
                .curvatures(x, y, value, slopes)
                .map(|c| c * scale * self.adjoints[step.out as usize])
                .map(|c| if c.is_finite() { c } else { 0.0 });
            if [aa, ab, bb] != [0.0; 3] {
                let [aa, ab, bb] = if is_convex {
                    magnitude([aa, ab, bb])
                } else {
                    [aa, ab, bb]
                };
                let mut entry = first;
                for i in 0..count {
                    for j in 0..=i {
                        self.matrix.add(
                            entry,
                            a[i] * (aa * a[j] + ab * b[j]) + b[i] * (ab * a[j] + bb * b[j]),
                        );
                        entry += 1;
                    }
                }
            }
        }
    }

    /// A small change in no special direction, to get off a point where the derivatives are blind.
    /// Each odd attempt is the opposite of the one before.
    pub(super) fn nudge(&self, attempt: u64, size: f64) -> Vec<f64> {
        let (mut random, sign) = (
            Random::new(Some(attempt / 2)),
            if attempt.is_multiple_of(2) {
                size
            } else {
                -size
            },
        );
        self.x
            .iter()
            .map(|_| sign * (0.5 + random.unit()).copysign(random.unit() - 0.5))
            .collect()
    }
}

impl Row {
    /// Whether a small change of the unknowns changes it, by enough to divide by.
    pub fn has_slope(&self) -> bool {
        self.weight > 1e-200
    }

    /// How far it is from holding. NaN if it has no value.
    pub fn violation(&self) -> f64 {
        match self.demand {
            Demand::Goal => 0.0,
            Demand::AtMostZero if self.residual < 0.0 => 0.0,
            _ => self.residual,
        }
    }
}
