//! A depth-first search of all rectangles of one width, a whole tile at a time.
//!
//! It always fills the first empty cell in reading order, so each tiling is built in exactly one
//! way. What can still happen depends only on the *frontier*: the cells filled beyond that one,
//! and the input that is left. A frontier that was seen before is not searched again. There are
//! only so many, and none is allowed twice on one path, so every sweep ends.
//!
//! A *scout* is a sweep that lays only the top row, and notes each place where it could stop.

use super::blame::{self, Blame};
use super::board::{Board, FILLER, LETTER, Shape};
use super::grid::Grid;
use super::hollow::Hollows;
use super::memo::{Fingerprint, Memo};
use crate::sandbox::Meter;
use crate::source::Result;
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;

/// What all sweeps learn for each other.
#[derive(Clone)]
pub(super) struct Experience {
    pub memo: Memo,
    fillers: Vec<usize>,
    sweeps_made: u64,
}

impl Experience {
    pub fn new(board: &Board) -> Self {
        Self {
            memo: Memo::new(),
            fillers: vec![0; board.edges.len()],
            sweeps_made: 0,
        }
    }
}

/// The state at an empty cell.
#[derive(Clone, Copy, Default)]
struct Cursor {
    at: usize,
    row: usize,
    column: usize,
    /// Input letters that lie before `at + lead`.
    read: usize,
    /// Cells filled, and rows and columns touched, anywhere.
    area: usize,
    rows: usize,
    columns: usize,
    /// Letters that had been read when this row was begun.
    read_above: usize,
    frontier: Fingerprint,
    /// Which visit to a row this is, if the input had all been read at its start.
    visit: Option<u64>,
}

/// A cell where other tiles are still to be tried.
#[derive(Clone)]
struct Fork {
    cursor: Cursor,
    depth: usize,
    /// Where those tiles start in `Sweep::untried`.
    floor: usize,
    /// The frontier, to be remembered once they have all failed.
    print: Fingerprint,
    /// What is remembered instead, if only the surroundings were to blame.
    local_print: Option<Fingerprint>,
    outer_blame: Option<usize>,
}

pub(super) enum Progress {
    Open,
    /// The grid is a witness.
    Rectangle,
    Exhausted,
}

/// What a scout has found.
#[derive(Clone, Default)]
pub(super) struct Report {
    pub widths: BTreeSet<usize>,
    /// Whether some top row came near the scout's own width, so that wider ones may exist.
    pub is_cramped: bool,
}

#[derive(Clone)]
pub(super) struct Sweep {
    pub grid: Grid,
    pub report: Option<Report>,
    /// No tile has a letter nearer than this to its first cell. So that far beyond the cursor the
    /// letters are already in their final order, and can be held against the input.
    lead: usize,
    started: bool,
    /// The tile to lay in the next step. With none, the sweep is going back.
    next: Option<(Cursor, usize)>,
    forks: Vec<Fork>,
    untried: Vec<u32>,
    blame: Blame,
    /// The frontiers that began rows of this path without reading, each with its depth.
    idle_rows: Vec<(usize, Fingerprint)>,
    idle_set: FxHashSet<Fingerprint>,
    /// Keeps this sweep's frontiers apart from all others in the shared memo.
    salt: Fingerprint,
    step_down: Fingerprint,
    prints: Vec<Option<Fingerprint>>,
    /// Cells looked at, roughly, since the caller last took the count.
    pub effort: usize,
    /// The input letters read and the area filled, when a tile last fitted.
    pub reached: (usize, usize),
}

impl Sweep {
    pub fn new(board: &Board, width: usize, shared: &mut Experience) -> Self {
        let narrow = |shape: &&Shape| shape.left + shape.right <= width;
        let openings = (board.shapes.iter().filter(narrow)).filter_map(|s| s.opening.as_ref());
        shared.sweeps_made += 1;
        Self {
            grid: Grid::new(board, width),
            report: None,
            lead: openings.map(|(at, _)| at.ahead(width)).min().unwrap_or(0),
            started: false,
            next: None,
            forks: Vec::new(),
            untried: Vec::new(),
            blame: Blame::default(),
            idle_rows: Vec::new(),
            idle_set: FxHashSet::default(),
            salt: Fingerprint::scattered(shared.sweeps_made << 40 | 1 << 63),
            step_down: Fingerprint::BASE.pow(width as u64),
            prints: vec![None; board.shapes.len()],
            reached: (0, 0),
            effort: 256 + 4 * board.shapes.len(),
        }
    }

    /// A sweep that finds which widths up to `most` a top row can have.
    pub fn scout(board: &Board, most: usize, shared: &mut Experience) -> Self {
        let report = Report {
            is_cramped: board.widest > most,
            ..Report::default()
        };
        Self {
            report: Some(report),
            ..Self::new(board, most, shared)
        }
    }

    pub fn bytes(&self) -> usize {
        let widths = self.report.as_ref().map_or(0, |report| report.widths.len());
        self.grid.bytes()
            + self.forks.capacity() * size_of::<Fork>()
            + self.untried.capacity() * size_of::<u32>()
            + self.idle_rows.capacity() * 3 * size_of::<Fingerprint>()
            + size_of_val(&self.prints[..])
            + widths * 2 * size_of::<usize>()
    }

    /// Whether the next step may take a tile up.
    pub fn is_going_back(&self) -> bool {
        self.next.is_none()
    }

    /// Lays one tile, or takes one up.
    pub fn step(
        &mut self,
        board: &Board,
        shared: &mut Experience,
        meter: &Meter,
    ) -> Result<Progress> {
        if !self.started {
            self.make_room(board, 0, meter)?;
            self.started = true;
            self.open(board, Cursor::default(), true, shared, meter);
            return Ok(Progress::Open);
        }
        let Some((cursor, tile)) = self.next else {
            return Ok(self.go_back(board, &mut shared.memo, meter));
        };
        self.make_room(board, cursor.row, meter)?;
        self.next = None;
        self.grid.lay(board, tile, cursor.at);
        let Some(next) = self.move_on(board, cursor, tile) else {
            return Ok(Progress::Open);
        };
        self.reached = (next.read, next.area);
        if let Some(report) = &mut self.report {
            report.is_cramped |= next.columns + board.widest > self.grid.width;
            if next.at >= next.columns {
                report.widths.insert(next.columns);
            }
            if next.row > 0 {
                return Ok(Progress::Open);
            }
        } else if next.column == 0 && next.area == next.at && self.grid.total_left == 0 {
            return Ok(Progress::Rectangle);
        }
        let span = self.span(next);
        let mut hollows = Hollows {
            board,
            grid: &self.grid,
            fillers: &mut shared.fillers,
            effort: &mut self.effort,
        };
        match hollows.dead_one(tile, (cursor.row, cursor.column), span) {
            Some(columns) => self.blame.looked_at(columns.start, columns.end),
            None => self.open(board, next, next.row > cursor.row, shared, meter),
        }
        Ok(Progress::Open)
    }

    fn make_room(&mut self, board: &Board, row: usize, meter: &Meter) -> Result<()> {
        self.effort += 16 + self.grid.make_room(board, row, meter)? / 64;
        if self.forks.len() == self.forks.capacity()
            || self.untried.len() + board.shapes.len() > self.untried.capacity()
            || self.idle_rows.len().is_power_of_two()
        {
            meter.reserve(self.bytes() - self.grid.bytes())?;
        }
        Ok(())
    }

    fn go_back(&mut self, board: &Board, memo: &mut Memo, meter: &Meter) -> Progress {
        let Some(fork) = self.forks.last() else {
            return Progress::Exhausted;
        };
        self.effort += 8;
        if self.grid.depth() > fork.depth {
            self.blame.lift(board, &self.grid);
            self.effort += self.grid.lift(board) / 4;
        }
        if self.grid.depth() > fork.depth {
            return Progress::Open;
        }
        while let Some((_, print)) = self.idle_rows.pop_if(|row| row.0 > fork.depth) {
            self.idle_set.remove(&print);
        }
        if fork.cursor.read < board.input.len() {
            self.blame.looked_everywhere();
        } else if self.blame.passes_over(fork.depth, fork.cursor.rows) {
            self.untried.truncate(fork.floor);
        }
        if self.untried.len() > fork.floor {
            self.next = self.untried.pop().map(|tile| (fork.cursor, tile as usize));
        } else {
            let is_local = self
                .blame
                .close_fork(board, fork.cursor.column, fork.outer_blame);
            memo.insert(
                fork.local_print.filter(|_| is_local).unwrap_or(fork.print),
                meter,
            );
            self.forks.pop();
        }
        Progress::Open
    }

    /// The columns that are sure to be part of the rectangle.
    fn span(&self, cursor: Cursor) -> usize {
        match self.report {
            Some(_) => cursor.columns,
            None => self.grid.width,
        }
    }

    /// The next empty cell after laying `tile`, if the letters so far match the input and enough
    /// are left to fill the rows begun.
    fn move_on(&mut self, board: &Board, mut cursor: Cursor, tile: usize) -> Option<Cursor> {
        let shape = &board.shapes[tile];
        cursor.area += shape.area;
        cursor.rows = cursor.rows.max(cursor.row + shape.height);
        cursor.columns = cursor.columns.max(cursor.column + shape.right);
        self.effort += shape.area / 4;
        let unfilled = cursor.rows * self.span(cursor) - cursor.area;
        if (board.most_area(self.grid.total_left)).is_some_and(|most| unfilled > most) {
            return None;
        }
        let print = self.prints[tile].get_or_insert_with(|| shape.print(self.step_down));
        cursor.frontier = cursor.frontier + *print;
        while let mark @ FILLER.. = self.grid.mark(cursor.at) {
            if let Some(letter) = self.grid.mark(cursor.at + self.lead).checked_sub(LETTER) {
                if board.input.get(cursor.read) != Some(&letter) {
                    return None;
                }
                cursor.read += 1;
            }
            cursor.frontier = (cursor.frontier - Fingerprint::of(mark.into())) * board.step_back;
            (cursor.at, cursor.column) = (cursor.at + 1, cursor.column + 1);
            if cursor.column == self.grid.width {
                (cursor.row, cursor.column) = (cursor.row + 1, 0);
            }
            self.effort += 4;
        }
        Some(cursor)
    }

    /// Lists the tiles that fit at `cursor`, unless its frontier has been searched.
    fn open(
        &mut self,
        board: &Board,
        mut cursor: Cursor,
        starts_row: bool,
        shared: &mut Experience,
        meter: &Meter,
    ) {
        if starts_row {
            let visit = self.blame.begin_row(cursor.row, self.grid.depth());
            cursor.visit =
                (cursor.read == board.input.len() && self.report.is_none()).then_some(visit);
        }
        match cursor.visit {
            Some(_) => self.blame.tried(board, cursor.column),
            None => self.blame.looked_everywhere(),
        }
        let floor = self.untried.len();
        for (tile, shape) in board.shapes.iter().enumerate().rev() {
            if self.reads_on(board, shape, cursor)
                && self.grid.fits(shape, cursor.at, cursor.column)
            {
                self.untried.push(tile as u32);
            }
        }
        self.effort += 4 * board.shapes.len();
        let ways = self.untried.len() - floor;
        if ways == 0 {
            return;
        }
        let is_idle = starts_row && board.density.is_none() && cursor.read == cursor.read_above;
        if starts_row {
            cursor.read_above = cursor.read;
        }
        // A forced move is cheaper to repeat than to look up, so there one look in a row is enough.
        if ways > 1 || is_idle || (starts_row && !self.forks.is_empty()) {
            let term = |which: u64, n: usize| Fingerprint::scattered((n as u64) << 1 | which);
            let print = cursor.frontier + self.salt + term(0, cursor.column) + term(1, cursor.read);
            let local_print = cursor.visit.filter(|_| !starts_row).map(|visit| {
                let near = blame::surroundings(board, &self.grid, cursor.row, cursor.column);
                near + (self.salt + term(0, cursor.column)) * Fingerprint::scattered(visit)
            });
            self.effort += 64;
            if local_print.is_some_and(|print| shared.memo.holds(print)) {
                self.untried.truncate(floor);
                return;
            }
            if shared.memo.holds(print) || (is_idle && !self.idle_set.insert(print)) {
                self.blame.looked_everywhere();
                self.untried.truncate(floor);
                return;
            }
            let depth = self.grid.depth();
            if is_idle {
                self.idle_rows.push((depth, print));
            }
            // Within a row a frontier counts only once it has failed. Each row of a history is
            // much like the one above, and could not be finished if their common parts were barred.
            if starts_row {
                shared.memo.insert(print, meter);
            }
            if ways > 1 {
                self.forks.push(Fork {
                    cursor,
                    depth,
                    floor,
                    print,
                    local_print,
                    outer_blame: self.blame.open_fork(),
                });
            }
        }
        self.next = self.untried.pop().map(|tile| (cursor, tile as usize));
    }

    /// False if the shape would hold the very next letters, and has the wrong ones.
    #[inline]
    fn reads_on(&self, board: &Board, shape: &Shape, cursor: Cursor) -> bool {
        match &shape.opening {
            Some((at, letters)) if at.ahead(self.grid.width) == self.lead => {
                board.input.get(cursor.read) == letters.first()
                    && board.input[cursor.read..].starts_with(letters)
            }
            _ => true,
        }
    }
}
