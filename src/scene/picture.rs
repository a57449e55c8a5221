//! Draws the scene into a display list.

use super::canvas::Canvas;
use super::events::report;
use super::figure::{Figure, Part};
use super::types::as_signal;
use super::world::{draw, world};
use crate::guest::whothm::{self, Whothm};
use crate::host::guest::machine_of;
use crate::host::primitive::expect_held;
use crate::host::{Hosted, Object};
use crate::sandbox::Meter;
use crate::shape::display::{DisplayList, Ink, Item, Runs, View};
use crate::shape::{self, Connector};
use crate::source::Result;
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};
use glam::DAffine2;
use std::rc::Rc;

const PAPER: [u8; 3] = [255, 255, 255];
const TRACE: [u8; 3] = [0xE0, 0x7B, 0x1A];

/// Runs `job` with a canvas of its own, and returns what it drew.
pub(crate) fn record(
    cx: &mut Context,
    job: impl FnOnce(&mut Context) -> Result<()>,
) -> Result<Vec<Item>> {
    let world = world(cx.vm());
    let outer = world.canvas.replace(Some(Canvas::new()));
    let outcome = job(cx);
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

/// An object's bindings as its `drawf` sees them, with signals as plain numbers.
fn numbers(vm: &mut Vm, bindings: &[Value]) -> Result<Vec<Value>> {
    let signals: Vec<_> = bindings
        .iter()
        .map(|value| as_signal(vm.heap.get(value)))
        .collect();
    let mut values = shape::evaluate(
        &signals.iter().flatten().collect::<Vec<_>>(),
        &mut vm.heap.meter,
    )?
    .into_iter();
    let number =
        |(value, signal): (&Value, &Option<_>)| match signal.as_ref().and_then(|_| values.next()) {
            Some(x) => vm.heap.root(Val::float(x)),
            None => value.clone(),
        };
    Ok(bindings.iter().zip(&signals).map(number).collect())
}

/// The last of the bindings is the picture's width.
fn draw_machine(vm: &mut Vm, machine: &Value, bindings: &[Value]) -> Result<()> {
    let machine = machine_of::<Whothm>(expect_held::<Hosted<_>>(machine, vm)?.0, "whothm")?;
    let bits = Rc::new(runs(machine.canvas(), &mut vm.heap.meter)?);
    let width = numbers(vm, bindings)?
        .last()
        .and_then(|width| vm.heap.get(width).real());
    let x = width.unwrap_or(1.0) / 2.0;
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
    Ok(())
}

/// `outer` maps the world to pixels.
pub(crate) fn draw_figure(
    cx: &mut Context,
    figure: &Object<Figure>,
    outer: DAffine2,
) -> Result<()> {
    let (parts, bindings, placement) = {
        let figure = figure.borrow()?;
        (
            figure.parts.clone(),
            figure.bindings.clone(),
            figure.placement.clone(),
        )
    };
    let origin = Connector::places(&placement, &mut cx.vm().heap.meter)?
        .first()
        .copied()
        .unwrap_or_default();
    for part in &parts {
        let vm = cx.vm();
        draw(vm, |canvas| {
            canvas.begin(outer * DAffine2::from_translation(origin))
        });
        match part {
            Part::Path { points, closed } => {
                let places = Connector::places(points, &mut vm.heap.meter)?;
                draw(vm, |canvas| {
                    let points = places.iter().map(|place| canvas.point(place.x, place.y));
                    canvas.outline(points.collect(), *closed);
                });
            }
            Part::Code(procedure) => {
                let arguments = numbers(vm, &bindings)?;
                cx.invoke(procedure, &arguments)?;
            }
            Part::Picture(machine) => draw_machine(vm, machine, &bindings)?,
        }
    }
    cx.vm().heap.meter.spend(1)
}

fn draw_traces(vm: &mut Vm, view: View) {
    let world = world(vm);
    for trace in world.motion.traces.borrow().iter() {
        let is_there = |owner| world.objects.borrow().contains_key(&owner);
        if trace.handle.owner.is_none_or(is_there) {
            draw(vm, |canvas| {
                canvas.begin(view.to_pixels());
                canvas.pen.ink.colour = TRACE;
                let points = trace
                    .places
                    .iter()
                    .map(|place| canvas.point(place.x, place.y));
                canvas.outline(points.collect(), false);
            });
        }
    }
}

/// The whole scene. A `live` picture has the draw hook's layers, and carries on after an error.
pub(crate) fn display(cx: &mut Context, view: View, live: bool) -> Result<DisplayList> {
    let world = world(cx.vm());
    let carry_on = |vm: &mut Vm, outcome: Result<()>| {
        outcome.or_else(|error| if live { report(vm, error) } else { Err(error) })
    };
    let layer = |cx: &mut Context, name: &str| {
        let hook: Value = world.draw_hook.borrow().clone();
        draw(cx.vm(), |canvas| canvas.begin(view.to_pixels()));
        if !live || hook.is_nil() {
            return Ok(());
        }
        let name = cx.symbol(name);
        let outcome = cx.invoke(&hook, &[name]).map(drop);
        carry_on(cx.vm(), outcome)
    };
    let items = record(cx, |cx| {
        layer(cx, "under")?;
        draw_traces(cx.vm(), view);
        for figure in &world.figures() {
            let outcome = draw_figure(cx, figure, view.to_pixels());
            carry_on(cx.vm(), outcome)?;
        }
        layer(cx, "over")
    })?;
    Ok(DisplayList {
        size: view.size,
        background: PAPER,
        items,
    })
}

/// The scene as a window shows it, with each pixel as `0x00RRGGBB`. On a dense display there are
/// `density` of them to each of the view's, across and down.
pub(crate) fn live_pixels(
    cx: &mut Context,
    size: (usize, usize),
    density: usize,
) -> Result<Vec<u32>> {
    let world = world(cx.vm());
    crate::graphics::check_size(size.0 as u64, size.1 as u64)?;
    world.view.set(View {
        size,
        ..world.view.get()
    });
    let known = world.problem.borrow().clone();
    let list = display(cx, world.view.get(), true);
    // A new error has to be shown, which takes one more picture.
    world
        .changed
        .set(*world.problem.borrow() != known && known.is_none());
    cx.vm()
        .heap
        .meter
        .reserve(size.0 * size.1 * density * density * 8)?;
    Ok(list?
        .magnified(density)
        .rasterise(&mut cx.vm().heap.meter)?
        .pixels())
}
