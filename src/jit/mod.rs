//! A speculative, profile-guided method JIT, which compiles hot bytecode to machine code with
//! Cranelift.
//!
//! A *unit* is the machine code for one procedure, with the callees that it inlines. It starts at a
//! *head*: the procedure's first instruction, or a loop header. Entering at a loop header, in the
//! middle of a running call, is on-stack replacement (OSR). `tier` decides what to compile, `watch` and
//! `profile` collect type feedback, `translate` builds the IR, and `units` installs and frees the code.
//!
//! A unit contains only the common case of each instruction. It relies on two kinds of fact:
//!
//! - A *speculation*, such as that an operand is an integer, is checked by a guard. A guard that fails
//!   takes a *side exit*, which deoptimises: it rebuilds the interpreter's state, and the interpreter
//!   goes on.
//! - An *assumption*, such as that a global is constant, is not checked. Whatever breaks it asks the
//!   heap for *invalidation*, and the units that made the assumption are retired.
//!
//! Native code uses the interpreter's own stack and frames, so it can exit at any instruction, and
//! every rare case is implemented once, in `vm`. Results, errors and step counts are the same in both
//! tiers.
//!
//! Nothing here keeps an object alive. [`Tier::invalidate`] drops the references to collected objects.
//! If the heap has asked for it, it must run before any reference here is followed or any unit is
//! entered.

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
