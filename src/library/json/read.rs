//! JSON text to values.

use crate::source::{Error, ErrorKind, Result, shorten};
use crate::syntax;
use crate::value::{Heap, Val, string};
use json_event_parser::{JsonEvent, JsonSyntaxError, SliceJsonParser};

fn malformed(error: &JsonSyntaxError, text: &[u8]) -> Error {
    let start = error.location().start;
    // The parser's column counts bytes, and those of a byte order mark too.
    let line = start.offset.saturating_sub(start.column) as usize;
    let before = text.get(line..start.offset as usize).unwrap_or_default();
    let before = before.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(before);
    let problem = format!(
        "line {}, column {}: {}",
        start.line + 1,
        string::chars(before).count() + 1,
        shorten(error.message())
    );
    Error::of(ErrorKind::Syntax, problem)
}

fn number<'h>(text: &str, heap: &mut Heap<'h>) -> Result<Val<'h>> {
    heap.meter.work(text.len())?;
    let number = syntax::number(text, 10, heap)?;
    number
        .filter(|number| !matches!(number, Val::Float(x) if x.get().is_infinite()))
        .ok_or_else(|| {
            Error::range(format!(
                "the number {} is too large for a float",
                shorten(text)
            ))
        })
}

/// Where a key repeats, the last value counts.
fn object<'h>(parts: &[Val<'h>], heap: &mut Heap<'h>) -> Result<Val<'h>> {
    let table = heap.table();
    for &[key, value] in parts.as_chunks().0 {
        table.set(key, value, heap)?;
    }
    Ok(Val::Table(table))
}

pub(super) fn read<'h>(text: &[u8], heap: &mut Heap<'h>) -> Result<Val<'h>> {
    // The parts of each array and object that is open, and where each one's begin.
    let (mut parts, mut starts) = (Vec::new(), Vec::new());
    for (count, event) in SliceJsonParser::new(text).enumerate() {
        heap.meter.pace(count)?;
        heap.meter
            .reserve(text.len() + parts.capacity() * size_of::<Val>())?;
        let value = match event.map_err(|error| malformed(&error, text))? {
            JsonEvent::Null => Val::NIL,
            JsonEvent::Boolean(truth) => heap.truth(truth),
            JsonEvent::Number(digits) => number(&digits, heap)?,
            JsonEvent::String(string) | JsonEvent::ObjectKey(string) => {
                heap.meter.work(string.len() / 8)?;
                heap.string(&*string)
            }
            JsonEvent::StartArray | JsonEvent::StartObject => {
                starts.push(parts.len());
                continue;
            }
            end @ (JsonEvent::EndArray | JsonEvent::EndObject) => {
                let own = parts.drain(starts.pop().unwrap_or(0)..);
                match end {
                    JsonEvent::EndArray => heap.list(own.as_slice())?,
                    _ => object(own.as_slice(), heap)?,
                }
            }
        };
        parts.push(value);
    }
    parts
        .pop()
        .ok_or_else(|| Error::of(ErrorKind::Syntax, "expected JSON, found no value"))
}
