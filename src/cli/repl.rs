//! The REPL. The engine and any window stay on the main thread, and the line editor has another.

use super::debug::{self, Prompt};
use super::editor::{Editor, Message};
use super::printer::Above;
use super::terminal::{self, say};
use crate::IntoWhisper;
use crate::console::{Extent, first_form, pretty, tokens};
use crate::sandbox::{Access, Format};
use crate::scene::world::World;
use crate::snapshot::{self, Purpose};
use crate::source::shorten;
use crate::{Engine, Error, ErrorKind, Value};
use std::io::{self, IsTerminal, Write};
use std::mem::replace;
use std::path::PathBuf;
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
,save FILE  keep everything; `whisper --image FILE` goes on from there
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
    /// A form has been run, and the editor has not been told.
    is_in_form: bool,
    /// What to say of the rest of an entry that has failed.
    left_out: String,
}

/// `first` runs before the first prompt. If it fails, the prompt can look into the error.
pub(super) fn run(mut engine: Engine, first: impl FnOnce(&mut Engine) -> Result<()>) -> Result<()> {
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
        is_in_form: false,
        left_out: String::new(),
    };
    first(&mut repl.engine).or_else(|error| repl.failed(error))?;
    say(&format!(
        "Whisper {}. Type ,help for help, or Ctrl-D to leave.",
        env!("CARGO_PKG_VERSION")
    ));
    editor.prompt(repl.prompt());
    // The program may have opened a window.
    let mut wait = Some(Duration::ZERO);
    let outcome = loop {
        if interrupt.is_final() {
            break Ok(());
        }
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
                repl.note_form(true);
                if !repl.left_out.is_empty() {
                    say(&std::mem::take(&mut repl.left_out));
                }
                if step.is_err() || repl.is_leaving {
                    break step;
                }
                editor.prompt(repl.prompt());
            }
        }
        match repl.tend_windows(editor.above.get()) {
            Ok(next) => wait = next,
            Err(error) => break Err(error),
        }
    };
    interrupt.clear();
    // A handler may have ended the REPL while a line is typed, and closing a window may print.
    #[cfg(unix)]
    super::keyboard::restore_terminal();
    repl.engine.close_windows().and(outcome)
}

/// A note of the forms in some text, or nothing if it has none.
fn left_out(text: &str) -> String {
    let (mut count, mut rest) = (0, text);
    while let extent @ (Extent::Complete(_) | Extent::Unfinished) = first_form(rest) {
        rest = if let Extent::Complete(end) = extent {
            &rest[end..]
        } else {
            ""
        };
        count += 1;
    }
    let mut lines = text.lines().map(str::trim);
    let first = shorten(
        lines
            .find(|line| !line.is_empty() && !line.starts_with(';'))
            .unwrap_or_default(),
    );
    match count {
        0 => String::new(),
        1 => format!("The form after that was not run: {first}"),
        _ => format!("The {count} forms after that were not run, from: {first}"),
    }
}

fn is_call_of_help(form: &str) -> bool {
    let words = tokens(form).map(|(_, span)| &form[span]);
    words.take(2).eq(["(", "help"])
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

    /// What the handlers print goes above the line that is being typed. It returns how soon to
    /// come back.
    fn tend_windows(&mut self, above: Option<&Above>) -> Result<Option<Duration>> {
        let services = &mut self.engine.vm().services;
        let stream = |above: &Above| -> Box<dyn Write> { Box::new(above.clone()) };
        let output = above.map(|above| replace(&mut services.output, stream(above)));
        let errors = above.filter(|_| io::stderr().is_terminal());
        let errors = errors.map(|above| replace(&mut services.errors, stream(above)));
        let wait = self.engine.tend_windows();
        let services = &mut self.engine.vm().services;
        if let Some(output) = output {
            (services.output, services.line_is_open) = (output, false);
        }
        if let Some(errors) = errors {
            services.errors = errors;
        }
        match wait {
            Err(_) if self.engine.interrupt_handle().is_final() => Ok(None),
            Err(error) => {
                // What the handler printed is still on its way to the terminal.
                std::thread::sleep(Duration::from_millis(30));
                self.failed(error).map(|()| Some(AFTER_FAILURE))
            }
            wait => wait,
        }
    }

    /// Makes each form one step of the shape editor's undo, even one that failed.
    fn note_form(&mut self, is_after: bool) {
        let was_in_form = replace(&mut self.is_in_form, !is_after);
        let world = self.engine.vm().services.existing::<World>();
        if (was_in_form || !is_after)
            && world.is_some_and(|world| !world.draw_hook.borrow().is_nil())
        {
            // If this fails, the step is joined to the next.
            let _ = self.engine.enter(|cx| {
                let (note, was_in_form) =
                    (cx.builtin("%note-form")?, was_in_form.into_whisper(cx)?);
                cx.invoke(&note, &[was_in_form])
            });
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
            ("save", path) if path.trim().is_empty() => {
                say("Give a file name, as in ,save work.image")
            }
            ("save", path) => self.save(path.trim())?,
            ("quit" | "q", "") => self.is_leaving = true,
            ("help" | "h" | "?", "") => say(COMMANDS),
            _ => say(&format!("That is not a command. They are:\n{COMMANDS}")),
        }
        Ok(())
    }

    fn save(&mut self, path: &str) -> Result<()> {
        let quoted = path
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'));
        let mut path = PathBuf::from(quoted.unwrap_or(path));
        if let (Ok(rest), Some(home)) = (path.strip_prefix("~"), std::env::home_dir()) {
            path = home.join(rest);
        }
        Format::Image.check_name(&path)?;
        let mut left_out = Vec::new();
        let purpose = Purpose::Prompt(&mut left_out);
        let bytes =
            (self.engine).enter(|cx| snapshot::save(cx, purpose, |_| Ok(Value::default())))?;
        // The user named this file, so it can be written even in a sandbox.
        Access::everything().writable(&path)?.write(&bytes)?;
        // The last few values are not worth a warning.
        let is_recent = |name: &str| ["*1", "*2", "*3", "*e"].contains(&name);
        for (name, error) in left_out.iter().filter(|(name, _)| !is_recent(name)) {
            say(&format!("Left out `{name}`: {}", error.message()));
        }
        say(&format!("Saved {}, {} bytes.", path.display(), bytes.len()));
        Ok(())
    }

    fn evaluate(&mut self, text: &str) -> Result<Value> {
        self.note_form(false);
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
            let value = self
                .evaluate(form.trim_start())
                .inspect_err(|_| self.left_out = left_out(text))?;
            self.engine.pause_at_next_line(false);
            self.show(&value, is_call_of_help(form))?;
        }
    }

    /// `as_text` is for the answer of `help`, which is shown whole and without quotes.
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
