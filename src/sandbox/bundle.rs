//! The programs inside an executable that `whisper --bundle` has made.
//!
//! Each seems to lie where it would if the sources had been copied to the executable's folder. Only the
//! reading of programs sees them, so `read-file` and the like always reach the real disk.

use super::Access;
use crate::platform::absolute;
use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

#[derive(Debug)]
pub(crate) struct Bundled {
    /// For errors. It is relative to the main program's folder.
    pub name: String,
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Default)]
pub(crate) struct Bundle {
    /// The main program comes first.
    pub files: Vec<Bundled>,
    /// An index into `files` for each `plain` path. One file may have several.
    pub paths: BTreeMap<PathBuf, usize>,
}

/// A path without the `.` and `..` that can be removed by spelling alone.
pub(crate) fn plain(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for part in path.components() {
        match (part, plain.components().next_back()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => _ = plain.pop(),
            _ => plain.push(part),
        }
    }
    plain
}

impl Access {
    pub fn bundled(&self, path: &Path) -> Option<&Bundled> {
        let bundle = self.bundle.as_ref()?;
        let index = bundle.paths.get(&plain(&absolute(path).ok()?))?;
        bundle.files.get(*index)
    }
}
