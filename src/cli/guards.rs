//! Ctrl-C and the time limit, for the whole process.
//!
//! The engine notices both by itself within milliseconds, except while it is blocked on a stream.
//! For that case these end the process from another thread.

use super::finish;
use crate::sandbox::{InterruptHandle, Meter};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{process, thread};

/// How long the engine has to stop by itself.
const TIMEOUT_GRACE: Duration = Duration::from_millis(60);
const INTERRUPT_GRACE: Duration = Duration::from_millis(500);
/// A tool goes on to its next file or test if this one stops by itself, so it is given longer.
const TOOL_GRACE: Duration = Duration::from_millis(500);

pub(super) fn watch(interrupt: InterruptHandle, timeout: Option<Duration>) {
    // Without a handler, Ctrl-C still ends the process.
    let _ = ctrlc::set_handler(move || {
        interrupt.interrupt();
        thread::sleep(INTERRUPT_GRACE);
        if interrupt.is_set() {
            leave(130);
        }
    });
    if let Some(timeout) = timeout {
        thread::spawn(move || {
            thread::sleep(timeout + TIMEOUT_GRACE);
            leave(finish(&Meter::timeout(timeout)));
        });
    }
}

/// Does one of a tool's jobs, which `name` describes, and ends the process if it is long overdue.
pub(super) fn in_time<T>(name: &str, timeout: Option<Duration>, job: impl FnOnce() -> T) -> T {
    let Some(timeout) = timeout else {
        return job();
    };
    let (running, ended) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            if ended.recv_timeout(timeout + TOOL_GRACE) == Err(RecvTimeoutError::Timeout) {
                leave(finish(&Meter::timeout(timeout).within(name)));
            }
        });
        let _running = running;
        job()
    })
}

fn leave(status: u8) -> ! {
    super::endings::tidy_up();
    process::exit(status.into())
}
