//! The tiles that a sweep has laid, and the cells that they fill.

use super::board::{Board, EMPTY, Shape, WORD};
use super::witness::Placement;
use crate::sandbox::Meter;
use crate::source::{Error, Result};

#[derive(Clone)]
pub(super) struct Grid {
    pub width: usize,
    cells: Vec<u8>,
    laid: Vec<Placement>,
    /// The input letters that no tile holds yet.
    letters_left: [usize; 16],
    pub total_left: usize,
}

impl Grid {
    pub fn new(board: &Board, width: usize) -> Self {
        Self {
            width,
            cells: Vec::new(),
            laid: Vec::new(),
            letters_left: board.letters,
            total_left: board.input.len(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.cells.capacity() + self.laid.capacity() * size_of::<Placement>()
    }

    pub fn laid(&self) -> &[Placement] {
        &self.laid
    }

    pub fn depth(&self) -> usize {
        self.laid.len()
    }

    #[inline]
    pub fn mark(&self, at: usize) -> u8 {
        self.cells[at]
    }

    /// Makes room to lay a tile in `row`, and to try another below it. Returns the cells added.
    #[inline]
    pub fn make_room(&mut self, board: &Board, row: usize, meter: &Meter) -> Result<usize> {
        if self.laid.len() == self.laid.capacity() {
            meter.reserve(size_of_val(&self.laid[..]))?;
        }
        let needed = (row + 2 * board.tallest + 2).saturating_mul(self.width);
        let needed = needed.saturating_add(WORD);
        let before = self.cells.len();
        if needed > before {
            let size = needed.saturating_add(before / 4);
            meter.reserve(size)?;
            if u32::try_from(size).is_err() {
                return Err(Error::guest(
                    "the search needs a rectangle of more than 4,294,967,295 cells",
                ));
            }
            self.cells.reserve_exact(size - before);
            self.cells.resize(size, EMPTY);
        }
        Ok(self.cells.len() - before)
    }

    #[inline]
    fn word(&self, at: usize) -> u64 {
        let mut bytes = [0; WORD];
        bytes.copy_from_slice(&self.cells[at..at + WORD]);
        u64::from_le_bytes(bytes)
    }

    #[inline]
    pub fn fits(&self, shape: &Shape, at: usize, column: usize) -> bool {
        let (mut strips, mut letters) = (shape.strips.iter(), shape.letters.iter());
        column >= shape.left
            && column + shape.right <= self.width
            && letters.all(|&(letter, count)| self.letters_left[letter] >= count)
            && strips.all(|strip| self.word(at + strip.start.ahead(self.width)) & strip.mask == 0)
    }

    pub fn lay(&mut self, board: &Board, tile: usize, at: usize) {
        let shape = &board.shapes[tile];
        self.toggle(shape, at);
        for &(letter, count) in &shape.letters {
            self.letters_left[letter] -= count;
        }
        self.total_left -= shape.letter_count;
        self.laid.push(Placement {
            tile: tile as u32,
            at: at as u32,
        });
    }

    /// Takes up the last tile, and returns its area.
    pub fn lift(&mut self, board: &Board) -> usize {
        let Some(Placement { tile, at }) = self.laid.pop() else {
            return 0;
        };
        let shape = &board.shapes[tile as usize];
        self.toggle(shape, at as usize);
        for &(letter, count) in &shape.letters {
            self.letters_left[letter] += count;
        }
        self.total_left += shape.letter_count;
        shape.area
    }

    fn toggle(&mut self, shape: &Shape, at: usize) {
        for strip in &shape.strips {
            let at = at + strip.start.ahead(self.width);
            let word = self.word(at) ^ strip.marks;
            self.cells[at..at + WORD].copy_from_slice(&word.to_le_bytes());
        }
    }

    pub fn take_placements(&mut self) -> Vec<Placement> {
        std::mem::take(&mut self.laid)
    }
}
