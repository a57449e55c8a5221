//! Signals, constraints, shapes, drawing and events, as Whisper sees them.

pub(super) mod constraints;
mod dependencies;
pub(crate) mod drawing;
pub(crate) mod events;
pub(super) mod objects;
pub(crate) mod picture;
pub(super) mod saving;
pub(super) mod signals;

use crate::host::{HostType, make_object};
use crate::shape::display::View;
use crate::shape::{Connector, Scene};
use crate::value::{Val, Value};
use crate::vm::Vm;
use glam::DVec2;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

/// An engine's one scene, with all that is in it.
pub(crate) struct World {
    scene: RefCell<Scene>,
    /// By their numbers, which is the order of creation.
    objects: RefCell<BTreeMap<u64, Value>>,
    objects_made: Cell<u64>,
    /// The latest definition of each shape that a script has defined.
    definitions: RefCell<indexmap::IndexMap<String, Value>>,
    /// What `install-shape` was given, by the shape's name.
    palette: RefCell<indexmap::IndexMap<String, Value>>,
    pub view: Cell<View>,
    cursor: Connector,
    /// The cursor in pixels.
    pointer: Cell<DVec2>,
    handlers: RefCell<events::Handlers>,
    canvas: RefCell<Option<drawing::Canvas>>,
    draw_hook: RefCell<Value>,
    /// The last error that was reported and carried on from.
    problem: RefCell<Option<String>>,
    /// The picture may have changed since it was last drawn for a window or a host.
    pub changed: Cell<bool>,
}

impl Default for World {
    fn default() -> Self {
        let scene = Scene::default();
        Self {
            cursor: Connector([scene.ledger.input(), scene.ledger.input()]),
            scene: RefCell::new(scene),
            objects: RefCell::default(),
            objects_made: Cell::new(0),
            definitions: RefCell::default(),
            palette: RefCell::default(),
            view: Cell::default(),
            pointer: Cell::new(DVec2::splat(-1000.0)),
            handlers: RefCell::default(),
            canvas: RefCell::default(),
            draw_hook: RefCell::default(),
            problem: RefCell::default(),
            changed: Cell::new(true),
        }
    }
}

pub(crate) fn world(vm: &mut Vm) -> Rc<World> {
    vm.services.existing().unwrap_or_else(|| {
        let world = vm.services.state::<World>();
        let gauged = Rc::clone(&world);
        let canvas = |world: &World| {
            world
                .canvas
                .try_borrow()
                .ok()?
                .as_ref()
                .map(|canvas| canvas.bytes)
        };
        vm.services.gauges.push(Box::new(move || {
            gauged.scene.try_borrow().map_or(0, |scene| scene.bytes())
                + canvas(&gauged).unwrap_or(0)
        }));
        world
    })
}

fn object(data: impl HostType, vm: &mut Vm) -> Val {
    Val::Object(make_object(data, vm))
}

/// Declares a host type that has no members, and how messages ask for it.
macro_rules! plain_type {
    ($type:ty, $name:literal, $wanted:literal $(, |$this:ident| $memory:expr)?) => {
        impl $crate::host::HostType for $type {
            const NAME: &'static str = $name;
            $(fn memory(&self) -> usize {
                let $this = self;
                $memory
            })?
        }

        impl $crate::host::primitive::Wanted for $type {
            const WANTED: &'static str = $wanted;
        }
    };
}
use plain_type;

/// A number that is neither infinite nor NaN.
#[derive(Clone, Copy)]
struct Finite(f64);

crate::host::primitive::from_val! {
    Finite, "a finite number", value if value.real().is_some_and(f64::is_finite) => Finite(value.real()?);
}
