//! The guest languages. Each is a [`Machine`], and none knows anything of Whisper.

pub(crate) mod biia;
#[cfg(feature = "cli")]
pub(crate) mod inspect;
mod int;
mod language;
mod machine;
#[cfg(feature = "process")]
pub(crate) mod process;
#[cfg(feature = "video")]
pub(crate) mod progress;
mod runner;
#[cfg(any(feature = "process", feature = "video"))]
mod signals;
pub(crate) mod whenever;
pub(crate) mod whothm;
pub(crate) mod wiwh;

pub(crate) use int::Int;
pub use language::Launch;
pub(crate) use language::{Language, Options, built_in, language_of};
pub(crate) use machine::Datum;
pub use machine::{Field, Input, Machine, Status, Turn};
pub(crate) use runner::Runner;
