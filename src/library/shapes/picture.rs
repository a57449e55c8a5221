//! Rendering the scene, and finding what is under a point.

use super::Finite;
use crate::host::Hosted;
use crate::host::primitive::primitives;
use crate::library::{couple, options};
use crate::sandbox::write_whole;
use crate::scene::figure::Figure;
use crate::scene::picture::{display, draw_figure, record};
use crate::scene::world::{draw, world};
use crate::shape::display::{Item, View};
use crate::source::{Error, Result};
use crate::value::Val;
use crate::vm::Vm;
use glam::{DAffine2, DVec2};
use std::path::PathBuf;

/// How near, in pixels, counts as on a line.
const HIT_MARGIN: f64 = 5.0;

pub(crate) fn size_option(vm: &mut Vm, size: Option<Val>) -> Result<Option<(usize, usize)>> {
    let size = size.map(|size| couple(size, ":size", vm)).transpose()?;
    size.map_or(Ok(()), |(width, height)| {
        crate::graphics::check_size(width as u64, height as u64)
    })
    .map(|()| size)
}

primitives! {
    /// Draws the scene into a file: SVG if its name ends in `.svg`, and PNG for `.png`. `:size '(800 600)` is in pixels. With `:overlay t` it shows what a window adds.
    "render" (vm, path: PathBuf, options: &[Val]) => {
        let [size, overlay] = self::options(options, [":size", ":overlay"])?;
        let (file, world) = (vm.services.access.writable(&path)?, world(vm));
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        if extension != "png" && extension != "svg" {
            return Err(Error::range(format!("expected a name that ends in .png or .svg, found {}", path.display())));
        }
        let view = View { size: size_option(vm, size)?.unwrap_or(world.view.get().size), ..world.view.get() };
        let shown = world.view.replace(view);
        let list = display(vm, view, overlay.is_some_and(|overlay| !overlay.is_nil()));
        world.view.set(shown);
        let meter = &mut vm.heap.meter;
        write_whole(&file, &if extension == "svg" { list?.to_svg(meter)?.into_bytes() } else { list?.rasterise(meter)?.to_png(meter)? })
    };
    /// The topmost object that is drawn at (x, y), or nil.
    "object-at" (vm, x: Finite, y: Finite) => {
        let world = world(vm);
        let to_pixels = world.view.get().to_pixels();
        let point = to_pixels.transform_point2(DVec2::new(x.0, y.0));
        for (object, figure) in world.figures().iter().rev() {
            let items = record(vm, |vm| draw_figure(vm, figure, to_pixels).or_else(|error| if error.kind().catchable() { Ok(()) } else { Err(error) }))?;
            if items.iter().any(|item| item.is_under(point, HIT_MARGIN)) {
                return Ok(object.peek());
            }
        }
    };
    /// Draws an object's outlines in the current colour and width, as the editor does to show a selection.
    "draw-outline" (vm, object: Hosted<Figure>) => {
        let to_pixels = world(vm).view.get().to_pixels();
        let items = record(vm, |vm| draw_figure(vm, object.0, to_pixels))?;
        draw(vm, |canvas| {
            for item in items {
                if let Item::Stroke { points, closed, width, .. } = item {
                    canvas.add(Item::Stroke { points, closed, width: width + canvas.pen.width, ink: canvas.pen.ink });
                }
            }
        });
    };
    /// Sets the procedure that draws a window's extras, or nil. It is called with `under` before the objects are drawn, and with `over` after.
    "set-draw-hook" (vm, procedure: Val) => world(vm).draw_hook.replace(vm.heap.root(procedure)).peek();
    // Draws an object so that it fills the square from -1 to 1 of the current coordinates.
    "%draw-icon" (vm, object: Hosted<Figure>) => {
        const TRIAL_SCALE: f64 = 100.0;
        let Some(outer) = world(vm).canvas.borrow().as_ref().map(|canvas| canvas.pen.transform) else { return Ok(Val::Nil) };
        let trial = record(vm, |vm| draw_figure(vm, object.0, DAffine2::from_scale(DVec2::splat(TRIAL_SCALE))))?;
        let points = trial.iter().flat_map(|item| if let Item::Stroke { points, .. } | Item::Fill { points, .. } = item { &points[..] } else { &[] });
        let (low, high) = points.fold((DVec2::INFINITY, DVec2::NEG_INFINITY), |(low, high), &point| (low.min(point / TRIAL_SCALE), high.max(point / TRIAL_SCALE)));
        let fit = DAffine2::from_scale(DVec2::splat(2.0 / (high - low).max_element())) * DAffine2::from_translation(-low.midpoint(high));
        let items = record(vm, |vm| draw_figure(vm, object.0, if fit.is_finite() { outer * fit } else { outer }))?;
        draw(vm, |canvas| {
            for mut item in items {
                match &mut item {
                    Item::Stroke { width, .. } => *width = width.sqrt().max(width.min(1.4)),
                    Item::Text { size, .. } => *size /= 2.0,
                    Item::Fill { .. } | Item::Bitmap { .. } => {}
                }
                canvas.add(item);
            }
        });
    };
}
