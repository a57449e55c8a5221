//! Handlers for `try` and for escape continuations.
//!
//! Routines push and pop handlers on the VM's own list, so an error deoptimises and the interpreter
//! unwinds. An escape is cheaper. Native callers return `LEFT` one after another, until one finds that
//! the mailbox names its own frame and handler. That caller goes on in native code.

use super::super::Op;
use super::super::link::LEFT;
use super::super::unit::Reason;
use super::code::mailbox;
use super::state::{Fuel, Item};
use super::{Ended, Flow, Translator};
use crate::bytecode::Reg;
use crate::value::Kind;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

/// A handler that stops escapes.
#[derive(Clone, Copy)]
struct Catch {
    activation: usize,
    start: usize,
    register: Reg,
}

impl Translator<'_> {
    pub(super) fn begin_try(&mut self, escapes: bool, register: Reg, to: i32) -> Flow {
        let [pc, base, top] = self.whereabouts();
        let arguments = [
            self.add(pc, to.into()),
            base,
            top,
            self.pointer(escapes.into()),
            self.pointer(register.index()),
        ];
        let is_done = self.call_routine(self.link.routines.begin_try, &arguments, I8);
        self.require_done(is_done);
        Ok(())
    }

    pub(super) fn end_try(&mut self) -> Flow {
        self.call_routine(self.link.routines.end_try, &[], I8);
        self.state.exit = None;
        Ok(())
    }

    /// `raise`, of the pair that an escape continuation raises.
    pub(super) fn escape(&mut self, signal: Item) -> Flow {
        let signal = self.expect(signal, Kind::Pair)?;
        let live = self.live_slots(self.here().at);
        self.flush(live.iter().copied());
        self.write_frames(&self.here().frames.clone());
        self.hand_fuel_over();
        let arguments = [self.word(signal), self.top_after(self.here().frames.len())];
        let has_escaped = self.call_routine(self.link.routines.escape, &arguments, I8);
        self.require(has_escaped, Reason::Speculation);
        self.state.release(&live);
        self.state.fuel = Fuel::default();
        match self.nearest_catch() {
            Some(catch) => self.catch_or_leave(catch),
            None => self.jump(self.ways.leave, &[]),
        }
        Err(Ended)
    }

    /// This unit's innermost handler around the current instruction, if that handler has been seen to
    /// run.
    fn nearest_catch(&self) -> Option<Catch> {
        let mut activation = self.current;
        loop {
            let outer = &self.activations[activation];
            let mut before = outer.proto.plain_code()[..outer.at]
                .iter()
                .enumerate()
                .rev();
            let around = before.find_map(|(index, op)| match *op {
                Op::Try {
                    escapes: true,
                    error: a,
                    to,
                } => {
                    let start = index + 1 + to as usize / size_of::<Op>();
                    (start > outer.at).then_some(Catch {
                        activation,
                        start,
                        register: a,
                    })
                }
                _ => None,
            });
            match around {
                Some(catch) => return (outer.profile.seen[catch.start].count > 0).then_some(catch),
                None => activation = outer.caller?.0,
            }
        }
    }

    /// Goes on unless the outcome of a call is `LEFT`. The live slots must all be in memory.
    pub(super) fn unless_left(&mut self, outcome: Value) {
        let has_left = self.compare(outcome, IntCC::Equal, LEFT.into());
        let Some(catch) = self.nearest_catch() else {
            let next = self.block_after();
            self.code
                .ins()
                .brif(has_left, self.ways.leave, &[], next, &[]);
            return self.code.goto_bottom(next);
        };
        let returned = self.fork(has_left);
        self.catch_or_leave(catch);
        self.resume(returned);
    }

    fn catch_or_leave(
        &mut self,
        Catch {
            activation,
            start,
            register,
        }: Catch,
    ) {
        let current = std::mem::replace(&mut self.current, activation);
        let (caught, pc) = (mailbox!(self, caught), self.in_vm(self.link.pc));
        let top = self.top_after(self.here().frames.len());
        let handler = self.pointer((&raw const self.here().proto.code[start]).addr());
        for (at, expected) in [(caught, top), (pc, handler)] {
            let (found, next) = (self.load(I64, at), self.block_after());
            let is_here = self.code.ins().icmp(IntCC::Equal, found, expected);
            self.code
                .ins()
                .brif(is_here, next, &[], self.ways.leave, &[]);
            self.code.goto_bottom(next);
        }
        let nothing = self.number(0);
        self.store(nothing, caught);
        self.take_fuel_back();
        self.state.forget_slots_from(self.slot_of(register));
        let _ = self.go_to::<()>(start);
        self.current = current;
    }
}
