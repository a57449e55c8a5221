//! Lazy loading of the *prelude*, the part of the library that is written in Whisper.
//!
//! `build.rs` makes a sorted index of the prelude's definitions. A definition is read and compiled
//! only when it is first used, so start-up time does not grow with the prelude. A name that starts
//! with `%` is private to the prelude.
//!
//! The loaded value is kept in its symbol's `builtin` field, apart from the global. Prelude code
//! refers to that field, so it keeps working when a script redefines the name. Loading a definition
//! never replaces a value that a script has given to the global.

use super::bare::{Sym, Val};
use super::{Context, Vm};
use crate::compile::{self, Unit};
use crate::sandbox::Account;
use crate::source::{Result, Source};
use crate::syntax;
use crate::value::{self, Pos, Rooted};
use std::ops::Range;

pub(crate) struct Definition {
    name: Range<u32>,
    text: Range<u32>,
    pub is_macro: bool,
    topic: u8,
    /// See `Special::body_after`.
    pub body_after: Option<u8>,
    /// For a macro whose real expansion hides its names: the plainer macro that `check` expands.
    pub checked_as: Option<&'static str>,
}

include!(concat!(env!("OUT_DIR"), "/prelude.rs"));

fn slice(range: &Range<u32>) -> &'static str {
    &TEXT[range.start as usize..range.end as usize]
}

impl Definition {
    pub fn name(&self) -> &'static str {
        slice(&self.name)
    }

    /// The name of the definition's file, up to any hyphen.
    pub fn topic(&self) -> &'static str {
        TOPICS[usize::from(self.topic)]
    }

    pub fn text(&self) -> &'static str {
        slice(&self.text)
    }

    pub fn is_public(&self) -> bool {
        !self.name().starts_with('%')
    }

    /// Reads the definition's form, without compiling it.
    pub fn read<'h>(&self, vm: &mut Vm<'h>) -> Result<value::Val<'h>> {
        let forms = syntax::read_all(
            &Source::new("<prelude>", None, self.text())?,
            false,
            &mut vm.heap,
        )?;
        Ok(forms.pairs().next().map_or(Val::NIL, |pair| pair.car()))
    }
}

pub(crate) fn find(name: &str) -> Option<&'static Definition> {
    DEFINITIONS
        .binary_search_by(|definition| definition.name().cmp(name))
        .ok()
        .map(|index| &DEFINITIONS[index])
}

pub(super) fn definition_of(symbol: value::Sym) -> Option<&'static Definition> {
    find(&symbol.name).filter(|_| symbol.is_interned)
}

pub(crate) fn public() -> impl Iterator<Item = &'static Definition> {
    DEFINITIONS
        .iter()
        .filter(|definition| definition.is_public())
}

impl<'h> Vm<'h> {
    /// Records which built-in forms, the prelude's macros among them, a file's definitions hide.
    pub fn note_definitions(&mut self, forms: value::Val<'h>) -> Result<()> {
        let prelude_macro = |name: &str| Some(find(name).filter(|known| known.is_macro)?.name());
        compile::note_definitions(forms, prelude_macro, &mut self.heap)
    }

    /// A closure that takes an environment and evaluates a file's forms there.
    pub fn script(&mut self, forms: value::Val<'h>, once: bool) -> Result<value::Val<'h>> {
        self.note_definitions(forms)?;
        compile::script(forms, once, &mut self.heap).map(value::Val::Closure)
    }

    /// Whether a value is a macro that is expanding one of its uses now.
    pub fn is_expanding(&self, value: value::Val) -> bool {
        matches!(value, value::Val::Macro(closure) if self.expanding.contains(&closure.address()))
    }
}

impl Vm<'static> {
    /// What a name meant when the engine was made. This may collect.
    pub(super) fn builtin(&mut self, symbol: Sym) -> Result<Val> {
        if !symbol.builtin.get().is_unbound() {
            return Ok(symbol.builtin.get());
        }
        let definition = definition_of(symbol).ok_or_else(|| self.unbound(symbol, None))?;
        self.on_account(Some(Account::ENGINE), |vm| vm.load(symbol, definition))
    }

    fn load(&mut self, symbol: Sym, definition: &Definition) -> Result<Val> {
        // The definition assigns the global, which a script may have given a value of its own.
        let (own, awaits_macro, globals) = (
            symbol.global.get(),
            symbol.awaits_macro.get(),
            self.heap.globals,
        );
        let pins = self.heap.pins();
        pins.pin(own);
        pins.pin(Val::symbol(symbol));
        self.make_room_to_compile()?;
        // Otherwise a script's steps would depend on what other scripts had used before it.
        let (counted, gensyms) = (self.heap.meter.stop_counting(), self.services.own.gensyms);
        let loaded = definition.read(self).and_then(|form| {
            let unit = Unit {
                forms: &[(pins.pin(form), Pos::NONE)],
                env: pins.pin(Val::Env(globals)),
                realm: Rooted::NIL,
                in_prelude: true,
            };
            let compiled = compile::compile(&unit, &pins, &mut Context { vm: self })?;
            self.call(compiled.closure.get(&self.heap), &[Val::Env(globals)])
        });
        self.heap.meter.count_again(counted);
        self.services.own.gensyms = gensyms;
        symbol.awaits_macro.set(awaits_macro);
        self.heap.store_global(symbol, own);
        let value = loaded?;
        symbol.builtin.set(value, &mut self.heap);
        if own.is_unbound() && definition.is_public() {
            self.heap.store_global(symbol, value);
        }
        Ok(value)
    }
}
