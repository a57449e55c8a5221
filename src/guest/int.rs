//! Integers without bound that are machine words while they fit.

use crate::big;
use crate::sandbox::Meter;
use crate::source::Result;
use num_bigint::BigInt;
use num_traits::{Signed, ToPrimitive};
use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

/// `Big` never holds a value that fits `Small`, so equal numbers are equal values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Int {
    Small(i64),
    Big(Box<BigInt>),
}

impl Int {
    pub const ZERO: Self = Self::Small(0);

    /// `digits` is decimal, with an optional sign. Anything else is zero.
    pub fn parse(digits: &str, meter: &mut Meter) -> Result<Self> {
        match digits.parse() {
            Ok(small) => Ok(Self::Small(small)),
            Err(_) => Ok(big::parse(digits, 10, meter)?.unwrap_or_default().into()),
        }
    }

    pub fn big(&self) -> Cow<'_, BigInt> {
        match self {
            Self::Small(n) => Cow::Owned((*n).into()),
            Self::Big(n) => Cow::Borrowed(n),
        }
    }

    #[inline]
    pub fn add(&self, other: &Self) -> Self {
        self.combine(other, i64::checked_add, |a, b| a + b)
    }

    #[inline]
    pub fn sub(&self, other: &Self) -> Self {
        self.combine(other, i64::checked_sub, |a, b| a - b)
    }

    #[inline]
    fn combine(
        &self,
        other: &Self,
        small: impl Fn(i64, i64) -> Option<i64>,
        big: fn(&BigInt, &BigInt) -> BigInt,
    ) -> Self {
        #[cold]
        fn slowly(a: &Int, b: &Int, big: fn(&BigInt, &BigInt) -> BigInt) -> Int {
            big(&a.big(), &b.big()).into()
        }
        if let (Self::Small(a), Self::Small(b)) = (self, other)
            && let Some(result) = small(*a, *b)
        {
            return Self::Small(result);
        }
        slowly(self, other, big)
    }

    pub fn neg(&self) -> Self {
        Self::ZERO.sub(self)
    }

    pub fn abs(&self) -> Self {
        if self.is_negative() {
            self.neg()
        } else {
            self.clone()
        }
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Small(0))
    }

    #[inline]
    pub fn is_negative(&self) -> bool {
        match self {
            Self::Small(n) => *n < 0,
            Self::Big(n) => n.is_negative(),
        }
    }

    /// The nearest value in `0..=most`.
    pub fn clamp_to(&self, most: usize) -> usize {
        match self {
            _ if self.is_negative() => 0,
            Self::Small(n) => (*n as u64).min(most as u64) as usize,
            Self::Big(_) => most,
        }
    }

    /// The value modulo 2^64.
    pub fn low_bits(&self) -> u64 {
        (&*self.big() & BigInt::from(u64::MAX))
            .to_u64()
            .unwrap_or_default()
    }

    pub fn to_f64(&self) -> f64 {
        match self {
            Self::Small(n) => *n as f64,
            Self::Big(n) => n.to_f64().unwrap_or(f64::NAN),
        }
    }

    /// The bytes that it holds on the heap.
    #[inline]
    pub fn bytes(&self) -> usize {
        match self {
            Self::Small(_) => 0,
            Self::Big(n) => size_of::<BigInt>() + big::bytes(n),
        }
    }
}

impl Default for Int {
    fn default() -> Self {
        Self::ZERO
    }
}

impl From<BigInt> for Int {
    fn from(n: BigInt) -> Self {
        n.to_i64()
            .map_or_else(|| Self::Big(Box::new(n)), Self::Small)
    }
}

impl From<i64> for Int {
    fn from(n: i64) -> Self {
        Self::Small(n)
    }
}

impl Ord for Int {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Small(a), Self::Small(b)) => a.cmp(b),
            _ => self.big().cmp(&other.big()),
        }
    }
}

impl PartialOrd for Int {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// For messages: a number too long to read is given by its size.
impl fmt::Display for Int {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Small(n) => n.fmt(f),
            Self::Big(n) if n.bits() <= 256 => n.fmt(f),
            Self::Big(n) => write!(f, "(a number of {} bits)", n.bits()),
        }
    }
}
