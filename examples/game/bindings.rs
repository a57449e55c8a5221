//! How mods reach the world. `Village` and `Bag` derive the rest of their bindings.

use crate::world::{Village, World};
use serde::{Deserialize, Serialize};
use whisper::{Data, Value, glam::IVec2};
use whisper_derive::{HostType, methods};

/// A unit in the world.
#[derive(HostType, Serialize, Deserialize)]
#[whisper(methods, snapshot)]
pub struct Entity(#[whisper(skip)] pub usize);

#[methods]
impl Entity {
    /// The square that it is on.
    #[whisper(get)]
    pub fn place(&self, Data(world): Data<World>) -> IVec2 {
        world.units[self.0].place
    }

    /// Its health. At 0 it is dead.
    #[whisper(get)]
    pub fn hp(&self, Data(world): Data<World>) -> u32 {
        world.units[self.0].hp
    }

    #[whisper(set)]
    pub fn set_hp(&self, Data(world): Data<World>, hp: u32) {
        world.units[self.0].hp = hp;
    }

    /// Moves one square towards the goal, and says whether it has arrived.
    pub fn step_to(&self, Data(world): Data<World>, goal: IVec2) -> bool {
        world.units[self.0].step_to(goal)
    }
}

#[methods]
impl Village {
    /// Adds a unit. `behaviour` is called with it, and should `yield` at the end of each tick.
    pub fn spawn(&self, Data(world): Data<World>, kind: String, behaviour: Value) -> Entity {
        Entity(world.spawn(kind, behaviour))
    }

    /// The living units of one kind.
    pub fn find(&self, Data(world): Data<World>, kind: &str) -> Vec<Entity> {
        world.living(kind).map(Entity).collect()
    }
}
