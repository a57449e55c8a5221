//! Bytevectors and conditions.

use super::{Heap, Val};
use crate::heap::{Marker, Traced};
use crate::source::Error;
use std::cell::RefCell;

pub(crate) type Bytes = RefCell<Vec<u8>>;

impl Traced for Bytes {
    const IS_LEAF: bool = true;

    fn payload(&self) -> usize {
        self.borrow().capacity()
    }
}

/// An error as a value.
pub(crate) struct Condition {
    pub error: RefCell<Error>,
    /// The message and the values as `error` was given them. The error's own message joins them.
    message: Val<'static>,
    irritants: Val<'static>,
}

impl Condition {
    pub fn message(&self) -> Val<'_> {
        self.message
    }

    pub fn irritants(&self) -> Val<'_> {
        self.irritants
    }
}

impl<'h> Heap<'h> {
    pub fn condition(&mut self, error: Error, message: Val, irritants: Val) -> Val<'h> {
        Val::Condition(self.alloc(Condition {
            error: RefCell::new(error),
            message: message.stored(),
            irritants: irritants.stored(),
        }))
    }
}

impl Traced for Condition {
    fn trace(&self, marker: &mut Marker) {
        marker.values(&[self.message, self.irritants]);
    }

    fn payload(&self) -> usize {
        // It may get its location and its backtrace later, so allow for those.
        self.error.borrow().bytes().max(512)
    }
}
