//! Making, deleting and inspecting the objects of a scene.

use super::Finite;
use super::constraints::position;
use crate::guest::whothm::Whothm;
use crate::heap::Ptr;
use crate::host::guest::Guest;
use crate::host::guest::machine_of;
use crate::host::primitive::{expect, expect_all, expect_held, expect_list, primitives};
use crate::host::{HostType, Hosted};
use crate::scene::figure::{Definition, Figure, Part, add, add_command};
use crate::scene::snapshot::{Memory, remember};
use crate::scene::types::{Handle, Link, Stobj, as_signal};
use crate::scene::world::{ledger, object, world};
use crate::shape::{Block, Connector, Signal};
use crate::source::Result;
use crate::value::{Env, Sym, Val};
use crate::vm::Vm;
use glam::DVec2;

/// The values of a shape's lets, with each number as a constant signal.
fn shape_bindings<'h>(
    vm: &mut Vm<'h>,
    scope: Ptr<'h, Env>,
    names: Val<'h>,
) -> Result<Vec<(Sym<'h>, Val<'h>)>> {
    let mut bindings = Vec::new();
    for name in expect_list::<Sym>(names, vm)? {
        let value = match scope.peek(vm.global_for(scope, name)) {
            Val::Unbound => return Err(vm.unbound(name, Some(scope))),
            number if number.real().is_some() => object(expect::<Signal>(number, vm)?, vm),
            other => other,
        };
        bindings.push((name, value));
    }
    Ok(bindings)
}

fn make_shape<'h>(
    vm: &mut Vm<'h>,
    definition: Val<'h>,
    state: Vec<Signal>,
    at: DVec2,
    commands: Val<'h>,
    bindings: &[(Sym, Val)],
) -> Result<Val<'h>> {
    let described = expect::<Hosted<Definition>>(definition, vm)?.0.borrow();
    let mut figure = Figure::new(vm, &described.name, Some(at), state);
    figure.definition = vm.heap.root(definition);
    for command in commands.pairs() {
        add_command(vm, &mut figure, command.car())?;
    }
    let parent = expect_held(&described.scope, vm)?;
    // A let may have taken a variable's name.
    let is_variable = |figure: &Figure, at: usize| {
        let own = figure.state.get(at).map(Signal::id);
        as_signal(bindings[at].1).is_some_and(|signal| Some(signal.id()) == own)
    };
    Ok(figure.finish(vm, parent, bindings, is_variable))
}

primitives! {
    /// A line in the scene. Its state is its four coordinates, and its environment holds the connectors `end1` and `end2`.
    "make-2d-line" (vm, x1: Finite, y1: Finite, x2: Finite, y2: Finite) => {
        let ledger = ledger(vm);
        let mut line = Figure::new(vm, "line", None, [x1, y1, x2, y2].map(|coordinate| ledger.variable(coordinate.0)).into());
        let points = line.body().0;
        let ends = [("end1", &points[0]), ("end2", &points[1])].map(|(name, point)| (vm.heap.intern_static(name), line.add_handle(vm, point)));
        line.parts.push(Part::Path { points, closed: false });
        let line = line.finish(vm, vm.heap.globals, &ends, |_, _| false);
        add(vm, line)
    };
    /// Puts a Whothm machine's viewport in the scene as a picture, centred on (x, y). It follows the machine as that runs. Its environment holds `machine` and the variable `width`.
    "make-picture" (vm, machine: Val, x: Option<Finite>, y: Option<Finite>, width: Option<Finite>) => {
        let guest: Hosted<Guest> = expect(machine, vm)?;
        let shape = machine_of::<Whothm>(guest.0, "whothm").map(|whothm| whothm.canvas().height as f64 / whothm.canvas().width as f64)?;
        let ledger = ledger(vm);
        let width = ledger.variable(width.map_or(1.0, |width| width.0));
        let mut picture = Figure::new(vm, "picture", Some(position(x, y)?.unwrap_or_default()), vec![width.clone()]);
        picture.add_handle(vm, &Connector([0.5, -0.5 * shape].map(|share| ledger.block(Block::Times, &width, Some(&ledger.constant(share))))));
        picture.parts.push(Part::Picture(vm.heap.root(machine)));
        let bindings = [(vm.heap.intern_static("machine"), machine), (vm.heap.intern_static("width"), object(width, vm))];
        let picture = picture.finish(vm, vm.heap.globals, &bindings, |_, _| true);
        add(vm, picture)
    };
    /// The objects in the scene, in the order that they were made.
    "scene-objects" (vm) => {
        let world = world(vm);
        vm.heap.list_of(world.objects.borrow().values(), |heap, object| Ok(heap.get(object)))
    };
    /// An object's handles, which are connectors, in the order that they were declared.
    "handles" (vm, object: Hosted<Figure>) => vm.heap.list_of(&object.0.borrow().handles, |heap, handle| Ok(heap.get(handle)));
    /// The object in the scene whose handle this is, or nil.
    "handle-owner" (vm, handle: Hosted<Handle>) => handle.0.borrow().owner.and_then(|number| world(vm).objects.borrow().get(&number).cloned());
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
    "scene-changed?" (vm, snapshot: Hosted<Memory>) => remember(vm).map(|now| !now.has_the_parts_of(&snapshot.0.borrow()) || !now.1.has_the_values_of(&snapshot.0.borrow().1));
    // Whether it has other objects or constraints, wherever they are.
    "%scene-rebuilt?" (vm, snapshot: Hosted<Memory>) => remember(vm).map(|now| !now.has_the_parts_of(&snapshot.0.borrow()));
    // Whether its variables can change with nobody editing it.
    "%scene-moves?" (vm) => {
        let world = world(vm);
        let scene = world.scene.borrow();
        world.motion.is_running() || scene.is_under_way() || world.cursor.0.iter().any(|axis| scene.readers_of(axis).next().is_some())
    };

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
    "%definition-of" (vm, name: Sym) => world(vm).definitions.borrow().get(&*name.name).cloned();
    // A command's value: its word and its operands, once each is known to be a signal or a number.
    "%shape-command" (vm, word: Sym, operands: &[Val]) => {
        expect_all::<Signal>(operands, vm).map_err(|error| error.within(&word.name))?;
        vm.heap.list(operands).map(|operands| vm.heap.cons(Val::symbol(word), operands))
    };
    // An object that is not in the scene yet. `scope` is where its lets were evaluated.
    "%make-shape" (vm, definition: Val, state: Hosted<Stobj>, scope: Ptr<Env>, names: Val, commands: Val, x: Option<Finite>, y: Option<Finite>) => {
        let (bindings, at) = (shape_bindings(vm, scope, names)?, position(x, y)?.unwrap_or_default());
        make_shape(vm, definition, state.0.borrow().0.clone(), at, commands, &bindings)
    };
    "%add-shape" (vm, shape: Val) => add(vm, shape);
    "%install-shape" (vm, name: &crate::value::Str, shape: Val) => drop(world(vm).palette.borrow_mut().insert(name.text_within(&vm.heap.meter)?.into_owned(), vm.heap.root(shape)));
    /// What `install-shape` has been given, as a list of `(name maker icon-drawer)`.
    "installed-shapes" (vm) => {
        let world = world(vm);
        vm.heap.list_of(world.palette.borrow().iter(), |heap, (name, shape)| {
            let name = heap.symbol(name);
            Ok(heap.cons(name, heap.get(shape)))
        })
    };
    "%procedure-name" (vm, procedure: Val) => if let Val::Closure(closure) = procedure { closure.proto().name } else { None };
}
