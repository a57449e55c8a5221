//! A sparse symmetric matrix of a fixed pattern, factored by `faer` as L D Lᵀ.

use crate::sandbox::Meter;
use crate::source::{Error, Limit, Result};
use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial::{
    self, SimplicialLdltRef, SymbolicSimplicialCholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

/// One factorisation cannot be interrupted, so it may take at most this many multiplications.
const MOST_WORK: usize = 1 << 34;
/// Under a time limit it may take only about 50 ms.
const MOST_WORK_IN_A_HURRY: usize = 1 << 26;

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

    fn symbolic(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let size = self.starts.len() - 1;
        SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows)
    }
}

pub(super) struct Matrix {
    pattern: Pattern,
    values: Vec<f64>,
    /// Where each unknown stands in the order that keeps the factor sparse.
    position: Vec<u32>,
    symbolic: SymbolicSimplicialCholesky<u32>,
    factor: Vec<f64>,
    scratch: MemBuffer,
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
        let needs = [
            amd::order_scratch::<u32>(size, natural.rows.len()),
            simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(size, natural.rows.len()),
            simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(size),
            simplicial::factorize_simplicial_numeric_ldlt_scratch::<u32, f64>(size),
        ];
        let mut scratch = MemBuffer::new(StackReq::any_of(&needs));
        let stack = MemStack::new(&mut scratch);
        let (mut order, mut position) = (vec![0; size], vec![0; size]);
        amd::order(
            &mut order,
            &mut position,
            natural.symbolic(),
            amd::Control::default(),
            stack,
        )
        .map_err(|_| too_dense())?;
        meter.check()?;
        let pattern = Pattern::new(
            size,
            entries
                .iter()
                .map(|&(i, j)| (position[i as usize], position[j as usize])),
        );
        let (mut tree, mut counts) = (vec![0; size], vec![0; size]);
        let tree = simplicial::prefactorize_symbolic_cholesky(
            &mut tree,
            &mut counts,
            pattern.symbolic(),
            stack,
        );
        let work = counts.iter().fold(0usize, |work, &count| {
            work.saturating_add((count as usize).pow(2))
        });
        if work
            > if meter.limits.time.is_some() {
                MOST_WORK_IN_A_HURRY
            } else {
                MOST_WORK
            }
        {
            return Err(too_dense());
        }
        meter.reserve(counts.iter().map(|&count| count as usize * 12).sum())?;
        let symbolic = simplicial::factorize_simplicial_symbolic_cholesky(
            pattern.symbolic(),
            tree,
            &counts,
            stack,
        )
        .map_err(|_| too_dense())?;
        Ok(Self {
            values: vec![0.0; pattern.rows.len()],
            factor: vec![0.0; symbolic.len_val()],
            ordered: vec![0.0; size],
            pattern,
            position,
            symbolic,
            scratch,
            work,
        })
    }

    pub fn bytes(&self) -> usize {
        self.factor.len() * 12 + self.pattern.places.len() * 32 + self.position.len() * 64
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
        let matrix = SparseColMatRef::new(self.pattern.symbolic(), &self.values);
        let done = simplicial::factorize_simplicial_numeric_ldlt(
            &mut self.factor,
            matrix,
            Default::default(),
            &self.symbolic,
            MemStack::new(&mut self.scratch),
        );
        let pivots = || {
            self.symbolic.col_ptr()[..self.position.len()]
                .iter()
                .map(|&start| self.factor[start as usize])
        };
        Ok((done.is_ok() && pivots().all(f64::is_finite))
            .then(|| pivots().filter(|&pivot| pivot < 0.0).count()))
    }

    /// Replaces the right-hand side with the solution.
    pub fn solve(&mut self, side: &mut [f64]) {
        self.position
            .iter()
            .zip(&*side)
            .for_each(|(&at, &value)| self.ordered[at as usize] = value);
        let column = MatMut::from_column_major_slice_mut(&mut self.ordered, side.len(), 1);
        SimplicialLdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            column,
            Par::Seq,
            MemStack::new(&mut self.scratch),
        );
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
