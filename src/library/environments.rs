//! Making and inspecting environments.

use crate::bytecode::Name;
use crate::heap::Ptr;
use crate::host::primitive::{expect, primitives};
use crate::print::brief;
use crate::source::Result;
use crate::value::{Env, Place, Sym, Val};
use crate::vm::Vm;

/// An environment's own names. The globals have no order of binding, so theirs are sorted.
fn names(env: Ptr<Env>, vm: &mut Vm) -> Vec<Sym> {
    if env != vm.heap.globals {
        return env.names();
    }
    let mut names: Vec<&str> = vm.global_names().collect();
    names.sort_unstable();
    names.into_iter().map(|name| vm.heap.intern(name)).collect()
}

fn is_bound(env: Ptr<Env>, name: Sym, vm: &mut Vm) -> Result<bool> {
    let (place, passed) = env.place(&Name::loose(name));
    vm.heap
        .meter
        .work(passed)
        .map(|()| !matches!(place, Place::Global) || vm.is_global(name))
}

/// A record's type is its parent.
fn is_record(kind: Ptr<Env>, value: Val) -> bool {
    matches!(value, Val::Env(record) if record.parent == Some(kind))
}

primitives! {
    /// Whether the value is an environment.
    "environment?" (vm, value: Val) => matches!(value, Val::Env(_));
    /// A new, empty environment under the parent, or under the globals.
    "make-env" (vm, parent: Option<Ptr<Env>>) => vm.heap.new_env(vm.heap.empty_layout, parent.unwrap_or(vm.heap.globals), &[]);
    /// The globals, as an environment.
    "global-env" (vm) => vm.heap.globals;
    /// The environment that an object carries.
    "get-env" (vm, object: Ptr<Env>) => object;
    /// The environment's parent. The globals have none, which is nil.
    "env-parent" (vm, environment: Ptr<Env>) => (environment != vm.heap.globals).then(|| environment.parent.unwrap_or(vm.heap.globals));
    /// The environment's own names, in the order that they were bound.
    "env-names" (vm, environment: Ptr<Env>) => {
        let names = names(environment, vm);
        vm.heap.list_of(names, |_, name| Ok(Val::Symbol(name)))
    };
    /// Whether the name is bound in the environment or one of its parents.
    "env-bound?" (vm, environment: Ptr<Env>, name: Sym) => is_bound(environment, name, vm);
    /// The value of a computed name as seen from the environment, or the default if it is unbound.
    "env-ref" (vm, environment: Ptr<Env>, name: Sym, default: Option<Val>) => match default {
        Some(default) if !is_bound(environment, name, vm)? => default,
        _ => vm.get_name(environment, &Name::loose(name))?,
    };
    /// `bind-in` for a computed name. Returns the value.
    "env-bind!" (vm, environment: Ptr<Env>, name: Sym, value: Val) => vm.bind(environment, name, value).map(|()| value);
    /// A new environment under `a`'s parent, with the bindings of both. Where both have a name, `b` wins.
    "env-merge" (vm, a: Ptr<Env>, b: Ptr<Env>) => {
        let merged = vm.heap.new_env(vm.heap.empty_layout, a.parent.unwrap_or(vm.heap.globals), &[]);
        // Reading the globals can load the prelude, which may collect.
        let _kept = vm.heap.root(Val::Env(merged));
        for source in [a, b] {
            let names = names(source, vm);
            super::afford(vm, names.len(), 48)?;
            let all = vm.heap.vector(names.iter().copied().map(Val::Symbol).collect());
            let _kept = vm.heap.root(all);
            for name in names {
                let value = vm.get_name(source, &Name::loose(name))?;
                vm.bind(merged, name, value)?;
            }
        }
        merged
    };
    "%record" (vm, kind: Ptr<Env>, names: Val, values: &[Val]) => {
        let record = vm.heap.new_env(vm.heap.empty_layout, kind, &[]);
        for (name, &value) in names.pairs().zip(values) {
            let name = expect(name.car(), vm)?;
            vm.bind(record, name, value)?;
        }
        vm.heap.meter.work(values.len()).map(|()| record)
    };
    "%record?" (vm, kind: Ptr<Env>, value: Val) => is_record(kind, value);
    "%expect-record" (vm, kind: Ptr<Env>, name: Val, value: Val) => match is_record(kind, value) {
        true => Ok(value),
        false => Err(value.mismatch(&format!("a record of type {}", brief(name)))),
    };
}
