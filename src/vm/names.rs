//! Reads and writes globals, and names in heap scopes.

use super::calls::blame;
use super::{Vm, guard_host, prelude};
use crate::bytecode::{Capture, Name};
use crate::heap::Ptr;
use crate::source::{Error, ErrorKind, Result, nearest, shorten};
use crate::value::{Env, Foreign, Member, Native, Object, Place, Sym, Val};
use std::rc::Rc;

/// A lookup that passes more scopes than this pays for its walk.
const SHORT_CHAIN: usize = 16;

impl Vm {
    /// A global's value. The prelude's definitions are compiled here, when they are first needed.
    pub fn global(&mut self, symbol: Sym) -> Result<Val> {
        if symbol.global.get().is_unbound()
            && prelude::find(&symbol.name).is_some_and(|definition| definition.is_public())
        {
            symbol.global.set(self.builtin(symbol)?);
        }
        Some(symbol.global.get())
            .filter(|value| !value.is_unbound())
            .ok_or_else(|| self.unbound(symbol, None))
    }

    pub fn is_global(&self, symbol: Sym) -> bool {
        !symbol.global.get().is_unbound()
            || prelude::find(&symbol.name).is_some_and(|definition| definition.is_public())
    }

    /// The names of all globals, loaded or not.
    pub fn global_names<'a>(&self) -> impl Iterator<Item = &'a str> {
        let bound = self.heap.symbols.iter().filter(|symbol| {
            !symbol.global.get().is_unbound() && prelude::find(&symbol.name).is_none()
        });
        bound
            .map(|symbol| &*symbol.get().name)
            .chain(prelude::public().map(|definition| definition.name()))
    }

    #[cold]
    pub fn unbound(&self, symbol: Sym, env: Option<Ptr<Env>>) -> Error {
        let error = Error::of(
            ErrorKind::Unbound,
            format!("the name `{}` is not bound", shorten(&symbol.name)),
        );
        if matches!(&*symbol.name, "unquote" | "unquote-splicing") {
            return error.with_help(
                "a comma belongs inside a backquoted form; list items are separated by spaces",
            );
        }
        // Looking for a near name is wasted on an error that is about to be caught.
        if !self.fiber.handlers.is_empty() {
            return error;
        }
        let scopes = std::iter::successors(env, |env| env.parent)
            .take(100)
            .flat_map(|env| env.names());
        let locals = self
            .fiber
            .closure_at(self.fiber.base)
            .into_iter()
            .flat_map(|closure| &closure.proto.get().locals)
            .filter_map(|local| local.symbol);
        let near = scopes.chain(locals).map(|name| &*name.get().name);
        error.suggesting(nearest(
            &symbol.name,
            near.chain(self.global_names()).take(20_000),
        ))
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
            (Place::Slot(env, slot), ..SHORT_CHAIN) => Some(env.slots.borrow()[slot]),
            (Place::Global, ..SHORT_CHAIN) => {
                Some(name.symbol.global.get()).filter(|value| !value.is_unbound())
            }
            _ => None,
        }
    }

    #[inline(never)]
    pub(super) fn quick_set(&self, env: Ptr<Env>, name: &Name, value: Val) -> Option<()> {
        match env.place(name) {
            (Place::Slot(env, slot), ..SHORT_CHAIN) => env.slots.borrow_mut()[slot] = value,
            (Place::Global, ..SHORT_CHAIN) if name.symbol.inlined.get().is_none() => {
                name.symbol.global.set(value)
            }
            _ => return None,
        }
        Some(())
    }

    fn place(&mut self, env: Ptr<Env>, name: &Name) -> Result<Place> {
        let (place, passed) = env.place(name);
        self.heap.meter.work(passed).map(|()| place)
    }

    pub fn get_name(&mut self, env: Ptr<Env>, name: &Name) -> Result<Val> {
        match self.place(env, name)? {
            Place::Slot(env, slot) => Ok(env.slots.borrow()[slot]),
            Place::Member(object, index) => self.get_member(object, index),
            Place::Global if self.is_global(name.symbol) => self.global(name.symbol),
            Place::Global => Err(self.unbound(name.symbol, Some(env))),
        }
    }

    pub(super) fn set_name(&mut self, env: Ptr<Env>, name: &Name, value: Val) -> Result<()> {
        match self.place(env, name)? {
            Place::Slot(env, slot) => env.slots.borrow_mut()[slot] = value,
            Place::Member(object, index) => self.set_member(object, index, value)?,
            Place::Global => self.heap.set_global(name.symbol, value),
        }
        Ok(())
    }

    pub fn bind(&mut self, env: Ptr<Env>, symbol: Sym, value: Val) -> Result<()> {
        self.heap
            .bind(env, symbol, value)
            .map_or(Ok(()), |(object, index)| {
                self.set_member(object, index, value)
            })
    }

    fn get_member(&mut self, object: Ptr<Object>, index: usize) -> Result<Val> {
        let (name, receiver) = (&object.class.members[index].0, Val::Object(object));
        match &object.class.members[index].1 {
            Member::Field { get, .. } => {
                guard_host(|| get(self, receiver, &[])).map_err(|error| blame(error, name))
            }
            Member::Method(method) => Ok(Val::Native(self.heap.alloc(Native {
                name: Rc::clone(name),
                receiver,
                function: Foreign::new(Rc::clone(method)),
            }))),
        }
    }

    fn set_member(&mut self, object: Ptr<Object>, index: usize, value: Val) -> Result<()> {
        match &object.class.members[index] {
            (name, Member::Field { set: Some(set), .. }) => {
                guard_host(|| set(self, Val::Object(object), &[value]))
                    .map(drop)
                    .map_err(|error| blame(error, name))
            }
            (name, _) => Err(Error::of(
                ErrorKind::Type,
                format!("`{name}` of this {} is read-only", object.class.name),
            )),
        }
    }
}
