//! The factor L D Lᵀ of a sparse symmetric matrix, made a row at a time and with no pivoting.
//!
//! The pattern is worked out once, so that factoring again only does arithmetic.

/// The upper triangle of a matrix, by columns. Each column has its diagonal.
#[derive(Clone, Copy)]
pub(super) struct Upper<'a> {
    pub starts: &'a [u32],
    pub rows: &'a [u32],
}

impl Upper<'_> {
    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    fn column(&self, index: usize) -> std::ops::Range<usize> {
        self.starts[index] as usize..self.starts[index + 1] as usize
    }
}

/// Finds the columns in which each row of L has an entry, by climbing the elimination tree.
struct Rows {
    parent: Vec<Option<u32>>,
    /// The last row that met each column.
    met_by: Vec<usize>,
    found: Vec<u32>,
}

impl Rows {
    fn new(size: usize) -> Self {
        Self {
            parent: vec![None; size],
            met_by: vec![usize::MAX; size],
            found: Vec::new(),
        }
    }

    /// Rows must be asked for in order.
    fn columns_of(&mut self, row: usize, upper: Upper) -> &mut [u32] {
        self.found.clear();
        self.met_by[row] = row;
        for &start in &upper.rows[upper.column(row)] {
            let mut column = start as usize;
            while self.met_by[column] != row {
                self.met_by[column] = row;
                self.found.push(column as u32);
                column = *self.parent[column].get_or_insert(row as u32) as usize;
            }
        }
        &mut self.found
    }
}

/// How many entries each column of L has below its diagonal. `None` if factoring would take more
/// than `most_work` multiplications, which is the sum of their squares.
pub(super) fn count_columns(upper: Upper, most_work: u64) -> Option<Vec<u32>> {
    let (mut rows, mut counts) = (Rows::new(upper.size()), vec![0u32; upper.size()]);
    let mut work = 0;
    for row in 0..upper.size() {
        for &column in rows.columns_of(row, upper).iter() {
            work += 2 * u64::from(counts[column as usize]) + 1;
            counts[column as usize] += 1;
        }
        if work > most_work {
            return None;
        }
    }
    Some(counts)
}

pub(super) struct Factor {
    /// L below its diagonal, by columns.
    starts: Vec<usize>,
    rows: Vec<u32>,
    values: Vec<f64>,
    /// The same entries by rows, from left to right: each one's column, and its place in that.
    by_rows: Vec<(u32, u32)>,
    row_ends: Vec<usize>,
    diagonal: Vec<f64>,
}

impl Factor {
    pub const BYTES_PER_ENTRY: usize = 20;

    pub fn new(upper: Upper, counts: &[u32]) -> Self {
        let mut starts = vec![0];
        for &count in counts {
            starts.push(starts[starts.len() - 1] + count as usize);
        }
        let entries = starts[upper.size()];
        let mut factor = Self {
            starts,
            rows: vec![0; entries],
            values: vec![0.0; entries],
            by_rows: Vec::with_capacity(entries),
            row_ends: Vec::with_capacity(upper.size()),
            diagonal: vec![0.0; upper.size()],
        };
        let (mut rows, mut filled) = (Rows::new(upper.size()), vec![0; upper.size()]);
        for row in 0..upper.size() {
            let columns = rows.columns_of(row, upper);
            columns.sort_unstable();
            for &column in columns.iter() {
                let place = &mut filled[column as usize];
                factor.rows[factor.starts[column as usize] + *place as usize] = row as u32;
                factor.by_rows.push((column, *place));
                *place += 1;
            }
            factor.row_ends.push(factor.by_rows.len());
        }
        factor
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Returns how many pivots are negative, or `None` if one is zero or not finite. `scratch` has a
    /// number for each row.
    pub fn compute(&mut self, upper: Upper, matrix: &[f64], scratch: &mut [f64]) -> Option<usize> {
        scratch.fill(0.0);
        let (mut first, mut negative) = (0, 0);
        for (row, &end) in self.row_ends.iter().enumerate() {
            for place in upper.column(row) {
                scratch[upper.rows[place] as usize] = matrix[place];
            }
            let mut pivot = std::mem::take(&mut scratch[row]);
            for &(column, place) in &self.by_rows[first..end] {
                let (column, start) = (column as usize, self.starts[column as usize]);
                let above = start..start + place as usize;
                let entry = std::mem::take(&mut scratch[column]);
                for (&other, value) in self.rows[above.clone()]
                    .iter()
                    .zip(&self.values[above.clone()])
                {
                    scratch[other as usize] -= value * entry;
                }
                self.values[above.end] = entry / self.diagonal[column];
                pivot -= self.values[above.end] * entry;
            }
            if pivot == 0.0 || !pivot.is_finite() {
                return None;
            }
            self.diagonal[row] = pivot;
            negative += usize::from(pivot < 0.0);
            first = end;
        }
        Some(negative)
    }

    fn column(&self, index: usize) -> impl Iterator<Item = (usize, f64)> {
        let places = self.starts[index]..self.starts[index + 1];
        let rows = self.rows[places.clone()].iter().map(|&row| row as usize);
        rows.zip(self.values[places].iter().copied())
    }

    /// Replaces the right-hand side with the solution.
    pub fn solve(&self, side: &mut [f64]) {
        for column in 0..side.len() {
            let known = side[column];
            for (row, value) in self.column(column) {
                side[row] -= value * known;
            }
        }
        for column in (0..side.len()).rev() {
            let below: f64 = self
                .column(column)
                .map(|(row, value)| value * side[row])
                .sum();
            side[column] = side[column] / self.diagonal[column] - below;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Factor, Upper, count_columns};

    /// An arrow that points up and left, so that its factor is full.
    const ARROW: Upper = Upper {
        starts: &[0, 1, 3, 5, 7],
        rows: &[0, 0, 1, 0, 2, 0, 3],
    };

    #[test]
    fn it_solves_a_system_that_fills_in_and_counts_negative_pivots() {
        let counts = count_columns(ARROW, 14).unwrap();
        assert_eq!(
            (&counts[..], count_columns(ARROW, 13)),
            (&[3, 2, 1, 0][..], None)
        );
        let mut factor = Factor::new(ARROW, &counts);
        let matrix = [4.0, 1.0, 3.0, 2.0, -5.0, -1.0, 2.0];
        assert_eq!(factor.compute(ARROW, &matrix, &mut [0.0; 4]), Some(1));
        let mut side = [8.0, 7.0, -13.0, 7.0];
        factor.solve(&mut side);
        for (found, wanted) in side.into_iter().zip([1.0, 2.0, 3.0, 4.0]) {
            assert!((found - wanted).abs() < 1e-12, "{side:?}");
        }
        assert_eq!(factor.compute(ARROW, &[1.0; 7], &mut [0.0; 4]), None);
    }
}
