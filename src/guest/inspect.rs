//! What a guest tells the tools: where its program stands, and which names its text has.

use super::whothm::Whothm;
use super::{Datum, Field, Machine};
use crate::sandbox::{Meter, deeper};
use crate::source::{Error, Location, Result};
use std::ops::Range;

/// A program gets at most this many warnings of one kind.
pub(super) const MOST_WARNINGS: usize = 100;

/// Where a machine will take its next step. See [`Machine::prepare_step`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Position {
    /// The text that the step will run. A breakpoint on a line pauses here.
    pub location: Option<Location>,
    /// The label or other name that the step has.
    /// [`Breakpoint::Procedure`](crate::console::Breakpoint::Procedure) pauses at this name.
    pub name: Option<String>,
    /// How many calls are waiting to go on. Stepping over a call, or out of it, goes by this number.
    pub depth: usize,
    /// How many passes have ended, in a language whose program is one endless loop.
    pub(crate) passes: Option<u64>,
}

impl Position {
    /// A position in the text, with no name and outside any call.
    pub fn at(location: Location) -> Self {
        Self {
            location: Some(location),
            ..Self::default()
        }
    }
}

/// One place where a program's text has a name, such as a label or a variable. See
/// [`Machine::find_names`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occurrence {
    /// Occurrences of the same thing have the same name, even if they are spelt differently.
    pub name: String,
    /// The bytes of [`Launch::text`](crate::Launch::text) that spell the name.
    pub span: Range<usize>,
    /// Whether the name is defined here, and not only used.
    pub is_definition: bool,
}

impl Occurrence {
    /// A place that defines `name`.
    pub fn definition(name: impl Into<String>, span: Range<usize>) -> Self {
        Self {
            is_definition: true,
            ..Self::reference(name, span)
        }
    }

    /// A place that uses `name`.
    pub fn reference(name: impl Into<String>, span: Range<usize>) -> Self {
        Self {
            name: name.into(),
            span,
            is_definition: false,
        }
    }
}

impl Location {
    /// A guest program's error at this place, of kind [`ErrorKind::Guest`](crate::ErrorKind::Guest).
    /// Return it from [`Machine::run`], or as a warning from [`Machine::find_warnings`].
    pub fn guest_error(&self, message: impl Into<String>) -> Error {
        Error::guest(message).at(self.clone())
    }
}

/// A picture that a program has made, which the command prints or saves.
pub(crate) trait Figure {
    /// Hands over the picture as lines of text, in pieces. It may use a terminal's colours if
    /// `is_coloured`.
    fn write_text(
        &self,
        is_coloured: bool,
        meter: &Meter,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()>;

    #[cfg(feature = "graphics")]
    fn to_png(&self, meter: &Meter) -> Result<Vec<u8>>;

    /// The program for the window's viewer, which runs it again for each part of the canvas.
    fn for_viewer(&self) -> Option<&Whothm> {
        None
    }
}

/// A line `name = value` for each of a machine's fields.
pub(super) fn describe_fields(machine: &(impl Machine + ?Sized)) -> String {
    let line = |name: &&str| format!("{name} = {}", describe(&machine.field(name)));
    listed(machine.field_names().iter().map(line), "\n")
}

fn describe(field: &Field) -> String {
    match &field.0 {
        Datum::Nil => "nil".to_owned(),
        Datum::Int(number) => number.to_string(),
        Datum::Text(text) => format!("{:?}", String::from_utf8_lossy(text)),
        Datum::List(items) => deeper(|| format!("({})", listed(items.iter().map(describe), " "))),
        Datum::Pair(first, second) => format!("({first} . {second})"),
    }
}

/// The items, or the first few and a count of the rest.
pub(super) fn listed(mut items: impl Iterator<Item = String>, between: &str) -> String {
    let mut shown: Vec<String> = items.by_ref().take(40).collect();
    let rest = items.count();
    shown.extend((rest > 0).then(|| format!("and {rest} more")));
    shown.join(between)
}
