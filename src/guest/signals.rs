//! Lets outside programs be run whatever the host has done with SIGPIPE and SIGCHLD.
//!
//! How a signal is handled is the host's choice for the whole process, so the library never changes that.

use std::io;
use std::process::{Child, ChildStdin, ExitStatus};

#[derive(Clone, Copy)]
pub(super) enum Life {
    Running,
    Ended(ExitStatus),
    /// It has ended and its status is lost. The host ignores SIGCHLD, or has waited for it itself.
    #[cfg_attr(not(unix), expect(dead_code))]
    Gone,
}

impl Life {
    /// Does not wait. Once the program has ended, its number may be another's.
    pub fn of(child: &mut Child) -> io::Result<Self> {
        match child.try_wait() {
            #[cfg(unix)]
            Err(error) if error.raw_os_error() == Some(libc::ECHILD) => Ok(Self::Gone),
            status => Ok(status?.map_or(Self::Running, Self::Ended)),
        }
    }
}

/// After this, a write to a program that has closed its input fails instead of raising SIGPIPE.
/// Call it on a thread that is there only to write to that pipe.
#[allow(unsafe_code)]
pub(super) fn silence_sigpipe(_pipe: &ChildStdin) {
    // Apple's systems send the signal to any thread, but can turn it off for one pipe.
    #[cfg(target_vendor = "apple")]
    {
        // SAFETY: the descriptor is open, and this sets only a flag on it.
        unsafe {
            libc::fcntl(
                std::os::fd::AsRawFd::as_raw_fd(_pipe),
                libc::F_SETNOSIGPIPE,
                1,
            )
        };
    }
    // Others send it to the thread that wrote. If that thread blocks it, it ends with the thread.
    #[cfg(all(unix, not(target_vendor = "apple")))]
    // SAFETY: a `sigset_t` is plain data, and only this thread's mask changes.
    unsafe {
        let mut signals: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut signals);
        libc::sigaddset(&mut signals, libc::SIGPIPE);
        libc::pthread_sigmask(libc::SIG_BLOCK, &signals, std::ptr::null_mut());
    }
}

/// For the command, which is its own host. If it inherited an ignored SIGCHLD, no program's status
/// could be had.
#[cfg(unix)]
#[allow(unsafe_code)]
pub(super) fn keep_exit_statuses() {
    // SAFETY: this installs no handler.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
}
