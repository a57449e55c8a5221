//! The line editor, on its own thread. It asks the main thread for what only the engine knows.

use super::highlight;
use super::printer::Above;
use crate::cli::terminal::wants_colour;
use crate::console::{Extent, Token, first_form, names, tokens};
use crate::vm::Vm;
use crate::{Error, InterruptHandle, Value};
use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::{Hint, Hinter};
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{ColorMode, CompletionType, Config, Context};
use std::borrow::Cow;
use std::cell::Cell;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The main thread may be stuck in a window's handler, and typing must not wait for that.
const PATIENCE: Duration = Duration::from_millis(250);

pub(super) enum Question {
    /// `operator` heads the list that the name is being typed in.
    Names {
        prefix: String,
        operator: Option<String>,
    },
    /// `outer` heads the list around the one that `name` heads.
    Usage { name: String, outer: Option<String> },
}

impl Question {
    pub fn answer(self, scope: &Value, vm: &mut Vm) -> Vec<String> {
        match self {
            Self::Names { prefix, operator } => {
                names::completions(scope, operator.as_deref(), &prefix, vm)
            }
            Self::Usage { name, outer } => {
                let help = names::help(scope, outer.as_deref(), &name, vm);
                help.map(|help| help.usage).into_iter().collect()
            }
        }
    }
}

pub(super) enum Message {
    Line(String),
    Ask(Question, Sender<Vec<String>>),
    End(Result<(), Error>),
}

pub(super) struct Editor {
    prompts: Sender<String>,
    messages: Receiver<Message>,
    /// It is there once the editor has started, if that is on a terminal.
    pub above: Arc<OnceLock<Above>>,
}

impl Editor {
    pub fn start(interrupt: InterruptHandle) -> Self {
        let ((prompts, requests), (sender, messages)) = (mpsc::channel(), mpsc::channel());
        #[cfg(unix)]
        if std::io::stdin().is_terminal() {
            super::keyboard::remember_terminal();
            super::endings::catch();
        }
        let above = Arc::new(OnceLock::new());
        let shared = Arc::clone(&above);
        std::thread::spawn(move || {
            let outcome = read_lines(&requests, &sender, &interrupt, &shared)
                .map_err(|error| Error::new(format!("cannot read the terminal: {error}")));
            let _ = sender.send(Message::End(outcome));
        });
        Self {
            prompts,
            messages,
            above,
        }
    }

    /// Asks for one more entry.
    pub fn prompt(&self, prompt: String) {
        let _ = self.prompts.send(prompt);
    }

    /// `None` if nothing came within the wait.
    pub fn next(&self, wait: Option<Duration>) -> Option<Message> {
        match self.messages.recv_timeout(wait.unwrap_or(Duration::MAX)) {
            Err(RecvTimeoutError::Disconnected) => Some(Message::End(Ok(()))),
            received => received.ok(),
        }
    }
}

/// `$WHISPER_HISTORY`, or a file in the home folder.
fn history_file() -> Option<PathBuf> {
    std::env::var_os("WHISPER_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".whisper_history")))
}

fn read_lines(
    prompts: &Receiver<String>,
    main: &Sender<Message>,
    interrupt: &InterruptHandle,
    above: &OnceLock<Above>,
) -> rustyline::Result<()> {
    let colour = if wants_colour(&std::io::stdout()) {
        ColorMode::Enabled
    } else {
        ColorMode::Disabled
    };
    let config = Config::builder()
        .max_history_size(5000)?
        .completion_type(CompletionType::List)
        .color_mode(colour)
        .build();
    let mut editor = rustyline::Editor::with_config(config)?;
    editor.set_helper(Some(Helper {
        main: main.clone(),
        files: FilenameCompleter::new(),
        accepted: Cell::new(false),
    }));
    #[cfg(unix)]
    editor.bind_sequence(
        rustyline::KeyEvent::ctrl('Z'),
        rustyline::EventHandler::Conditional(Box::new(super::keyboard::Suspend)),
    );
    if let Ok(printer) = editor.create_external_printer() {
        above.get_or_init(|| Above::start(printer));
    }
    // The REPL works without a history, so neither a missing file nor a read-only one is reported.
    let history = history_file();
    history
        .iter()
        .for_each(|file| drop(editor.load_history(file)));
    for prompt in prompts {
        #[cfg(unix)]
        super::keyboard::wait_until_in_front();
        let line = match editor.readline(&prompt) {
            Ok(line) => line,
            // At a pause, Ctrl-D leaves only the debugger.
            Err(ReadlineError::Eof)
                if prompt.starts_with("debug:") && std::io::stdin().is_terminal() =>
            {
                ",quit".to_owned()
            }
            Err(ReadlineError::Eof) => break,
            // The terminal sends no signal while a line is edited, yet a handler may be running.
            Err(ReadlineError::Interrupted) => {
                interrupt.interrupt();
                String::new()
            }
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                String::new()
            }
            Err(error) => return Err(error),
        };
        if !line.trim().is_empty() && editor.add_history_entry(&line)? {
            history
                .iter()
                .for_each(|file| drop(editor.append_history(file)));
        }
        let _ = main.send(Message::Line(line));
    }
    interrupt.interrupt();
    Ok(())
}

struct Helper {
    main: Sender<Message>,
    files: FilenameCompleter,
    /// The line has been entered, so its last drawing marks no parenthesis.
    accepted: Cell<bool>,
}

impl Helper {
    fn ask(&self, question: Question) -> Vec<String> {
        let (sender, answer) = mpsc::channel();
        let _ = self.main.send(Message::Ask(question, sender));
        answer.recv_timeout(PATIENCE).unwrap_or_default()
    }
}

/// The innermost list that is open at the end of some text.
#[derive(Default)]
struct OpenList<'t> {
    operator: Option<&'t str>,
    /// The operator of the list around it.
    outer: Option<&'t str>,
    elements: usize,
}

/// That list, and the last token with its start if the text ends inside it.
fn context(text: &str) -> (OpenList<'_>, Option<(Token, usize)>) {
    let (mut open, mut last) = (Vec::<OpenList>::new(), None);
    for (token, span) in tokens(text).filter(|(token, _)| *token != Token::Wrong) {
        last = (span.end == text.len()).then_some((token, span.start));
        if token == Token::Close {
            open.pop();
        } else if let Some(list) = open.last_mut().filter(|_| token != Token::Prefix) {
            if list.elements == 0 && matches!(token, Token::Name | Token::SpecialForm) {
                list.operator = Some(&text[span]);
            }
            list.elements += 1;
        }
        if token == Token::Open {
            let outer = open.last().and_then(|list| list.operator);
            open.push(OpenList {
                outer,
                ..OpenList::default()
            });
        }
    }
    (open.pop().unwrap_or_default(), last)
}

impl rustyline::Helper for Helper {}

impl Completer for Helper {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (list, start) = match context(&line[..at]) {
            (_, Some((Token::Unfinished, quote))) => {
                return self
                    .files
                    .complete_path(&line[quote..], at - quote)
                    .map(|(start, paths)| (quote + start, paths));
            }
            (list, Some((Token::Name | Token::SpecialForm | Token::Constant, start))) => {
                (list, start)
            }
            (list, _) => (list, at),
        };
        let operator = list
            .operator
            .filter(|_| list.elements > 1 || start == at)
            .or(list.outer)
            .map(str::to_owned);
        let names = self.ask(Question::Names {
            prefix: line[start..at].to_owned(),
            operator,
        });
        Ok((
            start,
            names
                .into_iter()
                .map(|name| Pair {
                    display: name.clone(),
                    replacement: name,
                })
                .collect(),
        ))
    }
}

/// A signature. Unlike a plain string as a hint, the right arrow does not type it.
struct Usage(String);

impl Hint for Usage {
    fn display(&self) -> &str {
        &self.0
    }

    fn completion(&self) -> Option<&str> {
        None
    }
}

impl Hinter for Helper {
    type Hint = Usage;

    fn hint(&self, line: &str, at: usize, _: &Context) -> Option<Usage> {
        let list = context(line).0;
        let name = list.operator.filter(|_| at == line.len())?.to_owned();
        self.ask(Question::Usage {
            name,
            outer: list.outer.map(str::to_owned),
        })
        .pop()
        .map(|usage| Usage(format!("   ; {usage}")))
    }
}

impl Validator for Helper {
    fn validate(&self, input: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let mut text = input.input().trim_start().trim_start_matches(',');
        loop {
            match first_form(text) {
                Extent::Complete(end) => text = &text[end..],
                Extent::Blank => return Ok(ValidationResult::Valid(None)),
                Extent::Unfinished => return Ok(ValidationResult::Incomplete),
            }
        }
    }
}

impl Highlighter for Helper {
    fn highlight<'l>(&self, line: &'l str, at: usize) -> Cow<'l, str> {
        highlight::paint(line, (!self.accepted.get()).then_some(at)).into()
    }

    fn highlight_prompt<'b, 's: 'b, 'p: 'b>(&'s self, prompt: &'p str, _: bool) -> Cow<'b, str> {
        format!("\x1b[1;34m{prompt}\x1b[0m").into()
    }

    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        format!("\x1b[2m{hint}\x1b[0m").into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.accepted.set(kind == CmdKind::ForcedRefresh);
        true
    }
}
