//! Rust functions and types as Whisper values.

mod announced;
mod borrowed;
mod collections;
mod context;
mod convert;
pub(crate) mod data;
pub mod derive;
mod function;
pub(crate) mod guest;
mod host_type;
mod lend;
mod members;
mod module;
mod object;
mod parameter;
pub(crate) mod primitive;
pub(crate) mod scripted;
#[cfg(feature = "serde")]
pub(crate) mod serde;
mod shared;
pub(crate) mod snapshots;
pub(crate) mod task;
pub(crate) mod types;
mod vectors;
mod view;

use crate::vm::Context;
pub(crate) use announced::{Announced, HookParameters};
pub use convert::{Bytes, FromWhisper, IntoArguments, IntoWhisper, Symbol};
pub use data::Data;
pub use function::{AsyncHostFunction, Function, HostFunction, HostFunctionMut};
pub use host_type::HostType;
pub(crate) use host_type::known_classes;
pub(crate) use host_type::make_object;
#[cfg(feature = "shapes")]
pub(crate) use host_type::{make_object_with_fields, model_with_fields};
pub use lend::Lendable;
pub(crate) use lend::Lent;
pub use members::Members;
pub use module::Module;
pub(crate) use object::Hosted;
pub use object::Object;
pub use parameter::Rest;
