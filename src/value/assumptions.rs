//! The assumptions that native code makes about the heap, and how their invalidation is requested.
//!
//! Native code assumes some facts without a guard: that a global is constant, that no environment
//! binds a name, and that an object which the code mentions is still alive. Any change that may
//! break an assumption sets one flag, `needs_invalidation`. While the flag is set, no native code
//! may start or continue. The JIT clears it by checking every unit's assumptions again, and
//! invalidating the units for which one has failed.

#![cfg_attr(not(feature = "jit"), expect(dead_code))]

use super::{Heap, Sym, Symbol, Val};
use crate::heap::{self, InHeap, Marker, Ptr};
use rustc_hash::FxHashSet;

/// In the collector's unit of work, which is a byte marked.
const ENTRY_WORK: usize = 32;

/// What native code may assume about a global.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trust {
    Untried,
    /// Its value has been compiled into native code as a constant.
    Constant,
    Variable,
}

/// A reference that keeps nothing alive. `Heap::begin_invalidation` reports its object's death.
pub(crate) struct Weak<T>(*const InHeap<T>);

impl<T> Copy for Weak<T> {}

impl<T> Clone for Weak<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> PartialEq for Weak<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Weak<T> {
    pub fn address(self) -> usize {
        self.0.addr()
    }

    /// # Safety
    /// The heap must not need invalidation, nor have reported the object's death. The object may be
    /// garbage that has not been found yet, so it must not be stored in the heap.
    pub unsafe fn get(self) -> Ptr<'static, T> {
        // SAFETY: an object is reported before it is swept.
        unsafe { &*self.0 }
    }
}

#[derive(Default)]
pub(super) struct Invalidation {
    /// The addresses of the objects that have a `Weak`, and of those that have died.
    watched: FxHashSet<usize>,
    dead: FxHashSet<usize>,
    needs_invalidation: bool,
}

impl Invalidation {
    /// Records the watched objects that have died. Call this only after marking is over.
    pub fn prune(&mut self, marker: &mut Marker) {
        marker.spend(self.watched.len() * ENTRY_WORK);
        // SAFETY: each was an object's address, and no sweep has come since it was last found marked.
        let dead = self
            .watched
            .extract_if(|&address| !unsafe { heap::is_marked(address) });
        self.dead.extend(dead);
        self.needs_invalidation |= !self.dead.is_empty();
    }
}

impl Symbol {
    /// Tries to assume that this global is constant, and returns false if it is known to change. A
    /// later assignment requests invalidation.
    pub fn take_for_constant(&self) -> bool {
        if self.trust.get() == Trust::Untried {
            self.trust.set(Trust::Constant);
        }
        self.is_constant()
    }

    pub fn is_constant(&self) -> bool {
        self.trust.get() == Trust::Constant
    }

    /// See `near`.
    pub fn inherits(&self) -> Option<Sym<'static>> {
        self.inherits
    }
}

impl Heap<'_> {
    pub(super) fn request_invalidation(&mut self) {
        self.registries.assumptions.needs_invalidation = true;
    }

    #[inline(always)]
    pub fn needs_invalidation(&self) -> bool {
        self.registries.assumptions.needs_invalidation
    }

    /// Clears the request for invalidation, and returns the addresses of the watched objects that
    /// have died.
    pub fn begin_invalidation(&mut self) -> FxHashSet<usize> {
        self.registries.assumptions.needs_invalidation = false;
        std::mem::take(&mut self.registries.assumptions.dead)
    }

    pub fn weak<T>(&mut self, object: Ptr<T>) -> Weak<T> {
        self.registries.assumptions.watched.insert(object.address());
        Weak(object)
    }

    /// Like `set_global`, for a name that is not inlined.
    #[inline(always)]
    pub fn store_global(&mut self, symbol: Sym, value: Val) {
        if symbol.is_constant() {
            self.expect_changes(symbol);
        }
        symbol.global.set(value, self);
    }

    /// From now on, no code may assume that this global is constant.
    #[cold]
    pub fn expect_changes(&mut self, symbol: Sym) {
        if symbol.trust.replace(Trust::Variable) == Trust::Constant {
            self.request_invalidation();
        }
    }

    /// Assumes that no environment binds this name. The first binding of it requests invalidation.
    pub fn take_for_unscoped(&mut self, symbol: Sym) -> Weak<Symbol> {
        symbol.is_taken_for_unscoped.set(true);
        self.weak(symbol)
    }

    /// Whether a name's global, and a site's code, are the same in every environment.
    pub fn has_plain_sites(&self) -> bool {
        !self.has_realms && !self.syntax_shadowed
    }

    /// See `syntax_shadowed`.
    pub fn note_shadowed_syntax(&mut self) {
        if !std::mem::replace(&mut self.syntax_shadowed, true) {
            self.request_invalidation();
        }
    }
}
