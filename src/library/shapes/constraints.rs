//! Connectors, constraints, solving and dragging.

use super::Finite;
use crate::host::primitive::{expect, expect_list, primitives};
use crate::host::{Hosted, Object};
use crate::library::repaint_first;
use crate::platform::Instant;
use crate::scene::figure::{Figure, stated_constraints};
use crate::scene::motion;
use crate::scene::types::{Handle, Link};
use crate::scene::world::{object, world};
use crate::shape::{self, Connector, Rule, Signal};
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use crate::vm::Vm;
use glam::DVec2;
use rustc_hash::FxHashSet;

pub(super) fn place(vm: &mut Vm, point: &Connector) -> Result<DVec2> {
    Ok(Connector::places([point], &mut vm.heap.meter)?[0])
}

fn constrain<'h>(vm: &mut Vm<'h>, rule: Rule) -> Result<Val<'h>> {
    let constraint = world(vm).scene.borrow_mut().add(rule, &mut vm.heap.meter)?;
    Ok(object(Link(constraint), vm))
}

/// Both coordinates, or neither.
pub(super) fn position(x: Option<Finite>, y: Option<Finite>) -> Result<Option<DVec2>> {
    match (x, y) {
        (Some(_), None) => Err(Error::of(ErrorKind::Arity, "expected a y after the x")),
        _ => Ok(x.zip(y).map(|(x, y)| DVec2::new(x.0, y.0))),
    }
}

fn drag(vm: &mut Vm, thing: Val, target: DVec2, until: Option<Instant>) -> Result<bool> {
    let (points, held): (Vec<Connector>, Vec<Signal>) =
        match (Handle::of(thing), Hosted::<Figure>::of(thing)) {
            (Some(handle), _) => (
                vec![handle.point],
                handle
                    .held
                    .into_iter()
                    .flat_map(|placement| placement.0)
                    .collect(),
            ),
            (_, Some(figure)) => figure.0.borrow().body(),
            _ => return Err(thing.mismatch("a connector or an object")),
        };
    let places = Connector::places(&points, &mut vm.heap.meter)?;
    let middle = places.iter().sum::<DVec2>() / places.len() as f64;
    let targets: Vec<f64> = places
        .iter()
        .flat_map(|&place| {
            (if places.len() == 1 {
                target
            } else {
                place - middle + target
            })
            .to_array()
        })
        .collect();
    let goals: Vec<&Signal> = points.iter().flat_map(|point| &point.0).collect();
    let holds =
        world(vm)
            .scene
            .borrow_mut()
            .drag((&goals, &targets), &held, until, &mut vm.heap.meter)?;
    motion::extend_traces(vm).map(|()| holds)
}

/// In a window, work that could go on in the next frame gets this long.
fn patience(vm: &Vm) -> Option<Instant> {
    vm.services
        .window_is_live
        .then(|| Instant::now() + motion::FRAME_WORK)
}

fn conflicts<'h>(vm: &mut Vm<'h>, until: Option<Instant>) -> Result<Val<'h>> {
    let found = world(vm)
        .scene
        .borrow_mut()
        .conflicts(until, &mut vm.heap.meter)?;
    let links: Vec<Val> = found
        .into_iter()
        .map(|constraint| object(Link(constraint), vm))
        .collect();
    vm.heap.list(&links)
}

fn freedom(vm: &mut Vm, afresh: bool) -> Result<usize> {
    let world = world(vm);
    let scene = &mut *world.scene.borrow_mut();
    let loose = |figure: &Figure| {
        figure
            .variables()
            .filter(|variable| !scene.is_constrained(variable))
            .count()
    };
    let figures = world.figures();
    vm.heap.meter.work(figures.len())?;
    let loose: usize = figures
        .iter()
        .map(|figure| loose(&figure.cell().borrow()))
        .sum();
    Ok(loose + scene.freedom(afresh, &mut vm.heap.meter)?)
}

primitives! {
    /// A point made of two signals.
    "connector" (vm, x: Signal, y: Signal) => object(Handle::loose(Connector([x, y])), vm);
    /// The signal for a connector's x in the world.
    "connector-x" (vm, connector: Connector) => connector.0[0].clone();
    /// The signal for a connector's y in the world.
    "connector-y" (vm, connector: Connector) => connector.0[1].clone();
    /// Where a connector is in the world, as a point. For an object it is its placement, or a line's middle.
    "where" (vm, connector: Val) => {
        let points = Hosted::<Figure>::of(connector).map_or_else(|| expect(connector, vm).map(|point| vec![point]), |figure| Ok(figure.0.borrow().body().0))?;
        (Connector::places(&points, &mut vm.heap.meter)?.iter().sum::<DVec2>() / points.len() as f64).extend(0.0)
    };
    /// A constraint that two signals are equal. It takes effect at the next `solve` or `drag`.
    "constrain=" (vm, a: Signal, b: Signal) => constrain(vm, Rule::Equal(a, b));
    /// A constraint that `a` is at most `b`.
    "constrain<" (vm, a: Signal, b: Signal) => constrain(vm, Rule::AtMost(a, b));
    /// A constraint that `a` is at least `b`.
    "constrain>" (vm, a: Signal, b: Signal) => constrain(vm, Rule::AtMost(b, a));
    /// A constraint that two connectors are in the same place.
    "pt-eq-2d" (vm, a: Connector, b: Connector) => constrain(vm, Rule::Join(a, b));
    /// A constraint that a connector stays where it is now, or at (x, y).
    "nail" (vm, connector: Connector, x: Option<Finite>, y: Option<Finite>) => {
        let at = position(x, y)?.map_or_else(|| place(vm, &connector), Ok)?;
        if !at.is_finite() {
            return Err(Error::range(format!("expected a connector at a finite place, found {}", Handle::loose(connector))));
        }
        constrain(vm, Rule::Nail(connector, at.to_array()))
    };
    /// The scene's constraints, oldest first, without those that belong to a shape's definition.
    "scene-constraints" (vm) => {
        let links: Vec<Val> = stated_constraints(vm)?.into_iter().map(|constraint| object(Link(constraint), vm)).collect();
        vm.heap.list(&links)
    };
    /// The connectors of a constraint: two for `pt-eq-2d`, one for `nail`, and otherwise none.
    "constraint-connectors" (vm, constraint: Hosted<Link>) => {
        let points = match &constraint.0.borrow().0.rule {
            Rule::Join(a, b) => vec![a.clone(), b.clone()],
            Rule::Nail(point, _) => vec![point.clone()],
            Rule::Equal(..) | Rule::AtMost(..) => Vec::new(),
        };
        let handles: Vec<Val> = points.into_iter().map(|point| object(Handle::loose(point), vm)).collect();
        vm.heap.list(&handles)
    };
    /// Meets the constraints with the least change. Returns nil if they conflict, and leaves a finite compromise.
    "solve" (vm) => repaint_first(vm, "solve", &[]).map_or_else(|| motion::solve(vm).map(|holds| vm.heap.truth(holds)), Ok);
    /// Solves, and gives a smallest set of constraints that cannot all hold, oldest first. It is nil if they all do.
    "conflicts" (vm) => conflicts(vm, None);
    /// Solves, and counts the independent ways in which the objects and the constrained variables can still move.
    "degrees-of-freedom" (vm) => freedom(vm, true);
    // The same two for each frame of the editor, which does not wait for them or work them out twice.
    "%known-conflicts" (vm) => conflicts(vm, Some(Instant::now() + 5 * motion::FRAME_WORK));
    "%known-freedom" (vm) => freedom(vm, false);
    // The objects whose variables some of these constraints read.
    "%constrained-objects" (vm, links: Val) => {
        let links = expect_list::<Hosted<Link>>(links, vm)?;
        let read: FxHashSet<u64> = links.iter().flat_map(|link| link.0.borrow().0.reads.iter().map(Signal::id).collect::<Vec<_>>()).collect();
        let is_read = |figure: &Object<Figure>| figure.cell().borrow().variables().any(|variable| read.contains(&variable.id()));
        let figures = world(vm).figures();
        vm.heap.list_of(figures.iter().filter(|figure| is_read(figure)), |heap, figure| Ok(heap.get(figure.as_ref())))
    };
    /// Moves a connector, or an object's body, smoothly to as near (x, y) as the constraints allow. Returns nil if those conflict.
    "drag" (vm, connector: Val, x: Finite, y: Finite) => match repaint_first(vm, "drag", &[connector, Val::float(x.0), Val::float(y.0)]) {
        Some(later) => Ok(later),
        None => drag(vm, connector, DVec2::new(x.0, y.0), None).map(|holds| vm.heap.truth(holds)),
    };
    // In a window it may go on in later frames.
    "%start-drag" (vm, connector: Val, x: Finite, y: Finite) => drag(vm, connector, DVec2::new(x.0, y.0), patience(vm));
    // Whether its owner is a link, which is joined to others at two places or more.
    "%linked?" (vm, handle: Hosted<Handle>) => {
        let owner = handle.0.borrow().held.as_ref().map(|placement| placement.0[0].id());
        let joins = stated_constraints(vm)?.into_iter().filter(|constraint| matches!(constraint.rule, Rule::Join(..)));
        joins.filter(|join| join.reads.iter().any(|read| Some(read.id()) == owner)).count() >= 2
    };
    // Whether dragging this handle can change anything but its owner's placement.
    "%movable?" (vm, handle: Hosted<Handle>) => {
        let handle = handle.0.borrow();
        let is_held = |signal: &Signal| handle.held.iter().flat_map(|placement| &placement.0).any(|held| held.id() == signal.id());
        shape::walk(&handle.point.0.each_ref(), |_| false, &mut vm.heap.meter)?.0.iter().any(|signal| signal.is_variable() && !is_held(signal))
    };
}
