//! Finds the files that a program names by a relative path.

use super::Access;
use super::granted::links_from;
use std::path::{Path, PathBuf};

impl Access {
    /// Whether there is such a file, and it may be read.
    pub fn has(&self, path: &Path) -> bool {
        self.bundled(path).is_some()
            || self
                .readable(path)
                .is_ok_and(|file| file.metadata().is_ok())
    }

    /// Where `name` is, starting from the folder of `program`. If `program` is a symbolic link and
    /// nothing has that name beside it, the folder of the real file is tried too.
    pub fn beside(&self, program: &Path, name: &Path) -> PathBuf {
        let from = |program: &Path| program.parent().unwrap_or("".as_ref()).join(name);
        let first = from(program);
        let second = links_from(program).skip(1).last().map(|real| from(&real));
        second
            .filter(|second| !self.has(&first) && self.has(second))
            .unwrap_or(first)
    }
}
