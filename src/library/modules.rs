//! `load`, `import` and `reload`, and what `import-names` calls.

use super::io::files::{TEXT_OPTIONS, beside_caller, reading_as};
use crate::heap::Ptr;
use crate::host::primitive::{expect_held, primitives};
use crate::source::{Error, ErrorKind, Result, Source, guard_host, nearest, shorten};
use crate::syntax;
use crate::value::{Env, Place, Sym, Top, Val, Value};
use crate::vm::{Context, Transfer, Vm};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::path::{Path, PathBuf};

#[derive(Default)]
struct Modules {
    /// Each module that is being loaded for the first time: its index, its key there, and its scope.
    unfinished: RefCell<Vec<[Value; 3]>>,
    from_host: RefCell<FxHashMap<PathBuf, Value>>,
}

/// The scopes of the modules that a top level has imported, by their paths in quotes. It also holds what
/// `remember` is given.
fn index_of<'h>(top: Top<'h>, vm: &mut Vm<'h>) -> Ptr<'h, Env> {
    let home = vm.heap.module_index(top);
    vm.heap.env_of(home.get()).unwrap_or_else(|| {
        let index = vm.heap.empty_env(vm.heap.globals);
        home.set(Val::Env(index), &mut vm.heap);
        index
    })
}

fn entry<'h>(index: Ptr<'h, Env>, key: Sym<'h>) -> Option<Val<'h>> {
    match index.own_place(key)? {
        Place::Slot(_, slot) => Some(index.contents().slot(slot)).filter(|value| !value.is_nil()),
        _ => None,
    }
}

/// Keeps a value for a top level and the realms inside it, out of the sight of scripts. A snapshot saves it.
pub(super) fn remember<'h>(vm: &mut Vm<'h>, top: Top<'h>, key: &str, value: Val<'h>) {
    let (index, key) = (index_of(top, vm), vm.heap.intern(key));
    vm.heap.bind(index, key, value);
}

/// What the calling script's top level, or one around it, has been given to `remember`.
pub(super) fn recall<'h>(vm: &mut Vm<'h>, key: &str) -> Option<Val<'h>> {
    let key = vm.heap.intern(key);
    let realms = std::iter::successors(vm.calling_top(), |realm| realm.as_realm()?.outer());
    realms
        .map(Some)
        .chain([None])
        .find_map(|top| match vm.heap.module_index(top).get() {
            Val::Env(index) => entry(index, key),
            _ => None,
        })
}

/// An environment cannot lose a name, so nil in the index stands for a module that is not loaded.
fn forget(vm: &mut Vm, [index, key, _]: &[Value; 3]) {
    if let (Val::Env(index), Val::Symbol(key)) = (vm.heap.get(index), vm.heap.get(key)) {
        vm.heap.bind(index, key.sym(), Val::NIL);
    }
}

/// Has `import` give a host's module for this name.
pub(crate) fn register(vm: &mut Vm, name: &str, module: Value) {
    let modules = vm.services.state::<Modules>();
    modules.from_host.borrow_mut().insert(name.into(), module);
}

pub(super) fn forget_unfinished(vm: &mut Vm) {
    if let Some(modules) = vm.services.existing::<Modules>() {
        for module in modules.unfinished.take() {
            forget(vm, &module);
        }
    }
}

/// Where a program comes from: the host's resolver, or a file.
enum Origin {
    Supplied { name: String, text: String },
    File(PathBuf),
}

impl Origin {
    fn of(vm: &mut Vm, name: &Path) -> Result<Self> {
        if let Some(resolver) = vm.services.resolver.clone() {
            let caller = vm.caller();
            let importer = caller.as_ref().map_or("", |caller| &caller.source.name);
            if let Some((name, text)) =
                guard_host(|| Ok(resolver(&name.to_string_lossy(), importer)))?
            {
                return Ok(Self::Supplied { name, text });
            }
        }
        Ok(Self::File(beside_caller(vm, name)))
    }

    fn forms<'h>(self, vm: &mut Vm<'h>, encoding: Option<Val>) -> Result<Val<'h>> {
        let source = match self {
            Self::Supplied { name, text } => Source::new(&name, None, text)?,
            Self::File(path) => {
                Source::read_within(&path, &reading_as(vm, encoding)?, &vm.heap.meter)?
            }
        };
        vm.services.warn(&source.warning)?;
        syntax::read_all(&source, true, &mut vm.heap)
    }

    fn script<'h>(self, vm: &mut Vm<'h>, options: &[Val]) -> Result<(Val<'h>, Val<'h>)> {
        let [encoding] = super::options(options, TEXT_OPTIONS)?;
        let forms = self.forms(vm, encoding)?;
        Ok((vm.script(forms, true)?, forms))
    }
}

/// The key under which a module's globals are remembered, given that of the module.
fn key_of_globals(key: &str) -> String {
    format!("globals {key}")
}

/// Notes the names that a module's forms make globals, which `import-names` takes as the module's too.
fn remember_globals<'h>(vm: &mut Vm<'h>, top: Top<'h>, key: &str, forms: Val<'h>) -> Result<()> {
    let global = |form: Val<'h>| match form
        .pairs()
        .take(2)
        .map(|pair| pair.contents().car())
        .collect::<Vec<_>>()[..]
    {
        [Val::Symbol(head), name]
            if ["defun", "defmacro", "set", "set!"].contains(&&*head.name) =>
        {
            Some(name)
        }
        _ => None,
    };
    let names: Vec<Val> = forms
        .pairs()
        .filter_map(|pair| global(pair.contents().car()))
        .collect();
    let names = vm.heap.list(&names)?;
    remember(vm, top, &key_of_globals(key), names);
    Ok(())
}

/// Fails unless the module itself has defined the name.
fn require_own_name<'h>(
    vm: &mut Vm<'h>,
    top: Top<'h>,
    module: Ptr<'h, Env>,
    name: Sym<'h>,
) -> Result<()> {
    if module.own_place(name).is_some() {
        return Ok(());
    }
    let index = index_of(top, vm);
    vm.heap.meter.work(index.layout().len())?;
    let key = index
        .fields()
        .into_iter()
        .find(|&(_, scope)| scope == Val::Env(module));
    let globals = key.and_then(|(key, _)| match key {
        Val::Symbol(key) => entry(index, vm.heap.intern(&key_of_globals(&key.name))),
        _ => None,
    });
    let globals = globals
        .unwrap_or(Val::NIL)
        .pairs()
        .items(&mut vm.heap.meter)?;
    if globals.contains(&Val::symbol(name)) {
        return Ok(());
    }
    let own = module.names().into_iter().take(20_000);
    let problem = format!("import-names: the module has no `{}`", shorten(&name.name));
    Err(Error::of(ErrorKind::Unbound, problem)
        .suggesting(nearest(&name.name, own.map(|own| &*own.contents().name))))
}

fn imported(cx: &mut Context, module: &Value, name: &Value) -> Result<Value> {
    let own = cx.calling_top();
    let vm = cx.vm();
    let top = Some(expect_held::<Ptr<Env>>(&own, vm)?).filter(|own| own.as_realm().is_some());
    let (scope, symbol) = (expect_held(module, vm)?, expect_held(name, vm)?);
    require_own_name(vm, top, scope, symbol)?;
    cx.look_up_for(&own, module, name)
}

/// Gives a module's scope, after evaluating its text there if it is new or that is wanted `again`.
fn open<'h>(vm: &mut Vm<'h>, name: &Path, options: &[Val], again: bool) -> Result<Val<'h>> {
    let (top, modules) = (vm.calling_top(), vm.services.state::<Modules>());
    if let Some(module) = modules.from_host.borrow().get(name) {
        if again {
            let problem = format!(
                "the module `{}` is the host's, so it has no text to read again",
                name.display()
            );
            return Err(Error::of(ErrorKind::Type, problem));
        }
        return Ok(vm.heap.get(module));
    }
    let origin = Origin::of(vm, name)?;
    let path = match &origin {
        Origin::Supplied { name, .. } => name.into(),
        Origin::File(file) if let Some(own) = vm.services.own.access.bundled(file) => {
            own.path.clone()
        }
        Origin::File(file) => vm.services.own.access.readable(file)?.identity(),
    };
    let (index, key) = (index_of(top, vm), vm.heap.intern(&format!("{path:?}")));
    let known = entry(index, key);
    if let Some(scope) = known
        && !again
    {
        return Ok(scope);
    }
    let (script, forms) = origin.script(vm, options)?;
    remember_globals(vm, top, &key.contents().name, forms)?;
    let scope = known.unwrap_or_else(|| {
        let scope = Val::Env(vm.heap.empty_env(vm.heap.env_of_top(top)));
        vm.heap.bind(index, key, scope);
        let module = [Val::Env(index), Val::symbol(key), scope].map(|part| vm.heap.root(part));
        modules.unfinished.borrow_mut().push(module);
        scope
    });
    let is_new = vm.heap.truth(known.is_none());
    Ok(vm.transfer(Transfer::Delegate(
        "%fill-module",
        vec![scope, script, is_new],
    )))
}

/// A module that fails when it is first loaded is forgotten.
fn close(vm: &mut Vm, scope: Val, succeeded: bool) {
    let modules = vm.services.state::<Modules>();
    let mut unfinished = modules.unfinished.borrow_mut();
    if let Some(place) = unfinished
        .iter()
        .rposition(|[.., known]| vm.heap.get(known) == scope)
    {
        let module = unfinished.remove(place);
        if !succeeded {
            forget(vm, &module);
        }
    }
}

fn binds<'h>(scope: Ptr<'h, Env>, name: Sym<'h>, vm: &mut Vm<'h>) -> bool {
    if vm.heap.is_top(scope) {
        vm.heap.top_binds(scope, name)
    } else {
        scope.own_place(name).is_some()
    }
}

primitives! {
    /// Evaluates a file in the globals, and returns its last value. It takes `:encoding`. A relative path starts beside the calling file.
    #[declare(acts_on_top_level, keywords(&TEXT_OPTIONS))]
    "load" (vm, path: PathBuf, options: &[Val]) => {
        let top = vm.calling_top();
        let (script, _) = Origin::of(vm, &path)?.script(vm, options)?;
        vm.transfer(Transfer::Call(script, vec![Val::Env(vm.heap.env_of_top(top))]))
    };
    /// Evaluates a file once, in a scope of its own, and returns that scope. What the file `bind`s or `define`s is there. A relative path starts beside the calling file.
    #[declare(acts_on_top_level, keywords(&TEXT_OPTIONS))]
    "import" (vm, path: PathBuf, options: &[Val]) => open(vm, &path, options, false)?;
    /// Like `import`, but evaluates the file again, in the scope that it had. All who hold that scope see the new definitions. What the file binds with `define-once` keeps its value.
    #[declare(acts_on_top_level, keywords(&TEXT_OPTIONS))]
    "reload" (vm, path: PathBuf, options: &[Val]) => open(vm, &path, options, true)?;
    #[declare(acts_on_top_level)]
    "%imported" (cx: Context, module: Value, name: Value) => imported(cx, &module, &name);
    "%read-forms" (vm, path: PathBuf) => Origin::of(vm, &path)?.forms(vm, None);
    "%close-module" (vm, scope: Val, succeeded: Val) => close(vm, scope, !succeeded.is_nil());
    "%binds?" (vm, scope: Ptr<Env>, name: Sym) => binds(scope, name, vm);
}
