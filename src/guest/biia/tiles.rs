//! Splits a program into its tiles.

use crate::parse;
use crate::sandbox::Meter;
use crate::source::{Error, Result, Source};
use rustc_hash::FxHashMap;
use std::sync::Arc;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Cell {
    pub row: i32,
    pub column: i32,
    pub glyph: char,
}

impl Cell {
    /// The nybble of input that it asks for.
    pub fn input(self) -> Option<u8> {
        matches!(self.glyph, 'a'..='p').then(|| self.glyph as u8 - b'a')
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Tile {
    /// In reading order, from the top left of the bounding box.
    pub cells: Vec<Cell>,
    pub width: i32,
    pub height: i32,
    /// How often it holds each input letter.
    pub letters: [usize; 16],
}

impl Tile {
    fn new(mut cells: Vec<Cell>) -> Self {
        cells.sort_by_key(|cell| (cell.row, cell.column));
        let top = cells[0].row;
        let left = cells.iter().map(|cell| cell.column).min().unwrap_or(0);
        let (mut width, mut height, mut letters) = (0, 0, [0; 16]);
        for cell in &mut cells {
            (cell.row, cell.column) = (cell.row - top, cell.column - left);
            (height, width) = (height.max(cell.row + 1), width.max(cell.column + 1));
            if let Some(letter) = cell.input() {
                letters[usize::from(letter)] += 1;
            }
        }
        Self {
            cells,
            width,
            height,
            letters,
        }
    }

    /// Its mirror image in the main diagonal.
    pub fn transposed(&self) -> Self {
        Self::new(
            self.cells
                .iter()
                .map(|cell| Cell {
                    row: cell.column,
                    column: cell.row,
                    ..*cell
                })
                .collect(),
        )
    }

    /// Where the cell at this place is in `cells`.
    pub fn index_of(&self, row: i32, column: i32) -> Option<usize> {
        self.cells
            .binary_search_by_key(&(row, column), |cell| (cell.row, cell.column))
            .ok()
    }

    pub fn holds(&self, row: i32, column: i32) -> bool {
        self.index_of(row, column).is_some()
    }

    pub fn letter_count(&self) -> usize {
        self.letters.iter().sum()
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.cells[..])
    }
}

/// The distinct tiles, in the order that they start in the source, and the offsets at which they do.
pub(super) fn split(
    source: &Arc<Source>,
    meter: &mut Meter,
    warnings: &mut Vec<Error>,
) -> Result<(Vec<Tile>, Vec<usize>)> {
    let is_blank = |c: char| matches!(c, ' ' | '\u{A0}');
    for (suspect, effect) in [
        ('\t', "is part of a tile, not a gap between tiles"),
        ('\u{A0}', "is read as a space"),
    ] {
        if let Some(at) = source.text.find(suspect) {
            let name = if suspect == '\t' {
                "a tab".to_owned()
            } else {
                parse::describe(suspect)
            };
            warnings.push(source.syntax_error(at..at + 1, format!("{name} {effect}")));
        }
    }
    let mut canvas: Vec<Vec<char>> = source.text[source.preamble()..]
        .lines()
        .map(|line| line.chars().collect())
        .collect();
    // Each distinct tile, and how many came before it.
    let mut tiles = FxHashMap::default();
    let (mut bytes, mut offsets, mut line_start) = (0, Vec::new(), source.preamble());
    for (row, line) in source.text[source.preamble()..].lines().enumerate() {
        for (column, (offset, _)) in line.char_indices().enumerate() {
            let mut cells = Vec::new();
            let mut edge = if is_blank(canvas[row][column]) {
                continue;
            } else {
                vec![(row, column)]
            };
            while let Some((row, column)) = edge.pop() {
                let Some(glyph) = canvas
                    .get_mut(row)
                    .and_then(|line| line.get_mut(column))
                    .filter(|c| !is_blank(**c))
                else {
                    continue;
                };
                cells.push(Cell {
                    row: row as i32,
                    column: column as i32,
                    glyph: std::mem::replace(glyph, ' '),
                });
                edge.extend([
                    (row + 1, column),
                    (row, column + 1),
                    (row.wrapping_sub(1), column),
                    (row, column.wrapping_sub(1)),
                ]);
                meter.pace(cells.len())?;
            }
            let tile = Tile::new(cells);
            if !tiles.contains_key(&tile) {
                bytes += tile.bytes();
                tiles.insert(tile, tiles.len());
                offsets.push(line_start + offset);
            }
            meter.reserve(2 * bytes)?;
            meter.spend(1)?;
        }
        line_start += line.len() + 1;
    }
    let mut tiles = Vec::from_iter(tiles);
    tiles.sort_unstable_by_key(|&(_, order)| order);
    Ok((tiles.into_iter().map(|(tile, _)| tile).collect(), offsets))
}
