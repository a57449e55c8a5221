//! Drives a machine: holds its input and output, counts its steps and applies the limits.

use super::machine::Buffers;
use super::storing::Origin;
use super::{Machine, Output, Outside, Position, Sealed, Status, Turn, Usage};
use crate::sandbox::Meter;
use crate::sandbox::random::Random;
use crate::source::{Error, Result};
use std::any::Any;
use std::collections::VecDeque;
use std::rc::Rc;

/// The most steps that a meter can be told of at once.
const LONGEST_TURN: u64 = 1 << 61;

pub(crate) struct Runner {
    pub language: Rc<str>,
    pub usage: Usage,
    pub status: Status,
    /// Folded loops can take more than 2^64.
    pub steps: u128,
    /// `None` for an outside program and for a procedure.
    pub(super) origin: Option<Rc<Origin>>,
    pub(super) machine: Box<dyn Machine>,
    pub(super) buffers: Buffers,
    /// The error that ended it. Running it again reports the same one.
    pub(super) failure: Option<Error>,
}

impl Runner {
    pub fn new(language: Rc<str>, machine: Box<dyn Machine>, warnings: Vec<Error>) -> Self {
        let buffers = Buffers {
            warnings,
            ..Buffers::default()
        };
        Self {
            language,
            usage: Usage::default(),
            status: Status::Running,
            steps: 0,
            origin: None,
            machine,
            buffers,
            failure: None,
        }
    }

    /// Gives the machine one turn of at most `most` steps. It may take fewer and still be running.
    pub fn advance(&mut self, most: u64, meter: &mut Meter) -> Result<Status> {
        if !self.can_take_turn(meter)? {
            return Ok(Status::Halted);
        }
        // At a pause a machine still takes one step, so that a small budget makes progress.
        let allowed = most.min(meter.steps_left().max(meter.pause_due().into()));
        let allowed = allowed.min(LONGEST_TURN);
        let before = self.memory();
        let mut turn = Turn::new(&mut self.buffers, meter, allowed);
        let outcome = self.machine.run(&mut turn);
        let taken = allowed - turn.left;
        self.end_turn(taken, &outcome);
        meter.refund(before);
        meter.charge(self.memory());
        // With no step left to give, one is spent all the same, which is what reports the limit.
        let starved = allowed == 0 && most > 0 && self.status == Status::Running;
        let spent = meter.spend(taken + u64::from(starved));
        outcome.and_then(|status| spent.map(|()| status))
    }

    /// False if it has halted. If it has failed, this gives the same error again.
    pub fn can_take_turn(&self, meter: &Meter) -> Result<bool> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if self.status == Status::Halted => Ok(false),
            None => meter.check().map(|()| true),
        }
    }

    pub fn end_turn(&mut self, steps: u64, outcome: &Result<Status>) {
        self.steps += u128::from(steps);
        match outcome {
            Ok(status) => self.status = *status,
            Err(error) if error.kind().catchable() => {
                (self.status, self.failure) = (Status::Halted, Some(error.clone()));
            }
            Err(_) => {}
        }
    }

    /// For a machine that keeps its input elsewhere: what has been fed, and whether that is all.
    pub fn take_input(&mut self) -> (VecDeque<u8>, bool) {
        (std::mem::take(&mut self.buffers.input), self.buffers.closed)
    }

    /// Whether a read would find a byte or the end.
    pub fn has_input(&self) -> bool {
        self.buffers.closed || !self.buffers.input.is_empty()
    }

    pub fn add_output(&mut self, bytes: &mut Vec<u8>) {
        self.buffers.output.append(bytes);
    }

    /// False if its language has no random numbers that can be seeded again.
    pub fn reseed(&mut self, seed: u64) -> bool {
        let random = self.machine.internal_random(Sealed);
        random.map(|own| *own = Random::new(Some(seed))).is_some()
    }

    /// Fails if the machine draws, and never prints.
    pub fn require_text(&self) -> Result<()> {
        let Output::Drawing { advice } = self.usage.output else {
            return Ok(());
        };
        let problem = format!("a {} program never prints a line", self.language);
        Err(Error::guest(problem).with_help(advice))
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        if self.buffers.closed && !bytes.is_empty() {
            return Err(Error::guest("this machine's input is closed"));
        }
        if self.status != Status::Halted {
            self.buffers.input.extend(bytes);
        }
        self.wake(!bytes.is_empty());
        Ok(())
    }

    pub fn close_input(&mut self) {
        self.buffers.closed = true;
        self.wake(true);
    }

    fn wake(&mut self, news: bool) {
        self.machine.internal_accept_input(&mut self.buffers);
        if news && self.status == Status::Waiting {
            self.status = Status::Running;
        }
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.buffers.output)
    }

    /// The first line of output without its end, if that is whole or there will be no more.
    pub fn take_line(&mut self, meter: &mut Meter) -> Result<Option<Vec<u8>>> {
        self.require_text()?;
        let output = &mut self.buffers.output;
        meter.work(output.len() / 64)?;
        let length = match memchr::memchr(b'\n', output) {
            Some(end) => end + 1,
            None if self.status == Status::Halted && !output.is_empty() => output.len(),
            None => return Ok(None),
        };
        let mut line: Vec<u8> = output.drain(..length).collect();
        if line.pop_if(|byte| *byte == b'\n').is_some() {
            line.pop_if(|byte| *byte == b'\r');
        }
        Ok(Some(line))
    }

    pub fn take_warnings(&mut self) -> Vec<Error> {
        std::mem::take(&mut self.buffers.warnings)
    }

    /// `Some` for an outside program, which goes on by itself even while it is waiting.
    pub fn outside(&self) -> Option<&Outside> {
        self.machine.internal_outside(Sealed)
    }

    /// Ends it where it stands. What it has printed can still be taken.
    pub fn kill(&mut self) {
        self.machine.internal_kill(&mut self.buffers);
        self.status = Status::Halted;
    }

    /// What it has printed and nobody has taken.
    pub fn output(&self) -> &[u8] {
        &self.buffers.output
    }

    #[cfg(feature = "regex")]
    pub fn take_some_output(&mut self, length: usize) -> Vec<u8> {
        self.buffers.output.drain(..length).collect()
    }

    pub fn machine(&self) -> &dyn Machine {
        &*self.machine
    }

    /// The warnings from starting the machine, and then those that only a check looks for.
    pub fn find_warnings(mut self, meter: &mut Meter) -> Result<Vec<Error>> {
        let mut warnings = self.take_warnings();
        warnings.extend(Turn::idle(meter, |turn| self.machine.find_warnings(turn))?);
        Ok(warnings)
    }

    /// A machine that has halted or failed has no next step, and is not asked.
    pub fn prepare_step(&mut self, meter: &mut Meter) -> Result<Position> {
        match self.status {
            Status::Halted => Ok(Position::default()),
            _ => Turn::idle(meter, |turn| self.machine.prepare_step(turn)),
        }
    }

    /// The value of an expression, for a debugger. `None` if the language has no expressions.
    #[cfg(feature = "cli")]
    pub fn evaluate(
        &mut self,
        source: &std::sync::Arc<crate::source::Source>,
        meter: &mut Meter,
    ) -> Option<Result<String>> {
        Turn::idle(meter, |turn| self.machine.internal_evaluate(source, turn))
    }

    /// For code that is written for one language, such as `whothm-pixel`, to check its argument's type.
    pub fn machine_as<M: Machine>(&self) -> Option<&M> {
        (self.machine() as &dyn Any).downcast_ref()
    }

    pub fn machine_as_mut<M: Machine>(&mut self) -> Option<&mut M> {
        (&mut *self.machine as &mut dyn Any).downcast_mut()
    }

    /// Lends the machine, with a turn that has its input and no steps.
    pub fn with_machine<M: Machine, T>(
        &mut self,
        meter: &mut Meter,
        job: impl FnOnce(&mut M, &mut Turn) -> T,
    ) -> Option<T> {
        let machine = (&mut *self.machine as &mut dyn Any).downcast_mut()?;
        Some(job(machine, &mut Turn::new(&mut self.buffers, meter, 0)))
    }

    pub fn memory(&self) -> usize {
        self.machine.memory()
            + self.buffers.input.capacity()
            + self.buffers.output.capacity()
            + self.origin.as_ref().map_or(0, Origin::share)
            + self.failure.as_ref().map_or(0, Error::bytes)
    }
}

impl Clone for Runner {
    fn clone(&self) -> Self {
        Self {
            language: Rc::clone(&self.language),
            origin: self.origin.clone(),
            machine: self.machine.duplicate(),
            buffers: self.buffers.clone(),
            failure: self.failure.clone(),
            ..*self
        }
    }
}
