//! Takes characters, lines and data from an input port, and fetches more input when it runs short.

use super::{PortRef, bound_port};
use crate::library::strings;
use crate::sandbox::PORT_BLOCK;
use crate::source::{Error, ErrorKind, Result, Source};
use crate::syntax::{self, Extent};
use crate::value::{Passed, Port, Supply, Unread, Val, string};
use crate::vm::{Transfer, Vm};
use std::cell::RefCell;

/// The most lines, or columns, that `blanks` gives, since they have to fit a source text.
const MOST_BLANKS: usize = 1 << 24;

/// What has been taken from standard input.
struct Standard(RefCell<Unread>);

impl Default for Standard {
    fn default() -> Self {
        Self(Unread::new(Unread::INPUT, Vec::new(), Supply::Standard).into())
    }
}

fn blanks(passed: Passed) -> String {
    "\n".repeat(passed.lines.min(MOST_BLANKS)) + &" ".repeat(passed.columns.min(MOST_BLANKS))
}

/// A read must take nothing until it has all that it needs, because it may be called again.
pub(in crate::library) struct Reader<'a, 'h> {
    pub vm: &'a mut Vm<'h>,
    pub input: &'a mut Unread,
    /// The read has failed only because a machine has yet to be fed.
    is_starved: bool,
}

impl<'h> Reader<'_, 'h> {
    pub fn rest(&self) -> &[u8] {
        self.input.rest()
    }

    /// Waits for more input. False at its end.
    pub fn fill(&mut self) -> Result<bool> {
        match self.input.supply {
            Supply::Ended => return Ok(false),
            Supply::Machine => {
                self.is_starved = true;
                return Err(Error::of(ErrorKind::Io, "the input has not arrived"));
            }
            Supply::Standard | Supply::File(_) => self.input.compact(),
        }
        let (Unread { bytes, supply, .. }, vm) = (&mut *self.input, &mut *self.vm);
        let (length, capacity) = (bytes.len(), bytes.capacity());
        let mut has_more = true;
        if let Supply::File(file) = supply {
            // The block, and its text, which may be three times as long.
            vm.heap.meter.reserve(2 * length + 4 * PORT_BLOCK)?;
            has_more = file.read_into(bytes, &mut vm.heap.meter)?;
            vm.heap.meter.charge(bytes.capacity() - capacity);
            vm.services.warn(&file.take_warning())?;
            vm.heap.meter.work((bytes.len() - length) / 8)?;
        } else {
            vm.heap.meter.reserve(3 * length)?;
            bytes.extend_from_slice(vm.services.peek_input()?);
            vm.services.input.consume(bytes.len() - length);
        }
        let has_grown = bytes.len() > length;
        vm.heap.meter.check()?;
        Ok(match supply {
            Supply::Standard => has_grown,
            _ if has_more => true,
            _ => {
                *supply = Supply::Ended;
                has_grown
            }
        })
    }

    /// Like `fill`, for a read that starts again each time. From a file it takes as much as there was.
    pub fn fill_well(&mut self) -> Result<bool> {
        let length = self.rest().len();
        match self.input.supply {
            Supply::File(_) => Ok(self.want(2 * length + 1)? > length),
            _ => self.fill(),
        }
    }

    /// Waits until there are this many bytes, or no more.
    pub fn want(&mut self, count: usize) -> Result<usize> {
        while self.rest().len() < count && self.fill()? {}
        Ok(self.rest().len().min(count))
    }

    /// The width of the character at `offset`, which is 0 at the end.
    pub fn width(&mut self, offset: usize) -> Result<usize> {
        if self.want(offset + 1)? <= offset {
            return Ok(0);
        }
        self.want(offset + (self.rest()[offset].leading_ones() as usize).min(4))?;
        Ok(string::first(&self.rest()[offset..]).1)
    }

    pub fn char(&mut self, take: bool) -> Result<Val<'h>> {
        let width = self.width(0)?;
        let c = if width == 0 {
            Val::Eof
        } else {
            Val::Char(string::first(self.rest()).0)
        };
        self.input.at += if take { width } else { 0 };
        Ok(c)
    }

    pub fn byte(&mut self, take: bool) -> Result<Val<'h>> {
        let width = self.want(1)?;
        let byte = self
            .rest()
            .first()
            .map_or(Val::Eof, |&byte| Val::Int(byte.into()));
        self.input.at += if take { width } else { 0 };
        Ok(byte)
    }

    /// Takes `length` bytes as a string and passes `skip` more.
    pub fn string(&mut self, length: usize, skip: usize) -> Result<Val<'h>> {
        let text = strings::copy(self.vm, &self.input.bytes[self.input.at..][..length])?;
        self.input.at += length + skip;
        Ok(text)
    }

    pub fn line(&mut self) -> Result<Val<'h>> {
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

    pub fn datum(&mut self) -> Result<Val<'h>> {
        let (mut window, mut more) = (256, true);
        let text = loop {
            let part = &self.input.bytes[self.input.at..][..self.rest().len().min(window)];
            self.vm.heap.meter.work(part.len())?;
            let text = part.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let is_all = part.len() == self.rest().len();
            match syntax::first_form(text) {
                // A word that reaches the edge of the window may go on past it.
                Extent::Complete(end) if end < text.len() || (is_all && text.ends_with(')')) => {
                    break &text[..end];
                }
                _ if !is_all => window *= 4,
                _ if more => more = self.fill_well()?,
                Extent::Blank if text.len() == part.len() => return Ok(Val::Eof),
                _ if text.len() < part.len() => {
                    return Err(Error::of(
                        ErrorKind::Syntax,
                        format!("{} holds bytes that are not UTF-8", self.input.name),
                    ));
                }
                _ => break text,
            }
        };
        let read = |text: String, vm: &mut Vm<'h>| {
            syntax::read_all(
                &Source::new(&self.input.name, None, text)?,
                false,
                &mut vm.heap,
            )
        };
        let data = read(text.to_owned(), self.vm).or_else(|error| match error.kind() {
            // Read it again behind blanks in place of what came before, to get its line and column.
            ErrorKind::Syntax => {
                let before = String::from_utf8_lossy(&self.input.bytes[..self.input.at])
                    .replace(|c| c != '\n' && c != '\r', " ");
                read(blanks(self.input.passed) + &before + text, self.vm)
            }
            _ => Err(error),
        });
        if !data.as_ref().is_err_and(|error| !error.kind().catchable()) {
            self.input.at += text.len();
        }
        Ok(data?.pairs().next().map_or(Val::Eof, |pair| pair.car()))
    }
}

/// Has `job` read from a port, or from the current one. If a machine's input runs short, the machine waits,
/// and then the primitive `name` is called again with `first` and the port.
pub(in crate::library) fn reading<'h>(
    vm: &mut Vm<'h>,
    (name, first): (&'static str, Option<Val<'h>>),
    port: Option<PortRef<'h>>,
    job: impl FnOnce(&mut Reader<'_, 'h>) -> Result<Val<'h>>,
) -> Result<Val<'h>> {
    let port = port.or_else(|| bound_port(vm, "current-input-port"));
    let (standard, mut standard_input);
    let mut contents = port.map(|port| port.contents().borrow_mut());
    let input = match contents.as_deref_mut() {
        None | Some(Port::StandardInput) => {
            standard = vm.services.state::<Standard>();
            standard_input = standard.0.borrow_mut();
            &mut *standard_input
        }
        Some(Port::Reader(unread)) => unread,
        Some(Port::Closed) => return Err(Error::of(ErrorKind::Io, "the port is closed")),
        Some(_) => {
            let problem = "expected an input port, found an output port";
            return Err(Error::of(ErrorKind::Type, problem));
        }
    };
    let mut reader = Reader {
        vm,
        input,
        is_starved: false,
    };
    let outcome = job(&mut reader);
    let held = Val::Int(reader.rest().len() as i64);
    if !reader.is_starved {
        return outcome;
    }
    let primitive = vm.heap.intern_static(name).builtin.get();
    let call = [Some(held), Some(primitive), first, port.map(Val::Port)];
    let call = call.into_iter().flatten().collect();
    Ok(vm.transfer(Transfer::Delegate("%read-when-fed", call)))
}
