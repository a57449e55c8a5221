//! Float arithmetic where an operand may be an integer too large for a float. Taking that as infinity
//! would spoil results that do fit.

use crate::big;
use crate::sandbox::{Math, MathFunction};
use crate::source::Result;
use crate::value::Val;

/// How many of such an integer's first bits are kept.
const KEPT: i64 = 63;

/// `float` times 2 to the power of `twos`, which is 0 for any number that a float can hold.
#[derive(Clone, Copy)]
pub(super) struct Scaled {
    float: f64,
    twos: i64,
}

impl From<f64> for Scaled {
    fn from(float: f64) -> Self {
        Self { float, twos: 0 }
    }
}

impl Scaled {
    pub fn of(number: Val) -> Result<Self> {
        Ok(match (number, super::tower::real(number)?) {
            (Val::Big(n), float) if float.is_infinite() => {
                let dropped = n.bits() as i64 - KEPT;
                Self {
                    float: big::to_float(&(n.contents() >> dropped)),
                    twos: dropped,
                }
            }
            (_, float) => float.into(),
        })
    }

    /// Two floats in the same ratio as the numbers, and the power of 2 that was taken out of both.
    fn align(self, other: Self) -> (f64, f64, i64) {
        let twos = self.twos.max(other.twos);
        let [a, b] = [self, other].map(|each| scale(each.float, each.twos - twos));
        (a, b, twos)
    }

    /// The sum if `sign` is 1, and the difference if it is -1.
    pub fn plus(self, other: Self, sign: i64) -> f64 {
        let (a, b, twos) = self.align(other);
        scale(if sign > 0 { a + b } else { a - b }, twos)
    }

    pub fn times(self, other: Self) -> f64 {
        scale(self.float * other.float, self.twos + other.twos)
    }

    pub fn over(self, other: Self) -> f64 {
        scale(self.float / other.float, self.twos - other.twos)
    }

    pub fn atan2(self, x: Self, math: &Math) -> f64 {
        let (y, x, _) = self.align(x);
        (math.atan2)(y, x)
    }

    pub fn log(self, log: MathFunction) -> f64 {
        log(self.float) + self.twos as f64 * log(2.0)
    }

    pub fn power(self, exponent: f64, math: &Math) -> f64 {
        // Such a power of so large a number is out of range, as that of infinity is.
        if self.twos == 0 || exponent.abs() >= 2.0 {
            return (math.powf)(scale(self.float, self.twos), exponent);
        }
        // From 1 to 2, so that a power of 2 comes out exactly.
        let (float, twos) = (scale(self.float, 1 - KEPT), (self.twos + KEPT - 1) as f64);
        let whole = (twos * exponent).round();
        let fraction = twos.mul_add(exponent, -whole);
        scale(
            (math.powf)(float, exponent) * (math.exp2)(fraction),
            whole as i64,
        )
    }
}

/// `float` times 2 to the power of `twos`, which itself need not be in a float's range.
pub(super) fn scale(mut float: f64, twos: i64) -> f64 {
    // This many take any float out of range.
    let mut left = twos.clamp(-2200, 2200) as i32;
    while left != 0 {
        // The odd part goes first, so that only the last step can round.
        let step = match left % 1000 {
            0 => 1000 * left.signum(),
            odd => odd,
        };
        float *= 2f64.powi(step);
        left -= step;
    }
    float
}
