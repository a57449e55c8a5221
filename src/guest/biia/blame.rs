//! Works out which columns a sweep's failure depends on.
//!
//! A wrong guess in one row of a history often shows only in the next. Left to itself, a sweep would
//! try every way to begin that next row, for every way to end the wrong one. So once the input has
//! been read, a failure that never got out of its row is blamed only on the columns that it looked at.

use super::board::Board;
use super::grid::Grid;
use super::memo::Fingerprint;

/// A row that the sweep has been in ever since it began it.
#[derive(Clone, Copy)]
struct Visit {
    row: usize,
    /// The tiles that had been laid then.
    depth: usize,
    /// No column from this on has been looked at.
    end: usize,
}

#[derive(Clone, Default)]
pub(super) struct Blame {
    /// The first column looked at since the last fork, or `None` if the whole frontier may matter.
    leftmost: Option<usize>,
    visit: Option<Visit>,
    visits: u64,
}

/// The first column that a tile laid at or beyond `column` can touch.
fn first_touched(board: &Board, column: usize) -> usize {
    column.saturating_sub(board.most_left + 1)
}

impl Blame {
    /// Returns a number that tells this visit to a row from all others.
    pub fn begin_row(&mut self, row: usize, depth: usize) -> u64 {
        (self.leftmost, self.visit) = (None, Some(Visit { row, depth, end: 0 }));
        self.visits += 1;
        self.visits
    }

    pub fn looked_everywhere(&mut self) {
        (self.leftmost, self.visit) = (None, None);
    }

    /// The sweep has tried the tiles at this column.
    pub fn tried(&mut self, board: &Board, column: usize) {
        self.looked_at(first_touched(board, column), column + board.widest);
    }

    pub fn looked_at(&mut self, start: usize, end: usize) {
        self.leftmost = self.leftmost.min(Some(start));
        if let Some(visit) = &mut self.visit {
            visit.end = visit.end.max(end);
        }
    }

    /// Returns what `close_fork` needs.
    pub fn open_fork(&mut self) -> Option<usize> {
        self.leftmost.replace(usize::MAX)
    }

    /// Whether the fork would fail just the same after any tiles that leave its surroundings alike.
    pub fn close_fork(&mut self, board: &Board, column: usize, outer: Option<usize>) -> bool {
        let is_local = self.leftmost >= Some(first_touched(board, column));
        self.leftmost = self.leftmost.min(outer);
        is_local
    }

    /// The sweep is about to take up its last tile.
    pub fn lift(&mut self, board: &Board, grid: &Grid) {
        if let (Some(visit), Some(last)) = (self.visit, grid.laid().last())
            && grid.depth() <= visit.depth
            && last.at as usize % grid.width < visit.end + 2 * board.most_left
        {
            self.visit = None;
        }
    }

    /// Whether nothing that was taken up since this fork had a part in the failure of a later row,
    /// so that its other tiles would do no better. `rows` had been touched before the fork.
    pub fn passes_over(&mut self, depth: usize, rows: usize) -> bool {
        let Some(visit) = self.visit.filter(|visit| depth < visit.depth) else {
            return false;
        };
        // Otherwise the rectangle might end before that row.
        if rows <= visit.row {
            self.visit = None;
        }
        self.visit.is_some()
    }
}

/// Stands for the tiles of this row that are near enough to `column` to matter there.
pub(super) fn surroundings(board: &Board, grid: &Grid, row: usize, column: usize) -> Fingerprint {
    let first = row * grid.width + first_touched(board, column);
    let is_near = |at: usize| at >= row * grid.width && at + board.widest > first;
    let near = grid
        .laid()
        .iter()
        .rev()
        .take_while(|laid| is_near(laid.at as usize));
    near.filter(|laid| laid.at as usize + board.shapes[laid.tile as usize].right > first)
        .fold(Fingerprint::default(), |sum, laid| {
            sum + Fingerprint::scattered(u64::from(laid.at) << 32 | u64::from(laid.tile))
        })
}
