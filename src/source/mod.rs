//! Decoded text, places in it, errors and their reports, for all five languages.

mod case;
pub(crate) mod codec;
mod decode;
mod encoding;
mod error;
mod panics;
mod report;
mod stream;
mod text;

pub(crate) use case::{fold_case, fold_char};
pub(crate) use decode::{Decoding, bytes_to_decode, decode};
pub(crate) use encoding::Encoding;
pub(crate) use error::{Call, Result};
pub use error::{Error, ErrorKind, Limit};
pub(crate) use panics::{drop_guarded, guard_host};
pub(crate) use stream::StreamDecoder;
#[cfg(feature = "regex")]
pub(crate) use stream::unfinished_utf8;
pub use text::Location;
pub(crate) use text::{
    MAX_SOURCE, Source, Span, encoding_warning, float_text, nearest, shorten, too_long,
};
