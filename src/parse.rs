//! Joins a logos lexer to a lalrpop grammar, and words their failures.

use crate::sandbox::{MAX_NESTING, Meter};
use crate::source::{Error, Limit, Result, Source, Span, shorten};
use lalrpop_util::ParseError;
use logos::Logos;
use std::sync::Arc;

/// The tokens of a whole source, in the form that lalrpop takes.
pub(crate) fn tokens<'s, T>(
    source: &'s Arc<Source>,
    meter: &'s Meter,
) -> impl Iterator<Item = Result<(usize, T, usize)>> + 's
where
    T: Logos<'s, Source = str, Extras = ()> + 's,
{
    let mut lexer = T::lexer(&source.text);
    lexer.bump(source.preamble());
    lexer
        .spanned()
        .enumerate()
        .map(move |(count, (token, span))| {
            if count % 4096 == 4095 {
                meter.check()?;
            }
            token
                .map(|token| (span.start, token, span.end))
                .map_err(|_| stray(source, span.start))
        })
}

/// The error for a character that starts no token.
pub(crate) fn stray(source: &Arc<Source>, at: usize) -> Error {
    let found = source.text[at..].chars().next().unwrap_or(' ');
    let message = match found {
        '"' | '“' => "this string is never closed".to_owned(),
        _ => format!("unexpected character {}", describe(found)),
    };
    source.syntax_error(at..at + found.len_utf8(), message)
}

/// Names a character, so that one that looks like another can be told apart.
pub(crate) fn describe(c: char) -> String {
    let name = match c {
        '\u{A0}' | '\u{202F}' | '\u{2007}' => "no-break space",
        '\u{200B}' | '\u{FEFF}' | '\u{2060}' => "zero-width space",
        '‘' | '’' => "curly single quote",
        '“' | '”' | '„' => "curly double quote",
        '–' => "en dash",
        '—' => "em dash",
        '−' => "minus sign",
        _ if c.is_control() => "control character",
        _ if c.is_ascii() => return format!("`{c}`"),
        _ => return format!("`{c}` (U+{:04X})", u32::from(c)),
    };
    match c.is_control() || name.ends_with("space") {
        true => format!("U+{:04X} ({name})", u32::from(c)),
        false => format!("`{c}` (U+{:04X}, {name})", u32::from(c)),
    }
}

pub(crate) fn too_deep(source: &Arc<Source>, span: Span) -> Error {
    Error::limit(
        Limit::Nesting,
        format!("the nesting limit of {MAX_NESTING} was reached"),
    )
    .at(source.at(span))
}

/// Says what the grammar expected and what it found.
pub(crate) fn explain<T>(source: &Arc<Source>, error: ParseError<usize, T, Error>) -> Error {
    let quoted = |span: &Span| format!("`{}`", shorten(&source.text[span.clone()]));
    let (span, expected, found) = match error {
        ParseError::User { error } => return error,
        ParseError::InvalidToken { location } => return stray(source, location),
        ParseError::UnrecognizedEof { location, expected } => (
            location..location,
            expected,
            "the end of the text".to_owned(),
        ),
        ParseError::UnrecognizedToken {
            token: (start, _, end),
            expected,
        } => (start..end, expected, quoted(&(start..end))),
        ParseError::ExtraToken {
            token: (start, _, end),
        } => (start..end, Vec::new(), quoted(&(start..end))),
    };
    source.syntax_error(
        span,
        format!("expected {}, found {found}", alternatives(&expected)),
    )
}

/// A grammar names its literal tokens as they are typed, and its classes of token in words.
fn alternatives(expected: &[String]) -> String {
    let name = |terminal: &String| {
        let text = terminal.trim_matches('"');
        if text.contains(' ') {
            text.to_owned()
        } else {
            format!("`{text}`")
        }
    };
    let mut names: Vec<String> = expected.iter().map(name).collect();
    match names.pop() {
        None => "the end of the text".to_owned(),
        Some(last) if names.is_empty() => last,
        Some(last) => format!("{} or {last}", names.join(", ")),
    }
}
