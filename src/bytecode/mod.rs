//! Instructions, the code of procedures, and the fibers that run them.

mod fiber;
mod op;
mod proto;

pub(crate) use fiber::{Coroutine, Fiber, Frame, Handler, Override, Parked, Resumer, State};
pub(crate) use op::{Guess, Op, Reg};
pub(crate) use proto::{Capture, Header, Inline, Local, Name, Operand, Outcome, Proto, Site};
