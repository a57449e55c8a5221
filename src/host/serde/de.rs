//! Reads Whisper data as `serde` asks for it.

use super::Failure;
use crate::host::convert::{elements, entries};
use crate::print;
use crate::sandbox::{MAX_NESTING, deeper};
use crate::source::Error;
use crate::value::Val;
use crate::vm::Vm;
use num_traits::ToPrimitive;
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

type Result<T> = std::result::Result<T, Failure>;

pub(super) struct Reader<'c, 'h> {
    pub value: Val<'h>,
    pub vm: &'c mut Vm<'h>,
    pub depth: usize,
}

/// A symbol's name without a keyword's colon, or a string.
fn name_of(value: Val) -> Option<String> {
    match value {
        Val::Symbol(symbol) => Some(symbol.name[usize::from(symbol.is_keyword())..].to_owned()),
        Val::Str(text) => Some(text.text().into_owned()),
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
        deeper(|| {
            read(Reader {
                value,
                vm: self.vm,
                depth: self.depth + 1,
            })
        })
    }

    fn fields<'de, V: Visitor<'de>>(
        self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let entries = entries(self.value, self.vm)?.into_iter();
        visitor.visit_map(Entries {
            reader: self,
            entries,
            names,
            current: (Val::Nil, Val::Nil),
        })
    }
}

impl<'de> de::Deserializer<'de> for Reader<'_, '_> {
    type Error = Failure;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let is_entry = |item: Val| {
            item.pairs()
                .next()
                .is_some_and(|pair| matches!(pair.car(), Val::Symbol(_)))
        };
        match self.value {
            Val::Nil => visitor.visit_unit(),
            Val::Symbol(symbol) if symbol == self.vm.heap.t => visitor.visit_bool(true),
            Val::Int(n) => visitor.visit_i64(n),
            Val::Float(x) => visitor.visit_f64(x.get()),
            Val::Big(n) => match (n.to_u64(), n.to_i128(), n.to_u128()) {
                (Some(n), ..) => visitor.visit_u64(n),
                (_, Some(n), _) => visitor.visit_i128(n),
                (.., Some(n)) => visitor.visit_u128(n),
                _ => Err(self.value.mismatch("an integer that fits 128 bits").into()),
            },
            Val::Char(c) => visitor.visit_char(c.unicode().unwrap_or(char::REPLACEMENT_CHARACTER)),
            Val::Str(_) | Val::Symbol(_) => {
                visitor.visit_string(name_of(self.value).unwrap_or_default())
            }
            Val::Bytes(bytes) => visitor.visit_byte_buf(bytes.borrow().clone()),
            Val::Table(_) | Val::Env(_) => self.fields(&[], visitor),
            Val::Pair(pair) if matches!(pair.car(), Val::Symbol(key) if key.is_keyword()) => {
                self.fields(&[], visitor)
            }
            Val::Pair(_) if self.value.pairs().all(|pair| is_entry(pair.car())) => {
                self.fields(&[], visitor)
            }
            Val::Pair(_) | Val::Vector(_) | Val::Point(_) => self.deserialize_seq(visitor),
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
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.deserialize_string(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        match self.value {
            Val::Nil => visitor.visit_none(),
            Val::Pair(pair) if matches!(pair.car(), Val::Symbol(tag) if tag.name == ":some") => {
                let inner = pair
                    .cdr()
                    .pairs()
                    .next()
                    .map_or(Val::Nil, |pair| pair.car());
                self.part(inner, |inner| visitor.visit_some(inner))
            }
            value => self.part(value, |inner| visitor.visit_some(inner)),
        }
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
        let (length, mut items) = (
            items.len(),
            Items {
                reader: self,
                items: items.into_iter().enumerate(),
            },
        );
        let value = visitor.visit_seq(&mut items)?;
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
        let (tag, content) = self
            .value
            .pairs()
            .next()
            .map_or((self.value, Val::Nil), |pair| (pair.car(), pair.cdr()));
        let name = name_of(tag)
            .ok_or_else(|| self.value.mismatch(&format!("one of {}", names.join(", "))))?;
        visitor.visit_enum(Variant {
            reader: self,
            name: known(name, names),
            content,
        })
    }

    /// A configuration may hold helpers, such as procedures, that are no data at all.
    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char bytes byte_buf unit unit_struct identifier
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
        match name_of(entry.0).filter(|_| !self.names.is_empty()) {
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

/// `name` alone, or `(name content…)`.
struct Variant<'c, 'h> {
    reader: Reader<'c, 'h>,
    name: String,
    content: Val<'h>,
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
        self.reader
            .part(self.content, |content| content.fields(names, visitor))
    }
}
