//! Characters.

use crate::host::primitive::{expect, primitives};
use crate::source::{Result, fold_char};
use crate::value::{Char, Val};
use crate::vm::Vm;
use std::cmp::Ordering;

/// Unicode 17 has each script's decimal digits in a row, from one of these.
const ZEROS: [u32; 77] = [
    0x30, 0x660, 0x6F0, 0x7C0, 0x966, 0x9E6, 0xA66, 0xAE6, 0xB66, 0xBE6, 0xC66, 0xCE6, 0xD66,
    0xDE6, 0xE50, 0xED0, 0xF20, 0x1040, 0x1090, 0x17E0, 0x1810, 0x1946, 0x19D0, 0x1A80, 0x1A90,
    0x1B50, 0x1BB0, 0x1C40, 0x1C50, 0xA620, 0xA8D0, 0xA900, 0xA9D0, 0xA9F0, 0xAA50, 0xABF0, 0xFF10,
    0x104A0, 0x10D30, 0x10D40, 0x11066, 0x110F0, 0x11136, 0x111D0, 0x112F0, 0x11450, 0x114D0,
    0x11650, 0x116C0, 0x116D0, 0x116DA, 0x11730, 0x118E0, 0x11950, 0x11BF0, 0x11C50, 0x11D50,
    0x11DA0, 0x11DE0, 0x11F50, 0x16130, 0x16A60, 0x16AC0, 0x16B50, 0x16D70, 0x1CCF0, 0x1D7CE,
    0x1D7D8, 0x1D7E2, 0x1D7EC, 0x1D7F6, 0x1E140, 0x1E2F0, 0x1E4F0, 0x1E5F1, 0x1E950, 0x1FBF0,
];

fn digit_value(code: u32) -> Option<i64> {
    let zero = ZEROS.iter().rfind(|&&zero| zero <= code)?;
    Some(i64::from(code - zero)).filter(|&value| value < 10)
}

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
    self_contained:
    /// Whether the value is a character.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Char])))]
    "char?" (vm, value: Val) => matches!(value, Val::Char(_));
    /// A character's Unicode number.
    #[declare(intrinsic(Intrinsic::CharCode))]
    "char->integer" (vm, char: Char) => i64::from(char.code());
    /// The character with this Unicode number.
    #[declare(hot(This))]
    "integer->char" (vm, code: i64) => u32::try_from(code).ok().and_then(Char::from_code).ok_or_else(|| Val::Int(code).mismatch("the number of a Unicode character"));
    /// Whether the characters are all the same.
    #[declare(intrinsic(Intrinsic::CompareChars(Order::Equal)))]
    "char=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_eq);
    /// Whether the characters' numbers increase.
    #[declare(intrinsic(Intrinsic::CompareChars(Order::Less)))]
    "char<?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_lt);
    /// Whether the characters' numbers decrease.
    #[declare(intrinsic(Intrinsic::CompareChars(Order::Greater)))]
    "char>?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_gt);
    /// Whether the characters' numbers never decrease.
    #[declare(intrinsic(Intrinsic::CompareChars(Order::AtMost)))]
    "char<=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_le);
    /// Whether the characters' numbers never increase.
    #[declare(intrinsic(Intrinsic::CompareChars(Order::AtLeast)))]
    "char>=?" (vm, first: Char, others: &[Val]) => ordered(vm, first, others, Ordering::is_ge);
    /// Whether the character is a letter.
    #[declare(hot(This))]
    "char-alphabetic?" (vm, char: Char) => is(char, char::is_alphabetic);
    /// Whether the character is a digit or another numeral.
    #[declare(hot(This))]
    "char-numeric?" (vm, char: Char) => is(char, char::is_numeric);
    /// Whether the character is white space.
    #[declare(hot(This))]
    "char-whitespace?" (vm, char: Char) => is(char, char::is_whitespace);
    /// Whether the character is an upper-case letter.
    "char-upper-case?" (vm, char: Char) => is(char, char::is_uppercase);
    /// Whether the character is a lower-case letter.
    "char-lower-case?" (vm, char: Char) => is(char, char::is_lowercase);
    /// The character in upper case.
    #[declare(hot(This))]
    "char-upcase" (vm, char: Char) => in_case(char, char::to_uppercase);
    /// The character in lower case.
    #[declare(hot(This))]
    "char-downcase" (vm, char: Char) => in_case(char, char::to_lowercase);
    /// The character in a form that ignores letter case, by Unicode's simple case folding.
    "char-foldcase" (vm, char: Char) => char.unicode().map_or(char, |c| fold_char(c).into());
    /// The value of a decimal digit of any script, or nil.
    "digit-value" (vm, char: Char) => digit_value(char.code());
}
