//! An engine's memory and its garbage collector. This module knows none of Whisper's types.
//!
//! The collector is an incremental, non-moving mark-and-sweep collector, with
//! snapshot-at-the-beginning marking. A cycle keeps every object that was reachable when the cycle
//! began, and every object allocated during it. So the roots are read once, no object is scanned
//! twice, and marking needs no long final pause. Other code has one duty, the write barrier: while
//! [`Collector::is_marking`] is true, it must *shade* (mark) a reference before overwriting or
//! removing it. This is a deletion barrier, as in Yuasa's collector.
//!
//! The allocator uses segregated size classes. An object occupies one *cell*. A *page* is 4 KiB of
//! cells of one class, and pages are cut from *blocks*. Memory that an object owns outside its
//! cell, such as a long vector's buffer, is its *payload*. Allocation never collects: the VM runs
//! the collector in steps, at safepoints.
//!
//! A [`Ptr`] does not keep its object alive. It is a reference that borrows the engine, and
//! collecting needs exclusive access to the engine, so code that keeps a `Ptr` across a collection
//! does not compile. A value that must last longer is held through a [`Handle`]. Only the modules
//! that may use `unsafe` can make a `Ptr` outlive its borrow, and they must then store it where the
//! collector will find it.

mod accounts;
mod blocks;
mod collector;
mod growth;
mod handles;
mod marker;
mod owner;
mod pace;
mod page;
mod ptr;
mod shares;
mod space;

pub(crate) use accounts::Accounts;
pub use accounts::RealmStats;
pub(crate) use collector::{Collector, Registries};
pub(crate) use handles::{Handle, Handles};
pub(crate) use marker::{Marker, Traced};
pub(crate) use owner::Deed;
pub use pace::HeapStats;
pub(crate) use pace::{Reason, Stress};
pub(crate) use page::{Class, Contents, note_owning};
pub(crate) use ptr::{InHeap, Ptr, is_marked};
pub(crate) use shares::{Shares, owner_of};
pub(crate) use space::POOLS;
