//! Moves the goals towards their targets, along the constraints, in steps too small to flip anything.

use super::feasible::SLACK;
use super::newton::Pull;
use super::system::{Demand, Row, System, apart, largest};
use crate::platform::Instant;
use crate::sandbox::Meter;
use crate::source::Result;

const MOST_STEPS: usize = 5000;
const FIRST_REACH: f64 = 0.1;
/// The damping is this times the distance to go, so that it vanishes at a target within reach.
const FIRST_CAUTION: f64 = 1e-3;
const LEAST_CAUTION: f64 = 1e-7;
/// A step may stray from its straight line by this share of its length.
const STRAY: f64 = 0.35;
/// A drag that is longer than a few rods is spread over `SPREAD` times as many as it is longer.
const FEW_RODS: f64 = 3.0;
const SPREAD: f64 = 3.0;
/// After a step that would not have led downhill, this many are made sure to.
const CONVEX_STEPS: usize = 3;
const ARRIVED: f64 = 1e-11;

/// What has been learnt of the way so far.
pub(super) struct Stride {
    caution: f64,
    least_caution: f64,
    /// The longest step.
    reach: f64,
    /// Near the targets a step may stray by no more than this.
    pub most_stray: f64,
    last_length: f64,
    steps: usize,
    has_forces: bool,
    /// For how many more steps the curvature is made convex.
    convex_steps: usize,
    /// How many steps in a row have moved the joints a great deal more than the goals.
    pub creeping: usize,
}

impl Stride {
    pub fn new(system: &mut System) -> Self {
        system.rows.iter_mut().for_each(|row| row.force = 0.0);
        let (caution, reach) = match system.is_linear {
            true => (LEAST_CAUTION, f64::INFINITY),
            false => (
                FIRST_CAUTION / (system.x.len() as f64 / 20.0).max(1.0),
                FIRST_REACH,
            ),
        };
        Self {
            caution,
            least_caution: LEAST_CAUTION,
            reach,
            most_stray: f64::INFINITY,
            last_length: f64::INFINITY,
            steps: 0,
            has_forces: false,
            convex_steps: 0,
            creeping: 0,
        }
    }

    /// For other targets.
    pub fn renew(&mut self) {
        (self.steps, self.caution, self.reach) = (0, self.caution.min(1.0), self.reach.max(1e-4));
    }
}

impl System {
    pub(super) fn goals(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.demand == Demand::Goal)
    }

    pub(super) fn distance(&self) -> f64 {
        self.goals()
            .map(|goal| goal.residual * goal.residual)
            .sum::<f64>()
            .sqrt()
    }

    /// Brings the goals as near to their targets as the constraints allow. False if the time came first.
    pub(super) fn pursue(
        &mut self,
        stride: &mut Stride,
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<bool> {
        if !self.approach(stride, until, meter)? {
            return Ok(false);
        }
        // A straight chain that is pushed along its own line has to be told which way to buckle.
        for attempt in 0..2 {
            if !self.is_at_saddle(meter)? {
                break;
            }
            let (from, distance, push) = (
                self.x.clone(),
                self.distance(),
                self.nudge(2 * attempt, 1e-3),
            );
            self.linearise(meter)?;
            if let Some(step) = self.step(self.firmness(), None, &push, meter)? {
                self.go(&from, &step, 1.0);
            }
            let mut onwards = Stride::new(self);
            let has_ended =
                !self.descend(20, meter)? || self.approach(&mut onwards, until, meter)?;
            if !self.holds(SLACK) || self.distance().is_nan() || self.distance() > distance - 1e-8 {
                self.go_back(&from);
                break;
            }
            *stride = onwards;
            if !has_ended {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Goes downhill until it cannot. False if the time came first.
    fn approach(
        &mut self,
        stride: &mut Stride,
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<bool> {
        while stride.steps < MOST_STEPS && self.take_step(stride, meter)? {
            stride.steps += 1;
            if until.is_some_and(|until| Instant::now() >= until) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// False if there is no use in another.
    fn take_step(&mut self, stride: &mut Stride, meter: &mut Meter) -> Result<bool> {
        let (distance, variables) = (self.distance(), self.x.len());
        if !distance.is_finite() || distance <= ARRIVED {
            return Ok(false);
        }
        self.linearise(meter)?;
        let way = distance.min(self.extent()).min(4.0 * stride.last_length);
        let rods = (way / self.size - FEW_RODS).max(0.0);
        let pull = Pull {
            damping: stride.caution * distance.max(1e-5),
            stiffness: (SPREAD * rods).powi(2),
            is_convex: stride.convex_steps > 0,
        };
        stride.convex_steps = stride.convex_steps.saturating_sub(1);
        let Some(step) = self.step(self.firmness(), Some(pull), &[], meter)? else {
            stride.convex_steps = CONVEX_STEPS;
            stride.caution *= if pull.is_convex { 8.0 } else { 1.0 };
            return Ok(stride.caution <= 1e12);
        };
        for (row, force) in self.rows.iter_mut().zip(&step[variables..]) {
            row.force = if row.active {
                force * pull.damping
            } else {
                0.0
            };
        }
        stride.last_length = largest(&step[..variables]);
        if stride.last_length <= 1e-10 * (1.0 + largest(&self.x)) {
            return Ok(false);
        }
        if !stride.has_forces {
            stride.reach *= rods.max(1.0);
        }
        let goes_on = self.try_step(&step, stride, meter);
        stride.has_forces = true;
        goes_on
    }

    /// Takes as much of a step as is in reach, returns to the constraints, and keeps it if it did well.
    fn try_step(&mut self, step: &[f64], stride: &mut Stride, meter: &mut Meter) -> Result<bool> {
        let (from, distance) = (self.x.clone(), self.distance());
        let share = (stride.reach / stride.last_length).min(1.0);
        let (length, is_whole) = (share * stride.last_length, share == 1.0);
        let expected: Vec<f64> = self
            .goals()
            .map(|goal| goal.residual + share * self.effect(goal, step))
            .collect();
        let hoped = distance - expected.iter().map(|gap| gap * gap).sum::<f64>().sqrt();
        // The constraints hold only within their tolerances, which hides a gain that is less than this.
        let noise = self
            .rows
            .iter()
            .map(|row| row.force.abs() * row.tolerance)
            .sum::<f64>()
            / distance;
        let is_leaking = self.is_leaking(step, noise * distance);
        let goal_speed = self
            .goals()
            .map(|goal| goal.weight.sqrt())
            .fold(0.0, f64::max);

        self.go(&from, step, share);
        let (aimed, allowed) = (self.x.clone(), STRAY * length + 1e-9);
        let is_back = self.return_to_constraints(meter)? && largest(&self.x).is_finite();
        let most_stray = allowed.min(stride.most_stray.max(0.2 * self.distance()));
        // A step that would overshoot if it went straight can gain only by crossing a fold.
        let overshoots = hoped < -noise - 0.1 * distance;
        let is_true =
            is_back && !overshoots && (self.has_blind_spot || apart(&self.x, &aimed) <= most_stray);
        let gain = distance - self.distance();
        let is_last = stride.has_forces && is_whole && hoped.abs() < noise && stride.caution <= 1.0;

        if !(is_true && gain > if is_last { -noise } else { 0.0 }) {
            self.go_back(&from);
            if is_leaking && stride.caution < 0.1 {
                stride.caution *= 8.0;
                stride.least_caution = stride.caution;
            // The first step knew no forces, and so no curvature. It gets another go with them.
            } else if stride.has_forces {
                stride.reach = length / 3.0;
                stride.caution *= if is_whole { 1.0 } else { 4.0 };
            }
            return Ok(!is_last && stride.reach >= 1e-9);
        }
        let mut goals = self.goals().zip(expected);
        if goals.all(|(goal, expected)| (goal.residual - expected).abs() <= allowed * goal_speed) {
            stride.reach = stride.reach.max(2.0 * length);
        }
        if !is_last {
            stride.creeping = if length > 100.0 * gain {
                stride.creeping + 1
            } else {
                0
            };
        }
        let is_over = gain < 1e-12 && is_whole && stride.caution <= FIRST_CAUTION;
        stride.caution = (stride.caution / 4.0).max(stride.least_caution);
        Ok(!is_last && !is_over)
    }

    /// Whether the pull is so strong that much of its work goes into making the constraints give.
    fn is_leaking(&self, step: &[f64], least: f64) -> bool {
        let constraints = self.rows.iter().filter(|row| row.demand != Demand::Goal);
        let leak: f64 = constraints
            .map(|row| row.force * (row.residual + self.effect(row, step)))
            .sum();
        let work: f64 = self
            .goals()
            .map(|goal| -goal.force * self.effect(goal, step))
            .sum();
        leak > least && leak > 0.1 * work
    }

    /// How far apart the lengths among the unknowns lie.
    fn extent(&self) -> f64 {
        let lengths = self
            .x
            .iter()
            .zip(&self.unknowns)
            .filter(|(_, unknown)| unknown.is_length);
        let (low, high) = lengths.fold((f64::MAX, f64::MIN), |(low, high), (&x, _)| {
            (low.min(x), high.max(x))
        });
        (high - low).max(0.0)
    }

    /// Whether the way on curves down, but has no slope.
    fn is_at_saddle(&mut self, meter: &mut Meter) -> Result<bool> {
        if self.is_linear || !self.distance().is_finite() || self.distance() <= 1e-7 {
            return Ok(false);
        }
        self.rows
            .iter_mut()
            .filter(|row| row.demand == Demand::Goal)
            .for_each(|goal| goal.force = goal.residual);
        self.linearise(meter)?;
        // With no slope at all, as for a handle that is exactly opposite its target, there is no force to judge by.
        let is_blind = self
            .goals()
            .any(|goal| goal.weight < 1e-20 && !goal.entries.is_empty());
        Ok(is_blind
            || self
                .step(
                    self.firmness(),
                    Some(Pull::plain(1e-5 * self.distance())),
                    &[],
                    meter,
                )?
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
