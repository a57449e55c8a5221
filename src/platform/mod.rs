//! Clocks and files. Where there is no operating system, the host gives the time and files are in memory.

#[cfg(any(bare, doc))]
#[cfg_attr(not(bare), expect(dead_code))]
mod clock;
#[cfg(bare)]
#[path = "memory_files.rs"]
pub(crate) mod fs;

#[cfg(any(bare, doc))]
pub use clock::set_clock;
#[cfg(not(bare))]
pub(crate) use std::{
    env::{current_dir, temp_dir},
    fs,
    path::absolute,
    thread::sleep,
    time::Instant,
};
#[cfg(bare)]
pub(crate) use {
    clock::{Instant, now, require_clock, sleep},
    fs::{absolute, current_dir, temp_dir},
};

#[cfg(not(bare))]
pub(crate) fn now() -> std::time::SystemTime {
    std::time::SystemTime::now()
}

#[cfg(not(bare))]
#[inline]
pub(crate) fn require_clock() -> crate::source::Result<()> {
    Ok(())
}

pub(crate) fn is_absolute(path: &std::path::Path) -> bool {
    path.is_absolute() || (cfg!(bare) && path.has_root())
}

/// A file with no name, which is gone once it is closed.
#[cfg(feature = "video")]
pub(crate) fn scratch_file() -> std::io::Result<fs::File> {
    #[cfg(bare)]
    return Ok(fs::File::unnamed());
    #[cfg(not(bare))]
    tempfile::tempfile()
}
