//! Bytes that share a buffer with the shorter strings that they were appended to.
//!
//! Appending to the longest of those strings writes into the buffer's spare room, and copies nothing
//! that is there already. So building a string by repeated `string-append` takes linear time.

use super::indexed::Index;
use std::cell::{Cell, UnsafeCell};
use std::mem::MaybeUninit;
use std::rc::Rc;

struct Buffer {
    bytes: Box<[UnsafeCell<MaybeUninit<u8>>]>,
    /// This many bytes have been written, and they never change again.
    used: Cell<usize>,
    index: Index,
}

/// The first bytes of a buffer.
pub(super) struct Prefix {
    buffer: Rc<Buffer>,
    length: usize,
}

impl Prefix {
    pub fn empty(capacity: usize) -> Self {
        let bytes = Box::<[UnsafeCell<MaybeUninit<u8>>]>::new_uninit_slice(capacity);
        let buffer = Rc::new(Buffer {
            // SAFETY: the type of an element allows it to be uninitialised.
            bytes: unsafe { bytes.assume_init() },
            used: Cell::new(0),
            index: Index::default(),
        });
        Self { buffer, length: 0 }
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: `length` is at most `used`, and `followed_by` writes only past that.
        unsafe { std::slice::from_raw_parts(self.buffer.bytes.as_ptr().cast(), self.length) }
    }

    /// All the prefixes of a buffer share it.
    pub fn index(&self) -> &Index {
        &self.buffer.index
    }

    pub fn capacity(&self) -> usize {
        self.buffer.bytes.len()
    }

    /// How many bytes can follow. None can once a longer prefix has been made.
    pub fn spare(&self) -> usize {
        match self.buffer.used.get() == self.length {
            true => self.capacity() - self.length,
            false => 0,
        }
    }

    /// `more` must fit in the spare room.
    pub fn followed_by(&self, more: &[u8]) -> Self {
        assert!(more.len() <= self.spare());
        let room = &self.buffer.bytes[self.length..][..more.len()];
        let start = UnsafeCell::raw_get(room.as_ptr()).cast::<u8>();
        // SAFETY: the room lies past `used`, so no slice refers to it, and `more` cannot overlap it.
        unsafe { start.copy_from_nonoverlapping(more.as_ptr(), more.len()) };
        self.buffer.used.update(|used| used + more.len());
        Self {
            buffer: Rc::clone(&self.buffer),
            length: self.length + more.len(),
        }
    }
}
