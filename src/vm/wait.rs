//! Asynchronous waiting. A task can wait for a time, for outside programs or for a Rust future. The primitive stores a
//! `Wait` in `Services::waiting` and returns `Transfer::Wait`, which suspends the task. The host
//! polls the `Wait`, and resumes the task with its result. A task cannot wait inside a call from
//! Rust, because the Rust frame cannot be suspended.

use super::{Context, Transfer, Vm};
use crate::bytecode::Resumer;
use crate::guest::Bell;
use crate::platform::Instant;
use crate::sandbox::Clock;
use crate::source::{Error, Result, drop_guarded, guard_host};
use crate::value::{Val, Value};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

/// Converts the result of a future to a value, once the engine can be borrowed again.
pub(crate) type Arrival = Box<dyn FnOnce(&mut Context) -> Result<Value>>;

pub(crate) enum Wait {
    /// Waits until the engine's clock has this reading, or for ever if it is `None`.
    Until(Option<Duration>),
    /// Waits until an outside program has news, or until a time on the system's clock.
    Programs {
        bells: Vec<Arc<Bell>>,
        since: Instant,
        until: Instant,
    },
    Future {
        /// This is `None` only while the `Wait` is being dropped.
        future: Option<Pin<Box<dyn Future<Output = Arrival>>>>,
        is_polled: bool,
    },
}

impl Wait {
    pub fn on<A: FnOnce(&mut Context) -> Result<Value> + 'static>(
        future: impl Future<Output = A> + 'static,
    ) -> Self {
        Self::Future {
            future: Some(Box::pin(async { Box::new(future.await) as Arrival })),
            is_polled: false,
        }
    }

    /// Whether a wait that is not for a future has ended. Reaching a time does not wake the waker.
    pub fn is_over(&self, clock: &mut Clock, waker: &Waker) -> bool {
        match self {
            Self::Until(time) => time.is_some_and(|time| clock.now().is_ok_and(|now| now >= time)),
            Self::Programs { bells, until, .. } => {
                bells.iter().any(|bell| bell.listen(waker)) || Instant::now() >= *until
            }
            Self::Future { .. } => false,
        }
    }

    pub fn poll(&mut self, clock: &mut Clock, waker: &Waker) -> Poll<Arrival> {
        let is_over = self.is_over(clock, waker);
        match self {
            Self::Until(_) if is_over => Poll::Ready(Box::new(|_| Ok(Value::default()))),
            Self::Programs { since, .. } if is_over => {
                // Under a step limit, each millisecond counts as a step.
                let steps = since.elapsed().min(Duration::from_secs(1)).as_millis() as u64;
                Poll::Ready(Box::new(move |cx| {
                    let meter = &mut cx.vm().heap.meter;
                    meter.spend(meter.run_limits().steps.map_or(0, |_| steps))?;
                    Ok(Value::default())
                }))
            }
            Self::Future {
                future: Some(future),
                is_polled,
            } => {
                *is_polled = true;
                let polled = guard_host(|| {
                    Ok(future
                        .as_mut()
                        .poll(&mut std::task::Context::from_waker(waker)))
                });
                polled.unwrap_or_else(|error| Poll::Ready(Box::new(|_| Err(error))))
            }
            _ => Poll::Pending,
        }
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        if let Self::Future { future, .. } = self {
            let _ = drop_guarded(future.take());
        }
    }
}

impl Vm<'_> {
    /// Whether a task is running, with no Rust code in the way of suspending it.
    pub fn can_wait(&self) -> bool {
        let mut resumers = self.parked.iter().map(|parked| parked.resumer);
        matches!(
            resumers.rfind(|resumer| !matches!(resumer, Resumer::Coroutine(_))),
            Some(Resumer::Task(_))
        )
    }

    pub fn require_waiting(&self) -> Result<()> {
        if self.can_wait() {
            return Ok(());
        }
        let help = match self
            .parked
            .iter()
            .any(|parked| matches!(parked.resumer, Resumer::Task(_)))
        {
            true => "a macro, a drawing, or a procedure that Rust has called back cannot wait",
            false => "run the script with `eval_async` or `call_async`, or as a task",
        };
        Err(Error::new("it is asynchronous, and cannot be waited for here").with_help(help))
    }

    /// Suspends the task. Call this only if `can_wait` is true, and return its result from the
    /// primitive at once.
    pub fn wait(&mut self, wait: Wait) -> Val<'static> {
        self.services.waiting = Some(wait);
        self.transfer(Transfer::Wait)
    }
}
