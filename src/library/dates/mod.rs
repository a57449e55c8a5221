//! Dates and times. A moment is a number of seconds since 1970, as `current-second` gives.

mod moment;
mod text;
mod zones;

use super::options;
use crate::host::primitive::{expect, primitives};
use crate::sandbox::Access;
use crate::source::{Error, Result};
use crate::value::{Str, Val};
use crate::vm::Vm;
use jiff::Span;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use moment::{Local, Moment, outside_the_years};

const ZONE_OPTION: [&str; 1] = [":zone"];
const ADD_OPTIONS: [&str; 8] = [
    ":years", ":months", ":weeks", ":days", ":hours", ":minutes", ":seconds", ":zone",
];
const DATE_OPTIONS: [&str; 4] = [":hour", ":minute", ":second", ":zone"];

/// The most bytes in a template or a date.
const MOST_BYTES: usize = 1 << 12;

fn out_of_range(error: jiff::Error) -> Error {
    Error::range(error.to_string())
}

fn short(text: &Str) -> Result<String> {
    match text.bytes().len() {
        ..=MOST_BYTES => Ok(text.text().into_owned()),
        _ => Err(Error::range(format!(
            "expected a text of at most {MOST_BYTES} bytes"
        ))),
    }
}

fn zone<'h>(vm: &mut Vm<'h>, name: Option<Val<'h>>) -> Result<TimeZone> {
    vm.heap.meter.work(64)?;
    let Some(name) = name else {
        return Ok(TimeZone::UTC);
    };
    let name = short(expect(name, vm).map_err(|error| error.within(":zone"))?)?;
    if name == "local" {
        Access::require(vm.services.own.access.variables, "read the local time zone")?;
        return TimeZone::try_system().map_err(out_of_range);
    }
    zones::named(&name)
}

/// The calendar is moved first, and the zone is asked only about the date that results. A day on
/// the way may lack that time, if its clocks go forward.
fn add(mut moment: Moment, [months, days, seconds]: [i64; 3], zone: &TimeZone) -> Result<Moment> {
    let start = moment.local(zone)?.time;
    if (months, days) != (0, 0) {
        // One `Span` cannot hold units of different signs.
        let spans = [Span::new().try_months(months), Span::new().try_days(days)];
        let end = spans
            .into_iter()
            .try_fold(start, |time, span| time.checked_add(span?));
        moment = Moment::in_zone(end.map_err(|_| outside_the_years())?, zone);
    }
    let moment = moment.later_by(seconds);
    moment.local(zone).map(|_| moment)
}

/// Takes a template off the front of some options.
fn template<'a, 'h>(arguments: &'a [Val<'h>]) -> Result<(Option<String>, &'a [Val<'h>])> {
    Ok(match arguments {
        [Val::Str(template), rest @ ..] => (Some(short(template)?), rest),
        _ => (None, arguments),
    })
}

fn number<'h, T: TryFrom<i64>>(value: Option<Val<'h>>, name: &str, vm: &mut Vm<'h>) -> Result<T> {
    let n = value
        .map_or(Ok(0), |value| expect::<i64>(value, vm))
        .map_err(|error| error.within(name))?;
    T::try_from(n).map_err(|_| Error::range(format!("{name}: {n} is out of range")))
}

fn parts<'h>(Local { time, stand_in }: Local, vm: &mut Vm<'h>) -> Val<'h> {
    let top = vm.calling_env();
    let env = vm.heap.empty_env(top);
    let parts = [
        ("year", i64::from(time.year())),
        ("month", time.month().into()),
        ("day", time.day().into()),
        ("hour", time.hour().into()),
        ("minute", time.minute().into()),
        ("second", time.second().into()),
        ("weekday", time.weekday().to_monday_one_offset().into()),
        ("yearday", time.day_of_year().into()),
        ("offset", stand_in.offset().seconds().into()),
    ];
    for (name, n) in parts {
        let name = vm.heap.intern_static(name);
        vm.heap.bind(env, name, Val::Int(n));
    }
    Val::Env(env)
}

primitives! {
    /// The moment of a date. It takes `:hour`, `:minute`, `:second` and `:zone`, which is `"UTC"` unless it is a name like `"Asia/Tokyo"`, an offset like `"+05:30"` or `"UTC+2"`, or `"local"`.
    #[declare(keywords(&DATE_OPTIONS))]
    "make-date" (vm, year: Val, month: Val, day: Val, settings: &[Val]) => {
        let [hour, minute, second, name] = options(settings, DATE_OPTIONS)?;
        let (year, month, day) = (number(Some(year), "year", vm)?, number(Some(month), "month", vm)?, number(Some(day), "day", vm)?);
        let time = DateTime::new(year, month, day, number(hour, ":hour", vm)?, number(minute, ":minute", vm)?, number(second, ":second", vm)?, 0);
        let zone = zone(vm, name)?;
        time.map(|time| Moment::in_zone(time, &zone).value()).map_err(out_of_range)
    };
    /// An environment of a moment's `year`, `month`, `day`, `hour`, `minute`, `second`, `weekday` (Monday is 1), `yearday` and `offset` in seconds. It takes `:zone`.
    #[declare(keywords(&ZONE_OPTION))]
    "date-parts" (vm, moment: f64, settings: &[Val]) => {
        let [name] = options(settings, ZONE_OPTION)?;
        Moment::from_seconds(moment)?.local(&zone(vm, name)?).map(|local| parts(local, vm))
    };
    /// A moment that is later by `:years`, `:months`, `:weeks`, `:days`, `:hours`, `:minutes` and `:seconds`, as one span: the date moves on the calendar of `:zone`, and then the hours, minutes and seconds pass. A day past a month's end becomes its last.
    #[declare(keywords(&ADD_OPTIONS))]
    "date-add" (vm, moment: f64, settings: &[Val]) => {
        let [counts @ .., name] = options(settings, ADD_OPTIONS)?;
        let (moment, zone) = (Moment::from_seconds(moment)?, zone(vm, name)?);
        let mut n = [0; 7];
        for (index, count) in counts.into_iter().enumerate() {
            n[index] = number::<i32>(count, ADD_OPTIONS[index], vm).map(i64::from)?;
        }
        add(moment, [12 * n[0] + n[1], 7 * n[2] + n[3], 3600 * n[4] + 60 * n[5] + n[6]], &zone).map(Moment::value)
    };
    /// A moment as text: in ISO 8601, or by a `strftime` template such as `"%d %B %Y"` that comes before any `:zone`.
    #[declare(keywords(&ZONE_OPTION), extras_before_keywords)]
    "date->string" (vm, moment: f64, settings: &[Val]) => {
        let (template, settings) = template(settings)?;
        let [name] = options(settings, ZONE_OPTION)?;
        let standard = if name.is_some() { "%Y-%m-%dT%H:%M:%S%.f%:z" } else { "%Y-%m-%dT%H:%M:%S%.fZ" };
        text::format(Moment::from_seconds(moment)?, template.as_deref().unwrap_or(standard), &zone(vm, name)?)
    };
    /// The moment that a text names, in ISO 8601 or by a template. If the text has no offset, it is in `:zone`.
    #[declare(keywords(&ZONE_OPTION), extras_before_keywords)]
    "string->date" (vm, text: &Str, settings: &[Val]) => {
        let (text, (template, settings)) = (short(text)?, template(settings)?);
        let [name] = options(settings, ZONE_OPTION)?;
        text::parse(&text, template.as_deref(), &zone(vm, name)?).map(Moment::value)
    };
}
