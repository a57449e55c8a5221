//! The calling convention between native code and the VM.
//!
//! A unit is called with the address of its first register and that of the next free `Frame`. It
//! returns a tag and a payload. The tag `LEFT` means that it has deoptimised. Its native caller then
//! returns `LEFT` at once, and the interpreter takes over the frames of them all.
//!
//! The *fuel*, which is the number of steps until the next safepoint, stays in Cranelift's pinned
//! register. Native code calls the VM through *routines*, and the two pass anything else in the
//! [`Mailbox`].

use crate::codegen::signature;
use cranelift_codegen::ir::Signature;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::isa::CallConv;

/// The result of native code that has exited to the interpreter. It is neither a tag nor a code address.
pub(crate) const LEFT: u32 = 255;
/// From `Routines::general`: the instruction is over, and the same frame goes on.
pub(crate) const DONE: u32 = 1;
/// In `Mailbox::guard`: a routine has brought the fiber up to date already.
pub(crate) const NO_GUARD: u32 = u32::MAX;
/// One poll reserves this many steps. When fewer are left before a limit, the interpreter takes them.
pub(crate) const STEPS_AHEAD: i64 = 16;
/// How many slots may hold unboxed points at once. See `translate/points.rs`.
pub(super) const MOST_UNBOXED: usize = 8;

/// The ends of the fiber's stack, of its frames and of the machine's stack.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(crate) struct Limits {
    pub stack: usize,
    pub frames: usize,
    pub machine: usize,
}

/// A call that preserves every machine register and passes its arguments in memory, so that a rare call
/// causes no spills in the loop around it. The stub gets this record's address in the pinned register.
#[derive(Default)]
#[repr(C)]
pub(crate) struct PreservingCall {
    pub stub: usize,
    pub routine: usize,
    pub arguments: [u64; 3],
    /// What the stub puts back in the pinned register.
    pub fuel: i64,
    /// The routine's only result: it could not do its work.
    pub refused: bool,
}

/// Where native code and the routines leave things for each other.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Mailbox {
    pub limits: Limits,
    pub preserving: PreservingCall,
    /// The guard that failed.
    pub unit: u32,
    pub guard: u32,
    /// The first two arguments of the unit that left, or of one that is to be called.
    pub base: usize,
    pub top: usize,
    /// After an escape, for as long as callers return `LEFT`: the top of the frames at its handler.
    pub caught: usize,
    /// The rest of a routine's result.
    pub words: [u64; 2],
    /// The coordinates of the unboxed points at a side exit.
    pub points: [[f64; 3]; MOST_UNBOXED],
}

/// The addresses of the functions in `vm/native`. Each takes the VM first.
pub(crate) struct Routines {
    pub refuel: usize,
    pub refill: usize,
    pub shade: usize,
    pub general: usize,
    pub primitive: usize,
    pub apply: usize,
    pub escape: usize,
    pub table_ref: usize,
    pub table_set: usize,
    pub get_name: usize,
    pub set_name: usize,
    pub bind: usize,
    pub site_code: usize,
    pub bytes: usize,
    pub begin_try: usize,
    pub end_try: usize,
    pub get_field: usize,
    pub set_field: usize,
    pub get_member: usize,
    pub call_method: usize,
    pub call_closure: usize,
}

/// The addresses in one VM, which never moves.
pub(crate) struct Link {
    pub vm: usize,
    pub fuel: usize,
    pub pc: usize,
    pub account: usize,
    pub mailbox: usize,
    pub unboxed_point: usize,
    pub routines: Routines,
    /// See `Fiber::keeps_variables`.
    pub keeps_variables: bool,
}

pub(super) fn unit_signature() -> Signature {
    signature(CallConv::Tail, &[I64, I64], &[I32, I64])
}

pub(super) fn preserving_signature() -> Signature {
    signature(CallConv::PreserveAll, &[], &[])
}
