//! The objects in a scene: lines, pictures, and instances of `define-shape`.

use super::types::{Handle, as_signal};
use super::world::{World, ledger, object, world};
use crate::heap::Ptr;
use crate::host::primitive::{Wanted, expect, expect_held, expect_list};
use crate::host::{HostType, Hosted, Object, make_object_with_fields};
use crate::shape::{Block, Connector, Constraint, Ledger, Rule, Signal, evaluate};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Env, Sym, Tracer, Val, Value};
use crate::vm::{Context, Vm};
use glam::DVec2;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// What `define-shape` knows of a shape. The prelude keeps the rest in closures.
pub(crate) struct Definition {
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
pub(crate) enum Part {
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
pub(crate) struct Figure {
    pub number: u64,
    pub kind: String,
    pub placement: Option<Connector>,
    pub state: Vec<Signal>,
    pub handles: Vec<Value>,
    pub parts: Vec<Part>,
    /// The values that its environment started with, in the order that a `drawf` takes them.
    pub bindings: Vec<Value>,
    /// For each name in its environment, where it is among the bindings. Fields come first there.
    pub order: Vec<usize>,
    pub definition: Value,
    /// The constraints of its definition: waiting until it joins the scene, and then by number.
    pub rules: Vec<Rule>,
    pub own: Vec<u64>,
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
            + size_of_val(&self.order[..])
            + self.handles.len() * 64
    }
}

impl Wanted for Figure {
    const WANTED: &'static str = "an object of a scene";
}

impl Figure {
    pub fn new(vm: &mut Vm, kind: &str, at: Option<DVec2>, state: Vec<Signal>) -> Self {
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
    pub fn add_handle<'h>(&mut self, vm: &mut Vm<'h>, local: &Connector) -> Val<'h> {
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

    /// What the name at this index of its environment meant at first. `None` for one that was added.
    pub fn first_value(&self, index: usize) -> Option<&Value> {
        self.order.get(index).map(|&at| &self.bindings[at])
    }

    /// Makes the object. `is_field` picks, by index, the bindings that always name what they do now, so
    /// that to set one changes the variable that it names.
    pub fn finish<'h>(
        mut self,
        vm: &mut Vm<'h>,
        parent: Ptr<Env>,
        bindings: &[(Sym, Val)],
        is_field: impl Fn(&Self, usize) -> bool,
    ) -> Val<'h> {
        let (fields, others): (Vec<_>, Vec<_>) =
            (0..bindings.len()).partition(|&at| is_field(&self, at));
        self.order = [&fields[..], &others].concat();
        self.bindings
            .extend(bindings.iter().map(|&(_, value)| vm.heap.root(value)));
        let names: Vec<&str> = fields.iter().map(|&at| &*bindings[at].0.name).collect();
        let made = make_object_with_fields(self, &names, (Self::field, Self::set_field), vm);
        let env = vm.heap.env_of_members(made, parent);
        for (name, value) in others.into_iter().map(|at| bindings[at]) {
            vm.heap.bind(env, name, value);
        }
        Val::Object(made)
    }

    pub fn field(&self, index: usize) -> Value {
        self.bindings[self.order[index]].clone()
    }

    pub fn set_field(cx: &mut Context, figure: &Self, index: usize, value: &Value) -> Result<()> {
        let vm = cx.vm();
        let variable = as_signal(vm.heap.get(&figure.bindings[figure.order[index]]))
            .filter(Signal::is_variable);
        let variable = variable.ok_or_else(|| Error::of(ErrorKind::Type, "this is read-only"))?;
        let (value, signal): (_, Signal) = (vm.heap.get(value), expect_held(value, vm)?);
        let number = evaluate(&[&signal], &mut vm.heap.meter)?[0];
        if !number.is_finite() {
            return Err(value.mismatch("a finite number"));
        }
        world(vm)
            .scene
            .borrow_mut()
            .set(&variable, number, &mut vm.heap.meter)
    }
}

/// Puts an object in the scene, and meets its own constraints.
pub(crate) fn add<'h>(vm: &mut Vm<'h>, value: Val<'h>) -> Result<Val<'h>> {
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
        let own = figure.own.iter().copied().collect();
        scene.settle(own, &mut vm.heap.meter).map(drop)
    };
    // The object exists now, so the VM must not run this again.
    constrain()
        .map(|()| value)
        .map_err(|error| error.called_from(Vec::new()))
}

impl World {
    pub(crate) fn figures(&self) -> Vec<Object<Figure>> {
        self.objects
            .borrow()
            .values()
            .filter_map(Object::of)
            .collect()
    }
}

/// The constraints that scripts made, which are all but those of shapes' definitions.
pub(crate) fn stated_constraints(vm: &mut Vm) -> Result<Vec<Rc<Constraint>>> {
    let world = world(vm);
    let (figures, scene) = (world.figures(), world.scene.borrow());
    let own: FxHashSet<u64> = figures
        .iter()
        .flat_map(|figure| figure.cell().borrow().own.clone())
        .collect();
    let stated: Vec<_> = scene
        .constraints()
        .filter(|constraint| !own.contains(&constraint.id))
        .cloned()
        .collect();
    vm.heap
        .meter
        .work(figures.len() + own.len() + stated.len())?;
    Ok(stated)
}

/// Adds what one command of a definition gave: `(word signal…)`, or a `drawf`'s procedure.
pub(crate) fn add_command<'h>(
    vm: &mut Vm<'h>,
    figure: &mut Figure,
    command: Val<'h>,
) -> Result<()> {
    let Val::Pair(command) = command else {
        figure.parts.push(Part::Code(vm.heap.root(command)));
        return Ok(());
    };
    let word: Sym = expect(command.car(), vm)?;
    let signals = expect_list::<Signal>(command.cdr(), vm)?;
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
            if word.name == "spath" {
                figure.parts.push(Part::Path {
                    closed: points.len() > 2,
                    points,
                });
            }
        }
    }
    Ok(())
}
