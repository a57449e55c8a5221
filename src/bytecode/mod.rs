//! Instructions, the code of procedures, and the fibers that run them.

mod coroutine;
mod fiber;
mod gate;
mod lines;
mod liveness;
mod op;
mod operands;
mod patches;
mod proto;
mod shortcut;
mod site;
mod verify;

pub(crate) use coroutine::{Coroutine, Parked, Resumer, Start, State};
pub(crate) use fiber::{Fiber, Frame, Handler, Moment, Override, Role};
pub(crate) use gate::GATE_SLOTS;
pub(crate) use lines::Lines;
pub(crate) use op::Op;
pub(crate) use operands::{CallHint, Next, Operand, Reg, index_at};
pub(crate) use patches::Inlining;
pub(crate) use proto::{
    Argument, Arity, Capture, Header, Inline, Local, Outcome, Outside, Proto, Rules, ScopedName,
};
pub(crate) use shortcut::{Action, Shortcut};
pub(crate) use site::{Site, SiteCode};
pub(crate) use verify::Structure;
