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
use std::path::PathBuf;
use std::rc::Rc;

/// What a handler can be bound to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    Device(Device),
    Motion,
    Close,
}

/// Whether a handler is only a default, and then the trigger, modifiers and action that it answers.
pub(crate) type Occasion = (bool, Trigger, i64, Action);

/// An entry of `World::handlers`, which may be half empty.
pub(crate) const HANDLER_BYTES: usize = 2 * size_of::<(Occasion, Value)>();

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
    pub handlers: RefCell<FxHashMap<Occasion, Value>>,
    pub canvas: RefCell<Option<Canvas>>,
    pub draw_hook: RefCell<Value>,
    pub motion: Motion,
    /// The editor's file, and its checksum when this engine last read or wrote it.
    pub watched: RefCell<Option<(PathBuf, u32)>>,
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
            watched: RefCell::default(),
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

impl World {
    /// The memory that it holds outside the heap. A part that is being changed counts as none.
    fn bytes(&self) -> usize {
        let scene = self.scene.try_borrow().map_or(0, |scene| scene.bytes());
        let canvas = self
            .canvas
            .try_borrow()
            .map_or(0, |canvas| canvas.as_ref().map_or(0, |canvas| canvas.bytes));
        let handlers = self.handlers.try_borrow().map_or(0, |all| all.len());
        scene + canvas + handlers * HANDLER_BYTES + self.motion.bytes()
    }
}

/// The engine's world, which is made at its first use.
pub(crate) fn world(vm: &mut Vm) -> Rc<World> {
    vm.services.existing().unwrap_or_else(|| {
        let world = vm.services.state::<World>();
        let gauged = Rc::clone(&world);
        vm.services.gauges.push(Box::new(move || gauged.bytes()));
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

/// Runs `job` if a picture is being drawn, and charges for what it adds.
pub(crate) fn draw(vm: &mut Vm, job: impl FnOnce(&mut Canvas)) {
    if let Some(canvas) = world(vm).canvas.borrow_mut().as_mut() {
        let before = canvas.bytes;
        job(canvas);
        vm.heap.meter.charge(canvas.bytes - before);
    }
}
