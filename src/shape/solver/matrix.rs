//! A sparse symmetric matrix of a fixed pattern, in an order that keeps its factor sparse.

use super::factor::{Factor, Upper, count_columns};
use crate::sandbox::Meter;
use crate::source::{Error, Limit, Result};

/// One factorisation cannot be interrupted, so it may take at most this many multiplications.
const MOST_WORK: u64 = 1 << 34;
/// Under a time limit it may take only about 50 ms.
const MOST_WORK_IN_A_HURRY: u64 = 1 << 26;

/// The upper triangle by columns.
struct Pattern {
    starts: Vec<u32>,
    rows: Vec<u32>,
    /// Where each declared entry is kept. Entries that coincide share a place.
    places: Vec<u32>,
}

impl Pattern {
    fn new(size: usize, entries: impl Iterator<Item = (u32, u32)>) -> Self {
        let mut sorted: Vec<(u64, u32)> = entries
            .zip(0..)
            .map(|((i, j), entry)| (u64::from(i.max(j)) << 32 | u64::from(i.min(j)), entry))
            .collect();
        sorted.sort_unstable();
        let mut pattern = Self {
            starts: vec![0; size + 1],
            rows: Vec::new(),
            places: vec![0; sorted.len()],
        };
        for same in sorted.chunk_by(|a, b| a.0 == b.0) {
            same.iter()
                .for_each(|&(_, entry)| pattern.places[entry as usize] = pattern.rows.len() as u32);
            pattern.rows.push(same[0].0 as u32);
            // Every column has its diagonal, so each start is set.
            pattern.starts[(same[0].0 >> 32) as usize + 1] = pattern.rows.len() as u32;
        }
        pattern
    }

    fn upper(&self) -> Upper<'_> {
        Upper {
            starts: &self.starts,
            rows: &self.rows,
        }
    }
}

pub(super) struct Matrix {
    pattern: Pattern,
    values: Vec<f64>,
    /// Where each unknown stands in the order that keeps the factor sparse.
    position: Vec<u32>,
    factor: Factor,
    ordered: Vec<f64>,
    work: usize,
}

impl Matrix {
    /// The first `size` entries must be the diagonal, in order.
    pub fn new(size: usize, entries: &[(u32, u32)], meter: &mut Meter) -> Result<Self> {
        let too_dense = || {
            Error::limit(
                Limit::Size,
                "these constraints are over the size limit of the solver: too many of them share the same variables",
            )
        };
        meter.reserve(entries.len().saturating_mul(64))?;
        meter.work(entries.len())?;
        let natural = Pattern::new(size, entries.iter().copied());
        let (_, position, _) = amd::order(
            size as u32,
            &natural.starts,
            &natural.rows,
            &amd::Control::default(),
        )
        .map_err(|_| too_dense())?;
        meter.check()?;
        let pattern = Pattern::new(
            size,
            entries
                .iter()
                .map(|&(i, j)| (position[i as usize], position[j as usize])),
        );
        let most_work = match meter.run_limits().time {
            Some(_) => MOST_WORK_IN_A_HURRY,
            None => MOST_WORK,
        };
        let counts = count_columns(pattern.upper(), most_work).ok_or_else(too_dense)?;
        let sizes = || counts.iter().map(|&count| count as usize);
        meter.reserve(
            sizes()
                .sum::<usize>()
                .saturating_mul(Factor::BYTES_PER_ENTRY),
        )?;
        Ok(Self {
            values: vec![0.0; pattern.rows.len()],
            factor: Factor::new(pattern.upper(), &counts),
            ordered: vec![0.0; size],
            work: sizes().map(|count| count * count).sum(),
            pattern,
            position,
        })
    }

    pub fn bytes(&self) -> usize {
        self.factor.entries() * Factor::BYTES_PER_ENTRY
            + self.pattern.places.len() * 32
            + self.position.len() * 64
    }

    pub fn clear(&mut self) {
        self.values.fill(0.0);
    }

    #[inline]
    pub fn add(&mut self, entry: usize, value: f64) {
        self.values[self.pattern.places[entry] as usize] += value;
    }

    /// Factors it, and returns how many of its eigenvalues are negative. `None` if it is singular.
    pub fn factor(&mut self, meter: &mut Meter) -> Result<Option<usize>> {
        meter.work(self.work)?;
        Ok(self
            .factor
            .compute(self.pattern.upper(), &self.values, &mut self.ordered))
    }

    /// Replaces the right-hand side with the solution.
    pub fn solve(&mut self, side: &mut [f64]) {
        self.position
            .iter()
            .zip(&*side)
            .for_each(|(&at, &value)| self.ordered[at as usize] = value);
        self.factor.solve(&mut self.ordered);
        self.position
            .iter()
            .zip(side)
            .for_each(|(&at, value)| *value = self.ordered[at as usize]);
    }

    /// Takes the matrix times `vector` from `side`.
    pub fn subtract_product(&mut self, vector: &[f64], side: &mut [f64]) {
        self.position
            .iter()
            .zip(vector)
            .for_each(|(&at, &value)| self.ordered[at as usize] = value);
        let mut product = vec![0.0; side.len()];
        for (column, [start, end]) in self.pattern.starts.array_windows().enumerate() {
            for place in *start as usize..*end as usize {
                let row = self.pattern.rows[place] as usize;
                product[row] += self.values[place] * self.ordered[column];
                if row != column {
                    product[column] += self.values[place] * self.ordered[row];
                }
            }
        }
        self.position
            .iter()
            .zip(side)
            .for_each(|(&at, value)| *value -= product[at as usize]);
    }
}
