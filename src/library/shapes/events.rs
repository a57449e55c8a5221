//! Binding handlers to events, and sending events.

use super::Finite;
use crate::host::Hosted;
use crate::host::primitive::{from_val, primitives};
use crate::scene::events::{ANY, dispatch, move_cursor, snap};
use crate::scene::types::Handle;
use crate::scene::view::Port;
use crate::scene::world::{HANDLER_BYTES, Occasion, Trigger, object, world};
use crate::shape::event::{Action, Device};
use crate::source::Result;
use crate::value::Val;
use crate::vm::Vm;
use glam::DVec2;
use std::rc::Rc;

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

/// The bits of the modifier keys, or `ANY`.
struct Held(i64);

from_val! {
    Trigger, "a device such as dev-leftmouse, or a character",
        Val::Symbol(name) => TRIGGERS.iter().find(|(known, _)| *known == name.name)?.1,
        Val::Char(key) => Trigger::Device(Device::Key(key.unicode()?.to_ascii_lowercase()));
    Held, "modifiers such as k-none, k-any or (+ k-ctrl k-shift)", Val::Int(bits @ ANY..8) => Held(bits);
    Action, "k-down or k-up", Val::Symbol(name) if name.name == "down" => Action::Down, Val::Symbol(name) if name.name == "up" => Action::Up;
}

fn bind(vm: &mut Vm, key: Occasion, handler: Val) -> Result<()> {
    let world = world(vm);
    match handler {
        Val::Nil(_) => world.handlers.borrow_mut().remove(&key),
        _ if handler.is_procedure() => {
            vm.heap.meter.allocate(HANDLER_BYTES)?;
            world
                .handlers
                .borrow_mut()
                .insert(key, vm.heap.root(handler))
        }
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
    "mouse-to" (cx: Context, x: Finite, y: Finite) => move_cursor(cx, DVec2::new(x.0, y.0));
    /// Sends an event as the window would, and solves. An error in its handler is reported, and the result is then nil.
    "send-key" (cx: Context, device: Trigger, modifiers: Held, action: Action) => dispatch(cx, device, modifiers.0.max(0), action);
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
