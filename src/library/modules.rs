//! `load`, `import` and `reload`.

use super::io::files::beside_caller;
use crate::heap::Ptr;
use crate::host::primitive::primitives;
use crate::source::{Error, ErrorKind, Result, Source, guard_host};
use crate::value::{Env, Sym, Val, Value};
use crate::vm::{Transfer, Vm};
use crate::{compile, syntax};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Default)]
struct Modules {
    /// Each module's scope, and whether it has finished loading.
    imported: RefCell<FxHashMap<PathBuf, (Value, bool)>>,
    from_host: RefCell<FxHashMap<PathBuf, Value>>,
}

/// Has `import` give a host's module for this name.
pub(crate) fn register(vm: &mut Vm, name: &str, module: Value) {
    let modules = vm.services.state::<Modules>();
    modules.from_host.borrow_mut().insert(name.into(), module);
}

pub(super) fn forget_unfinished(vm: &mut Vm) {
    if let Some(modules) = vm.services.existing::<Modules>() {
        modules
            .imported
            .borrow_mut()
            .retain(|_, (_, finished)| *finished);
    }
}

/// Where a program comes from: the host's resolver, or a file.
enum Origin {
    Supplied(String),
    File(PathBuf),
}

impl Origin {
    fn of(vm: &mut Vm, name: &Path) -> Result<Self> {
        let resolver = vm.services.resolver.clone();
        let supplied =
            guard_host(|| Ok(resolver.and_then(|resolver| resolver(&name.to_string_lossy()))))?;
        Ok(supplied.map_or_else(|| Self::File(beside_caller(vm, name)), Self::Supplied))
    }

    fn read(self, vm: &mut Vm, name: &Path) -> Result<Arc<Source>> {
        match self {
            Self::Supplied(text) => Source::new(&name.to_string_lossy(), None, text),
            Self::File(path) => Source::read(&path, &vm.services.access),
        }
    }

    fn script<'h>(self, vm: &mut Vm<'h>, name: &Path) -> Result<Val<'h>> {
        let forms = syntax::read_all(&self.read(vm, name)?, true, &mut vm.heap)?;
        Ok(Val::Closure(compile::script(forms, true, &mut vm.heap)?))
    }
}

/// A module's scope, paired with the procedure that fills it, or with nil if that is not to be called.
fn open<'h>(vm: &mut Vm<'h>, name: &Path, again: bool) -> Result<Val<'h>> {
    let modules = vm.services.state::<Modules>();
    if let Some(module) = modules.from_host.borrow().get(name) {
        if again {
            let problem = format!(
                "the module `{}` is the host's, so it has no text to read again",
                name.display()
            );
            return Err(Error::of(ErrorKind::Type, problem));
        }
        return Ok(vm.heap.cons(vm.heap.get(module), Val::NIL));
    }
    let origin = Origin::of(vm, name)?;
    let key = match &origin {
        Origin::Supplied(_) => name.to_owned(),
        Origin::File(file) => {
            let file = vm.services.access.readable(file)?;
            file.canonicalize().unwrap_or(file)
        }
    };
    let known = modules
        .imported
        .borrow()
        .get(&key)
        .map(|(scope, _)| vm.heap.get(scope));
    if let Some(scope) = known
        && !again
    {
        return Ok(vm.heap.cons(scope, Val::NIL));
    }
    let script = origin.script(vm, name)?;
    let scope = known.unwrap_or_else(|| {
        let scope = Val::Env(vm.heap.empty_env(vm.heap.globals));
        modules
            .imported
            .borrow_mut()
            .insert(key, (vm.heap.root(scope), false));
        scope
    });
    Ok(vm.heap.cons(scope, script))
}

/// A module that fails when it is first loaded is forgotten. One that fails in a reload stays.
fn close(vm: &mut Vm, scope: Val, succeeded: bool) {
    let modules = vm.services.state::<Modules>();
    modules
        .imported
        .borrow_mut()
        .retain(|_, (known, finished)| {
            if vm.heap.get(known) != scope {
                return true;
            }
            *finished |= succeeded;
            *finished
        });
}

primitives! {
    /// Evaluates a file in the globals, and returns its last value. A relative path starts beside the calling file.
    "load" (vm, path: PathBuf) => {
        let script = Origin::of(vm, &path)?.script(vm, &path)?;
        vm.transfer(Transfer::Call(script, vec![Val::Env(vm.heap.globals)]))
    };
    "%open-module" (vm, path: PathBuf, again: Val) => open(vm, &path, !again.is_nil());
    "%close-module" (vm, scope: Val, succeeded: Val) => close(vm, scope, !succeeded.is_nil());
    "%binds?" (vm, scope: Ptr<Env>, name: Sym) => if scope == vm.heap.globals { vm.is_global(name) } else { scope.own_place(name).is_some() };
}
