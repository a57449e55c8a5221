//! Guards, side exits, and the stack check at a unit's entry.
//!
//! A guard branches to a cold block, which stores the live slots that have changed, puts the guard's
//! number in the mailbox and returns `LEFT`. `SideExit::apply` then finishes the deoptimisation.
//!
//! Guards share a side exit for as long as nothing has had an effect, because the interpreter can
//! safely repeat the work since then. So code that has an effect must clear `State::exit`. Inside
//! `or_else`, a failed speculation goes to the next alternative instead of exiting.

use super::super::link::{LEFT, MOST_UNBOXED};
use super::super::profile::Kinds;
use super::super::unit::{Guard, Reason, SideExit, Spot, UnitId};
use super::code::{VALUE, mailbox};
use super::state::{Bits, Item, Known, Slot, Unboxed};
use super::{Ended, Flow, Translator};
use crate::value::Kind;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use std::rc::Rc;

/// The blocks in which every side exit ends.
pub(super) struct Ways {
    /// Takes a guard's number, and tells the mailbox of it.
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
        let (guard, fuel, unit) = (self.parameter(report, I32), self.pinned(), self.small(id));
        for (value, at) in [
            (guard, mailbox!(self, guard)),
            (unit, mailbox!(self, unit)),
            (self.base, mailbox!(self, base)),
            (self.top, mailbox!(self, top)),
            (fuel, self.in_vm(self.link.fuel)),
        ] {
            self.store(value, at);
        }
        self.jump(leave, &[]);
        self.code.goto_bottom(leave);
        let (left, nothing) = (self.small(LEFT), self.number(0));
        self.code.ins().return_(&[left, nothing]);
    }

    /// An exit to the current instruction.
    fn make_exit(&mut self) -> (Block, usize) {
        let (position, block) = (self.code.position(), self.cold_block());
        self.code.goto_bottom(block);
        let (guard, mut known) = (self.parameter(block, I32), Vec::new());
        let (mut points, mut stored) = (Vec::new(), Vec::new());
        for slot in self.live_slots(self.here().at) {
            let Slot::Changed(item) = self.state.slot(slot) else {
                continue;
            };
            match (item.kind(), item.bits) {
                (_, Bits::Point(point)) => {
                    points.push((slot, self.store_point(point, &mut stored)))
                }
                (Some(kind), Bits::Constant(payload)) => known.push((slot, kind, Some(payload))),
                (Some(kind), _) => {
                    self.store_payload(item, self.slot_address(slot));
                    known.push((slot, kind, None));
                }
                (None, _) => self.store_item(item, self.slot_address(slot)),
            }
        }
        self.jump(self.ways.report, &[guard]);
        self.code.set_position(position);
        let here = self.here();
        let (pc, base, frames) = (
            &raw const here.proto.code[here.at],
            here.base,
            Rc::clone(&here.frames),
        );
        self.plan.exits.push(SideExit {
            pc,
            base,
            frames,
            known,
            points,
            steps: self.state.fuel.spent,
        });
        (block, self.plan.exits.len() - 1)
    }

    /// Puts an unboxed point in the mailbox, unless it is among those `stored`, and gives its number.
    fn store_point(&mut self, point: Unboxed, stored: &mut Vec<Unboxed>) -> usize {
        if let Some(number) = stored.iter().position(|known| *known == point) {
            return number;
        }
        assert!(stored.len() < MOST_UNBOXED);
        let start = mailbox!(self, points).plus(stored.len() * size_of::<[f64; 3]>());
        for (axis, real) in point.coordinates.into_iter().enumerate() {
            self.store(real, start.plus(axis * size_of::<f64>()));
        }
        stored.push(point);
        stored.len() - 1
    }

    /// Where to go on failure.
    fn failure(&mut self, reason: Reason) -> Block {
        if let (Reason::Speculation, Some((block, is_used))) = (reason, &mut self.fallback) {
            *is_used = true;
            return *block;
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
        // In a block of its own, the number costs nothing while the guard holds.
        let (position, own) = (self.code.position(), self.cold_block());
        self.code.goto_bottom(own);
        let number = self.small(self.plan.guards.len() as u32 - 1);
        self.jump(block, &[number]);
        self.code.set_position(position);
        own
    }

    /// Goes on only if the condition is not zero.
    pub(super) fn require(&mut self, condition: Value, reason: Reason) {
        let (failure, next) = (self.failure(reason), self.block_after());
        self.code.ins().brif(condition, next, &[], failure, &[]);
        self.code.goto_bottom(next);
    }

    /// Goes on only if a routine has done its work. Later guards get a new exit, so the work is not
    /// repeated.
    pub(super) fn require_done(&mut self, is_done: Value) {
        self.require(is_done, Reason::Safepoint);
        self.state.exit = None;
    }

    /// Goes on only if the condition is zero.
    pub(super) fn forbid(&mut self, condition: Value, reason: Reason) {
        let (failure, next) = (self.failure(reason), self.block_after());
        self.code.ins().brif(condition, failure, &[], next, &[]);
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
        self.require(condition, Reason::Speculation);
    }

    /// Guards that an index is below a length, and is not negative.
    pub(super) fn guard_index(&mut self, index: Value, length: Value) {
        let condition = self.code.ins().icmp(IntCC::UnsignedLessThan, index, length);
        self.require(condition, Reason::Speculation);
    }

    pub(super) fn fail<T>(&mut self, reason: Reason) -> Flow<T> {
        let failure = self.failure(reason);
        self.jump(failure, &[]);
        Err(Ended)
    }

    pub(super) fn expect(&mut self, item: Item, kind: Kind) -> Flow<Item> {
        self.expect_among(item, Kinds::of(&[kind]))
    }

    pub(super) fn expect_among(&mut self, item: Item, kinds: Kinds) -> Flow<Item> {
        match item.kind() {
            Some(kind) if kinds.has(kind) => Ok(item),
            Some(_) => self.fail(Reason::Speculation),
            None => {
                let tag = self.tag(item);
                let condition = self.is_among(tag, kinds);
                self.require(condition, Reason::Speculation);
                Ok(kinds
                    .only()
                    .map_or(item, |kind| self.state.refine(item, Known::kind(kind))))
            }
        }
    }

    /// What a register holds, with a guard that it is of this kind.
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
                mailbox!(self, limits.stack),
            ));
        }
        if self.plan.frames > 0 {
            needs.push((
                self.top_after(self.plan.frames),
                mailbox!(self, limits.frames),
            ));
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
                mailbox!(self, limits.machine),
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
}
