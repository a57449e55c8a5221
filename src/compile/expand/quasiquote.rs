//! Turns a quasiquote template into calls that build it.

use super::{Expander, Item};
use crate::compile::ast::{Expr, Kind};
use crate::source::Result;
use crate::value::{Pos, Rooted, Val};
use bumpalo::collections::Vec;

/// The operand of `(word operand)`.
fn tagged<'h>(form: Val<'h>, word: &str) -> Option<(Val<'h>, Pos)> {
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
    /// `tagged`, with the place of the whole if the operand has none.
    fn operand_of(&mut self, (form, pos): Item<'a>, word: &str) -> Option<Item<'a>> {
        let pins = self.pins;
        let (operand, at) = tagged(self.look(form), word)?;
        Some((pins.pin(operand), at.or(pos)))
    }

    /// `level` counts the quasiquotes that are open.
    pub(super) fn template(&mut self, (template, pos): Item<'a>, level: usize) -> Result<Expr<'a>> {
        if level == 1
            && let Some(form) = self.operand_of((template, pos), "unquote")
        {
            return self.form(form, false);
        }
        if level == 1 && tagged(self.look(template), "unquote-splicing").is_some() {
            return self.fault(pos, "`,@` must stand inside a list or vector".to_owned());
        }
        self.nested(pos, |this| {
            this.node(pos, |this| this.structure(template, pos, level))
        })
    }

    fn structure(&mut self, template: Rooted<'a>, pos: Pos, level: usize) -> Result<Kind<'a>> {
        let pins = self.pins;
        let heap = self.heap();
        match template.get(heap) {
            list @ Val::Pair(_) => {
                let change = TAGS
                    .iter()
                    .find(|(tag, _)| tagged(list, tag).is_some())
                    .map_or(0, |&(_, change)| change);
                self.list_template(template, pos, level.saturating_add_signed(change))
            }
            Val::Vector(items) if items.len() > 0 => {
                let count = items.len();
                let list = pins.pin(heap.list_of(items.iter(), |_, item| Ok(item))?);
                let items = self.gather((list, pos), count)?;
                let list = self.node(pos, |this| this.elements(items, Rooted::NIL, pos, level))?;
                Ok(self.builtin_call("list->vector", &[list], pos).kind)
            }
            _ => Ok(Kind::Constant(self.datum(template)?)),
        }
    }

    fn list_template(&mut self, list: Rooted<'a>, pos: Pos, level: usize) -> Result<Kind<'a>> {
        let (pins, whole) = (self.pins, self.look(list));
        // In `(a . ,b)` the tail is itself a tagged form.
        let is_tail =
            |rest: Val| rest != whole && TAGS.iter().any(|(tag, _)| tagged(rest, tag).is_some());
        let mut pairs = whole.pairs();
        while !is_tail(pairs.rest) && pairs.next().is_some() {}
        if matches!(pairs.rest, Val::Pair(_)) && !is_tail(pairs.rest) {
            return self.fault(pos, "a quasiquote template cannot be circular".to_owned());
        }
        let (count, rest) = (pairs.count, pins.pin(pairs.rest));
        let items = self.gather((list, pos), count)?;
        self.elements(items, rest, pos, level)
    }

    /// The list that these templates make, ending in what `rest` does.
    fn elements(
        &mut self,
        items: &[Item<'a>],
        rest: Rooted<'a>,
        pos: Pos,
        level: usize,
    ) -> Result<Kind<'a>> {
        let (mut pieces, mut run) = (Vec::new_in(self.arena), Vec::new_in(self.arena));
        for &item in items {
            let Some(form) = self
                .operand_of((item.0, pos), "unquote-splicing")
                .filter(|_| level == 1)
            else {
                run.push(self.template(item, level)?);
                continue;
            };
            if !run.is_empty() {
                pieces.push(self.builtin_call("list", &run, pos));
                run.clear();
            }
            pieces.push(self.form(form, false)?);
        }
        if !run.is_empty() || !rest.is_nil() {
            run.push(self.template((rest, pos), level)?);
            pieces.push(self.builtin_call("cons*", &run, pos));
        }
        Ok(match pieces[..] {
            [only] if !run.is_empty() => only.kind,
            _ => self.builtin_call("append", &pieces, pos).kind,
        })
    }
}
