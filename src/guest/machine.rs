//! The protocol that every guest program follows.

use super::inspect::{Figure, describe_fields};
use super::{Int, Launch, Occurrence, Outside, Position};
use crate::platform::Instant;
use crate::sandbox::Meter;
use crate::sandbox::random::Random;
use crate::source::{Error, ErrorKind, Source};
use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

/// A turn ends after about this long, so that output streams and limits are looked at.
const TURN_TIME: Duration = Duration::from_millis(8);
/// A turn also ends once this much output is waiting.
const TURN_OUTPUT: usize = 1 << 16;
/// The clock is read once in this many units of work. A step is one unit.
const POLL: i64 = 512;

/// Where a machine stands after a turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It has more to do.
    Running,
    /// It needs input that has not arrived.
    Waiting,
    /// It has finished.
    Halted,
}

impl Status {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Waiting => "waiting",
            Self::Halted => "halted",
        }
    }
}

/// A guest program with its state. Implement it to add a language: see
/// [`Engine::register_language`](crate::Engine::register_language).
///
/// Three methods are required: [`run`](Self::run), [`duplicate`](Self::duplicate) and
/// [`memory`](Self::memory). With those, a host can already check a program's syntax and take single
/// steps. The other methods give the tools in [`console`](crate::console) more to work with:
///
/// | Implement | To get |
/// | --- | --- |
/// | [`find_warnings`](Self::find_warnings) | warnings from [`Engine::check_guest`](crate::Engine::check_guest) |
/// | [`find_names`](Self::find_names) | definitions and references from [`Engine::guest_names`](crate::Engine::guest_names) |
/// | [`prepare_step`](Self::prepare_step) | the current line, and breakpoints, in a [`GuestDebugger`](crate::console::GuestDebugger) |
/// | [`describe_state`](Self::describe_state), [`describe_calls`](Self::describe_calls) | what that debugger shows at a pause |
///
/// `examples/guest_language.rs` is a language with only the basics, and `examples/guest_tools.rs` is
/// one that supports the tools.
pub trait Machine: Any {
    /// Takes steps for as long as [`Turn::step`] allows, or until it halts or needs input.
    ///
    /// After an error the machine is not run again, unless the error is a limit's or an
    /// interrupt's.
    fn run(&mut self, turn: &mut Turn) -> Result<Status, Error>;

    /// An independent copy, for `machine-copy`.
    fn duplicate(&self) -> Box<dyn Machine>;

    /// About how many bytes it holds. They count against the memory limit. It is asked after every
    /// turn, so it should be quick.
    fn memory(&self) -> usize;

    /// The names of the language's own live fields, which a script reads as `(m name)`.
    fn field_names(&self) -> &'static [&'static str] {
        &[]
    }

    /// The present value of one of [`field_names`](Self::field_names).
    fn field(&self, name: &str) -> Field {
        let _ = name;
        Field::default()
    }

    /// False for a language whose programs never halt. `machine-run` refuses those.
    fn can_halt(&self) -> bool {
        true
    }

    /// What is probably a mistake in the program, though it would run. Only a check asks for this, on a
    /// machine that has taken no step. `turn` has no steps, input or output; it is there for its meter.
    fn find_warnings(&self, turn: &mut Turn) -> Result<Vec<Error>, Error> {
        let _ = turn;
        Ok(Vec::new())
    }

    /// Where a text defines and uses names, for an editor's "go to definition". No machine is started,
    /// because a text that is being edited is often malformed.
    fn find_names(launch: &mut Launch) -> Vec<Occurrence>
    where
        Self: Sized,
    {
        let _ = launch;
        Vec::new()
    }

    /// Says where the next step will be taken. A debugger calls this before each step, sometimes more
    /// than once, with a `turn` that has no steps, input or output.
    ///
    /// A machine that chooses its next step at random must choose now, and keep to that choice. A
    /// machine whose steps are long may switch to shorter ones.
    fn prepare_step(&mut self, turn: &mut Turn) -> Result<Position, Error> {
        let _ = turn;
        Ok(Position::default())
    }

    /// The machine's state in a few lines, for a debugger. The default has a line `name = value` for
    /// each [`field`](Self::field).
    fn describe_state(&self) -> String {
        describe_fields(self)
    }

    /// A line for each call in progress, from the innermost.
    fn describe_calls(&self) -> Vec<String> {
        Vec::new()
    }

    /// The state to put in a [snapshot](crate::Engine::snapshot), in any encoding that is the same on every
    /// platform. The program's text and options, the input and the output are saved for it. By default the
    /// machine cannot be saved.
    fn to_snapshot(&self) -> Result<Vec<u8>, Error> {
        let problem = "its language does not implement `to_snapshot`";
        Err(Error::of(ErrorKind::Type, problem))
    }

    /// Takes on a state that [`to_snapshot`](Self::to_snapshot) returned. The machine has just been started
    /// from the same text and options. Check the state as you would any input, since a file or a script may
    /// have made it up. `turn` has no steps, input or output.
    fn load_snapshot(&mut self, state: &[u8], turn: &mut Turn) -> Result<(), Error> {
        let _ = (state, turn);
        let problem = "its language does not implement `load_snapshot`";
        Err(Error::of(ErrorKind::Type, problem))
    }

    // The remaining methods are for this crate's own machines. Each has a private type in its
    // signature, so no other crate can implement or call them, and they are free to change.

    /// The picture that the program has made so far.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_figure(&self) -> Option<&dyn Figure> {
        None
    }

    /// How far a long computation has come, for the command's progress line.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_progress(&self, _: Sealed) -> Option<String> {
        None
    }

    /// Called when input arrives or is closed, for a machine that cannot wait for its next turn.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_accept_input(&mut self, _: &mut Buffers) {}

    /// The value of an expression in the language, as text. Evaluating it changes nothing.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_evaluate(&self, _: &Arc<Source>, _: &mut Turn) -> Option<Result<String, Error>> {
        None
    }

    /// The generator that decides its choices.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_random(&mut self, _: Sealed) -> Option<&mut Random> {
        None
    }

    /// Called when a script ends the machine.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_kill(&mut self, _: &mut Buffers) {}

    /// Only an outside program has this.
    #[doc(hidden)]
    #[allow(private_interfaces)]
    fn internal_outside(&self, _: Sealed) -> Option<&Outside> {
        None
    }
}

/// An argument that keeps a method of [`Machine`] out of the public API.
pub(crate) struct Sealed;

/// The value of a machine's live field: nil by default, or made from an integer, a string or a
/// `Vec` of those.
#[derive(Clone, Debug, Default)]
pub struct Field(pub(crate) Datum);

#[derive(Clone, Debug, Default)]
pub(crate) enum Datum {
    #[default]
    Nil,
    Int(Int),
    Text(Vec<u8>),
    List(Vec<Field>),
    Pair(Int, Int),
}

impl From<i64> for Field {
    fn from(n: i64) -> Self {
        Self(Datum::Int(n.into()))
    }
}

impl From<String> for Field {
    fn from(text: String) -> Self {
        Self(Datum::Text(text.into_bytes()))
    }
}

impl<T: Into<Field>> From<Vec<T>> for Field {
    fn from(items: Vec<T>) -> Self {
        Self(Datum::List(items.into_iter().map(Into::into).collect()))
    }
}

/// What a machine finds when it looks for a byte of input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// The next byte.
    Byte(u8),
    /// Nothing yet. Return [`Status::Waiting`].
    Pending,
    /// The input is closed and used up.
    End,
}

/// The input that a machine has yet to read, and the output and warnings that have yet to be taken.
#[derive(Clone, Default)]
pub(crate) struct Buffers {
    pub input: VecDeque<u8>,
    pub closed: bool,
    pub output: Vec<u8>,
    pub warnings: Vec<Error>,
}

/// One stretch of a machine's run: its allowance of steps, its input and its output.
pub struct Turn<'a> {
    pub(super) ports: &'a mut Buffers,
    pub(super) meter: &'a mut Meter,
    /// Steps that may still be taken. Going past it is never allowed; stopping short always is.
    pub(super) left: u64,
    until_poll: i64,
    first_poll: Option<Instant>,
    output_at_start: usize,
    over: bool,
}

impl<'a> Turn<'a> {
    pub(super) fn new(ports: &'a mut Buffers, meter: &'a mut Meter, steps: u64) -> Self {
        let output_at_start = ports.output.len();
        Self {
            ports,
            meter,
            left: steps,
            until_poll: POLL,
            first_poll: None,
            output_at_start,
            over: false,
        }
    }

    /// Lends a turn that has no steps, input or output.
    pub(super) fn idle<T>(meter: &mut Meter, job: impl FnOnce(&mut Turn) -> T) -> T {
        job(&mut Turn::new(&mut Buffers::default(), meter, 0))
    }

    /// Asks to take one step. On false, return [`Status::Running`] without taking it.
    #[inline]
    pub fn step(&mut self) -> bool {
        if self.left == 0 || self.over {
            return false;
        }
        self.left -= 1;
        self.until_poll -= 1;
        if self.until_poll < 0 {
            self.poll();
        }
        true
    }

    /// The next byte of input, which stays there.
    pub fn peek(&self) -> Input {
        self.peek_at(0)
    }

    /// Takes the next byte of input.
    pub fn read(&mut self) -> Input {
        let next = self.peek();
        self.ports.input.pop_front();
        next
    }

    /// Prints bytes.
    pub fn write(&mut self, bytes: &[u8]) {
        self.ports.output.extend_from_slice(bytes);
        self.over |= self.ports.output.len() - self.output_at_start > TURN_OUTPUT;
    }

    /// The run's meter, for a step that is long or allocates much.
    pub fn meter(&self) -> &Meter {
        self.meter
    }

    pub(super) fn peek_at(&self, offset: usize) -> Input {
        match self.ports.input.get(offset) {
            Some(&byte) => Input::Byte(byte),
            None if self.ports.closed => Input::End,
            None => Input::Pending,
        }
    }

    /// Fails unless there is room for what the machine has `grown` by in this turn, and for output
    /// beyond a turn's usual amount. The meter is told of both only when the turn ends.
    #[inline]
    pub(super) fn afford(&self, grown: usize) -> Result<(), Error> {
        let written = self.ports.output.len() - self.output_at_start;
        self.meter
            .reserve(grown + written.saturating_sub(TURN_OUTPUT))
    }

    /// Gives back a step that turned out not to be one.
    pub(super) fn unstep(&mut self) {
        self.left += 1;
    }

    /// Notes work inside a step, about as long as `units` quick steps, and fails if time is up.
    #[inline]
    pub(super) fn work(&mut self, units: usize) -> Result<(), Error> {
        self.until_poll = self.until_poll.saturating_sub_unsigned(units as u64);
        if self.until_poll >= 0 {
            return Ok(());
        }
        self.poll();
        self.meter.check()
    }

    /// Like `work`, but it cannot fail: the clock is read at the next `step`.
    pub(super) fn note(&mut self, units: usize) {
        self.until_poll = self.until_poll.saturating_sub_unsigned(units as u64);
    }

    #[cold]
    fn poll(&mut self) {
        self.until_poll = POLL;
        let now = Instant::now();
        self.over |= now - *self.first_poll.get_or_insert(now) > TURN_TIME;
    }
}
