//! `,break` and `,delete`.

use crate::cli::terminal::say;
use crate::console::Breakpoint;
use crate::sandbox::Access;
use crate::source::Source;
use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

thread_local! {
    /// Every breakpoint that there has been, so that each keeps its number when another is deleted.
    static NUMBERED: RefCell<Vec<Breakpoint>> = RefCell::default();
}

fn numbers(breakpoints: &[Breakpoint]) -> Vec<usize> {
    NUMBERED.with_borrow_mut(|known| {
        let number = |point: &Breakpoint| {
            let index = known.iter().position(|other| other == point);
            known.extend(index.is_none().then(|| point.clone()));
            index.map_or(known.len(), |index| index + 1)
        };
        breakpoints.iter().map(number).collect()
    })
}

fn list(breakpoints: &[Breakpoint], from: usize) {
    for (number, point) in numbers(breakpoints).into_iter().zip(breakpoints).skip(from) {
        let place = match point {
            Breakpoint::Line { file, line } => format!("{file}:{line}"),
            Breakpoint::Procedure(name) => name.clone(),
            Breakpoint::Error => "any error".to_owned(),
            Breakpoint::UncaughtError => "an error that nothing catches".to_owned(),
        };
        say(&format!("Breakpoint {number}: {place}"));
    }
    if breakpoints.is_empty() {
        say("There are no breakpoints.");
    }
}

/// The first line from this one on that has more than a comment.
fn line_with_code(source: &Source, line: usize) -> Option<usize> {
    let mut lines = (1..).zip(source.text.lines()).skip(line.checked_sub(1)?);
    let has_code = |text: &str| {
        !matches!(text.trim_end(), "" | "/" | "::")
            && !text.starts_with(';')
            && !text.starts_with("//")
    };
    lines
        .find(|(_, text)| has_code(text.trim_start_matches([' ', '\t', ')'])))
        .map(|(number, _)| number)
}

fn parse(place: &str, current: Option<&Arc<Source>>) -> Result<Breakpoint, String> {
    let (file, line) = place.rsplit_once(':').unwrap_or(("", place));
    let Ok(line) = line.parse() else {
        return Ok(match place {
            "error" => Breakpoint::Error,
            _ => {
                let is_there = |source: &Arc<Source>| {
                    let text = source.text.to_lowercase();
                    let mut words = text.split(|c: char| c.is_whitespace() || "(),.".contains(c));
                    words.any(|word| word == place.to_lowercase()) || place.contains(' ')
                };
                if current.is_some_and(|source| !is_there(source)) {
                    say(&format!(
                        "This file has no `{place}`, so this waits for one."
                    ));
                }
                Breakpoint::Procedure(place.to_owned())
            }
        });
    };
    let file = file.strip_prefix("./").unwrap_or(file);
    let folder = current.and_then(|source| source.path.as_deref()?.parent());
    let read = |path: &Path| {
        path.is_file()
            .then(|| Source::read(path, &Access::everything()).ok())
            .flatten()
    };
    let is_current = current.is_some_and(|source| Path::new(&source.name).ends_with(file));
    let (file, source) = match current {
        Some(source) if is_current => (&*source.name, Some(Arc::clone(source))),
        None if file.is_empty() => {
            return Err("Name the file too, as in ,break game.wsp:12".to_owned());
        }
        _ => (
            file,
            folder
                .and_then(|folder| read(&folder.join(file)))
                .or_else(|| read(Path::new(file))),
        ),
    };
    // A path that leaves its folder is not the end of the one that the program loads the file by.
    let whole = source
        .as_ref()
        .and_then(|source| source.path.as_ref()?.canonicalize().ok());
    let whole =
        whole.filter(|_| !is_current && (Path::new(file).is_absolute() || file.contains("..")));
    let file = whole
        .as_ref()
        .and_then(|path| path.to_str())
        .unwrap_or(file);
    let line = match source {
        Some(source) => line_with_code(&source, line)
            .ok_or(format!("{file} has no code at line {line} or after it."))?,
        None => {
            say(&format!(
                "There is no {file} here, so this waits for a file whose path ends so."
            ));
            line
        }
    };
    Ok(Breakpoint::Line {
        file: file.to_owned(),
        line,
    })
}

/// A line with no file is in `current`. With no place, it lists them.
pub(in crate::cli) fn add_breakpoint(
    breakpoints: &mut Vec<Breakpoint>,
    place: &str,
    current: Option<&Arc<Source>>,
) {
    if place.is_empty() {
        return list(breakpoints, 0);
    }
    match parse(place, current) {
        Ok(point) => add(breakpoints, point),
        Err(problem) => say(&problem),
    }
}

pub(super) fn add(breakpoints: &mut Vec<Breakpoint>, point: Breakpoint) {
    if breakpoints.contains(&point) {
        return say("There is one there already.");
    }
    breakpoints.push(point);
    list(breakpoints, breakpoints.len() - 1);
}

pub(in crate::cli) fn delete_breakpoint(breakpoints: &mut Vec<Breakpoint>, number: &str) {
    let mut numbers = numbers(breakpoints).into_iter();
    match numbers.position(|own| number.parse() == Ok(own)) {
        _ if number.is_empty() => breakpoints.clear(),
        Some(index) => drop(breakpoints.remove(index)),
        None => say(&format!("There is no breakpoint {number}.")),
    }
    list(breakpoints, 0);
}
