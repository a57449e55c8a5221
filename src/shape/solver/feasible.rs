//! Gets from anywhere to a state in which the constraints hold, or to a compromise.

use super::system::{Row, System, largest};
use crate::sandbox::Meter;
use crate::source::Result;

const MOST_STEPS: usize = 400;
const NUDGES: u64 = 6;
/// The longest first step of a nonlinear system. It keeps an angle from jumping whole turns.
const FIRST_REACH: f64 = 0.5;
/// Constraints that cannot be brought within their tolerance still count as met within this many.
pub(super) const SLACK: f64 = 100.0;

impl System {
    /// The number of constraints that have no value, and the sum of the squared distances from the
    /// others, as the Jacobian of the last `linearise` measures them.
    fn badness(&self, violation: impl Fn(&Row) -> f64) -> (usize, f64) {
        self.rows
            .iter()
            .fold((0, 0.0), |(lost, sum), row| match violation(row) {
                off if !off.is_finite() => (lost + 1, sum),
                off if row.has_slope() => (lost, sum + off * off / row.weight),
                _ => (lost, sum),
            })
    }

    /// Takes up to `most` damped steps of least change towards the constraints.
    pub(super) fn descend(&mut self, most: usize, meter: &mut Meter) -> Result<bool> {
        let (mut give, mut reach) = (
            self.firmness(),
            if self.is_linear {
                f64::INFINITY
            } else {
                FIRST_REACH
            },
        );
        for _ in 0..most {
            self.linearise(meter)?;
            if self.holds(1.0) || give > 1e8 {
                break;
            }
            let Some(step) = self.step(give, None, &[], meter)? else {
                give *= 100.0;
                continue;
            };
            let (from, before, length) = (
                self.x.clone(),
                self.badness(Row::violation),
                largest(&step[..self.x.len()]),
            );
            if length <= 1e-15 * largest(&from) {
                break;
            }
            let share = (reach / length).min(1.0);
            let hoped = self
                .badness(|row| {
                    if row.active {
                        row.residual + share * self.effect(row, &step)
                    } else {
                        0.0
                    }
                })
                .1;
            self.go(&from, &step, share);
            let after = self.badness(Row::violation);
            let gain = if after.0 == before.0 {
                (before.1 - after.1) / (before.1 - hoped).max(1e-300)
            } else {
                before.0 as f64 - after.0 as f64
            };
            if gain > 0.1 && largest(&self.x).is_finite() {
                if gain > 0.7 {
                    (give, reach) = (
                        (give / 10.0).max(self.firmness()),
                        reach.max(4.0 * share * length),
                    );
                }
            } else {
                self.go_back(&from);
                // A step that had to be cut short is no use in any length: the rows nearly conflict.
                (give, reach) = (
                    if share < 1.0 {
                        (give * 10.0).max(1e-6)
                    } else {
                        give
                    },
                    share * length / 3.0,
                );
            }
            if share == 1.0 && before.1 - hoped < 1e-9 * before.1 || reach < 1e-14 {
                break;
            }
        }
        Ok(self.holds(SLACK))
    }

    /// Meets the constraints if it can. If not, it stays at the compromise nearest to the start.
    pub fn satisfy(&mut self, meter: &mut Meter) -> Result<bool> {
        let mut holds = self.search(meter)?;
        // The start may have been too small to tell the size of the scene.
        if !holds && self.unit < 1.0 {
            let (size, compromise) = (self.size * self.unit, self.x.clone());
            self.suit(1.0);
            holds = self.search(meter)?;
            if !holds {
                self.suit(size);
                self.go_back(&compromise);
            }
        }
        // What holds is judged at the size that the scene has come to.
        for _ in 0..2 {
            if holds && self.choose_unit() {
                holds = self.search(meter)?;
            }
        }
        Ok(holds)
    }

    /// Whether the constraints hold here.
    pub fn is_met(&mut self, meter: &mut Meter) -> Result<bool> {
        self.linearise(meter).map(|()| self.holds(SLACK))
    }

    /// Whether something else has moved it off the branch that it was on when it was made.
    pub fn has_left_its_branch(&mut self, meter: &mut Meter) -> Result<bool> {
        if self.implied > 0 {
            self.linearise(meter)?;
        }
        let mut implied = self.rows.iter().rev().take(self.implied);
        Ok(implied.any(|row| row.residual.abs() > row.tolerance * SLACK))
    }

    /// Descends, and if that gets stuck, tries again after nudges of growing size.
    fn search(&mut self, meter: &mut Meter) -> Result<bool> {
        if self.descend(MOST_STEPS, meter)? {
            return Ok(true);
        }
        let compromise = self.x.clone();
        for attempt in 0..if self.is_linear { 0 } else { NUDGES } {
            let nudge = self.nudge(attempt, 1e-3 * 30f64.powi(attempt as i32 / 2));
            self.go(&compromise, &nudge, 1.0);
            if self.descend(MOST_STEPS, meter)? {
                return Ok(true);
            }
        }
        self.go_back(&compromise);
        Ok(false)
    }

    /// The value of each of `variables` here.
    pub fn values(&self) -> Vec<f64> {
        self.values_at(&self.x).collect()
    }

    /// Whether the variables are far enough from these values for the curves of the constraints to tell.
    pub fn is_far_from(&self, values: &[f64]) -> bool {
        let units = self
            .members
            .iter()
            .map(|&(_, column)| self.unknowns[column as usize].unit);
        let mut changes = self.values_at(&self.x).zip(values).zip(units);
        changes.any(|((now, before), unit)| (now - before).abs() > 1e-7 * unit)
    }

    /// Whether steps of least change are sure to add up to the least change.
    pub fn is_flat(&self) -> bool {
        self.is_linear || self.has_blind_spot
    }
}
