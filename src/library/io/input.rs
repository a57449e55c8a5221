//! Input ports.

use super::output::new_port;
use super::{PortRef, bound_port, files};
use crate::host::primitive::{Data, primitives};
use crate::library::{afford, strings};
use crate::source::{Error, ErrorKind, Result, Source};
use crate::syntax::{self, Extent};
use crate::value::{Port, Val, string};
use crate::vm::Vm;
use std::cell::RefCell;
use std::path::PathBuf;

/// What has been taken from standard input, how far into that the script has read, and what came
/// before it.
#[derive(Default)]
struct Unread(RefCell<(Vec<u8>, usize, Passed)>);

/// The shape of some input that is no longer kept, so that an error after it has the right place.
#[derive(Clone, Copy, Default)]
struct Passed {
    lines: usize,
    /// The characters since the last line end.
    columns: usize,
}

impl Passed {
    /// The most of either that `blanks` gives, since they have to fit a source text.
    const MOST: usize = 1 << 24;

    fn add(&mut self, mut bytes: &[u8]) {
        if let Some(end) = memchr::memrchr(b'\n', bytes) {
            let lines = memchr::memchr_iter(b'\n', bytes).count();
            (self.lines, self.columns) = (self.lines.saturating_add(lines), 0);
            bytes = &bytes[end + 1..];
        }
        self.columns = self.columns.saturating_add(string::count(bytes));
    }

    fn blanks(self) -> String {
        "\n".repeat(self.lines.min(Self::MOST)) + &" ".repeat(self.columns.min(Self::MOST))
    }
}

struct Reader<'a, 'h> {
    vm: &'a mut Vm<'h>,
    bytes: &'a mut Vec<u8>,
    at: &'a mut usize,
    passed: &'a mut Passed,
    name: &'a str,
    is_standard: bool,
}

impl<'h> Reader<'_, 'h> {
    fn rest(&self) -> &[u8] {
        &self.bytes[*self.at..]
    }

    /// Waits for more input. False at its end.
    fn fill(&mut self) -> Result<bool> {
        if !self.is_standard {
            return Ok(false);
        }
        self.passed.add(&self.bytes[..*self.at]);
        self.bytes.drain(..std::mem::take(self.at));
        self.vm.heap.meter.reserve(3 * self.bytes.len())?;
        let more = self.vm.services.peek_input()?;
        let count = more.len();
        self.bytes.extend_from_slice(more);
        self.vm.services.input.consume(count);
        self.vm.heap.meter.check().map(|()| count > 0)
    }

    /// Waits until there are this many bytes, or no more.
    fn want(&mut self, count: usize) -> Result<usize> {
        while self.rest().len() < count && self.fill()? {}
        Ok(self.rest().len().min(count))
    }

    /// The width of the character at `offset`, which is 0 at the end.
    fn width(&mut self, offset: usize) -> Result<usize> {
        if self.want(offset + 1)? <= offset {
            return Ok(0);
        }
        self.want(offset + (self.rest()[offset].leading_ones() as usize).min(4))?;
        Ok(string::first(&self.rest()[offset..]).1)
    }

    fn char(&mut self, take: bool) -> Result<Val<'h>> {
        let width = self.width(0)?;
        let c = if width == 0 {
            Val::Eof
        } else {
            Val::Char(string::first(self.rest()).0)
        };
        *self.at += if take { width } else { 0 };
        Ok(c)
    }

    fn byte(&mut self, take: bool) -> Result<Val<'h>> {
        let width = self.want(1)?;
        let byte = self
            .rest()
            .first()
            .map_or(Val::Eof, |&byte| Val::Int(byte.into()));
        *self.at += if take { width } else { 0 };
        Ok(byte)
    }

    /// Takes `length` bytes as a string and passes `skip` more.
    fn string(&mut self, length: usize, skip: usize) -> Result<Val<'h>> {
        let text = strings::copy(self.vm, &self.bytes[*self.at..][..length])?;
        *self.at += length + skip;
        Ok(text)
    }

    fn line(&mut self) -> Result<Val<'h>> {
        let mut searched = 0;
        loop {
            if let Some(end) = memchr::memchr2(b'\n', b'\r', &self.rest()[searched..])
                .map(|found| searched + found)
            {
                let is_pair = self.rest()[end] == b'\r'
                    && self.want(end + 2)? == end + 2
                    && self.rest()[end + 1] == b'\n';
                return self.string(end, 1 + usize::from(is_pair));
            }
            searched = self.rest().len();
            if !self.fill()? {
                return if searched == 0 {
                    Ok(Val::Eof)
                } else {
                    self.string(searched, 0)
                };
            }
        }
    }

    fn datum(&mut self) -> Result<Val<'h>> {
        let (mut window, mut more) = (256, true);
        let text = loop {
            let part = &self.bytes[*self.at..][..self.rest().len().min(window)];
            self.vm.heap.meter.work(part.len())?;
            let text = part.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let is_all = part.len() == self.rest().len();
            match syntax::first_form(text) {
                // A word that reaches the edge of the window may go on past it.
                Extent::Complete(end) if end < text.len() || (is_all && text.ends_with(')')) => {
                    break &text[..end];
                }
                _ if !is_all => window *= 4,
                _ if more => more = self.fill()?,
                Extent::Blank if text.len() == part.len() => return Ok(Val::Eof),
                _ if text.len() < part.len() => {
                    return Err(Error::of(
                        ErrorKind::Syntax,
                        format!("{} holds bytes that are not UTF-8", self.name),
                    ));
                }
                _ => break text,
            }
        };
        let read = |text: String, vm: &mut Vm<'h>| {
            syntax::read_all(&Source::new(self.name, None, text)?, false, &mut vm.heap)
        };
        let data = read(text.to_owned(), self.vm).or_else(|error| match error.kind() {
            // Read it again behind blanks in place of what came before, to get its line and column.
            ErrorKind::Syntax => {
                let before = String::from_utf8_lossy(&self.bytes[..*self.at])
                    .replace(|c| c != '\n' && c != '\r', " ");
                read(self.passed.blanks() + &before + text, self.vm)
            }
            _ => Err(error),
        });
        if !data.as_ref().is_err_and(|error| !error.kind().catchable()) {
            *self.at += text.len();
        }
        Ok(data?.pairs().next().map_or(Val::Eof, |pair| pair.car()))
    }
}

fn reading<'h>(
    vm: &mut Vm<'h>,
    port: Option<PortRef>,
    job: impl FnOnce(&mut Reader<'_, 'h>) -> Result<Val<'h>>,
) -> Result<Val<'h>> {
    let port = port.or_else(|| bound_port(vm, "current-input-port"));
    match port.map(|port| port.borrow_mut()).as_deref_mut() {
        None | Some(Port::StandardInput) => {
            let unread = vm.services.state::<Unread>();
            let (bytes, at, passed) = &mut *unread.0.borrow_mut();
            job(&mut Reader {
                vm,
                bytes,
                at,
                passed,
                name: "<input>",
                is_standard: true,
            })
        }
        Some(Port::Reader { bytes, at, name }) => job(&mut Reader {
            vm,
            bytes,
            at,
            passed: &mut Passed::default(),
            name,
            is_standard: false,
        }),
        Some(Port::Closed) => Err(Error::of(ErrorKind::Io, "the port is closed")),
        Some(_) => Err(Error::of(
            ErrorKind::Type,
            "expected an input port, found an output port",
        )),
    }
}

primitives! {
    /// The next datum, not evaluated, or the end-of-file object.
    "read" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.datum());
    /// The next line without its line end, or the end-of-file object.
    "read-line" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.line());
    /// The next character, or the end-of-file object.
    "read-char" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.char(true));
    /// Like `read-char`, but the character stays.
    "peek-char" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.char(false));
    /// The next byte, or the end-of-file object.
    "read-u8" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.byte(true));
    /// Like `read-u8`, but the byte stays.
    "peek-u8" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.byte(false));
    /// Up to `count` characters as a string, or the end-of-file object.
    "read-string" (vm, count: usize, port: Option<PortRef>) => reading(vm, port, |reader| {
        let (mut length, mut taken) = (0, 0);
        while taken < count && let width @ 1.. = reader.width(length)? {
            (length, taken) = (length + width, taken + 1);
            reader.vm.heap.meter.pace(taken)?;
        }
        if length == 0 && count > 0 { Ok(Val::Eof) } else { reader.string(length, 0) }
    });
    /// Up to `count` bytes as a bytevector, or the end-of-file object.
    "read-bytevector" (vm, count: usize, port: Option<PortRef>) => reading(vm, port, |reader| {
        let length = reader.want(count)?;
        afford(reader.vm, length, 1)?;
        let bytes = reader.rest()[..length].to_vec();
        *reader.at += length;
        Ok(if length == 0 && count > 0 { Val::Eof } else { reader.vm.heap.bytes(bytes) })
    });
    /// Whether reading is sure not to wait. Only standard input ever does.
    "char-ready?" (vm, port: Option<PortRef>) => reading(vm, port, |reader| Ok(reader.vm.heap.truth(!reader.is_standard || !reader.rest().is_empty())));
    /// All that is left, as a string.
    "read-all" (vm, port: Option<PortRef>) => reading(vm, port, |reader| reader.want(usize::MAX).and_then(|length| reader.string(length, 0)));
    /// The end-of-file object.
    "eof-object" (vm) => Val::Eof;
    /// Whether the value is the end-of-file object.
    "eof-object?" (vm, value: Val) => value == Val::Eof;
    /// Whether the value is an open port that can be read.
    "input-port?" (vm, value: Val) => matches!(value, Val::Port(port) if matches!(*port.borrow(), Port::StandardInput | Port::Reader { .. }));
    /// Standard input, unless `parameterize` has changed it.
    "current-input-port" (vm) => bound_port(vm, "current-input-port").map_or_else(|| new_port(vm, Port::StandardInput), Val::Port);
    /// A port that reads a string or a bytevector.
    "open-input-string" (vm, string: Data) => afford(vm, string.0.len(), 1).map(|()| new_port(vm, Port::Reader { bytes: string.0, at: 0, name: "<string>".to_owned() }));
    /// A port that reads a text file. Its encoding is detected, unless `:encoding` names it.
    #[declare(keywords(&files::TEXT_OPTIONS))]
    "open-input-file" (vm, path: PathBuf, options: &[Val]) => files::text(vm, &path, options).map(|bytes| new_port(vm, Port::Reader { bytes, at: 0, name: path.display().to_string() }));
}

#[cfg(test)]
mod tests {
    use crate::Engine;
    use std::io::Read;

    #[test]
    fn an_error_has_its_place_however_standard_input_arrives() {
        let text = "1\n2\né 3 (a . )\n".as_bytes();
        for cut in 1..text.len() {
            let input = text[..cut].chain(&text[cut..]);
            let mut engine = Engine::builder().input(input).build();
            let error = engine.eval::<()>("(dotimes (i 5) (read))").unwrap_err();
            let place = error.location().unwrap();
            assert_eq!((place.line(), place.column()), (3, 10), "cut at {cut}");
        }
    }
}
