//! Decides what a list is as a form: a special form, a use of a macro, or a call.

use super::hygiene::Meaning;
use super::{Expander, Item, Purpose, Usage, sending};
use crate::compile::ast::{Call, Expr, Kind};
use crate::compile::scopes::Access;
use crate::source::Result;
use crate::value::{Pos, Rooted, Val};

/// Whether a value is this primitive, or a realm's own form of it.
fn is_primitive(value: Val, name: &str) -> bool {
    match value {
        Val::Primitive(primitive) => primitive.name == name,
        Val::HostClosure(own) => &*own.code.name == name && matches!(own.receiver(), Val::Env(_)),
        _ => false,
    }
}

impl<'a> Expander<'a, '_> {
    /// `forms` is the list of the operands.
    pub(super) fn combination(
        &mut self,
        items: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
        sure: bool,
    ) -> Result<Expr<'a>> {
        let (operator, operands) = (items[0], &items[1..]);
        let meaning = self.meaning(operator.0)?;
        let is_awaited = self.runs_later()
            && meaning
                .free
                .is_some_and(|name| name.get(self.heap()).awaits_macro.get());
        if self.look(meaning.value).is_syntax() {
            if let Some(expr) = self.use_of_hidden(meaning, items, forms, pos)? {
                return Ok(expr);
            }
            self.note_macro(meaning, operator);
            self.syntax(meaning, operands, forms, pos, sure)
        } else if is_awaited {
            self.deferred(operator, forms, pos)
        } else if is_primitive(self.look(meaning.value), "import")
            && self.name_standard_libraries(operands)?
        {
            Ok(self.leaf(Kind::Constant(Rooted::NIL), pos))
        } else {
            self.call(meaning.value, items, forms, pos)
        }
    }

    /// Whether the form that is being expanded lies inside another. The outermost form runs at once,
    /// so nothing can be defined before it is reached.
    pub(super) fn runs_later(&self) -> bool {
        self.depth > 1
    }

    fn note_macro(&mut self, meaning: Meaning<'a>, (operator, pos): Item<'a>) {
        if self.purpose == Purpose::Survey
            && matches!(self.look(meaning.value), Val::Macro(_))
            && let Some(name) = self.as_name(operator)
        {
            self.scopes.add_use(self.scope, name, Access::Read, pos);
        }
    }

    pub(super) fn syntax(
        &mut self,
        meaning: Meaning<'a>,
        operands: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
        sure: bool,
    ) -> Result<Expr<'a>> {
        if let Val::Special(special) = self.look(meaning.value) {
            let usage = Usage {
                special,
                operands,
                pos,
                sure,
            };
            return self.node(pos, |this| this.special(usage, forms));
        }
        let expansion = self
            .expansion(meaning, operands, forms, pos)
            .map_err(|error| self.place(error, pos))?;
        self.form(expansion, sure)
    }

    /// `meaning` is what the operator is expected to be.
    pub(super) fn call(
        &mut self,
        meaning: Rooted<'a>,
        items: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
    ) -> Result<Expr<'a>> {
        let (operator, operands, value) = (items[0], &items[1..], self.look(meaning));
        let is_eval = is_primitive(value, "eval");
        let is_breakpoint = is_primitive(value, "breakpoint");
        let takes_name = sending::takes_a_bare_name(value);
        let scope = (is_eval && operands.len() == 1).then_some(self.scope);
        self.node(pos, |this| {
            if scope.is_some() || is_breakpoint {
                this.scopes.expose(this.scope);
            }
            let operator = this.form(operator, false)?;
            let arguments = if takes_name {
                this.with_bare_name(items, meaning)?
            } else {
                this.all_leniently(operands)?
            };
            Ok(Kind::Call(this.arena.alloc(Call {
                operator,
                arguments,
                forms: Some(forms),
                scope,
            })))
        })
    }

    /// A call of a macro that is defined further on, and so is expanded when it is reached.
    pub(super) fn deferred(
        &mut self,
        (operator, at): Item<'a>,
        operands: Rooted,
        pos: Pos,
    ) -> Result<Expr<'a>> {
        let forms = self.keep(|heap| {
            let form = heap.pair_at(operator.get(heap), operands.get(heap), at);
            Ok(heap.cons(Val::Pair(form), Val::NIL))
        })?;
        self.scopes.expose(self.scope);
        let scope = self
            .arena
            .alloc(self.leaf(Kind::Environment(self.scope), pos));
        Ok(self.leaf(Kind::EvalIn(scope, forms), pos))
    }
}
