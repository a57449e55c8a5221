//! Sets of rows of joints, as decision diagrams. Equal sets are the same node.

use super::pieces::Joint;
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub(super) type Node = u32;
/// The set that holds only the empty row.
pub(super) const END: Node = 0;

/// A first joint, and the rows that may follow it.
pub(super) type Branch = (Joint, Node);

/// Numbers sorted lists in the order that they are first seen.
#[derive(Clone)]
pub(super) struct Catalogue<T> {
    lists: Vec<Rc<[T]>>,
    numbers: FxHashMap<Rc<[T]>, u32>,
    bytes: usize,
}

impl<T: Copy + Eq + std::hash::Hash> Catalogue<T> {
    pub fn new() -> Self {
        Self {
            lists: Vec::new(),
            numbers: FxHashMap::default(),
            bytes: 0,
        }
    }

    pub fn number(&mut self, list: &[T]) -> u32 {
        if let Some(&number) = self.numbers.get(list) {
            return number;
        }
        const OVERHEAD: usize = 80;
        let (number, shared) = (self.lists.len() as u32, Rc::from(list));
        self.lists.push(Rc::clone(&shared));
        self.numbers.insert(shared, number);
        self.bytes += OVERHEAD + size_of_val(list);
        number
    }

    pub fn list(&self, number: u32) -> &[T] {
        &self.lists[number as usize]
    }

    pub fn len(&self) -> usize {
        self.lists.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

pub(super) type Diagram = Catalogue<Branch>;

impl Diagram {
    pub fn with_end() -> Self {
        let mut diagram = Self::new();
        diagram.number(&[]);
        diagram
    }

    /// The rows that may follow `joint` in the set.
    pub fn follow(&self, node: Node, joint: Joint) -> Option<Node> {
        let branches = self.list(node);
        let found = branches.binary_search_by_key(&joint, |branch| branch.0);
        found.ok().map(|index| branches[index].1)
    }
}
