//! Pairs, strings, symbols, tables, environments, closures and the other values.

mod code;
mod containers;
mod dictionary;
mod env;
mod equal;
mod handle;
mod heap;
mod inlined;
mod object;
mod pair;
mod pos;
mod special;
pub(crate) mod string;
mod symbol;
mod table;
mod val;

pub(crate) use code::{Closure, Coroutine, Primitive};
pub(crate) use containers::{Bytes, Condition, Port, Vector};
pub(crate) use env::{Env, Layout, Place};
pub(crate) use equal::{equal, hash};
pub(crate) use handle::Handles;
pub use handle::{Tracer, Value};
pub(crate) use heap::{Heap, Roots, collect, release};
pub(crate) use inlined::Inlined;
pub(crate) use object::{Class, Foreign, HostData, HostFn, Member, Native, Object};
pub(crate) use pair::Located;
pub(crate) use pair::{ListIter, Pair};
pub(crate) use pos::Pos;
pub(crate) use special::{Form, Special};
pub(crate) use string::Str;
pub(crate) use symbol::Sym;
pub(crate) use table::Table;
pub(crate) use val::{Char, Float, Val};
