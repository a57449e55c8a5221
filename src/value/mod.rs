//! Values on the `gc` heap, symbols, environments, bytecode and the printer.

mod code;
mod containers;
mod env;
mod equal;
mod fiber;
mod handle;
mod heap;
mod marker;
mod object;
mod op;
pub(crate) mod print;
pub(crate) mod string;
mod symbol;
mod val;

pub(crate) use code::{
    Capture, Closure, Form, Header, Inline, Inlined, Local, Name, Operand, Outcome, Primitive,
    Proto, Site, Special,
};
pub(crate) use containers::{Bytes, Condition, Key, ListIter, Pair, Port, Pos, Table, Vector};
pub(crate) use env::{Env, Layout, Place};
pub(crate) use equal::{equal, hash};
pub(crate) use fiber::{Coroutine, Fiber, Frame, Handler, Override, Parked, Resumer, State};
pub use handle::{Tracer, Value};
pub(crate) use heap::{Heap, Ptr, Roots, collect, release};
pub(crate) use marker::{Marker, Traced};
pub(crate) use object::{Class, Foreign, HostData, HostFn, Member, Native, Object};
pub(crate) use op::{Op, Reg};
pub(crate) use string::Str;
pub(crate) use symbol::{Sym, Symbol};
pub(crate) use val::{Char, Float, Val};
