//! Strings: bytes that are read as UTF-8.
//!
//! A byte that is not part of a valid sequence is a character of its own, so text from a file or
//! a guest passes through a script unchanged.

mod indexed;
mod prefix;

use super::Char;
use crate::heap::Traced;
use crate::sandbox::Meter;
use crate::source::Result;
use indexed::Indexed;
use prefix::Prefix;
use std::borrow::Cow;
use std::cell::{Cell, UnsafeCell};
use std::hash::Hasher;
use std::ops::Range;

const UNKNOWN: u32 = u32::MAX;
/// The most bytes that a string holds in its own three words.
pub(crate) const SHORT: usize = 21;

#[repr(transparent)]
pub(crate) struct Str(UnsafeCell<Text>);

/// Native code reads the first variant, whose layout `repr(u8)` fixes.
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
    Indexed(Box<Indexed>),
}

impl Traced for Str {
    const IS_LEAF: bool = true;

    #[inline]
    fn payload(&self) -> usize {
        match self.held() {
            Text::Short { .. } => 0,
            Text::Ascii { bytes, .. } => bytes.len().next_multiple_of(16),
            Text::Indexed(text) => text.size(),
        }
    }
}

impl Str {
    #[inline(always)]
    pub fn new(text: &[u8]) -> Self {
        match text.len() <= SHORT {
            true => Self::short(text),
            false => Self::from_known(text.to_vec(), text.is_ascii()),
        }
    }

    /// The bytes go by way of words. A copy of unknown length would stall the loads that follow it.
    #[inline(always)]
    pub fn short(text: &[u8]) -> Self {
        let words = [word(text, 0), word(text, 8), word(text, 16)];
        let mut bytes = [0; SHORT];
        bytes[..8].copy_from_slice(&words[0].to_le_bytes());
        bytes[8..16].copy_from_slice(&words[1].to_le_bytes());
        bytes[16..].copy_from_slice(&words[2].to_le_bytes()[..SHORT - 16]);
        let is_ascii = (words[0] | words[1] | words[2]) & u64::from_le_bytes([0x80; 8]) == 0;
        let (size, length) = (
            text.len(),
            if is_ascii {
                text.len()
            } else {
                count_wide(text)
            },
        );
        assert!(size <= SHORT);
        Self(UnsafeCell::new(Text::Short {
            size: size as u8,
            length: length as u8,
            bytes,
        }))
    }

    pub fn from_vec(bytes: Vec<u8>) -> Self {
        let is_ascii = bytes.is_ascii();
        Self::from_known(bytes, is_ascii)
    }

    /// Like `from_vec`, when there is no need to read the bytes to know if they are ASCII.
    #[inline(always)]
    pub fn from_known(bytes: Vec<u8>, is_ascii: bool) -> Self {
        if bytes.len() <= SHORT {
            return Self::short(&bytes);
        }
        let (bytes, hash) = (bytes.into_boxed_slice(), Cell::new(UNKNOWN));
        Self(UnsafeCell::new(match is_ascii {
            true => Text::Ascii { hash, bytes },
            false => Text::Indexed(Indexed::own(bytes, false)),
        }))
    }

    /// A copy of the text, with room for this many more bytes. See `followed_by`.
    pub fn with_spare(text: &[u8], spare: usize) -> Self {
        let prefix = Prefix::empty(text.len() + spare).followed_by(text);
        Self(Text::Indexed(Indexed::shared(prefix, text.is_ascii())).into())
    }

    /// How many bytes `followed_by` can take.
    pub fn spare(&self) -> usize {
        let prefix = self.indexed().and_then(Indexed::prefix);
        prefix.map_or(0, Prefix::spare)
    }

    /// A longer string that shares this one's bytes, and takes over its spare room. `None` if there is too
    /// little, or if `more` fails `stands_alone`.
    #[inline(always)]
    pub fn followed_by(&self, more: &[u8]) -> Option<Self> {
        let longer = self
            .indexed()
            .filter(|_| stands_alone(more))?
            .followed_by(more)?;
        Some(Self(Text::Indexed(longer).into()))
    }

    #[inline]
    fn indexed(&self) -> Option<&Indexed> {
        match self.held() {
            Text::Indexed(text) => Some(text),
            _ => None,
        }
    }

    #[inline(always)]
    fn held(&self) -> &Text {
        // SAFETY: only `overwrite` writes, and its caller holds no borrow.
        unsafe { &*self.0.get() }
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        match self.held() {
            Text::Short { size, bytes, .. } => &bytes[..usize::from(*size).min(SHORT)],
            Text::Ascii { bytes, .. } => bytes,
            Text::Indexed(text) => text.bytes(),
        }
    }

    /// It may be false for a string that has been changed to ASCII.
    #[inline]
    pub fn is_ascii(&self) -> bool {
        match self.held() {
            Text::Short { bytes, .. } => bytes.is_ascii(),
            Text::Ascii { .. } => true,
            Text::Indexed(text) => text.is_ascii,
        }
    }

    #[cfg(feature = "regex")]
    pub fn is_utf8(&self) -> bool {
        match self.indexed() {
            Some(text) => text.is_utf8(),
            None => self.is_ascii() || str::from_utf8(self.bytes()).is_ok(),
        }
    }

    /// Puts `with` in place of as many characters from `at` on, which must all exist.
    ///
    /// # Safety
    /// No slice from `bytes` or `text` may be in use.
    pub unsafe fn overwrite(&self, at: usize, with: &[u8], meter: &mut Meter) -> Result<()> {
        // SAFETY: the caller promises that this is the only reference.
        match (unsafe { &mut *self.0.get() }, str::from_utf8(with)) {
            (Text::Ascii { hash, bytes }, _) if with.is_ascii() => {
                hash.set(UNKNOWN);
                bytes[at..][..with.len()].copy_from_slice(with);
            }
            (Text::Indexed(text), Ok(valid)) => text.overwrite(at, valid, meter)?,
            (held @ Text::Ascii { .. }, Ok(_)) => {
                if let Text::Ascii { bytes, .. } = held {
                    *held = Text::Indexed(Indexed::own(std::mem::take(bytes), true));
                }
                // SAFETY: as above.
                unsafe { self.overwrite(at, with, meter) }?;
            }
            _ => {
                let (bytes, range) = (self.bytes(), self.offsets(at..at + count(with)));
                if bytes.len() - range.len() + with.len() > SHORT {
                    indexed::afford_copy(bytes.len() + with.len(), meter)?;
                }
                let spliced = Self::joining(&[&bytes[..range.start], with, &bytes[range.end..]]);
                // SAFETY: as above.
                unsafe { *self.0.get() = spliced.0.into_inner() };
            }
        }
        Ok(())
    }

    fn joining(parts: &[&[u8]]) -> Self {
        let size = parts.iter().map(|part| part.len()).sum();
        if size > SHORT {
            return Self::from_vec(parts.concat());
        }
        let mut bytes = [0; SHORT];
        let all = parts.iter().copied().flatten();
        bytes.iter_mut().zip(all).for_each(|(to, &from)| *to = from);
        Self::new(&bytes[..size])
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
            Text::Indexed(text) => text.len(),
        }
    }

    /// The byte offset of a character index up to `len`.
    #[inline]
    pub fn offset(&self, index: usize) -> usize {
        match self.held() {
            Text::Indexed(text) => text.offset(index),
            _ if self.len() == self.bytes().len() => index,
            _ => (0..index).fold(0, |offset, _| offset + first(&self.bytes()[offset..]).1),
        }
    }

    #[inline]
    pub fn offsets(&self, indices: Range<usize>) -> Range<usize> {
        self.offset(indices.start)..self.offset(indices.end)
    }

    /// The character at an index below `len`.
    #[inline]
    pub fn char_at(&self, index: usize) -> Char {
        match self.indexed().and_then(Indexed::chars) {
            Some(all) => all[index],
            None => first(&self.bytes()[self.offset(index)..]).0,
        }
    }

    /// The bytes of the characters in a range that ends at `len` or before.
    #[inline]
    pub fn part(&self, indices: Range<usize>) -> Cow<'_, [u8]> {
        match self.indexed().and_then(Indexed::chars) {
            Some(all) => encode(&all[indices]).into(),
            None => self.bytes()[self.offsets(indices)].into(),
        }
    }

    #[inline]
    pub fn hash(&self) -> u32 {
        let compute = || hash_text(self.bytes()) as u32 & (UNKNOWN >> 1);
        let kept = match self.held() {
            Text::Short { .. } => return compute(),
            Text::Ascii { hash, .. } => hash,
            Text::Indexed(text) => &text.hash,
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

/// Up to eight bytes from `start` on, in little-endian order.
#[inline(always)]
fn word(bytes: &[u8], start: usize) -> u64 {
    let Some(bytes @ [_, ..]) = bytes.get(start..) else {
        return 0;
    };
    if let Some(&all) = bytes.first_chunk() {
        u64::from_le_bytes(all)
    } else if let (Some(&low), Some(&high)) = (bytes.first_chunk(), bytes.last_chunk()) {
        let [low, high] = [low, high].map(|half| u64::from(u32::from_le_bytes(half)));
        low | high << (8 * (bytes.len() - 4))
    } else {
        let byte = |at: usize| bytes.get(at).map_or(0, |&byte| u64::from(byte) << (8 * at));
        byte(0) | byte(1) | byte(2)
    }
}

/// Whether there are some bytes, and they cannot finish a character that other text has begun.
pub(crate) fn stands_alone(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(|byte| byte & 0xC0 != 0x80)
}

fn encode(all: &[Char]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(all.len());
    all.iter().for_each(|c| c.push_to(&mut bytes));
    bytes
}

/// The first character of `bytes`, which must not be empty, and its width.
#[inline]
pub(crate) fn first(bytes: &[u8]) -> (Char, usize) {
    if bytes[0].is_ascii() {
        return (char::from(bytes[0]).into(), 1);
    }
    if let [lead @ 0xC2..0xE0, last @ 0x80..0xC0, ..] = *bytes
        && let Some(c) = char::from_u32(u32::from(lead & 0x1F) << 6 | u32::from(last & 0x3F))
    {
        return (c.into(), 2);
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

#[cfg(test)]
mod tests {
    use super::{Char, Str, chars, count, encode};
    use crate::sandbox::random::Random;

    fn check(text: &Str, model: &[u8], random: &mut Random) {
        let all: Vec<Char> = chars(model).collect();
        let start = random.below(all.len() as u64) as usize;
        assert_eq!(text.len(), all.len());
        assert!(text.char_at(start) == all[start]);
        assert_eq!(text.part(start..all.len()), encode(&all[start..]));
        assert!(!text.is_ascii() || model.is_ascii());
        if random.below(3) == 0 {
            assert_eq!(text.offset(start), encode(&all[..start]).len());
            assert_eq!((text.bytes(), text.hash()), (model, Str::new(model).hash()));
            #[cfg(feature = "regex")]
            assert_eq!(text.is_utf8(), str::from_utf8(model).is_ok());
        }
    }

    #[test]
    fn strings_that_are_changed_and_appended_to_follow_plain_bytes() {
        let pieces: [&[u8]; 7] = [
            b"a",
            b"bc",
            "é".as_bytes(),
            "█".as_bytes(),
            "😀".as_bytes(),
            b"\xC3",
            b"\xA9",
        ];
        let random = &mut Random::new(Some(1));
        for round in 0..300 {
            let pieces = &pieces[..2 + round % 6];
            let first = b"x".repeat(2 + round % 50);
            let mut all = vec![(Str::new(&first), first)];
            for _ in 0..60 {
                let piece = pieces[random.below(pieces.len() as u64) as usize];
                let chosen = all.len().saturating_sub(1 + random.below(2) as usize);
                let (text, model) = &mut all[chosen];
                let places = (count(model) + 1).saturating_sub(count(piece));
                if random.below(2) == 0 && places > 0 {
                    let (at, old): (_, Vec<Char>) =
                        (random.below(places as u64) as usize, chars(model).collect());
                    *model = [
                        &encode(&old[..at]),
                        piece,
                        &encode(&old[at + count(piece)..]),
                    ]
                    .concat();
                    // SAFETY: no slice of the string is in use.
                    unsafe { text.overwrite(at, piece, &mut Default::default()) }.unwrap();
                } else if super::stands_alone(piece) {
                    let longer = (text.followed_by(piece))
                        .or_else(|| Str::with_spare(model, 9).followed_by(piece));
                    let added = (longer.unwrap(), [model, piece].concat());
                    all.push(added);
                }
                for (text, model) in all.iter().rev().take(3) {
                    check(text, model, random);
                }
            }
        }
    }
}
