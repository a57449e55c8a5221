//! The REPL. The engine and any window stay on the main thread, and the line editor has another.

use super::debug::{self, Prompt};
use super::editor::{Editor, Message};
use super::terminal::{self, say};
use crate::console::{Extent, first_form, pretty};
use crate::{Engine, Error, ErrorKind, Value};
use std::rc::Rc;
use std::time::{Duration, Instant};

type Result<T> = std::result::Result<T, Error>;

/// How long to leave the windows after a handler has failed.
const AFTER_FAILURE: Duration = Duration::from_millis(16);

const COMMANDS: &str = "\
,in FORM    evaluate inside an environment or an object from now on
,error      evaluate where the last error happened
,out        go back one such step
,time FORM  evaluate, and say how long that took
,debug FORM evaluate, pausing at the first line, as (breakpoint) does where it stands
,break NAME pause in this procedure from now on; ,delete takes that back
,quit       leave, as Ctrl-D does

*1, *2 and *3 are the last values, and *e is the last error.
(help name) describes a name, and (apropos \"text\") finds names.
Tab completes names and paths. Ctrl-C stops what is running.";

struct Repl {
    engine: Engine,
    /// The scopes that were stepped into, each with its name for the prompt.
    scopes: Vec<(String, Value)>,
    recent: Vec<Value>,
    error_scope: Value,
    entries: usize,
    is_leaving: bool,
}

pub(super) fn run(mut engine: Engine) -> Result<()> {
    let interrupt = engine.interrupt_handle();
    let handle = interrupt.clone();
    let _ = ctrlc::set_handler(move || handle.interrupt());
    engine.make_interactive();
    let editor = Rc::new(Editor::start(interrupt.clone()));
    debug::attach(
        &mut engine,
        Prompt::new(Rc::clone(&editor), interrupt.clone()),
        ErrorKind::Interrupted,
    );
    // Code stays fast until the debugger is asked for.
    engine.vm().observers.opens_scopes = false;
    let mut repl = Repl {
        engine,
        scopes: Vec::new(),
        recent: Vec::new(),
        error_scope: Value::default(),
        entries: 0,
        is_leaving: false,
    };
    say(&format!(
        "Whisper {}. Type ,help for help, or Ctrl-D to leave.",
        env!("CARGO_PKG_VERSION")
    ));
    editor.prompt(repl.prompt());
    let mut wait = None;
    let outcome = loop {
        match editor.next(wait) {
            None => {}
            Some(Message::Ask(question, answer)) => {
                let scope = repl.scope();
                repl.engine.vm().heap.meter.start();
                let _ = answer.send(question.answer(&scope, repl.engine.vm()));
                continue;
            }
            Some(Message::End(outcome)) => break outcome,
            Some(Message::Line(text)) => {
                interrupt.clear();
                let step = repl.entry(&text).or_else(|error| repl.failed(error));
                repl.engine.pause_at_next_line(false);
                if step.is_err() || repl.is_leaving {
                    break step;
                }
                editor.prompt(repl.prompt());
            }
        }
        match repl.tend_windows() {
            Ok(next) => wait = next,
            Err(error) => break Err(error),
        }
    };
    interrupt.clear();
    repl.engine.close_windows().and(outcome)
}

impl Repl {
    fn prompt(&self) -> String {
        self.scopes
            .iter()
            .fold("whisper".to_owned(), |prompt, (name, _)| {
                format!("{prompt}:{name}")
            })
            + "> "
    }

    fn scope(&self) -> Value {
        self.scopes
            .last()
            .map(|(_, scope)| scope.clone())
            .unwrap_or_default()
    }

    fn tend_windows(&mut self) -> Result<Option<Duration>> {
        match self.engine.tend_windows() {
            Err(error) => self.failed(error).map(|()| Some(AFTER_FAILURE)),
            wait => wait,
        }
    }

    /// Reports an error and keeps it, unless it ends the REPL.
    fn failed(&mut self, error: Error) -> Result<()> {
        if matches!(error.kind(), ErrorKind::Exit(_) | ErrorKind::OutputClosed) {
            return Err(error);
        }
        terminal::report(&error, false);
        self.error_scope = self.engine.error_scope().unwrap_or_default();
        let value = self.engine.error_value(error);
        // An engine that is full may refuse, which is no reason to leave.
        let _ = self.engine.set_global("*e", value);
        Ok(())
    }

    fn entry(&mut self, text: &str) -> Result<()> {
        let Some(command) = text.trim().strip_prefix(',') else {
            return self.evaluate_each(text);
        };
        match command
            .split_once(char::is_whitespace)
            .unwrap_or((command, ""))
        {
            ("in", form) if !form.is_empty() => {
                let scope = self.evaluate(form)?;
                self.engine.eval_in::<()>(&scope, "")?;
                let name = form.trim();
                self.scopes.push((
                    if name.len() <= 20 && !name.contains('\n') {
                        name
                    } else {
                        scope.type_name()
                    }
                    .to_owned(),
                    scope,
                ));
            }
            ("error", "") if self.error_scope.is_nil() => say("No scope of an error is known."),
            ("error", "") => {
                self.show(&self.error_scope.clone(), false)?;
                self.scopes
                    .push(("error".to_owned(), self.error_scope.clone()));
            }
            ("out", "") if self.scopes.is_empty() => say("This is the top level."),
            ("out", "") => drop(self.scopes.pop()),
            ("time", form) if !form.is_empty() => {
                let start = Instant::now();
                let value = self.evaluate(form)?;
                let cost = format!(
                    "; {:.3?}, {} steps",
                    start.elapsed(),
                    self.engine.steps_taken()
                );
                self.show(&value, false).map(|()| say(&cost))?;
            }
            ("debug", form) if !form.is_empty() => {
                self.engine.vm().observers.opens_scopes = true;
                self.engine.pause_at_next_line(true);
                self.evaluate_each(form)?;
            }
            (word @ ("break" | "b" | "delete" | "d"), place) => {
                let vm = self.engine.vm();
                vm.observers.opens_scopes = true;
                vm.with_debugger(|debugger| match word {
                    "break" | "b" => {
                        debug::add_breakpoint(&mut debugger.breakpoints, place.trim(), None)
                    }
                    _ => debug::delete_breakpoint(&mut debugger.breakpoints, place.trim()),
                });
            }
            ("quit" | "q", "") => self.is_leaving = true,
            ("help" | "h" | "?", "") => say(COMMANDS),
            _ => say(&format!("That is not a command. They are:\n{COMMANDS}")),
        }
        Ok(())
    }

    fn evaluate(&mut self, text: &str) -> Result<Value> {
        self.entries += 1;
        let name = format!("<repl-{}>", self.entries);
        self.engine.eval_entry(&self.scope(), &name, text)
    }

    /// A pasted block shows the value of each of its forms.
    fn evaluate_each(&mut self, mut text: &str) -> Result<()> {
        loop {
            let form;
            (form, text) = match first_form(text) {
                Extent::Blank => return Ok(()),
                Extent::Complete(end) => text.split_at(end),
                Extent::Unfinished => (text, ""),
            };
            let value = self.evaluate(form.trim_start())?;
            self.engine.pause_at_next_line(false);
            self.show(&value, form.trim_start().starts_with("(help"))?;
        }
    }

    fn show(&mut self, value: &Value, as_text: bool) -> Result<()> {
        self.recent.insert(0, value.clone());
        self.recent.truncate(3);
        let text = if as_text {
            value.to_string()
        } else {
            pretty(value)
        };
        for (value, name) in self.recent.iter().zip(["*1", "*2", "*3"]) {
            self.engine.set_global(name, value)?;
        }
        self.engine.print_line(&text)
    }
}
