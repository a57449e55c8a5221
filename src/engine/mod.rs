//! The embedder's front door.

mod alarm;
mod asynchronous;
mod builder;
#[cfg(feature = "serde")]
mod config;
mod data;
mod realms;
mod register;
#[cfg(feature = "shapes")]
mod scene;
mod snapshots;
mod task;
#[cfg(not(bare))]
mod worker;

pub use builder::Builder;
pub use realms::RealmBuilder;
pub use task::{Progress, Task};
#[cfg(not(bare))]
pub use worker::Worker;

use crate::heap::HeapStats;
use crate::host::{FromWhisper, IntoArguments, IntoWhisper};
use crate::library;
use crate::sandbox::{Access, InterruptHandle, RunLimits};
use crate::source::{Error, ErrorKind, Source};
use crate::value::{Val, Value};
use crate::vm::{Context, Runtime, Vm};
use std::path::Path;
use std::time::Duration;

/// A Whisper interpreter with its own globals, heap and limits.
///
/// Each method that runs a script is one *run*, and the step and time limits apply to it afresh.
/// After any error, a limit's included, the engine keeps its definitions and can go on. An engine
/// stays on the thread that made it.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// let mut engine = whisper::Engine::new();
/// engine.register_fn("shout", |text: &str| text.to_uppercase());
/// engine.eval::<()>(r#"(defun greet (name) (shout (string-append "hello, " name)))"#)?;
/// assert_eq!(engine.call::<String>("greet", ("world",))?, "HELLO, WORLD");
/// # Ok(()) }
/// ```
pub struct Engine {
    runtime: Runtime,
}

/// Text that has been read once, to be run many times. Each form is compiled when it first runs.
#[derive(Clone, Debug)]
pub struct Script(Value);

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Engine")
            .field("limits", &self.runtime.peek().heap.meter.limits)
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// An engine that prints to standard output, has no input, and reaches no file, process,
    /// environment variable or window. It has no limit on steps, memory or time.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts to configure an engine: its limits, grants and streams.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// The engine, for work on bare values between runs.
    #[inline(always)]
    pub(crate) fn vm(&mut self) -> &mut Vm<'_> {
        self.runtime.vm()
    }

    /// Starts a run, and finishes it however it ends.
    #[inline]
    pub(crate) fn enter<T>(
        &mut self,
        job: impl FnOnce(&mut Context) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let result = self.begin_run(job);
        self.end_run(result)
    }

    #[inline(always)]
    fn begin_run<T>(
        &mut self,
        job: impl FnOnce(&mut Context) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.vm().heap.meter.start();
        self.vm()
            .heap
            .meter
            .check()
            .and_then(|()| self.runtime.context().notice_changes())
            .and_then(|()| job(&mut self.runtime.context()))
    }

    /// Writes out what the run has printed, and saves the files that it left open if it succeeded.
    #[inline(always)]
    fn end_run<T>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        match result {
            Ok(value) if !self.vm().services.has_open_files => {
                self.vm().services.flush().map(|()| value)
            }
            _ => self.tie_up(result),
        }
    }

    #[cold]
    fn tie_up<T>(&mut self, result: Result<T, Error>) -> Result<T, Error> {
        let kind = result.as_ref().err().map(Error::kind);
        if kind == Some(ErrorKind::Interrupted) {
            self.vm().heap.meter.interrupt.clear();
        }
        if kind == Some(ErrorKind::Limit(crate::Limit::Memory)) {
            self.runtime.context().recover_memory();
        }
        let tidied = library::end_run(self.vm(), kind);
        let flushed = self.vm().services.flush();
        match result {
            Err(error) if !matches!(error.kind(), ErrorKind::Exit(_)) => Err(error),
            _ => tidied.and(flushed).and(result),
        }
    }

    /// Evaluates the forms in `text` in the globals, and converts the last value. Ask for `()` to
    /// ignore it, or for a [`Value`] to keep it as it is.
    pub fn eval<T: FromWhisper>(&mut self, text: &str) -> Result<T, Error> {
        self.enter(|cx| cx.eval(text))
    }

    /// Like [`eval`](Self::eval), inside an environment or a host object.
    pub fn eval_in<T: FromWhisper>(&mut self, env: &Value, text: &str) -> Result<T, Error> {
        self.enter(|cx| cx.eval_in(env, text))
    }

    /// Like [`eval`](Self::eval), for a file. The host needs no grant to name one.
    pub fn eval_file<T: FromWhisper>(&mut self, path: impl AsRef<Path>) -> Result<T, Error> {
        self.enter(|cx| {
            cx.run_source(
                &Source::read(path.as_ref(), &Access::everything())?,
                &Value::default(),
            )
        })
    }

    /// Like [`eval_file`](Self::eval_file), inside a realm, an environment or a host object.
    pub fn eval_file_in<T: FromWhisper>(
        &mut self,
        env: &Value,
        path: impl AsRef<Path>,
    ) -> Result<T, Error> {
        self.enter(|cx| {
            cx.env(env)?;
            cx.run_source(&Source::read(path.as_ref(), &Access::everything())?, env)
        })
    }

    /// Reads `text`, so that it can be run many times. Errors will call it `name`.
    pub fn compile(&mut self, name: &str, text: &str) -> Result<Script, Error> {
        self.enter(|cx| {
            cx.script(&Source::new(name, None, text)?, false)
                .map(Script)
        })
    }

    /// Runs a script in the globals.
    pub fn run<T: FromWhisper>(&mut self, script: &Script) -> Result<T, Error> {
        self.enter(|cx| cx.run_script(&script.0, &Value::default()))
    }

    /// Runs a script inside an environment or a host object.
    pub fn run_in<T: FromWhisper>(&mut self, env: &Value, script: &Script) -> Result<T, Error> {
        self.enter(|cx| cx.env(env).and_then(|_| cx.run_script(&script.0, env)))
    }

    /// Calls the global procedure with this name. `arguments` is a tuple or a `Vec`.
    pub fn call<T: FromWhisper>(
        &mut self,
        name: &str,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        self.enter(|cx| cx.call(name, arguments))
    }

    /// Calls a procedure that the host holds.
    pub fn apply<T: FromWhisper>(
        &mut self,
        procedure: &Value,
        arguments: impl IntoArguments,
    ) -> Result<T, Error> {
        self.enter(|cx| cx.apply(procedure, arguments))
    }

    /// The value of a global.
    pub fn global<T: FromWhisper>(&mut self, name: &str) -> Result<T, Error> {
        self.enter(|cx| cx.global(name))
    }

    /// Sets a global, or makes one.
    pub fn set_global(&mut self, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        self.enter(|cx| cx.set_global(name, value).and_then(|()| cx.tidy()))
    }

    /// A new, empty environment under the globals.
    pub fn make_env(&mut self) -> Value {
        self.tidy_between_runs();
        self.runtime.context().make_env()
    }

    /// A top level of its own, for a plugin. Code that runs in it sees the globals, and cannot change
    /// them or another realm's: what it sets, defines, loads or imports stays in it.
    ///
    /// ```
    /// # fn main() -> Result<(), whisper::Error> {
    /// let mut engine = whisper::Engine::new();
    /// engine.set_global("count", 1)?;
    /// let plugin = engine.make_realm();
    /// assert_eq!(engine.eval_in::<i64>(&plugin, "(set count (+ count 1))")?, 2);
    /// assert_eq!(engine.global::<i64>("count")?, 1);
    /// # Ok(()) }
    /// ```
    pub fn make_realm(&mut self) -> Value {
        self.tidy_between_runs();
        let heap = &mut self.vm().heap;
        let realm = heap.any_realm(None);
        heap.root(Val::Env(realm))
    }

    /// For a method that cannot fail. Whatever goes wrong is left for the next run to meet.
    fn tidy_between_runs(&mut self) {
        self.vm().heap.meter.renew_deadline();
        let _ = self.runtime.context().tidy();
    }

    /// The value of a name as seen from an environment or a host object.
    pub fn get<T: FromWhisper>(&mut self, env: &Value, name: &str) -> Result<T, Error> {
        self.enter(|cx| cx.get(env, name))
    }

    /// Binds a name in an environment, as `bind-in` does.
    pub fn bind(&mut self, env: &Value, name: &str, value: impl IntoWhisper) -> Result<(), Error> {
        self.enter(|cx| cx.bind(env, name, value).and_then(|()| cx.tidy()))
    }

    /// Converts between two Rust types by way of a Whisper value. With [`Value`] on one side, this
    /// makes a value or takes one apart.
    pub fn convert<T: FromWhisper>(&mut self, value: impl IntoWhisper) -> Result<T, Error> {
        self.enter(|cx| {
            let value = value.into_whisper(cx)?;
            cx.tidy()?;
            cx.hand_over(&value)
        })
    }

    /// The limits on the steps and the time of each run.
    pub fn limits(&self) -> RunLimits {
        self.runtime.peek().heap.meter.limits.run
    }

    /// Replaces the limits on the steps and the time of each run.
    pub fn set_limits(&mut self, limits: RunLimits) {
        self.vm().heap.meter.limits.run = limits;
    }

    /// Calls `job` with other limits on each run. A kind of limit that `limits` does not set stays as
    /// it is.
    pub fn with_limits<T>(&mut self, limits: RunLimits, job: impl FnOnce(&mut Self) -> T) -> T {
        /// Puts the limits back even if the job panics.
        struct Restore<'a>(&'a mut Engine, RunLimits);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.set_limits(self.1);
            }
        }
        let usual = self.limits();
        self.set_limits(limits.or(usual));
        job(Restore(self, usual).0)
    }

    /// Moves the scripts' clock on, in a [deterministic](Builder::deterministic) engine. A sleeping task
    /// goes on at its first `resume` after its time has come. In any other engine this does nothing.
    pub fn advance_clock(&mut self, time: Duration) {
        self.vm().services.clock.advance(time);
    }

    /// A handle that stops this engine's scripts from any thread.
    pub fn interrupt_handle(&self) -> InterruptHandle {
        self.runtime.peek().heap.meter.interrupt.clone()
    }

    /// Collects garbage now, and returns how many bytes this engine still holds.
    pub fn collect_garbage(&mut self) -> usize {
        self.runtime.context().collect_while_idle(None);
        self.heap_stats().in_use
    }

    /// Spends about this long collecting garbage, which spares later runs that work. It begins a
    /// collection if none is under way, and returns true as soon as one ends.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let mut engine = whisper::Engine::new();
    /// engine.eval::<()>("(length (iota 100000))").unwrap();
    /// while !engine.collect_for(Duration::from_micros(200)) {
    ///     // Draw a frame.
    /// }
    /// assert!(!engine.heap_stats().collecting);
    /// ```
    pub fn collect_for(&mut self, budget: Duration) -> bool {
        self.runtime.context().collect_while_idle(Some(budget))
    }

    /// The heap's figures. Reading them does no work.
    pub fn heap_stats(&self) -> HeapStats {
        let vm = self.runtime.peek();
        HeapStats {
            native_code: vm.native_code_bytes(),
            ..vm.heap.stats()
        }
    }

    /// The steps that the last run took.
    pub fn steps_taken(&self) -> u64 {
        self.runtime.peek().heap.meter.steps()
    }
}
