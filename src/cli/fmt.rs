//! `whisper fmt`.

use super::arguments::Shared;
use super::{finish, guards, limits, project, status, usage};
use crate::Engine;
use crate::analysis;
use crate::guest::{built_in, language_of};
use crate::sandbox::Granted;
use crate::source::{Error, ErrorKind, MAX_SOURCE, Result, Source, too_long};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub(super) fn format(paths: &[PathBuf], only_checks: bool, shared: &Shared) -> Result<()> {
    if let Some(guest) = shared.lang.as_deref().filter(|&name| name != "whisper") {
        usage(format!(
            "`fmt` is for Whisper programs, and not for {guest}"
        ));
    }
    let files = paths.iter().flat_map(|path| match path.is_dir() {
        true => project::files_under(path, project::is_script),
        false => vec![path.clone()],
    });
    let outcomes = files
        .map(|path| format_file(&path, only_checks, shared).unwrap_or_else(|error| finish(&error)));
    status(outcomes.max().unwrap_or(0))
}

/// The text laid out, with the line ends and the byte order mark that it had.
pub(super) fn laid_out(name: &str, text: &str, shared: &Shared) -> Result<String> {
    let mut done = limits::apply(Engine::builder(), shared)
        .build()
        .enter(|cx| {
            let heap = &mut cx.vm().heap;
            // The caller's text, and the source's copy of it.
            heap.meter.convert(2 * text.len())?;
            analysis::format(&Source::new(name, None, text)?, heap)
        })?;
    if text
        .split_once('\n')
        .is_some_and(|(first, _)| first.ends_with('\r'))
    {
        done = done.replace('\n', "\r\n");
    }
    if text.starts_with('\u{FEFF}') {
        done.insert(0, '\u{FEFF}');
    }
    Ok(done)
}

/// Returns the exit status.
fn format_file(path: &Path, only_checks: bool, shared: &Shared) -> Result<u8> {
    let is_stream = path == Path::new("-");
    let name = if is_stream {
        "<stdin>".to_owned()
    } else {
        path.display().to_string()
    };
    let refusal = |why: &str| Error::of(ErrorKind::Io, format!("{name} is left as it is: {why}"));
    if let Some(guest) = language_of(path, &built_in()) {
        return Err(refusal(&format!(
            "it is a {} program, not Whisper",
            guest.name
        )));
    }
    let work = || {
        let bytes = if is_stream {
            limits::read_input(shared)?
        } else {
            limits::afford_file(path, shared)?;
            Granted::anywhere(path)
                .read(MAX_SOURCE)?
                .ok_or_else(|| too_long(&name))?
        };
        let text = String::from_utf8(bytes)
            .ok()
            .filter(|text| !text.contains('\0'));
        let text = text
            .ok_or_else(|| refusal("it is not UTF-8, and writing it could change its letters"))?;
        laid_out(&name, &text, shared).map(|done| (text, done))
    };
    // The time limit never stops the writing of the file.
    let (text, done) = guards::in_time(&name, shared.timeout, work)
        .map_err(|error| limits::in_file(error, &name))?;
    let print = |text: &str| {
        io::stdout()
            .write_all(text.as_bytes())
            .map_err(Error::output)
    };
    match (only_checks, done == text) {
        (true, false) => {
            let same = text
                .split('\n')
                .zip(done.split('\n'))
                .take_while(|(old, new)| old == new);
            print(&format!(
                "{name}:{}: this would be laid out otherwise\n",
                same.count() + 1
            ))?;
            return Ok(1);
        }
        (false, _) if is_stream => print(&done)?,
        (false, false) => Granted::anywhere(path).write(done.as_bytes())?,
        (_, true) => {}
    }
    Ok(0)
}
