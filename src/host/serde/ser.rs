//! Builds Whisper data from what `serde` describes.

use super::Failure;
use crate::host::convert::{list, table_of};
use crate::host::{IntoWhisper, Symbol};
use crate::sandbox::deeper;
use crate::value::{Val, Value};
use crate::vm::Context;
use serde::ser::{self, Serialize};

type Result<T> = std::result::Result<T, Failure>;

pub(super) struct Writer<'c, 'v> {
    pub cx: &'c mut Context<'v>,
    /// Structs become association lists, which can be written out, and not environments.
    pub as_data: bool,
}

impl<'c, 'v> Writer<'c, 'v> {
    fn part(&mut self, value: &(impl Serialize + ?Sized)) -> Result<Value> {
        deeper(|| {
            value.serialize(Writer {
                cx: self.cx,
                as_data: self.as_data,
            })
        })
    }

    fn symbol(&mut self, name: &str) -> Result<Value> {
        Ok(Symbol(name.to_owned()).into_whisper(self.cx)?)
    }

    fn collector(mut self, variant: Option<&str>) -> Result<Collector<'c, 'v>> {
        let items = variant
            .map(|name| self.symbol(name))
            .transpose()?
            .into_iter()
            .collect();
        let env = (variant.is_none() && !self.as_data).then(|| self.cx.make_env());
        Ok(Collector {
            writer: self,
            items,
            env,
        })
    }
}

macro_rules! plain {
    ($($method:ident $type:ty)*) => {$(
        fn $method(self, value: $type) -> Result<Value> {
            Ok(value.into_whisper(self.cx)?)
        }
    )*};
}

impl<'c, 'v> ser::Serializer for Writer<'c, 'v> {
    type Ok = Value;
    type Error = Failure;
    type SerializeSeq = Collector<'c, 'v>;
    type SerializeTuple = Collector<'c, 'v>;
    type SerializeTupleStruct = Collector<'c, 'v>;
    type SerializeTupleVariant = Collector<'c, 'v>;
    type SerializeMap = Collector<'c, 'v>;
    type SerializeStruct = Collector<'c, 'v>;
    type SerializeStructVariant = Collector<'c, 'v>;

    plain! {
        serialize_bool bool serialize_char char serialize_str &str serialize_bytes &[u8] serialize_f32 f32 serialize_f64 f64
        serialize_i8 i8 serialize_i16 i16 serialize_i32 i32 serialize_i64 i64 serialize_i128 i128
        serialize_u8 u8 serialize_u16 u16 serialize_u32 u32 serialize_u64 u64 serialize_u128 u128
    }

    fn serialize_none(self) -> Result<Value> {
        Ok(Value::default())
    }

    /// `Some(false)` and `Some(vec![])` would be nil too, so they are written `(:some nil)`.
    fn serialize_some<T: Serialize + ?Sized>(mut self, value: &T) -> Result<Value> {
        let value = self.part(value)?;
        let tag = self.symbol(":some")?;
        let heap = &self.cx.vm().heap;
        let is_ambiguous = value.is_nil()
            || matches!(heap.get(&value), Val::Pair(pair) if pair.car() == heap.get(&tag));
        Ok(if is_ambiguous {
            list(&[tag, value], self.cx)?
        } else {
            value
        })
    }

    fn serialize_unit(self) -> Result<Value> {
        Ok(Value::default())
    }

    fn serialize_unit_struct(self, _: &str) -> Result<Value> {
        Ok(Value::default())
    }

    fn serialize_unit_variant(mut self, _: &str, _: u32, variant: &str) -> Result<Value> {
        self.symbol(variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        mut self,
        _: &str,
        value: &T,
    ) -> Result<Value> {
        self.part(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        mut self,
        _: &str,
        _: u32,
        variant: &str,
        value: &T,
    ) -> Result<Value> {
        Ok(list(&[self.symbol(variant)?, self.part(value)?], self.cx)?)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Collector<'c, 'v>> {
        Ok(Collector {
            writer: self,
            items: Vec::new(),
            env: None,
        })
    }

    fn serialize_tuple(self, _: usize) -> Result<Collector<'c, 'v>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Collector<'c, 'v>> {
        self.serialize_seq(None)
    }

    fn serialize_tuple_variant(
        self,
        _: &str,
        _: u32,
        variant: &str,
        _: usize,
    ) -> Result<Collector<'c, 'v>> {
        self.collector(Some(variant))
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Collector<'c, 'v>> {
        self.serialize_seq(None)
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Collector<'c, 'v>> {
        self.collector(None)
    }

    fn serialize_struct_variant(
        self,
        _: &str,
        _: u32,
        variant: &str,
        _: usize,
    ) -> Result<Collector<'c, 'v>> {
        self.collector(Some(variant))
    }
}

pub(super) struct Collector<'c, 'v> {
    writer: Writer<'c, 'v>,
    items: Vec<Value>,
    env: Option<Value>,
}

impl Collector<'_, '_> {
    fn push(&mut self, value: &(impl Serialize + ?Sized)) -> Result<()> {
        let item = self
            .writer
            .part(value)
            .map_err(|e| e.under(format_args!("[{}]", self.items.len())))?;
        self.items.push(item);
        Ok(())
    }

    fn field(&mut self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        let value = self
            .writer
            .part(value)
            .map_err(|e| e.under(format_args!(".{name}")))?;
        if let Some(env) = &self.env {
            return Ok(self.writer.cx.bind(env, name, value)?);
        }
        let name = self.writer.symbol(name)?;
        let heap = &mut self.writer.cx.vm().heap;
        let entry = heap.cons(heap.get(&name), heap.get(&value));
        self.items.push(heap.root(entry));
        Ok(())
    }

    fn finish(self) -> Result<Value> {
        self.env
            .map_or_else(|| Ok(list(&self.items, self.writer.cx)?), Ok)
    }
}

macro_rules! collectors {
    ($($trait:ident::$method:ident($($name:ident)?) => $add:ident;)*) => {$(
        impl ser::$trait for Collector<'_, '_> {
            type Ok = Value;
            type Error = Failure;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? value: &T) -> Result<()> {
                self.$add($($name,)? value)
            }

            fn end(self) -> Result<Value> {
                self.finish()
            }
        }
    )*};
}

collectors! {
    SerializeSeq::serialize_element() => push;
    SerializeTuple::serialize_element() => push;
    SerializeTupleStruct::serialize_field() => push;
    SerializeTupleVariant::serialize_field() => push;
    SerializeStruct::serialize_field(name) => field;
    SerializeStructVariant::serialize_field(name) => field;
}

impl ser::SerializeMap for Collector<'_, '_> {
    type Ok = Value;
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.push(key)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        self.push(value)
    }

    fn end(self) -> Result<Value> {
        Ok(table_of(
            self.items
                .as_chunks()
                .0
                .iter()
                .map(|[key, value]| (key, value)),
            self.writer.cx,
        )?)
    }
}
