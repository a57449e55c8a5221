//! Bramble's event model. A window, a host and a script all feed this one path.

use super::constraints::Handle;
use super::objects::Figure;
use super::{Finite, World, object, world};
use crate::host::primitive::{Wanted, expect, from_val, primitives};
use crate::host::{HostType, Hosted, Members};
use crate::shape::Connector;
use crate::shape::display::View;
use crate::shape::event::{Action, Device, Event, Modifiers};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Tracer, Val, Value};
use crate::vm::Vm;
use glam::DVec2;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// How near, in pixels, the cursor must be to snap to a handle.
const SNAP_RADIUS: f64 = 12.0;
/// `k-any`. The other modifiers are bits.
const ANY: i64 = -1;

/// What a handler can be bound to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    Device(Device),
    Motion,
    Close,
}

/// The names that are the values of `dev-…`. A key is its character.
const TRIGGERS: [(&str, Trigger); 7] = [
    ("leftmouse", Trigger::Device(Device::LeftMouse)),
    ("middlemouse", Trigger::Device(Device::MiddleMouse)),
    ("rightmouse", Trigger::Device(Device::RightMouse)),
    ("wheelup", Trigger::Device(Device::WheelUp)),
    ("wheeldown", Trigger::Device(Device::WheelDown)),
    ("mousemove", Trigger::Motion),
    ("winclose", Trigger::Close),
];

struct Held(i64);

from_val! {
    Trigger, "a device such as dev-leftmouse, or a character",
        Val::Symbol(name) => TRIGGERS.iter().find(|(known, _)| *known == name.name)?.1,
        Val::Char(key) => Trigger::Device(Device::Key(key.unicode()?.to_ascii_lowercase()));
    Held, "modifiers such as k-none, k-any or (+ k-ctrl k-shift)", Val::Int(bits @ ANY..8) => Held(bits);
    Action, "k-down or k-up", Val::Symbol(name) if name.name == "down" => Action::Down, Val::Symbol(name) if name.name == "up" => Action::Up;
}

/// By whether it is only a default, and then by what it answers.
pub(super) type Handlers = FxHashMap<(bool, Trigger, i64, Action), Value>;

/// The `view` object.
struct Port {
    world: Rc<World>,
    mouse_port: Value,
}

impl Wanted for Port {
    const WANTED: &'static str = "the view";
}

impl Port {
    fn adjust(&self, change: impl FnOnce(&mut View)) {
        let mut view = self.world.view.get();
        change(&mut view);
        if view.centre.is_finite() && view.zoom > 0.0 {
            self.world.view.set(View {
                zoom: view.zoom.clamp(1e-6, 1e6),
                ..view
            });
        }
    }
}

impl HostType for Port {
    const NAME: &'static str = "view";

    fn members(&self, members: &mut Members<Self>) {
        members.field("mouse-port", |port| port.mouse_port.clone());
        members.field("pointer", |port| port.world.pointer.get());
        members.field("width", |port| port.world.view.get().size.0);
        members.field("height", |port| port.world.view.get().size.1);
        members.field("pixel", |port| 1.0 / port.world.view.get().scale());
        members.field_mut(
            "zoom",
            |port| port.world.view.get().zoom,
            |port, zoom| port.adjust(|view| view.zoom = zoom),
        );
        members.field_mut(
            "center",
            |port| port.world.view.get().centre,
            |port, centre| port.adjust(|view| view.centre = centre),
        );
        members.field_mut(
            "problem",
            |port| port.world.problem.borrow().clone(),
            |port, problem| drop(port.world.problem.replace(problem)),
        );
    }

    fn trace(&self, tracer: &mut Tracer) {
        tracer.visit(&self.mouse_port);
    }
}

/// Reports an error that a window carries on from. A limit, or `exit`, is passed on.
pub(super) fn report(vm: &mut Vm, error: Error) -> Result<()> {
    let world = world(vm);
    match error.kind() {
        ErrorKind::Interrupted if vm.services.window_is_live => vm.heap.meter.interrupt.clear(),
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
    vm: &mut Vm,
    trigger: Trigger,
    modifiers: i64,
    action: Action,
) -> Result<bool> {
    let world = world(vm);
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
        let view = vm.heap.intern_static("view");
        outcome = vm
            .builtin(view)
            .and_then(|view| vm.call(handler.peek(), &[view]))
            .map(drop);
    }
    let solved = world.scene.borrow_mut().solve(&mut vm.heap.meter).map(drop);
    match outcome.and(solved) {
        Ok(()) => Ok(true),
        Err(error) => report(vm, error.called_from(Vec::new())).map(|()| false),
    }
}

fn move_cursor(vm: &mut Vm, place: DVec2) -> Result<bool> {
    let world = world(vm);
    world
        .pointer
        .set(world.view.get().to_pixels().transform_point2(place));
    [0, 1].into_iter().for_each(|axis| {
        world
            .scene
            .borrow_mut()
            .set(&world.cursor.0[axis], place[axis])
    });
    dispatch(vm, Trigger::Motion, 0, Action::Down)
}

pub(crate) fn feed(vm: &mut Vm, event: Event) -> Result<()> {
    match event {
        Event::Pointer(x, y) => {
            let place = world(vm)
                .view
                .get()
                .to_pixels()
                .inverse()
                .transform_point2(DVec2::new(x, y));
            if place.is_finite() {
                move_cursor(vm, place)
            } else {
                Err(Error::range(format!("the pointer cannot be at ({x}, {y})")))
            }
        }
        Event::Button(device, Modifiers { shift, ctrl, alt }, action) => dispatch(
            vm,
            Trigger::Device(device),
            i64::from(shift) | i64::from(ctrl) << 1 | i64::from(alt) << 2,
            action,
        ),
    }
    .map(drop)
}

fn snap(vm: &mut Vm, except: &[Val]) -> Result<Option<Val>> {
    let world = world(vm);
    let (mut owners, mut tied_to) = (Vec::new(), vec![world.cursor.clone()]);
    for &thing in except {
        match Hosted::<Figure>::of(thing) {
            Some(figure) => owners.push(figure.0.borrow().number),
            None => tied_to.push(expect(thing, vm)?),
        }
    }
    let tied = world
        .scene
        .borrow()
        .tied_to(tied_to.iter().flat_map(|point| &point.0));
    let figures = world
        .figures()
        .into_iter()
        .filter(|(_, figure)| !owners.contains(&figure.borrow().number));
    let handles = figures
        .flat_map(|(_, figure)| figure.borrow().handles.clone())
        .filter_map(|value| Some((value.peek(), Handle::of(value.peek())?.point)));
    let handles: Vec<(Val, Connector)> = handles
        .filter(|(_, point)| !point.0.iter().any(|signal| tied.contains(&signal.id())))
        .collect();
    let mut places = Connector::places(
        handles
            .iter()
            .map(|(_, point)| point)
            .chain([&world.cursor]),
        &mut vm.heap.meter,
    )?;
    let (cursor, reach) = (
        places.pop().unwrap_or_default(),
        SNAP_RADIUS / world.view.get().scale(),
    );
    let near = handles
        .iter()
        .zip(places)
        .map(|((handle, _), place)| (*handle, place.distance(cursor)))
        .filter(|&(_, distance)| distance <= reach);
    Ok(near
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(handle, _)| handle))
}

fn bind(vm: &mut Vm, key: (bool, Trigger, i64, Action), handler: Val) -> Result<()> {
    let world = world(vm);
    match handler {
        Val::Nil => world.handlers.borrow_mut().remove(&key),
        _ if handler.is_procedure() => world
            .handlers
            .borrow_mut()
            .insert(key, vm.heap.root(handler)),
        _ => return Err(handler.mismatch("a procedure of one argument, or nil")),
    };
    Ok(())
}

primitives! {
    /// Binds a procedure to an event, in place of the one with the same device, modifiers and action. It gets the view. Nil removes the binding.
    "add-key" (vm, device: Trigger, modifiers: Held, action: Action, handler: Val) => bind(vm, (false, device, modifiers.0, action), handler);
    /// Like `add-key`, but any binding that `add-key` made comes first. The editor binds its keys this way.
    "add-default-key" (vm, device: Trigger, modifiers: Held, action: Action, handler: Val) => bind(vm, (true, device, modifiers.0, action), handler);
    /// Moves the cursor to a place in the world, as the real pointer would, and solves.
    "mouse-to" (vm, x: Finite, y: Finite) => move_cursor(vm, DVec2::new(x.0, y.0));
    /// Sends an event as the window would, and solves. An error in its handler is reported, and the result is then nil.
    "send-key" (vm, device: Trigger, modifiers: Held, action: Action) => dispatch(vm, device, modifiers.0.max(0), action);
    /// The cursor's place in the world, as a point.
    "cursor-mapw" (vm, view: Option<Hosted<Port>>) => {
        let world = view.map_or_else(|| world(vm), |view| Rc::clone(&view.0.borrow().world));
        super::constraints::place(vm, &world.cursor)?.extend(0.0)
    };
    /// The handle that the cursor snaps to, or nil. It is never one that is tied to the cursor, nor one of the given objects or tied to the given connectors.
    "snapdp" (vm, except: &[Val]) => snap(vm, except);
    "%view" (vm) => {
        let world = world(vm);
        let mouse_port = object(Handle::loose(world.cursor.clone()), vm);
        object(Port { mouse_port: vm.heap.root(mouse_port), world }, vm)
    };
}
