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

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub steps: Option<u64>,
    pub memory: Option<usize>,
    pub time: Option<Duration>,
    pub depth: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            steps: None,
            memory: None,
            time: None,
            depth: DEFAULT_DEPTH,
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
