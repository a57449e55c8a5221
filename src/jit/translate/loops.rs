//! Loops: optimistic analysis to a fixed point, and loop peeling.
//!
//! A loop header is translated before its back edges, so the state there is optimistic. If a back edge
//! contradicts that state, the body is thrown away and translated again with a weaker one. Knowledge is
//! only ever removed, so this ends.
//!
//! A small loop has its first iteration *peeled*, which means translated separately. What that
//! iteration guards and loads is then known in the others. This hoists invariant checks of kinds and
//! layouts out of the loop.

use super::super::outline::{self, Loop};
use super::super::unit::Spot;
use super::flow::Edge;
use super::merge::Holder;
use super::state::{Known, State};
use super::{AMPLE_WORK, Translator};
use crate::value::Kind;
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::Block;

/// In instructions, with those of inlined calls.
const MOST_PEELED: usize = 120;

/// A point of the translation to go back to.
struct Mark {
    block: Block,
    edges: usize,
    exits: usize,
    guards: usize,
}

impl Translator<'_> {
    pub(super) fn loop_at(&self, head: usize) -> Option<Loop> {
        let here = self.here();
        match head == 0 && here.restarts {
            true => Some(Loop {
                head,
                end: here.proto.code.len(),
            }),
            false => here.profile.loop_at(head),
        }
    }

    fn mark(&self) -> Mark {
        let block = self
            .code
            .func
            .layout
            .last_block()
            .expect("there is a first block");
        Mark {
            block,
            edges: self.edges,
            exits: self.plan.exits.len(),
            guards: self.plan.guards.len(),
        }
    }

    fn go_back(&mut self, mark: &Mark) {
        while let Some(block) = self.code.func.layout.next_block(mark.block) {
            self.code.func.layout.remove_block_and_insts(block);
        }
        self.plan.exits.truncate(mark.exits);
        self.plan.guards.truncate(mark.guards);
        let keep_older = |edges: &mut Vec<Edge>| {
            edges.retain(|edge| edge.number <= mark.edges);
            !edges.is_empty()
        };
        for activation in &mut self.activations {
            activation.ahead.retain(|_, edges| keep_older(edges));
            activation.behind.retain(|_, edges| keep_older(edges));
            for (_, edges) in &mut activation.open_loops {
                keep_older(edges);
            }
        }
    }

    /// The live slots that a round may change, and those that it does not.
    fn split_slots(&self, found: Loop) -> (Vec<usize>, Vec<usize>) {
        let here = self.here();
        let changed = (found.head..found.end)
            .fold(0, |all, index| all | outline::changed_by(here.proto, index));
        let restarts = found.head == 0 && here.restarts;
        self.live_slots(found.head).into_iter().partition(|&slot| {
            match slot.checked_sub(here.base) {
                Some(register) => restarts || changed >> register & 1 == 1,
                None => restarts && slot + 1 == here.base,
            }
        })
    }

    /// The one kind that a slot has been seen to have at a loop's head.
    fn usual_kind(&self, head: usize, slot: usize) -> Option<Kind> {
        let here = self.here();
        let kinds = &here
            .profile
            .head(head)
            .filter(|_| !here.profile.seen[head].is_irregular())?
            .kinds;
        kinds.get(slot.checked_sub(here.base)?)?.only()
    }

    /// Before a loop's head, guards the kind of each slot that has always held a number there.
    fn expect_numbers(&mut self, head: usize, slots: &[usize]) {
        self.here_mut().at = head;
        let outer = self.fallback.take();
        for &slot in slots {
            if let Some(kind @ (Kind::Int | Kind::Float)) = self.usual_kind(head, slot)
                && self.state.slot(slot).known().kind.is_none()
                && self.here().proto.is_variable(slot - self.here().base, head)
            {
                let item = self.item_in(slot);
                assert!(self.expect(item, kind).is_ok());
            }
        }
        self.fallback = outer;
    }

    /// Translates one round from the current state, and returns the jumps back.
    fn round(&mut self, found: Loop, changed: &[usize]) -> Vec<Edge> {
        self.here_mut().open_loops.push((found.head, Vec::new()));
        self.run_from(found.head, found.end);
        self.walk_to(found.end);
        let (_, edges) = self.here_mut().open_loops.pop().expect("it was pushed");
        let checked = |edge| {
            self.resume(edge);
            self.expect_numbers(found.head, changed);
            self.edge()
        };
        edges.into_iter().map(checked).collect()
    }

    /// Translates the first round apart, if that is small and calls nothing. `None` if it does not,
    /// and otherwise the jumps back.
    fn peel(&mut self, found: Loop, changed: &[usize]) -> Option<Vec<Edge>> {
        let has_inner = self
            .here()
            .profile
            .loops
            .iter()
            .any(|inner| found.head < inner.head && inner.head < found.end);
        if has_inner || found.end - found.head > MOST_PEELED || self.work > AMPLE_WORK {
            return None;
        }
        let (entry, mark, first) = (self.edge(), self.mark(), self.new_block());
        let (work, real_calls, loops) = (self.work, self.real_calls, self.loops);
        self.code.goto_bottom(first);
        let edges = self.round(found, changed);
        let is_worth_it =
            self.work - work <= MOST_PEELED && self.real_calls == real_calls && self.loops == loops;
        self.resume(entry);
        if !is_worth_it {
            self.go_back(&mark);
            return None;
        }
        self.jump(first, &[]);
        Some(edges)
    }

    /// Translates a loop, whose head the current path has reached.
    pub(super) fn repeat(&mut self, found: Loop) {
        self.loops += 1;
        self.heads.push(Spot {
            proto: self.here().profile.proto,
            index: found.head,
        });
        self.here_mut().at = found.head;
        self.box_points();
        let (changed, unchanged) = self.split_slots(found);
        let live = self.live_slots(found.head);
        self.expect_numbers(found.head, &live);
        // Then no exit inside the loop has to store them.
        self.flush(unchanged.iter().copied());
        match self.peel(found, &changed) {
            Some(edges) if edges.is_empty() => return,
            Some(edges) => self.merge(edges, found.head),
            None => self.state.release(&live),
        }
        let mut entry = self.edge();
        let mut varying: Vec<(Holder, Known)> = changed
            .iter()
            .map(|&slot| (Holder::Slot(slot), entry.state.slot(slot).known()))
            .collect();
        loop {
            let (mark, mut state) = (self.mark(), State::default());
            for &slot in &unchanged {
                state.put(slot, entry.state.slot(slot));
            }
            state.facts.clone_from(&entry.state.facts);
            let meeting = self.meeting(varying.clone(), &mut state);
            self.resume(Edge {
                block: meeting.block,
                state,
                number: self.edges,
            });
            let edges = self.round(found, &changed);
            let mut holds = true;
            for edge in &edges {
                holds &= weaken(&mut entry.state, &mut varying, &edge.state);
            }
            if holds {
                return edges
                    .into_iter()
                    .chain([entry])
                    .for_each(|edge| self.connect(edge, &meeting));
            }
            self.go_back(&mark);
        }
    }
}

/// Weakens the state at a loop's head to what also holds after an iteration. True at the fixed point.
fn weaken(head: &mut State, varying: &mut Vec<(Holder, Known)>, after: &State) -> bool {
    let (facts, before) = (head.facts.len(), varying.clone());
    head.facts.retain(|&(place, _)| after.fact(place).is_some());
    for &(place, item) in &head.facts {
        let is_kept = after.fact(place).is_some_and(|later| {
            later.bits == item.bits
                && item.known.shared_with(later.known) == item.known
                && (item.kind().is_some() || later.tag == item.tag)
        });
        if !is_kept
            && !varying
                .iter()
                .any(|(holder, _)| *holder == Holder::Fact(place))
        {
            varying.push((Holder::Fact(place), item.known));
        }
    }
    varying.retain_mut(|(holder, known)| {
        holder
            .known_in(after)
            .map(|later| *known = known.shared_with(later))
            .is_some()
    });
    head.facts.len() == facts && *varying == before
}
