//! A WIWH machine in a snapshot: its programs, its calls in progress, and its tape.
//!
//! A program that came from a file is stored too, since the file may be gone. A video is stored as its
//! commands.

use super::instruction::UNLINKED;
use super::listing::{Listing, Places};
use super::program::Program;
use super::tape::Tape;
use super::{Activation, Wiwh};
use crate::guest::language::PARSE_COST;
use crate::sandbox::Meter;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::source::{Error, Result};
use std::rc::Rc;

impl Program {
    fn write(&self, out: &mut Encoder) {
        out.optional(self.path.as_deref(), Encoder::path);
        match &*self.places {
            Places::Text(source, _) => {
                out.flag(false);
                out.source(source);
            }
            #[cfg(feature = "video")]
            Places::Frames(path, frames) => {
                out.flag(true);
                out.path(path);
                out.list(
                    frames.iter().zip(&self.instructions),
                    |out, (&frame, &at)| {
                        out.number(frame);
                        video::write_command(out, at, self);
                    },
                );
            }
        }
    }

    fn read(input: &mut Decoder, meter: &mut Meter) -> Result<Self> {
        let (path, before) = (input.optional(Decoder::path)?, input.0.len());
        let listing = if input.flag()? {
            video::read_listing(input)?
        } else {
            let source = input.source()?;
            meter.reserve(source.text.len().saturating_mul(PARSE_COST))?;
            Listing::from_text(&source, meter)?
        };
        meter.work(before - input.0.len())?;
        let program = Self::new(listing, path)?;
        meter.convert(program.bytes()).map(|()| program)
    }
}

#[cfg(feature = "video")]
mod video {
    use super::super::command::Command;
    use super::super::instruction::Instruction;
    use super::{Decoder, Encoder, Listing, Places, Program, Result};

    pub fn write_command(out: &mut Encoder, instruction: Instruction, program: &Program) {
        let label = |number: u32| &*program.labels[number as usize].name;
        let (code, number, names) = match instruction {
            Instruction::Add(amount) => (0, Some(amount.into()), vec![]),
            Instruction::Move(distance) => (1, Some(distance), vec![]),
            Instruction::Link { from, to } => (2, None, vec![label(from), label(to)]),
            Instruction::Label(own) => (3, None, vec![label(own)]),
            Instruction::SkipIf { zero: true } => (4, None, vec![]),
            Instruction::SkipIf { zero: false } => (5, None, vec![]),
            Instruction::Print => (6, None, vec![]),
            Instruction::Read => (7, None, vec![]),
            Instruction::Call(name) => (8, None, vec![&*program.calls[name as usize]]),
        };
        out.byte(code);
        number.into_iter().for_each(|n| out.int(n));
        names.into_iter().for_each(|name| out.text(name));
    }

    fn read_command(input: &mut Decoder) -> Result<Command> {
        Ok(match input.below(9)? {
            0 => Command::Semitones((input.int()? as u8).into()),
            1 => Command::Cents(input.int()?),
            2 => Command::Sampled(input.string()?, input.string()?),
            3 => Command::Label {
                kind: "song",
                name: input.string()?,
            },
            4 => Command::FastForward,
            5 => Command::Reversed,
            6 => Command::Listen,
            7 => Command::PlayAgain,
            _ => Command::Call(input.string()?),
        })
    }

    pub fn read_listing(input: &mut Decoder) -> Result<Listing> {
        let path = input.path()?;
        let all = input.list(|input| Ok((input.number()?, read_command(input)?)))?;
        let (frames, commands) = all.into_iter().unzip();
        Ok(Listing {
            commands,
            places: Places::Frames(path, frames),
            warnings: Vec::new(),
        })
    }
}

#[cfg(not(feature = "video"))]
mod video {
    pub fn read_listing(_: &mut super::Decoder) -> super::Result<super::Listing> {
        let problem = "its program is a video, and this build lacks the `video` feature";
        Err(super::Error::guest(problem))
    }
}

impl Wiwh {
    pub(super) fn write_state(&self, out: &mut Encoder) {
        let calls: Vec<&Activation> = self.callers.iter().chain([&self.active]).collect();
        let main = Some(&calls[0].program).filter(|_| self.is_from_file);
        out.optional(main, |out, program| program.write(out));
        let mut called: Vec<_> = self.called.iter().collect();
        called.sort_by_key(|&(path, _)| path);
        out.list(&called, |out, (path, program)| {
            out.path(path);
            program.write(out);
        });
        out.list(calls, |out, call| {
            let is_own = |(_, program): &(_, &Rc<Program>)| Rc::ptr_eq(program, &call.program);
            out.size(called.iter().position(is_own).map_or(0, |index| index + 1));
            out.size(call.next);
            for &link in &call.links {
                out.size(if link == UNLINKED {
                    0
                } else {
                    link as usize + 1
                });
            }
        });
        self.tape.write(out);
    }

    /// The machine must have taken no step.
    pub(super) fn read_state(&mut self, input: &mut Decoder, meter: &mut Meter) -> Result<()> {
        let main = input.optional(|input| Program::read(input, meter))?;
        self.is_from_file = main.is_some();
        let mut programs = vec![main.map_or_else(|| Rc::clone(&self.active.program), Rc::new)];
        for _ in 0..input.count()? {
            let (path, program) = (input.path()?, Rc::new(Program::read(input, meter)?));
            self.called.insert(path, Rc::clone(&program));
            programs.push(program);
        }
        self.callers = input.list(|input| {
            let program = input.choice(&programs)?;
            // A skip at the last command goes one further than the end.
            let next = input.below(program.instructions.len() + 2)?;
            let mut link = |_| match input.below(program.labels.len() + 1)? {
                0 => Ok(UNLINKED),
                label => Ok::<_, Error>(label as u32 - 1),
            };
            let links = program.labels.iter().map(&mut link);
            Ok(Activation {
                links: links.collect::<Result<_>>()?,
                program,
                next,
            })
        })?;
        ensure(!self.callers.is_empty(), "a machine has no program")?;
        self.active = self.callers.pop().expect("it is not empty");
        // The outermost call is not counted, and any but that may return.
        let calls = self.callers.iter().chain([&self.active]).skip(1);
        let programs = programs.iter().map(|program| program.bytes());
        self.bytes = programs.chain(calls.map(Activation::bytes)).sum();
        self.tape = Tape::read(input)?;
        Ok(())
    }
}
