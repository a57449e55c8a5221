//! Joins of control flow.
//!
//! A slot or fact that differs between the incoming edges becomes a block parameter, which is
//! Cranelift's form of a phi node. The state after the join knows only what holds on every edge.

use super::Translator;
use super::flow::Edge;
use super::state::{Bits, Fuel, Item, Known, Place, Slot, State};
use crate::value::Kind;
use cranelift_codegen::ir::Block;
use cranelift_codegen::ir::types::{F64, I32, I64};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holder {
    Slot(usize),
    Fact(Place),
}

impl Holder {
    /// `None` for a fact that has been forgotten.
    pub fn known_in(self, state: &State) -> Option<Known> {
        match self {
            Self::Slot(slot) => Some(state.slot(slot).known()),
            Self::Fact(place) => state.fact(place).map(|item| item.known),
        }
    }
}

/// A block's parameters: an item for each holder, of which this much is known.
pub(super) struct Meeting {
    pub block: Block,
    pub varying: Vec<(Holder, Known)>,
    /// See `Fuel::spent`.
    spent: i64,
}

/// One item for both, if they are the same value.
fn shared(first: Item, second: Item) -> Option<Item> {
    let (known, tag) = (
        first.known.shared_with(second.known),
        first.tag.filter(|_| first.tag == second.tag),
    );
    (first.bits == second.bits && (known.kind.is_some() || tag.is_some())).then_some(Item {
        known,
        tag,
        bits: first.bits,
    })
}

fn shared_by_all(mut items: impl Iterator<Item = Option<Item>>) -> Option<Item> {
    let first = items.next()??;
    items.try_fold(first, |all, item| shared(all, item?))
}

impl Translator<'_> {
    /// Makes the block, and puts its parameters in the state.
    pub(super) fn meeting(&mut self, varying: Vec<(Holder, Known)>, state: &mut State) -> Meeting {
        let block = self.new_block();
        for &(holder, known) in &varying {
            let tag = known.kind.is_none().then(|| self.parameter(block, I32));
            let bits = match known.kind {
                Some(Kind::Float) => Bits::Real(self.parameter(block, F64)),
                _ => Bits::Word(self.parameter(block, I64)),
            };
            match holder {
                Holder::Slot(slot) => state.put(slot, Slot::Changed(Item { known, tag, bits })),
                Holder::Fact(place) => state.learn(place, Item { known, tag, bits }),
            }
        }
        Meeting {
            block,
            varying,
            spent: state.fuel.spent,
        }
    }

    pub(super) fn connect(&mut self, edge: Edge, meeting: &Meeting) {
        self.resume(edge);
        let mut arguments = Vec::new();
        for &(holder, known) in &meeting.varying {
            let item = match holder {
                Holder::Slot(slot) => self.item_in(slot),
                Holder::Fact(place) => self.state.fact(place).expect("every edge has it"),
            };
            match known.kind {
                Some(Kind::Float) => arguments.push(self.real(item)),
                Some(_) => arguments.push(self.word(item)),
                None => arguments.extend([self.tag(item), self.word(item)]),
            }
        }
        self.settle_fuel(meeting.spent);
        self.jump(meeting.block, &arguments);
    }

    /// Goes on from where these jumps to an instruction meet.
    pub(super) fn merge(&mut self, mut edges: Vec<Edge>, index: usize) {
        if edges.len() == 1 {
            return self.resume(edges.remove(0));
        }
        self.here_mut().at = index;
        for edge in &mut edges {
            if !edge.state.unboxed_points().is_empty() {
                self.resume(Edge {
                    state: edge.state.clone(),
                    ..*edge
                });
                self.box_points();
                *edge = self.edge();
            }
        }
        let states = || edges.iter().map(|edge| &edge.state);
        let first = &edges[0].state;
        let (mut merged, mut varying) = (State::default(), Vec::new());
        for slot in self.live_slots(index) {
            let slots = || states().map(|state| state.slot(slot));
            let known = slots()
                .map(Slot::known)
                .reduce(Known::shared_with)
                .unwrap_or_default();
            let is_in_memory = !slots().any(|slot| matches!(slot, Slot::Changed(_)));
            match shared_by_all(slots().map(Slot::item)) {
                Some(item) if is_in_memory => merged.put(slot, Slot::Copied(item)),
                Some(item) => merged.put(slot, Slot::Changed(item)),
                None if is_in_memory => merged.put(slot, Slot::Stored(known)),
                None => varying.push((Holder::Slot(slot), known)),
            }
        }
        for &(place, _) in &first.facts {
            merged.facts.extend(
                shared_by_all(states().map(|state| state.fact(place))).map(|item| (place, item)),
            );
        }
        merged.fuel = Fuel {
            spent: first.fuel.spent,
            assured: states().map(|state| state.fuel.assured).min().unwrap_or(0),
        };
        let is_like_first =
            |state: &State| (state.exit, state.fuel.spent) == (first.exit, first.fuel.spent);
        merged.exit = first.exit.filter(|_| states().all(is_like_first));
        let meeting = self.meeting(varying, &mut merged);
        for edge in edges {
            self.connect(edge, &meeting);
        }
        self.resume(Edge {
            block: meeting.block,
            state: merged,
            number: self.edges,
        });
    }
}
