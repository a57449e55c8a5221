//! What a program may use: its limits, the files that it is granted, and seeded randomness.

mod files;
mod limits;
mod meter;
pub(crate) mod random;

pub(crate) use files::{Access, Draft, read_bounded, write_whole};
pub(crate) use limits::{Limits, MAX_NESTING, MAX_PIXELS, deeper};
pub use meter::{InterruptHandle, Meter};
