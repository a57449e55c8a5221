//! Colours a line as it is typed, with the reader's own lexer.

use crate::console::{Token, tokens};
use std::ops::Range;

const COMMENT: &str = "2";
const TEXT: &str = "32";
const CONSTANT: &str = "36";
const FORM: &str = "35";
const MATCHED: &str = "1;4;33";
const WRONG: &str = "1;31";

/// With a cursor, the parenthesis beside it and its partner are marked.
pub(super) fn paint(line: &str, cursor: Option<usize>) -> String {
    let mut pieces: Vec<(Range<usize>, &str)> = Vec::new();
    let (mut open, mut matched) = (Vec::new(), None);
    for (token, span) in tokens(line) {
        let index = pieces.len();
        let colour = match token {
            Token::Wrong => WRONG,
            Token::Text | Token::Unfinished => TEXT,
            Token::Constant => CONSTANT,
            Token::SpecialForm if open.last() == index.checked_sub(1).as_ref() => FORM,
            Token::Close => open.pop().map_or(WRONG, |opener: usize| {
                let touches = cursor.is_some_and(|at| {
                    at == span.end
                        || (matched.is_none() && (at == span.start || at == pieces[opener].0.start))
                });
                matched = touches.then_some([opener, index]).or(matched);
                ""
            }),
            Token::Open => {
                open.push(index);
                ""
            }
            _ => "",
        };
        pieces.push((span, colour));
    }
    matched
        .into_iter()
        .flatten()
        .for_each(|index| pieces[index].1 = MATCHED);
    let (mut painted, mut done) = (String::new(), 0);
    for (span, colour) in pieces.into_iter().chain([(line.len()..line.len(), "")]) {
        for (text, colour) in [
            (&line[done..span.start], COMMENT),
            (&line[span.clone()], colour),
        ] {
            painted += &if colour.is_empty() || text.trim().is_empty() {
                text.to_owned()
            } else {
                format!("\x1b[{colour}m{text}\x1b[0m")
            };
        }
        done = span.end;
    }
    painted
}
