//! The names that `:zone` takes.

use crate::source::{Error, Result, shorten};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{Offset, TimeZone};

/// The abbreviations that people write with a minus sign, and their hours behind UTC.
const WESTERN: [(&str, &str); 14] = [
    ("BRT", "3"),
    ("ADT", "3"),
    ("AST", "4"),
    ("EDT", "4"),
    ("EST", "5"),
    ("CDT", "5"),
    ("CST", "6"),
    ("MDT", "6"),
    ("MST", "7"),
    ("PDT", "7"),
    ("PST", "8"),
    ("AKDT", "8"),
    ("AKST", "9"),
    ("HST", "10"),
];

pub(super) fn means_utc(letters: &str) -> bool {
    ["UTC", "GMT", "UT", "Z"]
        .iter()
        .any(|name| name.eq_ignore_ascii_case(letters))
}

/// Reads `+2`, `-05`, `+530`, `+5:30` and so on.
fn offset(text: &str) -> Option<Offset> {
    let (sign, digits) = text.split_at_checked(1)?;
    let hours = digits.split(':').next()?;
    let padding = if hours.len() % 2 == 1 { "0" } else { "" };
    let zone = DateTimeParser::new().parse_time_zone(format!("{sign}{padding}{digits}"));
    zone.ok()
        .filter(|_| matches!(sign, "+" | "-"))?
        .to_fixed_offset()
        .ok()
}

/// In a POSIX string the number counts hours *behind* UTC, which is the opposite of what people
/// write. So `JST-9` is right as it stands, but `CET+1` and `EST-5` would be misread.
fn has_everyday_sign(letters: &str, number: &str) -> bool {
    let hours = number
        .trim_start_matches(['+', '-', '0'])
        .trim_end_matches(":00");
    let is_western = WESTERN.contains(&(&letters.to_ascii_uppercase(), hours));
    !hours.is_empty() && number.starts_with(if is_western { '-' } else { '+' })
}

pub(super) fn named(name: &str) -> Result<TimeZone> {
    if let Ok(zone) = TimeZone::get(name) {
        return Ok(zone);
    }
    let unknown = || {
        Error::range(format!(
            "expected a zone such as \"Europe/Oslo\", \"+05:30\", \"UTC\" or \"local\", found \"{}\"",
            shorten(name)
        ))
    };
    let number = name.trim_start_matches(|c: char| c.is_ascii_alphabetic());
    let (letters, number) = (&name[..name.len() - number.len()], number.trim_start());
    if number.bytes().all(|byte| b"+-:0123456789".contains(&byte)) {
        if letters.is_empty() || means_utc(letters) {
            let offset = if number == "0" {
                Some(Offset::UTC)
            } else {
                offset(number)
            };
            return offset.map(TimeZone::fixed).ok_or_else(unknown);
        }
        if has_everyday_sign(letters, number) {
            let help = format!("for that offset from UTC, write \"UTC{}\"", shorten(number));
            return Err(unknown().with_help(help));
        }
    }
    DateTimeParser::new()
        .parse_time_zone(name)
        .map_err(|_| unknown())
}
