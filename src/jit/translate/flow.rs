//! Control flow: the walk through a procedure's instructions, and branches.
//!
//! The walk is in bytecode order. A forward jump leaves an [`Edge`], which is an unfinished block with
//! its state, and the edges to an instruction are merged when the walk reaches it. So every
//! predecessor, except a loop's back edge, is translated before its successor. A test whose outcome is
//! known emits no branch.

use super::super::Op;
use super::super::profile::Kinds;
use super::super::unit::{Reason, Spot};
use super::state::{Item, Known, Slot, State};
use super::{Ended, Flow, MOST_WORK, Translator};
use crate::bytecode::Reg;
use crate::sandbox::deeper;
use crate::value::{Kind, Val};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::{Block, InstBuilder, Value};

/// A block that has yet to be ended, and the state there.
pub(super) struct Edge {
    pub block: Block,
    pub state: State,
    pub number: usize,
}

#[derive(Clone, Copy)]
pub(super) enum Test {
    Settled(bool),
    /// True if it is not zero.
    Word(Value),
    Is(Item, Kinds),
}

impl Test {
    pub fn is(item: Item, kind: Kind) -> Self {
        Self::Is(item, Kinds::of(&[kind]))
    }
}

/// What becomes of a test.
#[derive(Clone, Copy)]
pub(super) enum Verdict {
    Jump { when: bool, to: usize },
    Store(Reg),
}

impl Translator<'_> {
    pub(super) fn edge(&mut self) -> Edge {
        self.edges += 1;
        Edge {
            block: self.block(),
            state: self.state.clone(),
            number: self.edges,
        }
    }

    pub(super) fn resume(&mut self, edge: Edge) {
        self.code.goto_bottom(edge.block);
        self.state = edge.state;
    }

    /// Goes on where the condition is not zero, and returns the other way.
    pub(super) fn fork(&mut self, condition: Value) -> Edge {
        let (yes, no) = (self.block_after(), self.block_after());
        self.code.ins().brif(condition, yes, &[], no, &[]);
        self.code.goto_bottom(no);
        let other = self.edge();
        self.code.goto_bottom(yes);
        other
    }

    /// Translates all of the current activation that can be reached from an instruction.
    pub(super) fn walk_from(&mut self, start: usize) {
        let (proto, profile) = (self.here().proto, self.here().profile);
        if start == 0 {
            self.heads.push(Spot {
                proto: profile.proto,
                index: 0,
            });
            self.here_mut().restarts = self.leads_back_to(proto);
        }
        let first = self.edge();
        self.here_mut().behind.insert(start, vec![first]);
        while let Some((head, edges)) = self.here_mut().behind.pop_last() {
            self.here_mut().ahead.insert(head, edges);
            self.walk_to(usize::MAX);
        }
    }

    /// Goes on from each jump to an instruction before `end`, in order.
    pub(super) fn walk_to(&mut self, end: usize) {
        while let Some(next) = self
            .here_mut()
            .ahead
            .first_entry()
            .filter(|next| *next.key() < end)
        {
            let (index, edges) = next.remove_entry();
            self.merge(edges, index);
            // Each inner loop and each inlined call comes back here, and loops may nest by the hundred.
            deeper(|| match self.loop_at(index) {
                Some(found) => self.repeat(found),
                None => self.run_from(index, end),
            });
        }
    }

    /// Goes on until the path ends, or comes to `end` or to where others may join it.
    pub(super) fn run_from(&mut self, start: usize, end: usize) {
        for index in start.. {
            let is_joined = |this: &Self| {
                this.here()
                    .ahead
                    .first_key_value()
                    .is_some_and(|(&first, _)| first <= index)
            };
            if index > start && (index >= end || is_joined(self) || self.loop_at(index).is_some()) {
                return drop(self.go_to::<()>(index));
            }
            self.here_mut().reached = index;
            if self.run(index).is_err() {
                return;
            }
        }
    }

    pub(super) fn run(&mut self, index: usize) -> Flow {
        self.here_mut().at = index;
        self.work += 1;
        let outer = self.fallback.take();
        let flow = match self.work > MOST_WORK {
            true => self.fail(Reason::Unprepared),
            false => self.instruction(),
        };
        self.fallback = outer;
        flow
    }

    /// Ends the path with a jump. It takes at once any further jump that is certain.
    pub(super) fn go_to<T>(&mut self, mut index: usize) -> Flow<T> {
        let code = self.here().proto.plain_code();
        while self.loop_at(index).is_none() {
            index = match (&code[index], code[index].destination(index)) {
                (Op::Jump { .. }, Some(to)) if !matches!(code[to], Op::ListNext { .. }) => to,
                (&Op::Test { when, value: b, .. }, Some(to)) => {
                    match self.state.slot(self.slot_of(b)).known().kind {
                        Some(kind) if (kind != Kind::Nil) == when => to,
                        Some(_) => index + 1,
                        None => break,
                    }
                }
                // An unboxed point is boxed by the instruction itself.
                (&Op::Return { value: b }, _) if self.state.unboxed_points().is_empty() => {
                    let result = self.get(b);
                    return self.give_back(result);
                }
                _ => break,
            };
        }
        let (edge, here) = (self.edge(), self.here_mut());
        match here.open_loops.iter_mut().find(|(head, _)| *head == index) {
            Some((_, edges)) => edges.push(edge),
            None if index < here.reached => here.behind.entry(index).or_default().push(edge),
            None => here.ahead.entry(index).or_default().push(edge),
        }
        Err(Ended)
    }

    pub(super) fn go_on(&mut self) -> Flow {
        self.go_to(self.here().at + 1)
    }

    /// Returns from the current activation.
    pub(super) fn give_back<T>(&mut self, result: Item) -> Flow<T> {
        let Some((caller, index)) = self.here().caller else {
            self.settle_fuel(0);
            let results = [self.tag(result), self.word(result)];
            self.code.ins().return_(&results);
            return Err(Ended);
        };
        let (base, callee) = (self.here().base, self.current);
        self.state.forget_slots_from(base);
        self.state.put(base - 1, Slot::Changed(result));
        self.current = caller;
        let ended = self.go_to(index);
        self.current = callee;
        ended
    }

    /// Runs `each` on the outcomes that a test can have, true first. Each must end its path.
    pub(super) fn either(
        &mut self,
        test: Test,
        mut each: impl FnMut(&mut Self, bool) -> Flow,
    ) -> Flow {
        let (other, refined) = match test {
            Test::Settled(outcome) => return each(self, outcome),
            Test::Is(item, kinds) if let Some(kind) = item.kind() => {
                return each(self, kinds.has(kind));
            }
            Test::Word(word) => (self.fork(word), None),
            Test::Is(item, kinds) => {
                let tag = self.tag(item);
                let condition = self.is_among(tag, kinds);
                (self.fork(condition), kinds.only().map(|kind| (item, kind)))
            }
        };
        if let Some((item, kind)) = refined {
            self.state.refine(item, Known::kind(kind));
        }
        assert!(each(self, true).is_err());
        self.resume(other);
        each(self, false)
    }

    pub(super) fn decide(&mut self, test: Test, verdict: Verdict) -> Flow {
        let next = self.here().at + 1;
        self.either(test, |this, outcome| match verdict {
            Verdict::Jump { when, to } => this.go_to(if outcome == when { to } else { next }),
            Verdict::Store(a) => {
                let truth: Val = this.heap.truth(outcome);
                this.set(a, Item::constant(truth));
                this.go_to(next)
            }
        })
    }

    /// Tries the first way, and takes the second if a guard of that fails.
    pub(super) fn or_else(
        &mut self,
        first: impl FnOnce(&mut Self) -> Flow,
        second: impl FnOnce(&mut Self) -> Flow,
    ) -> Flow {
        let (start, block) = (self.state.clone(), self.block_after());
        let outer = self.fallback.replace((block, false));
        let flow = first(self);
        if !matches!(
            std::mem::replace(&mut self.fallback, outer),
            Some((_, true))
        ) {
            self.code.func.layout.remove_block(block);
            return flow;
        }
        if flow.is_ok() {
            let _ = self.go_on();
        }
        self.resume(Edge {
            block,
            state: start,
            number: self.edges,
        });
        // The first way may have written slots that an earlier instruction's exit expects to find intact.
        self.state.exit = None;
        second(self)
    }

    /// Tries each case in turn.
    pub(super) fn any_of<T>(&mut self, cases: &[T], each: &impl Fn(&mut Self, &T) -> Flow) -> Flow {
        match cases {
            [] => self.fail(Reason::Speculation),
            [last] => each(self, last),
            [first, rest @ ..] => {
                self.or_else(|this| each(this, first), |this| this.any_of(rest, each))
            }
        }
    }
}
