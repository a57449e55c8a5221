//! The REPL. The engine and any window stay on the main thread, and the line editor has another.

mod editor;
mod highlight;
#[cfg(unix)]
mod keyboard;
mod layout;

use super::terminal::{self, say};
use crate::library::help::Entry;
use crate::library::windows;
use crate::print::{self, Style};
use crate::source::{Error, ErrorKind, Result, Source};
use crate::syntax::{self, Extent};
use crate::value::{Name, Place};
use crate::{Engine, Value};
use editor::{Editor, Message, Question};
use std::time::Instant;

const COMMANDS: &str = "\
,in FORM    evaluate inside an environment or an object from now on
,error      evaluate where the last error happened
,out        go back one such step
,time FORM  evaluate, and say how long that took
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
}

pub(super) fn run(mut engine: Engine) -> Result<()> {
    let interrupt = engine.interrupt_handle();
    let handle = interrupt.clone();
    let _ = ctrlc::set_handler(move || handle.interrupt());
    #[cfg(unix)]
    {
        engine.vm().services.input = Box::new(std::io::BufReader::new(keyboard::Keyboard(
            interrupt.clone(),
        )));
    }
    engine.vm().remember_error_scopes();
    windows::stay_live(engine.vm());
    let editor = Editor::start(interrupt.clone());
    let mut repl = Repl {
        engine,
        scopes: Vec::new(),
        recent: Vec::new(),
        error_scope: Value::default(),
        entries: 0,
    };
    say(&format!(
        "Whisper {}. Type ,help for help, or Ctrl-D to leave.",
        env!("CARGO_PKG_VERSION")
    ));
    editor.prompt(repl.prompt());
    let outcome = loop {
        let step = match editor.next(windows::pace(repl.engine.vm())) {
            None => repl
                .engine
                .enter(windows::pump)
                .or_else(|error| repl.failed(error)),
            Some(Message::Ask(question, answer)) => {
                let _ = answer.send(repl.answer(question));
                Ok(())
            }
            Some(Message::End(outcome)) => break outcome,
            Some(Message::Line(text)) => {
                interrupt.clear();
                windows::touch(repl.engine.vm());
                repl.entry(&text)
                    .or_else(|error| repl.failed(error))
                    .map(|()| editor.prompt(repl.prompt()))
            }
        };
        if let Err(error) = step {
            break Err(error);
        }
    };
    interrupt.clear();
    repl.engine.enter(windows::close_all).and(outcome)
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

    /// Reports an error and keeps it, unless it ends the REPL.
    fn failed(&mut self, error: Error) -> Result<()> {
        if matches!(error.kind(), ErrorKind::Exit(_) | ErrorKind::OutputClosed) {
            return Err(error);
        }
        terminal::report(&error, false);
        let vm = self.engine.vm();
        let scope = vm.take_error_scope();
        self.error_scope = vm.heap.root(scope);
        let (name, value) = (vm.heap.intern_static("*e"), vm.error_value(error));
        vm.heap.set_global(name, value);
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
                self.engine.enter(|cx| cx.env(&scope))?;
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
            ("quit" | "q", "") => return Err(Error::of(ErrorKind::Exit(0), "")),
            ("help" | "h" | "?", "") => say(COMMANDS),
            _ => say(&format!("That is not a command. They are:\n{COMMANDS}")),
        }
        Ok(())
    }

    fn evaluate(&mut self, text: &str) -> Result<Value> {
        self.entries += 1;
        let (source, scope) = (
            Source::new(&format!("<repl-{}>", self.entries), None, text)?,
            self.scope(),
        );
        self.engine.enter(|cx| cx.run_source(&source, &scope))
    }

    /// A pasted block shows the value of each of its forms.
    fn evaluate_each(&mut self, mut text: &str) -> Result<()> {
        loop {
            let form;
            (form, text) = match syntax::first_datum(text) {
                Extent::Blank => return Ok(()),
                Extent::Complete(end) => text.split_at(end),
                Extent::Unfinished => (text, ""),
            };
            let value = self.evaluate(form.trim_start())?;
            self.show(&value, form.trim_start().starts_with("(help"))?;
        }
    }

    fn show(&mut self, value: &Value, as_text: bool) -> Result<()> {
        self.recent.insert(0, value.clone());
        self.recent.truncate(3);
        let text = if as_text {
            value.inspect(|value| print::clipped(value, Style::Display, 1 << 16))
        } else {
            value.inspect(layout::lay_out)
        };
        let recent = &self.recent;
        self.engine.enter(|cx| {
            recent
                .iter()
                .zip(["*1", "*2", "*3"])
                .try_for_each(|(value, name)| cx.set_global(name, value))?;
            let fresh_line = if cx.vm().services.line_is_open {
                "\n"
            } else {
                ""
            };
            cx.vm()
                .services
                .print(format!("{fresh_line}{text}\n").as_bytes())
        })
    }

    fn answer(&mut self, question: Question) -> Vec<String> {
        let (scope, vm) = (self.scope(), self.engine.vm());
        let here = vm
            .heap
            .env_of(vm.heap.get(&scope))
            .unwrap_or(vm.heap.globals);
        match question {
            Question::Names { prefix, operator } => {
                // A name typed inside `(object …` will be looked up in the object.
                let object = operator
                    .and_then(|name| vm.heap.find_symbol(&name))
                    .and_then(|name| vm.heap.env_of(here.peek(name)));
                let scopes =
                    std::iter::successors(Some(object.unwrap_or(here)), |env| env.parent())
                        .take(1000);
                let own = scopes.flat_map(|env| env.names()).map(|name| &*name.name);
                let mut names: Vec<String> = own
                    .chain(vm.global_names())
                    .filter(|name| name.starts_with(&prefix))
                    .map(str::to_owned)
                    .collect();
                names.sort_unstable();
                names.dedup();
                names
            }
            Question::Usage(name) => {
                vm.heap.meter.start();
                let entry = match vm
                    .heap
                    .find_symbol(&name)
                    .map(|symbol| here.place(&Name::new(symbol)).0)
                {
                    Some(Place::Slot(env, slot)) => Entry::of_value(env.slot(slot)),
                    _ => Entry::of_name(&name, vm).ok().flatten(),
                };
                entry.map(|entry| entry.usage).into_iter().collect()
            }
        }
    }
}
