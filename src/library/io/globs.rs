//! `glob`. The crate matches the names, and the folders are read here, within the script's grants.

use super::paths::with_slashes;
use crate::host::primitive::primitives;
use crate::sandbox::Granted;
use crate::source::{Error, ErrorKind, Result, shorten};
use crate::vm::Vm;
use glob::{MatchOptions, Pattern};
use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

/// The crate recurses for each `*`.
const LONGEST_PART: usize = 1024;

enum Part<'a> {
    Plain(&'a Path),
    Wild(Pattern),
    /// `**`: this folder, and every folder under it.
    Deep,
}

fn parse(part: Component<'_>) -> Result<Part<'_>> {
    let text = part.as_os_str().to_string_lossy();
    let refusal = |problem| {
        Error::of(
            ErrorKind::Syntax,
            format!("bad pattern `{}`: {problem}", shorten(&text)),
        )
    };
    match part {
        Component::Normal(_) if text == "**" => Ok(Part::Deep),
        Component::Normal(_) if text.len() > LONGEST_PART => Err(refusal("it is too long")),
        Component::Normal(_) if text.contains(['*', '?', '[']) => Pattern::new(&text)
            .map(Part::Wild)
            .map_err(|error| refusal(error.msg)),
        _ => Ok(Part::Plain(part.as_os_str().as_ref())),
    }
}

/// The empty path is the current folder.
fn open(vm: &mut Vm, path: &Path) -> Result<Granted> {
    vm.heap.meter.work(256 + path.as_os_str().len())?;
    vm.heap.meter.check()?;
    vm.services.own.access.readable(&Path::new(".").join(path))
}

/// The paths in a folder whose names match. As in a shell, a leading dot has to be spelt out.
fn matching(vm: &mut Vm, path: &Path, folder: &Granted, pattern: &Pattern) -> Result<Vec<PathBuf>> {
    let options = MatchOptions {
        require_literal_leading_dot: true,
        ..MatchOptions::new()
    };
    let mut paths = Vec::new();
    for name in folder.names()? {
        vm.heap
            .meter
            .work(16 + name.len() * pattern.as_str().len() / 8)?;
        if pattern.matches_with(&name.to_string_lossy(), options) {
            paths.push(path.join(name));
        }
    }
    Ok(paths)
}

fn expand(vm: &mut Vm, pattern: &Path) -> Result<BTreeSet<PathBuf>> {
    vm.heap
        .meter
        .reserve(pattern.as_os_str().len().saturating_mul(64))?;
    let mut parts = pattern
        .components()
        .map(parse)
        .collect::<Result<Vec<_>>>()?;
    let any = Pattern::new("*").expect("it is well formed");
    if let Some(Part::Deep) = parts.last() {
        parts.push(Part::Wild(any.clone()));
    }
    let wants_folders = pattern.as_os_str().as_encoded_bytes().ends_with(b"/");
    let (mut found, mut bytes) = (BTreeSet::new(), 0);
    // Each path comes with its next part, and with whether a wildcard has led to it.
    let mut waiting = vec![(PathBuf::new(), 0, false)];
    while let Some((mut path, mut next, was_listed)) = waiting.pop() {
        while let Some(Part::Plain(part)) = parts.get(next) {
            path.push(part);
            next += 1;
        }
        let file = match open(vm, &path) {
            // It is a link out of the granted folders.
            Err(error) if was_listed && error.kind() == ErrorKind::Denied => continue,
            file => file?,
        };
        let (more, later) = match parts.get(next) {
            None if file
                .metadata()
                .is_ok_and(|own| own.is_dir() || !wants_folders) =>
            {
                bytes += 256 + 2 * path.as_os_str().len();
                found.extend((!parts.is_empty()).then_some(path));
                (Vec::new(), next)
            }
            Some(Part::Wild(pattern)) if file.is_folder() => {
                (matching(vm, &path, &file, pattern)?, next + 1)
            }
            Some(Part::Deep) if file.is_folder() => {
                let mut inside = matching(vm, &path, &file, &any)?;
                inside.retain(|own| {
                    !own.file_name()
                        .is_some_and(|name| file.clone().has_link(name))
                });
                waiting.push((path, next + 1, was_listed));
                (inside, next)
            }
            _ => continue,
        };
        waiting.extend(more.into_iter().map(|path| (path, later, true)));
        vm.heap.meter.reserve(bytes + 256 * waiting.len())?;
    }
    Ok(found)
}

/// The patterns that the first innermost `{a,b}` stands for. Braces without a comma are plain text.
fn alternatives(pattern: &str) -> Option<impl Iterator<Item = String>> {
    let mut open = None;
    let (start, end) = pattern.match_indices(['{', '}']).find_map(|(at, brace)| {
        let start = std::mem::replace(&mut open, (brace == "{").then_some(at))?;
        (brace == "}" && pattern[start..at].contains(',')).then_some((start, at))
    })?;
    let choices = pattern[start + 1..end].split(',');
    Some(choices.map(move |choice| [&pattern[..start], choice, &pattern[end + 1..]].concat()))
}

fn expand_all(vm: &mut Vm, pattern: PathBuf) -> Result<BTreeSet<PathBuf>> {
    let (mut found, mut waiting) = (BTreeSet::new(), vec![pattern]);
    while let Some(pattern) = waiting.pop() {
        let Some(all) = pattern.to_str().and_then(alternatives) else {
            found.extend(expand(vm, &pattern)?);
            vm.heap.meter.reserve(512 * found.len())?;
            continue;
        };
        for one in all {
            let size = 64 + pattern.as_os_str().len();
            vm.heap.meter.work(size)?;
            vm.heap.meter.reserve(size.saturating_mul(waiting.len()))?;
            waiting.push(one.into());
        }
    }
    Ok(found)
}

primitives! {
    /// A sorted list of the paths that match. `*` is any part of a name, `?` one character, `[a-z]` one of a set, `{a,b}` either text, and `**` any depth of folders. `[[]` is a bracket. A name that starts with a dot matches only a pattern that does, and `**` follows no link.
    "glob" (vm, pattern: PathBuf) => {
        let paths = expand_all(vm, pattern)?;
        vm.heap.list_of(paths, |heap, path| Ok(heap.string(&*with_slashes(path.as_os_str()))))
    };
}
