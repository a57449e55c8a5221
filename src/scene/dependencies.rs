//! Writes values as forms that make them again, with whatever else they refer to.

use crate::bytecode::{Capture, Name};
use crate::compile::{self, Unit};
use crate::heap::Ptr;
use crate::print::print_data;
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Closure, Env, Place, Pos, Sym, Val, Value};
use crate::vm::Vm;
use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use std::cell::Cell;

pub(super) fn text(vm: &mut Vm, datum: Val) -> Result<String> {
    let mut bytes = Vec::new();
    print_data(datum, &mut bytes, &mut vm.heap.meter)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The names that some code uses from outside itself, each with its value and the form for that.
#[derive(Default)]
pub(super) struct Dependencies(IndexMap<String, (Value, String)>);

fn unsaveable(name: &str, value: Val) -> Error {
    let what = if let Val::Native(_) = value {
        "a function of the host".to_owned()
    } else {
        value.describe()
    };
    Error::of(
        ErrorKind::Type,
        format!("cannot save `{name}`, which is {what}"),
    )
}

impl Dependencies {
    /// Wraps a form in a scope that has them all.
    pub fn around(&self, form: String) -> String {
        if self.0.is_empty() {
            return form;
        }
        let bindings: Vec<String> = self
            .0
            .values()
            .map(|(_, form)| format!("\n    {form}"))
            .collect();
        format!("(let (){}\n    {form})", bindings.concat())
    }

    /// Adds the names that `code` uses, as they are seen from `scope`, or among `captured`.
    pub fn add_uses(
        &mut self,
        vm: &mut Vm,
        code: Val,
        scope: Ptr<Env>,
        captured: &[(Sym, Val)],
    ) -> Result<()> {
        let pinned = vm.heap.pins.len();
        vm.heap.pins.extend([code, Val::Env(scope)]);
        let outcome = free_names(vm, code).and_then(|names| {
            for name in names {
                let value = match (
                    captured.iter().find(|(known, _)| *known == name),
                    scope.place(&Name::loose(name)).0,
                ) {
                    (Some(&(_, value)), _) => value,
                    (_, Place::Global) => name.global.get(),
                    _ => vm.get_name(scope, &Name::loose(name))?,
                };
                if !value.is_unbound() && value != name.builtin.get() {
                    deeper(|| self.add(vm, name, value))?;
                }
            }
            Ok(())
        });
        vm.heap.pins.truncate(pinned);
        outcome
    }

    fn add(&mut self, vm: &mut Vm, symbol: Sym, value: Val) -> Result<()> {
        let name = text(vm, Val::Symbol(symbol))?;
        match self.0.get(&name) {
            Some((known, _)) if known.peek() == value => return Ok(()),
            Some(_) => {
                return Err(Error::of(
                    ErrorKind::Type,
                    format!("cannot save `{name}`, which means two different things here"),
                ));
            }
            None => self
                .0
                .insert(name.clone(), (vm.heap.root(value), String::new())),
        };
        let form = match value {
            Val::Macro(closure) => format!(
                "(bind {name} nil) (defmacro {name} {})",
                self.procedure(vm, &name, closure)?
            ),
            _ => format!("(bind {name} {})", self.form(vm, &name, value)?),
        };
        // What it needs comes before it, since a macro runs when the forms after it are compiled.
        let kept = self
            .0
            .shift_remove(&name)
            .map(|(kept, _)| kept)
            .unwrap_or_default();
        self.0.insert(name, (kept, form));
        Ok(())
    }

    /// A form for a value. `name` is what an error calls it.
    pub fn form(&mut self, vm: &mut Vm, name: &str, value: Val) -> Result<String> {
        match value {
            Val::Primitive(primitive) => Ok(primitive.name.to_owned()),
            Val::Closure(closure)
                if closure
                    .proto
                    .name
                    .is_some_and(|own| own.builtin.get() == value) =>
            {
                Ok(closure.proto.title().to_owned())
            }
            Val::Closure(closure) => Ok(format!("(lambda {})", self.procedure(vm, name, closure)?)),
            _ => {
                let quote = if matches!(value, Val::Pair(_) | Val::Symbol(_)) {
                    "'"
                } else {
                    ""
                };
                text(vm, value)
                    .map(|text| format!("{quote}{text}"))
                    .map_err(|error| {
                        if error.kind().catchable() {
                            unsaveable(name, value)
                        } else {
                            error
                        }
                    })
            }
        }
    }

    /// A closure's parameters and body, as they were written.
    fn procedure(&mut self, vm: &mut Vm, name: &str, closure: Ptr<Closure>) -> Result<String> {
        let proto = closure.proto.get();
        let Some(header) = proto.header.filter(|_| !proto.in_prelude) else {
            return Err(unsaveable(name, Val::Closure(closure)));
        };
        let (mut scope, mut captured) = (vm.heap.globals, Vec::new());
        for local in &proto.locals {
            let Capture::Captured(index) = local.place else {
                continue;
            };
            match (local.symbol, closure.captured[index as usize]) {
                (None, Val::Env(env)) => scope = env,
                (Some(name), Val::Cell(cell)) => captured.push((name, Cell::get(&cell))),
                (Some(name), value) => captured.push((name, value)),
                (None, _) => {}
            }
        }
        captured.retain(|(_, value)| !value.is_unbound());
        let lambda = vm.heap.intern_static("lambda").builtin.get();
        let code = vm
            .heap
            .list_onto(&[lambda, header.parameters], header.body)?;
        let parts = code
            .pairs()
            .skip(1)
            .map(|pair| text(vm, pair.car()))
            .collect::<Result<Vec<_>>>();
        let parts = parts.map_err(|error| error.within(format_args!("cannot save `{name}`")))?;
        self.add_uses(vm, code, scope, &captured)?;
        Ok(parts.join(" "))
    }
}

/// The names that a form reads and does not bind, and the macros that it mentions. They are pinned.
fn free_names(vm: &mut Vm, code: Val) -> Result<Vec<Sym>> {
    let survey = compile::survey(
        &Unit {
            forms: &[(code, Pos::NONE)],
            env: vm.heap.globals,
            in_prelude: false,
        },
        vm,
    )?;
    let (mut names, mut pending, mut seen) = (Vec::new(), vec![code], FxHashSet::default());
    while let Some(form) = pending.pop() {
        match form {
            Val::Symbol(name) if matches!(name.global.get(), Val::Macro(_)) => names.push(name),
            Val::Pair(pair) if seen.insert(pair) => pending.extend([pair.cdr(), pair.car()]),
            _ => {}
        }
    }
    names.extend(survey.read.iter().map(|read| read.symbol));
    vm.heap.pins.extend(names.iter().copied().map(Val::Symbol));
    Ok(names)
}
