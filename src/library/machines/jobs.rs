//! What `map-jobs` needs from the system.

use super::scripted::is_in_machine;
use crate::guest::progress::{self, Report};
use crate::host::primitive::primitives;
use crate::value::Val;

/// A deterministic engine must not depend on its computer.
const FIXED_CORES: usize = 4;

primitives! {
    "%core-count" (vm) => match vm.heap.meter.limits.is_deterministic {
        true => FIXED_CORES,
        false => std::thread::available_parallelism().map_or(1, usize::from),
    };
    // `done` is a count, or `t` to make way for some output, or nil at the end.
    "%show-jobs" (vm, done: Val, total: usize) => match done {
        _ if is_in_machine(vm) => {}
        // The bar would be drawn over a line that has not ended.
        Val::Int(_) if vm.services.line_is_open && !vm.services.buffered => {}
        Val::Int(done) => progress::show(Report::Count(done as u64, total as u64)),
        Val::Nil(_) => progress::show(Report::Over),
        _ => progress::show(Report::MakeWay),
    };
}
