//! Arithmetic and comparison on unboxed integers, floats and points.
//!
//! Each operation is specialised for the kinds in its profile. An overflow is a failed speculation, and
//! big integers are left to the VM. The results must agree exactly with `vm/numbers.rs` and with the
//! primitives for points.

use super::super::profile::Kinds;
use super::super::unit::Reason;
use super::flow::{Test, Verdict};
use super::state::Item;
use super::{Boldness, Flow, Translator};
use crate::bytecode::Reg;
use crate::value::Kind::{self, Float, Int, Point};
pub(super) use crate::value::Order;
use crate::value::Val;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

/// Up to this every integer is exact as a float.
const EXACT: i64 = 1 << 53;

const NUMBERS: [(Kind, Kind); 4] = [(Int, Int), (Float, Float), (Float, Int), (Int, Float)];

/// An item, and the kinds that it has been seen to have.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub item: Item,
    pub seen: Kinds,
}

impl Operand {
    pub fn integer(n: i64) -> Self {
        Self {
            item: Item::constant(Val::Int(n)),
            seen: Kinds::NONE,
        }
    }

    pub fn likely(self) -> Kinds {
        self.item
            .kind()
            .map_or(self.seen, |kind| Kinds::of(&[kind]))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Division {
    Quotient,
    Remainder,
    Modulo,
}

impl Order {
    fn conditions(self) -> (IntCC, FloatCC) {
        match self {
            Self::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
            Self::AtMost => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
            Self::Equal => (IntCC::Equal, FloatCC::Equal),
            Self::AtLeast => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
            Self::Greater => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        }
    }

    fn holds(self, x: i64, y: i64) -> bool {
        match self {
            Self::Less => x < y,
            Self::AtMost => x <= y,
            Self::Equal => x == y,
            Self::AtLeast => x >= y,
            Self::Greater => x > y,
        }
    }
}

impl Translator<'_> {
    /// Runs `each` for those of the cases that the operands are likely to be in.
    pub(super) fn for_kinds(
        &mut self,
        x: Operand,
        y: Operand,
        cases: &[(Kind, Kind)],
        each: &impl Fn(&mut Self, Item, Item) -> Flow,
    ) -> Flow {
        let (mut left, mut right) = (x.likely(), y.likely());
        if left == Kinds::NONE || right == Kinds::NONE {
            // The interpreter does not show the later steps of a sum or a product of points.
            let speculated = match self.boldness {
                _ if left.has(Point) || right.has(Point) => Kinds::of(&[Int, Float, Point]),
                Boldness::Wary => return self.fail(Reason::Unprepared),
                Boldness::Eager if left.has(Float) || right.has(Float) => Kinds::of(&[Float]),
                Boldness::Eager => Kinds::of(&[Int]),
                Boldness::Settled => Kinds::of(&[Int, Float]),
            };
            [left, right] = [left, right].map(|kinds| {
                if kinds == Kinds::NONE {
                    speculated
                } else {
                    kinds
                }
            });
        }
        let cases: Vec<_> = cases
            .iter()
            .filter(|(first, second)| left.has(*first) && right.has(*second))
            .collect();
        if cases.is_empty() {
            return self.general();
        }
        self.any_of(&cases, &|this, &&(first, second)| {
            let x = this.expect(x.item, first)?;
            let y = if y.item.tag == x.tag && y.item.bits == x.bits && first == second {
                x
            } else {
                this.expect(y.item, second)?
            };
            each(this, x, y)
        })
    }

    /// The nearest float to a number whose kind is known.
    pub(super) fn rounded(&mut self, number: Item) -> Value {
        match (number.kind(), number.integer()) {
            (_, Some(n)) => self.code.ins().f64const(n as f64),
            (Some(Int), _) => {
                let word = self.word(number);
                self.code.ins().fcvt_from_sint(F64, word)
            }
            _ => self.real(number),
        }
    }

    /// The same, with a guard that it is not rounded.
    fn exactly(&mut self, number: Item) -> Value {
        if number.kind() == Some(Int)
            && number
                .integer()
                .is_none_or(|n| n.unsigned_abs() > EXACT as u64)
        {
            let word = self.word(number);
            let raised = self.add(word, EXACT);
            self.guard(raised, IntCC::UnsignedLessThanOrEqual, 2 * EXACT);
        }
        self.rounded(number)
    }

    /// The nearest float to an integer or a float.
    pub(super) fn any_real(&mut self, number: Operand) -> Flow<Value> {
        let numbers = Kinds::of(&[Int, Float]);
        let kinds = Some(number.likely())
            .filter(|kinds| kinds.is_within(numbers))
            .unwrap_or(numbers);
        let item = self.expect_among(number.item, kinds)?;
        if item.kind().is_some() {
            return Ok(self.rounded(item));
        }
        let (tag, word) = (self.tag(item), self.word(item));
        let (is_int, converted) = (
            self.compare(tag, IntCC::Equal, Int as i64),
            self.code.ins().fcvt_from_sint(F64, word),
        );
        let real = self.real(item);
        Ok(self.code.ins().select(is_int, converted, real))
    }

    fn on_floats(&mut self, how: Arithmetic, x: Value, y: Value) -> Value {
        match how {
            Arithmetic::Add => self.code.ins().fadd(x, y),
            Arithmetic::Subtract => self.code.ins().fsub(x, y),
            Arithmetic::Multiply => self.code.ins().fmul(x, y),
            Arithmetic::Divide => self.code.ins().fdiv(x, y),
        }
    }

    pub(super) fn on_integers(&mut self, how: Arithmetic, x: Item, y: Item) -> Item {
        let folded = x.integer().zip(y.integer()).and_then(|(x, y)| match how {
            Arithmetic::Add => x.checked_add(y),
            Arithmetic::Subtract => x.checked_sub(y),
            _ => x.checked_mul(y),
        });
        if let Some(n) = folded {
            return Item::constant(Val::Int(n));
        }
        if let (Arithmetic::Add, Some(n)) = (how, y.integer()) {
            // Cranelift makes a comparison and its branch one instruction, but not so an overflow.
            let before = self.word(x);
            let sum = self.add(before, n);
            let wrapped = if n < 0 {
                IntCC::SignedGreaterThan
            } else {
                IntCC::SignedLessThan
            };
            let overflows = self.code.ins().icmp(wrapped, sum, before);
            self.forbid(overflows, Reason::Speculation);
            return Item::int(sum);
        }
        let (x, y) = (self.word(x), self.word(y));
        let (result, overflows) = match how {
            Arithmetic::Add => self.code.ins().sadd_overflow(x, y),
            Arithmetic::Subtract => self.code.ins().ssub_overflow(x, y),
            _ => self.code.ins().smul_overflow(x, y),
        };
        self.forbid(overflows, Reason::Speculation);
        Item::int(result)
    }

    /// An integer if they divide exactly, and otherwise a float.
    fn divide_integers(&mut self, a: Reg, x: Item, y: Item) -> Flow {
        let (dividend, divisor) = (self.word(x), self.word(y));
        self.require(divisor, Reason::Speculation);
        let (x, y) = (self.exactly(x), self.exactly(y));
        let ratio = self.code.ins().fdiv(x, y);
        let whole = self.code.ins().fcvt_to_sint_sat(I64, ratio);
        let product = self.code.ins().imul(whole, divisor);
        let is_whole = self.code.ins().icmp(IntCC::Equal, product, dividend);
        self.either(Test::Word(is_whole), |this, is_whole| {
            this.set(
                a,
                if is_whole {
                    Item::int(whole)
                } else {
                    Item::float(ratio)
                },
            );
            this.go_on()
        })
    }

    fn on_points(&mut self, how: Arithmetic, x: Item, y: Item) -> Flow<Item> {
        let (point, other) = if x.kind() == Some(Point) {
            (x, y)
        } else {
            (y, x)
        };
        let others = match other.kind() {
            Some(Point) => self.coordinates(other)?,
            _ => [self.rounded(other); 3],
        };
        let own = self.coordinates(point)?;
        let coordinates = [0, 1, 2].map(|axis| self.on_floats(how, own[axis], others[axis]));
        Ok(self.new_point(coordinates))
    }

    pub(super) fn arithmetic(&mut self, how: Arithmetic, a: Reg, x: Operand, y: Operand) -> Flow {
        let of_points: &[_] = match how {
            Arithmetic::Add | Arithmetic::Subtract => &[(Point, Point)],
            Arithmetic::Multiply => &[(Point, Float), (Float, Point), (Point, Int), (Int, Point)],
            Arithmetic::Divide => &[(Point, Float), (Point, Int)],
        };
        self.for_kinds(x, y, &[&NUMBERS, of_points].concat(), &|this, x, y| {
            let result = match (x.kind(), y.kind()) {
                (Some(Int), Some(Int)) if how == Arithmetic::Divide => {
                    return this.divide_integers(a, x, y);
                }
                (Some(Int), Some(Int)) => this.on_integers(how, x, y),
                (Some(Point), _) | (_, Some(Point)) => this.on_points(how, x, y)?,
                _ => {
                    let (x, y) = (this.exactly(x), this.exactly(y));
                    Item::float(this.on_floats(how, x, y))
                }
            };
            this.set(a, result);
            Ok(())
        })
    }

    pub(super) fn divide_whole(&mut self, how: Division, a: Reg, x: Item, y: Item) -> Flow {
        let (x, y) = (self.expect(x, Int)?, self.expect(y, Int)?);
        let (dividend, divisor) = (self.word(x), self.word(y));
        // Neither zero nor -1, which can overflow.
        if y.integer().is_none_or(|n| n == 0 || n == -1) {
            let raised = self.add(divisor, 1);
            self.guard(raised, IntCC::UnsignedGreaterThan, 1);
        }
        let result = match (how, y.integer()) {
            (Division::Quotient, _) => self.code.ins().sdiv(dividend, divisor),
            (Division::Remainder, _) => self.code.ins().srem(dividend, divisor),
            (Division::Modulo, Some(n @ 1..)) if n.count_ones() == 1 => {
                let mask = self.number(n - 1);
                self.code.ins().band(dividend, mask)
            }
            (Division::Modulo, _) => self.modulo(dividend, divisor),
        };
        self.set(a, Item::int(result));
        Ok(())
    }

    /// Nearly always neither is negative, and then the remainder needs no correction.
    fn modulo(&mut self, dividend: Value, divisor: Value) -> Value {
        use cranelift_codegen::cursor::Cursor;
        let (plain, signed, next) = (self.block_after(), self.cold_block(), self.block_after());
        let signs = self.code.ins().bor(dividend, divisor);
        let is_signed = self.compare(signs, IntCC::SignedLessThan, 0);
        self.code.ins().brif(is_signed, signed, &[], plain, &[]);
        self.code.goto_bottom(plain);
        let rest = self.code.ins().urem(dividend, divisor);
        self.jump(next, &[rest]);
        self.code.goto_bottom(signed);
        let rest = self.code.ins().srem(dividend, divisor);
        let (signs, corrected) = (
            self.code.ins().bxor(rest, divisor),
            self.code.ins().iadd(rest, divisor),
        );
        let (differ, is_some) = (
            self.compare(signs, IntCC::SignedLessThan, 0),
            self.compare(rest, IntCC::NotEqual, 0),
        );
        let is_wrong = self.code.ins().band(differ, is_some);
        let result = self.code.ins().select(is_wrong, corrected, rest);
        self.jump(next, &[result]);
        self.code.goto_bottom(next);
        self.parameter(next, I64)
    }

    /// Compares the payloads of two integers or characters.
    pub(super) fn order_of_words(&mut self, how: Order, x: Item, y: Item) -> Test {
        if let Some((x, y)) = x.integer().zip(y.integer()) {
            return Test::Settled(how.holds(x, y));
        }
        let (x, y) = (self.word(x), self.word(y));
        Test::Word(self.code.ins().icmp(how.conditions().0, x, y))
    }

    /// Compares three numbers as floats, as in `(< 0 x 100)`. Each comes with the kind to guard for.
    pub(super) fn between(
        &mut self,
        how: Order,
        numbers: [(Item, Kind); 3],
        verdict: Verdict,
    ) -> Flow {
        let mut reals = Vec::new();
        for (number, kind) in numbers {
            let number = self.expect(number, kind)?;
            reals.push(self.exactly(number));
        }
        let [first, second] = [0, 1].map(|at| {
            self.code
                .ins()
                .fcmp(how.conditions().1, reals[at], reals[at + 1])
        });
        let both = self.code.ins().band(first, second);
        self.decide(Test::Word(both), verdict)
    }

    pub(super) fn order(&mut self, how: Order, x: Operand, y: Operand, verdict: Verdict) -> Flow {
        self.for_kinds(x, y, &NUMBERS, &|this, x, y| {
            let test = if (x.kind(), y.kind()) == (Some(Int), Some(Int)) {
                this.order_of_words(how, x, y)
            } else {
                let (x, y) = (this.exactly(x), this.exactly(y));
                Test::Word(this.code.ins().fcmp(how.conditions().1, x, y))
            };
            this.decide(test, verdict)
        })
    }
}
