//! The primitives, by topic. The rest of the library is in `prelude/`.

mod arguments;
mod bytevectors;
mod case;
mod chars;
mod control;
#[cfg(feature = "csv")]
mod csv;
#[cfg(feature = "dates")]
mod dates;
mod environments;
mod guests;
pub(crate) mod help;
pub(crate) mod images;
mod io;
#[cfg(feature = "json")]
mod json;
mod lists;
pub(crate) mod machines;
pub(crate) mod modules;
mod numbers;
mod points;
#[cfg(feature = "process")]
mod processes;
mod records;
#[cfg(feature = "regex")]
mod regex;
#[cfg(feature = "shapes")]
mod shapes;
mod sorting;
mod strings;
mod system;
mod tables;
pub(crate) mod testing;
mod values;
mod vectors;
#[cfg(feature = "video")]
mod video;
#[cfg(feature = "window")]
pub(crate) mod windows;

use crate::compile::{SPECIAL_FORMS, inlined_primitives};
use crate::host::primitive::{FromVal, expect};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Builtin, Builtins, Primitive, Val};
use crate::vm::Vm;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::LazyLock;

/// Each topic's name, which a file of the prelude may share, and its primitives.
static TOPICS: &[(&str, &[Primitive])] = &[
    ("values", values::PRIMITIVES),
    ("control", control::PRIMITIVES),
    ("control", arguments::PRIMITIVES),
    ("environments", environments::PRIMITIVES),
    ("environments", records::PRIMITIVES),
    ("numbers", numbers::PRIMITIVES),
    ("numbers", numbers::functions::PRIMITIVES),
    ("lists", lists::PRIMITIVES),
    ("lists", sorting::PRIMITIVES),
    ("strings", strings::PRIMITIVES),
    ("strings", case::PRIMITIVES),
    ("characters", chars::PRIMITIVES),
    ("vectors", vectors::PRIMITIVES),
    ("bytevectors", bytevectors::PRIMITIVES),
    ("tables", tables::PRIMITIVES),
    ("points", points::PRIMITIVES),
    ("ports", io::output::PRIMITIVES),
    ("ports", io::input::PRIMITIVES),
    ("files", modules::PRIMITIVES),
    ("files", io::files::PRIMITIVES),
    ("files", io::folders::PRIMITIVES),
    ("files", io::paths::PRIMITIVES),
    #[cfg(feature = "glob")]
    ("files", io::globs::PRIMITIVES),
    #[cfg(feature = "csv")]
    ("csv", csv::PRIMITIVES),
    #[cfg(feature = "json")]
    ("json", json::PRIMITIVES),
    #[cfg(feature = "regex")]
    ("regex", regex::PRIMITIVES),
    #[cfg(feature = "dates")]
    ("dates", dates::PRIMITIVES),
    ("system", system::PRIMITIVES),
    ("system", help::PRIMITIVES),
    ("snapshots", images::PRIMITIVES),
    ("testing", testing::PRIMITIVES),
    ("machines", machines::PRIMITIVES),
    ("machines", machines::languages::PRIMITIVES),
    ("machines", machines::scripted::PRIMITIVES),
    ("machines", machines::turns::PRIMITIVES),
    ("machines", machines::waiting::PRIMITIVES),
    ("machines", machines::jobs::PRIMITIVES),
    #[cfg(feature = "regex")]
    ("machines", regex::expect::PRIMITIVES),
    ("machines", guests::PRIMITIVES),
    ("machines", machines::schedules::PRIMITIVES),
    #[cfg(feature = "process")]
    ("machines", processes::PRIMITIVES),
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
    #[cfg(feature = "shapes")]
    ("events", shapes::motion::PRIMITIVES),
    #[cfg(feature = "window")]
    ("events", windows::PRIMITIVES),
];

/// The special forms and primitives by name, for all engines.
pub(crate) fn builtins() -> Builtins {
    static BUILTINS: LazyLock<FxHashMap<&str, Builtin>> = LazyLock::new(|| {
        let count =
            TOPICS.iter().map(|(_, table)| table.len()).sum::<usize>() + SPECIAL_FORMS.len();
        let mut all = FxHashMap::with_capacity_and_hasher(count, Default::default());
        for special in SPECIAL_FORMS {
            all.insert(special.name, Builtin::Special(special));
        }
        for primitive in TOPICS.iter().flat_map(|(_, table)| *table) {
            all.insert(primitive.name, Builtin::Primitive(primitive, None));
        }
        for (name, inlined) in inlined_primitives() {
            if let Some(Builtin::Primitive(_, instruction)) = all.get_mut(name) {
                *instruction = Some(inlined);
            }
        }
        all
    });
    &BUILTINS
}

/// Tidies up after a run that failed, exited, or left a file open.
pub(crate) fn end_run(vm: &mut Vm, failure: Option<ErrorKind>) -> Result<()> {
    #[cfg(feature = "process")]
    if matches!(
        failure,
        Some(ErrorKind::Limit(crate::Limit::Time) | ErrorKind::Interrupted)
    ) {
        processes::end_all(vm);
    }
    crate::guest::progress::show(crate::guest::progress::Report::Over);
    modules::forget_unfinished(vm);
    io::output::end_run(vm, matches!(failure, None | Some(ErrorKind::Exit(_))))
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
#[inline(always)]
fn afford(vm: &mut Vm, count: usize, size: usize) -> Result<()> {
    let bytes = count.saturating_mul(size);
    vm.heap.meter.reserve(bytes)?;
    vm.heap.meter.work(bytes / size.max(8))
}

/// The sum of some lengths, for `afford`. One thing given many times can overflow a 32-bit word.
fn total(lengths: impl Iterator<Item = usize>) -> usize {
    lengths.fold(0, usize::saturating_add)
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
fn options<'h, const N: usize>(
    arguments: &[Val<'h>],
    names: [&str; N],
) -> Result<[Option<Val<'h>>; N]> {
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
                ErrorKind::Arity,
                format!("expected a value after {}", names[index]),
            )
        })?);
    }
    Ok(values)
}

/// Like `options`, for handles.
fn held_options<'h, const N: usize>(
    arguments: &[crate::Value],
    names: [&str; N],
    vm: &Vm<'h>,
) -> Result<[Option<Val<'h>>; N]> {
    options(
        &arguments
            .iter()
            .map(|value| vm.heap.get(value))
            .collect::<Vec<_>>(),
        names,
    )
}

/// The two elements of an option such as `:size '(80 30)`.
fn couple<'h, T: FromVal<'h>>(value: Val<'h>, name: &str, vm: &mut Vm<'h>) -> Result<(T, T)> {
    let parts = match value.pairs().items(&mut vm.heap.meter).as_deref() {
        Ok(&[first, second]) => {
            expect(first, vm).and_then(|first| Ok((first, expect(second, vm)?)))
        }
        _ => Err(value.mismatch("a list of two numbers")),
    };
    parts.map_err(|error| error.within(name))
}

#[cfg(feature = "window")]
use windows::repaint_first;

#[cfg(not(feature = "window"))]
fn repaint_first<'h>(_: &mut Vm<'h>, _: &'static str, _: &[Val<'h>]) -> Option<Val<'h>> {
    None
}

#[cfg(test)]
mod tests {
    use crate::value::Effects;
    use crate::{Engine, ErrorKind, Limit};

    #[test]
    fn declarations_agree_with_names_and_parameters() {
        for primitive in super::TOPICS.iter().flat_map(|(_, table)| *table) {
            let name = primitive.name;
            // That one changes the engine's generator, which native code never reads.
            if primitive.effects != Effects::Any && name != "random-seed!" {
                let writes = primitive.effects == Effects::Writes;
                assert_eq!(writes, name.ends_with('!'), "{name}");
            }
            let last = primitive.parameters.split_whitespace().last();
            if matches!(last, Some("options" | "settings")) {
                assert!(!primitive.keywords.is_empty(), "{name}");
            }
        }
    }

    #[test]
    fn a_large_argument_is_paid_for_even_when_the_result_is_small() {
        let data = "(set key (iota 16000)) (set copy (iota 16000)) (set text (make-string 128000))
                    (set table (make-table)) (table-set! table key 1)";
        for form in [
            "(table-ref table copy)",
            "(table-set! table copy 2)",
            r#"(string-split "" text)"#,
            r#"(string-replace "" text "")"#,
            "(string-join nil text)",
        ] {
            let mut engine = Engine::builder().max_steps(100_000).build();
            engine.eval::<()>(data).unwrap();
            let outcome = engine.eval::<()>(&format!("(dotimes (i 200) {form})"));
            assert_eq!(
                outcome.map_err(|error| error.kind()),
                Err(ErrorKind::Limit(Limit::Steps)),
                "{form}"
            );
            assert_eq!(engine.eval::<i64>("(table-count table)").unwrap(), 1);
        }
    }
}
