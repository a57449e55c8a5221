//! Conversions between Rust values and Whisper values.

use super::types::{Argument, Declared, parameter_is, parameter_type, result_is, result_type};
use crate::source::Error;
use crate::value::{Nothing, Returned, Type, Val, Value};
use crate::vm::Context;
use num_bigint::BigInt;
use smallvec::SmallVec;

/// A Rust type that a Whisper value can become. `docs/embedding.md` has the table.
pub trait FromWhisper: Sized {
    /// Whether a last parameter of this type may be left out.
    #[doc(hidden)]
    const OPTIONAL: bool = false;

    /// Whether, in an `Option`, a nil that was made as false is a value of this type.
    #[doc(hidden)]
    const HAS_FALSE: bool = false;

    /// The elements for a parameter that is a slice of this type.
    #[doc(hidden)]
    fn slice_from_whisper(value: &Value, cx: &mut Context) -> Result<Vec<Self>, Error> {
        Vec::from_whisper(value, cx)
    }

    #[doc(hidden)]
    fn whisper_parameter() -> Declared {
        Declared(Type::Any)
    }

    #[doc(hidden)]
    #[inline(always)]
    fn from_whisper_argument(argument: Argument, cx: &mut Context) -> Result<Self, Error> {
        cx.convert(argument.0)
    }

    /// Converts, or says what was expected and what was found.
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error>;
}

/// A Rust type that can become a Whisper value.
pub trait IntoWhisper {
    /// Converts. An `Err` that a host function returned fails here.
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error>;

    #[doc(hidden)]
    fn whisper_result() -> Declared
    where
        Self: Sized,
    {
        Declared(Type::Any)
    }

    #[doc(hidden)]
    #[inline(always)]
    fn into_whisper_result(self, cx: &mut Context) -> Result<Returned, Error>
    where
        Self: Sized,
    {
        let value = self.into_whisper(cx)?;
        cx.vm().heap.own(&value).map(Returned::new)
    }

    /// A slice of this type.
    #[doc(hidden)]
    fn slice_into_whisper(items: &[Self], cx: &mut Context) -> Result<Value, Error>
    where
        Self: Clone,
    {
        super::collections::list_of(items.iter().cloned(), cx)
    }
}

/// The arguments of a call: a tuple of up to eight values, or a `Vec` of any length.
pub trait IntoArguments {
    #[doc(hidden)]
    fn into_arguments(self, cx: &mut Context) -> Result<SmallVec<[Value; 4]>, Error>;
}

/// A bytevector. From Whisper, a string's bytes are accepted too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

/// A symbol, by name.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol(pub String);

macro_rules! from_whisper {
    ($($type:ty, $declared:ident, $wanted:literal, $($pattern:pat => $result:expr),*;)*) => {$(
        impl FromWhisper for $type {
            parameter_is!(Type::$declared);

            #[inline(always)]
            fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
                #[allow(unreachable_patterns)]
                let converted = value.inspect(|value| match value {
                    $($pattern => $result,)*
                    _ => None,
                });
                converted.ok_or_else(|| value.mismatch($wanted))
            }
        }
    )*};
}

/// `None` for an integer that is too large for a float, as for what is no number.
#[inline]
fn real(value: Val) -> Option<f64> {
    value
        .real()
        .filter(|x| x.is_finite() || matches!(value, Val::Float(_)))
}

/// `None` if it would overflow.
#[inline]
pub(super) fn narrow(wide: f64) -> Option<f32> {
    Some(wide as f32).filter(|x| x.is_finite() == wide.is_finite())
}

from_whisper! {
    (), Nil, "", _ => Some(());
    f64, Number, "a number", value => real(value);
    f32, Number, "a number that fits `f32`", value => real(value).and_then(narrow);
    char, Char, "a character", Val::Char(c) => c.unicode();
}

/// Counts the copy that Rust is about to make of a text against the memory limit.
#[inline]
fn count_copy(value: &Value, cx: &mut Context) -> Result<(), Error> {
    cx.count_for_host(value.inspect(|value| match value {
        Val::Str(text) => text.bytes().len(),
        Val::Symbol(symbol) => symbol.name.len(),
        Val::Bytes(bytes) => bytes.borrow().len(),
        _ => 0,
    }))
}

impl FromWhisper for String {
    parameter_is!(Type::String);

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        count_copy(value, cx)?;
        let converted = value.inspect(|value| match value {
            Val::Str(text) if let Ok(text) = str::from_utf8(text.bytes()) => Some(text.to_owned()),
            _ => None,
        });
        converted.ok_or_else(|| value.mismatch("a string of valid UTF-8"))
    }
}

impl FromWhisper for Symbol {
    parameter_is!(Type::Symbol);

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        count_copy(value, cx)?;
        let converted = value.inspect(|value| match value {
            Val::Symbol(symbol) => Some(Self(symbol.name.to_string())),
            _ => None,
        });
        converted.ok_or_else(|| value.mismatch("a symbol"))
    }
}

impl FromWhisper for Bytes {
    parameter_is!(Type::Bytes);

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        count_copy(value, cx)?;
        let converted = value.inspect(|value| match value {
            Val::Bytes(bytes) => Some(Self(bytes.borrow().clone())),
            Val::Str(text) => Some(Self(text.bytes().to_vec())),
            _ => None,
        });
        converted.ok_or_else(|| value.mismatch("a bytevector"))
    }
}

impl FromWhisper for bool {
    parameter_is!(Type::Boolean);

    const HAS_FALSE: bool = true;

    #[inline]
    fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
        Ok(!value.is_nil())
    }
}

/// Where a size is given, there must be room for that many bytes first.
macro_rules! into_whisper {
    ($($type:ty, $declared:ident, |$this:pat_param, $heap:ident| $value:expr $(, $size:expr)?;)*) => {$(
        impl IntoWhisper for $type {
            result_is!(Type::$declared);

            #[inline]
            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                let $this = self;
                $(cx.reserve_for_value($size)?;)?
                let $heap = &mut cx.vm().heap;
                let value = $value;
                Ok($heap.root(value))
            }

            #[inline(always)]
            fn into_whisper_result(self, cx: &mut Context) -> Result<Returned, Error> {
                let $this = self;
                $(cx.reserve_for_value($size)?;)?
                #[allow(unused_variables)]
                let $heap = &mut cx.vm().heap;
                Ok(Returned::new($value))
            }
        }
    )*};
}

into_whisper! {
    (), Nil, |(), heap| Val::NIL;
    bool, Boolean, |truth, heap| heap.truth(truth);
    f64, Number, |x, heap| Val::float(x);
    f32, Number, |x, heap| Val::float(x.into());
    char, Char, |c, heap| Val::Char(c.into());
    &str, String, |text, heap| heap.string(text), text.len();
    &String, String, |text, heap| heap.string(text), text.len();
    String, String, |text, heap| heap.string_from(text.into_bytes()), text.len();
    Symbol, Symbol, |Symbol(name), heap| heap.symbol(&name), name.len();
    Bytes, Bytes, |Bytes(bytes), heap| heap.bytes(bytes), bytes.capacity();
}

/// Each may have more for its two `impl`s.
macro_rules! integers {
    ($($type:ident $({$($from:tt)*} {$($into:tt)*})?),*) => {$(
        impl FromWhisper for $type {
            parameter_is!(Type::Integer);

            #[inline(always)]
            fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
                #[cold]
                #[inline(never)]
                fn from_big(value: &Value) -> Result<$type, Error> {
                    let converted = value.inspect(|value| match value {
                        Val::Big(n) => n.contents().try_into().ok(),
                        _ => None,
                    });
                    converted.ok_or_else(|| match value.type_name() {
                        "integer" => value.mismatch(concat!("an integer that fits ", stringify!($type))),
                        _ => value.mismatch("an integer"),
                    })
                }
                let converted = value.inspect(|value| match value {
                    Val::Int(n) => n.try_into().ok(),
                    _ => None,
                });
                converted.map_or_else(|| from_big(value), Ok)
            }

            $($($from)*)?
        }

        impl IntoWhisper for $type {
            result_is!(Type::Integer);

            #[inline]
            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                let heap = &mut cx.vm().heap;
                let value = i64::try_from(self).map_or_else(|_| heap.integer(BigInt::from(self)), Val::Int);
                Ok(heap.root(value))
            }

            $($($into)*)?
        }
    )*};
}

integers! {
    i8, i16, i32, i64, i128, isize, u16, u32, u64, u128, usize,
    // A slice of bytes is a bytevector.
    u8 {
        fn slice_from_whisper(value: &Value, cx: &mut Context) -> Result<Vec<Self>, Error> {
            Bytes::from_whisper(value, cx).map(|Bytes(bytes)| bytes)
        }
    } {
        fn slice_into_whisper(bytes: &[Self], cx: &mut Context) -> Result<Value, Error> {
            cx.reserve_for_value(bytes.len())?;
            Bytes(bytes.to_vec()).into_whisper(cx)
        }
    }
}

impl FromWhisper for Value {
    #[inline]
    fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
        Ok(value.clone())
    }
}

impl IntoWhisper for Value {
    #[inline]
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self)
    }
}

impl IntoWhisper for &Value {
    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.clone())
    }
}

impl<T: FromWhisper> FromWhisper for Option<T> {
    const OPTIONAL: bool = true;
    parameter_is!(Type::Optional(parameter_type::<T>));

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        let is_false =
            T::HAS_FALSE && value.inspect(|value| matches!(value, Val::Nil(Nothing::False)));
        (is_false || !value.is_nil())
            .then(|| T::from_whisper(value, cx))
            .transpose()
    }
}

impl<T: IntoWhisper> IntoWhisper for Option<T> {
    result_is!(Type::Optional(result_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        self.map_or(Ok(Value::default()), |value| value.into_whisper(cx))
    }
}

impl<T: IntoWhisper, E: Into<Box<dyn std::error::Error + Send + Sync>>> IntoWhisper
    for Result<T, E>
{
    result_is!(result_type::<T>());

    #[inline(always)]
    fn into_whisper_result(self, cx: &mut Context) -> Result<Returned, Error> {
        self.map_err(Error::host)?.into_whisper_result(cx)
    }

    #[inline]
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        self.map_err(Error::host)?.into_whisper(cx)
    }
}
