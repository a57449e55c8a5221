//! Saves a scene as a Whisper file that makes it again.

use super::dependencies::{Dependencies, text};
use super::figure::{Definition, Figure, Part, stated_constraints};
use super::types::{Handle, as_signal};
use super::world::world;
use crate::guest::whothm::Whothm;
use crate::heap::Ptr;
use crate::host::Hosted;
use crate::host::guest::integer;
use crate::host::guest::machine_of;
use crate::host::primitive::expect;
use crate::shape::{self, Connector, Kind, Rule, Signal};
use crate::source::{Error, Result, float_text};
use crate::value::{Env, Val, Value};
use crate::vm::Vm;
use rustc_hash::FxHashMap;
use std::cell::Cell;

/// Goes up when a file that this release writes would not load in the one before.
pub(crate) const FORMAT: i64 = 1;
const SEAL: &str = "; checksum ";

/// The last line of a file, which tells whether it is still as it was written. It is FNV-1a.
fn seal(text: &str) -> String {
    let sum = text.bytes().fold(0x811C_9DC5u32, |sum, byte| {
        (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    });
    format!("{SEAL}{sum:08x}\n")
}

/// Whether a file's text is still as it was written.
pub(crate) fn is_sealed(text: &str) -> bool {
    text.rfind(SEAL)
        .is_some_and(|at| text[at..].trim_end() == seal(&text[..at]).trim_end())
}

/// The whole of the file.
pub(crate) fn scene_text(vm: &mut Vm) -> Result<String> {
    Writer::default().scene(vm)
}

fn state_text(signal: &Signal) -> String {
    float_text(signal.state().map_or(0.0, Cell::get))
}

#[derive(Default)]
struct Writer {
    /// The forms inside the file's one `let`.
    lines: Vec<String>,
    signals: FxHashMap<u64, String>,
    connectors: FxHashMap<[u64; 2], String>,
    /// The name of the maker for each definition that has been written.
    makers: Vec<(Value, String)>,
    temporaries: usize,
}

impl Writer {
    fn definition(&mut self, vm: &mut Vm, value: &Value) -> Result<String> {
        if let Some((_, maker)) = self.makers.iter().find(|(known, _)| known == value) {
            return Ok(maker.clone());
        }
        let definition = expect::<Hosted<Definition>>(value.peek(), vm)?.0.borrow();
        let mut write = || {
            let (mut needs, scope) = (
                Dependencies::default(),
                expect(definition.scope.peek(), vm)?,
            );
            needs.add_uses(vm, definition.uses.peek(), scope, &[])?;
            let parts = definition
                .source
                .peek()
                .pairs()
                .map(|pair| text(vm, pair.car()))
                .collect::<Result<Vec<_>>>()?;
            let (head, rest) = parts.split_at(parts.len().min(3));
            Ok(needs.around(format!(
                "(define-shape {}{})",
                head.join(" "),
                rest.iter()
                    .map(|part| format!("\n      {part}"))
                    .collect::<String>()
            )))
        };
        let form = write().map_err(|error: Error| {
            error.within(format_args!("the shape `{}`", definition.name))
        })?;
        let (world, shape) = (world(vm), format!("shape-{}", self.makers.len() + 1));
        self.lines.push(format!("(bind {shape}\n    {form})"));
        if world.palette.borrow().contains_key(&definition.name) {
            self.lines.push(format!("(install-shape {shape})"));
        }
        self.makers.push((value.clone(), format!("(car {shape})")));
        Ok(format!("(car {shape})"))
    }

    fn name_connector(&mut self, point: &Connector, form: String) {
        for (signal, part) in point.0.iter().zip(["connector-x", "connector-y"]) {
            self.signals
                .entry(signal.id())
                .or_insert_with(|| format!("({part} {form})"));
        }
        self.connectors
            .entry(point.0.each_ref().map(Signal::id))
            .or_insert(form);
    }

    fn object(&mut self, vm: &mut Vm, name: &str, value: Val, figure: &Figure) -> Result<()> {
        let listed = |signals: &mut dyn Iterator<Item = &Signal>| {
            signals.map(state_text).collect::<Vec<_>>().join(" ")
        };
        let is_shape = !figure.definition.is_nil();
        let maker = match figure.parts.first() {
            _ if is_shape => self.definition(vm, &figure.definition)?,
            Some(Part::Picture(machine)) => {
                format!("make-picture {}", machine_form(vm, machine.peek())?)
            }
            _ => "make-2d-line".to_owned(),
        };
        self.lines.push(format!(
            "(bind {name} ({maker} {}))",
            listed(&mut figure.variables().take(if is_shape { 2 } else { 4 }))
        ));
        let env: Ptr<Env> = expect(value, vm)?;
        let mut extras = Vec::new();
        for (index, (symbol, value)) in (0..).map_while(|index| env.binding(index)).enumerate() {
            let (value, label) = (value.unwrap_or(Val::Nil), text(vm, Val::Symbol(symbol))?);
            if figure
                .bindings
                .get(index)
                .is_none_or(|first| first.peek() != value)
            {
                extras.push((label, vm.heap.root(value)));
            } else if let Some(signal) = as_signal(value) {
                self.signals
                    .entry(signal.id())
                    .or_insert_with(|| format!("({name} {label})"));
            } else if let Some(handle) = Handle::of(value) {
                self.name_connector(&handle.point, format!("({name} {label})"));
            }
        }
        for (index, variable) in figure.state.iter().enumerate() {
            let form = self
                .signals
                .entry(variable.id())
                .or_insert_with(|| format!("(signal {name} {index})"));
            self.lines
                .extend(is_shape.then(|| format!("(set-value {form} {})", state_text(variable))));
        }
        if let Some(placement) = &figure.placement {
            self.name_connector(placement, format!("(placement {name})"));
        }
        for (index, handle) in figure
            .handles
            .iter()
            .filter_map(|handle| Handle::of(handle.peek()))
            .enumerate()
        {
            self.name_connector(
                &handle.point,
                format!("(list-ref (handles {name}) {index})"),
            );
        }
        for (label, value) in extras {
            let mut needs = Dependencies::default();
            let form = needs
                .form(vm, &label, value.peek())
                .map_err(|error| error.within(format_args!("a {}", figure.kind)))?;
            self.lines
                .push(format!("(bind-in {name} {label} {})", needs.around(form)));
        }
        Ok(())
    }

    /// A form for a signal. Each block gets a name of its own, so that no chain becomes a deep form.
    fn signal(&mut self, vm: &mut Vm, root: &Signal) -> Result<String> {
        let (order, _) = shape::walk(
            &[root],
            |signal| self.signals.contains_key(&signal.id()),
            &mut vm.heap.meter,
        )?;
        for signal in order {
            if self.signals.contains_key(&signal.id()) {
                continue;
            }
            let (name, inputs) = (
                format!("signal-{}", self.temporaries + 1),
                signal
                    .inputs()
                    .map(|input| format!(" {}", self.signals[&input.id()])),
            );
            match signal.kind() {
                Kind::Constant(value) => {
                    self.signals.insert(signal.id(), float_text(*value));
                    continue;
                }
                Kind::Block(block, ..) => self.lines.push(format!(
                    "(bind {name} ({}{}))",
                    block.maker(),
                    inputs.collect::<String>()
                )),
                Kind::Variable(_) | Kind::Input(_) => self.lines.push(format!(
                    "(bind {name} (signal (make-stobj 1) 0)) (set-value {name} {})",
                    state_text(signal)
                )),
            }
            self.temporaries += 1;
            self.signals.insert(signal.id(), name);
        }
        vm.heap.meter.reserve(self.lines.len() * 256)?;
        Ok(self.signals[&root.id()].clone())
    }

    fn connector(&mut self, vm: &mut Vm, point: &Connector) -> Result<String> {
        match self.connectors.get(&point.0.each_ref().map(Signal::id)) {
            Some(form) => Ok(form.clone()),
            None => Ok(format!(
                "(connector {} {})",
                self.signal(vm, &point.0[0])?,
                self.signal(vm, &point.0[1])?
            )),
        }
    }

    fn scene(mut self, vm: &mut Vm) -> Result<String> {
        let world = world(vm);
        let (figures, latest): (_, Vec<Value>) = (
            world.figures(),
            world.definitions.borrow().values().cloned().collect(),
        );
        // A definition that has been replaced comes first, so that the latest keeps its names.
        let used = figures
            .iter()
            .map(|(_, figure)| figure.borrow().definition.clone())
            .filter(|definition| !definition.is_nil() && !latest.contains(definition));
        used.collect::<Vec<_>>()
            .iter()
            .chain(&latest)
            .try_for_each(|definition| self.definition(vm, definition).map(drop))?;
        self.name_connector(&world.cursor, "(view mouse-port)".to_owned());
        for (index, (value, figure)) in figures.iter().enumerate() {
            vm.heap.meter.spend(16)?;
            self.object(
                vm,
                &format!("object-{}", index + 1),
                value.peek(),
                &figure.borrow(),
            )?;
        }
        for constraint in stated_constraints(vm) {
            let line = match &constraint.rule {
                Rule::Equal(a, b) => format!(
                    "(constrain= {} {})",
                    self.signal(vm, a)?,
                    self.signal(vm, b)?
                ),
                Rule::AtMost(a, b) => format!(
                    "(constrain< {} {})",
                    self.signal(vm, a)?,
                    self.signal(vm, b)?
                ),
                Rule::Join(a, b) => format!(
                    "(pt-eq-2d {} {})",
                    self.connector(vm, a)?,
                    self.connector(vm, b)?
                ),
                Rule::Nail(point, [x, y]) => format!(
                    "(nail {} {} {})",
                    self.connector(vm, point)?,
                    float_text(*x),
                    float_text(*y)
                ),
            };
            self.lines.push(line);
        }
        let body: String = self
            .lines
            .iter()
            .map(|line| format!("\n  {line}"))
            .collect();
        let text = format!(
            "; A Whisper scene. Open it with `whisper draw`, or `load` it.\n(scene-format {FORMAT})\n(let (){body}\n  nil)\n"
        );
        if text.len() > crate::source::MAX_SOURCE - 100 {
            return Err(Error::limit(
                crate::Limit::Size,
                "this scene would be over the source size limit of 64 MiB, so it could not be loaded",
            ));
        }
        Ok(format!("{text}{}", seal(&text)))
    }
}

fn machine_form(vm: &mut Vm, machine: Val) -> Result<String> {
    let machine = machine_of::<Whothm>(&expect(machine, vm)?, "whothm")?;
    let canvas = machine.canvas();
    let parts = [
        vm.heap.string(machine.source()),
        integer(&canvas.origin.0, &mut vm.heap),
        integer(&canvas.origin.1, &mut vm.heap),
    ];
    let (source, x, y) = (
        text(vm, parts[0])?,
        text(vm, parts[1])?,
        text(vm, parts[2])?,
    );
    let start = format!(
        "(whothm {source} :size '({} {}) :origin '({x} {y}))",
        canvas.width, canvas.height
    );
    // The last pass may be the one whose repeated state ended it.
    Ok(format!(
        "(let ((machine {start})) (try (machine-step machine {}) (catch ended)) machine)",
        machine.passes()
    ))
}
