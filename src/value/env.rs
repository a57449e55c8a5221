//! Environments: the scopes that live on the heap, and the inline caches for finding names in them.
//!
//! An environment is a row of values, a parent, and a [`Layout`]. The layout is its hidden class,
//! which maps each name to a slot and is shared between environments (see `layout.rs`).
//!
//! Each use of a name in compiled code has a [`Name`], which is a monomorphic inline cache: it
//! holds the layout and the slot where the name was last found. If an environment has that layout,
//! the lookup is one comparison and a load. Otherwise the lookup searches the chain of parents, and
//! updates the cache.
//!
//! A cache never needs invalidation. A name's slot in a layout never changes, and absence is never
//! cached, so a later binding cannot make a cache wrong.

use super::slots::{Slots, WithSlots, empty_object};
use super::{Heap, Layout, Object, Sym, Val};
use crate::heap::{Collector, InHeap, Marker, Ptr, Traced};
use crate::sandbox::Meter;
use std::cell::Cell;

#[repr(C)]
pub(crate) struct Env {
    /// One for each name of the layout.
    slots: Slots,
    pub(super) layout: Cell<Ptr<'static, Layout>>,
    /// `None` under the globals.
    pub(super) parent: Option<Ptr<'static, Env>>,
}

// SAFETY: see the definition.
unsafe impl WithSlots for Env {}

/// Where a name's value is kept.
#[derive(Clone, Copy)]
pub(crate) enum Place<'h> {
    Slot(Ptr<'h, Env>, usize),
    Member(Ptr<'h, Object>, usize),
    Global,
}

/// Set in `Name::slot` for a host object's member. No environment has such a slot, so the fast path for
/// ordinary variables misses without a test of its own.
const MEMBER: usize = 1 << (usize::BITS - 1);

/// A use of a name, with its inline cache: the layout and slot where the name was last found.
pub(crate) struct Name<'h> {
    pub symbol: Sym<'h>,
    /// The symbol that holds the name's value if no scope binds it. `None` if that depends on the
    /// environment.
    pub global: Option<Sym<'h>>,
    /// The cached layout is only ever compared, so overwriting it needs no write barrier.
    layout: Cell<Option<Ptr<'static, Layout>>>,
    slot: Cell<usize>,
}

impl<'h> Name<'h> {
    pub fn new(symbol: Sym<'h>) -> Self {
        Self {
            symbol,
            global: None,
            layout: Cell::new(None),
            slot: Cell::new(0),
        }
    }

    /// A use in code whose top level is known. See `Heap::global_in`.
    pub fn with_global(symbol: Sym<'h>, global: Sym<'h>) -> Self {
        Self {
            global: Some(global),
            ..Self::new(symbol)
        }
    }

    fn remember(&self, env: &Env, slot: usize) {
        self.layout.set(Some(env.layout.get()));
        self.slot.set(slot);
    }

    /// The index of the host object's member that it is, if it was last found in this layout.
    #[inline(always)]
    pub(super) fn member_in(&self, layout: Ptr<'static, Layout>) -> Option<usize> {
        let slot = self.slot.get();
        (Some(layout) == self.layout.get() && slot & MEMBER != 0).then_some(slot & !MEMBER)
    }

    /// Looks for it among a layout's members, and fills the cache if it is there.
    #[inline(never)]
    pub(super) fn find_member(&self, layout: Ptr<'static, Layout>) -> Option<usize> {
        let index = layout.find(self.symbol).filter(|&at| at < layout.members)?;
        self.layout.set(Some(layout));
        self.slot.set(index | MEMBER);
        Some(index)
    }

    #[inline(always)]
    fn was_found_in(&self, env: &Env) -> bool {
        Some(env.layout.get()) == self.layout.get()
    }

    pub fn trace(&self, marker: &mut Marker) {
        // A shadow keeps its symbol.
        marker.object(self.global.unwrap_or(self.symbol));
        if let Some(layout) = self.layout.get() {
            marker.object(layout);
        }
    }
}

impl Env {
    pub(super) fn globals(
        layout: Ptr<'static, Layout>,
        collector: &mut Collector,
        meter: &mut Meter,
    ) -> Ptr<'static, Self> {
        empty_object(collector, meter, |slots| Self {
            slots,
            layout: Cell::new(layout),
            parent: None,
        })
    }

    /// `None` under the globals.
    #[inline(always)]
    pub fn parent(&self) -> Option<Ptr<'_, Env>> {
        self.parent
    }

    pub fn layout(&self) -> Ptr<'_, Layout> {
        self.layout.get()
    }

    #[inline(always)]
    pub fn is_frozen(&self) -> bool {
        self.layout.get().is_frozen()
    }

    /// Its own names, in the order that they were bound. Those that are a macro's own are left out.
    pub fn names(&self) -> Vec<Sym<'_>> {
        let mut names = self.layout.get().names();
        names.retain(|name| !name.is_alias());
        names
    }

    /// One of `names` with its value, which is `None` for a host object's member.
    pub fn binding(&self, index: usize) -> Option<(Sym<'_>, Option<Val<'_>>)> {
        if !self.layout.get().has_aliases.get() {
            return self.any_binding(index);
        }
        let all = (0..).map_while(|index| self.any_binding(index));
        all.filter(|(name, _)| !name.is_alias()).nth(index)
    }

    fn any_binding(&self, index: usize) -> Option<(Sym<'_>, Option<Val<'_>>)> {
        let layout = self.layout.get();
        Some((
            layout.name(index)?,
            (index >= layout.members).then(|| self.slot(index)),
        ))
    }

    /// The host object whose members it starts with.
    pub fn owner(&self) -> Option<Ptr<'_, Object>> {
        match self.slots.get(0)? {
            Val::Object(object) if self.layout.get().members > 0 => Some(object),
            _ => None,
        }
    }

    /// The value at a `Place::Slot`.
    #[inline]
    pub fn slot(&self, index: usize) -> Val<'_> {
        self.slots.get(index).expect("each name has a slot")
    }

    #[inline]
    pub fn set_slot(&self, index: usize, value: Val, heap: &mut Heap) {
        self.slots
            .set(index, value, heap)
            .expect("each name has a slot");
    }

    /// The value of `name`, if its inline cache hits on this environment's own layout.
    #[inline(always)]
    pub fn cached(&self, name: &Name) -> Option<Val<'_>> {
        if name.was_found_in(self) {
            self.slots.get(name.slot.get())
        } else {
            None
        }
    }

    /// The member that `name` is, under the same condition as `cached`.
    #[inline(always)]
    pub fn cached_member(&self, name: &Name) -> Option<(Ptr<'_, Object>, usize)> {
        let index = name.member_in(self.layout.get())?;
        match self.slots.get(0)? {
            Val::Object(object) => Some((object, index)),
            _ => None,
        }
    }

    /// Sets `name` under the same condition as `cached`.
    #[inline(always)]
    pub fn set_cached(&self, name: &Name, value: Val, heap: &mut Heap) -> Option<()> {
        if name.was_found_in(self) {
            self.slots.set(name.slot.get(), value, heap)
        } else {
            None
        }
    }

    /// Adds a slot, for the last name of `layout`.
    #[inline(always)]
    fn add(&self, layout: Ptr<Layout>, value: Val, heap: &mut Heap) {
        self.slots.push_anyway(value, heap);
        self.set_layout(layout, heap);
    }

    #[inline(always)]
    fn set_layout(&self, layout: Ptr<Layout>, heap: &mut Heap) {
        if let Some(marker) = heap.marking() {
            marker.object(self.layout.get());
        }
        // SAFETY: `trace` reports it.
        self.layout.set(unsafe { layout.unbounded() });
    }
}

impl InHeap<Env> {
    /// The fast path of binding a name here. It succeeds if the name is already bound here, or if
    /// the layout has a transition for the name and there is room for another slot.
    #[inline(never)]
    pub fn bind_as_before(&self, name: &Name, value: Val, heap: &mut Heap) -> Option<()> {
        let Some(successor) = self.layout.get().successor(name.symbol) else {
            let (Place::Slot(_, slot), false) = (self.own_place(name.symbol)?, self.is_frozen())
            else {
                return None;
            };
            name.remember(self, slot);
            return self.set_cached(name, value, heap);
        };
        (!self.slots.is_full()).then(|| self.add(successor, value, heap))
    }

    /// Where this environment itself keeps `symbol`.
    #[inline]
    pub fn own_place(&self, symbol: Sym) -> Option<Place<'_>> {
        let layout = self.layout.get();
        let index = layout.find(symbol)?;
        Some(match self.slot(index) {
            Val::Object(object) if index < layout.members => Place::Member(object, index),
            _ => Place::Slot(self, index),
        })
    }

    /// Where the nearest `name` is, and how many scopes were passed over.
    #[inline]
    pub fn place(&self, name: &Name) -> (Place<'_>, usize) {
        let (mut scope, mut passed) = (name.symbol.scoped.get().then_some(self), 0);
        while let Some(env) = scope {
            if name.was_found_in(env) {
                return match env.cached_member(name) {
                    Some((object, index)) => (Place::Member(object, index), passed),
                    None => (Place::Slot(env, name.slot.get()), passed),
                };
            }
            if let Some(place) = env.own_place(name.symbol) {
                match place {
                    Place::Slot(_, slot) => name.remember(env, slot),
                    Place::Member(_, index) => name.remember(env, index | MEMBER),
                    Place::Global => {}
                }
                return (place, passed);
            }
            (scope, passed) = (env.parent, passed + 1);
        }
        (Place::Global, passed)
    }

    /// Like `place`, for an assignment. `None` if the name is in a frozen environment. The name's cache
    /// then forgets it, so that `set_cached` needs no test.
    #[inline]
    pub fn place_to_set(&self, name: &Name) -> Option<(Place<'_>, usize)> {
        match self.place(name) {
            (Place::Slot(env, _), _) if env.is_frozen() => {
                name.layout.set(None);
                None
            }
            found => Some(found),
        }
    }

    /// What a name means here, as far as can be told without running anything. A host object's
    /// member is nil, and a global that the prelude has yet to define is unbound.
    /// `global` is the name's symbol in the top level.
    pub fn peek<'a>(&'a self, global: Sym<'a>) -> Val<'a> {
        match self.place(&Name::new(global.origin())).0 {
            Place::Slot(env, slot) => env.slot(slot),
            Place::Member(..) => Val::NIL,
            Place::Global => global.nearest(),
        }
    }
}

impl Traced for Env {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.layout.get());
        if let Some(parent) = self.parent {
            marker.object(parent);
        }
        self.slots.trace(marker);
    }

    #[inline]
    fn payload(&self) -> usize {
        self.slots.payload()
    }
}

impl<'h> Heap<'h> {
    /// `values` has one for each name of the layout.
    #[inline]
    pub fn new_env(
        &mut self,
        layout: Ptr<Layout>,
        parent: Ptr<Env>,
        values: &[Val],
    ) -> Ptr<'h, Env> {
        self.env_from(layout, parent, values.len(), |index| values[index])
    }

    /// Like `new_env`, where `value` gives each of the `count` values.
    #[inline(always)]
    pub fn env_from<'v>(
        &mut self,
        layout: Ptr<Layout>,
        parent: Ptr<Env>,
        count: usize,
        value: impl Fn(usize) -> Val<'v>,
    ) -> Ptr<'h, Env> {
        // SAFETY: `trace` reports both.
        let (layout, parent) = unsafe { (layout.unbounded(), parent.unbounded()) };
        let parent = (parent != self.globals).then_some(parent);
        self.with_slots(count, layout.room, value, |slots| Env {
            slots,
            layout: Cell::new(layout),
            parent,
        })
    }

    /// An environment with no names yet.
    pub fn empty_env(&mut self, parent: Ptr<Env>) -> Ptr<'h, Env> {
        self.new_env(self.empty_layout, parent, &[])
    }

    /// Makes an environment refuse every change. It must be neither a top level nor a host object's.
    pub fn freeze(&mut self, env: Ptr<Env>) {
        if !env.is_frozen() {
            let frozen = self.frozen_layout(env.layout.get());
            env.set_layout(frozen, self);
        }
    }

    /// Replaces the members that an object's environment starts with.
    pub(super) fn change_members(&mut self, env: Ptr<Env>, members: Ptr<Layout>, object: Val) {
        let own: Vec<_> = (0..)
            .map_while(|index| env.any_binding(index))
            .filter_map(|(name, value)| Some((name, value?)))
            .collect();
        while env.slots.pop(self).is_some() {}
        for _ in 0..members.len() {
            env.slots.push_anyway(object, self);
        }
        env.set_layout(members, self);
        for (name, value) in own {
            self.bind(env, name, value);
        }
    }

    /// Binds a name in `env` itself. If it is a host object's member, returns that instead.
    pub fn bind<'a>(
        &mut self,
        env: Ptr<'a, Env>,
        symbol: Sym,
        value: Val,
    ) -> Option<(Ptr<'a, Object>, usize)> {
        let layout = env.layout.get();
        if self.is_top(env) {
            let global = self.global_in(Some(env), symbol);
            self.set_global(global, value);
        } else if let Some(successor) = layout.successor(symbol) {
            env.add(successor, value, self);
        } else {
            match env.own_place(symbol) {
                Some(Place::Member(object, index)) => return Some((object, index)),
                Some(Place::Slot(_, index)) => env.set_slot(index, value, self),
                _ => {
                    let extended = self.extend(layout, symbol);
                    env.add(extended, value, self);
                }
            }
        }
        None
    }
}
