//! A compiled pattern, and a search that the limits can stop.
//!
//! The crate's own search cannot be interrupted, and may take the text's length times the pattern's
//! size. So it gets only short stretches. In a longer one its automata are stepped from here.

use super::threads::Threads;
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind, meta};
use std::ops::Range;

/// The most bytes that a pattern may compile to. Each `\w` takes about 17 KiB, as it covers all of Unicode.
const MOST_BYTES: usize = 32 << 20;
/// A pattern that is larger than this is compiled only once, for `threads`. The crate's own search
/// would need several times the memory, and could not use its automata.
const LARGE_BYTES: usize = 4 << 20;
/// The most bytes that each automaton may learn as it runs.
const CACHE_BYTES: usize = 512 << 10;
/// The most bytes times states that the crate gets at once. At worst that is some tens of milliseconds.
const SHORT: usize = 1 << 22;

/// Where the whole match lies, and then each group.
pub(super) type Groups = Vec<Option<Range<usize>>>;

struct Automaton(DFA, Cache);

enum Scan {
    Ended(Option<usize>),
    /// It met something that it cannot do, such as `\b` beside a letter outside ASCII.
    GaveUp,
}

pub(super) struct Pattern {
    pub text: String,
    /// The crate's own search, unless the pattern is too large for it.
    whole: Option<(meta::Regex, Captures)>,
    nfa: NFA,
    threads: Threads,
    /// Forwards and backwards. They are made for the first long text.
    automata: Option<Option<[Automaton; 2]>>,
}

fn grammar() -> syntax::Config {
    syntax::Config::new().utf8(false)
}

fn compiler(config: thompson::Config, most_bytes: usize) -> thompson::Compiler {
    let mut compiler = thompson::Compiler::new();
    compiler
        .syntax(grammar())
        .configure(config.utf8(false).nfa_size_limit(Some(most_bytes)));
    compiler
}

fn refused(error: &dyn std::error::Error) -> Error {
    let reason = error
        .source()
        .map_or_else(|| error.to_string(), ToString::to_string);
    let reason = reason
        .lines()
        .last()
        .unwrap_or_default()
        .trim_start_matches("error: ");
    Error::of(ErrorKind::Syntax, format!("bad pattern: {reason}"))
}

/// Compiles a pattern, in no more memory than the limit leaves.
fn compile(text: &str, meter: &Meter) -> Result<NFA> {
    /// At its peak, compiling takes up to this many times the size of its result.
    const COST: usize = 4;
    let most = (meter.room() / COST).clamp(LARGE_BYTES, MOST_BYTES);
    compiler(thompson::Config::new(), most)
        .build(text)
        .or_else(|error| {
            if error.size_limit().is_some() && most < MOST_BYTES {
                meter.reserve(COST * (most + 1))?;
            }
            Err(refused(&error))
        })
}

fn whole_search(text: &str, nfa: &NFA, meter: &Meter) -> Result<Option<(meta::Regex, Captures)>> {
    if nfa.memory_usage() > LARGE_BYTES {
        return Ok(None);
    }
    meter.reserve(12 * nfa.memory_usage())?;
    let config = meta::Config::new()
        .utf8_empty(false)
        .hybrid_cache_capacity(CACHE_BYTES)
        .onepass_size_limit(Some(CACHE_BYTES));
    // The pattern has compiled once, so this can fail only by the size of its reverse.
    let whole = meta::Builder::new()
        .syntax(grammar())
        .configure(config)
        .build(text);
    Ok(whole.ok().map(|whole| {
        let captures = whole.create_captures();
        (whole, captures)
    }))
}

impl Automaton {
    fn new(nfa: NFA, kind: MatchKind) -> Option<Self> {
        let config = DFA::config()
            .match_kind(kind)
            .unicode_word_boundary(true)
            .cache_capacity(CACHE_BYTES);
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa).ok()?;
        let cache = dfa.create_cache();
        Some(Self(dfa, cache))
    }

    /// How many bytes lie before the end of the match, or `backwards` after its start.
    fn scan(&mut self, input: &Input, backwards: bool, meter: &mut Meter) -> Result<Scan> {
        let (Self(dfa, cache), text, span) = (self, input.haystack(), input.get_span());
        let first = match backwards {
            true => dfa.start_state_reverse(cache, input),
            false => dfa.start_state_forward(cache, input),
        };
        let (Ok(mut state), mut found) = (first, None) else {
            return Ok(Scan::GaveUp);
        };
        // A match shows one byte late, so this goes one past the span.
        for count in 0..=span.len() {
            let at = if backwards {
                span.end.wrapping_sub(count + 1)
            } else {
                span.start + count
            };
            let next = match text.get(at) {
                Some(&byte) => dfa.next_state(cache, state, byte),
                None => dfa.next_eoi_state(cache, state),
            };
            let Ok(next) = next else {
                return Ok(Scan::GaveUp);
            };
            state = next;
            if state.is_match() {
                found = Some(count);
            } else if state.is_dead() {
                break;
            } else if state.is_quit() {
                return Ok(Scan::GaveUp);
            }
            if count % 256 == 255 {
                meter.work(256)?;
                meter.check()?;
            }
        }
        Ok(Scan::Ended(found))
    }
}

impl Pattern {
    pub fn new(text: &str, meter: &mut Meter) -> Result<Self> {
        if text.contains('\x08') {
            let error = Error::of(ErrorKind::Syntax, "bad pattern: it has a backspace in it");
            return Err(error
                .with_help(r#"write "\\b" for the edge of a word, or "\\x08" for a backspace"#));
        }
        // Parsing takes this much for each byte at worst, as a class such as `\w` has many ranges.
        meter.reserve(text.len().saturating_mul(4 << 10))?;
        meter.work(text.len().saturating_mul(256))?;
        let nfa = compile(text, meter)?;
        meter.work(nfa.states().len() * 4)?;
        let whole = whole_search(text, &nfa, meter)?;
        // The crate keeps each group's place for each state.
        meter.reserve(
            nfa.states()
                .len()
                .saturating_mul(nfa.group_info().slot_len() * 2 * size_of::<usize>()),
        )?;
        Ok(Self {
            text: text.to_owned(),
            whole,
            threads: Threads::default(),
            nfa,
            automata: None,
        })
    }

    pub fn bytes(&self) -> usize {
        let learnt = self
            .automata
            .iter()
            .flatten()
            .flatten()
            .map(|automaton| automaton.1.memory_usage());
        let whole = self
            .whole
            .as_ref()
            .map_or(0, |(whole, _)| whole.memory_usage());
        2 * whole + self.nfa.memory_usage() + self.threads.bytes() + learnt.sum::<usize>()
    }

    pub fn groups(&self) -> usize {
        self.nfa.group_info().all_group_len()
    }

    pub fn group_named(&self, name: &str) -> Option<usize> {
        self.nfa.group_info().to_index(Default::default(), name)
    }

    fn is_short(&self, input: &Input) -> bool {
        input
            .get_span()
            .len()
            .saturating_mul(self.nfa.states().len() * self.groups())
            <= SHORT
    }

    /// The first match from `start` on.
    pub fn find(&mut self, text: &[u8], start: usize, meter: &mut Meter) -> Result<Option<Groups>> {
        let mut input = Input::new(text).range(start..);
        if self.whole.is_some() && !self.is_short(&input) {
            match self.narrow(&mut input, meter)? {
                true if self.groups() == 1 && input.get_anchored() == Anchored::Yes => {
                    return Ok(Some(vec![Some(input.get_range())]));
                }
                true => {}
                false => return Ok(None),
            }
        }
        let is_short = self.is_short(&input);
        let Some((whole, captures)) = self.whole.as_mut().filter(|_| is_short) else {
            return self.threads.search(&self.nfa, &input, meter);
        };
        whole.search_captures(&input, captures);
        let end = captures
            .get_match()
            .map_or(input.end(), |found| found.end());
        meter.work(16 + (end - input.start()) * (1 + self.nfa.states().len() / 2048))?;
        meter.check()?;
        let groups = captures.iter().map(|span| span.map(|span| span.range()));
        Ok(captures.is_match().then(|| groups.collect()))
    }

    /// Cuts the input down to the match, as far as the automata can tell. False if there is none.
    fn narrow(&mut self, input: &mut Input, meter: &mut Meter) -> Result<bool> {
        let automata = self.automata.get_or_insert_with(|| {
            let backwards = thompson::Config::new()
                .reverse(true)
                .which_captures(WhichCaptures::None);
            let backwards = Automaton::new(
                compiler(backwards, LARGE_BYTES).build(&self.text).ok()?,
                MatchKind::All,
            )?;
            Some([
                Automaton::new(self.nfa.clone(), MatchKind::LeftmostFirst)?,
                backwards,
            ])
        });
        let Some([forwards, backwards]) = automata else {
            return Ok(true);
        };
        match forwards.scan(input, false, meter)? {
            Scan::Ended(Some(length)) => input.set_end(input.start() + length),
            Scan::Ended(None) => return Ok(false),
            Scan::GaveUp => return Ok(true),
        }
        if let Scan::Ended(Some(length)) =
            backwards.scan(&input.clone().anchored(Anchored::Yes), true, meter)?
        {
            input.set_start(input.end() - length);
            input.set_anchored(Anchored::Yes);
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::{Anchored, Input, Meter, Pattern};
    use crate::sandbox::random::Random;

    #[test]
    fn the_stepped_searches_agree_with_the_crates() {
        let pieces = [
            "a",
            "b",
            "é",
            ".",
            "\\b",
            "^",
            "$",
            "(a|ab)",
            "(b*)",
            "a*?",
            "(?:(a)|b)+",
            "[^a]?",
            "(|a)*",
            "|",
        ];
        let (mut random, meter) = (Random::new(Some(1)), &mut Meter::default());
        let mut spell = |from: &[&str], most| -> String {
            (0..random.below(most))
                .map(|_| from[random.below(from.len() as u64) as usize])
                .collect()
        };
        for _ in 0..400 {
            let mut pattern = Pattern::new(&spell(&pieces, 5), meter).unwrap();
            for start in 0..4 {
                let text = "ab ".to_owned() + &spell(&["a", "b", " ", "é"], 9);
                let expected = pattern.find(text.as_bytes(), start, meter).unwrap();
                let mut input = Input::new(&text).range(start..);
                let case = format!("{} in {text} from {start}", pattern.text);
                assert_eq!(
                    pattern.threads.search(&pattern.nfa, &input, meter).unwrap(),
                    expected,
                    "{case}"
                );
                if !pattern.narrow(&mut input, meter).unwrap() {
                    assert_eq!(expected, None, "{case}");
                } else if input.get_anchored() == Anchored::Yes {
                    assert_eq!(
                        Some(input.get_range()),
                        expected.clone().unwrap()[0],
                        "{case}"
                    );
                    assert_eq!(
                        pattern.threads.search(&pattern.nfa, &input, meter).unwrap(),
                        expected,
                        "{case}"
                    );
                }
            }
        }
    }
}
