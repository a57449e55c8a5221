//! `--profile`.

use super::terminal::say;
use crate::Engine;
use crate::source::Result;
use crate::vm::profiler::Row;
use std::time::Duration;

/// This many rows are shown for their time, and at most as many more for their allocation.
const MOST_ROWS: usize = 25;

/// Prints the profile however the job ends.
pub(super) fn around(
    engine: &mut Engine,
    job: impl FnOnce(&mut Engine) -> Result<()>,
) -> Result<()> {
    engine.vm().start_profile();
    let outcome = job(engine);
    say(&table(engine.vm().end_profile()));
    outcome
}

fn size(bytes: u64) -> String {
    match bytes {
        0..1024 => format!("{bytes} B"),
        1024..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / 1024.0 / 1024.0),
    }
}

fn table(mut rows: Vec<Row>) -> String {
    rows.sort_by_key(|row| std::cmp::Reverse(row.time));
    let time: Duration = rows.iter().map(|row| row.time).sum();
    let bytes: u64 = rows.iter().map(|row| row.bytes).sum();
    let line = |own: Duration, bytes: u64, calls: &str, name: &str| {
        let share = 100.0 * own.as_secs_f64() / time.as_secs_f64().max(f64::MIN_POSITIVE);
        let milliseconds = 1000.0 * own.as_secs_f64();
        format!(
            "\n{milliseconds:>10.1} {share:>5.1}% {:>11} {calls:>11}  {name}",
            size(bytes)
        )
    };
    let mut text = format!(
        "{:>10} {:>6} {:>11} {:>11}  procedure",
        "time, ms", "share", "allocated", "calls"
    );
    let (mut others, mut left_out) = (Row::default(), 0);
    for (index, row) in rows.iter().enumerate() {
        if index < MOST_ROWS || row.bytes > bytes / MOST_ROWS as u64 {
            let name = format!("{} {}", row.name, row.place);
            text += &line(row.time, row.bytes, &row.calls.to_string(), name.trim_end());
        } else {
            others.time += row.time;
            others.bytes += row.bytes;
            left_out += 1;
        }
    }
    if left_out > 0 {
        text += &line(others.time, others.bytes, "", &format!("{left_out} others"));
    }
    text + &line(time, bytes, "", "in all")
}
