//! Arithmetic across small integers, big integers, floats and points.

use super::scaled::{Scaled, scale};
use crate::big;
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Heap, Val};
use num_bigint::BigInt;
use num_traits::{FromPrimitive, Signed, ToPrimitive, Zero};
use std::borrow::Cow;
use std::cmp::Ordering;

pub(in crate::library) fn big_of<'a>(value: Val<'a>) -> Option<Cow<'a, BigInt>> {
    match value {
        Val::Int(n) => Some(Cow::Owned(n.into())),
        Val::Big(n) => Some(Cow::Borrowed(n)),
        _ => None,
    }
}

/// An integer, or a float that is one.
pub(super) fn whole<'a>(value: Val<'a>) -> Result<Cow<'a, BigInt>> {
    let from_float = || {
        value
            .real()
            .filter(|x| x.fract() == 0.0)
            .and_then(BigInt::from_f64)
            .map(Cow::Owned)
    };
    big_of(value)
        .or_else(from_float)
        .ok_or_else(|| value.mismatch("an integer"))
}

pub(super) fn real(value: Val) -> Result<f64> {
    value.real().ok_or_else(|| value.mismatch("a number"))
}

pub(super) fn by_zero() -> Error {
    Error::of(ErrorKind::Arithmetic, "division by zero")
}

pub(super) fn unordered(a: Val, b: Val) -> Error {
    let (a, b) = (a.describe(), b.describe());
    Error::of(
        ErrorKind::Type,
        format!("there is no order between {a} and {b}"),
    )
}

/// A result of integer arithmetic, which is a float if any operand was.
pub(super) fn like<'h>(operands: &[Val<'h>], n: BigInt, heap: &mut Heap<'h>) -> Val<'h> {
    if operands
        .iter()
        .any(|operand| matches!(operand, Val::Float(_)))
    {
        Val::float(n.to_f64().unwrap_or(f64::NAN))
    } else {
        heap.integer(n)
    }
}

/// `a + b`, or `a - b` if `sign` is -1.
pub(super) fn add<'h>(a: Val<'h>, b: Val<'h>, sign: i64, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    Ok(match (a, b) {
        (Val::Int(a), Val::Int(b))
            if let Some(sum) = b.checked_mul(sign).and_then(|b| a.checked_add(b)) =>
        {
            Val::Int(sum)
        }
        (Val::Point(a), Val::Point(b)) => Val::Point(heap.alloc(**a + **b * sign as f64)),
        (Val::Point(_), other) => return Err(other.mismatch("a point")),
        _ if let (Some(a), Some(b)) = (big_of(a), big_of(b)) => {
            big::afford(a.bits().max(b.bits()), &mut heap.meter)?;
            heap.integer(if sign > 0 { &*a + &*b } else { &*a - &*b })
        }
        _ => Val::float(Scaled::of(a)?.plus(Scaled::of(b)?, sign)),
    })
}

pub(super) fn multiply<'h>(a: Val<'h>, b: Val<'h>, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    Ok(match (a, b) {
        (Val::Int(a), Val::Int(b)) if let Some(product) = a.checked_mul(b) => Val::Int(product),
        (Val::Point(point), factor) | (factor, Val::Point(point)) => {
            let factor = Scaled::of(factor)?;
            Val::Point(heap.alloc(point.map(|each| Scaled::from(each).times(factor))))
        }
        _ if let (Some(a), Some(b)) = (big_of(a), big_of(b)) => {
            let product = big::mul(&a, &b, &mut heap.meter)?;
            heap.integer(product)
        }
        _ => Val::float(Scaled::of(a)?.times(Scaled::of(b)?)),
    })
}

pub(super) fn divide<'h>(a: Val<'h>, b: Val<'h>, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    if let Val::Point(point) = a {
        let divisor = Scaled::of(b)?;
        return Ok(Val::Point(
            heap.alloc(point.map(|each| Scaled::from(each).over(divisor))),
        ));
    }
    let (Some(a), Some(b)) = (big_of(a), big_of(b)) else {
        return Ok(Val::float(Scaled::of(a)?.over(Scaled::of(b)?)));
    };
    if b.is_zero() {
        return Err(by_zero());
    }
    let (quotient, remainder) = big::div_rem(&a, &b, &mut heap.meter)?;
    if remainder.is_zero() {
        return Ok(heap.integer(quotient));
    }
    // Either may be too large for a float, so take 66 bits of the ratio and scale those. The last
    // bit is set if more follow, which makes the rounding right.
    let shift = 66 + b.bits() as i64 - a.bits() as i64;
    let (top, bottom) = if shift >= 0 {
        (a.abs() << shift, b.abs())
    } else {
        (a.abs(), b.abs() << -shift)
    };
    let (ratio, rest) = big::div_rem(&top, &bottom, &mut heap.meter)?;
    let ratio = (ratio.to_u128().unwrap_or(u128::MAX) | u128::from(!rest.is_zero())) as f64;
    let size = scale(ratio, -shift);
    Ok(Val::float(if a.sign() == b.sign() { size } else { -size }))
}

/// The quotient and remainder, rounding down if `floor` and otherwise towards zero.
pub(super) fn divide_whole<'h>(
    a: Val<'h>,
    b: Val<'h>,
    floor: bool,
    heap: &mut Heap<'h>,
) -> Result<[Val<'h>; 2]> {
    let operands = [a, b];
    // A big integer has digits that a float would lose, and a remainder depends on them.
    let needs_floats = match (a, b) {
        (Val::Big(_), Val::Float(x)) | (Val::Float(x), Val::Big(_)) => x.get().fract() != 0.0,
        (Val::Float(_), _) | (_, Val::Float(_)) => true,
        _ => false,
    };
    if needs_floats {
        let (a, b) = (real(a)?, real(b)?);
        let rest = if floor && a % b != 0.0 && (a < 0.0) != (b < 0.0) {
            a % b + b
        } else {
            a % b
        };
        return if b == 0.0 {
            Err(by_zero())
        } else {
            Ok([Val::float(((a - rest) / b).round()), Val::float(rest)])
        };
    }
    let (a, b) = (whole(a)?, whole(b)?);
    if b.is_zero() {
        return Err(by_zero());
    }
    let (mut quotient, mut remainder) = big::div_rem(&a, &b, &mut heap.meter)?;
    if floor && !remainder.is_zero() && remainder.sign() != b.sign() {
        (quotient, remainder) = (quotient - 1, remainder + &*b);
    }
    Ok([quotient, remainder].map(|n| like(&operands, n, heap)))
}

/// Exact even between an integer and a float. `None` if the two have no order, as with NaN.
#[inline]
pub(in crate::library) fn compare(a: Val, b: Val, meter: &mut Meter) -> Result<Option<Ordering>> {
    Ok(match (a, b) {
        (Val::Int(a), Val::Int(b)) => Some(a.cmp(&b)),
        (Val::Float(a), Val::Float(b)) => a.get().partial_cmp(&b.get()),
        // Such an integer is exact as a float.
        (Val::Int(a), Val::Float(b)) if a.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS => {
            (a as f64).partial_cmp(&b.get())
        }
        (Val::Object(a), Val::Object(b)) if let Some(order) = a.compare(b)? => order,
        (Val::Object(object), _) if object.order().is_some() => return Err(unordered(a, b)),
        (Val::Float(_), _) => compare(b, a, meter)?.map(Ordering::reverse),
        _ => {
            let exact = big_of(a).ok_or_else(|| a.mismatch("a number"))?;
            meter.work(exact.bits() as usize / 256)?;
            match big_of(b) {
                Some(b) => Some(exact.cmp(&b)),
                None => {
                    let x = real(b)?;
                    BigInt::from_f64(x.trunc()).map_or(0.0.partial_cmp(&x), |whole| {
                        Some((*exact).cmp(&whole).then(0.0.partial_cmp(&x.fract())?))
                    })
                }
            }
        }
    })
}
