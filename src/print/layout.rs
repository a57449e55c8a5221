//! Lays a value out for the screen, and cuts it short if it is long, deep or cyclic.

use super::{Style, clipped};
use crate::value::Val;

const WIDTH: usize = 78;
const MOST_LINES: usize = 20;
const MOST_DEPTH: usize = 8;
const MOST_ITEMS: usize = 100;
/// The longest atom, such as a string, that is shown whole.
const LONG_ATOM: usize = 1200;

pub(crate) fn lay_out(value: Val) -> String {
    let mut page = Page {
        lines: vec![String::new()],
    };
    page.value(value, 0);
    page.lines.join("\n")
}

struct Page {
    lines: Vec<String>,
}

/// A container's opening, its first parts each with what goes before it, and its closing.
type Parts<'h> = (&'static str, Vec<(String, Val<'h>)>, &'static str);

fn parts(value: Val) -> Option<Parts> {
    let (plain, most) = (|item| (String::new(), item), MOST_ITEMS + 1);
    Some(match value {
        Val::Pair(_) => {
            let mut pairs = value.pairs();
            let mut items: Vec<_> = pairs
                .by_ref()
                .take(most)
                .map(|pair| plain(pair.car()))
                .collect();
            if !pairs.rest.is_nil() {
                items.push((". ".to_owned(), pairs.rest));
            }
            ("(", items, ")")
        }
        Val::Vector(items) => ("#(", items.iter().take(most).map(plain).collect(), ")"),
        Val::Table(table) => {
            let entry = |(key, value)| (format!("{} => ", clipped(key, Style::Write, 30)), value);
            (
                "#<table ",
                table.entries().take(most).map(entry).collect(),
                ">",
            )
        }
        Val::Env(env) => {
            let bindings = (0..most)
                .map_while(|index| env.binding(index))
                .filter_map(|(name, value)| Some((format!("{}=", name.name), value?)));
            ("#<environment ", bindings.collect(), ">")
        }
        _ => return None,
    })
}

impl Page {
    fn column(&self) -> usize {
        self.lines.last().map_or(0, |line| line.chars().count())
    }

    fn put(&mut self, text: &str) {
        self.lines
            .last_mut()
            .into_iter()
            .for_each(|line| line.push_str(text));
    }

    /// The value on one line, if that fits in `room`.
    fn flat(value: Val, room: usize) -> Option<String> {
        Some(clipped(value, Style::Write, room)).filter(|text| text.len() <= room)
    }

    fn value(&mut self, value: Val, depth: usize) {
        let room = WIDTH.saturating_sub(self.column());
        let (None, Some((opening, items, closing))) = (Self::flat(value, room), parts(value))
        else {
            return self.put(&clipped(
                value,
                Style::Write,
                if depth == 0 { LONG_ATOM } else { WIDTH },
            ));
        };
        self.put(opening);
        let (indent, mut previous_was_flat) = (self.column(), true);
        for (index, (label, item)) in items.into_iter().enumerate() {
            if depth == MOST_DEPTH || index == MOST_ITEMS || self.lines.len() > MOST_LINES {
                self.put(if index == 0 { "…" } else { " …" });
                break;
            }
            let is_atom = label.is_empty() && parts(item).is_none();
            let fits = previous_was_flat
                && is_atom
                && Self::flat(item, WIDTH.saturating_sub(self.column() + 1)).is_some();
            match index {
                0 => {}
                _ if fits => self.put(" "),
                _ => self.lines.push(" ".repeat(indent)),
            }
            self.put(&label);
            if item == value {
                self.put("…")
            } else {
                self.value(item, depth + 1)
            }
            previous_was_flat = is_atom;
        }
        self.put(closing);
    }
}
