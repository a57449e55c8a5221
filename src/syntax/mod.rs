//! The reader: text to values.

mod build;
mod lexer;
mod numbers;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/syntax/grammar.rs"
);

pub(crate) use build::{Builder, Item, Items};
pub(crate) use lexer::{Token, block_comment_length};
pub(crate) use numbers::number;

use crate::parse;
use crate::sandbox::MAX_NESTING;
use crate::source::{Error, Result, Source, Span};
use crate::value::{Heap, Val};
use lalrpop_util::ParseError;
use logos::Logos;
use std::sync::Arc;

/// The extent of the list that starts at `offset`, or with `is_inside` of the list around that. If the list
/// is the value in a form such as `(define name value)`, it is the extent of that form.
pub(crate) fn definition_at(text: &str, offset: usize, is_inside: bool) -> Option<Span> {
    const BINDERS: [&str; 5] = ["define", "define-syntax", "set", "set!", "bind"];
    // For each open list: where it starts, its first token, and how many elements it has had.
    let mut open: Vec<(usize, &str, usize)> = Vec::new();
    let mut wanted = None;
    for (token, span) in Token::lexer(text).spanned() {
        let token = token.ok()?;
        let is_reached = wanted.is_none() && span.start >= offset;
        let own = open
            .len()
            .checked_sub(usize::from(is_inside || !token.opens_list()));
        if token == Token::Close {
            let (start, ..) = open.pop()?;
            if wanted == Some(open.len()) {
                return Some(start..span.end);
            }
        } else if let Some((_, first, count)) = open.last_mut().filter(|_| !token.is_prefix()) {
            *first = if *count == 0 {
                &text[span.clone()]
            } else {
                first
            };
            *count += 1;
        }
        if is_reached {
            let outer = own?.checked_sub(1).filter(|&outer| {
                let (start, first, count) = open[outer];
                let head = text[start + 1..].trim_start().strip_prefix(first);
                let is_named = head.is_some_and(|rest| !rest.trim_start().starts_with('('));
                BINDERS.contains(&first) && count == 3 && is_named
            });
            wanted = outer.or(own);
        }
        if token.opens_list() {
            open.push((span.start, "", 0));
        }
    }
    None
}

/// All the data in a source, as a list. With `located`, each pair records where its car stood.
pub(crate) fn read_all<'h>(
    source: &Arc<Source>,
    located: bool,
    heap: &mut Heap<'h>,
) -> Result<Val<'h>> {
    let id = if located { heap.add_source(source) } else { 0 };
    let meter = heap.meter.twin();
    let mut nesting = Nesting::default();
    let tokens = parse::tokens::<Token>(source, &meter).map(|token| {
        let (start, token, end) = token.map_err(with_advice)?;
        nesting.note(&token, start..end, source)?;
        Ok((start, token, end))
    });
    let parsed = grammar::DataParser::new().parse(&mut Builder::new(source, id, heap), tokens);
    parsed.map_err(
        |error| match (error, nesting.open.iter().rfind(|(_, is_list)| *is_list)) {
            (ParseError::UnrecognizedEof { .. }, Some((span, _))) => {
                unclosed(source, span, &nesting)
            }
            (
                ParseError::UnrecognizedToken {
                    token: (start, Token::Close, end),
                    ..
                },
                _,
            ) if nesting.unmatched => source.syntax_error(start..end, "this `)` closes nothing"),
            // So many tokens fit only where a value can start.
            (ParseError::UnrecognizedToken { token, expected }, _) if expected.len() > 3 => {
                parse::explain(
                    source,
                    ParseError::UnrecognizedToken {
                        token,
                        expected: vec!["a value".into()],
                    },
                )
            }
            (ParseError::UnrecognizedEof { location, .. }, None) => source.syntax_error(
                location..location,
                "expected a value, found the end of the text",
            ),
            (other, _) => parse::explain(source, other),
        },
    )
}

/// Adds what to write, if the character that starts no token is another language's.
pub(crate) fn with_advice(error: Error) -> Error {
    let Some(location) = error.location() else {
        return error;
    };
    let help = match location.source.text.as_bytes()[location.span.start..] {
        [b'[' | b']', ..] => {
            "Whisper has only round brackets: write (…) for a form, #(1 2) for a vector, and (vector-ref v 0) for an element"
        }
        [b'{' | b'}', ..] => {
            "Whisper has only round brackets: write (prog …) for a block, and #table((key . value)) or (make-table) for a table"
        }
        [b'#', b'\'', ..] => {
            "procedures and variables share one namespace, so write the name alone: (map car rows)"
        }
        [b'#', b'!', ..] => {
            "only a first line may start with #!, and names are always case-sensitive"
        }
        [b'#', b':', ..] => "a keyword is written :name",
        [b'#', b' ', ..] => "a comment starts with a semicolon",
        _ => return error,
    };
    error.with_help(help)
}

/// For a `Token::Unfinished` at this offset.
pub(crate) fn unfinished(source: &Arc<Source>, start: usize) -> Error {
    let what = match source.text.as_bytes()[start] {
        b'#' => "comment",
        b'|' => "symbol",
        _ => "string",
    };
    source.syntax_error(start..start + 1, format!("this {what} is never closed"))
}

fn unclosed(source: &Arc<Source>, innermost: &Span, nesting: &Nesting) -> Error {
    let error = source.syntax_error(
        innermost.clone(),
        "this `(` is never closed: expected `)`, found the end of the text",
    );
    match nesting.open.iter().filter(|(_, is_list)| *is_list).count() {
        1 => error,
        count => error.with_help(format!(
            "{count} lists are open; the outermost starts at {}",
            source.at(nesting.open[0].0.clone())
        )),
    }
}

/// How far the first form of a text reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// There is nothing but space and comments.
    Blank,
    /// It ends at this offset, or is malformed before it.
    Complete(usize),
    /// More text could finish it.
    Unfinished,
}

/// Whether a text starts with a whole form. A console asks for another line while it is `Unfinished`.
pub fn first_form(text: &str) -> Extent {
    let (mut depth, mut wanted, mut started) = (0usize, 1, false);
    for (token, span) in Token::lexer(text).spanned() {
        started = true;
        match token {
            Ok(Token::Unfinished) => return Extent::Unfinished,
            Ok(Token::Discard) if depth == 0 => wanted += 1,
            Ok(token) if token.opens_list() => depth += 1,
            Ok(token) if token.is_prefix() => {}
            Ok(Token::Close) if depth > 1 => depth -= 1,
            Ok(token) if depth > 0 && token != Token::Close => {}
            Ok(token) if wanted > 1 && (depth > 0 || token != Token::Close) => {
                (depth, wanted, started) = (0, wanted - 1, wanted > 2);
            }
            _ => return Extent::Complete(span.end),
        }
    }
    if started {
        Extent::Unfinished
    } else {
        Extent::Blank
    }
}

/// The lists and quotes that are open, each with whether it is a list.
#[derive(Default)]
struct Nesting {
    open: Vec<(Span, bool)>,
    unmatched: bool,
}

impl Nesting {
    fn note(&mut self, token: &Token, span: Span, source: &Arc<Source>) -> Result<()> {
        if token.opens_list() || token.is_prefix() {
            if self.open.len() == MAX_NESTING {
                return Err(parse::too_deep(source, span));
            }
            self.open.push((span, token.opens_list()));
            return Ok(());
        }
        match token {
            Token::Close => self.unmatched = self.open.pop().is_none(),
            Token::Unfinished => return Err(unfinished(source, span.start)),
            _ => {}
        }
        while self.open.pop_if(|(_, is_list)| !*is_list).is_some() {}
        Ok(())
    }
}
