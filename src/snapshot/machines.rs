//! Machines. A guest saves its own state, and one that runs a procedure has its state among the other values.

use super::Val;
use super::loader::{Loader, wrong_kind};
use super::saver::Saver;
use crate::guest::Runner;
use crate::host::guest::Guest;
use crate::host::scripted::{Mark, Scripted};
use crate::sandbox::random::Random;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder};
use crate::value::Value;
use crate::vm::Wait;
use std::rc::Rc;

impl Saver<'_> {
    pub(super) fn machine(&mut self, out: &mut Encoder, guest: &Guest) -> Result<()> {
        self.afford(guest.0.memory())?;
        let Some(own) = guest.scripted() else {
            return guest.0.write(out, &mut self.sources);
        };
        out.text(&guest.0.language);
        self.values(out, own.values().map(|value| self.vm.heap.get(value)))?;
        out.0.extend(own.random.state());
        out.optional(own.source.as_ref(), |out, source| {
            out.size(self.sources.number(source))
        });
        out.optional(own.mark, |out, mark| {
            let (first, column) = match mark {
                Mark::Index(index) => (index, None),
                Mark::Place(line, column) => (line, Some(column)),
            };
            out.size(first);
            out.optional(column, Encoder::size);
        });
        // A wait for outside programs may end early, so it can be left out.
        let until = match own.wait {
            Some(Wait::Until(time)) => Some(time),
            _ => None,
        };
        out.optional(until, |out, time| out.optional(time, Encoder::duration));
        out.optional(own.exit_status, Encoder::byte);
        guest.0.write_progress(out, &mut self.sources);
        Ok(())
    }
}

impl Loader<'_> {
    pub(super) fn machine(&mut self, input: &mut Decoder) -> Result<Guest> {
        let (services, meter) = (&mut self.vm.services, &mut self.vm.heap.meter);
        let (access, jit) = (Rc::clone(&services.own.access), services.jit);
        Runner::read(
            input,
            &self.sources,
            services.languages(),
            (&access, jit),
            meter,
        )
        .map(Guest)
    }

    fn kept(&mut self, input: &mut Decoder, is_right: fn(Val) -> bool) -> Result<Value> {
        let value = Some(self.value(input)?).filter(|&value| is_right(value));
        Ok(self.vm.heap.root(value.ok_or_else(wrong_kind)?))
    }

    pub(super) fn scripted_machine(&mut self, input: &mut Decoder) -> Result<Guest> {
        let language = input.text()?;
        self.afford(4 * language.len())?;
        Scripted::check_language(language, self.vm.services.languages())?;
        let is_port = |value| matches!(value, Val::Port(_));
        let mark = |input: &mut Decoder| {
            let (first, column) = (input.size()?, input.optional(Decoder::size)?);
            Ok(column.map_or(Mark::Index(first), |column| Mark::Place(first, column)))
        };
        let machine = Scripted {
            coroutine: self.kept(input, |value| matches!(value, Val::Coroutine(_)))?,
            input: self.kept(input, is_port)?,
            output: self.kept(input, is_port)?,
            printing: self.kept(input, |value| matches!(value, Val::Port(_) | Val::Nil(_)))?,
            fields: self.kept(input, |value| matches!(value, Val::Env(_) | Val::Nil(_)))?,
            home: {
                let home = self.top(input)?;
                self.vm.heap.root(Val::Env(self.vm.heap.env_of_top(home)))
            },
            random: Random::from_state(input.array()?),
            source: input.optional(|input| input.choice(&self.sources))?,
            mark: input.optional(mark)?,
            wait: (input.optional(|input| input.optional(Decoder::duration))?).map(Wait::Until),
            exit_status: input.optional(Decoder::byte)?,
            is_running: false,
        };
        let runner = Runner::new(language.into(), Box::new(machine), Vec::new());
        (runner.with_progress(input, &self.sources, &self.vm.heap.meter)).map(Guest)
    }
}
