//! Scripts that the host runs a little at a time.

use super::{Engine, Script};
use crate::host::IntoArguments;
use crate::source::Error;
use crate::value::Value;
use crate::vm::Stop;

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
#[derive(Clone, Debug)]
pub struct Task(Value);

/// Why [`Engine::resume`] returned.
#[derive(Clone, Debug)]
pub enum Progress {
    /// The budget ran out.
    Paused,
    /// The task called `(yield value)` outside any coroutine of its own.
    Yielded(Value),
    /// The task finished with this value, and cannot be resumed again.
    Done(Value),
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
            let task = heap.coroutine(&call);
            Ok(Task(heap.root(task)))
        })
    }

    /// Runs a task for about `steps` steps, and at least one. A guest that it is driving pauses too.
    /// A single primitive, a macro, or a call back from a host function runs to its end first.
    ///
    /// Each call is one run for the engine's limits. An error ends the task.
    pub fn resume(&mut self, task: &Task, steps: u64) -> Result<Progress, Error> {
        self.enter(|cx| {
            Ok(match cx.run_task(&task.0, steps)? {
                Stop::Paused => Progress::Paused,
                Stop::Yielded(value) => Progress::Yielded(value),
                Stop::Returned(value) => Progress::Done(value),
            })
        })
    }
}
