//! The VM's aliases for values and code, with the heap lifetime erased to `'static`.
//!
//! Elsewhere the borrow checker stops a value from being kept across a collection. The VM is what
//! runs the collector, so here that rule is kept by hand: across a call that may collect, a value
//! must be rooted on a fiber's stack, in `Pins` or in a handle.
//!
//! The functions of `collect.rs` may collect. So may any call that runs Whisper code, the compiler,
//! a primitive or host code. Even reading a global may collect, because its definition may have to
//! be loaded from the prelude.

pub(super) type Ptr<T> = crate::heap::Ptr<'static, T>;
pub(super) type Val = crate::value::Val<'static>;
pub(super) type Sym = crate::value::Sym<'static>;
pub(super) type Name = crate::value::Name<'static>;
pub(super) type Place = crate::value::Place<'static>;
pub(super) type Op = crate::bytecode::Op<'static>;
pub(super) type Proto = crate::bytecode::Proto<'static>;
pub(super) type Site = crate::bytecode::Site<'static>;
pub(super) type Inline = crate::bytecode::Inline<'static>;
