//! Arithmetic, comparison and the kinds of number.

pub(super) mod functions;
mod scaled;
mod tower;

pub(super) use tower::{big_of, compare};

use crate::big;
use crate::host::primitive::{Integer, Number, from_val, primitives};
use crate::source::Result;
use crate::value::Val;
use crate::vm::Vm;
use num_bigint::BigInt;
use num_traits::{Signed, Zero};
use std::cmp::Ordering;
use tower::{add, divide, divide_whole, like, multiply, whole};

/// A number, or a host object, which may have an order.
struct Ordered<'h>(Val<'h>);

from_val! {
    Ordered<'h>, "a number", value if value.real().is_some() => Ordered(value), value @ Val::Object(_) => Ordered(value);
}

/// Folds the operands from the left. The first must be a number or a point, even if it is alone.
fn fold<'h>(
    first: Val<'h>,
    rest: &[Val<'h>],
    mut step: impl FnMut(Val<'h>, Val<'h>) -> Result<Val<'h>>,
) -> Result<Val<'h>> {
    if !matches!(first, Val::Point(_)) {
        tower::real(first)?;
    }
    rest.iter()
        .try_fold(first, |total, &next| step(total, next))
}

/// A lone operand is compared with itself, only so that one of the wrong type is refused.
#[inline]
fn ordered(
    vm: &mut Vm,
    first: Val,
    rest: &[Val],
    holds: impl Fn(Ordering) -> bool,
) -> Result<bool> {
    let (mut previous, mut all) = (first, true);
    for &next in if rest.is_empty() {
        std::slice::from_ref(&first)
    } else {
        rest
    } {
        all &= compare(previous, next, &mut vm.heap.meter)?.is_some_and(&holds);
        previous = next;
    }
    Ok(all || rest.is_empty())
}

/// A host type may have equality and no order.
#[inline]
fn all_equal(vm: &mut Vm, first: Val, rest: &[Val]) -> Result<bool> {
    let Val::Object(object) = first else {
        return ordered(vm, first, rest, Ordering::is_eq);
    };
    let mut all = true;
    for &other in if rest.is_empty() {
        std::slice::from_ref(&first)
    } else {
        rest
    } {
        let is_equal = if let Val::Object(other) = other {
            object.equals(other)?
        } else {
            None
        };
        all &= is_equal.ok_or_else(|| first.mismatch("a number"))?;
    }
    Ok(all)
}

fn extreme<'h>(
    vm: &mut Vm<'h>,
    first: Ordered<'h>,
    rest: &[Val<'h>],
    wins: Ordering,
) -> Result<Val<'h>> {
    let (mut best, mut inexact) = (first.0, false);
    for &next in rest {
        inexact |= matches!(next, Val::Float(_)) || matches!(best, Val::Float(_));
        best = match compare(next, best, &mut vm.heap.meter)? {
            None if matches!(best, Val::Object(_)) => return Err(tower::unordered(best, next)),
            None => Val::float(f64::NAN),
            Some(order) => {
                if order == wins {
                    next
                } else {
                    best
                }
            }
        };
    }
    Ok(if inexact {
        Val::float(tower::real(best)?)
    } else {
        best
    })
}

fn sign(vm: &mut Vm, number: Number) -> Result<Option<Ordering>> {
    compare(number.0, Val::Int(0), &mut vm.heap.meter)
}

fn is_odd(n: Val) -> Result<bool> {
    if let Val::Int(n) = n {
        Ok(n & 1 == 1)
    } else {
        Ok(whole(n)?.magnitude().bit(0))
    }
}

fn bitwise<'h>(
    vm: &mut Vm<'h>,
    unit: i64,
    integers: &[Val<'h>],
    small: fn(i64, i64) -> i64,
    large: fn(&BigInt, &BigInt) -> BigInt,
) -> Result<Val<'h>> {
    integers
        .iter()
        .try_fold(Val::Int(unit), |total, &next| match (total, next) {
            (Val::Int(a), Val::Int(b)) => Ok(Val::Int(small(a, b))),
            _ => {
                let (a, b) = (
                    whole(total)?,
                    big_of(next).ok_or_else(|| next.mismatch("an integer"))?,
                );
                big::afford(a.bits().max(b.bits()), &mut vm.heap.meter)
                    .map(|()| vm.heap.integer(large(&a, &b)))
            }
        })
}

fn both<'h>(vm: &mut Vm<'h>, parts: [Val<'h>; 2]) -> Val<'h> {
    Val::Values(vm.heap.vector_of(&parts))
}

/// `None` if the result is too large for a word.
fn small_gcd(a: i64, b: i64) -> Option<i64> {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a.try_into().ok()
}

primitives! {
    self_contained:
    /// The sum of numbers, or of points.
    #[declare(intrinsic(Intrinsic::Add), operator(Operator::Add))]
    "+" (vm, numbers: &[Val]) => numbers.split_first().map_or(Ok(Val::Int(0)), |(&first, rest)| fold(first, rest, |a, b| add(a, b, 1, &mut vm.heap)));
    /// The first less the others, or the negation of one alone. It works on points too.
    #[declare(intrinsic(Intrinsic::Subtract), operator(Operator::Subtract))]
    "-" (vm, first: Val, others: &[Val]) => if others.is_empty() { multiply(first, Val::Int(-1), &mut vm.heap) } else { fold(first, others, |a, b| add(a, b, -1, &mut vm.heap)) };
    /// The product. One factor may be a point, which is scaled.
    #[declare(intrinsic(Intrinsic::Multiply), operator(Operator::Multiply))]
    "*" (vm, numbers: &[Val]) => numbers.split_first().map_or(Ok(Val::Int(1)), |(&first, rest)| fold(first, rest, |a, b| multiply(a, b, &mut vm.heap)));
    /// The first divided by the others, or the reciprocal of one alone. Integers give an integer if they divide exactly, and otherwise a float.
    #[declare(operator(Operator::Divide))]
    "/" (vm, first: Val, others: &[Val]) => if others.is_empty() { divide(Val::Int(1), first, &mut vm.heap) } else { fold(first, others, |a, b| divide(a, b, &mut vm.heap)) };
    /// Whether the numbers are all equal.
    #[declare(intrinsic(Intrinsic::Compare(Order::Equal)))]
    "=" (vm, first: Val, others: &[Val]) => all_equal(vm, first, others);
    /// Whether the numbers increase.
    #[declare(intrinsic(Intrinsic::Compare(Order::Less)))]
    "<" (vm, first: Val, others: &[Val]) => ordered(vm, first, others, Ordering::is_lt);
    /// Whether the numbers decrease.
    #[declare(intrinsic(Intrinsic::Compare(Order::Greater)))]
    ">" (vm, first: Val, others: &[Val]) => ordered(vm, first, others, Ordering::is_gt);
    /// Whether the numbers never decrease.
    #[declare(intrinsic(Intrinsic::Compare(Order::AtMost)))]
    "<=" (vm, first: Val, others: &[Val]) => ordered(vm, first, others, Ordering::is_le);
    /// Whether the numbers never increase.
    #[declare(intrinsic(Intrinsic::Compare(Order::AtLeast)))]
    ">=" (vm, first: Val, others: &[Val]) => ordered(vm, first, others, Ordering::is_ge);
    /// The least. It is a float if any of them is.
    #[declare(intrinsic(Intrinsic::Min))]
    "min" (vm, first: Ordered, others: &[Val]) => extreme(vm, first, others, Ordering::Less);
    /// The greatest. It is a float if any of them is.
    #[declare(intrinsic(Intrinsic::Max))]
    "max" (vm, first: Ordered, others: &[Val]) => extreme(vm, first, others, Ordering::Greater);
    /// The number without its sign.
    #[declare(intrinsic(Intrinsic::Abs))]
    "abs" (vm, number: Number) => match number.0 {
        Val::Float(x) => Ok(Val::float(x.get().abs())),
        integer if sign(vm, number)? == Some(Ordering::Less) => multiply(integer, Val::Int(-1), &mut vm.heap),
        integer => Ok(integer),
    };
    /// The number times itself.
    #[declare(intrinsic(Intrinsic::Square))]
    "square" (vm, number: Number) => multiply(number.0, number.0, &mut vm.heap);

    /// Division that rounds towards zero.
    "quotient" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, false, &mut vm.heap)?[0];
    /// What `quotient` leaves. It has the dividend's sign.
    "remainder" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, false, &mut vm.heap)?[1];
    /// What `floor-quotient` leaves. It has the divisor's sign.
    #[declare(intrinsic(Intrinsic::Modulo))]
    "modulo" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, true, &mut vm.heap)?[1];
    /// Division that rounds down.
    "floor-quotient" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, true, &mut vm.heap)?[0];
    /// `floor-quotient` and `modulo`, as two values.
    "floor/" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, true, &mut vm.heap).map(|parts| both(vm, parts));
    /// `quotient` and `remainder`, as two values.
    "truncate/" (vm, dividend: Number, divisor: Number) => divide_whole(dividend.0, divisor.0, false, &mut vm.heap).map(|parts| both(vm, parts));
    /// The greatest common divisor.
    #[declare(hot(This))]
    "gcd" (vm, integers: &[Val]) => if let [Val::Int(a), Val::Int(b)] = *integers && let Some(divisor) = small_gcd(a, b) {
        Val::Int(divisor)
    } else {
        let divisor = integers.iter().try_fold(BigInt::ZERO, |total, &next| big::gcd(&total, &*whole(next)?, &mut vm.heap.meter))?;
        like(integers, divisor, &mut vm.heap)
    };
    /// The least common multiple.
    "lcm" (vm, integers: &[Val]) => if let [Val::Int(a), Val::Int(b)] = *integers && let Some(multiple) = small_gcd(a, b).and_then(|divisor| a.checked_div(divisor)?.checked_mul(b)?.checked_abs()) {
        Val::Int(multiple)
    } else {
        let meter = &mut vm.heap.meter;
        let multiple = integers.iter().try_fold(BigInt::from(1), |total, &next| {
            let (next, common) = (whole(next)?, big::gcd(&total, &*whole(next)?, meter)?);
            if common.is_zero() { Ok(common) } else { big::mul(&big::div_rem(&total, &common, meter)?.0, &next.abs(), meter) }
        })?;
        like(integers, multiple, &mut vm.heap)
    };

    /// Whether the value is an integer or a float.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Int, Kind::Big, Kind::Float])))]
    "number?" (vm, value: Val) => matches!(value, Val::Int(_) | Val::Big(_) | Val::Float(_));
    /// Whether the value is an integer, or a float with no fraction.
    #[declare(intrinsic(Intrinsic::IsInteger))]
    "integer?" (vm, value: Val) => matches!(value, Val::Int(_) | Val::Big(_)) || matches!(value, Val::Float(x) if x.get().fract() == 0.0);
    /// Whether the value is an integer.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Int, Kind::Big])))]
    "exact-integer?" (vm, value: Val) => matches!(value, Val::Int(_) | Val::Big(_));
    /// Whether the value is a float.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Float])))]
    "float?" (vm, value: Val) => matches!(value, Val::Float(_));
    /// Whether the value is a finite number.
    "rational?" (vm, value: Val) => matches!(value, Val::Int(_) | Val::Big(_)) || matches!(value, Val::Float(x) if x.get().is_finite());
    /// Whether the number is an integer.
    "exact?" (vm, number: Number) => !matches!(number.0, Val::Float(_));
    /// Whether the number is a float.
    "inexact?" (vm, number: Number) => matches!(number.0, Val::Float(_));
    /// Whether the number is NaN.
    "nan?" (vm, number: Number) => matches!(number.0, Val::Float(x) if x.get().is_nan());
    /// Whether the number is an infinity.
    "infinite?" (vm, number: Number) => matches!(number.0, Val::Float(x) if x.get().is_infinite());
    /// Whether the number is neither NaN nor an infinity.
    "finite?" (vm, number: Number) => !matches!(number.0, Val::Float(x) if !x.get().is_finite());
    /// Whether the number is zero.
    #[declare(intrinsic(Intrinsic::Sign(Order::Equal)))]
    "zero?" (vm, number: Number) => sign(vm, number)? == Some(Ordering::Equal);
    /// Whether the number is above zero.
    #[declare(intrinsic(Intrinsic::Sign(Order::Greater)))]
    "positive?" (vm, number: Number) => sign(vm, number)? == Some(Ordering::Greater);
    /// Whether the number is below zero.
    #[declare(intrinsic(Intrinsic::Sign(Order::Less)))]
    "negative?" (vm, number: Number) => sign(vm, number)? == Some(Ordering::Less);
    /// Whether the integer is odd.
    #[declare(intrinsic(Intrinsic::IsOdd))]
    "odd?" (vm, integer: Val) => is_odd(integer);
    /// Whether the integer is even.
    #[declare(intrinsic(Intrinsic::IsEven))]
    "even?" (vm, integer: Val) => !is_odd(integer)?;

    /// The bits that are set in all of the integers, in two's complement.
    #[declare(intrinsic(Intrinsic::BitAnd))]
    "bitwise-and" (vm, integers: &[Val]) => bitwise(vm, -1, integers, |a, b| a & b, |a, b| a & b);
    /// The bits that are set in any of the integers.
    #[declare(intrinsic(Intrinsic::BitOr))]
    "bitwise-or" (vm, integers: &[Val]) => bitwise(vm, 0, integers, |a, b| a | b, |a, b| a | b);
    /// The bits that are set in an odd number of the integers.
    #[declare(intrinsic(Intrinsic::BitXor))]
    "bitwise-xor" (vm, integers: &[Val]) => bitwise(vm, 0, integers, |a, b| a ^ b, |a, b| a ^ b);
    /// The integer with every bit flipped.
    "bitwise-not" (vm, integer: Integer) => add(Val::Int(-1), integer.0, -1, &mut vm.heap);
    /// The integer times two to the power of `count`, rounded down.
    #[declare(intrinsic(Intrinsic::Shift))]
    "arithmetic-shift" (vm, integer: Integer, count: i64) => match (integer.0, count) {
        (Val::Int(0), _) => Val::Int(0),
        (Val::Int(n), ..0) => Val::Int(n >> count.unsigned_abs().min(63)),
        (Val::Int(n), ..63) if n << count >> count == n => Val::Int(n << count),
        _ => {
            let n = whole(integer.0)?;
            big::afford(n.bits().saturating_add(count.max(0) as u64), &mut vm.heap.meter)?;
            vm.heap.integer(if count < 0 { &*n >> count.unsigned_abs().min(n.bits()) } else { &*n << count })
        }
    };
}
