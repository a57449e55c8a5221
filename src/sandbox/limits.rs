//! The limits on a run.

use std::time::Duration;

pub(crate) const MAX_NESTING: usize = 1000;
pub(crate) const MAX_PIXELS: u64 = 1 << 28;
const DEFAULT_DEPTH: usize = 2_000_000;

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
    stacker::maybe_grow(192 << 10, 2 << 20, level)
}
