//! Scripts that the host runs a little at a time.

use super::{Engine, Script};
use crate::host::task::{Allowance, TaskObject, TaskState};
use crate::host::{FromWhisper, IntoArguments, IntoWhisper, Object};
use crate::platform::Instant;
use crate::sandbox::RunLimits;
use crate::source::{Error, ErrorKind, Limit, Location, guard_host};
use crate::value::{Val, Value};
use crate::vm::{Context, Stop};
use std::cell::Cell;
use std::rc::Rc;
use std::task::{Poll, Waker};

/// A script or a call that runs only when it is [resumed](Engine::resume), as a game loop needs.
/// Dropping the last copy of a task ends it, with any coroutines that it is inside.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// use whisper::{Engine, Progress};
///
/// let mut engine = Engine::new();
/// let script = engine.compile("count", "(set n 0) (while t (set n (+ n 1)))")?;
/// let task = engine.spawn(&script)?;
/// assert!(matches!(engine.resume(&task, 1000)?, Progress::Paused));
/// assert!((990..=1000).contains(&engine.global::<i64>("n")?));
/// # Ok(()) }
/// ```
pub struct Task {
    pub(super) state: Rc<TaskState>,
}

impl Task {
    pub(super) fn calling(
        procedure: &Value,
        arguments: impl IntoArguments,
        cx: &mut Context,
    ) -> Result<Self, Error> {
        let arguments = arguments.into_arguments(cx)?;
        let vm = cx.vm();
        let (account, heap) = (vm.account_for(vm.heap.own(procedure)?), &mut vm.heap);
        let call = std::iter::once(procedure)
            .chain(&arguments)
            .map(|value| heap.own(value))
            .collect::<Result<Vec<_>, _>>()?;
        let task = heap.coroutine(&call, Val::NIL, account);
        Ok(Self::of(Rc::new(TaskState {
            coroutine: heap.root(task),
            ..TaskState::default()
        })))
    }

    fn of(state: Rc<TaskState>) -> Self {
        state.copies.update(|copies| copies + 1);
        Self { state }
    }
}

impl Clone for Task {
    fn clone(&self) -> Self {
        Self::of(Rc::clone(&self.state))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let state = &self.state;
        state.copies.update(|copies| copies - 1);
        if state.copies.get() == 0 && !state.is_shared.get() {
            state.wait.take();
            state.coroutine.inspect(|task| {
                if let Val::Coroutine(task) = task {
                    task.end_inner_coroutines();
                }
            });
        }
    }
}

/// To a script a task is an object with no members. Once one has it, dropping the last copy no longer
/// ends the task.
impl IntoWhisper for &Task {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let vm = cx.vm();
        vm.heap.own(&self.state.coroutine)?;
        // The roots of a snapshot are converted while collection is put off, and no script gets them.
        if !vm.is_collection_put_off() {
            self.state.is_shared.set(true);
        }
        let object = TaskObject::of(&self.state, vm);
        Ok(vm.heap.root(object))
    }
}

impl IntoWhisper for Task {
    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        let object = (&self).into_whisper(cx)?;
        // The object takes this copy's place, so the task must not end.
        let state = Rc::clone(&self.state);
        state.copies.update(|copies| copies + 1);
        drop(self);
        state.copies.update(|copies| copies - 1);
        Ok(object)
    }
}

impl FromWhisper for Task {
    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        let object = Object::<TaskObject>::from_whisper(value, cx)?;
        object.with(|object| Self::of(Rc::clone(&object.0)))
    }
}

impl Allowance {
    /// Those of its limits that take the place of the engine's in its next turn.
    fn in_force(&self, engine: RunLimits) -> RunLimits {
        fn narrower<T: Ord>(left: T, engine: Option<T>) -> bool {
            engine.is_none_or(|most| left <= most)
        }
        let own = self.limits;
        if !self.only_narrows {
            return own;
        }
        RunLimits {
            steps: (own.steps)
                .filter(|most| narrower(most.saturating_sub(self.steps), engine.steps)),
            time: (own.time).filter(|most| narrower(most.saturating_sub(self.time), engine.time)),
            overrun: own.overrun.filter(|&most| narrower(most, engine.overrun)),
        }
    }

    /// When a task that is waiting will be out of time.
    pub fn deadline(&self) -> Option<Instant> {
        let left = self.limits.time?.saturating_sub(self.time);
        self.waiting_since?.checked_add(left)
    }

    /// Whether a failure of this kind is from one of these limits.
    pub fn explains(&self, kind: ErrorKind) -> bool {
        match kind {
            ErrorKind::Limit(Limit::Steps) => self.limits.steps.or(self.limits.overrun).is_some(),
            ErrorKind::Limit(Limit::Time) => self.limits.time.is_some(),
            _ => false,
        }
    }
}

impl std::fmt::Debug for Task {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Task").field(&self.state.coroutine).finish()
    }
}

impl Task {
    /// Whether it is paused in `sleep` or in an asynchronous function. Resuming it finds out if the
    /// wait is over.
    pub fn is_waiting(&self) -> bool {
        self.state.wait.borrow().is_some()
    }

    /// Gives the task limits of its own, which count from now and over all its turns. Each takes the
    /// place of the engine's limit of that kind. Time counts while the task is running or
    /// [waiting](Self::is_waiting), and not while it is only paused.
    pub fn set_limits(&self, limits: RunLimits) {
        self.state.allowance.set(Some(Allowance {
            limits,
            ..Allowance::default()
        }));
    }

    /// Ends it where it stands, with the coroutines that it is inside.
    pub(super) fn cancel(&self, cx: &mut Context) {
        self.state.wait.take();
        cx.cancel_task(&self.state.coroutine);
    }

    #[inline]
    fn swap_output(&self, cx: &mut Context) {
        let current = Cell::from_mut(&mut cx.vm().services.redirection);
        self.state.output.swap(current);
    }

    /// The outcome of what it is waiting for, once that has come.
    #[cold]
    fn poll_wait(&self, cx: &mut Context, waker: &Waker) -> Option<Result<Value, Error>> {
        let mut wait = self.state.wait.take()?;
        let task = cx.vm().heap.get(&self.state.coroutine);
        if matches!(task, Val::Coroutine(task) if task.is_done()) {
            // Its realm has been closed, which resuming it will report.
            return Some(Ok(Value::default()));
        }
        match wait.poll(&mut cx.vm().services.clock, waker) {
            Poll::Ready(arrival) => Some(guard_host(|| arrival(cx))),
            Poll::Pending => {
                self.state.wait.replace(Some(wait));
                None
            }
        }
    }

    /// Runs it for about `steps` steps, unless it is still waiting. What it yields or returns goes to
    /// `value`, because moving that through each caller's result would take longer than a short run.
    #[inline(always)]
    pub(super) fn advance(
        &self,
        cx: &mut Context,
        sent: Option<&Value>,
        steps: u64,
        waker: &Waker,
        value: &mut Value,
    ) -> Result<Stop, Error> {
        if self.state.allowance.get().is_none() {
            self.take_turn(cx, sent, steps, waker, value)
        } else {
            self.within_allowance(cx, |cx| self.take_turn(cx, sent, steps, waker, value))
        }
    }

    #[inline(never)]
    fn within_allowance(
        &self,
        cx: &mut Context,
        turn: impl FnOnce(&mut Context) -> Result<Stop, Error>,
    ) -> Result<Stop, Error> {
        cx.vm().heap.own(&self.state.coroutine)?;
        let mut own = self.state.allowance.get().unwrap_or_default();
        let start = own.limits.time.map(|_| Instant::now());
        if let Some((start, since)) = start.zip(own.waiting_since.take()) {
            own.time += start - since;
        }
        self.state.allowance.set(Some(own));
        let meter = &mut cx.vm().heap.meter;
        meter.use_task_limits(own.in_force(meter.run_limits()), own.steps, own.time);
        let (first_step, in_time) = (meter.steps(), meter.check());
        let stop = in_time
            .inspect_err(|_| self.cancel(cx))
            .and_then(|()| turn(cx));
        // A host function may have given it other limits meanwhile.
        let mut own = self.state.allowance.get().unwrap_or_default();
        own.steps += cx.vm().heap.meter.steps() - first_step;
        if let Some(start) = start {
            let end = Instant::now();
            own.time += end - start;
            own.waiting_since = self.is_waiting().then_some(end);
        }
        self.state.allowance.set(Some(own));
        stop
    }

    #[inline(always)]
    fn take_turn(
        &self,
        cx: &mut Context,
        sent: Option<&Value>,
        steps: u64,
        waker: &Waker,
        value: &mut Value,
    ) -> Result<Stop, Error> {
        let arrived;
        let sent = if self.is_waiting() {
            cx.vm().heap.own(&self.state.coroutine)?;
            let Some(outcome) = self.poll_wait(cx, waker) else {
                return Ok(Stop::Waiting);
            };
            arrived = outcome;
            arrived.as_ref().map(Some).map_err(Error::clone)
        } else {
            Ok(sent)
        };
        self.swap_output(cx);
        let stop = cx.run_task(&self.state.coroutine, sent, steps, value);
        self.swap_output(cx);
        if cx.vm().services.waiting.is_some() {
            let wait = cx.vm().services.waiting.take();
            self.state
                .wait
                .replace(wait.filter(|_| matches!(stop, Ok(Stop::Waiting))));
        }
        stop
    }
}

/// Why [`Engine::resume`] returned.
#[derive(Clone, Debug)]
pub enum Progress {
    /// The budget ran out, or the task [is waiting](Task::is_waiting).
    Paused,
    /// The task called `(yield value)` outside any coroutine of its own.
    Yielded(Value),
    /// The task finished with this value, and cannot be resumed again.
    Done(Value),
}

impl Progress {
    #[inline(always)]
    pub(super) fn after(stop: Stop, value: Value) -> Self {
        match stop {
            Stop::Returned => Self::Done(value),
            Stop::Yielded => Self::Yielded(value),
            Stop::Paused | Stop::Waiting => Self::Paused,
        }
    }
}

impl Engine {
    /// A task that will run a script in the globals.
    pub fn spawn(&mut self, script: &Script) -> Result<Task, Error> {
        let globals = self.runtime.context().globals();
        self.spawn_call(&script.0, (globals,))
    }

    /// A task that will run a script inside a realm, an environment or a host object.
    pub fn spawn_in(&mut self, env: &Value, script: &Script) -> Result<Task, Error> {
        let env = self.enter(|cx| cx.env(env))?;
        self.spawn_call(&script.0, (env,))
    }

    /// A task that will call a procedure.
    pub fn spawn_call(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<Task, Error> {
        self.enter(|cx| Task::calling(procedure, arguments, cx))
    }

    /// Runs a task for `steps` steps, and at least one. A guest that it is driving pauses too. A single
    /// primitive, a macro, or a call back from a host function runs to its end first, unless
    /// [`RunLimits::max_overrun`] stops it.
    ///
    /// Each call is one run for the engine's limits. An error ends the task.
    #[inline]
    pub fn resume(&mut self, task: &Task, steps: u64) -> Result<Progress, Error> {
        let mut value = Value::default();
        let stop = self.resume_into(task, steps, &mut value)?;
        Ok(Progress::after(stop, value))
    }

    fn resume_into(&mut self, task: &Task, steps: u64, value: &mut Value) -> Result<Stop, Error> {
        self.enter(|cx| task.advance(cx, None, steps, Waker::noop(), value))
    }

    /// Like [`resume`](Self::resume), for a task that has just yielded. Its `yield` returns `value`.
    pub fn resume_with(
        &mut self,
        task: &Task,
        value: impl IntoWhisper,
        steps: u64,
    ) -> Result<Progress, Error> {
        self.enter(|cx| {
            if !matches!(cx.vm().heap.own(&task.state.coroutine)?, Val::Coroutine(task) if task.is_at_yield()) {
                return Err(Error::of(ErrorKind::Type, "this task is not at a `yield`, so it cannot be sent a value"));
            }
            let (sent, mut value) = (value.into_whisper(cx)?, Value::default());
            let stop = task.advance(cx, Some(&sent), steps, Waker::noop(), &mut value)?;
            Ok(Progress::after(stop, value))
        })
    }

    /// Where a task that has stopped stands: the calls that it is in, from the innermost, each with
    /// its procedure's name. It is empty before the task starts and after it ends.
    pub fn backtrace(&mut self, task: &Task) -> Vec<(String, Location)> {
        let heap = &self.vm().heap;
        let Val::Coroutine(task) = heap.get(&task.state.coroutine) else {
            return Vec::new();
        };
        let calls = task
            .calls()
            .into_iter()
            .filter(|(proto, _)| !proto.is_script());
        calls
            .filter_map(|(proto, pos)| Some((proto.title().to_owned(), heap.locate(pos)?)))
            .collect()
    }
}
