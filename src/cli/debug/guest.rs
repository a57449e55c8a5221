//! Steps a guest program under the debugger's commands.

use super::prompt::{Order, Prompt, end_line, show_lines};
use super::{add_breakpoint, breakpoints, delete_breakpoint};
use crate::Value;
use crate::cli::guest::{ask_for_whole_input, take_turn};
use crate::cli::terminal::say;
use crate::console::{Breakpoint, Resume};
use crate::guest::inspect::{Stand, idly};
use crate::guest::{Runner, Status};
use crate::source::{Error, ErrorKind, Result};
use crate::vm::Vm;
use crate::vm::debugger::is_in_file;
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(in crate::cli) struct Stepper {
    prompt: Prompt,
    /// Another thread sets it to ask for a pause.
    pub request: Arc<AtomicBool>,
    /// The program's input is typed, and it has yet to be asked for.
    asks_for_input: bool,
    /// One on a procedure is on a label, a rectangle or a numbered line.
    breakpoints: Vec<Breakpoint>,
    /// The line of each place so far, by its text's address and its offset.
    lines: FxHashMap<(usize, usize), usize>,
}

impl Stepper {
    pub(super) fn new(prompt: Prompt, asks_for_input: bool) -> Self {
        Self {
            prompt,
            request: Arc::default(),
            asks_for_input,
            breakpoints: Vec::new(),
            lines: FxHashMap::default(),
        }
    }

    /// Runs it to its end, or for this many passes if it has them. It always pauses at an error.
    pub fn run(&mut self, vm: &mut Vm, runner: &mut Runner, passes: u64) -> Result<()> {
        let mut stand = Stand::default();
        let outcome = self.step_through(vm, runner, passes, &mut stand);
        if let Some(error) = outcome
            .as_ref()
            .err()
            .filter(|error| error.kind() == ErrorKind::Guest)
        {
            end_line(vm)?;
            say(&format!("Paused at an error: {}", error.message()));
            stand.location = error.location().cloned();
            self.converse(vm, runner, &stand)?;
        }
        outcome
    }

    fn step_through(
        &mut self,
        vm: &mut Vm,
        runner: &mut Runner,
        passes: u64,
        stand: &mut Stand,
    ) -> Result<()> {
        let (mut resume, mut depth, mut pass) = (Resume::StepIn, 0, None);
        while runner.status != Status::Halted {
            if let Some(guest) = runner.inspect() {
                *stand = idly(&mut vm.heap.meter, |turn| guest.prepare(turn))?;
            }
            if stand.passes.is_some_and(|done| done >= passes) {
                break;
            }
            let has_arrived = match resume {
                Resume::StepIn => true,
                Resume::StepOver => stand.depth <= depth,
                Resume::StepOut => stand.depth < depth || stand.passes != pass,
                Resume::Continue => false,
            };
            if has_arrived || self.request.load(Ordering::Relaxed) || self.is_at_breakpoint(stand) {
                (resume, depth, pass) =
                    (self.converse(vm, runner, stand)?, stand.depth, stand.passes);
            }
            // With nothing to pause at and no passes to count, it need not go a step at a time.
            let is_free =
                resume == Resume::Continue && self.breakpoints.is_empty() && pass.is_none();
            if std::mem::take(&mut self.asks_for_input) {
                ask_for_whole_input(runner);
            }
            while take_turn(vm, runner, if is_free { u64::MAX } else { 1 }, &mut None)?
                == Status::Waiting
            {}
        }
        Ok(())
    }

    fn is_at_breakpoint(&mut self, stand: &Stand) -> bool {
        self.breakpoints
            .iter()
            .any(|point| match (point, &stand.location) {
                (Breakpoint::Line { file, line }, Some(place)) => {
                    let key = (Arc::as_ptr(&place.source).addr(), place.span.start);
                    *self.lines.entry(key).or_insert_with(|| place.line()) == *line
                        && is_in_file(place, file)
                }
                (Breakpoint::Procedure(name), _) => stand
                    .name
                    .as_ref()
                    .is_some_and(|own| own == name || *own == name.to_lowercase()),
                _ => false,
            })
    }

    fn converse(&mut self, vm: &mut Vm, runner: &mut Runner, stand: &Stand) -> Result<Resume> {
        let (language, steps) = (runner.language.clone(), runner.steps);
        let (state, calls) = runner
            .inspect()
            .map(|guest| (guest.state(), guest.calls()))
            .unwrap_or_default();
        let title = match (&stand.location, calls.first()) {
            (Some(place), _) => format!("Step {} at {place}", steps + 1),
            (None, Some(call)) => format!("Step {} at {call}", steps + 1),
            (None, None) => format!("Step {}", steps + 1),
        };
        end_line(vm)?;
        say(&title);
        stand.location.iter().for_each(|place| show_lines(place, 0));
        say(&state);
        loop {
            match self
                .prompt
                .ask(&format!("debug:{language}"), &Value::default(), vm)?
            {
                Order::Go(resume) => {
                    self.request.store(false, Ordering::Relaxed);
                    return Ok(resume);
                }
                Order::Quit => return Err(Error::of(ErrorKind::Exit(0), "")),
                Order::Break(place) if place == "error" => {
                    say("A guest always pauses at an error.")
                }
                Order::Break(_) if &*language == "biia" => {
                    say("A search has no lines to pause at. Use ,step or Ctrl-C.")
                }
                // Its lines are known by their own numbers.
                Order::Break(number)
                    if &*language == "whenever" && number.parse::<u128>().is_ok() =>
                {
                    breakpoints::add(&mut self.breakpoints, Breakpoint::Procedure(number));
                }
                Order::Break(place) => {
                    let current = stand.location.as_ref().map(|place| &place.source);
                    add_breakpoint(&mut self.breakpoints, &place, current);
                }
                Order::Delete(number) => delete_breakpoint(&mut self.breakpoints, &number),
                Order::Frames if calls.is_empty() => say(&title),
                Order::Frames => say(&calls.join("\n")),
                Order::Frame(_) | Order::Up | Order::Down => {
                    say("A guest's calls all share one state.")
                }
                Order::Variables => say(&state),
                Order::List => stand.location.iter().for_each(|place| show_lines(place, 5)),
                Order::Evaluate(_) => {
                    say("A guest has no forms to evaluate. Type ,help for the commands.")
                }
            }
        }
    }
}
