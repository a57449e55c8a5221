//! Makes values for the grammar's actions. Nothing collects while it does.

use super::number;
use crate::heap::Ptr;
use crate::source::{Result, Source, Span, shorten};
use crate::value::string::CHAR_NAMES;
use crate::value::{Char, Heap, Pair, Pos, Table, Val};
use glam::DVec3;
use rustc_hash::FxHashMap;
use std::sync::Arc;

pub(crate) struct Item<'h> {
    pub at: usize,
    pub value: Val<'h>,
}

/// A list being built: its first and last pairs.
#[derive(Default)]
pub(crate) struct Items<'h>(Option<(Ptr<'h, Pair>, Ptr<'h, Pair>)>);

impl<'h> Items<'h> {
    pub fn list(&self) -> Val<'h> {
        self.0.map_or(Val::EMPTY, |(first, _)| Val::Pair(first))
    }

    fn values(&self) -> impl Iterator<Item = Val<'h>> {
        self.list().pairs().map(|pair| pair.car())
    }
}

pub(crate) struct Builder<'s, 'h> {
    source: &'s Arc<Source>,
    id: u32,
    heap: &'s mut Heap<'h>,
    /// A cell stands in for each `#n#` until the whole text is read.
    labels: FxHashMap<&'s str, Val<'h>>,
    /// Tables whose entries are still lists, because their keys may hold such cells.
    tables: Vec<(Ptr<'h, Table>, Val<'h>)>,
    /// What `#;` has skipped. A label can still lead into it.
    discarded: Vec<Val<'h>>,
}

impl<'s, 'h> Builder<'s, 'h> {
    pub fn new(source: &'s Arc<Source>, id: u32, heap: &'s mut Heap<'h>) -> Self {
        Self {
            source,
            id,
            heap,
            labels: FxHashMap::default(),
            tables: Vec::new(),
            discarded: Vec::new(),
        }
    }

    fn text(&self, span: &Span) -> &'s str {
        &self.source.text[span.clone()]
    }

    fn expected<T>(&self, span: Span, what: &str) -> Result<T> {
        let message = format!("expected {what}, found `{}`", shorten(self.text(&span)));
        Err(self.source.syntax_error(span, message))
    }

    pub fn push(&mut self, items: Items<'h>, item: Item<'h>) -> Result<Items<'h>> {
        self.heap.afford_pairs(1)?;
        // It ends in null and not the empty list, because in a data file `(name)` has no value.
        let pair = self.heap.pair_at(
            item.value,
            Val::NIL,
            Pos {
                source: self.id,
                offset: item.at as u32,
            },
        );
        let Some((first, last)) = items.0 else {
            return Ok(Items(Some((pair, pair))));
        };
        last.set_cdr(Val::Pair(pair), self.heap);
        Ok(Items(Some((first, pair))))
    }

    pub fn discard(&mut self, item: Item<'h>) {
        if !self.labels.is_empty() && matches!(item.value, Val::Pair(_) | Val::Vector(_)) {
            self.discarded.push(item.value);
        }
    }

    pub fn dotted(&mut self, items: Items<'h>, dot: Span, tail: Item<'h>) -> Result<Val<'h>> {
        let Some((_, last)) = items.0 else {
            return self.expected(dot, "a value");
        };
        last.set_cdr(tail.value, self.heap);
        Ok(items.list())
    }

    pub fn quote(&mut self, at: usize, name: &'static str, item: Item<'h>) -> Result<Val<'h>> {
        let value = Val::symbol(self.heap.intern_static(name));
        let items = self.push(Items::default(), Item { at, value })?;
        Ok(self.push(items, item)?.list())
    }

    pub fn vector(&mut self, items: Items<'h>) -> Val<'h> {
        self.heap.vector(items.values().collect())
    }

    fn wrong_item<T>(&self, open: &Span, item: Val<'h>, what: &str) -> Result<T> {
        Err(self.source.syntax_error(
            open.clone(),
            format!("expected {what}, found {}", item.describe()),
        ))
    }

    pub fn bytes(&mut self, open: Span, items: Items<'h>) -> Result<Val<'h>> {
        let byte = |item| match item {
            Val::Int(n @ 0..=255) => Ok(n as u8),
            _ => self.wrong_item(&open, item, "bytes from 0 to 255"),
        };
        let bytes = items.values().map(byte).collect::<Result<_>>()?;
        Ok(self.heap.bytes(bytes))
    }

    pub fn point(&mut self, open: Span, items: Items<'h>) -> Result<Val<'h>> {
        match items
            .values()
            .map(Val::real)
            .collect::<Option<Vec<f64>>>()
            .as_deref()
        {
            Some(&[x, y]) => Ok(Val::Point(self.heap.alloc(DVec3::new(x, y, 0.0)))),
            Some(&[x, y, z]) => Ok(Val::Point(self.heap.alloc(DVec3::new(x, y, z)))),
            _ => self.wrong_item(&open, items.list(), "two or three numbers"),
        }
    }

    pub fn table(&mut self, open: Span, items: Items<'h>) -> Result<Val<'h>> {
        if let Some(odd) = items.values().find(|entry| !matches!(entry, Val::Pair(_))) {
            return self.wrong_item(&open, odd, "entries like (key . value)");
        }
        let table = self.heap.table();
        self.tables.push((table, items.list()));
        Ok(Val::Table(table))
    }

    pub fn label(&mut self, span: Span) -> Val<'h> {
        let cell = Val::Cell(self.heap.cell(Val::NIL));
        self.labels
            .insert(self.text(&(span.start..span.end - 1)), cell);
        cell
    }

    pub fn labelled(&mut self, label: Val<'h>, item: Item<'h>) -> Result<Val<'h>> {
        match (label, item.value) {
            (_, Val::Cell(_)) => self.expected(item.at..item.at + 1, "a value after the label"),
            (Val::Cell(cell), value) => {
                cell.set(value, self.heap);
                Ok(value)
            }
            _ => Ok(item.value),
        }
    }

    pub fn reference(&mut self, span: Span) -> Result<Val<'h>> {
        match self.labels.get(self.text(&(span.start..span.end - 1))) {
            Some(&cell) => Ok(cell),
            None => self.expected(span, "a label that was defined before"),
        }
    }

    /// Ties the knots of `#n#` and fills the tables.
    pub fn finish(&mut self, items: Items<'h>) -> Result<Val<'h>> {
        // Until a cell is replaced the data is a tree, so this visits each container once.
        let mut pending = std::mem::take(&mut self.discarded);
        if !self.labels.is_empty() {
            pending.extend(
                self.tables
                    .iter()
                    .map(|&(_, entries)| entries)
                    .chain([items.list()]),
            );
        }
        while let Some(container) = pending.pop() {
            let mut resolve = |part: Val<'h>| match part {
                Val::Cell(cell) => cell.get(),
                _ => {
                    pending.push(part);
                    part
                }
            };
            match container {
                Val::Pair(pair) => {
                    pair.set_car(resolve(pair.car()), self.heap);
                    pair.set_cdr(resolve(pair.cdr()), self.heap);
                }
                Val::Vector(parts) => parts.write(0, parts.iter().map(resolve), self.heap),
                _ => {}
            }
        }
        for &(table, entries) in &self.tables {
            for entry in entries.pairs().filter_map(|pair| pair.car().pairs().next()) {
                table.set(entry.car(), entry.cdr(), self.heap)?;
            }
        }
        Ok(items.list())
    }

    pub fn word(&mut self, span: Span) -> Result<Val<'h>> {
        let word = self.text(&span);
        if matches!(word.as_bytes()[0], b'0'..=b'9' | b'+' | b'-' | b'.')
            && let Some(number) = number(word, 10, self.heap)?
        {
            return Ok(number);
        }
        Ok(if word == "nil" {
            Val::NIL
        } else {
            self.heap.symbol(word)
        })
    }

    pub fn constant(&mut self, span: Span) -> Result<Val<'h>> {
        let text = self.text(&span);
        let radix = match (text, &text[..2]) {
            ("#t" | "#true", _) => return Ok(self.heap.truth(true)),
            ("#f" | "#false", _) => return Ok(Val::FALSE),
            (_, "#x" | "#X") => 16,
            (_, "#o" | "#O") => 8,
            (_, "#b" | "#B") => 2,
            (_, "#d" | "#D" | "#e" | "#E" | "#i" | "#I") => 10,
            _ => return self.expected(span, "`#t`, `#f`, or a number like `#xFF`"),
        };
        number(text, radix, self.heap)?.map_or_else(
            || self.expected(span, &format!("an integer in base {radix}")),
            Ok,
        )
    }

    pub fn character(&mut self, span: Span) -> Result<Val<'h>> {
        let name = &self.text(&span)[2..];
        let single = name.parse::<char>().ok().or_else(|| {
            CHAR_NAMES
                .iter()
                .find(|(known, _)| *known == name)
                .map(|&(_, c)| c)
        });
        match single
            .map(Char::from)
            .or_else(|| hex_char(name.strip_prefix('x')?))
        {
            Some(c) => Ok(Val::Char(c)),
            None => self.expected(
                span,
                "a character, a name such as `#\\space`, or a code such as `#\\x41`",
            ),
        }
    }

    /// A string, or a symbol between bars.
    pub fn quoted(&mut self, span: Span) -> Result<Val<'h>> {
        let whole = self.text(&span);
        let mut marks = whole.chars();
        let (opener, closer) = (marks.next(), marks.next_back());
        let (mut rest, mut bytes) = (marks.as_str(), Vec::new());
        let end = span.end - closer.map_or(0, char::len_utf8);
        while let Some((plain, escape)) = rest.split_once('\\') {
            bytes.extend_from_slice(plain.as_bytes());
            let start = end - escape.len() - 1;
            let mut after = escape.chars();
            let letter = after.next();
            rest = after.as_str();
            let c = match letter {
                Some('n') => Some('\n'.into()),
                Some('t') => Some('\t'.into()),
                Some('r') => Some('\r'.into()),
                Some('a') => Some('\x07'.into()),
                Some('b') => Some('\x08'.into()),
                Some('e') => Some('\x1B'.into()),
                Some('0') => Some('\0'.into()),
                Some(same @ ('\\' | '"' | '|' | '\'' | '“' | '”')) => Some(same.into()),
                Some('x') => rest
                    .split_once(';')
                    .and_then(|(digits, after)| hex_char(digits).inspect(|_| rest = after)),
                // A backslash at the end of a line joins it to the next.
                _ if let Some(next) = escape.trim_start_matches([' ', '\t']).strip_prefix('\n') => {
                    rest = next.trim_start_matches([' ', '\t']);
                    continue;
                }
                _ => None,
            };
            match c {
                Some(c) => Char::push_to(c, &mut bytes),
                None => {
                    let wanted = "an escape such as `\\n`, `\\\\` or `\\x41;`";
                    let help = match letter {
                        Some('u' | 'U') => "a character's number is written like \\xE9;",
                        _ => "a backslash itself is written twice, as in the pattern \"\\\\d+\"",
                    };
                    return self
                        .expected(start..end - rest.len(), wanted)
                        .map_err(|error| error.with_help(help));
                }
            }
        }
        bytes.extend_from_slice(rest.as_bytes());
        Ok(if opener == Some('|') {
            self.heap.symbol(&String::from_utf8_lossy(&bytes))
        } else {
            self.heap.string_from(bytes)
        })
    }
}

fn hex_char(digits: &str) -> Option<Char> {
    Char::from_code(u32::from_str_radix(digits, 16).ok()?)
}
