//! Signals: numbers that are computed from state variables by a graph of blocks.

use super::Block;
use std::cell::Cell;
use std::rc::Rc;

/// Numbers a scene's signals in order of creation, and counts those that are alive.
#[derive(Clone, Default)]
pub(crate) struct Ledger(Rc<(Cell<u64>, Cell<usize>)>);

impl Ledger {
    /// A node, and the two counts of its `Rc`.
    pub const SIGNAL_BYTES: usize = size_of::<Node>() + 16;

    pub fn bytes(&self) -> usize {
        self.0.1.get() * Self::SIGNAL_BYTES
    }

    fn signal(&self, kind: Kind) -> Signal {
        let (made, alive) = &*self.0;
        alive.set(alive.get() + 1);
        Signal(Rc::new(Node {
            id: made.replace(made.get() + 1),
            kind,
            ledger: self.clone(),
        }))
    }

    pub fn constant(&self, value: f64) -> Signal {
        self.signal(Kind::Constant(value))
    }

    pub fn variable(&self, value: f64) -> Signal {
        self.signal(Kind::Variable(Cell::new(value)))
    }

    pub fn input(&self) -> Signal {
        self.signal(Kind::Input(Cell::new(0.0)))
    }

    pub fn block(&self, block: Block, a: &Signal, b: Option<&Signal>) -> Signal {
        self.signal(Kind::Block(block, a.clone(), b.cloned()))
    }
}

pub(crate) enum Kind {
    Constant(f64),
    /// State that the solver may change.
    Variable(Cell<f64>),
    /// State that only the outside changes, such as the cursor's position.
    Input(Cell<f64>),
    Block(Block, Signal, Option<Signal>),
}

struct Node {
    id: u64,
    kind: Kind,
    ledger: Ledger,
}

#[derive(Clone)]
pub(crate) struct Signal(Rc<Node>);

impl Signal {
    /// A block's is greater than its inputs'.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn inputs(&self) -> impl Iterator<Item = &Signal> {
        let inputs = if let Kind::Block(_, a, b) = self.kind() {
            [Some(a), b.as_ref()]
        } else {
            [None, None]
        };
        inputs.into_iter().flatten()
    }

    /// Where a variable or an input keeps its value.
    pub fn state(&self) -> Option<&Cell<f64>> {
        if let Kind::Variable(value) | Kind::Input(value) = self.kind() {
            Some(value)
        } else {
            None
        }
    }

    pub fn is_variable(&self) -> bool {
        matches!(self.kind(), Kind::Variable(_))
    }
}

/// Frees a long chain in a loop, where the derived code would recurse.
impl Drop for Node {
    fn drop(&mut self) {
        let alive = &self.ledger.0.1;
        alive.set(alive.get() - 1);
        let mut orphans = smallvec::SmallVec::<[Signal; 2]>::new();
        let mut kind = std::mem::replace(&mut self.kind, Kind::Constant(0.0));
        loop {
            if let Kind::Block(_, a, b) = kind {
                orphans.extend([Some(a), b].into_iter().flatten());
            }
            let Some(orphan) = orphans.pop() else { return };
            kind = Rc::into_inner(orphan.0).map_or(Kind::Constant(0.0), |mut node| {
                std::mem::replace(&mut node.kind, Kind::Constant(0.0))
            });
        }
    }
}
