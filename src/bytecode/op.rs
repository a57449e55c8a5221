//! The instruction set.

use super::{Proto, ScopedName, Site};
use crate::heap::Ptr;
use crate::value::{Float, Layout, Nothing, Primitive, Sym, SymbolValue, Val};
use std::cell::Cell;
use std::ptr::NonNull;

/// A register, as its offset in bytes from the frame's base.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(crate) struct Reg(u32);

impl Reg {
    /// More than this many in one frame would overflow the offset.
    pub const MOST: usize = 1 << 27;

    pub fn new(index: usize) -> Self {
        Self((index.min(Self::MOST) * size_of::<Val>()) as u32)
    }

    #[inline(always)]
    pub fn bytes(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        self.bytes() / size_of::<Val>()
    }

    pub fn plus(self, count: usize) -> Self {
        Self::new(self.index() + count)
    }
}

/// Where a call went last time, as a distance in bytes from the instruction after it.
///
/// Finding a callee's code takes a chain of loads, and each of its instructions would wait for that
/// chain. With a guess the processor starts on them at once, and the chain only has to confirm it.
#[derive(Default)]
pub(crate) struct Guess(Cell<i32>);

impl Guess {
    /// Returns `entry`, whatever the guess was.
    #[inline(always)]
    pub fn confirm<'h>(&self, from: *const Op<'h>, entry: *const Op<'h>) -> *const Op<'h> {
        let distance = entry.expose_provenance().wrapping_sub(from.addr()) as isize;
        if distance != self.0.get() as isize {
            std::hint::cold_path();
            self.0.set(distance as i32);
            return entry;
        }
        // SAFETY: it is a cell's own pointer. Being volatile, the read is not replaced by `distance`.
        let guessed = unsafe { self.0.as_ptr().read_volatile() };
        std::ptr::with_exposed_provenance(from.addr().wrapping_add_signed(guessed as isize))
    }
}

/// One instruction, 16 bytes. Operands are wide so that nothing has to be decoded, and so that a
/// procedure has no small limit on its registers, constants or length.
///
/// The result goes to `a`. `to` is a distance in bytes from the next instruction. A test jumps if
/// its outcome equals `when`. Arithmetic and the other inlined primitives handle only their common
/// case; otherwise the VM calls the real primitive, as the instruction's `Inline` describes.
#[repr(u8)]
pub(crate) enum Op<'h> {
    Move {
        a: Reg,
        b: Reg,
    },
    Nil {
        a: Reg,
        made_as: Nothing,
    },
    Unbound {
        a: Reg,
    },
    Int {
        a: Reg,
        n: i64,
    },
    Float {
        a: Reg,
        x: Float,
    },
    Symbol {
        a: Reg,
        symbol: SymbolValue<'h>,
    },
    Primitive {
        a: Reg,
        primitive: &'static Primitive,
    },
    Constant {
        a: Reg,
        index: u32,
    },

    Global {
        a: Reg,
        symbol: Sym<'h>,
    },
    /// For the prelude: what the name meant when the engine was made.
    Builtin {
        a: Reg,
        symbol: Sym<'h>,
    },
    SetGlobal {
        b: Reg,
        symbol: Sym<'h>,
    },
    /// `SetGlobal` for a name that may have been inlined.
    Redefine {
        b: Reg,
        symbol: Sym<'h>,
    },
    Captured {
        a: Reg,
        index: u32,
    },
    /// Wraps the value of `a` in a cell.
    MakeCell {
        a: Reg,
    },
    GetCell {
        a: Reg,
        cell: Reg,
    },
    SetCell {
        b: Reg,
        cell: Reg,
    },
    GetCapturedCell {
        a: Reg,
        index: u32,
    },
    SetCapturedCell {
        b: Reg,
        index: u32,
    },

    /// `a` holds the parent, and the registers after it hold the values.
    MakeEnv {
        a: Reg,
        layout: Ptr<'h, Layout>,
    },
    GetName {
        a: Reg,
        name: NonNull<ScopedName<'h>>,
    },
    SetName {
        b: Reg,
        name: NonNull<ScopedName<'h>>,
    },
    Bind {
        b: Reg,
        name: NonNull<ScopedName<'h>>,
    },
    MakeClosure {
        a: Reg,
        proto: Ptr<'h, Proto<'h>>,
    },
    /// Makes the closure in `a` the macro of this name.
    MakeMacro {
        a: Reg,
        symbol: Sym<'h>,
    },

    /// These put an operator in `a` and go on if it is a procedure. If it is an environment they
    /// evaluate the site's forms in it instead, and skip the call.
    Operator {
        a: Reg,
        site: NonNull<Site<'h>>,
    },
    LocalOperator {
        a: Reg,
        site: NonNull<Site<'h>>,
    },
    GlobalOperator {
        a: Reg,
        site: NonNull<Site<'h>>,
    },
    EvalIn {
        a: Reg,
        site: NonNull<Site<'h>>,
    },
    /// Does nothing. It tells a one-argument `eval`, called by the next instruction, its scope.
    Scope {
        env: Reg,
    },
    /// Calls `a` with the `count` registers after it.
    Call {
        a: Reg,
        count: u32,
        guess: Guess,
    },
    /// Always followed by `Return`, for when the callee needs no frame of its own.
    TailCall {
        a: Reg,
        count: u32,
        guess: Guess,
    },
    Return {
        b: Reg,
    },
    /// Spreads the values in `a` over `count` registers from there, and any others into a list.
    Unpack {
        variadic: bool,
        a: Reg,
        count: u32,
    },
    /// Where the first frame of a fiber returns to.
    Finish,
    /// Stands in for an instruction of an inlined call. See `hooks.rs`.
    Hook,
    /// Stands in for an instruction at which native code starts. See `native.rs`.
    #[cfg(feature = "jit")]
    Native {
        unit: u32,
    },

    Jump {
        to: i32,
    },
    /// A jump backwards, which counts a step.
    Loop {
        to: i32,
    },
    MoveAndLoop {
        a: Reg,
        b: Reg,
        to: i32,
    },
    /// `dotimes`: `a` is the counter, and the register before it the limit.
    CountFirst {
        a: Reg,
        to: i32,
    },
    CountNext {
        a: Reg,
        to: i32,
    },
    /// `dolist`: puts the next element in `a` and jumps, or goes on at the end of the list.
    ListNext {
        a: Reg,
        rest: Reg,
        to: i32,
    },
    Test {
        when: bool,
        b: Reg,
        to: i32,
    },
    Bound {
        when: bool,
        b: Reg,
        to: i32,
    },
    /// `case`: whether `b` is in the vector that is this constant.
    Member {
        when: bool,
        b: Reg,
        index: u32,
        to: i32,
    },
    /// An error goes to `to` with its value in `a`. `escapes` also stops an escape continuation.
    Try {
        escapes: bool,
        a: Reg,
        to: i32,
    },
    EndTry,
    /// Raises the error of a malformed form.
    Fail {
        index: u32,
    },

    Add {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Subtract {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Multiply {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Divide {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Quotient {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Remainder {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Modulo {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    AddInt {
        a: Reg,
        b: Reg,
        n: i32,
    },
    MultiplyInt {
        a: Reg,
        b: Reg,
        n: i32,
    },
    /// `n` is positive.
    ModuloInt {
        a: Reg,
        b: Reg,
        n: i32,
    },
    Sqrt {
        a: Reg,
        b: Reg,
    },
    Less {
        when: bool,
        b: Reg,
        c: Reg,
        to: i32,
    },
    AtMost {
        when: bool,
        b: Reg,
        c: Reg,
        to: i32,
    },
    Equal {
        when: bool,
        b: Reg,
        c: Reg,
        to: i32,
    },
    LessInt {
        when: bool,
        b: Reg,
        n: i32,
        to: i32,
    },
    GreaterInt {
        when: bool,
        b: Reg,
        n: i32,
        to: i32,
    },
    AtMostInt {
        when: bool,
        b: Reg,
        n: i32,
        to: i32,
    },
    AtLeastInt {
        when: bool,
        b: Reg,
        n: i32,
        to: i32,
    },
    EqualInt {
        when: bool,
        b: Reg,
        n: i32,
        to: i32,
    },
    Same {
        when: bool,
        b: Reg,
        c: Reg,
        to: i32,
    },
    IsPair {
        when: bool,
        b: Reg,
        to: i32,
    },
    Cons {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    TwoValues {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    Car {
        a: Reg,
        b: Reg,
    },
    Cdr {
        a: Reg,
        b: Reg,
    },
    VectorRef {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    VectorSet {
        b: Reg,
        c: Reg,
        value: Reg,
    },
    VectorLength {
        a: Reg,
        b: Reg,
    },
    SetCar {
        b: Reg,
        value: Reg,
    },
    SetCdr {
        b: Reg,
        value: Reg,
    },
    ByteRef {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    ByteSet {
        b: Reg,
        c: Reg,
        value: Reg,
    },
    /// If the key is there, skips the next instruction, which loads the default.
    TableRef {
        a: Reg,
        b: Reg,
        c: Reg,
    },
    TableSet {
        b: Reg,
        c: Reg,
        value: Reg,
    },
}

const _: () = assert!(size_of::<Op>() <= 16);

impl Op<'_> {
    pub fn target(&mut self) -> Option<&mut i32> {
        match self {
            Self::Jump { to }
            | Self::Loop { to }
            | Self::MoveAndLoop { to, .. }
            | Self::CountFirst { to, .. }
            | Self::CountNext { to, .. }
            | Self::ListNext { to, .. }
            | Self::Test { to, .. }
            | Self::Bound { to, .. }
            | Self::Member { to, .. }
            | Self::Try { to, .. }
            | Self::Less { to, .. }
            | Self::AtMost { to, .. }
            | Self::Equal { to, .. }
            | Self::LessInt { to, .. }
            | Self::GreaterInt { to, .. }
            | Self::AtMostInt { to, .. }
            | Self::AtLeastInt { to, .. }
            | Self::EqualInt { to, .. }
            | Self::Same { to, .. }
            | Self::IsPair { to, .. } => Some(to),
            _ => None,
        }
    }
}
