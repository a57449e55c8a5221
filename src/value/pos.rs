//! Where a form was written.

use crate::source::Span;

/// A place in one of the heap's sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Pos {
    /// Zero for no place.
    pub source: u32,
    pub offset: u32,
}

impl Pos {
    pub const NONE: Self = Self {
        source: 0,
        offset: 0,
    };
    const ENCLOSING: u32 = 1 << 31;

    pub fn or(self, other: Self) -> Self {
        if self.source == 0 { other } else { self }
    }

    /// The place of the list whose first element is here.
    pub fn enclosing(self) -> Self {
        Self {
            offset: self.offset | Self::ENCLOSING,
            ..self
        }
    }

    /// The extent of the datum here, as far as it lies on one line.
    pub(super) fn span(self, text: &str) -> Span {
        let mut start = (self.offset & !Self::ENCLOSING) as usize;
        if self.offset & Self::ENCLOSING != 0 {
            start = text[..start]
                .trim_end()
                .strip_suffix('(')
                .map_or(start, str::len);
        }
        let (mut depth, mut quoted, mut escaped) = (0, false, false);
        for (length, c) in text[start..].char_indices().take(400) {
            match c {
                '\n' => return start..start + length,
                _ if std::mem::take(&mut escaped) => {}
                '\\' => escaped = true,
                '"' => quoted = !quoted,
                _ if quoted => {}
                '(' => depth += 1,
                ')' if depth == 1 => return start..start + length + 1,
                ')' if depth > 1 => depth -= 1,
                ')' | ' ' | '\t' if depth == 0 => return start..start + length,
                _ => {}
            }
        }
        start..text.len().min(start + 400)
    }
}
