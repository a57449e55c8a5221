//! Decides what a list is as a form: a special form, a use of a macro, or a call.

use super::hygiene::Meaning;
use super::{Expander, Item, Purpose, Usage, sending};
use crate::compile::ast::{Call, Expr, Kind};
use crate::compile::scopes::Access;
use crate::source::Result;
use crate::value::{Pos, Rooted, Val};

/// How many of `only`, `except` and the like are looked through.
const MOST_WRAPPERS: usize = 8;

/// Whether a value is this primitive, or a realm's own form of it.
fn is_primitive(value: Val, name: &str) -> bool {
    match value {
        Val::Primitive(primitive) => primitive.name == name,
        Val::Native(own) => &*own.name == name && matches!(own.receiver(), Val::Env(_)),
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
        // The outermost form runs at once, so nothing can be defined before it is reached.
        let runs_later = self.depth > 1;
        let is_awaited = runs_later
            && meaning
                .free
                .is_some_and(|name| name.get(self.heap()).awaits_macro.get());
        if runs_later && self.purpose == Purpose::Run && self.is_newer(meaning) {
            if is_awaited {
                return self.deferred(operator, forms, pos);
            }
            if self.called.contains(&meaning.value) {
                return self.call(Rooted::NIL, items, forms, pos);
            }
            if self.could_be_arguments(operands)? {
                return self.both_ways(meaning, items, forms, pos);
            }
        }
        if self.look(meaning.value).is_syntax() {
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
    fn deferred(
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

    pub(super) fn quote_standard_libraries(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        let mut libraries = Vec::new();
        for &operand in operands {
            match self.items(operand)? {
                Some([quote, library]) if self.is_word(quote, "quote") => libraries.push(*library),
                _ => return Ok(false),
            }
        }
        self.name_standard_libraries(&libraries)
    }

    /// Whether the operands of an `import` are all like `(scheme base)`, whose names are always there.
    fn name_standard_libraries(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        for &(mut library) in operands {
            let mut renames = false;
            for _ in 0..MOST_WRAPPERS {
                match self.items(library)? {
                    Some([word, inner, ..])
                        if self.is_word(word, "only") || self.is_word(word, "except") =>
                    {
                        library = *inner
                    }
                    Some([word, inner, ..])
                        if self.is_word(word, "prefix") || self.is_word(word, "rename") =>
                    {
                        (library, renames) = (*inner, true)
                    }
                    _ => break,
                }
            }
            let Some([word, _, ..]) = self.items(library)? else {
                return Ok(false);
            };
            let meaning = self.meaning(word.0)?;
            if !self.is_word(word, "scheme") || !self.look(meaning.value).is_unbound() {
                return Ok(false);
            }
            if renames {
                return self.fault(
                    library.1,
                    "import: the standard names cannot be renamed; use `define`".to_owned(),
                );
            }
        }
        Ok(!operands.is_empty())
    }
}
