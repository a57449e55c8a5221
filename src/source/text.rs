//! Named program text, and places in it.

use super::{Decoding, Error, ErrorKind, Limit, Result, decode};
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(crate) const MAX_SOURCE: usize = 64 << 20;

/// A range of bytes in a [`Source`].
pub(crate) type Span = std::ops::Range<usize>;

/// The text of one program, with `\n` for every line end.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    /// The file it came from. Relative paths in the program start beside it.
    pub path: Option<PathBuf>,
    pub text: String,
    /// About a guess at its encoding.
    pub warning: Option<Error>,
}

impl Source {
    /// Its bytes, divided among those who hold it.
    pub fn share(self: &Arc<Self>) -> usize {
        let path = self.path.as_ref().map_or(0, PathBuf::capacity);
        (self.name.len() + path + self.text.len()).div_ceil(Arc::strong_count(self))
    }

    pub fn new(name: &str, path: Option<&Path>, text: impl Into<String>) -> Result<Arc<Self>> {
        Self::warned(name, path, text.into(), None)
    }

    pub fn decoded(
        name: &str,
        path: Option<&Path>,
        bytes: Vec<u8>,
        decoding: Decoding,
    ) -> Result<Arc<Self>> {
        let (text, guess) = decode(bytes, decoding)
            .map_err(|error| error.within(name))?
            .into_text();
        Self::warned(
            name,
            path,
            text,
            guess.map(|guess| encoding_warning(name, &guess)),
        )
    }

    fn warned(
        name: &str,
        path: Option<&Path>,
        mut text: String,
        warning: Option<Error>,
    ) -> Result<Arc<Self>> {
        if text.len() > MAX_SOURCE {
            return Err(too_long(name));
        }
        if text.starts_with('\u{FEFF}') {
            text.remove(0);
        }
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(Arc::new(Self {
            name: name.to_owned(),
            path: path.map(Path::to_owned),
            text,
            warning,
        }))
    }

    /// The length of a leading `#!` line, which every language skips.
    pub fn preamble(&self) -> usize {
        match self.text.starts_with("#!/") || self.text.starts_with("#! /") {
            true => self.text.find('\n').unwrap_or(self.text.len()),
            false => 0,
        }
    }

    pub fn at(self: &Arc<Self>, span: Span) -> Location {
        let start = self.text.floor_char_boundary(span.start);
        let end = self
            .text
            .ceil_char_boundary(span.end.min(self.text.len()))
            .max(start);
        Location {
            source: Arc::clone(self),
            span: start..end,
        }
    }

    pub fn syntax_error(self: &Arc<Self>, span: Span, message: impl Into<String>) -> Error {
        Error::of(ErrorKind::Syntax, message).at(self.at(span))
    }
}

pub(crate) fn encoding_warning(name: &str, guess: &str) -> Error {
    Error::of(ErrorKind::Io, format!("{name} {guess}"))
        .with_help("name its encoding with `--encoding` or `:encoding`, or save it as UTF-8")
}

pub(crate) fn too_long(name: &str) -> Error {
    Error::limit(
        Limit::Size,
        format!("{name} is over the source size limit of 64 MiB"),
    )
}

/// A place in a program. It displays as `file:line:column`.
#[derive(Clone)]
pub struct Location {
    pub(crate) source: Arc<Source>,
    pub(crate) span: Span,
}

impl Location {
    /// The file's name, or a stand-in such as `<eval>`.
    pub fn file(&self) -> &str {
        &self.source.name
    }

    /// The line, counted from 1.
    pub fn line(&self) -> usize {
        memchr::memchr_iter(b'\n', self.before().as_bytes()).count() + 1
    }

    /// The column in characters, counted from 1.
    pub fn column(&self) -> usize {
        self.before()[self.line_start()..].chars().count() + 1
    }

    pub(crate) fn line_start(&self) -> usize {
        self.before().rfind('\n').map_or(0, |newline| newline + 1)
    }

    /// The whole of the line, without its ending.
    pub(crate) fn line_text(&self) -> &str {
        let mut lines = self.source.text[self.line_start()..].lines();
        lines.next().unwrap_or_default()
    }

    fn before(&self) -> &str {
        &self.source.text[..self.span.start]
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file(), self.line(), self.column())
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Cuts text that a message quotes down to a readable length.
pub(crate) fn shorten(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn nearest<'a>(
    name: &str,
    candidates: impl Iterator<Item = &'a str>,
) -> Option<&'a str> {
    let allowed = name.chars().count().div_ceil(4).min(3);
    let lower = name.to_lowercase();
    candidates
        .filter(|other| {
            *other != name && name.len() < 100 && other.len().abs_diff(name.len()) <= allowed
        })
        .map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .filter(|&(distance, _)| distance <= allowed && distance < name.len())
        .min()
        .map(|(_, other)| other)
}

/// The shortest text that reads back as the same float, and never as an integer.
pub(crate) fn float_text(x: f64) -> String {
    match x {
        f64::INFINITY => "+inf.0".to_owned(),
        f64::NEG_INFINITY => "-inf.0".to_owned(),
        _ if x.is_nan() => "+nan.0".to_owned(),
        _ => format!("{x:?}"),
    }
}
