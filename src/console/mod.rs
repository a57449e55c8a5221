//! What a host needs to build a REPL or an editor. The `whisper` command's own REPL and debugger are built on
//! it.
//!
//! | To | Use |
//! | --- | --- |
//! | know whether text is a whole form | [`first_form`] |
//! | colour it | [`tokens`] |
//! | complete a name, or describe one | [`Engine::completions`], [`Engine::help`] |
//! | find mistakes without running | [`Engine::check`] |
//! | tell `whisper check` and `whisper lsp` what the host provides | [`Engine::declarations`] |
//! | run an entry and show its value | [`Engine::eval_entry`], [`pretty`], [`Engine::print_line`] |
//! | look into an error, or a paused task | [`Engine::make_interactive`], [`Engine::backtrace`] |
//! | pause a script, step it, and change its variables | [`Engine::set_debugger`] |
//! | check a guest program, or find its names | [`Engine::check_guest`], [`Engine::guest_names`] |
//! | step a guest program | [`Engine::debug_guest`], [`GuestDebugger`] |
//!
//! A `scope` is an environment, a realm or a host object, or `Value::default()` for the globals.

mod check;
mod debug;
pub(crate) mod guests;
pub(crate) mod names;
mod session;
pub(crate) mod stepper;
mod tokens;

pub use crate::analysis::Finding;
pub use crate::syntax::{Extent, first_form};
pub use crate::vm::debugger::{Breakpoint, Cause, Frame, Pause, Resume};
pub use guests::GuestDebugger;
pub use names::Help;
pub use tokens::{Token, tokens};

#[cfg(doc)]
use crate::Engine;
use crate::Value;

/// A value laid out in lines of 78 columns, and cut short if it is long, deep or cyclic.
pub fn pretty(value: &Value) -> String {
    value.printed(crate::print::lay_out)
}
