//! WIWH for the checker, the language server and the debugger.

use super::command::Command;
use super::instruction::{Instruction, Label, UNLINKED};
use super::{Activation, Program, Wiwh, text};
use crate::guest::inspect::{MOST_WARNINGS, listed};
use crate::guest::{Occurrence, Position};
use crate::sandbox::Meter;
use crate::source::{Error, Source, Span, fold_case, shorten};
use std::sync::Arc;

/// The debugger lists at most this many calls in progress.
const MOST_CALLS: usize = 100;

impl Wiwh {
    pub(super) fn warnings(&self) -> Vec<Error> {
        let program = &self.active.program;
        // A missing label has had its warning, and what it leads to is bound to look lost.
        let is_whole = program.labels.iter().all(|label| label.at.is_some());
        if is_whole {
            program.commands_never_run()
        } else {
            Vec::new()
        }
    }

    pub(super) fn position(&self) -> Position {
        let Activation { program, next, .. } = &self.active;
        if *next >= program.instructions.len() {
            return Position::default();
        }
        // A jump lands just after its label, so that is where a label's breakpoint is.
        let name = match program.instructions[..*next].last() {
            Some(&Instruction::Label(label)) => Some(program.labels[label as usize].name.clone()),
            _ => None,
        };
        Position {
            location: self.next_place(),
            name,
            depth: self.callers.len(),
            passes: None,
        }
    }

    pub(super) fn state(&self) -> String {
        let mut cells = self.tape.nearby().map(|cell| cell.to_string());
        let middle = cells.len() / 2;
        cells[middle] = format!("[{}]", cells[middle]);
        let tape = format!("tape at {}: {}", self.tape.pointer, cells.join(" "));
        match self.links() {
            links if links.is_empty() => tape,
            links => format!("{tape}\nlinks: {links}"),
        }
    }

    /// Each label of the running file that jumps to another. Those that lie nearest come first.
    fn links(&self) -> String {
        let Activation {
            program,
            next,
            links,
        } = &self.active;
        let linked = program
            .labels
            .iter()
            .zip(links)
            .filter(|(_, to)| **to != UNLINKED);
        let mut linked: Vec<_> = linked.collect();
        linked.sort_by_key(|(from, _)| from.at.map_or(usize::MAX, |at| at.abs_diff(*next)));
        let shown = |(from, &to): (&Label, &u32)| {
            format!(
                "{} → {}",
                shorten(&from.name),
                shorten(&program.labels[to as usize].name)
            )
        };
        listed(linked.into_iter().map(shown), ", ")
    }

    pub(super) fn calls(&self) -> Vec<String> {
        let callers = self
            .callers
            .iter()
            .rev()
            .map(|caller| (caller, caller.next - 1));
        let all = std::iter::once((&self.active, self.active.next)).chain(callers);
        let shown = |(call, index): (&Activation, usize)| {
            let error = Error::guest(format!("command {}", index + 1));
            call.program.locate(index, error).to_string()
        };
        all.filter(|(call, index)| *index < call.program.instructions.len())
            .take(MOST_CALLS)
            .map(shown)
            .collect()
    }
}

impl Program {
    /// The first of each stretch that nothing leads to.
    fn commands_never_run(&self) -> Vec<Error> {
        let mut targets = vec![Vec::new(); self.labels.len()];
        for instruction in &self.instructions {
            if let &Instruction::Link { from, to } = instruction {
                targets[from as usize].extend(self.labels[to as usize].at.map(|at| at + 1));
            }
        }
        let (mut is_reached, mut waiting) = (vec![false; self.instructions.len()], vec![0]);
        while let Some(index) = waiting.pop() {
            if is_reached
                .get_mut(index)
                .is_none_or(|seen| std::mem::replace(seen, true))
            {
                continue;
            }
            match self.instructions[index] {
                Instruction::Label(label) => {
                    let may_pass = self.initial_links[label as usize] == UNLINKED;
                    waiting.extend(&targets[label as usize]);
                    waiting.extend(may_pass.then_some(index + 1));
                }
                Instruction::SkipIf { .. } => waiting.extend([index + 1, index + 2]),
                _ => waiting.push(index + 1),
            }
        }
        let (mut warnings, mut is_reported) = (Vec::new(), false);
        for (index, instruction) in self.instructions.iter().enumerate() {
            is_reported &= !is_reached[index];
            let is_lost = !is_reached[index] && !matches!(instruction, Instruction::Label(_));
            if is_lost
                && !std::mem::replace(&mut is_reported, true)
                && warnings.len() < MOST_WARNINGS
            {
                let problem = "this can never run: a label before it always jumps away";
                warnings.push(self.locate(index, Error::guest(problem)));
            }
        }
        warnings
    }
}

pub(super) fn names(source: &Arc<Source>, meter: &mut Meter) -> Vec<Occurrence> {
    let mut names = Vec::new();
    for (command, span) in text::read(source, meter).unwrap_or_default() {
        // A correction may have changed a name, which then has the whole command as its place.
        let mut add = |name: &str, found: Option<usize>, is_definition| {
            let own = |at: usize| -> Span { span.start + at..span.start + at + name.len() };
            names.push(Occurrence {
                name: fold_case(name).replace(['’', '‘'], "'"),
                span: found.map_or(span.clone(), own),
                is_definition,
            });
        };
        let written = &source.text[span.clone()];
        match command {
            Command::Label { name, .. } => add(&name, written.rfind(&name), true),
            Command::Sampled(from, to) => {
                let last = written.rfind(&to);
                add(
                    &from,
                    written[..last.unwrap_or(written.len())].rfind(&from),
                    false,
                );
                add(&to, last, false);
            }
            _ => {}
        }
    }
    names
}
