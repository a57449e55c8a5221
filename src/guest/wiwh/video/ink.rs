//! A caption with its smoothed edges, which is what Tesseract reads well.
//!
//! Only pure white is text. But white lettering is drawn with greys at its edges, and a thin stroke,
//! such as the upright of a `+`, may have no pure white at all. Those greys are kept. Whatever is
//! solid in another colour, or lies away from the white, is not.

use super::Frame;
use super::strip::Strip;
use std::ops::Range;

/// A pixel that is less than this far from the background to white is background.
const FAINT: u8 = 40;
pub(super) const WHITE: u8 = u8::MAX;

/// How much of each pixel the lettering covers.
#[derive(Hash)]
pub(super) struct Ink {
    pub width: usize,
    pub height: usize,
    pub cover: Vec<u8>,
    /// Of the tallest line.
    pub line_height: usize,
    /// Then no more is kept than a fringe of the white.
    pub is_on_picture: bool,
}

/// Pixels that touch each other.
pub(super) struct Blot {
    pub pixels: Vec<usize>,
    pub columns: Range<usize>,
    pub rows: Range<usize>,
    pub peak: u8,
}

impl Ink {
    pub fn of(frame: &Frame, strip: &Strip) -> Self {
        let mut all = Self::above_background(frame, strip);
        let (white, grey): (Vec<Blot>, Vec<Blot>) =
            all.blots().into_iter().partition(|blot| blot.peak == WHITE);
        let is_pale = |cover: u8| (FAINT..WHITE).contains(&cover);
        // A picture either runs into the white, or shows between letters that have an outline.
        let is_on_picture = white.iter().any(|blot| all.has_square(blot, 4, is_pale))
            || 4 * all.solid_area_among(&white, &grey)
                > white.iter().map(|blot| blot.pixels.len()).sum();
        let mut is_kept = vec![false; all.cover.len()];
        let lines = if is_on_picture {
            is_kept.clone_from(&strip.white);
            lines(
                (0..strip.height)
                    .filter(|&y| strip.row(y).contains(&true))
                    .map(|y| y..y + 1),
            )
        } else {
            let lines = lines(white.iter().map(|blot| blot.rows.clone()));
            let is_thin = |blot: &&Blot| !all.has_square(blot, 2, |cover| cover == blot.peak);
            let thin: Vec<&Blot> = grey.iter().filter(is_thin).collect();
            let strokes = lines
                .iter()
                .flat_map(|line| strokes_on(line, &white, &thin));
            for &pixel in white.iter().chain(strokes).flat_map(|blot| &blot.pixels) {
                is_kept[pixel] = true;
            }
            lines
        };
        all.line_height = lines.iter().map(Range::len).max().unwrap_or(1);
        all.is_on_picture = is_on_picture;
        // Lines that touch would pass for one tall one.
        let mut heights: Vec<usize> = white.iter().map(|blot| blot.rows.len()).collect();
        heights.sort_unstable();
        if let Some(tall) = heights
            .get(heights.len() * 3 / 4)
            .filter(|_| heights.len() > 8)
        {
            all.line_height = all.line_height.min(2 * tall);
        }
        all.cropped_to(&is_kept)
    }

    /// The whole strip, by how much lighter it is than most of what lies between the white.
    fn above_background(frame: &Frame, strip: &Strip) -> Self {
        let (width, height) = (strip.width, strip.height);
        let pixels = frame.bottom_quarter();
        let mut cover: Vec<u8> = pixels.iter().map(|&[r, g, b]| r.min(g).min(b)).collect();
        let (columns, rows) = strip.extent(0..width, 0..height).unwrap_or_default();
        let around =
            |range: Range<usize>, end: usize| range.start.saturating_sub(4)..end.min(range.end + 4);
        let mut levels: Vec<u8> = around(rows, height)
            .flat_map(|y| &cover[y * width..][around(columns.clone(), width)])
            .copied()
            .filter(|&level| level < WHITE)
            .collect();
        let middle = levels.len() / 2;
        let background = if levels.is_empty() {
            0
        } else {
            *levels.select_nth_unstable(middle).1
        };
        for level in &mut cover {
            let above = u32::from(level.saturating_sub(background));
            *level = (above * 255 / u32::from(WHITE - background)) as u8;
        }
        Self {
            width,
            height,
            cover,
            line_height: 0,
            is_on_picture: false,
        }
    }

    /// A pixel and those that touch it.
    fn around(&self, pixel: usize) -> impl Iterator<Item = usize> + use<> {
        let (width, x, y) = (self.width, pixel % self.width, pixel / self.width);
        let rows = y.saturating_sub(1)..self.height.min(y + 2);
        rows.flat_map(move |y| y * width + x.saturating_sub(1)..y * width + width.min(x + 2))
    }

    pub fn blots(&self) -> Vec<Blot> {
        let mut is_free: Vec<bool> = self.cover.iter().map(|&cover| cover >= FAINT).collect();
        let mut blots = Vec::new();
        for first in 0..is_free.len() {
            if !std::mem::take(&mut is_free[first]) {
                continue;
            }
            let (mut pixels, mut done) = (vec![first], 0);
            while let Some(&pixel) = pixels.get(done) {
                pixels.extend(
                    self.around(pixel)
                        .filter(|&next| std::mem::take(&mut is_free[next])),
                );
                done += 1;
            }
            blots.push(Blot {
                columns: span(pixels.iter().map(|pixel| pixel % self.width)),
                rows: span(pixels.iter().map(|pixel| pixel / self.width)),
                peak: pixels
                    .iter()
                    .map(|&pixel| self.cover[pixel])
                    .max()
                    .unwrap_or(0),
                pixels,
            });
        }
        blots
    }

    /// How many pixels of solid grey blots lie in the box around the white ones.
    fn solid_area_among(&self, white: &[Blot], grey: &[Blot]) -> usize {
        let ends = |side: &Range<usize>| [side.start, side.end - 1];
        let columns = span(white.iter().flat_map(|blot| ends(&blot.columns)));
        let rows = span(white.iter().flat_map(|blot| ends(&blot.rows)));
        let is_inside = |pixel: &&usize| {
            columns.contains(&(*pixel % self.width)) && rows.contains(&(*pixel / self.width))
        };
        let solid = grey
            .iter()
            .filter(|blot| self.has_square(blot, 3, |cover| cover >= FAINT));
        solid
            .flat_map(|blot| &blot.pixels)
            .filter(is_inside)
            .count()
    }

    fn has_square(&self, blot: &Blot, side: usize, is_wanted: impl Fn(u8) -> bool) -> bool {
        blot.pixels.iter().any(|&corner| {
            let row = |down: usize| &self.cover[corner + down * self.width..][..side];
            corner % self.width + side <= self.width
                && corner / self.width + side <= self.height
                && (0..side).flat_map(row).all(|&cover| is_wanted(cover))
        })
    }

    /// Only these pixels and those that touch them.
    fn cropped_to(&self, is_kept: &[bool]) -> Self {
        let kept = || {
            (0..is_kept.len())
                .filter(|&pixel| is_kept[pixel])
                .flat_map(|pixel| self.around(pixel))
        };
        let columns = span(kept().map(|pixel| pixel % self.width));
        let rows = span(kept().map(|pixel| pixel / self.width));
        let mut cover = vec![0; columns.len() * rows.len()];
        for pixel in kept() {
            let (x, y) = (
                pixel % self.width - columns.start,
                pixel / self.width - rows.start,
            );
            cover[y * columns.len() + x] = self.cover[pixel];
        }
        Self {
            width: columns.len(),
            height: rows.len(),
            cover,
            ..*self
        }
    }

    /// The pixels that are plainly part of a stroke.
    pub fn outline(&self) -> Strip {
        Strip {
            width: self.width,
            height: self.height,
            white: self.cover.iter().map(|&cover| cover >= 2 * FAINT).collect(),
        }
    }
}

fn span(places: impl Iterator<Item = usize>) -> Range<usize> {
    let spans = places.map(|place| place..place + 1);
    spans
        .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
        .unwrap_or_default()
}

/// Joins the ranges of rows that touch.
fn lines(rows: impl Iterator<Item = Range<usize>>) -> Vec<Range<usize>> {
    let mut lines: Vec<Range<usize>> = rows.collect();
    lines.sort_by_key(|rows| rows.start);
    lines.dedup_by(|next, line| {
        let touches = next.start <= line.end;
        if touches {
            line.end = line.end.max(next.end);
        }
        touches
    });
    lines
}

/// The thin blots that are on a line: among its white ones, or leading on from them without a wide gap.
fn strokes_on<'a>(line: &Range<usize>, white: &[Blot], thin: &[&'a Blot]) -> Vec<&'a Blot> {
    let (slack, gap) = (line.len() / 2, line.len() * 3 / 2);
    let own = white.iter().filter(|blot| line.contains(&blot.rows.start));
    let mut reach = span(own.flat_map(|blot| [blot.columns.start, blot.columns.end - 1]));
    let mut strokes = thin.to_vec();
    strokes
        .retain(|blot| line.start <= blot.rows.start + slack && blot.rows.end <= line.end + slack);
    strokes.sort_by_key(|blot| blot.columns.start);
    for blot in &strokes {
        if blot.columns.start <= reach.end + gap {
            reach.end = reach.end.max(blot.columns.end);
        }
    }
    for blot in strokes.iter().rev() {
        if reach.start <= blot.columns.end + gap {
            reach.start = reach.start.min(blot.columns.start);
        }
    }
    strokes.retain(|blot| reach.contains(&blot.columns.start));
    strokes
}
