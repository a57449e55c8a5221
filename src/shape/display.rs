//! The display list that drawing calls fill, and the view that maps the world onto it.

use crate::graphics::Rgb;
use glam::{DAffine2, DVec2};
use std::rc::Rc;

/// Which part of the world a picture of some size shows. Its shorter side spans `2 / zoom`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct View {
    pub size: (usize, usize),
    pub centre: DVec2,
    pub zoom: f64,
}

impl Default for View {
    fn default() -> Self {
        Self {
            size: (800, 600),
            centre: DVec2::ZERO,
            zoom: 1.0,
        }
    }
}

impl View {
    /// Pixels to one unit of the world.
    pub fn scale(&self) -> f64 {
        self.size.0.min(self.size.1) as f64 / 2.0 * self.zoom
    }

    pub fn to_pixels(self) -> DAffine2 {
        let middle = DVec2::new(self.size.0 as f64, self.size.1 as f64) / 2.0;
        DAffine2::from_scale_angle_translation(DVec2::new(self.scale(), -self.scale()), 0.0, middle)
            * DAffine2::from_translation(-self.centre)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Ink {
    pub colour: Rgb,
    pub alpha: u8,
}

/// Rows of a two-colour picture: for each, the runs of set pixels.
pub(crate) struct Runs {
    pub size: (usize, usize),
    /// Row, first column, length.
    pub runs: Vec<[u32; 3]>,
}

/// Coordinates are pixels from the top left, and are finite.
pub(crate) enum Item {
    Stroke {
        points: Vec<DVec2>,
        closed: bool,
        width: f64,
        ink: Ink,
    },
    Fill {
        points: Vec<DVec2>,
        ink: Ink,
    },
    /// A small filled circle.
    Dot {
        centre: DVec2,
        radius: f64,
        ink: Ink,
    },
    Text {
        at: DVec2,
        text: String,
        size: f64,
        ink: Ink,
    },
    Bitmap {
        corners: [DVec2; 2],
        bits: Rc<Runs>,
        ink: Ink,
    },
}

pub(crate) struct DisplayList {
    pub size: (usize, usize),
    pub background: Rgb,
    pub items: Vec<Item>,
}

impl DisplayList {
    pub fn magnified(mut self, times: usize) -> Self {
        let factor = times as f64;
        self.size = (self.size.0 * times, self.size.1 * times);
        for item in self.items.iter_mut().filter(|_| times > 1) {
            let (points, length) = match item {
                Item::Stroke { points, width, .. } => (&mut points[..], Some(width)),
                Item::Fill { points, .. } => (&mut points[..], None),
                Item::Dot {
                    centre: at,
                    radius: size,
                    ..
                }
                | Item::Text { at, size, .. } => (std::slice::from_mut(at), Some(size)),
                Item::Bitmap { corners, .. } => (&mut corners[..], None),
            };
            points.iter_mut().for_each(|point| *point *= factor);
            length.into_iter().for_each(|length| *length *= factor);
        }
        self
    }
}

/// The state of the drawing calls, as in IRIS GL.
#[derive(Clone, Copy)]
pub(crate) struct Pen {
    pub transform: DAffine2,
    pub ink: Ink,
    pub width: f64,
    pub font_size: f64,
    /// In pixels: where `draw` goes on from, and where text goes.
    pub at: DVec2,
    pub text_at: DVec2,
}

impl Pen {
    pub fn new(transform: DAffine2) -> Self {
        let origin = transform.translation;
        Self {
            transform,
            ink: Ink {
                colour: [0, 0, 0],
                alpha: 255,
            },
            width: 1.5,
            font_size: 14.0,
            at: origin,
            text_at: origin,
        }
    }

    /// Points along an arc, anticlockwise between two angles in degrees, close enough to look round.
    pub fn arc(&self, centre: DVec2, radius: f64, from: f64, to: f64) -> Vec<DVec2> {
        let sweep = if (to - from).abs() >= 360.0 {
            360.0
        } else {
            (to - from).rem_euclid(360.0)
        };
        let pixels = (self.transform.matrix2.x_axis.length()
            + self.transform.matrix2.y_axis.length())
            * radius.abs()
            / 2.0;
        let pieces = (sweep / 360.0 * (10.0 * pixels.sqrt()).clamp(16.0, 1024.0))
            .ceil()
            .max(1.0);
        let point = |piece: u32| {
            centre
                + radius
                    * DVec2::from_angle((from + sweep * f64::from(piece) / pieces).to_radians())
        };
        (0..=pieces as u32)
            .map(|piece| self.transform.transform_point2(point(piece)))
            .collect()
    }
}

impl Item {
    /// Whether a point is on it, or inside it if it is closed.
    pub fn is_under(&self, point: DVec2, margin: f64) -> bool {
        let (points, closed, reach) = match self {
            Self::Stroke {
                points,
                closed,
                width,
                ..
            } => (points, *closed, margin + width / 2.0),
            Self::Fill { points, .. } => (points, true, margin),
            Self::Dot { centre, radius, .. } => return point.distance(*centre) <= radius + margin,
            Self::Bitmap {
                corners: [a, b], ..
            } => return point.cmpge(a.min(*b)).all() && point.cmple(a.max(*b)).all(),
            Self::Text { at, text, size, .. } => {
                let width = crate::graphics::Typeface::Regular.width(text, *size as f32);
                return (at.x..at.x + f64::from(width)).contains(&point.x)
                    && (at.y - size..at.y + size / 4.0).contains(&point.y);
            }
        };
        let edges = || {
            points
                .iter()
                .zip(points.iter().cycle().skip(1))
                .take(points.len().saturating_sub(usize::from(!closed)))
        };
        let is_near = |(&a, &b): (&DVec2, &DVec2)| {
            point.distance(a.lerp(
                b,
                ((point - a).dot(b - a) / a.distance_squared(b).max(1e-12)).clamp(0.0, 1.0),
            )) <= reach
        };
        let crosses = |(a, b): &(&DVec2, &DVec2)| {
            (a.y > point.y) != (b.y > point.y)
                && point.x < a.x + (point.y - a.y) / (b.y - a.y) * (b.x - a.x)
        };
        edges().any(is_near) || (closed && edges().filter(crosses).count() % 2 == 1)
    }
}
