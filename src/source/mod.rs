//! What all five languages share: decoded text, errors, limits, file access and big arithmetic.

pub(crate) mod big;
mod decode;
mod error;
mod files;
mod limits;
pub(crate) mod parse;
#[cfg(feature = "video")]
pub(crate) mod progress;
pub(crate) mod random;
mod report;
mod text;

pub(crate) use decode::decode;
pub(crate) use error::{Call, Result};
pub use error::{Error, ErrorKind};
pub(crate) use files::{Access, Draft, read_bounded, write_whole};
pub use limits::{InterruptHandle, Limit, Meter};
pub(crate) use limits::{Limits, MAX_NESTING, MAX_PIXELS, MAX_SOURCE, deeper};
pub use text::Location;
pub(crate) use text::{Source, Span, float_text, nearest, shorten};
