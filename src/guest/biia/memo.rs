//! Remembers frontiers by fingerprint, in bounded memory.

use crate::sandbox::Meter;
use std::ops::{Add, Mul, Sub};

const PRIME: u64 = (1 << 61) - 1;

/// Two numbers modulo 2^61 - 1. A frontier's is a polynomial in its cells, so that moving it along
/// by one cell is one multiplication.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint([u64; 2]);

impl Fingerprint {
    pub const BASE: Self = Self([0x0AB5_4A98_CEB1_F0AD, 0x1C69_B3F7_4AC4_AE35]);

    pub fn of(n: u64) -> Self {
        Self([n, n])
    }

    /// Numbers that look random, and differ for each `seed`.
    pub fn scattered(seed: u64) -> Self {
        let mix = |mut x: u64| {
            for multiplier in [0xBF58_476D_1CE4_E5B9, 0x94D0_49BB_1331_11EB] {
                x = (x ^ x >> 29).wrapping_mul(multiplier);
            }
            (x ^ x >> 32) % PRIME
        };
        let spread = seed.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        Self([mix(spread), mix(!spread)])
    }

    pub fn pow(self, exponent: u64) -> Self {
        (0..u64::BITS - exponent.leading_zeros())
            .rev()
            .fold(Self::of(1), |power, bit| {
                if exponent >> bit & 1 == 1 {
                    power * power * self
                } else {
                    power * power
                }
            })
    }

    pub fn inverse(self) -> Self {
        self.pow(PRIME - 2)
    }

    #[inline]
    fn zip(self, other: Self, f: impl Fn(u64, u64) -> u64) -> Self {
        let reduce = |x: u64| if x >= PRIME { x - PRIME } else { x };
        Self([
            reduce(f(self.0[0], other.0[0])),
            reduce(f(self.0[1], other.0[1])),
        ])
    }
}

impl Add for Fingerprint {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        self.zip(other, |a, b| a + b)
    }
}

impl Sub for Fingerprint {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| PRIME - b + a)
    }
}

impl Mul for Fingerprint {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        self.zip(other, |a, b| {
            let wide = u128::from(a) * u128::from(b);
            (wide as u64 & PRIME) + (wide >> 61) as u64
        })
    }
}

/// One cache line of four fingerprints, the newest first.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Bucket([Fingerprint; 4]);

/// 32 MiB.
const MOST_BUCKETS: usize = 1 << 19;

/// A cache. Forgetting an entry costs time and never changes an answer.
#[derive(Clone)]
pub(super) struct Memo {
    buckets: Vec<Bucket>,
    added: usize,
}

impl Memo {
    pub fn new() -> Self {
        Self {
            buckets: vec![Bucket::default(); 64],
            added: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.buckets[..])
    }

    pub fn holds(&self, key: Fingerprint) -> bool {
        self.buckets[self.place(key)].0.contains(&key)
    }

    pub fn insert(&mut self, key: Fingerprint, meter: &Meter) {
        self.added += 1;
        let grown = (self.buckets.len() * 4).min(MOST_BUCKETS);
        if self.added > self.buckets.len() * 2
            && grown > self.buckets.len()
            && meter.reserve(2 * grown * size_of::<Bucket>()).is_ok()
        {
            let old = std::mem::replace(&mut self.buckets, vec![Bucket::default(); grown]);
            let keys = old.into_iter().flat_map(|bucket| bucket.0);
            for key in keys.filter(|&key| key != Fingerprint::default()) {
                self.push(key);
            }
        }
        self.push(key);
    }

    fn place(&self, key: Fingerprint) -> usize {
        (key.0[1] >> 32) as usize & (self.buckets.len() - 1)
    }

    fn push(&mut self, key: Fingerprint) {
        let place = self.place(key);
        let Bucket(keys) = self.buckets[place];
        self.buckets[place] = Bucket([key, keys[0], keys[1], keys[2]]);
    }
}
