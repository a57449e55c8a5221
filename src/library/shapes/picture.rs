//! Draws the scene into a display list, and finds what is under a point.

use super::drawing::{Canvas, draw};
use super::events::report;
use super::objects::{Figure, Part};
use super::signals::as_signal;
use super::{Finite, world};
use crate::guest::whothm::{self, Whothm};
use crate::host::Hosted;
use crate::host::primitive::{expect, primitives};
use crate::library::guests::machine_of;
use crate::library::{couple, options};
use crate::sandbox::{Meter, write_whole};
use crate::shape::display::{DisplayList, Ink, Item, Runs, View};
use crate::shape::{self, Connector};
use crate::source::{Error, Result};
use crate::value::{Val, Value};
use crate::vm::Vm;
use glam::{DAffine2, DVec2};
use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;

const PAPER: [u8; 3] = [255, 255, 255];
/// How near, in pixels, counts as on a line.
const HIT_MARGIN: f64 = 5.0;

/// Runs `job` with a canvas of its own, and returns what it drew.
fn record(vm: &mut Vm, job: impl FnOnce(&mut Vm) -> Result<()>) -> Result<Vec<Item>> {
    let world = world(vm);
    let outer = world.canvas.replace(Some(Canvas::new()));
    let outcome = job(vm);
    let canvas = world.canvas.replace(outer);
    // Scripts may have run, so the VM must not run the primitive again.
    outcome
        .map(|()| canvas.map(|canvas| canvas.items).unwrap_or_default())
        .map_err(|error| error.called_from(Vec::new()))
}

fn runs(canvas: &whothm::Canvas, meter: &mut Meter) -> Result<Runs> {
    let mut runs: Vec<[u32; 3]> = Vec::new();
    for row in 0..canvas.height {
        meter
            .work(canvas.width / 4)
            .and_then(|()| meter.pace(row))
            .and_then(|()| meter.reserve((runs.len() + canvas.width) * 24))?;
        for column in (0..canvas.width).filter(|&column| canvas.get(column, row)) {
            match runs.last_mut() {
                Some([at, start, length])
                    if *at == row as u32 && *start + *length == column as u32 =>
                {
                    *length += 1
                }
                _ => runs.push([row as u32, column as u32, 1]),
            }
        }
    }
    Ok(Runs {
        size: (canvas.width, canvas.height),
        runs,
    })
}

/// The caller keeps the object alive. `outer` maps the world to pixels.
fn draw_figure(vm: &mut Vm, figure: &RefCell<Figure>, outer: DAffine2) -> Result<()> {
    let (parts, bindings, placement) = (
        figure.borrow().parts.clone(),
        figure.borrow().bindings.clone(),
        figure.borrow().placement.clone(),
    );
    let origin = Connector::places(&placement, &mut vm.heap.meter)?
        .first()
        .copied()
        .unwrap_or_default();
    // Inside `drawf`, signals are plain numbers.
    let numbers = |vm: &mut Vm| -> Result<Vec<Val>> {
        let signals: Vec<_> = bindings
            .iter()
            .map(|value| as_signal(value.peek()))
            .collect();
        let mut values = shape::evaluate(
            &signals.iter().flatten().collect::<Vec<_>>(),
            &mut vm.heap.meter,
        )?
        .into_iter();
        Ok(bindings
            .iter()
            .zip(&signals)
            .map(|(value, signal)| {
                signal
                    .as_ref()
                    .and_then(|_| values.next())
                    .map_or(value.peek(), Val::float)
            })
            .collect())
    };
    for part in &parts {
        draw(vm, |canvas| {
            canvas.begin(outer * DAffine2::from_translation(origin))
        });
        match part {
            Part::Path { points, closed } => {
                let places = Connector::places(points, &mut vm.heap.meter)?;
                draw(vm, |canvas| {
                    canvas.outline(
                        places
                            .iter()
                            .map(|place| canvas.point(place.x, place.y))
                            .collect(),
                        *closed,
                    )
                });
            }
            Part::Code(procedure) => numbers(vm)
                .and_then(|arguments| vm.call(procedure.peek(), &arguments))
                .map(drop)?,
            Part::Picture(machine) => {
                let bits = Rc::new(runs(
                    machine_of::<Whothm>(&expect(machine.peek(), vm)?, "whothm")?.canvas(),
                    &mut vm.heap.meter,
                )?);
                let x = numbers(vm)?
                    .last()
                    .and_then(|width| width.real())
                    .unwrap_or(1.0)
                    / 2.0;
                let y = x * bits.size.1 as f64 / bits.size.0 as f64;
                draw(vm, |canvas| {
                    canvas.add(Item::Fill {
                        points: canvas.corners(-x, y, x, -y),
                        ink: Ink {
                            colour: PAPER,
                            alpha: 255,
                        },
                    });
                    canvas.add(Item::Bitmap {
                        corners: [canvas.point(-x, y), canvas.point(x, -y)],
                        bits,
                        ink: canvas.pen.ink,
                    });
                    (canvas.pen.ink.colour, canvas.pen.width) = ([170, 175, 185], 1.0);
                    canvas.outline(canvas.corners(-x, y, x, -y), true);
                });
            }
        }
    }
    vm.heap.meter.spend(1)
}

/// The whole scene. A `live` picture has the draw hook's layers, and carries on after an error.
pub(crate) fn display(vm: &mut Vm, view: View, live: bool) -> Result<DisplayList> {
    let world = world(vm);
    let carry_on = |vm: &mut Vm, outcome: Result<()>| {
        outcome.or_else(|error| if live { report(vm, error) } else { Err(error) })
    };
    let layer = |vm: &mut Vm, name: &'static str| {
        let hook: Value = world.draw_hook.borrow().clone();
        draw(vm, |canvas| canvas.begin(view.to_pixels()));
        let name = Val::Symbol(vm.heap.intern_static(name));
        let outcome = if live && !hook.is_nil() {
            vm.call(hook.peek(), &[name]).map(drop)
        } else {
            Ok(())
        };
        carry_on(vm, outcome)
    };
    let items = record(vm, |vm| {
        layer(vm, "under")?;
        for (_kept, figure) in &world.figures() {
            let outcome = draw_figure(vm, figure, view.to_pixels());
            carry_on(vm, outcome)?;
        }
        layer(vm, "over")
    })?;
    Ok(DisplayList {
        size: view.size,
        background: PAPER,
        items,
    })
}

/// The scene as a window shows it, with each pixel as `0x00RRGGBB`.
pub(crate) fn live_pixels(vm: &mut Vm, size: (usize, usize)) -> Result<Vec<u32>> {
    let world = world(vm);
    crate::graphics::check_size(size.0 as u64, size.1 as u64)?;
    world.view.set(View {
        size,
        ..world.view.get()
    });
    world.scene.borrow_mut().solve(&mut vm.heap.meter)?;
    let known = world.problem.borrow().clone();
    let list = display(vm, world.view.get(), true);
    // A new error has to be shown, which takes one more picture.
    world
        .changed
        .set(*world.problem.borrow() != known && known.is_none());
    vm.heap.meter.reserve(size.0 * size.1 * 8)?;
    Ok(list?.rasterise(&mut vm.heap.meter)?.pixels())
}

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
