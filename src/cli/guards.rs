//! Ctrl-C and the time limit, for the whole process.
//!
//! The engine notices both by itself within milliseconds, except while it is blocked on a stream.
//! For that case these end the process from another thread.

use super::finish;
use crate::sandbox::{InterruptHandle, Meter};
use std::time::Duration;
use std::{process, thread};

/// How long the engine has to stop by itself.
const TIMEOUT_GRACE: Duration = Duration::from_millis(60);
const INTERRUPT_GRACE: Duration = Duration::from_millis(500);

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

fn leave(status: u8) -> ! {
    super::endings::tidy_up();
    process::exit(status.into())
}
