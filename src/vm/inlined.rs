//! The slow path of inlined calls: calls of primitives such as `+` and `car` that were compiled to
//! instructions of their own. Each has an `Inline` record with its operands and its extent.
//!
//! If the instruction meets operands that it does not handle, such as a big integer,
//! `call_inlined_primitive` calls the real primitive.
//!
//! The instruction also assumes, with no guard, that the name still means the primitive. Redefining
//! the name invalidates that assumption, and `Op::Redefined` is written over two patch points in
//! each affected call (see `bytecode/patches.rs`). At the call's first instruction,
//! `before_instruction` evaluates the operator, and pushes an `Override` on the fiber if it is
//! another procedure. At the call's operation, it calls that procedure in place of the instruction.
//!
//! Two patch points are needed because an operator is evaluated before its operands. A call that
//! had already started when the name was redefined has no `Override`, and so keeps the primitive,
//! just as it would if it had not been inlined.

use super::Vm;
use super::bare::{Inline, Name, Proto, Val};
use super::calls::blame;
use crate::bytecode::{Argument, Outcome, Override};
use crate::source::Result;
use crate::source::codec::damaged;
use smallvec::SmallVec;

/// A patch point looks at this many inlined calls before that takes steps.
const FREE_SCAN: usize = 256;

impl Vm<'static> {
    fn go_to(&mut self, proto: &Proto, index: u32) {
        self.fiber.pc = proto.code.as_ptr().wrapping_add(index as usize);
    }

    fn operands(&self, inline: &Inline) -> SmallVec<[Val; 4]> {
        let value = |argument: &Argument| match *argument {
            Argument::Register(register) => self.get(register),
            Argument::Int(n) => Val::Int(n.into()),
        };
        inline.arguments.iter().map(value).collect()
    }

    fn conclude(&mut self, proto: &Proto, inline: &Inline, value: Val) {
        match inline.outcome {
            Outcome::Store(register) => self.set(register, value),
            Outcome::Branch { when, to } if value.is_nil() != when => return self.go_to(proto, to),
            Outcome::Branch { .. } => {}
        }
        self.go_to(proto, inline.end);
    }

    /// Calls the real primitive, for operands that the instruction at `index` does not handle.
    pub(super) fn call_inlined_primitive(
        &mut self,
        proto: &'static Proto,
        index: usize,
    ) -> Result<()> {
        // Code from a snapshot can give any instruction an operand of the wrong type.
        let inline = (proto.inline_at(index))
            .ok_or_else(|| damaged("an instruction has an operand of the wrong type"))?;
        let Val::Primitive(primitive) = inline.symbol.builtin.get() else {
            unreachable!("only primitives are inlined")
        };
        let operands = self.operands(inline);
        let value = match self.host_operator(primitive, &operands) {
            Some(outcome) => outcome.map_err(|error| blame(error, primitive.name))?,
            None => {
                let outcome = self.run_primitive(primitive, &operands);
                self.settle_primitive(primitive, &operands, outcome)?
            }
        };
        self.conclude(proto, inline, value);
        Ok(())
    }

    /// Handles the patch point at `pc`. Returns true if the original instruction there should now
    /// run.
    pub(super) fn before_instruction(&mut self) -> Result<bool> {
        let proto = self.running();
        let (here, frames) = (
            proto.index_of(self.fiber.pc) as u32,
            self.fiber.frames.len(),
        );
        let spare = self.slot(proto.frame) - 1;
        let pending = |vm: &Self| {
            let pending = vm
                .fiber
                .overrides
                .last()
                .filter(|pending| pending.frames == frames)?;
            (proto.inlines[pending.inline].operation == here)
                .then_some((pending.inline, pending.operator))
        };
        if let Some((index, None)) = pending(self) {
            self.fiber.overrides.pop();
            self.conclude(proto, &proto.inlines[index], self.fiber.stack[spare]);
            return Ok(false);
        }
        // Inlined calls that start at the same instruction are nested, and an outer call is
        // recorded after the calls inside it.
        let first = proto
            .inlines
            .partition_point(|inline| inline.operation < here);
        let redefined = self.heap.inlining_of(proto.realm).redefined();
        let mut starting: SmallVec<[usize; 4]> = SmallVec::new();
        for (index, inline) in proto.inlines.iter().enumerate().skip(first) {
            // In ordinary code, a call takes the same steps whether or not it has been patched.
            (self.heap.meter).pace((index - first).saturating_sub(FREE_SCAN))?;
            if inline.start < here {
                break;
            }
            if inline.start == here && inline.mask & redefined != 0 {
                starting.push(index);
            }
        }
        for &index in starting.iter().rev() {
            let inline = &proto.inlines[index];
            // From here on an error is reported at the call.
            self.go_to(proto, inline.end);
            let global = self.heap.global_in(proto.realm, inline.symbol);
            let operator = match inline.env {
                Some(env) => self.scope_of(env).and_then(|env| {
                    self.get_name(env, &Name::with_global(inline.symbol, global))
                })?,
                None => global.nearest(),
            };
            if operator.is_procedure() {
                if operator != inline.symbol.builtin.get() {
                    self.fiber.overrides.push(Override {
                        frames,
                        inline: index,
                        operator: Some(operator),
                    });
                }
                continue;
            }
            let site = inline.site(proto.positions[inline.operation as usize]);
            let env = self.environment_for(site, operator)?;
            self.fiber.stack[spare] = operator;
            let slot = self.await_result(proto, index);
            return self.enter_site(slot, site, env).map(|()| false);
        }
        self.go_to(proto, here);
        let Some((index, Some(operator))) = pending(self) else {
            return Ok(true);
        };
        self.fiber.overrides.pop();
        let (operands, slot) = (
            self.operands(&proto.inlines[index]),
            self.await_result(proto, index),
        );
        self.load_call(slot, operator, &operands)?;
        self.call_at(slot, operands.len(), proto.inlines[index].tail)
            .map(|()| false)
    }

    /// Returns a stack slot, and arranges for the value that arrives there to become the result of
    /// the inlined call.
    fn await_result(&mut self, proto: &Proto, index: usize) -> usize {
        let inline = &proto.inlines[index];
        if let (true, Outcome::Store(register)) = (inline.tail, inline.outcome) {
            self.go_to(proto, inline.end);
            return self.slot(register);
        }
        self.fiber.overrides.push(Override {
            frames: self.fiber.frames.len(),
            inline: index,
            operator: None,
        });
        self.go_to(proto, inline.operation);
        self.slot(proto.frame) - 1
    }
}
