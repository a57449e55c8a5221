//! Emits instructions in place of calls to `+`, `<`, `car` and the like.
//!
//! They carry no guard. Each is described by an `Inline` record, and if one of these names is ever
//! given another meaning, its instructions are patched, and the VM makes a real call from the record
//! (see `bytecode/patches.rs` and `vm/inlined.rs`).

use super::inlinable::{Arithmetic, Recipe, inlined_primitives};
use super::procedure::Label;
use super::{Dest, Emitter};
use crate::bytecode::{Argument, Inline, Op, Outcome, Reg};
use crate::compile::ast::{Call, Kind};
use crate::compile::scopes::{Target, Use};
use crate::source::Result;
use crate::value::{Inlined, InlinedSet, Nothing, Pos, Primitive, Val};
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
            this.p
                .push(test(Recipe::of(found.0), operands, when, label), pos)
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
            this.operation(Recipe::of(inlined), arguments, result, dest, pos)
        })?;
        self.deliver(result, dest, pos);
        Ok(true)
    }

    /// Emits the instructions that leave an inlined call's value in `result`.
    fn operation(
        &mut self,
        recipe: Recipe,
        arguments: &[Argument],
        result: Reg,
        dest: Dest,
        pos: Pos,
    ) {
        let nil = |made_as: Nothing| Op::Nil { result, made_as };
        let register = |position: usize| register_of(arguments[position]);
        match recipe {
            Recipe::Unary(op) => self.p.push(op(result, register(0)), pos),
            Recipe::Binary(op) => self.p.push(op(result, register(0), register(1)), pos),
            Recipe::Arithmetic(arithmetic) => self.fold(arithmetic, arguments, result, pos),
            Recipe::StoreOne(op) => self.p.push(op(register(0), register(1)), pos),
            Recipe::StoreAt(op) => self.p.push(op(register(0), register(1), register(2)), pos),
            Recipe::Predicate(_) | Recipe::Relation(_) | Recipe::Comparison(_) => {
                let (no, end, symbol) = (self.p.label(), self.p.label(), self.heap.boolean_true());
                self.p.push(test(recipe, arguments, false, no), pos);
                self.p.push(Op::Symbol { result, symbol }, pos);
                self.p.jump(end, pos);
                self.p.place(no);
                self.p.push(nil(Nothing::False), pos);
                self.p.place(end);
            }
            Recipe::Lookup => {
                let (table, key) = (register(0), register(1));
                self.p.push(Op::TableRef { result, table, key }, pos);
                let default = match arguments.get(2) {
                    Some(&Register(source)) => Op::Move { result, source },
                    Some(&Int(n)) => Op::Int {
                        result,
                        n: n.into(),
                    },
                    None => nil(Nothing::Null),
                };
                self.p.push(default, pos);
            }
        }
        if matches!(recipe, Recipe::StoreOne(_) | Recipe::StoreAt(_)) && dest != Dest::Ignore {
            self.p.push(nil(Nothing::Null), pos);
        }
    }

    fn fold(&mut self, arithmetic: &Arithmetic, arguments: &[Argument], result: Reg, pos: Pos) {
        if let (&[only], Some(op)) = (arguments, arithmetic.of_one) {
            return self.p.push(op(result, register_of(only)), pos);
        }
        // Partial results stay clear of the arguments, which the slow path starts again from.
        let partial = match arguments.len() {
            ..=2 => result,
            _ => self.p.temporary(),
        };
        let mut left = arguments[0];
        for (index, &right) in arguments.iter().enumerate().skip(1) {
            let is_last = index + 1 == arguments.len();
            let into = if is_last { result } else { partial };
            let op = match (left, right) {
                (Register(left), Register(right)) => (arithmetic.of_registers)(into, left, right),
                (other, Int(n)) | (Int(n), other) => {
                    (arithmetic.with_integer)(into, register_of(other), n)
                }
            };
            self.p.push(op, pos);
            left = Register(partial);
        }
    }
}

fn register_of(argument: Argument) -> Reg {
    match argument {
        Register(register) => register,
        Int(_) => unreachable!("the recipe takes no integer there"),
    }
}

/// The instruction that jumps to `label` if the outcome of a test is `when`.
fn test(recipe: Recipe, arguments: &[Argument], when: bool, label: Label) -> Op<'static> {
    let (to, register) = (label.to(), |position: usize| {
        register_of(arguments[position])
    });
    match recipe {
        Recipe::Predicate(op) => op(when, register(0), to),
        Recipe::Relation(op) => op(when, (register(0), register(1)), to),
        Recipe::Comparison(comparison) => match *arguments {
            [_, Int(n)] => (comparison.integer_second)(when, (register(0), n), to),
            [Int(n), _] => (comparison.integer_first)(when, (register(1), n), to),
            _ => (comparison.of_registers)(when, (register(0), register(1)), to),
        },
        _ => unreachable!("the recipe is not a test"),
    }
}
