//! The bottom quarter of a frame, with only its pure white pixels kept.

use super::Frame;
use std::ops::Range;

pub(super) struct Strip {
    pub width: usize,
    pub height: usize,
    pub white: Vec<bool>,
}

impl Strip {
    /// `None` if no pixel is white.
    pub fn of(frame: &Frame) -> Option<Self> {
        let (width, height) = (frame.width, frame.height / 4);
        let white: Vec<bool> = frame
            .bottom_quarter()
            .iter()
            .map(|&[r, g, b]| r & g & b == 255)
            .collect();
        white.contains(&true).then_some(Self {
            width,
            height,
            white,
        })
    }

    pub fn row(&self, y: usize) -> &[bool] {
        &self.white[y * self.width..][..self.width]
    }

    /// Stands for the strip, so that a long video's strips need not be kept.
    pub fn fingerprint(&self) -> [u64; 2] {
        let packed: Vec<u64> = self
            .white
            .chunks(64)
            .map(|bits| bits.iter().fold(0, |word, &bit| word << 1 | u64::from(bit)))
            .collect();
        super::fingerprint((self.width, packed))
    }

    /// The columns and rows that the white pixels span, within some columns and rows.
    pub fn extent(
        &self,
        columns: Range<usize>,
        rows: Range<usize>,
    ) -> Option<(Range<usize>, Range<usize>)> {
        let lit = |y: &usize| self.row(*y)[columns.clone()].contains(&true);
        let rows = rows.clone().find(lit)?..rows.rev().find(lit)? + 1;
        let lit = |x: &usize| rows.clone().any(|y| self.row(y)[*x]);
        Some((
            columns.clone().find(lit)?..columns.rev().find(lit)? + 1,
            rows,
        ))
    }

    /// `+` or `-`, if the first thing on the first line plainly has that shape.
    pub fn leading_sign(&self) -> Option<char> {
        let top = (0..self.height).find(|&y| self.row(y).contains(&true))?;
        let line = top..(top..self.height)
            .find(|&y| !self.row(y).contains(&true))
            .unwrap_or(self.height);
        let left = self.extent(0..self.width, line.clone())?.0.start;
        let right = (left..self.width).find(|&x| !line.clone().any(|y| self.row(y)[x]))?;
        let (columns, rows) = self.extent(left..right, line.clone())?;
        let corners_are_empty = [columns.start, columns.end - 1]
            .iter()
            .all(|&x| !self.row(rows.start)[x] && !self.row(rows.end - 1)[x]);
        match (columns.len(), rows.len()) {
            (wide, tall) if tall * 4 <= line.len() && wide > tall => Some('-'),
            (wide, tall)
                if tall * 3 > line.len()
                    && wide.abs_diff(tall) * 3 <= wide
                    && corners_are_empty =>
            {
                Some('+')
            }
            _ => None,
        }
    }
}
