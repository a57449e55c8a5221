//! A viewport on the infinite canvas, one bit to a pixel.

#![allow(unsafe_code)]

use crate::guest::Int;
use crate::sandbox::{MAX_PIXELS, Meter};
use crate::source::codec::{Decoder, Encoder};
use crate::source::{Error, Limit, Result};
use std::ops::Range;

/// What a truth table does to the pixels that it is drawn on.
#[derive(Clone, Copy)]
pub(super) enum Ink {
    Set,
    Clear,
    Flip,
    Keep,
}

/// Rows follow each other with no padding, so a tall thin viewport is as small as a square one.
#[derive(Clone)]
pub(crate) struct Canvas {
    pub origin: (Int, Int),
    pub width: usize,
    pub height: usize,
    words: Vec<u64>,
}

impl Canvas {
    pub fn new(origin: (Int, Int), (width, height): (u64, u64), meter: &Meter) -> Result<Self> {
        if width == 0 || height == 0 {
            return Err(Error::range(format!(
                "a viewport needs a positive size, not {width}×{height}"
            )));
        }
        if width.saturating_mul(height) > MAX_PIXELS {
            return Err(Error::limit(
                Limit::Size,
                format!("a viewport of {width}×{height} is over the limit of 2^28 pixels"),
            ));
        }
        let words = (width * height).div_ceil(64) as usize;
        meter.reserve(words * 8)?;
        Ok(Self {
            origin,
            width: width as usize,
            height: height as usize,
            words: vec![0; words],
        })
    }

    pub fn bytes(&self) -> usize {
        self.words.len() * 8
    }

    pub(super) fn write(&self, out: &mut Encoder) {
        self.words.iter().for_each(|&word| out.number(word));
    }

    pub(super) fn read(&mut self, input: &mut Decoder) -> Result<()> {
        for word in &mut self.words {
            *word = input.number()?;
        }
        Ok(())
    }

    /// The pixel in this column and row of the viewport.
    #[inline]
    pub fn get(&self, column: usize, row: usize) -> bool {
        let bit = row * self.width + column;
        self.words[bit / 64] >> (bit % 64) & 1 == 1
    }

    /// The pixel at these canvas coordinates, if the viewport holds it.
    pub fn at(&self, x: &Int, y: &Int) -> Option<bool> {
        let one = Int::Small(1);
        let column = clip(x, &one, &self.origin.0, self.width).next()?;
        Some(self.get(column, clip(y, &one, &self.origin.1, self.height).next()?))
    }

    /// Draws the rectangle `x y w h`, and returns about how many words that touched.
    pub(super) fn draw(&mut self, rectangle: &[Int], ink: Ink) -> usize {
        let columns = clip(&rectangle[0], &rectangle[2], &self.origin.0, self.width);
        let rows = clip(&rectangle[1], &rectangle[3], &self.origin.1, self.height);
        if columns.is_empty() || rows.is_empty() {
            return 0;
        }
        let touched = rows.len() * (columns.len() / 64 + 1);
        match ink {
            Ink::Set => self.paint(columns, rows, |word, mask| word | mask),
            Ink::Clear => self.paint(columns, rows, |word, mask| word & !mask),
            Ink::Flip => self.paint(columns, rows, |word, mask| word ^ mask),
            Ink::Keep => {}
        }
        touched
    }

    fn paint(
        &mut self,
        columns: Range<usize>,
        rows: Range<usize>,
        apply: impl Fn(u64, u64) -> u64,
    ) {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            #[target_feature(enable = "avx2")]
            fn wide(
                canvas: &mut Canvas,
                columns: Range<usize>,
                rows: Range<usize>,
                apply: impl Fn(u64, u64) -> u64,
            ) {
                canvas.paint_words(columns, rows, apply);
            }
            // SAFETY: the processor has AVX2.
            return unsafe { wide(self, columns, rows, apply) };
        }
        self.paint_words(columns, rows, apply);
    }

    #[inline(always)]
    fn paint_words(
        &mut self,
        columns: Range<usize>,
        rows: Range<usize>,
        apply: impl Fn(u64, u64) -> u64,
    ) {
        let width = self.width;
        // Whole rows are one run of bits.
        let (runs, length) = if columns.len() == width {
            (1, rows.len() * width)
        } else {
            (rows.len(), columns.len())
        };
        for row in rows.start..rows.start + runs {
            let start = row * width + columns.start;
            let end = start + length;
            let (head, tail) = (!0 << (start % 64), !0 >> (63 - (end - 1) % 64));
            match &mut self.words[start / 64..=(end - 1) / 64] {
                [] => {}
                [only] => *only = apply(*only, head & tail),
                [first, middle @ .., last] => {
                    *first = apply(*first, head);
                    for word in middle {
                        *word = apply(*word, !0);
                    }
                    *last = apply(*last, tail);
                }
            }
        }
    }

    /// The length of the text that `write_text` writes.
    pub fn text_bytes(&self) -> usize {
        (self.width + 1) * self.height
    }

    /// Hands over the picture as `*` and space, in pieces.
    pub fn write_text(
        &self,
        meter: &Meter,
        mut write: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut piece = Vec::new();
        for row in 0..self.height {
            for column in 0..self.width {
                piece.push(if self.get(column, row) { b'*' } else { b' ' });
                if piece.len() >= 1 << 16 {
                    meter.check()?;
                    write(&piece)?;
                    piece.clear();
                }
            }
            piece.push(b'\n');
        }
        write(&piece)
    }

    /// A one-bit PNG, black on white, with one pixel for each of the viewport's.
    #[cfg(feature = "png")]
    pub fn to_png(&self, meter: &Meter) -> Result<Vec<u8>> {
        use std::io::Write;
        let failed = |error: png::EncodingError| Error::io("encode the PNG", &error.into());
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Grayscale);
        encoder.set_depth(png::BitDepth::One);
        let mut writer = encoder.write_header().map_err(failed)?;
        let mut stream = writer.stream_writer().map_err(failed)?;
        let mut line = vec![0; self.width.div_ceil(8)];
        for row in 0..self.height {
            for (index, byte) in line.iter_mut().enumerate() {
                if index % (1 << 16) == 0 {
                    meter.check()?;
                }
                let columns = index * 8..self.width.min(index * 8 + 8);
                *byte = columns.fold(0, |byte, column| {
                    byte | u8::from(!self.get(column, row)) << (7 - column % 8)
                });
            }
            stream.write_all(&line).map_err(|e| failed(e.into()))?;
        }
        stream.finish().map_err(failed)?;
        writer.finish().map_err(failed)?;
        Ok(file)
    }
}

/// The part of `start..start + length` that a viewport of `size` from `origin` shows.
fn clip(start: &Int, length: &Int, origin: &Int, size: usize) -> Range<usize> {
    let first = start.sub(origin);
    first.clamp_to(size)..first.add(length).clamp_to(size)
}
