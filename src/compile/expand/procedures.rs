//! `lambda`, `case-lambda` and `receive`: the forms that give arguments to parameters.

use super::parameters::{Defaulted, Parameters};
use super::{Expander, Item, Usage};
use crate::bytecode::Arity;
use crate::compile::ast::{Clause, Expr, Header, Kind, Lambda, Then};
use crate::source::Result;
use crate::value::{Pos, Rooted, RootedSym, Val};

impl<'a> Expander<'a, '_> {
    pub(super) fn lambda(
        &mut self,
        usage: Usage<'a>,
        name: Option<RootedSym<'a>>,
        list: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Expr<'a>> {
        let parameters = self.parameters(usage, list)?;
        let mut scope = self.scope_with(usage, true, parameters.names())?;
        if !parameters.are_plain() {
            // That one has only checked the names. Most of them are bound one by one.
            scope = self.scope_with(usage, true, parameters.required.iter().copied())?;
        }
        let (help, body) = match body {
            [(help, _), rest @ ..]
                if !rest.is_empty() && matches!(self.look(*help), Val::Str(_)) =>
            {
                (*help, rest)
            }
            _ => (Rooted::NIL, body),
        };
        let header = self.header(list.0, help, body)?;
        let steps = |this: &mut Self| {
            let mut steps = this.bind_defaulted(usage, name, &parameters)?;
            steps.push(this.body(body, usage.pos, true)?);
            Ok(Kind::Sequence(this.arena.alloc_slice_copy(&steps)))
        };
        self.node(usage.pos, |this| {
            let body = this.inside(scope, |this| this.node(usage.pos, steps))?;
            Ok(Kind::Lambda(this.arena.alloc(Lambda {
                scope,
                arity: parameters.arity(),
                body,
                name,
                is_loop: false,
                header,
            })))
        })
    }

    pub(super) fn header(
        &mut self,
        parameters: Rooted<'a>,
        help: Rooted<'a>,
        body: &[Item<'a>],
    ) -> Result<Header<'a>> {
        let body = self.keep(|heap| {
            heap.afford_pairs(body.len())?;
            Ok(body.iter().rfold(Val::EMPTY, |rest, &(form, _)| {
                heap.cons(form.get(heap), rest)
            }))
        })?;
        Ok(Header {
            parameters,
            help,
            body,
        })
    }

    /// Binds the parameters after the required ones in order, so that each default sees those before.
    fn bind_defaulted(
        &mut self,
        usage: Usage<'a>,
        name: Option<RootedSym<'a>>,
        parameters: &Parameters<'a>,
    ) -> Result<Vec<Expr<'a>>> {
        let (mut steps, pos, arity) = (Vec::new(), usage.pos, parameters.arity());
        if parameters.are_plain() {
            return Ok(steps);
        }
        let (keys, rest) = (parameters.keys.as_deref(), Kind::Argument(arity.fixed));
        let mut keywords = Vec::new();
        for key in keys.unwrap_or_default() {
            let name = self.name(usage, key.name)?;
            keywords.push(self.keep(|heap| Ok(heap.symbol(&format!(":{}", name.get(heap).name))))?);
        }
        if keys.is_some() {
            let owner = name.map_or(Rooted::NIL, RootedSym::value);
            let known = keywords.iter().map(|&keyword| Kind::Constant(keyword));
            let arguments = [Kind::Constant(owner), rest].into_iter().chain(known);
            steps.push(self.call_with("%check-keywords", arguments, pos));
        }
        for (index, parameter) in (arity.required..).zip(&parameters.optional) {
            let given = |this: &mut Self| this.leaf(Kind::Given(index), pos);
            let then = |this: &mut Self| Then::Evaluate(this.leaf(Kind::Argument(index), pos));
            self.bind_or_default(usage, parameter, given, then, &mut steps)?;
        }
        if let Some(name) = parameters.rest {
            steps.push(self.bind_parameter(usage, name, |_| Ok(rest))?);
        }
        for (parameter, keyword) in keys.into_iter().flatten().zip(keywords) {
            let given = |this: &mut Self| {
                this.call_with("%find-keyword", [rest, Kind::Constant(keyword)], pos)
            };
            let then = |this: &mut Self| Then::PassTo(this.builtin("car", pos));
            self.bind_or_default(usage, parameter, given, then, &mut steps)?;
        }
        Ok(steps)
    }

    fn bind_or_default(
        &mut self,
        usage: Usage<'a>,
        parameter: &Defaulted<'a>,
        given: impl Fn(&mut Self) -> Expr<'a>,
        then: impl Fn(&mut Self) -> Then<'a>,
        steps: &mut Vec<Expr<'a>>,
    ) -> Result<()> {
        steps.push(self.bind_parameter(usage, parameter.name, |this| {
            let clause = Clause {
                test: given(this),
                then: then(this),
            };
            let default = this.body(parameter.default.as_slice(), usage.pos, false)?;
            Ok(Kind::Cond(
                this.arena.alloc([clause]),
                this.arena.alloc(default),
            ))
        })?);
        if let Some(name) = parameter.given {
            steps.push(self.bind_parameter(usage, name, |this| {
                let truth = Kind::Constant(this.keep(|heap| Ok(heap.truth(true)))?);
                let (test, truth) = (given(this), this.leaf(truth, usage.pos));
                Ok(Kind::And(this.arena.alloc([test, truth])))
            })?);
        }
        Ok(())
    }

    fn bind_parameter(
        &mut self,
        usage: Usage<'a>,
        item: Item<'a>,
        value: impl FnOnce(&mut Self) -> Result<Kind<'a>>,
    ) -> Result<Expr<'a>> {
        let (name, pos) = (self.name(usage, item)?, item.1);
        self.node(pos, |this| {
            this.binding(name, pos, true, |this| {
                Ok(this.arena.alloc(this.node(pos, value)?))
            })
        })
    }

    /// One procedure with as many optional parameters as the longest clause, which counts them.
    pub(super) fn case_lambda(&mut self, usage: Usage<'a>, forms: Rooted<'a>) -> Result<Kind<'a>> {
        let (mut clauses, pos) = (Vec::new(), usage.pos);
        for &clause in usage.operands {
            let Some([list, body @ ..]) = self.items(clause)? else {
                return self.misuse(usage, "a clause like ((parameter…) form…)", clause);
            };
            clauses.push((self.plain_parameters(usage, *list)?, body));
        }
        let arities = || clauses.iter().map(|(parameters, _)| parameters.arity());
        let arity = Arity {
            required: arities().map(|arity| arity.fixed).min().unwrap_or(0),
            fixed: arities().map(|arity| arity.fixed).max().unwrap_or(0),
            variadic: arities().any(|arity| arity.variadic),
        };
        let scope = self.scopes.open(self.scope, true);
        let choice = |this: &mut Self| {
            let mut choices = Vec::new();
            for (parameters, body) in &clauses {
                choices.push(this.arity_clause(usage, arity, parameters, body)?);
            }
            let otherwise = this.call_with("%no-clause", [], pos);
            Ok(Kind::Cond(
                this.arena.alloc_slice_copy(&choices),
                this.arena.alloc(otherwise),
            ))
        };
        let body = self.inside(scope, |this| this.node(pos, choice))?;
        let header = self.applying_header(usage, forms)?;
        Ok(Kind::Lambda(self.arena.alloc(Lambda {
            scope,
            arity,
            body,
            name: None,
            is_loop: false,
            header,
        })))
    }

    /// `(lambda arguments (apply (case-lambda …) arguments))`, for help and for a saved scene.
    fn applying_header(&mut self, usage: Usage<'a>, clauses: Rooted<'a>) -> Result<Header<'a>> {
        let parameters = self.keep(|heap| Ok(heap.symbol("arguments")))?;
        let body = self.keep(|heap| {
            let (apply, name) = (heap.symbol("apply"), heap.symbol(usage.special.name));
            let form = heap.cons(name, clauses.get(heap));
            heap.list(&[apply, form, parameters.get(heap)])
        })?;
        self.header(parameters, Rooted::NIL, &[(body, usage.pos)])
    }

    fn arity_clause(
        &mut self,
        usage: Usage<'a>,
        whole: Arity,
        parameters: &Parameters<'a>,
        body: &[Item<'a>],
    ) -> Result<Clause<'a>> {
        let (own, pos) = (parameters.arity(), usage.pos);
        let mut tests = Vec::new();
        if own.fixed > whole.required {
            tests.push(self.leaf(Kind::Given(own.fixed - 1), pos));
        }
        if !own.variadic && own.fixed < whole.registers() {
            let more = match own.fixed < whole.fixed {
                true => Kind::Given(own.fixed),
                false => Kind::Argument(own.fixed),
            };
            tests.push(self.leaf(Kind::Not(self.arena.alloc(self.leaf(more, pos))), pos));
        }
        let truth = Kind::Constant(self.keep(|heap| Ok(heap.truth(true)))?);
        tests.push(self.leaf(truth, pos));
        let test = self.leaf(Kind::And(self.arena.alloc_slice_copy(&tests)), pos);
        self.heap().meter.work(whole.fixed)?;
        self.afford(whole.fixed * size_of::<Expr>())?;
        let mut values: Vec<_> = (0..own.fixed)
            .map(|index| self.leaf(Kind::Argument(index), pos))
            .collect();
        if own.variadic {
            values.push(self.call_with(
                "%given-onto",
                (own.fixed..=whole.fixed).map(Kind::Argument),
                pos,
            ));
        }
        let then = self.node(pos, |this| {
            let scope = this.scope_with(usage, false, parameters.names())?;
            let body = this.inside(scope, |this| this.body(body, pos, true))?;
            Ok(Kind::Let {
                scope,
                values: this.arena.alloc_slice_copy(&values),
                body: this.arena.alloc(body),
                label: None,
            })
        })?;
        Ok(Clause {
            test,
            then: Then::Evaluate(then),
        })
    }

    pub(super) fn receive(
        &mut self,
        usage: Usage<'a>,
        list: Item<'a>,
        value: Item<'a>,
        body: &[Item<'a>],
    ) -> Result<Kind<'a>> {
        let (parameters, value) = (self.plain_parameters(usage, list)?, self.boxed(value)?);
        let scope = self.scope_with(usage, false, parameters.names())?;
        let body = self.inside(scope, |this| this.body(body, usage.pos, true))?;
        Ok(Kind::Receive {
            scope,
            variadic: parameters.rest.is_some(),
            value,
            body: self.arena.alloc(body),
        })
    }

    /// `builtin_call` with arguments that use no names.
    fn call_with(
        &mut self,
        name: &'static str,
        arguments: impl IntoIterator<Item = Kind<'a>>,
        pos: Pos,
    ) -> Expr<'a> {
        let arguments: Vec<_> = arguments
            .into_iter()
            .map(|kind| self.leaf(kind, pos))
            .collect();
        self.builtin_call(name, &arguments, pos)
    }
}
