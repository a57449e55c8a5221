//! Moments, and their dates in a zone.
//!
//! jiff's `Timestamp` stops about a day short of each end of the years from -9999 to 9999, so a
//! moment is kept as the time since 1970. The calendar repeats every 400 years, weekdays included,
//! so jiff can be asked about a stand-in that is one such cycle nearer.

use crate::source::{Error, Result};
use crate::value::Val;
use jiff::civil::{DateTime, date};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const CYCLE_YEARS: i16 = 400;
const CYCLE: SignedDuration = SignedDuration::from_hours(146_097 * 24);

#[derive(Clone, Copy)]
pub(super) struct Moment(SignedDuration);

/// A moment as the clocks of a zone show it.
pub(super) struct Local {
    pub time: DateTime,
    /// The same, except that its year may differ.
    pub stand_in: ZonedDateTime,
}

pub(super) fn outside_the_years() -> Error {
    Error::range("expected a moment in the years from -9999 to 9999")
}

impl From<Timestamp> for Moment {
    fn from(stamp: Timestamp) -> Self {
        Self(stamp.as_duration())
    }
}

impl Moment {
    /// To the microsecond, which is about all that a float holds of today's times.
    pub fn from_seconds(seconds: f64) -> Result<Self> {
        if !seconds.is_finite() {
            return Err(outside_the_years());
        }
        let micros = ((seconds - seconds.floor()) * 1e6).round() as i64;
        Ok(Self(SignedDuration::from_micros(micros)).later_by(seconds.floor() as i64))
    }

    pub fn at_offset(time: DateTime, offset: Offset) -> Self {
        Self(time.duration_since(EPOCH)).later_by(-i64::from(offset.seconds()))
    }

    /// A time that the clocks skip or repeat has the offset from before they changed.
    pub fn in_zone(time: DateTime, zone: &TimeZone) -> Self {
        let (AmbiguousOffset::Unambiguous { offset }
        | AmbiguousOffset::Gap { before: offset, .. }
        | AmbiguousOffset::Fold { before: offset, .. }) =
            zone.to_ambiguous_timestamp(time).offset();
        Self::at_offset(time, offset)
    }

    pub fn later_by(self, seconds: i64) -> Self {
        Self(self.0.saturating_add(SignedDuration::from_secs(seconds)))
    }

    pub fn whole_seconds(self) -> i64 {
        self.0.as_secs()
    }

    pub fn value(self) -> Val<'static> {
        match self.0.subsec_nanos() {
            0 => Val::Int(self.whole_seconds()),
            _ => Val::float(self.0.as_micros() as f64 / 1e6),
        }
    }

    pub fn local(self, zone: &TimeZone) -> Result<Local> {
        let shifted = |cycles: i8| {
            let stamp = Timestamp::from_duration(self.0.checked_sub(CYCLE * cycles.into())?);
            let stand_in = ZonedDateTime::new(stamp.ok()?, zone.clone());
            let year = stand_in.year() + CYCLE_YEARS * i16::from(cycles);
            let time = stand_in.datetime().with().year(year).build().ok()?;
            Some(Local { time, stand_in })
        };
        [0, 1, -1]
            .into_iter()
            .find_map(shifted)
            .ok_or_else(outside_the_years)
    }
}
