//! Wakes a future at a time, from a thread of its own, since no executor's timer can be assumed.

use crate::platform::Instant;
use crate::source::Error;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::Waker;

pub(super) struct Alarm {
    time: Instant,
    waker: Waker,
    _cancel: mpsc::Sender<()>,
}

impl Alarm {
    pub fn new(time: Instant, waker: &Waker) -> Result<Self, Error> {
        let ((cancel, cancelled), woken) = (mpsc::channel(), waker.clone());
        let ring = move || {
            if cancelled.recv_timeout(time - Instant::now()) == Err(RecvTimeoutError::Timeout) {
                woken.wake();
            }
        };
        std::thread::Builder::new()
            .spawn(ring)
            .map_err(|error| Error::io("start a timer", &error))?;
        Ok(Self {
            time,
            waker: waker.clone(),
            _cancel: cancel,
        })
    }

    pub fn is_for(&self, time: Instant, waker: &Waker) -> bool {
        self.time == time && self.waker.will_wake(waker)
    }
}
