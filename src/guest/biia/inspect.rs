//! But Is It Art? for the checker and the debugger.

use super::tiles::{Cell, Tile};
use super::{Art, Search, proof};
use crate::guest::Turn;
use crate::guest::inspect::MOST_WARNINGS;
use crate::sandbox::Meter;
use crate::source::{Error, Location, Result};

impl Art {
    pub(super) fn warnings(&self, turn: &mut Turn) -> Result<Vec<Error>> {
        let mut usable = self.tiles.to_vec();
        proof::drop_unfillable(&mut usable, turn)?;
        let mut usable = usable.iter().peekable();
        let all = self.tiles.iter().zip(self.offsets.iter());
        let dropped = all.filter(|(tile, _)| usable.next_if_eq(tile).is_none());
        let warning = |(_, &at): (_, &usize)| {
            let problem =
                "this tile can never be placed: it has a gap that no usable tile can fill";
            self.start.source.syntax_error(at..at + 1, problem)
        };
        Ok(dropped.take(MOST_WARNINGS).map(warning).collect())
    }

    /// The rows of each distinct tile, and where it first appears.
    pub fn tiles(&self, meter: &Meter) -> Result<Vec<(Vec<String>, Location)>> {
        // A tile's rows are padded on the left, so a diagonal one has far more spaces than cells.
        let boxes = self
            .tiles
            .iter()
            .map(|tile| (tile.height as usize).saturating_mul(tile.width as usize + 64));
        meter.reserve(
            boxes
                .fold(self.tile_bytes, usize::saturating_add)
                .saturating_mul(2),
        )?;
        let row = |cells: &[Cell]| {
            let (mut text, mut column) = (String::new(), 0);
            for cell in cells {
                text.extend((column..cell.column).map(|_| ' ').chain([cell.glyph]));
                column = cell.column + 1;
            }
            text
        };
        let shown = |(tile, &at): (&Tile, &usize)| {
            let rows = tile.cells.chunk_by(|a, b| a.row == b.row).map(row);
            (rows.collect(), self.start.source.at(at..at + 1))
        };
        Ok(self
            .tiles
            .iter()
            .zip(self.offsets.iter())
            .map(shown)
            .collect())
    }

    pub(super) fn state(&self) -> String {
        let tiles = format!("tiles: {}", self.tiles.len());
        match (self.witness(), self.search.as_ref().map(Search::progress)) {
            (Some(witness), _) => format!("the witness:\n{}", witness.rows().join("\n")),
            (_, Some(progress)) => format!("{tiles}; {progress}"),
            _ if !self.has_input => format!("{tiles}; the search starts once the input has ended"),
            _ => match self.furthest(&Meter::default()) {
                Ok(Some(partial)) => {
                    format!("{tiles}; {partial}\n{}", partial.tiling.rows().join("\n"))
                }
                _ => format!("{tiles}; there is no witness"),
            },
        }
    }
}
