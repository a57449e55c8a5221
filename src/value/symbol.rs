//! Symbols. Each engine has its own, and a global's value lives in its symbol.

use super::{Heap, Inlined, Marker, Ptr, Traced, Val};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::cell::Cell;

pub(crate) type Sym = Ptr<Symbol>;

pub(crate) struct Symbol {
    pub global: Cell<Val>,
    /// The value that the engine came with. The prelude uses this, so scripts cannot break it.
    pub builtin: Cell<Val>,
    pub name: Cow<'static, str>,
    /// Set for the name of a primitive that the compiler may inline.
    pub inlined: Cell<Option<Inlined>>,
    /// Some environment has had a binding of it. Until then it can only mean the global.
    pub scoped: Cell<bool>,
    /// Compiled code has relied on whether it names a macro or special form.
    pub syntactic: Cell<bool>,
    /// A `defmacro` of it has been read, and has not run yet.
    pub awaits_macro: Cell<bool>,
    reached: Cell<bool>,
}

impl Symbol {
    pub fn new(name: Cow<'static, str>) -> Self {
        Self {
            global: Cell::new(Val::Unbound),
            builtin: Cell::new(Val::Unbound),
            name,
            inlined: Cell::new(None),
            scoped: Cell::new(false),
            syntactic: Cell::new(false),
            awaits_macro: Cell::new(false),
            reached: Cell::new(false),
        }
    }

    pub fn is_keyword(&self) -> bool {
        self.name.len() > 1 && self.name.starts_with(':')
    }
}

impl Traced for Symbol {
    fn trace(&self, marker: &mut Marker) {
        self.reached.set(true);
        marker.value(self.global.get());
        marker.value(self.builtin.get());
    }

    fn payload(&self) -> usize {
        self.name.len() + size_of::<(&str, Sym)>()
    }
}

/// The interned symbols. One that has no value and that nothing refers to is collected.
pub(crate) struct Symbols(FxHashMap<&'static str, Sym>);

impl Symbols {
    pub(super) fn new() -> Self {
        Self(FxHashMap::with_capacity_and_hasher(800, Default::default()))
    }

    pub fn find(&self, name: &str) -> Option<Sym> {
        self.0.get(name).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = Sym> {
        self.0.values().copied()
    }

    /// The key borrows the symbol's own name, so it must leave the map before the symbol is freed.
    pub(super) fn add(&mut self, symbol: Sym) -> Sym {
        self.0.insert(&symbol.get().name, symbol);
        symbol
    }

    pub(super) fn mark_roots(&self, marker: &mut Marker) {
        for symbol in self.iter().filter(|symbol| {
            !symbol.global.get().is_unbound() || !symbol.builtin.get().is_unbound()
        }) {
            marker.object(symbol);
        }
    }

    pub(super) fn sweep(&mut self) {
        self.0.retain(|_, symbol| symbol.reached.replace(false));
    }

    pub(super) fn forget(&mut self) {
        self.0.clear();
    }
}

impl Heap {
    #[inline]
    pub fn intern(&mut self, name: &str) -> Sym {
        self.symbols
            .find(name)
            .unwrap_or_else(|| self.add_symbol(name.to_owned().into()))
    }

    /// Like `intern`, without copying the name.
    pub fn intern_static(&mut self, name: &'static str) -> Sym {
        self.symbols
            .find(name)
            .unwrap_or_else(|| self.add_symbol(name.into()))
    }

    fn add_symbol(&mut self, name: Cow<'static, str>) -> Sym {
        let symbol = self.alloc(Symbol::new(name));
        self.symbols.add(symbol)
    }

    pub fn symbol(&mut self, name: &str) -> Val {
        Val::Symbol(self.intern(name))
    }

    /// Assigns a global, and tells code that inlined its old value.
    pub fn set_global(&mut self, symbol: Sym, value: Val) {
        if let Some(inlined) = symbol
            .inlined
            .get()
            .filter(|_| value != symbol.builtin.get())
        {
            self.redefined |= inlined.mask(false) | inlined.mask(true);
        }
        symbol.global.set(value);
    }

    /// Notes that an environment binds this name, and tells code that assumed that none did.
    pub fn mark_scoped(&mut self, symbol: Sym) {
        symbol.scoped.set(true);
        self.redefined |= symbol.inlined.get().map_or(0, |inlined| inlined.mask(true));
        self.syntax_shadowed |= symbol.syntactic.get();
    }

    /// Whether some compiled code has inlined a primitive whose name now means something else.
    #[inline]
    pub fn inlining_is_stale(&self) -> bool {
        self.inlined & self.redefined != 0
    }
}
