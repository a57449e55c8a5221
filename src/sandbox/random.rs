//! Seeded random numbers. The same seed gives the same numbers on every platform.

use num_bigint::BigUint;
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use std::hash::{BuildHasher, RandomState};

#[derive(Clone)]
pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    /// Without a seed, each generator is different.
    pub fn new(seed: Option<u64>) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(
            // Without an operating system, the hasher's keys are the same in every run.
            seed.unwrap_or_else(|| RandomState::new().hash_one(crate::platform::now())),
        ))
    }

    pub fn state(&self) -> [u8; 32] {
        self.0.state()
    }

    pub fn from_state(state: [u8; 32]) -> Self {
        Self(Xoshiro256PlusPlus::from_seed(state))
    }

    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform in `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Exactly uniform in `0..bound`, which must not be empty.
    pub fn below(&mut self, bound: u64) -> u64 {
        loop {
            let wide = u128::from(self.bits()) * u128::from(bound);
            let low = wide as u64;
            if low >= bound || low >= bound.wrapping_neg() % bound {
                return (wide >> 64) as u64;
            }
        }
    }

    /// Exactly uniform in `0..bound`, which must not be empty.
    pub fn below_big(&mut self, bound: &BigUint) -> BigUint {
        let words = bound.bits().div_ceil(32);
        loop {
            let digits = (0..words).map(|_| self.bits() as u32).collect();
            let candidate = BigUint::new(digits) >> (words * 32 - bound.bits());
            if &candidate < bound {
                return candidate;
            }
        }
    }
}
