//! Where a form was written.

use super::Heap;
use crate::heap::Marker;
use crate::sandbox::{Account, Meter};
use crate::source::{Source, Span};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// In the collector's unit of work, which is a byte marked.
const SOURCE_WORK: usize = 32;

/// A place in one of the heap's sources.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Pos {
    /// Zero for no place.
    pub source: u32,
    pub offset: u32,
}

impl Pos {
    pub const NONE: Self = Self {
        source: 0,
        offset: 0,
    };
    const ENCLOSING: u32 = 1 << 31;

    pub fn or(self, other: Self) -> Self {
        if self.source == 0 { other } else { self }
    }

    /// The place of the list whose first element is here.
    pub fn enclosing(self) -> Self {
        Self {
            offset: self.offset | Self::ENCLOSING,
            ..self
        }
    }

    /// Its offset, and whether it stands for the list whose first element is there.
    pub fn start(self) -> (usize, bool) {
        let offset = self.offset & !Self::ENCLOSING;
        (offset as usize, offset != self.offset)
    }

    /// The extent of the datum here, as far as it lies on one line.
    pub(super) fn span(self, text: &str) -> Span {
        let mut start = text.floor_char_boundary((self.offset & !Self::ENCLOSING) as usize);
        if self.offset & Self::ENCLOSING != 0 {
            start = text[..start]
                .trim_end()
                .strip_suffix('(')
                .map_or(start, str::len);
        }
        let (mut depth, mut quoted, mut escaped) = (0, false, false);
        for (length, c) in text[start..].char_indices().take(400) {
            match c {
                '\n' => return start..start + length,
                _ if std::mem::take(&mut escaped) => {}
                '\\' => escaped = true,
                '"' => quoted = !quoted,
                _ if quoted => {}
                '(' => depth += 1,
                ')' if depth == 1 => return start..start + length + 1,
                ')' if depth > 1 => depth -= 1,
                ')' | ' ' | '\t' if depth == 0 => return start..start + length,
                _ => {}
            }
        }
        start..text.len().min(start + 400)
    }
}

impl Marker {
    /// Keeps the text that a place is in.
    #[inline]
    pub fn pos(&mut self, pos: Pos) {
        if let Some(is_used) = self.sources.get_mut((pos.source as usize).wrapping_sub(1)) {
            *is_used = true;
        }
    }
}

/// What a definition binds its name to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Defined {
    Value,
    Macro,
}

/// The texts that a heap's forms and code were read from.
#[derive(Default)]
pub(super) struct Sources {
    /// By `Pos::source`, less one. Each has the account that read it.
    texts: Vec<Option<(Arc<Source>, Account)>>,
    /// The built-in forms whose names a text defines, by `Pos::source` and name.
    hidden_forms: FxHashMap<u32, FxHashMap<&'static str, Defined>>,
    vacant: Vec<usize>,
    bytes: usize,
    /// Those before this one have yet to be pruned in this cycle.
    remaining: usize,
    /// How many bytes more there are than when the cycle began.
    added: usize,
}

fn bytes_of(source: &Source) -> usize {
    128 + source.text.len()
}

impl Sources {
    pub fn add(&mut self, source: &Arc<Source>, marker: &mut Marker, meter: &mut Meter) -> u32 {
        let index = self.vacant.pop().unwrap_or(self.texts.len());
        if index == self.texts.len() {
            self.texts.push(None);
        }
        self.texts[index] = Some((Arc::clone(source), meter.account()));
        meter.charge(bytes_of(source));
        self.bytes += bytes_of(source);
        self.added += bytes_of(source);
        let source = index as u32 + 1;
        marker.pos(Pos { source, offset: 0 });
        source
    }

    pub fn begin(&mut self, marker: &mut Marker) {
        marker.sources = vec![false; self.texts.len()];
        (self.remaining, self.added) = (self.texts.len(), 0);
    }

    pub fn prune(&mut self, marker: &mut Marker) -> bool {
        while self.remaining > 0 {
            if !marker.has_time() {
                return false;
            }
            marker.spend(SOURCE_WORK);
            self.remaining -= 1;
            if marker.sources[self.remaining] {
                if let Some((source, account)) = &self.texts[self.remaining] {
                    marker.tally.count(*account, bytes_of(source));
                }
            } else if let Some((source, _)) = self.texts[self.remaining].take() {
                self.bytes -= bytes_of(&source);
                self.hidden_forms.remove(&(self.remaining as u32 + 1));
                self.vacant.push(self.remaining);
            }
        }
        marker.count(self.bytes - self.added);
        true
    }
}

impl Heap<'_> {
    /// The text that holds a place.
    pub fn source_of(&self, pos: Pos) -> Option<&Arc<Source>> {
        let texts = &self.registries.sources.texts;
        let (source, _) = texts.get(pos.source.checked_sub(1)? as usize)?.as_ref()?;
        Some(source)
    }

    /// All that `note_definition` has recorded for the text that holds `pos`, in order of their names.
    pub fn definitions_in(&self, pos: Pos) -> Vec<(&'static str, Defined)> {
        let names = self.registries.sources.hidden_forms.get(&pos.source);
        let mut all: Vec<_> = (names.into_iter().flatten())
            .map(|(&a, &b)| (a, b))
            .collect();
        all.sort_by_key(|&(name, _)| name);
        all
    }

    /// Records that the text which holds `pos` defines the name of a built-in form.
    pub fn note_definition(&mut self, pos: Pos, form: &'static str, defined: Defined) {
        if pos.source != 0 {
            let names = self.registries.sources.hidden_forms.entry(pos.source);
            names.or_default().entry(form).or_insert(defined);
        }
    }

    /// What the text which holds `pos` first defines the name of a built-in form as, if it does.
    pub fn definition_in(&self, pos: Pos, form: &str) -> Option<Defined> {
        let names = self.registries.sources.hidden_forms.get(&pos.source)?;
        names.get(form).copied()
    }
}
