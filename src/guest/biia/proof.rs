//! Reasoning that needs no search: which tiles can never be used, and when nothing can succeed.

use super::tiles::Tile;
use crate::guest::Turn;
use crate::source::Result;
use num_integer::Integer;

/// The most cell comparisons spent on finding tiles whose notches nothing fills.
const NOTCH_EFFORT: usize = 4_000_000;

/// The tiles that could be in a witness for `input`, or the reason that there is no witness.
pub(super) fn usable_tiles(
    tiles: &[Tile],
    input: &[u8],
    turn: &mut Turn,
) -> Result<Result<Vec<Tile>, String>> {
    let mut wanted = [0; 16];
    input
        .iter()
        .for_each(|&letter| wanted[usize::from(letter)] += 1);
    let name = |letter: usize| char::from(b'a' + letter as u8);
    if let Some(letter) =
        (0..16).find(|&l| wanted[l] > 0 && tiles.iter().all(|tile| tile.letters[l] == 0))
    {
        return Ok(Err(format!(
            "the input needs the letter `{}`, and no tile has it",
            name(letter)
        )));
    }
    let mut usable: Vec<Tile> = tiles
        .iter()
        .filter(|tile| (0..16).all(|l| tile.letters[l] <= wanted[l]))
        .cloned()
        .collect();
    drop_unfillable(&mut usable, turn)?;
    if usable.is_empty() {
        return Ok(Err(if tiles.is_empty() {
            "the program has no tiles"
        } else {
            "no tile can be used with this input"
        }
        .to_owned()));
    }
    for (corner, low, right) in [
        ("top left", 0, 0),
        ("top right", 0, 1),
        ("bottom left", 1, 0),
        ("bottom right", 1, 1),
    ] {
        if !usable
            .iter()
            .any(|tile| tile.holds(low * (tile.height - 1), right * (tile.width - 1)))
        {
            return Ok(Err(format!("no usable tile can fill the {corner} corner")));
        }
    }
    let reachable = |count: usize, of: &dyn Fn(&Tile) -> usize| {
        count.is_multiple_of(usable.iter().fold(0, |step, tile| of(tile).gcd(&step)))
    };
    if let Some(letter) = (0..16).find(|&l| !reachable(wanted[l], &|tile| tile.letters[l])) {
        return Ok(Err(format!(
            "the usable tiles cannot hold the letter `{}` exactly {} times",
            name(letter),
            wanted[letter]
        )));
    }
    if !reachable(input.len(), &Tile::letter_count) {
        return Ok(Err(format!(
            "the usable tiles cannot hold exactly {} input letters",
            input.len()
        )));
    }
    Ok(Ok(usable))
}

/// A gap in a tile's bounding box lies inside the rectangle, so another tile must fit into it.
/// Dropping one tile may strand another, so this repeats until nothing changes.
pub(super) fn drop_unfillable(tiles: &mut Vec<Tile>, turn: &mut Turn) -> Result<()> {
    let mut effort = NOTCH_EFFORT;
    let (mut index, mut unchanged) = (0, 0);
    while unchanged < tiles.len() && effort > 0 {
        index %= tiles.len();
        let tile = &tiles[index];
        let before = effort;
        let mut gaps = tile.cells.iter().flat_map(|c| {
            [
                (c.row + 1, c.column),
                (c.row - 1, c.column),
                (c.row, c.column + 1),
                (c.row, c.column - 1),
            ]
        });
        let stranded = gaps.any(|(row, column)| {
            let is_gap = effort > 0
                && (0..tile.height).contains(&row)
                && (0..tile.width).contains(&column)
                && !tile.holds(row, column);
            is_gap
                && !tiles
                    .iter()
                    .any(|other| can_cover(other, (row, column), tile, &mut effort))
        });
        turn.work((before - effort + tile.cells.len()) / 4)?;
        if stranded {
            tiles.remove(index);
            unchanged = 0;
        } else {
            (index, unchanged) = (index + 1, unchanged + 1);
        }
    }
    Ok(())
}

/// Whether `other` can cover `gap` without touching `tile`. Once effort runs out, it assumes so.
fn can_cover(other: &Tile, gap: (i32, i32), tile: &Tile, effort: &mut usize) -> bool {
    other.cells.iter().any(|pivot| {
        let (down, across) = (gap.0 - pivot.row, gap.1 - pivot.column);
        *effort == 0
            || other.cells.iter().all(|cell| {
                *effort = effort.saturating_sub(1);
                !tile.holds(cell.row + down, cell.column + across)
            })
    })
}
