//! Rust functions and types as Whisper values.

mod context;
mod convert;
mod function;
pub(crate) mod guest;
mod host_type;
pub(crate) mod primitive;
#[cfg(feature = "serde")]
pub(crate) mod serde;

use crate::vm::Context;
pub use convert::{Bytes, FromWhisper, IntoArguments, IntoWhisper, Symbol};
pub(crate) use function::erase;
pub use function::{HostFunction, Rest};
pub use host_type::{HostType, Members, Object};
pub(crate) use host_type::{Hosted, make_object};
