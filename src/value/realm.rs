//! Realms: top levels that see the globals and cannot change them.
//!
//! A global's value lives in its symbol. A realm has a *shadow* of each symbol that it uses, which
//! holds the realm's own value, or else leads to the symbol further out. Code is compiled for one
//! top level and names its shadows, so it runs as code for the globals does.

use super::dictionary::Dictionary;
use super::symbol::Symbol;
use super::visitors::Visitors;
use super::{Env, Heap, Layout, Slot, Sym, Val};
use crate::bytecode::Inlining;
use crate::heap::{InHeap, Marker, Ptr};
use crate::sandbox::{Account, WORK_PER_STEP};
use crate::source::{Error, Limit, Result};
use std::cell::RefCell;
use std::rc::Rc;

/// The name under which a top level keeps its index of modules.
pub(crate) const MODULE_INDEX: &str = "%modules";

const MOST_NESTED: usize = 16;

/// A realm's environment, or `None` for the globals.
pub(crate) type Top<'h> = Option<Ptr<'h, Env>>;

/// What the layout of a realm's environment has in place of names.
pub(crate) struct Realm {
    outer: Top<'static>,
    shadows: RefCell<Dictionary<Sym<'static>>>,
    pub inlining: Rc<Inlining>,
    /// The account of its code. A realm with no budget has that of the realm around it.
    pub account: Account,
    /// Set if the account is its own. See `Collector::open_account`.
    _token: Option<Rc<()>>,
    pub visitors: Visitors,
}

#[derive(Clone, Copy)]
pub(super) struct Shadow {
    pub realm: Ptr<'static, Env>,
    /// The shadow in the realm around this one, or else the symbol itself.
    pub outer: Sym<'static>,
}

impl Realm {
    pub fn outer(&self) -> Top<'_> {
        self.outer
    }

    /// Its shadows, in the order that they were made.
    pub fn shadows(&self) -> Vec<Sym<'_>> {
        self.shadows.borrow().iter().copied().collect()
    }

    pub(super) fn trace(&self, marker: &mut Marker) {
        if let Some(outer) = self.outer {
            marker.object(outer);
        }
        if marker.closing == Some(self.account) {
            self.visitors.abandon();
        }
        let shadows = self.shadows.borrow();
        for index in marker.slice(shadows.len().max(self.visitors.len())) {
            self.visitors.trace_one(index, marker);
            if let Some(&shadow) = shadows.get(index) {
                marker.object(shadow);
            }
        }
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<(Self, Inlining)>() + self.shadows.borrow().bytes() + self.visitors.bytes()
    }
}

impl InHeap<Symbol> {
    /// This, and then each symbol that it shadows.
    fn outwards(&self) -> impl Iterator<Item = Sym<'_>> {
        std::iter::successors(Some(self), |symbol| {
            symbol.shadow.map(|shadow| shadow.outer)
        })
    }

    /// The symbol that scripts see.
    pub fn origin(&self) -> Sym<'_> {
        self.outwards().last().unwrap_or(self)
    }

    /// Its own value as a global, or else the nearest further out. It may be unbound.
    pub fn nearest(&self) -> Val<'_> {
        let mut values = self.outwards().map(|symbol| symbol.global.get());
        values
            .find(|value| !value.is_unbound())
            .unwrap_or(Val::Unbound)
    }

    /// Whether a script or the host has given it a value as a global. A built-in value does not count.
    #[inline]
    pub fn is_defined(&self) -> bool {
        self.origin().is_definition(self.nearest())
    }

    /// Whether a shadow has a value of its own, under a name that scripts can write.
    fn is_own_name(&self) -> bool {
        !self.global.get().is_unbound() && !self.origin().is_alias()
    }

    /// The realm that a primitive must act for, if this is a shadow of its name.
    pub fn acts_for(&self) -> Top<'_> {
        self.shadow
            .filter(|_| self.inherits.is_none())
            .map(|shadow| shadow.realm)
    }
}

impl InHeap<Env> {
    /// `None` unless this is a realm itself.
    #[inline]
    pub fn as_realm(&self) -> Option<&Realm> {
        self.layout().contents().realm.as_deref()
    }

    /// This realm, and then each that is around it.
    fn realms(&self) -> impl Iterator<Item = Ptr<'_, Env>> {
        std::iter::successors(Some(self), |env| env.as_realm()?.outer)
    }

    /// The top level that this is under, and how many scopes lie between.
    #[inline]
    fn top(&self) -> (Top<'_>, usize) {
        let (mut root, mut passed) = (self, 0);
        while let Some(parent) = root.parent() {
            (root, passed) = (parent, passed + 1);
        }
        (root.as_realm().map(|_| root), passed)
    }

    /// Its own names with their values, for a conversion to data. A realm's are those that it has set
    /// itself. A host object's members are left out.
    pub fn fields(&self) -> Vec<(Val<'_>, Val<'_>)> {
        let Some(realm) = self.as_realm() else {
            let bindings = (0..).map_while(|index| self.binding(index));
            return bindings
                .filter_map(|(name, value)| Some((Val::symbol(name), value?)))
                .collect();
        };
        let shadows = realm.shadows.borrow();
        let own = shadows.iter().filter(|shadow| shadow.is_own_name());
        own.map(|&shadow| (Val::symbol(shadow.origin()), shadow.contents().global.get()))
            .collect()
    }

    /// The names that a realm has given values of its own.
    pub fn realm_names(&self) -> Vec<Sym<'_>> {
        let mut names = Vec::new();
        for realm in self.realms().filter_map(|env| env.as_realm()) {
            let shadows = realm.shadows.borrow();
            names.extend(
                shadows
                    .iter()
                    .filter(|shadow| shadow.is_own_name())
                    .map(|&shadow| shadow.origin()),
            );
        }
        names
    }
}

#[inline]
fn nearer_top<'a>(top: Top<'a>, own: Top<'a>) -> Top<'a> {
    match (top, own) {
        (Some(top), Some(own)) if own.realms().any(|realm| realm == top) => Some(own),
        _ => top.or(own),
    }
}

/// The account of a top level's code, unless that runs on its caller's.
pub(crate) fn account_of(top: Top) -> Option<Account> {
    top?.as_realm()?.account.of_realm()
}

impl<'h> Heap<'h> {
    pub fn realm(&mut self, outer: Top) -> Result<Ptr<'h, Env>> {
        if outer.is_some_and(|outer| outer.realms().count() >= MOST_NESTED) {
            return Err(Error::limit(
                Limit::Nesting,
                format!("the nesting limit of {MOST_NESTED} for realms was reached"),
            ));
        }
        Ok(self.any_realm(outer))
    }

    /// Like `realm`, without the limit.
    pub fn any_realm(&mut self, outer: Top) -> Ptr<'h, Env> {
        self.new_realm(outer, account_of(outer).unwrap_or_default(), None)
    }

    pub fn realm_with_account(&mut self, account: Account, token: Rc<()>) -> Ptr<'h, Env> {
        self.new_realm(None, account, Some(token))
    }

    fn new_realm(&mut self, outer: Top, account: Account, token: Option<Rc<()>>) -> Ptr<'h, Env> {
        if !std::mem::replace(&mut self.has_realms, true) {
            self.request_invalidation();
        }
        let inlining = Rc::clone(self.inlining_of(outer));
        let layout = self.alloc(Layout::of_realm(Realm {
            // SAFETY: `trace` reports it.
            outer: outer.map(|outer| unsafe { outer.unbounded() }),
            shadows: RefCell::default(),
            inlining: Rc::new(Inlining::inside(inlining)),
            account,
            _token: token,
            visitors: Visitors::default(),
        }));
        self.new_env(layout, self.globals, &[])
    }

    pub fn env_of_top<'a>(&self, top: Top<'a>) -> Ptr<'a, Env>
    where
        'h: 'a,
    {
        top.unwrap_or(self.globals)
    }

    #[inline]
    pub fn is_top(&self, env: Ptr<Env>) -> bool {
        env == self.globals || env.as_realm().is_some()
    }

    /// The top level that code of `own` gets in `env`. That is `env`'s, unless it is one that `own`
    /// only looks out on.
    #[inline]
    pub fn top_for<'a>(&mut self, env: Ptr<'a, Env>, own: Top<'a>) -> Top<'a> {
        if !self.has_realms {
            return None;
        }
        let (top, passed) = env.top();
        self.meter.owe_for_work(passed);
        nearer_top(top, own)
    }

    /// Like `top_for`, if that takes no step.
    #[inline]
    pub fn quick_top_for<'a>(&self, env: Ptr<'a, Env>, own: Top<'a>) -> Option<Top<'a>> {
        let (top, passed) = env.top();
        (passed < WORK_PER_STEP).then(|| nearer_top(top, own))
    }

    /// What `env` is to code of `own`: the top levels around a realm stand for the realm itself.
    pub fn as_seen<'a>(&mut self, env: Ptr<'a, Env>, own: Top<'a>) -> Ptr<'a, Env> {
        if self.is_top(env) {
            self.top_for(env, own).unwrap_or(env)
        } else {
            env
        }
    }

    /// Whether the globals, or a realm, has a value for a name that it does not inherit.
    pub fn top_binds(&mut self, top: Ptr<Env>, name: Sym) -> bool {
        !self.global_in(Some(top), name).global.get().is_unbound()
    }

    /// Where a top level keeps the environment that lists its modules, so that those die with a realm.
    pub fn module_index(&mut self, top: Top<'h>) -> &'h Slot {
        let name = self.intern_static(MODULE_INDEX);
        &self.global_in(top, name).contents().builtin
    }

    /// The symbol that holds a name's value in a top level.
    pub fn global_in<'a>(&mut self, top: Top<'a>, name: Sym<'a>) -> Sym<'a>
    where
        'h: 'a,
    {
        let Some((env, realm)) = top.and_then(|env| Some((env, env.as_realm()?))) else {
            return name;
        };
        let hash = name.hash_by_address();
        if let Some((_, &shadow)) = realm
            .shadows
            .borrow()
            .find(hash, |shadow| shadow.origin() == name)
        {
            return shadow;
        }
        let outer = self.global_in(realm.outer, name);
        let acts = matches!(name.builtin.get(), Val::Primitive(own) if own.acts_on_top_level);
        // SAFETY: the shadow's `trace` reports both, and the realm's reports the shadow.
        unsafe {
            let (outer, realm_env) = (outer.unbounded(), env.unbounded());
            let shadow = self.alloc(Symbol {
                inlined: name.inlined,
                inherits: (!acts).then_some(outer),
                shadow: Some(Shadow {
                    realm: realm_env,
                    outer,
                }),
                ..Symbol::new(name.name.clone())
            });
            self.meter.charge(realm.shadows.borrow().growth());
            realm.shadows.borrow_mut().push(hash, shadow.unbounded());
            shadow
        }
    }
}
