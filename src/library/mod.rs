//! The primitives, by topic. The rest of the library is in `prelude/`.

mod bytevectors;
mod chars;
mod control;
mod environments;
mod guests;
pub(crate) mod help;
mod io;
mod lists;
pub(crate) mod machines;
mod numbers;
mod points;
#[cfg(feature = "shapes")]
mod shapes;
mod strings;
mod system;
mod tables;
mod values;
mod vectors;
#[cfg(feature = "video")]
mod video;
#[cfg(feature = "window")]
pub(crate) mod windows;

use crate::compile::SPECIAL_FORMS;
use crate::source::{Error, Result};
use crate::value::{Heap, Inlined, Primitive, Val};
use crate::vm::Vm;
use std::ops::Range;

/// Each topic's name, which a file of the prelude may share, and its primitives.
static TOPICS: &[(&str, &[Primitive])] = &[
    ("values", values::PRIMITIVES),
    ("control", control::PRIMITIVES),
    ("environments", environments::PRIMITIVES),
    ("numbers", numbers::PRIMITIVES),
    ("numbers", numbers::functions::PRIMITIVES),
    ("lists", lists::PRIMITIVES),
    ("strings", strings::PRIMITIVES),
    ("characters", chars::PRIMITIVES),
    ("vectors", vectors::PRIMITIVES),
    ("bytevectors", bytevectors::PRIMITIVES),
    ("tables", tables::PRIMITIVES),
    ("points", points::PRIMITIVES),
    ("ports", io::output::PRIMITIVES),
    ("ports", io::input::PRIMITIVES),
    ("files", io::files::PRIMITIVES),
    ("system", system::PRIMITIVES),
    ("system", help::PRIMITIVES),
    ("machines", machines::PRIMITIVES),
    ("machines", guests::PRIMITIVES),
    #[cfg(feature = "video")]
    ("machines", video::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("signals", shapes::signals::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("signals", shapes::constraints::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("shapes", shapes::objects::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("shapes", shapes::saving::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("drawing", shapes::drawing::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("drawing", shapes::picture::PRIMITIVES),
    #[cfg(feature = "shapes")]
    ("events", shapes::events::PRIMITIVES),
    #[cfg(feature = "window")]
    ("events", windows::PRIMITIVES),
];

/// Defines the special forms and primitives. Only the prelude can name one that starts with `%`.
pub(crate) fn install(heap: &mut Heap) {
    let specials = SPECIAL_FORMS
        .iter()
        .map(|special| (special.name, Val::Special(special)));
    let primitives = TOPICS
        .iter()
        .flat_map(|(_, table)| *table)
        .map(|primitive| (primitive.name, Val::Primitive(primitive)));
    for (name, value) in specials
        .chain(primitives)
        .chain([("t", Val::Symbol(heap.t))])
    {
        let symbol = heap.intern_static(name);
        symbol.builtin.set(value);
        if !name.starts_with('%') {
            symbol.global.set(value);
        }
    }
    for (name, inlined) in Inlined::NAMES {
        heap.intern_static(name).inlined.set(Some(inlined));
    }
}

/// Tidies up after a run that failed, exited, or left a file open.
pub(crate) fn end_run(vm: &mut Vm, succeeded: bool) -> Result<()> {
    io::files::forget_unfinished_modules(vm);
    io::output::end_run(vm, succeeded)
}

/// Checks an index into something of this length.
#[inline]
fn index(index: usize, length: usize) -> Result<usize> {
    if index < length {
        Ok(index)
    } else {
        Err(out_of_range(index, format!("an index below {length}")))
    }
}

/// Checks the optional start and end of a part of something of this length.
#[inline]
fn bounds(start: Option<usize>, end: Option<usize>, length: usize) -> Result<Range<usize>> {
    match (start.unwrap_or(0), end.unwrap_or(length)) {
        (_, end) if end > length => Err(out_of_range(end, format!("an end of at most {length}"))),
        (start, end) if start > end => {
            Err(out_of_range(start, format!("a start of at most {end}")))
        }
        (start, end) => Ok(start..end),
    }
}

#[cold]
fn out_of_range(found: usize, wanted: String) -> Error {
    let found = if found == usize::MAX {
        "a huge number".to_owned()
    } else {
        found.to_string()
    };
    Error::range(format!("expected {wanted}, found {found}"))
}

/// Accounts for making `count` things of `size` bytes.
fn afford(vm: &mut Vm, count: usize, size: usize) -> Result<()> {
    let bytes = count.saturating_mul(size);
    vm.heap.meter.reserve(bytes)?;
    vm.heap.meter.work(bytes / size.max(8))
}

/// Like `vec![item; count]`, within the limits even while it fills.
fn filled<T: Copy>(vm: &mut Vm, item: T, count: usize) -> Result<Vec<T>> {
    afford(vm, count, size_of::<T>())?;
    let mut items = Vec::with_capacity(count);
    while items.len() < count {
        items.resize(count.min(items.len() + (1 << 20)), item);
        vm.heap.meter.check()?;
    }
    Ok(items)
}

/// The values of `:name value` options, in the order of `names`.
fn options<const N: usize>(arguments: &[Val], names: [&str; N]) -> Result<[Option<Val>; N]> {
    let mut values = [None; N];
    for option in arguments.chunks(2) {
        let known = if let Val::Symbol(name) = option[0] {
            names.iter().position(|known| *known == name.name)
        } else {
            None
        };
        let index = known.ok_or_else(|| {
            option[0].mismatch(&format!("one of the options {}", names.join(" ")))
        })?;
        values[index] = Some(*option.get(1).ok_or_else(|| {
            Error::of(
                crate::ErrorKind::Arity,
                format!("expected a value after {}", names[index]),
            )
        })?);
    }
    Ok(values)
}

/// The two elements of an option such as `:size '(80 30)`.
fn couple<T: crate::host::primitive::FromVal>(
    value: Val,
    name: &str,
    vm: &mut Vm,
) -> Result<(T, T)> {
    use crate::host::primitive::expect;
    let parts = match value.pairs().items(&mut vm.heap.meter).as_deref() {
        Ok(&[first, second]) => {
            expect(first, vm).and_then(|first| Ok((first, expect(second, vm)?)))
        }
        _ => Err(value.mismatch("a list of two numbers")),
    };
    parts.map_err(|error| error.within(name))
}
