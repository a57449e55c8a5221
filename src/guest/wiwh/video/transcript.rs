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
    let (mut runs, mut warnings) = (Vec::<Run>::new(), Vec::new());
    for (cue, verdict) in footage.cues.iter().zip(verdicts) {
        let at = || format!("{}: {}", path.display(), place(&cue.frames));
        warnings.extend(verdict.doubt.map(|doubt| Error::guest(doubt).within(at())));
        let Some(command) = verdict.command else {
            continue;
        };
        match runs.last_mut() {
            Some(run)
                if run.frames.end == cue.frames.start
                    && verdict::is_same(&run.command, &command) =>
            {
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
    let doubts = verdicts
        .into_iter()
        .map(|verdict| verdict.doubt)
        .enumerate();
    problems.extend(doubts.filter_map(|(index, doubt)| Some((index, doubt?))));
    problems.sort();
    let line = |(index, problem): &(usize, String)| {
        format!(
            "{}: {}: {problem}",
            path.display(),
            place(&footage.cues[*index].frames)
        )
    };
    let lines: Vec<String> = problems.iter().map(line).collect();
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
