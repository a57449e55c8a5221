//! Draws the scene into a display list.

use super::canvas::Canvas;
use super::events::report;
use super::figure::{Figure, Part};
use super::types::as_signal;
use super::world::{draw, world};
use crate::guest::whothm::{self, Whothm};
use crate::host::guest::machine_of;
use crate::host::primitive::expect;
use crate::sandbox::Meter;
use crate::shape::display::{DisplayList, Ink, Item, Runs, View};
use crate::shape::{self, Connector};
use crate::source::Result;
use crate::value::{Val, Value};
use crate::vm::Vm;
use glam::DAffine2;
use std::cell::RefCell;
use std::rc::Rc;

const PAPER: [u8; 3] = [255, 255, 255];

/// Runs `job` with a canvas of its own, and returns what it drew.
pub(crate) fn record(vm: &mut Vm, job: impl FnOnce(&mut Vm) -> Result<()>) -> Result<Vec<Item>> {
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
pub(crate) fn draw_figure(vm: &mut Vm, figure: &RefCell<Figure>, outer: DAffine2) -> Result<()> {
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
