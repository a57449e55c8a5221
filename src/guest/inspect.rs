//! What the tools for writing programs ask of the four guests.

use super::biia::Art;
use super::machine::Ports;
use super::whenever::Whenever;
use super::whothm::Whothm;
use super::wiwh::Wiwh;
use super::{Machine, Turn, whenever, whothm, wiwh};
use crate::sandbox::Meter;
use crate::source::{Error, Location, Result, Source, Span};
use std::any::Any;
use std::sync::Arc;

/// A program gets at most this many warnings of one kind.
pub(super) const MOST_DOUBTS: usize = 100;

/// What a step is about to do.
#[derive(Default)]
pub(crate) struct Stand {
    /// A video has none.
    pub location: Option<Location>,
    /// Its label, line number or rectangle, on which there can be a breakpoint.
    pub name: Option<String>,
    /// How many calls are waiting.
    pub depth: usize,
    /// How many passes have ended, in a language that has them.
    pub passes: Option<u64>,
}

pub(crate) trait Inspect {
    /// What is likely a mistake, in a program that has not started.
    fn doubts(&self, turn: &mut Turn) -> Result<Vec<Error>>;

    /// Settles what the next step will do, and makes that step as small as it can be.
    fn prepare(&mut self, turn: &mut Turn) -> Result<Stand>;

    /// The language's own state, in a few lines.
    fn state(&self) -> String;

    /// The calls in progress, from the innermost.
    fn calls(&self) -> Vec<String> {
        Vec::new()
    }
}

pub(super) fn of(machine: &mut dyn Machine) -> Option<&mut dyn Inspect> {
    let machine = machine as &mut dyn Any;
    Some(if machine.is::<Whothm>() {
        machine.downcast_mut::<Whothm>()?
    } else if machine.is::<Whenever>() {
        machine.downcast_mut::<Whenever>()?
    } else if machine.is::<Wiwh>() {
        machine.downcast_mut::<Wiwh>()?
    } else {
        machine.downcast_mut::<Art>()?
    })
}

/// Lends a turn that has no steps, input or output.
pub(crate) fn idly<T>(meter: &mut Meter, job: impl FnOnce(&mut Turn) -> T) -> T {
    job(&mut Turn::new(&mut Ports::default(), meter, 0))
}

/// A label, a line number or a declared name, where it stands in a text.
pub(crate) struct Mark {
    pub name: String,
    pub span: Span,
    pub is_definition: bool,
}

/// Whothm and Whenever have theirs even in a text that is malformed.
pub(crate) fn marks(language: &str, source: &Arc<Source>, meter: &mut Meter) -> Vec<Mark> {
    match language {
        "whothm" => whothm::inspect::marks(source),
        "whenever" => whenever::inspect::marks(source),
        "wiwh" => wiwh::inspect::marks(source, meter),
        _ => Vec::new(),
    }
}

/// The items, or the first few and a count of the rest.
pub(super) fn listed(mut items: impl Iterator<Item = String>, between: &str) -> String {
    let mut shown: Vec<String> = items.by_ref().take(40).collect();
    let rest = items.count();
    shown.extend((rest > 0).then(|| format!("and {rest} more")));
    shown.join(between)
}
