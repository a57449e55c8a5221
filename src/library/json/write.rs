//! Values to JSON text.

use crate::print::{Style, brief, print};
use crate::source::{Error, ErrorKind, Result};
use crate::value::{Heap, Nothing, Val};
use rustc_hash::FxHashSet;
use std::io::Write;

/// An element of an array, or a value of an object with its key.
type Part<'h> = (Option<Val<'h>>, Val<'h>);

/// An array or an object that is being written.
struct Open<'h> {
    address: usize,
    parts: Vec<Part<'h>>,
    done: usize,
    closer: u8,
}

struct Writer<'a, 'h> {
    heap: &'a mut Heap<'h>,
    out: Vec<u8>,
    indent: Option<u8>,
    open: Vec<Open<'h>>,
    /// The addresses of those, and how many parts they have in all.
    inside: FxHashSet<usize>,
    held: usize,
}

pub(super) fn write<'h>(
    value: Val<'h>,
    indent: Option<u8>,
    heap: &mut Heap<'h>,
) -> Result<Vec<u8>> {
    let (out, open, inside) = Default::default();
    let mut writer = Writer {
        heap,
        out,
        indent,
        open,
        inside,
        held: 0,
    };
    match writer.all(value) {
        Ok(()) => Ok(writer.out),
        Err(error) if error.kind().catchable() && !writer.open.is_empty() => {
            Err(error.within(format_args!("at {}", writer.path())))
        }
        Err(error) => Err(error),
    }
}

impl<'h> Writer<'_, 'h> {
    fn all(&mut self, whole: Val<'h>) -> Result<()> {
        self.begin(whole)?;
        let mut count = 0;
        while let Some(open) = self.open.last_mut() {
            let (part, is_first, closer) = (
                open.parts.get(open.done).copied(),
                open.done == 0,
                open.closer,
            );
            open.done += 1;
            count += 1;
            self.heap.meter.pace(count)?;
            self.reserve(0)?;
            let Some((key, value)) = part else {
                self.close(closer, is_first)?;
                continue;
            };
            self.out.extend((!is_first).then_some(b','));
            self.new_line()?;
            if let Some(key) = key {
                self.text(key)?;
                self.out
                    .extend(if self.indent.is_some() { ": " } else { ":" }.bytes());
            }
            self.begin(value)?;
        }
        Ok(())
    }

    /// Fails unless there is room for all that the writer holds, and `more` parts besides.
    fn reserve(&self, more: usize) -> Result<()> {
        // The buffers grow by doubling.
        let buffers =
            self.out.len() + self.open.len() * (size_of::<Open>() + 2 * size_of::<usize>());
        let parts = (self.held + more).saturating_mul(size_of::<Part>());
        self.heap.meter.reserve(parts.saturating_add(2 * buffers))
    }

    /// Copies a container's parts, of which there are at most `count`.
    fn copy(&self, count: usize, parts: impl Iterator<Item = Part<'h>>) -> Result<Vec<Part<'h>>> {
        self.reserve(count)?;
        let mut copy = Vec::with_capacity(count);
        copy.extend(parts);
        Ok(copy)
    }

    fn close(&mut self, closer: u8, is_empty: bool) -> Result<()> {
        if let Some(open) = self.open.pop() {
            self.inside.remove(&open.address);
            self.held -= open.parts.len();
        }
        if !is_empty {
            self.new_line()?;
        }
        self.out.push(closer);
        Ok(())
    }

    /// The keys and indices that lead to the part that is being written.
    fn path(&self) -> String {
        let step = |open: &Open| match open.parts.get(open.done.wrapping_sub(1)) {
            Some(&(Some(key), _)) => format!("[{}]", brief(key)),
            _ => format!("[{}]", open.done.saturating_sub(1)),
        };
        self.open.iter().take(12).map(step).collect()
    }

    fn new_line(&mut self) -> Result<()> {
        if let Some(indent) = self.indent {
            let spaces = self.open.len() * usize::from(indent);
            self.heap.meter.work(spaces / 8)?;
            self.out.push(b'\n');
            self.out.extend(std::iter::repeat_n(b' ', spaces));
        }
        Ok(())
    }

    /// Writes an atom, or opens a container.
    fn begin(&mut self, value: Val<'h>) -> Result<()> {
        let unkeyed = |item| (None, item);
        let (address, parts, marks) = match value {
            Val::Pair(pair) if value.pairs().ends_in_nil() => {
                let items = value.pairs().map(|pair| unkeyed(pair.contents().car()));
                (
                    pair.address(),
                    self.copy(value.pairs().count(), items)?,
                    b"[]",
                )
            }
            Val::Vector(vector) => {
                let items = vector.contents().iter().map(unkeyed);
                (vector.address(), self.copy(vector.len(), items)?, b"[]")
            }
            Val::Table(table) => {
                let entries = table
                    .contents()
                    .entries()
                    .map(|(key, value)| (Some(key), value));
                (table.address(), self.copy(table.len(), entries)?, b"{}")
            }
            Val::Env(env) if env != self.heap.globals && env.owner().is_none() => {
                let fields = env.fields().into_iter();
                let fields = fields.map(|(name, value)| (Some(name), value));
                (env.address(), self.copy(fields.len(), fields)?, b"{}")
            }
            _ => return self.atom(value),
        };
        self.heap.meter.work(parts.len())?;
        self.check_keys(&parts)?;
        if !self.inside.insert(address) {
            return Err(Error::of(ErrorKind::Type, "this value contains itself"));
        }
        self.held += parts.len();
        self.out.push(marks[0]);
        self.open.push(Open {
            address,
            parts,
            done: 0,
            closer: marks[1],
        });
        Ok(())
    }

    /// Keys of several types may be spelt the same, and a reader would then lose one.
    fn check_keys(&mut self, parts: &[Part<'h>]) -> Result<()> {
        let keys = || parts.iter().filter_map(|&(key, _)| key);
        if keys().all(|key| matches!(key, Val::Str(_))) {
            return Ok(());
        }
        let mut seen = FxHashSet::default();
        for key in keys() {
            if !matches!(
                key,
                Val::Str(_) | Val::Symbol(_) | Val::Char(_) | Val::Int(_) | Val::Big(_)
            ) {
                return Err(key.mismatch("a string, a symbol or an integer as a key"));
            }
            if !seen.insert(self.spelling(key)?) {
                return Err(Error::of(
                    ErrorKind::Type,
                    format!("two keys are both spelt {}", brief(key)),
                ));
            }
        }
        Ok(())
    }

    fn atom(&mut self, value: Val<'h>) -> Result<()> {
        let word = match value {
            Val::Nil(Nothing::Null) => "null",
            Val::Nil(Nothing::False) => "false",
            Val::Nil(_) => "[]",
            _ if value == self.heap.truth(true) => "true",
            Val::Str(_) | Val::Symbol(_) | Val::Char(_) => return self.text(value),
            Val::Float(x) if !x.get().is_finite() => return Err(value.mismatch("a finite number")),
            Val::Int(_) | Val::Big(_) | Val::Float(_) => {
                return print(value, Style::Write, &mut self.out, &mut self.heap.meter);
            }
            Val::Pair(_) => {
                return Err(value
                    .mismatch("a list that ends in nil")
                    .with_help("`alist->table` makes an object of a list of pairs"));
            }
            _ => return Err(value.mismatch("a value that JSON has")),
        };
        self.out.extend(word.bytes());
        Ok(())
    }

    /// A keyword loses its colon.
    fn spelling(&mut self, value: Val) -> Result<String> {
        let mut bytes = Vec::new();
        print(value, Style::Display, &mut bytes, &mut self.heap.meter)?;
        if matches!(value, Val::Symbol(name) if name.is_keyword()) {
            bytes.remove(0);
        }
        String::from_utf8(bytes).map_err(|_| value.mismatch("a string of valid UTF-8"))
    }

    fn text(&mut self, value: Val) -> Result<()> {
        let text = self.spelling(value)?;
        let controls = text.bytes().filter(|&byte| byte < b' ').count();
        self.heap
            .meter
            .reserve(self.out.len() + 2 * text.len() + 6 * controls)?;
        self.out.push(b'"');
        for byte in text.bytes() {
            match byte {
                b'"' | b'\\' => self.out.extend([b'\\', byte]),
                b'\n' => self.out.extend(b"\\n"),
                b'\r' => self.out.extend(b"\\r"),
                b'\t' => self.out.extend(b"\\t"),
                ..b' ' => drop(write!(self.out, "\\u{byte:04x}")),
                _ => self.out.push(byte),
            }
        }
        self.out.push(b'"');
        Ok(())
    }
}
