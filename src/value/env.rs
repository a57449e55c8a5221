//! Scopes that live on the heap.
//!
//! Environments with the same names in the same order share a [`Layout`]. A use of a name remembers
//! the layout in which it last found it, so finding it again is one comparison. Absence is never
//! remembered, so a later binding has nothing to invalidate.

use super::dictionary::Dictionary;
use super::{Heap, Object, Sym, Val};
use crate::bytecode::Name;
use crate::heap::{Marker, Ptr, Traced};
use smallvec::SmallVec;
use std::cell::{Cell, RefCell};

/// Past either of these an environment gets a layout of its own, which grows in place.
const MOST_SHARED_NAMES: usize = 32;
const MOST_SUCCESSORS: usize = 16;

type Successor = (Sym, Ptr<Layout>);

#[derive(Default)]
pub(crate) struct Layout {
    /// A Bloom filter of the names, to pass quickly over scopes that lack one.
    filter: Cell<u64>,
    /// This many leading names are a host object's members. Their slots hold the object.
    members: usize,
    private: bool,
    names: RefCell<Dictionary<Sym>>,
    /// The shared layouts that have one more name.
    successors: RefCell<SmallVec<[Successor; 1]>>,
}

#[inline]
fn filter_bit(symbol: Sym) -> u64 {
    1 << ((symbol.address() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 58)
}

impl Layout {
    pub fn len(&self) -> usize {
        self.names.borrow().len()
    }

    #[inline]
    fn find(&self, symbol: Sym) -> Option<usize> {
        if self.filter.get() & filter_bit(symbol) == 0 {
            return None;
        }
        let names = self.names.borrow();
        let found = names.find(symbol.hash_by_address(), |&name| name == symbol);
        found.map(|(index, _)| index)
    }

    #[inline]
    fn successor(&self, symbol: Sym) -> Option<Ptr<Layout>> {
        self.successors
            .borrow()
            .iter()
            .find(|(name, _)| *name == symbol)
            .map(|&(_, next)| next)
    }

    fn push(&self, symbol: Sym) {
        self.filter.set(self.filter.get() | filter_bit(symbol));
        self.names
            .borrow_mut()
            .push(symbol.hash_by_address(), symbol);
    }
}

impl Traced for Layout {
    fn trace(&self, marker: &mut Marker) {
        self.names
            .borrow()
            .iter()
            .for_each(|&name| marker.value(Val::Symbol(name)));
        // A chain of successors is no longer than `MOST_SHARED_NAMES`.
        for &(_, successor) in self.successors.borrow().iter() {
            marker.object(successor);
        }
    }

    fn payload(&self) -> usize {
        self.names.borrow().bytes()
    }
}

pub(crate) struct Env {
    pub layout: Cell<Ptr<Layout>>,
    /// `None` under the globals.
    pub parent: Option<Ptr<Env>>,
    pub slots: RefCell<SmallVec<[Val; 4]>>,
}

/// Where a name's value is kept.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Slot(Ptr<Env>, usize),
    Member(Ptr<Object>, usize),
    Global,
}

impl Env {
    #[inline]
    pub fn new(layout: Ptr<Layout>, parent: Option<Ptr<Env>>, values: &[Val]) -> Self {
        Self {
            layout: Cell::new(layout),
            parent,
            slots: RefCell::new(SmallVec::from_slice(values)),
        }
    }

    /// Its own names, in the order that they were bound.
    pub fn names(&self) -> Vec<Sym> {
        self.layout.get().names.borrow().iter().copied().collect()
    }

    /// Its own name at `index` with the value, which is `None` for a host object's member.
    pub fn binding(&self, index: usize) -> Option<(Sym, Option<Val>)> {
        let layout = self.layout.get();
        let name = *layout.names.borrow().get(index)?;
        Some((
            name,
            (index >= layout.members).then(|| self.slots.borrow()[index]),
        ))
    }
}

impl Ptr<Env> {
    /// The value of `name` if this environment itself has it, in the layout that was seen last.
    #[inline(always)]
    pub fn cached(self, name: &Name) -> Option<Val> {
        if Some(self.layout.get()) == name.layout.get() {
            self.slots.borrow().get(name.slot.get()).copied()
        } else {
            None
        }
    }

    /// Sets `name` under the same condition as `cached`.
    #[inline(always)]
    pub fn set_cached(self, name: &Name, value: Val) -> Option<()> {
        if Some(self.layout.get()) != name.layout.get() {
            return None;
        }
        self.slots
            .borrow_mut()
            .get_mut(name.slot.get())
            .map(|slot| *slot = value)
    }

    /// Binds a name here, if that is an assignment, or an addition that has been made before and
    /// for which there is room.
    #[inline(never)]
    pub fn bind_as_before(self, name: &Name, value: Val) -> Option<()> {
        let Some(successor) = self.layout.get().successor(name.symbol) else {
            let Place::Slot(_, slot) = self.own_place(name.symbol)? else {
                return None;
            };
            name.remember(self.layout.get(), slot);
            return self.set_cached(name, value);
        };
        let mut slots = self.slots.borrow_mut();
        (slots.len() < slots.capacity()).then(|| {
            slots.push(value);
            self.layout.set(successor);
        })
    }

    /// Where this environment itself keeps `symbol`.
    #[inline]
    pub fn own_place(self, symbol: Sym) -> Option<Place> {
        let layout = self.layout.get();
        let index = layout.find(symbol)?;
        Some(match self.slots.borrow()[index] {
            Val::Object(object) if index < layout.members => Place::Member(object, index),
            _ => Place::Slot(self, index),
        })
    }

    /// Where the nearest `name` is, and how many scopes were passed over.
    #[inline]
    pub fn place(self, name: &Name) -> (Place, usize) {
        let (mut scope, mut passed) = (name.symbol.scoped.get().then_some(self), 0);
        while let Some(env) = scope {
            if Some(env.layout.get()) == name.layout.get() {
                return (Place::Slot(env, name.slot.get()), passed);
            }
            if let Some(place) = env.own_place(name.symbol) {
                if let Place::Slot(_, slot) = place {
                    name.remember(env.layout.get(), slot);
                }
                return (place, passed);
            }
            (scope, passed) = (env.parent, passed + 1);
        }
        (Place::Global, passed)
    }
}

impl Traced for Env {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.layout.get());
        self.parent
            .into_iter()
            .for_each(|parent| marker.value(Val::Env(parent)));
        marker.values(&self.slots.borrow());
    }

    #[inline]
    fn payload(&self) -> usize {
        let slots = self.slots.borrow();
        if slots.spilled() {
            slots.capacity() * size_of::<Val>()
        } else {
            0
        }
    }
}

impl Heap {
    /// A shared layout of distinct names, the first `members` of which are a host object's.
    pub fn layout(&mut self, names: &[Sym], members: usize) -> Ptr<Layout> {
        self.new_layout(names, members, false)
    }

    fn new_layout(&mut self, names: &[Sym], members: usize, private: bool) -> Ptr<Layout> {
        let layout = Layout {
            members,
            private,
            ..Layout::default()
        };
        for &name in names {
            self.mark_scoped(name);
            layout.push(name);
        }
        self.alloc(layout)
    }

    #[inline]
    pub fn new_env(&mut self, layout: Ptr<Layout>, parent: Ptr<Env>, values: &[Val]) -> Ptr<Env> {
        let parent = (parent != self.globals).then_some(parent);
        self.alloc(Env::new(layout, parent, values))
    }

    /// Binds a name in `env` itself. If it is a host object's member, returns that instead.
    pub fn bind(&mut self, env: Ptr<Env>, symbol: Sym, value: Val) -> Option<(Ptr<Object>, usize)> {
        let layout = env.layout.get();
        let successor = layout.successor(symbol);
        match if successor.is_some() {
            None
        } else {
            env.own_place(symbol)
        } {
            _ if env == self.globals => self.set_global(symbol, value),
            Some(Place::Member(object, index)) => return Some((object, index)),
            Some(Place::Slot(_, index)) => env.slots.borrow_mut()[index] = value,
            _ => {
                let mut slots = env.slots.borrow_mut();
                if slots.len() == slots.capacity() {
                    self.meter.charge(
                        slots.len()
                            * if layout.private {
                                48
                            } else {
                                2 * size_of::<Val>()
                            },
                    );
                }
                slots.push(value);
                env.layout
                    .set(successor.unwrap_or_else(|| self.extend(layout, symbol)));
            }
        }
        None
    }

    fn extend(&mut self, layout: Ptr<Layout>, symbol: Sym) -> Ptr<Layout> {
        if layout.private {
            self.mark_scoped(symbol);
            layout.push(symbol);
            return layout;
        }
        let names: Vec<Sym> = layout
            .names
            .borrow()
            .iter()
            .copied()
            .chain([symbol])
            .collect();
        let private =
            names.len() > MOST_SHARED_NAMES || layout.successors.borrow().len() == MOST_SUCCESSORS;
        let extended = self.new_layout(&names, layout.members, private);
        if !private {
            layout.successors.borrow_mut().push((symbol, extended));
        }
        extended
    }

    /// The environment that a value is or carries.
    #[inline]
    pub fn env_of(&mut self, value: Val) -> Option<Ptr<Env>> {
        match value {
            Val::Env(env) => Some(env),
            Val::Object(object) => Some(object.env.get().unwrap_or_else(|| {
                let env = self.new_env(
                    object.layout,
                    self.globals,
                    &vec![value; object.layout.len()],
                );
                object.env.set(Some(env));
                env
            })),
            _ => None,
        }
    }
}
