//! The forms that choose, repeat and catch.

use super::{Expander, Item, Usage};
use crate::compile::ast::{Clause, Expr, Kind, Node, Then};
use crate::source::Result;
use crate::value::{Form, Val};

/// A clause's head and its body, not yet expanded.
type RawClause<'a> = (Item<'a>, &'a [Item<'a>]);

impl<'a> Expander<'a, '_> {
    pub(super) fn is_word(&mut self, item: &Item<'a>, word: &str) -> bool {
        matches!(self.look(item.0), Val::Symbol(symbol) if symbol.name == word)
    }

    /// Whether this is `else` or `=>` as a part of a clause, and not a local variable of that name.
    fn is_marker(&mut self, item: &Item<'a>, word: &str) -> bool {
        self.is_word(item, word)
            && self
                .as_name(item.0)
                .is_some_and(|name| !self.is_local(name))
    }

    /// The body of a clause, which may pass a value to a procedure.
    fn consequent(&mut self, usage: Usage<'a>, body: &[Item<'a>]) -> Result<Then<'a>> {
        Ok(match body {
            [arrow, receiver] if self.is_marker(arrow, "=>") => {
                Then::PassTo(self.form(*receiver, false)?)
            }
            _ => Then::Evaluate(*self.branch(usage, body)?),
        })
    }

    pub(super) fn branch(&mut self, usage: Usage<'a>, forms: &[Item<'a>]) -> Result<Node<'a>> {
        Ok(self.arena.alloc(self.body(forms, usage.pos, false)?))
    }

    pub(super) fn choice(
        &mut self,
        usage: Usage<'a>,
        test: Item<'a>,
        then: &[Item<'a>],
        otherwise: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let clause = Clause {
            test: self.form(test, false)?,
            then: Then::Evaluate(*self.branch(usage, then)?),
        };
        Ok(Kind::Cond(
            self.arena.alloc([clause]),
            self.branch(usage, otherwise)?,
        ))
    }

    /// Splits clauses into their heads and bodies, and takes off a last one that starts with `else`.
    fn clauses(
        &mut self,
        usage: Usage<'a>,
        items: &[Item<'a>],
    ) -> Result<(&'a [RawClause<'a>], &'a [Item<'a>])> {
        let clauses = self.each(items, |this, clause| match this.items(clause)? {
            Some([head, body @ ..]) => Ok((*head, body)),
            _ => this.misuse(usage, "a clause in parentheses", clause),
        })?;
        match clauses
            .iter()
            .position(|(head, _)| self.is_marker(head, "else"))
        {
            None => Ok((clauses, &[])),
            Some(index) if index + 1 == clauses.len() => Ok((&clauses[..index], clauses[index].1)),
            Some(index) => self.misuse(usage, "no clause after `else`", items[index + 1]),
        }
    }

    pub(super) fn cond(&mut self, usage: Usage<'a>) -> Result<Kind<'a>> {
        let (clauses, otherwise) = self.clauses(usage, usage.operands)?;
        let clauses = self.each(clauses, |this, (test, body)| {
            let test = this.form(test, false)?;
            let then = match body {
                [] => Then::Test,
                _ => this.consequent(usage, body)?,
            };
            Ok(Clause { test, then })
        })?;
        Ok(Kind::Cond(clauses, self.branch(usage, otherwise)?))
    }

    pub(super) fn case(
        &mut self,
        usage: Usage<'a>,
        key: Item<'a>,
        clauses: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let key = self.boxed(key)?;
        let (clauses, otherwise) = self.clauses(usage, clauses)?;
        let clauses = self.each(clauses, |this, (data, body)| {
            let data = match this.look(data.0) {
                Val::Nil(_) | Val::Pair(_) => this.list(usage, "a list of data", data)?,
                _ => &[data],
            };
            let data = this.keep(|heap| {
                let data = heap.vector(data.iter().map(|(datum, _)| datum.get(heap)).collect());
                heap.without_aliases(data)
            })?;
            Ok((data, this.consequent(usage, body)?))
        })?;
        Ok(Kind::Case(
            key,
            clauses,
            self.arena.alloc(self.consequent(usage, otherwise)?),
        ))
    }

    pub(super) fn iteration(
        &mut self,
        usage: Usage<'a>,
        header: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let Some(&[name, over, ref result @ ..]) =
            self.items(header)?.filter(|items| items.len() <= 3)
        else {
            return self.misuse(usage, "a name and a value in parentheses", header);
        };
        let rounds = self.node(usage.pos, |this| {
            let over = this.boxed(over)?;
            let scope = this.scope_with(usage, false, [name])?;
            let body = this
                .arena
                .alloc(this.inside(scope, |this| this.body(body, usage.pos, true))?);
            Ok(if usage.special.form == Form::Dotimes {
                Kind::Dotimes(scope, over, body)
            } else {
                Kind::Dolist(scope, over, body)
            })
        })?;
        Ok(if result.is_empty() {
            rounds.kind
        } else {
            Kind::Sequence(self.arena.alloc([rounds, *self.branch(usage, result)?]))
        })
    }

    pub(super) fn attempt(
        &mut self,
        usage: Usage<'a>,
        body: &[Item<'a>],
        clause: Item<'a>,
    ) -> Result<Kind<'a>> {
        let Some(&[_, name, ref handler @ ..]) = self.items(clause)?.filter(|items| {
            items
                .first()
                .is_some_and(|head| self.is_word(head, "catch"))
        }) else {
            return self.misuse(usage, "(catch name form…) as the last operand", clause);
        };
        let body: Expr = self.node(usage.pos, |this| {
            Ok(Kind::Sequence(this.all_leniently(body)?))
        })?;
        let scope = self.scope_with(usage, false, [name])?;
        let handler = self.inside(scope, |this| this.body(handler, usage.pos, true))?;
        Ok(Kind::Try {
            body: self.arena.alloc(body),
            scope,
            handler: self.arena.alloc(handler),
            escapes: usage.special.form == Form::TryAll,
        })
    }
}
