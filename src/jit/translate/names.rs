//! Globals, names in heap scopes, and operators that are environments.
//!
//! A global that has never been changed is folded to a constant. A name that no environment binds is
//! taken straight from the globals. Both are assumptions, which need no guard but must be recorded in
//! the plan, so that a change invalidates the unit.
//!
//! Any other name uses an inline cache. The code guards the layout (the hidden class) of each scope on
//! the way to the binding, and then uses a fixed slot.

use super::super::profile::{Case, Kinds, Route};
use super::super::unit::Reason;
use super::super::{Name, Ptr, Site, Sym};
use super::calls::Call;
use super::code::VALUE;
use super::hosts::Owned;
use super::state::{Bits, Field, Item};
use super::{Boldness, Flow, Translator};
use crate::value::anatomy::{self, Row};
use crate::value::{Closure, Kind, Layout, Val};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32, I64};

const PROCEDURES: &[Kind] = &[Kind::Primitive, Kind::Closure, Kind::HostClosure];

/// Where a name has been found.
#[derive(Clone, Copy)]
pub(super) enum Found {
    Binding(Item, Ptr<Layout>, usize),
    Member(Owned),
    Global(Sym),
    /// A routine is to look for it.
    Somewhere,
}

impl Translator<'_> {
    /// Guards that a field that is a word is an object's address, or zero.
    pub(super) fn expect_word(
        &mut self,
        object: Item,
        field: Field,
        offset: usize,
        address: usize,
    ) -> Flow {
        let found = self.read_word(object, field, offset);
        self.expect_address(found, address)?;
        self.state
            .learn((field, object.bits), self.address_item(address));
        Ok(())
    }

    /// Guards that an item's payload is an object's address, or zero.
    pub(super) fn expect_address(&mut self, item: Item, address: usize) -> Flow {
        self.plan.assumptions.objects.push(address);
        match item.bits {
            Bits::Constant(bits) if bits == address as u64 => {}
            Bits::Constant(_) => return self.fail(Reason::Speculation),
            _ => {
                let word = self.word(item);
                self.guard(word, IntCC::Equal, address as i64);
            }
        }
        Ok(())
    }

    pub(super) fn expect_layout(&mut self, env: Item, layout: Ptr<Layout>) -> Flow<Item> {
        let env = self.expect(env, Kind::Env)?;
        self.expect_word(env, Field::Layout, anatomy::ENV_LAYOUT, layout.address())
            .map(|()| env)
    }

    pub(super) fn binding(&mut self, env: Item, layout: Ptr<Layout>, slot: usize) -> Item {
        self.read(env, Field::Binding(slot), |this| {
            this.row_start(env, Row::of_env(layout)).plus(slot * VALUE)
        })
    }

    pub(super) fn set_binding(&mut self, env: Item, layout: Ptr<Layout>, slot: usize, value: Item) {
        let address = self.row_start(env, Row::of_env(layout)).plus(slot * VALUE);
        self.write(env, Field::Binding(slot), address, value);
    }

    /// Takes a global for a constant, unless it has been seen to change.
    fn rely_on(&mut self, symbol: Sym) -> bool {
        let is_constant = symbol.take_for_constant();
        let weak = self.heap.weak(symbol);
        if is_constant && !self.plan.assumptions.constant_globals.contains(&weak) {
            self.plan.assumptions.constant_globals.push(weak);
        }
        is_constant
    }

    pub(super) fn global(&mut self, symbol: Sym) -> Flow<Item> {
        let holder = match symbol.inherits() {
            Some(outer) if symbol.global.get().is_unbound() && self.rely_on(symbol) => outer,
            _ => symbol,
        };
        let value = holder.contents().global.get();
        if !value.is_unbound() && self.rely_on(holder) {
            return Ok(Item::constant(value));
        }
        if value.is_unbound() && self.seen().count == 0 && self.boldness < Boldness::Eager {
            return self.fail(Reason::Unprepared);
        }
        let holder = Item::constant(Val::symbol(holder));
        let is_known = self.state.fact((Field::Global, holder.bits)).is_some();
        let value = self.read(holder, Field::Global, |this| {
            this.inside(holder, anatomy::SYMBOL_GLOBAL)
        });
        if !is_known {
            let tag = self.tag(value);
            self.guard(tag, IntCC::NotEqual, Kind::Unbound as i64);
        }
        Ok(value)
    }

    pub(super) fn set_global(&mut self, symbol: Sym, value: Item) -> Flow {
        // A definition runs once, and what it defines may well be a constant.
        if symbol.global.get().is_unbound() || !symbol.is_defined() || symbol.inlined.is_some() {
            return self.general();
        }
        self.heap.expect_changes(symbol);
        let holder = Item::constant(Val::symbol(symbol));
        let address = self.inside(holder, anatomy::SYMBOL_GLOBAL);
        self.write(holder, Field::Global, address, value);
        Ok(())
    }

    pub(super) fn follow(
        &mut self,
        mut env: Item,
        route: &Route,
        global: Option<Sym>,
    ) -> Flow<Found> {
        for (passed, &layout) in route.layouts.iter().enumerate() {
            if passed > 0 {
                let parent = self.read_word(env, Field::Parent, anatomy::ENV_PARENT);
                if parent.bits == Bits::Constant(0) {
                    return self.fail(Reason::Speculation);
                }
                if !matches!(parent.bits, Bits::Constant(_))
                    && self.state.fact((Field::Layout, parent.bits)).is_none()
                {
                    let word = self.word(parent);
                    self.require(word, Reason::Speculation);
                }
                env = Item::new(Kind::Env, parent.bits);
            }
            let layout = self.alive(layout);
            self.expect_layout(env, layout)?;
            if let Some(slot) = route.slot.filter(|_| passed + 1 == route.layouts.len()) {
                if layout
                    .class()
                    .is_none_or(|class| slot >= class.members.len())
                {
                    return Ok(Found::Binding(env, layout, slot));
                }
                // Each member's slot holds the object.
                let object = Item::new(Kind::Object, self.binding(env, layout, 0).bits);
                return Ok(Found::Member(Owned {
                    object,
                    layout,
                    index: slot,
                }));
            }
        }
        self.expect_word(env, Field::Parent, anatomy::ENV_PARENT, 0)?;
        Ok(global.map_or(Found::Somewhere, Found::Global))
    }

    /// Runs `then` for each place where the name has been found.
    fn find(&mut self, env: Item, name: &Name, then: &impl Fn(&mut Self, Found) -> Flow) -> Flow {
        let (env, seen) = (self.expect(env, Kind::Env)?, self.seen());
        let global = name
            .global
            .or_else(|| self.take_sites_for_plain().then_some(name.symbol));
        if let Some(global) = global.filter(|_| !name.symbol.scoped.get()) {
            self.plan
                .assumptions
                .unscoped_names
                .push(self.heap.take_for_unscoped(name.symbol));
            return then(self, Found::Global(global));
        }
        let routes = seen.cases.iter().filter_map(|case| {
            if let Case::Route(route) = case {
                Some(route)
            } else {
                None
            }
        });
        let mut routes: Vec<Option<&Route>> = routes.map(Some).collect();
        if routes.is_empty() && !seen.has_more_cases && self.boldness < Boldness::Settled {
            return self.fail(Reason::Unprepared);
        }
        if seen.has_more_cases || routes.is_empty() {
            routes.push(None);
        }
        if routes.len() > 1 {
            self.read_word(env, Field::Layout, anatomy::ENV_LAYOUT);
        }
        self.any_of(&routes, &|this, route| {
            let found = route.map_or(Ok(Found::Somewhere), |route| {
                this.follow(env, route, global)
            })?;
            then(this, found)
        })
    }

    /// True if there are no realms, and no name of a macro has been shadowed. The unit then relies on it.
    fn take_sites_for_plain(&mut self) -> bool {
        self.plan.assumptions.plain_sites |= self.heap.has_plain_sites();
        self.heap.has_plain_sites()
    }

    /// Puts a name's value in `call.a`, and goes on at `call.next`.
    pub(super) fn get_name(&mut self, env: Item, name: &Name, Call { a, next, .. }: Call) -> Flow {
        self.find(env, name, &|this, found| {
            let value = match found {
                Found::Binding(env, layout, slot) => this.binding(env, layout, slot),
                Found::Member(member) => this.get_member(member)?,
                Found::Global(symbol) => this.global(symbol)?,
                Found::Somewhere => {
                    let arguments = [
                        this.word(env),
                        this.pointer(std::ptr::from_ref(name).expose_provenance()),
                    ];
                    let tag = this.call_routine(this.link.routines.get_name, &arguments, I32);
                    this.guard(tag, IntCC::NotEqual, Kind::Unbound as i64);
                    this.routine_result(tag)
                }
            };
            this.set(a, value);
            this.go_to(next)
        })
    }

    pub(super) fn set_name(&mut self, env: Item, name: &Name, value: Item) -> Flow {
        self.find(env, name, &|this, found| match found {
            Found::Member(member) => this.set_member(member, value),
            Found::Binding(_, layout, _) if layout.is_frozen() => this.general(),
            Found::Binding(env, layout, slot) => {
                let value = this.boxed(value);
                this.set_binding(env, layout, slot, value);
                Ok(())
            }
            Found::Global(symbol) => {
                let value = this.boxed(value);
                this.set_global(symbol, value)
            }
            Found::Somewhere => {
                let value = this.boxed(value);
                this.assign(this.link.routines.set_name, env, name, value)
            }
        })
    }

    /// Has a routine set or bind a name, in the cases that it can.
    pub(super) fn assign(&mut self, routine: usize, env: Item, name: &Name, value: Item) -> Flow {
        let env = self.expect(env, Kind::Env)?;
        let name = self.pointer(std::ptr::from_ref(name).expose_provenance());
        let arguments = [self.word(env), name, self.tag(value), self.word(value)];
        let is_done = self.call_routine(routine, &arguments, I8);
        self.require(is_done, Reason::Speculation);
        self.state
            .forget(|field| matches!(field, Field::Layout | Field::Row | Field::Binding(_)));
        self.state.exit = None;
        Ok(())
    }

    /// Whether the current instruction may enter the code that a site has for an environment.
    pub(super) fn may_enter_site(&self, site: &Site) -> bool {
        site.field.is_none() && (site.code.compiled(false).is_some() || site.token.get().is_some())
    }

    /// `EvalIn` has no case for procedures.
    pub(super) fn operator(
        &mut self,
        operator: Item,
        site: &'static Site,
        may_be_procedure: bool,
    ) -> Flow {
        let call = self.call_here().expect("it has a site");
        let likely = operator
            .kind()
            .map_or(self.seen().kinds[0], |kind| Kinds::of(&[kind]));
        let is_object = likely.has(Kind::Object);
        let is_env = likely.has(Kind::Env) || !(may_be_procedure || is_object);
        let is_procedure =
            may_be_procedure && (likely.overlaps(Kinds::of(PROCEDURES)) || likely == Kinds::NONE);
        let as_procedure = |this: &mut Self| {
            let kinds = if likely.only() == Some(Kind::Closure) {
                likely
            } else {
                Kinds::of(PROCEDURES)
            };
            let operator = this.expect_among(operator, kinds)?;
            this.set(call.a, operator);
            Ok(())
        };
        let as_env = |this: &mut Self| match &site.field {
            Some(field) => this.get_name(operator, field, call),
            None => this.enter_site(operator, site, call),
        };
        let as_object = |this: &mut Self| match &site.field {
            Some(field) => this.field_of_object(operator, field, call),
            None => {
                let env = this.env_of_object(operator)?;
                this.enter_site(env, site, call)
            }
        };
        let ways = [
            (is_procedure, &as_procedure as &dyn Fn(&mut Self) -> Flow),
            (is_env, &as_env),
            (is_object, &as_object),
        ];
        let ways: Vec<_> = ways.iter().filter(|(is_likely, _)| *is_likely).collect();
        if ways.is_empty() {
            return self.general();
        }
        self.any_of(&ways, &|this, (_, way)| way(this))
    }

    fn enter_site(&mut self, env: Item, site: &'static Site, call: Call) -> Flow {
        let (seen, is_plain) = (self.seen(), self.heap.has_plain_sites());
        match site.code.compiled(false) {
            Some(closure) if is_plain => self.enter_plain_site(env, closure, call),
            _ if !is_plain && !seen.cases.is_empty() => self.enter_site_of_realm(env, site, call),
            _ if seen.count == 0 && self.boldness < Boldness::Settled => {
                self.fail(Reason::Unprepared)
            }
            _ => self.general(),
        }
    }

    /// While sites are plain, each keeps its code for good.
    fn enter_plain_site(&mut self, env: Item, closure: Ptr<Closure>, call: Call) -> Flow {
        let env = self.expect(env, Kind::Env)?;
        self.box_points();
        self.take_sites_for_plain();
        let weak = self.heap.weak(closure);
        self.plan.assumptions.objects.push(weak.address());
        let layout = self.state.fact((Field::Layout, env.bits));
        if layout.is_none_or(|layout| !self.is_other_than_globals(layout)) {
            let word = self.word(env);
            self.guard(word, IntCC::NotEqual, self.heap.globals.address() as i64);
        }
        let callee = Item::constant(Val::Closure(closure));
        self.enter(callee, closure.contents().proto(), &[env], call)
    }

    /// The code depends on the realm of `env`, so a routine finds it, and it is called like any closure.
    /// The answer is kept as a fact, so a loop over one object asks only in its first round.
    fn enter_site_of_realm(&mut self, env: Item, site: &Site, call: Call) -> Flow {
        let (env, seen) = (self.expect(env, Kind::Env)?, self.seen());
        self.box_points();
        let site = std::ptr::from_ref(site).expose_provenance();
        let found = self.recall(env, Field::SiteCode(site), |this| {
            let caller = this.here().proto.address();
            let arguments = [this.pointer(site), this.word(env), this.pointer(caller)];
            let closure = this.call_routine(this.link.routines.site_code, &arguments, I64);
            this.require(closure, Reason::Speculation);
            Item::new(Kind::Closure, Bits::Word(closure))
        });
        if seen.has_more_cases {
            return self.call_unknown(found, &[env], call);
        }
        self.any_of(&seen.cases, &|this, case| {
            let &Case::Code(proto) = case else {
                unreachable!("a site with no field has only code")
            };
            let proto = this.alive(proto);
            let callee = this.expect_code(found, proto)?;
            this.enter(callee, proto, &[env], call)
        })
    }

    fn is_other_than_globals(&self, layout: Item) -> bool {
        matches!(layout.bits, Bits::Constant(address) if address as usize != self.heap.globals.layout().address())
    }
}
