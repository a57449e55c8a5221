//! A witness rectangle, and ways to show it.

use super::tiles::Tile;
use crate::guest::inspect::Figure;
use crate::sandbox::Meter;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};

/// Stands for the tile of a cell that a partial tiling has left empty.
pub(super) const NO_PIECE: u32 = u32::MAX;

#[derive(Clone)]
pub(crate) struct Witness {
    pub width: usize,
    /// In reading order: each character, and which of the placed tiles it belongs to.
    pub cells: Vec<(char, u32)>,
}

/// A tile, and the index of its first cell in reading order.
#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub tile: u32,
    pub at: u32,
}

impl Witness {
    pub(super) fn new(
        tiles: &[Tile],
        placements: &[Placement],
        width: usize,
        meter: &Meter,
    ) -> Result<Self> {
        let bottom = |placed: &Placement| {
            placed.at as usize / width + tiles[placed.tile as usize].height as usize
        };
        let area = width * placements.iter().map(bottom).max().unwrap_or(0);
        meter.reserve(area * size_of::<(char, u32)>())?;
        let mut cells = vec![(' ', NO_PIECE); area];
        for (piece, placed) in placements.iter().enumerate() {
            let tile = &tiles[placed.tile as usize];
            let corner = placed.at as usize - tile.cells[0].column as usize;
            for cell in &tile.cells {
                cells[corner + cell.row as usize * width + cell.column as usize] =
                    (cell.glyph, piece as u32);
            }
        }
        Ok(Self { width, cells })
    }

    pub(super) fn write(&self, out: &mut Encoder) {
        out.size(self.width);
        out.list(&self.cells, |out, &(glyph, piece)| {
            out.number(u32::from(glyph).into());
            out.number(piece.into());
        });
    }

    pub(super) fn read(input: &mut Decoder) -> Result<Self> {
        let width = input.size()?;
        let cells = input.list(|input| {
            let glyph = char::from_u32(input.number()? as u32).unwrap_or('?');
            Ok((glyph, input.number()? as u32))
        })?;
        let is_whole = !cells.is_empty() && cells.len().is_multiple_of(width);
        ensure(is_whole, "a witness is not a rectangle")?;
        Ok(Self { width, cells })
    }

    pub(super) fn output(&self) -> Vec<u8> {
        let capitals = self.cells.iter().filter(|cell| matches!(cell.0, 'A'..='P'));
        capitals.map(|&(glyph, _)| glyph as u8 - b'A').collect()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    pub fn rows(&self) -> Vec<String> {
        self.cells
            .chunks(self.width)
            .map(|row| row.iter().map(|&(glyph, _)| glyph).collect())
            .collect()
    }

    /// A pale colour for a placed tile. Steps of the golden angle keep neighbours apart.
    fn colour(piece: u32) -> [u8; 3] {
        let hue = (f64::from(piece) * 0.381_966).fract();
        let light = 196.0 - f64::from(piece % 3) * 14.0;
        [0.0, 1.0, 2.0]
            .map(|phase| (light + 58.0 * ((hue + phase / 3.0) * std::f64::consts::TAU).cos()) as u8)
    }

    /// The rows for a terminal, with each tile on its own colour.
    fn coloured_rows(&self) -> Vec<String> {
        let piece = |run: &[(char, u32)]| {
            if run[0].1 == NO_PIECE {
                return " ".repeat(run.len());
            }
            let [r, g, b] = Self::colour(run[0].1);
            let text: String = run
                .iter()
                .map(|&(glyph, _)| if glyph.is_control() { '?' } else { glyph })
                .collect();
            format!("\x1b[38;2;0;0;0;48;2;{r};{g};{b}m{text}\x1b[0m")
        };
        self.cells
            .chunks(self.width)
            .map(|row| row.chunk_by(|a, b| a.1 == b.1).map(piece).collect())
            .collect()
    }
}

impl Figure for Witness {
    fn write_text(
        &self,
        is_coloured: bool,
        _: &Meter,
        write: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let rows = match is_coloured {
            true => self.coloured_rows(),
            false => self.rows(),
        };
        write((rows.join("\n") + "\n").as_bytes())?;
        if !is_coloured {
            write(b"\n")?;
            super::outline::lines(self).try_for_each(|line| write((line + "\n").as_bytes()))?;
        }
        Ok(())
    }

    /// A picture with each tile in its own colour, and its letters in bold ink.
    #[cfg(feature = "graphics")]
    fn to_png(&self, meter: &Meter) -> Result<Vec<u8>> {
        use crate::graphics::{Picture, Typeface};
        let height = self.cells.len() / self.width;
        let side = (4096 / self.width.max(height)).clamp(4, 32);
        let mut picture = Picture::new(
            (self.width * side + 2) as u64,
            (height * side + 2) as u64,
            [40, 42, 54],
            meter,
        )?;
        for (index, &(glyph, piece)) in self.cells.iter().enumerate() {
            meter.check()?;
            let (row, column) = (index / self.width, index % self.width);
            let joined = |other: Option<usize>| {
                other
                    .and_then(|other| self.cells.get(other))
                    .is_some_and(|cell| cell.1 == piece)
            };
            let (right, below) = (
                joined((column + 1 < self.width).then_some(index + 1)),
                joined(Some(index + self.width)),
            );
            let (x, y, gap) = (
                (column * side + 2) as f32,
                (row * side + 2) as f32,
                if side < 12 { 1.0 } else { 2.0 },
            );
            let reach = |joined: bool| side as f32 - if joined { 0.0 } else { gap };
            let whole = right && below && joined(Some(index + self.width + 1));
            picture.fill_rect([x, y, reach(right), reach(whole)], Self::colour(piece));
            picture.fill_rect([x, y, reach(false), reach(below)], Self::colour(piece));
            if side >= 12 {
                let is_letter = matches!(glyph.to_ascii_lowercase(), 'a'..='p');
                let (face, ink) = if is_letter {
                    (Typeface::Bold, [20, 20, 28])
                } else {
                    (Typeface::Regular, Self::colour(piece).map(|c| c / 3 * 2))
                };
                let (text, size) = (glyph.to_string(), side as f32 * 0.66);
                picture.text(
                    &text,
                    (
                        x + (reach(false) - face.width(&text, size)) / 2.0,
                        y + side as f32 * 0.68,
                    ),
                    size,
                    face,
                    ink,
                );
            }
        }
        picture.to_png(meter)
    }
}
