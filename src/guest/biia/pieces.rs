//! The tiles cut into single cells, with joints that hold each tile together.
//!
//! A joint names the piece on its far side. A grid of pieces whose joints all agree, with none at
//! its border, is a tiling.

use super::tiles::Tile;

/// `CUT` at the edge of a tile. Otherwise, one more than the index of the piece below or to the right.
pub(super) type Joint = u32;
pub(super) const CUT: Joint = 0;

#[derive(Clone, Copy)]
pub(super) struct Piece {
    above: Joint,
    left: Joint,
    pub right: Joint,
    pub below: Joint,
    letter: Option<u8>,
    /// The tile whose first cell it is, if any.
    pub starts: Option<u32>,
}

pub(super) struct Pieces {
    pieces: Vec<Piece>,
    /// Those with no joint above or to the left.
    corners: Vec<Piece>,
    /// Pieces of mirrored tiles can count the input's letters, but cannot see their order.
    pub is_mirrored: bool,
}

impl Pieces {
    pub fn new(tiles: &[Tile], is_mirrored: bool) -> Self {
        let mut pieces = Vec::new();
        for (index, tile) in tiles.iter().enumerate() {
            let tile = &if is_mirrored {
                tile.transposed()
            } else {
                tile.clone()
            };
            let first = pieces.len();
            let joint = |row, column| {
                let found = tile.index_of(row, column);
                found.map_or(CUT, |cell| (first + cell + 1) as Joint)
            };
            for cell in &tile.cells {
                let (row, column) = (cell.row, cell.column);
                let own = |is_joined| if is_joined { joint(row, column) } else { CUT };
                pieces.push(Piece {
                    above: own(tile.holds(row - 1, column)),
                    left: own(tile.holds(row, column - 1)),
                    right: joint(row, column + 1),
                    below: joint(row + 1, column),
                    letter: cell.input(),
                    starts: (pieces.len() == first).then_some(index as u32),
                });
            }
        }
        let is_corner = |piece: &&Piece| (piece.above, piece.left) == (CUT, CUT);
        Self {
            corners: pieces.iter().filter(is_corner).copied().collect(),
            pieces,
            is_mirrored,
        }
    }

    /// The pieces that fit these joints once `read` letters have been read, each with the new count.
    pub fn fitting<'a>(
        &'a self,
        (above, left): (Joint, Joint),
        input: &'a [u8],
        read: usize,
    ) -> impl Iterator<Item = (&'a Piece, usize)> {
        let candidates = match above.max(left) as usize {
            0 => &self.corners[..],
            joint => &self.pieces[joint - 1..joint],
        };
        let joined = move |piece: &&Piece| (piece.above, piece.left) == (above, left);
        candidates.iter().filter(joined).filter_map(move |piece| {
            let Some(letter) = piece.letter else {
                return Some((piece, read));
            };
            let wanted = *input.get(read)?;
            (self.is_mirrored || wanted == letter).then_some((piece, read + 1))
        })
    }
}
