//! How the JIT log names a unit and its guards.
//!
//! Labels are made when a unit is translated, because its procedures may have been collected by the
//! time that it exits or is invalidated. With the log off they are empty, and allocate nothing.

use super::unit::{Plan, Spot};
use super::{Heap, Proto};
use crate::codegen::log::{self, Topic};

#[derive(Default)]
pub(super) struct Labels {
    pub unit: String,
    /// For each guard: its place, and the name of its instruction.
    pub guards: Vec<(String, &'static str)>,
}

/// `file:line: procedure` for an instruction, or nothing if the log is off.
pub(super) fn label(proto: &Proto, index: usize, heap: &Heap) -> String {
    if !log::is_any_on() {
        return String::new();
    }
    // The instruction that starts a file has no position, and nor does any in the prelude.
    let location = proto.positions[index..]
        .iter()
        .find_map(|&pos| heap.locate(pos));
    log::label(location.as_ref(), proto.title())
}

impl Labels {
    /// # Safety
    /// The plan's procedures must be alive.
    pub unsafe fn new(unit: String, plan: &Plan, heap: &Heap) -> Self {
        let describe = |Spot { proto, index }| {
            // SAFETY: the caller promises it.
            let proto = unsafe { proto.get() };
            (label(proto, index, heap), proto.plain_code()[index].name())
        };
        let guards = match Topic::Exit.is_on() {
            true => plan
                .guards
                .iter()
                .map(|guard| describe(guard.spot))
                .collect(),
            false => Vec::new(),
        };
        Self { unit, guards }
    }
}
