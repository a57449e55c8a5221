//! Turns the resolved tree into register bytecode.

mod calls;
mod control;
mod inlinable;
mod inline;
mod operations;
mod procedure;
mod variables;

pub(crate) use inlinable::{Recipe, inlined_primitives};
pub(crate) use operations::Destination;
pub(crate) use procedure::{Label, Procedure};

use super::Unit;
use super::ast::{Expr, Kind, Lambda};
use super::scopes::{ROOT, ScopeId, Scopes};
use crate::bytecode::{Arity, Header, Local, Op, Proto, Reg};
use crate::heap::Ptr;
use crate::sandbox::{SLICE, deeper};
use crate::source::{Error, Result};
use crate::value::{Heap, Pos, Sym, Top, Val};
use variables::Home;

/// See `Proto::around`.
const MOST_AROUND: usize = 32;
/// About what a procedure takes for each thing that it captures, while it is being emitted.
const CAPTURE_BYTES: usize = 96;

pub(super) fn emit<'h>(
    body: &Expr,
    scopes: &Scopes,
    latent: &[Error],
    unit: &Unit,
    heap: &mut Heap<'h>,
) -> Result<Ptr<'h, Proto<'h>>> {
    // A name that a heap scope of this code will bind must not be inlined anywhere under it.
    for scope in scopes.scopes.iter().filter(|scope| scope.on_heap) {
        for &var in &scope.vars {
            heap.mark_scoped(scopes.vars[var].symbol.get(heap));
        }
    }
    let homes = vec![Home::default(); scopes.vars.len() + scopes.scopes.len()];
    let (in_prelude, top) = (unit.in_prelude, unit.top(heap));
    let mut emitter = Emitter {
        top,
        heap,
        scopes,
        latent,
        in_prelude,
        homes,
        p: Procedure::default(),
        outer: Vec::new(),
        nodes: 0,
        captures: 0,
    };
    emitter.p.enter_account(top, body.pos);
    let env = emitter.p.temporary();
    if scopes.scopes[ROOT].on_heap {
        emitter.settle_scope(ROOT, env);
    }
    emitter.expr(body, Dest::Return)?;
    emitter
        .p
        .finish(Arity::exactly(1), in_prelude, top, emitter.heap)
}

/// What becomes of an expression's value.
#[derive(Clone, Copy, PartialEq)]
enum Dest {
    Ignore,
    /// It may be written before the expression is done, so it is not a live variable's register
    /// unless `writes_last` allows that.
    Into(Reg),
    Return,
}

struct Emitter<'a, 'h> {
    heap: &'a mut Heap<'h>,
    scopes: &'a Scopes<'a>,
    latent: &'a [Error],
    in_prelude: bool,
    top: Top<'h>,
    /// For each variable, and then for each heap scope.
    homes: Vec<Home>,
    /// The procedure being emitted, and those that enclose it.
    p: Procedure<'h>,
    outer: Vec<Procedure<'h>>,
    nodes: usize,
    /// How many those procedures have in all. One use of a name can add one to each of them, so the
    /// room that was asked for the tree does not cover these.
    captures: usize,
}

impl<'h> Emitter<'_, 'h> {
    fn expr(&mut self, e: &Expr, dest: Dest) -> Result<()> {
        // Expansion has taken the steps. Any taken here would depend on which calls can be inlined.
        self.nodes += 1;
        if self.nodes.is_multiple_of(SLICE as usize) {
            self.heap.meter.check()?;
        }
        self.heap.meter.reserve(self.captures * CAPTURE_BYTES)?;
        let top = self.p.top;
        deeper(|| self.dispatch(e, dest))?;
        // A `bind` may leave its variable's register behind, until its scope ends.
        if !matches!(e.kind, Kind::Bind(..) | Kind::Sequence(_)) {
            self.p.top = top;
        }
        Ok(())
    }

    fn dispatch(&mut self, e: &Expr, dest: Dest) -> Result<()> {
        let pos = e.pos;
        match e.kind {
            Kind::Constant(value) => self.constant(value.get(self.heap), dest, pos),
            Kind::Variable(id) => self.read(id, dest),
            Kind::Set(id, value) => self.set(id, value, dest)?,
            Kind::Bind(id, value) => self.bind(id, value, dest)?,
            Kind::BindIn(env, name, value) => {
                self.bind_in(env, name.get(self.heap), value, dest, pos)?
            }
            Kind::EvalIn(env, forms) => self.eval_in(env, forms.get(self.heap), dest, pos)?,
            Kind::Environment(scope) => {
                let a = self.register_for(dest);
                self.load_scope(scope, a, pos);
                self.deliver(a, dest, pos);
            }
            Kind::Lambda(lambda) => self.lambda(lambda, dest, pos)?,
            Kind::Argument(index) => self.deliver(Reg::new(index), dest, pos),
            Kind::Given(_) | Kind::Not(_) => unreachable!("`branch` emits these"),
            Kind::Macro(symbol, lambda) => {
                let a = self.register_for(dest);
                self.expr(lambda, Dest::Into(a))?;
                let symbol = symbol.get(self.heap);
                self.p.keep(Val::symbol(symbol));
                self.p.push(Op::MakeMacro { closure: a, symbol }, pos);
                self.deliver(a, dest, pos);
            }
            Kind::Rules(name, rules, scope) => {
                self.rules(name.get(self.heap), rules.get(self.heap), scope, dest, pos)
            }
            Kind::Sequence([]) => self.constant(Val::NIL, dest, pos),
            Kind::Sequence([steps @ .., last]) => {
                steps
                    .iter()
                    .try_for_each(|step| self.expr(step, Dest::Ignore))?;
                self.expr(last, dest)?;
            }
            Kind::Cond(clauses, otherwise) => self.cond(clauses, otherwise, dest)?,
            Kind::Case(key, clauses, otherwise) => self.case(key, clauses, otherwise, dest)?,
            Kind::And(forms) => self.short_circuit(forms, false, dest)?,
            Kind::Or(forms) => self.short_circuit(forms, true, dest)?,
            Kind::While(test, body) => self.repeat(test, body, dest, pos)?,
            Kind::Let {
                scope,
                values,
                body,
                label,
            } => self.block(scope, values, body, label, dest)?,
            Kind::Receive {
                scope,
                variadic,
                value,
                body,
            } => {
                let (a, all) = (self.stacked(value)?, self.scopes.scopes[scope].initial);
                self.p.reserve(all.saturating_sub(1));
                let count = (all - usize::from(variadic)) as u32;
                self.p.push(
                    Op::Unpack {
                        variadic,
                        first: a,
                        count,
                    },
                    value.pos,
                );
                self.in_scope(scope, a, pos, |this| this.expr(body, dest))?;
            }
            Kind::Dotimes(scope, count, body) => self.count(scope, count, body, dest, pos)?,
            Kind::Dolist(scope, list, body) => self.walk(scope, list, body, dest, pos)?,
            Kind::Try {
                body,
                scope,
                handler,
                escapes,
            } => self.attempt(body, scope, handler, escapes, dest)?,
            Kind::Call(call) => self.call(call, dest, pos)?,
            Kind::Fail(index) => {
                self.p.proto.failures.push(self.latent[index].clone());
                self.p.push(
                    Op::Fail {
                        index: self.p.proto.failures.len() as u32 - 1,
                    },
                    pos,
                );
            }
        }
        Ok(())
    }

    /// A register in which to build a value for `dest`.
    fn register_for(&mut self, dest: Dest) -> Reg {
        if let Dest::Into(a) = dest {
            a
        } else {
            self.p.temporary()
        }
    }

    /// Sends the value in `b` to `dest`.
    fn deliver(&mut self, b: Reg, dest: Dest, pos: Pos) {
        match dest {
            Dest::Into(a) if a != b => self.p.push(
                Op::Move {
                    result: a,
                    source: b,
                },
                pos,
            ),
            Dest::Return => self.p.push(Op::Return { value: b }, pos),
            _ => {}
        }
    }

    /// Ends one of several alternatives that meet at `end`.
    fn leave(&mut self, dest: Dest, end: Label, pos: Pos) {
        if dest != Dest::Return {
            self.p.jump(end, pos);
        }
    }

    /// Evaluates into a new register on top of the others.
    fn stacked(&mut self, e: &Expr) -> Result<Reg> {
        let a = self.p.temporary();
        self.expr(e, Dest::Into(a))?;
        self.p.top = a.index() + 1;
        Ok(a)
    }

    /// A register that will hold the value of `e` even after `later` has been evaluated.
    fn operand(&mut self, e: &Expr, later: &[Expr]) -> Result<Reg> {
        match self.in_register(e) {
            Some((var, register))
                if !self.scopes.vars[var].mutable || !self.touches(later, var, true) =>
            {
                Ok(register)
            }
            _ => self.stacked(e),
        }
    }

    fn constant(&mut self, value: Val<'h>, dest: Dest, pos: Pos) {
        if dest == Dest::Ignore {
            return;
        }
        let a = self.register_for(dest);
        self.p.load_constant(a, value, pos);
        self.deliver(a, dest, pos);
    }

    /// Code that is compiled later can use a macro in a heap scope, so that one has to know its scope.
    fn rules(&mut self, symbol: Sym<'h>, rules: Val<'h>, scope: ScopeId, dest: Dest, pos: Pos) {
        let a = self.p.temporary();
        if self.scopes.scopes[scope].on_heap {
            let primitive = self.heap.intern_static("%rules-in").builtin.get();
            let first = self.p.reserve(2);
            self.constant(primitive, Dest::Into(a), pos);
            self.constant(rules, Dest::Into(first), pos);
            self.load_scope(scope, first.plus(1), pos);
            self.invoke(a, 2, Dest::Into(a), pos);
        } else {
            self.constant(rules, Dest::Into(a), pos);
        }
        if symbol.awaits_macro.get() {
            self.p.keep(Val::symbol(symbol));
            self.p.push(Op::MakeMacro { closure: a, symbol }, pos);
        }
        self.deliver(a, dest, pos);
    }

    fn lambda(&mut self, lambda: &Lambda, dest: Dest, pos: Pos) -> Result<()> {
        self.outer.push(std::mem::take(&mut self.p));
        self.p.reserve(lambda.arity.registers());
        self.p.enter_account(self.top, pos);
        self.in_scope(lambda.scope, Reg::new(0), pos, |this| {
            this.expr(&lambda.body, Dest::Return)
        })?;
        let mut inner = std::mem::replace(&mut self.p, self.outer.pop().unwrap_or_default());
        self.captures -= inner.captured.len();
        if !self.in_prelude {
            let locals = self
                .outer
                .iter()
                .chain([&self.p])
                .rev()
                .flat_map(|outer| outer.proto.locals.iter().rev());
            let open = locals
                .take(MOST_AROUND)
                .filter(|local| local.live.end == Local::TO_THE_END);
            inner.proto.around = open.filter_map(|local| local.symbol).collect();
        }
        inner.proto.name = lambda.name.map(|name| name.get(self.heap));
        inner.proto.is_loop = lambda.is_loop;
        inner.proto.header = Some(Header {
            parameters: lambda.header.parameters.get(self.heap),
            help: lambda.header.help.get(self.heap),
            body: lambda.header.body.get(self.heap),
            pos,
        });
        let proto = inner.finish(lambda.arity, self.in_prelude, self.top, self.heap)?;
        self.p.proto.children.push(proto);
        let a = self.register_for(dest);
        self.p.push(Op::MakeClosure { result: a, proto }, pos);
        self.deliver(a, dest, pos);
        Ok(())
    }
}
