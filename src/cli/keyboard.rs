//! The terminal itself: its settings, and its input for forms that read, where Ctrl-C must end the wait.

#![allow(unsafe_code)]

use crate::InterruptHandle;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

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

static SETTINGS: OnceLock<Option<libc::termios>> = OnceLock::new();

fn settings() -> Option<libc::termios> {
    // SAFETY: a `termios` is plain data, and it is given a valid one to fill.
    unsafe {
        let mut settings = std::mem::zeroed();
        (libc::tcgetattr(libc::STDIN_FILENO, &mut settings) == 0).then_some(settings)
    }
}

/// Call it before the line editor starts.
pub(super) fn remember_terminal() {
    SETTINGS.get_or_init(settings);
}

/// The process may be ending while a line is being edited, with the terminal in the editor's mode.
pub(super) fn restore_terminal() {
    let Some(Some(first)) = SETTINGS.get() else {
        return;
    };
    // SAFETY: neither call takes a pointer.
    let is_in_front = unsafe { libc::tcgetpgrp(libc::STDIN_FILENO) == libc::getpgrp() };
    // In the background the settings are the shell's, and to change them would stop this process.
    if is_in_front && settings().is_some_and(|now| now.c_lflag != first.c_lflag) {
        // SAFETY: it is given a valid `termios`.
        unsafe { libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, first) };
        if io::stderr().is_terminal() {
            // This ends the bracketing of pastes, and the line.
            let _ = io::stderr().write_all(b"\x1B[?2004l\n");
        }
    }
}

/// As `nohup` arranges.
pub(super) fn is_ignored(signal: i32) -> bool {
    // SAFETY: a `sigaction` is plain data, and with no new action this only fills it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}
