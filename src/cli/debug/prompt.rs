//! Reads the debugger's commands, and shows source lines.

use crate::cli::editor::{Editor, Message};
use crate::cli::terminal::say;
use crate::console::Resume;
use crate::source::{Error, ErrorKind, Location, Result, shorten};
use crate::vm::Vm;
use crate::{InterruptHandle, Value};
use std::rc::Rc;

const COMMANDS: &str = "\
,step      ,s   go to the next line that runs, into any call
,next      ,n   go to the next line, over any call
,out       ,o   go on until this call returns
,continue  ,c   go on until a breakpoint
,break AT  ,b   pause at a LINE, a FILE:LINE, a NAME, or any `error`; alone, list the breakpoints
,delete N  ,d   take a breakpoint away; alone, take them all
,frames    ,bt  show the calls in progress
,frame N        go into one of them, as do ,up and ,down
,vars      ,v   show its variables, or a guest's state
,list      ,l   show the lines around
,quit      ,q   stop the program

An empty line repeats the last step. Ctrl-C pauses a running program.
Anything else is evaluated: in Whisper in the frame's scope, and in Whenever as an expression.";

pub(super) enum Order {
    Go(Resume),
    Break(String),
    Delete(String),
    Frames,
    Frame(usize),
    Up,
    Down,
    Variables,
    List,
    Quit,
    Evaluate(String),
}

pub(in crate::cli) struct Prompt {
    editor: Rc<Editor>,
    interrupt: InterruptHandle,
    last_step: Option<Resume>,
}

impl Prompt {
    pub fn new(editor: Rc<Editor>, interrupt: InterruptHandle) -> Self {
        Self {
            editor,
            interrupt,
            last_step: None,
        }
    }

    /// Names are completed from `scope`. The end of the input ends the process.
    pub(super) fn ask(&mut self, title: &str, scope: &Value, vm: &mut Vm) -> Result<Order> {
        loop {
            self.interrupt.clear();
            self.editor.prompt(format!("{title}> "));
            let line = loop {
                vm.heap.meter.renew_deadline();
                match self.editor.next(None) {
                    Some(Message::Line(line)) => break line,
                    Some(Message::Ask(question, answer)) => {
                        drop(answer.send(question.answer(scope, vm)))
                    }
                    Some(Message::End(Err(error))) => return Err(error),
                    Some(Message::End(Ok(()))) | None => {
                        return Err(Error::of(ErrorKind::Exit(0), ""));
                    }
                }
            };
            vm.heap.meter.renew_deadline();
            // Ctrl-C gives an empty line.
            if let Some(order) = self.parse(line.trim()).filter(|_| !self.interrupt.is_set()) {
                return Ok(order);
            }
        }
    }

    fn parse(&mut self, line: &str) -> Option<Order> {
        let Some(command) = line.strip_prefix(',') else {
            return match line {
                "" => self.last_step.map(Order::Go),
                _ => Some(Order::Evaluate(line.to_owned())),
            };
        };
        let (word, rest) = command
            .split_once(char::is_whitespace)
            .unwrap_or((command, ""));
        let order = match (word, rest.trim()) {
            ("step" | "s", "") => Order::Go(Resume::StepIn),
            ("next" | "n", "") => Order::Go(Resume::StepOver),
            ("out" | "o" | "finish", "") => Order::Go(Resume::StepOut),
            ("continue" | "c", "") => Order::Go(Resume::Continue),
            ("break" | "b", place) => Order::Break(place.to_owned()),
            ("delete" | "d", number) => Order::Delete(number.to_owned()),
            ("frames" | "bt", "") => Order::Frames,
            ("frame" | "f", number) if let Ok(number) = number.parse() => Order::Frame(number),
            ("up", "") => Order::Up,
            ("down", "") => Order::Down,
            ("vars" | "v", "") => Order::Variables,
            ("list" | "l", "") => Order::List,
            ("quit" | "q", "") => Order::Quit,
            _ => {
                let is_asked = matches!(word, "help" | "h" | "?");
                say(&format!(
                    "{}{COMMANDS}",
                    if is_asked {
                        ""
                    } else {
                        "That is not a command. They are:\n"
                    }
                ));
                return None;
            }
        };
        if let Order::Go(step) = order {
            self.last_step = Some(step);
        }
        Some(order)
    }
}

/// The debugger's own lines start at the margin, whatever the program has printed.
pub(super) fn end_line(vm: &mut Vm) -> Result<()> {
    vm.services.flush()?;
    if std::mem::take(&mut vm.services.line_is_open) {
        say("");
    }
    Ok(())
}

/// Shows a place's line, with this many on each side.
pub(super) fn show_lines(place: &Location, around: usize) {
    let own = place.line();
    let lines = (1..).zip(place.source.text.lines());
    for (number, line) in lines
        .skip(own.saturating_sub(around + 1))
        .take_while(|(number, _)| *number <= own + around)
    {
        let line = if line.len() > 200 {
            shorten(line)
        } else {
            line.to_owned()
        };
        say(&format!(
            "{} {number:>4} | {line}",
            if number == own { "=>" } else { "  " }
        ));
    }
}
