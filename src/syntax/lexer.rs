//! Whisper's tokens.

use logos::{FilterResult, Lexer, Logos};

/// The name of the form that a quote mark is short for.
type Expansion = &'static str;

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[\s\u{FEFF}\u{200B}]+")]
#[logos(skip(r";[^\n]*", allow_greedy = true))]
#[logos(subpattern letter = r#"[^\s()\[\]{}"'`,;|“”„‘’−–—\u{FEFF}\u{200B}\p{Cc}]"#)]
pub enum Token {
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token("#(")]
    OpenVector,
    #[token("#u8(")]
    OpenBytes,
    #[token("#table(")]
    OpenTable,
    #[token("#point(")]
    OpenPoint,
    #[token(".", priority = 10)]
    Dot,
    #[regex("['‘’]", |_| "quote")]
    #[token("`", |_| "quasiquote")]
    #[token(",", |_| "unquote")]
    #[token(",@", |_| "unquote-splicing")]
    Quote(Expansion),
    /// `#;` comments out the next datum.
    #[token("#;")]
    Discard,
    #[regex("#[0-9]+=")]
    Label,
    #[regex("#[0-9]+#")]
    Reference,
    #[regex("[\"“”„]", quoted)]
    #[token("|", quoted)]
    Quoted,
    #[regex(r"#\\[^\n](?&letter)*")]
    Char,
    #[regex(r"#[a-zA-Z](?&letter)*")]
    Hash,
    /// A number or a symbol.
    #[regex(
        r#"[^#\s()\[\]{}"'`,;|“”„‘’−–—\u{FEFF}\u{200B}\p{Cc}](?&letter)*"#,
        priority = 1
    )]
    Word,
    /// A string or block comment that the text ends inside.
    #[token("#|", block_comment)]
    Unfinished,
}

impl Token {
    pub fn opens_list(&self) -> bool {
        matches!(
            self,
            Self::Open | Self::OpenVector | Self::OpenBytes | Self::OpenTable | Self::OpenPoint
        )
    }

    pub fn is_prefix(&self) -> bool {
        matches!(self, Self::Quote(_) | Self::Discard | Self::Label)
    }
}

/// A string that opens with a curly quote closes with one too.
fn quoted(lexer: &mut Lexer<Token>) -> Token {
    let closers: &[char] = match lexer.slice() {
        "\"" => &['"'],
        "|" => &['|'],
        _ => &['”', '“'],
    };
    let rest = lexer.remainder();
    let mut chars = rest.char_indices();
    while let Some((at, c)) = chars.next() {
        if c == '\\' {
            chars.next();
        } else if closers.contains(&c) {
            lexer.bump(at + c.len_utf8());
            return Token::Quoted;
        }
    }
    lexer.bump(rest.len());
    Token::Unfinished
}

/// How far a comment reaches in the text after its `#|`, if it is closed.
pub(crate) fn block_comment_length(rest: &str) -> Option<usize> {
    let (mut depth, mut at) = (1, 0);
    while depth > 0 {
        (depth, at) = match rest.as_bytes()[at..] {
            [] => return None,
            [b'|', b'#', ..] => (depth - 1, at + 2),
            [b'#', b'|', ..] => (depth + 1, at + 2),
            _ => (depth, at + 1),
        };
    }
    Some(at)
}

fn block_comment(lexer: &mut Lexer<Token>) -> FilterResult<(), ()> {
    let length = block_comment_length(lexer.remainder());
    lexer.bump(length.unwrap_or(lexer.remainder().len()));
    length.map_or(FilterResult::Emit(()), |_| FilterResult::Skip)
}
