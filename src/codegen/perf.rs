//! The map from which Linux's `perf` learns the names of machine code.
//!
//! `perf` looks for it at `/tmp/perf-PID.map`. Each line has a start address and a size, both in
//! hexadecimal, and then a name.

use super::log::{self, Topic};
use std::fs::{self, File};
use std::io::{self, Write};

pub(super) struct PerfMap {
    path: String,
    /// `None` if no map is wanted, or if it could not be written.
    file: Option<File>,
}

/// Anyone can predict the path and put a link there. So whatever is there is unlinked, never opened,
/// and `create_new` fails if it could not be removed or has come back.
fn create(path: &str) -> io::Result<File> {
    let _ = fs::remove_file(path);
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}

impl PerfMap {
    pub fn new() -> Self {
        let path = format!("/tmp/perf-{}.map", std::process::id());
        let mut map = Self { path, file: None };
        if Topic::Perf.is_on() {
            match create(&map.path) {
                Ok(file) => map.file = Some(file),
                Err(error) => map.give_up(&error),
            }
        }
        map
    }

    pub fn add(&mut self, code: &[u8], name: &str) {
        let Some(file) = &mut self.file else { return };
        let line = format!("{:x} {:x} {name}\n", code.as_ptr().addr(), code.len());
        if let Err(error) = file.write_all(line.as_bytes()) {
            self.give_up(&error);
        }
    }

    fn give_up(&mut self, error: &io::Error) {
        log::warn(&format!("cannot write {}: {error}", self.path));
        self.file = None;
    }
}
