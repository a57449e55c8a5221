//! Ways to break the heap's rule. With `--cfg misuse` this is a module of the library, and the
//! compiler must refuse each marked line. `tests/suite/heap/rule.rs` checks that it does.

use crate::host::primitive::primitives;
use crate::source::Result;
use crate::value::{Val, Value};
use crate::vm::{Context, Vm};

fn keeps_a_new_value(cx: &mut Context, procedure: &Value) -> Result<bool> {
    let pair = cx.vm().heap.cons(Val::NIL, Val::NIL);
    cx.invoke(procedure, &[])?; // refused
    Ok(pair.is_nil())
}

fn keeps_a_part_of_a_held_value(cx: &mut Context, list: &Value) -> Result<usize> {
    let parts: Vec<Val> = cx
        .vm()
        .heap
        .get(list)
        .pairs()
        .map(|pair| pair.car())
        .collect();
    cx.eval::<()>("(set-car! list nil)")?; // refused
    Ok(parts.len())
}

fn keeps_a_part_of_a_pinned_value(cx: &mut Context, list: crate::value::Rooted) -> Result<bool> {
    let first = list.get(&cx.vm().heap).pairs().next();
    cx.collect()?; // refused
    Ok(first.is_some())
}

fn keeps_a_name(cx: &mut Context) -> Result<usize> {
    let name: &str = &cx.vm().heap.intern("name").name;
    cx.tidy()?; // refused
    Ok(name.len())
}

fn keeps_a_global(cx: &mut Context) -> Result<bool> {
    let value = cx.vm().heap.t.global.get();
    cx.global_value("map")?; // refused
    Ok(value.is_nil())
}

fn stores_a_value_for_later(vm: &mut Vm) {
    let later = vm.services.state::<std::cell::Cell<Option<Val<'static>>>>(); // refused
    later.set(Some(vm.heap.string("text")));
}

fn lets_a_value_out_of_a_look(value: &Value) -> Val<'static> {
    value.inspect(|value| value) // refused
}

primitives! {
    "keeps-an-argument" (cx: Context, bare: Val, procedure: Value) => {
        cx.invoke(&procedure, &[])?;
        bare.is_nil()
    };
}
