//! Step counting and safepoint polls.
//!
//! The meter's fuel is always the pinned register less `Fuel::spent`, a constant that is known during
//! translation, so most steps need no machine instruction. One poll makes sure of `STEPS_AHEAD` steps.
//! If the fuel is too low, it calls the VM to refuel, and takes a side exit if the VM needs a
//! safepoint.

use super::super::link::STEPS_AHEAD;
use super::Translator;
use super::state::Fuel;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Type, Value};

/// The most that one instruction takes by itself, which is for a `send`.
const MOST_STEPS: i64 = 2;

impl Translator<'_> {
    pub(super) fn pinned(&mut self) -> Value {
        self.code.ins().get_pinned_reg(I64)
    }

    /// An earlier exit counts its steps from the old value, so it cannot be used again.
    fn pin(&mut self, value: Value) {
        self.code.ins().set_pinned_reg(value);
        self.state.exit = None;
    }

    pub(super) fn hand_fuel_over(&mut self) {
        let pinned = self.pinned();
        let (fuel, at) = (
            self.add(pinned, -self.state.fuel.spent),
            self.in_vm(self.link.fuel),
        );
        self.store(fuel, at);
    }

    pub(super) fn take_fuel_back(&mut self) {
        let at = self.in_vm(self.link.fuel);
        let fuel = self.load(I64, at);
        let pinned = self.add(fuel, self.state.fuel.spent);
        self.pin(pinned);
    }

    /// Makes sure that an instruction can take its steps. It comes before anything else there.
    pub(super) fn assure_step(&mut self) {
        if self.state.fuel.assured >= MOST_STEPS {
            return;
        }
        let (pinned, refuel, next) = (self.pinned(), self.cold_block(), self.block_after());
        let is_low = self.compare(
            pinned,
            IntCC::SignedLessThan,
            STEPS_AHEAD + self.state.fuel.spent,
        );
        self.code.ins().brif(is_low, refuel, &[], next, &[]);
        self.code.goto_bottom(refuel);
        self.hand_fuel_over();
        self.call_preserving(self.link.routines.refuel, &[]);
        self.leave_if_refused();
        self.take_fuel_back();
        self.jump(next, &[]);
        self.code.goto_bottom(next);
        self.state.fuel.assured = STEPS_AHEAD;
    }

    pub(super) fn take_steps(&mut self, count: i64) {
        assert!(self.state.fuel.assured >= count);
        self.state.fuel.assured -= count;
        self.state.fuel.spent += count;
    }

    /// Takes steps from the pinned register, until just this many are left to take.
    pub(super) fn settle_fuel(&mut self, spent: i64) {
        if spent != self.state.fuel.spent {
            let pinned = self.pinned();
            let less = self.add(pinned, spent - self.state.fuel.spent);
            self.pin(less);
            self.state.fuel.spent = spent;
        }
    }

    /// Calls a routine that may take steps.
    pub(super) fn call_with_fuel(
        &mut self,
        routine: usize,
        arguments: &[Value],
        result: Type,
    ) -> Value {
        self.hand_fuel_over();
        let result = self.call_routine(routine, arguments, result);
        self.state.fuel = Fuel::default();
        self.take_fuel_back();
        result
    }
}
