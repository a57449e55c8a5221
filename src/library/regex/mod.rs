//! Regular expressions. A pattern is a string.

mod automaton;
mod cache;
pub(super) mod expect;
mod pattern;
mod replacement;
mod rewrite;
mod threads;

use super::strings::{byte_range, copy};
use crate::host::primitive::{expect, primitives};
use crate::source::Result;
use crate::value::{Str, Val, string};
use crate::vm::{Transfer, Vm};
use cache::with_pattern;
use pattern::{Alphabet, Groups, Pattern};
use replacement::Part;
use std::borrow::Cow;

/// A stray byte is searched as the control character SUB, so that `.` and `[^a]` take it.
fn searchable<'a>(text: &'a [u8], is_utf8: bool, vm: &mut Vm) -> Result<Cow<'a, [u8]>> {
    if is_utf8 {
        return Ok(text.into());
    }
    super::afford(vm, text.len(), 1)?;
    let mut bytes = Vec::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        bytes.extend_from_slice(chunk.valid().as_bytes());
        bytes.extend(chunk.invalid().iter().map(|_| 0x1A));
    }
    Ok(bytes.into())
}

/// Visits up to `most` matches that do not overlap. An empty one is never inside a character, or at
/// the end of the match before.
fn each_match<'h>(
    pattern: &mut Pattern,
    (text, mut at): (&[u8], usize),
    most: Option<usize>,
    vm: &mut Vm<'h>,
    mut visit: impl FnMut(std::ops::Range<usize>, Groups, &mut Vm<'h>) -> Result<()>,
) -> Result<()> {
    let (mut left, mut last_end) = (most.unwrap_or(usize::MAX), None);
    while left > 0
        && at <= text.len()
        && let Some(groups) = pattern.find(text, at, &mut vm.heap.meter)?
    {
        let whole = groups[0].clone().unwrap_or_default();
        let is_inside = text.get(whole.end).is_some_and(|byte| byte & 0xC0 == 0x80);
        at = whole.end + usize::from(whole.is_empty());
        if !whole.is_empty() || !(is_inside || last_end == Some(whole.end)) {
            (left, last_end) = (left - 1, Some(whole.end));
            visit(whole, groups, vm)?;
        }
    }
    Ok(())
}

/// A list of what `make` gives for each match.
fn matches<'h>(
    vm: &mut Vm<'h>,
    (pattern, text): (&Str, &Str),
    start: Option<usize>,
    most: Option<usize>,
    mut make: impl FnMut(Groups, &mut Vm<'h>) -> Result<Val<'h>>,
) -> Result<Val<'h>> {
    let (start, mut all) = (byte_range(text, start, None)?.start, Vec::new());
    let alphabet = Alphabet::of(text);
    let text = searchable(text.bytes(), text.is_utf8(), vm)?;
    with_pattern(vm, (pattern, alphabet), |pattern, vm| {
        each_match(pattern, (&text, start), most, vm, |_, groups, vm| {
            all.push(make(groups, vm)?);
            vm.heap.meter.reserve(2 * size_of_val(&all[..]))
        })
    })?;
    vm.heap.list(&all)
}

fn texts<'h>(groups: Groups, text: &Str, vm: &mut Vm<'h>) -> Result<Val<'h>> {
    let part = |group: Option<_>| {
        group.map_or(Ok(Val::NIL), |range: std::ops::Range<usize>| {
            copy(vm, &text.bytes()[range])
        })
    };
    let texts = groups.into_iter().map(part).collect::<Result<Vec<_>>>()?;
    vm.heap.list(&texts)
}

/// Characters are counted on from `start`, so that a scan of a long text is not quadratic.
fn positions<'h>(groups: Groups, text: &Str, start: usize, vm: &mut Vm<'h>) -> Result<Val<'h>> {
    let from = text.offset(start);
    let index = |offset| Val::Int((start + string::count(&text.bytes()[from..offset])) as i64);
    vm.heap.list_of(groups, |heap, group| {
        let Some(range) = group else {
            return Ok(Val::NIL);
        };
        heap.meter.work((range.end - from) / 8)?;
        Ok(heap.cons(index(range.start), index(range.end)))
    })
}

/// The match in a list of one at most, or false.
fn only(list: Val) -> Val {
    list.pairs()
        .next()
        .map_or(Val::FALSE, |pair| pair.contents().car())
}

/// The text between the matches. `with_matches` puts each one's groups between those.
fn split<'h>(
    vm: &mut Vm<'h>,
    pattern: &Str,
    text: &Str,
    most: Option<usize>,
    with_matches: bool,
) -> Result<Val<'h>> {
    let (mut all, mut done, bytes) = (Vec::new(), 0, text.bytes());
    let searched = searchable(bytes, text.is_utf8(), vm)?;
    with_pattern(vm, (pattern, Alphabet::of(text)), |pattern, vm| {
        each_match(pattern, (&searched, 0), most, vm, |whole, groups, vm| {
            all.push(copy(
                vm,
                &bytes[std::mem::replace(&mut done, whole.end)..whole.start],
            )?);
            if with_matches {
                all.push(texts(groups, text, vm)?);
            }
            vm.heap.meter.reserve(2 * size_of_val(&all[..]))
        })
    })?;
    all.push(copy(vm, &bytes[done..])?);
    vm.heap.list(&all)
}

fn replace<'h>(
    vm: &mut Vm<'h>,
    pattern: &Str,
    string: &Str,
    replacement: &Str,
    most: Option<usize>,
) -> Result<Val<'h>> {
    let (mut out, mut done, text) = (Vec::new(), 0, string.bytes());
    let mut add = |bytes: &[u8], vm: &mut Vm| {
        vm.heap.meter.reserve(2 * out.len() + bytes.len())?;
        vm.heap
            .meter
            .work(16 + bytes.len() / 8)
            .map(|()| out.extend_from_slice(bytes))
    };
    super::afford(vm, replacement.bytes().len(), size_of::<Part>())?;
    with_pattern(vm, (pattern, Alphabet::of(string)), |pattern, vm| {
        let parts = replacement::parse(replacement.bytes(), pattern)?;
        let searched = searchable(text, string.is_utf8(), vm)?;
        each_match(pattern, (&searched, 0), most, vm, |whole, groups, vm| {
            add(
                &text[std::mem::replace(&mut done, whole.end)..whole.start],
                vm,
            )?;
            parts.iter().try_for_each(|part| match *part {
                Part::Text(bytes) => add(bytes, vm),
                Part::Group(index) => add(&text[groups[index].clone().unwrap_or_default()], vm),
            })
        })
    })?;
    add(&text[done..], vm)?;
    Ok(vm.heap.string_from(out))
}

primitives! {
    /// For the first match from `start` on, a list of its text and that of each group, or nil if there is none. A group that took no part is nil.
    "regex-match" (vm, pattern: &Str, text: &Str, start: Option<usize>) => matches(vm, (pattern, text), start, Some(1), |groups, vm| texts(groups, text, vm)).map(only);
    /// Like `regex-match`, with `(start . end)` in place of each text.
    "regex-match-positions" (vm, pattern: &Str, text: &Str, start: Option<usize>) => matches(vm, (pattern, text), start, Some(1), |groups, vm| positions(groups, text, start.unwrap_or(0), vm)).map(only);
    /// A list of what `regex-match` gives for each match in turn.
    "regex-match-all" (vm, pattern: &Str, text: &Str) => matches(vm, (pattern, text), None, None, |groups, vm| texts(groups, text, vm));
    /// A list of the text of each match.
    "regex-find-all" (vm, pattern: &Str, text: &Str) => matches(vm, (pattern, text), None, None, |groups, vm| copy(vm, &text.bytes()[groups[0].clone().unwrap_or_default()]));
    /// A list of the pieces between the matches, or between the first `count` of them.
    "regex-split" (vm, pattern: &Str, text: &Str, count: Option<usize>) => split(vm, pattern, text, count, false);
    /// The text with every match replaced, or the first `count`. In a string `$1` or `${name}` is a group and `$$` a dollar sign. A procedure gets the match and each group as its arguments.
    "regex-replace" (vm, pattern: &Str, text: &Str, replacement: Val, count: Option<usize>) => if replacement.is_procedure() {
        let pieces = split(vm, pattern, text, count, true)?;
        vm.transfer(Transfer::Delegate("%replace-by", vec![pieces, replacement]))
    } else {
        let replacement = expect(replacement, vm).map_err(|_| replacement.mismatch("a string or a procedure as the replacement"))?;
        replace(vm, pattern, text, replacement, count)?
    };
}
