//! Big-integer operations that obey the limits.
//!
//! One `num-bigint` call on huge operands can take minutes and cannot be stopped. These functions
//! split such work into calls of about a millisecond, and consult the meter between them.

mod gcd;

pub(crate) use gcd::gcd;

use crate::sandbox::Meter;
use crate::source::Result;
use num_bigint::{BigInt, BigUint, Sign};
use num_integer::Integer;
use num_traits::{One, ToPrimitive};

/// Operands up to this many bits go to `num-bigint` whole.
const PIECE: u64 = 1 << 16;

pub(crate) fn bytes(n: &BigInt) -> usize {
    n.bits().div_ceil(64) as usize * 8
}

/// The nearest float. The crate reads every digit even of a number that is far too large for one.
pub(crate) fn to_float(n: &BigInt) -> f64 {
    match n.sign() {
        _ if n.bits() <= f64::MAX_EXP as u64 => n.to_f64().unwrap_or(f64::NAN),
        Sign::Minus => f64::NEG_INFINITY,
        _ => f64::INFINITY,
    }
}

/// Accounts for an operation whose result has about `bits` bits.
pub(crate) fn afford(bits: u64, meter: &mut Meter) -> Result<()> {
    let bytes = usize::try_from(bits / 8).unwrap_or(usize::MAX);
    // Multiplication and division need several times their result as working space.
    meter.reserve(bytes.saturating_mul(4))?;
    meter.work(bytes / 8)
}

fn split(n: &BigUint, at: u64) -> (BigUint, BigUint) {
    let high = n >> at;
    let low = n - (&high << at);
    (high, low)
}

fn pay_for_piece(a: u64, b: u64, meter: &mut Meter) -> Result<()> {
    meter.work(((a / 64 + 1) * (b / 64 + 1).min(64)) as usize)
}

pub(crate) fn mul(a: &BigInt, b: &BigInt, meter: &mut Meter) -> Result<BigInt> {
    afford(a.bits() + b.bits(), meter)?;
    Ok(BigInt::from_biguint(
        a.sign() * b.sign(),
        product(a.magnitude(), b.magnitude(), meter)?,
    ))
}

/// Karatsuba's method, down to pieces.
fn product(a: &BigUint, b: &BigUint, meter: &mut Meter) -> Result<BigUint> {
    let (a, b) = if a.bits() >= b.bits() { (a, b) } else { (b, a) };
    if a.bits().saturating_mul(b.bits()) <= 4 * PIECE * PIECE {
        pay_for_piece(a.bits(), b.bits(), meter)?;
        return Ok(a * b);
    }
    let half = a.bits() / 128 * 64;
    let (a_high, a_low) = split(a, half);
    if b.bits() <= half {
        return Ok((product(&a_high, b, meter)? << half) + product(&a_low, b, meter)?);
    }
    let (b_high, b_low) = split(b, half);
    let high = product(&a_high, &b_high, meter)?;
    let low = product(&a_low, &b_low, meter)?;
    let middle = product(&(a_high + a_low), &(b_high + b_low), meter)? - &high - &low;
    Ok((((high << half) + middle) << half) + low)
}

/// Truncating division. `b` must not be zero.
pub(crate) fn div_rem(a: &BigInt, b: &BigInt, meter: &mut Meter) -> Result<(BigInt, BigInt)> {
    afford(a.bits(), meter)?;
    let (quotient, remainder) = divide(a.magnitude(), b.magnitude(), meter)?;
    Ok((
        BigInt::from_biguint(a.sign() * b.sign(), quotient),
        BigInt::from_biguint(a.sign(), remainder),
    ))
}

fn divide(a: &BigUint, b: &BigUint, meter: &mut Meter) -> Result<(BigUint, BigUint)> {
    let quotient_bits = a.bits().saturating_sub(b.bits());
    if quotient_bits.saturating_mul(b.bits()) <= PIECE * PIECE {
        pay_for_piece(b.bits(), quotient_bits, meter)?;
        return Ok(a.div_rem(b));
    }
    if b.bits() > quotient_bits + 128 {
        // The leading bits decide the quotient, to within one too many.
        let dropped = b.bits() - quotient_bits - 64;
        let mut quotient = divide(&(a >> dropped), &(b >> dropped), meter)?.0;
        let mut taken = product(&quotient, b, meter)?;
        while &taken > a {
            quotient -= 1u32;
            taken -= b;
        }
        return Ok((quotient, a - taken));
    }
    let half = quotient_bits / 2;
    let (high, low) = split(a, half);
    let (upper, carried) = divide(&high, b, meter)?;
    let (lower, remainder) = divide(&((carried << half) + low), b, meter)?;
    Ok(((upper << half) + lower, remainder))
}

pub(crate) fn pow(base: &BigInt, exponent: u64, meter: &mut Meter) -> Result<BigInt> {
    afford(
        base.bits().saturating_sub(1).saturating_mul(exponent),
        meter,
    )?;
    let mut result = BigInt::one();
    for bit in (0..u64::BITS - exponent.leading_zeros()).rev() {
        result = mul(&result, &result, meter)?;
        if exponent >> bit & 1 == 1 {
            result = mul(&result, base, meter)?;
        }
    }
    Ok(result)
}

/// The floor of the square root of `n`, which must not be negative.
pub(crate) fn sqrt(n: &BigInt, meter: &mut Meter) -> Result<BigInt> {
    if n.bits() <= PIECE / 8 {
        pay_for_piece(n.bits(), n.bits(), meter)?;
        return Ok(n.sqrt());
    }
    // Newton's method, from above, starting with the root of the upper half.
    let quarter = n.bits() / 4;
    let mut root = (sqrt(&(n >> (2 * quarter)), meter)? + 1) << quarter;
    loop {
        let next: BigInt = (&root + div_rem(n, &root, meter)?.0) >> 1;
        if next >= root {
            return Ok(root);
        }
        root = next;
    }
}

pub(crate) fn to_text(n: &BigInt, radix: u32, meter: &mut Meter) -> Result<String> {
    afford(n.bits().saturating_mul(2), meter)?;
    let mut text = String::from(if n.sign() == Sign::Minus { "-" } else { "" });
    write_digits(n.magnitude(), radix, 0, &mut text, meter)?;
    Ok(text)
}

fn write_digits(
    n: &BigUint,
    radix: u32,
    width: usize,
    text: &mut String,
    meter: &mut Meter,
) -> Result<()> {
    if n.bits() <= PIECE {
        pay_for_piece(n.bits(), n.bits(), meter)?;
        let digits = n.to_str_radix(radix);
        text.extend(std::iter::repeat_n('0', width.saturating_sub(digits.len())));
        text.push_str(&digits);
        return Ok(());
    }
    let low_digits = (n.bits() as f64 / f64::from(radix).log2() / 2.0) as usize;
    let scale = pow(&radix.into(), low_digits as u64, meter)?;
    let (high, low) = divide(n, scale.magnitude(), meter)?;
    write_digits(&high, radix, width.saturating_sub(low_digits), text, meter)?;
    write_digits(&low, radix, low_digits, text, meter)
}

/// Reads digits with an optional sign. `None` if the text is anything else.
pub(crate) fn parse(text: &str, radix: u32, meter: &mut Meter) -> Result<Option<BigInt>> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    if digits.is_empty() || !digits.chars().all(|c| c.is_digit(radix)) {
        return Ok(None);
    }
    let magnitude = read_digits(digits.as_bytes(), radix, meter)?;
    Ok(Some(if text.starts_with('-') {
        -magnitude
    } else {
        magnitude
    }))
}

fn read_digits(digits: &[u8], radix: u32, meter: &mut Meter) -> Result<BigInt> {
    if digits.len() as u64 <= PIECE / 8 {
        meter.work(digits.len())?;
        return Ok(BigInt::parse_bytes(digits, radix).unwrap_or_default());
    }
    let (high, low) = digits.split_at(digits.len() / 2);
    let scale = pow(&radix.into(), low.len() as u64, meter)?;
    Ok(mul(&read_digits(high, radix, meter)?, &scale, meter)? + read_digits(low, radix, meter)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_agree_with_whole_operations() {
        let meter = &mut Meter::default();
        let a: BigInt = -BigInt::from(7).pow(200_000) + 12345;
        for b in [
            BigInt::from(3).pow(150_000),
            BigInt::from(5).pow(200_000) - 1,
            BigInt::from(11).pow(9000),
        ] {
            assert_eq!(mul(&a, &b, meter).unwrap(), &a * &b);
            assert_eq!(div_rem(&a, &b, meter).unwrap(), a.div_rem(&b));
            assert_eq!(sqrt(&b, meter).unwrap(), b.sqrt());
        }
        let round = BigInt::from(10).pow(90_000) + 7;
        for n in [a, round] {
            let text = to_text(&n, 10, meter).unwrap();
            assert_eq!(text, n.to_string());
            assert_eq!(parse(&text, 10, meter).unwrap(), Some(n));
        }
    }
}
