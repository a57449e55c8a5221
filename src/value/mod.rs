//! Values on the `gc` heap, symbols, environments, bytecode and the printer.

mod code;
mod containers;
mod dictionary;
mod env;
mod equal;
mod fiber;
mod handle;
mod heap;
mod marker;
mod object;
mod op;
mod pair;
mod pool;
mod pos;
pub(crate) mod print;
mod ptr;
pub(crate) mod string;
mod symbol;
mod table;
mod val;

pub(crate) use code::{
    Capture, Closure, Form, Header, Inline, Inlined, Local, Name, Operand, Outcome, Primitive,
    Proto, Site, Special,
};
pub(crate) use containers::{Bytes, Condition, Port, Vector};
pub(crate) use env::{Env, Layout, Place};
pub(crate) use equal::{equal, hash};
pub(crate) use fiber::{Coroutine, Fiber, Frame, Handler, Override, Parked, Resumer, State};
pub use handle::{Tracer, Value};
pub(crate) use heap::{Heap, Roots, collect, release};
pub(crate) use marker::{Marker, Traced};
pub(crate) use object::{Class, Foreign, HostData, HostFn, Member, Native, Object};
pub(crate) use op::{Guess, Op, Reg};
pub(crate) use pair::{ListIter, Pair};
pub(crate) use pos::Pos;
pub(crate) use ptr::Ptr;
pub(crate) use string::Str;
pub(crate) use symbol::Sym;
pub(crate) use table::Table;
pub(crate) use val::{Char, Float, Val};
