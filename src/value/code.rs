//! The values that are code. Only here does a value name bytecode or the VM.

use super::Val;
use crate::bytecode::Proto;
use crate::heap::{Marker, Ptr, Traced};
use crate::source::Result;
use crate::vm::Vm;
use smallvec::SmallVec;

pub(crate) use crate::bytecode::Coroutine;

/// A procedure written in Rust. The `primitives!` macro makes these.
pub(crate) struct Primitive {
    pub name: &'static str,
    /// The parameters' names, with a space after each.
    pub parameters: &'static str,
    pub help: &'static str,
    pub required: u8,
    pub optional: u8,
    pub run: fn(&mut Vm, &[Val]) -> Result<Val>,
}

impl PartialEq for Primitive {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

pub(crate) struct Closure {
    pub proto: Ptr<Proto>,
    pub captured: SmallVec<[Val; 2]>,
}

impl Traced for Closure {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.proto);
        marker.values(&self.captured);
    }

    #[inline]
    fn payload(&self) -> usize {
        if self.captured.spilled() {
            size_of_val(&self.captured[..])
        } else {
            0
        }
    }
}
