//! The state of the engine itself: its globals, its modules, its random numbers and its clock.

use super::loader::Loader;
use super::saver::{Holder, Saver};
use super::{Sym, Val};
use crate::host::snapshots::Registry;
use crate::sandbox::random::Random;
use crate::source::Result;
use crate::source::codec::{Decoder, Encoder, ensure};
use crate::vm::OwnServices;
use std::time::Duration;

/// A cache holds fewer patterns than this.
const MOST_PREPAID: usize = 256;

/// What an account has that decides its later results and steps.
pub(super) struct Dice {
    seed: Option<u64>,
    random: Option<Random>,
    gensyms: u64,
    patterns: Vec<String>,
}

impl Dice {
    pub fn of(own: &OwnServices) -> Self {
        let cached = own.cache.iter().flat_map(|cache| cache.keys());
        let mut patterns: Vec<_> = own.prepaid.iter().cloned().chain(cached).collect();
        patterns.drain(..patterns.len().saturating_sub(MOST_PREPAID));
        Self {
            seed: own.seed,
            random: own.random.clone(),
            gensyms: own.gensyms,
            patterns,
        }
    }

    pub fn write(&self, out: &mut Encoder) {
        out.optional(self.seed, Encoder::number);
        out.optional(self.random.as_ref(), |out, random| {
            out.0.extend(random.state())
        });
        out.number(self.gensyms);
        out.list(&self.patterns, |out, pattern| out.text(pattern));
    }

    pub fn read(input: &mut Decoder) -> Result<Self> {
        let dice = Self {
            seed: input.optional(Decoder::number)?,
            random: input.optional(|input| input.array().map(Random::from_state))?,
            gensyms: input.number()?.min(u64::MAX / 2),
            patterns: input.list(Decoder::string)?,
        };
        ensure(
            dice.patterns.len() <= MOST_PREPAID,
            "it has too many patterns",
        )
        .map(|()| dice)
    }

    pub fn give_to(self, own: &mut OwnServices) {
        // An engine that must be deterministic keeps a seed.
        (own.seed, own.random) = (self.seed.or(own.seed), self.random);
        (own.gensyms, own.prepaid) = (self.gensyms, self.patterns);
        (own.cache, own.cache_bytes) = (None, 0);
    }
}

/// All that `Loader::commit` puts into the engine.
pub(super) struct EngineState {
    globals: Vec<(Sym, Val)>,
    modules: Val,
    dice: Dice,
    clock: Duration,
    realms_built: u64,
    is_syntax_shadowed: bool,
    #[cfg(feature = "shapes")]
    scene: Option<super::scene::SavedWorld>,
}

impl Saver<'_> {
    pub(super) fn engine_state(&mut self, out: &mut Encoder) -> Result<()> {
        let all = self.vm.heap.bound_symbols();
        let mut own: Vec<Sym> = all
            .filter(|name| name.is_definition(name.global.get()))
            .collect();
        own.retain(|name| !self.left_out.contains(&*name.name));
        own.sort_by_key(|name| &*name.contents().name);
        out.size(own.len());
        for name in own {
            self.holder = Holder::Global(self.globals.len() as u32);
            self.globals.push(name);
            self.values(out, [Val::symbol(name), name.contents().global.get()])?;
        }
        self.holder = Holder::Engine(&"the imported modules");
        let modules = self.vm.heap.module_index(None).get();
        self.value(out, modules)?;
        Dice::of(&self.vm.services.own).write(out);
        out.duration(self.vm.services.clock.reading());
        out.number(self.vm.services.realms_built);
        out.flag(self.vm.heap.syntax_shadowed);
        self.holder = Holder::Engine(&"the scene");
        #[cfg(feature = "shapes")]
        return self.world(out);
        #[cfg(not(feature = "shapes"))]
        {
            out.flag(false);
            Ok(())
        }
    }
}

impl Loader<'_> {
    pub(super) fn engine_state(&mut self, input: &mut Decoder) -> Result<EngineState> {
        let state = EngineState {
            globals: input.list(|input| Ok((self.symbol(input)?, self.value(input)?)))?,
            modules: self.module_index(input)?,
            dice: Dice::read(input)?,
            clock: input.duration()?,
            realms_built: input.number()?.min(u64::MAX / 2),
            is_syntax_shadowed: input.flag()?,
            #[cfg(feature = "shapes")]
            scene: input.optional(|input| self.world(input))?,
        };
        #[cfg(not(feature = "shapes"))]
        if input.flag()? {
            return Err(super::hosts::lacking_shapes());
        }
        Ok(state)
    }

    /// Replaces the engine's state. It cannot fail.
    pub(super) fn commit(mut self, state: EngineState) {
        self.commit_budgets();
        let registry = Registry::of(self.vm);
        let heap = &mut self.vm.heap;
        // Native code is thrown away when a global that it relies on is set, so each is set only once.
        #[expect(clippy::mutable_key_type, reason = "a symbol hashes by its address")]
        let mut values: rustc_hash::FxHashMap<Sym, Val> = (heap.bound_symbols())
            .filter(|name| name.is_definition(name.global.get()))
            .map(|name| (name, name.first_value()))
            .collect();
        for (name, value) in registry.values.borrow().iter() {
            values.insert(heap.intern(name), heap.get(value));
        }
        values.extend(state.globals);
        for (name, value) in values {
            if !value.is_identical(name.global.get()) {
                heap.set_global(name, value);
            }
        }
        for (name, is_awaited) in self.awaited_macros {
            name.awaits_macro.set(is_awaited);
        }
        if state.is_syntax_shadowed {
            heap.note_shadowed_syntax();
        }
        self.vm
            .heap
            .module_index(None)
            .set(state.modules, &mut self.vm.heap);
        let services = &mut self.vm.services;
        state.dice.give_to(&mut services.own);
        services.clock.set(state.clock);
        services.realms_built = state.realms_built;
        #[cfg(feature = "shapes")]
        super::scene::replace_world(self.vm, state.scene.zip(self.graph));
    }
}
