//! Expands macros and special forms into a tree, and records scopes and names on the way.

mod binding;
mod combination;
mod control;
mod forms;
mod hiding;
mod hygiene;
mod importing;
mod libraries;
mod parameters;
mod procedures;
mod quasiquote;
mod sending;

pub(crate) use hiding::is_newer;
pub(crate) use importing::IMPORTED;

use super::ast::{Call, Expr, Kind, Node};
use super::scopes::{Access, ROOT, ScopeId, Scopes, VarId};
use super::{Host, Unit};
use crate::sandbox::{check_stack, deeper};
use crate::source::{Error, ErrorKind, Limit, Result};
use crate::value::{Defined, Heap, Pins, Pos, Rooted, RootedSym, Special, Val};
use bumpalo::Bump;
use hygiene::Meaning;
use rustc_hash::FxHashMap;

/// Source nests at most 1,000 deep. Macros may build on that, up to this.
const MAX_DEPTH: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Run,
    /// Macros' names and parameters are uses too, and no form is put off until it runs if it can be
    /// expanded now.
    Survey,
}

pub(crate) struct Expansion<'a> {
    pub body: Expr<'a>,
    pub scopes: Scopes<'a>,
    pub assumed: Vec<(RootedSym<'a>, Option<Rooted<'a>>)>,
    /// The errors that are raised only if their forms are reached.
    pub latent: Vec<Error>,
}

pub(super) fn expand<'a>(
    unit: &Unit<'a>,
    purpose: Purpose,
    arena: &'a Bump,
    pins: &'a Pins,
    host: &mut dyn Host,
) -> Result<Expansion<'a>> {
    let heap = host.heap();
    let mut scopes = Scopes::new(unit.env.get(heap) != Val::Env(heap.env_of_top(unit.top(heap))));
    scopes.are_open = purpose == Purpose::Run && !unit.in_prelude && host.opens_scopes();
    let mut expander = Expander {
        unit,
        purpose,
        arena,
        pins,
        host,
        scopes,
        scope: ROOT,
        assumed: Vec::new(),
        latent: Vec::new(),
        latent_bytes: 0,
        macros: FxHashMap::default(),
        definitions: FxHashMap::default(),
        hidden: Vec::new(),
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
type Item<'a> = (Rooted<'a>, Pos);

/// A use of a special form.
#[derive(Clone, Copy)]
struct Usage<'a> {
    special: &'static Special,
    operands: &'a [Item<'a>],
    pos: Pos,
    /// It is sure to run whenever its scope gets this far.
    sure: bool,
}

struct Expander<'a, 'u> {
    unit: &'u Unit<'a>,
    purpose: Purpose,
    arena: &'a Bump,
    pins: &'a Pins,
    host: &'u mut dyn Host,
    scopes: Scopes<'a>,
    scope: ScopeId,
    assumed: Vec<(RootedSym<'a>, Option<Rooted<'a>>)>,
    latent: Vec<Error>,
    latent_bytes: usize,
    /// The variables that are `syntax-rules` macros.
    macros: FxHashMap<VarId, Meaning<'a>>,
    /// The names that the enclosing bodies define, and which may hide a form.
    definitions: FxHashMap<RootedSym<'a>, Defined>,
    /// The names that are sure not to mean a form here, whatever they mean now.
    hidden: Vec<RootedSym<'a>>,
    depth: usize,
    nodes: usize,
}

impl<'a> Expander<'a, '_> {
    fn heap(&mut self) -> &mut Heap<'_> {
        self.host.heap()
    }

    /// A form, to look at until the next macro can run.
    fn look(&mut self, form: Rooted) -> Val<'_> {
        form.get(self.heap())
    }

    /// Keeps what `make` gives, which may be a part of a form.
    fn keep(
        &mut self,
        make: impl for<'h> FnOnce(&mut Heap<'h>) -> Result<Val<'h>>,
    ) -> Result<Rooted<'a>> {
        Ok(self.pins.pin(make(self.host.heap())?))
    }

    /// The two halves of a form, if it is a pair.
    fn halves(&mut self, form: Rooted) -> Option<(Rooted<'a>, Rooted<'a>)> {
        let pins = self.pins;
        match self.look(form) {
            Val::Pair(pair) => Some((pins.pin(pair.car()), pins.pin(pair.cdr()))),
            _ => None,
        }
    }

    /// Where a form starts.
    fn start_of(&mut self, (form, pos): Item<'a>) -> Pos {
        match self.look(form) {
            Val::Pair(pair) => pair.pos().enclosing().or(pos),
            _ => pos,
        }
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
    fn misuse<T>(&mut self, usage: Usage<'a>, expected: &str, (found, pos): Item<'a>) -> Result<T> {
        let message = format!(
            "{}: expected {expected}, found {}",
            usage.special.name,
            self.look(found).describe()
        );
        self.fault(pos, message)
            .map_err(|error| error.with_help(format!("the form is {}", usage.special.syntax)))
    }

    fn malformed<T>(&mut self, usage: Usage<'a>) -> Result<T> {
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
        let bytes = 2 * bytes + self.latent_bytes;
        self.heap().meter.reserve(bytes)
    }

    /// The first `count` elements of a list. They are pinned, since a macro could cut them out of the
    /// form and then collect.
    fn gather(&mut self, (list, pos): Item<'a>, count: usize) -> Result<&'a [Item<'a>]> {
        self.heap().meter.work(count)?;
        self.afford(count * size_of::<(Item, Expr)>())
            .map_err(|error| self.place(error, pos))?;
        let mut items = bumpalo::collections::Vec::with_capacity_in(count, self.arena);
        let (pins, mut source) = (self.pins, pos.source);
        for pair in self.look(list).pairs().take(count) {
            // A pair keeps the text that its place is in.
            if pair.pos().source != source {
                source = pair.pos().source;
                pins.pin(Val::Pair(pair));
            }
            items.push((pins.pin(pair.car()), pair.pos().or(pos)));
        }
        Ok(items.into_bump_slice())
    }

    /// The elements of a list, or `None` if it is not a proper one.
    fn items(&mut self, (list, pos): Item<'a>) -> Result<Option<&'a [Item<'a>]>> {
        let end = self.look(list).pairs().ended();
        let (count, is_proper) = (end.count, end.rest.is_nil());
        let items = self.gather((list, pos), count)?;
        Ok(is_proper.then_some(items))
    }

    /// Like `items`, for a part of a special form that has to be a list.
    fn list(&mut self, usage: Usage<'a>, expected: &str, item: Item<'a>) -> Result<&'a [Item<'a>]> {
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

    /// The original primitive, whatever its name has come to mean.
    fn builtin(&mut self, name: &'static str, pos: Pos) -> Expr<'a> {
        let primitive = self.host.heap().intern_static(name).builtin.get();
        let primitive = self.pins.pin(primitive);
        self.leaf(Kind::Constant(primitive), pos)
    }

    fn builtin_call(&mut self, name: &'static str, arguments: &[Expr<'a>], pos: Pos) -> Expr<'a> {
        let operator = self.builtin(name, pos);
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

    fn boxed(&mut self, item: Item<'a>) -> Result<Node<'a>> {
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

    fn body(&mut self, forms: &[Item<'a>], pos: Pos, sure: bool) -> Result<Expr<'a>> {
        match forms {
            [] => Ok(self.leaf(Kind::Constant(Rooted::NIL), pos)),
            [only] => self.form(*only, sure),
            _ => self.node(pos, |this| {
                if sure {
                    this.foresee_macros(forms)?;
                }
                this.sequence(forms, sure)
            }),
        }
    }

    fn sequence(&mut self, forms: &[Item<'a>], sure: bool) -> Result<Kind<'a>> {
        self.with_definitions_of(forms, |this| {
            let forms = this.each(forms, |this, form| this.form(form, sure))?;
            Ok(Kind::Sequence(forms))
        })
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
        allowed
            .and_then(|()| check_stack())
            .map_err(|error| self.place(error, pos))?;
        self.depth += 1;
        let result = deeper(|| job(self));
        self.depth -= 1;
        result
    }

    fn form(&mut self, (form, pos): Item<'a>, sure: bool) -> Result<Expr<'a>> {
        let pos = self.start_of((form, pos));
        match self.purpose {
            Purpose::Run => self.whole_form(form, pos, sure),
            Purpose::Survey => self.leniently(pos, |this| this.whole_form(form, pos, sure)),
        }
    }

    fn whole_form(&mut self, form: Rooted<'a>, pos: Pos, sure: bool) -> Result<Expr<'a>> {
        self.nested(pos, |this| {
            if !this.look(form).is_boolean_true()
                && let Some(name) = this.as_name(form)
            {
                return this.node(pos, |this| {
                    Ok(Kind::Variable(this.scopes.add_use(
                        this.scope,
                        name,
                        Access::Read,
                        pos,
                    )))
                });
            }
            let Some((_, operands)) = this.halves(form) else {
                let datum = this.datum(form)?;
                return Ok(this.leaf(Kind::Constant(datum), pos));
            };
            match this.items((form, pos))? {
                Some(items) => this.combination(items, operands, pos, sure),
                None => this.dotted_form((form, pos), sure),
            }
        })
    }

    /// Expands forms that may never be evaluated as they stand, or whose errors may be caught. If
    /// one is malformed, its error is raised only when it is reached.
    fn all_leniently(&mut self, forms: &[Item<'a>]) -> Result<&'a [Expr<'a>]> {
        self.each(forms, |this, form| {
            let pos = this.start_of(form);
            this.leniently(pos, |this| this.form(form, false))
        })
    }

    fn leniently(
        &mut self,
        pos: Pos,
        expand: impl FnOnce(&mut Self) -> Result<Expr<'a>>,
    ) -> Result<Expr<'a>> {
        self.node(pos, |this| match expand(this) {
            Ok(expr) => Ok(expr.kind),
            Err(error) if error.kind().catchable() => {
                this.latent_bytes += error.bytes();
                this.latent.push(error);
                Ok(Kind::Fail(this.latent.len() - 1))
            }
            Err(error) => Err(error),
        })
    }
}
