//! The terminal itself: its settings, and its input for forms that read, where Ctrl-C must end the wait.

#![allow(unsafe_code)]

use crate::InterruptHandle;
use rustyline::{Cmd, ConditionalEventHandler, Event, EventContext, RepeatCount};
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;
use std::time::Duration;

/// How often a wait looks for what ends it.
const PATIENCE_MS: u16 = 50;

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
            if unsafe { libc::poll(&mut wanted, 1, PATIENCE_MS.into()) } > 0 {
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
    wait_until_in_front();
    SETTINGS.get_or_init(settings);
}

/// The process may be ending while a line is being edited, with the terminal in the editor's mode.
pub(super) fn restore_terminal() {
    let Some(Some(first)) = SETTINGS.get() else {
        return;
    };
    // In the background the settings are the shell's, and to change them would stop this process.
    if !is_in_background() && settings().is_some_and(|now| now.c_lflag != first.c_lflag) {
        // This ends the bracketing of pastes, and the line.
        change_terminal(first, b"\x1B[?2004l\n");
    }
}

fn is_in_background() -> bool {
    // SAFETY: neither call takes a pointer.
    let (front, own) = unsafe { (libc::tcgetpgrp(libc::STDIN_FILENO), libc::getpgrp()) };
    front >= 0 && front != own
}

/// Until then the terminal has the shell's settings, which must not be taken for the usual ones.
pub(super) fn wait_until_in_front() {
    while is_in_background() {
        std::thread::sleep(Duration::from_millis(PATIENCE_MS.into()));
    }
}

fn change_terminal(settings: &libc::termios, escapes: &[u8]) {
    // SAFETY: it is given a valid `termios`.
    unsafe { libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, settings) };
    if io::stderr().is_terminal() {
        let _ = io::stderr().write_all(escapes);
    } else if io::stdout().is_terminal()
        && let Ok(output) = io::stdout().as_fd().try_clone_to_owned()
    {
        // A copy, since another thread may hold the lock on standard output for good.
        let _ = File::from(output).write_all(escapes);
    }
}

/// Ctrl-Z at a prompt. The line editor's own way takes the terminal back as soon as the process goes
/// on, even in the background. That stops it again, before a shell's `kill` has had time to end it.
pub(super) struct Suspend;

impl ConditionalEventHandler for Suspend {
    fn handle(&self, _: &Event, _: RepeatCount, _: bool, _: &EventContext) -> Option<Cmd> {
        const CTRL_Z: libc::cc_t = 0x1A;
        let editing = settings().filter(|now| now.c_cc[libc::VSUSP] == CTRL_Z)?;
        restore_terminal();
        stop_job();
        wait_until_in_front();
        // Pastes are bracketed again.
        change_terminal(&editing, b"\x1B[?2004h");
        // The window may have changed its size meanwhile.
        let _ = signal_hook::low_level::raise(libc::SIGWINCH);
        Some(Cmd::Repaint)
    }
}

/// Stops the process group, and returns once it goes on.
///
/// Any thread may take the group's signal, and this one would run on meanwhile. So it is sent one of
/// its own too. SIGCONT discards whichever of them is left. Apple's kernel would keep that one, and
/// has no need of it, since it stops the process within `kill`.
fn stop_job() {
    // SAFETY: a `sigset_t` is plain data, and each call is given valid ones.
    unsafe {
        let (mut stop, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigemptyset(&mut stop);
        libc::sigaddset(&mut stop, libc::SIGTSTP);
        libc::pthread_sigmask(libc::SIG_BLOCK, &stop, &mut before);
        if !cfg!(target_vendor = "apple") {
            libc::raise(libc::SIGTSTP);
        }
        libc::kill(0, libc::SIGTSTP);
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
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
