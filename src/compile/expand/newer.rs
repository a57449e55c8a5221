//! Forms whose names were free in an earlier release.
//!
//! A script may give such a name a meaning of its own, and may do so after code that uses it has been
//! compiled. So a use that could be a call is compiled both ways, and picks one when it runs.

use super::hygiene::Meaning;
use super::{Expander, Item};
use crate::compile::ast::{Clause, Expr, Kind, Then};
use crate::source::Result;
use crate::value::{Form, Pos, Rooted, Val};

const NEWER: [&str; 17] = [
    "check-error",
    "cond-expand",
    "define-once",
    "define-syntax",
    "deftest",
    "delay-force",
    "include",
    "let-syntax",
    "letrec-syntax",
    "match",
    "match-lambda",
    "match-lambda*",
    "match-let",
    "match-let*",
    "parameterize",
    "syntax-error",
    "syntax-rules",
];

pub(crate) fn is_newer(name: &str) -> bool {
    NEWER.contains(&name)
}

impl<'a> Expander<'a, '_> {
    /// Whether an operator has one of those names, and the meaning that it came with.
    pub(super) fn is_newer(&mut self, meaning: Meaning<'a>) -> bool {
        let heap = self.heap();
        meaning.free.map(|name| name.get(heap)).is_some_and(|name| {
            let value = meaning.value.get(heap);
            value.is_syntax() && value == name.builtin.get() && is_newer(&name.name)
        })
    }

    /// False if some operand would fail as an argument, as a clause with a real pattern does.
    pub(super) fn could_be_arguments(&mut self, operands: &[Item<'a>]) -> Result<bool> {
        for &(operand, _) in operands {
            let Some((operator, _)) = self.halves(operand) else {
                continue;
            };
            let (head, is_computed) = self
                .halves(operator)
                .map_or((operator, false), |(head, _)| (head, true));
            let Some(name) = self.as_name(head) else {
                return Ok(false);
            };
            let (is_variable, meaning) = (self.is_variable(name), self.meaning(head)?);
            let could_be = match self.look(meaning.value) {
                Val::Special(special) if is_computed => {
                    matches!(special.form, Form::Lambda | Form::If)
                }
                Val::Special(special) => special.form != Form::SyntaxRules,
                value => !is_computed || is_variable || !value.is_unbound(),
            };
            if !could_be {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// `(if (eq? operator form) the-form the-call)`.
    pub(super) fn both_ways(
        &mut self,
        meaning: Meaning<'a>,
        items: &'a [Item<'a>],
        forms: Rooted<'a>,
        pos: Pos,
    ) -> Result<Expr<'a>> {
        self.node(pos, |this| {
            let both = [
                this.form(items[0], false)?,
                this.leaf(Kind::Constant(meaning.value), pos),
            ];
            let test = this.builtin_call("eq?", &both, pos);
            let form = this.leniently(pos, |this| {
                this.syntax(meaning, &items[1..], forms, pos, false)
            })?;
            this.called.push(meaning.value);
            let call = this.call(Rooted::NIL, items, forms, pos);
            this.called.pop();
            let clause = Clause {
                test,
                then: Then::Evaluate(form),
            };
            Ok(Kind::Cond(
                this.arena.alloc([clause]),
                this.arena.alloc(call?),
            ))
        })
    }
}
