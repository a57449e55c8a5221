//! The reader's tokens, by what a console would do with them.

use crate::compile::SPECIAL_FORMS;
use crate::print::looks_like_number;
use crate::syntax;
use logos::Logos;
use std::ops::Range;

/// A kind of piece of source text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Token {
    /// `(`, `#(` and the like.
    Open,
    /// `)`
    Close,
    /// The `.` of a pair.
    Dot,
    /// A quote, a comma, `#;` or a label. It belongs to the form after it.
    Prefix,
    /// A string, a character or a `|symbol|`.
    Text,
    /// A string or a block comment that the text ends inside.
    Unfinished,
    /// A number, a keyword, `t`, `nil` or a word that starts with `#`.
    Constant,
    /// The name of a special form.
    SpecialForm,
    /// Any other symbol.
    Name,
    /// Something that the reader would refuse.
    Wrong,
}

/// The pieces of a text, with their byte ranges. What lies between them is space and comments.
pub fn tokens(text: &str) -> impl Iterator<Item = (Token, Range<usize>)> {
    syntax::Token::lexer(text).spanned().map(|(token, span)| {
        let kind = token.map_or(Token::Wrong, |token| kind_of(token, &text[span.clone()]));
        (kind, span)
    })
}

fn kind_of(token: syntax::Token, text: &str) -> Token {
    use syntax::Token as T;
    match token {
        T::Open | T::OpenVector | T::OpenBytes | T::OpenTable | T::OpenPoint => Token::Open,
        T::Close => Token::Close,
        T::Dot => Token::Dot,
        T::Quote(_) | T::Discard | T::Label => Token::Prefix,
        T::Quoted | T::Char => Token::Text,
        T::Unfinished => Token::Unfinished,
        T::Hash | T::Reference => Token::Constant,
        T::Word
            if looks_like_number(text) || text.starts_with(':') || matches!(text, "nil" | "t") =>
        {
            Token::Constant
        }
        T::Word if SPECIAL_FORMS.iter().any(|form| form.name == text) => Token::SpecialForm,
        T::Word => Token::Name,
    }
}
