//! Time from the host's clock.

use crate::source::{Error, ErrorKind, Result};
use std::cell::Cell;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime};

thread_local! {
    static CLOCK: Cell<Option<fn() -> f64>> = const { Cell::new(None) };
    static LATEST: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Gives this thread's engines a clock. It exists only on `wasm32-unknown-unknown`, which has none.
///
/// `now` returns the milliseconds since the start of 1970, as JavaScript's
/// `performance.timeOrigin + performance.now()` does. Until this is called, a timeout, `sleep` and the
/// scripts' clocks are errors.
pub fn set_clock(now: fn() -> f64) {
    CLOCK.set(Some(now));
}

pub(crate) fn require_clock() -> Result<()> {
    match CLOCK.get() {
        Some(_) => Ok(()),
        None => Err(Error::of(ErrorKind::Host, "there is no clock")
            .with_help("the host must call `whisper::set_clock`")),
    }
}

fn since_1970() -> Duration {
    let millis = CLOCK.get().map_or(0.0, |now| now());
    Duration::try_from_secs_f64(millis.min(1e15) / 1e3).unwrap_or_default()
}

pub(crate) fn now() -> SystemTime {
    SystemTime::UNIX_EPOCH + since_1970()
}

/// Nothing can block here, so it watches the clock.
pub(crate) fn sleep(time: Duration) {
    let start = Instant::now();
    while CLOCK.get().is_some() && start.elapsed() < time {}
}

/// It never goes back, whatever the host's clock does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Instant(Duration);

impl Instant {
    pub fn now() -> Self {
        LATEST.set(since_1970().max(LATEST.get()));
        Self(LATEST.get())
    }

    pub fn elapsed(&self) -> Duration {
        Self::now() - *self
    }

    pub fn checked_add(&self, time: Duration) -> Option<Self> {
        self.0.checked_add(time).map(Self)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, time: Duration) -> Self {
        Self(self.0.saturating_add(time))
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}
