//! The letter case of strings.

use super::afford;
use super::strings::{PIECE, ordered_by};
use crate::host::primitive::primitives;
use crate::source::{Result, fold_case};
use crate::value::{Str, Val};
use crate::vm::Vm;
use std::cmp::Ordering;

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

fn compare_folded(vm: &mut Vm, a: &Str, b: &Str) -> Result<Ordering> {
    if !(a.is_ascii() && b.is_ascii()) {
        // Folding can make a text three times as long.
        vm.heap
            .meter
            .reserve((a.bytes().len() + b.bytes().len()).saturating_mul(4))?;
        let [a, b] = [a, b].map(|text| in_case(vm, text, fold_case));
        return Ok(a?.cmp(&b?));
    }
    afford(vm, a.bytes().len(), 2).and_then(|()| afford(vm, b.bytes().len(), 2))?;
    let [a, b] = [a, b].map(|text| text.bytes().iter().map(u8::to_ascii_lowercase));
    Ok(a.cmp(b))
}

primitives! {
    self_contained:
    /// `string=?`, ignoring letter case.
    #[declare(hot(This))]
    "string-ci=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_folded, Ordering::is_eq);
    /// `string<?`, ignoring letter case.
    #[declare(hot(This))]
    "string-ci<?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_folded, Ordering::is_lt);
    /// `string>?`, ignoring letter case.
    "string-ci>?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_folded, Ordering::is_gt);
    /// `string<=?`, ignoring letter case.
    "string-ci<=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_folded, Ordering::is_le);
    /// `string>=?`, ignoring letter case.
    "string-ci>=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_folded, Ordering::is_ge);
    /// The string in upper case.
    "string-upcase" (vm, string: &Str) => in_case(vm, string, str::to_uppercase).map(|bytes| vm.heap.string_from(bytes));
    /// The string in lower case.
    "string-downcase" (vm, string: &Str) => in_case(vm, string, str::to_lowercase).map(|bytes| vm.heap.string_from(bytes));
    /// The string in a form that ignores letter case, by Unicode's full case folding: `"Maße"` becomes `"masse"`.
    "string-foldcase" (vm, string: &Str) => in_case(vm, string, fold_case).map(|bytes| vm.heap.string_from(bytes));
}
