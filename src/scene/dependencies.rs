//! Writes values as forms that make them again, with whatever else they refer to.

use crate::bytecode::Capture;
use crate::compile::{self, Unit};
use crate::heap::Ptr;
use crate::host::primitive::expect_held;
use crate::print::print_code;
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Env, Name, Place, Pos, Sym, Val, Value};
use crate::vm::{Context, Vm};
use indexmap::IndexMap;
use rustc_hash::FxHashSet;

pub(super) fn text(vm: &mut Vm, datum: Val) -> Result<String> {
    let mut bytes = Vec::new();
    print_code(datum, &mut bytes, &mut vm.heap.meter)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// The text of each element of a list.
pub(super) fn texts(vm: &mut Vm, list: Val) -> Result<Vec<String>> {
    list.pairs().map(|pair| text(vm, pair.car())).collect()
}

/// Some code, and where it stood.
pub(super) struct Code {
    pub form: Value,
    pub scope: Value,
    /// The variables that it captured, each name with its value.
    pub captured: Vec<(Value, Value)>,
}

impl Code {
    /// What a name means to it. `None` if that is nothing, or what the engine came with.
    fn meaning(&self, cx: &mut Context, name: &Value) -> Result<Option<Value>> {
        let vm = cx.vm();
        let (scope, symbol): (Ptr<Env>, Sym) =
            (expect_held(&self.scope, vm)?, expect_held(name, vm)?);
        let captured = self.captured.iter().find(|(known, _)| known == name);
        let value = match (captured, scope.place(&Name::new(symbol)).0) {
            (Some((_, value)), _) => value.clone(),
            (_, Place::Global) => {
                let global = vm.global_for(scope, symbol);
                vm.heap.root(global.nearest())
            }
            _ => cx.look_up(&self.scope, name)?,
        };
        let vm = cx.vm();
        let (meaning, builtin) = (
            vm.heap.get(&value),
            expect_held::<Sym>(name, vm)?.builtin.get(),
        );
        Ok((!meaning.is_unbound() && meaning != builtin).then_some(value))
    }
}

/// The names that some code uses from outside itself, each with its value and the form for that.
#[derive(Default)]
pub(super) struct Dependencies(IndexMap<String, (Value, String)>);

fn unsaveable(name: &str, value: Val) -> Error {
    let what = if let Val::HostClosure(_) = value {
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

    /// Adds the names that some code uses. Its macros run, and may do anything.
    pub fn add_uses(&mut self, cx: &mut Context, code: &Code) -> Result<()> {
        for name in free_names(cx, &code.form)? {
            if let Some(value) = code.meaning(cx, &name)? {
                deeper(|| self.add(cx, &name, &value))?;
            }
        }
        Ok(())
    }

    fn add(&mut self, cx: &mut Context, symbol: &Value, value: &Value) -> Result<()> {
        let vm = cx.vm();
        let name = text(vm, vm.heap.get(symbol))?;
        match self.0.get(&name) {
            Some((known, _)) if known == value => return Ok(()),
            Some(_) => {
                return Err(Error::of(
                    ErrorKind::Type,
                    format!("cannot save `{name}`, which means two different things here"),
                ));
            }
            None => self.0.insert(name.clone(), (value.clone(), String::new())),
        };
        let form = match vm.heap.get(value) {
            Val::Macro(closure) if let Some(rules) = closure.proto().rules() => {
                let (spec, quote) = (
                    texts(vm, rules.spec)?.join(" "),
                    vm.heap.intern_static("quote"),
                );
                let form = vm.heap.list(&[quote.builtin.get(), rules.spec])?;
                let (form, scope) = (vm.heap.root(form), vm.heap.root(rules.env));
                self.add_uses(
                    cx,
                    &Code {
                        form,
                        scope,
                        captured: Vec::new(),
                    },
                )?;
                format!("(define-syntax {name} (syntax-rules {spec}))")
            }
            Val::Macro(_) => format!(
                "(bind {name} nil) (defmacro {name} {})",
                self.procedure(cx, &name, value)?
            ),
            _ => format!("(bind {name} {})", self.form(cx, &name, value)?),
        };
        // What it needs comes before it, since a macro runs when the forms after it are compiled.
        self.0.shift_remove(&name);
        self.0.insert(name, (value.clone(), form));
        Ok(())
    }

    /// A form for a value. `name` is what an error calls it.
    pub fn form(&mut self, cx: &mut Context, name: &str, held: &Value) -> Result<String> {
        let vm = cx.vm();
        let value = vm.heap.get(held);
        match value {
            Val::Primitive(primitive) => Ok(primitive.name.to_owned()),
            Val::Closure(closure)
                if closure
                    .proto()
                    .name
                    .is_some_and(|own| own.builtin.get() == value) =>
            {
                Ok(closure.proto().title().to_owned())
            }
            Val::Closure(_) => Ok(format!("(lambda {})", self.procedure(cx, name, held)?)),
            _ => match text(vm, value) {
                Ok(text) if matches!(value, Val::Pair(_) | Val::Symbol(_)) => {
                    Ok(format!("'{text}"))
                }
                Err(error) if error.kind().catchable() => Err(unsaveable(name, value)),
                other => other,
            },
        }
    }

    /// The parameters and body of a closure or a macro, as they were written.
    fn procedure(&mut self, cx: &mut Context, name: &str, procedure: &Value) -> Result<String> {
        let vm = cx.vm();
        let (parts, code) = source_of(vm, name, vm.heap.get(procedure))?;
        self.add_uses(cx, &code)?;
        Ok(parts.join(" "))
    }
}

/// The text of a procedure's parameters and of each form of its body, and the whole as a `lambda`.
fn source_of<'h>(vm: &mut Vm<'h>, name: &str, procedure: Val<'h>) -> Result<(Vec<String>, Code)> {
    let (Val::Closure(closure) | Val::Macro(closure)) = procedure else {
        return Err(unsaveable(name, procedure));
    };
    let proto = closure.proto();
    let Some(header) = proto.header.filter(|_| !proto.in_prelude) else {
        return Err(unsaveable(name, Val::Closure(closure)));
    };
    let (mut scope, mut captured) = (Val::Env(vm.heap.env_of_top(proto.realm)), Vec::new());
    for local in &proto.locals {
        let Capture::Captured(index) = local.place else {
            continue;
        };
        let value = match closure.captured(index) {
            Val::Cell(cell) => cell.get(),
            value => value,
        };
        match (local.symbol, value) {
            (None, Val::Env(_)) => scope = value,
            (None, _) | (_, Val::Unbound) => {}
            (Some(name), _) => {
                captured.push((vm.heap.root(Val::symbol(name)), vm.heap.root(value)))
            }
        }
    }
    let rest = vm.heap.cons(header.parameters, header.body);
    let parts =
        texts(vm, rest).map_err(|error| error.within(format_args!("cannot save `{name}`")))?;
    let lambda = vm.heap.intern_static("lambda").builtin.get();
    let form = vm.heap.cons(lambda, rest);
    Ok((
        parts,
        Code {
            form: vm.heap.root(form),
            scope: vm.heap.root(scope),
            captured,
        },
    ))
}

/// The names that a form reads and does not bind, and the macros that it mentions.
fn free_names(cx: &mut Context, code: &Value) -> Result<Vec<Value>> {
    let heap = &mut cx.vm().heap;
    let pins = heap.pins();
    let unit = Unit {
        forms: &[(pins.pin(heap.get(code)), Pos::NONE)],
        env: pins.pin(Val::Env(heap.globals)),
        realm: crate::value::Rooted::NIL,
        in_prelude: false,
    };
    let free = compile::free_names(&unit, &pins, cx)?;
    let heap = &mut cx.vm().heap;
    let (mut names, mut pending, mut seen) =
        (Vec::new(), vec![heap.get(code)], FxHashSet::default());
    while let Some(form) = pending.pop() {
        match form {
            Val::Symbol(name) if matches!(name.global.get(), Val::Macro(_)) => {
                names.push(heap.root(form))
            }
            Val::Pair(pair) if seen.insert(pair.address()) => {
                pending.extend([pair.cdr(), pair.car()])
            }
            _ => {}
        }
    }
    names.extend(free.iter().map(|name| heap.root(name.value().get(heap))));
    Ok(names)
}
