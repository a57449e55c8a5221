//! Emits branches, loops and handlers.

use super::procedure::Label;
use super::{Dest, Emitter};
use crate::bytecode::{Op, Reg};
use crate::compile::ast::{Clause, Expr, Kind, Then};
use crate::compile::scopes::{ScopeId, VarId};
use crate::sandbox::deeper;
use crate::source::Result;
use crate::value::{Pos, Rooted, Val};

impl Emitter<'_, '_> {
    /// Jumps to `label` if the truth of `test` is `when`, and otherwise goes on.
    pub(super) fn branch(&mut self, test: &Expr, when: bool, label: Label) -> Result<()> {
        let top = self.p.top;
        match test.kind {
            Kind::Constant(value) if value.is_nil() != when => self.p.jump(label, test.pos),
            Kind::Constant(_) => {}
            Kind::And([first @ .., last]) | Kind::Or([first @ .., last]) => {
                let (decisive, past) = (matches!(test.kind, Kind::Or(_)), self.p.label());
                for form in first {
                    deeper(|| {
                        self.branch(form, decisive, if decisive == when { label } else { past })
                    })?;
                }
                deeper(|| self.branch(last, when, label))?;
                self.p.place(past);
            }
            Kind::Sequence([steps @ .., last]) => {
                for step in steps {
                    self.expr(step, Dest::Ignore)?;
                }
                deeper(|| self.branch(last, when, label))?;
            }
            Kind::Not(test) => self.branch(test, !when, label)?,
            Kind::Given(index) => {
                let (b, to) = (Reg::new(index), label.to());
                self.p.push(Op::Bound { when, value: b, to }, test.pos);
            }
            Kind::Call(call) if deeper(|| self.inline_test(call, when, label, test.pos))? => {}
            _ => {
                let b = self.operand(test, &[])?;
                self.p.push(
                    Op::Test {
                        when,
                        value: b,
                        to: label.to(),
                    },
                    test.pos,
                );
            }
        }
        self.p.top = top;
        Ok(())
    }

    pub(super) fn cond(&mut self, clauses: &[Clause], otherwise: &Expr, dest: Dest) -> Result<()> {
        let (end, top) = (self.p.label(), self.p.top);
        let is_nothing = |e: &Expr| dest == Dest::Ignore && matches!(e.kind, Kind::Constant(_));
        for (index, Clause { test, then }) in clauses.iter().enumerate() {
            let next = self.p.label();
            match then {
                Then::Evaluate(body) if is_nothing(body) => {
                    self.branch(test, true, end)?;
                    continue;
                }
                Then::Evaluate(body) => {
                    self.branch(test, false, next)?;
                    self.expr(body, dest)?;
                }
                Then::Test | Then::PassTo(_) => {
                    let b = self.stacked(test)?;
                    self.p.push(
                        Op::Test {
                            when: false,
                            value: b,
                            to: next.to(),
                        },
                        test.pos,
                    );
                    self.consequent(then, b, dest, test.pos)?;
                }
            }
            if index + 1 < clauses.len() || !is_nothing(otherwise) {
                self.leave(dest, end, test.pos);
            }
            self.p.place(next);
            self.p.top = top;
        }
        self.expr(otherwise, dest)?;
        self.p.place(end);
        Ok(())
    }

    /// The body of a clause whose test or key is in `b`.
    fn consequent(&mut self, then: &Then, b: Reg, dest: Dest, pos: Pos) -> Result<()> {
        match then {
            Then::Evaluate(body) => self.expr(body, dest)?,
            Then::Test => self.deliver(b, dest, pos),
            Then::PassTo(receiver) => {
                let (a, argument) = (self.stacked(receiver)?, self.p.temporary());
                self.p.push(
                    Op::Move {
                        result: argument,
                        source: b,
                    },
                    pos,
                );
                self.invoke(a, 1, dest, receiver.pos);
                self.deliver(a, dest, pos);
            }
        }
        Ok(())
    }

    pub(super) fn case(
        &mut self,
        key: &Expr,
        clauses: &[(Rooted, Then)],
        otherwise: &Then,
        dest: Dest,
    ) -> Result<()> {
        // The form after a `=>` may set the key's variable before the key is passed.
        let mut bodies = clauses.iter().map(|(_, body)| body).chain([otherwise]);
        let b = match bodies.any(|body| matches!(body, Then::PassTo(_))) {
            true => self.stacked(key)?,
            false => self.operand(key, &[])?,
        };
        let end = self.p.label();
        for (data, body) in clauses {
            let (index, next) = (self.p.keep(data.get(self.heap)), self.p.label());
            self.p.push(
                Op::Member {
                    when: false,
                    key: b,
                    index,
                    to: next.to(),
                },
                key.pos,
            );
            self.consequent(body, b, dest, key.pos)?;
            self.leave(dest, end, key.pos);
            self.p.place(next);
        }
        self.consequent(otherwise, b, dest, key.pos)?;
        self.p.place(end);
        Ok(())
    }

    /// `and` and `or`, which stop at the first value whose truth is `decisive`.
    pub(super) fn short_circuit(
        &mut self,
        forms: &[Expr],
        decisive: bool,
        dest: Dest,
    ) -> Result<()> {
        let Some((last, first)) = forms.split_last() else {
            return Ok(());
        };
        let (early, end) = (self.p.label(), self.p.label());
        // Only the value that stops an `or` has to be kept. One that stops an `and` is false.
        let kept = (decisive && dest != Dest::Ignore).then(|| self.register_for(dest));
        for form in first {
            match kept {
                Some(b) => {
                    self.expr(form, Dest::Into(b))?;
                    self.p.push(
                        Op::Test {
                            when: true,
                            value: b,
                            to: early.to(),
                        },
                        form.pos,
                    );
                }
                None => self.branch(form, decisive, early)?,
            }
        }
        self.expr(last, dest)?;
        if kept.is_none() && dest != Dest::Ignore {
            self.leave(dest, end, last.pos);
        }
        self.p.place(early);
        match kept {
            Some(b) => self.deliver(b, dest, last.pos),
            None => self.constant(Val::FALSE, dest, last.pos),
        }
        self.p.place(end);
        Ok(())
    }

    pub(super) fn repeat(&mut self, test: &Expr, body: &Expr, dest: Dest, pos: Pos) -> Result<()> {
        let (head, end) = (self.p.loop_head(pos), self.p.label());
        self.branch(test, false, end)?;
        self.expr(body, Dest::Ignore)?;
        self.p.push(Op::Loop { to: head.to() }, pos);
        self.p.place(end);
        self.constant(Val::NIL, dest, pos);
        Ok(())
    }

    pub(super) fn block(
        &mut self,
        scope: ScopeId,
        values: &[Expr],
        body: &Expr,
        label: Option<VarId>,
        dest: Dest,
    ) -> Result<()> {
        let first = Reg::new(self.p.top);
        values
            .iter()
            .try_for_each(|value| self.stacked(value).map(drop))?;
        if let Some(label) = label {
            self.homes[label].register = first;
            self.homes[label].loop_head = Some((self.p.loop_head(body.pos), scope));
        }
        self.in_scope(scope, first, body.pos, |this| this.expr(body, dest))
    }

    /// Goes round a named `let` again. The values are assigned as if all at once.
    pub(super) fn next_round(
        &mut self,
        first: Reg,
        (head, scope): (Label, ScopeId),
        values: &[Expr],
        pos: Pos,
    ) -> Result<()> {
        let mut moves = Vec::new();
        for (index, value) in values.iter().enumerate() {
            let (var, a) = (self.scopes.scopes[scope].vars[index], first.plus(index));
            let later = &values[index + 1..];
            if self.in_register(value) == Some((var, a)) && !self.touches(later, var, true) {
                continue;
            }
            if self.writes_last(value) && !self.touches(later, var, false) {
                self.expr(value, Dest::Into(a))?;
            } else {
                moves.push((a, self.stacked(value)?));
            }
        }
        let last = moves.pop();
        moves.into_iter().for_each(|(a, b)| {
            self.p.push(
                Op::Move {
                    result: a,
                    source: b,
                },
                pos,
            )
        });
        self.p.push(
            last.map_or(Op::Loop { to: head.to() }, |(a, b)| Op::MoveAndLoop {
                result: a,
                source: b,
                to: head.to(),
            }),
            pos,
        );
        Ok(())
    }

    pub(super) fn count(
        &mut self,
        scope: ScopeId,
        count: &Expr,
        body: &Expr,
        dest: Dest,
        pos: Pos,
    ) -> Result<()> {
        let limit = self.stacked(count)?;
        let (counter, end) = (self.p.temporary(), self.p.label());
        self.p.push(
            Op::CountFirst {
                counter,
                limit,
                to: end.to(),
            },
            count.pos,
        );
        let head = self.p.loop_head(pos);
        let changes = self.scopes.vars[self.scopes.scopes[scope].vars[0]].mutable;
        let variable = if changes { self.p.temporary() } else { counter };
        self.deliver(counter, Dest::Into(variable), pos);
        self.in_scope(scope, variable, pos, |this| this.expr(body, Dest::Ignore))?;
        self.p.push(
            Op::CountNext {
                counter,
                limit,
                to: head.to(),
            },
            pos,
        );
        self.p.place(end);
        self.constant(Val::NIL, dest, pos);
        Ok(())
    }

    pub(super) fn walk(
        &mut self,
        scope: ScopeId,
        list: &Expr,
        body: &Expr,
        dest: Dest,
        pos: Pos,
    ) -> Result<()> {
        let (rest, a, next) = (self.stacked(list)?, self.p.temporary(), self.p.label());
        self.p.jump(next, pos);
        let head = self.p.loop_head(pos);
        self.in_scope(scope, a, pos, |this| this.expr(body, Dest::Ignore))?;
        self.p.place(next);
        self.p.push(
            Op::ListNext {
                element: a,
                rest,
                to: head.to(),
            },
            list.pos,
        );
        self.constant(Val::NIL, dest, pos);
        Ok(())
    }

    pub(super) fn attempt(
        &mut self,
        body: &Expr,
        scope: ScopeId,
        handler: &Expr,
        escapes: bool,
        dest: Dest,
    ) -> Result<()> {
        let (a, caught, end) = (self.p.temporary(), self.p.label(), self.p.label());
        self.p.push(
            Op::Try {
                escapes,
                error: a,
                to: caught.to(),
            },
            body.pos,
        );
        self.expr(
            body,
            if dest == Dest::Ignore {
                dest
            } else {
                Dest::Into(a)
            },
        )?;
        self.p.push(Op::EndTry, body.pos);
        self.deliver(a, dest, body.pos);
        self.leave(dest, end, body.pos);
        self.p.place(caught);
        self.in_scope(scope, a, handler.pos, |this| this.expr(handler, dest))?;
        self.p.place(end);
        Ok(())
    }
}
