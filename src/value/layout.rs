//! Hidden classes for environments. A `Layout` lists an environment's names in slot order, and the
//! inline caches of `env.rs` compare layouts by address.
//!
//! All the environments made by one scope of the code start with the same layout. Binding a new
//! name follows a transition to a *successor*, the layout with that one name added. So environments
//! that start alike and gain the same names in the same order go on sharing a layout.
//!
//! An environment with very many names, or whose layout has too many transitions already, gets a
//! *private* layout, which grows in place. Other runtimes call this dictionary mode. A shared
//! layout's names never change, and a private layout's names are only appended to, so a cached slot
//! stays right.

use super::dictionary::Dictionary;
use super::realm::Realm;
use super::{Class, Heap, Seal, Sym};
use crate::heap::{Marker, Ptr, Traced};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Past either of these limits an environment gets a private layout, which grows in place.
const MOST_SHARED_NAMES: usize = 32;
const MOST_SUCCESSORS: usize = 16;
/// How many names an environment that starts empty is expected to get.
const USUAL_NAMES: usize = 4;

type Successor = (Sym<'static>, Ptr<'static, Layout>);

pub(crate) struct Layout {
    /// A Bloom filter of the names, to pass quickly over scopes that lack one.
    filter: Cell<u64>,
    /// This many leading names are a host object's members. Their slots hold the object.
    pub members: usize,
    /// The class of that object.
    class: Option<Rc<Class>>,
    /// Its environments can neither gain a name nor change a value.
    is_frozen: bool,
    /// The frozen layout with the same names, once an environment has needed it.
    frozen: Cell<Option<Ptr<'static, Layout>>>,
    /// An environment that starts with this layout is given room for this many names.
    pub room: usize,
    private: bool,
    /// Environments reach this layout by a transition, and do not start with it.
    #[cfg_attr(not(feature = "jit"), expect(dead_code))]
    pub(super) is_extension: bool,
    pub(super) has_aliases: Cell<bool>,
    names: RefCell<Dictionary<Sym<'static>>>,
    /// The transitions: for each added name, the shared layout that results.
    successors: RefCell<SmallVec<[Successor; 1]>>,
    pub(super) realm: Option<Box<Realm>>,
}

#[inline]
fn filter_bit(symbol: Sym) -> u64 {
    1 << ((symbol.address() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 58)
}

impl Layout {
    pub(super) fn empty() -> Self {
        Self {
            filter: Cell::new(0),
            members: 0,
            class: None,
            is_frozen: false,
            frozen: Cell::new(None),
            room: USUAL_NAMES,
            private: false,
            is_extension: false,
            has_aliases: Cell::new(false),
            names: RefCell::default(),
            successors: RefCell::default(),
            realm: None,
        }
    }

    pub(super) fn of_realm(realm: Realm) -> Self {
        Self {
            room: 0,
            realm: Some(Box::new(realm)),
            ..Self::empty()
        }
    }

    #[inline(always)]
    pub fn class(&self) -> Option<&Rc<Class>> {
        self.class.as_ref()
    }

    #[inline(always)]
    pub fn is_frozen(&self) -> bool {
        self.is_frozen
    }

    /// Whether a `set` from inside its environments is refused if it would create a global.
    pub fn is_sealed(&self) -> bool {
        self.is_frozen || self.class().is_some_and(|class| class.seal == Seal::Sealed)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.names.borrow().len()
    }

    /// Whether an environment can gain a name and keep this layout.
    #[cfg(feature = "jit")]
    pub fn grows_in_place(&self) -> bool {
        self.private
    }

    pub(super) fn name(&self, index: usize) -> Option<Sym<'_>> {
        self.names.borrow().get(index).copied()
    }

    pub fn names(&self) -> Vec<Sym<'_>> {
        self.names.borrow().iter().copied().collect()
    }

    #[inline]
    pub(super) fn find(&self, symbol: Sym) -> Option<usize> {
        if self.filter.get() & filter_bit(symbol) == 0 {
            return None;
        }
        let names = self.names.borrow();
        let found = names.find(symbol.hash_by_address(), |&name| name == symbol);
        found.map(|(index, _)| index)
    }

    #[inline]
    pub(super) fn successor(&self, symbol: Sym) -> Option<Ptr<'_, Layout>> {
        let successors = self.successors.borrow();
        successors
            .iter()
            .find(|(name, _)| *name == symbol)
            .map(|&(_, next)| next)
    }

    fn push(&self, symbol: Sym) {
        self.has_aliases.update(|has| has || symbol.is_alias());
        self.filter.set(self.filter.get() | filter_bit(symbol));
        // SAFETY: `trace` reports it.
        self.names
            .borrow_mut()
            .push(symbol.hash_by_address(), unsafe { symbol.unbounded() });
    }
}

impl Traced for Layout {
    fn trace(&self, marker: &mut Marker) {
        if let Some(realm) = &self.realm {
            return realm.trace(marker);
        }
        for name in marker
            .slice(self.len())
            .filter_map(|index| self.name(index))
        {
            marker.object(name);
        }
        for &(_, successor) in self.successors.borrow().iter() {
            marker.object(successor);
        }
        if let Some(frozen) = self.frozen.get() {
            marker.object(frozen);
        }
    }

    fn payload(&self) -> usize {
        self.names.borrow().bytes() + self.realm.as_ref().map_or(0, |realm| realm.bytes())
    }
}

impl<'h> Heap<'h> {
    /// A shared layout of distinct names, for a scope that will come to have `room` of them.
    pub fn layout(&mut self, names: &[Sym], room: usize) -> Ptr<'h, Layout> {
        self.new_layout(
            names,
            Layout {
                room,
                ..Layout::empty()
            },
        )
    }

    /// A shared layout of the distinct names of a class's members.
    pub fn member_layout(&mut self, class: Class) -> Ptr<'h, Layout> {
        let members = class.members.iter();
        let names: Vec<_> = members.map(|member| self.intern(&member.name)).collect();
        self.new_layout(
            &names,
            Layout {
                members: names.len(),
                class: Some(Rc::new(class)),
                room: 0,
                ..Layout::empty()
            },
        )
    }

    /// The frozen layout with the same names as one that has no class.
    pub(super) fn frozen_layout<'a>(&mut self, layout: Ptr<'a, Layout>) -> Ptr<'a, Layout>
    where
        'h: 'a,
    {
        if let Some(frozen) = layout.frozen.get() {
            return frozen;
        }
        let frozen = self.new_layout(
            &layout.names(),
            Layout {
                is_frozen: true,
                is_extension: true,
                ..Layout::empty()
            },
        );
        // SAFETY: `trace` reports it. A private layout may still grow, but is now no environment's.
        layout.frozen.set(Some(unsafe { frozen.unbounded() }));
        frozen
    }

    fn new_layout(&mut self, names: &[Sym], layout: Layout) -> Ptr<'h, Layout> {
        for &name in names {
            self.mark_scoped(name);
            layout.push(name);
        }
        self.alloc(layout)
    }

    /// The layout with one more name, for which it has no successor yet.
    pub(super) fn extend<'a>(&mut self, layout: Ptr<'a, Layout>, symbol: Sym) -> Ptr<'a, Layout>
    where
        'h: 'a,
    {
        if layout.private {
            let growth = layout.names.borrow().growth();
            self.for_buffer(layout, |meter| meter.charge(growth));
            self.note_added(layout, layout.len(), 2 * Dictionary::<Sym>::BYTES_EACH);
            self.mark_scoped(symbol);
            layout.push(symbol);
            return layout;
        }
        let mut names = layout.names();
        names.push(symbol);
        let private =
            names.len() > MOST_SHARED_NAMES || layout.successors.borrow().len() == MOST_SUCCESSORS;
        let extended = self.new_layout(
            &names,
            Layout {
                members: layout.members,
                class: layout.class.clone(),
                private,
                is_extension: true,
                ..Layout::empty()
            },
        );
        if !private {
            // SAFETY: `trace` reports the successor, and that reports the name.
            layout
                .successors
                .borrow_mut()
                .push(unsafe { (symbol.unbounded(), extended.unbounded()) });
        }
        extended
    }
}
