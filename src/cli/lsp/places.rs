//! The protocol's ways to name a file and a place in it. Its columns count UTF-16 units.

use crate::cli::project::normal;
use crate::source::{Source, Span};
use serde_json::Value as Json;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// It takes the values as they are, where `json!` would copy them.
pub(super) fn object<const N: usize>(members: [(&str, Json); N]) -> Json {
    members.into_iter().collect()
}

pub(super) struct Lines {
    source: Arc<Source>,
    starts: Vec<usize>,
    /// The editor's text starts with a byte order mark. It takes a column, and `source` lacks it.
    has_mark: bool,
}

impl Lines {
    pub fn new(source: &Arc<Source>, has_mark: bool) -> Self {
        let later = memchr::memchr_iter(b'\n', source.text.as_bytes()).map(|end| end + 1);
        Self {
            source: Arc::clone(source),
            starts: std::iter::once(0).chain(later).collect(),
            has_mark,
        }
    }

    /// A position past the end of its line, or of the text, is at that end.
    pub fn offset(&self, position: &Json) -> usize {
        let [line, column] = ["line", "character"].map(|name| position[name].as_u64().unwrap_or(0));
        let text = &self.source.text;
        let Some(&start) = usize::try_from(line)
            .ok()
            .and_then(|line| self.starts.get(line))
        else {
            return text.len();
        };
        let mut units = u64::from(self.has_mark && line == 0);
        let end = text[start..].find(|c: char| {
            units += c.len_utf16() as u64;
            c == '\n' || units > column
        });
        end.map_or(text.len(), |end| start + end)
    }

    fn position(&self, offset: usize) -> Json {
        let line = self.starts.partition_point(|&start| start <= offset) - 1;
        let before = &self.source.text[self.starts[line]..offset];
        let column = if before.is_ascii() {
            before.len()
        } else {
            before.encode_utf16().count()
        };
        let column = column + usize::from(self.has_mark && line == 0);
        object([("line", line.into()), ("character", column.into())])
    }

    pub fn range(&self, span: &Span) -> Json {
        object([
            ("start", self.position(span.start)),
            ("end", self.position(span.end)),
        ])
    }
}

/// `None` for a document that is no file.
pub(super) fn path_of(uri: &str) -> Option<PathBuf> {
    let rest = uri.strip_prefix("file://")?;
    let mut pieces = rest[rest.find('/')?..].split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        bytes.push(u8::from_str_radix(piece.get(..2)?, 16).ok()?);
        bytes.extend(&piece.as_bytes()[2..]);
    }
    let path = String::from_utf8(bytes).ok()?;
    // A drive's letter comes after the slash.
    Some(normal(Path::new(if cfg!(windows) {
        &path[1..]
    } else {
        &path
    })))
}

pub(super) fn uri_of(path: &Path) -> String {
    let mut uri = if cfg!(windows) { "file:///" } else { "file://" }.to_owned();
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            b'\\' if cfg!(windows) => uri.push('/'),
            _ if byte.is_ascii_alphanumeric() || b"/-._~:".contains(&byte) => uri.push(byte.into()),
            _ => uri += &format!("%{byte:02X}"),
        }
    }
    uri
}
