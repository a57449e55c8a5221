//! WIWH, BoundedBeans's language whose programs are disguised as sample-hunting videos.

pub(crate) mod brainfuck;
mod burst;
mod command;
mod fast;
mod footprint;
mod frame;
mod inspect;
mod instruction;
mod listing;
mod load;
#[cfg_attr(not(feature = "jit"), path = "never_native.rs")]
mod native;
mod nest;
mod optimise;
mod plan;
mod program;
mod storing;
mod tape;
mod text;
#[cfg(feature = "video")]
pub(crate) mod video;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/guest/wiwh/grammar.rs"
);

#[cfg(feature = "video")]
pub(crate) use {listing::Listing, load::decode};

use super::storing::{decoded, encoded};
use super::{Field, Language, Launch, Machine, Occurrence, Options, Position, Status, Turn};
use crate::sandbox::{Access, Jit};
use crate::source::{Error, Location, Result};
use instruction::{Instruction, UNLINKED};
pub(crate) use load::VIDEO_EXTENSIONS;
use program::Program;
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use tape::Tape;

pub(crate) fn language() -> Language {
    let extensions = [&["wiwh"], VIDEO_EXTENSIONS].concat();
    Language::new("wiwh", &extensions, Wiwh::start).with_loader(|path, access, options, meter| {
        let mut program = Program::load(path, access, meter)?;
        let mut warnings = Vec::from_iter(program.encoding_warning());
        warnings.append(&mut program.warnings);
        let mut machine = Wiwh::new(program, options);
        machine.is_from_file = true;
        Ok((Box::new(machine), warnings))
    })
}

/// One run of one file.
#[derive(Clone)]
struct Activation {
    program: Rc<Program>,
    next: usize,
    /// For each label, the label that it jumps to.
    links: Vec<u32>,
}

impl Activation {
    fn new(program: Rc<Program>) -> Self {
        Self {
            links: program.initial_links.clone(),
            program,
            next: 0,
        }
    }

    fn bytes(&self) -> usize {
        2 * size_of::<Self>() + self.links.len() * 4
    }
}

#[derive(Clone)]
pub(crate) struct Wiwh {
    tape: Tape,
    active: Activation,
    callers: Vec<Activation>,
    called: FxHashMap<PathBuf, Rc<Program>>,
    access: Rc<Access>,
    jit: Jit,
    /// Its first program was not given as a text, so a snapshot of the machine must hold it.
    is_from_file: bool,
    /// Held by the programs, their native code and the calls in progress.
    bytes: usize,
}

impl Wiwh {
    pub fn start(launch: &mut Launch) -> Result<Self> {
        let mut program = Program::from_text(&launch.source, launch.meter)?;
        launch.warnings.append(&mut program.warnings);
        Ok(Self::new(program, launch.options))
    }

    fn new(program: Program, options: &Options) -> Self {
        Self {
            tape: Tape::with_arguments(&options.args),
            bytes: program.bytes(),
            active: Activation::new(Rc::new(program)),
            callers: Vec::new(),
            called: FxHashMap::default(),
            access: Rc::clone(&options.access),
            jit: options.jit,
            is_from_file: false,
        }
    }

    /// Of the next command, if there is one and it came from text.
    fn next_place(&self) -> Option<Location> {
        let Activation { program, next, .. } = &self.active;
        program.instructions.get(*next)?;
        program.locate(*next, Error::guest("")).location().cloned()
    }

    /// Runs one command in the plainest way. False if it must wait for input. `held` is as for `open`.
    #[inline]
    fn execute(&mut self, program: &Program, held: usize, turn: &mut Turn) -> Result<bool> {
        let mut next = self.active.next + 1;
        match program.instructions[self.active.next] {
            Instruction::Add(amount) => {
                let cell = self.tape.cell(turn.meter)?;
                *cell = cell.wrapping_add(amount);
            }
            Instruction::Move(distance) => self.tape.shift(distance)?,
            Instruction::Link { from, to } => self.active.links[from as usize] = to,
            Instruction::Label(label) => match self.active.links[label as usize] {
                UNLINKED => {}
                target => {
                    next = program.labels[target as usize]
                        .at
                        .ok_or_else(|| program.missing_label(target))?
                        + 1
                }
            },
            Instruction::SkipIf { zero } => next += usize::from((self.tape.get() == 0) == zero),
            Instruction::Print => turn.write(&[self.tape.get()]),
            Instruction::Read => {
                let cell = self.tape.cell(turn.meter)?;
                let Some(byte) = burst::read(turn) else {
                    return Ok(false);
                };
                *cell = byte;
            }
            Instruction::Call(name) => {
                let callee = self.open(program, &program.calls[name as usize], held, turn)?;
                self.active.next = next;
                self.bytes += callee.bytes();
                self.callers
                    .push(std::mem::replace(&mut self.active, callee));
                return Ok(true);
            }
        }
        self.active.next = next;
        Ok(true)
    }

    /// Begins a call. `held` is what `self.bytes` was when the turn began, which the meter knows of.
    fn open(
        &mut self,
        caller: &Program,
        name: &str,
        held: usize,
        turn: &mut Turn,
    ) -> Result<Activation> {
        let most = turn.meter.limits.depth;
        if self.callers.len() >= most {
            return Err(Error::too_deep(most));
        }
        let from = caller.path.as_deref().unwrap_or(Path::new(""));
        let path = from.parent().unwrap_or(Path::new("")).join(name);
        if !self.called.contains_key(&path) {
            let found = self.access.beside(from, name.as_ref());
            let mut program = Program::load(&found, &self.access, &mut turn.meter.twin())?;
            turn.ports.warnings.append(&mut program.warnings);
            self.bytes += program.bytes();
            self.called.insert(path.clone(), Rc::new(program));
        }
        let callee = Activation::new(Rc::clone(&self.called[&path]));
        turn.note(8 + callee.links.len() / 16);
        let bytes = self.bytes + callee.bytes();
        turn.meter.reserve(bytes.saturating_sub(held))?;
        // Even with no memory limit, the calls in progress are bounded as one allocation is.
        turn.meter.bound(bytes)?;
        Ok(callee)
    }
}

impl Machine for Wiwh {
    fn run(&mut self, turn: &mut Turn) -> Result<Status> {
        let mut program = Rc::clone(&self.active.program);
        let held = self.bytes;
        loop {
            let (plan, next) = (&program.plan, self.active.next);
            if plan.applies(next, turn) {
                let mut experience = program.experience.borrow_mut();
                self.active.next = experience.run(plan, next, self.jit, &mut self.tape, turn)?;
                self.bytes += experience.take_new_bytes();
            }
            while self.active.next >= self.active.program.instructions.len() {
                let Some(caller) = self.callers.pop() else {
                    return Ok(Status::Halted);
                };
                self.bytes -= std::mem::replace(&mut self.active, caller).bytes();
            }
            if !Rc::ptr_eq(&program, &self.active.program) {
                program = Rc::clone(&self.active.program);
            }
            if !turn.step() {
                return Ok(Status::Running);
            }
            let done = self.execute(&program, held, turn);
            if !matches!(done, Ok(true)) {
                turn.unstep();
                return done
                    .map(|_| Status::Waiting)
                    .map_err(|error| program.locate(self.active.next, error));
            }
            if !Rc::ptr_eq(&program, &self.active.program) {
                program = Rc::clone(&self.active.program);
            }
        }
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }

    fn memory(&self) -> usize {
        self.bytes + self.tape.bytes()
    }

    fn field_names(&self) -> &'static [&'static str] {
        &["pointer", "cell", "nearby-cells", "next-line"]
    }

    fn field(&self, name: &str) -> Field {
        match name {
            "pointer" => self.tape.pointer.into(),
            "cell" => i64::from(self.tape.get()).into(),
            "nearby-cells" => Vec::from(self.tape.nearby().map(i64::from)).into(),
            _ => self
                .next_place()
                .map_or(Field::default(), |place| (place.line() as i64).into()),
        }
    }

    fn find_warnings(&self, _: &mut Turn) -> Result<Vec<Error>> {
        Ok(self.warnings())
    }

    fn find_names(launch: &mut Launch) -> Vec<Occurrence> {
        inspect::names(&launch.source, launch.meter)
    }

    fn prepare_step(&mut self, _: &mut Turn) -> Result<Position> {
        Ok(self.position())
    }

    fn describe_state(&self) -> String {
        self.state()
    }

    fn describe_calls(&self) -> Vec<String> {
        self.calls()
    }

    fn to_snapshot(&self) -> Result<Vec<u8>> {
        encoded(|out| self.write_state(out))
    }

    fn load_snapshot(&mut self, state: &[u8], turn: &mut Turn) -> Result<()> {
        decoded(state, |input| self.read_state(input, turn.meter))
    }
}
