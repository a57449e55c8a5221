//! Expands macros and special forms into a tree, and records scopes and names on the way.

mod binding;
mod control;
mod quasiquote;

use super::ast::{Call, Expr, Kind, Node};
use super::scopes::{Access, ROOT, ScopeId, Scopes};
use super::{Host, Unit};
use crate::bytecode::Name;
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind, Limit, Result};
use crate::value::{Form, Heap, Place, Pos, Special, Sym, Val};
use bumpalo::Bump;

/// Source nests at most 1,000 deep. Macros may build on that, up to this.
const MAX_DEPTH: usize = 10_000;

pub(super) struct Expansion<'a> {
    pub body: Expr<'a>,
    pub scopes: Scopes,
    pub assumed: Vec<(Sym, Option<Val>)>,
    pub latent: Vec<(Error, bool)>,
}

pub(super) fn expand<'a>(
    unit: &Unit,
    arena: &'a Bump,
    host: &mut dyn Host,
) -> Result<Expansion<'a>> {
    let scopes = Scopes::new(unit.env != host.heap().globals);
    let mut expander = Expander {
        unit,
        arena,
        host,
        scopes,
        scope: ROOT,
        assumed: Vec::new(),
        latent: Vec::new(),
        depth: 0,
        nodes: 0,
    };
    let pos = unit.forms.first().map_or(Pos::NONE, |&(_, pos)| pos);
    let body = expander.body(unit.forms, pos, true)?;
    Ok(Expansion {
        body,
        scopes: expander.scopes,
        assumed: expander.assumed,
        latent: expander.latent,
    })
}

/// A form and its place, which is that of the nearest enclosing form if it has none of its own.
type Item = (Val, Pos);

/// A use of a special form.
#[derive(Clone, Copy)]
struct Usage<'f> {
    special: &'static Special,
    operands: &'f [Item],
    pos: Pos,
    /// It is sure to run whenever its scope gets this far.
    sure: bool,
}

struct Expander<'a, 'u> {
    unit: &'u Unit<'u>,
    arena: &'a Bump,
    host: &'u mut dyn Host,
    scopes: Scopes,
    scope: ScopeId,
    assumed: Vec<(Sym, Option<Val>)>,
    latent: Vec<(Error, bool)>,
    depth: usize,
    nodes: usize,
}

impl<'a> Expander<'a, '_> {
    fn heap(&mut self) -> &mut Heap {
        self.host.heap()
    }

    fn place(&mut self, error: Error, pos: Pos) -> Error {
        match self.heap().locate(pos) {
            Some(location) => error.at(location),
            None => error,
        }
    }

    fn fault<T>(&mut self, pos: Pos, message: String) -> Result<T> {
        Err(self.place(Error::of(ErrorKind::Syntax, message), pos))
    }

    /// Says what a special form expected in place of `found`.
    fn misuse<T>(&mut self, usage: Usage, expected: &str, (found, pos): Item) -> Result<T> {
        let message = format!(
            "{}: expected {expected}, found {}",
            usage.special.name,
            found.describe()
        );
        self.fault(pos, message)
            .map_err(|error| error.with_help(format!("the form is {}", usage.special.syntax)))
    }

    fn malformed<T>(&mut self, usage: Usage) -> Result<T> {
        let (count, special) = (usage.operands.len(), usage.special);
        self.fault(
            usage.pos,
            format!(
                "expected {}, found {count} operand{}",
                special.syntax,
                if count == 1 { "" } else { "s" }
            ),
        )
    }

    /// Fails unless there is room for the tree so far and `more` bytes of it. The bytecode, which is
    /// made while the tree is still held, is about as large again.
    fn afford(&mut self, more: usize) -> Result<()> {
        let bytes = self.arena.allocated_bytes() + self.scopes.bytes() + more;
        self.heap().meter.reserve(2 * bytes)
    }

    /// The first `count` elements of a list. They are pinned, since a macro could cut them out of the
    /// form and then collect.
    fn gather(&mut self, (list, pos): Item, count: usize) -> Result<&'a [Item]> {
        self.heap().meter.work(count)?;
        self.afford(count * size_of::<(Item, Expr)>())
            .map_err(|error| self.place(error, pos))?;
        let mut items = bumpalo::collections::Vec::with_capacity_in(count, self.arena);
        items.extend(
            list.pairs()
                .take(count)
                .map(|pair| (pair.car(), pair.pos().or(pos))),
        );
        self.heap().pins.extend(items.iter().map(|&(item, _)| item));
        Ok(items.into_bump_slice())
    }

    /// The elements of a list, or `None` if it is not a proper one.
    fn items(&mut self, (list, pos): Item) -> Result<Option<&'a [Item]>> {
        let end = list.pairs().ended();
        let items = self.gather((list, pos), end.count)?;
        Ok(end.rest.is_nil().then_some(items))
    }

    /// Like `items`, for a part of a special form that has to be a list.
    fn list(&mut self, usage: Usage, expected: &str, item: Item) -> Result<&'a [Item]> {
        self.items(item)?
            .map_or_else(|| self.misuse(usage, expected, item), Ok)
    }

    /// Builds a node, noting which uses of names lie inside it.
    fn node(
        &mut self,
        pos: Pos,
        build: impl FnOnce(&mut Self) -> Result<Kind<'a>>,
    ) -> Result<Expr<'a>> {
        let first = self.scopes.uses.len();
        Ok(Expr {
            kind: build(self)?,
            pos,
            uses: (first, self.scopes.uses.len()),
        })
    }

    fn leaf(&self, kind: Kind<'a>, pos: Pos) -> Expr<'a> {
        Expr {
            kind,
            pos,
            uses: (self.scopes.uses.len(), self.scopes.uses.len()),
        }
    }

    fn boxed(&mut self, item: Item) -> Result<Node<'a>> {
        Ok(self.arena.alloc(self.form(item, false)?))
    }

    fn each<T: Copy, U>(
        &mut self,
        items: &[T],
        mut make: impl FnMut(&mut Self, T) -> Result<U>,
    ) -> Result<&'a [U]> {
        Ok(self
            .arena
            .alloc_slice_try_fill_with(items.len(), |index| make(self, items[index]))?)
    }

    fn body(&mut self, forms: &[Item], pos: Pos, sure: bool) -> Result<Expr<'a>> {
        match forms {
            [] => Ok(self.leaf(Kind::Constant(Val::Nil), pos)),
            [only] => self.form(*only, sure),
            _ => self.node(pos, |this| {
                Ok(Kind::Sequence(
                    this.each(forms, |this, form| this.form(form, sure))?,
                ))
            }),
        }
    }

    fn inside<T>(&mut self, scope: ScopeId, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = job(self);
        self.scope = outer;
        result
    }

    fn nested<T>(&mut self, pos: Pos, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.nodes += 1;
        let nodes = self.nodes;
        let mut allowed = self.heap().meter.pace(nodes).and_then(|()| self.afford(0));
        if self.depth == MAX_DEPTH {
            let error = Error::limit(
                Limit::Nesting,
                format!("the nesting limit of {MAX_DEPTH} for expanded forms was reached"),
            );
            allowed =
                Err(error
                    .with_help("a macro may be expanding for ever, or a form may contain itself"));
        }
        allowed.map_err(|error| self.place(error, pos))?;
        self.depth += 1;
        let result = deeper(|| job(self));
        self.depth -= 1;
        result
    }

    fn form(&mut self, (form, pos): Item, sure: bool) -> Result<Expr<'a>> {
        let pos = if let Val::Pair(pair) = form {
            pair.pos().enclosing().or(pos)
        } else {
            pos
        };
        self.nested(pos, |this| match form {
            Val::Symbol(name) if !name.is_keyword() => this.node(pos, |this| {
                Ok(Kind::Variable(this.scopes.add_use(
                    this.scope,
                    name,
                    Access::Read,
                    pos,
                )))
            }),
            Val::Pair(pair) => match this.items((form, pos))? {
                Some(items) => this.combination(items, pair.cdr(), pos, sure),
                None => this.fault(
                    pos,
                    format!("expected a list as a form, found {}", form.describe()),
                ),
            },
            _ => Ok(this.leaf(Kind::Constant(form), pos)),
        })
    }

    /// Expands forms that may never be evaluated as they stand, or whose errors may be caught. If
    /// one is malformed, its error is raised only when it is reached.
    fn all_leniently(&mut self, forms: &[Item], doubtful: bool) -> Result<&'a [Expr<'a>]> {
        let before = self.scopes.doubtful;
        self.scopes.doubtful |= doubtful;
        let exprs = self.each(forms, Self::leniently);
        self.scopes.doubtful = before;
        exprs
    }

    fn leniently(&mut self, form: Item) -> Result<Expr<'a>> {
        self.node(form.1, |this| match this.form(form, false) {
            Ok(expr) => Ok(expr.kind),
            Err(error) if error.kind().catchable() => {
                this.latent.push((error, !this.scopes.doubtful));
                Ok(Kind::Fail(this.latent.len() - 1))
            }
            Err(error) => Err(error),
        })
        .map(|expr| Expr {
            pos: if let Val::Pair(pair) = form.0 {
                pair.pos().enclosing().or(form.1)
            } else {
                form.1
            },
            ..expr
        })
    }

    /// What an operator's name means now, unless a variable of the code itself hides it.
    fn meaning(&mut self, name: Sym) -> Result<Option<Val>> {
        if self.scopes.visible(self.scope, name).is_some() {
            return Ok(None);
        }
        if name.builtin.get().is_unbound() {
            self.host.load_macro(name)?;
        }
        if self.unit.in_prelude {
            return Ok(Some(name.builtin.get()));
        }
        let value = match self.unit.env.place(&Name::loose(name)).0 {
            Place::Slot(env, slot) => env.slots.borrow()[slot],
            Place::Member(..) => Val::Nil,
            Place::Global => name.global.get(),
        };
        let relied_on = self.scopes.scopes[ROOT].on_heap
            && (value.is_syntax() || name.global.get().is_syntax());
        if relied_on && !self.assumed.iter().any(|&(known, _)| known == name) {
            name.syntactic.set(true);
            self.heap().syntax_shadowed |= name.scoped.get();
            self.heap().pins.push(value);
            self.assumed
                .push((name, value.is_syntax().then_some(value)));
        }
        Ok(Some(value))
    }

    fn combination(
        &mut self,
        items: &[Item],
        forms: Val,
        pos: Pos,
        sure: bool,
    ) -> Result<Expr<'a>> {
        self.heap().pins.push(forms);
        let (operator, operands) = (items[0], &items[1..]);
        let meaning = match operator.0 {
            Val::Symbol(name) => self.meaning(name)?,
            other => Some(other),
        };
        match (meaning, operator.0) {
            (Some(Val::Special(special)), _) => self.node(pos, |this| {
                this.special(
                    Usage {
                        special,
                        operands,
                        pos,
                        sure,
                    },
                    forms,
                )
            }),
            (Some(Val::Macro(expander)), _) => {
                let operands: Vec<Val> = operands.iter().map(|&(operand, _)| operand).collect();
                let expansion = self
                    .host
                    .run_macro(expander, &operands)
                    .map_err(|error| self.place(error, pos))?;
                self.heap().pins.push(expansion);
                self.form((expansion, pos), sure)
            }
            // Its macro is defined further on, so it is expanded when it is reached.
            (Some(_), Val::Symbol(name))
                if name.awaits_macro.get() && self.depth > 1 && !self.unit.in_prelude =>
            {
                let form = Val::Pair(self.heap().pair_at(operator.0, forms, operator.1));
                let forms = self.heap().cons(form, Val::Nil);
                self.heap().pins.push(forms);
                self.scopes.expose(self.scope);
                Ok(self.leaf(
                    Kind::EvalIn(
                        self.arena
                            .alloc(self.leaf(Kind::Environment(self.scope), pos)),
                        forms,
                    ),
                    pos,
                ))
            }
            _ => self.node(pos, |this| {
                let is_eval =
                    matches!(meaning, Some(Val::Primitive(primitive)) if primitive.name == "eval");
                let scope = (is_eval && operands.len() == 1).then_some(this.scope);
                scope
                    .into_iter()
                    .for_each(|scope| this.scopes.expose(scope));
                let operator = this.form(operator, false)?;
                let arguments =
                    this.all_leniently(operands, !meaning.is_some_and(Val::is_procedure))?;
                Ok(Kind::Call(this.arena.alloc(Call {
                    operator,
                    arguments,
                    forms: Some(forms),
                    scope,
                })))
            }),
        }
    }

    fn special(&mut self, usage: Usage, forms: Val) -> Result<Kind<'a>> {
        let Usage {
            operands,
            pos,
            sure,
            ..
        } = usage;
        Ok(match (usage.special.form, operands) {
            (Form::Quote, &[(datum, _)]) => Kind::Constant(datum),
            (Form::Quasiquote, &[template]) => self.template(template, 1)?.kind,
            (Form::Prog, _) => {
                Kind::Sequence(self.each(operands, |this, form| this.form(form, sure))?)
            }
            (Form::Environment, []) => {
                self.scopes.expose(self.scope);
                Kind::Environment(self.scope)
            }
            (Form::EvalIn, &[env, _, ..]) => {
                let rest = forms.pairs().next().map_or(Val::Nil, |pair| pair.cdr());
                self.heap().pins.push(rest);
                Kind::EvalIn(self.boxed(env)?, rest)
            }
            (Form::BindIn, &[env, name, value]) => {
                let name = self.name(usage, name)?;
                Kind::BindIn(self.boxed(env)?, name, self.named_value(name, value)?)
            }
            (Form::Lambda, &[parameters, ref body @ ..]) => {
                self.lambda(usage, None, parameters, body)?.kind
            }
            (Form::Set, &[name, value]) => {
                let name = (self.name(usage, name)?, name.1);
                self.assignment(name, |this| this.named_value(name.0, value))?
            }
            (Form::Defun | Form::Defmacro, &[name, parameters, ref body @ ..]) => {
                self.definition(usage, name, parameters, body)?
            }
            (Form::Define, &[(Val::Pair(header), at), ref body @ ..]) => {
                let name = self.name(usage, (header.car(), at))?;
                self.heap().pins.extend([header.car(), header.cdr()]);
                self.binding(name, pos, sure, |this| {
                    Ok(this.arena.alloc(this.lambda(
                        usage,
                        Some(name),
                        (header.cdr(), at),
                        body,
                    )?))
                })?
            }
            (Form::Bind | Form::Define, &[name, value]) => {
                let name = self.name(usage, name)?;
                self.binding(name, pos, sure, |this| this.named_value(name, value))?
            }
            (Form::Let, &[name @ (Val::Symbol(_), _), bindings, ref body @ ..]) => {
                self.named_let(usage, name, bindings, body)?
            }
            (Form::Let, &[bindings, ref body @ ..]) => self.plain_let(usage, bindings, body)?,
            (Form::LetStar, &[bindings, ref body @ ..]) => {
                self.sequential_let(usage, bindings, body)?
            }
            _ => self.control(usage)?,
        })
    }
}
