//! Stands for `native` in a build without the `jit` feature.

use super::burst::Burst;
use super::listing::Places;
use super::plan::Plan;
use crate::sandbox::Jit;
use std::rc::Rc;

pub(super) struct Native;

impl Native {
    pub fn new(_: &Rc<Places>) -> Self {
        Self
    }

    pub fn overshoot(_: &Plan) -> u64 {
        0
    }

    pub fn take_new_bytes(&mut self) -> usize {
        0
    }

    pub fn run(&mut self, burst: &mut Burst, _: Jit) {
        burst.interpret();
    }
}
