//! A guest language that supports the tools: checking, finding names, stepping and breakpoints.
//!
//! An Abacus program has one command on each line. A number is added to the total, `print` prints the
//! total, `name:` is a label, and `call name` runs from that label until `return`. A `return` outside
//! any call ends the program.

use std::ops::Range;
use whisper::console::{Breakpoint, Resume};
use whisper::{
    Engine, Error, Field, Launch, Location, Machine, Occurrence, Position, Status, Turn, Value,
};

#[derive(Clone, PartialEq)]
enum Command {
    Add(i64),
    Print,
    Label(String),
    Call(String),
    Return,
}

/// Each line that is not blank, with its command if it is well formed.
fn parse(text: &str) -> Vec<(Option<Command>, Range<usize>)> {
    let (mut lines, mut start) = (Vec::new(), 0);
    for line in text.split('\n') {
        let command = match (line, line.strip_suffix(':'), line.strip_prefix("call ")) {
            ("print", ..) => Some(Command::Print),
            ("return", ..) => Some(Command::Return),
            (_, Some(name), _) => Some(Command::Label(name.into())),
            (.., Some(name)) => Some(Command::Call(name.into())),
            _ => line.parse().ok().map(Command::Add),
        };
        if !line.is_empty() {
            lines.push((command, start..start + line.len()));
        }
        start += line.len() + 1;
    }
    lines
}

#[derive(Clone, Default)]
struct Abacus {
    code: Vec<(Command, Location)>,
    next: usize,
    /// The index of each `call` in progress.
    calls: Vec<usize>,
    total: i64,
}

impl Abacus {
    fn start(launch: &mut Launch) -> Result<Self, Error> {
        let mut machine = Self::default();
        for (command, bytes) in parse(launch.text()) {
            let command = command.ok_or_else(|| launch.error_at(bytes.clone(), "not a command"))?;
            machine.code.push((command, launch.location(bytes)));
        }
        Ok(machine)
    }

    fn find(&self, wanted: Command) -> Option<usize> {
        self.code.iter().position(|(command, _)| *command == wanted)
    }
}

impl Machine for Abacus {
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error> {
        while let Some((command, location)) = self.code.get(self.next) {
            if !turn.step() {
                return Ok(Status::Running);
            }
            match command {
                Command::Add(amount) => self.total = self.total.wrapping_add(*amount),
                Command::Print => turn.write(format!("{}\n", self.total).as_bytes()),
                Command::Label(_) => {}
                Command::Call(name) => {
                    let label = self.find(Command::Label(name.clone()));
                    let label = label.ok_or_else(|| location.guest_error("no such label"))?;
                    self.calls.push(std::mem::replace(&mut self.next, label));
                    continue;
                }
                Command::Return => self.next = self.calls.pop().unwrap_or(self.code.len()),
            }
            self.next += 1;
        }
        Ok(Status::Halted)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.code[..]) + size_of_val(&self.calls[..])
    }

    // A debugger shows the fields, unless the machine implements `describe_state`.
    fn field_names(&self) -> &'static [&'static str] {
        &["total"]
    }

    fn field(&self, _: &str) -> Field {
        self.total.into()
    }

    fn find_warnings(&self, turn: &mut Turn) -> Result<Vec<Error>, Error> {
        let mut warnings = Vec::new();
        for (command, location) in &self.code {
            turn.meter().check()?;
            if let Command::Label(name) = command
                && self.find(Command::Call(name.clone())).is_none()
            {
                warnings.push(location.guest_error(format!("nothing calls `{name}`")));
            }
        }
        Ok(warnings)
    }

    fn find_names(launch: &mut Launch) -> Vec<Occurrence> {
        let name = |(command, Range { start, end })| match command {
            Some(Command::Label(name)) => Some(Occurrence::definition(name, start..end - 1)),
            Some(Command::Call(name)) => Some(Occurrence::reference(name, start + 5..end)),
            _ => None,
        };
        parse(launch.text()).into_iter().filter_map(name).collect()
    }

    fn prepare_step(&mut self, _: &mut Turn) -> Result<Position, Error> {
        let Some((command, location)) = self.code.get(self.next) else {
            return Ok(Position::default());
        };
        let mut position = Position::at(location.clone());
        position.depth = self.calls.len();
        if let Command::Label(name) = command {
            position.name = Some(name.clone());
        }
        Ok(position)
    }

    fn describe_calls(&self) -> Vec<String> {
        let line = |&index: &usize| format!("called at {}", self.code[index].1);
        self.calls.iter().rev().map(line).collect()
    }
}

/// An engine that has the language.
pub fn engine() -> Engine {
    let mut engine = Engine::new();
    engine.register_language("abacus", &["abacus"], Abacus::start);
    engine
}

/// It prints 20.
pub const PROGRAM: &str = "call ten\ncall ten\nprint\nreturn\nten:\n10\nreturn\nspare:\n";

fn main() -> Result<(), Error> {
    let mut engine = engine();
    for finding in engine.check_guest("abacus", "sums.abacus", PROGRAM)? {
        println!("{}", finding.error);
    }
    for found in engine.guest_names("abacus", PROGRAM)? {
        println!("`{}` is at bytes {:?}", found.name, found.span);
    }

    let machine: Value = engine.call("abacus", (PROGRAM,))?;
    let mut debugger = engine.debug_guest(&machine)?;
    debugger.set_breakpoints(vec![Breakpoint::Line {
        file: "<abacus>".into(),
        line: 7,
    }]);
    while debugger.resume(&mut engine, Resume::Continue)? == Status::Running {
        println!("{}, {}", debugger.state(), debugger.calls().join(", "));
    }
    print!("{}", engine.call::<String>("machine-output", (machine,))?);
    Ok(())
}
