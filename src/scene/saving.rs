//! Saves a scene as a Whisper file that makes it again.

use super::dependencies::{Code, Dependencies, text, texts};
use super::figure::{Definition, Figure, Part, stated_constraints};
use super::types::{Handle, Link, as_signal};
use super::world::world;
use crate::guest::whothm::Whothm;
use crate::heap::Ptr;
use crate::host::guest::integer;
use crate::host::guest::machine_of;
use crate::host::primitive::expect_held;
use crate::host::{Hosted, Object};
use crate::shape::{self, Connector, Kind, Rule, Signal};
use crate::source::{Error, Result, float_text};
use crate::value::{Env, Val, Value};
use crate::vm::{Context, Vm};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::Cell;

/// Goes up when a file that this release writes would not load in the one before.
pub(crate) const FORMAT: i64 = 1;
const SEAL: &str = "; checksum ";
/// A file calls `make-` and each of these, which a shape of that name would set to its own maker.
const BUILT_IN_MAKERS: [&str; 4] = ["2d-line", "list", "picture", "stobj"];

/// FNV-1a.
pub(crate) fn checksum(text: &str) -> u32 {
    text.bytes().fold(0x811C_9DC5, |sum, byte| {
        (sum ^ u32::from(byte)).wrapping_mul(0x0100_0193)
    })
}

/// The last line of a file, which tells whether it is still as it was written.
fn seal(text: &str) -> String {
    format!("{SEAL}{:08x}\n", checksum(text))
}

/// Whether a file's text is still as it was written.
pub(crate) fn is_sealed(text: &str) -> bool {
    text.rfind(SEAL)
        .is_some_and(|at| text[at..].trim_end() == seal(&text[..at]).trim_end())
}

/// The whole of the file.
pub(crate) fn scene_text(cx: &mut Context) -> Result<String> {
    Writer::default().scene(cx)
}

/// The same without whatever cannot be saved, and why each such thing could not.
pub(crate) fn rescued_text(cx: &mut Context) -> Result<(String, Vec<String>)> {
    let mut writer = Writer {
        left_out: Some(Vec::new()),
        ..Writer::default()
    };
    Ok((writer.scene(cx)?, writer.left_out.unwrap_or_default()))
}

fn state_text(signal: &Signal) -> String {
    float_text(signal.state().map_or(0.0, Cell::get))
}

fn constraint_id(value: Val) -> Option<u64> {
    Some(Hosted::<Link>::of(value)?.0.borrow().0.id)
}

#[derive(Default)]
struct Writer {
    /// The forms inside the file's one `let`.
    lines: Vec<String>,
    /// The form for each thing that has been written, by its number or its ids.
    objects: FxHashMap<u64, String>,
    links: FxHashMap<u64, String>,
    signals: FxHashMap<u64, String>,
    connectors: FxHashMap<[u64; 2], String>,
    /// The name of the maker for each definition that has been written.
    makers: Vec<(Value, String)>,
    /// Those of `BUILT_IN_MAKERS` that the file keeps under another name.
    kept_makers: Vec<&'static str>,
    temporaries: usize,
    /// Present if what cannot be saved is to be left out.
    left_out: Option<Vec<String>>,
}

impl Writer {
    /// `None` for something that has been left out.
    fn tolerate<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match (outcome, &mut self.left_out) {
            (Err(error), Some(reasons)) if error.kind().catchable() => {
                if !reasons.iter().any(|reason| reason == error.message()) {
                    reasons.push(error.message().to_owned());
                }
                Ok(None)
            }
            (outcome, _) => outcome.map(Some),
        }
    }

    /// Keeps each built-in maker that one of these definitions will replace.
    fn keep_makers(&mut self, vm: &mut Vm, definitions: &[Value]) -> Result<()> {
        for definition in definitions {
            let definition: Object<Definition> = expect_held(definition, vm)?;
            for kind in BUILT_IN_MAKERS {
                if definition.borrow()?.name == kind && !self.kept_makers.contains(&kind) {
                    self.kept_makers.push(kind);
                    self.lines
                        .push(format!("(bind {} make-{kind})", self.built_in_maker(kind)));
                }
            }
        }
        Ok(())
    }

    fn built_in_maker(&self, kind: &str) -> String {
        match self.kept_makers.contains(&kind) {
            true => format!("built-in-make-{kind}"),
            false => format!("make-{kind}"),
        }
    }

    /// Writes a definition unless that has been done, and gives a form for its maker.
    fn definition(&mut self, cx: &mut Context, value: &Value) -> Result<String> {
        if let Some((_, maker)) = self.makers.iter().find(|(known, _)| known == value) {
            return Ok(maker.clone());
        }
        let definition: Object<Definition> = expect_held(value, cx.vm())?;
        let definition = definition.borrow()?;
        let form = definition_form(cx, &definition)
            .map_err(|error| error.within(format_args!("the shape `{}`", definition.name)))?;
        let (world, shape) = (world(cx.vm()), format!("shape-{}", self.makers.len() + 1));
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

    fn object(&mut self, cx: &mut Context, name: &str, object: &Object<Figure>) -> Result<()> {
        let figure = object.borrow()?;
        let listed = |signals: &mut dyn Iterator<Item = &Signal>| {
            signals.map(state_text).collect::<Vec<_>>().join(" ")
        };
        let is_shape = !figure.definition.is_nil();
        let maker = match figure.parts.first() {
            _ if is_shape => self.definition(cx, &figure.definition)?,
            Some(Part::Picture(machine)) => {
                format!(
                    "{} {}",
                    self.built_in_maker("picture"),
                    machine_form(cx.vm(), machine)?
                )
            }
            _ => self.built_in_maker("2d-line"),
        };
        self.lines.push(format!(
            "(bind {name} ({maker} {}))",
            listed(&mut figure.variables().take(if is_shape { 2 } else { 4 }))
        ));
        let vm = cx.vm();
        let env: Ptr<Env> = expect_held(object.as_ref(), vm)?;
        let mut extras = Vec::new();
        for (index, (symbol, value)) in (0..).map_while(|index| env.binding(index)).enumerate() {
            let first = figure.first_value(index).map(|first| vm.heap.get(first));
            // A field has no value in the environment, and always means what it did at first.
            let value = value.or(first).unwrap_or(Val::NIL);
            let label = text(vm, Val::symbol(symbol))?;
            if first != Some(value) {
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
            if is_shape {
                self.lines
                    .push(format!("(set-value {form} {})", state_text(variable)));
            }
        }
        if let Some(placement) = &figure.placement {
            self.name_connector(placement, format!("(placement {name})"));
        }
        for (index, handle) in figure
            .handles
            .iter()
            .filter_map(|handle| Handle::of(vm.heap.get(handle)))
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
                .form(cx, &label, &value)
                .map_err(|error| error.within(format_args!("a {}", figure.kind)));
            let Some(form) = self.tolerate(form)? else {
                continue;
            };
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
                    "(bind {name} (signal ({} 1) 0)) (set-value {name} {})",
                    self.built_in_maker("stobj"),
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

    /// Writes the constraints. One gets a name only if one of the globals needs it.
    fn constraints(&mut self, vm: &mut Vm, globals: &[(String, Value)]) -> Result<()> {
        let named: FxHashSet<u64> = globals
            .iter()
            .filter_map(|(_, value)| constraint_id(vm.heap.get(value)))
            .collect();
        for constraint in stated_constraints(vm)? {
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
            if named.contains(&constraint.id) {
                let name = format!("constraint-{}", self.links.len() + 1);
                self.lines.push(format!("(bind {name} {line})"));
                self.links.insert(constraint.id, name);
            } else {
                self.lines.push(line);
            }
        }
        Ok(())
    }

    /// The form for an object, connector, signal or constraint that has been written.
    fn known(&self, value: Val) -> Option<&String> {
        let object = || {
            self.objects
                .get(&Hosted::<Figure>::of(value)?.0.borrow().number)
        };
        let connector = || {
            self.connectors
                .get(&Handle::of(value)?.point.0.each_ref().map(Signal::id))
        };
        object()
            .or_else(connector)
            .or_else(|| self.signals.get(&as_signal(value)?.id()))
            .or_else(|| self.links.get(&constraint_id(value)?))
    }

    /// Sets again those of the globals that name something in the file.
    fn globals(&mut self, vm: &Vm, globals: &[(String, Value)]) {
        let (names, forms): (Vec<&str>, Vec<String>) = globals
            .iter()
            .filter_map(|(name, value)| {
                let form = self.known(vm.heap.get(value))?;
                Some((name.as_str(), format!("\n      {form}")))
            })
            .unzip();
        // Any of the names may be a built-in's, so all that this uses is found before one is bound.
        if !names.is_empty() {
            self.lines.push(format!(
                "(map env-bind!\n    ({} {} (global-env))\n    '({})\n    (list{}))",
                self.built_in_maker("list"),
                names.len(),
                names.join(" "),
                forms.concat()
            ));
        }
    }

    fn scene(&mut self, cx: &mut Context) -> Result<String> {
        let world = world(cx.vm());
        let (figures, latest): (_, Vec<Value>) = (
            world.figures(),
            world.definitions.borrow().values().cloned().collect(),
        );
        // A definition that has been replaced comes first, so that the latest keeps its names.
        let replaced = figures
            .iter()
            .map(|figure| figure.cell().borrow().definition.clone())
            .filter(|definition| !definition.is_nil() && !latest.contains(definition));
        let definitions: Vec<Value> = replaced.chain(latest.iter().cloned()).collect();
        self.keep_makers(cx.vm(), &definitions)?;
        for definition in &definitions {
            let written = self.definition(cx, definition);
            self.tolerate(written)?;
        }
        self.name_connector(&world.cursor, "(view mouse-port)".to_owned());
        for figure in figures {
            cx.vm().heap.meter.spend(16)?;
            let name = format!("object-{}", self.objects.len() + 1);
            let written = self.object(cx, &name, &figure);
            if self.tolerate(written)?.is_some() {
                self.objects.insert(figure.borrow()?.number, name);
            }
        }
        let vm = cx.vm();
        let names = global_names(vm)?;
        self.constraints(vm, &names)?;
        self.globals(vm, &names);
        let body: String = self
            .lines
            .iter()
            .map(|line| format!("\n  {line}"))
            .collect();
        let text = format!(
            "; A Whisper scene. Open it with `whisper draw`, or `load` it.\n(scene-format {FORMAT})\n(let (){body}\n  nil)\n"
        );
        // The seal is still to come.
        if text.len() > crate::source::MAX_SOURCE - 100 {
            return Err(Error::limit(
                crate::Limit::Size,
                "this scene would be over the source size limit of 64 MiB, so it could not be loaded",
            ));
        }
        Ok(format!("{text}{}", seal(&text)))
    }
}

/// The globals that hold host objects, in order, without those that keep the REPL's last values.
fn global_names(vm: &mut Vm) -> Result<Vec<(String, Value)>> {
    let (mut names, mut found): (Vec<_>, _) = (vm.heap.own_global_names().collect(), Vec::new());
    names.sort_unstable();
    names.retain(|name| !["*1", "*2", "*3"].contains(name));
    let symbols: Vec<_> = names
        .into_iter()
        .filter_map(|name| vm.heap.find_symbol(name))
        .collect();
    for symbol in symbols {
        if let value @ Val::Object(_) = symbol.nearest() {
            found.push((text(vm, Val::symbol(symbol))?, vm.heap.root(value)));
        }
    }
    Ok(found)
}

fn definition_form(cx: &mut Context, definition: &Definition) -> Result<String> {
    let mut needs = Dependencies::default();
    needs.add_uses(
        cx,
        &Code {
            form: definition.uses.clone(),
            scope: definition.scope.clone(),
            captured: Vec::new(),
        },
    )?;
    let vm = cx.vm();
    let parts = texts(vm, vm.heap.get(&definition.source))?;
    let (head, rest) = parts.split_at(parts.len().min(3));
    let rest: String = rest.iter().map(|part| format!("\n      {part}")).collect();
    Ok(needs.around(format!("(define-shape {}{rest})", head.join(" "))))
}

fn machine_form(vm: &mut Vm, machine: &Value) -> Result<String> {
    let machine = machine_of::<Whothm>(expect_held::<Hosted<_>>(machine, vm)?.0, "whothm")?;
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
