//! A scene at one moment, for undo.

use super::world::world;
use crate::host::HostType;
use crate::host::primitive::Wanted;
use crate::shape::{Signal, Snapshot};
use crate::source::Result;
use crate::value::{Tracer, Value};
use crate::vm::Vm;
use std::collections::BTreeMap;

/// The objects, the constraints and every value at one moment.
pub(crate) struct Memory(pub BTreeMap<u64, Value>, pub Snapshot);

impl Memory {
    pub fn has_the_parts_of(&self, other: &Self) -> bool {
        self.0 == other.0 && self.1.has_the_constraints_of(&other.1)
    }
}

impl HostType for Memory {
    const NAME: &'static str = "snapshot";

    fn trace(&self, tracer: &mut Tracer) {
        self.0.values().for_each(|value| tracer.visit(value));
    }

    fn memory(&self) -> usize {
        self.0.len() * 32 + self.1.bytes()
    }
}

impl Wanted for Memory {
    const WANTED: &'static str = "a snapshot";
}

pub(crate) fn remember(vm: &mut Vm) -> Result<Memory> {
    let world = world(vm);
    let variables: Vec<Signal> = world
        .figures()
        .iter()
        .flat_map(|figure| {
            figure
                .cell()
                .borrow()
                .variables()
                .cloned()
                .collect::<Vec<_>>()
        })
        .collect();
    let memory = Memory(
        world.objects.borrow().clone(),
        world.scene.borrow().snapshot(variables.iter()),
    );
    vm.heap.meter.work(memory.memory() / 8).map(|()| memory)
}
