//! Standard input for forms that read in the REPL, where Ctrl-C must end the wait.

#![allow(unsafe_code)]

use crate::InterruptHandle;
use std::io;

const PATIENCE_MS: i32 = 50;

/// An interrupt makes it give no bytes, and the reader then finds the interrupt.
pub(super) struct Keyboard(pub InterruptHandle);

impl io::Read for Keyboard {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut wanted = libc::pollfd {
            fd: libc::STDIN_FILENO,
            events: libc::POLLIN,
            revents: 0,
        };
        while !self.0.is_set() {
            // SAFETY: it is given one valid `pollfd`.
            if unsafe { libc::poll(&mut wanted, 1, PATIENCE_MS) } > 0 {
                // SAFETY: the pointer and the length are the buffer's.
                let count =
                    unsafe { libc::read(wanted.fd, buffer.as_mut_ptr().cast(), buffer.len()) };
                return usize::try_from(count).map_err(|_| io::Error::last_os_error());
            }
        }
        Ok(0)
    }
}
