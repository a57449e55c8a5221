//! Whisper is an embeddable Lisp whose environments are first-class values.
//!
//! [`Engine`] is the front door:
//!
//! ```
//! # fn main() -> Result<(), whisper::Error> {
//! let mut engine = whisper::Engine::new();
//! engine.register_fn("area", |width: f64, height: f64| width * height);
//! engine.eval::<()>("(defun square (side) (area side side))")?;
//! assert_eq!(engine.call::<f64>("square", (1.5,))?, 2.25);
//! # Ok(()) }
//! ```
//!
//! | To | See |
//! | --- | --- |
//! | set limits, and grant files or streams | [`Builder`], [`InterruptHandle`] |
//! | give scripts Rust functions and types | [`HostFunction`], [`HostType`], [`Context`] |
//! | hold a closure or an environment | [`Value`] |
//! | run a script a little at a time | [`Task`] |
//! | add a guest language | [`Machine`] |
//!
//! The engine takes over the `gc` crate's collection threshold on its thread. A program that uses
//! that crate too must not change it, and should call `gc::force_collect` itself.

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
struct Manual;

// Each module uses only those before it, except that a value's Rust code is typed on the VM.
mod source;

mod sandbox;

mod big;

mod parse;

#[cfg(feature = "graphics")]
mod graphics;

mod guest;

#[cfg(feature = "shapes")]
mod shape;

#[cfg(feature = "window")]
mod window;

mod heap;

mod value;

mod bytecode;

mod print;

mod syntax;

mod compile;

mod vm;

mod host;

#[cfg(feature = "shapes")]
mod scene;

mod library;

mod engine;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub use engine::{Builder, Engine, Progress, Script, Task};
pub use glam;
pub use guest::{Field, Input, Launch, Machine, Status, Turn};
#[cfg(feature = "serde")]
pub use host::serde::Serde;
pub use host::{
    Bytes, Context, FromWhisper, HostFunction, HostType, IntoArguments, IntoWhisper, Members,
    Object, Rest, Symbol,
};
pub use sandbox::{InterruptHandle, Meter};
#[cfg(feature = "shapes")]
pub use shape::event::{Action, Device, Event, Modifiers};
pub use source::{Error, ErrorKind, Limit, Location};
pub use value::{Tracer, Value};
