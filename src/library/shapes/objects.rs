//! The objects in a scene: lines, pictures, and instances of `define-shape`.

use super::constraints::{Handle, Link, position};
use super::signals::{Stobj, as_signal, ledger};
use super::{Finite, World, object, world};
use crate::guest::whothm::Whothm;
use crate::heap::Ptr;
use crate::host::primitive::{Wanted, expect, expect_all, primitives};
use crate::host::{HostType, Hosted, make_object};
use crate::library::guests::machine_of;
use crate::library::machines::Guest;
use crate::shape::{Block, Connector, Constraint, Ledger, Rule, Signal, Snapshot};
use crate::source::Result;
use crate::value::{Env, Pair, Sym, Tracer, Val, Value};
use crate::vm::Vm;
use glam::DVec2;
use rustc_hash::FxHashSet;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

/// What `define-shape` knows of a shape. The prelude keeps the rest in closures.
pub(super) struct Definition {
    pub name: String,
    /// The form as it was written, the scope where it stood, and a `lambda` form that mentions
    /// every outside name that it uses.
    pub source: Value,
    pub scope: Value,
    pub uses: Value,
}

impl HostType for Definition {
    const NAME: &'static str = "shape-definition";

    fn trace(&self, tracer: &mut Tracer) {
        [&self.source, &self.scope, &self.uses]
            .into_iter()
            .for_each(|value| tracer.visit(value));
    }
}

impl Wanted for Definition {
    const WANTED: &'static str = "a shape's definition";
}

/// One thing that an object draws.
#[derive(Clone)]
pub(super) enum Part {
    /// In the object's own coordinates.
    Path {
        points: Vec<Connector>,
        closed: bool,
    },
    /// A `drawf`: a procedure of the object's bindings.
    Code(Value),
    /// A Whothm machine, as wide as the first variable says.
    Picture(Value),
}

#[derive(Default)]
pub(super) struct Figure {
    pub number: u64,
    pub kind: String,
    pub placement: Option<Connector>,
    pub state: Vec<Signal>,
    pub handles: Vec<Value>,
    pub parts: Vec<Part>,
    /// The values that its environment started with.
    pub bindings: Vec<Value>,
    pub definition: Value,
    /// The constraints of its definition: waiting until it joins the scene, and then by number.
    rules: Vec<Rule>,
    own: Vec<u64>,
}

impl HostType for Figure {
    const NAME: &'static str = "object";

    fn subtype(&self) -> &str {
        &self.kind
    }

    fn trace(&self, tracer: &mut Tracer) {
        let code = self.parts.iter().filter_map(|part| {
            if let Part::Code(value) | Part::Picture(value) = part {
                Some(value)
            } else {
                None
            }
        });
        self.handles
            .iter()
            .chain(&self.bindings)
            .chain(code)
            .chain([&self.definition])
            .for_each(|value| tracer.visit(value));
    }

    fn memory(&self) -> usize {
        128 + (self.state.len() + self.bindings.len() + self.parts.len()) * 32
            + self.handles.len() * 64
    }
}

impl Wanted for Figure {
    const WANTED: &'static str = "an object of a scene";
}

impl Figure {
    fn new(vm: &mut Vm, kind: &str, at: Option<DVec2>, state: Vec<Signal>) -> Self {
        let (world, ledger) = (world(vm), ledger(vm));
        world.objects_made.set(world.objects_made.get() + 1);
        let placement =
            at.map(|at| Connector(at.to_array().map(|coordinate| ledger.variable(coordinate))));
        Self {
            number: world.objects_made.get(),
            kind: kind.to_owned(),
            placement,
            state,
            ..Self::default()
        }
    }

    /// The points that dragging the body moves together, and the variables that stay meanwhile.
    pub fn body(&self) -> (Vec<Connector>, Vec<Signal>) {
        match &self.placement {
            Some(placement) => (vec![placement.clone()], self.state.clone()),
            None => (
                self.state
                    .as_chunks()
                    .0
                    .iter()
                    .cloned()
                    .map(Connector)
                    .collect(),
                Vec::new(),
            ),
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = &Signal> {
        self.placement
            .iter()
            .flat_map(|placement| &placement.0)
            .chain(&self.state)
    }

    /// Adds a handle at a point in the object's own coordinates.
    fn add_handle(&mut self, vm: &mut Vm, local: &Connector) -> Val {
        let ledger = ledger(vm);
        let placed =
            |placement: &Connector| {
                Connector([0, 1].map(|axis| {
                    ledger.block(Block::Plus, &placement.0[axis], Some(&local.0[axis]))
                }))
            };
        let point = self
            .placement
            .as_ref()
            .map_or_else(|| local.clone(), placed);
        let handle = object(
            Handle {
                point,
                owner: Some(self.number),
                held: self.placement.clone(),
            },
            vm,
        );
        vm.heap.meter.charge(4 * Ledger::SIGNAL_BYTES);
        self.handles.push(vm.heap.root(handle));
        handle
    }

    fn finish(mut self, vm: &mut Vm, parent: Ptr<Env>, bindings: &[(Sym, Val)]) -> Val {
        let env = vm.heap.new_env(vm.heap.empty_layout, parent, &[]);
        for &(name, value) in bindings {
            vm.heap.bind(env, name, value);
            self.bindings.push(vm.heap.root(value));
        }
        let made = make_object(self, vm);
        made.env.set(Some(env));
        Val::Object(made)
    }
}

/// Puts an object in the scene, and meets its own constraints.
fn add(vm: &mut Vm, value: Val) -> Result<Val> {
    let (world, figure) = (world(vm), expect::<Hosted<Figure>>(value, vm)?);
    let (figure, scene) = (&mut *figure.0.borrow_mut(), &mut *world.scene.borrow_mut());
    world
        .objects
        .borrow_mut()
        .insert(figure.number, vm.heap.root(value));
    let mut constrain = || {
        for rule in std::mem::take(&mut figure.rules) {
            figure.own.push(scene.add(rule, &mut vm.heap.meter)?.id);
        }
        figure
            .own
            .iter()
            .try_for_each(|&id| scene.settle(id, &mut vm.heap.meter))
    };
    // The object exists now, so the VM must not run this again.
    constrain()
        .map(|()| value)
        .map_err(|error| error.called_from(Vec::new()))
}

impl World {
    pub(super) fn figures(&self) -> Vec<(Value, &'static RefCell<Figure>)> {
        self.objects
            .borrow()
            .values()
            .filter_map(|value| Some((value.clone(), Hosted::<Figure>::of(value.peek())?.0)))
            .collect()
    }
}

/// The constraints that scripts made, which are all but those of shapes' definitions.
pub(super) fn stated_constraints(vm: &mut Vm) -> Vec<Rc<Constraint>> {
    let world = world(vm);
    let own: FxHashSet<u64> = world
        .figures()
        .iter()
        .flat_map(|(_, figure)| figure.borrow().own.clone())
        .collect();
    world
        .scene
        .borrow()
        .constraints()
        .filter(|constraint| !own.contains(&constraint.id))
        .cloned()
        .collect()
}

/// Adds what one command of a definition gave: `(word signal…)`, or a `drawf`'s procedure.
fn add_command(vm: &mut Vm, figure: &mut Figure, command: Val) -> Result<()> {
    let Val::Pair(command) = command else {
        figure.parts.push(Part::Code(vm.heap.root(command)));
        return Ok(());
    };
    let word: Sym = expect(command.car(), vm)?;
    let signals = command
        .cdr()
        .pairs()
        .items(&mut vm.heap.meter)
        .and_then(|items| expect_all::<Signal>(&items, vm))?;
    let points: Vec<Connector> = signals
        .as_chunks()
        .0
        .iter()
        .cloned()
        .map(Connector)
        .collect();
    let neighbours = signals.array_windows().cloned();
    match &*word.name {
        "=" => figure
            .rules
            .extend(neighbours.map(|[a, b]| Rule::Equal(a, b))),
        "<" | "<=" => figure
            .rules
            .extend(neighbours.map(|[a, b]| Rule::AtMost(a, b))),
        ">" | ">=" => figure
            .rules
            .extend(neighbours.map(|[a, b]| Rule::AtMost(b, a))),
        _ => {
            for point in &points {
                figure.add_handle(vm, point);
            }
            figure
                .parts
                .extend((word.name == "spath").then_some(Part::Path {
                    closed: points.len() > 2,
                    points,
                }));
        }
    }
    Ok(())
}

/// The objects, the constraints and every value at one moment.
struct Memory(BTreeMap<u64, Value>, Snapshot);

impl HostType for Memory {
    const NAME: &'static str = "snapshot";

    fn trace(&self, tracer: &mut Tracer) {
        self.0.values().for_each(|value| tracer.visit(value));
    }

    fn memory(&self) -> usize {
        self.0.len() * 32 + self.1.bytes()
    }
}

impl Wanted for Memory {
    const WANTED: &'static str = "a snapshot";
}

fn remember(vm: &mut Vm) -> Result<Memory> {
    let world = world(vm);
    let variables: Vec<Signal> = world
        .figures()
        .iter()
        .flat_map(|(_, figure)| figure.borrow().variables().cloned().collect::<Vec<_>>())
        .collect();
    let memory = Memory(
        world.objects.borrow().clone(),
        world.scene.borrow().snapshot(variables.iter()),
    );
    vm.heap.meter.work(memory.memory() / 8).map(|()| memory)
}

primitives! {
    /// A line in the scene. Its state is its four coordinates, and its environment holds the connectors `end1` and `end2`.
    "make-2d-line" (vm, x1: Finite, y1: Finite, x2: Finite, y2: Finite) => {
        let ledger = ledger(vm);
        let mut line = Figure::new(vm, "line", None, [x1, y1, x2, y2].map(|coordinate| ledger.variable(coordinate.0)).into());
        let points = line.body().0;
        let ends = [("end1", &points[0]), ("end2", &points[1])].map(|(name, point)| (vm.heap.intern_static(name), line.add_handle(vm, point)));
        line.parts.push(Part::Path { points, closed: false });
        let line = line.finish(vm, vm.heap.globals, &ends);
        add(vm, line)
    };
    /// Puts a Whothm machine's viewport in the scene as a picture, centred on (x, y). It follows the machine as that runs. Its environment holds `machine` and the variable `width`.
    "make-picture" (vm, machine: Val, x: Option<Finite>, y: Option<Finite>, width: Option<Finite>) => {
        let guest: Hosted<Guest> = expect(machine, vm)?;
        let shape = machine_of::<Whothm>(&guest, "whothm").map(|whothm| whothm.canvas().height as f64 / whothm.canvas().width as f64)?;
        let ledger = ledger(vm);
        let width = ledger.variable(width.map_or(1.0, |width| width.0));
        let mut picture = Figure::new(vm, "picture", Some(position(x, y)?.unwrap_or_default()), vec![width.clone()]);
        picture.add_handle(vm, &Connector([0.5, -0.5 * shape].map(|share| ledger.block(Block::Times, &width, Some(&ledger.constant(share))))));
        picture.parts.push(Part::Picture(vm.heap.root(machine)));
        let bindings = [(vm.heap.intern_static("machine"), machine), (vm.heap.intern_static("width"), object(width, vm))];
        let picture = picture.finish(vm, vm.heap.globals, &bindings);
        add(vm, picture)
    };
    /// The objects in the scene, in the order that they were made.
    "scene-objects" (vm) => {
        let world = world(vm);
        vm.heap.list_of(world.objects.borrow().values(), |_, object| Ok(object.peek()))
    };
    /// An object's handles, which are connectors, in the order that they were declared.
    "handles" (vm, object: Hosted<Figure>) => vm.heap.list_of(&object.0.borrow().handles, |_, handle| Ok(handle.peek()));
    /// The object in the scene whose handle this is, or nil.
    "handle-owner" (vm, handle: Hosted<Handle>) => handle.0.borrow().owner.and_then(|number| world(vm).objects.borrow().get(&number).map(Value::peek));
    /// A connector at the origin of a shape's own coordinates. Nail it to keep the shape in place. A line has none.
    "placement" (vm, shape: Hosted<Figure>) => shape.0.borrow().placement.clone().map(|point| object(Handle::loose(point), vm));
    "%delete" (vm, thing: Val) => {
        let world = world(vm);
        let scene = &mut *world.scene.borrow_mut();
        let doomed: Vec<u64> = match (Hosted::<Link>::of(thing), Hosted::<Figure>::of(thing)) {
            (Some(link), _) => vec![link.0.borrow().0.id],
            (_, Some(figure)) => {
                let figure = figure.0.borrow();
                world.objects.borrow_mut().remove(&figure.number);
                figure.variables().flat_map(|variable| scene.readers_of(variable)).map(|constraint| constraint.id).chain(figure.own.iter().copied()).collect()
            }
            _ => return Err(thing.mismatch("a constraint or an object of a scene")),
        };
        doomed.into_iter().for_each(|id| scene.remove(id));
    };
    /// A record of the scene's objects, constraints and state, for `restore-scene`.
    "scene-snapshot" (vm) => remember(vm).map(|memory| object(memory, vm));
    /// Puts the scene back as it was at a snapshot.
    "restore-scene" (vm, snapshot: Hosted<Memory>) => {
        let (world, memory) = (world(vm), snapshot.0.borrow());
        vm.heap.meter.work(memory.memory())?;
        world.objects.replace(memory.0.clone());
        world.scene.borrow_mut().restore(&memory.1);
    };
    /// Whether the scene differs from a snapshot.
    "scene-changed?" (vm, snapshot: Hosted<Memory>) => remember(vm).map(|now| now.0 != snapshot.0.borrow().0 || !now.1.is_like(&snapshot.0.borrow().1));

    // A pair with the place of `model`, so that errors in generated code point at the user's.
    "%cons-at" (vm, model: Ptr<Pair>, car: Val, cdr: Val) => Val::Pair(vm.heap.pair_at(car, cdr, model.pos()));
    "%shape-definition" (vm, name: Sym, source: Val, scope: Ptr<Env>, uses: Val) => {
        let [source, scope, uses] = [source, Val::Env(scope), uses].map(|value| vm.heap.root(value));
        let definition = object(Definition { name: name.name.to_string(), source, scope, uses }, vm);
        world(vm).definitions.borrow_mut().insert(name.name.to_string(), vm.heap.root(definition));
        definition
    };
    // Takes a definition off the list of those that are saved even when nothing uses them.
    "%forget-definition" (vm, name: Sym, instead: Val) => {
        let world = world(vm);
        let mut definitions = world.definitions.borrow_mut();
        if instead.is_nil() { drop(definitions.shift_remove(&*name.name)) } else { drop(definitions.insert(name.name.to_string(), vm.heap.root(instead))) }
    };
    "%definition-of" (vm, name: Sym) => world(vm).definitions.borrow().get(&*name.name).map(Value::peek);
    // A command's value: its word and its operands, once each is known to be a signal or a number.
    "%shape-command" (vm, word: Sym, operands: &[Val]) => {
        expect_all::<Signal>(operands, vm).map_err(|error| error.within(&word.name))?;
        vm.heap.list(operands).map(|operands| vm.heap.cons(Val::Symbol(word), operands))
    };
    // An object that is not in the scene yet. `scope` is where its lets were evaluated.
    "%make-shape" (vm, definition: Val, state: Hosted<Stobj>, scope: Ptr<Env>, names: Val, commands: Val, x: Option<Finite>, y: Option<Finite>) => {
        let described = expect::<Hosted<Definition>>(definition, vm)?.0.borrow();
        let mut figure = Figure::new(vm, &described.name, Some(position(x, y)?.unwrap_or_default()), state.0.borrow().0.clone());
        figure.definition = vm.heap.root(definition);
        commands.pairs().try_for_each(|pair| add_command(vm, &mut figure, pair.car()))?;
        let mut bindings = Vec::new();
        for name in names.pairs().items(&mut vm.heap.meter).and_then(|names| expect_all::<Sym>(&names, vm))? {
            let value = vm.get_name(scope, &crate::bytecode::Name::loose(name))?;
            bindings.push((name, if as_signal(value).is_none() && value.real().is_some() { expect::<Signal>(value, vm).map(|constant| object(constant, vm))? } else { value }));
        }
        let parent = expect(described.scope.peek(), vm)?;
        figure.finish(vm, parent, &bindings)
    };
    "%add-shape" (vm, shape: Val) => add(vm, shape);
    "%install-shape" (vm, name: &crate::value::Str, shape: Val) => drop(world(vm).palette.borrow_mut().insert(name.text().into_owned(), vm.heap.root(shape)));
    /// What `install-shape` has been given, as a list of `(name maker icon-drawer)`.
    "installed-shapes" (vm) => {
        let world = world(vm);
        vm.heap.list_of(world.palette.borrow().iter(), |heap, (name, shape)| {
            let name = heap.symbol(name);
            Ok(heap.cons(name, shape.peek()))
        })
    };
    "%procedure-name" (vm, procedure: Val) => if let Val::Closure(closure) = procedure { closure.proto.name } else { None };
}
