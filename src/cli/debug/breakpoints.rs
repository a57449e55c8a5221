//! `,break` and `,delete`.

use crate::cli::terminal::say;
use crate::console::Breakpoint;
use crate::sandbox::Access;
use crate::source::Source;
use std::path::Path;
use std::sync::Arc;

fn list(breakpoints: &[Breakpoint], from: usize) {
    for (number, point) in (1..).zip(breakpoints).skip(from) {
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
    let has_code =
        |text: &str| !text.is_empty() && !text.starts_with(';') && !text.starts_with("//");
    lines
        .find(|(_, text)| has_code(text.trim_start_matches([' ', '\t', ')'])))
        .map(|(number, _)| number)
}

fn parse(place: &str, current: Option<&Arc<Source>>) -> Result<Breakpoint, String> {
    let (file, line) = place.rsplit_once(':').unwrap_or(("", place));
    let Ok(line) = line.parse() else {
        return Ok(match place {
            "error" => Breakpoint::Error,
            _ => Breakpoint::Procedure(place.to_owned()),
        });
    };
    let file = file.strip_prefix("./").unwrap_or(file);
    let folder = current.and_then(|source| source.path.as_deref()?.parent());
    let read = |path: &Path| {
        path.is_file()
            .then(|| Source::read(path, &Access::everything()).ok())
            .flatten()
    };
    let (file, source) = match current {
        Some(source) if Path::new(&source.name).ends_with(file) => {
            (&*source.name, Some(Arc::clone(source)))
        }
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
    match number.parse::<usize>() {
        _ if number.is_empty() => breakpoints.clear(),
        Ok(number) if (1..=breakpoints.len()).contains(&number) => {
            drop(breakpoints.remove(number - 1))
        }
        _ => say(&format!("There is no breakpoint {number}.")),
    }
    list(breakpoints, 0);
}
