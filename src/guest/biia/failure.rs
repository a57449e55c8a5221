//! Explains why a program has no witness.

use super::board::Board;
use super::search::{Search, Verdict};
use super::sweep::{Experience, Progress, Sweep};
use super::witness::{Placement, Witness};
use super::{Art, proof};
use crate::guest::Turn;
use crate::sandbox::Meter;
use crate::source::{Error, Result};

/// How long the search runs again without the input's final newline, beyond twice the steps that it took.
const RETRY_STEPS: u64 = 200_000;
/// The effort that the search for a partial tiling spends on one width, and on all.
const EFFORT_FOR_ONE: usize = 1 << 22;
const EFFORT_FOR_ALL: usize = 1 << 26;
const WIDEST: usize = 4096;
/// Tiles with no letters could go on for ever. Past this area, only more letters make a tiling better.
const ENOUGH_AREA: usize = 4000;

/// The start of a tiling, in which the input letters so far are right.
pub(crate) struct Partial {
    pub tiling: Witness,
    /// How many input letters it spells, and how many there are.
    pub letters: (usize, usize),
}

/// The heading for its picture.
impl std::fmt::Display for Partial {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "the furthest partial tiling")?;
        match self.letters {
            (_, 0) => write!(f, ":"),
            (read, all) => write!(f, " spells {read} of the {all} input letters:"),
        }
    }
}

/// The best tiling so far, with its letters and its area.
#[derive(Default)]
struct Best {
    score: (usize, usize),
    width: usize,
    placements: Vec<Placement>,
}

impl Best {
    /// Runs a sweep for a while, and returns the effort that it took.
    fn try_sweep(
        &mut self,
        mut sweep: Sweep,
        board: &Board,
        shared: &mut Experience,
        meter: &Meter,
    ) -> Result<usize> {
        // The tiles are copied only before one of them may be taken up.
        let (mut depth, mut is_open) = (None, true);
        while is_open {
            is_open = matches!(sweep.step(board, shared, meter)?, Progress::Open)
                && sweep.effort < EFFORT_FOR_ONE;
            let (letters, area) = sweep.reached;
            let score = (letters, area.min(ENOUGH_AREA));
            if score > self.score {
                (self.score, self.width, depth) =
                    (score, sweep.grid.width, Some(sweep.grid.depth()));
            }
            if let Some(depth) = depth.take_if(|_| sweep.is_going_back() || !is_open) {
                self.placements = sweep.grid.laid()[..depth].to_vec();
                sweep.effort += depth / 4;
            }
        }
        Ok(sweep.effort)
    }
}

impl Art {
    /// Of the tilings that a short search finds, the one that spells the most input, and then the largest.
    /// `None` if no tile can be the first.
    pub fn furthest(&self, meter: &Meter) -> Result<Option<Partial>> {
        meter.reserve(self.tile_bytes * 24 + 2 * self.input.len())?;
        let board = Board::new(self.tiles.to_vec(), self.input.to_vec());
        let widest = board.most_area(board.input.len());
        let (mut best, mut shared, mut effort) = (Best::default(), Experience::new(&board), 0);
        for width in 1..=widest.unwrap_or(WIDEST).min(WIDEST) {
            if effort < EFFORT_FOR_ALL && !board.tiles.is_empty() {
                let sweep = Sweep::new(&board, width, &mut shared);
                effort += best.try_sweep(sweep, &board, &mut shared, meter)?;
            }
        }
        if best.placements.is_empty() {
            return Ok(None);
        }
        Ok(Some(Partial {
            tiling: Witness::new(&board.tiles, &best.placements, best.width, meter)?,
            letters: (best.score.0, board.input.len()),
        }))
    }

    /// Whether there is a witness for this input. `None` if a short search does not tell.
    fn has_witness_for(&self, input: &[u8], turn: &mut Turn) -> Result<Option<bool>> {
        let Ok(usable) = proof::usable_tiles(&self.tiles, input, turn)? else {
            return Ok(Some(false));
        };
        let mut search = Search::new(usable, input.to_vec());
        for _ in 0..RETRY_STEPS + 2 * self.steps + 4 * input.len() as u64 {
            turn.work(1)?;
            match search.step(turn)? {
                Verdict::Open => {}
                verdict => return Ok(Some(matches!(verdict, Verdict::Found(_)))),
            }
        }
        Ok(None)
    }

    pub(super) fn failure(&self, reason: &str, turn: &mut Turn) -> Error {
        let error =
            Error::guest(format!("no witness rectangle exists: {reason}")).at(self.start.clone());
        let shorter = match &self.input[..] {
            [rest @ .., 0, 13, 0, 10] | [rest @ .., 0, 10] => rest,
            _ => return error,
        };
        // A limit that this search meets does not change what has been proved.
        let cause = match self.has_witness_for(shorter, turn) {
            Ok(Some(true)) => "without the input's final newline there is a witness",
            Ok(Some(false)) => return error,
            _ => "the input's final newline may be the cause",
        };
        error.with_help(format!(
            "{cause}; `echo` adds a newline, and `printf` does not"
        ))
    }
}
