//! An engine's memory, and the collector that looks after it. It knows nothing of Whisper's types.
//!
//! **The rule.** A [`Ptr`] does not keep its object alive. It is a reference that borrows the
//! engine, and collecting needs the engine to itself, so code that keeps one across a collection
//! does not build. What must last longer is held through a [`Handle`]. Only the modules that may
//! use `unsafe` can make a `Ptr` outlive its borrow, and the collector must then be able to find it.
//!
//! **The collector** marks and sweeps a little at a time, between instructions. It keeps whatever
//! could be reached when its cycle began, and all that is made meanwhile. So the roots are read once,
//! nothing is looked at twice, and the one duty of other code is to [shade](Collector::is_marking)
//! a reference before overwriting it. Objects never move.

mod blocks;
mod collector;
mod growth;
mod handles;
mod marker;
mod owner;
mod pace;
mod page;
mod ptr;
mod space;

pub(crate) use collector::{Collector, Registries};
pub(crate) use handles::{Handle, Handles};
pub(crate) use marker::{Marker, Traced};
pub(crate) use owner::Deed;
pub use pace::HeapStats;
pub(crate) use pace::{Reason, Stress};
pub(crate) use page::{Class, Contents, note_owning};
pub(crate) use ptr::{InHeap, Ptr, is_marked};
pub(crate) use space::POOLS;
