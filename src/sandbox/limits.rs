//! The limits on a run.

use crate::source::{Error, Limit, Result};
use std::cell::Cell;
use std::time::Duration;

/// WebAssembly's calls use its host's stack, which is small and cannot be grown.
pub(crate) const MAX_NESTING: usize = if cfg!(bare) { 200 } else { 1000 };
pub(crate) const MAX_PIXELS: u64 = 1 << 28;
const DEFAULT_DEPTH: usize = 2_000_000;
/// The most stack that may be used between one call of `deeper` and the next.
const STACK_MARGIN: usize = 192 << 10;
const STACK_PIECE: usize = 2 << 20;

/// Limits on steps and time, for [an engine](crate::Engine::set_limits),
/// [one call](crate::Engine::with_limits) or [one task](crate::Task::set_limits).
///
/// ```
/// use whisper::{Engine, RunLimits};
///
/// let mut engine = Engine::new();
/// let brief = RunLimits::new().max_steps(1000);
/// assert!(engine.with_limits(brief, |engine| engine.eval::<()>("(while t)")).is_err());
/// assert!(engine.eval::<()>("(dotimes (i 5000))").is_ok());
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct RunLimits {
    pub(crate) steps: Option<u64>,
    pub(crate) time: Option<Duration>,
    pub(crate) overrun: Option<u64>,
}

impl RunLimits {
    /// No limits.
    pub const fn new() -> Self {
        Self {
            steps: None,
            time: None,
            overrun: None,
        }
    }

    /// The most steps. See [`Builder::max_steps`](crate::Builder::max_steps).
    pub const fn max_steps(mut self, steps: u64) -> Self {
        self.steps = Some(steps);
        self
    }

    /// The longest time. See [`Builder::timeout`](crate::Builder::timeout).
    pub const fn timeout(mut self, time: Duration) -> Self {
        self.time = Some(time);
        self
    }

    /// The most steps that a task may take past the budget of one [`resume`](crate::Engine::resume).
    /// A task cannot pause inside a built-in procedure, a macro, or a call back from a host function.
    /// If one of those takes it further than this, the task fails with a step limit error.
    pub const fn max_overrun(mut self, steps: u64) -> Self {
        self.overrun = Some(steps);
        self
    }

    /// These limits, with `others` for each kind that is not set.
    pub(crate) fn or(self, others: Self) -> Self {
        Self {
            steps: self.steps.or(others.steps),
            time: self.time.or(others.time),
            overrun: self.overrun.or(others.overrun),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub run: RunLimits,
    pub memory: Option<usize>,
    pub depth: usize,
    /// Nothing that a script can see may differ between machines.
    pub is_deterministic: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            run: RunLimits::new(),
            memory: None,
            depth: DEFAULT_DEPTH,
            is_deterministic: false,
        }
    }
}

/// Runs one level of a recursion whose depth a program decides, on a new piece of stack if the
/// thread's own is nearly used up.
#[inline]
pub(crate) fn deeper<R>(level: impl FnOnce() -> R) -> R {
    if !cfg!(bare) {
        return stacker::maybe_grow(STACK_MARGIN, STACK_PIECE, level);
    }
    LEVELS.set(LEVELS.get() + 1);
    let result = stacker::maybe_grow(STACK_MARGIN, STACK_PIECE, level);
    LEVELS.set(LEVELS.get() - 1);
    result
}

thread_local! {
    /// The calls of `deeper` in progress, counted only on WebAssembly.
    static LEVELS: Cell<usize> = const { Cell::new(0) };
}

/// Fails if recursions inside one another have together gone as deep as one of them may.
#[inline]
pub(crate) fn check_stack() -> Result<()> {
    if cfg!(bare) && LEVELS.get() >= MAX_NESTING {
        let problem = format!("the nesting limit of {MAX_NESTING} on WebAssembly was reached");
        return Err(Error::limit(Limit::Nesting, problem));
    }
    Ok(())
}
