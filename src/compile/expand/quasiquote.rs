//! Turns a quasiquote template into calls that build it.

use super::{Expander, Item};
use crate::compile::ast::{Call, Expr, Kind};
use crate::source::Result;
use crate::value::{Pos, Val};
use bumpalo::collections::Vec;

/// The operand of `(word operand)`.
fn tagged(form: Val, word: &str) -> Option<Item> {
    let Val::Pair(first) = form else { return None };
    match (first.car(), first.cdr()) {
        (Val::Symbol(tag), Val::Pair(second)) if tag.name == word && second.cdr().is_nil() => {
            Some((second.car(), second.pos()))
        }
        _ => None,
    }
}

const TAGS: [(&str, isize); 3] = [("unquote", -1), ("unquote-splicing", -1), ("quasiquote", 1)];

impl<'a> Expander<'a, '_> {
    /// `level` counts the quasiquotes that are open.
    pub(super) fn template(&mut self, (template, pos): Item, level: usize) -> Result<Expr<'a>> {
        self.heap().pins.push(template);
        if let Some((form, at)) = tagged(template, "unquote").filter(|_| level == 1) {
            self.heap().pins.push(form);
            return self.form((form, at.or(pos)), false);
        }
        if level == 1 && tagged(template, "unquote-splicing").is_some() {
            return self.fault(pos, "`,@` must stand inside a list or vector".to_owned());
        }
        self.nested(pos, |this| {
            this.node(pos, |this| match template {
                Val::Pair(_) => {
                    let change = TAGS
                        .iter()
                        .find(|(tag, _)| tagged(template, tag).is_some())
                        .map_or(0, |&(_, change)| change);
                    this.list_template(template, pos, level.saturating_add_signed(change))
                }
                Val::Vector(items) if !items.borrow().is_empty() => {
                    let list = this.heap().list(&items.borrow())?;
                    this.heap().pins.push(list);
                    let list = this.node(pos, |this| this.list_template(list, pos, level))?;
                    Ok(this.builtin_call("list->vector", &[list], pos).kind)
                }
                _ => Ok(Kind::Constant(template)),
            })
        })
    }

    fn list_template(&mut self, list: Val, pos: Pos, level: usize) -> Result<Kind<'a>> {
        // In `(a . ,b)` the tail is itself a tagged form.
        let is_tail =
            |rest: Val| rest != list && TAGS.iter().any(|(tag, _)| tagged(rest, tag).is_some());
        let mut pairs = list.pairs();
        while !is_tail(pairs.rest) && pairs.next().is_some() {}
        if matches!(pairs.rest, Val::Pair(_)) && !is_tail(pairs.rest) {
            return self.fault(pos, "a quasiquote template cannot be circular".to_owned());
        }
        let items = self.gather((list, pos), pairs.count)?;
        self.heap().pins.push(pairs.rest);
        let (mut pieces, mut run) = (Vec::new_in(self.arena), Vec::new_in(self.arena));
        for &item in items {
            let Some((form, at)) = tagged(item.0, "unquote-splicing").filter(|_| level == 1) else {
                run.push(self.template(item, level)?);
                continue;
            };
            if !run.is_empty() {
                pieces.push(self.builtin_call("list", &run, pos));
                run.clear();
            }
            self.heap().pins.push(form);
            pieces.push(self.form((form, at.or(pos)), false)?);
        }
        if !run.is_empty() || !pairs.rest.is_nil() {
            run.push(self.template((pairs.rest, pos), level)?);
            pieces.push(self.builtin_call("cons*", &run, pos));
        }
        Ok(match pieces[..] {
            [only] if !run.is_empty() => only.kind,
            _ => self.builtin_call("append", &pieces, pos).kind,
        })
    }

    /// A call of the original primitive, whatever its name has come to mean.
    fn builtin_call(&mut self, name: &'static str, arguments: &[Expr<'a>], pos: Pos) -> Expr<'a> {
        let primitive = self.heap().intern_static(name).builtin.get();
        let operator = self.leaf(Kind::Constant(primitive), pos);
        let call = Call {
            operator,
            arguments: self.arena.alloc_slice_copy(arguments),
            forms: None,
            scope: None,
        };
        let first = arguments
            .first()
            .map_or(operator.uses.0, |first| first.uses.0);
        Expr {
            kind: Kind::Call(self.arena.alloc(call)),
            pos,
            uses: (first, operator.uses.1),
        }
    }
}
