//! Symbols. Each engine has its own, and a global's value lives in its symbol.

use super::dictionary::Dictionary;
use super::string::hash_text;
use super::{Heap, Inlined, Val};
use crate::heap::pool::{self, Pool, Pooled};
use crate::heap::{Marker, Ptr};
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
}

impl Symbol {
    fn new(name: Cow<'static, str>) -> Self {
        Self {
            global: Cell::new(Val::Unbound),
            builtin: Cell::new(Val::Unbound),
            name,
            inlined: Cell::new(None),
            scoped: Cell::new(false),
            syntactic: Cell::new(false),
            awaits_macro: Cell::new(false),
        }
    }

    /// The bytes that it takes, with its name and its entry among the interned.
    pub(crate) fn footprint(&self) -> usize {
        size_of::<Self>() + self.name.len().next_multiple_of(8) + Dictionary::<Sym>::BYTES_EACH
    }

    pub fn is_keyword(&self) -> bool {
        self.name.len() > 1 && self.name.starts_with(':')
    }
}

impl Sym {
    /// Symbols that were made one after another have near hashes.
    #[inline(always)]
    pub(super) fn hash_by_address(self) -> u64 {
        (self.address() / size_of::<Symbol>()) as u64
    }
}

impl Pooled for Symbol {}

/// The interned symbols. One that has no value and that nothing refers to is collected.
pub(crate) struct Symbols {
    interned: Dictionary<Sym>,
    pool: Pool<Symbol>,
}

impl Symbols {
    pub(super) fn new() -> Self {
        Self {
            interned: Dictionary::with_capacity(1024),
            pool: Pool::new(),
        }
    }

    pub fn find(&self, name: &str) -> Option<Sym> {
        let found = self
            .interned
            .find(hash_text(name.as_bytes()), |symbol| symbol.name == name);
        found.map(|(_, &symbol)| symbol)
    }

    pub fn iter(&self) -> impl Iterator<Item = Sym> {
        self.interned.iter().copied()
    }

    pub(super) fn add(&mut self, name: Cow<'static, str>) -> Sym {
        let symbol = self.pool.add(Symbol::new(name));
        self.interned
            .push(hash_text(symbol.name.as_bytes()), symbol);
        symbol
    }

    pub(super) fn mark_roots(&self, marker: &mut Marker) {
        for symbol in self.iter().filter(|symbol| {
            !symbol.global.get().is_unbound() || !symbol.builtin.get().is_unbound()
        }) {
            marker.value(Val::Symbol(symbol));
        }
    }

    pub(super) fn sweep(&mut self) {
        self.interned.retain(|&symbol| pool::is_marked(symbol));
        self.pool.sweep();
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
        let symbol = self.symbols.add(name);
        self.meter.charge(symbol.footprint());
        symbol
    }

    /// A symbol that is no other, whatever its name.
    pub fn uninterned(&mut self, name: String) -> Sym {
        let symbol = self.symbols.pool.add(Symbol::new(name.into()));
        self.meter.charge(symbol.footprint());
        symbol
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
