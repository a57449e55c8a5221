//! The *observers*: the debugger and the profiler. While either needs to see every instruction, the
//! VM runs the instrumented copy of its loop, which calls `observe` before each instruction, and no
//! native code runs. With no observer, the only cost is a test of the flags each time that the loop
//! stops. `Observers::settle` must be called after any change that affects those flags.

use super::Vm;
use super::bare::{Op, Proto};
use super::debugger::Debugger;
use crate::source::Result;

#[derive(Default)]
pub(crate) struct Observers {
    pub(super) debugger: Option<Box<Debugger>>,
    pub(super) profiler: Option<Box<super::profiler::Profiler>>,
    /// A debugger or a profiler is set.
    pub(super) are_active: bool,
    /// An observer needs to see every instruction, so no native code runs.
    pub(super) are_looking: bool,
    /// See `compile::Host::opens_scopes`.
    pub opens_scopes: bool,
}

impl Observers {
    /// Recomputes `are_active` and `are_looking`.
    pub(super) fn settle(&mut self) {
        let is_profiling = self.profiler.is_some();
        let debugger = self.debugger.as_deref();
        self.are_active = is_profiling || debugger.is_some();
        self.are_looking = is_profiling || debugger.is_some_and(Debugger::is_looking);
    }
}

impl Vm<'static> {
    /// Shows the observers the instruction at `pc`. `waiting` is the number of callers on its
    /// fiber. Returns true if the loop should stop.
    #[inline(never)]
    pub(super) fn observe(&mut self, proto: &Proto, pc: *const Op, waiting: usize) -> bool {
        if let Some(profiler) = &mut self.observers.profiler {
            profiler.note(proto, proto.index_of(pc), &self.heap);
        }
        let depth = self.fiber.depth_below + waiting;
        let debugger = self.observers.debugger.as_mut();
        debugger.is_some_and(|debugger| debugger.wants_to_stop(proto, pc, depth, &self.heap))
    }

    /// Tells the observers the outcome of handling a trap. The debugger may pause here at an error.
    #[cold]
    pub(super) fn observe_outcome(&mut self, outcome: Result<()>) -> Result<()> {
        if let Some(profiler) = &mut self.observers.profiler {
            profiler.note_allocation(&self.heap);
        }
        if self
            .observers
            .debugger
            .as_mut()
            .is_some_and(|debugger| debugger.take_request())
        {
            self.observers.settle();
        }
        outcome.map_err(|error| self.pause_at_error(&error).err().unwrap_or(error))
    }

    #[cold]
    pub(super) fn observe_finish(&mut self) {
        if let Some(debugger) = self
            .observers
            .debugger
            .as_mut()
            .filter(|_| self.parked.is_empty())
        {
            debugger.lose_track();
        }
    }
}
