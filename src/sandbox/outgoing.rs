//! Writes a file a part at a time, for a port.
//!
//! The file changes only when the port is *saved*: flushed, closed, or left open at the end of a run. The
//! first save replaces the file, as `writing.rs` does, and each later save appends to it. What outgrows
//! the port's buffer between two saves waits in a scratch file. That has no name, so nothing is left
//! behind however the process ends.

use super::Granted;
use super::entry::Purpose;
use crate::platform::fs::{File, Metadata};
use crate::source::Result;
use std::io::{self, Seek, SeekFrom, Write};

pub(crate) struct Outgoing {
    path: Granted,
    /// The scratch file, and how many of its bytes count.
    waiting: Option<(File, u64)>,
    /// The file as the last save left it.
    saved: Option<File>,
    has_been_saved: bool,
    /// How many bytes have been taken from the port's buffer.
    length: u64,
    /// Something has been appended that may not be on the disk yet.
    needs_sync: bool,
}

fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (a.dev(), a.ino()) == (b.dev(), b.ino())
    }
    #[cfg(not(unix))]
    {
        a.len() == b.len()
    }
}

impl Outgoing {
    pub fn new(path: Granted) -> Self {
        Self {
            path,
            waiting: None,
            saved: None,
            has_been_saved: false,
            length: 0,
            needs_sync: false,
        }
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Moves the buffer's bytes to the scratch file. After an error they are still in the buffer.
    pub fn set_aside(&mut self, buffer: &mut Vec<u8>) -> Result<()> {
        let added = self.add_to_scratch(buffer);
        added.map_err(|error| self.path.failure("write", &error))
    }

    fn add_to_scratch(&mut self, buffer: &mut Vec<u8>) -> io::Result<()> {
        let (scratch, length) = match &mut self.waiting {
            Some(waiting) => waiting,
            none => none.insert((self.path.scratch_file()?, 0)),
        };
        scratch.seek(SeekFrom::Start(*length))?;
        (scratch.write_all(buffer)).inspect_err(|_| drop(scratch.set_len(*length)))?;
        *length += buffer.len() as u64;
        self.length += buffer.len() as u64;
        buffer.clear();
        Ok(())
    }

    /// Brings the file up to date, and empties the buffer. After an error the file is as it was.
    /// `is_last` also waits until all of it is on the disk.
    pub fn save(&mut self, buffer: &mut Vec<u8>, is_last: bool) -> Result<()> {
        if self.waiting.is_some() {
            self.set_aside(buffer)?;
        }
        if !self.has_been_saved {
            self.replace(buffer, is_last)?;
        } else if !buffer.is_empty() || self.waiting.is_some() {
            self.append(buffer, is_last)?;
        }
        (self.waiting, self.has_been_saved) = (None, true);
        self.length += buffer.len() as u64;
        buffer.clear();
        match self.saved.as_ref().filter(|_| is_last && self.needs_sync) {
            Some(file) => (file.sync_data()).map_err(|error| self.path.failure("write", &error)),
            None => Ok(()),
        }
    }

    fn replace(&mut self, buffer: &[u8], is_last: bool) -> Result<()> {
        match &mut self.waiting {
            Some((scratch, _)) => self.path.write_from(scratch)?,
            None => self.path.write(buffer)?,
        }
        self.keep_open(is_last);
        Ok(())
    }

    /// If this fails, the next save opens the file again.
    fn keep_open(&mut self, is_last: bool) {
        let open = || self.path.entry()?.open(Purpose::Update);
        (self.saved, self.needs_sync) = ((!is_last).then(open).and_then(io::Result::ok), false);
    }

    fn append(&mut self, buffer: &[u8], is_last: bool) -> Result<()> {
        let failure = |error| self.path.failure("write", &error);
        let file = match &mut self.saved {
            Some(file) => file,
            none => none.insert(self.path.appending()?),
        };
        let before = file.metadata().map_err(failure)?;
        let added = file
            .seek(SeekFrom::End(0))
            .and_then(|_| match &mut self.waiting {
                Some((scratch, _)) => scratch
                    .rewind()
                    .and_then(|()| io::copy(scratch, file).map(drop)),
                None => file.write_all(buffer),
            });
        let is_in_place = |file: &File| {
            let both = file.metadata().ok().zip(self.path.metadata().ok());
            both.is_some_and(|(own, named)| is_same_file(&own, &named))
        };
        // If the file has been moved, deleted or replaced meanwhile, all of it is written again.
        let is_in_place = added.is_ok() && is_in_place(file);
        let outcome = added.map_err(failure).and_then(|()| match is_in_place {
            true => Ok(()),
            false => self.path.write_from(file),
        });
        self.needs_sync = true;
        if !is_in_place {
            let _ = file.set_len(before.len());
            outcome?;
            self.keep_open(is_last);
        }
        Ok(())
    }
}
