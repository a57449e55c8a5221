//! Steps a guest program under the debugger's commands.

use super::prompt::{Order, Prompt, end_line, show_lines};
use super::{add_breakpoint, breakpoints, delete_breakpoint};
use crate::Value;
use crate::cli::guest::{ask_for_whole_input, take_turn};
use crate::cli::terminal::say;
use crate::console::stepper::Stepper;
use crate::console::{Breakpoint, Resume};
use crate::guest::{Lines, Runner, Status};
use crate::source::{Error, ErrorKind, Result};
use crate::vm::Vm;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(in crate::cli) struct Session {
    prompt: Prompt,
    /// Another thread sets it to ask for a pause.
    pub request: Arc<AtomicBool>,
    /// The program's input is typed, and it has yet to be asked for.
    asks_for_input: bool,
    stepper: Stepper,
}

impl Session {
    pub(super) fn new(prompt: Prompt, asks_for_input: bool) -> Self {
        Self {
            prompt,
            request: Arc::default(),
            asks_for_input,
            stepper: Stepper::new(),
        }
    }

    /// Runs it to its end, or for this many passes if it has them. It always pauses at an error.
    pub fn run(&mut self, vm: &mut Vm, runner: &mut Runner, passes: u64) -> Result<()> {
        let outcome = self.step_through(vm, runner, passes);
        if let Some(error) = outcome
            .as_ref()
            .err()
            .filter(|error| error.kind() == ErrorKind::Guest)
        {
            end_line(vm)?;
            say(&format!("Paused at an error: {}", error.message()));
            self.stepper.position.location = error.location().cloned();
            self.converse(vm, runner)?;
        }
        outcome
    }

    fn step_through(&mut self, vm: &mut Vm, runner: &mut Runner, passes: u64) -> Result<()> {
        while runner.status != Status::Halted {
            self.stepper.position = runner.prepare_step(&mut vm.heap.meter)?;
            let passes_done = self.stepper.position.passes;
            if passes_done.is_some_and(|done| done >= passes) {
                break;
            }
            if self.request.load(Ordering::Relaxed) || self.stepper.should_pause() {
                let resume = self.converse(vm, runner)?;
                self.stepper.go(resume);
            }
            // With nothing to pause at and no passes to count, it need not go a step at a time.
            let is_free = self.stepper.resume == Resume::Continue
                && self.stepper.breakpoints.is_empty()
                && passes_done.is_none();
            if std::mem::take(&mut self.asks_for_input) {
                ask_for_whole_input(runner);
            }
            while take_turn(vm, runner, if is_free { u64::MAX } else { 1 }, &mut None)?
                == Status::Waiting
            {}
        }
        Ok(())
    }

    fn converse(&mut self, vm: &mut Vm, runner: &Runner) -> Result<Resume> {
        let (language, steps, machine) = (&runner.language, runner.steps, runner.machine());
        let (state, calls) = (machine.describe_state(), machine.describe_calls());
        let Stepper {
            position,
            breakpoints,
            ..
        } = &mut self.stepper;
        let title = match (&position.location, calls.first()) {
            (Some(place), _) => format!("Step {} at {place}", steps + 1),
            (None, Some(call)) => format!("Step {} at {call}", steps + 1),
            (None, None) => format!("Step {}", steps + 1),
        };
        end_line(vm)?;
        say(&title);
        position
            .location
            .iter()
            .for_each(|place| show_lines(place, 0));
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
                Order::Break(place) => match runner.usage.lines {
                    Lines::Absent { advice } => say(advice),
                    Lines::Numbered if place.parse::<u128>().is_ok() => {
                        breakpoints::add(breakpoints, Breakpoint::Procedure(place));
                    }
                    Lines::Numbered | Lines::OfTheFile => {
                        let current = position.location.as_ref().map(|place| &place.source);
                        add_breakpoint(breakpoints, &place, current);
                    }
                },
                Order::Delete(number) => delete_breakpoint(breakpoints, &number),
                Order::Frames if calls.is_empty() => say(&title),
                Order::Frames => say(&calls.join("\n")),
                Order::Frame(_) | Order::Up | Order::Down => {
                    say("A guest's calls all share one state.")
                }
                Order::Variables => say(&state),
                Order::List => position
                    .location
                    .iter()
                    .for_each(|place| show_lines(place, 5)),
                Order::Evaluate(_) => {
                    say("A guest has no forms to evaluate. Type ,help for the commands.")
                }
            }
        }
    }
}
