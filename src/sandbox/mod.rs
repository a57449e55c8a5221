//! What a program may use: its limits, the files that it is granted, and seeded randomness.

mod access;
mod beside;
mod entry;
mod formats;
mod granted;
mod interrupt;
mod jit;
mod limits;
mod meter;
pub(crate) mod random;
mod steps;
mod writing;

pub(crate) use access::Access;
pub(crate) use formats::Format;
pub(crate) use granted::Granted;
pub use jit::Jit;
pub(crate) use limits::{Limits, MAX_NESTING, MAX_PIXELS, check_stack, deeper};
pub use interrupt::InterruptHandle;
pub use limits::RunLimits;
pub use meter::Meter;
pub(crate) use steps::SLICE;
