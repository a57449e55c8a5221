//! JSON. Neither direction recurses.

mod read;
mod write;

use super::options;
use crate::host::primitive::{Data, expect, primitives};
use crate::value::{Nothing, Val};
use crate::vm::Vm;

const WRITE_OPTIONS: [&str; 1] = [":indent"];

fn type_of(value: Val, vm: &Vm) -> Option<&'static str> {
    Some(match value {
        Val::Nil(Nothing::Null) => "null",
        Val::Nil(Nothing::False) => "boolean",
        _ if value == vm.heap.truth(true) => "boolean",
        Val::Int(_) | Val::Big(_) | Val::Float(_) => "number",
        Val::Str(_) | Val::Symbol(_) | Val::Char(_) => "string",
        Val::Nil(_) | Val::Pair(_) | Val::Vector(_) => "array",
        Val::Table(_) | Val::Env(_) => "object",
        _ => return None,
    })
}

primitives! {
    /// The value of JSON text. An object is a table in order, an array is a list, and false, null and `[]` are each a nil that `json-write` gives back as it was.
    "json-read" (vm, text: Data) => read::read(&text.0, &mut vm.heap);
    /// What `json-write` takes a value for: the symbol `null`, `boolean`, `number`, `string`, `array` or `object`, or else nil. It tells the three nils apart.
    "json-type" (vm, value: Val) => type_of(value, vm).map(|name| vm.heap.intern_static(name));
    /// A value as a string of JSON. A table, an environment or a record is an object, and a list or a vector is an array. `:indent 2` lays it out in lines.
    #[declare(keywords(&WRITE_OPTIONS))]
    "json-write" (vm, value: Val, settings: &[Val]) => {
        let [indent] = options(settings, WRITE_OPTIONS)?;
        let indent = indent.filter(|indent| !indent.is_nil()).map(|indent| expect::<u8>(indent, vm)).transpose()?;
        write::write(value, indent, &mut vm.heap).map(|text| vm.heap.string_from(text))
    };
}
