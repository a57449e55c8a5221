//! Drives a machine: holds its input and output, counts its steps and applies the limits.

use super::machine::Ports;
use super::{Machine, Status, Turn};
use crate::sandbox::Meter;
use crate::source::{Error, Result};
use std::any::Any;
use std::rc::Rc;

/// The most steps that a meter can be told of at once.
const LONGEST_TURN: u64 = 1 << 61;

pub(crate) struct Runner {
    pub language: Rc<str>,
    pub status: Status,
    /// Folded loops can take more than 2^64.
    pub steps: u128,
    machine: Box<dyn Machine>,
    ports: Ports,
    /// The error that ended it. Running it again reports the same one.
    failure: Option<Error>,
}

impl Runner {
    pub fn new(language: Rc<str>, machine: Box<dyn Machine>, warnings: Vec<Error>) -> Self {
        let ports = Ports {
            warnings,
            ..Ports::default()
        };
        Self {
            language,
            status: Status::Running,
            steps: 0,
            machine,
            ports,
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
        let mut turn = Turn::new(&mut self.ports, meter, allowed);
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
        if self.ports.closed && !bytes.is_empty() {
            return Err(Error::guest("this machine's input is closed"));
        }
        if self.status != Status::Halted {
            self.ports.input.extend(bytes);
        }
        self.wake(!bytes.is_empty());
        Ok(())
    }

    pub fn close_input(&mut self) {
        self.ports.closed = true;
        self.wake(true);
    }

    fn wake(&mut self, news: bool) {
        #[cfg(feature = "process")]
        if let Some(process) =
            (&mut *self.machine as &mut dyn Any).downcast_mut::<super::process::Process>()
        {
            process.pass_input(&mut self.ports);
        }
        if news && self.status == Status::Waiting {
            self.status = Status::Running;
        }
    }

    pub fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.ports.output)
    }

    /// The first line of output without its end, if that is whole or there will be no more.
    pub fn take_line(&mut self, meter: &mut Meter) -> Result<Option<Vec<u8>>> {
        let output = &mut self.ports.output;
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
        std::mem::take(&mut self.ports.warnings)
    }

    /// Whether it is an outside program, which goes on by itself even while it is waiting. Asking
    /// also sets [`Process::is_piped`](super::process::Process::is_piped) for its next turns.
    #[cfg(feature = "process")]
    pub fn is_outside(&self, is_piped: bool) -> bool {
        let process = self.machine_as::<super::process::Process>();
        process
            .inspect(|process| process.is_piped.set(is_piped))
            .is_some()
    }

    #[cfg(not(feature = "process"))]
    pub fn is_outside(&self, _: bool) -> bool {
        false
    }

    pub fn machine(&self) -> &dyn Machine {
        &*self.machine
    }

    #[cfg(feature = "cli")]
    pub fn inspect(&mut self) -> Option<&mut dyn super::inspect::Inspect> {
        super::inspect::of(&mut *self.machine)
    }

    pub fn machine_as<M: Machine>(&self) -> Option<&M> {
        (self.machine() as &dyn Any).downcast_ref()
    }

    pub fn memory(&self) -> usize {
        self.machine.memory() + self.ports.input.capacity() + self.ports.output.capacity()
    }
}

impl Clone for Runner {
    fn clone(&self) -> Self {
        Self {
            language: Rc::clone(&self.language),
            machine: self.machine.duplicate(),
            ports: self.ports.clone(),
            failure: self.failure.clone(),
            ..*self
        }
    }
}
