//! A depth-first search of all rectangles of one width.
//!
//! It always fills the first empty cell in reading order, so each tiling is built in exactly one
//! way. What can still happen depends only on the *frontier*: the cells filled beyond that one,
//! and the input that is left. A frontier that was seen before is not searched again.

use super::memo::{Fingerprint, Memo};
use super::tiles::Tile;
use crate::sandbox::Meter;
use crate::source::Result;

const EMPTY: u8 = 0;
const FILLER: u8 = 1;
/// A cell that holds input letter `n` is marked `LETTER + n`.
const LETTER: u8 = 2;

/// A tile, measured from its first cell.
struct Shape {
    cells: Vec<(usize, isize, u8)>,
    left: usize,
    right: usize,
    height: usize,
    letters: Vec<(usize, usize)>,
    letter_count: usize,
    /// Its cells that have no neighbour above or to the left.
    corners: Vec<(usize, isize)>,
    /// Cells just outside it that it borders from above or from the left.
    hollows: Vec<(usize, isize)>,
}

/// The tiles and the input, as the sweeps in one direction see them.
pub(super) struct Board {
    pub tiles: Vec<Tile>,
    shapes: Vec<Shape>,
    input: Vec<u8>,
    /// False for the transposed board: it can count letters but cannot see their order.
    ordered: bool,
    /// The most cells that a tile brings for each letter, unless some tile has no letter.
    density: Option<(usize, usize)>,
    tallest: usize,
    pub cell_count: usize,
    step_back: Fingerprint,
}

impl Board {
    pub fn new(tiles: Vec<Tile>, input: Vec<u8>, ordered: bool) -> Self {
        let shapes: Vec<Shape> = tiles.iter().map(|tile| Shape::new(tile, ordered)).collect();
        let densities = shapes
            .iter()
            .map(|shape| (shape.cells.len(), shape.letter_count));
        let density = densities
            .max_by(|a, b| (a.0 * b.1).cmp(&(b.0 * a.1)))
            .filter(|&(_, letters)| letters > 0);
        let tallest = shapes.iter().map(|shape| shape.height).max().unwrap_or(0);
        let cell_count = shapes.iter().map(|shape| shape.cells.len()).sum();
        Self {
            tiles,
            shapes,
            input,
            ordered,
            density,
            tallest,
            cell_count,
            step_back: Fingerprint::BASE.inverse(),
        }
    }

    pub fn input(&self) -> &[u8] {
        &self.input
    }

    /// The largest area that tiles holding this many letters can cover, if there is a largest.
    pub fn most_area(&self, letters: usize) -> Option<usize> {
        self.density
            .map(|(cells, per)| letters.saturating_mul(cells) / per)
    }
}

impl Shape {
    fn new(tile: &Tile, ordered: bool) -> Self {
        let anchor = tile.cells[0].column;
        let relative = |row: i32, column: i32| (row as usize, (column - anchor) as isize);
        let mark = |letter: Option<u8>| {
            letter
                .filter(|_| ordered)
                .map_or(FILLER, |letter| LETTER + letter)
        };
        let corners = tile
            .cells
            .iter()
            .filter(|c| !tile.holds(c.row - 1, c.column) && !tile.holds(c.row, c.column - 1));
        let beyond = tile
            .cells
            .iter()
            .flat_map(|c| [(c.row + 1, c.column), (c.row, c.column + 1)]);
        let mut hollows: Vec<_> = beyond
            .filter(|&(row, column)| !tile.holds(row, column))
            .map(|(row, column)| relative(row, column))
            .collect();
        hollows.sort_unstable();
        hollows.dedup();
        Self {
            cells: tile
                .cells
                .iter()
                .map(|c| (c.row as usize, relative(c.row, c.column).1, mark(c.input())))
                .collect(),
            left: anchor as usize,
            right: (tile.width - anchor) as usize,
            height: tile.height as usize,
            letters: tile
                .letters
                .iter()
                .copied()
                .enumerate()
                .filter(|&(_, count)| count > 0)
                .collect(),
            letter_count: tile.letter_count(),
            corners: corners.map(|c| relative(c.row, c.column)).collect(),
            hollows,
        }
    }
}

/// The state at an empty cell.
#[derive(Clone, Copy, Default)]
struct Cursor {
    at: usize,
    row: usize,
    column: usize,
    /// Input letters that lie before it.
    read: usize,
    /// Cells filled, and rows touched, anywhere.
    area: usize,
    rows: usize,
    frontier: Fingerprint,
}

#[derive(Clone)]
struct Choice {
    cursor: Cursor,
    /// Where its untried tiles start in `Sweep::untried`.
    floor: usize,
    placed: Option<u32>,
    /// Set if it should be remembered once it has failed.
    key: Option<Fingerprint>,
}

pub(super) enum Progress {
    Open,
    /// The grid is a full rectangle with the right letters, in order if the board is `ordered`.
    Rectangle,
    /// No witness has this width.
    Exhausted,
    /// None was found within the height limit.
    Cramped,
}

#[derive(Clone)]
pub(super) struct Sweep {
    pub width: usize,
    pub height_limit: usize,
    cramped: bool,
    /// Keeps this sweep's frontiers apart from all others in the shared memo.
    salt: Fingerprint,
    grid: Vec<u8>,
    path: Vec<Choice>,
    untried: Vec<u32>,
    letters_left: [usize; 16],
    total_left: usize,
    /// What each shape adds to the frontier's fingerprint.
    prints: Vec<Fingerprint>,
    started: bool,
    /// Cells looked at, roughly, since the caller last took the count.
    pub effort: usize,
}

impl Sweep {
    pub fn new(board: &Board, width: usize, height_limit: usize, serial: u64) -> Self {
        let mut letters_left = [0; 16];
        board
            .input
            .iter()
            .for_each(|&letter| letters_left[usize::from(letter)] += 1);
        let print = |shape: &Shape| {
            shape
                .cells
                .iter()
                .filter(|_| shape.left + shape.right <= width)
                .fold(Fingerprint::default(), |sum, &(row, column, mark)| {
                    sum + Fingerprint::BASE.pow((row * width).wrapping_add_signed(column) as u64)
                        * Fingerprint::of(mark.into())
                })
        };
        Self {
            width,
            height_limit,
            cramped: false,
            salt: Fingerprint::scattered(serial << 40 | 1 << 63),
            grid: Vec::new(),
            path: Vec::new(),
            untried: Vec::new(),
            letters_left,
            total_left: board.input.len(),
            prints: board.shapes.iter().map(print).collect(),
            started: false,
            effort: board.input.len() + board.cell_count * 16,
        }
    }

    pub fn bytes(&self) -> usize {
        self.grid.capacity()
            + self.path.capacity() * size_of::<Choice>()
            + self.untried.capacity() * 4
            + size_of_val(&self.prints[..])
    }

    /// The tiles on the grid, each with the row and column of its bounding box.
    pub fn placements<'a>(
        &'a self,
        board: &'a Board,
    ) -> impl Iterator<Item = (usize, usize, usize)> + 'a {
        self.path.iter().filter_map(|choice| {
            let tile = choice.placed? as usize;
            Some((
                tile,
                choice.cursor.row,
                choice.cursor.column - board.shapes[tile].left,
            ))
        })
    }

    /// The last rectangle had its letters out of order. That depends on more than the frontier, so
    /// no frontier on the way to it may be remembered as hopeless.
    pub fn reject(&mut self) {
        self.effort += self.path.len() * 16;
        self.path.iter_mut().for_each(|choice| choice.key = None);
    }

    /// Places one tile, or takes one back.
    pub fn step(&mut self, board: &Board, memo: &mut Memo, meter: &Meter) -> Result<Progress> {
        if !self.started {
            self.make_room(board, 0, meter)?;
            self.started = true;
            self.open(board, Cursor::default(), memo, meter);
            return Ok(Progress::Open);
        }
        let Some(row) = self.path.last().map(|choice| choice.cursor.row) else {
            return Ok(if self.cramped {
                Progress::Cramped
            } else {
                Progress::Exhausted
            });
        };
        self.make_room(board, row, meter)?;
        let depth = self.path.len() - 1;
        let Choice {
            cursor,
            floor,
            placed,
            key,
        } = self.path[depth];
        if let Some(tile) = placed {
            self.stamp(&board.shapes[tile as usize], cursor.at, false);
        }
        let next = if self.untried.len() > floor {
            self.untried.pop()
        } else {
            None
        };
        self.path[depth].placed = next;
        let Some(tile) = next else {
            self.path.pop();
            if let Some(key) = key {
                memo.insert(key, 0, meter);
            }
            return Ok(Progress::Open);
        };
        let shape = &board.shapes[tile as usize];
        self.stamp(shape, cursor.at, true);
        let Some(next) = self.move_on(board, cursor, tile as usize) else {
            return Ok(Progress::Open);
        };
        if next.column == 0 && next.area == next.at && self.total_left == 0 {
            return Ok(Progress::Rectangle);
        }
        if !self.leaves_dead_hollow(board, shape, cursor) {
            self.open(board, next, memo, meter);
        }
        Ok(Progress::Open)
    }

    /// One step reaches at most two tiles' heights below its row.
    #[inline]
    fn make_room(&mut self, board: &Board, row: usize, meter: &Meter) -> Result<()> {
        let needed = (row + 2 * board.tallest + 2).saturating_mul(self.width);
        if needed > self.grid.len() {
            meter.reserve(needed.saturating_mul(2))?;
            self.effort += needed / 64;
            self.grid.resize(needed + needed / 2, EMPTY);
        }
        if self.path.len() == self.path.capacity()
            || self.untried.len() + board.shapes.len() > self.untried.capacity()
        {
            meter.reserve(self.bytes())?;
        }
        Ok(())
    }

    fn stamp(&mut self, shape: &Shape, at: usize, on: bool) {
        for &(row, column, mark) in &shape.cells {
            self.grid[(at + row * self.width).wrapping_add_signed(column)] =
                if on { mark } else { EMPTY };
        }
        let change = |count: usize, by: usize| if on { count - by } else { count + by };
        for &(letter, count) in &shape.letters {
            self.letters_left[letter] = change(self.letters_left[letter], count);
        }
        self.total_left = change(self.total_left, shape.letter_count);
        self.effort += shape.cells.len();
    }

    #[inline]
    fn fits(&self, shape: &Shape, at: usize, column: usize) -> bool {
        column >= shape.left
            && column + shape.right <= self.width
            && shape.cells.iter().all(|&(row, across, _)| {
                self.grid[(at + row * self.width).wrapping_add_signed(across)] == EMPTY
            })
            && shape
                .letters
                .iter()
                .all(|&(letter, count)| self.letters_left[letter] >= count)
    }

    /// The next empty cell after placing `tile`, if the letters on the way match the input and
    /// enough are left to fill the rows begun.
    fn move_on(&self, board: &Board, mut cursor: Cursor, tile: usize) -> Option<Cursor> {
        let shape = &board.shapes[tile];
        cursor.area += shape.cells.len();
        cursor.rows = cursor.rows.max(cursor.row + shape.height);
        if let Some((cells, per)) = board.density
            && (cursor.rows * self.width - cursor.area).saturating_mul(per)
                > self.total_left.saturating_mul(cells)
        {
            return None;
        }
        cursor.frontier = cursor.frontier + self.prints[tile];
        while let mark @ FILLER.. = self.grid[cursor.at] {
            if mark >= LETTER {
                if board.input.get(cursor.read) != Some(&(mark - LETTER)) {
                    return None;
                }
                cursor.read += 1;
            }
            cursor.frontier = (cursor.frontier - Fingerprint::of(mark.into())) * board.step_back;
            (cursor.at, cursor.column) = (cursor.at + 1, cursor.column + 1);
            if cursor.column == self.width {
                (cursor.row, cursor.column) = (cursor.row + 1, 0);
            }
        }
        Some(cursor)
    }

    /// Whether the shape just placed leaves an inside corner that nothing fits. The sweep would
    /// find that by itself, but only after trying every way to fill the cells before it.
    fn leaves_dead_hollow(&mut self, board: &Board, placed: &Shape, cursor: Cursor) -> bool {
        let (width, mut tested) = (self.width, 0);
        let dead = placed.hollows.iter().any(|&(down, across)| {
            let (row, column) = (cursor.row + down, cursor.column.wrapping_add_signed(across));
            let at = row * width + column;
            // The row below the shape need not be part of the rectangle.
            let is_corner = down < placed.height
                && column < width
                && self.grid[at] == EMPTY
                && (column == 0 || self.grid[at - 1] != EMPTY)
                && (row == 0 || self.grid[at - width] != EMPTY);
            tested += usize::from(is_corner);
            let covers = |shape: &Shape| {
                shape.corners.iter().any(|&(up, back)| {
                    match (row.checked_sub(up), column.checked_add_signed(-back)) {
                        (Some(row), Some(column)) => self.fits(shape, row * width + column, column),
                        _ => false,
                    }
                })
            };
            is_corner && !board.shapes.iter().any(covers)
        });
        self.effort += tested * board.cell_count / 4;
        dead
    }

    /// Lists the tiles that fit at `cursor`, unless its frontier has been searched.
    fn open(&mut self, board: &Board, cursor: Cursor, memo: &mut Memo, meter: &Meter) {
        if cursor.row >= self.height_limit {
            self.cramped = true;
            return;
        }
        let floor = self.untried.len();
        for (index, shape) in board.shapes.iter().enumerate().rev() {
            if self.fits(shape, cursor.at, cursor.column) {
                self.untried.push(index as u32);
            }
        }
        self.effort += board.cell_count / 4;
        let ways = self.untried.len() - floor;
        let starts_row = self
            .path
            .last()
            .is_none_or(|last| last.cursor.row < cursor.row);
        let mut key = None;
        // A forced move is cheaper to repeat than to look up. One look in each row still finds cycles.
        if ways > 1 || (ways == 1 && starts_row) {
            let print = self.key(board, cursor);
            // Under a height limit, a frontier met higher up has more room, so it is tried again.
            if memo
                .find(print)
                .is_some_and(|row| !self.cramped || row as usize <= cursor.row)
            {
                self.untried.truncate(floor);
                return;
            }
            // Tiles with no letters can lead back to the same frontier, so it is noted on the way in.
            match board.density {
                None => memo.insert(print, cursor.row as u32, meter),
                Some(_) => key = Some(print),
            }
        }
        if ways > 0 {
            self.path.push(Choice {
                cursor,
                floor,
                placed: None,
                key,
            });
        }
    }

    fn key(&self, board: &Board, cursor: Cursor) -> Fingerprint {
        let term = |which: usize, n: usize| Fingerprint::scattered((n as u64) << 5 | which as u64);
        let letters = match board.ordered {
            true => term(16, cursor.read),
            false => (0..16)
                .filter(|&l| self.letters_left[l] > 0)
                .fold(Fingerprint::default(), |sum, l| {
                    sum + term(l, self.letters_left[l])
                }),
        };
        cursor.frontier + self.salt + term(17, cursor.column) + letters
    }
}
