//! Completions and help.

use crate::Engine;
use crate::heap::Ptr;
use crate::library::help::Entry;
use crate::value::{Env, MemberKind, Name, Place, Value};
use crate::vm::Vm;

const MOST_SCOPES: usize = 1000;

/// How to use a name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Help {
    /// A call of it, such as `(substring string start [end])`.
    pub usage: String,
    /// What it does. It may be empty.
    pub text: String,
}

/// Where a name is looked up if it is typed in `scope`, in a list that `operator` heads.
fn scope_for<'h>(scope: &Value, operator: Option<&str>, vm: &mut Vm<'h>) -> Ptr<'h, Env> {
    let here = vm
        .heap
        .env_of(vm.heap.get(scope))
        .unwrap_or(vm.heap.globals);
    let Some(name) = operator.and_then(|name| vm.heap.find_symbol(name)) else {
        return here;
    };
    let meaning = here.peek(vm.global_for(here, name));
    vm.heap.env_of(meaning).unwrap_or(here)
}

impl Engine {
    /// The names that start with `prefix` and are bound in `scope`, in order. It runs nothing.
    ///
    /// `operator` is the name that heads the list being typed, if any. When that is an object or a
    /// module, the names are the ones that it sees.
    pub fn completions(
        &mut self,
        scope: &Value,
        operator: Option<&str>,
        prefix: &str,
    ) -> Vec<String> {
        completions(scope, operator, prefix, self.vm())
    }

    /// Describes a procedure, a macro or a special form. `operator` is as for
    /// [`completions`](Self::completions). It runs nothing.
    pub fn help(&mut self, scope: &Value, operator: Option<&str>, name: &str) -> Option<Help> {
        let vm = self.vm();
        vm.heap.meter.start();
        help(scope, operator, name, vm)
    }
}

pub(crate) fn completions(
    scope: &Value,
    operator: Option<&str>,
    prefix: &str,
    vm: &mut Vm,
) -> Vec<String> {
    let (here, env) = (scope_for(scope, None, vm), scope_for(scope, operator, vm));
    let own = vm.heap.top_for(here, None);
    let top = vm.heap.top_for(env, own);
    let scopes = std::iter::successors(Some(env), |env| env.parent()).take(MOST_SCOPES);
    let bound = scopes.flat_map(|env| env.names()).map(|name| &*name.name);
    let mut names: Vec<_> = bound
        .chain(vm.names_in(top))
        .filter(|name| name.starts_with(prefix))
        .collect();
    names.sort_unstable();
    names.dedup();
    names.into_iter().map(str::to_owned).collect()
}

pub(crate) fn help(scope: &Value, operator: Option<&str>, name: &str, vm: &mut Vm) -> Option<Help> {
    let env = scope_for(scope, operator, vm);
    let symbol = vm.heap.find_symbol(name);
    let entry = match symbol.map(|symbol| (symbol, env.place(&Name::new(symbol)).0)) {
        None => Entry::of_name(name, vm).ok()?,
        Some((symbol, Place::Global)) => Entry::of_global(vm.global_for(env, symbol), vm).ok()?,
        Some((_, Place::Slot(env, slot))) => Entry::of_value(env.slot(slot)),
        Some((_, Place::Member(object, index))) => match &object.class().members[index].kind {
            MemberKind::Constant(value) => Entry::of_value(vm.heap.get(value)),
            MemberKind::Method(code) => Entry::of_host_closure(name, &code.signature),
            MemberKind::Field { get: code, .. } | MemberKind::View(code) => {
                let entry = Entry::of_host_closure(name, &code.signature);
                entry.map(|entry| Entry {
                    usage: name.to_owned(),
                    ..entry
                })
            }
        },
    }?;
    Some(Help {
        usage: entry.usage,
        text: entry.help,
    })
}
