//! Reads CSV from a port, a row at a time.

use crate::library::io::reader::Reader;
use crate::library::strings;
use crate::source::{Error, ErrorKind, Result};
use crate::value::Val;
use csv_core::{ReadFieldResult, ReaderBuilder};
use std::cell::RefCell;

/// From the most telling. A comma may be a decimal point, or a part of a sentence.
pub(super) const DELIMITERS: [u8; 3] = [b'\t', b';', b','];
/// The delimiter is guessed from this many rows, within this many bytes.
const SAMPLE: (usize, usize) = (20, 1 << 16);

/// The parser for the last delimiter that was used. Making one takes longer than reading a row.
#[derive(Default)]
struct Parser(RefCell<Option<(u8, csv_core::Reader)>>);

fn parser_for(delimiter: u8) -> csv_core::Reader {
    ReaderBuilder::new().delimiter(delimiter).build()
}

/// How many cells each of the first rows has.
fn widths(mut text: &[u8], delimiter: u8) -> Vec<usize> {
    let (mut parser, mut widths, mut cells) = (parser_for(delimiter), Vec::new(), 0);
    while !text.is_empty() && widths.len() < SAMPLE.0 {
        let (result, taken, _) = parser.read_field(text, &mut [0; 256]);
        text = &text[taken..];
        if let ReadFieldResult::Field { record_end } = result {
            cells += 1;
            widths.extend(record_end.then(|| std::mem::take(&mut cells)));
        }
    }
    if widths.is_empty() {
        widths.push(cells + 1);
    }
    widths
}

/// A delimiter that gives every row the same width is best, and otherwise the one that gives the most cells.
fn guess(text: &[u8]) -> u8 {
    let all = DELIMITERS.map(|delimiter| (delimiter, widths(text, delimiter)));
    let is_even = |widths: &[usize]| widths[0] > 1 && widths.iter().all(|&own| own == widths[0]);
    let even = all.iter().find(|(_, widths)| is_even(widths));
    let widest = all
        .iter()
        .max_by_key(|(_, widths)| widths.iter().map(|own| own - 1).sum::<usize>());
    even.or(widest).map_or(b',', |(delimiter, _)| *delimiter)
}

/// Passes a byte-order mark and Excel's line `sep=;`, and gives the delimiter.
pub(super) fn begin(reader: &mut Reader) -> Result<u8> {
    let has_line = |reader: &Reader| memchr::memchr2(b'\n', b'\r', reader.rest()).is_some();
    while !has_line(reader) && reader.rest().len() < SAMPLE.1 && reader.fill()? {}
    let (rest, length) = (reader.rest(), reader.rest().len());
    let text = rest.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(rest);
    let (delimiter, text) = match text.strip_prefix(b"sep=") {
        Some([own, b'\r', b'\n', rest @ ..] | [own, b'\r' | b'\n', rest @ ..]) => (*own, rest),
        _ => (guess(&text[..text.len().min(SAMPLE.1)]), text),
    };
    reader.input.at += length - text.len();
    reader.vm.heap.meter.work(4096 + length.min(SAMPLE.1))?;
    Ok(delimiter)
}

fn unclosed(reader: &Reader) -> Error {
    let input = &reader.input;
    let line = input.passed.after(&input.bytes[..input.at]).lines + 1;
    let problem = format!(
        "{}: the row at line {line} has a quote that is never closed",
        input.name
    );
    Error::of(ErrorKind::Syntax, problem)
}

/// The text of all the row's cells, where each ends in that, and how much input the row takes.
fn cells(
    reader: &mut Reader,
    parser: &mut csv_core::Reader,
) -> Result<(Vec<u8>, Vec<usize>, usize)> {
    let (mut text, mut ends, mut length, mut room) = (Vec::new(), Vec::new(), 0, [0; 256]);
    loop {
        let is_over = reader.want(length + 1)? == length;
        let input = match &reader.rest()[length..] {
            [] => b"\n",
            // Given three bytes at first, the parser would drop a cell's leading U+FEFF.
            rest if length == 0 => &rest[..1],
            rest => rest,
        };
        let (result, taken, made) = parser.read_field(input, &mut room);
        length += if is_over { 0 } else { taken };
        text.extend_from_slice(&room[..made]);
        reader
            .vm
            .heap
            .meter
            .reserve(2 * text.len() + 64 * ends.len())?;
        reader.vm.heap.meter.work(16 + made / 8)?;
        match result {
            ReadFieldResult::Field { record_end } => {
                ends.push(text.len());
                if record_end {
                    return Ok((text, ends, length));
                }
            }
            _ if is_over => return Err(unclosed(reader)),
            _ => {}
        }
    }
}

/// A list of strings, which is empty for a blank line, or the end-of-file object.
pub(super) fn row<'h>(reader: &mut Reader<'_, 'h>, delimiter: u8) -> Result<Val<'h>> {
    if reader.want(1)? == 0 {
        return Ok(Val::Eof);
    }
    let (text, ends, mut length) = match reader.rest()[0] {
        b'\r' | b'\n' => (Vec::new(), Vec::new(), 1),
        _ => {
            let kept = reader.vm.services.state::<Parser>();
            let kept = &mut *kept.0.borrow_mut();
            kept.take_if(|(own, _)| *own != delimiter);
            let (_, parser) = kept.get_or_insert_with(|| (delimiter, parser_for(delimiter)));
            parser.reset();
            cells(reader, parser)?
        }
    };
    if reader.rest()[length - 1] == b'\r' && reader.want(length + 1)? > length {
        length += usize::from(reader.rest()[length] == b'\n');
    }
    let starts = [0].into_iter().chain(ends.iter().copied());
    let cells = starts
        .zip(&ends)
        .map(|(start, &end)| strings::copy(reader.vm, &text[start..end]));
    let cells = cells.collect::<Result<Vec<_>>>()?;
    let row = reader.vm.heap.list(&cells)?;
    reader.input.at += length;
    Ok(row)
}
