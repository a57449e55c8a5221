//! Drives a machine: holds its input and output, counts its steps and applies the limits.

use super::machine::Buffers;
use super::storing::Origin;
use super::{Machine, Position, Sealed, Status, Turn, Usage};
use crate::sandbox::Meter;
use crate::source::{Error, Result};
use std::any::Any;
use std::rc::Rc;

/// The most steps that a meter can be told of at once.
const LONGEST_TURN: u64 = 1 << 61;

pub(crate) struct Runner {
    pub language: Rc<str>,
    pub usage: Usage,
    pub status: Status,
    /// Folded loops can take more than 2^64.
    pub steps: u128,
    /// `None` for an outside program.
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
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        if self.status == Status::Halted {
            return Ok(Status::Halted);
        }
        meter.check()?;
        // At a pause a machine still takes one step, so that a small budget makes progress.
        let allowed = most.min(meter.steps_left().max(meter.pause_due().into()));
        let allowed = allowed.min(LONGEST_TURN);
        let before = self.memory();
        let mut turn = Turn::new(&mut self.buffers, meter, allowed);
        let outcome = self.machine.run(&mut turn);
        let taken = allowed - turn.left;
        self.steps += u128::from(taken);
        meter.refund(before);
        meter.charge(self.memory());
        match &outcome {
            Ok(status) => self.status = *status,
            Err(error) if error.kind().catchable() => {
                (self.status, self.failure) = (Status::Halted, Some(error.clone()));
            }
            Err(_) => {}
        }
        // With no step left to give, one is spent all the same, which is what reports the limit.
        let starved = allowed == 0 && most > 0 && self.status == Status::Running;
        let spent = meter.spend(taken + u64::from(starved));
        outcome.and_then(|status| spent.map(|()| status))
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

    /// Whether it is an outside program, which goes on by itself even while it is waiting. Asking
    /// also tells such a program whether its next turns are part of a pipe.
    pub fn is_outside(&self, is_piped: bool) -> bool {
        let flag = self.machine.internal_is_piped(Sealed);
        flag.inspect(|flag| flag.set(is_piped)).is_some()
    }

    /// Like `is_outside`, and tells the program nothing.
    pub fn is_program(&self) -> bool {
        self.machine.internal_is_piped(Sealed).is_some()
    }

    pub fn has_output(&self) -> bool {
        !self.buffers.output.is_empty()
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

    /// For code that is written for one language, such as `whothm-pixel`, to check its argument's type.
    pub fn machine_as<M: Machine>(&self) -> Option<&M> {
        (self.machine() as &dyn Any).downcast_ref()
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
