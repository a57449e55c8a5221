//! Moves the goals towards their targets, along the constraints, in steps too small to flip anything.

use super::feasible::SLACK;
use super::system::{Demand, FIRMNESS, Row, System, largest};
use crate::sandbox::Meter;
use crate::source::Result;

const MOST_STEPS: usize = 5000;
const FIRST_REACH: f64 = 0.1;
/// The damping is this times the distance to go, so that it vanishes at a target within reach.
const FIRST_CAUTION: f64 = 1e-3;
const LEAST_CAUTION: f64 = 1e-7;
/// A step may stray from its straight line by this share of its length.
const STRAY: f64 = 0.35;
const ARRIVED: f64 = 1e-11;
/// A target further off than this is brought in along its line, so that distances keep their precision.
const HORIZON: f64 = 1e7;

impl System {
    fn goals(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.demand == Demand::Goal)
    }

    fn distance(&self) -> f64 {
        self.goals()
            .map(|goal| goal.residual * goal.residual)
            .sum::<f64>()
            .sqrt()
    }

    /// Brings the goals, in order, as near to `targets` as the constraints allow. Constraints that
    /// conflict are kept as near to holding as they are.
    pub fn pursue(&mut self, targets: &[f64], meter: &mut Meter) -> Result<()> {
        self.linearise(meter)?;
        let conflict = !self.holds(SLACK);
        let gaps: Vec<f64> = self
            .goals()
            .zip(targets)
            .map(|(goal, target)| target - goal.residual)
            .collect();
        let nearer = (HORIZON / largest(&gaps)).min(1.0);
        let mut targets = targets.iter().zip(gaps);
        for row in &mut self.rows {
            match row.demand {
                Demand::Goal => {
                    row.target = targets.next().map_or(0.0, |(&target, gap)| {
                        if nearer < 1.0 {
                            row.residual + gap * nearer
                        } else {
                            target
                        }
                    })
                }
                _ if conflict && row.residual.is_finite() => row.target = row.violation(),
                _ => {}
            }
        }
        self.evaluate();
        let mut at_saddle = self.approach(meter)?;
        // A straight chain that is pushed along its own line has to be told which way to buckle.
        for attempt in 0..2 {
            if !at_saddle {
                break;
            }
            let (from, distance, push) = (
                self.x.clone(),
                self.distance(),
                self.nudge(2 * attempt, 1e-3),
            );
            self.linearise(meter)?;
            if let Some(step) = self.step(FIRMNESS, None, &push, meter)? {
                self.go(&from, &step, 1.0);
            }
            at_saddle = self.descend(20, meter)? && self.approach(meter)?;
            if !self.holds(SLACK) || self.distance().is_nan() || self.distance() > distance - 1e-8 {
                self.go_back(&from);
                break;
            }
        }
        Ok(())
    }

    /// Goes downhill until it cannot. True if it ends where the way on curves down but has no slope.
    fn approach(&mut self, meter: &mut Meter) -> Result<bool> {
        let variables = self.x.len();
        let (mut caution, mut reach) = if self.is_linear {
            (LEAST_CAUTION, f64::INFINITY)
        } else {
            (FIRST_CAUTION, FIRST_REACH)
        };
        let mut has_forces = false;
        self.rows.iter_mut().for_each(|row| row.force = 0.0);
        for _ in 0..MOST_STEPS {
            let (from, distance) = (self.x.clone(), self.distance());
            if !distance.is_finite() || distance <= ARRIVED {
                return Ok(false);
            }
            self.linearise(meter)?;
            let damping = caution * distance.max(1e-5);
            let Some(step) = self.step(FIRMNESS, Some(damping), &[], meter)? else {
                caution *= 8.0;
                if caution > 1e12 {
                    break;
                }
                continue;
            };
            for (row, force) in self.rows.iter_mut().zip(&step[variables..]) {
                row.force = if row.active { force * damping } else { 0.0 };
            }
            let (length, had_forces) = (
                largest(&step[..variables]),
                std::mem::replace(&mut has_forces, true),
            );
            if length <= 1e-10 * (1.0 + largest(&from)) {
                break;
            }
            let share = (reach / length).min(1.0);
            let expected: Vec<f64> = self
                .goals()
                .map(|goal| goal.residual + share * self.effect(goal, &step))
                .collect();
            let goal_speed = self
                .goals()
                .map(|goal| goal.weight.sqrt())
                .fold(0.0, f64::max);
            self.go(&from, &step, share);
            let aimed = self.x.clone();
            let allowed = STRAY * share * length + 1e-9;
            let is_true = self.return_to_constraints(meter)?
                && (self.has_blind_spot
                    || self
                        .x
                        .iter()
                        .zip(&aimed)
                        .all(|(x, aim)| (x - aim).abs() <= allowed));
            if is_true && self.distance() < distance && largest(&self.x).is_finite() {
                if self.goals().zip(expected).all(|(goal, expected)| {
                    (goal.residual - expected).abs() <= allowed * goal_speed
                }) {
                    reach = reach.max(2.0 * share * length);
                }
                if distance - self.distance() < 1e-12 && share == 1.0 && caution <= FIRST_CAUTION {
                    break;
                }
                caution = (caution / 4.0).max(LEAST_CAUTION);
            } else {
                self.go_back(&from);
                // The first step knew no forces, and so no curvature. It gets another go with them.
                if had_forces {
                    reach = share * length / 3.0;
                    caution *= if share < 1.0 { 4.0 } else { 1.0 };
                }
                if reach < 1e-9 {
                    break;
                }
            }
        }
        if self.is_linear || self.distance() <= 1e-7 {
            return Ok(false);
        }
        self.rows
            .iter_mut()
            .filter(|row| row.demand == Demand::Goal)
            .for_each(|goal| goal.force = goal.residual);
        self.linearise(meter)?;
        // With no slope at all, as for a handle that is exactly opposite its target, there is no force to judge by.
        let is_blind = self.goals().any(|goal| goal.weight < 1e-20);
        Ok(is_blind
            || self
                .step(FIRMNESS, Some(1e-5 * self.distance()), &[], meter)?
                .is_none())
    }

    /// After a step along the tangent. The step's own factor usually serves for the way back.
    fn return_to_constraints(&mut self, meter: &mut Meter) -> Result<bool> {
        let mut worst = f64::INFINITY;
        while !self.holds(1.0) {
            let mut change = vec![0.0; self.x.len()];
            change.extend(
                self.rows
                    .iter()
                    .map(|row| if row.active { -row.violation() } else { 0.0 }),
            );
            let off = largest(&change);
            if off == 0.0 || off >= 0.4 * worst {
                return self.descend(8, meter);
            }
            meter.work(change.len())?;
            self.matrix.solve(&mut change);
            self.go(&self.x.clone(), &change, 1.0);
            worst = off;
        }
        Ok(true)
    }
}
