//! Strings. An index counts characters.

use super::{afford, bounds, index};
use crate::host::primitive::{at_position, expect, from_val, primitives};
use crate::print::{Style, print};
use crate::source::Result;
use crate::value::{Char, Heap, Str, Val, string};
use crate::vm::Vm;
use memchr::memmem;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::Range;

/// Long text is converted in pieces of about this many bytes, to stay within the limits.
pub(super) const PIECE: usize = 1 << 16;

/// Text to look for: a string or a character.
struct Needle<'h>(Cow<'h, [u8]>);

from_val! {
    Needle<'h>, "a string or a character", Val::Str(text) => Needle(text.contents().bytes().into()), Val::Char(c) => Needle(bytes_of(c).into());
}

fn bytes_of(c: Char) -> Vec<u8> {
    let mut bytes = Vec::new();
    c.push_to(&mut bytes);
    bytes
}

/// The bytes between two optional character indices.
pub(super) fn byte_range(
    text: &Str,
    start: Option<usize>,
    end: Option<usize>,
) -> Result<Range<usize>> {
    match (start, end) {
        (None, None) => Ok(0..text.bytes().len()),
        _ => Ok(text.offsets(bounds(start, end, text.len())?)),
    }
}

fn part<'a>(
    vm: &mut Vm,
    text: &'a Str,
    start: Option<usize>,
    end: Option<usize>,
) -> Result<Cow<'a, [u8]>> {
    if (start, end) == (None, None) {
        return Ok(text.bytes().into());
    }
    let indices = bounds(start, end, text.len())?;
    vm.heap.meter.reserve(indices.len())?;
    Ok(text.part(indices))
}

pub(super) fn copy<'h>(vm: &mut Vm<'h>, bytes: &[u8]) -> Result<Val<'h>> {
    afford(vm, bytes.len(), 1).map(|()| vm.heap.string(bytes))
}

fn repeated(vm: &mut Vm, bytes: &[u8], count: usize) -> Result<Vec<u8>> {
    let total = bytes.len().saturating_mul(count);
    afford(vm, total, 1)?;
    let mut text = Vec::with_capacity(total);
    text.extend_from_slice(&bytes[..total.min(bytes.len())]);
    // It doubles, but by no more whole copies than this between looks at the clock.
    let most = bytes.len().saturating_mul(1 << 20);
    while text.len() < total {
        vm.heap.meter.check()?;
        text.extend_from_within(..text.len().min(total - text.len()).min(most));
    }
    Ok(text)
}

fn from_chars<'h>(
    vm: &mut Vm<'h>,
    count: usize,
    chars: impl Iterator<Item = Val<'h>>,
) -> Result<Val<'h>> {
    afford(vm, count, 4)?;
    let mut bytes = Vec::with_capacity(count);
    for c in chars {
        expect::<Char>(c, vm)?.push_to(&mut bytes);
    }
    Ok(vm.heap.string_from(bytes))
}

/// Strings joined into one. It reads them twice, so that it needs no room but the result's.
#[inline]
fn join<'h, 'a>(
    vm: &mut Vm<'h>,
    parts: impl Iterator<Item = &'a Str> + Clone,
    separator: &[u8],
) -> Result<Val<'h>> {
    let (mut size, mut is_ascii) = (0_usize, separator.is_ascii());
    for part in parts.clone() {
        size = size.saturating_add(separator.len() + part.bytes().len());
        is_ascii &= part.is_ascii();
    }
    size = size.saturating_sub(separator.len());
    if size <= string::SHORT && separator.is_empty() {
        let (mut bytes, mut done) = ([0; string::SHORT], 0);
        for part in parts.map(Str::bytes) {
            bytes[done..][..part.len()].copy_from_slice(part);
            done += part.len();
        }
        return Ok(vm.heap.string(&bytes[..size]));
    }
    afford(vm, size, 1)?;
    let mut bytes = Vec::with_capacity(size);
    for (position, part) in parts.enumerate() {
        if position > 0 && !separator.is_empty() {
            bytes.extend_from_slice(separator);
        }
        for piece in part.bytes().chunks(PIECE << 8) {
            bytes.extend_from_slice(piece);
            if size > PIECE {
                vm.heap.meter.check()?;
            }
        }
    }
    Ok(vm.heap.add_string(Str::from_known(bytes, is_ascii)))
}

fn as_string(value: Val<'_>) -> Option<&Str> {
    if let Val::Str(text) = value {
        Some(text)
    } else {
        None
    }
}

/// Whether each string stands in the right order to the next.
#[inline(always)]
pub(super) fn ordered_by<'h>(
    vm: &mut Vm<'h>,
    first: &Str,
    rest: &[Val<'h>],
    compare: impl Fn(&mut Vm, &Str, &Str) -> Result<Ordering>,
    holds: fn(Ordering) -> bool,
) -> Result<bool> {
    let (mut previous, mut all) = (first, true);
    for &next in rest {
        let next = expect::<&Str>(next, vm)?;
        all &= holds(compare(vm, previous, next)?);
        previous = next;
    }
    Ok(all)
}

fn compare_bytes(vm: &mut Vm, a: &Str, b: &Str) -> Result<Ordering> {
    let (a, b) = (a.bytes(), b.bytes());
    vm.heap.meter.work(a.len().min(b.len()) / 8)?;
    Ok(a.cmp(b))
}

fn trimmed<'h>(vm: &mut Vm<'h>, text: &Str, left: bool, right: bool) -> Result<Val<'h>> {
    let mut bytes = text.bytes();
    vm.heap.meter.work(bytes.len() / 8)?;
    if let Some(first) = bytes.utf8_chunks().next().filter(|_| left) {
        bytes = &bytes[first.valid().len() - first.valid().trim_start().len()..];
    }
    if let Some(last) = bytes
        .utf8_chunks()
        .last()
        .filter(|last| right && last.invalid().is_empty())
    {
        bytes = &bytes[..bytes.len() - (last.valid().len() - last.valid().trim_end().len())];
    }
    copy(vm, bytes)
}

fn padded<'h>(
    vm: &mut Vm<'h>,
    text: &Str,
    width: usize,
    fill: Option<Char>,
    left: bool,
) -> Result<Val<'h>> {
    let fill = fill.map_or(vec![b' '], bytes_of);
    let padding = repeated(vm, &fill, width.saturating_sub(text.len()))?;
    afford(vm, padding.len() + text.bytes().len(), 1)?;
    let parts = if left {
        [&padding, text.bytes()]
    } else {
        [text.bytes(), &padding]
    };
    Ok(vm.heap.string_from(parts.concat()))
}

fn piece<'h>(heap: &mut Heap<'h>, piece: &[u8]) -> Result<Val<'h>> {
    heap.meter.reserve(piece.len())?;
    Ok(heap.string(piece))
}

/// The pieces of `bytes` between the matches of a needle that is not empty.
fn pieces<'a>(
    vm: &mut Vm,
    bytes: &'a [u8],
    needle: &'a [u8],
) -> Result<impl Iterator<Item = &'a [u8]> + use<'a>> {
    if needle.is_empty() {
        return Err(crate::Error::range(
            "expected some text to look for, found an empty string",
        ));
    }
    // The searcher studies the whole needle, however short the text is.
    vm.heap.meter.work(needle.len() / 8)?;
    let mut start = 0;
    Ok(memmem::find_iter(bytes, needle)
        .chain([bytes.len()])
        .map(move |end| &bytes[std::mem::replace(&mut start, end + needle.len())..end]))
}

/// `with` must be a copy, and not a part of `text`.
#[expect(unsafe_code)]
fn overwrite(vm: &mut Vm, text: &Str, at: usize, with: &[u8]) -> Result<()> {
    bounds(
        Some(at),
        Some(at.saturating_add(string::count(with))),
        text.len(),
    )?;
    // SAFETY: no other primitive is running on this string.
    unsafe { text.overwrite(at, with, &mut vm.heap.meter) }
}

/// A long string with a little more after it is likely to be appended to again, so it gets spare room.
fn append_to_long<'h>(vm: &mut Vm<'h>, long: &Str, more: &[u8]) -> Result<Val<'h>> {
    afford(vm, more.len(), 1)?;
    if let Some(longer) = long.followed_by(more) {
        return Ok(vm.heap.add_sharing_string(longer));
    }
    let spare = more.len() + long.bytes().len() / 8;
    afford(vm, long.bytes().len() + spare, 1)?;
    let longer = Str::with_spare(long.bytes(), spare).followed_by(more);
    Ok(vm.heap.add_string(longer.expect("there is room")))
}

fn append<'h>(vm: &mut Vm<'h>, strings: &[Val<'h>]) -> Result<Val<'h>> {
    /// A shorter string is copied about as fast as it could be shared.
    const LONG: usize = 1024;
    for (position, &part) in strings.iter().enumerate() {
        expect::<&Str>(part, vm).map_err(|error| at_position(error, position))?;
    }
    let parts = strings.iter().copied().filter_map(as_string);
    if let Some(long) = parts.clone().next().filter(|own| own.bytes().len() >= LONG) {
        let others = parts.clone().skip(1).map(Str::bytes);
        let size = super::total(others.clone().map(<[u8]>::len));
        if (1..=long.bytes().len() / 4).contains(&size) {
            vm.heap.meter.reserve(size)?;
            let more: Cow<[u8]> = match *strings {
                [_, Val::Str(only)] => only.contents().bytes().into(),
                _ => others.collect::<Vec<_>>().concat().into(),
            };
            if string::stands_alone(&more) {
                return append_to_long(vm, long, &more);
            }
        }
    }
    join(vm, parts, b"")
}

primitives! {
    self_contained:
    /// Whether the value is a string.
    #[declare(intrinsic(Intrinsic::HasKind(&[Kind::Str])))]
    "string?" (vm, value: Val) => matches!(value, Val::Str(_));
    /// The values as `display` shows them, joined into one string.
    "string" (vm, values: &[Val]) => {
        let mut bytes = Vec::new();
        values.iter().try_for_each(|&value| print(value, Style::Display, &mut bytes, &mut vm.heap.meter))?;
        vm.heap.string_from(bytes)
    };
    /// A string of `count` copies of the character, which is a space by default.
    "make-string" (vm, count: usize, char: Option<Char>) => repeated(vm, &char.map_or(vec![b' '], bytes_of), count).map(|bytes| vm.heap.string_from(bytes));
    /// The string `count` times over.
    "string-repeat" (vm, string: &Str, count: usize) => repeated(vm, string.bytes(), count).map(|bytes| vm.heap.string_from(bytes));
    /// The number of characters.
    #[declare(intrinsic(Intrinsic::StringLength), hot(This))]
    "string-length" (vm, string: &Str) => string.len();
    /// The character at an index, counted from 0.
    #[declare(intrinsic(Intrinsic::StringRef), hot(This))]
    "string-ref" (vm, string: &Str, at: usize) => string.char_at(index(at, string.len())?);
    /// A new string of the characters from `start` up to `end`.
    #[declare(hot(This))]
    "substring" (vm, string: &Str, start: Option<usize>, end: Option<usize>) => part(vm, string, start, end).and_then(|part| copy(vm, &part));
    /// The strings joined into a new one.
    #[declare(hot(This))]
    "string-append" (vm, strings: &[Val]) => append(vm, strings);
    /// A list of strings joined into one, with the separator, a space by default, between them.
    "string-join" (vm, strings: Val, separator: Option<Needle>) => {
        let separator = separator.as_ref().map_or(&b" "[..], |separator| &separator.0);
        vm.heap.meter.work(separator.len() / 8)?;
        strings.pairs().length(&mut vm.heap.meter)?;
        let parts = strings.pairs().map(|pair| pair.car());
        match parts.clone().find(|&part| as_string(part).is_none()) {
            Some(odd) => Err(odd.mismatch("a list of strings")),
            None => join(vm, parts.filter_map(as_string), separator),
        }
    };
    /// A list of the pieces between the separators. With none given, it is a list of the words.
    "string-split" (vm, string: &Str, separator: Option<Needle>) => {
        vm.heap.meter.work(string.bytes().len() / 8)?;
        match &separator {
            Some(separator) => pieces(vm, string.bytes(), &separator.0).and_then(|pieces| vm.heap.list_of(pieces, piece)),
            None => vm.heap.list_of(string.bytes().split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()), piece),
        }
    };
    /// The string with each `old` replaced by `new`.
    "string-replace" (vm, string: &Str, old: Needle, new: Needle) => {
        let mut bytes = Vec::new();
        for (count, piece) in pieces(vm, string.bytes(), &old.0)?.enumerate() {
            vm.heap.meter.reserve(2 * bytes.len() + piece.len() + new.0.len())?;
            vm.heap.meter.pace(count).and_then(|()| vm.heap.meter.work((piece.len() + new.0.len()) / 8))?;
            bytes.extend_from_slice(if count > 0 { &new.0 } else { &[] });
            bytes.extend_from_slice(piece);
        }
        vm.heap.string_from(bytes)
    };
    /// The index at which a string or character is first found, from `start` on, or nil.
    "string-contains" (vm, string: &Str, part: Needle, start: Option<usize>) => {
        let rest = &string.bytes()[byte_range(string, start, None)?];
        let found = memmem::find(rest, &part.0);
        vm.heap.meter.work((found.unwrap_or(rest.len()) + part.0.len()) / 8)?;
        found.map(|at| start.unwrap_or(0) + string::count(&rest[..at]))
    };
    /// Whether the string starts with the prefix.
    "string-prefix?" (vm, prefix: &Str, string: &Str) => vm.heap.meter.work(prefix.bytes().len() / 8).map(|()| string.bytes().starts_with(prefix.bytes()));
    /// Whether the string ends with the suffix.
    "string-suffix?" (vm, suffix: &Str, string: &Str) => vm.heap.meter.work(suffix.bytes().len() / 8).map(|()| string.bytes().ends_with(suffix.bytes()));
    /// The string without white space at either end.
    "string-trim" (vm, string: &Str) => trimmed(vm, string, true, true);
    /// The string without white space at its start.
    "string-trim-left" (vm, string: &Str) => trimmed(vm, string, true, false);
    /// The string without white space at its end.
    "string-trim-right" (vm, string: &Str) => trimmed(vm, string, false, true);
    /// The string with enough spaces, or other characters, before it to reach the width.
    "string-pad-left" (vm, string: &Str, width: usize, char: Option<Char>) => padded(vm, string, width, char, true);
    /// The string with enough spaces, or other characters, after it to reach the width.
    "string-pad-right" (vm, string: &Str, width: usize, char: Option<Char>) => padded(vm, string, width, char, false);
    /// The characters in the opposite order.
    "string-reverse" (vm, string: &Str) => {
        let (source, mut done) = (string.bytes(), 0);
        let mut bytes = super::filled(vm, 0, source.len())?;
        while done < source.len() {
            let width = string::first(&source[done..]).1;
            bytes[source.len() - done - width..][..width].copy_from_slice(&source[done..][..width]);
            done += width;
            if done % PIECE < width {
                vm.heap.meter.check()?;
            }
        }
        vm.heap.string_from(bytes)
    };
    /// Whether the strings are all the same.
    #[declare(hot(This))]
    "string=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_bytes, Ordering::is_eq);
    /// Whether the strings are in increasing order of their characters.
    #[declare(hot(This))]
    "string<?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_bytes, Ordering::is_lt);
    /// Whether the strings are in decreasing order.
    "string>?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_bytes, Ordering::is_gt);
    /// Whether the strings never decrease.
    "string<=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_bytes, Ordering::is_le);
    /// Whether the strings never increase.
    "string>=?" (vm, first: &Str, others: &[Val]) => ordered_by(vm, first, others, compare_bytes, Ordering::is_ge);
    /// A list of the characters from `start` up to `end`.
    #[declare(hot(This))]
    "string->list" (vm, string: &Str, start: Option<usize>, end: Option<usize>) => {
        let range = byte_range(string, start, end)?;
        vm.heap.list_of(string::chars(&string.bytes()[range]), |_, c| Ok(Val::Char(c)))
    };
    /// A string of the characters in a list.
    #[declare(hot(This))]
    "list->string" (vm, list: Val) => {
        let count = list.pairs().length(&mut vm.heap.meter)?;
        from_chars(vm, count, list.pairs().map(|pair| pair.contents().car()))
    };
    /// Changes the character at an index.
    #[declare(writes, hot(This))]
    "string-set!" (vm, string: &Str, at: usize, char: Char) => match char.unicode() {
        Some(valid) => overwrite(vm, string, index(at, string.len())?, valid.encode_utf8(&mut [0; 4]).as_bytes()),
        None => overwrite(vm, string, index(at, string.len())?, &bytes_of(char)),
    };
    /// Changes every character from `start` up to `end`.
    #[declare(writes)]
    "string-fill!" (vm, string: &Str, char: Char, start: Option<usize>, end: Option<usize>) => {
        let range = bounds(start, end, string.len())?;
        repeated(vm, &bytes_of(char), range.len()).and_then(|fill| overwrite(vm, string, range.start, &fill))
    };
    /// Copies characters of `from` into `to`, starting at `at`.
    #[declare(writes)]
    "string-copy!" (vm, to: &Str, at: usize, from: &Str, start: Option<usize>, end: Option<usize>) => {
        let part = part(vm, from, start, end)?.into_owned();
        vm.heap.meter.work(part.len() / 8)?;
        overwrite(vm, to, at, &part)
    };
}
