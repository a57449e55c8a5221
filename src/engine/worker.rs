//! An engine on a thread of its own.

use super::Engine;
use crate::sandbox::InterruptHandle;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::task::{Poll, Waker};
use std::thread::{self, ThreadId};

type Job = Box<dyn FnOnce(&mut Engine) + Send>;

/// A handle on an engine that has a thread to itself. It is `Clone + Send + Sync`, so it can be a
/// resource in a game engine or the state of a web server.
///
/// Closures run one at a time, in the order that they were given. When the last handle is dropped,
/// the thread finishes those that are left, drops the engine and ends.
///
/// ```
/// use whisper::{Engine, Worker};
///
/// let worker = Worker::spawn(Engine::new);
/// let other = worker.clone();
/// std::thread::spawn(move || other.run(|engine| engine.set_global("n", 6))).join().unwrap().unwrap();
/// assert_eq!(worker.run(|engine| engine.eval::<i64>("(* n 7)")).unwrap(), 42);
/// ```
#[derive(Clone, Debug)]
pub struct Worker {
    jobs: mpsc::Sender<Job>,
    thread: ThreadId,
    interrupt: InterruptHandle,
}

impl Worker {
    /// Starts the thread, and waits for it to make the engine.
    ///
    /// # Panics
    /// If `make` does, or no thread can be started.
    pub fn spawn(make: impl FnOnce() -> Engine + Send + 'static) -> Self {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let (started, start) = mpsc::channel();
        let thread = thread::spawn(move || {
            let mut engine = make();
            let _ = started.send(engine.interrupt_handle());
            for job in waiting {
                // A result that nobody wants is dropped here, and may panic.
                let _ = catch_unwind(AssertUnwindSafe(|| job(&mut engine)));
            }
        });
        match start.recv() {
            Ok(interrupt) => Self {
                jobs,
                thread: thread.thread().id(),
                interrupt,
            },
            Err(_) => resume_unwind(thread.join().expect_err("it ended without an engine")),
        }
    }

    /// Queues a closure. `done` is called after its outcome has been sent.
    fn send<R: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> R + Send + 'static,
        done: impl FnOnce() + Send + 'static,
    ) -> mpsc::Receiver<thread::Result<R>> {
        let (sender, outcome) = mpsc::channel();
        let job = move |engine: &mut Engine| {
            let _ = sender.send(catch_unwind(AssertUnwindSafe(|| job(engine))));
            done();
        };
        self.jobs
            .send(Box::new(job))
            .expect("the thread lasts as long as its handles");
        outcome
    }

    /// Runs a closure on the engine, and waits for its result.
    ///
    /// # Panics
    /// If the closure does, which the worker survives. Also if it is called on the worker's own
    /// thread, where it would wait for ever.
    pub fn run<R: Send + 'static>(&self, job: impl FnOnce(&mut Engine) -> R + Send + 'static) -> R {
        assert!(
            thread::current().id() != self.thread,
            "a worker cannot wait for itself"
        );
        let outcome = self.send(job, || ()).recv().expect("every job is run");
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Like [`run`](Self::run), without blocking. The closure is queued at once, and runs even if the
    /// future is dropped.
    pub fn run_async<R, F>(&self, job: F) -> impl Future<Output = R> + Send + 'static + use<R, F>
    where
        R: Send + 'static,
        F: FnOnce(&mut Engine) -> R + Send + 'static,
    {
        let waker = Arc::new(Mutex::new(Waker::noop().clone()));
        let shared = Arc::clone(&waker);
        let outcome = self.send(job, move || {
            let waker = shared
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            waker.wake();
        });
        std::future::poll_fn(move |cx| {
            waker
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone_from(cx.waker());
            match outcome.try_recv() {
                Ok(outcome) => Poll::Ready(outcome.unwrap_or_else(|panic| resume_unwind(panic))),
                Err(_) => Poll::Pending,
            }
        })
    }

    /// Stops the engine's scripts from any thread.
    pub fn interrupt_handle(&self) -> InterruptHandle {
        self.interrupt.clone()
    }
}
