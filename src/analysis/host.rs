//! Writes what a host has given its scripts as Whisper definitions, for analysis to read.

use super::signature::Signature;
use crate::print::{self, Style};
use crate::value::{Heap, MemberKind, Name, Place, Seal, Val, Value};
use crate::vm::Vm;
use std::collections::BTreeMap;

const HEADING: &str = "; What the host gives its scripts. `whisper check` and `whisper lsp` read this file,\n\
                       ; and nothing runs it.\n";
/// Stands for a value of which nothing is known.
const UNKNOWN: &str = "(values)";
const MOST_SCOPES: usize = 1000;

/// The names that code in `scope` can see, besides those that every engine has.
pub(crate) fn declarations(scope: &Value, vm: &mut Vm) -> String {
    let here = vm.heap.env_of(vm.heap.get(scope));
    let here = here.unwrap_or(vm.heap.globals);
    let top = vm.heap.top_for(here, None);
    let scopes = std::iter::successors(Some(here), |env| env.parent()).take(MOST_SCOPES);
    let bound = scopes
        .flat_map(|env| env.names())
        .map(|name| &*name.contents().name);
    let mut all = BTreeMap::new();
    for name in bound.chain(vm.names_in(top)).collect::<Vec<_>>() {
        let Some(symbol) = vm.heap.find_symbol(name) else {
            continue;
        };
        let value = match here.place(&Name::new(symbol)).0 {
            Place::Global => vm.global_for(here, symbol).nearest(),
            Place::Slot(env, slot) => env.contents().slot(slot),
            Place::Member(..) => Val::NIL,
        };
        if !value.is_unbound() && value != symbol.builtin.get() {
            all.insert(name, declaration(name, value, true, &mut vm.heap));
        }
    }
    let lines = all.into_values().map(|line| format!("\n{line}\n"));
    std::iter::once(HEADING.to_owned()).chain(lines).collect()
}

fn written(value: Val) -> String {
    print::clipped(value, Style::Write, usize::MAX / 2)
}

fn declaration(name: &str, value: Val, is_global: bool, heap: &mut Heap) -> String {
    let name = written(heap.symbol(name));
    match value {
        Val::Macro(_) | Val::Special(_) => format!("(defmacro {name} operands {UNKNOWN})"),
        Val::Object(object) if is_global && object.class().seal == Seal::Module => {
            let mut text = format!("(define {name}\n  (let ()");
            for member in &object.class().members {
                let value = match &member.kind {
                    MemberKind::Constant(value) => heap.get(value),
                    _ => Val::NIL,
                };
                text += &format!("\n    {}", declaration(&member.name, value, false, heap));
            }
            text + "\n    (environment)))"
        }
        _ => match Signature::of_value(value) {
            Some(signature) => {
                let (parameters, help) =
                    (parameters(&signature, heap), heap.string(&signature.help));
                format!("(define ({name}{parameters}) {} {UNKNOWN})", written(help))
            }
            None => format!("(define {name} {UNKNOWN})"),
        },
    }
}

/// A parameter list that takes the same arguments, with the names that its help gives.
fn parameters(signature: &Signature, heap: &mut Heap) -> String {
    let given = signature.usage.trim_end_matches(')').split(' ').skip(1);
    let given: Vec<&str> = given
        .map(|name| name.trim_matches(['[', ']', '…']))
        .collect();
    let mut name = |index: usize| match given.get(index) {
        Some(name) if !given[..index].contains(name) && !name.starts_with([':', '&']) => {
            written(heap.symbol(name))
        }
        _ => format!("argument-{}", index + 1),
    };
    let mut words: Vec<String> = (0..signature.fixed).map(&mut name).collect();
    if signature.least < signature.fixed {
        words.insert(signature.least, "&optional".to_owned());
    }
    if !signature.keywords.is_empty() {
        words.push("&key".to_owned());
        let keys = signature.keywords.iter();
        words.extend(keys.map(|keyword| written(heap.symbol(&keyword[1..]))));
    } else if signature.is_variadic {
        words.extend(["&rest".to_owned(), name(signature.fixed)]);
    }
    words.iter().map(|word| format!(" {word}")).collect()
}
