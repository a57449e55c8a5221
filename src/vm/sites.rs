//! The evaluation of a call's operands inside an environment.
//!
//! In `(f x)`, `f` may turn out to be an environment, and then `x` is evaluated inside it. The
//! call's `Site` keeps the operands as forms for that case. `enter_site` compiles them on first use
//! and caches the code for each top level (see `value/visitors.rs`). The cached code is reused only
//! while the names that it treated as syntax have the same meanings.

use super::bare::{Ptr, Site, Sym, Val};
use super::{Context, Vm};
use crate::bytecode::{Reg, SiteCode};
use crate::compile::{self, Unit};
use crate::source::Result;
use crate::value::{Closure, Env, Pos, Top, account_of};

impl Vm<'static> {
    /// Acts on the value of a call's operator. A procedure goes to register `a` to await its
    /// arguments. An environment has the site's operands evaluated inside it.
    pub(super) fn operate(&mut self, a: Reg, site: &Site, operator: Val) -> Result<()> {
        self.set(a, operator);
        if operator.is_procedure() {
            return Ok(());
        }
        let env = self.environment_for(site, operator)?;
        self.enter_site(self.slot(a), site, env)
    }

    pub(super) fn environment_for(&mut self, site: &Site, operator: Val) -> Result<Ptr<Env>> {
        self.heap.env_of(operator).ok_or_else(|| {
            let error = operator.mismatch("a procedure or an environment");
            match site.symbol {
                Some(name) if operator.is_syntax() => error.with_help(format!(
                    "`{}` was not a macro when this call was compiled; define the macro first",
                    name.name
                )),
                Some(name) => error.within(format_args!("cannot call `{}`", name.name)),
                None => error.within("cannot call this"),
            }
        })
    }

    /// Evaluates a site's forms in `env`, with the value going to `slot`.
    pub(super) fn enter_site(&mut self, slot: usize, site: &Site, env: Ptr<Env>) -> Result<()> {
        self.jump(site.skip.get());
        if let Some(field) = &site.field {
            self.fiber.stack[slot] = self.get_name(env, field)?;
            return Ok(());
        }
        let own = self.running().realm;
        let (env, top) = (self.heap.as_seen(env, own), self.heap.top_for(env, own));
        let is_global = self.heap.is_top(env);
        let foreign = top.filter(|_| top != own && !site.once);
        let visitor = (foreign.and_then(|top| top.as_realm()))
            .map(|realm| realm.visitors.entry(site, &mut self.heap));
        let code = visitor.as_deref().unwrap_or(&site.code);
        let compile = |vm: &mut Self| vm.compile_site(site, code, env, top);
        let closure = match (code.compiled(is_global), account_of(top)) {
            (Some(closure), _) if is_global || self.still_holds(code, env, top) => closure,
            (None, None) if self.fiber.account.of_realm().is_some() && !site.once => {
                // Realms share this code, so no realm's steps may depend on whether it came first.
                let (steps, gensyms) = (self.heap.meter.steps(), self.services.own.gensyms);
                let closure = compile(self)?;
                self.heap.meter.rewind(steps);
                self.services.own.gensyms = gensyms;
                closure
            }
            (_, account) => self.on_account(account, compile)?,
        };
        self.load_call(slot, Val::Closure(closure), &[Val::Env(env)])?;
        self.enter(closure, slot, 1, site.tail)
    }

    /// This may collect, but keeps `env`.
    fn compile_site(
        &mut self,
        site: &Site,
        code: &SiteCode,
        env: Ptr<Env>,
        top: Top<'static>,
    ) -> Result<Ptr<Closure>> {
        let pins = self.heap.pins();
        let forms = site
            .forms
            .pairs()
            .take(if site.first_only { 1 } else { usize::MAX });
        self.heap
            .meter
            .reserve(2 * forms.clone().count() * size_of::<(Val, Pos)>())?;
        let forms: Vec<_> = forms
            .map(|pair| (pins.pin(pair.car()), pair.pos().or(site.pos)))
            .collect();
        let unit = Unit {
            forms: &forms,
            env: pins.pin(Val::Env(env)),
            realm: pins.pin(top.map_or(Val::NIL, Val::Env)),
            in_prelude: false,
        };
        self.make_room_to_compile()?;
        let compiled = compile::compile(&unit, &pins, &mut Context { vm: self })?;
        let Val::Closure(closure) = compiled.closure.get(&self.heap) else {
            unreachable!("the compiler makes a closure")
        };
        if let Some(outside) = self.outside(site) {
            closure.proto().outside.get_or_init(|| Box::new(outside));
        }
        let assumed = compiled.assumed.iter().map(|(name, meaning)| {
            (
                name.get(&self.heap),
                meaning.map(|meaning| meaning.get(&self.heap)),
            )
        });
        if !site.once {
            let for_top = self.heap.is_top(env);
            code.keep(for_top, closure, assumed.collect(), &mut self.heap);
        }
        Ok(closure)
    }

    /// Whether each name that a site's cached code assumed to be syntax, or not to be, has that
    /// same meaning in `env`.
    fn still_holds(&mut self, code: &SiteCode, env: Ptr<Env>, top: Top<'static>) -> bool {
        let is_shadowed = self.heap.syntax_shadowed;
        let holds = |&(name, assumed): &(Sym, Option<Val>)| {
            Some(env.peek(self.heap.global_in(top, name))).filter(|value| value.is_syntax())
                == assumed
        };
        !is_shadowed || code.assumed().iter().all(holds)
    }
}
