//! Conversions between Rust values and Whisper values.

use super::Context;
use super::primitive::expect_held;
use crate::source::{Error, ErrorKind};
use crate::value::{Nothing, Table, Val, Value};
use crate::vm::Vm;
use glam::{DVec2, DVec3, Vec2, Vec3};
use num_bigint::BigInt;
use smallvec::SmallVec;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, Hash};

/// A Rust type that a Whisper value can become. `docs/embedding.md` has the table.
pub trait FromWhisper: Sized {
    /// Whether a last parameter of this type may be left out.
    #[doc(hidden)]
    const OPTIONAL: bool = false;

    /// Whether, in an `Option`, a nil that was made as false is a value of this type.
    #[doc(hidden)]
    const HAS_FALSE: bool = false;

    /// Converts, or says what was expected and what was found.
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error>;
}

/// A Rust type that can become a Whisper value.
pub trait IntoWhisper {
    /// Converts. An `Err` that a host function returned fails here.
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error>;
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
    ($($type:ty, $wanted:literal, $($pattern:pat => $result:expr),*;)*) => {$(
        impl FromWhisper for $type {
            #[inline]
            fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
                value.inspect(|value| {
                    #[allow(unreachable_patterns)]
                    let converted = match value {
                        $($pattern => $result,)*
                        _ => None,
                    };
                    converted.ok_or_else(|| value.mismatch($wanted))
                })
            }
        }
    )*};
}

from_whisper! {
    (), "", _ => Some(());
    f64, "a number", value => value.real();
    f32, "a number", value => value.real().map(|x| x as f32);
    char, "a character", Val::Char(c) => c.unicode();
    String, "a string of valid UTF-8", Val::Str(text) => String::from_utf8(text.bytes().to_vec()).ok();
    Symbol, "a symbol", Val::Symbol(symbol) => Some(Symbol(symbol.name.to_string()));
    Bytes, "a bytevector", Val::Bytes(bytes) => Some(Bytes(bytes.borrow().clone())), Val::Str(text) => Some(Bytes(text.bytes().to_vec()));
    DVec3, "a point", Val::Point(point) => Some(**point);
    Vec3, "a point", Val::Point(point) => Some(point.as_vec3());
    DVec2, "a point", Val::Point(point) => Some(point.truncate());
    Vec2, "a point", Val::Point(point) => Some(point.truncate().as_vec2());
}

impl FromWhisper for bool {
    const HAS_FALSE: bool = true;

    #[inline]
    fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
        Ok(!value.is_nil())
    }
}

macro_rules! into_whisper {
    ($($type:ty, |$this:pat_param, $heap:ident| $value:expr;)*) => {$(
        impl IntoWhisper for $type {
            #[inline]
            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                let ($this, $heap) = (self, &mut cx.vm().heap);
                let value = $value;
                Ok($heap.root(value))
            }
        }
    )*};
}

into_whisper! {
    (), |(), heap| Val::NIL;
    bool, |truth, heap| heap.truth(truth);
    f64, |x, heap| Val::float(x);
    f32, |x, heap| Val::float(x.into());
    char, |c, heap| Val::Char(c.into());
    &str, |text, heap| heap.string(text);
    &String, |text, heap| heap.string(text);
    String, |text, heap| heap.string_from(text.into_bytes());
    Symbol, |Symbol(name), heap| heap.symbol(&name);
    &[u8], |bytes, heap| heap.bytes(bytes.to_vec());
    Bytes, |Bytes(bytes), heap| heap.bytes(bytes);
    DVec3, |point, heap| Val::Point(heap.alloc(point));
    Vec3, |point, heap| Val::Point(heap.alloc(point.as_dvec3()));
    DVec2, |point, heap| Val::Point(heap.alloc(point.extend(0.0)));
    Vec2, |point, heap| Val::Point(heap.alloc(point.as_dvec2().extend(0.0)));
}

macro_rules! integers {
    ($($type:ident)*) => {$(
        impl FromWhisper for $type {
            #[inline]
            fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
                value.inspect(|value| {
                    let converted = match value {
                        Val::Int(n) => n.try_into().ok(),
                        Val::Big(n) => n.contents().try_into().ok(),
                        other => return Err(other.mismatch("an integer")),
                    };
                    converted.ok_or_else(|| value.mismatch(concat!("an integer that fits ", stringify!($type))))
                })
            }
        }

        into_whisper!($type, |n, heap| i64::try_from(n).map_or_else(|_| heap.integer(BigInt::from(n)), Val::Int););
    )*};
}

integers!(i8 i16 i32 i64 i128 isize u8 u16 u32 u64 u128 usize);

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

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        let is_false =
            T::HAS_FALSE && value.inspect(|value| matches!(value, Val::Nil(Nothing::False)));
        (is_false || !value.is_nil())
            .then(|| T::from_whisper(value, cx))
            .transpose()
    }
}

impl<T: IntoWhisper> IntoWhisper for Option<T> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        self.map_or(Ok(Value::default()), |value| value.into_whisper(cx))
    }
}

impl<T: IntoWhisper, E: Into<Box<dyn std::error::Error + Send + Sync>>> IntoWhisper
    for Result<T, E>
{
    #[inline]
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        self.map_err(Error::host)?.into_whisper(cx)
    }
}

/// The elements of a list, a vector or a bytevector.
pub(super) fn elements<'h>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<Vec<Val<'h>>, Error> {
    let items: Vec<Val> = match value {
        Val::Vector(items) | Val::Values(items) => items.iter().collect(),
        Val::Bytes(bytes) => bytes
            .borrow()
            .iter()
            .map(|&byte| Val::Int(byte.into()))
            .collect(),
        _ => return value.pairs().items(&mut vm.heap.meter),
    };
    vm.heap.meter.work(items.len()).map(|()| items)
}

/// The entries of a table, an environment, an association list or a list like `(:key value …)`.
pub(super) fn entries<'h>(
    value: Val<'h>,
    vm: &mut Vm<'h>,
) -> Result<Vec<(Val<'h>, Val<'h>)>, Error> {
    let wrong = || value.mismatch("a table, an environment or an association list");
    match value {
        Val::Table(table) => vm
            .heap
            .meter
            .work(table.len())
            .map(|()| table.entries().collect()),
        Val::Env(env) => Ok((0..)
            .map_while(|index| env.binding(index))
            .filter_map(|(name, value)| Some((Val::Symbol(name), value?)))
            .collect()),
        Val::Nil(_) | Val::Pair(_) => {
            let items = elements(value, vm)?;
            match items.as_chunks() {
                (pairs @ [[Val::Symbol(first), _], ..], []) if first.is_keyword() => {
                    Ok(pairs.iter().map(|&[key, value]| (key, value)).collect())
                }
                _ => items
                    .iter()
                    .map(|entry| {
                        entry
                            .pairs()
                            .next()
                            .map(|pair| (pair.car(), pair.cdr()))
                            .ok_or_else(wrong)
                    })
                    .collect(),
            }
        }
        _ => Err(wrong()),
    }
}

/// Handles, since converting one element may run a script that drops the others.
fn rooted(value: &Value, cx: &mut Context) -> Result<Vec<Value>, Error> {
    let vm = cx.vm();
    let items = elements(vm.heap.own(value)?, vm)?;
    Ok(items.into_iter().map(|item| vm.heap.root(item)).collect())
}

fn element<T: FromWhisper>(item: &Value, index: usize, cx: &mut Context) -> Result<T, Error> {
    T::from_whisper(item, cx).map_err(|error| error.within(format_args!("element {index}")))
}

pub(super) fn list(items: &[Value], cx: &mut Context) -> Result<Value, Error> {
    let heap = &mut cx.vm().heap;
    let list = heap.list_of(items, |heap, item| heap.own(item))?;
    Ok(heap.root(list))
}

impl<T: FromWhisper> FromWhisper for Vec<T> {
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        rooted(value, cx)?
            .iter()
            .enumerate()
            .map(|(index, item)| element(item, index, cx))
            .collect()
    }
}

impl<T: IntoWhisper> IntoArguments for Vec<T> {
    fn into_arguments(self, cx: &mut Context) -> Result<SmallVec<[Value; 4]>, Error> {
        self.into_iter().map(|item| item.into_whisper(cx)).collect()
    }
}

impl<T: IntoWhisper> IntoWhisper for Vec<T> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list(&self.into_arguments(cx)?, cx)
    }
}

fn map_from<K: FromWhisper, V: FromWhisper, M: FromIterator<(K, V)>>(
    value: &Value,
    cx: &mut Context,
) -> Result<M, Error> {
    let vm = cx.vm();
    let pairs = entries(vm.heap.own(value)?, vm)?;
    let pairs: Vec<(Value, Value)> = pairs
        .into_iter()
        .map(|(key, value)| (vm.heap.root(key), vm.heap.root(value)))
        .collect();
    let entry = |(key, value): &(Value, Value)| {
        // A name serves as a string key, so that an environment can become a map.
        let converted =
            K::from_whisper(key, cx).or_else(|error| match Symbol::from_whisper(key, cx) {
                Ok(Symbol(name)) => {
                    K::from_whisper(&name.trim_start_matches(':').into_whisper(cx)?, cx)
                        .map_err(|_| error)
                }
                Err(_) => Err(error),
            });
        Ok((
            converted.map_err(|e| e.within("a key"))?,
            V::from_whisper(value, cx)
                .map_err(|e| e.within(format_args!("the value for {key:?}")))?,
        ))
    };
    pairs.iter().map(entry).collect()
}

pub(super) fn table_of(
    entries: impl IntoIterator<Item = (impl IntoWhisper, impl IntoWhisper)>,
    cx: &mut Context,
) -> Result<Value, Error> {
    let heap = &mut cx.vm().heap;
    let table = heap.table();
    let handle = heap.root(Val::Table(table));
    for (key, value) in entries {
        let (key, value) = (key.into_whisper(cx)?, value.into_whisper(cx)?);
        let vm = cx.vm();
        expect_held::<&Table>(&handle, vm)?.set(
            vm.heap.own(&key)?,
            vm.heap.own(&value)?,
            &mut vm.heap,
        )?;
    }
    Ok(handle)
}

impl<K: FromWhisper + Eq + Hash, V: FromWhisper, S: BuildHasher + Default> FromWhisper
    for HashMap<K, V, S>
{
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        map_from(value, cx)
    }
}

impl<K: FromWhisper + Ord, V: FromWhisper> FromWhisper for BTreeMap<K, V> {
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        map_from(value, cx)
    }
}

impl<K: IntoWhisper, V: IntoWhisper, S> IntoWhisper for HashMap<K, V, S> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        table_of(self, cx)
    }
}

impl<K: IntoWhisper, V: IntoWhisper> IntoWhisper for BTreeMap<K, V> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        table_of(self, cx)
    }
}

impl IntoArguments for () {
    #[inline]
    fn into_arguments(self, _: &mut Context) -> Result<SmallVec<[Value; 4]>, Error> {
        Ok(SmallVec::new())
    }
}

macro_rules! tuples {
    ($($length:literal ($($type:ident $index:tt)*))*) => {$(
        impl<$($type: IntoWhisper),*> IntoArguments for ($($type,)*) {
            #[inline]
            fn into_arguments(self, cx: &mut Context) -> Result<SmallVec<[Value; 4]>, Error> {
                let mut values = SmallVec::new();
                $(values.push(self.$index.into_whisper(cx)?);)*
                Ok(values)
            }
        }

        impl<$($type: IntoWhisper),*> IntoWhisper for ($($type,)*) {
            fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
                list(&self.into_arguments(cx)?, cx)
            }
        }

        impl<$($type: FromWhisper),*> FromWhisper for ($($type,)*) {
            fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
                let items = rooted(value, cx)?;
                if items.len() != $length {
                    return Err(Error::of(ErrorKind::Type, format!("expected a list of length {}, found one of length {}", $length, items.len())));
                }
                Ok(($(element::<$type>(&items[$index], $index, cx)?,)*))
            }
        }
    )*};
}

tuples! {
    1 (A 0)
    2 (A 0 B 1)
    3 (A 0 B 1 C 2)
    4 (A 0 B 1 C 2 D 3)
    5 (A 0 B 1 C 2 D 3 E 4)
    6 (A 0 B 1 C 2 D 3 E 4 F 5)
    7 (A 0 B 1 C 2 D 3 E 4 F 5 G 6)
    8 (A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7)
}
