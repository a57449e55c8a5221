//! A lazy deterministic automaton, which is stepped from here so that the limits can stop it.

use crate::sandbox::Meter;
use crate::source::Result;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson::NFA;
use regex_automata::{Input, MatchKind};

/// The most bytes that each automaton may learn as it runs.
pub(super) const CACHE_BYTES: usize = 512 << 10;

pub(super) struct Automaton(DFA, Cache);

pub(super) enum Scan {
    Ended(Option<usize>),
    /// It met something that it cannot do.
    GaveUp,
}

impl Automaton {
    pub fn new(nfa: NFA, kind: MatchKind) -> Option<Self> {
        let config = DFA::config().match_kind(kind).cache_capacity(CACHE_BYTES);
        let dfa = DFA::builder().configure(config).build_from_nfa(nfa).ok()?;
        let cache = dfa.create_cache();
        Some(Self(dfa, cache))
    }

    pub fn bytes(&self) -> usize {
        self.0.get_nfa().memory_usage() + self.1.memory_usage()
    }

    /// How many bytes lie before the end of the match, or `backwards` after its start.
    pub fn scan(&mut self, input: &Input, backwards: bool, meter: &mut Meter) -> Result<Scan> {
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
