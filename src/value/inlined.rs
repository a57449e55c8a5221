//! The names that the compiler may turn into instructions.

/// A set of inlined names. See `Inlined::mask`.
pub(crate) type InlinedSet = u128;

/// A primitive that has instructions of its own, as its number in `compile/emit/inlinable.rs`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Inlined(u8);

impl Inlined {
    /// A set has two bits for each.
    const MOST: usize = InlinedSet::BITS as usize / 2;

    pub fn new(number: usize) -> Self {
        assert!(number < Self::MOST, "an `InlinedSet` is too narrow");
        Self(number as u8)
    }

    pub fn number(self) -> usize {
        self.0.into()
    }

    /// Code under a heap scope has a bit of its own, since a binding there can shadow the name.
    pub fn mask(self, under_heap_scope: bool) -> InlinedSet {
        1 << (2 * self.0 + u8::from(under_heap_scope))
    }
}
