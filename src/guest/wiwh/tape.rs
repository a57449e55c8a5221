//! The tape: one plain window of cells where the program is working, and small pages elsewhere.

use crate::sandbox::Meter;
use crate::source::codec::{Decoder, Encoder};
use crate::source::{Error, Result};
use rustc_hash::FxHashMap;

const PAGE: i64 = 64;
/// How far past its edge the window grows to meet the pointer. Anything further is a far jump.
const NEAR: i64 = 256;
const FIRST_WINDOW: i64 = 2048;
/// The pointer stays this close to zero, so that sums near it cannot overflow.
const REACH: i64 = i64::MAX - (1 << 40);

#[derive(Clone)]
pub(super) struct Tape {
    pub pointer: i64,
    /// The position of the window's first cell. It and the length are whole pages.
    pub start: i64,
    pub window: Vec<u8>,
    pages: FxHashMap<i64, [u8; PAGE as usize]>,
    /// Visits outside the window since it last moved.
    misses: usize,
}

impl Tape {
    /// From cell -1 leftwards: a 1 before each byte, two zeros after each argument, then 0 and 1.
    pub fn with_arguments(args: &[Vec<u8>]) -> Self {
        let encoded = args
            .iter()
            .flat_map(|arg| arg.iter().flat_map(|&byte| [1, byte]).chain([0, 0]));
        let mut window: Vec<u8> = encoded.chain([0, 1]).collect();
        window.resize(
            (window.len() + FIRST_WINDOW as usize / 2).next_multiple_of(PAGE as usize),
            0,
        );
        window.reverse();
        let start = -(window.len() as i64);
        window.resize(window.len() + FIRST_WINDOW as usize / 2, 0);
        Self {
            pointer: 0,
            start,
            window,
            pages: FxHashMap::default(),
            misses: 0,
        }
    }

    /// The pointer, and each page that is not all zeros.
    pub fn write(&self, out: &mut Encoder) {
        let window = (self.start / PAGE..).zip(self.window.as_chunks().0);
        let others = self.pages.iter().map(|(&number, page)| (number, page));
        let mut pages: Vec<_> = window.chain(others).collect();
        pages.retain(|(_, page)| **page != [0; PAGE as usize]);
        pages.sort_by_key(|&(number, _)| number);
        out.int(self.pointer);
        out.list(pages, |out, (number, page)| {
            out.int(number);
            out.0.extend(page);
        });
    }

    pub fn read(input: &mut Decoder) -> Result<Self> {
        let mut tape = Self {
            pointer: 0,
            start: 0,
            window: vec![0; FIRST_WINDOW as usize],
            pages: FxHashMap::default(),
            misses: 0,
        };
        tape.shift(input.int()?)?;
        (tape.pages).extend(input.list(|input| Ok((input.int()?, input.array()?)))?);
        tape.absorb_pages(tape.pointer.div_euclid(PAGE) * PAGE - FIRST_WINDOW / 2);
        Ok(tape)
    }

    pub fn bytes(&self) -> usize {
        self.window.len() + self.pages.capacity() * (PAGE as usize + 16)
    }

    #[inline]
    pub fn shift(&mut self, distance: i64) -> Result<()> {
        let moved = self
            .pointer
            .checked_add(distance)
            .filter(|to| (-REACH..=REACH).contains(to));
        self.pointer = moved
            .ok_or_else(|| Error::guest("the pointer has left the range of a 64-bit integer"))?;
        Ok(())
    }

    /// Whether the pointer may be anywhere in the window.
    pub fn is_within_reach(&self) -> bool {
        -REACH <= self.start && self.start <= REACH - self.window.len() as i64
    }

    /// The pointer's index in the window, if it is at least `margin` cells from both ends.
    #[inline]
    pub fn index(&self, margin: usize) -> Option<usize> {
        let index = usize::try_from(self.pointer.checked_sub(self.start)?).ok()?;
        (index >= margin && index < self.window.len() - margin).then_some(index)
    }

    #[inline]
    pub fn get(&self) -> u8 {
        match self.index(0) {
            Some(index) => self.window[index],
            None => self
                .pages
                .get(&self.pointer.div_euclid(PAGE))
                .map_or(0, |page| page[self.pointer.rem_euclid(PAGE) as usize]),
        }
    }

    /// The cell at the pointer, with eight on each side.
    pub fn nearby(&self) -> [u8; 17] {
        std::array::from_fn(|index| self.at(self.pointer + index as i64 - 8))
    }

    fn at(&self, position: i64) -> u8 {
        let index = position
            .checked_sub(self.start)
            .and_then(|index| usize::try_from(index).ok());
        let page = self.pages.get(&position.div_euclid(PAGE));
        let paged = page.map(|page| &page[position.rem_euclid(PAGE) as usize]);
        index
            .and_then(|index| self.window.get(index))
            .or(paged)
            .copied()
            .unwrap_or(0)
    }

    #[inline]
    pub fn cell(&mut self, meter: &Meter) -> Result<&mut u8> {
        if let Some(index) = self.index(0) {
            return Ok(&mut self.window[index]);
        }
        if self.pages.len() == self.pages.capacity() {
            meter.reserve(2 * self.pages.len() * (PAGE as usize + 16))?;
        }
        let page = self
            .pages
            .entry(self.pointer.div_euclid(PAGE))
            .or_insert([0; PAGE as usize]);
        Ok(&mut page[self.pointer.rem_euclid(PAGE) as usize])
    }

    /// Grows the window if the pointer is near its edge, or moves it if the program seems to have
    /// settled somewhere else.
    #[cold]
    pub fn follow_pointer(&mut self, meter: &Meter) -> Result<()> {
        let length = self.window.len() as i64;
        let end = self.start + length;
        if (self.start - NEAR..end + NEAR).contains(&self.pointer) {
            meter.reserve(self.window.len() * 2)?;
            let start = if self.pointer < self.start + length / 2 {
                self.start - length
            } else {
                self.start
            };
            let old = std::mem::replace(&mut self.window, vec![0; length as usize * 2]);
            self.window[(self.start - start) as usize..][..old.len()].copy_from_slice(&old);
            self.absorb_pages(start);
            return Ok(());
        }
        // Moving costs the window's length, so waiting that long keeps the cost of a miss constant.
        self.misses += 1;
        if self.misses > self.window.len() {
            meter.reserve(self.window.len() * 3)?;
            let old = std::mem::replace(&mut self.window, vec![0; FIRST_WINDOW as usize]);
            let used = (self.start / PAGE..)
                .zip(old.as_chunks().0)
                .filter(|(_, page)| **page != [0; PAGE as usize]);
            self.pages
                .extend(used.map(|(number, page)| (number, *page)));
            self.absorb_pages(self.pointer.div_euclid(PAGE) * PAGE - FIRST_WINDOW / 2);
        }
        Ok(())
    }

    fn absorb_pages(&mut self, start: i64) {
        (self.start, self.misses) = (start, 0);
        if !self.pages.is_empty() {
            for (number, cells) in (start / PAGE..).zip(self.window.as_chunks_mut().0) {
                *cells = self.pages.remove(&number).unwrap_or(*cells);
            }
        }
    }
}
