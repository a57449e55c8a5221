//! Finds an inside corner that no tile fits, next to one that has just been laid.
//!
//! A sweep would find that by itself, but only after trying every way to fill the cells before it.

use super::board::{Board, EMPTY, Offset};
use super::grid::Grid;
use std::ops::Range;

/// How far to the left of a tile a corner is looked for, where a neighbour may have a wide notch.
const MOST_SLIDE: usize = 8;

/// A row and a column.
type Place = (usize, usize);

pub(super) struct Hollows<'a> {
    pub board: &'a Board,
    pub grid: &'a Grid,
    /// For each of the board's edges, the corner that last filled the hollow there.
    pub fillers: &'a mut [usize],
    pub effort: &'a mut usize,
}

impl Hollows<'_> {
    /// The columns that make such a corner what it is, if there is one in the first `span`.
    pub fn dead_one(&mut self, tile: usize, laid: Place, span: usize) -> Option<Range<usize>> {
        let (board, mut last) = (self.board, None);
        for edge in board.shapes[tile].edges.clone() {
            let Offset { down, across } = board.edges[edge];
            let (row, column) = (laid.0 + down, laid.1.wrapping_add_signed(across));
            *self.effort += 2;
            if column >= span || !self.is_empty(row, column) {
                continue;
            }
            let Some(corner) = self.corner_near(row, column, across) else {
                continue;
            };
            if last.replace(corner) == Some(corner) {
                continue;
            }
            let first = self.fillers[edge];
            let found = (first..board.corners.len())
                .chain(0..first)
                .find(|&filler| {
                    *self.effort += 4;
                    self.can_fill(corner, filler)
                });
            match found {
                Some(filler) => self.fillers[edge] = filler,
                None => return Some(self.columns_around(corner)),
            }
        }
        None
    }

    #[inline]
    fn is_empty(&self, row: usize, column: usize) -> bool {
        self.grid.mark(row * self.grid.width + column) == EMPTY
    }

    /// The empty cell itself if it is an inside corner, or the corner that lies a little to its left.
    #[inline]
    fn corner_near(&self, row: usize, mut column: usize, across: isize) -> Option<Place> {
        let least = column.saturating_sub(if across < 0 { MOST_SLIDE } else { 0 });
        while column > 0 && self.is_empty(row, column - 1) {
            if column == least {
                return None;
            }
            column -= 1;
        }
        (row == 0 || !self.is_empty(row - 1, column)).then_some((row, column))
    }

    #[inline]
    fn can_fill(&self, (row, column): Place, filler: usize) -> bool {
        let (shape, cell) = self.board.corners[filler];
        match (
            row.checked_sub(cell.down),
            column.checked_add_signed(-cell.across),
        ) {
            (Some(row), Some(column)) => {
                let at = row * self.grid.width + column;
                self.grid.fits(&self.board.shapes[shape], at, column)
            }
            _ => false,
        }
    }

    fn columns_around(&self, (row, column): Place) -> Range<usize> {
        let is_shut_in = !self.is_empty(row + 1, column)
            && (column + 1 == self.grid.width || !self.is_empty(row, column + 1));
        let reach = if is_shut_in { 1 } else { self.board.widest };
        column.saturating_sub(reach)..column + reach + 1
    }
}
