//! Where paths meet, and what is still known there.

use super::super::link::GOES_ON;
use super::super::state::{Cell, Drift, State, add_constant};
use super::{Control, Edge, Head, MOST_UNCHECKED, Op, Translator};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::Block;
use cranelift_codegen::ir::types::{I32, I64};

/// A loop allows for this much drift, so that one look at the pointer in each pass is enough.
const LOOP_DRIFT: Drift = Drift(-64, 64);
/// They bound the work of translating.
const MOST_FOLLOWED: usize = 1024;
const MOST_CONSTANTS: usize = 6;

impl Translator<'_> {
    pub(super) fn jump_to_head(&mut self, index: usize, mut state: State) {
        let mut arguments = vec![
            state.pointer(&mut self.code),
            state.fuel_left(&mut self.code),
        ];
        for &at in self.outline.carried(index) {
            arguments.push(state.get(at, &mut self.code).value(&mut self.code));
        }
        self.jump(self.heads[&index].block, &arguments);
    }

    /// Joins all the ways to an operation, of which `state` is the one from the operation before.
    pub(super) fn arrive(&mut self, index: usize, state: Option<State>) -> Option<State> {
        let is_entry = self.outline.entries.binary_search(&index).is_ok();
        let mut edges = self.edges.remove(&index).unwrap_or_default();
        if edges.is_empty() && !is_entry {
            return state;
        }
        if let (Some(mut state), Some(block)) = (state, self.code.current_block()) {
            state.flush(&mut self.code);
            edges.push(Edge { block, state });
        }
        if !is_entry {
            for mut edge in std::mem::take(&mut edges) {
                match self.follow(index, &mut edge.state) {
                    to if to == index => edges.push(edge),
                    to => self.edges.entry(to).or_default().push(edge),
                }
            }
            edges.first()?;
        }
        let block = self.new_block();
        let state = if is_entry {
            self.open_head(index, block, edges)
        } else {
            self.merge(self.outline.carried(index), block, edges)
        };
        self.code.goto_bottom(block);
        Some(state)
    }

    /// Goes past the tests whose outcome is known, and returns the operation that it comes to.
    fn follow(&self, mut index: usize, state: &mut State) -> usize {
        for _ in 0..MOST_FOLLOWED {
            let op = self.ops[index];
            let Some((shift, cost, control)) = op.control().filter(|_| op.changes().is_empty())
            else {
                break;
            };
            let next = match (control, state.peek(shift.into())) {
                _ if matches!(op, Op::Repeat { .. }) => break,
                (Control::Advance, _) => index + 1,
                (Control::Branch { if_zero, to }, Some(Cell::Known(byte)))
                    if if_zero == (byte == 0) =>
                {
                    to
                }
                (Control::Branch { .. }, Some(Cell::Known(_))) => index + 1,
                _ => break,
            };
            if !(index + 1..self.outline.ops.end).contains(&next)
                || !state.drift.moved(shift.into()).is_safe()
                || state.unchecked + u64::from(cost.unsigned_abs()) > MOST_UNCHECKED
            {
                break;
            }
            state.shift(shift.into());
            state.spend(cost.into());
            index = next;
            if self.outline.entries.binary_search(&index).is_ok() {
                break;
            }
        }
        index
    }

    fn open_head(&mut self, index: usize, block: Block, edges: Vec<Edge>) -> State {
        let mut state = State::new(self.parameter(block, I64), self.parameter(block, I64));
        for &at in self.outline.carried(index) {
            state.learn(at.into(), Cell::Held(self.parameter(block, I32)));
        }
        state.drift = edges
            .iter()
            .fold(LOOP_DRIFT, |drift, edge| drift.or(edge.state.drift));
        state.unchecked = edges
            .iter()
            .map(|edge| edge.state.unchecked)
            .max()
            .unwrap_or(0);
        let mut constants = Vec::new();
        if let (Some(first), Some(touched)) = (edges.first(), self.outline.touched.get(&index)) {
            for (at, cell) in first.state.known() {
                if let (Ok(at), Cell::Known(byte)) = (i8::try_from(at), cell)
                    && !touched.contains(&at)
                    && constants.len() < MOST_CONSTANTS
                    && edges
                        .iter()
                        .all(|edge| edge.state.peek(at.into()) == Some(cell))
                {
                    constants.push((at, byte));
                    state.learn(at.into(), cell);
                }
            }
        }
        self.heads.insert(
            index,
            Head {
                block,
                drift: state.drift,
                constants,
            },
        );
        for edge in edges {
            self.code.goto_bottom(edge.block);
            self.jump_to_head(index, edge.state);
        }
        state
    }

    /// What the edges agree on stays known. The rest of what is carried becomes a parameter.
    pub(super) fn merge(&mut self, carried: &[i8], block: Block, edges: Vec<Edge>) -> State {
        let first = edges[0].state.clone();
        let all =
            |is_alike: &dyn Fn(&State) -> bool| edges.iter().all(|edge| is_alike(&edge.state));
        let is_in_place = all(&|state| (state.base, state.offset) == (first.base, first.offset));
        let base = if is_in_place {
            first.base
        } else {
            self.parameter(block, I64)
        };
        let mut merged = State::new(base, self.parameter(block, I64));
        merged.offset = if is_in_place { first.offset } else { 0 };
        // The first edge's debt is carried over, so that it has nothing to do.
        merged.owed = first.owed;
        merged.drift = edges
            .iter()
            .fold(first.drift, |drift, edge| drift.or(edge.state.drift));
        merged.unchecked = edges
            .iter()
            .map(|edge| edge.state.unchecked)
            .max()
            .unwrap_or(0);
        for (at, cell) in first
            .known()
            .filter(|&(at, cell)| all(&|state| state.peek(at) == Some(cell)))
        {
            merged.learn(at, cell);
        }
        let mut passed = carried.to_vec();
        passed.retain(|&at| merged.peek(at.into()).is_none());
        for &at in &passed {
            merged.learn(at.into(), Cell::Held(self.parameter(block, I32)));
        }
        for Edge {
            block: from,
            mut state,
        } in edges
        {
            self.code.goto_bottom(from);
            let mut arguments =
                Vec::from_iter((!is_in_place).then(|| state.pointer(&mut self.code)));
            arguments.push(add_constant(
                &mut self.code,
                state.fuel,
                merged.owed - state.owed,
            ));
            for &at in &passed {
                arguments.push(state.get(at, &mut self.code).value(&mut self.code));
            }
            self.jump(block, &arguments);
        }
        merged
    }

    pub(super) fn go_to(&mut self, to: usize, state: State) {
        if !self.outline.ops.contains(&to) {
            self.leave(to | GOES_ON, &state);
        } else if self.heads.contains_key(&to) {
            self.jump_to_head(to, state);
        } else if let Some(block) = self.code.current_block() {
            self.edges
                .entry(to)
                .or_default()
                .push(Edge { block, state });
        }
    }
}
