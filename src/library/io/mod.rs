//! Ports and files.

pub(super) mod files;
pub(super) mod folders;
mod format;
#[cfg(feature = "glob")]
pub(super) mod globs;
pub(super) mod input;
pub(super) mod output;
pub(super) mod paths;
pub(super) mod reader;

use crate::heap::Ptr;
use crate::host::primitive::from_val;
use crate::value::{Port, Val};
use crate::vm::Vm;
use std::cell::RefCell;

pub(super) type PortRef<'h> = Ptr<'h, RefCell<Port>>;

from_val! {
    PortRef<'h>, "a port", Val::Port(port) => port;
}

/// What the primitive of this name is bound to as a parameter, unless that is nil.
#[inline]
pub(super) fn bound<'h>(vm: &mut Vm<'h>, primitive: &'static str) -> Option<Val<'h>> {
    if vm.parameters().is_nil() {
        return None;
    }
    let primitive = vm.heap.intern_static(primitive).builtin.get();
    vm.parameter(primitive).filter(|value| !value.is_nil())
}

/// The port that `parameterize` has given the primitive of this name.
fn bound_port<'h>(vm: &mut Vm<'h>, primitive: &'static str) -> Option<PortRef<'h>> {
    match bound(vm, primitive)? {
        Val::Port(port) => Some(port),
        _ => None,
    }
}
