//! Decides what a frame says, from the several readings of its caption.

use super::clues::Clues;
use super::spelling;
use crate::guest::wiwh::command::Command;
use crate::guest::wiwh::frame::Corner;
use crate::source::shorten;

/// Tesseract's confidence, out of 100, below which even readings that agree are not trusted.
const LEAST_CONFIDENCE: u8 = 40;

pub(super) struct Reading {
    pub text: String,
    /// That of its least certain word.
    pub confidence: u8,
}

/// One distinct caption.
pub(super) enum Caption {
    /// The encoder's lettering, or none.
    Exact(String),
    Recognised(Vec<Reading>, Clues),
}

/// What a frame says.
#[derive(Clone, Default)]
pub(super) struct Verdict {
    pub command: Option<Command>,
    pub is_exact: bool,
    /// Other commands that it was read as too often to be sure of it.
    pub rivals: Vec<Command>,
    /// Why it may have been misread, though it can be run.
    pub doubt: Option<String>,
}

/// The readings that gave one command.
struct Tally {
    command: Option<Command>,
    votes: usize,
    confidence: u8,
}

fn misread(text: &str, problem: &str) -> String {
    format!("the text was read as `{}`: {problem}", shorten(text))
}

/// Names ignore letter case, and so does this.
pub(super) fn is_same(a: &Command, b: &Command) -> bool {
    a == b || (!a.names().is_empty() && unicase::eq(&a.to_string(), &b.to_string()))
}

/// Fails, with the reason, if there is no saying what the frame is.
pub(super) fn decide(caption: &Caption, corner: &Corner) -> Result<Verdict, String> {
    match caption {
        Caption::Exact(text) => match corner.command(text) {
            Ok(command) => Ok(Verdict {
                command,
                is_exact: true,
                ..Verdict::default()
            }),
            Err(problem) if corner.is_call() => Err(problem),
            Err(problem) => Err(misread(text, &problem)),
        },
        Caption::Recognised(readings, clues) => vote(readings, clues, corner),
    }
}

/// The command of one reading. A wrong sign would still be a command, so its shape must agree.
fn understand(text: &str, clues: &Clues, corner: &Corner) -> Result<Option<Command>, String> {
    let command = corner
        .command(text)
        .map_err(|problem| misread(text, &problem))?;
    let is_signed = matches!(command, Some(Command::Semitones(_) | Command::Cents(_)));
    match clues.sign {
        Some(sign) if is_signed && !corner.corrects(1) && !text.starts_with(sign) => Err(misread(
            text,
            &format!("its first character has the shape of `{sign}`"),
        )),
        _ => Ok(command),
    }
}

fn tally(readings: &[Reading], clues: &Clues, corner: &Corner) -> Result<Vec<Tally>, String> {
    let (mut tallies, mut first_problem) = (Vec::<Tally>::new(), None);
    for Reading { text, confidence } in readings {
        let command = match understand(text, clues, corner) {
            Ok(command) => command,
            Err(problem) => {
                first_problem.get_or_insert(problem);
                continue;
            }
        };
        let is_alike = |tally: &&mut Tally| match (&tally.command, &command) {
            (Some(a), Some(b)) => is_same(a, b),
            (a, b) => a == b,
        };
        match tallies.iter_mut().find(is_alike) {
            Some(tally) => {
                (tally.votes, tally.confidence) =
                    (tally.votes + 1, tally.confidence.max(*confidence))
            }
            None => tallies.push(Tally {
                command,
                votes: 1,
                confidence: *confidence,
            }),
        }
    }
    tallies.sort_by_key(|tally| std::cmp::Reverse((tally.votes, tally.confidence)));
    // Junk is not outvoted by the few readings that saw nothing, nor by one that made sense of it.
    let is_enough = |best: &Tally| {
        best.votes
            >= if best.command.is_some() {
                2
            } else {
                readings.len() / 2
            }
    };
    match first_problem {
        Some(problem) if !tallies.first().is_some_and(is_enough) => Err(problem),
        _ => Ok(tallies),
    }
}

fn vote(readings: &[Reading], clues: &Clues, corner: &Corner) -> Result<Verdict, String> {
    let mut tallies = tally(readings, clues, corner)?.into_iter();
    let best = tallies.next();
    let Some(Tally {
        command: Some(command),
        votes,
        confidence,
    }) = best
    else {
        let doubt = "it has pure white where a caption would be, but no text was found there";
        return Ok(Verdict {
            doubt: Some(doubt.to_owned()),
            ..Verdict::default()
        });
    };
    let (text, names) = (command.to_string(), command.names());
    let others: Vec<Tally> = tallies.filter(|other| other.command.is_some()).collect();
    // A name can be held against other frames, and a number cannot.
    let lead = if names.is_empty() { 4 } else { 3 };
    let is_split = others.iter().any(|other| other.votes * lead > votes);
    let rivals: Vec<Command> = others
        .into_iter()
        .filter_map(|other| other.command)
        .filter(|_| is_split)
        .collect();
    let problem = match rivals.first() {
        Some(rival) => Some(format!("it could be `{}`", shorten(&rival.to_string()))),
        None if confidence < LEAST_CONFIDENCE && !corner.has_meaning() => {
            Some("Tesseract is far from sure of it".to_owned())
        }
        None => None,
    };
    let doubt = match problem {
        Some(problem) if names.is_empty() => return Err(misread(&text, &problem)),
        Some(problem) => Some(problem),
        None if names.is_empty() => None,
        None => oddity(&names, readings, clues, corner).map(str::to_owned),
    };
    Ok(Verdict {
        doubt: doubt.map(|problem| misread(&text, &problem)),
        command: Some(command),
        is_exact: false,
        rivals,
    })
}

/// A reason to doubt names that the readings agree on.
fn oddity(
    names: &[&str],
    readings: &[Reading],
    clues: &Clues,
    corner: &Corner,
) -> Option<&'static str> {
    let accented = readings
        .iter()
        .filter(|reading| spelling::has_accent(&reading.text, clues));
    if clues.is_cut {
        Some("it is at the edge of the bottom quarter, so a part may be missing")
    } else if 2 * accented.count() > readings.len() {
        Some("it has an accent, and Tesseract cannot tell those apart")
    } else if names.iter().any(|name| spelling::has_doubtful_digit(name)) && !corner.has_meaning() {
        Some("a digit and a letter there look alike")
    } else {
        None
    }
}
