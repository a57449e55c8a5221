//! The debugger: decides where to pause, and hands the paused program to the host's callback.
//!
//! Breakpoints do not patch the code. While a step is in progress, or a line or a procedure has a
//! breakpoint, the instrumented loop asks `Debugger::wants_to_stop` before every instruction, and
//! no native code runs. Stepping is a small state machine, `Step`, which compares the current call
//! depth and procedure with those at the last pause. Breakpoints on errors are tested before
//! unwinding, while the failed frames still exist.
//!
//! With a debugger set, the compiler puts scopes on the heap, so a frame's variables are an
//! ordinary environment. For code that was compiled earlier, `scope_of_call` makes an environment
//! with copies of them. The debugger is removed from the VM while its callback runs, so code that
//! the callback evaluates is not debugged.

use super::bare::{Op, Proto, Ptr, Val};
use super::{Context, Vm};
use crate::bytecode::{Capture, Fiber, Role};
use crate::source::{Error, ErrorKind, Limit, Location, Result, guard_host};
use crate::value::{Closure, Env, Heap, Value};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A pause shows at most this many calls, from the innermost.
const MOST_FRAMES: usize = 1000;

/// How a paused program is to go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resume {
    /// Until a breakpoint.
    Continue,
    /// To the next line that runs, even in another procedure.
    StepIn,
    /// To the next line of this procedure, or of its caller.
    StepOver,
    /// Until this procedure returns.
    StepOut,
}

/// A place at which to pause.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Breakpoint {
    /// Before a line runs.
    Line {
        /// The name of the text, the end of its path, or its canonical path.
        file: String,
        /// Counted from 1.
        line: usize,
    },
    /// At the start of each procedure that was defined with this name.
    Procedure(String),
    /// Where any error is raised, even one that will be caught.
    Error,
    /// Where an error is raised that no `try` is waiting for.
    UncaughtError,
}

/// Why a program has paused.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Cause {
    /// A step has ended.
    Step,
    /// The program has reached a line or a procedure that has a breakpoint, or has called
    /// `(breakpoint)`.
    Breakpoint,
    /// This error has been raised, and will propagate after the pause.
    Error(Error),
}

/// A call in progress.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// The procedure's name, as a backtrace gives it.
    pub procedure: String,
    /// The place that the call has reached.
    pub location: Location,
    /// An environment that has its variables, for [`Context::eval_in`].
    pub scope: Value,
    /// The code was compiled before there was a debugger, so `scope` only has copies of its variables.
    pub is_copy: bool,
}

/// A paused program, as the callback of [`Engine::set_debugger`](crate::Engine::set_debugger)
/// receives it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Pause {
    /// Why it has paused.
    pub cause: Cause,
    /// The scripts' calls, from the innermost. There is at least one, and there are at most 1,000.
    pub frames: Vec<Frame>,
    /// The breakpoints, which the callback may change.
    pub breakpoints: Vec<Breakpoint>,
}

pub(crate) type Hook = dyn FnMut(&mut Context, &mut Pause) -> Result<Resume>;

/// `depth` counts the calls that wait for the frame that is being stepped through.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    None,
    In,
    /// `code` is that frame's address, or `None` once a tail call has replaced it.
    Over {
        depth: usize,
        code: Option<usize>,
    },
    Out {
        depth: usize,
    },
}

pub(crate) struct Debugger {
    hook: Box<Hook>,
    pub breakpoints: Vec<Breakpoint>,
    /// Another thread sets it to ask for a pause.
    pub request: Arc<AtomicBool>,
    step: Step,
    /// The step that would go over the last instruction.
    previous: Step,
    /// Whether the loop last stopped for a breakpoint, rather than at the end of a step.
    is_at_breakpoint: bool,
    /// The instruction before which the program paused. It must now run without pausing again.
    resumed_at: *const Op,
    /// The message of the last error that caused a pause. A cleanup may raise that error again.
    last_error: Option<String>,
}

impl Debugger {
    pub fn new(hook: Box<Hook>) -> Self {
        Self {
            hook,
            breakpoints: Vec::new(),
            request: Arc::default(),
            step: Step::None,
            previous: Step::None,
            is_at_breakpoint: false,
            resumed_at: std::ptr::null(),
            last_error: None,
        }
    }

    /// Whether to pause at the next line that runs.
    pub fn step_in(&mut self, is_wanted: bool) {
        self.step = if is_wanted { Step::In } else { Step::None };
    }

    pub(super) fn is_looking(&self) -> bool {
        let is_in_code =
            |point: &_| matches!(point, Breakpoint::Line { .. } | Breakpoint::Procedure(_));
        self.step != Step::None || self.breakpoints.iter().any(is_in_code)
    }

    pub(super) fn take_request(&mut self) -> bool {
        let is_asked = self.request.load(Ordering::Relaxed);
        if is_asked {
            self.step = Step::In;
        }
        is_asked
    }

    /// The frame that was being stepped through has gone, and no caller is left to stop in.
    pub(super) fn lose_track(&mut self) {
        self.step_in(self.step != Step::None);
    }

    /// Whether the step ends at this instruction, at which a line may start.
    fn follow(&mut self, proto: &Proto, depth: usize, starts_line: bool, has_place: bool) -> bool {
        let here = Some(std::ptr::from_ref(proto).addr());
        let over = |code| Step::Over { depth, code };
        let previous = std::mem::replace(&mut self.previous, over(here));
        self.step = match self.step {
            Step::Over { depth: own, .. } | Step::Out { depth: own }
                if depth < own && proto.is_script() =>
            {
                Step::In
            }
            Step::Out { depth: own } if depth < own && has_place => return true,
            Step::Out { depth: own } if depth < own => Step::Out { depth },
            Step::Over { depth: own, .. } if depth < own => over(here),
            // A named `let` is a part of the procedure that enters it.
            Step::Over { .. } if proto.is_loop && previous == self.step => over(here),
            Step::Over { depth: own, code } if depth == own && code != here => over(None),
            step => step,
        };
        starts_line && (self.step == Step::In || self.step == over(here))
    }

    pub(super) fn wants_to_stop(
        &mut self,
        proto: &Proto,
        pc: *const Op,
        depth: usize,
        heap: &Heap,
    ) -> bool {
        if std::mem::take(&mut self.resumed_at) == pc {
            return false;
        }
        let (index, lines) = (proto.index_of(pc), proto.lines(heap));
        let (pos, start) = (proto.positions[index], lines.starts[index] as usize);
        let is_here = |point: &Breakpoint| match point {
            Breakpoint::Line { file, line } => {
                *line == start
                    && heap
                        .locate(pos)
                        .is_some_and(|place| is_in_file(&place, file))
            }
            Breakpoint::Procedure(name) => {
                index == lines.entry && proto.name.is_some_and(|own| *own.name == **name)
            }
            _ => false,
        };
        self.is_at_breakpoint = start > 0 && self.breakpoints.iter().any(is_here);
        let has_place = pos.source != 0 && !proto.is_script();
        self.follow(proto, depth, start > 0, has_place) || self.is_at_breakpoint
    }
}

pub(crate) fn is_in_file(place: &Location, file: &str) -> bool {
    let (file, own) = (Path::new(file), place.source.path.as_deref());
    Path::new(place.file()).ends_with(file)
        || (file.is_absolute()
            && own.is_some_and(|own| own.canonicalize().is_ok_and(|own| own == file)))
}

/// A call's scope, and whether it is a new one with copies of variables that are not on the heap.
pub(super) fn scope_of_call(
    fiber: &Fiber,
    (closure, base, pc): (Ptr<Closure>, usize, *const Op),
    heap: &mut Heap<'static>,
) -> (Ptr<Env>, bool) {
    let proto = closure.contents().proto().contents();
    let here = proto.index_of(pc).saturating_sub(1) as u32;
    let mut locals: Vec<_> = proto
        .locals
        .iter()
        .filter(|local| local.live.contains(&here))
        .collect();
    // Captured variables are further out than any of the frame's own.
    locals.sort_by_key(|local| matches!(local.place, Capture::Register(_)));
    let (mut parent, mut variables) = (heap.env_of_top(proto.realm), Vec::new());
    for local in locals {
        let value = match local.place {
            Capture::Register(register) => fiber.stack[base + register.index()],
            Capture::Captured(index) => closure.contents().captured(index),
        };
        match (local.symbol, value) {
            (None, Val::Env(env)) => parent = env,
            (Some(name), Val::Cell(cell)) => variables.push((name, cell.get())),
            (Some(name), value) => variables.push((name, value)),
            (None, _) => {}
        }
    }
    variables.retain(|(_, value)| !value.is_unbound());
    if variables.is_empty() {
        return (parent, false);
    }
    let scope = heap.empty_env(parent);
    for (name, value) in variables {
        heap.bind(scope, name, value);
    }
    (scope, true)
}

impl Vm<'_> {
    /// Replaces the debugger.
    pub fn set_debugger(&mut self, debugger: Option<Debugger>) {
        self.fiber.keeps_variables |= debugger.is_some();
        self.observers.opens_scopes = debugger.is_some();
        self.observers.debugger = debugger.map(Box::new);
        self.observers.settle();
    }

    pub fn with_debugger<T>(&mut self, change: impl FnOnce(&mut Debugger) -> T) -> Option<T> {
        let result = self.observers.debugger.as_deref_mut().map(change);
        self.observers.settle();
        result
    }
}

impl Context<'_> {
    /// `(breakpoint)`.
    pub(crate) fn pause(&mut self) -> Result<()> {
        self.vm.pause(Cause::Breakpoint)
    }
}

impl Vm<'static> {
    /// Pauses before the instruction at `pc`, where the loop has stopped.
    pub(super) fn pause_at_line(&mut self) -> Result<()> {
        let (pc, is_repeat) = (self.fiber.pc, self.repeats_callers_line());
        let cause = match self.with_debugger(|debugger| debugger.is_at_breakpoint) {
            Some(true) => Cause::Breakpoint,
            _ => Cause::Step,
        };
        if !is_repeat {
            // A frame's place is that of the instruction before its `pc`.
            self.fiber.pc = pc.wrapping_add(1);
            self.pause(cause)?;
            self.fiber.pc = pc;
        }
        self.with_debugger(|debugger| {
            debugger.resumed_at = if debugger.is_looking() {
                pc
            } else {
                Default::default()
            }
        });
        Ok(())
    }

    /// An object's operands are code of their own, which may start on the line that is already running.
    fn repeats_callers_line(&self) -> bool {
        let mut calls = self
            .fiber
            .calls()
            .map(|(closure, _, pc)| (closure.contents().proto(), pc));
        let (Some((own, pc)), Some((caller, after))) = (calls.next(), calls.next()) else {
            return false;
        };
        let line = |proto, pc| {
            self.location(proto, pc)
                .map(|place| (Arc::as_ptr(&place.source), place.line()))
        };
        own.header.is_none()
            && own.index_of(pc) == own.lines(&self.heap).entry
            && !caller.is_script()
            && line(own.contents(), pc.wrapping_add(1)) == line(caller.contents(), after)
    }

    /// Pauses for an error in the instruction before `pc`, if a breakpoint asks for that.
    pub(super) fn pause_at_error(&mut self, error: &Error) -> Result<()> {
        let fibers =
            std::iter::once(&self.fiber).chain(self.parked.iter().map(|parked| &*parked.fiber));
        let is_awaited = fibers
            .flat_map(|fiber| &fiber.handlers)
            .any(|handler| matches!(handler.role, Role::Catch | Role::Call(_)));
        let is_failure = match error.kind() {
            ErrorKind::Limit(limit) => limit == Limit::Depth,
            kind => kind.catchable() && !self.thrown_as(error).is_some_and(Val::is_escape),
        };
        let Some(debugger) = self
            .observers
            .debugger
            .as_deref_mut()
            .filter(|_| is_failure)
        else {
            return Ok(());
        };
        let has = |point| debugger.breakpoints.contains(&point);
        let is_wanted = has(Breakpoint::Error) || (has(Breakpoint::UncaughtError) && !is_awaited);
        let is_old = error.was_raised() && debugger.last_error.as_deref() == Some(error.message());
        if !is_wanted || is_old {
            return Ok(());
        }
        debugger.last_error = Some(error.message().to_owned());
        let error = self.caller().into_iter().fold(error.clone(), Error::at);
        // Save the raised value, since the callback may raise values of its own.
        let (ticket, value) = (self.thrown.0.clone(), self.heap.root(self.thrown.1));
        self.pause(Cause::Error(error))?;
        self.thrown = (ticket, self.heap.get(&value));
        Ok(())
    }

    /// The scripts' calls, with the depth and the code of the innermost.
    fn frames(&mut self) -> Option<(Vec<Frame>, usize, usize)> {
        let (mut frames, mut innermost) = (Vec::new(), None);
        let parked = self.parked.iter().rev().map(|parked| &*parked.fiber);
        for fiber in std::iter::once(&self.fiber).chain(parked) {
            for (above, call @ (closure, _, pc)) in fiber.calls().enumerate() {
                let proto = closure.contents().proto().contents();
                let pos = proto.positions[proto.index_of(pc).saturating_sub(1)];
                if frames.len() == MOST_FRAMES {
                    break;
                }
                let Some(location) = self.heap.locate(pos).filter(|_| !proto.is_script()) else {
                    continue;
                };
                let depth = (fiber.depth_below + fiber.frames.len()).saturating_sub(above);
                innermost.get_or_insert((depth, std::ptr::from_ref(proto).addr()));
                let (scope, is_copy) = scope_of_call(fiber, call, &mut self.heap);
                frames.push(Frame {
                    procedure: proto.title().to_owned(),
                    location,
                    scope: self.heap.root(Val::Env(scope)),
                    is_copy,
                });
            }
        }
        innermost.map(|(depth, code)| (frames, depth, code))
    }

    /// Calls the host's callback, inside the instruction before `pc`. Code that the callback runs
    /// is not debugged. This may collect.
    fn pause(&mut self, cause: Cause) -> Result<()> {
        if self.observers.debugger.is_none() {
            return Ok(());
        }
        self.services.flush()?;
        let Some((frames, depth, code)) = self.frames() else {
            return Ok(());
        };
        let mut debugger = self.observers.debugger.take().expect("it was just there");
        self.observers.settle();
        let mut pause = Pause {
            cause,
            frames,
            breakpoints: std::mem::take(&mut debugger.breakpoints),
        };
        // Give the callback room to run even at the depth limit.
        let limit = self.heap.meter.limits.depth;
        self.heap.meter.limits.depth = limit.saturating_add(MOST_FRAMES);
        let resume = guard_host(|| (debugger.hook)(&mut Context { vm: self }, &mut pause));
        self.heap.meter.limits.depth = limit;
        self.heap.meter.renew_deadline();
        debugger.request.store(false, Ordering::Relaxed);
        debugger.breakpoints = pause.breakpoints;
        debugger.step = match resume {
            Ok(Resume::Continue) | Err(_) => Step::None,
            Ok(Resume::StepIn) => Step::In,
            Ok(Resume::StepOver) => Step::Over {
                depth,
                code: Some(code),
            },
            Ok(Resume::StepOut) => Step::Out { depth },
        };
        debugger.previous = debugger.step;
        // An error from the callback itself must not cause another pause.
        debugger.last_error = resume
            .as_ref()
            .err()
            .map(|error| error.message().to_owned())
            .or(debugger.last_error);
        self.observers.debugger = Some(debugger);
        self.observers.settle();
        resume
            .map(drop)
            .map_err(|error| error.called_from(Vec::new()))
    }
}
