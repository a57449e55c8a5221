//! Scripts that the host runs a little at a time.

use super::{Engine, Script};
use crate::host::{IntoArguments, IntoWhisper};
use crate::source::{Error, ErrorKind, Location, guard_host};
use crate::value::{Val, Value};
use crate::vm::{Context, Stop, Wait};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::{Poll, Waker};

/// A script or a call that runs only when it is [resumed](Engine::resume), as a game loop needs.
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
#[derive(Clone)]
pub struct Task {
    pub(super) coroutine: Value,
    pub(super) state: Rc<TaskState>,
}

/// What a task keeps outside the heap between two resumes.
#[derive(Default)]
pub(super) struct TaskState {
    pub wait: RefCell<Option<Wait>>,
    /// The port that it is printing to, or nil.
    output: Cell<Value>,
}

impl std::fmt::Debug for Task {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Task").field(&self.coroutine).finish()
    }
}

impl Task {
    /// Whether it is paused in `sleep` or in an asynchronous function. Resuming it finds out if the
    /// wait is over.
    pub fn is_waiting(&self) -> bool {
        self.state.wait.borrow().is_some()
    }

    /// Ends it where it stands, with the coroutines that it is inside.
    pub(super) fn cancel(&self, cx: &mut Context) {
        self.state.wait.take();
        cx.cancel_task(&self.coroutine);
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
        match wait.poll(waker) {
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
        let arrived;
        let sent = if self.is_waiting() {
            cx.vm().heap.own(&self.coroutine)?;
            let Some(outcome) = self.poll_wait(cx, waker) else {
                return Ok(Stop::Waiting);
            };
            arrived = outcome;
            arrived.as_ref().map(Some).map_err(Error::clone)
        } else {
            Ok(sent)
        };
        self.swap_output(cx);
        let stop = cx.run_task(&self.coroutine, sent, steps, value);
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

    /// A task that will call a procedure.
    pub fn spawn_call(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<Task, Error> {
        self.enter(|cx| {
            let arguments = arguments.into_arguments(cx)?;
            let heap = &mut cx.vm().heap;
            let call = std::iter::once(procedure)
                .chain(&arguments)
                .map(|value| heap.own(value))
                .collect::<Result<Vec<_>, _>>()?;
            let task = heap.coroutine(&call, Val::NIL);
            Ok(Task {
                coroutine: heap.root(task),
                state: Rc::default(),
            })
        })
    }

    /// Runs a task for about `steps` steps, and at least one. A guest that it is driving pauses too.
    /// A single primitive, a macro, or a call back from a host function runs to its end first.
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
            if !matches!(cx.vm().heap.own(&task.coroutine)?, Val::Coroutine(task) if task.is_at_yield()) {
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
        let Val::Coroutine(task) = heap.get(&task.coroutine) else {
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
