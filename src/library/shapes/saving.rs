//! Saving scenes.

use crate::host::IntoWhisper;
use crate::host::primitive::primitives;
use crate::sandbox::Format;
use crate::scene::saving::{FORMAT, checksum, is_sealed, rescued_text, scene_text};
use crate::scene::world::world;
use crate::source::{Error, ErrorKind, Limit, Result, Source};
use crate::vm::Vm;
use std::path::{Path, PathBuf};

/// Macros may have run, so after a limit the VM must not run the primitive again.
fn passed_on(error: Error) -> Error {
    if error.kind().catchable() {
        error
    } else {
        error.called_from(Vec::new())
    }
}

/// Applies `job` to a file's text. A file that cannot be read counts as an empty one, unless that is
/// for lack of memory.
fn with_text<T>(vm: &Vm, path: &Path, job: fn(&str) -> T) -> Result<T> {
    match Source::read_within(path, &vm.services.own.access, &vm.heap.meter) {
        Ok(source) => Ok(job(&source.text)),
        Err(error) if error.kind() == ErrorKind::Limit(Limit::Memory) => Err(error),
        Err(_) => Ok(job("")),
    }
}

primitives! {
    /// Writes the shape definitions, objects, state and constraints as a Whisper file that `load` restores. What cannot be saved is an error that names it, and the old file is left whole.
    "save-scene" (cx: Context, path: PathBuf) => {
        let file = cx.vm().services.own.access.writable(&path)?;
        Format::Whisper.check_name(&path)?;
        let text = scene_text(cx).map_err(passed_on)?;
        file.write(text.as_bytes())?;
        if let Some((watched, sum)) = &mut *world(cx.vm()).watched.borrow_mut()
            && *watched == path
        {
            *sum = checksum(&text);
        }
    };
    // Remembers what the editor's file holds now.
    "%watch-file" (vm, path: PathBuf) => {
        let sum = with_text(vm, &path, checksum)?;
        world(vm).watched.replace(Some((path, sum)));
    };
    // Whether another program has written that file since.
    "%changed-elsewhere?" (vm, path: PathBuf) => {
        let watched = world(vm).watched.borrow().clone();
        match watched {
            Some((watched, sum)) if watched == path => sum != with_text(vm, &path, checksum)?,
            _ => false,
        }
    };
    // Saves all that it can, and returns the reasons why it left out the rest.
    "%rescue-scene" (cx: Context, path: PathBuf) => {
        let file = cx.vm().services.own.access.writable(&path)?;
        let (text, left_out) = rescued_text(cx).map_err(passed_on)?;
        file.write(text.as_bytes())?;
        left_out.into_whisper(cx)
    };
    /// Opens a saved scene. It fails if the file is in a later format than this release knows.
    "scene-format" (vm, version: i64) => match version {
        1..=FORMAT => Ok(()),
        _ => Err(Error::range(format!("this scene is in format {version}, and this release reads up to format {FORMAT}"))),
    };
    /// Whether a file is exactly as `save-scene` wrote it, so that replacing it loses nobody's writing.
    "scene-file?" (vm, path: PathBuf) => {
        vm.services.own.access.readable(&path)?;
        with_text(vm, &path, is_sealed)
    };
}
