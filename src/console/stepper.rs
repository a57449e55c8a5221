//! Decides where a guest program pauses. Both the command's debugger and a host's use it.

use super::{Breakpoint, Resume};
use crate::guest::Position;
use crate::vm::debugger::is_in_file;
use rustc_hash::FxHashMap;
use std::sync::Arc;

pub(crate) struct Stepper {
    pub breakpoints: Vec<Breakpoint>,
    /// Where the machine will take its next step.
    pub position: Position,
    /// How the program was last told to go on, and where it stood then.
    pub resume: Resume,
    origin: Position,
    /// The line of each place so far, by its text's address and its offset.
    lines: FxHashMap<(usize, usize), usize>,
}

impl Stepper {
    /// It pauses before the first step.
    pub fn new() -> Self {
        Self {
            breakpoints: Vec::new(),
            position: Position::default(),
            resume: Resume::StepIn,
            origin: Position::default(),
            lines: FxHashMap::default(),
        }
    }

    /// Leaves a pause at the present position.
    pub fn go(&mut self, resume: Resume) {
        (self.resume, self.origin) = (resume, self.position.clone());
    }

    pub fn should_pause(&mut self) -> bool {
        let (now, origin) = (&self.position, &self.origin);
        let has_arrived = match self.resume {
            Resume::StepIn => true,
            Resume::StepOver => now.depth <= origin.depth,
            Resume::StepOut => now.depth < origin.depth || now.passes != origin.passes,
            Resume::Continue => false,
        };
        has_arrived || self.is_at_breakpoint()
    }

    fn is_at_breakpoint(&mut self) -> bool {
        let Position { location, name, .. } = &self.position;
        self.breakpoints
            .iter()
            .any(|point| match (point, location) {
                (Breakpoint::Line { file, line }, Some(place)) => {
                    let key = (Arc::as_ptr(&place.source).addr(), place.span.start);
                    *self.lines.entry(key).or_insert_with(|| place.line()) == *line
                        && is_in_file(place, file)
                }
                (Breakpoint::Procedure(wanted), _) => name
                    .as_ref()
                    .is_some_and(|own| own == wanted || *own == wanted.to_lowercase()),
                _ => false,
            })
    }
}
