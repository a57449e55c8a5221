//! Rounding, powers, the transcendental functions, conversions and random numbers.

use super::scaled::Scaled;
use super::tower::{big_of, by_zero, divide, real, whole};
use super::{both, is_odd};
use crate::big;
use crate::host::primitive::{Integer, Number, primitives};
use crate::sandbox::{Math, MathFunction};
use crate::source::{Error, Result, float_text};
use crate::syntax;
use crate::value::{Str, Val};
use crate::vm::Vm;
use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};

fn rounded(number: Number, round: fn(f64) -> f64) -> Val {
    if let Val::Float(x) = number.0 {
        Val::float(round(x.get()))
    } else {
        number.0
    }
}

fn power<'h>(vm: &mut Vm<'h>, base: Val<'h>, exponent: Val<'h>) -> Result<Val<'h>> {
    if let (Val::Int(base), Val::Int(exponent @ 0..64)) = (base, exponent)
        && let Some(result) = base.checked_pow(exponent as u32)
    {
        return Ok(Val::Int(result));
    }
    let (Some(whole_base), Some(count)) = (big_of(base), big_of(exponent)) else {
        let result = Scaled::of(base)?.power(real(exponent)?, math(vm));
        // As a float, a large exponent is always even.
        let keeps_sign = !matches!(exponent, Val::Float(_)) && is_odd(exponent)?;
        return Ok(Val::float(if keeps_sign {
            result.copysign(real(base)?)
        } else {
            result
        }));
    };
    match base {
        Val::Int(0) if count.is_negative() => Err(by_zero()),
        Val::Int(0 | 1) => Ok(base),
        Val::Int(-1) => Ok(Val::Int(if is_odd(exponent)? { -1 } else { 1 })),
        // The least float is 2^-1074, so there is no need to work out the power.
        _ if *count < BigInt::from(-1100) => Ok(Val::float(0.0)),
        _ => {
            let result = big::pow(
                &whole_base,
                count.abs().to_u64().unwrap_or(u64::MAX),
                &mut vm.heap.meter,
            )?;
            let result = vm.heap.integer(result);
            if count.is_negative() {
                divide(Val::Int(1), result, &mut vm.heap)
            } else {
                Ok(result)
            }
        }
    }
}

fn math(vm: &Vm) -> &'static Math {
    vm.heap.meter.math()
}

fn logarithm(number: Val, log: MathFunction) -> Result<f64> {
    Ok(Scaled::of(number)?.log(log))
}

fn radix(radix: Option<i64>) -> Result<u32> {
    match radix.unwrap_or(10) {
        radix @ 2..=36 => Ok(radix as u32),
        other => Err(Error::range(format!(
            "expected a radix from 2 to 36, found {other}"
        ))),
    }
}

/// The integer's root, rounded down, and what that leaves.
fn root(vm: &mut Vm, n: &BigInt) -> Result<(BigInt, BigInt)> {
    let root = big::sqrt(n, &mut vm.heap.meter)?;
    let rest = n - big::mul(&root, &root, &mut vm.heap.meter)?;
    Ok((root, rest))
}

primitives! {
    self_contained:
    /// The greatest whole number not above it. A float stays a float: see `exact`.
    #[declare(intrinsic(Intrinsic::Floor))]
    "floor" (vm, number: Number) => rounded(number, f64::floor);
    /// The least whole number not below it.
    #[declare(intrinsic(Intrinsic::Ceiling))]
    "ceiling" (vm, number: Number) => rounded(number, f64::ceil);
    /// The nearest whole number. A half goes to the even one.
    #[declare(intrinsic(Intrinsic::Round))]
    "round" (vm, number: Number) => rounded(number, f64::round_ties_even);
    /// The number without its fraction.
    #[declare(intrinsic(Intrinsic::Truncate))]
    "truncate" (vm, number: Number) => rounded(number, f64::trunc);
    /// The integer equal to a float. There are no fractions, so round it first.
    #[declare(intrinsic(Intrinsic::Exact))]
    "exact" (vm, number: Number) => match number.0 {
        Val::Float(x) if (x.get() as i32) as f64 == x.get() => Val::Int(x.get() as i64),
        Val::Float(_) => vm.heap.integer(whole(number.0).map_err(|error| error.with_help("use `round`, `floor`, `ceiling` or `truncate` first"))?.into_owned()),
        integer => integer,
    };
    /// The nearest float.
    #[declare(intrinsic(Intrinsic::Inexact))]
    "inexact" (vm, number: f64) => number;

    /// The square root. It is an integer if the number is the square of one, and NaN if the number is negative.
    "sqrt" (vm, number: Number) => match number.0 {
        Val::Int(n @ 0..) if n.isqrt().pow(2) == n => Val::Int(n.isqrt()),
        Val::Big(n) if n.is_positive() => match root(vm, n)? {
            (root, rest) if rest.bits() == 0 => vm.heap.integer(root),
            (root, _) => Val::float(n.to_f64().filter(|x| x.is_finite()).map(f64::sqrt).or(root.to_f64()).unwrap_or(f64::NAN)),
        },
        other => Val::float(real(other)?.sqrt()),
    };
    /// Two values: the square root rounded down, and what is left over.
    "exact-integer-sqrt" (vm, integer: Integer) => {
        let n = big_of(integer.0).filter(|n| !n.is_negative()).ok_or_else(|| integer.0.mismatch("an integer from 0 up"))?;
        let (root, rest) = root(vm, &n)?;
        let parts = [vm.heap.integer(root), vm.heap.integer(rest)];
        both(vm, parts)
    };
    /// The base to the power of the exponent. It is exact for integers, unless the exponent is negative.
    "expt" (vm, base: Number, exponent: Number) => power(vm, base.0, exponent.0);
    /// e to the power of the number.
    #[declare(intrinsic(Intrinsic::Exp))]
    "exp" (vm, number: f64) => (math(vm).exp)(number);
    /// The logarithm, which is natural unless a base is given.
    "log" (vm, number: Number, base: Option<Number>) => match base.map(|base| base.0) {
        None => logarithm(number.0, math(vm).ln)?,
        // A ratio of logarithms would miss the whole answers that powers of these have.
        Some(base) if base.real() == Some(10.0) => logarithm(number.0, math(vm).log10)?,
        Some(base) if base.real() == Some(2.0) => logarithm(number.0, math(vm).log2)?,
        Some(base) => logarithm(number.0, math(vm).ln)? / logarithm(base, math(vm).ln)?,
    };
    /// The sine of an angle in radians.
    #[declare(intrinsic(Intrinsic::Sin))]
    "sin" (vm, angle: f64) => (math(vm).sin)(angle);
    /// The cosine of an angle in radians.
    #[declare(intrinsic(Intrinsic::Cos))]
    "cos" (vm, angle: f64) => (math(vm).cos)(angle);
    /// The tangent of an angle in radians.
    #[declare(intrinsic(Intrinsic::Tan))]
    "tan" (vm, angle: f64) => (math(vm).tan)(angle);
    /// The angle with this sine.
    #[declare(intrinsic(Intrinsic::Asin))]
    "asin" (vm, number: f64) => (math(vm).asin)(number);
    /// The angle with this cosine.
    #[declare(intrinsic(Intrinsic::Acos))]
    "acos" (vm, number: f64) => (math(vm).acos)(number);
    /// The angle with tangent `y`, or the angle of the point (x, y).
    #[declare(intrinsic(Intrinsic::Atan))]
    "atan" (vm, y: Number, x: Option<Number>) => match x {
        None => (math(vm).atan)(real(y.0)?),
        Some(x) => Scaled::of(y.0)?.atan2(Scaled::of(x.0)?, math(vm)),
    };
    /// The hyperbolic sine.
    "sinh" (vm, number: f64) => (math(vm).sinh)(number);
    /// The hyperbolic cosine.
    "cosh" (vm, number: f64) => (math(vm).cosh)(number);
    /// The hyperbolic tangent.
    "tanh" (vm, number: f64) => (math(vm).tanh)(number);
    /// The length of the vector (x, y).
    #[declare(intrinsic(Intrinsic::Hypot))]
    "hypot" (vm, x: f64, y: f64) => (math(vm).hypot)(x, y);

    /// The number as text. An integer may be given in any radix from 2 to 36.
    #[declare(hot(This))]
    "number->string" (vm, number: Number, base: Option<i64>) => match (number.0, radix(base)?) {
        (Val::Int(n), 10) => vm.heap.string(itoa::Buffer::new().format(n)),
        (Val::Float(x), 10) => vm.heap.string(float_text(x.get())),
        (integer, radix) => {
            let n = big_of(integer).ok_or_else(|| integer.mismatch("an integer, for a radix other than 10"))?;
            let text = big::to_text(&n, radix, &mut vm.heap.meter)?;
            vm.heap.string_from(text.into_bytes())
        }
    };
    /// The number that the text spells, or nil.
    "string->number" (vm, text: &Str, base: Option<i64>) => {
        vm.heap.meter.work(text.bytes().len())?;
        syntax::number(&text.text_within(&vm.heap.meter)?, radix(base)?, &mut vm.heap)
    };
    /// A random number from 0 up to but not including the limit, which is 1.0 by default. It is an integer if the limit is.
    "random" (vm, limit: Option<Number>) => match limit.map_or(Val::float(1.0), |limit| limit.0) {
        Val::Int(n @ 1..) => Val::Int(vm.services.random().below(n as u64) as i64),
        Val::Float(x) if x.get() > 0.0 => Val::float(vm.services.random().unit() * x.get()),
        Val::Big(n) if n.is_positive() => {
            big::afford(n.bits(), &mut vm.heap.meter)?;
            vm.heap.integer(vm.services.random().below_big(n.magnitude()).into())
        }
        other => return Err(other.mismatch("a number above zero")),
    };
    /// Starts `random` on the sequence for this seed.
    "random-seed!" (vm, seed: i64) => *vm.services.random() = crate::sandbox::random::Random::new(Some(seed as u64));
}
