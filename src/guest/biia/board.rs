//! What the sweeps know of the tiles, worked out once for all widths.

use super::memo::Fingerprint;
use super::tiles::{Cell, Tile};

pub(super) const EMPTY: u8 = 0;
pub(super) const FILLER: u8 = 1;
/// A cell that holds input letter `n` is marked `LETTER + n`.
pub(super) const LETTER: u8 = 2;
/// Cells are tested and filled this many at a time.
pub(super) const WORD: usize = size_of::<u64>();

/// A place, measured from a tile's first cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Offset {
    pub down: usize,
    pub across: isize,
}

impl Offset {
    /// How far ahead it lies in a grid of this width.
    pub fn ahead(self, width: usize) -> usize {
        (self.down * width).wrapping_add_signed(self.across)
    }
}

/// Up to `WORD` cells of one row of a tile, a byte to a cell.
pub(super) struct Strip {
    pub start: Offset,
    pub marks: u64,
    pub mask: u64,
}

/// A tile, measured from its first cell.
pub(super) struct Shape {
    pub strips: Vec<Strip>,
    pub area: usize,
    pub left: usize,
    pub right: usize,
    pub height: usize,
    /// The input letters that it holds, each with its count.
    pub letters: Vec<(usize, usize)>,
    pub letter_count: usize,
    /// Where its first input letter is, and the unbroken run of letters that starts there.
    pub opening: Option<(Offset, Vec<u8>)>,
    /// Its part of `Board::edges`.
    pub edges: std::ops::Range<usize>,
    /// The fingerprint of each row, from the left of the bounding box.
    rows: Vec<Fingerprint>,
    to_anchor: Fingerprint,
}

pub(super) struct Board {
    pub tiles: Vec<Tile>,
    pub shapes: Vec<Shape>,
    pub input: Vec<u8>,
    pub letters: [usize; 16],
    /// The cells that touch a tile from outside, in the rows that it spans.
    pub edges: Vec<Offset>,
    /// Every cell that has no neighbour above or to its left, with its shape. Only such a cell can
    /// fill an inside corner.
    pub corners: Vec<(usize, Offset)>,
    /// The most cells that a tile brings, and for how many letters, unless some tile has no letter.
    pub density: Option<(usize, usize)>,
    pub tallest: usize,
    pub widest: usize,
    /// The furthest that a tile reaches to the left of its first cell.
    pub most_left: usize,
    pub cell_count: usize,
    pub step_back: Fingerprint,
}

impl Board {
    pub fn new(tiles: Vec<Tile>, input: Vec<u8>) -> Self {
        let step_back = Fingerprint::BASE.inverse();
        let (mut shapes, mut edges, mut corners) = (Vec::new(), Vec::new(), Vec::new());
        for (index, tile) in tiles.iter().enumerate() {
            let first_edge = edges.len();
            edges.extend(edges_of(tile));
            shapes.push(Shape::new(tile, first_edge..edges.len(), step_back));
            let is_corner =
                |c: &&Cell| !tile.holds(c.row - 1, c.column) && !tile.holds(c.row, c.column - 1);
            let found = tile.cells.iter().filter(is_corner);
            corners.extend(found.map(|c| (index, offset(tile, c.row, c.column))));
        }
        let mut letters = [0; 16];
        for &letter in &input {
            letters[usize::from(letter)] += 1;
        }
        let densities = shapes.iter().map(|shape| (shape.area, shape.letter_count));
        let density = densities
            .max_by(|a, b| (a.0 * b.1).cmp(&(b.0 * a.1)))
            .filter(|&(_, letters)| letters > 0);
        Self {
            tallest: tiles.iter().map(|tile| tile.height).max().unwrap_or(0) as usize,
            widest: tiles.iter().map(|tile| tile.width).max().unwrap_or(0) as usize,
            most_left: shapes.iter().map(|shape| shape.left).max().unwrap_or(0),
            cell_count: shapes.iter().map(|shape| shape.area).sum(),
            tiles,
            shapes,
            input,
            letters,
            edges,
            corners,
            density,
            step_back,
        }
    }

    /// The largest area that tiles holding this many letters can cover, if there is a largest.
    pub fn most_area(&self, letters: usize) -> Option<usize> {
        self.density
            .map(|(cells, per)| letters.saturating_mul(cells) / per)
    }

    pub fn bytes(&self) -> usize {
        self.cell_count * 96 + self.input.len()
    }
}

impl Shape {
    fn new(tile: &Tile, edges: std::ops::Range<usize>, step_back: Fingerprint) -> Self {
        let anchor = tile.cells[0].column;
        let mut strips: Vec<Strip> = Vec::new();
        let mut rows = vec![Fingerprint::default(); tile.height as usize];
        for cell in &tile.cells {
            let place = offset(tile, cell.row, cell.column);
            let mark = cell.input().map_or(FILLER, |letter| LETTER + letter);
            let is_near = |strip: &Strip| {
                strip.start.down == place.down && place.across - strip.start.across < WORD as isize
            };
            if !strips.last().is_some_and(is_near) {
                strips.push(Strip {
                    start: place,
                    marks: 0,
                    mask: 0,
                });
            }
            let last = strips.len() - 1;
            let shift = 8 * (place.across - strips[last].start.across);
            strips[last].marks |= u64::from(mark) << shift;
            strips[last].mask |= 0xFF << shift;
            let term = Fingerprint::BASE.pow(cell.column as u64) * Fingerprint::of(mark.into());
            rows[place.down] = rows[place.down] + term;
        }
        let counts = tile.letters.iter().copied().enumerate();
        Self {
            strips,
            area: tile.cells.len(),
            left: anchor as usize,
            right: (tile.width - anchor) as usize,
            height: tile.height as usize,
            letters: counts.filter(|&(_, count)| count > 0).collect(),
            letter_count: tile.letter_count(),
            opening: opening(tile),
            edges,
            rows,
            to_anchor: step_back.pow(anchor as u64),
        }
    }

    /// What it adds to a frontier's fingerprint, where a step down multiplies by `step_down`.
    pub fn print(&self, step_down: Fingerprint) -> Fingerprint {
        let rows = self.rows.iter().rev();
        rows.fold(Fingerprint::default(), |sum, &row| sum * step_down + row) * self.to_anchor
    }
}

fn offset(tile: &Tile, row: i32, column: i32) -> Offset {
    Offset {
        down: row as usize,
        across: (column - tile.cells[0].column) as isize,
    }
}

fn opening(tile: &Tile) -> Option<(Offset, Vec<u8>)> {
    let start = tile.cells.iter().position(|cell| cell.input().is_some())?;
    let first = tile.cells[start];
    let run = tile.cells[start..].iter().zip(first.column..);
    let letters = run.map_while(|(cell, column)| {
        cell.input()
            .filter(|_| (cell.row, cell.column) == (first.row, column))
    });
    Some((offset(tile, first.row, first.column), letters.collect()))
}

fn edges_of(tile: &Tile) -> Vec<Offset> {
    let mut edges = Vec::new();
    for &Cell { row, column, .. } in &tile.cells {
        let below = (row + 1 < tile.height).then_some((row + 1, column));
        for (row, column) in [(row, column - 1), (row, column + 1)]
            .into_iter()
            .chain(below)
        {
            if !tile.holds(row, column) {
                edges.push(offset(tile, row, column));
            }
        }
    }
    edges.sort_unstable();
    edges.dedup();
    edges
}
