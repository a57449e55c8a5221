//! Gathers what the drawing calls draw.

use crate::shape::display::{Item, Pen};
use glam::{DAffine2, DVec2};

/// Whether a point is near enough that the square of a distance to it is finite.
fn is_drawable(point: DVec2) -> bool {
    point.abs().cmplt(DVec2::splat(1e150)).all()
}

/// A picture while it is being drawn.
pub(crate) struct Canvas {
    pub items: Vec<Item>,
    pub pen: Pen,
    pub matrices: Vec<DAffine2>,
    pub bytes: usize,
    /// The last item is a path that the next `draw` continues.
    drawing: bool,
}

impl Canvas {
    pub fn new() -> Self {
        Self {
            items: Vec::new(),
            pen: Pen::new(DAffine2::IDENTITY),
            matrices: Vec::new(),
            bytes: 0,
            drawing: false,
        }
    }

    /// Starts an object with the default colour, width and font.
    pub fn begin(&mut self, transform: DAffine2) {
        (self.pen, self.drawing) = (Pen::new(transform), false);
    }

    /// An item with a point that is not drawable is left out.
    pub fn add(&mut self, item: Item) {
        self.drawing = false;
        let (points, bytes) = match &item {
            Item::Stroke { points, .. } | Item::Fill { points, .. } => {
                (&points[..], size_of_val(&points[..]))
            }
            Item::Dot { centre, .. } => (std::slice::from_ref(centre), 0),
            Item::Text { at, text, .. } => (std::slice::from_ref(at), text.len()),
            Item::Bitmap { corners, bits, .. } => (&corners[..], size_of_val(&bits.runs[..])),
        };
        if points.iter().copied().all(is_drawable) {
            self.bytes += 2 * size_of::<Item>() + bytes;
            self.items.push(item);
        }
    }

    pub fn point(&self, x: f64, y: f64) -> DVec2 {
        self.pen.transform.transform_point2(DVec2::new(x, y))
    }

    pub fn outline(&mut self, points: Vec<DVec2>, closed: bool) {
        self.add(Item::Stroke {
            points,
            closed,
            width: self.pen.width,
            ink: self.pen.ink,
        });
    }

    pub fn fill(&mut self, points: Vec<DVec2>) {
        self.add(Item::Fill {
            points,
            ink: self.pen.ink,
        });
    }

    pub fn corners(&self, x1: f64, y1: f64, x2: f64, y2: f64) -> Vec<DVec2> {
        vec![
            self.point(x1, y1),
            self.point(x2, y1),
            self.point(x2, y2),
            self.point(x1, y2),
        ]
    }

    pub fn move_to(&mut self, to: DVec2) {
        (self.pen.at, self.drawing) = (to, false);
    }

    pub fn line_to(&mut self, to: DVec2) {
        let (from, count) = (std::mem::replace(&mut self.pen.at, to), self.items.len());
        match self.items.last_mut() {
            Some(Item::Stroke {
                points, width, ink, ..
            }) if self.drawing
                && is_drawable(to)
                && (*width, *ink) == (self.pen.width, self.pen.ink) =>
            {
                points.push(to);
                self.bytes += 2 * size_of::<DVec2>();
            }
            _ => {
                self.outline(vec![from, to], false);
                self.drawing = self.items.len() > count;
            }
        }
    }
}
