//! The numbers, texts and errors that a snapshot is written in. They are the same on every platform.
//!
//! An unsigned number is a LEB128 varint, and a signed number is zigzag-encoded first. A float is its
//! eight bytes, least significant first. Bytes and text have their length in front.

use super::{Call, Error, ErrorKind, Limit, Location, Result, Source};
use num_bigint::BigInt;
use rustc_hash::FxHashMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

/// The error for bytes that no release has written.
#[cold]
pub(crate) fn damaged(problem: impl Display) -> Error {
    Error::of(
        ErrorKind::Syntax,
        format!("the snapshot is damaged: {problem}"),
    )
}

/// Fails with `damaged(problem)` unless `holds`.
#[inline]
pub(crate) fn ensure(holds: bool, problem: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(problem)) }
}

pub(crate) fn zigzag(n: i64) -> u64 {
    (n << 1 ^ n >> 63) as u64
}

pub(crate) fn unzigzag(n: u64) -> i64 {
    (n >> 1) as i64 ^ -((n & 1) as i64)
}

#[derive(Default)]
pub(crate) struct Encoder(pub Vec<u8>);

impl Encoder {
    #[inline]
    pub fn byte(&mut self, byte: u8) {
        self.0.push(byte);
    }

    #[inline]
    pub fn flag(&mut self, flag: bool) {
        self.byte(flag.into());
    }

    #[inline]
    pub fn number(&mut self, mut n: u64) {
        while n >= 0x80 {
            self.byte(n as u8 | 0x80);
            n >>= 7;
        }
        self.byte(n as u8);
    }

    #[inline]
    pub fn size(&mut self, n: usize) {
        self.number(n as u64);
    }

    pub fn int(&mut self, n: i64) {
        self.number(zigzag(n));
    }

    #[inline]
    pub fn float(&mut self, x: f64) {
        self.0.extend(x.to_le_bytes());
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.size(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    pub fn text(&mut self, text: &str) {
        self.bytes(text.as_bytes());
    }

    pub fn path(&mut self, path: &Path) {
        self.text(&path.to_string_lossy());
    }

    pub fn big(&mut self, n: &BigInt) {
        self.bytes(&n.to_signed_bytes_le());
    }

    pub fn duration(&mut self, time: Duration) {
        self.number(time.as_secs());
        self.number(time.subsec_nanos().into());
    }

    /// The index of a value in a list that is part of the format.
    pub fn choice<T: PartialEq>(&mut self, all: &[T], value: T) {
        let index = all.iter().position(|known| *known == value);
        self.size(index.expect("the list has every value"));
    }

    pub fn optional<T>(&mut self, value: Option<T>, write: impl FnOnce(&mut Self, T)) {
        self.flag(value.is_some());
        if let Some(value) = value {
            write(self, value);
        }
    }

    pub fn list<T>(
        &mut self,
        items: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        let items = items.into_iter();
        self.size(items.len());
        items.for_each(|item| write(self, item));
    }

    pub fn source(&mut self, source: &Source) {
        self.text(&source.name);
        self.optional(source.path.as_deref(), Self::path);
        self.text(&source.text);
    }

    fn location(&mut self, location: &Location, sources: &mut SourceTable) {
        self.size(sources.number(&location.source));
        self.size(location.span.start);
        self.size(location.span.end);
    }

    /// A host's own error inside it is left out.
    pub fn error(&mut self, error: &Error, sources: &mut SourceTable) {
        let kind = Some(error.kind()).filter(|kind| KINDS.contains(kind));
        self.choice(&KINDS, kind.unwrap_or(ErrorKind::Host));
        self.text(error.message());
        self.optional(error.help(), Self::text);
        self.optional(error.location(), |out, at| out.location(at, sources));
        let calls = error.was_raised().then_some(&error.0.backtrace);
        self.optional(calls, |out, calls| {
            out.list(calls, |out, call| match call {
                Call::Omitted(count) => out.size(count + 1),
                Call::In {
                    procedure,
                    location,
                } => {
                    out.size(0);
                    out.text(procedure);
                    out.location(location, sources);
                }
            });
        });
    }
}

/// The kinds of error that a script can hold. It gets a memory limit's from another realm.
const KINDS: [ErrorKind; 13] = [
    ErrorKind::Syntax,
    ErrorKind::Unbound,
    ErrorKind::Type,
    ErrorKind::Arity,
    ErrorKind::Range,
    ErrorKind::Arithmetic,
    ErrorKind::User,
    ErrorKind::Guest,
    ErrorKind::Io,
    ErrorKind::Denied,
    ErrorKind::Host,
    ErrorKind::Limit(Limit::Memory),
    ErrorKind::Timeout,
];

/// Numbers the sources that a snapshot mentions, so that each is written once.
#[derive(Default)]
pub(crate) struct SourceTable {
    numbers: FxHashMap<usize, usize>,
    pub all: Vec<Arc<Source>>,
}

impl SourceTable {
    pub fn number(&mut self, source: &Arc<Source>) -> usize {
        let known = self.numbers.entry(Arc::as_ptr(source).addr());
        *known.or_insert_with(|| {
            self.all.push(Arc::clone(source));
            self.all.len() - 1
        })
    }
}

/// Reads what an `Encoder` wrote. It trusts nothing: a length is never more than the bytes that are left.
#[derive(Clone, Default)]
pub(crate) struct Decoder<'a>(pub &'a [u8]);

#[cold]
fn cut_short() -> Error {
    damaged("a part of it is cut short")
}

impl<'a> Decoder<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn end(&self) -> Result<()> {
        ensure(self.is_empty(), "a part of it is too long")
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        self.0.split_off_first().copied().ok_or_else(cut_short)
    }

    #[inline]
    pub fn flag(&mut self) -> Result<bool> {
        self.below(2).map(|flag| flag == 1)
    }

    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        let mut n = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            n |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(n);
            }
        }
        Err(damaged("a number is too long"))
    }

    /// A number that is less than `bound`.
    #[inline]
    pub fn below(&mut self, bound: usize) -> Result<usize> {
        let n = self.number()?;
        ensure(n < bound as u64, "a number is out of range").map(|()| n as usize)
    }

    /// A number that is only a quantity. On a 32-bit platform it may be cut down to fit.
    pub fn size(&mut self) -> Result<usize> {
        Ok(self.number()?.min(isize::MAX as u64 / 2) as usize)
    }

    /// A count of things that follow, each of which takes at least a byte.
    #[inline]
    pub fn count(&mut self) -> Result<usize> {
        self.below(self.0.len())
    }

    pub fn int(&mut self) -> Result<i64> {
        self.number().map(unzigzag)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (bytes, rest) = self.0.split_first_chunk().ok_or_else(cut_short)?;
        self.0 = rest;
        Ok(*bytes)
    }

    #[inline]
    pub fn float(&mut self) -> Result<f64> {
        self.array().map(f64::from_le_bytes)
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.0.split_off(..length).ok_or_else(cut_short)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| damaged("a name is not UTF-8"))
    }

    pub fn string(&mut self) -> Result<String> {
        self.text().map(str::to_owned)
    }

    pub fn path(&mut self) -> Result<PathBuf> {
        self.text().map(PathBuf::from)
    }

    pub fn big(&mut self) -> Result<BigInt> {
        self.bytes().map(BigInt::from_signed_bytes_le)
    }

    pub fn duration(&mut self) -> Result<Duration> {
        let (seconds, nanoseconds) = (self.number()?, self.below(1_000_000_000)?);
        Ok(Duration::new(seconds, nanoseconds as u32))
    }

    pub fn choice<T: Clone>(&mut self, all: &[T]) -> Result<T> {
        self.below(all.len()).map(|index| all[index].clone())
    }

    pub fn optional<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }

    pub fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count()?).map(|_| read(self)).collect()
    }

    pub fn source(&mut self) -> Result<Arc<Source>> {
        let (name, path) = (self.text()?, self.optional(Self::path)?);
        Source::new(name, path.as_deref(), self.text()?)
    }

    fn location(&mut self, sources: &[Arc<Source>]) -> Result<Location> {
        Ok(self.choice(sources)?.at(self.size()?..self.size()?))
    }

    pub fn error(&mut self, sources: &[Arc<Source>]) -> Result<Error> {
        let mut error = Error::of(self.choice(&KINDS)?, self.text()?).restored();
        if !error.kind().catchable() {
            // It is about no realm of this engine, so any code can catch it again.
            error = error.of_account(u32::MAX);
        }
        if let Some(help) = self.optional(Self::text)? {
            error = error.with_help(help);
        }
        if let Some(location) = self.optional(|input| input.location(sources))? {
            error = error.at(location);
        }
        let call = |input: &mut Self| match input.size()? {
            0 => Ok(Call::In {
                procedure: input.string()?,
                location: input.location(sources)?,
            }),
            count => Ok(Call::Omitted(count - 1)),
        };
        Ok(match self.optional(|input| input.list(call))? {
            Some(calls) => error.called_from(calls),
            None => error,
        })
    }
}
