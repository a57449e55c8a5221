//! Checks and debugs programs in any guest language, built in or the host's own.

use super::stepper::Stepper;
use super::{Breakpoint, Finding, Resume};
use crate::guest::{Options, Runner};
use crate::host::guest::Guest;
use crate::library::machines;
use crate::sandbox::Meter;
use crate::source::{Result, Source, guard_host};
use crate::{Context, Engine, FromWhisper, Object, Occurrence, Position, Status, Value};

impl Engine {
    /// Checks a guest program without running it, as `whisper check` does. The result is the error that
    /// keeps the program from starting, or else its warnings in the order of the text. `name` is the
    /// file name in their locations.
    ///
    /// The check itself fails if there is no such language, at a limit, or on an interrupt.
    ///
    /// ```
    /// let mut engine = whisper::Engine::new();
    /// let findings = engine.check_guest("whenever", "draft", "1 defer (1) print(1);").unwrap();
    /// assert!(findings[0].is_warning && findings[0].error.message().contains("can never run"));
    /// ```
    pub fn check_guest(&mut self, language: &str, name: &str, text: &str) -> Result<Vec<Finding>> {
        let source = Source::new(name, None, text)?;
        self.enter(|cx| {
            let language = machines::language(cx.vm(), language)?;
            let meter = &mut cx.vm().heap.meter;
            let check =
                || guest_findings(language.start(source, &Options::default(), meter)?, meter);
            match guard_host(check) {
                Err(error) if error.kind().catchable() => Ok(vec![Finding::error(error)]),
                outcome => outcome,
            }
        })
    }

    /// Where a guest program defines and uses names, as [`Machine::find_names`](crate::Machine::find_names)
    /// reports them. The spans count each line end of `text` as one byte, even `\r\n`.
    ///
    /// ```
    /// let mut engine = whisper::Engine::new();
    /// let names = engine.guest_names("whenever", "1 2; 2 print(\"hi\");").unwrap();
    /// let definition = names.iter().find(|found| found.name == "2" && found.is_definition);
    /// assert_eq!(definition.unwrap().span, 5..6);
    /// ```
    pub fn guest_names(&mut self, language: &str, text: &str) -> Result<Vec<Occurrence>> {
        let source = Source::new(&format!("<{language}>"), None, text)?;
        self.enter(|cx| {
            let language = machines::language(cx.vm(), language)?;
            let meter = &mut cx.vm().heap.meter;
            let names = guard_host(|| Ok(language.find_names(source, meter)))?;
            // A limit or an interrupt may have cut the list short.
            meter.check().map(|()| names)
        })
    }

    /// Starts to debug a machine, which is paused before its next step. `machine` is a value from
    /// `load-machine`, from `make-machine`, or from a language's own procedure, such as `whenever`.
    ///
    /// From now on a step of a Whothm machine is one command, and not a whole pass.
    pub fn debug_guest(&mut self, machine: &Value) -> Result<GuestDebugger> {
        let mut debugger = GuestDebugger {
            machine: machine.clone(),
            stepper: Stepper::new(),
            is_waiting: false,
            state: String::new(),
            calls: Vec::new(),
        };
        debugger.with_machine(self, GuestDebugger::locate)?;
        Ok(debugger)
    }
}

/// The findings for a machine that has started and has taken no step.
pub(crate) fn guest_findings(runner: Runner, meter: &mut Meter) -> Result<Vec<Finding>> {
    let warnings = runner.find_warnings(meter)?;
    let mut findings: Vec<Finding> = warnings.into_iter().map(Finding::warning).collect();
    findings.sort_by_key(Finding::start);
    Ok(findings)
}

/// Steps a guest's machine, and pauses it at breakpoints. [`Engine::debug_guest`] makes one.
///
/// The machine remains an ordinary value: give it input with `machine-feed`, and take its output with
/// `machine-output`.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::console::{Breakpoint, Resume};
/// use whisper::{Engine, Status, Value};
///
/// let mut engine = Engine::new();
/// let machine: Value = engine.call("whenever", ("1 print(1);\n2 defer (1) print(2);",))?;
/// let mut debugger = engine.debug_guest(&machine)?;
/// debugger.set_breakpoints(vec![Breakpoint::Line { file: "<whenever>".into(), line: 2 }]);
///
/// assert_eq!(debugger.resume(&mut engine, Resume::Continue)?, Status::Running);
/// assert_eq!(debugger.state(), "to do: 2");
/// assert_eq!(engine.call::<String>("machine-output", (machine,))?, "1\n");
/// assert_eq!(debugger.resume(&mut engine, Resume::Continue)?, Status::Halted);
/// # Ok(()) }
/// ```
pub struct GuestDebugger {
    machine: Value,
    stepper: Stepper,
    /// The last `resume` was cut short by a lack of input.
    is_waiting: bool,
    state: String,
    calls: Vec<String>,
}

impl GuestDebugger {
    /// Replaces the breakpoints. [`Breakpoint::Procedure`] pauses at a [`Position::name`]. A breakpoint on
    /// errors is not needed, because every error ends [`resume`](Self::resume).
    pub fn set_breakpoints(&mut self, breakpoints: Vec<Breakpoint>) {
        self.stepper.breakpoints = breakpoints;
    }

    /// Runs the machine a step at a time, under the limits of the engine that made it.
    ///
    /// The result is [`Status::Running`] at a pause, and [`Status::Halted`] at the program's end. After
    /// [`Status::Waiting`], feed the machine or close its input, and call this again. After an error, the
    /// position is that of the step that failed, and the state is what that step left.
    pub fn resume(&mut self, engine: &mut Engine, how: Resume) -> Result<Status> {
        // A step over a call still ends after that call, even if the call had to wait for input.
        if !(self.is_waiting && how == self.stepper.resume) {
            self.stepper.go(how);
        }
        let outcome = self.with_machine(engine, |debugger, cx, machine| {
            loop {
                let taken = machines::turns::advance(cx, machine.cell(), 1)?;
                if taken == 0 && machine.cell().borrow().is_mid_step() {
                    machines::inspect::wait_for(cx, machine)?;
                    continue;
                }
                let status = debugger.locate(cx, machine)?;
                if status != Status::Running || debugger.stepper.should_pause() {
                    return Ok(status);
                }
            }
        });
        self.is_waiting = matches!(outcome, Ok(Status::Waiting));
        outcome
    }

    /// Where the next step will be taken. A machine that has halted has the default position.
    pub fn position(&self) -> &Position {
        &self.stepper.position
    }

    /// The machine's [state](crate::Machine::describe_state) at this pause.
    pub fn state(&self) -> &str {
        &self.state
    }

    /// The [calls in progress](crate::Machine::describe_calls) at this pause.
    pub fn calls(&self) -> &[String] {
        &self.calls
    }

    /// Does `job` as one run of the engine, and then records the machine's state even if `job` failed.
    fn with_machine(
        &mut self,
        engine: &mut Engine,
        job: impl FnOnce(&mut Self, &mut Context, &Object<Guest>) -> Result<Status>,
    ) -> Result<Status> {
        engine.enter(|cx| {
            // Another engine would charge its own limits for this machine.
            cx.vm().heap.own(&self.machine)?;
            let machine = Object::<Guest>::from_whisper(&self.machine, cx)?;
            let outcome = job(self, cx, &machine);
            let described = guard_host(|| {
                self.state = machines::inspect::describe_state(cx.vm(), machine.cell())?;
                let guest = machine.borrow()?;
                self.calls = guest.0.machine().describe_calls();
                Ok(())
            });
            outcome.and_then(|status| described.map(|()| status))
        })
    }

    /// Asks the machine for its position, and returns its status.
    fn locate(&mut self, cx: &mut Context, machine: &Object<Guest>) -> Result<Status> {
        self.stepper.position = machines::inspect::prepare_step(cx, machine)?;
        Ok(machine.cell().borrow().0.status)
    }
}
