//! Compiles hot code to machine code. `docs/architecture.md` has a tour.
//!
//! Native code does only the common case of an instruction, and keeps the interpreter's own stack and
//! frames. So it can leave at any instruction, and whatever is rare has one meaning, in `vm`.
//!
//! Nothing here keeps an object alive. [`Tier::invalidate`] forgets the dead, and must have run before
//! anything here is followed or entered.

mod labels;
mod link;
mod outline;
mod profile;
mod stubs;
mod tier;
mod translate;
mod unit;
mod units;
mod watch;

pub(crate) use link::{DONE, LEFT, Limits, Link, NO_GUARD, Routines, STEPS_AHEAD};
pub(crate) use tier::{Next, Tier};
pub(crate) use unit::{Reason, UnitId};

type Ptr<T> = crate::heap::Ptr<'static, T>;
type Val = crate::value::Val<'static>;
type Sym = crate::value::Sym<'static>;
type Name = crate::value::Name<'static>;
type Heap = crate::value::Heap<'static>;
type Op = crate::bytecode::Op<'static>;
type Proto = crate::bytecode::Proto<'static>;
type Site = crate::bytecode::Site<'static>;
