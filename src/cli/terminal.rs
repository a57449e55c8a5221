//! What the command shows on standard error: diagnostics and progress.

use crate::guest::progress::{self, Report};
use crate::source::Error;
use indicatif::{ProgressBar, ProgressStyle};
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

/// Work that ends sooner than this shows no progress.
const PATIENCE: Duration = Duration::from_millis(400);
const REDRAW: Duration = Duration::from_millis(80);

/// Whether to use colour on a stream, as <https://no-color.org> asks.
pub(super) fn wants_colour(stream: &impl IsTerminal) -> bool {
    let is_set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    stream.is_terminal()
        && is_set("NO_COLOR").is_none()
        && is_set("TERM").is_none_or(|term| term != "dumb")
        && anstyle_query::windows::enable_ansi_colors().unwrap_or(true)
}

/// Writes a line to standard error. If that is closed, there is nobody to tell.
pub(super) fn say(text: &str) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub(super) fn report(error: &Error, warning: bool) {
    say(&error.render(warning, wants_colour(&io::stderr())));
}

/// It draws nothing unless standard error is a terminal.
fn new_bar(is_count: bool) -> ProgressBar {
    if !is_count {
        return ProgressBar::new_spinner();
    }
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} jobs");
    ProgressBar::no_length().with_style(style.expect("the template is well formed"))
}

pub(super) fn show_progress() {
    let (mut due, mut shown) = (None, None::<ProgressBar>);
    progress::listen(Box::new(move |report| {
        if let Report::MakeWay | Report::Over = report {
            shown.take().inspect(ProgressBar::finish_and_clear);
            due = due.filter(|_| matches!(report, Report::MakeWay));
        } else if *due.get_or_insert_with(|| Instant::now() + PATIENCE) <= Instant::now() {
            let bar = shown.get_or_insert_with(|| new_bar(matches!(report, Report::Count(..))));
            match report {
                Report::Count(done, total) => bar.update(|state| {
                    state.set_len(total);
                    state.set_pos(done);
                }),
                Report::Text(text) => bar.set_message(text()),
                Report::MakeWay | Report::Over => {}
            }
            bar.tick();
            due = Some(Instant::now() + REDRAW);
        }
    }));
}
