//! Reads and writes globals, and variables in scopes that are on the heap.
//!
//! A use of a name first tries its inline cache, which holds the hidden class and the slot where
//! the name was last found (see `value/env.rs`). This module handles a miss, by walking the chain
//! of environments. The walk ends at a slot, at a member of a host object, or at the top level,
//! where a global's value is stored in its symbol.
//!
//! The `quick_` functions never collect, run host code or count steps, so the loop can call them
//! without stopping. They return `None` for anything harder. `get_name`, `set_name` and `bind`
//! handle every case, and may collect. The error for an unbound name, with its suggestions, is also
//! built here.

use super::bare::{Name, Place, Ptr, Sym, Val};
use super::{Vm, advice, prelude};
use crate::bytecode::{Capture, Role};
use crate::heap;
use crate::source::{Error, ErrorKind, Result, nearest, shorten};
use crate::value::{self, Closure, Env, Seal};

/// A lookup that passes this many scopes takes the slow path, which charges steps for the walk.
pub(super) const SHORT_CHAIN: usize = 16;
/// At most this many names are compared with an unbound name, to suggest a spelling.
const MOST_NAMES: usize = 20_000;

impl<'h> Vm<'h> {
    pub fn is_global(&self, symbol: value::Sym) -> bool {
        !symbol.nearest().is_unbound()
            || prelude::definition_of(symbol.origin())
                .is_some_and(|definition| definition.is_public())
    }

    /// The names of all globals, loaded or not.
    pub fn global_names(&self) -> impl Iterator<Item = &'h str> {
        let bound = self
            .heap
            .global_names()
            .filter(|name| prelude::find(name).is_none());
        bound.chain(prelude::public().map(|definition| definition.name()))
    }

    #[cold]
    pub fn unbound(&self, symbol: value::Sym, env: Option<heap::Ptr<'h, Env>>) -> Error {
        let error = Error::of(
            ErrorKind::Unbound,
            format!("the name `{}` is not bound", shorten(&symbol.name)),
        );
        if let Some(closure) = self.fiber.closure_at(self.fiber.base)
            && let Some(outside) = closure.proto().outside.get()
            && outside.names.iter().any(|name| **name == *symbol.name)
        {
            return error.with_help(format!(
                "this is evaluated inside the object, which cannot see the caller's `{}`; write {}",
                shorten(&symbol.name),
                outside.instead
            ));
        }
        // Looking for a near name is wasted on an error that is about to be caught.
        let is_caught = self
            .fiber
            .handlers
            .iter()
            .rev()
            .take(100)
            .any(|handler| handler.role == Role::Catch);
        let near = (!is_caught).then(|| self.names_in_scope(env));
        let own = near.and_then(|names| nearest(&symbol.name, names.into_iter()));
        match (own, advice::about(&symbol.name)) {
            (Some(own), Some(advice)) => {
                error.with_help(format!("did you mean `{own}`? If not, {advice}"))
            }
            (None, Some(advice)) => error.with_help(advice),
            (None, None) if !is_caught => {
                error.suggesting(nearest(&symbol.name, self.global_names().take(MOST_NAMES)))
            }
            (own, None) => error.suggesting(own),
        }
    }

    /// The names that scripts have made, and that the running code can see.
    fn names_in_scope(&self, env: Option<heap::Ptr<'h, Env>>) -> Vec<&'h str> {
        let scopes = std::iter::successors(env, |env| env.parent()).take(100);
        let mut names: Vec<_> = scopes
            .flat_map(|env| env.names())
            .take(MOST_NAMES)
            .collect();
        let mut realm = env.filter(|env| env.as_realm().is_some());
        if let Some(proto) = self
            .fiber
            .closure_at(self.fiber.base)
            .map(|closure| closure.proto())
        {
            let here = proto.index_of(self.fiber.pc).saturating_sub(1) as u32;
            let locals = proto
                .locals
                .iter()
                .filter(|local| local.live.contains(&here));
            names.extend(
                locals
                    .filter_map(|local| local.symbol)
                    .chain(proto.around.iter().copied()),
            );
            realm = realm.or(proto.realm);
        }
        names.extend(realm.into_iter().flat_map(|realm| realm.realm_names()));
        let names = names
            .into_iter()
            .filter(|name| !name.is_alias())
            .map(|name| &*name.contents().name);
        names
            .chain(self.heap.own_global_names())
            .take(MOST_NAMES)
            .collect()
    }
}

impl Vm<'static> {
    /// A global's value. The prelude's definitions are compiled here, when they are first needed, so
    /// this may collect.
    pub(super) fn global(&mut self, symbol: Sym) -> Result<Val> {
        if symbol.nearest().is_unbound() && self.is_global(symbol) {
            let (origin, _kept) = (symbol.origin(), self.heap.root(Val::symbol(symbol)));
            let value = self.builtin(origin)?;
            self.heap.store_global(origin, value);
        }
        match symbol.nearest() {
            Val::Unbound => Err(self.unbound(symbol.origin(), None)),
            value => Ok(self.inherited(symbol, value)),
        }
    }

    /// The symbol that holds a name's global value, if that is known without finding the realm.
    #[inline]
    fn known_global(&self, name: &Name) -> Option<Sym> {
        name.global
            .or((!self.heap.has_realms).then_some(name.symbol))
    }

    /// Like `known_global`, for the running code's use of a name in `env`.
    fn global_of(&mut self, env: Ptr<Env>, name: &Name) -> Sym {
        self.known_global(name).unwrap_or_else(|| {
            let top = self.heap.top_for(env, self.running().realm);
            self.heap.global_in(top, name.symbol)
        })
    }

    pub(super) fn scope_of(&mut self, source: Capture) -> Result<Ptr<Env>> {
        let value = self.fetch_at(self.fiber.base, source);
        self.heap
            .env_of(value)
            .ok_or_else(|| value.mismatch("an environment"))
    }

    /// A name's value, if finding it needs no host code, no loading and no long walk.
    #[inline(never)]
    pub(super) fn quick_get(&self, env: Ptr<Env>, name: &Name) -> Option<Val> {
        match env.place(name) {
            (Place::Slot(env, slot), ..SHORT_CHAIN) => Some(env.slot(slot)),
            (Place::Global, ..SHORT_CHAIN) => {
                Some(self.known_global(name)?.near()).filter(|value| !value.is_unbound())
            }
            _ => None,
        }
    }

    #[inline(never)]
    pub(super) fn quick_set(&mut self, env: Ptr<Env>, name: &Name, value: Val) -> Option<()> {
        match env.place_to_set(name)? {
            (Place::Slot(env, slot), ..SHORT_CHAIN) => env.set_slot(slot, value, &mut self.heap),
            (Place::Global, ..SHORT_CHAIN) if name.symbol.inlined.is_none() => {
                // A sealed object may forbid a new global, or replacing a built-in.
                let global = self
                    .known_global(name)
                    .filter(|global| name.symbol.is_definition(global.near()));
                self.heap.store_global(global?, value)
            }
            _ => return None,
        }
        Some(())
    }

    /// For the arguments `(object name …)`: the environment and slot that hold the name, if a short
    /// walk finds them.
    #[inline]
    fn near_member(arguments: &[Val]) -> Option<(Ptr<Env>, usize)> {
        let &[Val::Env(object), Val::Symbol(name), ..] = arguments else {
            return None;
        };
        match object.place(&Name::new(name.sym())) {
            (Place::Slot(env, slot), ..SHORT_CHAIN) => Some((env, slot)),
            _ => None,
        }
    }

    /// The usual case of `set-in`.
    #[inline(never)]
    pub(super) fn quick_set_in(&mut self, arguments: &[Val]) -> Option<Val> {
        let (&[_, _, value], (env, slot)) = (arguments, Self::near_member(arguments)?) else {
            return None;
        };
        (!env.is_frozen()).then(|| {
            env.set_slot(slot, value, &mut self.heap);
            value
        })
    }

    /// In the usual case of the `send` in `slot`, puts the method and its arguments in its place.
    #[inline]
    pub(super) fn quick_send(&mut self, slot: usize, count: usize) -> Option<Ptr<Closure>> {
        let call = &mut self.fiber.stack[slot..=slot + count];
        let (env, index) = Self::near_member(&call[1..])?;
        let Val::Closure(method) = env.contents().slot(index) else {
            return None;
        };
        call[2] = Val::Closure(method);
        for index in 2..call.len() {
            call[index - 2] = call[index];
        }
        Some(method)
    }

    fn place(&mut self, env: Ptr<Env>, name: &Name) -> Result<Place> {
        let (place, passed) = env.place(name);
        self.heap.meter.work(passed).map(|()| place)
    }

    /// The value of a name as seen from `env`. This may collect, as may `set_name` and `bind`.
    pub(super) fn get_name(&mut self, env: Ptr<Env>, name: &Name) -> Result<Val> {
        match self.place(env, name)? {
            Place::Slot(env, slot) => Ok(env.slot(slot)),
            Place::Member(object, index) => self.get_member(object, index),
            Place::Global => match self.global_of(env, name) {
                global if self.is_global(global) => self.global(global),
                _ => Err(self.unbound(name.symbol, Some(env))),
            },
        }
    }

    pub(super) fn set_name(&mut self, env: Ptr<Env>, name: &Name, value: Val) -> Result<()> {
        let found = env.place_to_set(name);
        let (place, passed) = found.ok_or_else(|| frozen("set", name.symbol))?;
        self.heap.meter.work(passed)?;
        match place {
            Place::Slot(env, slot) => env.set_slot(slot, value, &mut self.heap),
            Place::Member(object, index) => self.set_member(object, index, value)?,
            Place::Global => {
                let global = self.global_of(env, name);
                if !global.is_defined() {
                    refuse_if_sealed(env, name.symbol)?;
                }
                self.heap.set_global(global, value);
            }
        }
        Ok(())
    }

    pub(super) fn bind(&mut self, env: Ptr<Env>, symbol: Sym, value: Val) -> Result<()> {
        if env.is_frozen() {
            return Err(frozen("bind", symbol));
        }
        if let Some(class) = env.layout().class() {
            let is_member = matches!(env.own_place(symbol), Some(Place::Member(..)));
            let problem = |state| {
                let name = shorten(&symbol.name);
                format!(
                    "cannot bind `{name}` in this {}, which is {state}",
                    class.name
                )
            };
            match class.seal {
                Seal::Module => return Err(Error::of(ErrorKind::Type, problem("read-only"))),
                Seal::Sealed if !is_member => {
                    let error = Error::of(ErrorKind::Type, problem("sealed"));
                    return Err(error.suggesting(nearest_in(env, symbol)));
                }
                Seal::Sealed | Seal::Open => {}
            }
        }
        match self.heap.bind(env, symbol, value) {
            Some((object, index)) => self.set_member(object, index, value),
            None => Ok(()),
        }
    }
}

fn frozen(action: &str, name: Sym) -> Error {
    let name = shorten(&name.name);
    let problem = format!("cannot {action} `{name}` in an environment that is frozen");
    Error::of(ErrorKind::Type, problem)
}

fn nearest_in(env: Ptr<Env>, name: Sym) -> Option<&'static str> {
    let names = env.contents().names().into_iter().take(MOST_NAMES);
    nearest(&name.name, names.map(|name| &*name.contents().name))
}

/// Fails if a `set` that would create a global, or replace a built-in, is inside a sealed object or a
/// frozen environment.
fn refuse_if_sealed(env: Ptr<Env>, name: Sym) -> Result<()> {
    let mut scopes = std::iter::successors(Some(env), |env| env.contents().parent());
    let Some(sealed) = scopes.find(|env| env.layout().is_sealed()) else {
        return Ok(());
    };
    let owner = sealed.layout().class().map(|class| &*class.name);
    let problem = format!(
        "this {} has no `{}`",
        owner.unwrap_or("frozen environment"),
        shorten(&name.name)
    );
    Err(Error::of(ErrorKind::Unbound, problem).suggesting(nearest_in(sealed, name)))
}
