//! Pairs, strings, symbols, tables, environments, closures and the other values.
//!
//! Inside an object a value is kept as a `Val<'static>`, in a private field. It comes out with the
//! lifetime of the reference to the object, and goes in through a method that runs the barrier.

mod accounts;
mod alias;
#[cfg(feature = "jit")]
pub(crate) mod anatomy;
mod assumptions;
mod class;
mod code;
mod containers;
mod dictionary;
mod env;
mod equal;
mod handle;
mod heap;
mod host_cell;
mod host_code;
mod hosts;
mod inlined;
mod kind;
mod layout;
mod object;
mod pair;
mod port;
mod pos;
mod primitive;
mod realm;
mod registries;
mod rooted;
mod run;
mod showing;
mod size_classes;
mod slots;
mod special;
pub(crate) mod string;
mod symbol;
mod table;
mod truth;
mod val;
mod visitors;

#[cfg(feature = "jit")]
pub(crate) use assumptions::Weak;
pub use class::Operator;
pub(crate) use class::{Class, Member, MemberKind, Protocols, Seal, Subtype};
pub(crate) use code::{Closure, Coroutine};
pub(crate) use containers::{Bytes, Condition};
pub(crate) use env::{Env, Name, Place};
pub(crate) use equal::{equal, hash, portable_hash, portable_text_hash};
pub use handle::Value;
pub(crate) use heap::Heap;
pub(crate) use host_cell::{
    HostCell, HostData, Keeping, Reading, Refusal, Remote, Restorer, Writing,
};
pub(crate) use host_code::{HostClosure, HostCode, Returned, Signature, Type};
pub use hosts::Tracer;
pub(crate) use inlined::{Inlined, InlinedSet};
pub(crate) use kind::Kind;
pub(crate) use layout::Layout;
pub(crate) use object::Object;
pub(crate) use pair::{ListIter, Pair};
pub(crate) use port::{Passed, Port, Sink, Supply, Unread};
pub(crate) use pos::{Defined, Pos};
pub(crate) use primitive::{Access, Body, Effects, Intrinsic, Order, Primitive};
pub(crate) use realm::Top;
pub(crate) use realm::{MODULE_INDEX, account_of};
pub(crate) use rooted::{Pins, Rooted, RootedSym};
pub(crate) use slots::{Slot, Vector};
pub(crate) use special::{Form, Special};
pub(crate) use string::Str;
pub(crate) use symbol::{Builtin, Builtins, Sym, Symbol};
pub(crate) use table::Table;
#[cfg(feature = "jit")]
pub(crate) use truth::BOOLEAN_BIT;
pub(crate) use truth::SymbolValue;
pub(crate) use val::{Char, Float, Nothing, Val};
