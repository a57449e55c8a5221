//! Bramble's event model. A window, a host and a script all feed this one path.

use super::figure::Figure;
use super::motion;
use super::types::Handle;
use super::world::{Trigger, world};
use crate::host::Hosted;
use crate::host::primitive::expect;
use crate::shape::Connector;
use crate::shape::event::{Action, Event, Modifiers};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::{Context, Vm};
use glam::DVec2;

/// How near, in pixels, the cursor must be to snap to a handle.
const SNAP_RADIUS: f64 = 12.0;
/// `k-any`. The other modifiers are bits.
pub(crate) const ANY: i64 = -1;

/// Reports an error that a window carries on from. A limit, or `exit`, is passed on.
pub(crate) fn report(vm: &mut Vm, error: Error) -> Result<()> {
    let world = world(vm);
    match error.kind() {
        ErrorKind::Interrupted
            if vm.services.window_is_live && !vm.heap.meter.interrupt.is_final() =>
        {
            vm.heap.meter.interrupt.clear();
        }
        kind if !kind.catchable() => return Err(error),
        _ => {}
    }
    // A drawing that fails would fail again in every frame.
    let is_new = world.problem.replace(Some(error.to_string())) != Some(error.to_string());
    world.changed.set(true);
    if is_new {
        vm.services
            .print_error(format!("{}\n", error.report()).as_bytes())
    } else {
        Ok(())
    }
}

/// Calls the handler, if there is one, and then solves. False if the handler failed.
pub(crate) fn dispatch(
    cx: &mut Context,
    trigger: Trigger,
    modifiers: i64,
    action: Action,
) -> Result<bool> {
    let world = world(cx.vm());
    world.changed.set(true);
    let keys = [
        (false, modifiers),
        (false, ANY),
        (true, modifiers),
        (true, ANY),
    ];
    let handler = keys.iter().find_map(|&(default, modifiers)| {
        world
            .handlers
            .borrow()
            .get(&(default, trigger, modifiers, action))
            .cloned()
    });
    let mut outcome = Ok(());
    if let Some(handler) = handler {
        if trigger != Trigger::Motion && action == Action::Down {
            world.problem.take();
        }
        outcome = cx
            .builtin("view")
            .and_then(|view| cx.invoke(&handler, &[view]))
            .map(drop);
    }
    let solved = motion::solve(cx.vm()).map(drop);
    match outcome.and(solved) {
        Ok(()) => Ok(true),
        Err(error) => report(cx.vm(), error.called_from(Vec::new())).map(|()| false),
    }
}

pub(crate) fn move_cursor(cx: &mut Context, place: DVec2) -> Result<bool> {
    let world = world(cx.vm());
    world
        .pointer
        .set(world.view.get().to_pixels().transform_point2(place));
    for axis in [0, 1] {
        world.scene.borrow_mut().set(
            &world.cursor.0[axis],
            place[axis],
            &mut cx.vm().heap.meter,
        )?;
    }
    dispatch(cx, Trigger::Motion, 0, Action::Down)
}

pub(crate) fn feed(cx: &mut Context, event: Event) -> Result<()> {
    match event {
        Event::Pointer(x, y) => {
            let place = world(cx.vm())
                .view
                .get()
                .to_pixels()
                .inverse()
                .transform_point2(DVec2::new(x, y));
            if place.is_finite() {
                move_cursor(cx, place)
            } else {
                Err(Error::range(format!("the pointer cannot be at ({x}, {y})")))
            }
        }
        Event::Button(device, Modifiers { shift, ctrl, alt }, action) => dispatch(
            cx,
            Trigger::Device(device),
            i64::from(shift) | i64::from(ctrl) << 1 | i64::from(alt) << 2,
            action,
        ),
    }
    .map(drop)
}

/// The nearest handle within reach of the cursor. `except` has objects whose handles do not count, and
/// connectors to which it must not be tied.
pub(crate) fn snap<'h>(vm: &mut Vm<'h>, except: &[Val<'h>]) -> Result<Option<Val<'h>>> {
    let world = world(vm);
    let (mut owners, mut tied_to) = (Vec::new(), vec![world.cursor.clone()]);
    for &thing in except {
        match Hosted::<Figure>::of(thing) {
            Some(figure) => owners.push(figure.0.borrow().number),
            None => tied_to.push(expect(thing, vm)?),
        }
    }
    let mut handles: Vec<(Val, Connector)> = Vec::new();
    for figure in world.figures() {
        let figure = figure.cell().borrow();
        let own = figure
            .handles
            .iter()
            .filter(|_| !owners.contains(&figure.number));
        let own = own.map(|handle| vm.heap.get(handle));
        handles.extend(own.filter_map(|handle| Some((handle, Handle::of(handle)?.point))));
    }
    let meter = &mut vm.heap.meter;
    let places = Connector::places(handles.iter().map(|(_, point)| point), meter)?;
    let (cursor, reach) = (
        Connector::places([&world.cursor], meter)?[0],
        SNAP_RADIUS / world.view.get().scale(),
    );
    let scene = world.scene.borrow();
    let tied = scene.tied_to(tied_to.iter().flat_map(|point| &point.0).collect(), meter)?;
    let is_free = |point: &Connector| !point.0.iter().any(|signal| tied.contains(&signal.id()));
    let near = (handles.iter().zip(places))
        .map(|((handle, point), place)| (*handle, point, place.distance(cursor)))
        .filter(|&(_, point, distance)| distance <= reach && is_free(point));
    Ok(near
        .min_by(|a, b| a.2.total_cmp(&b.2))
        .map(|(handle, ..)| handle))
}
