//! Fast paths for division, and for arithmetic that mixes integers and floats. Each function either
//! gives exactly the primitive's result or returns `None`, and the loop then calls the primitive.
//! Overflow, integer division by zero, and integers that a float would round all go that way.

use super::bare::Val;

/// A 32-bit division is several times quicker on many processors.
#[inline(always)]
fn are_narrow(a: i64, b: i64) -> bool {
    (a | b) as u64 >> 32 == 0
}

/// This, `remainder` and `modulo` return `None` on overflow or division by zero.
#[inline(always)]
pub(super) fn quotient(a: i64, b: i64) -> Option<i64> {
    if are_narrow(a, b) {
        return (a as u32).checked_div(b as u32).map(i64::from);
    }
    a.checked_div(b)
}

#[inline(always)]
pub(super) fn remainder(a: i64, b: i64) -> Option<i64> {
    if are_narrow(a, b) {
        modulo(a, b)
    } else {
        a.checked_rem(b)
    }
}

#[inline(always)]
pub(super) fn modulo(a: i64, b: i64) -> Option<i64> {
    if are_narrow(a, b) {
        return (a as u32).checked_rem(b as u32).map(i64::from);
    }
    a.checked_rem(b).map(|rest| {
        if rest != 0 && (rest ^ b) < 0 {
            rest + b
        } else {
            rest
        }
    })
}

/// The largest integer up to which every integer is exact as a float.
const EXACT: u64 = 1 << 53;

/// A float and an integer as floats, if that does not round the integer.
#[inline(always)]
pub(super) fn mixed(x: Val, y: Val) -> Option<(f64, f64)> {
    match (x, y) {
        (Val::Float(x), Val::Int(y)) if y.unsigned_abs() <= EXACT => Some((x.get(), y as f64)),
        (Val::Int(x), Val::Float(y)) if x.unsigned_abs() <= EXACT => Some((x as f64, y.get())),
        _ => None,
    }
}

#[inline(always)]
pub(super) fn divide(x: Val, y: Val) -> Option<Val> {
    match (x, y) {
        (Val::Float(x), Val::Float(y)) => Some(Val::float(x.get() / y.get())),
        (Val::Int(x), Val::Int(y)) if y != 0 && x.unsigned_abs().max(y.unsigned_abs()) <= EXACT => {
            let ratio = x as f64 / y as f64;
            let is_whole = (ratio as i64).wrapping_mul(y) == x;
            Some(if is_whole {
                Val::Int(ratio as i64)
            } else {
                Val::float(ratio)
            })
        }
        _ => mixed(x, y).map(|(x, y)| Val::float(x / y)),
    }
}
