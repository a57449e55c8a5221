//! Steps a guest program under the debugger's commands.

use super::prompt::{Order, Prompt, end_line, show_lines};
use super::{add_breakpoint, breakpoints, delete_breakpoint};
use crate::cli::guest::{ask_for_whole_input, take_turn};
use crate::cli::terminal::{self, say};
use crate::console::stepper::Stepper;
use crate::console::{Breakpoint, Resume};
use crate::guest::{Lines, Status};
use crate::host::guest::Guest;
use crate::library::machines::inspect::{describe_state, prepare_step};
use crate::source::{Error, ErrorKind, Result, Source};
use crate::{Context, Object, Value};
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
    pub fn run(&mut self, cx: &mut Context, machine: &Object<Guest>, passes: u64) -> Result<()> {
        let outcome = self.step_through(cx, machine, passes);
        if let Some(error) = outcome
            .as_ref()
            .err()
            .filter(|error| error.kind().catchable() && error.kind() != ErrorKind::Io)
        {
            end_line(cx.vm())?;
            say(&format!("Paused at an error: {}", error.message()));
            self.stepper.position.location = error.location().cloned();
            self.converse(cx, machine)?;
        }
        outcome
    }

    fn step_through(
        &mut self,
        cx: &mut Context,
        machine: &Object<Guest>,
        passes: u64,
    ) -> Result<()> {
        let guest = machine.cell();
        loop {
            self.stepper.position = prepare_step(cx, machine)?;
            if guest.borrow().0.status == Status::Halted {
                // A procedure may have printed, and ended, before its first step.
                take_turn(cx, machine, 0, &mut None)?;
                break;
            }
            let passes_done = self.stepper.position.passes;
            if passes_done.is_some_and(|done| done >= passes) {
                break;
            }
            if self.request.load(Ordering::Relaxed) || self.stepper.should_pause() {
                let resume = self.converse(cx, machine)?;
                self.stepper.go(resume);
            }
            // With nothing to pause at and no passes to count, it need not go a step at a time.
            let is_free = self.stepper.resume == Resume::Continue
                && self.stepper.breakpoints.is_empty()
                && passes_done.is_none();
            if std::mem::take(&mut self.asks_for_input) {
                ask_for_whole_input(&guest.borrow().0);
            }
            let (steps, before) = (if is_free { u64::MAX } else { 1 }, guest.borrow().0.steps);
            let is_unfinished =
                |guest: &Guest| !is_free && guest.0.steps == before && guest.is_mid_step();
            while take_turn(cx, machine, steps, &mut None)? == Status::Waiting
                || is_unfinished(&guest.borrow())
            {}
        }
        Ok(())
    }

    fn converse(&mut self, cx: &mut Context, machine: &Object<Guest>) -> Result<Resume> {
        let (guest, vm) = (machine.cell(), cx.vm());
        let (language, steps, lines, calls) = {
            let runner = &guest.borrow().0;
            let calls = runner.machine().describe_calls();
            (
                runner.language.to_string(),
                runner.steps,
                runner.usage.lines,
                calls,
            )
        };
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
        say(&describe_state(vm, guest)?);
        loop {
            match self
                .prompt
                .ask(&format!("debug:{language}"), &Value::default(), cx.vm())?
            {
                Order::Go(resume) => {
                    self.request.store(false, Ordering::Relaxed);
                    return Ok(resume);
                }
                Order::Quit => return Err(Error::of(ErrorKind::Exit(0), "")),
                Order::Break(place) if place == "error" => {
                    say("A guest always pauses at an error.")
                }
                Order::Break(place) => match lines {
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
                Order::Variables => say(&describe_state(cx.vm(), guest)?),
                Order::List => position
                    .location
                    .iter()
                    .for_each(|place| show_lines(place, 5)),
                Order::Evaluate(text) => evaluate(cx, machine, &text)?,
            }
        }
    }
}

/// Shows the value of an expression in the guest's language, or of a form among a procedure's fields.
fn evaluate(cx: &mut Context, machine: &Object<Guest>, text: &str) -> Result<()> {
    if machine.cell().borrow().scripted().is_some() {
        return super::script::evaluate(cx, machine.as_ref(), text);
    }
    let source = Source::new("<debug>", None, text)?;
    match machine
        .cell()
        .borrow_mut()
        .0
        .evaluate(&source, &mut cx.vm().heap.meter)
    {
        None => say("This language has no expressions to evaluate. Type ,help for the commands."),
        Some(Ok(value)) => say(&value),
        Some(Err(error)) => terminal::report(&error, false),
    }
    Ok(())
}
