//! The drawing calls, in the manner of IRIS GL. Outside a picture that is being drawn they do nothing.

use crate::graphics::Typeface;
use crate::host::primitive::{expect, from_val, primitives};
use crate::print::{self, Style};
use crate::scene::canvas::Canvas;
use crate::scene::world::{draw, world};
use crate::shape::display::{Ink, Item, Pen};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::Vm;
use glam::{DAffine2, DVec2};

const MOST_TEXT: usize = 10_000;
/// Filling a polygon cannot be interrupted, and its time can grow with the square of this.
const MOST_CORNERS: usize = 4096;
const MOST_MATRICES: usize = 1000;

fn transform(vm: &mut Vm, by: DAffine2) {
    draw(vm, |canvas| canvas.pen.transform *= by);
}

/// A size in pixels.
struct Pixels(f64);

from_val! {
    Pixels, "a number of pixels from 0 to 1000", value if value.real().is_some_and(|pixels| (0.0..=1000.0).contains(&pixels)) => Pixels(value.real()?);
}

fn ink<'h>(vm: &mut Vm<'h>, parts: &[Val<'h>]) -> Result<Ink> {
    let mut byte = |part| expect::<f64>(part, vm).map(|level| level.round() as u8);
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

fn polygon<'h>(
    vm: &mut Vm<'h>,
    corners: Val<'h>,
    paint: fn(&mut Canvas, Vec<DVec2>),
) -> Result<()> {
    let corners = corners.pairs().items(&mut vm.heap.meter)?;
    if corners.len() > MOST_CORNERS {
        return Err(Error::range(format!(
            "expected at most {MOST_CORNERS} corners, found {}",
            corners.len()
        )));
    }
    let corner = |corner: Val<'h>| {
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
    "move" (vm, x: f64, y: f64) => draw(vm, |canvas| canvas.move_to(canvas.point(x, y)));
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
    "pushmatrix" (vm) => draw(vm, |canvas| if canvas.matrices.len() < MOST_MATRICES { canvas.matrices.push(canvas.pen.transform) });
    /// Goes back to the coordinates that were saved last.
    "popmatrix" (vm) => draw(vm, |canvas| canvas.pen.transform = canvas.matrices.pop().unwrap_or(canvas.pen.transform));
}
