//! Notices live data that keeps growing towards the memory limit.
//!
//! The less room there is, the more often the whole heap must be marked. A program that keeps a
//! little of all that it allocates would spend far longer on the last few percent of the limit than
//! on all the rest. So it first gets more of the room for its garbage, and is then stopped a little
//! short of the limit. A program whose live data is steady is never stopped, however full it is.

/// A collection is a *rise* if it finds more than any before it, by the limit divided by this.
const RISE: usize = 256;
/// The count starts again when the data has shrunk by the limit divided by this.
const FALL: usize = 16;
/// After this many rises above half of the limit, the data counts as growing.
const RISES_TO_GROW: usize = 4;
/// After this many rises above seven eighths of the limit, the run fails.
const RISES_TO_FAIL: usize = 6;

#[derive(Default)]
pub(super) struct Growth {
    /// The bytes that were held at the last rise.
    highest: usize,
    rises_above_half: usize,
    rises_near_limit: usize,
}

impl Growth {
    /// Takes note of the bytes that a collection could not make room of. A collection that the
    /// script or the host asked for costs the limit nothing, so it is never a rise.
    pub fn note(&mut self, held: usize, limit: usize, was_needed: bool) {
        if held < self.highest.saturating_sub(limit / FALL) {
            *self = Self::default();
        }
        if was_needed && held > self.highest.saturating_add(limit / RISE) {
            self.highest = held;
            self.rises_above_half += usize::from(held > limit / 2);
            self.rises_near_limit += 1;
        }
        if held <= limit - limit / 8 {
            self.rises_near_limit = 0;
        }
    }

    pub fn is_growing(&self) -> bool {
        self.rises_above_half >= RISES_TO_GROW
    }

    pub fn is_too_near_limit(&self) -> bool {
        self.rises_near_limit >= RISES_TO_FAIL
    }
}
