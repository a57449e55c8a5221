//! Whenever's values, their conversions and their arithmetic.

use crate::big;
use crate::guest::Int;
use crate::sandbox::{Math, MathFunction, Meter};
use crate::source::{Error, Result, float_text};
use num_bigint::BigInt;
use num_traits::FromPrimitive;
use std::cmp::Ordering;

#[derive(Clone)]
pub enum Value {
    Int(Int),
    Float(f64),
    Bool(bool),
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

#[derive(Clone, Copy)]
pub enum Function {
    Real(fn(&Math) -> MathFunction),
    RealOfTwo(fn(&Math) -> extern "C" fn(f64, f64) -> f64),
    Sqrt,
    /// Gives an integer.
    Rounding(fn(f64) -> f64),
    Abs,
    Pow,
    /// `min` or `max`: the first argument wins when it compares like this.
    Extreme(Ordering),
}

pub(super) const FUNCTIONS: &[(&str, Function)] = &[
    ("sin", Function::Real(|math| math.sin)),
    ("cos", Function::Real(|math| math.cos)),
    ("tan", Function::Real(|math| math.tan)),
    ("asin", Function::Real(|math| math.asin)),
    ("acos", Function::Real(|math| math.acos)),
    ("atan", Function::Real(|math| math.atan)),
    ("sinh", Function::Real(|math| math.sinh)),
    ("cosh", Function::Real(|math| math.cosh)),
    ("tanh", Function::Real(|math| math.tanh)),
    ("exp", Function::Real(|math| math.exp)),
    ("log", Function::Real(|math| math.ln)),
    ("ln", Function::Real(|math| math.ln)),
    ("log2", Function::Real(|math| math.log2)),
    ("log10", Function::Real(|math| math.log10)),
    ("sqrt", Function::Sqrt),
    ("cbrt", Function::Real(|math| math.cbrt)),
    ("atan2", Function::RealOfTwo(|math| math.atan2)),
    ("hypot", Function::RealOfTwo(|math| math.hypot)),
    ("floor", Function::Rounding(f64::floor)),
    ("ceil", Function::Rounding(f64::ceil)),
    ("round", Function::Rounding(f64::round)),
    ("trunc", Function::Rounding(f64::trunc)),
    ("abs", Function::Abs),
    ("pow", Function::Pow),
    ("min", Function::Extreme(Ordering::Less)),
    ("max", Function::Extreme(Ordering::Greater)),
];

pub(super) enum Number {
    Int(Int),
    Float(f64),
}

impl Number {
    fn real(&self) -> f64 {
        match self {
            Self::Int(n) => n.to_f64(),
            Self::Float(x) => *x,
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Int(n) => Self::Int(n.neg()),
            Self::Float(x) => Self::Float(-x),
        }
    }

    #[inline]
    pub fn truncated(self) -> Result<Int> {
        match self {
            Self::Int(n) => Ok(n),
            Self::Float(x) => BigInt::from_f64(x.trunc()).map(Int::from).ok_or_else(|| {
                Error::guest(format!("expected a finite number, found {}", float_text(x)))
            }),
        }
    }

    #[inline]
    pub fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => Some(a.cmp(b)),
            _ => self.real().partial_cmp(&other.real()),
        }
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        match number {
            Number::Int(n) => Self::Int(n),
            Number::Float(x) => Self::Float(x),
        }
    }
}

impl Value {
    #[inline]
    pub(super) fn number(self, meter: &Meter) -> Result<Number> {
        Ok(match self {
            Self::Int(n) => Number::Int(n),
            Self::Float(x) => Number::Float(x),
            Self::Bool(truth) => Number::Int(i64::from(truth).into()),
            Self::Text(text) => leading_number(&text, meter)?,
        })
    }

    pub(super) fn text(self, meter: &Meter) -> Result<String> {
        Ok(match self {
            Self::Int(Int::Small(n)) => n.to_string(),
            Self::Int(Int::Big(n)) => big::to_text(&n, 10, &mut meter.twin())?,
            Self::Float(x) if x.is_nan() => "NaN".to_owned(),
            Self::Float(f64::INFINITY) => "Infinity".to_owned(),
            Self::Float(f64::NEG_INFINITY) => "-Infinity".to_owned(),
            Self::Float(x) => float_text(x),
            Self::Bool(truth) => truth.to_string(),
            Self::Text(text) => text,
        })
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Int(n) => n.bytes(),
            Self::Text(text) => text.len(),
            Self::Float(_) | Self::Bool(_) => 0,
        }
    }
}

/// The number that `text` begins with, or zero.
fn leading_number(text: &str, meter: &Meter) -> Result<Number> {
    let bytes = text.as_bytes();
    let digits_from = |at: usize| {
        at + bytes[at..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
    };
    let signed_from = |at: usize| at + usize::from(matches!(bytes.get(at), Some(b'+' | b'-')));
    let whole = digits_from(signed_from(0));
    let mut end = whole;
    if bytes.get(end) == Some(&b'.') && digits_from(end + 1) > end + 1 {
        end = digits_from(end + 1);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E'))
        && digits_from(signed_from(end + 1)) > signed_from(end + 1)
    {
        end = digits_from(signed_from(end + 1));
    }
    match text[..end].parse() {
        Ok(x) if end > whole => Ok(Number::Float(x)),
        _ => Ok(Number::Int(Int::parse(&text[..whole], &mut meter.twin())?)),
    }
}

impl Arithmetic {
    #[inline]
    pub(super) fn apply(self, a: Value, b: Value, meter: &Meter) -> Result<Value> {
        if self == Self::Add && (matches!(a, Value::Text(_)) || matches!(b, Value::Text(_))) {
            let (a, b) = (a.text(meter)?, b.text(meter)?);
            meter.reserve(2 * (a.len() + b.len()))?;
            return Ok(Value::Text(a + &b));
        }
        Ok(match (a.number(meter)?, b.number(meter)?) {
            (Number::Int(a), Number::Int(b)) => Value::Int(self.on_integers(&a, &b, meter)?),
            (a, b) => Value::Float(self.on_reals(a.real(), b.real())),
        })
    }

    fn on_integers(self, a: &Int, b: &Int, meter: &Meter) -> Result<Int> {
        let small = match self {
            Self::Add => return Ok(a.add(b)),
            Self::Subtract => return Ok(a.sub(b)),
            Self::Multiply => i64::checked_mul,
            _ if b.is_zero() => return Err(Error::guest("division by zero")),
            Self::Divide => i64::checked_div,
            Self::Remainder => i64::checked_rem,
        };
        if let (Int::Small(a), Int::Small(b)) = (a, b)
            && let Some(result) = small(*a, *b)
        {
            return Ok(Int::Small(result));
        }
        let (a, b, meter) = (a.big(), b.big(), &mut meter.twin());
        Ok(Int::from(match self {
            Self::Multiply => big::mul(&a, &b, meter)?,
            Self::Divide => big::div_rem(&a, &b, meter)?.0,
            _ => big::div_rem(&a, &b, meter)?.1,
        }))
    }

    fn on_reals(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Remainder => a % b,
        }
    }
}

impl Comparison {
    pub(super) fn holds(self, order: Option<Ordering>) -> bool {
        match self {
            Self::Equal => order.is_some_and(Ordering::is_eq),
            Self::NotEqual => !order.is_some_and(Ordering::is_eq),
            Self::Less => order.is_some_and(Ordering::is_lt),
            Self::AtMost => order.is_some_and(Ordering::is_le),
            Self::Greater => order.is_some_and(Ordering::is_gt),
            Self::AtLeast => order.is_some_and(Ordering::is_ge),
        }
    }
}

impl Function {
    pub(super) fn arity(self) -> usize {
        match self {
            Self::Real(_) | Self::Sqrt | Self::Rounding(_) | Self::Abs => 1,
            Self::RealOfTwo(_) | Self::Pow | Self::Extreme(_) => 2,
        }
    }

    /// A function of one argument ignores `b`.
    pub(super) fn apply(self, a: Number, b: Number, meter: &Meter) -> Result<Value> {
        let math = meter.math();
        Ok(match (self, a, b) {
            (Self::Real(f), a, _) => Value::Float(f(math)(a.real())),
            (Self::Sqrt, a, _) => Value::Float(a.real().sqrt()),
            (Self::RealOfTwo(f), a, b) => Value::Float(f(math)(a.real(), b.real())),
            (Self::Rounding(_), Number::Int(n), _) => Value::Int(n),
            (Self::Rounding(f), Number::Float(x), _) => {
                Value::Int(Number::Float(f(x)).truncated()?)
            }
            (Self::Abs, Number::Int(n), _) => Value::Int(n.abs()),
            (Self::Abs, Number::Float(x), _) => Value::Float(x.abs()),
            (Self::Pow, Number::Int(base), Number::Int(Int::Small(exponent @ 0..))) => {
                Value::Int(big::pow(&base.big(), exponent as u64, &mut meter.twin())?.into())
            }
            // Only 0, 1 and -1 have such a power that fits in memory, and theirs go by its parity.
            (Self::Pow, Number::Int(base), Number::Int(huge)) if !huge.is_negative() => {
                let exponent = (u64::MAX - 1) | (huge.low_bits() & 1);
                Value::Int(big::pow(&base.big(), exponent, &mut meter.twin())?.into())
            }
            // As a float, a large exponent is always even.
            (Self::Pow, a, Number::Int(odd)) if odd.low_bits() & 1 == 1 => {
                Value::Float((math.powf)(a.real(), odd.to_f64()).copysign(a.real()))
            }
            (Self::Pow, a, b) => Value::Float((math.powf)(a.real(), b.real())),
            (Self::Extreme(wins), a, b) => if a.order(&b) == Some(wins) { a } else { b }.into(),
        })
    }
}
