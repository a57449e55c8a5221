//! Whisper data to and from any type that `serde` knows.

mod de;
mod ser;

use super::{Context, FromWhisper, IntoWhisper};
use crate::print::{Style, print};
use crate::source::{Error, ErrorKind, Limit};
use crate::value::{Val, Value};
use crate::vm::Vm;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt;

/// Converts through `serde`, wherever a [`FromWhisper`] or [`IntoWhisper`] type is wanted.
///
/// A struct becomes an environment. It can be read from an environment, a table, an association
/// list or a list like `(:name value …)`, and `max-size` there matches a field named `max_size`.
/// Under `flatten`, `tag` or `untagged`, serde keeps the fields' names to itself, so spell those exactly.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Engine, Serde};
///
/// #[derive(serde::Serialize, serde::Deserialize)]
/// struct Size { width: u32, height: u32 }
///
/// let mut engine = Engine::new();
/// engine.set_global("size", Serde(Size { width: 4, height: 3 }))?;
/// let Serde(turned): Serde<Size> = engine.eval("(size (list :width height :height width))")?;
/// assert_eq!((turned.width, turned.height), (3, 4));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Serde<T>(pub T);

impl<T: DeserializeOwned> FromWhisper for Serde<T> {
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        let counted = cx.vm().heap.meter.converted;
        match read(value, cx.vm()) {
            // Reading cannot collect, so the room may only be taken by garbage.
            Err(error) if error.kind() == ErrorKind::Limit(Limit::Memory) => {
                cx.vm().heap.meter.converted = counted;
                cx.collect()?;
                read(value, cx.vm()).map(Self)
            }
            other => other.map(Self),
        }
    }
}

fn read<T: DeserializeOwned>(value: &Value, vm: &mut Vm) -> Result<T, Error> {
    let (value, mut refusals) = (vm.heap.own(value)?, de::Refusals::default());
    vm.heap.meter.convert(de::size_in_rust(value))?;
    let counted = vm.heap.meter.converted;
    loop {
        vm.heap.meter.converted = counted;
        let known = refusals.count();
        match T::deserialize(de::Reader {
            value,
            vm,
            depth: 0,
            refusals: &mut refusals,
        }) {
            Err(_) if refusals.count() > known => {}
            read => return Ok(read?),
        }
    }
}

impl<T: Serialize> IntoWhisper for Serde<T> {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        Ok(self.0.serialize(ser::Writer { cx, as_data: false })?)
    }
}

/// The text of a configuration file that reads back as `config`.
pub(crate) fn config_text(config: &impl Serialize, cx: &mut Context) -> Result<Vec<u8>, Error> {
    let data = config.serialize(ser::Writer { cx, as_data: true })?;
    let heap = &mut cx.vm().heap;
    let data = heap.get(&data);
    // A field that hid `define` or `quote` would change the meaning of the lines after it.
    let field = |entry| {
        let pair = Val::pairs(entry).next()?;
        matches!(pair.car(), Val::Symbol(name) if !name.global.get().is_syntax() && !name.is_keyword()).then_some(pair)
    };
    let fields: Option<Vec<_>> = data.pairs().map(|pair| field(pair.car())).collect();
    let is_struct = de::looks_like_fields(data, heap);
    let (mut text, meter) = (Vec::new(), &mut heap.meter);
    let mut write = |before: &str, value: Val, after: &str| {
        text.extend(before.bytes());
        print(value, Style::Exact, &mut text, meter).map(|()| text.extend(after.bytes()))
    };
    match fields.filter(|fields| !fields.is_empty() && data.pairs().ends_in_nil() && is_struct) {
        Some(fields) => {
            for field in fields {
                let needs_quote = matches!(field.cdr(), Val::Pair(_) | Val::Symbol(_));
                write("(define ", field.car(), " ")?;
                write(if needs_quote { "'" } else { "" }, field.cdr(), ")\n")?;
            }
        }
        None => write("'", data, "\n")?,
    }
    Ok(text)
}

/// An error, with the path to the field that it is about.
#[derive(Debug)]
struct Failure {
    error: Error,
    path: String,
}

impl Failure {
    fn under(mut self, step: impl fmt::Display) -> Self {
        self.path = format!("{step}{}", self.path);
        self
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            error,
            path: String::new(),
        }
    }
}

impl From<Failure> for Error {
    fn from(Failure { error, path }: Failure) -> Self {
        if path.is_empty() {
            error
        } else {
            error.within(format_args!(
                "field `{}`",
                crate::source::shorten(path.trim_start_matches('.'))
            ))
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for Failure {}

impl serde::de::Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Error::of(ErrorKind::Type, message.to_string()).into()
    }

    fn invalid_type(found: serde::de::Unexpected, expected: &dyn serde::de::Expected) -> Self {
        match found {
            serde::de::Unexpected::Unit => {
                Self::custom(format_args!("expected {expected}, found nil"))
            }
            _ => Self::custom(format_args!("expected {expected}, found {found}")),
        }
    }

    fn invalid_value(found: serde::de::Unexpected, expected: &dyn serde::de::Expected) -> Self {
        Self::invalid_type(found, expected)
    }
}

impl serde::ser::Error for Failure {
    fn custom<T: fmt::Display>(message: T) -> Self {
        serde::de::Error::custom(message)
    }
}
