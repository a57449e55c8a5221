//! How the library's own procedures are declared.
//!
//! They work on bare `Val`s, where a host function gets handles, so they must keep the rule in
//! `value/heap.rs`. One that may be refused memory must ask before it changes anything.

use crate::heap::Ptr;
use crate::source::{Error, Result};
use crate::value::{self, Char, Env, Pair, Str, Sym, Table, Val, Vector};
use crate::vm::Vm;
use glam::DVec3;
use num_bigint::{BigInt, Sign};
use std::path::PathBuf;

/// Declares `PRIMITIVES`, with each name, signature and help beside its code:
///
/// ```text
/// /// The first element of a pair.
/// "car" (vm, pair: Ptr<Pair>) => pair.car();
/// ```
///
/// An `Option` parameter may be left out, and a last `&[Val]` takes the rest.
macro_rules! primitives {
    ($($(#[doc = $help:literal])* $name:literal ($vm:ident $(, $parameter:ident: $type:ty)*) => $body:expr;)*) => {
        pub(crate) static PRIMITIVES: &[$crate::value::Primitive] = &[$({
            #[allow(unused_imports)]
            use $crate::host::primitive::{Argument, Returned};
            const REQUIRED: u8 = 0 $(+ (<$type as Argument>::KIND == 0) as u8)*;
            const OPTIONAL: u8 = 0 $(+ (<$type as Argument>::KIND == 1) as u8)*;
            const VARIADIC: bool = false $(|| <$type as Argument>::KIND == 2)*;
            // Not every expansion needs every part of this.
            #[allow(unused_mut, unused_variables, unused_assignments)]
            fn run($vm: &mut $crate::vm::Vm, arguments: &[$crate::value::Val]) -> $crate::source::Result<$crate::value::Val> {
                $crate::host::primitive::check_count(arguments.len(), REQUIRED, OPTIONAL, VARIADIC)?;
                let mut index = 0;
                $(let $parameter = <$type as Argument>::take(arguments, index, $vm)?; index += 1;)*
                let result = $body;
                Returned::into_val(result, $vm)
            }
            $crate::value::Primitive {
                name: $name,
                parameters: concat!($(stringify!($parameter), " "),*),
                help: concat!($($help),*),
                required: REQUIRED,
                optional: OPTIONAL,
                run,
            }
        }),*];
    };
}
pub(crate) use primitives;

#[inline(always)]
pub(crate) fn check_count(found: usize, required: u8, optional: u8, variadic: bool) -> Result<()> {
    let (least, most) = (
        usize::from(required),
        (!variadic).then_some(usize::from(required + optional)),
    );
    if found >= least && most.is_none_or(|most| found <= most) {
        Ok(())
    } else {
        Err(Error::arity(least, most, found))
    }
}

pub(crate) trait FromVal: Sized {
    /// Completes "expected …".
    const WANTED: &'static str;
    fn from_val(value: Val, vm: &mut Vm) -> Option<Self>;
}

/// Converts a value that is not itself an argument, such as an element of one.
#[inline]
pub(crate) fn expect<T: FromVal>(value: Val, vm: &mut Vm) -> Result<T> {
    T::from_val(value, vm).ok_or_else(|| value.mismatch(T::WANTED))
}

/// Converts each of some values.
pub(crate) fn expect_all<T: FromVal>(values: &[Val], vm: &mut Vm) -> Result<Vec<T>> {
    values.iter().map(|&value| expect(value, vm)).collect()
}

#[cold]
pub(crate) fn at_position(error: Error, index: usize) -> Error {
    error.within(format_args!("argument {}", index + 1))
}

pub(crate) trait Argument<'a>: Sized {
    /// 0 if it is required, 1 if it is optional, 2 if it takes the rest.
    const KIND: u8;
    fn take(arguments: &'a [Val], index: usize, vm: &mut Vm) -> Result<Self>;
}

impl<T: FromVal> Argument<'_> for T {
    const KIND: u8 = 0;
    #[inline(always)]
    fn take(arguments: &[Val], index: usize, vm: &mut Vm) -> Result<Self> {
        expect(arguments[index], vm).map_err(|error| {
            if arguments.len() > 1 {
                at_position(error, index)
            } else {
                error
            }
        })
    }
}

impl<T: FromVal> Argument<'_> for Option<T> {
    const KIND: u8 = 1;
    #[inline(always)]
    fn take(arguments: &[Val], index: usize, vm: &mut Vm) -> Result<Self> {
        (index < arguments.len())
            .then(|| T::take(arguments, index, vm))
            .transpose()
    }
}

impl<'a> Argument<'a> for &'a [Val] {
    const KIND: u8 = 2;
    #[inline(always)]
    fn take(arguments: &'a [Val], index: usize, _: &mut Vm) -> Result<Self> {
        Ok(arguments.get(index..).unwrap_or_default())
    }
}

/// Anything that can be called.
#[derive(Clone, Copy)]
pub(crate) struct Procedure(pub Val);

/// An integer of either size.
#[derive(Clone, Copy)]
pub(crate) struct Integer(pub Val);

/// An integer or a float.
#[derive(Clone, Copy)]
pub(crate) struct Number(pub Val);

/// The contents of a string or a bytevector.
pub(crate) struct Data(pub Vec<u8>);

macro_rules! from_val {
    ($($type:ty, $wanted:literal, $($pattern:pat $(if $guard:expr)? => $result:expr),*;)*) => {$(
        impl $crate::host::primitive::FromVal for $type {
            const WANTED: &'static str = $wanted;
            #[inline(always)]
            fn from_val(value: $crate::value::Val, _: &mut $crate::vm::Vm) -> Option<Self> {
                #[allow(unreachable_patterns)]
                match value {
                    $($pattern $(if $guard)? => Some($result),)*
                    _ => None,
                }
            }
        }
    )*};
}
pub(crate) use from_val;

from_val! {
    Val, "a value", value => value;
    i64, "an integer that fits 64 bits", Val::Int(n) => n;
    // A count too large for a word is out of every range, as the largest word is.
    usize, "an integer from 0 up", Val::Int(n @ 0..) => usize::try_from(n).unwrap_or(usize::MAX), Val::Big(n) if n.sign() == Sign::Plus => usize::MAX;
    u8, "a byte from 0 to 255", Val::Int(n @ 0..=255) => n as u8;
    f64, "a number", value @ (Val::Int(_) | Val::Float(_) | Val::Big(_)) => value.real()?;
    Number, "a number", value @ (Val::Int(_) | Val::Float(_) | Val::Big(_)) => Number(value);
    Integer, "an integer", value @ (Val::Int(_) | Val::Big(_)) => Integer(value);
    Char, "a character", Val::Char(c) => c;
    Sym, "a symbol", Val::Symbol(symbol) => symbol;
    Ptr<Pair>, "a pair", Val::Pair(pair) => pair;
    &'static Str, "a string", Val::Str(text) => text.get();
    &'static Vector, "a vector", Val::Vector(items) => items.get();
    &'static value::Bytes, "a bytevector", Val::Bytes(bytes) => bytes.get();
    &'static Table, "a table", Val::Table(table) => table.get();
    DVec3, "a point", Val::Point(point) => *point;
    Procedure, "a procedure", value if value.is_procedure() => Procedure(value);
    Data, "a string or a bytevector", Val::Str(text) => Data(text.bytes().to_vec()), Val::Bytes(bytes) => Data(bytes.borrow().clone());
    PathBuf, "a path as a string", Val::Str(text) => path_of(text.bytes());
}

#[cfg(unix)]
fn path_of(bytes: &[u8]) -> PathBuf {
    <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into()
}

#[cfg(not(unix))]
fn path_of(bytes: &[u8]) -> PathBuf {
    String::from_utf8_lossy(bytes).into_owned().into()
}

impl FromVal for Ptr<Env> {
    const WANTED: &'static str = "an environment";
    fn from_val(value: Val, vm: &mut Vm) -> Option<Self> {
        vm.heap.env_of(value)
    }
}

/// What the body of a primitive may evaluate to.
pub(crate) trait Returned {
    fn into_val(self, vm: &mut Vm) -> Result<Val>;
}

macro_rules! returned {
    ($($type:ty, |$this:pat_param, $vm:pat_param| $value:expr;)*) => {$(
        impl Returned for $type {
            #[inline(always)]
            fn into_val(self, $vm: &mut Vm) -> Result<Val> {
                let $this = self;
                Ok($value)
            }
        }
    )*};
}

returned! {
    Val, |value, _| value;
    (), |(), _| Val::Nil;
    bool, |truth, vm| vm.heap.truth(truth);
    i64, |n, _| Val::Int(n);
    usize, |n, _| Val::Int(n as i64);
    u8, |n, _| Val::Int(n.into());
    f64, |x, _| Val::float(x);
    BigInt, |n, vm| vm.heap.integer(n);
    Char, |c, _| Val::Char(c);
    Sym, |symbol, _| Val::Symbol(symbol);
    String, |text, vm| vm.heap.string_from(text.into_bytes());
    DVec3, |point, vm| Val::Point(vm.heap.alloc(point));
    Ptr<Env>, |env, _| Val::Env(env);
}

impl<T: Returned> Returned for Option<T> {
    #[inline(always)]
    fn into_val(self, vm: &mut Vm) -> Result<Val> {
        self.map_or(Ok(Val::Nil), |value| value.into_val(vm))
    }
}

impl<T: Returned> Returned for Result<T> {
    #[inline(always)]
    fn into_val(self, vm: &mut Vm) -> Result<Val> {
        self?.into_val(vm)
    }
}

/// How a message asks for one of the library's host types.
pub(crate) trait Wanted {
    const WANTED: &'static str;
}
