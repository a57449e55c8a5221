//! Matches each special form's operands, and passes them to the code that expands that form.

use super::{Expander, Purpose, Usage};
use crate::compile::ast::Kind;
use crate::source::Result;
use crate::value::{Form, Rooted};

impl<'a> Expander<'a, '_> {
    pub(super) fn special(&mut self, usage: Usage<'a>, forms: Rooted<'a>) -> Result<Kind<'a>> {
        let Usage {
            operands,
            pos,
            sure,
            ..
        } = usage;
        Ok(match (usage.special.form, operands) {
            (Form::Quote, &[(datum, _)]) => Kind::Constant(self.datum(datum)?),
            (Form::Quasiquote, &[template]) => self.template(template, 1)?.kind,
            (Form::Prog, _) => self.sequence(operands, sure)?,
            (Form::Environment, []) => {
                self.scopes.expose(self.scope);
                Kind::Environment(self.scope)
            }
            // Scheme's `(environment '(scheme base))`.
            (Form::Environment, _) if self.quote_standard_libraries(operands)? => {
                self.builtin_call("make-realm", &[], pos).kind
            }
            (Form::EvalIn, &[env, _, ..]) => {
                let rest = self.halves(forms).map_or(Rooted::NIL, |(_, rest)| rest);
                match self.purpose {
                    Purpose::Run => Kind::EvalIn(self.boxed(env)?, rest),
                    Purpose::Survey => self.call(Rooted::NIL, operands, rest, pos)?.kind,
                }
            }
            (Form::BindIn, &[env, name, value]) => {
                let name = self.name(usage, name)?;
                let name = self.pins.pin_symbol(name.get(self.host.heap()).bare());
                Kind::BindIn(self.boxed(env)?, name, self.named_value(name, value)?)
            }
            (Form::ImportNames, [path, names @ ..]) => self.import_names(usage, *path, names)?,
            (Form::Lambda, &[parameters, ref body @ ..]) => {
                self.lambda(usage, None, parameters, body)?.kind
            }
            (Form::DefineSyntax, &[name, value]) => self.define_syntax(usage, name, value)?,
            (Form::LetSyntax | Form::LetrecSyntax, &[bindings, ref body @ ..]) => {
                self.let_syntax(usage, bindings, body)?
            }
            (Form::SyntaxRules, _) => {
                let name = self
                    .pins
                    .pin_symbol(self.host.heap().intern_static(usage.special.name));
                Kind::Rules(name, self.rules(name, (forms, pos))?, self.scope)
            }
            (Form::CaseLambda, _) => self.case_lambda(usage, forms)?,
            (Form::Receive, &[parameters, value, ref body @ ..]) => {
                self.receive(usage, parameters, value, body)?
            }
            (Form::Set, &[name, value]) => {
                let name = (self.name(usage, name)?, name.1);
                self.assignment(name, |this| this.named_value(name.0, value))?
            }
            (Form::Defun | Form::Defmacro, &[name, parameters, ref body @ ..]) => {
                self.definition(usage, name, parameters, body)?
            }
            (Form::Define, &[(header, at), ref body @ ..])
                if let Some((name, parameters)) = self.halves(header) =>
            {
                let name = self.name(usage, (name, at))?;
                self.hide_macro(name)?;
                self.binding(name, pos, sure, |this| {
                    Ok(this
                        .arena
                        .alloc(this.lambda(usage, Some(name), (parameters, at), body)?))
                })?
            }
            (Form::Bind | Form::Define, &[name, value]) => {
                let name = self.name(usage, name)?;
                self.binding(name, pos, sure, |this| this.named_value(name, value))?
            }
            (Form::Let, &[name, bindings, ref body @ ..]) if name.0.symbol().is_some() => {
                self.named_let(usage, name, bindings, body)?
            }
            (Form::Let, &[bindings, ref body @ ..]) => self.plain_let(usage, bindings, body)?,
            (Form::LetStar, &[bindings, ref body @ ..]) => {
                self.sequential_let(usage, bindings, body)?
            }
            (Form::If, [test, branches @ ..]) if matches!(branches.len(), 1 | 2) => {
                self.choice(usage, *test, &branches[..1], &branches[1..])?
            }
            (Form::When, [test, body @ ..]) => self.choice(usage, *test, body, &[])?,
            (Form::Unless, [test, body @ ..]) => self.choice(usage, *test, &[], body)?,
            (Form::And, []) => Kind::Constant(self.keep(|heap| Ok(heap.truth(true)))?),
            (Form::Or, []) => Kind::Constant(Rooted::NIL),
            (Form::And, _) => Kind::And(self.each(operands, |this, form| this.form(form, false))?),
            (Form::Or, _) => Kind::Or(self.each(operands, |this, form| this.form(form, false))?),
            (Form::Cond, _) => self.cond(usage)?,
            (Form::Case, [key, clauses @ ..]) => self.case(usage, *key, clauses)?,
            (Form::While, [test, body @ ..]) => {
                Kind::While(self.boxed(*test)?, self.branch(usage, body)?)
            }
            (Form::Dotimes | Form::Dolist, [header, body @ ..]) => {
                self.iteration(usage, *header, body)?
            }
            (Form::Try | Form::TryAll, [body @ .., clause]) => {
                self.attempt(usage, body, *clause)?
            }
            // These forms have operands that fit no arm above. There is no wildcard, so that a new form
            // without an arm does not compile.
            (Form::Quote | Form::Quasiquote | Form::Environment | Form::EvalIn, _)
            | (Form::Lambda | Form::Receive | Form::Defun | Form::Defmacro, _)
            | (Form::DefineSyntax | Form::LetSyntax | Form::LetrecSyntax, _)
            | (Form::Set | Form::Bind | Form::BindIn | Form::Define | Form::ImportNames, _)
            | (Form::Let | Form::LetStar | Form::Try | Form::TryAll, _)
            | (Form::If | Form::When | Form::Unless | Form::Case, _)
            | (Form::While | Form::Dotimes | Form::Dolist, _) => return self.malformed(usage),
        })
    }
}
