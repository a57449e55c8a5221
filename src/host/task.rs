//! What a task keeps outside the heap, and the object that stands for a task among Whisper values.

use super::{HostType, make_object};
use crate::platform::Instant;
use crate::sandbox::RunLimits;
use crate::value::{Tracer, Val, Value};
use crate::vm::{Vm, Wait};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct TaskState {
    pub coroutine: Value,
    pub wait: RefCell<Option<Wait>>,
    /// The port that it is printing to, or nil.
    pub output: Cell<Value>,
    pub allowance: Cell<Option<Allowance>>,
    /// How many `Task`s there are for it.
    pub copies: Cell<usize>,
    /// A script may have its object, so it outlasts the last of those.
    pub is_shared: Cell<bool>,
}

/// A task's own limits, and what it has used of them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub limits: RunLimits,
    pub steps: u64,
    pub time: Duration,
    /// When its last turn ended, if it is waiting and has a time limit.
    pub waiting_since: Option<Instant>,
    /// These limits come from a snapshot, so they cannot lift the engine's.
    pub only_narrows: bool,
}

/// Scripts can hold it and hand it back, and no more.
pub(crate) struct TaskObject(pub Rc<TaskState>);

impl HostType for TaskObject {
    const NAME: &'static str = "task";

    fn trace(&self, tracer: &mut Tracer) {
        if Rc::strong_count(&self.0) == 1 {
            tracer.visit(&self.0.coroutine);
        }
    }
}

impl TaskObject {
    /// A task has one object, however often it is converted.
    pub fn of<'h>(state: &Rc<TaskState>, vm: &mut Vm<'h>) -> Val<'h> {
        let address = Rc::as_ptr(state).addr();
        Val::Object(vm.heap.shared_object(address).unwrap_or_else(|| {
            let object = make_object(Self(Rc::clone(state)), vm);
            vm.heap.remember_shared(address, object);
            object
        }))
    }
}
