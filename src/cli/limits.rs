//! Holds `check`, `fmt` and `test` to the limits on the command line. Much of their work is done
//! outside any script, where an engine would not notice it.

use super::arguments::Shared;
use crate::Builder;
use crate::sandbox::{Limits, Meter, RunLimits};
use crate::source::{Decoding, MAX_SOURCE, Result, Source};
use std::path::Path;
use std::sync::Arc;

/// A text this short is read under any memory limit.
const SHORT_TEXT: usize = 1 << 20;
/// Reading a text can take this many times its length. A legacy encoding may triple in UTF-8, and
/// changing the line ends copies the result.
const GROWTH: usize = 6;

pub(super) fn apply(mut builder: Builder, shared: &Shared) -> Builder {
    if let Some(steps) = shared.max_steps {
        builder = builder.max_steps(steps);
    }
    if let Some(bytes) = shared.max_memory {
        builder = builder.max_memory(bytes);
    }
    if let Some(time) = shared.timeout {
        builder = builder.timeout(time);
    }
    builder
}

/// For work that needs no engine. Its clock starts now.
pub(super) fn meter(shared: &Shared) -> Meter {
    Meter::new(Limits {
        memory: shared.max_memory,
        run: RunLimits {
            time: shared.timeout,
            ..RunLimits::new()
        },
        ..Limits::default()
    })
}

/// Fails if a text is too long for the memory limit.
fn afford_text(length: usize, shared: &Shared) -> Result<()> {
    match length {
        // Past `MAX_SOURCE`, the reader gives its own error.
        SHORT_TEXT..=MAX_SOURCE => meter(shared).reserve(GROWTH * length),
        _ => Ok(()),
    }
}

/// Fails if reading a file could pass the memory limit.
pub(super) fn afford_file(path: &Path, shared: &Shared) -> Result<()> {
    let length = path.metadata().map_or(0, |file| file.len());
    afford_text(usize::try_from(length).unwrap_or(usize::MAX), shared)
        .map_err(|error| error.within(path.display()))
}

/// All of standard input, unless that is too long for the memory limit.
pub(super) fn read_input(shared: &Shared) -> Result<Vec<u8>> {
    let most = shared.max_memory.map_or(MAX_SOURCE, |limit| {
        (limit / GROWTH).clamp(SHORT_TEXT, MAX_SOURCE)
    });
    let bytes = super::read_input(most)?;
    afford_text(bytes.len(), shared).map(|()| bytes)
}

/// A program that the user named, unless it is too long for the memory limit.
pub(super) fn read_source(path: &Path, shared: &Shared) -> Result<Arc<Source>> {
    if path == Path::new("-") {
        let decoding = shared.encoding.map_or(Decoding::Guess, Decoding::Exactly);
        return Source::decoded("<stdin>", None, read_input(shared)?, decoding);
    }
    afford_file(path, shared)?;
    super::read_source(path, shared)
}

/// Names the file in the error for a limit, if that error has no place of its own.
pub(super) fn in_file(error: crate::Error, name: &str) -> crate::Error {
    let is_limit = matches!(error.kind(), crate::ErrorKind::Limit(_));
    match is_limit && error.location().is_none() && !error.message().contains(name) {
        true => error.within(name),
        false => error,
    }
}
