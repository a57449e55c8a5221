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
//! | set limits, and grant files or streams | [`Builder`], [`RunLimits`], [`InterruptHandle`] |
//! | give scripts Rust functions and types | [`HostFunction`], [`HostType`], [`Context`] |
//! | hold a closure or an environment | [`Value`] |
//! | run a script a little at a time | [`Task`] |
//! | save a running program, or roll it back | [`Engine::snapshot`], [`Engine::restore`] |
//! | keep plugins apart | [`Engine::make_realm`], [`RealmBuilder`] |
//! | await, or share an engine among threads | [`Engine::eval_async`], [`Worker`] |
//! | build a REPL or a debugger | [`console`] |
//! | add a guest language | [`Machine`] |
//! | choose between the interpreter and machine code | [`Jit`] |
//! | collect garbage in idle time | [`Engine::collect_for`], [`HeapStats`] |

// The modules that are allowed it below can make a value outlive its borrow. A few other places allow
// it for themselves, and say why.
#![deny(unsafe_code)]
// Some of the library is used only by the command. The default build still reports dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]
#![cfg_attr(docsrs, feature(doc_cfg))]

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/embedding.md")]
#[doc = include_str!("../docs/host-types.md")]
#[doc = include_str!("../docs/mods.md")]
#[doc = include_str!("../docs/snapshots.md")]
#[doc = include_str!("../docs/tools.md")]
struct Manual;

// The table in `docs/architecture.md` says which modules each of these may use.
mod source;

mod platform;

mod sandbox;

mod big;

mod parse;

#[cfg(feature = "graphics")]
mod graphics;

#[cfg(feature = "jit")]
mod codegen;

mod guest;

#[cfg(feature = "shapes")]
mod shape;

#[cfg(feature = "window")]
mod window;

#[allow(unsafe_code)]
mod heap;

#[allow(unsafe_code)]
mod value;

#[allow(unsafe_code)]
mod bytecode;

mod print;

mod syntax;

mod compile;

#[cfg(feature = "jit")]
#[allow(unsafe_code)]
mod jit;

#[allow(unsafe_code)]
mod vm;

mod host;

#[cfg(feature = "shapes")]
mod scene;

#[allow(unsafe_code)]
mod snapshot;

mod library;

mod analysis;

mod engine;

pub mod console;

#[cfg(misuse)]
#[path = "../tests/misuse/primitives.rs"]
mod misuse;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(not(bare))]
pub use engine::Worker;
pub use engine::{Builder, Engine, Progress, RealmBuilder, Script, Task};
pub use gc;
pub use glam;
pub use guest::{Field, Input, Launch, Machine, Occurrence, Position, Status, Turn};
pub use heap::{HeapStats, RealmStats};
#[doc(hidden)]
pub use host::derive as __derive;
#[cfg(feature = "serde")]
pub use host::serde::Serde;
pub use host::{
    AsyncHostFunction, Bytes, Data, FromWhisper, Function, HostFunction, HostFunctionMut, HostType,
    IntoArguments, IntoWhisper, Lendable, Members, Module, Object, Rest, Symbol,
};
#[cfg(any(bare, doc))]
pub use platform::set_clock;
pub use sandbox::{InterruptHandle, Jit, Meter, RunLimits};
#[cfg(feature = "shapes")]
pub use shape::event::{Action, Device, Event, Modifiers};
pub use source::{Error, ErrorKind, Limit, Location};
pub use value::{Operator, Tracer, Value};
pub use vm::Context;
