//! The VM's own view of values: with no lifetime, because it is the one that collects.
//!
//! So here the rule of the heap is kept by hand. Across a call that may collect, a value must be on
//! a fiber's stack, in `Pins` or in a handle. Besides those in `collect.rs`, any call may collect
//! that runs Whisper, the compiler, a primitive or host code. Reading a global is one, since its
//! definition may have to be loaded from the prelude.

pub(super) type Ptr<T> = crate::heap::Ptr<'static, T>;
pub(super) type Val = crate::value::Val<'static>;
pub(super) type Sym = crate::value::Sym<'static>;
pub(super) type Name = crate::value::Name<'static>;
pub(super) type Place = crate::value::Place<'static>;
pub(super) type Op = crate::bytecode::Op<'static>;
pub(super) type Proto = crate::bytecode::Proto<'static>;
pub(super) type Site = crate::bytecode::Site<'static>;
pub(super) type Inline = crate::bytecode::Inline<'static>;
