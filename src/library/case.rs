//! The letter case of strings.

use super::afford;
use super::strings::PIECE;
use crate::host::primitive::primitives;
use crate::source::{Result, fold_case};
use crate::value::Str;
use crate::vm::Vm;

fn in_case(vm: &mut Vm, text: &Str, convert: fn(&str) -> String) -> Result<Vec<u8>> {
    afford(vm, text.bytes().len(), 2)?;
    let mut bytes = Vec::with_capacity(text.bytes().len());
    for chunk in text.bytes().utf8_chunks() {
        let mut rest = chunk.valid();
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.ceil_char_boundary(PIECE.min(rest.len())));
            bytes.extend(convert(piece).into_bytes());
            vm.heap.meter.check()?;
        }
        bytes.extend(chunk.invalid());
    }
    Ok(bytes)
}

primitives! {
    /// The string in upper case.
    "string-upcase" (vm, string: &Str) => in_case(vm, string, str::to_uppercase).map(|bytes| vm.heap.string_from(bytes));
    /// The string in lower case.
    "string-downcase" (vm, string: &Str) => in_case(vm, string, str::to_lowercase).map(|bytes| vm.heap.string_from(bytes));
    /// The string in a form that ignores letter case, by Unicode's full case folding: `"Maße"` becomes `"masse"`.
    "string-foldcase" (vm, string: &Str) => in_case(vm, string, fold_case).map(|bytes| vm.heap.string_from(bytes));
}
