//! The protocol's positions, to and from offsets in a text.

use crate::source::{Source, Span};
use lsp_types::{Position, PositionEncodingKind, Range};
use std::sync::Arc;

const BYTE_ORDER_MARK: char = '\u{FEFF}';

/// What a column counts.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Unit {
    Utf8,
    #[default]
    Utf16,
    Utf32,
}

impl Unit {
    /// UTF-16 is the protocol's default, so another unit is taken only if the editor leaves that out.
    pub fn among(offered: &[PositionEncodingKind]) -> Self {
        let all = [Self::Utf16, Self::Utf8, Self::Utf32];
        let chosen = all.into_iter().find(|unit| offered.contains(&unit.kind()));
        chosen.unwrap_or_default()
    }

    pub fn kind(self) -> PositionEncodingKind {
        match self {
            Self::Utf8 => PositionEncodingKind::UTF8,
            Self::Utf16 => PositionEncodingKind::UTF16,
            Self::Utf32 => PositionEncodingKind::UTF32,
        }
    }

    fn of(self, c: char) -> u32 {
        match self {
            Self::Utf8 => c.len_utf8() as u32,
            Self::Utf16 => c.len_utf16() as u32,
            Self::Utf32 => 1,
        }
    }

    pub fn count(self, text: &str) -> u32 {
        match text.is_ascii() {
            true => text.len() as u32,
            false => text.chars().map(|c| self.of(c)).sum(),
        }
    }

    /// The offset of a column in the line that `text` starts with. A column past the end is at the end.
    fn offset_in_line(self, text: &str, column: u32) -> usize {
        let mut units = 0;
        let end = text.find(|c: char| {
            units += self.of(c);
            c == '\n' || c == '\r' || units > column
        });
        end.unwrap_or(text.len())
    }

    /// The offset of a position in a text as the editor has it, with any line ends.
    pub fn offset_in(self, text: &str, position: Position) -> usize {
        let ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes());
        let later = ends.filter(|&end| !text[end..].starts_with("\r\n"));
        let mut starts = std::iter::once(0).chain(later.map(|end| end + 1));
        let start = starts.nth(position.line as usize).unwrap_or(text.len());
        start + self.offset_in_line(&text[start..], position.character)
    }
}

pub(super) struct Lines {
    source: Arc<Source>,
    starts: Vec<usize>,
    unit: Unit,
    /// The columns that a byte order mark takes in the editor's text. `source` lacks the mark.
    mark: u32,
}

impl Lines {
    /// `edited` is the editor's text of the source, if it has the file open.
    pub fn new(source: &Arc<Source>, edited: Option<&str>, unit: Unit) -> Self {
        let later = memchr::memchr_iter(b'\n', source.text.as_bytes()).map(|end| end + 1);
        let has_mark = edited.is_some_and(|text| text.starts_with(BYTE_ORDER_MARK));
        Self {
            source: Arc::clone(source),
            starts: std::iter::once(0).chain(later).collect(),
            unit,
            mark: if has_mark {
                unit.of(BYTE_ORDER_MARK)
            } else {
                0
            },
        }
    }

    fn margin(&self, line: usize) -> u32 {
        if line == 0 { self.mark } else { 0 }
    }

    /// A position past the end of its line, or of the text, is at that end.
    pub fn offset(&self, position: Position) -> usize {
        let (line, text) = (position.line as usize, &self.source.text);
        let start = self.starts.get(line).copied().unwrap_or(text.len());
        let column = position.character.saturating_sub(self.margin(line));
        start + self.unit.offset_in_line(&text[start..], column)
    }

    fn position(&self, offset: usize) -> Position {
        let line = self.starts.partition_point(|&start| start <= offset) - 1;
        let before = &self.source.text[self.starts[line]..offset];
        Position::new(line as u32, self.margin(line) + self.unit.count(before))
    }

    pub fn range(&self, span: &Span) -> Range {
        Range::new(self.position(span.start), self.position(span.end))
    }
}
