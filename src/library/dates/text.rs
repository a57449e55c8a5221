//! Dates to and from text.

use super::moment::Moment;
use super::{out_of_range, zones};
use crate::source::{Error, ErrorKind, Result, shorten};
use jiff::civil::DateTime;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use std::ops::Range;

/// Why a text is not a date.
type Problem = Box<dyn std::error::Error>;

/// Where a template first has the directive with this letter, such as `%Z` or `%^Z`.
fn directive(template: &str, letter: char) -> Option<Range<usize>> {
    let mut end = 0;
    loop {
        let start = end + template[end..].find('%')?;
        let mut rest = template[start..].char_indices().skip(1);
        let (at, found) = rest.find(|&(_, c)| c == '%' || c.is_ascii_alphabetic())?;
        end = start + at + 1;
        if found == letter {
            return Some(start..end);
        }
    }
}

pub(super) fn format(moment: Moment, template: &str, zone: &TimeZone) -> Result<String> {
    let (local, mut template) = (moment.local(zone)?, template.to_owned());
    let mut fields = BrokenDownTime::from(&local.stand_in);
    if local.time != local.stand_in.datetime() {
        fields
            .set_year(Some(local.time.year()))
            .map_err(out_of_range)?;
        while let Some(place) = directive(&template, 's') {
            template.replace_range(place, &moment.whole_seconds().to_string());
        }
    }
    let posix = Config::new().custom(PosixCustom::new());
    fields
        .to_string_with_config(&posix, template)
        .map_err(out_of_range)
}

fn parse_iso(text: &str, zone: &TimeZone) -> Result<Moment, Problem> {
    let pieces = Pieces::parse(text)?;
    let time = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    Ok(match (pieces.to_numeric_offset(), pieces.to_time_zone()?) {
        (Some(offset), _) => Moment::at_offset(time, offset),
        (None, own) => Moment::in_zone(time, own.as_ref().unwrap_or(zone)),
    })
}

/// Zones share abbreviations, so only those of UTC and of the given zone have a sure meaning.
fn abbreviated(time: DateTime, letters: &str, zone: &TimeZone) -> Result<Moment, Problem> {
    if zones::means_utc(letters) {
        return Ok(Moment::at_offset(time, Offset::UTC));
    }
    let offsets = match zone.to_ambiguous_timestamp(time).offset() {
        AmbiguousOffset::Unambiguous { offset } => [offset; 2],
        AmbiguousOffset::Gap { before, after } | AmbiguousOffset::Fold { before, after } => {
            [before, after]
        }
    };
    let fits = |&moment: &Moment| {
        moment.local(zone).is_ok_and(|local| {
            let info = zone.to_offset_info(local.stand_in.timestamp());
            local.time == time && info.abbreviation().eq_ignore_ascii_case(letters)
        })
    };
    let found = offsets
        .map(|offset| Moment::at_offset(time, offset))
        .into_iter()
        .find(fits);
    found.ok_or_else(|| {
        format!(
            "`{}` is neither UTC nor what :zone is called at that time",
            shorten(letters)
        )
        .into()
    })
}

fn parse_by(template: &str, text: &str, zone: &TimeZone) -> Result<Moment, Problem> {
    // jiff does not parse `%Z`, so the letters that stand there become a part of the template.
    let (mut template, mut abbreviation) = (template.to_owned(), None);
    if let Some(place) = directive(&template, 'Z') {
        let (_, start) = BrokenDownTime::parse_prefix(&template[..place.start], text)?;
        let rest = text.get(start..).unwrap_or_default();
        let letters = rest.split(|c: char| !c.is_ascii_alphabetic()).next();
        let letters = letters.filter(|letters| !letters.is_empty());
        template.replace_range(place, letters.ok_or("expected a zone such as GMT for %Z")?);
        abbreviation = letters;
    }
    let parsed = BrokenDownTime::parse(template, text)?;
    Ok(
        match (
            parsed.iana_time_zone(),
            parsed.timestamp(),
            parsed.offset(),
            abbreviation,
        ) {
            (Some(name), None, None, _) => {
                Moment::in_zone(parsed.to_datetime()?, &TimeZone::get(name)?)
            }
            (Some(_), ..) => parsed.to_zoned_datetime()?.timestamp().into(),
            (_, Some(stamp), ..) => stamp.into(),
            (.., Some(offset), _) => Moment::at_offset(parsed.to_datetime()?, offset),
            (.., Some(letters)) => abbreviated(parsed.to_datetime()?, letters, zone)?,
            _ => Moment::in_zone(parsed.to_datetime()?, zone),
        },
    )
}

/// With no template, the text is in ISO 8601.
pub(super) fn parse(text: &str, template: Option<&str>, zone: &TimeZone) -> Result<Moment> {
    let parsed = template.map_or_else(
        || parse_iso(text, zone),
        |template| parse_by(template, text, zone),
    );
    parsed.map_err(|problem| {
        Error::of(
            ErrorKind::Syntax,
            format!("\"{}\" is not a date: {problem}", shorten(text)),
        )
    })
}
