//! Guards, the ways out of native code, and the checks of the limits.

use super::super::link::{LEFT, STEPS_AHEAD};
use super::super::profile::Kinds;
use super::super::unit::{Exit, Guard, Reason, Spot, UnitId};
use super::code::{VALUE, port};
use super::state::{Bits, Fuel, Item, Known, Slot};
use super::{Ended, Flow, Translator};
use crate::value::Kind;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Value};
use std::rc::Rc;

/// The most that one instruction takes by itself, which is for a `send`.
const MOST_STEPS: i64 = 2;

/// The blocks in which every way out ends.
pub(super) struct Ways {
    /// Takes a guard's number and the fuel, and tells the port of them.
    report: Block,
    /// Returns `LEFT`.
    pub leave: Block,
}

impl Ways {
    pub fn new(code: &mut FuncCursor) -> Self {
        let [report, leave] = [(); 2].map(|()| {
            let block = code.func.dfg.make_block();
            code.func.layout.append_block(block);
            code.func.layout.set_cold(block);
            block
        });
        Self { report, leave }
    }
}

impl Translator<'_> {
    pub(super) fn finish_ways(&mut self, id: UnitId) {
        let Ways { report, leave } = self.ways;
        self.code.goto_bottom(report);
        let (guard, fuel, unit) = (
            self.parameter(report, I32),
            self.parameter(report, I64),
            self.small(id),
        );
        for (value, at) in [
            (guard, port!(self, guard)),
            (unit, port!(self, unit)),
            (self.base, port!(self, base)),
            (self.top, port!(self, top)),
            (fuel, self.in_vm(self.link.fuel)),
        ] {
            self.store(value, at);
        }
        self.jump(leave, &[]);
        self.code.goto_bottom(leave);
        let (left, nothing) = (self.small(LEFT), self.number(0));
        self.code.ins().return_(&[left, nothing, nothing]);
    }

    /// An exit to the current instruction.
    fn make_exit(&mut self) -> (Block, usize) {
        let (position, block) = (self.code.position(), self.cold_block());
        self.code.goto_bottom(block);
        let (guard, mut known) = (self.parameter(block, I32), Vec::new());
        for slot in self.live_slots(self.here().at) {
            let Slot::Changed(item) = self.state.slot(slot) else {
                continue;
            };
            match (item.kind(), item.bits) {
                (Some(kind), Bits::Constant(payload)) => known.push((slot, kind, Some(payload))),
                (Some(kind), _) => {
                    self.store_payload(item, self.slot_address(slot));
                    known.push((slot, kind, None));
                }
                (None, _) => self.store_item(item, self.slot_address(slot)),
            }
        }
        self.jump(self.ways.report, &[guard, self.state.fuel.value]);
        self.code.set_position(position);
        let here = self.here();
        let (pc, base, frames) = (
            &raw const here.proto.code[here.at],
            here.base,
            Rc::clone(&here.frames),
        );
        self.plan.exits.push(Exit {
            pc,
            base,
            frames,
            known,
            steps: self.state.fuel.spent,
        });
        (block, self.plan.exits.len() - 1)
    }

    /// Where to go on failure, and with what arguments.
    fn failure(&mut self, reason: Reason) -> (Block, Vec<BlockArg>) {
        if let (Reason::Guess, Some((block, is_used))) = (reason, &mut self.fallback) {
            *is_used = true;
            return (*block, Vec::new());
        }
        let (block, exit) = self.state.exit.unwrap_or_else(|| self.make_exit());
        self.state.exit = Some((block, exit));
        let spot = Spot {
            proto: self.here().profile.proto,
            index: self.here().at,
        };
        self.plan.guards.push(Guard {
            exit,
            reason,
            spot,
            revision: self.seen().revision,
        });
        (
            block,
            vec![self.small(self.plan.guards.len() as u32 - 1).into()],
        )
    }

    /// Goes on only if the condition is not zero.
    pub(super) fn require(&mut self, condition: Value, reason: Reason) {
        let ((failure, arguments), next) = (self.failure(reason), self.block_after());
        self.code
            .ins()
            .brif(condition, next, &[], failure, &arguments);
        self.code.goto_bottom(next);
    }

    /// Goes on only if the condition is zero.
    pub(super) fn forbid(&mut self, condition: Value, reason: Reason) {
        let ((failure, arguments), next) = (self.failure(reason), self.block_after());
        self.code
            .ins()
            .brif(condition, failure, &arguments, next, &[]);
        self.code.goto_bottom(next);
    }

    /// A new block, as cold as the current one.
    pub(super) fn block_after(&mut self) -> Block {
        if self.code.func.layout.is_cold(self.block()) {
            self.cold_block()
        } else {
            self.new_block()
        }
    }

    pub(super) fn guard(&mut self, word: Value, how: IntCC, n: i64) {
        let condition = self.compare(word, how, n);
        self.require(condition, Reason::Guess);
    }

    /// Guards that an index is below a length, and is not negative.
    pub(super) fn guard_index(&mut self, index: Value, length: Value) {
        let condition = self.code.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.require(condition, Reason::Guess);
    }

    pub(super) fn fail<T>(&mut self, reason: Reason) -> Flow<T> {
        let (failure, arguments) = self.failure(reason);
        self.code.ins().jump(failure, &arguments);
        Err(Ended)
    }

    pub(super) fn expect(&mut self, item: Item, kind: Kind) -> Flow<Item> {
        self.expect_among(item, Kinds::of(&[kind]))
    }

    pub(super) fn expect_among(&mut self, item: Item, kinds: Kinds) -> Flow<Item> {
        match item.kind() {
            Some(kind) if kinds.has(kind) => Ok(item),
            Some(_) => self.fail(Reason::Guess),
            None => {
                let tag = self.tag(item);
                let condition = self.is_among(tag, kinds);
                self.require(condition, Reason::Guess);
                Ok(kinds
                    .only()
                    .map_or(item, |kind| self.state.refine(item, Known::kind(kind))))
            }
        }
    }

    /// The payload of a register that should be of this kind.
    pub(super) fn expect_in(&mut self, register: crate::bytecode::Reg, kind: Kind) -> Flow<Item> {
        let item = self.get(register);
        self.expect(item, kind)
    }

    /// Ends the unit's first block.
    pub(super) fn check_room(&mut self, body: Block) {
        let mut needs = Vec::new();
        if self.plan.slots > self.here().proto.frame.index() {
            needs.push((
                self.add(self.base, (self.plan.slots * VALUE) as i64),
                port!(self, limits.stack),
            ));
        }
        if self.plan.frames > 0 {
            needs.push((self.top_after(self.plan.frames), port!(self, limits.frames)));
        }
        for (end, limit) in needs {
            let limit = self.load(I64, limit);
            let fits = self
                .code
                .ins()
                .icmp(IntCC::UnsignedLessThanOrEqual, end, limit);
            self.require(fits, Reason::Room);
        }
        if self.real_calls > 0 {
            let (pointer, limit) = (
                self.code.ins().get_stack_pointer(I64),
                port!(self, limits.machine),
            );
            let limit = self.load(I64, limit);
            let fits = self
                .code
                .ins()
                .icmp(IntCC::UnsignedGreaterThanOrEqual, pointer, limit);
            self.require(fits, Reason::Room);
        }
        self.jump(body, &[]);
    }

    /// Makes sure that an instruction can take its steps. It comes before anything else there.
    pub(super) fn assure_step(&mut self) {
        if self.state.fuel.assured >= MOST_STEPS {
            return;
        }
        let (fuel, refuel, next) = (self.fuel(), self.cold_block(), self.block_after());
        let is_low = self.compare(fuel, IntCC::SignedLessThan, STEPS_AHEAD);
        self.code
            .ins()
            .brif(is_low, refuel, &[], next, &[fuel.into()]);
        self.code.goto_bottom(refuel);
        let at = self.in_vm(self.link.fuel);
        self.store(fuel, at);
        let nothing = self.number(0);
        self.call_carefully(self.link.routines.refuel, [nothing; 2]);
        self.leave_if_refused();
        let at = self.in_vm(self.link.fuel);
        let more = self.load(I64, at);
        self.jump(next, &[more]);
        self.code.goto_bottom(next);
        self.state.fuel = Fuel {
            assured: STEPS_AHEAD,
            ..Fuel::new(self.parameter(next, I64))
        };
        // Its fuel may be from the grant before.
        self.state.exit = None;
    }

    pub(super) fn take_steps(&mut self, count: i64) {
        assert!(self.state.fuel.assured >= count);
        self.state.fuel.assured -= count;
        self.state.fuel.spent += count;
    }

    pub(super) fn fuel(&mut self) -> Value {
        self.add(self.state.fuel.value, -self.state.fuel.spent)
    }
}
