//! The state of a machine that runs a Whisper procedure. `library/machines/scripted.rs` runs it.

use crate::guest::{Field, Machine, Sealed, Status, Turn};
use crate::sandbox::random::Random;
use crate::source::{Error, Location, Result, Source};
use crate::value::{Tracer, Value};
use crate::vm::Wait;
use std::sync::Arc;

/// A place in a guest program's text, as `guest-step` was given it.
#[derive(Clone, Copy)]
pub(crate) enum Mark {
    Index(usize),
    /// A line and a column, each counted from 1.
    Place(usize, usize),
}

pub(crate) struct Scripted {
    /// It is run as a task is.
    pub coroutine: Value,
    pub input: Value,
    pub output: Value,
    /// The port that it is printing to.
    pub printing: Value,
    /// The environment that has its fields, or nil.
    pub fields: Value,
    /// The top level that its procedure was written in.
    pub home: Value,
    pub random: Random,
    /// The guest program. With one, a step lasts from one `guest-step` to the next.
    pub source: Option<Arc<Source>>,
    /// Where the step in progress began.
    pub mark: Option<Mark>,
    pub wait: Option<Wait>,
    pub exit_status: Option<u8>,
    pub is_running: bool,
}

impl Mark {
    /// A place beyond the end of a line, or of the text, is that end.
    pub fn location(self, source: &Arc<Source>) -> Location {
        let text = &source.text;
        let (start, part, index) = match self {
            Self::Index(index) => (0, &text[..], index),
            Self::Place(line, column) => {
                let ends = memchr::memchr_iter(b'\n', text.as_bytes()).map(|end| end + 1);
                let start = [0].into_iter().chain(ends).nth(line.saturating_sub(1));
                let start = start.unwrap_or(text.len());
                let part = text[start..].lines().next().unwrap_or_default();
                (start, part, column.saturating_sub(1))
            }
        };
        let offset = match part.as_bytes()[..index.min(part.len())].is_ascii() {
            true => index.min(part.len()),
            false => (part.char_indices().nth(index)).map_or(part.len(), |(at, _)| at),
        };
        source.at(start + offset..start + offset + 1)
    }
}

impl Scripted {
    /// The language of a machine that has not been given one.
    pub const LANGUAGE: &str = "whisper";

    pub fn values(&self) -> [&Value; 6] {
        [
            &self.coroutine,
            &self.input,
            &self.output,
            &self.printing,
            &self.fields,
            &self.home,
        ]
    }

    pub fn trace(&self, tracer: &mut Tracer) {
        for value in self.values() {
            tracer.visit(value);
        }
    }

    /// The machines of one language share their fields, so a script's must have a name of its own.
    pub fn check_language(name: &str, known: &[crate::guest::Language]) -> Result<()> {
        if name == "process" || known.iter().any(|other| *other.name == *name) {
            return Err(Error::range(format!(
                "there is a language named `{name}` already"
            )));
        }
        Ok(())
    }
}

impl Machine for Scripted {
    fn run(&mut self, _: &mut Turn) -> Result<Status> {
        unreachable!("only the engine can run a procedure")
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        unreachable!("`machine-copy` copies a procedure's state by way of a snapshot")
    }

    fn memory(&self) -> usize {
        size_of::<Self>() + self.source.as_ref().map_or(0, Source::share)
    }

    fn internal_random(&mut self, _: Sealed) -> Option<&mut Random> {
        Some(&mut self.random)
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["exit-status"]
    }

    fn field(&self, _: &str) -> Field {
        (self.exit_status).map_or(Field::default(), |status| i64::from(status).into())
    }
}
