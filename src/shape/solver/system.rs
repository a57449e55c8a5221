//! A connected set of constraints, compiled: their residuals, derivatives and Newton steps.

use super::matrix::Matrix;
use crate::sandbox::Meter;
use crate::sandbox::random::Random;
use crate::shape::tape::Tape;
use crate::shape::{Block, Signal};
use crate::source::Result;
use std::ops::Range;

/// How much a constraint gives, relative to the square of its gradient.
pub(super) const FIRMNESS: f64 = 1e-10;
/// A row is met within this, relative to the size of its terms.
const TOLERANCE: f64 = 2e-11;
/// A row with more variables than this would make the matrix dense, so its curvature is left out.
const MOST_CURVED: usize = 64;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Demand {
    Zero,
    AtMostZero,
    /// As near to its target as the other rows allow.
    Goal,
}

pub(super) struct Row {
    pub demand: Demand,
    pub target: f64,
    pub residual: f64,
    /// The square of its gradient's length.
    pub weight: f64,
    pub tolerance: f64,
    /// It takes part in the step. An inequality does only while it is in the way.
    pub active: bool,
    pub force: f64,
    /// Its steps in `System::sweeps`, and its variables in `columns` and `gradients`.
    sweep: Range<usize>,
    entries: Range<usize>,
    /// Its first entry for curvature in the matrix.
    curved: Option<usize>,
}

pub(crate) struct System {
    tape: Tape,
    /// The variables that may change, with their places on the tape.
    free: Vec<(Signal, u32)>,
    pub(super) x: Vec<f64>,
    pub(super) rows: Vec<Row>,
    sweeps: Vec<u32>,
    columns: Vec<u32>,
    gradients: Vec<f64>,
    slopes: Vec<[f64; 2]>,
    adjoints: Vec<f64>,
    /// For each place on the tape, its line in the table of tangents while a row is being curved.
    lines: Vec<u32>,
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

impl System {
    pub fn new(
        demands: &[(&Signal, Demand)],
        is_held: impl Fn(&Signal) -> bool,
        meter: &mut Meter,
    ) -> Result<Self> {
        let tape = Tape::new(
            &demands
                .iter()
                .map(|&(signal, _)| signal)
                .collect::<Vec<_>>(),
            meter,
        )?;
        let free: Vec<_> = tape
            .state
            .iter()
            .filter(|(signal, _)| signal.is_variable() && !is_held(signal))
            .cloned()
            .collect();
        let size = tape.values.len();
        let (mut column_at, mut step_at, mut moves) =
            (vec![NONE; size], vec![NONE; size], vec![false; size]);
        for (&(_, place), column) in free.iter().zip(0..) {
            (column_at[place as usize], moves[place as usize]) = (column, true);
        }
        let mut has_blind_spot = false;
        for (step, index) in tape.steps.iter().zip(0..) {
            let inputs_move = step.inputs.iter().any(|&input| moves[input as usize]);
            has_blind_spot |= inputs_move && step.block == Block::OneWay;
            (step_at[step.out as usize], moves[step.out as usize]) =
                (index, inputs_move && step.block != Block::OneWay);
        }

        let unknowns = free.len() + demands.len();
        let (mut rows, mut sweeps, mut columns, mut curves) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut seen_by, mut is_linear) = (vec![NONE; size], !has_blind_spot);
        for ((&(_, demand), &root), index) in demands.iter().zip(&tape.roots).zip(0..) {
            let (first_step, first_entry, mut bends) = (sweeps.len(), columns.len(), false);
            let mut pending = vec![root];
            while let Some(place) = pending.pop().map(|place| place as usize) {
                if !moves[place] || std::mem::replace(&mut seen_by[place], index) == index {
                    continue;
                }
                let Some(step) = tape.steps.get(step_at[place] as usize) else {
                    columns.push(column_at[place]);
                    continue;
                };
                bends |= !step
                    .block
                    .is_linear(step.inputs.map(|input| moves[input as usize]));
                sweeps.push(step_at[place]);
                pending.extend(step.inputs);
            }
            sweeps[first_step..].sort_unstable();
            let (sweep, entries) = (first_step..sweeps.len(), first_entry..columns.len());
            let curved =
                (bends && entries.len() <= MOST_CURVED && entries.len() * sweep.len() <= 1 << 20)
                    .then_some(curves.len());
            if curved.is_some() {
                let own = &columns[entries.clone()];
                curves.extend(
                    own.iter()
                        .enumerate()
                        .flat_map(|(i, &a)| own[..=i].iter().map(move |&b| (a, b))),
                );
            }
            is_linear &= !bends;
            meter.work(sweep.len() + 16)?;
            meter.reserve(sweeps.len() * 8 + (columns.len() + curves.len()) * 32)?;
            rows.push(Row {
                demand,
                target: 0.0,
                residual: 0.0,
                weight: 0.0,
                tolerance: TOLERANCE,
                active: false,
                force: 0.0,
                sweep,
                entries,
                curved,
            });
        }

        let gradient_entries = rows.iter().zip(free.len() as u32..).flat_map(|(row, at)| {
            columns[row.entries.clone()]
                .iter()
                .map(move |&column| (column, at))
        });
        let entries: Vec<_> = (0..unknowns as u32)
            .map(|at| (at, at))
            .chain(gradient_entries)
            .chain(curves)
            .collect();
        let matrix = Matrix::new(unknowns, &entries, meter)?;
        let (gradients, slopes) = (vec![0.0; columns.len()], vec![[0.0; 2]; tape.steps.len()]);
        Ok(Self {
            x: vec![0.0; free.len()],
            adjoints: vec![0.0; size],
            lines: vec![0; size],
            tape,
            free,
            rows,
            sweeps,
            columns,
            gradients,
            slopes,
            matrix,
            is_linear,
            has_blind_spot,
        })
    }

    pub fn bytes(&self) -> usize {
        self.matrix.bytes()
            + self.tape.values.len() * 64
            + self.rows.len() * size_of::<Row>()
            + self.sweeps.len() * 4
            + self.columns.len() * 12
    }

    pub fn variables(&self) -> impl Iterator<Item = &Signal> {
        self.free.iter().map(|(signal, _)| signal)
    }

    /// Starts from the variables' present values.
    pub fn load(&mut self) {
        self.tape.load();
        self.x = self
            .free
            .iter()
            .map(|&(_, place)| self.tape.values[place as usize])
            .collect();
        self.rows
            .iter_mut()
            .for_each(|row| (row.target, row.force, row.active) = (0.0, 0.0, false));
        self.evaluate();
    }

    /// Gives the variables the values that were found.
    pub fn store(&self) {
        self.variables()
            .filter_map(Signal::state)
            .zip(&self.x)
            .for_each(|(state, &value)| state.set(value));
    }

    pub(super) fn evaluate(&mut self) {
        self.free
            .iter()
            .zip(&self.x)
            .for_each(|(&(_, place), &value)| self.tape.values[place as usize] = value);
        self.tape.run();
        for (row, &root) in self.rows.iter_mut().zip(&self.tape.roots) {
            row.residual = self.tape.values[root as usize] - row.target;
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

    /// Fills `adjoints` with the derivative of a row by each of its signals.
    fn sweep_back(&mut self, index: usize) {
        let row = &self.rows[index];
        let (sweep, columns) = (
            &self.sweeps[row.sweep.clone()],
            &self.columns[row.entries.clone()],
        );
        sweep
            .iter()
            .for_each(|&step| self.adjoints[self.tape.steps[step as usize].out as usize] = 0.0);
        columns
            .iter()
            .for_each(|&column| self.adjoints[self.free[column as usize].1 as usize] = 0.0);
        self.adjoints[self.tape.roots[index] as usize] = 1.0;
        for &step in sweep.iter().rev() {
            let (step, slopes) = (&self.tape.steps[step as usize], self.slopes[step as usize]);
            let adjoint = self.adjoints[step.out as usize];
            self.adjoints[step.inputs[0] as usize] += adjoint * slopes[0];
            self.adjoints[step.inputs[1] as usize] += adjoint * slopes[1];
        }
    }

    /// Finds the gradients here. One that is not finite counts as zero.
    pub(super) fn linearise(&mut self, meter: &mut Meter) -> Result<()> {
        meter.work(self.sweeps.len() + self.tape.steps.len())?;
        let finite = |x: f64| if x.abs() < 1e100 { x } else { 0.0 };
        for (slopes, step) in self.slopes.iter_mut().zip(&self.tape.steps) {
            *slopes = self.tape.slopes(step).map(finite);
        }
        for index in 0..self.rows.len() {
            self.sweep_back(index);
            let row = &mut self.rows[index];
            let (mut weight, mut size) = (0.0, 1.0);
            for entry in row.entries.clone() {
                let column = self.columns[entry] as usize;
                let gradient = finite(self.adjoints[self.free[column].1 as usize]);
                self.gradients[entry] = gradient;
                (weight, size) = (
                    weight + gradient * gradient,
                    size + (gradient * self.x[column]).abs(),
                );
            }
            (row.weight, row.tolerance) =
                (weight, (TOLERANCE * size).min(1e-9f64.max(size * 1e-14)));
        }
        Ok(())
    }

    /// What a change does to a row, to first order.
    pub(super) fn effect(&self, row: &Row, change: &[f64]) -> f64 {
        row.entries
            .clone()
            .map(|entry| self.gradients[entry] * change[self.columns[entry] as usize])
            .sum()
    }

    /// Adds `scale` times a row's second derivatives to the matrix.
    fn add_curvature(&mut self, index: usize, first: usize, scale: f64, tangents: &mut Vec<f64>) {
        self.sweep_back(index);
        let row = &self.rows[index];
        let (count, sweep) = (row.entries.len(), &self.sweeps[row.sweep.clone()]);
        // Line 0 is zero, for whatever does not move. Then come the variables, and then the steps.
        tangents.clear();
        tangents.resize((1 + count + sweep.len()) * count, 0.0);
        for (own, &column) in self.columns[row.entries.clone()].iter().enumerate() {
            self.lines[self.free[column as usize].1 as usize] = 1 + own as u32;
            tangents[(1 + own) * count + own] = 1.0;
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

    /// Factors the matrix for the active rows. Constraints give by `give`, and goals by `damping`,
    /// without which they are left out. False if the step would not lead downhill.
    fn factor(&mut self, give: f64, damping: Option<f64>, meter: &mut Meter) -> Result<bool> {
        let (variables, unknowns) = (self.x.len(), self.x.len() + self.rows.len());
        self.matrix.clear();
        (0..variables).for_each(|at| self.matrix.add(at, 1.0));
        let mut tangents = Vec::new();
        for index in 0..self.rows.len() {
            let row = &self.rows[index];
            if !row.active {
                self.matrix.add(variables + index, -1.0);
                continue;
            }
            self.matrix.add(
                variables + index,
                -damping
                    .filter(|_| row.demand == Demand::Goal)
                    .unwrap_or(give * row.weight),
            );
            row.entries
                .clone()
                .for_each(|entry| self.matrix.add(unknowns + entry, self.gradients[entry]));
            if let (Some(first), Some(damping)) = (row.curved.filter(|_| row.force != 0.0), damping)
            {
                self.add_curvature(index, first, row.force / damping, &mut tangents);
            }
        }
        Ok(self.matrix.factor(meter)? == Some(self.rows.len()))
    }

    /// The Newton step: the change of each variable, and then each row's force. `push` is an extra
    /// force on the variables. Inequalities are taken up and let go until the step respects them.
    pub(super) fn step(
        &mut self,
        give: f64,
        damping: Option<f64>,
        push: &[f64],
        meter: &mut Meter,
    ) -> Result<Option<Vec<f64>>> {
        const MOST_ROUNDS: usize = 30;
        let variables = self.x.len();
        let can_act = |row: &Row| row.weight > 1e-200 && row.residual.is_finite();
        for row in &mut self.rows {
            row.active = can_act(row)
                && match row.demand {
                    Demand::Zero => true,
                    Demand::AtMostZero => {
                        row.residual > row.tolerance
                            || (row.active && row.residual > -1e3 * row.tolerance)
                    }
                    Demand::Goal => damping.is_some(),
                };
        }
        for round in 0.. {
            if !self.factor(give, damping, meter)? {
                break;
            }
            let pushes = push
                .iter()
                .copied()
                .chain(std::iter::repeat(0.0))
                .take(variables);
            let mut side: Vec<f64> = pushes
                .chain(
                    self.rows
                        .iter()
                        .map(|row| if row.active { -row.residual } else { 0.0 }),
                )
                .collect();
            let mut step = side.clone();
            self.matrix.solve(&mut step);
            if damping.is_some() {
                // One round of refinement takes back what the constraints gave under a strong pull.
                self.matrix.subtract_product(&step, &mut side);
                for (at, row) in (variables..)
                    .zip(&self.rows)
                    .filter(|(_, row)| row.active && row.demand != Demand::Goal)
                {
                    side[at] -= give * row.weight * step[at];
                }
                self.matrix.solve(&mut side);
                step.iter_mut()
                    .zip(&side)
                    .for_each(|(value, refinement)| *value += refinement);
            }
            let is_wrong = |(row, force): (&Row, &f64)| match row.demand {
                // Late rounds only take inequalities up, so that they cannot go round in a circle.
                Demand::AtMostZero if row.active => *force < 0.0 && round < MOST_ROUNDS / 3,
                Demand::AtMostZero => {
                    can_act(row) && row.residual + self.effect(row, &step) > row.tolerance
                }
                _ => false,
            };
            let wrong: Vec<bool> = self
                .rows
                .iter()
                .zip(&step[variables..])
                .map(is_wrong)
                .collect();
            if !wrong.contains(&true) || round == MOST_ROUNDS {
                return Ok(Some(step).filter(|step| largest(step).is_finite()));
            }
            self.rows
                .iter_mut()
                .zip(wrong)
                .for_each(|(row, wrong)| row.active ^= wrong);
        }
        Ok(None)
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
    /// How far it is from holding. NaN if it has no value.
    pub fn violation(&self) -> f64 {
        match self.demand {
            Demand::Goal => 0.0,
            Demand::AtMostZero if self.residual < 0.0 => 0.0,
            _ => self.residual,
        }
    }
}
