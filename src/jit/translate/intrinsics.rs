//! Calls of primitives, and the intrinsics that replace the commonest with inline code.
//!
//! An intrinsic must give the same result as its primitive in `library`. It may cover only cases in
//! which the primitive takes no step, so that step counts stay the same.

use super::super::profile::Kinds;
use super::super::unit::Reason;
use super::calls::Call;
use super::flow::{Test, Verdict};
use super::numbers::{Arithmetic, Division, Operand, Order};
use super::state::{Bits, Field, Item};
use super::{Flow, Translator};
use crate::bytecode::Reg;
use crate::sandbox::Math;
use crate::value::Kind::{self, Char, Float, Int};
use crate::value::{Effects, Intrinsic as I, Intrinsic, Primitive, Val};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

/// A longer list or vector is made by its primitive. This must be too few to count as a step.
const MOST_ELEMENTS: usize = 8;

/// The address of the C function for an intrinsic that takes this many floats.
fn function_of_floats(intrinsic: Intrinsic, count: usize, math: &Math) -> Option<usize> {
    Some(match (intrinsic, count) {
        (I::Sin, 1) => math.sin as usize,
        (I::Cos, 1) => math.cos as usize,
        (I::Tan, 1) => math.tan as usize,
        (I::Exp, 1) => math.exp as usize,
        (I::Asin, 1) => math.asin as usize,
        (I::Acos, 1) => math.acos as usize,
        (I::Atan, 1) => math.atan as usize,
        (I::Atan, 2) => math.atan2 as usize,
        (I::Hypot, 2) => math.hypot as usize,
        _ => return None,
    })
}

impl Translator<'_> {
    pub(super) fn call_primitive(
        &mut self,
        primitive: &'static Primitive,
        call: Call,
        count: usize,
    ) -> Flow {
        if let Some(access) = primitive.access {
            return self.access(access, call, count);
        }
        let a = call.a;
        if let Some(intrinsic) = primitive.intrinsic
            && !self.seen().is_irregular()
            && count <= MOST_ELEMENTS
        {
            let operands: Vec<Operand> = (1..=count)
                .map(|index| self.operand(a.plus(index), index))
                .collect();
            if let Some(flow) = self.intrinsic(intrinsic, a, &operands) {
                return flow;
            }
        }
        if primitive.effects == Effects::Any || self.seen().has_failed {
            return self.general();
        }
        self.call_self_contained(primitive, a, count);
        Ok(())
    }

    /// `None` if the intrinsic does not cover such operands.
    fn intrinsic(&mut self, intrinsic: Intrinsic, a: Reg, operands: &[Operand]) -> Option<Flow> {
        let all_are = |kinds: &[Kind]| {
            operands.iter().all(|each| {
                each.likely() == Kinds::NONE || each.likely().is_within(Kinds::of(kinds))
            })
        };
        let (are_ints, are_numbers) = (all_are(&[Int]), all_are(&[Int, Float]));
        let are_floats = !are_ints && all_are(&[Float]);
        let has_atom = operands.iter().any(|each| {
            each.likely()
                .is_within(Kinds::of(&[Int, Char, Kind::Symbol, Kind::Nil]))
        });
        let verdict = Verdict::Store(a);
        let result = match (intrinsic, operands) {
            (I::HasKind(kinds), &[x]) => {
                return Some(self.decide(Test::Is(x.item, Kinds::of(kinds)), verdict));
            }
            (I::IsInteger, &[x]) if !x.likely().has(Float) => {
                return Some(self.is_integer(x.item, verdict));
            }
            (I::Apply, &[procedure, list]) if procedure.likely().has(Kind::Primitive) => {
                return Some(self.or_else(
                    |this| this.apply_primitive(procedure.item, list.item, a),
                    Self::general,
                ));
            }
            (I::Raise, &[signal]) if signal.likely().has(Kind::Pair) => {
                return Some(self.or_else(|this| this.escape(signal.item), Self::general));
            }
            (I::Same, &[x, y]) => return Some(self.same(x.item, y.item, verdict)),
            (I::Alike, &[x, y]) if has_atom => {
                return Some(self.same_as_atom(x, y, verdict));
            }
            (I::Sign(order), &[x]) if are_numbers => {
                return Some(self.order(order, x, Operand::integer(0), verdict));
            }
            (I::Compare(order), &[x, y]) if are_numbers => {
                return Some(self.order(order, x, y, verdict));
            }
            (I::CompareChars(order), &[_, _] | &[_, _, _]) => {
                return Some(self.in_order(order, Char, operands, verdict));
            }
            (I::Compare(order), &[_, _, _]) if are_ints => {
                return Some(self.in_order(order, Int, operands, verdict));
            }
            (I::Compare(order), &[x, y, z])
                if are_numbers
                    && let [Some(a), Some(b), Some(c)] =
                        [x, y, z].map(|each| each.likely().only()) =>
            {
                let typed = [(x.item, a), (y.item, b), (z.item, c)];
                return Some(self.between(order, typed, verdict));
            }
            (I::IsEven | I::IsOdd, &[x]) if are_ints => {
                return Some(self.parity(x.item, intrinsic == I::IsOdd, verdict));
            }
            (I::Add, &[x, y]) if are_numbers => {
                return Some(self.arithmetic(Arithmetic::Add, a, x, y));
            }
            (I::Subtract, &[x, y]) if are_numbers => {
                return Some(self.arithmetic(Arithmetic::Subtract, a, x, y));
            }
            (I::Multiply, &[x, y]) if are_numbers => {
                return Some(self.arithmetic(Arithmetic::Multiply, a, x, y));
            }
            (I::Square, &[x]) if are_numbers => {
                return Some(self.arithmetic(Arithmetic::Multiply, a, x, x));
            }
            (I::Modulo, &[x, y]) if are_ints => {
                return Some(self.divide_whole(Division::Modulo, a, x.item, y.item));
            }
            (I::Min | I::Max, &[x, y]) if are_ints || are_floats => self.extreme(
                intrinsic == I::Max,
                if are_ints { Int } else { Float },
                x,
                y,
            ),
            (I::Abs, &[x]) if are_ints => self.magnitude(x.item),
            (I::Floor | I::Ceiling | I::Round | I::Truncate | I::Exact, &[x]) if are_ints => {
                self.expect(x.item, Int)
            }
            (I::Floor | I::Ceiling | I::Round | I::Truncate | I::Abs, &[x]) if are_floats => {
                self.of_float(intrinsic, x.item)
            }
            (I::Exact, &[x]) if are_floats => self.exact(x.item),
            (I::Inexact, &[x]) if are_numbers => self.any_real(x).map(Item::float),
            (_, _)
                if are_numbers
                    && let Some(function) =
                        function_of_floats(intrinsic, operands.len(), self.heap.meter.math()) =>
            {
                self.reals(operands)
                    .map(|reals| Item::float(self.call_c(function, &reals, F64)))
            }
            (I::BitAnd | I::BitOr | I::BitXor, &[x, y]) if are_ints => {
                self.bitwise(intrinsic, x.item, y.item)
            }
            (I::Shift, &[x, count])
                if are_ints && let Some(count @ -63..=62) = count.item.integer() =>
            {
                self.shift(x.item, count)
            }

            (I::CharCode, &[x]) => self.expect(x.item, Char).map(|c| Item::new(Int, c.bits)),
            (I::StringLength, &[x]) => self.bytes(x.item, Kind::Str).map(|[_, length]| length),
            (I::StringRef, &[x, index]) => self.char_at(x.item, index.item),

            (I::Cons, &[x, y]) => Ok(self.cons(x.item, y.item)),
            (I::Descend(path), &[x]) => {
                let mut path = path.bytes().rev();
                path.try_fold(x.item, |at, letter| {
                    self.half(
                        at,
                        if letter == b'a' {
                            Field::Car
                        } else {
                            Field::Cdr
                        },
                    )
                })
            }
            (I::List | I::Vector | I::Values, _)
                if intrinsic != I::Values || operands.len() > 1 =>
            {
                let items: Vec<Item> = operands.iter().map(|each| each.item).collect();
                match intrinsic {
                    I::List => Ok(self.list(&items)),
                    _ => self.make_vector(
                        if intrinsic == I::Vector {
                            Kind::Vector
                        } else {
                            Kind::Values
                        },
                        &items,
                    ),
                }
            }

            (I::Point, &[_, _] | &[_, _, _]) if are_numbers => self.point(operands),
            (I::Coordinate(axis), &[x]) => self
                .expect(x.item, Kind::Point)
                .map(|point| Item::float(self.coordinate(point, axis))),
            (I::Dot, &[x, y]) => self.dot(x.item, y.item).map(Item::float),
            (I::Norm, &[x]) => self
                .dot(x.item, x.item)
                .map(|square| Item::float(self.code.ins().sqrt(square))),
            (I::Normalize, &[x]) => self.normalize(x.item),
            _ => return None,
        };
        Some(result.map(|result| self.set(a, result)))
    }

    fn is_integer(&mut self, item: Item, verdict: Verdict) -> Flow {
        let item = self.expect_among(item, Kinds::all_but(Float))?;
        self.decide(Test::Is(item, Kinds::of(&[Int, Kind::Big])), verdict)
    }

    /// Compares by identity, which is right when either operand is an atom, as the profile suggests.
    fn same_as_atom(&mut self, x: Operand, y: Operand, verdict: Verdict) -> Flow {
        let atoms = Kinds::of(&[Int, Char, Kind::Symbol, Kind::Nil]);
        let (atom, other) = if y.likely().is_within(atoms) {
            (y, x)
        } else {
            (x, y)
        };
        let atom = self.expect_among(atom.item, atom.likely())?;
        self.same(atom, other.item, verdict)
    }

    /// Whether some integers or characters are in this order.
    fn in_order(&mut self, how: Order, kind: Kind, operands: &[Operand], verdict: Verdict) -> Flow {
        let items = operands
            .iter()
            .map(|each| self.expect(each.item, kind))
            .collect::<Flow<Vec<Item>>>()?;
        self.each_in_order(how, &items, verdict)
    }

    fn each_in_order(&mut self, how: Order, items: &[Item], verdict: Verdict) -> Flow {
        let test = self.order_of_words(how, items[0], items[1]);
        self.either(test, |this, holds| match holds && items.len() > 2 {
            true => this.each_in_order(how, &items[1..], verdict),
            false => this.decide(Test::Settled(holds), verdict),
        })
    }

    fn integer_word(&mut self, item: Item) -> Flow<Value> {
        self.expect(item, Int).map(|item| self.word(item))
    }

    fn float_payload(&mut self, item: Item) -> Flow<Value> {
        self.expect(item, Float).map(|item| self.real(item))
    }

    fn reals(&mut self, operands: &[Operand]) -> Flow<Vec<Value>> {
        operands.iter().map(|&each| self.any_real(each)).collect()
    }

    fn parity(&mut self, item: Item, is_odd: bool, verdict: Verdict) -> Flow {
        let (word, one) = (self.integer_word(item)?, self.number(1));
        let bit = self.code.ins().band(word, one);
        let test = self.compare(
            bit,
            if is_odd {
                IntCC::NotEqual
            } else {
                IntCC::Equal
            },
            0,
        );
        self.decide(Test::Word(test), verdict)
    }

    fn extreme(&mut self, is_greatest: bool, kind: Kind, x: Operand, y: Operand) -> Flow<Item> {
        if kind == Int {
            let (x, y) = (self.integer_word(x.item)?, self.integer_word(y.item)?);
            return Ok(Item::int(if is_greatest {
                self.code.ins().smax(x, y)
            } else {
                self.code.ins().smin(x, y)
            }));
        }
        let (x, y) = (self.float_payload(x.item)?, self.float_payload(y.item)?);
        let are_ordered = self.code.ins().fcmp(FloatCC::Ordered, x, y);
        self.require(are_ordered, Reason::Speculation);
        let second_wins = self.code.ins().fcmp(
            if is_greatest {
                FloatCC::GreaterThan
            } else {
                FloatCC::LessThan
            },
            y,
            x,
        );
        Ok(Item::float(self.code.ins().select(second_wins, y, x)))
    }

    fn magnitude(&mut self, item: Item) -> Flow<Item> {
        let word = self.integer_word(item)?;
        self.guard(word, IntCC::NotEqual, i64::MIN);
        Ok(Item::int(self.code.ins().iabs(word)))
    }

    fn of_float(&mut self, intrinsic: Intrinsic, item: Item) -> Flow<Item> {
        let x = self.float_payload(item)?;
        Ok(Item::float(match intrinsic {
            I::Floor => self.code.ins().floor(x),
            I::Ceiling => self.code.ins().ceil(x),
            I::Round => self.code.ins().nearest(x),
            I::Truncate => self.code.ins().trunc(x),
            _ => self.code.ins().fabs(x),
        }))
    }

    /// The primitive takes steps for what does not fit 32 bits.
    fn exact(&mut self, item: Item) -> Flow<Item> {
        let x = self.float_payload(item)?;
        let short = self
            .code
            .ins()
            .fcvt_to_sint_sat(cranelift_codegen::ir::types::I32, x);
        let back = self.code.ins().fcvt_from_sint(F64, short);
        let is_whole = self.code.ins().fcmp(FloatCC::Equal, back, x);
        self.require(is_whole, Reason::Speculation);
        Ok(Item::int(self.code.ins().sextend(I64, short)))
    }

    fn bitwise(&mut self, intrinsic: Intrinsic, x: Item, y: Item) -> Flow<Item> {
        let (x, y) = (self.integer_word(x)?, self.integer_word(y)?);
        Ok(Item::int(match intrinsic {
            I::BitAnd => self.code.ins().band(x, y),
            I::BitOr => self.code.ins().bor(x, y),
            _ => self.code.ins().bxor(x, y),
        }))
    }

    fn shift(&mut self, item: Item, count: i64) -> Flow<Item> {
        let item = self.expect(item, Int)?;
        if count >= 0 {
            return Ok(self.on_integers(
                Arithmetic::Multiply,
                item,
                Item::constant(Val::Int(1 << count)),
            ));
        }
        let (word, count) = (self.word(item), self.number(-count));
        Ok(Item::int(self.code.ins().sshr(word, count)))
    }

    fn char_at(&mut self, string: Item, index: Item) -> Flow<Item> {
        let address = self.byte_address(string, Kind::Str, index)?;
        let byte = self.load_as_word(I8, address);
        self.guard(byte, IntCC::UnsignedLessThan, 128);
        Ok(Item::new(Char, Bits::Word(byte)))
    }

    fn point(&mut self, operands: &[Operand]) -> Flow<Item> {
        let reals = self.reals(operands)?;
        let z = reals
            .get(2)
            .copied()
            .unwrap_or_else(|| self.code.ins().f64const(0.0));
        Ok(self.new_point([reals[0], reals[1], z]))
    }

    /// The sum is in the same order as `glam`'s.
    fn dot(&mut self, x: Item, y: Item) -> Flow<Value> {
        let first = self.coordinates(x)?;
        let second = if x == y { first } else { self.coordinates(y)? };
        let [x, y, z] = [0, 1, 2].map(|axis| self.code.ins().fmul(first[axis], second[axis]));
        let sum = self.code.ins().fadd(x, y);
        Ok(self.code.ins().fadd(sum, z))
    }

    fn normalize(&mut self, point: Item) -> Flow<Item> {
        let point = self.expect(point, Kind::Point)?;
        let square = self.dot(point, point)?;
        let (one, length) = (self.code.ins().f64const(1.0), self.code.ins().sqrt(square));
        let scale = self.code.ins().fdiv(one, length);
        for (how, bound) in [
            (FloatCC::GreaterThan, 0.0),
            (FloatCC::LessThan, f64::INFINITY),
        ] {
            let bound = self.code.ins().f64const(bound);
            let holds = self.code.ins().fcmp(how, scale, bound);
            self.require(holds, Reason::Speculation);
        }
        let scaled = self
            .coordinates(point)?
            .map(|each| self.code.ins().fmul(each, scale));
        Ok(self.new_point(scaled))
    }
}
