//! Shares time among sweeps of every width, and of every height, so that none can starve another.
//!
//! A sweep's cost grows steeply with its width, so a wide, flat rectangle is better searched on
//! its side. When every tile has a letter the area is bounded. Once widths up to `w` and heights up
//! to `h` are ruled out, a witness would have at least `(w + 1)(h + 1)` cells, which soon is too many.

use super::memo::Memo;
use super::sweep::{Board, Progress, Sweep};
use super::tiles::Tile;
use super::witness::Witness;
use crate::guest::Turn;
use crate::source::Result;
use std::rc::Rc;

/// Steps that a sweep takes before another has its go.
const QUANTUM: u64 = 64;
const FIRST_HEIGHT_LIMIT: usize = 8;

pub(super) enum Verdict {
    Open,
    Found(Witness),
    Refuted,
}

/// The sweeps across one board.
#[derive(Clone)]
struct Direction {
    board: Rc<Board>,
    /// Narrowest first. Every narrower width that is absent has been ruled out.
    sweeps: Vec<Sweep>,
    next_width: usize,
}

impl Direction {
    fn narrowest_open(&self) -> usize {
        self.sweeps
            .first()
            .map_or(self.next_width, |sweep| sweep.width)
    }
}

#[derive(Clone)]
pub(super) struct Search {
    /// Row by row and, when the area is bounded, column by column.
    directions: Vec<Direction>,
    most_area: Option<usize>,
    memo: Memo,
    steps: u64,
    quanta: u64,
    /// The direction and the sweep whose go it is, and the steps it has left.
    current: (usize, usize, u64),
    sweeps_made: u64,
}

impl Search {
    pub fn new(tiles: Vec<Tile>, input: Vec<u8>) -> Self {
        let mut boards = vec![Board::new(tiles, input, true)];
        let most_area = boards[0].most_area(boards[0].input().len());
        if most_area.is_some() {
            boards.push(Board::new(
                boards[0].tiles.iter().map(Tile::transposed).collect(),
                boards[0].input().to_vec(),
                false,
            ));
        }
        let directions = boards
            .into_iter()
            .map(|board| Direction {
                board: Rc::new(board),
                sweeps: Vec::new(),
                next_width: 1,
            })
            .collect();
        Self {
            directions,
            most_area,
            memo: Memo::new(),
            steps: 0,
            quanta: 0,
            current: (0, 0, 0),
            sweeps_made: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let bytes = |direction: &Direction| {
            direction.board.cell_count * 64
                + direction.board.input().len()
                + direction.sweeps.iter().map(Sweep::bytes).sum::<usize>()
        };
        self.memo.bytes() + self.directions.iter().map(bytes).sum::<usize>()
    }

    #[cfg(feature = "cli")]
    pub fn progress(&self) -> String {
        let sides = self.directions.iter().zip(["narrower", "flatter"]);
        let sides: Vec<String> = sides
            .map(|(direction, word)| format!("{word} than {}", direction.narrowest_open()))
            .collect();
        format!("{} steps; no witness is {}", self.steps, sides.join(" or "))
    }

    pub fn step(&mut self, turn: &mut Turn) -> Result<Verdict> {
        if self.current.2 == 0 {
            let least_area = self.directions.iter().fold(1usize, |area, direction| {
                area.saturating_mul(direction.narrowest_open())
            });
            if self.most_area.is_some_and(|most| least_area > most) {
                return Ok(Verdict::Refuted);
            }
            self.schedule();
        }
        let (which, index, _) = self.current;
        let Direction { board, sweeps, .. } = &mut self.directions[which];
        let progress = sweeps[index].step(board, &mut self.memo, turn.meter)?;
        turn.note(std::mem::take(&mut sweeps[index].effort) / 16);
        self.steps += 1;
        self.current.2 -= 1;
        match progress {
            Progress::Open => return Ok(Verdict::Open),
            Progress::Rectangle => {
                let placements: Vec<_> = sweeps[index].placements(board).collect();
                let width = sweeps[index].width;
                let upright = &self.directions[0].board;
                let witness =
                    Witness::new(&upright.tiles, &placements, width, which == 1, turn.meter)?;
                if witness.input().eq(upright.input().iter().copied()) {
                    return Ok(Verdict::Found(witness));
                }
                self.directions[which].sweeps[index].reject();
            }
            Progress::Exhausted => drop(sweeps.remove(index)),
            Progress::Cramped => {
                let (width, taller) = (sweeps[index].width, sweeps[index].height_limit * 2);
                // Height is earned with time, so an endless search takes memory ever more slowly.
                let allowance = (1 << 18)
                    + board.input().len() * board.cell_count * 4
                    + (self.steps as f64).powf(0.6) as usize;
                if width.saturating_mul(taller) <= allowance {
                    self.sweeps_made += 1;
                    sweeps[index] = Sweep::new(board, width, taller, self.sweeps_made);
                }
            }
        }
        self.current.2 = 0;
        Ok(Verdict::Open)
    }

    /// Half of a direction's time goes to its narrowest sweep, and half round all of them.
    fn schedule(&mut self) {
        let count = self.directions.len() as u64;
        let (which, round) = ((self.quanta % count) as usize, self.quanta / count);
        self.quanta += 1;
        let direction = &mut self.directions[which];
        // The number of open sweeps grows without bound, which makes the search complete, but slowly.
        let open = direction.sweeps.len() as u64;
        if open.pow(4) * QUANTUM <= self.steps {
            let limit = if self.most_area.is_some() {
                usize::MAX
            } else {
                FIRST_HEIGHT_LIMIT
            };
            self.sweeps_made += 1;
            direction.sweeps.push(Sweep::new(
                &direction.board,
                direction.next_width,
                limit,
                self.sweeps_made,
            ));
            direction.next_width += 1;
        }
        let index = if round % 2 == 0 {
            0
        } else {
            (round / 2) as usize % direction.sweeps.len()
        };
        self.current = (which, index, QUANTUM);
    }
}
