//! Turns values into text. Depth costs no recursion, and a cycle is written with labels.

mod atoms;
mod cycles;
mod disassembly;
mod layout;
mod messages;

pub(crate) use atoms::looks_like_number;
pub(crate) use disassembly::disassemble;
pub(crate) use layout::lay_out;

use crate::heap::Ptr;
use crate::sandbox::{MAX_NESTING, Meter};
use crate::source::{Error, Result};
use crate::value::{Env, Nothing, Val};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Style {
    /// Strings and characters as their contents.
    Display,
    /// In a form that reads back.
    Write,
    /// Like `Write`, and each nil reads back as what it was made as.
    Exact,
}

/// Appends the whole of a value.
pub(crate) fn print(value: Val, style: Style, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    if cycles::address(value).is_none() && !matches!(value, Val::Env(_)) {
        return atoms::write(value, style, usize::MAX, out, meter);
    }
    let labels = cycles::find(value, meter)?;
    Printer::new(style, usize::MAX, labels, out, meter).run(value)
}

/// Like `print` in the `Write` style, with labels for sharing as well as for cycles.
pub(crate) fn print_shared(value: Val, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    let labels = cycles::find_shared(value, meter)?;
    Printer::new(Style::Write, usize::MAX, labels, out, meter).run(value)
}

/// Like `print` in the `Exact` style, but fails on what the reader would not give back.
pub(crate) fn print_data(value: Val, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    print_readable(value, false, out, meter)
}

/// Like `print_data`, and writes the boolean `t` as `#t`, since in code `t` may be a variable.
#[cfg(feature = "shapes")]
pub(crate) fn print_code(value: Val, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    print_readable(value, true, out, meter)
}

fn print_readable(value: Val, as_code: bool, out: &mut Vec<u8>, meter: &mut Meter) -> Result<()> {
    let labels = cycles::find(value, meter)?;
    Printer {
        data_only: true,
        as_code,
        ..Printer::new(Style::Exact, usize::MAX, labels, out, meter)
    }
    .run(value)
}

/// About the first `most` bytes of a value, and `…` if there is more.
pub(crate) fn clipped(value: Val, style: Style, most: usize) -> String {
    let (mut out, meter) = (Vec::new(), &mut Meter::default());
    // With a bound on the length, printing ends even if the search for cycles gives up.
    let labels = cycles::find_within(value, most);
    let _ = Printer::new(style, most, labels, &mut out, meter).run(value);
    let mut text = String::from_utf8_lossy(&out).into_owned();
    if text.len() > most {
        text.truncate(text.floor_char_boundary(most));
        text.push('…');
    }
    text
}

/// Short enough for a message.
pub(crate) fn brief(value: Val) -> String {
    clipped(value, Style::Write, 72)
}

enum Task<'h> {
    Value(Val<'h>, Style),
    /// The rest of a list, after an element.
    Tail(Val<'h>, Style),
    /// The elements of a vector or table from this index.
    Items(Val<'h>, usize, Style),
    Bindings(Ptr<'h, Env>, usize),
    Text(&'static str),
}

struct Printer<'a, 'h> {
    style: Style,
    most: usize,
    data_only: bool,
    as_code: bool,
    /// The containers that lie on a cycle, with their labels once they have been met.
    labels: FxHashMap<usize, Option<usize>>,
    labelled: usize,
    /// An environment shows its bindings only the first time.
    shown: FxHashSet<Ptr<'h, Env>>,
    tasks: Vec<Task<'h>>,
    out: &'a mut Vec<u8>,
    meter: &'a mut Meter,
}

impl<'a, 'h> Printer<'a, 'h> {
    fn new(
        style: Style,
        most: usize,
        labels: FxHashMap<usize, Option<usize>>,
        out: &'a mut Vec<u8>,
        meter: &'a mut Meter,
    ) -> Self {
        Self {
            style,
            most,
            data_only: false,
            as_code: false,
            labels,
            labelled: 0,
            shown: FxHashSet::default(),
            tasks: Vec::new(),
            out,
            meter,
        }
    }

    fn run(&mut self, value: Val<'h>) -> Result<()> {
        self.tasks.push(Task::Value(value, self.style));
        let mut count = 0;
        while let Some(task) = self.tasks.pop().filter(|_| self.out.len() <= self.most) {
            count += 1;
            self.meter.pace(count)?;
            self.meter
                .reserve(2 * self.out.len() + self.tasks.len() * size_of::<Task>())?;
            match task {
                Task::Value(value, style) => self.value(value, style)?,
                Task::Tail(rest, style) => self.tail(rest, style),
                Task::Items(container, index, style) => self.item(container, index, style),
                Task::Bindings(env, index) => self.binding(env, index),
                Task::Text(text) => self.text(text),
            }
        }
        Ok(())
    }

    fn text(&mut self, text: &str) {
        self.out.extend_from_slice(text.as_bytes());
    }

    fn check_data(&self, value: Val) -> Result<()> {
        // Each open container has left one task, and a table's entry a few more. A label nests too.
        if self.tasks.len() + 2 * self.labelled.min(self.tasks.len()) >= MAX_NESTING - 4 {
            return Err(Error::range(format!(
                "this is nested too deeply to be read back: the limit is {MAX_NESTING}"
            )));
        }
        let is_data = matches!(
            value.type_name(),
            "nil"
                | "integer"
                | "float"
                | "char"
                | "symbol"
                | "pair"
                | "string"
                | "bytevector"
                | "vector"
                | "table"
                | "point"
        );
        if is_data {
            Ok(())
        } else {
            Err(value.mismatch("data that can be read back"))
        }
    }

    fn value(&mut self, value: Val<'h>, style: Style) -> Result<()> {
        if self.data_only {
            self.check_data(value)?;
        }
        if let Some(label) =
            cycles::address(value).and_then(|address| self.labels.get_mut(&address))
        {
            let known = label.is_some();
            let number = *label.get_or_insert(self.labelled);
            self.text(&format!("#{number}{}", if known { '#' } else { '=' }));
            if known {
                return Ok(());
            }
            self.labelled += 1;
        }
        let (opening, rest) = match value {
            Val::Pair(pair) => {
                self.tasks.push(Task::Tail(pair.cdr(), style));
                ("(", Task::Value(pair.car(), style))
            }
            Val::Vector(_) => ("#(", Task::Items(value, 0, style)),
            Val::Table(_) => ("#table(", Task::Items(value, 0, style)),
            Val::Values(_) => ("", Task::Items(value, 0, style)),
            Val::Env(env) if self.shown.insert(env) => ("#<environment", Task::Bindings(env, 0)),
            _ if self.as_code && value.is_boolean_true() => {
                self.text("#t");
                return Ok(());
            }
            _ => return atoms::write(value, style, self.most, self.out, self.meter),
        };
        self.text(opening);
        self.tasks.push(rest);
        Ok(())
    }

    fn tail(&mut self, rest: Val<'h>, style: Style) {
        match rest {
            Val::Nil(made_as) if atoms::nil(made_as, style) == "nil" => self.text(")"),
            Val::Pair(pair) if !self.labels.contains_key(&pair.address()) => {
                self.text(" ");
                let element = Task::Value(pair.car(), style);
                // A list that was built onto `()` is written plainly. A lone pair keeps its `()`,
                // which may be the value in an association list.
                let rest = match pair.cdr() {
                    Val::Nil(Nothing::Empty) if self.data_only => Val::NIL,
                    rest => rest,
                };
                self.tasks.extend([Task::Tail(rest, style), element]);
            }
            _ => {
                self.text(" . ");
                self.tasks
                    .extend([Task::Text(")"), Task::Value(rest, style)]);
            }
        }
    }

    fn item(&mut self, container: Val<'h>, index: usize, style: Style) {
        let is_table = matches!(container, Val::Table(_));
        let Some(item) = cycles::child(container, index) else {
            return self.text(if matches!(container, Val::Values(_)) {
                ""
            } else {
                ")"
            });
        };
        self.text(if index == 0 { "" } else { " " });
        self.tasks.push(Task::Items(
            container,
            index + 1 + usize::from(is_table),
            style,
        ));
        if let Some(value) = cycles::child(container, index + 1).filter(|_| is_table) {
            self.text("(");
            self.tasks.extend([
                Task::Text(")"),
                Task::Value(value, style),
                Task::Text(" . "),
            ]);
        }
        self.tasks.push(Task::Value(item, style));
    }

    fn binding(&mut self, env: Ptr<'h, Env>, index: usize) {
        let Some((name, value)) = env.binding(index) else {
            return self.text(">");
        };
        self.text(" ");
        self.text(&name.name);
        self.tasks.push(Task::Bindings(env, index + 1));
        if let Some(value) = value {
            self.text("=");
            self.tasks.push(Task::Value(value, Style::Write));
        }
    }
}
