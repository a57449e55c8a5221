//! Rendering the scene, and finding what is under a point.

use super::Finite;
use crate::graphics::film;
use crate::host::primitive::{expect, primitives};
use crate::host::{Hosted, Object};
use crate::library::{couple, held_options};
use crate::scene::figure::Figure;
use crate::scene::picture::{display, draw_figure, record};
use crate::scene::world::{draw, world};
use crate::scene::{marks, motion};
use crate::shape::display::{Item, View};
use crate::source::{Error, Result};
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};
use glam::{DAffine2, DVec2};
use std::path::{Path, PathBuf};

const RENDER_OPTIONS: [&str; 4] = [":size", ":overlay", ":seconds", ":fps"];

/// How near, in pixels, counts as on a line.
const HIT_MARGIN: f64 = 5.0;

pub(crate) fn size_option<'h>(
    vm: &mut Vm<'h>,
    size: Option<Val<'h>>,
) -> Result<Option<(usize, usize)>> {
    let size = size.map(|size| couple(size, ":size", vm)).transpose()?;
    size.map_or(Ok(()), |(width, height)| {
        crate::graphics::check_size(width as u64, height as u64)
    })
    .map(|()| size)
}

/// How many frames a film has, and how many of them in a second.
fn length_options<'h>(
    vm: &mut Vm<'h>,
    seconds: Option<Val<'h>>,
    rate: Option<Val<'h>>,
) -> Result<Option<(u32, u16)>> {
    let Some(seconds) = seconds else {
        return rate.map_or(Ok(None), |_| {
            Err(Error::range("expected :seconds to go with :fps"))
        });
    };
    let rate = match rate {
        None => 30,
        Some(Val::Int(rate @ 1..=100)) => rate as u16,
        Some(other) => return Err(other.mismatch("a whole number from 1 to 100 as :fps")),
    };
    match expect::<f64>(seconds, vm)? {
        length if length > 0.0 && length <= 3600.0 => Ok(Some((
            ((length * f64::from(rate)).round() as u32).max(1),
            rate,
        ))),
        _ => Err(seconds.mismatch("a number above 0 and up to 3600 as :seconds")),
    }
}

fn render(cx: &mut Context, path: &Path, options: &[Value]) -> Result<()> {
    let vm = cx.vm();
    let [size, overlay, seconds, rate] = held_options(options, RENDER_OPTIONS, vm)?;
    let (file, world) = (vm.services.own.access.writable(path)?, world(vm));
    let (extension, length) = (
        path.extension().unwrap_or_default().to_ascii_lowercase(),
        length_options(vm, seconds, rate)?,
    );
    let known = [".png", if length.is_some() { ".apng" } else { ".svg" }];
    if !known.iter().any(|ending| extension == ending[1..]) {
        return Err(Error::range(format!(
            "expected a name that ends in {}, found {}",
            known.join(" or "),
            path.display()
        )));
    }
    let size = size_option(vm, size)?.unwrap_or(world.view.get().size);
    let is_live = overlay.is_some_and(|overlay| !overlay.is_nil());
    let list = |cx: &mut Context| {
        let view = View {
            size,
            ..world.view.get()
        };
        let shown = world.view.replace(view);
        let list = display(cx, view, is_live);
        world.view.set(shown);
        list
    };
    let bytes = match length {
        Some((frames, rate)) => film(size, (frames, rate), |bytes| {
            motion::advance(cx, 1.0 / f64::from(rate))?;
            // The time has moved on, so the VM must not run this again.
            let picture = cx
                .vm()
                .heap
                .meter
                .reserve(2 * bytes)
                .and_then(|()| list(cx)?.rasterise(&mut cx.vm().heap.meter));
            picture.map_err(|error| error.called_from(Vec::new()))
        })?,
        None if extension == "svg" => list(cx)?.to_svg(&cx.vm().heap.meter)?.into_bytes(),
        None => list(cx)?
            .rasterise(&mut cx.vm().heap.meter)?
            .to_png(&cx.vm().heap.meter)?,
    };
    file.write(&bytes)
}

fn object_at(cx: &mut Context, place: DVec2) -> Result<Option<Value>> {
    let world = world(cx.vm());
    let to_pixels = world.view.get().to_pixels();
    let point = to_pixels.transform_point2(place);
    for figure in world.figures().iter().rev() {
        let items = record(cx, |cx| match draw_figure(cx, figure, to_pixels) {
            Err(error) if error.kind().catchable() => Ok(()),
            other => other,
        })?;
        if items.iter().any(|item| item.is_under(point, HIT_MARGIN)) {
            return Ok(Some(figure.as_ref().clone()));
        }
    }
    Ok(None)
}

fn draw_outline(cx: &mut Context, figure: &Object<Figure>) -> Result<()> {
    let to_pixels = world(cx.vm()).view.get().to_pixels();
    let items = record(cx, |cx| draw_figure(cx, figure, to_pixels))?;
    draw(cx.vm(), |canvas| {
        for item in items {
            if let Item::Stroke {
                points,
                closed,
                width,
                ..
            } = item
            {
                canvas.add(Item::Stroke {
                    points,
                    closed,
                    width: width + canvas.pen.width,
                    ink: canvas.pen.ink,
                });
            }
        }
    });
    Ok(())
}

/// Draws an object so that it fills the square from -1 to 1 of the current coordinates.
fn draw_icon(cx: &mut Context, figure: &Object<Figure>) -> Result<()> {
    const TRIAL_SCALE: f64 = 100.0;
    let Some(outer) = world(cx.vm())
        .canvas
        .borrow()
        .as_ref()
        .map(|canvas| canvas.pen.transform)
    else {
        return Ok(());
    };
    let trial = record(cx, |cx| {
        draw_figure(cx, figure, DAffine2::from_scale(DVec2::splat(TRIAL_SCALE)))
    })?;
    let (mut low, mut high) = (DVec2::INFINITY, DVec2::NEG_INFINITY);
    for item in &trial {
        if let Item::Stroke { points, .. } | Item::Fill { points, .. } = item {
            for &point in points {
                (low, high) = (low.min(point / TRIAL_SCALE), high.max(point / TRIAL_SCALE));
            }
        }
    }
    let fit = DAffine2::from_scale(DVec2::splat(2.0 / (high - low).max_element()))
        * DAffine2::from_translation(-low.midpoint(high));
    let items = record(cx, |cx| {
        draw_figure(
            cx,
            figure,
            if fit.is_finite() { outer * fit } else { outer },
        )
    })?;
    draw(cx.vm(), |canvas| {
        for mut item in items {
            match &mut item {
                Item::Stroke { width, .. } => *width = width.sqrt().max(width.min(1.4)),
                Item::Text { size, .. } => *size /= 2.0,
                Item::Fill { .. } | Item::Dot { .. } | Item::Bitmap { .. } => {}
            }
            canvas.add(item);
        }
    });
    Ok(())
}

primitives! {
    /// Draws the scene into a file: SVG if its name ends in `.svg`, and PNG for `.png`. `:size '(800 600)` is in pixels. With `:overlay t` it shows what a window adds. With `:seconds 2` it runs that much of the scene's frames, at `:fps 30`, into an animated PNG.
    #[declare(keywords(&RENDER_OPTIONS))]
    "render" (cx: Context, path: PathBuf, options: Vec<Value>) => render(cx, &path, &options);
    /// The topmost object that is drawn at (x, y), or nil.
    "object-at" (cx: Context, x: Finite, y: Finite) => object_at(cx, DVec2::new(x.0, y.0));
    /// Draws an object's outlines in the current colour and width, as the editor does to show a selection.
    "draw-outline" (cx: Context, object: Object<Figure>) => draw_outline(cx, &object);
    /// Sets the procedure that draws a window's extras, or nil. It is called with `under` before the objects are drawn, and with `over` after.
    "set-draw-hook" (vm, procedure: Value) => world(vm).draw_hook.replace(procedure);
    "%draw-marks" (vm, selection: Val) => {
        let figure = Hosted::<Figure>::of(selection).map(|figure| figure.0.borrow());
        marks::draw_marks(vm, figure.as_deref())
    };
    "%draw-icon" (cx: Context, object: Object<Figure>) => draw_icon(cx, &object);
}
