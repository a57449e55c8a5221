//! The values that are saved by name: the engine's own, and those that the host has registered.
//!
//! `marshal` also names an imported module, a record type or a parameter, if a global leads to it directly or
//! through modules. A copy would be a new type or a new parameter, which no global procedure would accept.

use super::format::Record;
use super::loader::{Loader, wrong_kind};
use super::saver::{Node, Saver};
use super::{Ptr, Scope, Sym, Val, Vm};
use crate::host::snapshots::Registry;
use crate::source::codec::{Decoder, Encoder};
use crate::source::{Error, ErrorKind, Result, shorten};
use crate::value::{Env, Layout, MemberKind, Place, Seal};
use crate::vm::prelude;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;
use std::rc::Rc;

/// These reach into the caller's parameters and printing, and are harmless only as the prelude pairs them.
const NOT_FOR_REALMS: [&str; 4] = [
    "%parameters",
    "%set-parameters",
    "%redirect",
    "%yield-while-printing",
];

impl Scope {
    /// Whether a snapshot may use a built-in name.
    pub(super) fn allow(self, name: &str) -> Result<()> {
        if self.home().is_some() && NOT_FOR_REALMS.contains(&name) {
            let problem = "a realm cannot copy a call that is paused inside `parameterize` or `with-output-to-string`";
            return Err(Error::of(ErrorKind::Denied, problem));
        }
        Ok(())
    }
}

#[derive(Clone)]
enum Name {
    Prelude(Sym),
    /// A global, and then the members of modules that lead from it to the value.
    Registered(Vec<Rc<str>>),
    Module(Path),
    /// The path leads to one of the type's procedures.
    RecordType(Path, Ptr<Layout>),
    Parameter(Path),
}

/// A global, and then the variables of imported modules that lead from it to a value.
pub(super) type Path = Vec<Sym>;

/// By `Node::key`. It is filled when it is first needed.
#[derive(Default)]
pub(super) struct Names(Option<FxHashMap<usize, Name>>);

/// The constants of a host's module.
fn members(module: Val, vm: &Vm) -> Vec<(Rc<str>, Val)> {
    let Val::Object(object) = module else {
        return Vec::new();
    };
    let members = object.class().members.iter();
    let members = members.filter(|_| object.class().seal == Seal::Module);
    let constants = members.filter_map(|member| match &member.kind {
        MemberKind::Constant(value) => Some((Rc::clone(&member.name), vm.heap.get(value))),
        _ => None,
    });
    constants.collect()
}

fn record_type(procedure: Val) -> Option<(Ptr<Env>, Ptr<Layout>)> {
    let Val::Closure(closure) = procedure else {
        return None;
    };
    let shortcut = closure.contents().proto().contents().shortcut.as_ref()?;
    Some((shortcut.kind, shortcut.layout))
}

fn is_parameter(value: Val) -> bool {
    matches!(value, Val::Closure(closure) if closure.proto().in_prelude && closure.proto().title() == "parameter")
}

/// The value of a global for the top level that is saving or loading.
fn visible(name: Sym, scope: Scope, vm: &mut Vm) -> Val {
    vm.heap.global_in(scope.home(), name).nearest()
}

/// A registered value. A script gets it only if it can see it anyway.
fn registered(name: &str, scope: Scope, vm: &mut Vm) -> Option<Val> {
    let registry = Registry::of(vm);
    let value = vm.heap.get(registry.values.borrow().get(name)?);
    let symbol = vm.heap.intern(name);
    (scope.is_engine() || visible(symbol, scope, vm) == value).then_some(value)
}

/// The addresses of the modules that a top level, or one around it, has imported.
fn modules(scope: Scope, vm: &mut Vm) -> FxHashSet<usize> {
    let realms = std::iter::successors(scope.home(), |realm| realm.as_realm()?.outer());
    let mut all = FxHashSet::default();
    for top in realms.map(Some).chain([None]) {
        if let Val::Env(index) = vm.heap.module_index(top).get() {
            all.extend(index.fields().into_iter().filter_map(|entry| match entry {
                (_, Val::Env(module)) => Some(module.address()),
                _ => None,
            }));
        }
    }
    all
}

pub(super) fn write_path(out: &mut Encoder, path: &[Sym]) {
    out.list(path, |out, name| out.text(&name.name));
}

fn all_names(scope: Scope, vm: &mut Vm) -> FxHashMap<usize, Name> {
    let mut all = FxHashMap::default();
    let mut add = |node: Node, name: Name| {
        all.entry(node.key()).or_insert(name);
    };
    // Sorted, so that the same state gives the same bytes.
    let mut symbols: Vec<Sym> = vm.heap.bound_symbols().collect();
    let mut modules = modules(scope, vm);
    let is_wanted = |name: &Sym| {
        let (global, builtin) = (name.contents().global.get(), name.builtin.get());
        matches!(
            builtin,
            Val::Closure(_) | Val::Macro(_) | Val::Env(_) | Val::Object(_)
        ) || (!scope.is_engine() && matches!(global, Val::Closure(_) | Val::Env(_)))
    };
    symbols.retain(is_wanted);
    symbols.extend(scope.home().into_iter().flat_map(|home| home.realm_names()));
    symbols.sort_by_key(|name| &*name.contents().name);
    let mut reached = VecDeque::new();
    for name in symbols {
        if prelude::find(&name.name).is_some() {
            add(
                Node::Value(name.contents().builtin.get()),
                Name::Prelude(name),
            );
        }
        if !scope.is_engine() && name.is_interned {
            reached.push_back((vec![name], visible(name, scope, vm)));
        }
    }
    while let Some((path, value)) = reached.pop_front() {
        if let Some((kind, layout)) = record_type(value) {
            add(
                Node::Value(Val::Env(kind)),
                Name::RecordType(path.clone(), layout),
            );
            add(Node::Layout(layout), Name::RecordType(path, layout));
        } else if is_parameter(value) {
            add(Node::Value(value), Name::Parameter(path));
        } else if let Val::Env(module) = value
            && modules.remove(&module.address())
        {
            let variables = (0..).map_while(|index| module.contents().binding(index));
            let variables = variables.filter(|(name, _)| name.is_interned);
            let longer =
                |(name, value): (Sym, Option<Val>)| Some(([&path[..], &[name]].concat(), value?));
            reached.extend(variables.filter_map(longer));
            add(Node::Value(value), Name::Module(path));
        }
    }
    let names: Vec<String> = Registry::of(vm).values.borrow().keys().cloned().collect();
    let found = |name: String| Some((vec![Rc::from(&*name)], registered(&name, scope, vm)?));
    let mut waiting: VecDeque<_> = names.into_iter().filter_map(found).collect();
    while let Some((path, value)) = waiting.pop_front() {
        for (name, member) in members(value, vm) {
            if matches!(member, Val::HostClosure(_) | Val::Object(_)) {
                waiting.push_back(([&path[..], &[name]].concat(), member));
            }
        }
        add(Node::Value(value), Name::Registered(path));
    }
    all
}

impl Saver<'_> {
    fn name_of(&mut self, node: Node) -> Option<&Name> {
        let all = (self.names.0).get_or_insert_with(|| all_names(self.scope, self.vm));
        all.get(&node.key())
    }

    pub(super) fn has_name(&mut self, value: Val) -> bool {
        self.name_of(Node::Value(value)).is_some()
    }

    /// The path to a procedure of the record type whose records have this layout. It is empty if there is none.
    pub(super) fn record_type_with(&mut self, layout: Ptr<Layout>) -> &[Sym] {
        match self.name_of(Node::Layout(layout)) {
            Some(Name::RecordType(path, _)) => path,
            _ => &[],
        }
    }

    /// Writes a value's shell and returns true, if the value is saved by name.
    #[inline]
    pub(super) fn name(&mut self, out: &mut Encoder, value: Val) -> Result<bool> {
        let home = self.scope.home();
        match value {
            Val::Primitive(&crate::value::Primitive { name, .. })
            | Val::Special(&crate::value::Special { name, .. }) => {
                self.scope.allow(name)?;
                Record::BuiltIn.write(out);
                out.text(name);
            }
            Val::Env(env) if self.vm.heap.as_seen(env, home) == self.vm.heap.env_of_top(home) => {
                Record::Home.write(out);
            }
            Val::Env(env)
                if let Some(owner) = env.contents().owner().map(Val::Object)
                    && self.has_name(owner) =>
            {
                Record::EnvOf.write(out);
                self.value(out, owner)?;
            }
            Val::Closure(_)
            | Val::Macro(_)
            | Val::Env(_)
            | Val::Object(_)
            | Val::HostClosure(_) => match self.name_of(Node::Value(value)) {
                None => return Ok(false),
                Some(Name::Registered(path)) => {
                    Record::Registered.write(out);
                    out.list(path, |out, name| out.text(name));
                }
                Some(Name::Prelude(name)) => {
                    Record::BuiltIn.write(out);
                    out.text(&name.name);
                }
                Some(Name::Module(path)) => {
                    Record::Module.write(out);
                    write_path(out, path);
                }
                Some(Name::RecordType(path, layout)) => {
                    Record::Type.write(out);
                    write_path(out, path);
                    write_path(out, &layout.contents().names());
                }
                Some(Name::Parameter(path)) => {
                    Record::Parameter.write(out);
                    write_path(out, path);
                }
            },
            _ => return Ok(false),
        }
        Ok(true)
    }
}

pub(super) fn missing(what: &str, name: &str) -> Error {
    let problem = format!("the snapshot needs {what} `{}`", shorten(name));
    Error::of(ErrorKind::Unbound, problem)
}

pub(super) fn unregistered(what: &str, name: &str) -> Error {
    missing(what, name).with_help("the host must register it first")
}

impl Loader<'_> {
    pub(super) fn built_in(&mut self, name: &str) -> Result<Val> {
        self.scope.allow(name)?;
        let lacking = || missing("the built-in", name).with_help("this build lacks its feature");
        Ok(match self.vm.built_in(name)?.ok_or_else(lacking)? {
            Val::Primitive(primitive) => self.vm.primitive_for(self.scope.home(), primitive),
            other => other,
        })
    }

    /// The value that a `Path` leads to. Only `marshal` writes those.
    fn follow(&mut self, path: &[&str]) -> Option<Val> {
        let (first, rest) = path.split_first().filter(|_| !self.scope.is_engine())?;
        let first = visible(self.vm.heap.intern(first), self.scope, self.vm);
        rest.iter().try_fold(first, |module, name| {
            let Val::Env(module) = module else {
                return None;
            };
            match module.own_place(self.vm.heap.intern(name))? {
                Place::Slot(env, index) => Some(env.contents().slot(index)),
                _ => None,
            }
        })
    }

    pub(super) fn record_type(&mut self, path: &[&str]) -> Option<(Ptr<Env>, Ptr<Layout>)> {
        record_type(self.follow(path)?)
    }

    /// A record type whose fields have changed is refused, since its procedures would misread the records.
    fn same_record_type(&mut self, input: &mut Decoder) -> Result<Val> {
        let (path, fields) = (input.list(Decoder::text)?, input.list(Decoder::text)?);
        let (found, path) = (self.record_type(&path), path.join(" "));
        let (kind, layout) =
            found.ok_or_else(|| missing("the record type of the procedure", &path))?;
        self.vm.heap.meter.work(layout.len())?;
        let own = layout.contents().names();
        let own: Vec<&str> = own.iter().map(|name| &*name.contents().name).collect();
        if own != fields {
            let [path, then, now] =
                [path, fields.join(" "), own.join(" ")].map(|text| shorten(&text).to_string());
            let problem =
                format!("the record type of `{path}` had the fields ({then}), and now has ({now})");
            return Err(Error::of(ErrorKind::Type, problem));
        }
        Ok(Val::Env(kind))
    }

    pub(super) fn named(&mut self, input: &mut Decoder, record: Record) -> Result<Val> {
        match record {
            Record::Home => Ok(Val::Env(self.vm.heap.env_of_top(self.scope.home()))),
            Record::BuiltIn => self.built_in(input.text()?),
            Record::Registered => {
                let path = input.list(Decoder::text)?;
                let (first, rest) = path.split_first().ok_or_else(wrong_kind)?;
                let first = registered(first, self.scope, self.vm);
                let found = rest.iter().fold(first, |module, wanted| {
                    let mut all = members(module?, self.vm).into_iter();
                    all.find(|(name, _)| **name == **wanted)
                        .map(|(_, value)| value)
                });
                found.ok_or_else(|| unregistered("the host's", &path.join(" ")))
            }
            Record::EnvOf => {
                // An object that this load has made gets its environment from its own contents.
                let is_new = self.new_value(&mut input.clone()).is_ok();
                let owner = Some(self.value(input)?).filter(|_| !is_new);
                let env = owner.and_then(|owner| self.vm.heap.env_of(owner));
                env.map(Val::Env).ok_or_else(wrong_kind)
            }
            Record::Wrapper => match (self.top(input)?, self.vm.built_in(input.text()?)?) {
                (top, Some(Val::Primitive(own))) if own.acts_on_top_level => {
                    Ok(self.vm.primitive_for(top, own))
                }
                _ => Err(wrong_kind()),
            },
            Record::Type => self.same_record_type(input),
            Record::Module => {
                let path = input.list(Decoder::text)?;
                let found = self
                    .follow(&path)
                    .filter(|found| matches!(found, Val::Env(_)));
                found.ok_or_else(|| missing("the module in the variable", &path.join(" ")))
            }
            _ => {
                let path = input.list(Decoder::text)?;
                let found = self.follow(&path).filter(|&value| is_parameter(value));
                found.ok_or_else(|| missing("the parameter", &path.join(" ")))
            }
        }
    }
}
