//! The tags of values, by themselves.

/// The tag of a `Val`. Those up to `Primitive` refer to nothing on the heap.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
#[repr(u32)]
pub(crate) enum Kind {
    Nil,
    Int,
    Float,
    Char,
    Eof,
    Unbound,
    Special,
    Primitive,
    Closure,
    HostClosure,
    Symbol,
    Pair,
    Big,
    Str,
    Bytes,
    Vector,
    Table,
    Point,
    Env,
    Object,
    Macro,
    Condition,
    Coroutine,
    Clock,
    Port,
    Values,
    Cell,
}
