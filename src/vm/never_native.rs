//! Takes the place of `native` without the `jit` feature.

use super::Vm;
use crate::sandbox::Jit;

pub(super) struct JitState;

impl JitState {
    pub fn new(_: Jit) -> Self {
        Self
    }

    pub fn bytes(&self) -> usize {
        0
    }
}

impl Vm<'_> {
    pub fn native_code_bytes(&self) -> usize {
        0
    }

    pub(super) fn is_watching(&self) -> bool {
        false
    }

    pub(super) fn warm(&mut self, _: u64) {}
}
