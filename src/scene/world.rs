//! An engine's one scene, and all that is kept with it.

use super::canvas::Canvas;
use super::motion::Motion;
use super::types::as_signal;
use crate::host::primitive::{FromVal, Returned};
use crate::host::{HostType, make_object};
use crate::shape::display::View;
use crate::shape::event::{Action, Device};
use crate::shape::{Connector, Ledger, Scene, Signal};
use crate::source::Result;
use crate::value::{Val, Value};
use crate::vm::Vm;
use glam::DVec2;
use rustc_hash::FxHashMap;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

/// What a handler can be bound to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    Device(Device),
    Motion,
    Close,
}

/// By whether it is only a default, and then by what it answers.
pub(crate) type Handlers = FxHashMap<(bool, Trigger, i64, Action), Value>;

/// An engine's one scene, with all that is in it.
pub(crate) struct World {
    pub scene: RefCell<Scene>,
    /// By their numbers, which is the order of creation.
    pub objects: RefCell<BTreeMap<u64, Value>>,
    pub objects_made: Cell<u64>,
    /// The latest definition of each shape that a script has defined.
    pub definitions: RefCell<indexmap::IndexMap<String, Value>>,
    /// What `install-shape` was given, by the shape's name.
    pub palette: RefCell<indexmap::IndexMap<String, Value>>,
    pub view: Cell<View>,
    pub cursor: Connector,
    /// The cursor in pixels.
    pub pointer: Cell<DVec2>,
    pub handlers: RefCell<Handlers>,
    pub canvas: RefCell<Option<Canvas>>,
    pub draw_hook: RefCell<Value>,
    pub motion: Motion,
    /// The last error that was reported and carried on from.
    pub problem: RefCell<Option<String>>,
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
            motion: Motion::default(),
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
                + gauged.motion.bytes()
        }));
        world
    })
}

pub(crate) fn object<'h>(data: impl HostType, vm: &mut Vm<'h>) -> Val<'h> {
    Val::Object(make_object(data, vm))
}

/// A number stands for a constant signal.
impl FromVal<'_> for Signal {
    const WANTED: &'static str = "a signal or a number";

    fn from_val(value: Val, vm: &mut Vm) -> Option<Self> {
        as_signal(value).or_else(|| Some(world(vm).scene.borrow().ledger.constant(value.real()?)))
    }
}

impl<'h> Returned<'h> for Signal {
    fn into_val(self, vm: &mut Vm<'h>) -> Result<Val<'h>> {
        Ok(object(self, vm))
    }
}

pub(crate) fn ledger(vm: &mut Vm) -> Ledger {
    world(vm).scene.borrow().ledger.clone()
}

pub(crate) fn draw(vm: &mut Vm, job: impl FnOnce(&mut Canvas)) {
    if let Some(canvas) = world(vm).canvas.borrow_mut().as_mut() {
        let before = canvas.bytes;
        job(canvas);
        vm.heap.meter.charge(canvas.bytes - before);
    }
}
