//! The part of Whisper that is written in Whisper.
//!
//! `build.rs` indexes it, and each definition is read and compiled only when it is first used, so
//! start-up does not grow with it. A name that starts with `%` is private to the prelude.

use super::Vm;
use crate::compile::{self, Unit};
use crate::source::{Result, Source};
use crate::syntax;
use crate::value::{Pos, Sym, Val};
use std::ops::Range;

pub(crate) struct Definition {
    name: Range<u32>,
    text: Range<u32>,
    pub is_macro: bool,
    topic: u8,
}

include!(concat!(env!("OUT_DIR"), "/prelude.rs"));

fn slice(range: &Range<u32>) -> &'static str {
    &TEXT[range.start as usize..range.end as usize]
}

impl Definition {
    pub fn name(&self) -> &'static str {
        slice(&self.name)
    }

    /// Its file's name, up to any hyphen.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub fn topic(&self) -> &'static str {
        TOPICS[usize::from(self.topic)]
    }

    pub fn is_public(&self) -> bool {
        !self.name().starts_with('%')
    }

    /// Its form, as data.
    pub fn read(&self, vm: &mut Vm) -> Result<Val> {
        let forms = syntax::read_all(
            &Source::new("<prelude>", None, slice(&self.text))?,
            false,
            &mut vm.heap,
        )?;
        Ok(forms.pairs().next().map_or(Val::Nil, |pair| pair.car()))
    }
}

pub(crate) fn find(name: &str) -> Option<&'static Definition> {
    DEFINITIONS
        .binary_search_by(|definition| definition.name().cmp(name))
        .ok()
        .map(|index| &DEFINITIONS[index])
}

pub(crate) fn public() -> impl Iterator<Item = &'static Definition> {
    DEFINITIONS
        .iter()
        .filter(|definition| definition.is_public())
}

impl Vm {
    /// What a name meant when the engine was made. This may collect.
    pub fn builtin(&mut self, symbol: Sym) -> Result<Val> {
        if !symbol.builtin.get().is_unbound() {
            return Ok(symbol.builtin.get());
        }
        let definition = find(&symbol.name).ok_or_else(|| self.unbound(symbol, None))?;
        // The definition assigns the global, which a script may have given a value of its own.
        let (own, awaits_macro, globals) = (
            symbol.global.get(),
            symbol.awaits_macro.get(),
            self.heap.globals,
        );
        self.heap.pins.extend([own, Val::Symbol(symbol)]);
        let loaded = definition.read(self).and_then(|form| {
            let compiled = compile::compile(
                &Unit {
                    forms: &[(form, Pos::NONE)],
                    env: globals,
                    in_prelude: true,
                },
                self,
            )?;
            self.call(Val::Closure(compiled.closure), &[Val::Env(globals)])
        });
        self.heap.pins.truncate(self.heap.pins.len() - 2);
        symbol.awaits_macro.set(awaits_macro);
        symbol.global.set(own);
        symbol.builtin.set(loaded?);
        if own.is_unbound() && definition.is_public() {
            symbol.global.set(symbol.builtin.get());
        }
        Ok(symbol.builtin.get())
    }
}
