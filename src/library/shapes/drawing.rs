//! The drawing calls, in the manner of IRIS GL. Outside a picture that is being drawn they do nothing.

use super::world;
use crate::graphics::Typeface;
use crate::host::primitive::{expect, from_val, primitives};
use crate::print::{self, Style};
use crate::shape::display::{Ink, Item, Pen};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::Vm;
use glam::{DAffine2, DVec2};

const MOST_TEXT: usize = 10_000;
/// Filling a polygon cannot be interrupted, and its time can grow with the square of this.
const MOST_CORNERS: usize = 4096;
const MOST_MATRICES: usize = 1000;

/// A picture while it is being drawn.
pub(super) struct Canvas {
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

    /// What is not finite is left out.
    pub fn add(&mut self, item: Item) {
        self.drawing = false;
        let (points, bytes) = match &item {
            Item::Stroke { points, .. } | Item::Fill { points, .. } => {
                (&points[..], size_of_val(&points[..]))
            }
            Item::Text { at, text, .. } => (std::slice::from_ref(at), text.len()),
            Item::Bitmap { corners, bits, .. } => (&corners[..], size_of_val(&bits.runs[..])),
        };
        if points
            .iter()
            .all(|point| point.abs().cmplt(DVec2::splat(1e150)).all())
        {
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

    fn fill(&mut self, points: Vec<DVec2>) {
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

    fn line_to(&mut self, to: DVec2) {
        let (from, count) = (std::mem::replace(&mut self.pen.at, to), self.items.len());
        match self.items.last_mut() {
            Some(Item::Stroke {
                points, width, ink, ..
            }) if self.drawing
                && to.is_finite()
                && (*width, *ink) == (self.pen.width, self.pen.ink) =>
            {
                points.push(to.clamp_length_max(1e150));
                self.bytes += 2 * size_of::<DVec2>();
            }
            _ => {
                self.outline(vec![from, to], false);
                self.drawing = self.items.len() > count;
            }
        }
    }
}

pub(super) fn draw(vm: &mut Vm, job: impl FnOnce(&mut Canvas)) {
    if let Some(canvas) = world(vm).canvas.borrow_mut().as_mut() {
        let before = canvas.bytes;
        job(canvas);
        vm.heap.meter.charge(canvas.bytes - before);
    }
}

fn transform(vm: &mut Vm, by: DAffine2) {
    draw(vm, |canvas| canvas.pen.transform *= by);
}

/// A size in pixels.
struct Pixels(f64);

from_val! {
    Pixels, "a number of pixels from 0 to 1000", value if value.real().is_some_and(|pixels| (0.0..=1000.0).contains(&pixels)) => Pixels(value.real()?);
}

fn ink(vm: &mut Vm, parts: &[Val]) -> Result<Ink> {
    let mut byte = |part: Val| expect::<f64>(part, vm).map(|level| level.round() as u8);
    Ok(match *parts {
        [Val::Int(packed @ 0..=0xFF_FFFF)] => Ink {
            colour: [(packed >> 16) as u8, (packed >> 8) as u8, packed as u8],
            alpha: 255,
        },
        [other] => return Err(other.mismatch("a colour such as gl-red or #xFF8000")),
        [r, g, b] => Ink {
            colour: [byte(r)?, byte(g)?, byte(b)?],
            alpha: 255,
        },
        [r, g, b, alpha] => Ink {
            colour: [byte(r)?, byte(g)?, byte(b)?],
            alpha: byte(alpha)?,
        },
        _ => {
            return Err(Error::of(
                ErrorKind::Arity,
                format!("expected 1, 3 or 4 arguments, found {}", parts.len()),
            ));
        }
    })
}

fn polygon(vm: &mut Vm, corners: Val, paint: fn(&mut Canvas, Vec<DVec2>)) -> Result<()> {
    let corners = corners.pairs().items(&mut vm.heap.meter)?;
    if corners.len() > MOST_CORNERS {
        return Err(Error::range(format!(
            "expected at most {MOST_CORNERS} corners, found {}",
            corners.len()
        )));
    }
    let corner = |corner: Val| {
        if let Val::Point(point) = corner {
            Ok((point.x, point.y))
        } else {
            crate::library::couple(corner, "a corner", vm)
        }
    };
    let corners: Vec<(f64, f64)> = corners.into_iter().map(corner).collect::<Result<_>>()?;
    draw(vm, |canvas| {
        paint(
            canvas,
            corners.iter().map(|&(x, y)| canvas.point(x, y)).collect(),
        )
    });
    Ok(())
}

primitives! {
    /// Sets the colour: one such as `gl-red` or `#xFF8000`, or red, green, blue and perhaps opacity, each from 0 to 255.
    "color" (vm, parts: &[Val]) => ink(vm, parts).map(|ink| draw(vm, |canvas| canvas.pen.ink = ink));
    /// Sets the width of lines, in pixels.
    "linewidth" (vm, pixels: Pixels) => draw(vm, |canvas| canvas.pen.width = pixels.0);
    /// Moves the pen without drawing.
    "move" (vm, x: f64, y: f64) => draw(vm, |canvas| (canvas.pen.at, canvas.drawing) = (canvas.point(x, y), false));
    /// Draws a line from the pen to (x, y).
    "draw" (vm, x: f64, y: f64) => draw(vm, |canvas| canvas.line_to(canvas.point(x, y)));
    /// Draws an arc. Its angles are tenths of a degree, anticlockwise from the x axis.
    "arc" (vm, x: f64, y: f64, radius: f64, from: f64, to: f64) => draw(vm, |canvas| canvas.outline(canvas.pen.arc(DVec2::new(x, y), radius, from / 10.0, to / 10.0), false));
    /// Fills the slice between an arc and its centre.
    "arcf" (vm, x: f64, y: f64, radius: f64, from: f64, to: f64) => draw(vm, |canvas| {
        canvas.fill([canvas.pen.arc(DVec2::new(x, y), radius, from / 10.0, to / 10.0), vec![canvas.point(x, y)]].concat());
    });
    /// Draws a circle.
    "circ" (vm, x: f64, y: f64, radius: f64) => draw(vm, |canvas| canvas.outline(canvas.pen.arc(DVec2::new(x, y), radius, 0.0, 360.0), true));
    /// Fills a circle.
    "circf" (vm, x: f64, y: f64, radius: f64) => draw(vm, |canvas| canvas.fill(canvas.pen.arc(DVec2::new(x, y), radius, 0.0, 360.0)));
    /// Draws the rectangle with these opposite corners.
    "rect" (vm, x1: f64, y1: f64, x2: f64, y2: f64) => draw(vm, |canvas| canvas.outline(canvas.corners(x1, y1, x2, y2), true));
    /// Fills the rectangle with these opposite corners.
    "rectf" (vm, x1: f64, y1: f64, x2: f64, y2: f64) => draw(vm, |canvas| canvas.fill(canvas.corners(x1, y1, x2, y2)));
    /// Draws the polygon through a list of points or of `(x y)` lists.
    "poly" (vm, corners: Val) => polygon(vm, corners, |canvas, points| canvas.outline(points, true));
    /// Fills the polygon through a list of points or of `(x y)` lists.
    "polf" (vm, corners: Val) => polygon(vm, corners, Canvas::fill);
    /// Sets where the next text starts, on its baseline.
    "cmov" (vm, x: f64, y: f64) => draw(vm, |canvas| canvas.pen.text_at = canvas.point(x, y));
    /// Draws a value as `display` shows it, and moves on past it.
    "fmprstr" (vm, value: Val) => {
        let text = print::clipped(value, Style::Display, MOST_TEXT);
        vm.heap.meter.work(text.len() * 4)?;
        draw(vm, |canvas| {
            let Pen { text_at: at, font_size: size, ink, .. } = canvas.pen;
            canvas.pen.text_at.x += f64::from(Typeface::Regular.width(&text, size as f32));
            canvas.add(Item::Text { at, text, size, ink });
        });
    };
    /// Sets the size of text, in pixels. It is 14 at first.
    "font-size" (vm, pixels: Pixels) => draw(vm, |canvas| canvas.pen.font_size = pixels.0);
    /// Chooses the small font, of 12 pixels.
    "icon-font" (vm) => draw(vm, |canvas| canvas.pen.font_size = 12.0);
    /// How wide `fmprstr` would draw a value, in the current coordinates.
    "text-width" (vm, value: Val) => {
        let pen = world(vm).canvas.borrow().as_ref().map_or(Pen::new(DAffine2::IDENTITY), |canvas| canvas.pen);
        f64::from(Typeface::Regular.width(&print::clipped(value, Style::Display, MOST_TEXT), pen.font_size as f32)) / pen.transform.matrix2.x_axis.length()
    };
    /// Moves the origin of the coordinates.
    "translate" (vm, x: f64, y: f64) => transform(vm, DAffine2::from_translation(DVec2::new(x, y)));
    /// Turns the coordinates anticlockwise, by tenths of a degree.
    "rotate" (vm, angle: f64) => transform(vm, DAffine2::from_angle((angle / 10.0).to_radians()));
    /// Scales the coordinates.
    "scale" (vm, x: f64, y: Option<f64>) => transform(vm, DAffine2::from_scale(DVec2::new(x, y.unwrap_or(x))));
    /// Makes the coordinates pixels, from the top left of the picture.
    "screenspace" (vm) => draw(vm, |canvas| canvas.pen.transform = DAffine2::IDENTITY);
    /// Saves the coordinates, for `popmatrix`.
    "pushmatrix" (vm) => draw(vm, |canvas| canvas.matrices.extend((canvas.matrices.len() < MOST_MATRICES).then_some(canvas.pen.transform)));
    /// Goes back to the coordinates that were saved last.
    "popmatrix" (vm) => draw(vm, |canvas| canvas.pen.transform = canvas.matrices.pop().unwrap_or(canvas.pen.transform));
}
