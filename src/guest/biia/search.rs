//! Shares time among the searches, so that none can starve another.
//!
//! Sweeps, one for each width, are what makes the whole complete. The others only save time. The
//! scout rules out widths by their top rows. One sieve takes the narrowest open width, where a
//! sweep may be lost among its choices. When the area is bounded, another works on the tiles'
//! mirror images to rule out heights, and with them the widths that only so flat a witness could have.

use super::board::Board;
use super::pieces::Pieces;
use super::sieve::{Sieve, Sifted};
use super::sweep::{Experience, Progress, Sweep};
use super::tiles::Tile;
use super::widths::Widths;
use super::witness::{Placement, Witness};
use crate::guest::Turn;
use crate::sandbox::Meter;
use crate::source::Result;
use std::rc::Rc;

/// The effort that one search spends before another has its go.
const QUANTUM: usize = 1 << 14;
/// A sieve that outgrows this is given up.
const MOST_SIEVE_BYTES: usize = 16 << 20;
/// Wins beyond this many do not make a sieve's goes any longer.
const MOST_SIEVE_WINS: usize = 7;
const FIRST_SCOUT_WIDTH: usize = 64;
/// Sweeps up to this width are small, and need not wait for the scout.
const NARROW: usize = 4096;

pub(super) enum Verdict {
    Open,
    Found(Witness),
    Refuted,
}

#[derive(Clone, Copy)]
enum Worker {
    NarrowestSweep,
    NextSweep,
    Scout,
    Sieve,
    MirroredSieve,
}

const ROTA: [Worker; 7] = [
    Worker::NarrowestSweep,
    Worker::Scout,
    Worker::NextSweep,
    Worker::Sieve,
    Worker::NarrowestSweep,
    Worker::NextSweep,
    Worker::MirroredSieve,
];

#[derive(Clone)]
pub(super) struct Search {
    board: Rc<Board>,
    upright: Rc<Pieces>,
    /// Present while ruling out heights can help.
    mirrored: Option<Rc<Pieces>>,
    widths: Widths,
    /// Narrowest first. Every width below `next_width` that is absent has been ruled out.
    sweeps: Vec<Sweep>,
    next_width: usize,
    shared: Experience,
    scout: Option<Sweep>,
    sieve: Option<Sieve>,
    /// The widest that a sieve has been started on.
    sifted_width: usize,
    mirrored_sieve: Option<Sieve>,
    /// Widths that the sieve ruled out before their sweeps did. Each earns the sieves longer goes.
    sieve_wins: usize,
    /// The width and the tiles of a witness, kept until there is room to draw it.
    solution: Option<(usize, Vec<Placement>)>,
    steps: u64,
    /// Goes taken so far, and the effort spent in this one.
    quanta: u64,
    spent: usize,
    /// The sweep that `Worker::NextSweep` stands for.
    visited: usize,
}

impl Search {
    pub fn new(tiles: Vec<Tile>, input: Vec<u8>) -> Self {
        let board = Board::new(tiles, input);
        let most_area = board.most_area(board.input.len());
        Self {
            upright: Rc::new(Pieces::new(&board.tiles, false)),
            mirrored: most_area.map(|_| Rc::new(Pieces::new(&board.tiles, true))),
            widths: Widths::new(most_area),
            sweeps: Vec::new(),
            next_width: 1,
            shared: Experience::new(&board),
            scout: None,
            sieve: None,
            sifted_width: 0,
            mirrored_sieve: None,
            sieve_wins: 0,
            solution: None,
            steps: 0,
            quanta: 0,
            spent: 0,
            visited: 0,
            board: Rc::new(board),
        }
    }

    pub fn bytes(&self) -> usize {
        let sweeps = self.sweeps.iter().chain(&self.scout).map(Sweep::bytes);
        let sieves = self.sieve.iter().chain(&self.mirrored_sieve);
        sweeps.chain(sieves.map(Sieve::bytes)).sum::<usize>()
            + self.board.bytes()
            + self.shared.memo.bytes()
            + self.widths.bytes()
            + (self.solution.as_ref()).map_or(0, |(_, tiles)| size_of_val(&tiles[..]))
    }

    pub fn progress(&self) -> String {
        let first = self.sweeps.first();
        let narrowest = first.map_or(self.next_width, |sweep| sweep.grid.width);
        format!(
            "steps: {}; no witness is narrower than {narrowest}",
            self.steps
        )
    }

    pub fn step(&mut self, turn: &mut Turn) -> Result<Verdict> {
        if let Some((width, placements)) = &self.solution {
            (self.sweeps, self.scout) = (Vec::new(), None);
            let witness = Witness::new(&self.board.tiles, placements, *width, turn.meter)?;
            return Ok(Verdict::Found(witness));
        }
        if self.sweeps.is_empty() && !self.open_width() {
            return Ok(Verdict::Refuted);
        }
        let (before, worker) = (self.spent, self.worker());
        match worker {
            Worker::NarrowestSweep => self.sweep(0, turn.meter)?,
            Worker::NextSweep => self.sweep(self.visited % self.sweeps.len(), turn.meter)?,
            Worker::Scout => self.scout(turn.meter)?,
            Worker::Sieve => self.sift(turn.meter)?,
            Worker::MirroredSieve => self.sift_heights(turn.meter)?,
        }
        self.steps += 1;
        turn.note((self.spent - before) / 64);
        let length = match worker {
            Worker::Sieve | Worker::MirroredSieve => 1 + self.sieve_wins.min(MOST_SIEVE_WINS),
            _ => 1,
        };
        // A worker that did nothing has nothing to do.
        if self.spent == before || self.spent >= length * QUANTUM {
            self.end_go();
        }
        Ok(Verdict::Open)
    }

    fn worker(&self) -> Worker {
        ROTA[(self.quanta % ROTA.len() as u64) as usize]
    }

    fn end_go(&mut self) {
        (self.quanta, self.spent) = (self.quanta + 1, 0);
        if let Worker::NextSweep = self.worker() {
            self.visited += 1;
            // The number of open sweeps grows without bound, which makes the search complete.
            // A wide one takes much memory, so only one goes ahead of the scout.
            let scouted = self.widths.scouted.max(NARROW);
            let is_ahead = (self.sweeps.last()).is_some_and(|last| last.grid.width > scouted);
            if (self.sweeps.len() as u64).saturating_pow(3) < self.quanta && !is_ahead {
                self.open_width();
            }
        }
    }

    /// Starts a sweep at the next width that is not ruled out, if there is one.
    fn open_width(&mut self) -> bool {
        let Some(width) = self.widths.first_from(self.next_width) else {
            return false;
        };
        self.next_width = width + 1;
        let sweep = Sweep::new(&self.board, width, &mut self.shared);
        self.sweeps.push(sweep);
        true
    }

    /// Room is earned with time, so that an endless search takes memory ever more slowly. The
    /// narrowest sweep has half of it.
    fn has_room(&self, index: usize) -> bool {
        const FREE: usize = 128 << 20;
        let per_letter = 16 * self.board.tallest * self.board.widest + 256;
        // It grows as time to the power of 3/4, in operations that round alike on every machine.
        let earned = 4096.0 * (self.quanta as f64).sqrt().sqrt().powi(3);
        let room = FREE.saturating_add(per_letter.saturating_mul(self.board.input.len()));
        let sharers = if index == 0 { 1 } else { self.sweeps.len() };
        self.sweeps[index].bytes() <= room.saturating_add(earned as usize) / sharers
    }

    fn sweep(&mut self, index: usize, meter: &Meter) -> Result<()> {
        if self.spent == 0 && !self.has_room(index) {
            return Ok(());
        }
        let sweep = &mut self.sweeps[index];
        let progress = sweep.step(&self.board, &mut self.shared, meter)?;
        self.spent += 1 + std::mem::take(&mut sweep.effort);
        match progress {
            Progress::Open => {}
            Progress::Exhausted => drop(self.sweeps.remove(index)),
            Progress::Rectangle => {
                self.solution = Some((sweep.grid.width, sweep.grid.take_placements()));
            }
        }
        Ok(())
    }

    /// The scout keeps a little ahead of the sweeps, and doubles its reach each time.
    fn scout(&mut self, meter: &Meter) -> Result<()> {
        if self.scout.is_none() && self.widths.scouted / 2 < self.next_width {
            let most = FIRST_SCOUT_WIDTH.max(2 * self.widths.scouted);
            self.scout = Some(Sweep::scout(&self.board, most, &mut self.shared));
        }
        let Some(scout) = &mut self.scout else {
            return Ok(());
        };
        let progress = scout.step(&self.board, &mut self.shared, meter)?;
        self.spent += 1 + std::mem::take(&mut scout.effort);
        if let Progress::Exhausted = progress {
            let report = scout.report.take().unwrap_or_default();
            self.widths.learn(report, scout.grid.width);
            self.scout = None;
            self.drop_ruled_out();
        }
        Ok(())
    }

    fn drop_ruled_out(&mut self) {
        let is_open = |width| self.widths.first_from(width) == Some(width);
        self.sweeps.retain(|sweep| is_open(sweep.grid.width));
    }

    fn sift(&mut self, meter: &Meter) -> Result<()> {
        let mut open = self.sweeps.iter().map(|sweep| sweep.grid.width);
        if !open.clone().any(|width| width == self.sifted_width) {
            self.sieve = None;
        }
        if self.sieve.is_none()
            && let Some(width) = open.find(|&width| width > self.sifted_width)
        {
            self.sieve = new_sieve(width, meter)?;
            self.sifted_width = width;
        }
        let Some(sieve) = &mut self.sieve else {
            return Ok(());
        };
        let sifted = sieve.step(&self.upright, &self.board.input);
        self.spent += std::mem::take(&mut sieve.effort);
        match sifted {
            Sifted::Open if sieve.bytes() > MOST_SIEVE_BYTES => self.sieve = None,
            Sifted::Open => {}
            Sifted::Exhausted => {
                self.sweeps.retain(|sweep| sweep.grid.width != sieve.width);
                self.sieve_wins += 1;
            }
            Sifted::Closed => {
                let placements = sieve.placements(&self.upright, &self.board.input);
                self.solution = Some((sieve.width, placements));
            }
        }
        Ok(())
    }

    fn sift_heights(&mut self, meter: &Meter) -> Result<()> {
        let Some(pieces) = &self.mirrored else {
            return Ok(());
        };
        if self.mirrored_sieve.is_none() {
            self.mirrored_sieve = new_sieve(self.widths.unsifted_height, meter)?;
        }
        let Some(sieve) = &mut self.mirrored_sieve else {
            self.mirrored = None;
            return Ok(());
        };
        let sifted = sieve.step(pieces, &self.board.input);
        self.spent += std::mem::take(&mut sieve.effort);
        match sifted {
            Sifted::Open if sieve.bytes() > MOST_SIEVE_BYTES => {
                (self.mirrored, self.mirrored_sieve) = (None, None);
            }
            Sifted::Open => {}
            Sifted::Closed => self.widths.allow_flat(sieve.height),
            Sifted::Exhausted => {
                self.mirrored_sieve = None;
                self.widths.unsifted_height += 1;
                self.drop_ruled_out();
            }
        }
        Ok(())
    }
}

fn new_sieve(width: usize, meter: &Meter) -> Result<Option<Sieve>> {
    let bytes = Sieve::least_bytes(width);
    if bytes > MOST_SIEVE_BYTES {
        return Ok(None);
    }
    meter.reserve(bytes)?;
    Ok(Some(Sieve::new(width)))
}
