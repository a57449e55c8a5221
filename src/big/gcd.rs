//! Lehmer's algorithm for the greatest common divisor.
//!
//! Many steps of Euclid's algorithm depend only on the leading bits. They are taken on those bits alone,
//! and their combined effect is then applied to the whole numbers in one pass.

use super::divide;
use crate::sandbox::Meter;
use crate::source::Result;
use num_bigint::{BigInt, BigUint};
use num_integer::Integer;
use num_traits::{ToPrimitive, Zero};

/// How many leading bits are used. With more, the sums below could overflow.
const LEADING: u64 = 62;

/// The bits from `shift` up, of a number that has at most 64 of them.
fn bits_from(digits: &[u64], shift: u64) -> i64 {
    let digit = |at: u64| u128::from(digits.get(at as usize).copied().unwrap_or(0));
    ((digit(shift / 64 + 1) << 64 | digit(shift / 64)) >> (shift % 64)) as i64
}

/// The matrix that takes both numbers through the steps that their leading bits decide, if there are any.
fn steps(mut x: i64, mut y: i64) -> Option<[i64; 4]> {
    let [mut a, mut b, mut c, mut d] = [1, 0, 0, 1];
    while y + c > 0 && y + d > 0 {
        let quotient = (x + a) / (y + c);
        if quotient != (x + b) / (y + d) {
            break;
        }
        [a, b, c, d] = [c, d, a - quotient * c, b - quotient * d];
        (x, y) = (y, x - quotient * y);
    }
    (b != 0).then_some([a, b, c, d])
}

fn apply([a, b, c, d]: [i128; 4], larger: &mut Vec<u64>, smaller: &mut Vec<u64>) {
    smaller.resize(larger.len(), 0);
    let mut carries = (0, 0);
    for (x, y) in larger.iter_mut().zip(smaller.iter_mut()) {
        let old = (i128::from(*x), i128::from(*y));
        let sums = (
            a * old.0 + b * old.1 + carries.0,
            c * old.0 + d * old.1 + carries.1,
        );
        (*x, *y, carries) = (sums.0 as u64, sums.1 as u64, (sums.0 >> 64, sums.1 >> 64));
    }
    for digits in [larger, smaller] {
        while digits.pop_if(|digit| *digit == 0).is_some() {}
    }
}

/// Takes all the steps that need no long division. `larger` must be at least `smaller`.
fn reduce(larger: &BigUint, smaller: &BigUint, meter: &mut Meter) -> Result<[BigUint; 2]> {
    let [mut larger, mut smaller] = [larger, smaller].map(BigUint::to_u64_digits);
    while smaller.len() > 1 {
        let bits = 64 * larger.len() as u64 - u64::from(larger[larger.len() - 1].leading_zeros());
        let [x, y] = [&larger, &smaller].map(|digits| bits_from(digits, bits - LEADING));
        let Some(matrix) = steps(x, y) else { break };
        meter.work(16 + larger.len())?;
        apply(matrix.map(i128::from), &mut larger, &mut smaller);
    }
    let halves = |digit: u64| [digit as u32, (digit >> 32) as u32];
    Ok([larger, smaller].map(|own| BigUint::new(own.into_iter().flat_map(halves).collect())))
}

pub(crate) fn gcd(a: &BigInt, b: &BigInt, meter: &mut Meter) -> Result<BigInt> {
    super::afford(a.bits() + b.bits(), meter)?;
    let (a, b) = (a.magnitude(), b.magnitude());
    let (mut larger, mut smaller) = (a.max(b).clone(), a.min(b).clone());
    loop {
        [larger, smaller] = reduce(&larger, &smaller, meter)?;
        if let (Some(x), Some(y)) = (larger.to_u64(), smaller.to_u64()) {
            return Ok(x.gcd(&y).into());
        } else if smaller.is_zero() {
            return Ok(larger.into());
        }
        let remainder = divide(&larger, &smaller, meter)?.1;
        (larger, smaller) = (smaller, remainder);
    }
}

#[cfg(test)]
mod tests {
    use super::{BigInt, Integer, Meter, gcd};
    use crate::sandbox::random::Random;

    #[test]
    fn it_agrees_with_the_crate() {
        let mut random = Random::new(Some(1));
        let mut number = |most| {
            let digit = |n: BigInt, _| match random.below(4) {
                0 => n << 32,
                1 => (n << 32) + u32::MAX,
                _ => (n << 32) + random.below(1 << 32),
            };
            (0..most).fold(BigInt::from(1), digit)
        };
        for round in 0..2000 {
            let common = number(round % 5);
            let (a, b) = (number(round % 23) * &common, -number(round % 19) * &common);
            assert_eq!(gcd(&a, &b, &mut Meter::default()).unwrap(), a.gcd(&b));
        }
    }
}
