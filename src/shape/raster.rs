//! Turns a display list into antialiased pixels.

use super::display::{DisplayList, Ink, Item, Runs};
use crate::graphics::{Picture, Typeface, paint};
use crate::sandbox::Meter;
use crate::source::Result;
use glam::{DVec2, Vec2};
use smallvec::SmallVec;
use tiny_skia::{FillRule, LineCap, LineJoin, PathBuilder, Stroke, Transform};

/// Paths are cut off this far outside the picture, because the rasteriser works in `f32`.
const BEYOND: f64 = 2000.0;
/// A long stroke is drawn in pieces of this many points, so that it can be interrupted. A translucent
/// one is darker where they overlap.
const PIECE: usize = 256;
/// A straight line up to this wide is painted directly.
const THIN: f64 = 16.0;

impl DisplayList {
    pub fn rasterise(&self, meter: &mut Meter) -> Result<Picture> {
        let mut picture = Picture::new(
            self.size.0 as u64,
            self.size.1 as u64,
            self.background,
            meter,
        )?;
        meter.work(self.size.0 * self.size.1 / 16)?;
        let limits = [
            DVec2::splat(-BEYOND),
            DVec2::new(self.size.0 as f64, self.size.1 as f64) + BEYOND,
        ];
        for item in &self.items {
            meter.check()?;
            match item {
                Item::Stroke {
                    points,
                    width,
                    ink,
                    closed: false,
                } if points.len() == 2 && (1.0..=THIN).contains(width) => {
                    if let [from, to] = clip_line([points[0], points[1]], limits)[..] {
                        segment(&mut picture, [from, to], width / 2.0, *ink);
                    }
                }
                Item::Dot {
                    centre,
                    radius,
                    ink,
                } => segment(&mut picture, [*centre; 2], *radius, *ink),
                Item::Stroke {
                    points,
                    closed,
                    width,
                    ink,
                } => {
                    let stroke = Stroke {
                        width: *width as f32,
                        line_cap: LineCap::Round,
                        line_join: LineJoin::Round,
                        ..Stroke::default()
                    };
                    let mut points = clip(points, *closed, limits);
                    points.extend(points.first().copied().filter(|_| *closed));
                    for start in (0..points.len().saturating_sub(1)).step_by(PIECE) {
                        meter.check()?;
                        if let Some(path) =
                            path(&points[start..points.len().min(start + PIECE + 1)])
                        {
                            picture.0.stroke_path(
                                &path,
                                &paint(ink.colour, ink.alpha),
                                &stroke,
                                Transform::identity(),
                                None,
                            );
                        }
                    }
                }
                Item::Fill { points, ink } => {
                    if let Some(path) = path(&clip(points, true, limits))
                        .filter(|path| path.bounds().width() * path.bounds().height() > 1e-6)
                    {
                        picture.0.fill_path(
                            &path,
                            &paint(ink.colour, ink.alpha),
                            FillRule::EvenOdd,
                            Transform::identity(),
                            None,
                        );
                    }
                }
                Item::Text {
                    at,
                    text,
                    size,
                    ink,
                } => {
                    let (origin, opacity) = (
                        (at.x as f32, at.y.round() as f32),
                        f32::from(ink.alpha) / 255.0,
                    );
                    for glyph in Typeface::Regular.glyphs(text, origin, *size as f32, self.size) {
                        // Accents take no room, so any number of large ones may be in view.
                        meter.check()?;
                        picture.glyph(&glyph, ink.colour, opacity);
                    }
                }
                Item::Bitmap { corners, bits, ink } => bitmap(&mut picture, *corners, bits, *ink),
            }
        }
        Ok(picture)
    }
}

/// Its ends are within the limits, or else there are none.
fn clip_line(ends: [DVec2; 2], limits: [DVec2; 2]) -> SmallVec<[DVec2; 2]> {
    match ends
        .iter()
        .all(|end| end.clamp(limits[0], limits[1]) == *end)
    {
        true => ends.into(),
        false => clip(&ends, false, limits).into(),
    }
}

/// Paints what is within `radius` of a line, each pixel by its distance. That is many times as quick as
/// filling its outline, and a scene may have thousands.
fn segment(picture: &mut Picture, ends: [DVec2; 2], radius: f64, ink: Ink) {
    let (width, height) = picture.size();
    let ([from, to], reach) = (ends.map(|end| (end - 0.5).as_vec2()), radius as f32 + 0.5);
    let (along, opacity) = (to - from, f32::from(ink.alpha) * 256.0 / 255.0);
    let step = along / along.length_squared().max(1e-12);
    let within = |low: f32, high: f32, most: usize| {
        (low - reach + 1.0) as usize..((high + reach + 1.0) as usize).min(most)
    };
    let pixels = picture.0.data_mut().as_chunks_mut::<4>().0;
    for row in within(from.y.min(to.y), from.y.max(to.y), height) {
        let y = row as f32 - from.y;
        // The part of the line that is near enough to this row.
        let [a, b] = match along.y.abs() > 1e-3 {
            true => {
                [y - reach, y + reach].map(|y| from.x + along.x * (y / along.y).clamp(0.0, 1.0))
            }
            false => [from.x, to.x],
        };
        for column in within(a.min(b), a.max(b), width) {
            let offset = Vec2::new(column as f32 - from.x, y);
            let distance = (offset - along * offset.dot(step).clamp(0.0, 1.0)).length();
            let share = ((reach - distance).min(1.0) * opacity) as u32;
            for (channel, ink) in pixels[row * width + column].iter_mut().zip(ink.colour) {
                *channel = ((u32::from(*channel) * (256 - share) + u32::from(ink) * share + 128)
                    >> 8) as u8;
            }
        }
    }
}

fn path(points: &[DVec2]) -> Option<tiny_skia::Path> {
    let (first, rest) = points.split_first()?;
    let mut builder = PathBuilder::new();
    builder.move_to(first.x as f32, first.y as f32);
    rest.iter()
        .for_each(|point| builder.line_to(point.x as f32, point.y as f32));
    builder.finish()
}

/// Sutherland and Hodgman's method. What was outside comes to lie along the limits, out of sight.
fn clip(points: &[DVec2], closed: bool, limits: [DVec2; 2]) -> Vec<DVec2> {
    let mut points = points.to_vec();
    for (axis, side) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let limit = limits[side][axis];
        let is_inside = |point: DVec2| (point[axis] >= limit) == (side == 0);
        let (mut kept, mut previous) = (
            Vec::with_capacity(points.len()),
            points.last().copied().filter(|_| closed),
        );
        for point in points {
            if let Some(other) = previous
                .replace(point)
                .filter(|&other| is_inside(other) != is_inside(point))
            {
                let (near, far) = if is_inside(point) {
                    (point, other)
                } else {
                    (other, point)
                };
                let mut crossing =
                    near + (far - near) * ((limit - near[axis]) / (far[axis] - near[axis]));
                // Between two very distant points, rounding can put it a long way off.
                crossing[axis] = limit;
                kept.push(crossing);
            }
            kept.extend(is_inside(point).then_some(point));
        }
        points = kept;
    }
    points
}

/// Each pixel gets the share of its area that set bits cover.
fn bitmap(picture: &mut Picture, [first, second]: [DVec2; 2], bits: &Runs, ink: Ink) {
    let (width, height) = picture.size();
    let cell = (second - first) / DVec2::new(bits.size.0 as f64, bits.size.1 as f64);
    let (low, high) = (
        first.min(second).max(DVec2::ZERO).floor(),
        first
            .max(second)
            .min(DVec2::new(width as f64, height as f64))
            .ceil(),
    );
    let (columns, rows) = (
        (high.x - low.x).max(0.0) as usize,
        (high.y - low.y).max(0.0) as usize,
    );
    let mut coverage = vec![0f32; columns * rows];
    let spans = |a: f64, b: f64, most: usize| {
        let (from, to) = (a.min(b).max(0.0), a.max(b).min(most as f64));
        (from as usize..to.ceil().max(0.0) as usize)
            .map(move |at| (at, (to.min(at as f64 + 1.0) - from.max(at as f64)) as f32))
    };
    for &[row, column, length] in &bits.runs {
        let start = first + cell * DVec2::new(column.into(), row.into()) - low;
        let end = start + cell * DVec2::new(length.into(), 1.0);
        for (y, tall) in spans(start.y, end.y, rows) {
            spans(start.x, end.x, columns)
                .for_each(|(x, wide)| coverage[y * columns + x] += tall * wide);
        }
    }
    for (index, share) in coverage
        .into_iter()
        .enumerate()
        .filter(|&(_, share)| share > 0.0)
    {
        picture.blend(
            low.x as i64 + (index % columns) as i64,
            low.y as i64 + (index / columns) as i64,
            ink.colour,
            share * f32::from(ink.alpha) / 255.0,
        );
    }
}
