//! Characters.

use crate::host::primitive::{expect, primitives};
use crate::source::Result;
use crate::value::{Char, Val};
use crate::vm::Vm;
use std::cmp::Ordering;

fn is(c: Char, test: fn(char) -> bool) -> bool {
    c.unicode().is_some_and(test)
}

/// A character whose other case is several characters stays as it is.
fn in_case<I: ExactSizeIterator<Item = char>>(c: Char, convert: fn(char) -> I) -> Char {
    c.unicode()
        .map(convert)
        .filter(|other| other.len() == 1)
        .and_then(|mut other| other.next())
        .map_or(c, Char::from)
}

fn ordered<'h>(
    vm: &mut Vm<'h>,
    first: Char,
    rest: &[Val<'h>],
    holds: fn(Ordering) -> bool,
) -> Result<bool> {
    let step = |(previous, all): (Char, bool), &next| {
        expect(next, vm).map(|next: Char| (next, all && holds(previous.cmp(&next))))
    };
    Ok(rest.iter().try_fold((first, true), step)?.1)
}

primitives! {
    /// Whether the value is a character.
    "char?" (vm, value: Val) => matches!(value, Val::Char(_));
    /// A character's Unicode number.
    "char->integer" (vm, char: Char) => i64::from(char.code());
    /// The character with this Unicode number.
    "integer->char" (vm, code: i64) => u32::try_from(code).ok().and_then(Char::from_code).ok_or_else(|| Val::Int(code).mismatch("the number of a Unicode character"));
    /// Whether the characters are all the same.
    "char=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_eq);
    /// Whether the characters' numbers increase.
    "char<?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_lt);
    /// Whether the characters' numbers decrease.
    "char>?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_gt);
    /// Whether the characters' numbers never decrease.
    "char<=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_le);
    /// Whether the characters' numbers never increase.
    "char>=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_ge);
    /// Whether the character is a letter.
    "char-alphabetic?" (vm, char: Char) => is(char, char::is_alphabetic);
    /// Whether the character is a digit or another numeral.
    "char-numeric?" (vm, char: Char) => is(char, char::is_numeric);
    /// Whether the character is white space.
    "char-whitespace?" (vm, char: Char) => is(char, char::is_whitespace);
    /// Whether the character is an upper-case letter.
    "char-upper-case?" (vm, char: Char) => is(char, char::is_uppercase);
    /// Whether the character is a lower-case letter.
    "char-lower-case?" (vm, char: Char) => is(char, char::is_lowercase);
    /// The character in upper case.
    "char-upcase" (vm, char: Char) => in_case(char, char::to_uppercase);
    /// The character in lower case.
    "char-downcase" (vm, char: Char) => in_case(char, char::to_lowercase);
    /// The value of a digit from 0 to 9, or nil.
    "digit-value" (vm, char: Char) => char.unicode().and_then(|c| c.to_digit(10)).map(i64::from);
}
