//! Strings: bytes that are read as UTF-8.
//!
//! A byte that is not part of a valid sequence is a character of its own, so text from a file or
//! a guest passes through a script unchanged.

use super::{Char, Traced};
use smallvec::SmallVec;
use std::borrow::Cow;
use std::cell::{Cell, UnsafeCell};
use std::hash::BuildHasher;

const UNKNOWN: u32 = u32::MAX;

pub(crate) struct Str {
    bytes: UnsafeCell<SmallVec<[u8; 16]>>,
    length: Cell<u32>,
    hash: Cell<u32>,
    /// The last character index asked for and its byte offset, so that a scan is not quadratic.
    cursor: Cell<(u32, u32)>,
}

impl Str {
    #[inline]
    pub fn new(bytes: SmallVec<[u8; 16]>) -> Self {
        Self {
            bytes: UnsafeCell::new(bytes),
            length: Cell::new(UNKNOWN),
            hash: Cell::new(UNKNOWN),
            cursor: Cell::new((0, 0)),
        }
    }

    pub fn from_vec(mut bytes: Vec<u8>) -> Self {
        if bytes.len() <= 16 {
            return Self::new(bytes[..].into());
        }
        if bytes.capacity() > bytes.len() + bytes.len() / 4 + 32 {
            bytes.shrink_to_fit();
        }
        Self::new(bytes.into())
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: only `splice` writes, and its caller holds no borrow.
        unsafe { &*self.bytes.get() }
    }

    /// Replaces a range of bytes.
    ///
    /// # Safety
    /// No slice from `bytes` or `text` may be in use.
    pub unsafe fn splice(&self, range: std::ops::Range<usize>, with: &[u8]) {
        // SAFETY: the caller promises that this is the only reference.
        let bytes = unsafe { &mut *self.bytes.get() };
        self.hash.set(UNKNOWN);
        if range.len() == with.len() && with.is_ascii() && bytes[range.clone()].is_ascii() {
            return bytes[range].copy_from_slice(with);
        }
        *bytes = [&bytes[..range.start], with, &bytes[range.end..]]
            .concat()
            .into();
        self.length.set(UNKNOWN);
        self.cursor.set((0, 0));
    }

    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes())
    }

    /// The number of characters.
    #[inline]
    pub fn len(&self) -> usize {
        if self.length.get() == UNKNOWN {
            let length = count(self.bytes());
            self.length.set(u32::try_from(length).unwrap_or(UNKNOWN));
            return length;
        }
        self.length.get() as usize
    }

    /// The byte offset of a character index up to `len`, and how far it walked to find it.
    pub fn offset(&self, index: usize) -> (usize, usize) {
        let bytes = self.bytes();
        if self.len() == bytes.len() {
            return (index, 0);
        }
        let (mut at, mut offset) = (self.cursor.get().0 as usize, self.cursor.get().1 as usize);
        if index < at / 2 {
            (at, offset) = (0, 0);
        }
        let walked = at.abs_diff(index);
        for _ in index..at {
            offset -= (2..=offset.min(4))
                .find(|&width| first(&bytes[offset - width..]).1 == width)
                .unwrap_or(1);
        }
        for _ in at..index {
            offset += first(&bytes[offset..]).1;
        }
        self.cursor
            .set(u32::try_from(offset).map_or((0, 0), |offset| (index as u32, offset)));
        (offset, walked)
    }

    #[inline]
    pub fn hash(&self) -> u32 {
        if self.hash.get() == UNKNOWN {
            self.hash
                .set(rustc_hash::FxBuildHasher.hash_one(self.bytes()) as u32 >> 1);
        }
        self.hash.get()
    }
}

impl Traced for Str {
    fn payload(&self) -> usize {
        // SAFETY: as in `bytes`.
        let bytes = unsafe { &*self.bytes.get() };
        if bytes.spilled() { bytes.capacity() } else { 0 }
    }
}

/// The first character of `bytes`, which must not be empty, and its width.
#[inline]
pub(crate) fn first(bytes: &[u8]) -> (Char, usize) {
    if bytes[0].is_ascii() {
        return (char::from(bytes[0]).into(), 1);
    }
    let valid = bytes[..bytes.len().min(4)]
        .utf8_chunks()
        .next()
        .and_then(|chunk| chunk.valid().chars().next());
    valid.map_or((Char::raw_byte(bytes[0]), 1), |c| (c.into(), c.len_utf8()))
}

pub(crate) fn chars(mut bytes: &[u8]) -> impl Iterator<Item = Char> {
    std::iter::from_fn(move || {
        let (c, width) = (!bytes.is_empty()).then(|| first(bytes))?;
        bytes = &bytes[width..];
        Some(c)
    })
}

pub(crate) fn count(bytes: &[u8]) -> usize {
    match bytes.is_ascii() {
        true => bytes.len(),
        false => bytes
            .utf8_chunks()
            .map(|chunk| chunk.valid().chars().count() + chunk.invalid().len())
            .sum(),
    }
}

/// The characters that are written by name after `#\`.
pub(crate) const CHAR_NAMES: [(&str, char); 9] = [
    ("space", ' '),
    ("newline", '\n'),
    ("tab", '\t'),
    ("return", '\r'),
    ("null", '\0'),
    ("alarm", '\x07'),
    ("backspace", '\x08'),
    ("escape", '\x1B'),
    ("delete", '\x7F'),
];
