//! What a program may use: its limits, the files that it is granted, its clock, and seeded randomness.

mod access;
mod account;
mod beside;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) mod bundle;
mod clock;
mod entry;
mod formats;
mod granted;
mod interrupt;
mod jit;
mod limits;
mod math;
mod meter;
mod outgoing;
pub(crate) mod random;
mod reading;
mod steps;
mod temporary;
mod writing;

pub(crate) use access::Access;
pub(crate) use account::{Account, Budget, Thresholds};
pub(crate) use clock::Clock;
pub(crate) use formats::Format;
pub(crate) use granted::Granted;
pub use interrupt::InterruptHandle;
pub use jit::Jit;
pub use limits::RunLimits;
pub(crate) use limits::{Limits, MAX_NESTING, MAX_PIXELS, check_stack, deeper};
pub(crate) use math::{Math, MathFunction};
pub use meter::Meter;
pub(crate) use outgoing::Outgoing;
pub(crate) use reading::{Incoming, PORT_BLOCK};
pub(crate) use steps::{SLICE, WORK_PER_STEP};
pub(crate) use temporary::Temporary;
