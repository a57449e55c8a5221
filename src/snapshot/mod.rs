//! Snapshots: values, code and paused calls as bytes that every later release can load.
//!
//! `docs/architecture.md` has the design. `format.rs` has the layout of a file, and `saver.rs` and
//! `loader.rs` walk the graph of objects. Each other file has both directions for one kind of thing.
//!
//! Nothing is collected while a snapshot is saved or loaded, so this module keeps bare values as the VM
//! does. None of them leaves it except in a handle.

mod code;
mod fibers;
mod format;
mod globals;
mod hosts;
mod instructions;
mod loader;
mod machines;
mod names;
mod numbers;
mod path;
mod realms;
mod saver;
#[cfg(feature = "shapes")]
mod scene;
mod sites;
mod values;

use crate::source::{Error, Result};
use crate::value::{self, Value};
use crate::vm::Context;
use loader::Loader;
use saver::Saver;

type Val = value::Val<'static>;
type Sym = value::Sym<'static>;
type Top = value::Top<'static>;
type Ptr<T> = crate::heap::Ptr<'static, T>;
type Proto = crate::bytecode::Proto<'static>;
type Vm = crate::vm::Vm<'static>;

/// How much a snapshot holds.
#[derive(Clone, Copy)]
enum Scope {
    /// All that scripts have made or changed. Loading it replaces the engine's globals.
    Engine,
    /// One value, for `marshal`. Its code's globals are those of whichever top level loads it.
    Value { home: Top },
}

/// Who wants a snapshot of the engine.
pub(crate) enum Purpose<'a> {
    /// It takes no steps, and does not count against the memory limit.
    Host,
    Script,
    /// Like `Host`. A global that cannot be saved is left out, and added to the list with the reason.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Prompt(&'a mut Vec<(String, Error)>),
}

/// A snapshot of the engine, and of the value that `roots` gives.
pub(crate) fn save(
    cx: &mut Context,
    mut purpose: Purpose,
    roots: impl FnOnce(&mut Context) -> Result<Value>,
) -> Result<Vec<u8>> {
    let job = |vm: &mut Vm| {
        let roots = roots(&mut vm.context())?;
        let roots = vm.heap.own(&roots)?;
        loop {
            let is_metered = matches!(purpose, Purpose::Script);
            let mut saver = Saver::new(vm, Scope::Engine, is_metered);
            if let Purpose::Prompt(left_out) = &purpose {
                saver.left_out = left_out.iter().map(|(name, _)| name.clone()).collect();
            }
            match (saver.save(roots), saver.failed_global, &mut purpose) {
                (Err(error), Some(name), Purpose::Prompt(left_out)) => left_out.push((name, error)),
                (outcome, ..) => return outcome,
            }
        }
    };
    // SAFETY: it returns only bytes.
    unsafe { cx.without_collection(job) }
}

/// Loads a snapshot of an engine in place of this engine's state. Nothing changes unless `take` accepts
/// the roots.
pub(crate) fn restore<T>(
    cx: &mut Context,
    bytes: &[u8],
    take: impl FnOnce(&Value, &mut Context) -> Result<T>,
) -> Result<T> {
    let job = |vm: &mut Vm| {
        let mut loader = Loader::new(vm, Scope::Engine);
        let (roots, state) = loader.load(bytes)?;
        let roots = loader.vm.heap.root(roots);
        let roots = take(&roots, &mut loader.vm.context())?;
        loader.commit(state.expect("the scope is the engine"));
        Ok(roots)
    };
    // SAFETY: `take` gets only a handle.
    unsafe { cx.without_collection(job) }
}

/// One value as bytes. `home` is the top level of the script that asks.
pub(crate) fn marshal(cx: &mut Context, value: &Value, home: &Value) -> Result<Vec<u8>> {
    let job = |vm: &mut Vm| {
        let (value, scope) = (vm.heap.own(value)?, scope_in(home, vm));
        Saver::new(vm, scope, true).save(value)
    };
    // SAFETY: it returns only bytes.
    unsafe { cx.without_collection(job) }
}

pub(crate) fn unmarshal(cx: &mut Context, bytes: &[u8], home: &Value) -> Result<Value> {
    let job = |vm: &mut Vm| {
        let scope = scope_in(home, vm);
        let (value, _) = Loader::new(vm, scope).load(bytes)?;
        Ok(vm.heap.root(value))
    };
    // SAFETY: it returns only a handle.
    unsafe { cx.without_collection(job) }
}

fn scope_in(home: &Value, vm: &mut Vm) -> Scope {
    let home = vm.heap.env_of(vm.heap.get(home));
    let home = home.filter(|home| home.as_realm().is_some());
    Scope::Value { home }
}

impl Scope {
    fn is_engine(self) -> bool {
        matches!(self, Self::Engine)
    }

    /// The top level that a snapshot refers to, and does not hold.
    fn home(self) -> Top {
        match self {
            Self::Engine => None,
            Self::Value { home } => home,
        }
    }
}
