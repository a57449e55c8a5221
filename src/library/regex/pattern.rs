//! A compiled pattern, and a search that the limits can stop.
//!
//! The crate's own search cannot be interrupted, and may take the text's length times the pattern's
//! size. So it gets only short stretches. In a longer one its automata are stepped from here.

use super::automaton::{Automaton, CACHE_BYTES, Scan};
use super::rewrite::{for_ascii, without_word_edges};
use super::threads::Threads;
use crate::sandbox::Meter;
use crate::source::{Error, ErrorKind, Result};
use crate::value::Str;
use regex_automata::nfa::thompson::{self, NFA, WhichCaptures};
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind, meta};
use regex_syntax::hir::Hir;
use std::ops::Range;

/// The most bytes that a pattern may compile to. Each `\w` takes about 17 KiB, as it covers all of Unicode.
const MOST_BYTES: usize = 32 << 20;
/// A pattern that is larger than this is compiled only once, for `threads`. The crate's own search
/// would need several times the memory, and could not use its automata.
const LARGE_BYTES: usize = 4 << 20;
/// The most bytes times states that the crate gets at once. At worst that is some tens of milliseconds.
const SHORT: usize = 1 << 22;
/// With a test for the edge of a Unicode word, the crate is the faster only up to this many bytes.
const TINY: usize = 8;

/// Where the whole match lies, and then each group.
pub(super) type Groups = Vec<Option<Range<usize>>>;

/// The characters that a pattern will meet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Alphabet {
    Ascii,
    Unicode,
}

impl Alphabet {
    pub fn of(text: &Str) -> Self {
        if text.len() == text.bytes().len() && text.is_utf8() {
            Self::Ascii
        } else {
            Self::Unicode
        }
    }
}

/// The crate's own search.
struct Whole(meta::Regex, meta::Cache, Captures);

/// They ignore the edges of Unicode words, so what they find may be only a candidate.
struct Automata {
    forwards: Automaton,
    backwards: Automaton,
    /// Finds the furthest end of a candidate. Only a pattern that tests those edges has it.
    furthest: Option<Automaton>,
}

pub(super) struct Pattern {
    pub text: String,
    pub alphabet: Alphabet,
    /// `None` if the pattern is too large for it.
    whole: Option<Whole>,
    nfa: NFA,
    threads: Threads,
    /// They are made when they are first needed.
    automata: Option<Option<Automata>>,
}

fn parse(text: &str, alphabet: Alphabet) -> Result<Hir> {
    let hir = syntax::parse_with(text, &syntax::Config::new().utf8(false));
    let hir = hir.map_err(|error| refused(&error))?;
    Ok(match alphabet {
        Alphabet::Ascii => for_ascii(hir),
        Alphabet::Unicode => hir,
    })
}

fn compiler(config: thompson::Config, most_bytes: usize) -> thompson::Compiler {
    let mut compiler = thompson::Compiler::new();
    compiler.configure(config.utf8(false).nfa_size_limit(Some(most_bytes)));
    compiler
}

impl Automata {
    fn new(hir: Hir) -> Option<Self> {
        let has_edges = hir.properties().look_set().contains_word_unicode();
        let hir = without_word_edges(hir);
        let [forwards, backwards] = [false, true].map(|is_reversed| {
            let config = thompson::Config::new().reverse(is_reversed);
            let compiler = compiler(config.which_captures(WhichCaptures::None), LARGE_BYTES);
            compiler.build_from_hir(&hir).ok()
        });
        Some(Self {
            furthest: match has_edges {
                true => Some(Automaton::new(forwards.clone()?, MatchKind::All)?),
                false => None,
            },
            forwards: Automaton::new(forwards?, MatchKind::LeftmostFirst)?,
            backwards: Automaton::new(backwards?, MatchKind::All)?,
        })
    }

    /// Cuts the input down to the first match or candidate, and anchors it there. If the automata cannot
    /// tell, the input stays as it is. False if there is no match.
    fn narrow(&mut self, input: &mut Input, meter: &mut Meter) -> Result<bool> {
        let mut end = match self.forwards.scan(input, false, meter)? {
            Scan::Ended(Some(length)) => input.start() + length,
            Scan::Ended(None) => return Ok(false),
            Scan::GaveUp => return Ok(true),
        };
        let anchored = input.clone().anchored(Anchored::Yes);
        let before = anchored.clone().range(input.start()..end);
        let Scan::Ended(Some(length)) = self.backwards.scan(&before, true, meter)? else {
            return Ok(true);
        };
        let start = end - length;
        if let Some(furthest) = &mut self.furthest {
            match furthest.scan(&anchored.clone().range(start..), false, meter)? {
                Scan::Ended(Some(length)) => end = start + length,
                _ => return Ok(true),
            }
        }
        *input = anchored.range(start..end);
        Ok(true)
    }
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
fn compile(hir: &Hir, meter: &Meter) -> Result<NFA> {
    /// At its peak, compiling takes up to this many times the size of its result.
    const COST: usize = 4;
    let most = (meter.room() / COST).clamp(LARGE_BYTES, MOST_BYTES);
    compiler(thompson::Config::new(), most)
        .build_from_hir(hir)
        .or_else(|error| {
            if error.size_limit().is_some() && most < MOST_BYTES {
                meter.reserve(COST * (most + 1))?;
            }
            Err(refused(&error))
        })
}

fn whole_search(hir: &Hir, nfa: &NFA, meter: &Meter) -> Result<Option<Whole>> {
    if nfa.memory_usage() > LARGE_BYTES {
        return Ok(None);
    }
    meter.reserve(12 * nfa.memory_usage())?;
    let config = meta::Config::new()
        .utf8_empty(false)
        .hybrid_cache_capacity(CACHE_BYTES)
        .onepass_size_limit(Some(CACHE_BYTES));
    // The pattern has compiled once, so this can fail only by the size of its reverse.
    let whole = meta::Builder::new().configure(config).build_from_hir(hir);
    Ok(whole.ok().map(|whole| {
        let (cache, captures) = (whole.create_cache(), whole.create_captures());
        Whole(whole, cache, captures)
    }))
}

impl Pattern {
    pub fn new(text: &str, alphabet: Alphabet, meter: &mut Meter) -> Result<Self> {
        if text.contains('\x08') {
            let error = Error::of(ErrorKind::Syntax, "bad pattern: it has a backspace in it");
            return Err(error
                .with_help(r#"write "\\b" for the edge of a word, or "\\x08" for a backspace"#));
        }
        // Parsing takes this much for each byte at worst, as a class such as `\w` has many ranges.
        meter.reserve(text.len().saturating_mul(4 << 10))?;
        meter.work(text.len().saturating_mul(256))?;
        let hir = parse(text, alphabet)?;
        let nfa = compile(&hir, meter)?;
        meter.work(nfa.states().len() * 4)?;
        let whole = whole_search(&hir, &nfa, meter)?;
        // The crate keeps each group's place for each state.
        meter.reserve(
            nfa.states()
                .len()
                .saturating_mul(nfa.group_info().slot_len() * 2 * size_of::<usize>()),
        )?;
        Ok(Self {
            text: text.to_owned(),
            alphabet,
            whole,
            threads: Threads::default(),
            nfa,
            automata: None,
        })
    }

    pub fn bytes(&self) -> usize {
        let automata = self.automata.iter().flatten();
        let automata = automata.flat_map(|own| {
            [&own.forwards, &own.backwards]
                .into_iter()
                .chain(&own.furthest)
        });
        let whole = self.whole.iter();
        let whole = whole.map(|Whole(regex, cache, _)| regex.memory_usage() + cache.memory_usage());
        let own = size_of::<Self>() + 2 * self.text.len() + self.nfa.memory_usage();
        own + self.threads.bytes() + automata.map(Automaton::bytes).chain(whole).sum::<usize>()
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
        let has_edges = self.nfa.look_set_any().contains_word_unicode();
        let (mut from, mut wasted) = (start, 0);
        while from <= text.len() {
            let mut input = Input::new(text).range(from..);
            // Many false candidates that overlap would take quadratic time.
            let is_worthwhile = match has_edges {
                true => text.len() - from > TINY && wasted <= 16 * (from - start) + 4096,
                false => !self.is_short(&input),
            };
            if is_worthwhile
                && let Some(automata) = self.automata()
                && !automata.narrow(&mut input, meter)?
            {
                break;
            }
            let is_narrowed = input.get_anchored() == Anchored::Yes;
            if is_narrowed && !has_edges && self.groups() == 1 {
                return Ok(Some(vec![Some(input.get_range())]));
            }
            match self.search(&input, meter)? {
                None if is_narrowed => {
                    (from, wasted) = (input.start() + 1, wasted + input.get_span().len());
                }
                outcome => return Ok(outcome),
            }
        }
        Ok(None)
    }

    fn automata(&mut self) -> Option<&mut Automata> {
        self.whole.as_ref()?;
        let make = || Automata::new(parse(&self.text, self.alphabet).ok()?);
        self.automata.get_or_insert_with(make).as_mut()
    }

    fn search(&mut self, input: &Input, meter: &mut Meter) -> Result<Option<Groups>> {
        let is_short = self.is_short(input);
        let Some(Whole(whole, cache, captures)) = self.whole.as_mut().filter(|_| is_short) else {
            return self.threads.search(&self.nfa, input, meter);
        };
        whole.search_captures_with(cache, input, captures);
        let end = captures
            .get_match()
            .map_or(input.end(), |found| found.end());
        meter.work(16 + (end - input.start()) * (1 + self.nfa.states().len() / 2048))?;
        meter.check()?;
        let groups = captures.iter().map(|span| span.map(|span| span.range()));
        Ok(captures.is_match().then(|| groups.collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::{Alphabet, Input, Meter, Pattern};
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
            "\\B",
            "\\w+",
            "(é)",
        ];
        let (mut random, meter) = (Random::new(Some(1)), &mut Meter::default());
        let mut spell = |from: &[&str], most| -> String {
            (0..random.below(most))
                .map(|_| from[random.below(from.len() as u64) as usize])
                .collect()
        };
        for _ in 0..400 {
            let written = spell(&pieces, 5);
            let [mut full, mut ascii] = [Alphabet::Unicode, Alphabet::Ascii]
                .map(|alphabet| Pattern::new(&written, alphabet, meter).unwrap());
            for start in 0..4 {
                let letters = &["a", "b", " ", "é"][..3 + start % 2];
                let text = "ab ".to_owned() + &spell(letters, 24);
                let (mut input, case) = (
                    Input::new(&text).range(start..),
                    format!("{written} in {text} from {start}"),
                );
                let expected = full.search(&input, meter).unwrap();
                let stepped = full.threads.search(&full.nfa, &input, meter).unwrap();
                assert_eq!(stepped, expected, "{case}");
                assert_eq!(
                    full.find(text.as_bytes(), start, meter).unwrap(),
                    expected,
                    "{case}"
                );
                if text.is_ascii() {
                    assert_eq!(ascii.search(&input, meter).unwrap(), expected, "{case}");
                }
                let automata = full.automata().unwrap();
                if !automata.narrow(&mut input, meter).unwrap() {
                    assert_eq!(expected, None, "{case}");
                } else if automata.furthest.is_none() {
                    assert_eq!(Some(input.get_range()), expected.unwrap()[0], "{case}");
                }
            }
        }
    }
}
