//! The runtime's own value: two words, freely copied.

use super::{
    Bytes, Closure, Condition, Coroutine, Env, ListIter, Native, Object, Pair, Port, Primitive,
    Special, Str, Sym, Table, Vector,
};
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind};
use glam::DVec3;
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::cell::{Cell, RefCell};
use std::mem::{MaybeUninit, transmute};
use std::time::Instant;

/// A float kept as its bits. With every payload an integer word, Rust treats a `Val` as two
/// scalars and moves it in registers, not through memory.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Float(u64);

impl Float {
    #[inline(always)]
    pub fn new(x: f64) -> Self {
        Self(x.to_bits())
    }

    #[inline(always)]
    pub fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

/// A Unicode scalar, or U+DC80 to U+DCFF for a byte of a string that is not UTF-8.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Char(u64);

impl Char {
    pub fn from_code(code: u32) -> Option<Self> {
        (char::from_u32(code).is_some() || (0xDC80..=0xDCFF).contains(&code))
            .then_some(Self(code.into()))
    }

    pub fn raw_byte(byte: u8) -> Self {
        Self(0xDC00 + u64::from(byte))
    }

    pub fn code(self) -> u32 {
        self.0 as u32
    }

    pub fn unicode(self) -> Option<char> {
        char::from_u32(self.code())
    }

    pub fn push_to(self, bytes: &mut Vec<u8>) {
        match self.unicode() {
            Some(c) => bytes.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
            None => bytes.push(self.0 as u8),
        }
    }
}

impl From<char> for Char {
    fn from(c: char) -> Self {
        Self(c.into())
    }
}

/// A `Val` does not keep its object alive. See `heap.rs` for when that matters.
///
/// `==` is identity, as `eq?` has it.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, u32)]
pub(crate) enum Val {
    Nil,
    Int(i64),
    Float(Float),
    Char(Char),
    Eof,
    /// In a variable that has no value yet. Scripts never see it.
    Unbound,
    Special(&'static Special),
    Primitive(&'static Primitive),
    Closure(Ptr<Closure>),
    Native(Ptr<Native>),
    Symbol(Sym),
    Pair(Ptr<Pair>),
    /// Never a number that fits `Int`.
    Big(Ptr<BigInt>),
    Str(Ptr<Str>),
    Bytes(Ptr<Bytes>),
    Vector(Ptr<Vector>),
    Table(Ptr<Table>),
    Point(Ptr<DVec3>),
    Env(Ptr<Env>),
    Object(Ptr<Object>),
    Macro(Ptr<Closure>),
    Condition(Ptr<Condition>),
    Coroutine(Ptr<Coroutine>),
    Clock(Ptr<Cell<Instant>>),
    Port(Ptr<RefCell<Port>>),
    /// What `values` returns for anything but one value.
    Values(Ptr<Vector>),
    /// A variable that is both captured and assigned. Scripts never see it.
    Cell(Ptr<Cell<Val>>),
}

/// What a value holds besides its tag, if anything.
pub(super) type Payload = MaybeUninit<u64>;

/// The layout that `repr(C, u32)` gives a `Val`.
#[repr(C)]
struct Parts(u32, Payload);

impl Val {
    #[inline(always)]
    pub(super) fn split(self) -> (u8, Payload) {
        // SAFETY: the layouts are the same, and a payload may be anything.
        let Parts(tag, payload) = unsafe { transmute::<Self, Parts>(self) };
        (tag as u8, payload)
    }

    /// # Safety
    /// Both parts must come from one call of `split`.
    #[inline(always)]
    pub(super) unsafe fn join(tag: u8, payload: Payload) -> Self {
        // SAFETY: they made a value before.
        unsafe { transmute::<Parts, Self>(Parts(tag.into(), payload)) }
    }

    #[inline(always)]
    pub fn float(x: f64) -> Self {
        Self::Float(Float::new(x))
    }

    #[inline(always)]
    pub fn is_nil(self) -> bool {
        matches!(self, Self::Nil)
    }

    #[inline(always)]
    pub fn is_unbound(self) -> bool {
        matches!(self, Self::Unbound)
    }

    #[inline(always)]
    pub fn is_procedure(self) -> bool {
        matches!(
            self,
            Self::Primitive(_) | Self::Closure(_) | Self::Native(_)
        )
    }

    pub fn is_syntax(self) -> bool {
        matches!(self, Self::Special(_) | Self::Macro(_))
    }

    /// True if it refers to nothing on the heap.
    #[inline(always)]
    pub fn is_immediate(self) -> bool {
        matches!(
            self,
            Self::Nil
                | Self::Int(_)
                | Self::Float(_)
                | Self::Char(_)
                | Self::Eof
                | Self::Unbound
                | Self::Special(_)
                | Self::Primitive(_)
        )
    }

    /// The nearest float, if it is a number.
    #[inline]
    pub fn real(self) -> Option<f64> {
        match self {
            Self::Int(n) => Some(n as f64),
            Self::Float(x) => Some(x.get()),
            Self::Big(n) => n.to_f64(),
            _ => None,
        }
    }

    /// The pairs of a list, in order. It stops at a cycle.
    pub fn pairs(self) -> ListIter {
        ListIter::new(self)
    }

    /// What `type-of` says.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil => "nil",
            Self::Int(_) | Self::Big(_) => "integer",
            Self::Float(_) => "float",
            Self::Char(_) => "char",
            Self::Eof => "eof",
            Self::Unbound | Self::Cell(_) => "internal",
            Self::Special(_) => "special-form",
            Self::Primitive(_) | Self::Native(_) => "primitive",
            Self::Closure(_) => "closure",
            Self::Symbol(_) => "symbol",
            Self::Pair(_) => "pair",
            Self::Str(_) => "string",
            Self::Bytes(_) => "bytevector",
            Self::Vector(_) => "vector",
            Self::Table(_) => "table",
            Self::Point(_) => "point",
            Self::Env(_) => "environment",
            Self::Object(_) => "idobj",
            Self::Macro(_) => "macro",
            Self::Condition(_) => "error",
            Self::Coroutine(_) => "coroutine",
            Self::Clock(_) => "clock",
            Self::Port(_) => "port",
            Self::Values(_) => "values",
        }
    }

    /// Its type and a short picture of it, for a message.
    pub fn describe(self) -> String {
        let text = crate::print::brief(self);
        match self {
            Self::Nil => text,
            _ if text.starts_with("#<") => text,
            Self::Pair(_) if self.pairs().ends_in_nil() => format!("the list {text}"),
            _ => format!("the {} {text}", self.type_name()),
        }
    }

    /// The error for finding this value where `wanted` belongs.
    #[cold]
    pub fn mismatch(self, wanted: &str) -> Error {
        Error::of(
            ErrorKind::Type,
            format!("expected {wanted}, found {}", self.describe()),
        )
    }
}
