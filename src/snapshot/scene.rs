//! The scene: its objects, handlers and motion. `shape/scene/storing.rs` has its signals and constraints.
//!
//! A drag that is under way is not saved, and neither is the editor's own state.

use super::hosts::{Library, data_of};
use super::loader::{Loader, wrong_kind};
use super::saver::Saver;
use super::{Ptr, Vm};
use crate::host::model_with_fields;
use crate::host::snapshots::{complete, complete_as, restorer};
use crate::scene::figure::{Definition, Figure, Part};
use crate::scene::motion::{MOST_TRACED, Trace};
use crate::scene::snapshot::Memory;
use crate::scene::types::{Handle, Link, Stobj};
use crate::scene::world::{Occasion, Trigger, World, world};
use crate::shape::event::{Action, Device};
use crate::shape::{GraphReader, Signal};
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, damaged, ensure};
use crate::value::{HostCell, Object, Restorer, Value};
use glam::DVec2;
use std::collections::BTreeMap;

/// A key comes after these.
const TRIGGERS: [Trigger; 7] = [
    Trigger::Device(Device::LeftMouse),
    Trigger::Device(Device::MiddleMouse),
    Trigger::Device(Device::RightMouse),
    Trigger::Device(Device::WheelUp),
    Trigger::Device(Device::WheelDown),
    Trigger::Motion,
    Trigger::Close,
];
const ACTIONS: [Action; 2] = [Action::Down, Action::Up];

pub(super) fn types() -> [(Library, Restorer); 7] {
    [
        (Library::Signal, restorer::<Signal>()),
        (Library::StateVector, restorer::<Stobj>()),
        (Library::Connector, restorer::<Handle>()),
        (Library::Constraint, restorer::<Link>()),
        (Library::Definition, restorer::<Definition>()),
        (Library::Figure, restorer::<Figure>()),
        (Library::SceneRecord, restorer::<Memory>()),
    ]
}

/// The parts of a `World` that a snapshot holds, besides its `Scene`.
#[derive(Default)]
pub(super) struct SavedWorld {
    objects: BTreeMap<u64, Value>,
    objects_made: u64,
    definitions: Vec<(String, Value)>,
    palette: Vec<(String, Value)>,
    /// The view's centre and zoom, and the cursor's place.
    view: Option<(DVec2, f64, DVec2)>,
    handlers: Vec<(Occasion, Value)>,
    draw_hook: Value,
    procedures: Vec<Value>,
    time: f64,
    traces: Vec<Trace>,
}

fn write_point(out: &mut Encoder, point: DVec2) {
    out.float(point.x);
    out.float(point.y);
}

fn read_point(input: &mut Decoder) -> Result<DVec2> {
    Ok(DVec2::new(input.float()?, input.float()?))
}

fn write_occasion(out: &mut Encoder, (is_default, trigger, modifiers, action): Occasion) {
    out.flag(is_default);
    match trigger {
        Trigger::Device(Device::Key(key)) => out.size(TRIGGERS.len() + key as usize),
        other => out.choice(&TRIGGERS, other),
    }
    out.int(modifiers);
    out.choice(&ACTIONS, action);
}

fn read_occasion(input: &mut Decoder) -> Result<Occasion> {
    let (is_default, code) = (input.flag()?, input.size()?);
    let key = || char::from_u32((code - TRIGGERS.len()) as u32).map(Device::Key);
    let trigger = TRIGGERS
        .get(code)
        .copied()
        .or_else(|| key().map(Trigger::Device));
    let trigger = trigger.ok_or_else(wrong_kind)?;
    Ok((is_default, trigger, input.int()?, input.choice(&ACTIONS)?))
}

impl Saver<'_> {
    fn held<'v>(
        &mut self,
        out: &mut Encoder,
        values: impl IntoIterator<Item = &'v Value>,
    ) -> Result<()> {
        (values.into_iter()).try_for_each(|value| self.value(out, self.vm.heap.get(value)))
    }

    fn held_list(&mut self, out: &mut Encoder, values: &[Value]) -> Result<()> {
        out.size(values.len());
        self.held(out, values)
    }

    fn figures(&mut self, out: &mut Encoder, figures: &BTreeMap<u64, Value>) -> Result<()> {
        out.size(figures.len());
        figures.iter().try_for_each(|(&number, figure)| {
            out.number(number);
            self.held(out, [figure])
        })
    }

    fn handle(&mut self, out: &mut Encoder, handle: &Handle) {
        self.graph.connector(out, &handle.point);
        out.optional(handle.owner, Encoder::number);
        out.optional(handle.held.as_ref(), |out, at| {
            self.graph.connector(out, at)
        });
    }

    pub(super) fn world(&mut self, out: &mut Encoder) -> Result<()> {
        let world = self.vm.services.existing::<World>();
        out.flag(world.is_some());
        let Some(world) = world else { return Ok(()) };
        self.figures(out, &world.objects.borrow())?;
        out.number(world.objects_made.get());
        for named in [&world.definitions, &world.palette] {
            out.size(named.borrow().len());
            for (name, value) in named.borrow().iter() {
                out.text(name);
                self.held(out, [value])?;
            }
        }
        let cursor = world.cursor.0.each_ref();
        let cursor = cursor.map(|axis| axis.state().map_or(0.0, |state| state.get()));
        write_point(out, world.view.get().centre);
        out.float(world.view.get().zoom);
        write_point(out, cursor.into());
        let keyed = |(&occasion, handler): (&Occasion, &Value)| {
            let mut key = Encoder::default();
            write_occasion(&mut key, occasion);
            (key.0, handler.clone())
        };
        let handlers: BTreeMap<_, _> = world.handlers.borrow().iter().map(keyed).collect();
        out.size(handlers.len());
        for (occasion, handler) in handlers {
            out.0.extend(occasion);
            self.held(out, [&handler])?;
        }
        self.held(out, [&*world.draw_hook.borrow()])?;
        self.held_list(out, &world.motion.procedures.borrow())?;
        out.float(world.motion.time.get());
        out.list(&*world.motion.traces.borrow(), |out, trace| {
            self.handle(out, &trace.handle);
            out.size(trace.most);
            out.list(&trace.places, |out, &place| write_point(out, place));
        });
        Ok(())
    }

    pub(super) fn finish_graph(&mut self) {
        let world = self.vm.services.existing::<World>();
        if let Some(world) = world.filter(|_| self.scope.is_engine()) {
            let graph = std::mem::take(&mut self.graph);
            graph.finish(&mut self.out.graph, &world.scene.borrow(), &world.cursor);
        }
    }

    pub(super) fn scene_object(
        &mut self,
        out: &mut Encoder,
        object: Ptr<Object>,
        kind: Library,
    ) -> Result<()> {
        match kind {
            Library::Signal => self.graph.signal(out, &data_of(object)),
            Library::StateVector => {
                out.list(&data_of::<Stobj>(object).0, |out, at| {
                    self.graph.signal(out, at)
                });
            }
            Library::Connector => self.handle(out, &data_of(object)),
            Library::Constraint => self.graph.constraint(out, &data_of::<Link>(object).0),
            Library::Definition => {
                let definition = data_of::<Definition>(object);
                out.text(&definition.name);
                self.held(
                    out,
                    [&definition.source, &definition.scope, &definition.uses],
                )?;
            }
            Library::SceneRecord => {
                let memory = data_of::<Memory>(object);
                self.figures(out, &memory.0)?;
                self.graph.snapshot(out, &memory.1);
            }
            Library::Figure => {
                out.list(&object.class().members, |out, field| out.text(&field.name));
                self.figure(out, &data_of(object))?;
            }
            Library::Machine | Library::ScriptedMachine | Library::Task => {
                unreachable!("it is not a part of the scene")
            }
        }
        Ok(())
    }

    fn figure(&mut self, out: &mut Encoder, figure: &Figure) -> Result<()> {
        out.number(figure.number);
        out.text(&figure.kind);
        out.optional(figure.placement.as_ref(), |out, at| {
            self.graph.connector(out, at)
        });
        out.list(&figure.state, |out, at| self.graph.signal(out, at));
        self.held_list(out, &figure.handles)?;
        out.size(figure.parts.len());
        for part in &figure.parts {
            match part {
                Part::Path { points, closed } => {
                    out.byte((*closed).into());
                    out.list(points, |out, at| self.graph.connector(out, at));
                }
                Part::Code(value) | Part::Picture(value) => {
                    out.byte(if let Part::Code(_) = part { 2 } else { 3 });
                    self.held(out, [value])?;
                }
            }
        }
        self.held_list(out, &figure.bindings)?;
        out.list(&figure.order, |out, &at| out.size(at));
        self.held(out, [&figure.definition])?;
        out.list(&figure.rules, |out, rule| self.graph.rule(out, rule));
        out.list(&figure.own, |out, &id| out.number(id));
        Ok(())
    }
}

impl Loader<'_> {
    fn graph(&self) -> Result<&GraphReader> {
        (self.graph.as_ref()).ok_or_else(|| damaged("its scene is missing"))
    }

    fn held(&mut self, input: &mut Decoder) -> Result<Value> {
        let value = self.value(input)?;
        self.afford(0).map(|()| self.vm.heap.root(value))
    }

    fn figures(&mut self, input: &mut Decoder) -> Result<BTreeMap<u64, Value>> {
        let all = input.list(|input| Ok((input.number()?, self.held(input)?)))?;
        Ok(all.into_iter().collect())
    }

    fn handle(&self, input: &mut Decoder) -> Result<Handle> {
        Ok(Handle {
            point: self.graph()?.connector(input)?,
            owner: input.optional(Decoder::number)?,
            held: input.optional(|input| self.graph()?.connector(input))?,
        })
    }

    pub(super) fn read_graph(&mut self, input: &mut Decoder) -> Result<()> {
        if !input.is_empty() {
            let (world, meter) = (world(self.vm), &mut self.vm.heap.meter);
            let graph = GraphReader::new(input, &world.scene.borrow(), &world.cursor, meter)?;
            self.graph = Some(graph);
        }
        Ok(())
    }

    pub(super) fn world(&mut self, input: &mut Decoder) -> Result<SavedWorld> {
        self.graph()?;
        let saved = SavedWorld {
            objects: self.figures(input)?,
            objects_made: input.number()?.min(u64::MAX / 2),
            definitions: input.list(|input| Ok((input.string()?, self.held(input)?)))?,
            palette: input.list(|input| Ok((input.string()?, self.held(input)?)))?,
            view: Some((read_point(input)?, input.float()?, read_point(input)?)),
            handlers: input.list(|input| Ok((read_occasion(input)?, self.held(input)?)))?,
            draw_hook: self.held(input)?,
            procedures: input.list(|input| self.held(input))?,
            time: input.float()?,
            traces: input.list(|input| self.trace(input))?,
        };
        let is_sound = saved.view.is_some_and(|(centre, zoom, cursor)| {
            centre.is_finite() && (1e-6..=1e6).contains(&zoom) && cursor.is_finite()
        });
        ensure(is_sound, "its view is out of range").map(|()| saved)
    }

    fn trace(&mut self, input: &mut Decoder) -> Result<Trace> {
        let (handle, most) = (self.handle(input)?, input.below(MOST_TRACED + 1)?);
        self.vm.heap.meter.convert(most * size_of::<DVec2>())?;
        let places = input.list(read_point)?;
        ensure(places.len() <= most && most > 0, "a trace is too long")?;
        Ok(Trace {
            handle,
            places: places.into(),
            most,
        })
    }

    pub(super) fn scene_object(
        &mut self,
        input: &mut Decoder,
        object: Ptr<Object>,
        kind: Library,
    ) -> Result<()> {
        let graph = self.graph()?;
        match kind {
            Library::Signal => complete(object, graph.signal(input)?, self.vm),
            Library::StateVector => {
                let signals = input.list(|input| graph.signal(input))?;
                complete(object, Stobj(signals), self.vm)
            }
            Library::Connector => complete(object, self.handle(input)?, self.vm),
            Library::Constraint => complete(object, Link(graph.constraint(input)?), self.vm),
            Library::Definition => {
                let definition = Definition {
                    name: input.string()?,
                    source: self.held(input)?,
                    scope: self.held(input)?,
                    uses: self.held(input)?,
                };
                complete(object, definition, self.vm)
            }
            Library::SceneRecord => {
                let memory = Memory(self.figures(input)?, self.graph()?.snapshot(input)?);
                complete(object, memory, self.vm)
            }
            Library::Figure => {
                let (names, figure) = (input.list(Decoder::text)?, self.figure(input)?);
                ensure(
                    names.len() <= figure.order.len(),
                    "a shape has too many fields",
                )?;
                self.afford(names.len().saturating_mul(1 << 10))?;
                self.vm
                    .heap
                    .meter
                    .work(names.len().saturating_mul(names.len()))?;
                let accessors = (Figure::field as _, Figure::set_field as _);
                let model = model_with_fields(&figure, &names, accessors, self.vm);
                complete_as(object, HostCell::new(figure), &model, self.vm)
            }
            Library::Machine | Library::ScriptedMachine | Library::Task => {
                unreachable!("it is not a part of the scene")
            }
        }
    }

    fn figure(&mut self, input: &mut Decoder) -> Result<Figure> {
        let figure = Figure {
            number: input.number()?,
            kind: input.string()?,
            placement: input.optional(|input| self.graph()?.connector(input))?,
            state: input.list(|input| self.graph()?.signal(input))?,
            handles: input.list(|input| self.held(input))?,
            parts: input.list(|input| self.part(input))?,
            bindings: input.list(|input| self.held(input))?,
            order: input.list(Decoder::size)?,
            definition: self.held(input)?,
            rules: input.list(|input| self.graph()?.rule(input))?,
            own: input.list(Decoder::number)?,
        };
        let is_sound = figure.order.iter().all(|&at| at < figure.bindings.len());
        ensure(is_sound, "a shape lacks a field").map(|()| figure)
    }

    fn part(&mut self, input: &mut Decoder) -> Result<Part> {
        Ok(match input.below(4)? {
            2 => Part::Code(self.held(input)?),
            3 => Part::Picture(self.held(input)?),
            closed => Part::Path {
                points: input.list(|input| self.graph()?.connector(input))?,
                closed: closed == 1,
            },
        })
    }
}

/// Puts a saved scene in place of the engine's, or with `None` empties that.
pub(super) fn replace_world(vm: &mut Vm, saved: Option<(SavedWorld, GraphReader)>) {
    let Some(world) = vm.services.existing::<World>() else {
        return;
    };
    let emptied = || (SavedWorld::default(), world.scene.borrow().emptied());
    let (saved, scene) = saved.map_or_else(emptied, |(saved, graph)| (saved, graph.scene));
    world.scene.replace(scene);
    world.objects.replace(saved.objects);
    world.objects_made.set(saved.objects_made);
    (world.definitions).replace(saved.definitions.into_iter().collect());
    world.palette.replace(saved.palette.into_iter().collect());
    world.handlers.replace(saved.handlers.into_iter().collect());
    world.draw_hook.replace(saved.draw_hook);
    world.motion.procedures.replace(saved.procedures);
    world.motion.time.set(saved.time);
    world.motion.traces.replace(saved.traces);
    let (centre, zoom, cursor) = saved.view.unwrap_or((DVec2::ZERO, 1.0, DVec2::ZERO));
    let mut view = world.view.get();
    (view.centre, view.zoom) = (centre, zoom);
    world.view.set(view);
    for (axis, place) in world.cursor.0.iter().zip(cursor.to_array()) {
        axis.state().inspect(|state| state.set(place));
    }
    world.changed.set(true);
}
