//! Emits instructions in place of calls to `+`, `<`, `car` and the like.
//!
//! They carry no guard. Each is described by an `Inline` record, and if one of these names is ever
//! given another meaning, the VM starts to consult the records (see `vm/inlined.rs`).

use super::procedure::Label;
use super::{Dest, Emitter};
use crate::bytecode::{Inline, Op, Operand, Outcome, Reg};
use crate::compile::ast::{Call, Kind};
use crate::compile::scopes::{Target, Use};
use crate::source::Result;
use crate::value::{Inlined, Nothing, Pos, Primitive, Val};
use smallvec::SmallVec;

use Inlined as I;
use Operand::{Int, Register};

/// The most operands of a sum or product that is inlined.
const MOST_OPERANDS: usize = 8;

fn is_test(inlined: Inlined) -> bool {
    matches!(
        inlined,
        I::Less
            | I::AtMost
            | I::Greater
            | I::AtLeast
            | I::Equal
            | I::IsZero
            | I::Not
            | I::IsNull
            | I::IsPair
            | I::Same
    )
}

/// Whether an instruction can hold `n` as this operand.
fn takes_immediate(inlined: Inlined, position: usize, n: i32) -> bool {
    match inlined {
        I::Add | I::Multiply | I::Less | I::AtMost | I::Greater | I::AtLeast | I::Equal => true,
        // Adding zero would change the sign of -0.0, which subtracting it does not.
        I::Subtract => position > 0 && n != 0 && n != i32::MIN,
        I::Modulo => position > 0 && n > 0,
        I::TableRef => position == 2,
        _ => false,
    }
}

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
                (Inlined::named(primitive.name)?, Naming::Itself(primitive))
            }
            _ => return None,
        };
        let counts = match inlined {
            I::Add | I::Multiply => 2..=MOST_OPERANDS,
            I::Subtract => 1..=MOST_OPERANDS,
            I::Sqrt
            | I::IsZero
            | I::Not
            | I::IsNull
            | I::IsPair
            | I::Car
            | I::Cdr
            | I::VectorLength => 1..=1,
            I::VectorSet | I::ByteSet | I::TableSet => 3..=3,
            I::TableRef => 2..=3,
            _ => 2..=2,
        };
        let realm = self.top.and_then(|env| env.as_realm());
        let redefined = self.heap.redefined | realm.map_or(0, |realm| realm.inlining.redefined());
        (counts.contains(&call.arguments.len()) && redefined & self.mask(inlined, used) == 0)
            .then_some((inlined, used))
    }

    fn mask(&self, inlined: Inlined, naming: Naming) -> u64 {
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
        operation: impl FnOnce(&mut Self, &[Operand]),
    ) -> Result<()> {
        let start = self.p.here();
        let enclosing = self.p.inline_start.replace(start);
        let mut operands: SmallVec<[Operand; 3]> = SmallVec::new();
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
                    takes_immediate(inlined, position, n) && !matches!(operands[..], [Int(_)])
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
        self.heap.inlined |= mask;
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
            operands,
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
            .filter(|&(inlined, _)| is_test(inlined))
        else {
            return Ok(false);
        };
        let outcome = Outcome::Branch {
            when,
            to: label.to() as u32,
        };
        self.inline(call, found, outcome, false, |this, operands| {
            this.p.push(test(found.0, operands, when, label.to()), pos)
        })?;
        Ok(true)
    }

    /// Like `expr`. False if the call is not inlined.
    pub(super) fn inline_value(&mut self, call: &Call, dest: Dest, pos: Pos) -> Result<bool> {
        let Some(found @ (inlined, _)) = self.inlinable(call) else {
            return Ok(false);
        };
        let a = self.register_for(dest);
        self.inline(
            call,
            found,
            Outcome::Store(a),
            dest == Dest::Return,
            |this, operands| match (inlined, operands) {
                _ if is_test(inlined) => {
                    let (no, end) = (this.p.label(), this.p.label());
                    this.p.push(test(inlined, operands, false, no.to()), pos);
                    this.p.push(
                        Op::Symbol {
                            a,
                            symbol: this.heap.boolean_true(),
                        },
                        pos,
                    );
                    this.p.jump(end, pos);
                    this.p.place(no);
                    this.p.push(
                        Op::Nil {
                            a,
                            made_as: Nothing::False,
                        },
                        pos,
                    );
                    this.p.place(end);
                }
                _ if let Some(op) = store(inlined, operands) => {
                    this.p.push(op, pos);
                    if dest != Dest::Ignore {
                        this.p.push(
                            Op::Nil {
                                a,
                                made_as: Nothing::Null,
                            },
                            pos,
                        );
                    }
                }
                (I::TableRef, &[Register(b), Register(c), ref default @ ..]) => {
                    this.p.push(Op::TableRef { a, b, c }, pos);
                    match *default {
                        [Register(b)] => this.p.push(Op::Move { a, b }, pos),
                        [Int(n)] => this.p.push(Op::Int { a, n: n.into() }, pos),
                        _ => this.p.push(
                            Op::Nil {
                                a,
                                made_as: Nothing::Null,
                            },
                            pos,
                        ),
                    }
                }
                (_, &[Register(b)]) => this.p.push(unary(inlined, a, b), pos),
                _ => {
                    // Partial results stay clear of the operands, which the slow path starts again from.
                    let (partial, mut left) = (
                        if operands.len() > 2 {
                            this.p.temporary()
                        } else {
                            a
                        },
                        operands[0],
                    );
                    for (index, &right) in operands.iter().enumerate().skip(1) {
                        this.p.push(
                            binary(
                                inlined,
                                if index + 1 == operands.len() {
                                    a
                                } else {
                                    partial
                                },
                                left,
                                right,
                            ),
                            pos,
                        );
                        left = Register(partial);
                    }
                }
            },
        )?;
        self.deliver(a, dest, pos);
        Ok(true)
    }
}

/// The instruction for a primitive that changes its first operand and returns nil.
fn store(inlined: Inlined, operands: &[Operand]) -> Option<Op<'static>> {
    Some(match (inlined, operands) {
        (I::SetCar, &[Register(b), Register(value)]) => Op::SetCar { b, value },
        (I::SetCdr, &[Register(b), Register(value)]) => Op::SetCdr { b, value },
        (I::VectorSet, &[Register(b), Register(c), Register(value)]) => {
            Op::VectorSet { b, c, value }
        }
        (I::ByteSet, &[Register(b), Register(c), Register(value)]) => Op::ByteSet { b, c, value },
        (I::TableSet, &[Register(b), Register(c), Register(value)]) => Op::TableSet { b, c, value },
        _ => return None,
    })
}

fn unary(inlined: Inlined, a: Reg, b: Reg) -> Op<'static> {
    match inlined {
        I::Subtract => Op::MultiplyInt { a, b, n: -1 },
        I::Sqrt => Op::Sqrt { a, b },
        I::Car => Op::Car { a, b },
        I::Cdr => Op::Cdr { a, b },
        _ => Op::VectorLength { a, b },
    }
}

fn binary(inlined: Inlined, a: Reg, left: Operand, right: Operand) -> Op<'static> {
    match (left, right) {
        (Register(b), Int(n)) | (Int(n), Register(b)) => match inlined {
            I::Add => Op::AddInt { a, b, n },
            I::Subtract => Op::AddInt { a, b, n: -n },
            I::Multiply => Op::MultiplyInt { a, b, n },
            _ => Op::ModuloInt { a, b, n },
        },
        (Register(b), Register(c)) => match inlined {
            I::Add => Op::Add { a, b, c },
            I::Subtract => Op::Subtract { a, b, c },
            I::Multiply => Op::Multiply { a, b, c },
            I::Divide => Op::Divide { a, b, c },
            I::Quotient => Op::Quotient { a, b, c },
            I::Remainder => Op::Remainder { a, b, c },
            I::Modulo => Op::Modulo { a, b, c },
            I::Cons => Op::Cons { a, b, c },
            I::Values => Op::TwoValues { a, b, c },
            I::ByteRef => Op::ByteRef { a, b, c },
            _ => Op::VectorRef { a, b, c },
        },
        (Int(_), Int(_)) => unreachable!("only one of two operands is immediate"),
    }
}

fn test(inlined: Inlined, operands: &[Operand], when: bool, to: i32) -> Op<'static> {
    match (inlined, operands) {
        (I::IsZero, &[Register(b)]) => Op::EqualInt { when, b, n: 0, to },
        (I::IsPair, &[Register(b)]) => Op::IsPair { when, b, to },
        (_, &[Register(b)]) => Op::Test { when: !when, b, to },
        (I::Same, &[Register(b), Register(c)]) => Op::Same { when, b, c, to },
        (I::Equal, &[Register(b), Register(c)]) => Op::Equal { when, b, c, to },
        (I::Less, &[Register(b), Register(c)]) | (I::Greater, &[Register(c), Register(b)]) => {
            Op::Less { when, b, c, to }
        }
        (_, &[Register(b), Register(c)]) if inlined == I::AtMost => Op::AtMost { when, b, c, to },
        (_, &[Register(c), Register(b)]) => Op::AtMost { when, b, c, to },
        (I::Less, &[Register(b), Int(n)]) | (I::Greater, &[Int(n), Register(b)]) => {
            Op::LessInt { when, b, n, to }
        }
        (I::Greater, &[Register(b), Int(n)]) | (I::Less, &[Int(n), Register(b)]) => {
            Op::GreaterInt { when, b, n, to }
        }
        (I::AtMost, &[Register(b), Int(n)]) | (I::AtLeast, &[Int(n), Register(b)]) => {
            Op::AtMostInt { when, b, n, to }
        }
        (I::AtLeast, &[Register(b), Int(n)]) | (I::AtMost, &[Int(n), Register(b)]) => {
            Op::AtLeastInt { when, b, n, to }
        }
        (_, &[Register(b), Int(n)] | &[Int(n), Register(b)]) => Op::EqualInt { when, b, n, to },
        _ => unreachable!("`inlinable` checked the number of operands"),
    }
}
