//! What moves by itself: the procedures that run at each frame, and the traces that points leave.

use super::events::report;
use super::types::Handle;
use super::world::world;
use crate::shape::Connector;
use crate::source::Result;
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};
use glam::DVec2;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

/// How long the solver may take in one frame of a window.
pub(crate) const FRAME_WORK: std::time::Duration = std::time::Duration::from_millis(10);

/// The most places in one trace.
pub(crate) const MOST_TRACED: usize = 100_000;

pub(crate) struct Trace {
    pub handle: Handle,
    /// The oldest first.
    pub places: VecDeque<DVec2>,
    pub most: usize,
}

#[derive(Default)]
pub(crate) struct Motion {
    /// Each is given the time at every frame.
    pub procedures: RefCell<Vec<Value>>,
    /// The seconds that the frames so far have taken.
    pub time: Cell<f64>,
    pub traces: RefCell<Vec<Trace>>,
}

impl Motion {
    pub fn is_running(&self) -> bool {
        !self.procedures.borrow().is_empty()
    }

    pub fn bytes(&self) -> usize {
        let traces = self.traces.try_borrow().map_or(0, |traces| {
            traces
                .iter()
                .map(|trace| 64 + trace.most * size_of::<DVec2>())
                .sum()
        });
        let procedures = self.procedures.try_borrow().map_or(0, |all| all.len());
        traces + procedures * size_of::<Value>()
    }
}

/// Adds to each trace the place where its point is now.
pub(crate) fn extend_traces(vm: &mut Vm) -> Result<()> {
    for (index, trace) in world(vm).motion.traces.borrow_mut().iter_mut().enumerate() {
        vm.heap.meter.pace(index)?;
        let place = Connector::places([&trace.handle.point], &mut vm.heap.meter)?[0];
        if place.is_finite() && trace.places.back() != Some(&place) {
            if trace.places.len() == trace.most {
                trace.places.pop_front();
            }
            trace.places.push_back(place);
        }
    }
    Ok(())
}

/// Solves, and lets the traces follow. False if the constraints conflict.
pub(crate) fn solve(vm: &mut Vm) -> Result<bool> {
    let holds = world(vm).scene.borrow_mut().solve(&mut vm.heap.meter)?;
    extend_traces(vm).map(|()| holds)
}

/// Moves the time on, and runs one frame. In a window, a procedure that fails is reported and stopped.
pub(crate) fn advance(cx: &mut Context, seconds: f64) -> Result<()> {
    let world = world(cx.vm());
    let (motion, is_live) = (&world.motion, cx.vm().services.window_is_live);
    motion.time.update(|time| time + seconds);
    world.changed.set(true);
    let (procedures, time) = (
        motion.procedures.borrow().clone(),
        cx.vm().heap.root(Val::float(motion.time.get())),
    );
    for procedure in procedures {
        if let Err(error) = cx.invoke(&procedure, std::slice::from_ref(&time)) {
            let error = error.called_from(Vec::new());
            if !is_live {
                return Err(error);
            }
            motion
                .procedures
                .borrow_mut()
                .retain(|known| *known != procedure);
            report(cx.vm(), error)?;
        }
    }
    // What the pointer holds stays under it.
    let keep = cx.builtin("%keep-gesture")?;
    let outcome = cx.invoke(&keep, &[]).and_then(|_| solve(cx.vm()));
    outcome
        .map(drop)
        .map_err(|error| error.called_from(Vec::new()))
}
