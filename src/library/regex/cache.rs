//! Keeps the patterns that have been compiled, and drops those that were used longest ago.

use super::pattern::{Alphabet, Pattern};
use crate::source::Result;
use crate::value::Str;
use crate::vm::{Cache, Vm};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::rc::Rc;

const MOST_KEPT: usize = 1024;
/// Under a memory limit they take no more than a quarter of it, but for the newest.
const MOST_KEPT_BYTES: usize = 32 << 20;

struct Entry {
    pattern: Pattern,
    /// Its size when it was last measured.
    bytes: usize,
    last_use: u64,
}

#[derive(Default)]
struct Entries {
    /// By alphabet, and then by text.
    all: [FxHashMap<Box<[u8]>, Box<Entry>>; 2],
    bytes: usize,
    uses: u64,
}

#[derive(Default)]
struct Kept(RefCell<Entries>);

impl Entries {
    fn iter(&self) -> impl Iterator<Item = &Entry> {
        self.all
            .iter()
            .flat_map(|own| own.values())
            .map(|own| &**own)
    }

    /// Returns the bytes that it has freed.
    fn shrink_to(&mut self, most: usize) -> usize {
        let before = self.bytes;
        while self.bytes > most || self.all[0].len() + self.all[1].len() > MOST_KEPT {
            let oldest = self.iter().min_by_key(|entry| entry.last_use);
            let Some(oldest) = oldest.filter(|entry| entry.last_use != self.uses) else {
                break;
            };
            let (alphabet, text) = (oldest.pattern.alphabet, oldest.pattern.text.clone());
            self.bytes -= oldest.bytes;
            self.all[alphabet as usize].remove(text.as_bytes());
        }
        before - self.bytes
    }
}

/// How a snapshot names a pattern whose compiling has been paid for. No pattern has a backspace in it.
fn key(text: &str, alphabet: Alphabet) -> String {
    match alphabet {
        Alphabet::Unicode => text.to_owned(),
        Alphabet::Ascii => format!("\x08{text}"),
    }
}

impl Cache for Kept {
    fn keys(&self) -> Vec<String> {
        let entries = self.0.borrow();
        let mut all: Vec<&Entry> = entries.iter().collect();
        all.sort_by_key(|entry| entry.last_use);
        let key_of = |entry: &Entry| key(&entry.pattern.text, entry.pattern.alphabet);
        all.into_iter().map(key_of).collect()
    }
}

fn compile(text: &Str, alphabet: Alphabet, vm: &mut Vm) -> Result<Pattern> {
    let (meter, prepaid) = (&mut vm.heap.meter, &mut vm.services.own.prepaid);
    let text = text.text_within(meter)?;
    meter.reserve(text.len())?;
    let key = key(&text, alphabet);
    let Some(index) = prepaid.iter().position(|known| *known == key) else {
        return Pattern::new(&text, alphabet, meter);
    };
    let pattern = Pattern::new(&text, alphabet, &mut meter.twin())?;
    prepaid.remove(index);
    Ok(pattern)
}

/// `job` may search only text of this alphabet.
pub(super) fn with_pattern<'h, T>(
    vm: &mut Vm<'h>,
    (text, alphabet): (&Str, Alphabet),
    job: impl FnOnce(&mut Pattern, &mut Vm<'h>) -> Result<T>,
) -> Result<T> {
    let cache = &mut vm.services.own.cache;
    let kept = Rc::clone(cache.get_or_insert_with(|| Rc::new(Kept::default())));
    let kept = (kept as Rc<dyn std::any::Any>).downcast::<Kept>();
    let kept = kept.expect("only patterns are cached");
    let entries = &mut *kept.0.borrow_mut();
    let known = &mut entries.all[alphabet as usize];
    let entry = match known.get_mut(text.bytes()) {
        Some(entry) => entry,
        None => {
            let pattern = compile(text, alphabet, vm)?;
            let (key, bytes, last_use) = (pattern.text.as_bytes().into(), 0, 0);
            known.entry(key).or_insert(Box::new(Entry {
                pattern,
                bytes,
                last_use,
            }))
        }
    };
    entries.uses += 1;
    entry.last_use = entries.uses;
    let (outcome, meter) = (job(&mut entry.pattern, vm), &mut vm.heap.meter);
    let (before, bytes) = (entry.bytes, entry.pattern.bytes());
    if bytes != before {
        (entry.bytes, entries.bytes) = (bytes, entries.bytes - before + bytes);
        let most = meter.memory_limit().map_or(usize::MAX, |limit| limit / 4);
        meter.charge(bytes);
        meter.refund(before + entries.shrink_to(most.min(MOST_KEPT_BYTES)));
        vm.services.own.cache_bytes = entries.bytes;
    }
    outcome
}
