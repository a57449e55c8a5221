//! The time that scripts see. Timeouts always use the system's clock.

use crate::platform::{self, Instant, require_clock};
use crate::source::Result;
use std::time::{Duration, SystemTime};

pub(crate) enum Clock {
    /// The system's time, counted from when it was first read.
    System(Option<Instant>),
    /// Time that passes only when it is told to, counted from the start of 1970.
    Simulated(Duration),
}

impl Clock {
    /// A reading that never goes back.
    pub fn now(&mut self) -> Result<Duration> {
        match self {
            Self::System(start) => {
                require_clock().map(|()| start.get_or_insert_with(Instant::now).elapsed())
            }
            Self::Simulated(time) => Ok(*time),
        }
    }

    pub fn since_1970(&self) -> Result<Duration> {
        match self {
            Self::System(_) => require_clock().map(|()| {
                let time = platform::now().duration_since(SystemTime::UNIX_EPOCH);
                time.unwrap_or_default()
            }),
            Self::Simulated(time) => Ok(*time),
        }
    }

    /// Moves a simulated clock on. Returns false for the system's.
    pub fn advance(&mut self, by: Duration) -> bool {
        if let Self::Simulated(time) = self {
            *time = time.saturating_add(by);
        }
        matches!(self, Self::Simulated(_))
    }

    /// Moves a simulated clock on to a reading. Returns false for the system's.
    pub fn advance_to(&mut self, reading: Duration) -> bool {
        match *self {
            Self::Simulated(time) => self.advance(reading.saturating_sub(time)),
            Self::System(_) => false,
        }
    }

    /// When the system's clock will give a reading.
    pub fn instant_of(&self, reading: Duration) -> Option<Instant> {
        match self {
            Self::System(start) => (*start)?.checked_add(reading),
            Self::Simulated(_) => None,
        }
    }
}
