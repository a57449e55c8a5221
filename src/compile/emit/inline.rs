//! Emits instructions in place of calls to `+`, `<`, `car` and the like.
//!
//! They carry no guard. Each is described by an `Inline` record, and if one of these names is ever
//! given another meaning, its instructions are patched, and the VM makes a real call from the record
//! (see `bytecode/patches.rs` and `vm/inlined.rs`).

use super::inlinable::{Recipe, inlined_primitives};
use super::operations::Destination;
use super::procedure::Label;
use super::{Dest, Emitter};
use crate::bytecode::{Argument, Inline, Outcome};
use crate::compile::ast::{Call, Kind};
use crate::compile::scopes::{Target, Use};
use crate::source::Result;
use crate::value::{Inlined, InlinedSet, Pos, Primitive, Val};
use smallvec::SmallVec;

use Argument::{Int, Register};

/// How an inlined call names its primitive.
#[derive(Clone, Copy)]
pub(super) enum Naming<'a> {
    By(&'a Use<'a>),
    /// A macro has put the primitive itself there.
    Itself(&'static Primitive),
}

impl<'a> Emitter<'a, '_> {
    pub(super) fn inlinable(&self, call: &Call) -> Option<(Inlined, Naming<'a>)> {
        let (inlined, used) = match call.operator.kind {
            Kind::Variable(id) => {
                let used = &self.scopes.uses[id];
                let is_free = used.maybe.is_empty()
                    && matches!(used.target, Target::Global | Target::Heap(_));
                let inlined = used.symbol.get(self.heap).inlined.filter(|_| is_free)?;
                (inlined, Naming::By(used))
            }
            Kind::Constant(value) if let Some(Val::Primitive(primitive)) = value.immediate() => {
                let (_, inlined) =
                    inlined_primitives().find(|(name, _)| *name == primitive.name)?;
                (inlined, Naming::Itself(primitive))
            }
            _ => return None,
        };
        let counts = Recipe::of(inlined).arguments();
        let redefined = self.heap.inlining_of(self.top).redefined();
        (counts.contains(&call.arguments.len()) && redefined & self.mask(inlined, used) == 0)
            .then_some((inlined, used))
    }

    fn mask(&self, inlined: Inlined, naming: Naming) -> InlinedSet {
        let Naming::By(used) = naming else { return 0 };
        let under_heap_scope = used.target != Target::Global;
        if self.in_prelude && !under_heap_scope {
            0
        } else {
            inlined.mask(under_heap_scope)
        }
    }

    /// Emits the operands, then `operation`, and records the whole.
    fn inline(
        &mut self,
        call: &Call,
        (inlined, naming): (Inlined, Naming),
        outcome: Outcome,
        tail: bool,
        operation: impl FnOnce(&mut Self, &[Argument]),
    ) -> Result<()> {
        let start = self.p.here();
        let enclosing = self.p.inline_start.replace(start);
        let mut operands: SmallVec<[Argument; 3]> = SmallVec::new();
        for (position, argument) in call.arguments.iter().enumerate() {
            let small = if let Kind::Constant(value) = argument.kind
                && let Some(Val::Int(n)) = value.immediate()
            {
                i32::try_from(n).ok()
            } else {
                None
            };
            operands.push(
                match small.filter(|&n| {
                    Recipe::of(inlined).takes_integer(position, n)
                        && !matches!(operands[..], [Int(_)])
                }) {
                    Some(n) => Int(n),
                    None => Register(self.operand(argument, &call.arguments[position + 1..])?),
                },
            );
        }
        self.p.inline_start = enclosing;
        let first = self.p.here();
        operation(self, &operands);
        let (symbol, target) = match naming {
            Naming::By(used) => (used.symbol.get(self.heap), used.target),
            Naming::Itself(primitive) => (self.heap.intern_static(primitive.name), Target::Global),
        };
        let env = if let Target::Heap(scope) = target {
            Some(self.reach_scope(scope))
        } else {
            None
        };
        let mask = self.mask(inlined, naming);
        let (end, forms) = (
            self.p.here(),
            call.forms.map_or(Val::NIL, |forms| forms.get(self.heap)),
        );
        self.p.proto.inlines.push(Inline {
            symbol,
            mask,
            env,
            start,
            operation: first,
            end,
            arguments: operands,
            outcome,
            tail,
            forms,
            site: Default::default(),
        });
        Ok(())
    }

    /// Like `branch`. False if the call is not an inlined test.
    pub(super) fn inline_test(
        &mut self,
        call: &Call,
        when: bool,
        label: Label,
        pos: Pos,
    ) -> Result<bool> {
        let Some(found) = self
            .inlinable(call)
            .filter(|&(inlined, _)| Recipe::of(inlined).is_test())
        else {
            return Ok(false);
        };
        let outcome = Outcome::Branch {
            when,
            to: label.to() as u32,
        };
        self.inline(call, found, outcome, false, |this, operands| {
            (this.p).test(Recipe::of(found.0), operands, when, label, pos)
        })?;
        Ok(true)
    }

    /// Like `expr`. False if the call is not inlined.
    pub(super) fn inline_value(&mut self, call: &Call, dest: Dest, pos: Pos) -> Result<bool> {
        let Some(found @ (inlined, _)) = self.inlinable(call) else {
            return Ok(false);
        };
        let result = self.register_for(dest);
        let (outcome, tail) = (Outcome::Store(result), dest == Dest::Return);
        self.inline(call, found, outcome, tail, |this, arguments| {
            // Partial results stay clear of the arguments, which the slow path starts again from.
            let partial = match (Recipe::of(inlined), arguments.len()) {
                (Recipe::Arithmetic(_), 3..) => this.p.temporary(),
                _ => result,
            };
            let destination = Destination {
                result,
                partial,
                is_used: dest != Dest::Ignore,
            };
            (this.p).operation(Recipe::of(inlined), arguments, destination, this.heap, pos)
        })?;
        self.deliver(result, dest, pos);
        Ok(true)
    }
}
