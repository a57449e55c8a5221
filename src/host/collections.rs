//! Conversions of lists, tuples, sets and maps.

use super::primitive::expect_held;
use super::types::{parameter_is, parameter_type, result_is, result_type};
use super::{FromWhisper, IntoArguments, IntoWhisper, Symbol};
use crate::source::{Error, ErrorKind};
use crate::value::{Pair, Table, Type, Val, Value};
use crate::vm::{Context, Vm};
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

/// The elements of a list, a vector or a bytevector.
pub(super) fn elements<'h>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<Vec<Val<'h>>, Error> {
    let items: Vec<Val> = match value {
        Val::Vector(items) | Val::Values(items) => items.iter().collect(),
        Val::Bytes(bytes) => {
            let bytes = bytes.borrow();
            vm.heap
                .meter
                .reserve(bytes.len().saturating_mul(size_of::<Val>()))?;
            bytes.iter().map(|&byte| Val::Int(byte.into())).collect()
        }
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
        Val::Env(env) if env == vm.heap.globals => Err(wrong().with_help(
            "the engine's globals cannot be converted as a whole, but a realm or an environment can",
        )),
        Val::Env(env) => Ok(env.fields()),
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

/// Of a value that has `entries`.
pub(super) fn is_association_list(value: Val) -> bool {
    matches!(value, Val::Pair(first) if matches!(first.car(), Val::Pair(_)))
}

/// Handles, since converting one element may run a script that drops the others. Each will take
/// `each` bytes in Rust.
fn rooted(value: &Value, each: usize, cx: &mut Context) -> Result<Vec<Value>, Error> {
    let count = value.inspect(|value| match value {
        Val::Vector(items) | Val::Values(items) => items.len(),
        Val::Bytes(bytes) => bytes.borrow().len(),
        _ => value.pairs().ended().count,
    });
    cx.count_for_host(count.saturating_mul(size_of::<Value>() + each))?;
    let vm = cx.vm();
    let items = elements(vm.heap.own(value)?, vm)?;
    Ok(items.into_iter().map(|item| vm.heap.root(item)).collect())
}

fn element<T: FromWhisper>(item: &Value, index: usize, cx: &mut Context) -> Result<T, Error> {
    T::from_whisper(item, cx).map_err(|error| error.within(format_args!("element {index}")))
}

fn list(items: &[Value], cx: &mut Context) -> Result<Value, Error> {
    let heap = &mut cx.vm().heap;
    let list = heap.list_of(items, |heap, item| heap.own(item))?;
    Ok(heap.root(list))
}

impl<T: FromWhisper> FromWhisper for Vec<T> {
    parameter_is!(Type::List(parameter_type::<T>));

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        rooted(value, size_of::<T>(), cx)?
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
    result_is!(Type::List(result_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list_of(self.into_iter(), cx)
    }
}

pub(super) fn list_of(
    items: impl ExactSizeIterator<Item: IntoWhisper>,
    cx: &mut Context,
) -> Result<Value, Error> {
    cx.reserve_for_value(items.len().saturating_mul(size_of::<Pair>()))?;
    let items = items
        .map(|item| item.into_whisper(cx))
        .collect::<Result<Vec<_>, _>>()?;
    list(&items, cx)
}

impl<T: IntoWhisper + Clone> IntoWhisper for &[T] {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        T::slice_into_whisper(self, cx)
    }
}

impl<T: IntoWhisper + Clone> IntoWhisper for &Vec<T> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list_of(self.iter().cloned(), cx)
    }
}

impl<T: IntoWhisper, const N: usize> IntoWhisper for [T; N] {
    result_is!(Type::List(result_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list_of(self.into_iter(), cx)
    }
}

fn wrong_length(wanted: usize, found: usize) -> Error {
    Error::of(
        ErrorKind::Type,
        format!("expected a list of length {wanted}, found one of length {found}"),
    )
}

impl<T: FromWhisper, const N: usize> FromWhisper for [T; N] {
    parameter_is!(Type::List(parameter_type::<T>));

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        Vec::from_whisper(value, cx)?
            .try_into()
            .map_err(|items: Vec<T>| wrong_length(N, items.len()))
    }
}

impl<T: FromWhisper + Eq + Hash, S: BuildHasher + Default> FromWhisper for HashSet<T, S> {
    parameter_is!(Type::List(parameter_type::<T>));

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        Vec::from_whisper(value, cx).map(Self::from_iter)
    }
}

impl<T: FromWhisper + Ord> FromWhisper for BTreeSet<T> {
    parameter_is!(Type::List(parameter_type::<T>));

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        Vec::from_whisper(value, cx).map(Self::from_iter)
    }
}

impl<T: IntoWhisper, S> IntoWhisper for HashSet<T, S> {
    result_is!(Type::List(result_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list_of(self.into_iter(), cx)
    }
}

impl<T: IntoWhisper> IntoWhisper for BTreeSet<T> {
    result_is!(Type::List(result_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        list_of(self.into_iter(), cx)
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
    cx.count_for_host(pairs.len() * size_of::<(K, V, Value, Value)>())?;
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
    if value.inspect(is_association_list) {
        // A Rust map keeps the last entry for a key, and `assoc` finds the first.
        let converted: Vec<_> = pairs.iter().map(entry).collect::<Result<_, Error>>()?;
        return Ok(converted.into_iter().rev().collect());
    }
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
        let (table, key) = (expect_held::<&Table>(&handle, vm)?, vm.heap.own(&key)?);
        let before = table.len();
        table.set(key, vm.heap.own(&value)?, &mut vm.heap)?;
        if table.len() == before {
            return Err(Error::range(format!(
                "two keys of this map are both {} in Whisper",
                crate::print::brief(key)
            )));
        }
    }
    Ok(handle)
}

impl<K: FromWhisper + Eq + Hash, V: FromWhisper, S: BuildHasher + Default> FromWhisper
    for HashMap<K, V, S>
{
    parameter_is!(Type::Table);

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        map_from(value, cx)
    }
}

impl<K: FromWhisper + Ord, V: FromWhisper> FromWhisper for BTreeMap<K, V> {
    parameter_is!(Type::Table);

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        map_from(value, cx)
    }
}

impl<K: IntoWhisper, V: IntoWhisper, S> IntoWhisper for HashMap<K, V, S> {
    result_is!(Type::Table);

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        table_of(self, cx)
    }
}

impl<K: IntoWhisper, V: IntoWhisper> IntoWhisper for BTreeMap<K, V> {
    result_is!(Type::Table);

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
                let items = rooted(value, 0, cx)?;
                if items.len() != $length {
                    return Err(wrong_length($length, items.len()));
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
