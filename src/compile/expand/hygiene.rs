//! What names mean to the expander, and the forms that define and use `syntax-rules` macros.

use super::{Expander, Item, Usage};
use crate::bytecode::Rules;
use crate::compile::ast::{Expr, Kind};
use crate::compile::scopes::{Home, ROOT, Referent, ScopeId, Scopes};
use crate::compile::{Unit, rules};
use crate::source::Result;
use crate::value::{Form, Heap, Pins, Pos, Rooted, RootedSym, Sym, Val};

/// What an operator means now. A macro that the code itself defines comes with its scope.
#[derive(Clone, Copy)]
pub(super) struct Meaning<'a> {
    pub value: Rooted<'a>,
    pub scope: Option<ScopeId>,
    /// The name that was looked up outside the code.
    pub free: Option<RootedSym<'a>>,
}

/// The value that a name has now, for one that the code does not bind.
fn peek<'h>(
    name: Sym<'h>,
    home: Home,
    scopes: &Scopes,
    unit: &Unit,
    heap: &mut Heap<'h>,
) -> Val<'h> {
    let own = unit.top(heap);
    let (env, top) = match home {
        Home::Scope(_) => (heap.env_of(unit.env.get(heap)), own),
        Home::In(env) => {
            let env = heap.env_of(scopes.envs[env].get(heap));
            (env, env.and_then(|env| heap.top_for(env, own)))
        }
        Home::Top => (None, own),
    };
    env.unwrap_or(heap.globals).peek(heap.global_in(top, name))
}

/// Where the names of a template that was written in `env` are looked up.
fn home_in<'a>(
    env: Val,
    scopes: &mut Scopes<'a>,
    unit: &Unit,
    pins: &'a Pins,
    heap: &mut Heap,
) -> Home {
    let own = unit.top(heap);
    if matches!(env, Val::Env(env) if heap.is_top(env) && heap.top_for(env, own) == own) {
        return if scopes.scopes[ROOT].on_heap {
            Home::Top
        } else {
            Home::Scope(ROOT)
        };
    }
    let (env, envs) = (pins.pin(env), &mut scopes.envs);
    Home::In(
        envs.iter()
            .position(|&known| known == env)
            .unwrap_or_else(|| {
                envs.push(env);
                envs.len() - 1
            }),
    )
}

/// Records what an alias stands for.
fn add_alias<'a, 'h>(
    alias: Sym<'h>,
    original: Sym<'h>,
    mut home: Home,
    scopes: &mut Scopes<'a>,
    unit: &Unit,
    pins: &'a Pins,
    heap: &mut Heap<'h>,
) {
    // A built-in name is better compiled as a global than looked up in a module as the code runs.
    let builtin = original.builtin.get();
    if matches!(home, Home::In(_))
        && !builtin.is_unbound()
        && [home, Home::Top]
            .iter()
            .all(|&home| peek(original, home, scopes, unit, heap) == builtin)
    {
        home = Home::Top;
    }
    scopes
        .aliases
        .insert(pins.pin_symbol(alias), (pins.pin_symbol(original), home));
}

/// An alias from an earlier compilation stands for its original, unless it has been bound. In a
/// template it keeps the home that it had. Anywhere else it is among an object's operands, or the like.
fn adopt<'a, 'h>(
    mut name: Sym<'h>,
    template: Option<Home>,
    scopes: &mut Scopes<'a>,
    unit: &Unit,
    pins: &'a Pins,
    heap: &mut Heap<'h>,
) {
    let mut home = template.unwrap_or(Home::Scope(ROOT));
    while let Some(original) = name.renamed() {
        if scopes.aliases.contains_key(&pins.pin_symbol(name))
            || !peek(name, home, scopes, unit, heap).is_unbound()
        {
            return;
        }
        if template.is_some() && !name.home().get().is_nil() {
            home = home_in(name.home().get(), scopes, unit, pins, heap);
        }
        add_alias(name, original, home, scopes, unit, pins, heap);
        name = original;
    }
}

impl<'a> Expander<'a, '_> {
    /// The symbol that a form is, unless it is a keyword.
    pub(super) fn as_name(&mut self, form: Rooted<'a>) -> Option<RootedSym<'a>> {
        let (name, heap) = (form.symbol()?, self.host.heap());
        adopt(
            name.get(heap),
            None,
            &mut self.scopes,
            self.unit,
            self.pins,
            heap,
        );
        (!name.get(heap).is_keyword()).then_some(name)
    }

    /// A quoted form as data.
    pub(super) fn datum(&mut self, form: Rooted<'a>) -> Result<Rooted<'a>> {
        self.keep(|heap| heap.without_aliases(form.get(heap)))
    }

    pub(super) fn is_variable(&self, name: RootedSym<'a>) -> bool {
        matches!(
            self.scopes.referent(Home::Scope(self.scope), name),
            Referent::Var(_)
        )
    }

    /// Whether a name is a variable of a scope inside the one that the code is run in.
    pub(super) fn is_local(&self, name: RootedSym<'a>) -> bool {
        match self.scopes.referent(Home::Scope(self.scope), name) {
            Referent::Var(var) => !self.scopes.is_outermost(var),
            Referent::Free(..) => false,
        }
    }

    /// A variable of the code's own means nil, unless it is a macro.
    pub(super) fn meaning(&mut self, operator: Rooted<'a>) -> Result<Meaning<'a>> {
        let plain = |value| Meaning {
            value,
            scope: None,
            free: None,
        };
        let Some(name) = self.as_name(operator) else {
            return Ok(plain(operator));
        };
        let (name, home) = match self.scopes.referent(Home::Scope(self.scope), name) {
            Referent::Var(var) => {
                return Ok(self.macros.get(&var).copied().unwrap_or(plain(Rooted::NIL)));
            }
            Referent::Free(name, home) => (name, home),
        };
        if name.get(self.heap()).builtin.get().is_unbound() {
            self.host.load_macro(name)?;
        }
        let heap = self.host.heap();
        let symbol = name.get(heap);
        if self.unit.in_prelude {
            return Ok(plain(self.pins.pin(symbol.builtin.get())));
        }
        let value = peek(symbol, home, &self.scopes, self.unit, heap);
        let kept = self.pins.pin(value);
        let relied_on = self.scopes.scopes[ROOT].on_heap
            && matches!(home, Home::Scope(_))
            && (value.is_syntax()
                || peek(symbol, Home::Top, &self.scopes, self.unit, heap).is_syntax());
        if relied_on && !self.assumed.iter().any(|&(known, _)| known == name) {
            symbol.syntactic.set(true);
            if symbol.scoped.get() {
                heap.note_shadowed_syntax();
            }
            self.assumed.push((name, value.is_syntax().then_some(kept)));
        }
        Ok(Meaning {
            free: Some(name),
            ..plain(kept)
        })
    }

    /// What a use of a macro becomes.
    pub(super) fn expansion(
        &mut self,
        meaning: Meaning<'a>,
        operands: &[Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
    ) -> Result<Item<'a>> {
        let here = Home::Scope(self.scope);
        let (scopes, unit, pins, heap) = (&mut self.scopes, self.unit, self.pins, self.host.heap());
        let Val::Macro(closure) = meaning.value.get(heap) else {
            unreachable!("it is asked only of a macro")
        };
        let Some(rules) = closure.contents().proto().rules() else {
            let operands: Vec<Rooted> = operands.iter().map(|&(operand, _)| operand).collect();
            return Ok((self.host.run_macro(meaning.value, &operands, pins)?, pos));
        };
        let (home, env) = match meaning.scope {
            Some(ROOT) => (Home::Scope(ROOT), unit.env.get(heap)),
            Some(scope) => (Home::Scope(scope), Val::NIL),
            None => (home_in(rules.env, scopes, unit, pins, heap), rules.env),
        };
        let mut is_same =
            |literal: Sym, name: Sym, _: &mut Heap| match [(home, literal), (here, name)]
                .map(|(home, name)| scopes.referent(home, pins.pin_symbol(name)))
            {
                [Referent::Var(a), Referent::Var(b)] => a == b,
                [Referent::Free(..), Referent::Free(..)] => literal.bare() == name.bare(),
                _ => false,
            };
        let ((form, at), aliases) =
            rules::expand(rules, forms.get(heap), &mut is_same, &|_| true, heap)?;
        for (alias, original) in aliases
            .into_iter()
            .filter_map(|alias| Some((alias, alias.renamed()?)))
        {
            alias.home().set(env, heap);
            add_alias(alias, original, home, scopes, unit, pins, heap);
            adopt(original, Some(home), scopes, unit, pins, heap);
        }
        Ok((pins.pin(form), at.or(pos)))
    }

    /// The macro that the operands of a `syntax-rules` describe.
    pub(super) fn rules(
        &mut self,
        name: RootedSym<'a>,
        (spec, pos): Item<'a>,
    ) -> Result<Rooted<'a>> {
        let unit = self.unit;
        let made = self.keep(|heap| {
            let (name, spec, env) = (
                name.get(heap).bare(),
                spec.get(heap),
                Val::Env(heap.env_of_top(unit.top(heap))),
            );
            rules::check(spec, heap)?;
            Ok(Val::Macro(Rules { name, spec, env }.closure(heap)))
        });
        made.map_err(|error| self.place(error, pos))
    }

    /// The macro that a form stands for: a `syntax-rules`, or the name of another.
    fn transformer(
        &mut self,
        usage: Usage<'a>,
        name: RootedSym<'a>,
        item: Item<'a>,
    ) -> Result<(Meaning<'a>, Expr<'a>)> {
        let (head, spec) = self
            .halves(item.0)
            .map_or((item.0, None), |(head, spec)| (head, Some(spec)));
        let meaning = self.meaning(head)?;
        match (self.look(meaning.value), spec) {
            (Val::Special(special), Some(spec)) if special.form == Form::SyntaxRules => {
                let value = self.rules(name, (spec, item.1))?;
                let made = self.leaf(Kind::Rules(name, value, self.scope), item.1);
                Ok((
                    Meaning {
                        value,
                        scope: Some(self.scope),
                        free: None,
                    },
                    made,
                ))
            }
            (value, None) if value.is_syntax() => Ok((
                Meaning {
                    free: None,
                    ..meaning
                },
                self.form(item, false)?,
            )),
            _ => self.misuse(
                usage,
                "(syntax-rules …), as any other kind of macro is made with `defmacro`",
                item,
            ),
        }
    }

    fn bind_macro(
        &mut self,
        name: RootedSym<'a>,
        (meaning, value): (Meaning<'a>, Expr<'a>),
        sure: bool,
    ) -> Result<Kind<'a>> {
        let bind = self.binding(name, value.pos, sure, |this| Ok(this.arena.alloc(value)))?;
        self.macros
            .insert(self.scopes.declare(self.scope, name), meaning);
        Ok(bind)
    }

    /// Lets a body use the macros that it defines further down, unless the script has given
    /// their names another meaning.
    pub(super) fn foresee_macros(&mut self, forms: &[Item<'a>]) -> Result<()> {
        for &form in forms {
            let Some((head, _)) = self.halves(form.0) else {
                continue;
            };
            if !self.is_word(&(head, form.1), "define-syntax") {
                continue;
            }
            let Some(&[_, (name, _), value]) = self.items(form)? else {
                continue;
            };
            let (definer, before) = (self.meaning(head)?.value, self.meaning(name)?);
            let is_new = self.look(before.value).is_unbound() || self.is_builtin(before);
            if let (Some(name), Val::Special(special), true) =
                (name.symbol(), self.look(definer), is_new)
                && special.form == Form::DefineSyntax
            {
                let usage = Usage {
                    special,
                    operands: &[],
                    pos: form.1,
                    sure: true,
                };
                // If it is malformed, that is said when it is reached.
                if let Ok((meaning, _)) = self.transformer(usage, name, value) {
                    self.macros
                        .insert(self.scopes.declare(self.scope, name), meaning);
                }
            }
        }
        Ok(())
    }

    /// `(name . tail)`, which only a `syntax-rules` macro can make sense of.
    pub(super) fn dotted_form(&mut self, (form, pos): Item<'a>, sure: bool) -> Result<Expr<'a>> {
        let (operator, operands) = self.halves(form).unwrap_or((form, form));
        let meaning = self.meaning(operator)?;
        if matches!(self.look(meaning.value), Val::Macro(closure) if closure.proto().is_rules) {
            return self.syntax(meaning, &[], operands, pos, sure);
        }
        let found = self.look(form).describe();
        self.fault(pos, format!("expected a list as a form, found {found}"))
    }

    pub(super) fn define_syntax(
        &mut self,
        usage: Usage<'a>,
        name: Item<'a>,
        value: Item<'a>,
    ) -> Result<Kind<'a>> {
        let name = self.name(usage, name)?;
        let made = self.transformer(usage, name, value)?;
        self.bind_macro(name, made, usage.sure)
    }

    pub(super) fn let_syntax(
        &mut self,
        usage: Usage<'a>,
        bindings: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let (bindings, scope) = (
            self.bindings(usage, bindings)?,
            self.scopes.open(self.scope, false),
        );
        let home = if usage.special.form == Form::LetrecSyntax {
            scope
        } else {
            self.scope
        };
        self.bound_in_turn(usage, scope, bindings, body, |this, name, value| {
            let name = this.name(usage, name)?;
            this.node(value.1, |this| {
                let made = this.inside(home, |this| this.transformer(usage, name, value))?;
                this.bind_macro(name, made, true)
            })
        })
    }
}
