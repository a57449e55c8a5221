//! The commands, and how each is written.

use crate::parse;
use crate::source::shorten;
use logos::Logos;
use std::fmt;

/// `artist`, `song` or `album`.
type Kind = &'static str;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Command {
    /// The amount as written, when that is under 1000, and otherwise its remainder by 256.
    Semitones(i32),
    Cents(i64),
    Sampled(String, String),
    Label {
        kind: Kind,
        name: String,
    },
    FastForward,
    Reversed,
    Listen,
    PlayAgain,
    Call(String),
}

#[derive(Logos, PartialEq)]
#[logos(skip r"\s+")]
enum Word {
    #[token("+", |_| false)]
    #[regex("[-−]", |_| true)]
    Sign(bool),
    #[regex("[0-9]+")]
    Digits,
    #[regex("(?i)semitones?")]
    Semitones,
    #[regex("(?i)cents?")]
    Cents,
    #[regex(r"(?i)this\s+sampled\s")]
    Sampled,
    #[regex(r"(?i)artist\s*:", |_| "artist")]
    #[regex(r"(?i)song\s*:", |_| "song")]
    #[regex(r"(?i)album\s*:", |_| "album")]
    Label(Kind),
    #[regex(r"(?i)fast\s*[-‐‑–—]\s*forward")]
    FastForward,
    #[regex("(?i)reversed")]
    Reversed,
    #[regex(r"(?i)listen\s+closely")]
    Listen,
    #[regex(r"(?i)let\s*['’‘]\s*s\s+play\s+it\s+again")]
    PlayAgain,
}

impl Command {
    /// On failure, says what was expected and what was found.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut words = Word::lexer(text);
        let name =
            |text: &str| Some(text.trim().replace('\u{A0}', " ")).filter(|name| !name.is_empty());
        let (command, expected) = match words.next() {
            Some(Ok(Word::Sign(negative))) => (
                amount(negative, &mut words)?,
                "a number and then `semitones` or `cents`",
            ),
            Some(Ok(Word::Label(kind))) => {
                return name(words.remainder())
                    .map(|name| Self::Label { kind, name })
                    .ok_or_else(|| unknown(text, "a name after the colon"));
            }
            Some(Ok(Word::Sampled)) => {
                let names = words.remainder().replace('\u{A0}', " ");
                let link = names
                    .split_once(" - ")
                    .and_then(|(from, to)| Some(Self::Sampled(name(from)?, name(to)?)));
                return link.ok_or_else(|| unknown(text, "two labels with ` - ` between them"));
            }
            Some(Ok(Word::FastForward)) => {
                (Some(Self::FastForward), "nothing after `fast-forward`")
            }
            Some(Ok(Word::Reversed)) => (Some(Self::Reversed), "nothing after `reversed`"),
            Some(Ok(Word::Listen)) => (Some(Self::Listen), "nothing after `listen closely`"),
            Some(Ok(Word::PlayAgain)) => {
                (Some(Self::PlayAgain), "nothing after `let's play it again`")
            }
            Some(Ok(Word::Digits)) => (None, "`+` or `-` before the number"),
            _ => (None, "a command, such as `+1 semitone` or `listen closely`"),
        };
        command
            .filter(|_| words.next().is_none())
            .ok_or_else(|| unknown(text, expected))
    }

    /// The labels that it places or mentions.
    #[cfg(feature = "video")]
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::Label { name, .. } => vec![name],
            Self::Sampled(from, to) => vec![from, to],
            _ => Vec::new(),
        }
    }
}

fn amount(negative: bool, words: &mut logos::Lexer<Word>) -> Result<Option<Command>, String> {
    if words.next() != Some(Ok(Word::Digits)) {
        return Ok(None);
    }
    let (digits, sign) = (words.slice(), if negative { -1 } else { 1 });
    Ok(match words.next() {
        Some(Ok(Word::Semitones)) => {
            let wrapped = || {
                digits
                    .bytes()
                    .fold(0, |n, digit| (n * 10 + i32::from(digit - b'0')) % 256)
            };
            Some(Command::Semitones(
                sign * digits
                    .parse()
                    .ok()
                    .filter(|&n| n < 1000)
                    .unwrap_or_else(wrapped),
            ))
        }
        Some(Ok(Word::Cents)) => {
            let too_far = |_| {
                format!(
                    "a move of {} cents does not fit a 64-bit integer",
                    shorten(digits)
                )
            };
            Some(Command::Cents(
                i64::from(sign) * digits.parse::<i64>().map_err(too_far)?,
            ))
        }
        _ => None,
    })
}

fn unknown(text: &str, expected: &str) -> String {
    let odd = text
        .chars()
        .find(|c| !c.is_alphanumeric() && !c.is_ascii_graphic() && *c != ' ');
    let note = odd
        .map(|c| format!(", which holds {}", parse::describe(c)))
        .unwrap_or_default();
    format!("expected {expected}, found `{}`{note}", shorten(text))
}

/// The text that reads back as this command. A call has none: its name is in the frame's pixels.
impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let plural = |n: i64| if n.unsigned_abs() == 1 { "" } else { "s" };
        match self {
            Self::Semitones(n) => write!(f, "{n:+} semitone{}", plural((*n).into())),
            Self::Cents(n) => write!(f, "{n:+} cent{}", plural(*n)),
            Self::Sampled(from, to) => write!(f, "this sampled {from} - {to}"),
            Self::Label { kind, name } => write!(f, "{kind}: {name}"),
            Self::FastForward => f.write_str("fast-forward"),
            Self::Reversed => f.write_str("reversed"),
            Self::Listen => f.write_str("listen closely"),
            Self::PlayAgain => f.write_str("let's play it again"),
            Self::Call(_) => Ok(()),
        }
    }
}
