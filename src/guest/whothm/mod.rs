//! Whothm, Chris Pressey's language for infinite two-colour drawings.

mod canvas;
mod inspect;
mod program;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/guest/whothm/grammar.rs"
);

pub(crate) use canvas::Canvas;

use super::inspect::Figure;
use super::machine::Buffers;
use super::storing::{decoded, encoded};
use super::{Int, Language, Launch, Machine, Occurrence, Output, Position, Status, Turn, Usage};
use crate::sandbox::Meter;
use crate::source::{Error, Result, nearest};
use program::{Command, Operand, Program};
use std::rc::Rc;

pub(crate) const DEFAULT_SIZE: (u64, u64) = (80, 30);

pub(crate) fn language() -> Language {
    Language::new("whothm", &["whothm"], Whothm::start).with_usage(Usage {
        options: &["--size", "--origin", "--iterations", "--window", "-o"],
        output: Output::Drawing {
            advice: "use `machine-step` to run it, and `whothm-text` to see its canvas",
        },
        ..Usage::default()
    })
}

#[derive(Clone)]
pub(crate) struct Whothm {
    program: Rc<Program>,
    /// `x y w h` of each rectangle in turn.
    members: Vec<Int>,
    /// How many members differ from their initial values.
    changed: usize,
    big_bytes: usize,
    /// The next command. It is not zero only when a limit or a debugger stopped a pass half way.
    next: usize,
    /// A step is one command, and not a pass.
    is_stepwise: bool,
    passes: u64,
    canvas: Canvas,
}

impl Whothm {
    pub fn start(launch: &mut Launch) -> Result<Self> {
        let program = Program::parse(&launch.source, launch.meter)?;
        let options = launch.options;
        let canvas = Canvas::new(
            options.origin.clone(),
            options.size.unwrap_or(DEFAULT_SIZE),
            launch.meter,
        )?;
        Ok(Self::new(Rc::new(program), canvas))
    }

    fn new(program: Rc<Program>, canvas: Canvas) -> Self {
        let members = program.initial.clone();
        let big_bytes = members.iter().map(Int::bytes).sum();
        Self {
            program,
            members,
            changed: 0,
            big_bytes,
            next: 0,
            is_stepwise: false,
            passes: 0,
            canvas,
        }
    }

    pub fn canvas(&self) -> &Canvas {
        &self.canvas
    }

    #[cfg(feature = "shapes")]
    pub fn passes(&self) -> u64 {
        self.passes
    }

    #[cfg(feature = "shapes")]
    pub fn source(&self) -> &str {
        &self.program.end.source.text
    }

    /// The same program at its start, drawing on another part of the canvas.
    pub fn rewound(&self, canvas: Canvas) -> Self {
        Self::new(Rc::clone(&self.program), canvas)
    }

    /// Runs for one turn towards pass number `target`.
    ///
    /// Only the viewport is stored, so this is how any other part of the canvas is found.
    pub fn run_towards(&mut self, target: u64, meter: &mut Meter) -> Result<()> {
        self.run(&mut Turn::new(
            &mut Buffers::default(),
            meter,
            target.saturating_sub(self.passes),
        ))
        .map(drop)
    }

    /// Any pixel of the infinite canvas.
    pub fn pixel(&self, x: &Int, y: &Int, meter: &mut Meter) -> Result<bool> {
        if let Some(ink) = self.canvas.at(x, y) {
            return Ok(ink);
        }
        let mut replay = self.rewound(Canvas::new((x.clone(), y.clone()), (1, 1), meter)?);
        meter.work(self.passes as usize)?;
        while replay.passes < self.passes {
            // The repeated state that ended the original run is no failure of its replay.
            replay.run_towards(self.passes, meter).or_else(|error| {
                if error.kind().catchable() {
                    Ok(())
                } else {
                    Err(error)
                }
            })?;
        }
        Ok(replay.canvas.get(0, 0))
    }

    pub fn rectangle(&self, name: &str) -> Result<&[Int]> {
        let names = &self.program.rectangles;
        match names.iter().position(|known| known == name) {
            Some(index) => Ok(&self.members[index * 4..][..4]),
            None => Err(
                Error::guest(format!("this program has no rectangle named `{name}`"))
                    .suggesting(nearest(name, names.iter().map(String::as_str))),
            ),
        }
    }

    /// The big members took `held` bytes when the turn began.
    fn finish_pass(&mut self, program: &Program, held: usize, turn: &mut Turn) -> Result<()> {
        while let Some(command) = program.commands.get(self.next) {
            let work = match command {
                Command::Draw { first, ink } => {
                    let rectangle = &self.members[*first..][..4];
                    self.canvas.draw(rectangle, *ink)
                        + rectangle.iter().map(Int::bytes).sum::<usize>() / 8
                }
                Command::Add { member, amount } => {
                    let amount = match amount {
                        Operand::Literal(n) => n,
                        Operand::Member(index) => &self.members[*index],
                    };
                    let (old, initial) = (&self.members[*member], &program.initial[*member]);
                    let sum = old.add(amount);
                    self.changed =
                        self.changed + usize::from(sum != *initial) - usize::from(old != initial);
                    self.big_bytes = self.big_bytes + sum.bytes() - old.bytes();
                    self.members[*member] = sum;
                    self.members[*member].bytes() / 8
                }
            };
            self.next += 1;
            if self.big_bytes > held {
                turn.afford(self.big_bytes - held)?;
            }
            turn.work(1 + work / 16)?;
            if self.is_stepwise && self.next < program.commands.len() {
                return Ok(());
            }
        }
        self.next = 0;
        self.passes += 1;
        Ok(())
    }
}

impl Machine for Whothm {
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        let program = Rc::clone(&self.program);
        let held = self.big_bytes;
        while turn.step() {
            self.finish_pass(&program, held, turn)
                .inspect_err(|_| turn.unstep())?;
            // Every delta can be undone, so the variables can repeat only by returning to their
            // initial values. The draws then repeat too, and so, within two rounds, does the canvas.
            if self.changed == 0 && self.next == 0 {
                let message = format!(
                    "the state repeats: after pass {} every rectangle is back where it began",
                    self.passes
                );
                let help = "a Whothm drawing must be infinite, so some member has to keep changing";
                return Err(Error::guest(message)
                    .at(program.end.clone())
                    .with_help(help));
            }
        }
        Ok(Status::Running)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.canvas.bytes() + self.big_bytes + size_of_val(&self.members[..]) + self.program.bytes()
    }

    fn can_halt(&self) -> bool {
        false
    }

    fn find_names(launch: &mut Launch) -> Vec<Occurrence> {
        inspect::names(&launch.source)
    }

    fn prepare_step(&mut self, _: &mut Turn) -> Result<Position> {
        Ok(self.prepare())
    }

    fn describe_state(&self) -> String {
        self.state()
    }

    fn to_snapshot(&self) -> Result<Vec<u8>> {
        encoded(|out| {
            self.members.iter().for_each(|member| member.write(out));
            out.size(self.next);
            out.number(self.passes);
            self.canvas.write(out);
        })
    }

    fn load_snapshot(&mut self, state: &[u8], _: &mut Turn) -> Result<()> {
        decoded(state, |input| {
            for member in &mut self.members {
                *member = Int::read(input)?;
            }
            let members = self.members.iter().zip(&self.program.initial);
            self.changed = members.filter(|(now, initial)| now != initial).count();
            self.big_bytes = self.members.iter().map(Int::bytes).sum();
            self.next = input.below(self.program.commands.len() + 1)?;
            self.passes = input.number()?.min(u64::MAX / 2);
            self.canvas.read(input)
        })
    }

    fn internal_figure(&self) -> Option<&dyn Figure> {
        Some(self)
    }
}
