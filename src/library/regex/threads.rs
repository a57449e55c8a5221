//! The search of last resort: Pike's, in which every way of matching goes forward a byte at a time.

use super::pattern::Groups;
use crate::sandbox::Meter;
use crate::source::Result;
use regex_automata::nfa::thompson::{NFA, State};
use regex_automata::util::primitives::StateID;
use regex_automata::{Anchored, Input};
use std::rc::Rc;

/// A state, and where each group has begun and ended on the way to it.
type Thread = (StateID, Rc<Vec<Option<usize>>>);

/// What is kept between searches, so that a search does not take longer for each state that it never reaches.
#[derive(Default)]
pub(super) struct Threads {
    /// For each state, the last round in which a thread reached it.
    reached: Vec<u64>,
    /// Each byte of each search has a round of its own.
    round: u64,
}

struct Search<'a> {
    nfa: &'a NFA,
    text: &'a [u8],
    kept: &'a mut Threads,
    pending: Vec<Thread>,
    work: usize,
}

impl Search<'_> {
    /// Adds all that a thread becomes without taking a byte, the preferred first.
    fn spread(&mut self, thread: Thread, at: usize, threads: &mut Vec<Thread>) {
        self.pending.push(thread);
        while let Some((id, mut slots)) = self.pending.pop() {
            self.work += 1;
            if std::mem::replace(&mut self.kept.reached[id], self.kept.round) == self.kept.round {
                continue;
            }
            match *self.nfa.state(id) {
                State::Look { look, next }
                    if self.nfa.look_matcher().matches(look, self.text, at) =>
                {
                    self.pending.push((next, slots))
                }
                State::Look { .. } | State::Fail => {}
                State::BinaryUnion { alt1, alt2 } => self
                    .pending
                    .extend([(alt2, Rc::clone(&slots)), (alt1, slots)]),
                State::Union { ref alternates } => self.pending.extend(
                    alternates
                        .iter()
                        .rev()
                        .map(|&next| (next, Rc::clone(&slots))),
                ),
                State::Capture { next, slot, .. } => {
                    self.work += slots.len() / 8;
                    Rc::make_mut(&mut slots)[slot] = Some(at);
                    self.pending.push((next, slots));
                }
                _ => threads.push((id, slots)),
            }
        }
    }
}

impl Threads {
    pub fn bytes(&self) -> usize {
        self.reached.capacity() * size_of::<u64>()
    }

    pub fn search(
        &mut self,
        nfa: &NFA,
        input: &Input,
        meter: &mut Meter,
    ) -> Result<Option<Groups>> {
        self.reached.resize(nfa.states().len(), 0);
        self.round += 1;
        let text = input.haystack();
        let mut search = Search {
            nfa,
            text,
            kept: self,
            pending: Vec::new(),
            work: 16,
        };
        let first = match input.get_anchored() {
            Anchored::No => nfa.start_unanchored(),
            _ => nfa.start_anchored(),
        };
        let (mut threads, mut later, mut found) = (Vec::new(), Vec::new(), None);
        search.spread(
            (first, Rc::new(vec![None; nfa.group_info().slot_len()])),
            input.start(),
            &mut threads,
        );
        let mut at = input.start();
        while !threads.is_empty() {
            search.kept.round += 1;
            let byte = text[..input.end()].get(at).copied();
            for (id, slots) in threads.drain(..) {
                let next = match nfa.state(id) {
                    State::ByteRange { trans } => byte
                        .filter(|&byte| trans.matches_byte(byte))
                        .map(|_| trans.next),
                    State::Sparse(choices) => byte.and_then(|byte| choices.matches_byte(byte)),
                    State::Dense(choices) => byte.and_then(|byte| choices.matches_byte(byte)),
                    // It has matched, and the threads after it are less preferred.
                    _ => {
                        found = Some(slots);
                        break;
                    }
                };
                if let Some(next) = next {
                    search.spread((next, slots), at + 1, &mut later);
                }
            }
            std::mem::swap(&mut threads, &mut later);
            at += 1;
            if search.work > 1024 {
                meter.work(std::mem::take(&mut search.work))?;
            }
        }
        meter.work(search.work)?;
        Ok(found.map(|slots| {
            slots
                .as_chunks()
                .0
                .iter()
                .map(|&[start, end]| Some(start?..end?))
                .collect()
        }))
    }
}
