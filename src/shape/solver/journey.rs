//! A drag from start to end, which can be left off after any step and taken up again.
//!
//! A linkage at its full reach is straight, and nothing in it tells which way it was bent. So a drag
//! that ends there is made once more, to a place just short of the end. The next drag starts from that
//! slack position, and comes back on the branch that it went out on.

use super::feasible::SLACK;
use super::newton::Pull;
use super::pursue::Stride;
use super::system::{Demand, System, apart, largest};
use crate::platform::Instant;
use crate::sandbox::Meter;
use crate::source::Result;

/// How far short the slack position stops, as a share of the longest rod.
const EASING: f64 = 1e-4;
/// A strong pull from the side would bend a slack linkage either way. So it sets out in legs, of which
/// the first is this share of the longest rod, and each is twice the last.
const FIRST_LEG: f64 = 0.03;
/// In a system of up to this many unknowns it is cheap to look for slack, so no quicker test is trusted.
const SMALL: usize = 64;
/// A target further off than this is brought in along its line, so that distances keep their precision.
const HORIZON: f64 = 1e7;

enum Stage {
    /// Towards the targets.
    Out,
    /// From the origin again, to just short of where that ended.
    Easing {
        end: Vec<f64>,
        goals: Vec<f64>,
        was_stopped: bool,
        /// Where to aim instead, if the first aim is out of reach.
        other_side: Option<Vec<f64>>,
    },
    /// From there to the targets, so that the two positions are on one branch.
    Tightening { slack: Vec<f64> },
}

pub(crate) struct Journey {
    /// In the system's units.
    targets: Vec<f64>,
    origin: Vec<f64>,
    /// Where the goals were at the origin.
    first_places: Vec<f64>,
    /// The origin is a slack position.
    is_from_slack: bool,
    stage: Stage,
    /// Where this stage is going, and how far along the straight way there it aims at present.
    aim: Vec<f64>,
    leg: f64,
    stride: Stride,
    /// Once it has ended: the slack position, if it needs one.
    pub slack: Option<Vec<f64>>,
}

/// Legs also keep the goals near the straight way. In one go an arm could swing out straight, and bend back
/// the other way.
fn first_leg(system: &System, is_from_slack: bool) -> f64 {
    if is_from_slack {
        FIRST_LEG * system.size
    } else if system.x.len() <= SMALL && !system.is_linear {
        0.25 * system.size
    } else {
        f64::INFINITY
    }
}

impl Journey {
    /// The system must just have been loaded.
    pub fn new(
        system: &mut System,
        targets: &[f64],
        is_from_slack: bool,
        meter: &mut Meter,
    ) -> Result<Self> {
        system.prepare_for(targets, meter)?;
        let mut journey = Self {
            targets: Vec::new(),
            origin: system.x.clone(),
            first_places: system.goal_places(),
            is_from_slack,
            stage: Stage::Out,
            aim: Vec::new(),
            leg: first_leg(system, is_from_slack),
            stride: Stride::new(system),
            slack: None,
        };
        journey.turn(system, targets);
        Ok(journey)
    }

    /// Gives other targets to a journey that has not ended.
    pub fn turn(&mut self, system: &mut System, targets: &[f64]) {
        match std::mem::replace(&mut self.stage, Stage::Out) {
            Stage::Out => {}
            Stage::Easing { end, .. } => system.go_back(&end),
            Stage::Tightening { slack } => (self.origin, self.is_from_slack) = (slack, true),
        }
        self.targets = system.within_horizon(targets);
        self.aim = self.targets.clone();
        self.aim_leg(system);
        self.stride.renew();
    }

    fn aim_leg(&mut self, system: &mut System) {
        let places = system.goal_places();
        let share = self.leg / apart(&places, &self.aim);
        if share < 1.0 {
            let ways = places.iter().zip(&self.aim);
            system.aim(
                &ways
                    .map(|(from, to)| from + (to - from) * share)
                    .collect::<Vec<_>>(),
            );
        } else {
            self.leg = f64::INFINITY;
            system.aim(&self.aim);
        }
    }

    fn start_leg(&mut self, system: &mut System) {
        self.aim_leg(system);
        self.stride = Stride::new(system);
        if matches!(self.stage, Stage::Easing { .. }) && self.leg.is_infinite() {
            // The slack position is bent by the root of `EASING`, and no step may straighten it.
            self.stride.most_stray = 0.2 * EASING.sqrt() * system.size;
        }
    }

    /// Whether the system's position is one to show.
    pub fn is_going_out(&self) -> bool {
        matches!(self.stage, Stage::Out)
    }

    /// Goes on to the end, or until a time. True at the end.
    pub fn advance(
        &mut self,
        system: &mut System,
        until: Option<Instant>,
        meter: &mut Meter,
    ) -> Result<bool> {
        loop {
            if !system.pursue(&mut self.stride, until, meter)? {
                return Ok(false);
            }
            if self.leg.is_finite() {
                let has_arrived = system.distance() < 0.1 * self.leg;
                self.leg *= if has_arrived { 2.0 } else { f64::INFINITY };
                self.start_leg(system);
                continue;
            }
            let next = match std::mem::replace(&mut self.stage, Stage::Out) {
                Stage::Out => self.ease(system, meter)?,
                Stage::Easing {
                    end,
                    goals,
                    was_stopped,
                    other_side: Some(aim),
                } if system.distance() > 0.1 * EASING * system.size => {
                    self.set_out_again(system, aim);
                    Some(Stage::Easing {
                        end,
                        goals,
                        was_stopped,
                        other_side: None,
                    })
                }
                Stage::Easing {
                    end,
                    goals,
                    was_stopped,
                    ..
                } => {
                    // At a fold the joints move much further than the goals. At a stop they do not.
                    let eased = apart(&system.goal_places(), &goals);
                    let share = eased / (EASING * system.size);
                    let least = if was_stopped { 20.0 } else { 2.0 } * eased;
                    let is_fold = (0.01..4.0).contains(&share) && apart(&system.x, &end) > least;
                    let slack = is_fold.then(|| system.x.clone());
                    self.aim = self.targets.clone();
                    if !is_fold {
                        system.go_back(&end);
                    }
                    slack.map(|slack| Stage::Tightening { slack })
                }
                Stage::Tightening { slack } => {
                    self.slack = Some(slack);
                    None
                }
            };
            let Some(stage) = next else { return Ok(true) };
            self.stage = stage;
            self.start_leg(system);
        }
    }

    /// Starts on the slack position, if the goals fell short or only just arrived.
    fn ease(&mut self, system: &mut System, meter: &mut Meter) -> Result<Option<Stage>> {
        let goals = system.goal_places();
        let pull: Vec<f64> = system.goals().map(|goal| -goal.force).collect();
        let falls_short = system.distance() > 1e-7 * system.size;
        let is_taut = match falls_short {
            true => !system.is_linear && (system.x.len() <= SMALL || system.would_buckle(meter)?),
            false => self.stride.creeping >= 3,
        };
        if !is_taut {
            return Ok(None);
        }
        // It eases both against the pull and back the way it came, as either may be across its path.
        let way: Vec<f64> = goals
            .iter()
            .zip(&self.first_places)
            .map(|(last, first)| last - first)
            .collect();
        let short_of = |pull_sign: f64| {
            let mut short = goals.clone();
            for (outwards, sign, least) in [
                (&pull, pull_sign, f64::MIN_POSITIVE),
                (&way, 1.0, 1e-3 * EASING),
            ] {
                let share = sign * EASING * system.size / largest(outwards).max(least);
                short
                    .iter_mut()
                    .zip(outwards)
                    .for_each(|(place, out)| *place -= out * share);
            }
            short
        };
        // Goals that arrived may have overshot, and then the last pull on them was inwards.
        let (short, other_side) = (short_of(1.0), (!falls_short).then(|| short_of(-1.0)));
        let was_stopped = system
            .rows
            .iter()
            .any(|row| row.active && row.demand == Demand::AtMostZero);
        let end = system.x.clone();
        self.set_out_again(system, short);
        Ok(Some(Stage::Easing {
            end,
            goals,
            was_stopped,
            other_side,
        }))
    }

    fn set_out_again(&mut self, system: &mut System, aim: Vec<f64>) {
        system.go_back(&self.origin);
        self.aim = aim;
        self.leg = first_leg(system, self.is_from_slack);
    }
}

impl System {
    /// Chooses the unit for a move to these targets. Constraints that conflict are kept as near to
    /// holding as they are.
    fn prepare_for(&mut self, targets: &[f64], meter: &mut Meter) -> Result<()> {
        let gaps = self
            .goals()
            .zip(targets)
            .map(|(goal, target)| target - goal.residual / goal.scale);
        let way = largest(&gaps.collect::<Vec<_>>());
        // With no rods to tell the size of the scene, the drag itself does.
        if way.is_normal() && way > self.size * self.unit && self.spans.is_empty() {
            self.suit(way.min(self.unit.max(1.0)));
        }
        self.linearise(meter)?;
        if !self.holds(SLACK) {
            for row in self.rows.iter_mut().filter(|row| row.residual.is_finite()) {
                row.target = row.violation();
            }
        }
        Ok(())
    }

    /// The targets in the system's units, and no further off than `HORIZON`.
    fn within_horizon(&self, targets: &[f64]) -> Vec<f64> {
        let places = self.goal_places();
        let targets: Vec<f64> = self
            .goals()
            .zip(targets)
            .map(|(goal, target)| (target * goal.scale).clamp(-1e300, 1e300))
            .collect();
        let gaps: Vec<f64> = targets
            .iter()
            .zip(&places)
            .map(|(target, place)| target - place)
            .collect();
        let nearer = HORIZON / largest(&gaps);
        match nearer < 1.0 {
            true => places
                .iter()
                .zip(&gaps)
                .map(|(place, gap)| place + gap * nearer)
                .collect(),
            false => targets,
        }
    }

    fn goal_places(&self) -> Vec<f64> {
        let rows = self.rows.iter().zip(&self.tape.roots);
        let goals = rows.filter(|(row, _)| row.demand == Demand::Goal);
        goals
            .map(|(row, &root)| self.tape.values[root as usize] * row.scale)
            .collect()
    }

    /// Whether a slight push, against the pull that it has come to rest under, would make it give way.
    fn would_buckle(&mut self, meter: &mut Meter) -> Result<bool> {
        const PUSH: f64 = 1e-2;
        let share = -PUSH * self.size / self.distance();
        self.rows.iter_mut().for_each(|row| row.force *= share);
        Ok(!self.factor(self.firmness(), Some(Pull::plain(PUSH * 1e-3)), meter)?)
    }

    fn aim(&mut self, targets: &[f64]) {
        let goals = self
            .rows
            .iter_mut()
            .filter(|row| row.demand == Demand::Goal);
        goals
            .zip(targets)
            .for_each(|(goal, &target)| goal.target = target);
        self.evaluate();
    }

    /// Brings the goals as near to `targets` as the constraints allow, with no thought of coming back.
    pub fn slide(&mut self, targets: &[f64], meter: &mut Meter) -> Result<()> {
        self.prepare_for(targets, meter)?;
        self.aim(&self.within_horizon(targets));
        let mut stride = Stride::new(self);
        self.pursue(&mut stride, None, meter).map(drop)
    }
}
