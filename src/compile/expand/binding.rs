//! The forms that make procedures, scopes and bindings.

use super::{Expander, Item, Purpose, Usage};
use crate::bytecode::Arity;
use crate::compile::ast::{Call, Expr, Kind, Lambda, Node};
use crate::compile::scopes::{Access, ScopeId, VarId};
use crate::source::Result;
use crate::value::{Form, Pos, Rooted, RootedSym};

impl<'a> Expander<'a, '_> {
    pub(super) fn name(&mut self, usage: Usage<'a>, item: Item<'a>) -> Result<RootedSym<'a>> {
        match self.as_name(item.0) {
            Some(name) => Ok(name),
            None => self.misuse(usage, "a name", item),
        }
    }

    /// Expands a value for a name. A lambda takes the name as its own.
    pub(super) fn named_value(&mut self, name: RootedSym<'a>, value: Item<'a>) -> Result<Node<'a>> {
        let mut value = self.form(value, false)?;
        if let Kind::Lambda(lambda @ Lambda { name: None, .. }) = value.kind {
            value.kind = Kind::Lambda(self.arena.alloc(Lambda {
                name: Some(name),
                ..*lambda
            }));
        }
        Ok(self.arena.alloc(value))
    }

    pub(super) fn assignment(
        &mut self,
        (name, pos): (RootedSym<'a>, Pos),
        value: impl FnOnce(&mut Self) -> Result<Node<'a>>,
    ) -> Result<Kind<'a>> {
        let value = self.with_values([name], value)?;
        Ok(Kind::Set(
            self.scopes.add_use(self.scope, name, Access::Set, pos),
            value,
        ))
    }

    pub(super) fn binding(
        &mut self,
        name: RootedSym<'a>,
        pos: Pos,
        sure: bool,
        value: impl FnOnce(&mut Self) -> Result<Node<'a>>,
    ) -> Result<Kind<'a>> {
        let value = self.with_values([name], value)?;
        let var = self.scopes.declare(self.scope, name);
        self.macros.remove(&var);
        let bound_from = if matches!(value.kind, Kind::Lambda(_)) {
            value.uses.0
        } else {
            value.uses.1
        };
        Ok(Kind::Bind(
            self.scopes
                .add_bind(self.scope, name, sure.then_some(bound_from), pos),
            value,
        ))
    }

    pub(super) fn definition(
        &mut self,
        usage: Usage<'a>,
        name: Item<'a>,
        parameters: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let (name, at) = (self.name(usage, name)?, name.1);
        let lambda = |this: &mut Self| -> Result<Node<'a>> {
            let lambda = this.lambda(usage, Some(name), parameters, body)?;
            Ok(this.arena.alloc(lambda))
        };
        if usage.special.form == Form::Defun {
            return self.assignment((name, at), |this| this.with_hidden(name, lambda));
        }
        // A macro cannot use itself while it expands, so its body keeps the name's old meaning.
        let lambda = lambda(self)?;
        name.get(self.heap()).awaits_macro.set(true);
        let kind = Kind::Macro(name, lambda);
        self.assignment((name, at), |this| {
            Ok(this.arena.alloc(Expr { kind, ..*lambda }))
        })
    }

    /// Declares a procedure's variable before its body is expanded, if the name is a form's so far.
    pub(super) fn hide_macro(&mut self, name: RootedSym<'a>) -> Result<()> {
        let meaning = self.meaning(name.value())?;
        if self.look(meaning.value).is_syntax() {
            self.macros.remove(&self.scopes.declare(self.scope, name));
        }
        Ok(())
    }

    /// A new scope whose variables are these.
    pub(super) fn scope_with(
        &mut self,
        usage: Usage<'a>,
        is_procedure: bool,
        names: impl IntoIterator<Item = Item<'a>>,
    ) -> Result<ScopeId> {
        let scope = self.scopes.open(self.scope, is_procedure);
        for item in names {
            let name = self.name(usage, item)?;
            if !self.scopes.add_initial(scope, name) {
                let message = format!(
                    "{}: the name `{}` is given twice",
                    usage.special.name,
                    name.get(self.heap()).name
                );
                return self.fault(item.1, message);
            }
            if self.purpose == Purpose::Survey {
                self.scopes.add_use(scope, name, Access::Bind, item.1);
            }
        }
        Ok(scope)
    }

    /// The names and value forms of `((name value) …)`.
    pub(super) fn bindings(
        &mut self,
        usage: Usage<'a>,
        list: Item<'a>,
    ) -> Result<&'a [(Item<'a>, Item<'a>)]> {
        let items = self.list(usage, "a list of bindings", list)?;
        self.each(items, |this, binding| match this.items(binding)? {
            Some(&[name, value]) => Ok((name, value)),
            _ => this.misuse(usage, "a binding like (name value)", binding),
        })
    }

    fn initial_values(
        &mut self,
        usage: Usage<'a>,
        bindings: &[(Item<'a>, Item<'a>)],
    ) -> Result<&'a [Expr<'a>]> {
        self.each(bindings, |this, (name, value)| {
            let name = this.name(usage, name)?;
            this.named_value(name, value).copied()
        })
    }

    pub(super) fn plain_let(
        &mut self,
        usage: Usage<'a>,
        bindings: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let bindings = self.bindings(usage, bindings)?;
        let values = self.initial_values(usage, bindings)?;
        let scope = self.scope_with(usage, false, bindings.iter().map(|&(name, _)| name))?;
        let body = self.inside(scope, |this| this.body(body, usage.pos, true))?;
        Ok(Kind::Let {
            scope,
            values,
            body: self.arena.alloc(body),
            label: None,
        })
    }

    /// `let*` is an empty scope and a `bind` for each variable.
    pub(super) fn sequential_let(
        &mut self,
        usage: Usage<'a>,
        bindings: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let bindings = self.bindings(usage, bindings)?;
        let scope = self.scopes.open(self.scope, false);
        let names = bindings.iter().filter_map(|((name, _), _)| name.symbol());
        self.with_values(names, |this| {
            this.bound_in_turn(usage, scope, bindings, body, |this, name, value| {
                let (name, pos) = (this.name(usage, name)?, name.1);
                this.node(pos, |this| {
                    this.binding(name, pos, true, |this| this.named_value(name, value))
                })
            })
        })
    }

    /// In an empty scope, what `bind` makes of each name and value, and then the body.
    pub(super) fn bound_in_turn(
        &mut self,
        usage: Usage<'a>,
        scope: ScopeId,
        bindings: &[(Item<'a>, Item<'a>)],
        body: &[Item<'a>],
        bind: impl Fn(&mut Self, Item<'a>, Item<'a>) -> Result<Expr<'a>>,
    ) -> Result<Kind<'a>> {
        let steps = |this: &mut Self| {
            let mut steps = Vec::new();
            for &(name, value) in bindings {
                steps.push(bind(this, name, value)?);
            }
            steps.push(this.body(body, usage.pos, true)?);
            Ok(Kind::Sequence(this.arena.alloc_slice_copy(&steps)))
        };
        let body = self.inside(scope, |this| this.node(usage.pos, steps))?;
        Ok(Kind::Let {
            scope,
            values: &[],
            body: self.arena.alloc(body),
            label: None,
        })
    }

    /// The name has a scope of its own, and the variables have a new one under it on each round.
    pub(super) fn named_let(
        &mut self,
        usage: Usage<'a>,
        name: Item<'a>,
        bindings: Item<'a>,
        forms: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let (name, pos) = (self.name(usage, name)?, usage.pos);
        let bindings = self.bindings(usage, bindings)?;
        let values = self.initial_values(usage, bindings)?;
        let outer = self.scopes.open(self.scope, false);
        let label = self.scopes.declare(outer, name);
        let scope = self.inside(outer, |this| {
            this.scope_with(usage, true, bindings.iter().map(|&(name, _)| name))
        })?;
        let body = self.inside(scope, |this| this.body(forms, pos, true))?;
        let bind = self.scopes.add_bind(outer, name, Some(body.uses.0), pos);
        if !self.scopes.scopes[outer].on_heap && self.only_loops(&body, label, values.len())? {
            self.scopes.scopes[scope].is_procedure = false;
            return Ok(Kind::Let {
                scope,
                values,
                body: self.arena.alloc(body),
                label: Some(label),
            });
        }
        let parameters =
            self.keep(|heap| heap.list_of(bindings, |heap, ((name, _), _)| Ok(name.get(heap))))?;
        let header = self.header(parameters, Rooted::NIL, forms)?;
        let wrap = |kind| {
            &*self.arena.alloc(Expr {
                kind,
                pos,
                uses: (body.uses.0, bind + 1),
            })
        };
        let lambda = wrap(Kind::Lambda(self.arena.alloc(Lambda {
            scope,
            arity: Arity::exactly(values.len()),
            body,
            name: Some(name),
            is_loop: true,
            header,
        })));
        let operator = *wrap(Kind::Let {
            scope: outer,
            values: &[],
            body: wrap(Kind::Bind(bind, lambda)),
            label: None,
        });
        Ok(Kind::Call(self.arena.alloc(Call {
            operator,
            arguments: values,
            forms: None,
            scope: None,
        })))
    }

    /// Whether every use of a named `let`'s name is a tail call of it with `count` arguments.
    fn only_loops(&mut self, body: &Expr, label: VarId, count: usize) -> Result<bool> {
        self.heap().meter.work(body.uses.1 - body.uses.0)?;
        let scopes = &self.scopes;
        if !scopes.aliases.is_empty()
            && (body.uses.0..body.uses.1).any(|id| scopes.may_alias(id, label))
        {
            return Ok(false);
        }
        let mut uses = 0;
        for id in (body.uses.0..body.uses.1)
            .filter(|&id| scopes.uses[id].symbol == scopes.vars[label].symbol)
        {
            match scopes.visible_from(id) {
                Some(var) if var == label => uses += 1,
                Some(var) if scopes.surely_hides(var, id) => {}
                _ => return Ok(false),
            }
        }
        body.each_tail(&mut |tail| {
            if let Kind::Call(Call {
                operator:
                    Expr {
                        kind: Kind::Variable(id),
                        ..
                    },
                arguments,
                ..
            }) = tail.kind
            {
                uses -=
                    i32::from(arguments.len() == count && scopes.visible_from(*id) == Some(label));
            }
        });
        Ok(uses == 0)
    }
}
