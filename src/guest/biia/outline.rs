//! Draws a tiling as text, with a line round each tile.

use super::witness::{NO_PIECE, Witness};

/// By which of up, down, left and right have a line, from the highest bit.
const JUNCTIONS: [char; 16] = [
    ' ', '╶', '╴', '─', '╷', '┌', '┐', '┬', '╵', '└', '┘', '┴', '│', '├', '┤', '┼',
];

/// The text has a row and a column for each of the tiling's, and others before, between and after those.
pub(super) fn lines(tiling: &Witness) -> impl Iterator<Item = String> {
    let (width, height) = (tiling.width, tiling.cells.len() / tiling.width);
    // These count from 1, so that there is a border of empty cells.
    let cell = move |row: usize, column: usize| {
        let is_inside = (1..=height).contains(&row) && (1..=width).contains(&column);
        is_inside.then(|| tiling.cells[(row - 1) * width + column - 1])
    };
    let piece = move |row, column| cell(row, column).map_or(NO_PIECE, |(_, piece)| piece);
    let character = move |y: usize, x: usize| {
        let (rows, columns) = ([y.div_ceil(2), y / 2 + 1], [x.div_ceil(2), x / 2 + 1]);
        let [[a, b], [c, d]] = rows.map(|row| columns.map(|column| piece(row, column)));
        let arms = [a != b, c != d, a != c, b != d];
        match cell(rows[0], columns[0]).filter(|_| y % 2 == 1 && x % 2 == 1) {
            Some((glyph, _)) if glyph.is_control() => '?',
            Some((glyph, _)) => glyph,
            None => {
                JUNCTIONS[arms
                    .iter()
                    .fold(0, |bits, &arm| bits << 1 | usize::from(arm))]
            }
        }
    };
    (0..=2 * height).map(move |y| {
        let line: String = (0..=2 * width).map(|x| character(y, x)).collect();
        line.trim_end().to_owned()
    })
}
