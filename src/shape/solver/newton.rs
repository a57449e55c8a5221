//! One damped Newton step, and the count of the directions in which the constraints leave it free.

use super::system::{Demand, Row, System, largest};
use crate::sandbox::Meter;
use crate::source::Result;

/// A direction is free if a move along it changes the rows by less than this share of its length.
const FREE: f64 = 1e-7;

/// How the goals pull in one step.
#[derive(Clone, Copy)]
pub(super) struct Pull {
    /// How much they give.
    pub damping: f64,
    /// How much it costs to turn a rod, beside what it costs to move its ends. It spreads a long step
    /// over many rods, so that none turns far.
    pub stiffness: f64,
    /// Curvature counts against the step whatever its sign, so that the step always leads downhill.
    pub is_convex: bool,
}

impl Pull {
    pub fn plain(damping: f64) -> Self {
        Self {
            damping,
            stiffness: 0.0,
            is_convex: false,
        }
    }
}

impl System {
    /// How much a constraint gives, relative to the square of its gradient. Along a long frame it adds
    /// up, so it is less in a large system, at some cost in rounding.
    pub(super) fn firmness(&self) -> f64 {
        1e-10 / (self.x.len() as f64 / 20.0).powi(2).clamp(1.0, 1e3)
    }

    /// How many independent ways there are to start moving. Inequalities take none away.
    ///
    /// The matrix that has `-FREE` on its diagonal and the Jacobian beside it has one positive
    /// eigenvalue for each singular value of the Jacobian that is above `FREE`.
    pub fn freedom(&mut self, meter: &mut Meter) -> Result<Option<usize>> {
        self.linearise(meter)?;
        let lines = self.x.len() + self.rows.len();
        self.matrix.clear();
        (0..lines).for_each(|at| self.matrix.add(at, -FREE));
        for row in self
            .rows
            .iter()
            .filter(|row| row.demand == Demand::Zero && row.has_slope())
        {
            for entry in row.entries.clone() {
                self.matrix
                    .add(lines + entry, self.jacobian[entry] / row.weight.sqrt());
            }
        }
        let negative = self.matrix.factor(meter)?;
        Ok(negative.map(|count| count.saturating_sub(self.rows.len())))
    }

    /// Factors the matrix for the active rows. Constraints give by `give`. With no `pull` the goals
    /// are left out. False if the step would not lead downhill.
    pub(super) fn factor(
        &mut self,
        give: f64,
        pull: Option<Pull>,
        meter: &mut Meter,
    ) -> Result<bool> {
        let damping = pull.map(|pull| pull.damping);
        let (variables, lines) = (self.x.len(), self.x.len() + self.rows.len());
        self.matrix.clear();
        (0..variables).for_each(|at| self.matrix.add(at, self.unknowns[at].mass));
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
                .for_each(|entry| self.matrix.add(lines + entry, self.jacobian[entry]));
            if let (Some(first), Some(pull)) = (row.curved, pull) {
                let tension = row.force / pull.damping;
                let stiffening = pull.stiffness * row.rod.unwrap_or(0.0) / (self.unit * self.unit);
                let scale = match pull.is_convex && row.rod.is_some() {
                    true => tension.abs() + stiffening,
                    false => tension + stiffening,
                };
                if scale != 0.0 {
                    self.add_curvature(index, first, (scale, pull.is_convex), &mut tangents);
                }
            }
        }
        Ok(self.matrix.factor(meter)? == Some(self.rows.len()))
    }

    /// The Newton step: the change of each variable, and then each row's force. `push` is an extra
    /// force on the variables. Inequalities are taken up and let go until the step respects them.
    pub(super) fn step(
        &mut self,
        give: f64,
        pull: Option<Pull>,
        push: &[f64],
        meter: &mut Meter,
    ) -> Result<Option<Vec<f64>>> {
        const MOST_ROUNDS: usize = 30;
        let variables = self.x.len();
        let can_act = |row: &Row| row.has_slope() && row.residual.is_finite();
        for row in &mut self.rows {
            row.active = can_act(row)
                && match row.demand {
                    Demand::Zero => true,
                    Demand::AtMostZero => {
                        row.residual > row.tolerance
                            || (row.active && row.residual > -1e3 * row.tolerance)
                    }
                    Demand::Goal => pull.is_some(),
                };
        }
        for round in 0.. {
            if !self.factor(give, pull, meter)? {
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
            if pull.is_some() {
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
}
