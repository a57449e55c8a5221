//! Reads Whisper data as `serde` asks for it.

use super::Failure;
use crate::host::collections::{elements, entries, is_association_list};
use crate::host::convert::narrow;
use crate::print;
use crate::sandbox::{MAX_NESTING, deeper};
use crate::source::Error;
use crate::value::{Heap, Nothing, Pair, Val};
use crate::vm::Vm;
use num_traits::ToPrimitive;
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

type Result<T> = std::result::Result<T, Failure>;

pub(super) struct Reader<'c, 'h> {
    pub value: Val<'h>,
    pub vm: &'c mut Vm<'h>,
    pub depth: usize,
    pub refusals: &'c mut Refusals,
}

/// In an `Option`, false and the empty list are values if the type inside can take them, and otherwise
/// `None`, as `#f` is for a missing string. `serde` cannot be asked which, nor go back, so a type that
/// refuses is noted and the whole is read again.
#[derive(Default)]
pub(super) struct Refusals {
    /// Each type's name, and whether it was false that it refused.
    types: Vec<(&'static str, bool)>,
}

impl Refusals {
    pub fn count(&self) -> usize {
        self.types.len()
    }
}

/// Whether a list is `(:name value …)` or `((name . value) …)`.
pub(super) fn looks_like_fields(list: Val, heap: &Heap) -> bool {
    let key_of = |item: Val<'_>| match item {
        Val::Pair(entry) if matches!(entry.car(), Val::Symbol(_)) => {
            Some(entry.car() == heap.truth(true) && entry.cdr().pairs().ends_in_nil())
        }
        _ => None,
    };
    match list {
        Val::Pair(first) if matches!(first.car(), Val::Symbol(key) if key.is_keyword()) => true,
        Val::Pair(_) => {
            // Lists that all start with `t` are more likely to start with true.
            let mut are_truths = list.pairs().map(|pair| key_of(pair.car()));
            are_truths.clone().all(|is_truth| is_truth.is_some())
                && are_truths.any(|is_truth| is_truth == Some(false))
        }
        _ => false,
    }
}

/// A guess at the bytes that Rust takes for a value, without its parts.
pub(super) fn size_in_rust(value: Val) -> usize {
    match value {
        Val::Str(text) => size_of::<String>() + text.bytes().len(),
        Val::Symbol(symbol) => size_of::<String>() + symbol.name.len(),
        Val::Bytes(bytes) => size_of::<String>() + bytes.borrow().len(),
        Val::Pair(_) | Val::Vector(_) | Val::Table(_) | Val::Env(_) => 2 * size_of::<String>(),
        _ => size_of::<Val>(),
    }
}

/// What is inside `(:some value)`, or nil for `(:some)`.
fn inside_some(value: Val) -> Option<Val> {
    let pair = value.pairs().next()?;
    match (pair.car(), pair.cdr()) {
        (Val::Symbol(tag), Val::Nil(_)) if tag.name == ":some" => Some(Val::NIL),
        (Val::Symbol(tag), rest) if tag.name == ":some" => only(rest),
        _ => None,
    }
}

/// The element of a list that has just one.
fn only(list: Val) -> Option<Val> {
    list.pairs()
        .next()
        .filter(|pair| pair.cdr().is_nil())
        .map(|pair| pair.car())
}

/// A symbol's name without a keyword's colon, or a string of valid UTF-8.
fn name_of(value: Val) -> Option<String> {
    match value {
        Val::Symbol(symbol) => Some(symbol.name[usize::from(symbol.is_keyword())..].to_owned()),
        Val::Str(text) => str::from_utf8(text.bytes()).ok().map(str::to_owned),
        _ => None,
    }
}

/// The known name that this one stands for, with `-` in place of `_`.
fn known(name: String, names: &[&str]) -> String {
    let snake = name.replace('-', "_");
    if !names.contains(&name.as_str()) && names.contains(&snake.as_str()) {
        snake
    } else {
        name
    }
}

fn first_for_each_key<'h>(
    entries: Vec<(Val<'h>, Val<'h>)>,
    heap: &mut Heap<'h>,
) -> Result<Vec<(Val<'h>, Val<'h>)>> {
    let (seen, mut firsts) = (heap.table(), Vec::new());
    for (key, value) in entries {
        seen.set(key, Val::NIL, heap)?;
        if seen.len() > firsts.len() {
            firsts.push((key, value));
        }
    }
    Ok(firsts)
}

impl<'h> Reader<'_, 'h> {
    fn part<T>(
        &mut self,
        value: Val<'h>,
        read: impl FnOnce(Reader<'_, 'h>) -> Result<T>,
    ) -> Result<T> {
        if self.depth == MAX_NESTING {
            return Err(Error::range(format!(
                "this is circular, or nested more than {MAX_NESTING} deep"
            ))
            .into());
        }
        self.vm.heap.meter.spend(1)?;
        self.vm.heap.meter.convert(size_in_rust(value))?;
        deeper(|| {
            read(Reader {
                value,
                vm: self.vm,
                depth: self.depth + 1,
                refusals: self.refusals,
            })
        })
    }

    fn fields<'de, V: Visitor<'de>>(
        self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let mut entries = entries(self.value, self.vm)?;
        // `assoc` finds the first entry for a key, and a map would keep the last. A struct refuses two.
        if names.is_empty() && is_association_list(self.value) {
            entries = first_for_each_key(entries, &mut self.vm.heap)?;
        }
        self.entries(entries, names, visitor)
    }

    fn any_list<'de, V: Visitor<'de>>(mut self, first: &'h Pair, visitor: V) -> Result<V::Value> {
        let content = match self.value.pairs().ended().rest {
            Val::Nil(Nothing::Sequence) => return de::Deserializer::deserialize_seq(self, visitor),
            Val::Nil(Nothing::NewtypeVariant) => only(first.cdr()).unwrap_or(first.cdr()),
            Val::Nil(Nothing::TupleVariant) => {
                let parts = elements(first.cdr(), self.vm)?;
                self.vm.heap.vector(parts)
            }
            Val::Nil(Nothing::StructVariant) => {
                let table = self.vm.heap.table();
                for (name, value) in entries(first.cdr(), self.vm)? {
                    // The symbol `t` would be taken for true.
                    let name = name_of(name).map_or(name, |name| self.vm.heap.string(name));
                    table.set(name, value, &mut self.vm.heap)?;
                }
                Val::Table(table)
            }
            _ if let Some(inner) =
                inside_some(self.value).filter(|_| only(first.cdr()).is_some()) =>
            {
                return self.part(inner, |inner| visitor.visit_some(inner));
            }
            _ if looks_like_fields(self.value, &self.vm.heap) => return self.fields(&[], visitor),
            _ => return de::Deserializer::deserialize_seq(self, visitor),
        };
        self.entries(vec![(first.car(), content)], &[], visitor)
    }

    fn entries<'de, V: Visitor<'de>>(
        self,
        entries: Vec<(Val<'h>, Val<'h>)>,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        // As in `deserialize_seq`.
        let held = size_of_val(&entries[..]);
        self.vm.heap.meter.convert(held)?;
        let mut entries = Entries {
            reader: self,
            entries: entries.into_iter(),
            names,
            current: (Val::NIL, Val::NIL),
        };
        let value = visitor.visit_map(&mut entries)?;
        entries.reader.vm.heap.meter.converted -= held;
        Ok(value)
    }
}

impl<'de> de::Deserializer<'de> for Reader<'_, '_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            Val::Nil(Nothing::Null) => visitor.visit_unit(),
            Val::Nil(Nothing::False) => visitor.visit_bool(false),
            Val::Nil(_) => self.deserialize_seq(visitor),
            Val::Symbol(symbol) if symbol.sym() == self.vm.heap.t => visitor.visit_bool(true),
            Val::Int(n) => visitor.visit_i64(n),
            Val::Float(x) => visitor.visit_f64(x.get()),
            Val::Big(n) => match (n.to_u64(), n.to_i128(), n.to_u128()) {
                (Some(n), ..) => visitor.visit_u64(n),
                (_, Some(n), _) => visitor.visit_i128(n),
                (.., Some(n)) => visitor.visit_u128(n),
                _ => Err(self.value.mismatch("an integer that fits 128 bits").into()),
            },
            Val::Char(c) => match c.unicode() {
                Some(c) => visitor.visit_char(c),
                None => Err(self.value.mismatch("a Unicode character").into()),
            },
            Val::Str(text) if str::from_utf8(text.bytes()).is_err() => {
                visitor.visit_bytes(text.bytes())
            }
            Val::Str(_) | Val::Symbol(_) => {
                visitor.visit_string(name_of(self.value).unwrap_or_default())
            }
            Val::Bytes(bytes) => visitor.visit_byte_buf(bytes.borrow().clone()),
            Val::Table(_) | Val::Env(_) => self.fields(&[], visitor),
            Val::Pair(first) => self.any_list(first, visitor),
            Val::Vector(_) | Val::Point(_) => self.deserialize_seq(visitor),
            other => Err(other.mismatch("plain data").into()),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.value.is_nil() {
            visitor.visit_bool(false)
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match name_of(self.value) {
            Some(text) => visitor.visit_string(text),
            None if matches!(self.value, Val::Str(_)) => {
                Err(self.value.mismatch("a string of valid UTF-8").into())
            }
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.value {
            Val::Float(x) if narrow(x.get()).is_none() => {
                Err(self.value.mismatch("a number that fits `f32`").into())
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_string(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        let Val::Nil(made_as) = self.value else {
            return self.part(inside_some(self.value).unwrap_or(self.value), |inner| {
                visitor.visit_some(inner)
            });
        };
        let attempt = (
            std::any::type_name::<V::Value>(),
            matches!(made_as, Nothing::False),
        );
        if matches!(made_as, Nothing::Null) || self.refusals.types.contains(&attempt) {
            return visitor.visit_none();
        }
        visitor
            .visit_some(Exactly(Reader {
                refusals: self.refusals,
                vm: self.vm,
                ..self
            }))
            .inspect_err(|_| self.refusals.types.push(attempt))
    }

    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.value.is_nil() {
            visitor.visit_unit()
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value> {
        self.part(self.value, |inner| visitor.visit_newtype_struct(inner))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let items = match self.value {
            Val::Point(point) => point.to_array().map(Val::float).to_vec(),
            value => elements(value, self.vm)?,
        };
        // This copy counts while it lasts, since circular data has one at every level.
        let held = size_of_val(&items[..]);
        self.vm.heap.meter.convert(held)?;
        let (length, mut items) = (
            items.len(),
            Items {
                reader: self,
                items: items.into_iter().enumerate(),
            },
        );
        let value = visitor.visit_seq(&mut items)?;
        items.reader.vm.heap.meter.converted -= held;
        match items.items.len() {
            0 => Ok(value),
            left => Err(de::Error::custom(format_args!(
                "expected {} elements, found {length}",
                length - left
            ))),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.fields(&[], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.fields(names, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let (tag, content, is_whole) = match self.value {
            Val::Pair(pair) => match only(pair.cdr()) {
                Some(content) if matches!(pair.car(), Val::Symbol(tag) if tag.is_keyword()) => {
                    (pair.car(), content, true)
                }
                _ => (pair.car(), pair.cdr(), false),
            },
            Val::Table(table) if let (1, Some((tag, content))) = (table.len(), table.entry(0)) => {
                (tag, content, true)
            }
            other => (other, Val::NIL, false),
        };
        let name = name_of(tag)
            .ok_or_else(|| self.value.mismatch(&format!("one of {}", names.join(", "))))?;
        visitor.visit_enum(Variant {
            reader: self,
            name: known(name, names),
            content,
            is_whole,
        })
    }

    /// A configuration may hold helpers, such as procedures, that are no data at all.
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f64 char bytes byte_buf identifier
    }
}

/// Reads false or the empty list as only that, where `Reader` takes any nil for any type that has one.
struct Exactly<'c, 'h>(Reader<'c, 'h>);

impl<'de> de::Deserializer<'de> for Exactly<'_, '_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.0.deserialize_any(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        self.0
            .part(self.0.value, |inner| visitor.visit_some(Exactly(inner)))
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value> {
        self.0.part(self.0.value, |inner| {
            visitor.visit_newtype_struct(Exactly(inner))
        })
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

struct Items<'c, 'h> {
    reader: Reader<'c, 'h>,
    items: std::iter::Enumerate<std::vec::IntoIter<Val<'h>>>,
}

impl<'de> de::SeqAccess<'de> for Items<'_, '_> {
    type Error = Failure;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        let read = |(index, item)| {
            self.reader
                .part(item, |item| seed.deserialize(item))
                .map_err(|e| e.under(format_args!("[{index}]")))
        };
        self.items.next().map(read).transpose()
    }
}

struct Entries<'c, 'h> {
    reader: Reader<'c, 'h>,
    entries: std::vec::IntoIter<(Val<'h>, Val<'h>)>,
    names: &'static [&'static str],
    current: (Val<'h>, Val<'h>),
}

impl<'de> de::MapAccess<'de> for Entries<'_, '_> {
    type Error = Failure;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        let Some(entry) = self.entries.next() else {
            return Ok(None);
        };
        self.current = entry;
        // Only in a table can the key `t` be true. Elsewhere it names a field.
        let is_field = !self.names.is_empty()
            || (entry.0 == self.reader.vm.heap.truth(true)
                && !matches!(self.reader.value, Val::Table(_)));
        match name_of(entry.0).filter(|_| is_field) {
            Some(name) => seed
                .deserialize(known(name, self.names).into_deserializer())
                .map(Some),
            None => self
                .reader
                .part(entry.0, |key| seed.deserialize(key))
                .map(Some),
        }
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        let (key, value) = self.current;
        let name = || name_of(key).unwrap_or_else(|| print::brief(key));
        self.reader
            .part(value, |value| seed.deserialize(value))
            .map_err(|e| e.under(format_args!(".{}", name())))
    }
}

/// `name` alone, `(name part…)`, or `(:name content)`.
struct Variant<'c, 'h> {
    reader: Reader<'c, 'h>,
    name: String,
    content: Val<'h>,
    /// The content is one value, and not a list of the parts.
    is_whole: bool,
}

impl<'de> de::EnumAccess<'de> for Variant<'_, '_> {
    type Error = Failure;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self)> {
        Ok((
            seed.deserialize(IntoDeserializer::<Failure>::into_deserializer(
                self.name.as_str(),
            ))?,
            self,
        ))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_, '_> {
    type Error = Failure;

    fn unit_variant(self) -> Result<()> {
        if self.content.is_nil() {
            Ok(())
        } else {
            Err(self
                .content
                .mismatch(&format!("nothing after `{}`", self.name))
                .into())
        }
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(mut self, seed: T) -> Result<T::Value> {
        if self.is_whole {
            return self
                .reader
                .part(self.content, |content| seed.deserialize(content));
        }
        match elements(self.content, self.reader.vm)?[..] {
            [only] => self.reader.part(only, |only| seed.deserialize(only)),
            _ => Err(self
                .content
                .mismatch(&format!("one value after `{}`", self.name))
                .into()),
        }
    }

    fn tuple_variant<V: Visitor<'de>>(mut self, _: usize, visitor: V) -> Result<V::Value> {
        self.reader.part(self.content, |content| {
            de::Deserializer::deserialize_seq(content, visitor)
        })
    }

    fn struct_variant<V: Visitor<'de>>(
        mut self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        // `(:name (field . value))` is one field, and not a list of them.
        let content = match self.content {
            Val::Pair(entry)
                if self.is_whole
                    && matches!(entry.car(), Val::Symbol(name) if !name.is_keyword()) =>
            {
                self.reader.vm.heap.cons(self.content, Val::NIL)
            }
            content => content,
        };
        self.reader
            .part(content, |content| content.fields(names, visitor))
    }
}
