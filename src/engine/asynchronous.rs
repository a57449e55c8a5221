//! Runs tasks as a future, on any executor.

use super::alarm::Alarm;
use super::{Engine, Progress, Task};
use crate::host::task::Allowance;
use crate::host::{FromWhisper, IntoArguments};
use crate::library;
use crate::platform::Instant;
use crate::source::Error;
use crate::value::Value;
use crate::vm::Wait;
use std::task::{Poll, Waker};

/// A task that is busy lets the executor run others after this many steps.
const TURN: u64 = 20_000;

type Outcome = Result<Value, Error>;

/// Some tasks, which are one run for the engine's limits.
struct Run<'a> {
    engine: &'a mut Engine,
    tasks: Vec<(&'a Task, Option<Outcome>)>,
    steps: u64,
    deadline: Option<Instant>,
    alarm: Option<Alarm>,
}

/// Whether one task's failure ends the tasks beside it.
fn ends_all(error: &Error, own: Allowance) -> bool {
    !(error.kind().catchable() || own.explains(error.kind()) || error.account().is_some())
}

fn earlier<T: Ord>(a: Option<T>, b: Option<T>) -> Option<T> {
    a.into_iter().chain(b).min()
}

impl Run<'_> {
    /// Gives each task a turn. It fails if the whole run must end.
    fn poll(&mut self, waker: &Waker) -> Poll<Result<(), Error>> {
        self.engine.vm().heap.meter.interrupt.wake_with(Some(waker));
        // With no threads there is no alarm. A sleep keeps asking, and a timeout waits for the next poll.
        let (mut is_busy, mut wake_at, mut first_sleeper) = (false, None, None);
        let is_alone = self
            .tasks
            .iter()
            .filter(|(_, outcome)| outcome.is_none())
            .count()
            == 1;
        for (task, outcome) in self
            .tasks
            .iter_mut()
            .filter(|(_, outcome)| outcome.is_none())
        {
            let own = task.state.allowance.get().unwrap_or_default();
            let progress = self.engine.begin_run(|cx| {
                let meter = &mut cx.vm().heap.meter;
                meter.carry_on(self.steps, self.deadline);
                if own.limits.time.is_none() {
                    meter.check()?;
                }
                let mut value = Value::default();
                let stop = task.advance(cx, None, TURN, waker, &mut value)?;
                Ok(Progress::after(stop, value))
            });
            // A pause is not the end of the run, so open files are not saved yet. Among several tasks
            // they have to be, since the failure of any one discards all that is unsaved.
            let progress = match progress {
                Ok(Progress::Paused | Progress::Yielded(_)) if is_alone => {
                    match self.engine.vm().services.flush() {
                        Ok(()) => progress,
                        Err(error) => self.engine.end_run(Err(error)),
                    }
                }
                _ => self.engine.end_run(progress),
            };
            let steps = self.engine.steps_taken();
            match progress {
                Err(error) if ends_all(&error, own) => {
                    return Poll::Ready(Err(error));
                }
                Err(error) => *outcome = Some(Err(error)),
                Ok(Progress::Done(value)) => *outcome = Some(Ok(value)),
                Ok(_) => {
                    match &*task.state.wait.borrow() {
                        Some(Wait::Until(time)) => first_sleeper = earlier(first_sleeper, *time),
                        Some(wait @ Wait::Programs { until, .. }) => {
                            is_busy |= wait.is_over(&mut self.engine.vm().services.clock, waker);
                            wake_at = earlier(wake_at, Some(*until));
                        }
                        // A future that has not been polled yet has no waker.
                        Some(Wait::Future { is_polled, .. }) => is_busy |= !is_polled,
                        None => is_busy = true,
                    }
                    let own = task.state.allowance.get().unwrap_or_default();
                    let deadline = own.limits.time.map_or(self.deadline, |_| own.deadline());
                    wake_at = earlier(wake_at, deadline.filter(|_| !cfg!(bare)));
                }
            }
            if own.limits.steps.is_none() {
                self.steps = steps;
            }
        }
        if self.is_over() {
            return Poll::Ready(Ok(()));
        }
        if let Some(reading) = first_sleeper.filter(|_| !is_busy) {
            let clock = &mut self.engine.vm().services.clock;
            is_busy = clock.advance_to(reading);
            wake_at = earlier(wake_at, clock.instant_of(reading));
        }
        if is_busy || (cfg!(bare) && wake_at.is_some()) {
            waker.wake_by_ref();
        } else if let Some(time) = wake_at
            && !self
                .alarm
                .as_ref()
                .is_some_and(|alarm| alarm.is_for(time, waker))
        {
            self.alarm = Some(Alarm::new(time, waker)?);
        }
        Poll::Pending
    }

    fn is_over(&self) -> bool {
        self.tasks.iter().all(|(_, outcome)| outcome.is_some())
    }
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.engine.vm().heap.meter.interrupt.wake_with(None);
        if !self.is_over() {
            for (task, _) in self.tasks.iter().filter(|(_, outcome)| outcome.is_none()) {
                task.cancel(&mut self.engine.runtime.context());
            }
            // As after any run that failed. Nothing is saved then, so this cannot fail itself.
            let _ = library::end_run(self.engine.vm(), Some(crate::ErrorKind::Host));
        }
    }
}

impl Engine {
    /// Like [`eval`](Self::eval), but the script may call [asynchronous
    /// functions](Self::register_async_fn), and `sleep` does not block the thread.
    ///
    /// It is one run for the limits, and the timeout includes the waiting. Dropping the future ends
    /// the run, and the engine can go on. The future is not `Send`, since the engine is not.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), whisper::Error> {
    /// let mut engine = whisper::Engine::new();
    /// engine.register_async_fn("fetch", |name: String| async move {
    ///     tokio::task::yield_now().await;
    ///     name.len()
    /// });
    /// assert_eq!(engine.eval_async::<Vec<i64>>(r#"(map fetch '("a" "bcd"))"#).await?, [1, 3]);
    /// # Ok(()) }
    /// ```
    pub async fn eval_async<T: FromWhisper>(&mut self, text: &str) -> Result<T, Error> {
        let script = self.compile("<eval>", text)?;
        let task = self.spawn(&script)?;
        self.finish(&task).await
    }

    /// Like [`eval_in`](Self::eval_in), in the way of [`eval_async`](Self::eval_async).
    pub async fn eval_in_async<T: FromWhisper>(
        &mut self,
        env: &Value,
        text: &str,
    ) -> Result<T, Error> {
        let script = self.compile("<eval>", text)?;
        let task = self.spawn_in(env, &script)?;
        self.finish(&task).await
    }

    /// Like [`call`](Self::call), in the way of [`eval_async`](Self::eval_async).
    pub async fn call_async<T: FromWhisper>(
        &mut self,
        name: &str,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let procedure = self.enter(|cx| cx.global_value(name))?;
        self.apply_async(&procedure, arguments).await
    }

    /// Like [`apply`](Self::apply), in the way of [`eval_async`](Self::eval_async).
    pub async fn apply_async<T: FromWhisper>(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        let task = self.spawn_call(procedure, arguments)?;
        self.finish(&task).await
    }

    async fn finish<T: FromWhisper>(&mut self, task: &Task) -> Result<T, Error> {
        let deadline = self.vm().heap.meter.deadline_from_now();
        let value = self
            .join_by(deadline, std::slice::from_ref(task))
            .await?
            .remove(0)?;
        let steps = self.steps_taken();
        self.enter(|cx| {
            let meter = &mut cx.vm().heap.meter;
            meter.carry_on(steps, deadline);
            cx.hand_over(&value)
        })
    }

    /// Runs tasks to their ends, each while the others wait, and gives the value or the error of each.
    /// A `yield` only lets the others have a turn. Together they are one run, so a limit, an interrupt
    /// or `exit` ends them all. A [task's own limit](Task::set_limits), or a realm's, ends only that task.
    pub async fn join_async(&mut self, tasks: &[Task]) -> Result<Vec<Result<Value, Error>>, Error> {
        let deadline = self.vm().heap.meter.deadline_from_now();
        self.join_by(deadline, tasks).await
    }

    async fn join_by(
        &mut self,
        deadline: Option<Instant>,
        tasks: &[Task],
    ) -> Result<Vec<Outcome>, Error> {
        let tasks = tasks.iter().map(|task| (task, None)).collect();
        let mut run = Run {
            engine: self,
            tasks,
            steps: 0,
            deadline,
            alarm: None,
        };
        std::future::poll_fn(|cx| run.poll(cx.waker())).await?;
        Ok(run
            .tasks
            .drain(..)
            .filter_map(|(_, outcome)| outcome)
            .collect())
    }
}
