//! What the command shows on standard error: diagnostics and progress.

use crate::guest::progress;
use crate::source::Error;
use indicatif::ProgressBar;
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

pub(super) fn show_progress() {
    let (mut due, mut spinner) = (None, None::<ProgressBar>);
    progress::listen(Box::new(move |text| match text {
        Some(text) if *due.get_or_insert_with(|| Instant::now() + PATIENCE) <= Instant::now() => {
            // It draws nothing unless standard error is a terminal.
            let spinner = spinner.get_or_insert_with(ProgressBar::new_spinner);
            spinner.set_message(text());
            spinner.tick();
            due = Some(Instant::now() + REDRAW);
        }
        Some(_) => {}
        None => {
            spinner.take().inspect(|spinner| spinner.finish_and_clear());
            due = None;
        }
    }));
}
