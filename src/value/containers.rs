//! Vectors, bytevectors, conditions and ports.

use super::Val;
use crate::heap::{Marker, Traced};
use crate::source::Error;
use std::cell::RefCell;
use std::path::PathBuf;

pub(crate) type Vector = RefCell<Vec<Val>>;
pub(crate) type Bytes = RefCell<Vec<u8>>;

impl Traced for Vector {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&self.borrow());
    }

    fn payload(&self) -> usize {
        self.borrow().capacity() * size_of::<Val>()
    }
}

/// An error as a value.
pub(crate) struct Condition {
    pub error: RefCell<Error>,
    /// The message and the values as `error` was given them. The error's own message joins them.
    pub message: Val,
    pub irritants: Val,
}

impl Traced for Condition {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&[self.message, self.irritants]);
    }

    fn payload(&self) -> usize {
        512 + self.error.borrow().message().len()
    }
}

pub(crate) enum Port {
    StandardInput,
    StandardOutput,
    StandardError,
    Reader {
        bytes: Vec<u8>,
        at: usize,
        name: String,
    },
    /// A file is written whole when its port is closed.
    Writer {
        bytes: Vec<u8>,
        file: Option<PathBuf>,
    },
    Closed,
}

impl Traced for RefCell<Port> {
    fn payload(&self) -> usize {
        match &*self.borrow() {
            Port::Reader { bytes, .. } | Port::Writer { bytes, .. } => bytes.capacity(),
            _ => 0,
        }
    }
}
