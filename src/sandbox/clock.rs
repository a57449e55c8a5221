//! The time that scripts see. Timeouts always use the system's clock.

use crate::platform::{self, Instant, require_clock};
use crate::source::Result;
use std::time::{Duration, SystemTime};

pub(crate) enum Clock {
    /// The system's time. It has this reading when it is first read, which is at this instant.
    System(Duration, Option<Instant>),
    /// Time that passes only when it is told to, counted from the start of 1970.
    Simulated(Duration),
}

impl Clock {
    pub fn system() -> Self {
        Self::System(Duration::ZERO, None)
    }

    /// Like `now`, and does not start a clock that has never been read.
    pub fn reading(&self) -> Duration {
        match *self {
            Self::System(first, Some(start)) => first.saturating_add(start.elapsed()),
            Self::System(time, None) | Self::Simulated(time) => time,
        }
    }

    pub fn set(&mut self, reading: Duration) {
        *self = match self {
            Self::System(..) => Self::System(reading, None),
            Self::Simulated(_) => Self::Simulated(reading),
        };
    }

    /// A reading that goes back only when a snapshot is restored.
    pub fn now(&mut self) -> Result<Duration> {
        if let Self::System(_, start) = self {
            require_clock()?;
            start.get_or_insert_with(Instant::now);
        }
        Ok(self.reading())
    }

    /// `now` in nanoseconds, as a script's clock keeps its start.
    pub fn nanoseconds(&mut self) -> Result<i64> {
        (self.now()).map(|now| i64::try_from(now.as_nanos()).unwrap_or(i64::MAX))
    }

    pub fn since_1970(&self) -> Result<Duration> {
        match self {
            Self::System(..) => require_clock().map(|()| {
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
            Self::System(..) => false,
        }
    }

    /// When the system's clock will give a reading.
    pub fn instant_of(&self, reading: Duration) -> Option<Instant> {
        match self {
            Self::System(first, start) => (*start)?.checked_add(reading.saturating_sub(*first)),
            Self::Simulated(_) => None,
        }
    }
}
