//! Symbols. Each engine has its own, and a global's value lives in its symbol.

use super::assumptions::Trust;
use super::dictionary::Dictionary;
use super::heap::place;
use super::realm::Shadow;
use super::string::hash_text;
use super::{Heap, Inlined, InlinedSet, Slot, Top, Val};
use crate::heap::{Collector, InHeap, Marker, Ptr, Traced};
use crate::sandbox::Meter;
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::cell::Cell;

/// In the collector's unit of work, which is a byte marked.
const ENTRY_WORK: usize = 32;

pub(crate) type Sym<'h> = Ptr<'h, Symbol>;

pub(crate) struct Symbol {
    pub global: Slot,
    /// The value that the engine came with. The prelude uses this, so scripts cannot break it.
    pub builtin: Slot,
    pub name: Cow<'static, str>,
    /// It is the symbol that the reader gives for its name.
    pub is_interned: bool,
    /// Set for the name of a primitive that the compiler may inline.
    pub inlined: Option<Inlined>,
    /// Some environment has had a binding of it. Until then it can only mean the global.
    pub scoped: Cell<bool>,
    /// Compiled code has relied on whether it names a macro or special form.
    pub syntactic: Cell<bool>,
    /// A `defmacro` of it has been read, and has not run yet.
    pub awaits_macro: Cell<bool>,
    pub(super) trust: Cell<Trust>,
    /// Native code relies on its not being `scoped`.
    pub(super) is_taken_for_unscoped: Cell<bool>,
    /// Set for an alias. See `alias.rs`.
    pub(super) renames: Option<Sym<'static>>,
    /// The environment of the macro that made an alias, if that was not a local scope.
    pub(super) home: Slot,
    /// Set if it stands for another in a realm.
    pub(super) shadow: Option<Shadow>,
    /// The symbol whose value a shadow can use as it is, while it has none.
    pub(super) inherits: Option<Sym<'static>>,
}

/// A special form or a primitive.
#[derive(Clone, Copy)]
pub(crate) enum Builtin {
    Special(&'static super::Special),
    Primitive(&'static super::Primitive, Option<Inlined>),
}

/// All of them, by name. An engine makes the symbol for one when it first meets the name, so that
/// making an engine takes no longer as the library grows. Only the prelude can use a name with `%`.
pub(crate) type Builtins = &'static FxHashMap<&'static str, Builtin>;

impl Symbol {
    pub(super) fn new(name: Cow<'static, str>) -> Self {
        Self {
            global: Slot::new(Val::Unbound),
            builtin: Slot::new(Val::Unbound),
            name,
            is_interned: false,
            inlined: None,
            scoped: Cell::new(false),
            syntactic: Cell::new(false),
            awaits_macro: Cell::new(false),
            trust: Cell::new(Trust::Untried),
            is_taken_for_unscoped: Cell::new(false),
            renames: None,
            home: Slot::new(Val::NIL),
            shadow: None,
            inherits: None,
        }
    }

    fn of_builtin(name: &'static str, builtin: Builtin) -> Self {
        let (value, inlined) = match builtin {
            Builtin::Special(special) => (Val::Special(special), None),
            Builtin::Primitive(primitive, inlined) => (Val::Primitive(primitive), inlined),
        };
        let global = if name.starts_with('%') {
            Val::Unbound
        } else {
            value
        };
        Self {
            global: Slot::new(global),
            builtin: Slot::new(value),
            inlined,
            ..Self::new(name.into())
        }
    }

    /// Its value as a global, or the one that it inherits from just outside. It may be unbound.
    #[inline(always)]
    pub fn near(&self) -> Val<'_> {
        let own = self.global.get();
        if !own.is_unbound() {
            return own;
        }
        std::hint::cold_path();
        self.inherits.map_or(own, |outer| outer.global.get())
    }

    /// Whether this value for the name would be a script's or the host's: neither unbound nor built in.
    #[inline(always)]
    pub fn is_definition(&self, value: Val) -> bool {
        !value.is_unbound() && value != self.builtin.get()
    }

    /// Its value as a global in a new engine. That is unbound for a name that the prelude has yet to define.
    pub fn first_value(&self) -> Val<'_> {
        match self.name.starts_with('%') {
            true => Val::Unbound,
            false => self.builtin.get(),
        }
    }

    pub fn is_keyword(&self) -> bool {
        self.name.len() > 1 && self.name.starts_with(':')
    }

    fn has_value(&self) -> bool {
        !self.global.get().is_unbound() || !self.builtin.get().is_unbound()
    }
}

impl InHeap<Symbol> {
    /// Symbols that were made one after another have near hashes.
    #[inline(always)]
    pub(super) fn hash_by_address(&self) -> u64 {
        (self.address() / size_of::<Symbol>()) as u64
    }
}

impl Traced for Symbol {
    fn trace(&self, marker: &mut Marker) {
        if let Some((closing, shadow)) = marker.closing.zip(self.shadow)
            && (shadow.realm.as_realm()).is_some_and(|realm| realm.account == closing)
        {
            self.global.abandon(Val::Unbound);
            self.builtin.abandon(Val::Unbound);
        }
        marker.value(self.global.get());
        marker.value(self.builtin.get());
        if let Some(original) = self.renames {
            marker.object(original);
        }
        marker.value(self.home.get());
        if let Some(shadow) = self.shadow {
            marker.object(shadow.realm);
            marker.object(shadow.outer);
        }
    }

    /// Its name, and its entry among the interned.
    fn payload(&self) -> usize {
        self.name.len().next_multiple_of(8) + Dictionary::<Sym>::BYTES_EACH
    }
}

/// The interned symbols. One that has no value and that nothing refers to is collected.
pub(super) struct Symbols {
    interned: Dictionary<Sym<'static>>,
    builtins: Builtins,
    /// Those before this one have yet to be looked at in this phase of a cycle.
    remaining: usize,
}

impl Symbols {
    pub fn new(builtins: Builtins) -> Self {
        Self {
            interned: Dictionary::default(),
            builtins,
            remaining: 0,
        }
    }

    /// Makes `t`, whose value is itself.
    pub fn add_truth(&mut self, collector: &mut Collector, meter: &mut Meter) -> Sym<'static> {
        let t = Symbol {
            is_interned: true,
            ..Symbol::new("t".into())
        };
        let t = place(t, collector, meter);
        t.global.initialise(Val::symbol(t));
        t.builtin.initialise(Val::symbol(t));
        self.interned.push(hash_text(b"t"), t);
        t
    }

    pub fn bound(&self) -> impl Iterator<Item = Sym<'static>> {
        self.interned
            .iter()
            .copied()
            .filter(|symbol| symbol.has_value())
    }

    pub fn begin(&mut self) {
        self.remaining = self.interned.len();
    }

    fn next(&mut self, marker: &mut Marker) -> Option<Sym<'static>> {
        if !marker.has_time() {
            return None;
        }
        marker.spend(ENTRY_WORK);
        self.remaining = self.remaining.checked_sub(1)?;
        self.interned.get(self.remaining).copied()
    }

    /// Marks those that have a value. True if there were no more to look at.
    pub fn mark(&mut self, marker: &mut Marker) -> bool {
        if self.remaining == 0 {
            return true;
        }
        while let Some(symbol) = self.next(marker) {
            if symbol.has_value() {
                marker.object(symbol);
            }
        }
        false
    }

    pub fn prune(&mut self, marker: &mut Marker) -> bool {
        while self.remaining > 0
            && let Some(symbol) = self.next(marker)
        {
            if !symbol.is_marked() {
                self.interned.swap_remove(self.remaining);
            }
        }
        if self.remaining == 0 {
            self.interned.shrink_if_sparse();
        }
        self.remaining == 0
    }
}

impl<'h> Heap<'h> {
    /// The symbol with this name, if there is one or the name is built in.
    #[inline]
    pub fn find_symbol(&mut self, name: &str) -> Option<Sym<'h>> {
        let symbols = &self.registries.symbols;
        if let Some((_, &symbol)) = symbols
            .interned
            .find(hash_text(name.as_bytes()), |symbol| symbol.name == name)
        {
            // The cycle under way may have found nothing that refers to it.
            self.shade(|| Val::symbol(symbol));
            return Some(symbol);
        }
        let (&name, &builtin) = symbols.builtins.get_key_value(name)?;
        Some(self.add_symbol(Symbol::of_builtin(name, builtin)))
    }

    #[inline]
    pub fn intern(&mut self, name: &str) -> Sym<'h> {
        self.find_symbol(name)
            .unwrap_or_else(|| self.add_symbol(Symbol::new(name.to_owned().into())))
    }

    /// Like `intern`, without copying the name.
    pub fn intern_static(&mut self, name: &'static str) -> Sym<'h> {
        self.find_symbol(name)
            .unwrap_or_else(|| self.add_symbol(Symbol::new(name.into())))
    }

    fn add_symbol(&mut self, mut symbol: Symbol) -> Sym<'h> {
        symbol.is_interned = true;
        let symbol = self.alloc(symbol);
        // SAFETY: the list forgets it before it is swept.
        self.registries
            .symbols
            .interned
            .push(hash_text(symbol.name.as_bytes()), unsafe {
                symbol.unbounded()
            });
        symbol
    }

    /// A symbol that is no other, whatever its name.
    pub fn uninterned(&mut self, name: String) -> Sym<'h> {
        self.alloc(Symbol::new(name.into()))
    }

    pub fn symbol(&mut self, name: &str) -> Val<'h> {
        Val::symbol(self.intern(name))
    }

    /// The names of the globals that have values: those that scripts made, and then the built-in ones.
    pub fn global_names(&self) -> impl Iterator<Item = &'h str> {
        let Symbols { builtins, .. } = self.registries.symbols;
        let made = self
            .registries
            .symbols
            .bound()
            .filter(|symbol| !symbol.global.get().is_unbound());
        let made = made
            .map(|symbol| &*symbol.contents().name)
            .filter(|name| name.starts_with('%') || !builtins.contains_key(name));
        made.chain(
            builtins
                .keys()
                .copied()
                .filter(|name| !name.starts_with('%')),
        )
    }

    /// The interned symbols that have a value, as a global or built in.
    pub fn bound_symbols(&self) -> impl Iterator<Item = Sym<'h>> {
        self.registries
            .symbols
            .bound()
            .map(|symbol| -> Sym<'h> { symbol })
    }

    /// Those of `global_names` that do not mean what they did when the engine was made.
    pub fn own_global_names(&self) -> impl Iterator<Item = &'h str> {
        let symbols = self.registries.symbols.bound();
        let own = symbols.filter(|symbol| symbol.is_definition(symbol.global.get()));
        own.map(|symbol| &*symbol.contents().name)
    }

    /// Assigns a global, and tells code that inlined its old value.
    pub fn set_global(&mut self, symbol: Sym, value: Val) {
        if let Some(inlined) = symbol.inlined
            && value != symbol.origin().builtin.get()
        {
            let top = symbol.shadow.map(|shadow| shadow.realm);
            self.redefine(top, inlined.mask(false) | inlined.mask(true));
        }
        self.store_global(symbol, value);
    }

    /// Patches the code of a top level that has inlined these names.
    pub fn redefine(&mut self, top: Top, names: InlinedSet) {
        let Some(work) = self.inlining_of(top).redefine(names) else {
            return;
        };
        // The globals can do this only once for each name, but a script can make realms for ever.
        if top.is_some() {
            self.meter.fuel -= 2 * work as i64;
        }
        self.request_invalidation();
    }

    /// Notes that an environment binds this name, and tells code that assumed that none did.
    pub fn mark_scoped(&mut self, symbol: Sym) {
        symbol.scoped.set(true);
        if symbol.is_taken_for_unscoped.take() {
            self.request_invalidation();
        }
        if let Some(inlined) = symbol.inlined {
            self.redefine(None, inlined.mask(true));
        }
        if symbol.syntactic.get() {
            self.note_shadowed_syntax();
        }
    }
}
