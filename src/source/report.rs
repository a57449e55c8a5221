//! Lays an error out for a person: the message, the source line and the backtrace.

use super::{Call, Error, Location};
use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use std::fmt::Write;

/// Past this many bytes, a line is shown as an excerpt around the place.
const LONG_LINE: usize = 2000;

impl Error {
    /// The full diagnostic: the message, `file:line:column`, the source line and the backtrace.
    pub fn report(&self) -> String {
        self.render(false, false)
    }

    pub(crate) fn render(&self, warning: bool, colour: bool) -> String {
        let level = if warning {
            Level::WARNING
        } else {
            Level::ERROR
        };
        let mut group = Group::with_title(level.primary_title(self.message()));
        if let Some(location) = self.location() {
            group = show_line(group, location);
        }
        if let Some(help) = &self.0.help {
            group = group.element(Level::HELP.message(help));
        }
        let renderer = if colour {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        let mut text = renderer.render(&[group]).trim_end().to_owned();
        self.write_backtrace(&mut text);
        text
    }

    fn write_backtrace(&self, text: &mut String) {
        // A lone call at the error's own place would only repeat it.
        if let (
            [
                Call::In {
                    location,
                    procedure,
                },
            ],
            Some(own),
        ) = (&self.0.backtrace[..], self.location())
            && location.span == own.span
            && procedure == "top level"
        {
            return;
        }
        for (index, call) in self.0.backtrace.iter().enumerate() {
            text.push_str(if index == 0 { "\nbacktrace:\n" } else { "\n" });
            let _ = match call {
                Call::In {
                    procedure,
                    location,
                } => write!(text, "  in {procedure} at {location}"),
                Call::Omitted(count) => write!(text, "  … {count} more calls"),
            };
        }
    }
}

fn show_line<'a>(group: Group<'a>, location: &'a Location) -> Group<'a> {
    let text = &location.source.text;
    let mut start = location.line_start();
    let mut end = text[start..]
        .find('\n')
        .map_or(text.len(), |length| start + length);
    let long = end - start > LONG_LINE;
    if long {
        start = start.max(text.floor_char_boundary(location.span.start.saturating_sub(40)));
        end = end.min(text.floor_char_boundary(location.span.start + 60));
    }
    let marked = location.span.start - start..location.span.end.min(end) - start;
    let snippet = Snippet::source(&text[start..end])
        .line_start(location.line())
        .annotation(AnnotationKind::Primary.span(marked));
    if long || start == end {
        let origin = Origin::path(location.file())
            .line(location.line())
            .char_column(location.column());
        let group = group.element(origin);
        if long { group.element(snippet) } else { group }
    } else {
        group.element(snippet.path(location.file()))
    }
}
