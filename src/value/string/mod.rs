//! Strings: bytes that are read as UTF-8.
//!
//! A byte that is not part of a valid sequence is a character of its own, so text from a file or
//! a guest passes through a script unchanged.

use super::Char;
use crate::heap::Traced;
use crate::sandbox::Meter;
use crate::source::Result;
use std::borrow::Cow;
use std::cell::{Cell, UnsafeCell};
use std::hash::Hasher;

const UNKNOWN: u32 = u32::MAX;
/// The most bytes that a string holds in its own three words.
pub(crate) const SHORT: usize = 21;

pub(crate) struct Str(UnsafeCell<Text>);

#[repr(u8)]
enum Text {
    Short {
        size: u8,
        length: u8,
        bytes: [u8; SHORT],
    },
    Ascii {
        hash: Cell<u32>,
        bytes: Box<[u8]>,
    },
    Wide(Box<Wide>),
}

/// Long text in which a character may be more than a byte.
struct Wide {
    bytes: Box<[u8]>,
    length: Cell<u32>,
    hash: Cell<u32>,
    /// The last character index asked for and its byte offset, so that a scan is not quadratic.
    cursor: Cell<(u32, u32)>,
    #[cfg(feature = "regex")]
    is_utf8: std::cell::OnceCell<bool>,
}

impl Traced for Str {
    const IS_LEAF: bool = true;

    #[inline]
    fn payload(&self) -> usize {
        match self.held() {
            Text::Short { .. } => 0,
            Text::Ascii { bytes, .. } => bytes.len().next_multiple_of(16),
            Text::Wide(wide) => size_of::<Wide>() + wide.bytes.len().next_multiple_of(16),
        }
    }
}

impl Str {
    #[inline]
    pub fn new(text: &[u8]) -> Self {
        if text.len() > SHORT {
            return Self::from_known(text.to_vec(), text.is_ascii());
        }
        let mut bytes = [0; SHORT];
        bytes[..text.len()].copy_from_slice(text);
        Self(UnsafeCell::new(Text::Short {
            size: text.len() as u8,
            length: count(text) as u8,
            bytes,
        }))
    }

    pub fn from_vec(bytes: Vec<u8>) -> Self {
        let is_ascii = bytes.is_ascii();
        Self::from_known(bytes, is_ascii)
    }

    /// Like `from_vec`, when there is no need to read the bytes to know if they are ASCII.
    pub fn from_known(bytes: Vec<u8>, is_ascii: bool) -> Self {
        if bytes.len() <= SHORT {
            return Self::new(&bytes);
        }
        let (bytes, hash) = (bytes.into_boxed_slice(), Cell::new(UNKNOWN));
        Self(UnsafeCell::new(match is_ascii {
            true => Text::Ascii { hash, bytes },
            false => Text::Wide(Box::new(Wide {
                bytes,
                length: Cell::new(UNKNOWN),
                hash,
                cursor: Cell::new((0, 0)),
                #[cfg(feature = "regex")]
                is_utf8: Default::default(),
            })),
        }))
    }

    #[inline(always)]
    fn held(&self) -> &Text {
        // SAFETY: only `splice` writes, and its caller holds no borrow.
        unsafe { &*self.0.get() }
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        match self.held() {
            Text::Short { size, bytes, .. } => &bytes[..usize::from(*size).min(SHORT)],
            Text::Ascii { bytes, .. } => bytes,
            Text::Wide(wide) => &wide.bytes,
        }
    }

    #[inline]
    pub fn is_ascii(&self) -> bool {
        match self.held() {
            Text::Short { bytes, .. } => bytes.is_ascii(),
            Text::Ascii { .. } => true,
            Text::Wide(_) => false,
        }
    }

    #[cfg(feature = "regex")]
    pub fn is_utf8(&self) -> bool {
        let check = || str::from_utf8(self.bytes()).is_ok();
        match self.held() {
            Text::Wide(wide) => *wide.is_utf8.get_or_init(check),
            _ => self.is_ascii() || check(),
        }
    }

    /// Replaces a range of bytes.
    ///
    /// # Safety
    /// No slice from `bytes` or `text` may be in use.
    pub unsafe fn splice(&self, range: std::ops::Range<usize>, with: &[u8]) {
        // SAFETY: the caller promises that this is the only reference.
        let held = unsafe { &mut *self.0.get() };
        let (bytes, hash): (&mut [u8], _) = match held {
            Text::Short { size, bytes, .. } => (&mut bytes[..usize::from(*size)], None),
            Text::Ascii { hash, bytes } => (bytes, Some(&*hash)),
            Text::Wide(wide) => (&mut wide.bytes, Some(&wide.hash)),
        };
        if range.len() == with.len() && with.is_ascii() && bytes[range.clone()].is_ascii() {
            hash.inspect(|hash| hash.set(UNKNOWN));
            return bytes[range].copy_from_slice(with);
        }
        let spliced = [&bytes[..range.start], with, &bytes[range.end..]].concat();
        *held = Self::from_vec(spliced).0.into_inner();
    }

    /// The string as Rust text. If any byte is not UTF-8 it is a copy, with U+FFFD for each such byte.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.bytes())
    }

    /// Like `text`, for a string that may be long. It fails if there is no room for the copy.
    pub fn text_within(&self, meter: &Meter) -> Result<Cow<'_, str>> {
        if let Ok(text) = str::from_utf8(self.bytes()) {
            return Ok(text.into());
        }
        // A byte may become three, in a buffer that grows by doubling.
        meter.reserve(self.bytes().len().saturating_mul(6))?;
        Ok(self.text())
    }

    /// The number of characters.
    #[inline]
    pub fn len(&self) -> usize {
        match self.held() {
            Text::Short { length, .. } => usize::from(*length),
            Text::Ascii { bytes, .. } => bytes.len(),
            Text::Wide(wide) if wide.length.get() == UNKNOWN => {
                let length = count(&wide.bytes);
                wide.length.set(u32::try_from(length).unwrap_or(UNKNOWN));
                length
            }
            Text::Wide(wide) => wide.length.get() as usize,
        }
    }

    /// The byte offset of a character index up to `len`, and how far it walked to find it.
    #[inline]
    pub fn offset(&self, index: usize) -> (usize, usize) {
        match self.held() {
            _ if self.len() == self.bytes().len() => (index, 0),
            Text::Wide(wide) => seek(&wide.bytes, &wide.cursor, index),
            _ => seek(self.bytes(), &Cell::new((0, 0)), index),
        }
    }

    #[inline]
    pub fn hash(&self) -> u32 {
        let compute = || hash_text(self.bytes()) as u32 & (UNKNOWN >> 1);
        let kept = match self.held() {
            Text::Short { .. } => return compute(),
            Text::Ascii { hash, .. } => hash,
            Text::Wide(wide) => &wide.hash,
        };
        if kept.get() == UNKNOWN {
            kept.set(compute());
        }
        kept.get()
    }
}

/// Texts that differ only in their last byte, as numbered names do, have near hashes.
#[inline]
pub(super) fn hash_text(bytes: &[u8]) -> u64 {
    let Some((&last, stem)) = bytes.split_last() else {
        return 0;
    };
    let mut hasher = rustc_hash::FxHasher::default();
    hasher.write(stem);
    hasher.finish().wrapping_add(last.into())
}

/// `Str::offset`, walking from the cursor or from the start, whichever is nearer.
fn seek(bytes: &[u8], cursor: &Cell<(u32, u32)>, index: usize) -> (usize, usize) {
    let (mut at, mut offset) = (cursor.get().0 as usize, cursor.get().1 as usize);
    if index < at / 2 {
        (at, offset) = (0, 0);
    }
    for _ in index..at {
        offset -= (2..=offset.min(4))
            .find(|&width| first(&bytes[offset - width..]).1 == width)
            .unwrap_or(1);
    }
    for _ in at..index {
        offset += first(&bytes[offset..]).1;
    }
    cursor.set(u32::try_from(offset).map_or((0, 0), |offset| (index as u32, offset)));
    (offset, at.abs_diff(index))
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

#[inline]
pub(crate) fn count(bytes: &[u8]) -> usize {
    match bytes.is_ascii() {
        true => bytes.len(),
        false => count_wide(bytes),
    }
}

fn count_wide(bytes: &[u8]) -> usize {
    bytes
        .utf8_chunks()
        .map(|chunk| chunk.valid().chars().count() + chunk.invalid().len())
        .sum()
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
