//! The guest languages. Each is a [`Machine`], and none knows anything of Whisper.
//!
//! A guest's module describes it completely, in its `language` function and its implementation of
//! [`Machine`]. The command, the debugger, the checker and the language server use nothing else.

pub(crate) mod biia;
mod inspect;
mod int;
mod language;
mod machine;
mod outside;
#[cfg(feature = "process")]
pub(crate) mod process;
pub(crate) mod progress;
mod runner;
#[cfg(any(feature = "process", feature = "video"))]
mod signals;
mod storing;
pub(crate) mod whenever;
pub(crate) mod whothm;
pub(crate) mod wiwh;

#[cfg(feature = "graphics")]
pub(crate) use inspect::Figure;
pub use inspect::{Occurrence, Position};
pub(crate) use int::Int;
pub use language::Launch;
pub(crate) use language::{Language, Lines, Options, Output, Usage, language_of};
pub(crate) use machine::{Datum, Sealed};
pub use machine::{Field, Input, Machine, Status, Turn};
pub(crate) use outside::{Bell, Outside, Pace};
pub(crate) use runner::Runner;

/// Whothm has to stay first, because the window's viewer finds it there.
pub(crate) fn built_in() -> Vec<Language> {
    vec![
        whothm::language(),
        whenever::language(),
        biia::language(),
        wiwh::language(),
    ]
}
