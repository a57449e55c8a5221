//! A machine in a snapshot. Loading starts its program again, and then gives it the state that it saved.

use super::machine::Buffers;
use super::{Int, Language, Options, Runner, Status, Turn};
use crate::sandbox::{Access, Jit, Meter};
use crate::source::codec::{Decoder, Encoder, SourceTable, ensure};
use crate::source::{Error, ErrorKind, Result, Source, guard_host};
use std::rc::Rc;
use std::sync::Arc;

const STATUSES: [Status; 3] = [Status::Running, Status::Waiting, Status::Halted];

/// What a machine was started from.
pub(crate) struct Origin {
    /// `None` if its language has a loader of its own, whose machines save their programs themselves.
    pub source: Option<Arc<Source>>,
    pub options: Options,
}

impl Origin {
    /// Its bytes, divided among the machines that hold it.
    pub fn share(self: &Rc<Self>) -> usize {
        let Options { args, origin, .. } = &self.options;
        let bytes = self.source.as_ref().map_or(0, Source::share)
            + size_of_val(&args[..])
            + args.iter().map(Vec::len).sum::<usize>()
            + origin.0.bytes()
            + origin.1.bytes();
        bytes.div_ceil(Rc::strong_count(self))
    }
}

impl Int {
    pub(super) fn write(&self, out: &mut Encoder) {
        out.big(&self.big());
    }

    pub(super) fn read(input: &mut Decoder) -> Result<Self> {
        input.big().map(Self::from)
    }
}

/// Runs `write` on a new encoder, for `Machine::to_snapshot`.
pub(super) fn encoded(write: impl FnOnce(&mut Encoder)) -> Result<Vec<u8>> {
    let mut out = Encoder::default();
    write(&mut out);
    Ok(out.0)
}

/// Has `read` take all of a state, for `Machine::load_snapshot`.
pub(super) fn decoded(state: &[u8], read: impl FnOnce(&mut Decoder) -> Result<()>) -> Result<()> {
    let mut input = Decoder(state);
    read(&mut input).and_then(|()| input.end())
}

impl Runner {
    pub fn write(&self, out: &mut Encoder, sources: &mut SourceTable) -> Result<()> {
        let problem = "it is an outside program";
        let origin = (self.origin.as_ref()).ok_or_else(|| Error::of(ErrorKind::Type, problem))?;
        let options = &origin.options;
        out.text(&self.language);
        out.optional(origin.source.as_ref(), |out, source| {
            out.size(sources.number(source));
        });
        out.optional(options.seed, Encoder::number);
        out.optional(options.size, |out, (width, height)| {
            out.number(width);
            out.number(height);
        });
        options.origin.0.write(out);
        options.origin.1.write(out);
        out.list(&options.args, |out, argument| out.bytes(argument));
        out.flag(options.access.merges_repeats);
        out.bytes(&guard_host(|| self.machine.to_snapshot())?);
        self.write_progress(out, sources);
        Ok(())
    }

    /// Writes what every machine has, whatever its language.
    pub fn write_progress(&self, out: &mut Encoder, sources: &mut SourceTable) {
        out.choice(&STATUSES, self.status);
        out.big(&self.steps.into());
        out.bytes(&Vec::from(self.buffers.input.clone()));
        out.flag(self.buffers.closed);
        out.bytes(&self.buffers.output);
        out.optional(self.failure.as_ref(), |out, error| {
            out.error(error, sources)
        });
    }

    /// The machine gets these grants, whatever it had when it was saved.
    pub fn read(
        input: &mut Decoder,
        sources: &[Arc<Source>],
        languages: &[Language],
        (access, jit): (&Access, Jit),
        meter: &mut Meter,
    ) -> Result<Self> {
        let name = input.text()?;
        let language = languages.iter().rfind(|known| *known.name == *name);
        let language = language.ok_or_else(|| {
            let problem = format!("the snapshot needs the language `{name}`");
            Error::of(ErrorKind::Unbound, problem).with_help("register it before restoring")
        })?;
        let source = match input.optional(|input| input.choice(sources))? {
            Some(source) => source,
            None => Source::new(name, None, "")?,
        };
        let options = Options {
            seed: input.optional(Decoder::number)?,
            size: input.optional(|input| Ok((input.number()?, input.number()?)))?,
            origin: (Int::read(input)?, Int::read(input)?),
            args: input.list(|input| input.bytes().map(<[u8]>::to_vec))?,
            access: Rc::new(Access {
                merges_repeats: input.flag()?,
                ..access.clone()
            }),
            jit,
        };
        meter.work(source.text.len())?;
        let (state, converted) = (input.bytes()?, meter.converted);
        let mut runner = guard_host(|| language.start(source, &options, meter))?;
        guard_host(|| Turn::idle(meter, |turn| runner.machine.load_snapshot(state, turn)))?;
        meter.converted = converted;
        runner.with_progress(input, sources, meter)
    }

    /// Reads what `write_progress` wrote.
    pub fn with_progress(
        mut self,
        input: &mut Decoder,
        sources: &[Arc<Source>],
        meter: &Meter,
    ) -> Result<Self> {
        self.status = input.choice(&STATUSES)?;
        self.steps = u128::try_from(input.big()?).unwrap_or(u128::MAX);
        ensure(self.steps < u128::MAX / 2, "a machine has too many steps")?;
        self.buffers = Buffers {
            input: input.bytes()?.to_vec().into(),
            closed: input.flag()?,
            output: input.bytes()?.to_vec(),
            warnings: Vec::new(),
        };
        self.failure = input.optional(|input| input.error(sources))?;
        meter.reserve(self.memory()).map(|()| self)
    }
}
