//! Reads and writes WIWH-IH, the text form.

use super::command::Command;
use super::frame::Corner;
use super::grammar::ProgramParser;
use crate::parse;
use crate::sandbox::{MAX_NESTING, Meter};
use crate::source::{Result, Source, Span};
use logos::{Lexer, Logos};
use std::fmt::Write;
use std::sync::Arc;

#[derive(Logos, Clone, Debug)]
#[logos(skip r"[\s\u{FEFF}\u{200B}]+")]
pub enum Token {
    #[regex("[0-9]+")]
    Number,
    #[regex(r"%\\?\[[0-9A-Fa-f]{6}\]")]
    Colour,
    #[token("/", command_text)]
    Command(Option<Span>),
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token(",")]
    Comma,
    #[token("{:")]
    OpenGroup,
    #[token(":}")]
    CloseGroup,
    #[token("->")]
    Arrow,
}

pub struct Pixel {
    pub places: Vec<(Span, Span)>,
    pub colour: Span,
}

/// Takes the text after a `/`, and its closing `::`.
fn command_text(lexer: &mut Lexer<Token>) -> Option<Option<Span>> {
    let rest = lexer.remainder();
    let body = rest.trim_start();
    let start = rest.len() - body.len();
    let closer_after = |end: usize| {
        body[end..]
            .trim_start()
            .strip_prefix("::")
            .map(|after| (end, after.len()))
    };
    // Text on a line of its own, with `::` on the next, may itself hold `::`.
    let own_line = || {
        // This is asked first, since in a program on one line the line's end is far off.
        if !rest[..start].contains('\n') || body.starts_with("::") {
            return None;
        }
        closer_after(body.find('\n')?)
    };
    let inline = || {
        let ends_command = |&at: &usize| {
            body[at..].strip_prefix("::").is_some_and(|after| {
                after
                    .chars()
                    .next()
                    .is_none_or(|c| c.is_whitespace() || "/({".contains(c))
            })
        };
        closer_after(
            memchr::memchr2_iter(b':', b'\n', body.as_bytes())
                .find(|at| body.as_bytes()[*at] == b'\n' || ends_command(at))?,
        )
    };
    let Some((end, after)) = own_line().or_else(inline) else {
        lexer.bump(rest.len());
        return Some(None);
    };
    let first = lexer.span().end + start;
    lexer.bump(rest.len() - after);
    Some(Some(first..first + body[..end].trim_end().len()))
}

/// The commands, each with the place of its text.
pub(super) fn read(source: &Arc<Source>, meter: &mut Meter) -> Result<Vec<(Command, Span)>> {
    let mut depth = 0usize;
    let tokens = parse::tokens::<Token>(source, meter).map(|token| {
        match token {
            Ok((start, Token::OpenGroup, end)) if depth == MAX_NESTING => {
                return Err(parse::too_deep(source, start..end));
            }
            Ok((_, Token::OpenGroup, _)) => depth += 1,
            Ok((_, Token::CloseGroup, _)) => depth = depth.saturating_sub(1),
            _ => {}
        }
        token
    });
    let instructions = ProgramParser::new()
        .parse(tokens)
        .map_err(|e| parse::explain(source, e))?;
    let mut commands = Vec::with_capacity(instructions.len());
    for (count, (pixels, slash, text)) in instructions.into_iter().enumerate() {
        meter.pace(count)?;
        let text = text.ok_or_else(|| {
            source.syntax_error(
                slash..slash + 1,
                "expected `::` after this command's line of text",
            )
        })?;
        let mut corner = Corner::default();
        for Pixel { places, colour } in pixels {
            let colour = u32::from_str_radix(&source.text[colour.end - 7..colour.end - 1], 16)
                .unwrap_or_default();
            for (x, y) in places {
                let index = |digits: Span| match source.text[digits.clone()]
                    .parse()
                    .unwrap_or(usize::MAX)
                {
                    0 => {
                        Err(source.syntax_error(digits, "expected a coordinate from 1 up, found 0"))
                    }
                    n => Ok(n - 1),
                };
                let column = index(x)?;
                if let Some(pixel) = corner
                    .0
                    .get_mut(index(y)?)
                    .and_then(|row| row.get_mut(column))
                {
                    *pixel = colour;
                }
            }
        }
        let command = corner
            .command(&source.text[text.clone()])
            .map_err(|message| source.syntax_error(text.clone(), message))?;
        commands.extend(command.map(|command| (command, text)));
    }
    Ok(commands)
}

/// Lays commands out as the language's grammar does, which any implementation reads.
pub(super) fn write<'a>(commands: impl IntoIterator<Item = &'a Command>) -> String {
    let mut text = String::new();
    for command in commands {
        let corner = Corner::of(command);
        for colour in (1..=3).filter(|colour| corner.0.as_flattened().contains(colour)) {
            let places = corner
                .0
                .as_flattened()
                .iter()
                .enumerate()
                .filter(|(_, pixel)| **pixel == colour);
            let places: String = places
                .map(|(index, _)| format!("({},{})", index % 17 + 1, index / 17 + 1))
                .collect();
            let _ = writeln!(text, "{{:{places}:}} -> %\\[{colour:06X}]");
        }
        let _ = writeln!(text, "/\n{command}\n::");
    }
    text
}
