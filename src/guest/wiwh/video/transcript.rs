//! Makes a listing of a video's cues, and reports every frame that is in doubt.

use super::footage::{Cue, Footage};
use super::names;
use super::verdict::{self, Verdict};
use crate::guest::wiwh::command::Command;
use crate::guest::wiwh::listing::{Listing, Places};
use crate::source::{Error, ErrorKind, Result, shorten};
use std::ops::Range;
use std::path::Path;

/// If every caption lasts this many frames, they are probably held for the eye.
const HELD: u64 = 5;
const CORRECT: &str = "if the text was misread, make pixel (1,1) #000001 and put a correction in columns 2 to 17 of rows 1 to 4: \
                       the byte's position in 8 bits, then the right byte in 8 bits, with #000001 for each 1";
const MERGE: &str = "each frame is a command; to read a run of like frames as one, give --merge-repeats, or `:merge-repeats t`";

/// Frames in a row with one command.
struct Run {
    frames: Range<u64>,
    command: Command,
}

fn place(frames: &Range<u64>) -> String {
    match frames.end - 1 {
        last if last == frames.start => format!("frame {last}"),
        last => format!("frames {} to {last}", frames.start),
    }
}

pub(super) fn listing(footage: &Footage, path: &Path, merges_repeats: bool) -> Result<Listing> {
    let verdicts = verdicts(footage, path)?;
    let doubts = by_place(footage, doubts_of(&verdicts)).into_iter();
    let mut warnings: Vec<Error> = doubts
        .map(|doubt| Error::guest(doubt).within(path.display()))
        .collect();
    let mut runs = Vec::<Run>::new();
    for (cue, verdict) in footage.cues.iter().zip(verdicts) {
        let Some(command) = verdict.command else {
            continue;
        };
        // Unless they are merged, each frame keeps the letter case of its own names.
        let is_like = |run: &Run| {
            run.command == command || (merges_repeats && verdict::is_same(&run.command, &command))
        };
        match runs.last_mut() {
            Some(run) if run.frames.end == cue.frames.start && is_like(run) => {
                run.frames.end = cue.frames.end;
            }
            _ => runs.push(Run {
                frames: cue.frames.clone(),
                command,
            }),
        }
    }
    if runs.is_empty() && !footage.census.is_empty_film() {
        return Err(footage.census.explain().within(path.display()));
    }
    let (mut commands, mut numbers) = (Vec::new(), Vec::new());
    for run in &runs {
        for number in run
            .frames
            .clone()
            .take(if merges_repeats { 1 } else { usize::MAX })
        {
            commands.push(run.command.clone());
            numbers.push(number);
        }
    }
    if !merges_repeats {
        warnings.extend(held(&runs).map(|hint| hint.within(path.display())));
    }
    Ok(Listing {
        commands,
        places: Places::Frames(path.to_owned(), numbers),
        warnings,
    })
}

fn doubts_of(verdicts: &[Verdict]) -> Vec<(usize, String)> {
    let all = verdicts.iter().enumerate();
    all.filter_map(|(cue, verdict)| Some((cue, verdict.doubt.clone()?)))
        .collect()
}

/// Puts its frames before each remark about a cue. Cues in a row that have the same one share it.
fn by_place(footage: &Footage, remarks: Vec<(usize, String)>) -> Vec<String> {
    let frames = |&(cue, _): &(usize, String)| &footage.cues[cue].frames;
    let stretches = remarks.chunk_by(|a, b| frames(a).end == frames(b).start && a.1 == b.1);
    let line = |all: &[(usize, String)]| {
        let whole = frames(&all[0]).start..frames(&all[all.len() - 1]).end;
        format!("{}: {}", place(&whole), all[0].1)
    };
    stretches.map(line).collect()
}

/// One for each cue, or an error that has every cue with none.
fn verdicts(footage: &Footage, path: &Path) -> Result<Vec<Verdict>> {
    let (mut verdicts, mut problems) = (Vec::new(), Vec::new());
    for (
        index,
        Cue {
            corner, caption, ..
        },
    ) in footage.cues.iter().enumerate()
    {
        let corner = corner.as_deref().copied().unwrap_or_default();
        let verdict = verdict::decide(&footage.captions[*caption], &corner);
        verdicts.push(verdict.unwrap_or_else(|problem| {
            problems.push((index, problem));
            Verdict::default()
        }));
    }
    for index in names::settle(&mut verdicts) {
        problems.extend(verdicts[index].doubt.take().map(|doubt| (index, doubt)));
    }
    names::match_look_alikes(&mut verdicts);
    if problems.is_empty() {
        return Ok(verdicts);
    }
    problems.sort();
    let fatal = by_place(footage, problems).into_iter();
    let mut lines: Vec<String> = fatal
        .map(|problem| format!("{}: {problem}", path.display()))
        .collect();
    let doubts = by_place(footage, doubts_of(&verdicts)).into_iter();
    lines.extend(doubts.map(|doubt| format!("warning: {doubt}")));
    Err(Error::of(ErrorKind::Syntax, lines.join("\n")).with_help(CORRECT))
}

/// A hint, if the captions seem to be held.
fn held(runs: &[Run]) -> Option<Error> {
    let length = |run: &Run| run.frames.end - run.frames.start;
    let is_held_label =
        |run: &&Run| length(run) > 1 && matches!(run.command, Command::Label { .. });
    let all_are_long = runs.iter().all(|run| length(run) >= HELD);
    let run = runs
        .iter()
        .find(is_held_label)
        .or(runs.first().filter(|_| all_are_long))?;
    let text = shorten(&run.command.to_string());
    let problem = format!(
        "{}: `{text}` is held for {} frames",
        place(&run.frames),
        length(run)
    );
    Some(Error::guest(problem).with_help(MERGE))
}
