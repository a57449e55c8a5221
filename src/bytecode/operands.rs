//! The kinds of operand that an instruction can have, and the macro that declares the instructions.
//!
//! Each operand in the table (`op.rs`) has a *role*, such as `read` or `jump`. The role gives the
//! operand's Rust type, and what the instruction does with it. Liveness, jump targets, the verifier and
//! the disassembler all see an instruction only as its list of `Operand`s.

use super::{Op, Proto, ScopedName, Site};
use crate::value::{Layout, Sym, Val};
use std::cell::Cell;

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

/// An inline cache of a call's target: where the call went last time, as
/// a distance in bytes from the instruction after it.
///
/// Finding a callee's code takes a chain of loads, and each of its instructions would wait for that
/// chain. With a hint the processor starts on them at once, and the chain only has to confirm it.
#[derive(Default)]
pub(crate) struct CallHint(Cell<i32>);

impl CallHint {
    /// Returns `entry`, whatever the hint was.
    #[inline(always)]
    pub fn confirm<'h>(&self, from: *const Op<'h>, entry: *const Op<'h>) -> *const Op<'h> {
        let distance = entry.expose_provenance().wrapping_sub(from.addr()) as isize;
        if distance != self.0.get() as isize {
            std::hint::cold_path();
            self.0.set(distance as i32);
            return entry;
        }
        // SAFETY: it is a cell's own pointer. Being volatile, the read is not replaced by `distance`.
        let hinted = unsafe { self.0.as_ptr().read_volatile() };
        std::ptr::with_exposed_provenance(from.addr().wrapping_add_signed(hinted as isize))
    }
}

/// One operand of an instruction, with its role.
#[derive(Clone, Copy)]
pub(crate) enum Operand<'a, 'h> {
    Read(Reg),
    /// A register that the instruction is sure to write.
    Write(Reg),
    /// A register that the instruction reads, and may then change.
    Update(Reg),
    /// A register that is written only if the instruction jumps.
    WriteOnJump(Reg),
    /// A register that the instruction after this one reads.
    ReadByNext(Reg),
    /// The register that a handler gets its error in.
    Caught(Reg),
    /// A register and this many after it are read, and the first is then changed.
    Row(Reg, usize),
    /// A register and this many after it are read. A callee's frame starts there, so every register
    /// from the first on may be changed.
    Window(Reg, usize),
    /// A register that is written, and where a callee's frame may start.
    NewWindow(Reg),
    /// A distance in bytes from the next instruction.
    Jump(i32),
    /// The distance to a handler, which only an error goes to.
    Handler(i32),
    /// A call whose operator may be an environment, in which case the instruction jumps past the call.
    Site(&'a Site<'h>),
    /// The same, and the instruction reads the site's register.
    LocalSite(&'a Site<'h>),
    /// Forms to evaluate in an environment.
    Forms(&'a Site<'h>),
    /// A name in a heap scope. The instruction reads that scope.
    Name(&'a ScopedName<'h>),
    /// The code for a closure. The instruction reads what that code captures.
    Child(&'h Proto<'h>),
    Layout(&'h Layout),
    Global(Sym<'h>),
    Literal(Val<'h>),
    /// An index into `Proto::constants`.
    Constant(u32),
    /// An index into the running closure's captured values.
    Captured(u32),
    /// A number that refers to no register or constant.
    Number(u32),
    Flag(bool),
    /// An inline cache, which has no effect on the result.
    Hint,
}

/// What follows an instruction, besides any `Operand::Jump`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Next {
    /// The next instruction.
    Continues,
    /// The next instruction, or the one after that, which counts as a jump.
    MaySkip,
    /// It never goes on to the next instruction.
    Ends,
}

/// For a role: `type` gives the operand's type, `view` its `Operand`, and `label` its distance if the
/// emitter has to fill that in.
macro_rules! role {
    (type $h:lifetime, Jump) => { i32 };
    (type $h:lifetime, Handler) => { i32 };
    (type $h:lifetime, Site) => { NonNull<Site<$h>> };
    (type $h:lifetime, LocalSite) => { NonNull<Site<$h>> };
    (type $h:lifetime, Forms) => { NonNull<Site<$h>> };
    (type $h:lifetime, Name) => { NonNull<ScopedName<$h>> };
    (type $h:lifetime, Child) => { Ptr<$h, Proto<$h>> };
    (type $h:lifetime, Layout) => { Ptr<$h, Layout> };
    (type $h:lifetime, Global) => { Sym<$h> };
    (type $h:lifetime, Constant) => { u32 };
    (type $h:lifetime, Captured) => { u32 };
    (type $h:lifetime, Number) => { u32 };
    (type $h:lifetime, Flag) => { bool };
    (type $h:lifetime, Hint) => { CallHint };
    (type $h:lifetime, Nil) => { Nothing };
    (type $h:lifetime, Int) => { i64 };
    (type $h:lifetime, SmallInt) => { i32 };
    (type $h:lifetime, Float) => { Float };
    (type $h:lifetime, Symbol) => { SymbolValue<$h> };
    (type $h:lifetime, Primitive) => { &'static Primitive };
    (type $h:lifetime, $register_role:ident) => { Reg };

    (view $field:ident, Site) => { role!(owned $field, Site) };
    (view $field:ident, LocalSite) => { role!(owned $field, LocalSite) };
    (view $field:ident, Forms) => { role!(owned $field, Forms) };
    (view $field:ident, Name) => { role!(owned $field, Name) };
    (view $field:ident, Hint) => {{ let _ = $field; Operand::Hint }};
    (view $field:ident, Nil) => { Operand::Literal(Val::Nil(*$field)) };
    (view $field:ident, Int) => { Operand::Literal(Val::Int(*$field)) };
    (view $field:ident, SmallInt) => { Operand::Literal(Val::Int((*$field).into())) };
    (view $field:ident, Float) => { Operand::Literal(Val::Float(*$field)) };
    (view $field:ident, Symbol) => { Operand::Literal(Val::Symbol(*$field)) };
    (view $field:ident, Primitive) => { Operand::Literal(Val::Primitive($field)) };
    (view $field:ident, $role:ident $($count:expr)?) => { Operand::$role(*$field $(, $count)?) };
    // SAFETY: the names and sites of an instruction belong to the code that holds it.
    (owned $field:ident, $role:ident) => { Operand::$role(unsafe { $field.as_ref() }) };

    (label $field:ident, Jump) => { Some($field) };
    (label $field:ident, Handler) => { Some($field) };
    (label $field:ident, $role:ident) => {{ let _ = $field; None }};
}
pub(super) use role;

/// Declares `Op`. Each entry is `Name { operand: Role, … }`, and then `=> Ends` or `=> MaySkip` if the
/// instruction does not simply continue.
macro_rules! instructions {
    ($(#[doc = $doc:literal])* enum Op<$h:lifetime> {$(
        $(#[doc = $help:literal])* $(#[cfg($only:meta)])?
        $name:ident $({ $($field:ident: $role:ident $(($count:expr))?),* })? $(=> $next:ident)?,
    )*}) => {
        $(#[doc = $doc])*
        #[repr(u8)]
        pub(crate) enum Op<$h> {$(
            $(#[doc = $help])* $(#[cfg($only)])?
            $name $({ $($field: role!(type $h, $role)),* })?,
        )*}

        impl<$h> Op<$h> {
            pub fn name(&self) -> &'static str {
                match self {$(
                    $(#[cfg($only)])? Self::$name { .. } => stringify!($name),
                )*}
            }

            pub fn next(&self) -> Next {
                match self {$(
                    $(#[cfg($only)])? Self::$name { .. } => [$(Next::$next,)? Next::Continues][0],
                )*}
            }

            /// Calls `visit` with the name and the role of each operand, in order.
            #[inline]
            pub fn each_operand<'a>(&'a self, mut visit: impl FnMut(&'static str, Operand<'a, $h>)) {
                match self {$(
                    $(#[cfg($only)])? Self::$name $({ $($field),* })? => {
                        $($(visit(stringify!($field), role!(view $field, $role $($count)?));)*)?
                    }
                )*}
            }

            /// The distance that it jumps or has to its handler, for the emitter to fill in.
            pub fn target(&mut self) -> Option<&mut i32> {
                match self {$(
                    $(#[cfg($only)])? Self::$name $({ $($field),* })? => {
                        None $($(.or(role!(label $field, $role)))*)?
                    }
                )*}
            }
        }
    };
}
pub(super) use instructions;

/// The index of the instruction that lies `distance` bytes after the one that follows `index`.
pub(crate) fn index_at(index: usize, distance: i32) -> usize {
    (index + 1).wrapping_add_signed(distance as isize / size_of::<Op>() as isize)
}

impl Op<'_> {
    /// Where it may jump to, if it is at `index`. A handler does not count.
    pub fn destination(&self, index: usize) -> Option<usize> {
        let mut destination = (self.next() == Next::MaySkip).then_some(index + 2);
        self.each_operand(|_, operand| match operand {
            Operand::Jump(to) => destination = Some(index_at(index, to)),
            Operand::Site(site) | Operand::LocalSite(site) => {
                destination = Some(index_at(index, site.skip.get()))
            }
            _ => {}
        });
        destination
    }
}
