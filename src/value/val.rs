//! The runtime's own value: two words, freely copied.

use super::{
    Bytes, Closure, Condition, Coroutine, Env, HostClosure, Kind, ListIter, Object, Pair, Port,
    Primitive, Slot, Special, Str, SymbolValue, Table, Vector,
};
use crate::heap::{Marker, Ptr, Traced};
use glam::DVec3;
use num_bigint::BigInt;
use std::cell::{Cell, RefCell};
use std::mem::{MaybeUninit, transmute};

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

/// What a nil was made as. All are equal, and only conversions to Rust look.
#[derive(Clone, Copy)]
#[repr(u64)]
pub(crate) enum Nothing {
    Null,
    False,
    Empty,
    /// These end a list that was made from Rust data, and say what that was. As a list it may look
    /// like something else: a sequence of variants looks like a struct's fields.
    Sequence,
    NewtypeVariant,
    TupleVariant,
    StructVariant,
}

impl PartialEq for Nothing {
    #[inline(always)]
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// A `Val` does not keep its object alive. It lasts for `'h`, a time in which nothing can collect.
///
/// `==` is identity, as `eq?` has it.
#[derive(Clone, Copy, PartialEq)]
#[repr(C, u32)]
pub(crate) enum Val<'h> {
    Nil(Nothing) = Kind::Nil as u32,
    Int(i64) = Kind::Int as u32,
    Float(Float) = Kind::Float as u32,
    Char(Char) = Kind::Char as u32,
    Eof = Kind::Eof as u32,
    /// In a variable that has no value yet. Scripts never see it.
    Unbound = Kind::Unbound as u32,
    Special(&'static Special) = Kind::Special as u32,
    Primitive(&'static Primitive) = Kind::Primitive as u32,
    Closure(Ptr<'h, Closure>) = Kind::Closure as u32,
    HostClosure(Ptr<'h, HostClosure>) = Kind::HostClosure as u32,
    Symbol(SymbolValue<'h>) = Kind::Symbol as u32,
    Pair(Ptr<'h, Pair>) = Kind::Pair as u32,
    /// Never a number that fits `Int`.
    Big(Ptr<'h, BigInt>) = Kind::Big as u32,
    Str(Ptr<'h, Str>) = Kind::Str as u32,
    Bytes(Ptr<'h, Bytes>) = Kind::Bytes as u32,
    Vector(Ptr<'h, Vector>) = Kind::Vector as u32,
    Table(Ptr<'h, Table>) = Kind::Table as u32,
    Point(Ptr<'h, DVec3>) = Kind::Point as u32,
    Env(Ptr<'h, Env>) = Kind::Env as u32,
    Object(Ptr<'h, Object>) = Kind::Object as u32,
    Macro(Ptr<'h, Closure>) = Kind::Macro as u32,
    Condition(Ptr<'h, Condition>) = Kind::Condition as u32,
    Coroutine(Ptr<'h, Coroutine>) = Kind::Coroutine as u32,
    /// The engine's clock when it started, in nanoseconds.
    Clock(Ptr<'h, Cell<i64>>) = Kind::Clock as u32,
    Port(Ptr<'h, RefCell<Port>>) = Kind::Port as u32,
    /// What `values` returns for anything but one value.
    Values(Ptr<'h, Vector>) = Kind::Values as u32,
    /// A variable that is both captured and assigned. Scripts never see it.
    Cell(Ptr<'h, Slot>) = Kind::Cell as u32,
}

/// What a value holds besides its tag, if anything.
pub(super) type Payload = MaybeUninit<u64>;

/// The layout that `repr(C, u32)` gives a `Val`.
#[repr(C)]
pub(super) struct Parts(u32, pub Payload);

impl<'h> Val<'h> {
    pub const NIL: Self = Self::Nil(Nothing::Null);
    pub const FALSE: Self = Self::Nil(Nothing::False);
    pub const EMPTY: Self = Self::Nil(Nothing::Empty);

    /// The value as an object keeps it. That object must report it to the marker.
    #[inline(always)]
    pub(super) fn stored(self) -> Val<'static> {
        // SAFETY: the objects of this module trace their fields, and hand them out for no longer
        // than they are borrowed themselves.
        unsafe { self.unbounded() }
    }

    /// The same value, good for any time.
    ///
    /// # Safety
    /// It must be kept where the collector finds it, or not be used after a collection.
    #[inline(always)]
    pub unsafe fn unbounded(self) -> Val<'static> {
        // SAFETY: only the lifetime changes.
        unsafe { transmute::<Self, Val<'static>>(self) }
    }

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

    /// The same value, with its two parts read separately. Reading it whole would stall the processor if
    /// those have just been written.
    #[inline(always)]
    pub fn by_parts(self) -> Self {
        let (tag, payload) = self.split();
        // SAFETY: they come from one value.
        unsafe { Self::join(tag, payload) }
    }

    #[inline(always)]
    pub fn float(x: f64) -> Self {
        Self::Float(Float::new(x))
    }

    #[inline(always)]
    pub fn is_nil(self) -> bool {
        matches!(self, Self::Nil(_))
    }

    #[inline(always)]
    pub fn is_unbound(self) -> bool {
        matches!(self, Self::Unbound)
    }

    #[inline(always)]
    pub fn is_procedure(self) -> bool {
        matches!(
            self,
            Self::Primitive(_) | Self::Closure(_) | Self::HostClosure(_)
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
            Self::Nil(_)
                | Self::Int(_)
                | Self::Float(_)
                | Self::Char(_)
                | Self::Eof
                | Self::Unbound
                | Self::Special(_)
                | Self::Primitive(_)
        )
    }

    /// Where its object is, if it has one.
    #[inline(always)]
    pub fn address(self) -> Option<usize> {
        // SAFETY: the payload of a value that is not immediate starts with a pointer.
        (!self.is_immediate()).then(|| unsafe { self.split().1.as_ptr().cast::<usize>().read() })
    }

    /// Like `==`, but tells apart what a nil or a `t` was made as.
    pub fn is_identical(self, other: Self) -> bool {
        match (self, other) {
            (Self::Nil(a), Self::Nil(b)) => a as u64 == b as u64,
            _ => self == other && self.is_boolean_true() == other.is_boolean_true(),
        }
    }

    /// The nearest float, if it is a number.
    #[inline]
    pub fn real(self) -> Option<f64> {
        match self {
            Self::Int(n) => Some(n as f64),
            Self::Float(x) => Some(x.get()),
            Self::Big(n) => Some(crate::big::to_float(n)),
            _ => None,
        }
    }

    /// The pairs of a list, in order. It stops at a cycle.
    pub fn pairs(self) -> ListIter<'h> {
        ListIter::new(self)
    }

    /// What `type-of` says.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Nil(_) => "nil",
            Self::Int(_) | Self::Big(_) => "integer",
            Self::Float(_) => "float",
            Self::Char(_) => "char",
            Self::Eof => "eof",
            Self::Unbound | Self::Cell(_) => "internal",
            Self::Special(_) => "special-form",
            Self::Primitive(_) | Self::HostClosure(_) => "primitive",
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
}

/// This many values are not worth a pass of their own to load their marks.
const FEW: usize = 8;

impl Marker {
    #[inline(always)]
    pub fn value(&mut self, value: Val) {
        match value {
            _ if value.is_immediate() => {}
            Val::Pair(pair) => self.object(pair),
            _ => self.other_value(value),
        }
    }

    fn other_value(&mut self, value: Val) {
        match value {
            Val::Closure(object) | Val::Macro(object) => self.object(object),
            Val::HostClosure(object) => self.object(object),
            Val::Symbol(symbol) => self.object(symbol.sym()),
            Val::Pair(object) => self.object(object),
            Val::Big(object) => self.object(object),
            Val::Str(object) => self.object(object),
            Val::Bytes(object) => self.object(object),
            Val::Vector(object) | Val::Values(object) => self.object(object),
            Val::Table(object) => self.object(object),
            Val::Point(object) => self.object(object),
            Val::Env(object) => self.object(object),
            Val::Object(object) => self.object(object),
            Val::Condition(object) => self.object(object),
            Val::Coroutine(object) => self.object(object),
            Val::Clock(object) => self.object(object),
            Val::Port(object) => self.object(object),
            Val::Cell(object) => self.object(object),
            // Listed, so that a new kind of value does not build without a rule here.
            Val::Nil(_)
            | Val::Int(_)
            | Val::Float(_)
            | Val::Char(_)
            | Val::Eof
            | Val::Unbound
            | Val::Special(_)
            | Val::Primitive(_) => {}
        }
    }

    #[inline(always)]
    pub fn values(&mut self, values: &[Val]) {
        if values.len() > FEW {
            for address in values.iter().filter_map(|value| value.address()) {
                self.expect(address);
            }
        }
        for &value in values {
            self.value(value);
        }
    }
}

impl Traced for DVec3 {
    const IS_LEAF: bool = true;
}

impl Traced for Cell<i64> {
    const IS_LEAF: bool = true;
}

impl Traced for BigInt {
    const IS_LEAF: bool = true;

    fn payload(&self) -> usize {
        crate::big::bytes(self)
    }
}
