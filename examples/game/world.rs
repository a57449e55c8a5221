//! The game's state and rules.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use whisper::Value;
use whisper::glam::IVec2;
use whisper_derive::{HostType, methods};

const FULL_HEALTH: u32 = 10;

#[derive(Hash)]
pub struct Unit {
    pub kind: String,
    pub place: IVec2,
    pub hp: u32,
}

impl Unit {
    /// Moves one square, and says whether it has arrived.
    pub fn step_to(&mut self, goal: IVec2) -> bool {
        self.place += goal.saturating_sub(self.place).signum();
        self.place == goal
    }
}

#[derive(Default)]
pub struct World {
    /// A unit's id is its index. The dead stay, so an id that a mod has kept is always valid.
    pub units: Vec<Unit>,
    /// The ids and behaviours of the units that have yet to start.
    pub arrivals: Vec<(usize, Value)>,
}

impl World {
    pub fn spawn(&mut self, kind: String, behaviour: Value) -> usize {
        let (id, place, hp) = (self.units.len(), IVec2::ZERO, FULL_HEALTH);
        self.units.push(Unit { kind, place, hp });
        self.arrivals.push((id, behaviour));
        id
    }

    pub fn living(&self, kind: &str) -> impl Iterator<Item = usize> {
        (0..self.units.len())
            .filter(move |&id| self.units[id].hp > 0 && self.units[id].kind == kind)
    }
}

/// What all the mods share.
#[derive(Default, HostType, Serialize, Deserialize)]
#[whisper(methods, snapshot)]
pub struct Village {
    /// The village's goods.
    pub store: Bag,
}

/// Goods, counted by name.
#[derive(Debug, Default, Hash, HostType, Serialize, Deserialize)]
#[whisper(methods)]
pub struct Bag(BTreeMap<String, u64>);

#[methods]
impl Bag {
    /// Puts one in.
    pub fn add(&mut self, item: String) {
        *self.0.entry(item).or_default() += 1;
    }

    /// Takes one out, and says whether there was one.
    pub fn take(&mut self, item: &str) -> bool {
        let count = self.0.get_mut(item).filter(|count| **count > 0);
        count.map(|count| *count -= 1).is_some()
    }
}
