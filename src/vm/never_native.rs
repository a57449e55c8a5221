//! Replaces the `native` module in a build without the `jit` feature. Its functions do nothing, so
//! the interpreter never profiles or enters native code.

use super::Vm;
use crate::sandbox::Jit;

pub(crate) type Direct = std::convert::Infallible;

#[expect(clippy::extra_unused_type_parameters)]
pub(crate) const fn direct<B>() -> Option<Direct> {
    None
}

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

    pub(crate) fn cool(&mut self) {}
}
