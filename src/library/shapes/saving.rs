//! Saving scenes.

use crate::host::IntoWhisper;
use crate::host::primitive::primitives;
use crate::sandbox::Format;
use crate::scene::saving::{FORMAT, checksum, is_sealed, rescued_text, scene_text};
use crate::scene::world::world;
use crate::source::{Error, Source};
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

/// A file that cannot be read counts as an empty one.
fn checksum_of_file(vm: &Vm, path: &Path) -> u32 {
    let source = Source::read(path, &vm.services.access);
    checksum(source.as_ref().map_or("", |source| &source.text))
}

primitives! {
    /// Writes the shape definitions, objects, state and constraints as a Whisper file that `load` restores. What cannot be saved is an error that names it, and the old file is left whole.
    "save-scene" (cx: Context, path: PathBuf) => {
        let file = cx.vm().services.access.writable(&path)?;
        Format::Whisper.check_name(&path)?;
        let text = scene_text(cx).map_err(passed_on)?;
        file.write(text.as_bytes())?;
        if let Some((watched, sum)) = &mut *world(cx.vm()).watched.borrow_mut()
            && *watched == path
        {
            *sum = checksum_of_file(cx.vm(), &path);
        }
    };
    // Remembers what the editor's file holds now.
    "%watch-file" (vm, path: PathBuf) => {
        let sum = checksum_of_file(vm, &path);
        world(vm).watched.replace(Some((path, sum)));
    };
    // Whether another program has written that file since.
    "%changed-elsewhere?" (vm, path: PathBuf) => {
        let watched = world(vm).watched.borrow().clone();
        watched.is_some_and(|(watched, sum)| watched == path && sum != checksum_of_file(vm, &path))
    };
    // Saves all that it can, and returns the reasons why it left out the rest.
    "%rescue-scene" (cx: Context, path: PathBuf) => {
        let file = cx.vm().services.access.writable(&path)?;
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
        vm.services.access.readable(&path)?;
        Source::read(&path, &vm.services.access).is_ok_and(|source| is_sealed(&source.text))
    };
}
