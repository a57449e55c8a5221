//! What a test prints. Only the part that a report needs is kept, so it takes little memory.

use crate::source::MAX_SOURCE;
use std::cell::RefCell;
use std::io::{self, Write};
use std::rc::Rc;

/// At least this many bytes are kept.
const KEPT: usize = 1 << 20;

#[derive(Clone, Default)]
pub(super) struct Output(Rc<RefCell<Printed>>);

#[derive(Default)]
struct Printed {
    kept: Vec<u8>,
    total: usize,
    /// How many of the first bytes to keep. Without this, the last bytes are kept.
    start: Option<usize>,
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Printed { kept, total, start } = &mut *self.0.borrow_mut();
        if *total > MAX_SOURCE {
            return Err(io::Error::other("a test may print at most 64 MiB"));
        }
        *total += bytes.len();
        match *start {
            Some(most) => kept.extend(bytes.iter().take(most - kept.len())),
            None => {
                if kept.len() > 2 * KEPT {
                    kept.drain(..kept.len() - KEPT);
                }
                kept.extend(&bytes[bytes.len().saturating_sub(KEPT)..]);
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output {
    /// Until the next `take`, keeps enough of the start to compare with `expected` bytes.
    pub fn keep_start(&self, expected: usize) {
        self.0.borrow_mut().start = Some(expected + KEPT);
    }

    pub fn take(&self) -> String {
        String::from_utf8_lossy(&self.0.take().kept).into_owned()
    }
}
