//! The function blocks, with their first and second derivatives.

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Block {
    Plus,
    Minus,
    Times,
    Divide,
    Power,
    Atan2,
    Hypot,
    Min,
    Max,
    Negate,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Abs,
    /// Its input's value, with no derivative: nothing that pulls on it reaches the input.
    OneWay,
}

impl Block {
    /// The Whisper procedure that makes it.
    pub fn maker(self) -> String {
        match self {
            Self::OneWay => "one-way".to_owned(),
            Self::Negate => "minus-block".to_owned(),
            Self::Atan2 => "atan-block".to_owned(),
            Self::Power => "expt-block".to_owned(),
            _ => format!("{self:?}-block").to_lowercase(),
        }
    }

    /// A block of one input ignores `b`.
    #[inline]
    pub fn value(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Plus => a + b,
            Self::Minus => a - b,
            Self::Times => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Atan2 => a.atan2(b),
            Self::Hypot => a.hypot(b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Negate => -a,
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
            Self::OneWay => a,
        }
    }

    /// By `a` and by `b`, where the value is `v`.
    #[inline]
    pub fn slopes(self, a: f64, b: f64, v: f64) -> [f64; 2] {
        match self {
            Self::Plus => [1.0, 1.0],
            Self::Minus => [1.0, -1.0],
            Self::Times => [b, a],
            Self::Divide => [1.0 / b, -v / b],
            Self::Power => [
                if b == 0.0 { 0.0 } else { b * a.powf(b - 1.0) },
                if a > 0.0 { v * a.ln() } else { 0.0 },
            ],
            Self::Atan2 => [b / (a * a + b * b), -a / (a * a + b * b)],
            Self::Hypot => [a / v, b / v],
            Self::Min | Self::Max => {
                if v == a {
                    [1.0, 0.0]
                } else {
                    [0.0, 1.0]
                }
            }
            Self::Negate => [-1.0, 0.0],
            Self::Sin => [a.cos(), 0.0],
            Self::Cos => [-a.sin(), 0.0],
            Self::Tan => [1.0 + v * v, 0.0],
            Self::Asin => [1.0 / (1.0 - a * a).sqrt(), 0.0],
            Self::Acos => [-1.0 / (1.0 - a * a).sqrt(), 0.0],
            Self::Atan => [1.0 / (1.0 + a * a), 0.0],
            Self::Sinh => [a.cosh(), 0.0],
            Self::Cosh => [a.sinh(), 0.0],
            Self::Tanh => [1.0 - v * v, 0.0],
            Self::Exp => [v, 0.0],
            Self::Log => [1.0 / a, 0.0],
            Self::Sqrt => [0.5 / v, 0.0],
            Self::Abs => [1f64.copysign(a), 0.0],
            Self::OneWay => [0.0, 0.0],
        }
    }

    /// By `a` twice, by both, and by `b` twice, given the slopes.
    #[inline]
    pub fn curvatures(self, a: f64, b: f64, v: f64, [da, db]: [f64; 2]) -> [f64; 3] {
        match self {
            Self::Plus
            | Self::Minus
            | Self::Min
            | Self::Max
            | Self::Negate
            | Self::Abs
            | Self::OneWay => [0.0; 3],
            Self::Times => [0.0, 1.0, 0.0],
            Self::Divide => [0.0, -da * da, -2.0 * db / b],
            Self::Power if a > 0.0 => [(b - 1.0) * da / a, v / a + da * a.ln(), db * a.ln()],
            Self::Power => [b * (b - 1.0) * a.powf(b - 2.0), 0.0, 0.0],
            Self::Atan2 => [2.0 * da * db, db * db - da * da, -2.0 * da * db],
            Self::Hypot => [db * db / v, -da * db / v, da * da / v],
            Self::Sin | Self::Cos => [-v, 0.0, 0.0],
            Self::Tan => [2.0 * v * da, 0.0, 0.0],
            Self::Asin | Self::Acos => [a * da * da * da, 0.0, 0.0],
            Self::Atan => [-2.0 * a * da * da, 0.0, 0.0],
            Self::Sinh | Self::Cosh | Self::Exp => [v, 0.0, 0.0],
            Self::Tanh => [-2.0 * v * da, 0.0, 0.0],
            Self::Log => [-da * da, 0.0, 0.0],
            Self::Sqrt => [-da / (2.0 * a), 0.0, 0.0],
        }
    }

    /// Whether its input is an angle or the like, which has no unit.
    pub fn takes_a_pure_number(self) -> bool {
        use Block::*;
        matches!(
            self,
            Sin | Cos | Tan | Asin | Acos | Atan | Sinh | Cosh | Tanh | Exp
        )
    }

    /// Whether it is linear, given which of its inputs can move.
    pub fn is_linear(self, [a, b]: [bool; 2]) -> bool {
        match self {
            Self::Plus | Self::Minus | Self::Negate => true,
            Self::Times => !(a && b),
            Self::Divide => !b,
            _ => !a && !b,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Block::{self, *};

    #[test]
    fn curvatures_are_the_slopes_of_the_slopes() {
        let slopes = |block: Block, a, b| block.slopes(a, b, block.value(a, b));
        for block in [
            Plus, Minus, Times, Divide, Power, Atan2, Hypot, Sin, Cos, Tan, Asin, Acos, Atan, Sinh,
            Cosh, Tanh, Exp, Log, Sqrt,
        ] {
            let (a, b, h) = (0.4, 1.7, 1e-6);
            let by_a = [0, 1]
                .map(|i| (slopes(block, a + h, b)[i] - slopes(block, a - h, b)[i]) / (2.0 * h));
            let by_b = (slopes(block, a, b + h)[1] - slopes(block, a, b - h)[1]) / (2.0 * h);
            let exact = block.curvatures(a, b, block.value(a, b), slopes(block, a, b));
            assert!(
                exact
                    .iter()
                    .zip([by_a[0], by_a[1], by_b])
                    .all(|(x, y)| (x - y).abs() < 1e-6),
                "{block:?}: {exact:?}"
            );
        }
    }
}
