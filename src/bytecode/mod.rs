//! Instructions, the code of procedures, and the fibers that run them.

mod coroutine;
mod fiber;
mod hooks;
mod lines;
mod liveness;
#[cfg(feature = "jit")]
mod native;
mod op;
mod proto;
mod shortcut;
mod site;

pub(crate) use coroutine::{Coroutine, Parked, Resumer, State};
pub(crate) use fiber::{Fiber, Frame, Handler, Moment, Override, Role};
pub(crate) use hooks::Inlining;
pub(crate) use lines::Lines;
pub(crate) use op::{Guess, Op, Reg};
pub(crate) use proto::{
    Arity, Capture, Header, Inline, Local, Operand, Outcome, Outside, Proto, Rules, ScopedName,
};
pub(crate) use shortcut::{Action, Shortcut};
pub(crate) use site::Site;
