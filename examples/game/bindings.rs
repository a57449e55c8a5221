//! How mods reach the world. `Village` and `Bag` derive the rest of their bindings.

use crate::world::{Village, World};
use whisper::{Context, Error, Value, glam::IVec2};
use whisper_derive::{HostType, methods};

/// A unit in the world.
#[derive(HostType)]
#[whisper(methods)]
pub struct Entity(#[whisper(skip)] pub usize);

#[methods]
impl Entity {
    /// The square that it is on.
    #[whisper(get)]
    pub fn place(&self, cx: &mut Context) -> Result<IVec2, Error> {
        cx.with_data(|world: &mut World| world.units[self.0].place)
    }

    /// Its health. At 0 it is dead.
    #[whisper(get)]
    pub fn hp(&self, cx: &mut Context) -> Result<u32, Error> {
        cx.with_data(|world: &mut World| world.units[self.0].hp)
    }

    #[whisper(set)]
    pub fn set_hp(&self, cx: &mut Context, hp: u32) -> Result<(), Error> {
        cx.with_data(|world: &mut World| world.units[self.0].hp = hp)
    }

    /// Moves one square towards the goal, and says whether it has arrived.
    pub fn step_to(&self, cx: &mut Context, goal: IVec2) -> Result<bool, Error> {
        cx.with_data(|world: &mut World| world.units[self.0].step_to(goal))
    }
}

#[methods]
impl Village {
    /// Adds a unit. `behaviour` is called with it, and should `yield` at the end of each tick.
    pub fn spawn(&self, cx: &mut Context, kind: String, behaviour: Value) -> Result<Entity, Error> {
        cx.with_data(|world: &mut World| Entity(world.spawn(kind, behaviour)))
    }

    /// The living units of one kind.
    pub fn find(&self, cx: &mut Context, kind: &str) -> Result<Vec<Entity>, Error> {
        cx.with_data(|world: &mut World| world.living(kind).map(Entity).collect())
    }
}
