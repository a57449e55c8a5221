//! Ports: their buffers, and where their bytes come from and go to.

use super::string;
use crate::heap::Traced;
use crate::platform::fs::File;
use crate::sandbox::{Granted, Incoming, Outgoing};
use std::cell::RefCell;

pub(crate) enum Port {
    StandardInput,
    StandardOutput,
    StandardError,
    Reader(Box<Unread>),
    Writer {
        bytes: Vec<u8>,
        sink: Sink,
    },
    /// A device, a pipe, or a file that is being added to. It is written at once.
    Stream(File, Box<Granted>),
    Closed,
}

/// Where the bytes of a `Port::Writer` go.
pub(crate) enum Sink {
    /// They stay, for `get-output-string`.
    String,
    File(Box<Outgoing>),
    /// The machine takes them after each turn.
    Machine,
}

/// The input that a port holds.
pub(crate) struct Unread {
    pub bytes: Vec<u8>,
    /// How far into `bytes` the script has read.
    pub at: usize,
    pub passed: Passed,
    pub name: String,
    pub supply: Supply,
}

/// Where more input comes from.
pub(crate) enum Supply {
    Ended,
    Standard,
    File(Box<Incoming>),
    /// Whoever drives the machine adds it between turns.
    Machine,
}

/// The shape of some input that is no longer kept, so that an error after it has the right place.
#[derive(Clone, Copy, Default)]
pub(crate) struct Passed {
    pub lines: usize,
    /// The characters since the last line end.
    pub columns: usize,
}

impl Passed {
    pub fn after(mut self, mut bytes: &[u8]) -> Self {
        if let Some(end) = memchr::memrchr(b'\n', bytes) {
            let lines = memchr::memchr_iter(b'\n', bytes).count();
            (self.lines, self.columns) = (self.lines.saturating_add(lines), 0);
            bytes = &bytes[end + 1..];
        }
        self.columns = self.columns.saturating_add(string::count(bytes));
        self
    }
}

impl Unread {
    /// The name of a port that reads a string.
    pub const STRING: &str = "<string>";
    /// The name of standard input, and of a machine's input.
    pub const INPUT: &str = "<input>";

    pub fn new(name: impl Into<String>, bytes: Vec<u8>, supply: Supply) -> Self {
        Self {
            bytes,
            at: 0,
            passed: Passed::default(),
            name: name.into(),
            supply,
        }
    }

    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.at..]
    }

    /// Drops what has been read.
    pub fn compact(&mut self) {
        self.passed = self.passed.after(&self.bytes[..self.at]);
        self.bytes.drain(..std::mem::take(&mut self.at));
    }
}

impl From<Unread> for Port {
    fn from(unread: Unread) -> Self {
        Self::Reader(Box::new(unread))
    }
}

impl Traced for RefCell<Port> {
    const IS_LEAF: bool = true;

    fn payload(&self) -> usize {
        match &*self.borrow() {
            Port::Reader(unread) => size_of::<Unread>() + unread.bytes.capacity(),
            Port::Writer { bytes, .. } => bytes.capacity(),
            _ => 0,
        }
    }
}
