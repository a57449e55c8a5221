//! Emits scopes, and the reading, setting and binding of names.

use super::procedure::Label;
use super::{Dest, Emitter};
use crate::bytecode::{Capture, Local, Op, Reg, ScopedName};
use crate::compile::ast::{Clause, Expr, Kind, Then};
use crate::compile::scopes::{ROOT, ScopeId, Target, UseId, VarId};
use crate::source::Result;
use crate::value::{Name, Pos, Sym, Val};
use std::ptr::NonNull;

/// Where a variable, or a heap scope's environment, is kept.
#[derive(Clone, Copy, Default)]
pub(super) struct Home {
    /// How many procedures enclose its own.
    depth: usize,
    pub register: Reg,
    /// For the name of a named `let` that is a loop: its head, and the scope of its variables.
    pub loop_head: Option<(Label, ScopeId)>,
}

impl<'h> Emitter<'_, 'h> {
    fn symbol_of(&self, home: usize) -> Option<Sym<'h>> {
        self.scopes
            .vars
            .get(home)
            .map(|var| var.symbol.get(self.heap))
    }

    fn settle(&mut self, home: usize, register: Reg) {
        self.homes[home] = Home {
            depth: self.outer.len(),
            register,
            loop_head: None,
        };
        let local = Local {
            symbol: self.symbol_of(home),
            place: Capture::Register(register),
            live: self.p.here()..Local::TO_THE_END,
        };
        self.p.proto.locals.push(local);
    }

    pub(super) fn settle_scope(&mut self, scope: ScopeId, register: Reg) {
        self.settle(self.scopes.vars.len() + scope, register);
    }

    /// Where the current procedure finds something, capturing it through those between if need be.
    fn reach(&mut self, home: usize) -> Capture {
        let (
            Home {
                depth, register, ..
            },
            symbol,
        ) = (self.homes[home], self.symbol_of(home));
        let inner = self.outer.iter_mut().chain([&mut self.p]).skip(depth + 1);
        inner.fold(Capture::Register(register), |source, procedure| {
            Capture::Captured(*procedure.captured.entry(home).or_insert_with(|| {
                let index = procedure.proto.captures.len() as u32;
                self.captures += 1;
                procedure.proto.captures.push(source);
                procedure.proto.locals.push(Local {
                    symbol,
                    place: Capture::Captured(index),
                    live: 0..Local::TO_THE_END,
                });
                index
            }))
        })
    }

    pub(super) fn reach_scope(&mut self, scope: ScopeId) -> Capture {
        self.reach(self.scopes.vars.len() + scope)
    }

    /// Puts a heap scope, or the globals, in `a`.
    pub(super) fn load_scope(&mut self, scope: ScopeId, a: Reg, pos: Pos) {
        if scope == ROOT && !self.scopes.scopes[ROOT].on_heap {
            return self.constant(Val::Env(self.heap.env_of_top(self.top)), Dest::Into(a), pos);
        }
        match self.reach_scope(scope) {
            Capture::Register(b) => self.deliver(b, Dest::Into(a), pos),
            Capture::Captured(index) => self.p.push(Op::Captured { result: a, index }, pos),
        }
    }

    /// Emits `body` inside a scope whose initial values are in the registers from `first`.
    pub(super) fn in_scope(
        &mut self,
        id: ScopeId,
        first: Reg,
        pos: Pos,
        body: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (scope, top, locals) = (
            &self.scopes.scopes[id],
            self.p.top,
            self.p.proto.locals.len(),
        );
        let (initial, later) = scope.vars.split_at(scope.initial);
        if scope.on_heap {
            let a = self.p.reserve(1 + initial.len());
            self.load_scope(scope.parent, a, pos);
            (0..initial.len()).for_each(|index| {
                self.p.push(
                    Op::Move {
                        result: a.plus(1 + index),
                        source: first.plus(index),
                    },
                    pos,
                )
            });
            let names: Vec<Sym> = initial
                .iter()
                .map(|&var| self.scopes.vars[var].symbol.get(self.heap))
                .collect();
            let layout = self.heap.layout(&names, scope.vars.len());
            self.p.proto.layouts.push(layout);
            self.p.push(Op::MakeEnv { env: a, layout }, pos);
            self.p.top = a.index() + 1;
            self.settle_scope(id, a);
        } else {
            for (index, &var) in initial.iter().enumerate() {
                self.settle_var(var, first.plus(index), pos);
            }
            for &var in later
                .iter()
                .filter(|&&var| self.scopes.vars[var].needs_early_home())
            {
                let a = self.p.temporary();
                self.p.push(Op::Unbound { result: a }, pos);
                self.settle_var(var, a, pos);
            }
        }
        body(self)?;
        let end = self.p.here();
        for local in self.p.proto.locals[locals..]
            .iter_mut()
            .filter(|local| matches!(local.place, Capture::Register(_)))
        {
            local.live.end = local.live.end.min(end);
        }
        self.p.top = top;
        Ok(())
    }

    fn settle_var(&mut self, var: VarId, a: Reg, pos: Pos) {
        if self.scopes.vars[var].needs_cell() {
            self.p.push(Op::MakeCell { variable: a }, pos);
        }
        self.settle(var, a);
    }

    /// The variable that a use is sure to mean, if its value is plainly in a register.
    fn plain(&self, id: UseId) -> Option<(VarId, Reg)> {
        let used = &self.scopes.uses[id];
        let Target::Var(var) = used.target else {
            return None;
        };
        let is_plain = used.maybe.is_empty()
            && !self.scopes.vars[var].needs_cell()
            && self.homes[var].depth == self.outer.len();
        is_plain.then_some((var, self.homes[var].register))
    }

    pub(super) fn in_register(&self, e: &Expr) -> Option<(VarId, Reg)> {
        if let Kind::Variable(id) = e.kind {
            self.plain(id)
        } else {
            None
        }
    }

    /// Whether any of these neighbouring expressions could read, or only change, a variable.
    pub(super) fn touches(&self, exprs: &[Expr], var: VarId, writes_only: bool) -> bool {
        exprs
            .first()
            .zip(exprs.last())
            .is_some_and(|(first, last)| {
                self.scopes
                    .touches((first.uses.0, last.uses.1), var, writes_only)
            })
    }

    /// Whether `e` writes its destination only once it can no longer fail or read a variable.
    pub(super) fn writes_last(&self, e: &Expr) -> bool {
        let Kind::Cond(clauses, otherwise) = e.kind else {
            return self.writes_once(e);
        };
        let is_plain = |clause: &Clause| matches!(&clause.then, Then::Evaluate(body) if self.writes_once(body));
        clauses.iter().all(is_plain) && self.writes_once(otherwise)
    }

    fn writes_once(&self, e: &Expr) -> bool {
        match e.kind {
            Kind::Constant(_) => true,
            Kind::Variable(id) => self.scopes.uses[id].maybe.is_empty(),
            Kind::Call(call) => self.inlinable(call).is_some(),
            _ => false,
        }
    }

    fn name(&mut self, symbol: Sym<'h>, env: Capture) -> NonNull<ScopedName<'h>> {
        let global = self.heap.global_in(self.top, symbol);
        self.p.keep_name(Name::with_global(symbol, global), env)
    }

    /// A name in one of `Scopes::envs`, which takes a new register.
    fn foreign_name(&mut self, symbol: Sym<'h>, env: usize, pos: Pos) -> NonNull<ScopedName<'h>> {
        let register = self.p.temporary();
        self.constant(
            self.scopes.envs[env].get(self.heap),
            Dest::Into(register),
            pos,
        );
        self.p
            .keep_name(Name::new(symbol), Capture::Register(register))
    }

    fn load(&mut self, var: VarId, a: Reg, pos: Pos) {
        match (self.reach(var), self.scopes.vars[var].needs_cell()) {
            (Capture::Register(b), false) => self.deliver(b, Dest::Into(a), pos),
            (Capture::Register(cell), true) => self.p.push(Op::GetCell { result: a, cell }, pos),
            (Capture::Captured(index), false) => {
                self.p.push(Op::Captured { result: a, index }, pos)
            }
            (Capture::Captured(index), true) => {
                self.p.push(Op::GetCapturedCell { result: a, index }, pos)
            }
        }
    }

    fn store(&mut self, var: VarId, b: Reg, pos: Pos) {
        match (self.reach(var), self.scopes.vars[var].needs_cell()) {
            (Capture::Register(a), false) => self.deliver(b, Dest::Into(a), pos),
            (Capture::Register(cell), true) => self.p.push(Op::SetCell { value: b, cell }, pos),
            (Capture::Captured(index), _) => {
                self.p.push(Op::SetCapturedCell { value: b, index }, pos)
            }
        }
    }

    pub(super) fn read(&mut self, id: UseId, dest: Dest) {
        let used = &self.scopes.uses[id];
        let (symbol, pos) = (used.symbol.get(self.heap), used.pos);
        if let Some((_, register)) = self.plain(id) {
            return self.deliver(register, dest, pos);
        }
        let (a, found) = (self.register_for(dest), self.p.label());
        for &var in &used.maybe {
            self.load(var, a, pos);
            self.p.push(
                Op::Bound {
                    when: true,
                    value: a,
                    to: found.to(),
                },
                pos,
            );
        }
        match (used.target, symbol.builtin.get()) {
            (Target::Var(var), _) => self.load(var, a, pos),
            (Target::Heap(scope), _) => {
                let env = self.reach_scope(scope);
                let name = self.name(symbol, env);
                self.p.push(Op::GetName { result: a, name }, pos);
            }
            (Target::In(env), _) => {
                let name = self.foreign_name(symbol, env, pos);
                self.p.push(Op::GetName { result: a, name }, pos);
            }
            (Target::Global, Val::Primitive(primitive)) if self.in_prelude => self.p.push(
                Op::Primitive {
                    result: a,
                    primitive,
                },
                pos,
            ),
            (Target::Global, _) => {
                let symbol = self.heap.global_in(self.top, symbol);
                self.p.keep(Val::symbol(symbol));
                self.p.push(
                    if self.in_prelude {
                        Op::Builtin { result: a, symbol }
                    } else {
                        Op::Global { result: a, symbol }
                    },
                    pos,
                );
            }
        }
        self.p.place(found);
        self.deliver(a, dest, pos);
    }

    pub(super) fn set(&mut self, id: UseId, value: &Expr, dest: Dest) -> Result<()> {
        let used = &self.scopes.uses[id];
        if let Some((_, register)) = self.plain(id).filter(|_| self.writes_last(value)) {
            self.expr(value, Dest::Into(register))?;
            self.deliver(register, dest, used.pos);
            return Ok(());
        }
        let (b, done) = (self.operand(value, &[])?, self.p.label());
        for &var in &used.maybe {
            let (old, next) = (self.p.temporary(), self.p.label());
            self.load(var, old, used.pos);
            self.p.push(
                Op::Bound {
                    when: false,
                    value: old,
                    to: next.to(),
                },
                used.pos,
            );
            self.store(var, b, used.pos);
            self.p.jump(done, used.pos);
            self.p.place(next);
        }
        self.assign(id, b, |b, name| Op::SetName { value: b, name });
        self.p.place(done);
        self.deliver(b, dest, used.pos);
        Ok(())
    }

    fn assign(
        &mut self,
        id: UseId,
        b: Reg,
        in_heap_scope: fn(Reg, NonNull<ScopedName<'h>>) -> Op<'h>,
    ) {
        let used = &self.scopes.uses[id];
        let (symbol, pos) = (used.symbol.get(self.heap), used.pos);
        match used.target {
            Target::Var(var) => self.store(var, b, pos),
            Target::Heap(scope) => {
                let env = self.reach_scope(scope);
                let name = self.name(symbol, env);
                self.p.push(in_heap_scope(b, name), pos);
            }
            Target::In(env) => {
                let name = self.foreign_name(symbol, env, pos);
                self.p.push(in_heap_scope(b, name), pos);
            }
            Target::Global => {
                let symbol = self.heap.global_in(self.top, symbol);
                self.p.set_global(symbol, b, pos);
            }
        }
    }

    pub(super) fn bind(&mut self, id: UseId, value: &Expr, dest: Dest) -> Result<()> {
        let (used, top) = (&self.scopes.uses[id], self.p.top);
        if let Target::Var(var) = used.target
            && self.scopes.vars[var].first_bind == Some(id)
            && !self.scopes.vars[var].needs_early_home()
        {
            // Nothing can see it sooner, so it simply stays where its value is computed.
            let register = self.stacked(value)?;
            self.settle(var, register);
            self.deliver(register, dest, used.pos);
            return Ok(());
        }
        let b = self.operand(value, &[])?;
        self.assign(id, b, |b, name| Op::Bind { value: b, name });
        self.deliver(b, dest, used.pos);
        self.p.top = top;
        Ok(())
    }

    pub(super) fn bind_in(
        &mut self,
        env: &Expr,
        symbol: Sym<'h>,
        value: &Expr,
        dest: Dest,
        pos: Pos,
    ) -> Result<()> {
        let env = self.operand(env, std::slice::from_ref(value))?;
        let b = self.operand(value, &[])?;
        let name = self.name(symbol, Capture::Register(env));
        self.p.push(Op::Bind { value: b, name }, pos);
        self.deliver(b, dest, pos);
        Ok(())
    }
}
