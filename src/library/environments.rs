//! Making and inspecting environments.

use crate::heap::Ptr;
use crate::host::primitive::{HeldEnv, HeldSym, expect_held, primitives};
use crate::source::{Error, ErrorKind, Result, nearest, shorten};
use crate::value::{Access, Env, Name, Place, Sym, Top, Val, Value};
use crate::vm::{Context, Transfer, Vm};

/// An environment's own names. A top level has no order of binding, so its names are sorted.
fn names<'h>(env: Ptr<'h, Env>, vm: &mut Vm<'h>) -> Vec<Sym<'h>> {
    if !vm.heap.is_top(env) {
        return env.names();
    }
    let names = vm.names_in(env.as_realm().map(|_| env));
    names.into_iter().map(|name| vm.heap.intern(name)).collect()
}

/// What an environment is to the script that is calling.
fn as_seen<'h>(env: Ptr<'h, Env>, vm: &mut Vm<'h>) -> Ptr<'h, Env> {
    let own = vm.calling_top();
    vm.heap.as_seen(env, own)
}

fn parent<'h>(env: Ptr<'h, Env>, vm: &mut Vm<'h>) -> Option<Ptr<'h, Env>> {
    let parent = as_seen(env.contents().parent().unwrap_or(vm.heap.globals), vm);
    (!vm.heap.is_top(env)).then_some(parent)
}

fn is_bound<'h>(env: Ptr<'h, Env>, name: Sym<'h>, own: Top<'h>, vm: &mut Vm<'h>) -> Result<bool> {
    let (place, passed) = env.place(&Name::new(name));
    vm.heap.meter.work(passed)?;
    let top = vm.heap.top_for(env, own);
    let global = vm.heap.global_in(top, name);
    Ok(!matches!(place, Place::Global) || vm.is_global(global))
}

fn lookup(cx: &mut Context, env: &Value, name: &Value, default: Option<Value>) -> Result<Value> {
    let own = cx.calling_top();
    let vm = cx.vm();
    let realm = Some(expect_held::<Ptr<Env>>(&own, vm)?).filter(|own| own.as_realm().is_some());
    match default {
        Some(default) if !is_bound(expect_held(env, vm)?, expect_held(name, vm)?, realm, vm)? => {
            Ok(default)
        }
        _ => cx.look_up_for(&own, env, name),
    }
}

fn bind(cx: &mut Context, env: &Value, name: &Value, value: &Value) -> Result<()> {
    let vm = cx.vm();
    let env = as_seen(expect_held(env, vm)?, vm);
    let env = vm.heap.root(Val::Env(env));
    cx.define(&env, name, value)
}

fn merge(cx: &mut Context, sources: [Value; 2]) -> Result<Value> {
    let own = cx.calling_top();
    let vm = cx.vm();
    let parent = expect_held::<Ptr<Env>>(&sources[0], vm)?.parent();
    let top = expect_held(&own, vm)?;
    let merged = vm.heap.empty_env(parent.unwrap_or(top));
    let merged = vm.heap.root(Val::Env(merged));
    for source in &sources {
        let vm = cx.vm();
        let names = names(expect_held(source, vm)?, vm);
        super::afford(vm, names.len(), 48)?;
        let pins = vm.heap.pins();
        let names: Vec<_> = names
            .into_iter()
            .map(|name| pins.pin(Val::symbol(name)))
            .collect();
        for name in names {
            let name = cx.convert(name)?;
            let value = cx.look_up_for(&own, source, &name)?;
            cx.define(&merged, &name, &value)?;
        }
    }
    Ok(merged)
}

/// Whether the object or one of its parents has the name. A global does not count, except that a
/// realm has those that it set itself.
fn has_member(vm: &mut Vm, env: Ptr<Env>, name: Sym) -> Result<bool> {
    let (place, passed) = env.place(&Name::new(name));
    vm.heap.meter.work(passed)?;
    Ok(!matches!(place, Place::Global)
        || (env.as_realm().is_some() && vm.heap.top_binds(env, name)))
}

fn expect_member(vm: &mut Vm, object: &Value, name: &Value) -> Result<()> {
    let (env, name): (Ptr<Env>, Sym) = (expect_held(object, vm)?, expect_held(name, vm)?);
    if has_member(vm, env, name)? {
        return Ok(());
    }
    let global = vm.global_for(env, name);
    if vm.is_global(global) {
        let problem = format!(
            "`{}` is a global, and not a name of this object's own",
            shorten(&name.name)
        );
        return Err(Error::of(ErrorKind::Unbound, problem));
    }
    let scopes = std::iter::successors(Some(env), |env| env.parent());
    let names = scopes.take(100).flat_map(|env| env.names()).take(20_000);
    let problem = format!("this object has no `{}`", shorten(&name.name));
    Err(Error::of(ErrorKind::Unbound, problem)
        .suggesting(nearest(&name.name, names.map(|name| &*name.name))))
}

fn send(
    cx: &mut Context,
    object: &Value,
    name: &Value,
    arguments: &[Value],
) -> Result<Val<'static>> {
    expect_member(cx.vm(), object, name)?;
    let method = cx.look_up(object, name)?;
    let vm = cx.vm();
    let arguments = arguments
        .iter()
        .map(|argument| vm.heap.get(argument))
        .collect();
    Ok(vm.transfer(Transfer::Call(vm.heap.get(&method), arguments)))
}

fn set_in(cx: &mut Context, object: &Value, name: &Value, value: &Value) -> Result<()> {
    let vm = cx.vm();
    let object = as_seen(expect_held(object, vm)?, vm);
    let object = vm.heap.root(Val::Env(object));
    expect_member(vm, &object, name)?;
    cx.assign(&object, name, value)
}

fn freeze<'h>(value: Val<'h>, vm: &mut Vm<'h>) -> Result<()> {
    match value {
        Val::Table(table) => table.freeze(&mut vm.heap.meter),
        Val::Env(env) if vm.heap.is_top(env) || env.layout().class().is_some() => Err(Error::of(
            ErrorKind::Type,
            "a top level or the environment of a host's object cannot be frozen",
        )),
        Val::Env(env) => {
            super::afford(vm, env.layout().len(), 48)?;
            vm.heap.freeze(env);
            Ok(())
        }
        _ => Err(value.mismatch("a table or an environment")),
    }
}

primitives! {
    /// Whether the value is an environment.
    "environment?" (vm, value: Val) => matches!(value, Val::Env(_));
    "%object?" (vm, value: Val) => matches!(value, Val::Env(_) | Val::Object(_));
    "%has?" (vm, object: Ptr<Env>, name: Sym) => has_member(vm, object, name);
    /// A new, empty environment under the parent, or under the globals.
    "make-env" (vm, parent: Option<Ptr<Env>>) => {
        let parent = parent.unwrap_or_else(|| vm.calling_env());
        vm.heap.empty_env(parent)
    };
    /// A top level of its own. It sees these globals, and what it sets stays in it.
    #[declare(acts_on_top_level)]
    "make-realm" (vm) => {
        let own = vm.calling_top();
        vm.heap.realm(own)
    };
    /// The globals, as an environment. In a realm, that is the realm.
    #[declare(acts_on_top_level)]
    "global-env" (vm) => vm.calling_env();
    /// The environment that an object carries.
    "get-env" (vm, object: Ptr<Env>) => object;
    /// The environment's parent. The globals have none, which is nil.
    #[declare(acts_on_top_level)]
    "env-parent" (vm, environment: Ptr<Env>) => parent(environment, vm);
    /// The environment's own names, in the order that they were bound.
    "env-names" (vm, environment: Ptr<Env>) => {
        let names = names(as_seen(environment, vm), vm);
        vm.heap.list_of(names, |_, name| Ok(Val::symbol(name)))
    };
    /// Whether the name is bound in the environment or one of its parents.
    "env-bound?" (vm, environment: Ptr<Env>, name: Sym) => is_bound(environment, name, vm.calling_top(), vm);
    /// The value of a computed name as seen from the environment, or the default if it is unbound.
    #[declare(acts_on_top_level)]
    "env-ref" (cx: Context, environment: HeldEnv, name: HeldSym, default: Option<Value>) => lookup(cx, &environment.0, &name.0, default);
    /// `bind-in` for a computed name. Returns the value.
    #[declare(acts_on_top_level)]
    "env-bind!" (cx: Context, environment: HeldEnv, name: HeldSym, value: Value) => bind(cx, &environment.0, &name.0, &value).map(|()| value);
    /// Calls a method of an object. The arguments are worked out where they stand, not inside the object. A bare `method` is the name itself, and any other form computes one.
    #[declare(access(Access::Send))]
    "send" (cx: Context, object: HeldEnv, method: HeldSym, arguments: Vec<Value>) => send(cx, &object.0, &method.0, &arguments)?;
    /// Changes a name that an object has, and returns the value, which is worked out where it stands. A bare `name` is the name itself, and any other form computes one.
    #[declare(access(Access::SetIn))]
    "set-in" (cx: Context, object: HeldEnv, name: HeldSym, value: Value) => set_in(cx, &object.0, &name.0, &value).map(|()| value);
    /// Makes a table or an environment refuse every change from now on, and returns it. The values that it holds are not frozen.
    "freeze!" (vm, value: Val) => freeze(value, vm).map(|()| value);
    /// Whether the value is a table or an environment that has been frozen.
    "frozen?" (vm, value: Val) => match value {
        Val::Table(table) => table.is_frozen(),
        Val::Env(env) => env.is_frozen(),
        _ => false,
    };
    /// A new environment under `a`'s parent, with the bindings of both. Where both have a name, `b` wins.
    #[declare(acts_on_top_level)]
    "env-merge" (cx: Context, a: HeldEnv, b: HeldEnv) => merge(cx, [a.0, b.0]);
}
