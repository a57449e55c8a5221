//! Non-negative floating-point numbers with 127 significant bits, and an exponent that cannot run out.
//!
//! Exact fractions would grow with every step of a run. The solver never subtracts, so with these the
//! error stays far below the last bit of the `f64` that a script gets.

use crate::guest::Int;
use num_traits::ToPrimitive;
use std::ops::{Add, AddAssign, Mul};

const BITS: u32 = 127;

/// `digits` times two to the `scale`. Unless `digits` is zero, it has exactly `BITS` bits.
#[derive(Clone, Copy, Default)]
pub(super) struct Chance {
    digits: u128,
    scale: i64,
}

impl Chance {
    pub const ONE: Self = Self {
        digits: 1 << (BITS - 1),
        scale: 1 - BITS as i64,
    };

    fn new(digits: u128, scale: i64) -> Self {
        match digits.leading_zeros() {
            128 => Self::default(),
            0 => Self {
                digits: digits >> 1,
                scale: scale.saturating_add(1),
            },
            zeros => Self {
                digits: digits << (zeros - 1),
                scale: scale.saturating_sub(i64::from(zeros - 1)),
            },
        }
    }

    /// `count` must not be negative.
    pub fn of(count: &Int) -> Self {
        match count {
            Int::Small(n) => Self::new(*n as u128, 0),
            Int::Big(n) => {
                let dropped = n.bits().saturating_sub(BITS.into());
                Self::new((&**n >> dropped).to_u128().unwrap_or(0), dropped as i64)
            }
        }
    }

    pub fn is_zero(self) -> bool {
        self.digits == 0
    }

    /// By long division. It must not be zero.
    pub fn reciprocal(self) -> Self {
        let (mut quotient, mut remainder) = (0, 1 << (BITS - 1));
        for _ in 0..=BITS {
            let fits = remainder >= self.digits;
            quotient = quotient << 1 | u128::from(fits);
            remainder = (remainder - if fits { self.digits } else { 0 }) << 1;
        }
        Self::new(
            quotient,
            (1 - 2 * i64::from(BITS)).saturating_sub(self.scale),
        )
    }

    pub fn log2(self) -> f64 {
        libm::log2(self.digits as f64) + self.scale as f64
    }

    pub fn to_f64(self) -> f64 {
        libm::scalbn(self.digits as f64, self.scale.clamp(-2000, 2000) as i32)
    }
}

impl Add for Chance {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let is_larger = other.is_zero() || (!self.is_zero() && self.scale >= other.scale);
        let (large, small) = if is_larger {
            (self, other)
        } else {
            (other, self)
        };
        let shift = large.scale.abs_diff(small.scale).min(BITS.into());
        Self::new(large.digits + (small.digits >> shift), large.scale)
    }
}

impl AddAssign for Chance {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for Chance {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let halves = |n: u128| (n >> 64, n & u128::from(u64::MAX));
        let ((a, b), (c, d)) = (halves(self.digits), halves(other.digits));
        let scale = self.scale.saturating_add(other.scale).saturating_add(128);
        Self::new(a * c + ((a * d + b * c) >> 64), scale)
    }
}

#[cfg(test)]
mod tests {
    use super::{Chance, Int};

    #[test]
    fn a_quotient_is_the_nearest_float() {
        let of = |n: i64| Chance::of(&Int::Small(n));
        for (a, b) in (1..60).flat_map(|a| (1..60).map(move |b| (a, b))) {
            let parts = (0..a).map(|_| of(b).reciprocal());
            let sum = parts.fold(Chance::default(), |sum, part| sum + part);
            assert_eq!(sum.to_f64(), a as f64 / b as f64);
            assert_eq!((of(a) * of(b).reciprocal()).to_f64(), a as f64 / b as f64);
        }
    }
}
