//! Translates Brainfuck into WIWH-IH.

use super::command::Command;
use super::text;
use crate::sandbox::Meter;
use crate::source::{Result, Source};
use std::sync::Arc;

/// The most memory that the translation of one character takes.
const BYTES_PER_CHARACTER: usize = 640;

/// Each Brainfuck operator becomes its own commands, as in the language's description.
pub(crate) fn translate(source: &Arc<Source>, meter: &mut Meter) -> Result<String> {
    let operators = || {
        source
            .text
            .bytes()
            .enumerate()
            .filter(|(_, byte)| b"+-<>.,[]".contains(byte))
    };
    meter.reserve(operators().count().saturating_mul(BYTES_PER_CHARACTER))?;
    let label = |kind, part: &str, number: usize| Command::Label {
        kind,
        name: format!("{part} {number}"),
    };
    let link = |from: &str, to: &str, number: usize| {
        Command::Sampled(format!("{from} {number}"), format!("{to} {number}"))
    };
    let (mut commands, mut open, mut loops) = (Vec::new(), Vec::new(), 0);
    for (count, (at, operator)) in operators().enumerate() {
        meter.pace(count)?;
        match operator {
            b'+' => commands.push(Command::Semitones(1)),
            b'-' => commands.push(Command::Semitones(-1)),
            b'>' => commands.push(Command::Cents(1)),
            b'<' => commands.push(Command::Cents(-1)),
            b'.' => commands.push(Command::Listen),
            b',' => commands.push(Command::PlayAgain),
            b'[' => {
                loops += 1;
                open.push((loops, at));
                commands.extend([
                    link("intro", "outro", loops),
                    Command::Reversed,
                    label("artist", "intro", loops),
                    label("song", "verse", loops),
                ]);
            }
            _ => {
                let (n, _) = open
                    .pop()
                    .ok_or_else(|| source.syntax_error(at..at + 1, "this `]` closes nothing"))?;
                commands.extend([
                    link("chorus", "verse", n),
                    Command::FastForward,
                    label("artist", "chorus", n),
                    label("song", "outro", n),
                ]);
            }
        }
    }
    match open.pop() {
        Some((_, at)) => Err(source.syntax_error(at..at + 1, "this `[` is never closed")),
        None => Ok(text::write(&commands)),
    }
}
