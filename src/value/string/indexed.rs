//! Long text that is not simply an array of ASCII bytes. Reading or changing one character takes constant time.

use super::prefix::Prefix;
use super::{Char, UNKNOWN, chars, count, encode, first};
use crate::sandbox::Meter;
use crate::source::Result;
use std::cell::{Cell, OnceCell, RefCell};

const STRIDE: usize = 16;

/// The byte offset at the end of each stride of characters. It is extended as far as it is needed.
pub(super) type Index = RefCell<Vec<usize>>;

enum Form {
    Own(Box<[u8]>),
    Shared(Prefix),
    /// After a change to the width of a character. The bytes are made again when they are needed.
    Chars(Box<[Char]>, OnceCell<Box<[u8]>>),
}

pub(super) struct Indexed {
    form: Form,
    pub is_ascii: bool,
    length: OnceCell<usize>,
    pub hash: Cell<u32>,
    index: Index,
    is_utf8: OnceCell<bool>,
}

impl Indexed {
    fn of(form: Form, is_ascii: bool) -> Box<Self> {
        Box::new(Self {
            form,
            is_ascii,
            length: OnceCell::new(),
            hash: Cell::new(UNKNOWN),
            index: Index::default(),
            is_utf8: OnceCell::new(),
        })
    }

    pub fn own(bytes: Box<[u8]>, is_ascii: bool) -> Box<Self> {
        Self::of(Form::Own(bytes), is_ascii)
    }

    pub fn shared(prefix: Prefix, is_ascii: bool) -> Box<Self> {
        Self::of(Form::Shared(prefix), is_ascii)
    }

    /// See `Str::followed_by`.
    pub fn followed_by(&self, more: &[u8]) -> Option<Box<Self>> {
        let prefix = self.prefix().filter(|own| own.spare() >= more.len())?;
        let mut longer = Self::shared(prefix.followed_by(more), self.is_ascii && more.is_ascii());
        longer.length = (self.len() + count(more)).into();
        longer.is_utf8 = (self.is_utf8() && str::from_utf8(more).is_ok()).into();
        Some(longer)
    }

    fn index(&self) -> &Index {
        self.prefix().map_or(&self.index, Prefix::index)
    }

    pub fn prefix(&self) -> Option<&Prefix> {
        match &self.form {
            Form::Shared(prefix) => Some(prefix),
            _ => None,
        }
    }

    /// The bytes that it owns. A shared buffer counts in full for each of its strings.
    pub fn size(&self) -> usize {
        let text = match &self.form {
            Form::Own(bytes) => bytes.len(),
            Form::Shared(prefix) => prefix.capacity(),
            Form::Chars(all, bytes) => size_of_val(&**all) + bytes.get().map_or(0, |own| own.len()),
        };
        let index = self.index().borrow().capacity() * size_of::<usize>();
        size_of::<Self>() + text.next_multiple_of(16) + index
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.form {
            Form::Own(bytes) => bytes,
            Form::Shared(prefix) => prefix.bytes(),
            Form::Chars(all, bytes) => bytes.get_or_init(|| encode(all).into()),
        }
    }

    pub fn len(&self) -> usize {
        match self.is_ascii {
            true => self.bytes().len(),
            false => *self.length.get_or_init(|| count(self.bytes())),
        }
    }

    pub fn is_utf8(&self) -> bool {
        self.is_ascii || *(self.is_utf8).get_or_init(|| str::from_utf8(self.bytes()).is_ok())
    }

    /// The offset that lies this many characters after another.
    fn skip(&self, mut offset: usize, mut characters: usize) -> usize {
        let bytes = self.bytes();
        if !self.is_utf8() {
            return (0..characters).fold(offset, |at, _| at + first(&bytes[at..]).1);
        }
        // It counts the bytes that start a character, eight at a time while that cannot go too far.
        const LOW_BITS: u64 = u64::from_le_bytes([1; 8]);
        while let Some(&chunk) = bytes[offset..].first_chunk() {
            let word = u64::from_le_bytes(chunk);
            let starts =
                (((!word >> 7 | word >> 6) & LOW_BITS).wrapping_mul(LOW_BITS) >> 56) as usize;
            if starts > characters {
                break;
            }
            (offset, characters) = (offset + 8, characters - starts);
        }
        let mut starts = (offset..bytes.len()).filter(|&at| bytes[at] & 0xC0 != 0x80);
        starts.nth(characters).unwrap_or(bytes.len())
    }

    /// The byte offset of a character index up to `len`.
    pub fn offset(&self, at: usize) -> usize {
        if self.len() == self.bytes().len() {
            return at;
        } else if at == self.len() {
            return self.bytes().len();
        } else if at < STRIDE {
            return self.skip(0, at);
        }
        let index = &mut *self.index().borrow_mut();
        while index.len() < at / STRIDE {
            index.push(self.skip(index.last().copied().unwrap_or(0), STRIDE));
        }
        self.skip(index[at / STRIDE - 1], at % STRIDE)
    }

    /// Its characters, if those are kept apart.
    pub fn chars(&self) -> Option<&[Char]> {
        match &self.form {
            Form::Chars(all, _) => Some(all),
            _ => None,
        }
    }

    /// Whether each new character has the width of the one that it would replace, and that is no stray byte.
    fn fits(mut old: &[u8], with: &str) -> bool {
        with.chars().all(|new| {
            let width = first(old).1;
            let is_stray = width == 1 && !old[0].is_ascii();
            old = &old[width..];
            width == new.len_utf8() && !is_stray
        })
    }

    /// Puts `with` in place of as many characters from `at` on. It is valid UTF-8, so it cannot join the stray
    /// bytes beside it.
    pub fn overwrite(&mut self, at: usize, with: &str, meter: &mut Meter) -> Result<()> {
        self.hash.set(UNKNOWN);
        if self.chars().is_none() {
            let start = self.offset(at);
            let fits = Self::fits(&self.bytes()[start..], with);
            if !fits {
                afford_copy(self.len().saturating_mul(size_of::<Char>()), meter)?;
                (self.length, self.is_ascii) = (self.len().into(), false);
                let mut all = Vec::with_capacity(self.len());
                all.extend(chars(self.bytes()));
                self.form = Form::Chars(all.into(), OnceCell::new());
            } else if self.prefix().is_some() {
                afford_copy(self.bytes().len(), meter)?;
                self.form = Form::Own(self.bytes().into());
            }
            if let Form::Own(bytes) = &mut self.form {
                bytes[start..][..with.len()].copy_from_slice(with.as_bytes());
            }
        }
        if let Form::Chars(all, bytes) = &mut self.form {
            if bytes.take().is_some() {
                meter.check()?;
            }
            (self.index, self.is_utf8) = Default::default();
            for (old, new) in all[at..].iter_mut().zip(with.chars()) {
                *old = new.into();
            }
        }
        Ok(())
    }
}

/// The copy takes no steps, as it depends on the form that the string had, which a snapshot does not keep.
pub(super) fn afford_copy(bytes: usize, meter: &mut Meter) -> Result<()> {
    meter.check()?;
    meter.allocate(bytes)
}
