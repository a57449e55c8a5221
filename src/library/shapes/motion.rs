//! Frames and traces.

use super::Finite;
use crate::host::Hosted;
use crate::host::primitive::primitives;
use crate::library::afford;
use crate::scene::motion::{self, Trace};
use crate::scene::types::Handle;
use crate::scene::world::world;
use crate::shape::Signal;
use crate::source::Error;
use crate::value::{Val, Value};

primitives! {
    /// Has a procedure called at each frame, with the scene's time in seconds. The scene is then solved. Returns the procedure.
    "each-frame" (vm, procedure: Val) => {
        if !procedure.is_procedure() {
            return Err(procedure.mismatch("a procedure of one argument"));
        }
        vm.heap.meter.allocate(size_of::<Value>())?;
        world(vm).motion.procedures.borrow_mut().push(vm.heap.root(procedure));
        procedure
    };
    /// Stops calling a procedure that `each-frame` was given, or with none, all of them.
    "stop-frames" (vm, procedure: Option<Val>) => {
        let world = world(vm);
        vm.heap.meter.work(world.motion.procedures.borrow().len())?;
        world.motion.procedures.borrow_mut().retain(|known| procedure.is_some_and(|doomed| vm.heap.get(known) != doomed));
    };
    /// Moves the scene's time on by some seconds and runs one frame, as a window does by itself. Returns the time.
    "next-frame" (cx: Context, seconds: Finite) => {
        if seconds.0 < 0.0 {
            return Err(Error::range(format!("expected a time that is not negative, found {}", seconds.0)));
        }
        motion::advance(cx, seconds.0).map(|()| world(cx.vm()).motion.time.get())
    };
    /// Has a connector draw the path through its last 500 places, or `count`. This starts the path afresh, and a count of 0 takes it away.
    "leave-trace" (vm, connector: Hosted<Handle>, count: Option<usize>) => {
        let (handle, most, world) = (connector.0.borrow().clone(), count.unwrap_or(500), world(vm));
        if most > motion::MOST_TRACED {
            return Err(Error::range(format!("expected a count of at most 100,000, found {most}")));
        }
        afford(vm, most, size_of::<glam::DVec2>())?;
        let ids = |handle: &Handle| handle.point.0.each_ref().map(Signal::id);
        world.motion.traces.borrow_mut().retain(|trace| ids(&trace.handle) != ids(&handle));
        world.motion.traces.borrow_mut().extend((most > 0).then(|| Trace { handle, places: Default::default(), most }));
        motion::extend_traces(vm)
    };
}
