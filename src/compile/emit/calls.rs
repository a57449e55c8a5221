//! Emits calls, whose operator may turn out to be an environment.

use super::{Dest, Emitter};
use crate::bytecode::{CallHint, Op, Reg, Site};
use crate::compile::ast::{Call, Expr, Kind};
use crate::compile::scopes::Target;
use crate::source::Result;
use crate::value::{Pos, Val};

impl<'h> Emitter<'_, 'h> {
    /// A call needs the registers above its own, so it can build in `dest` only if that is the top.
    fn call_slot(&mut self, dest: Dest) -> Reg {
        match dest {
            Dest::Into(a) if a.index() + 1 == self.p.top => a,
            _ => self.p.temporary(),
        }
    }

    pub(super) fn invoke(&mut self, a: Reg, count: usize, dest: Dest, pos: Pos) {
        let (count, hint) = (count as u32, CallHint::default());
        self.p.push(
            if dest == Dest::Return {
                Op::TailCall {
                    callee: a,
                    count,
                    hint,
                }
            } else {
                Op::Call {
                    callee: a,
                    count,
                    hint,
                }
            },
            pos,
        );
    }

    pub(super) fn call(&mut self, call: &Call, dest: Dest, pos: Pos) -> Result<()> {
        let used = if let Kind::Variable(id) = call.operator.kind {
            Some(&self.scopes.uses[id])
        } else {
            None
        };
        if let Some(Target::Var(var)) = used.map(|used| used.target)
            && let Some(head) = self.homes[var].loop_head
        {
            return self.next_round(self.homes[var].register, head, call.arguments, pos);
        }
        if self.inline_value(call, dest, pos)? {
            return Ok(());
        }
        let a = self.call_slot(dest);
        let is_global =
            used.is_some_and(|used| used.target == Target::Global && used.maybe.is_empty());
        let is_procedure = match (call.operator.kind, used) {
            (Kind::Lambda(_), _) => true,
            (Kind::Constant(value), _) => value.get(self.heap).is_procedure(),
            (_, Some(used)) => {
                self.in_prelude
                    && is_global
                    && used.symbol.get(self.heap).builtin.get().is_procedure()
            }
            _ => false,
        };
        let site = match call.forms.filter(|_| !is_procedure) {
            None => self.expr(&call.operator, Dest::Into(a)).map(|()| None)?,
            Some(forms) => {
                let mut site = Site::new(forms.get(self.heap), pos, dest == Dest::Return)
                    .named(used.map(|used| used.symbol.get(self.heap)));
                Some(match self.in_register(&call.operator) {
                    Some((_, register)) => {
                        site.register = register;
                        self.p
                            .add_site(site, |site| Op::LocalOperator { callee: a, site }, pos)
                    }
                    None if is_global && !self.in_prelude => {
                        site.symbol = site.symbol.map(|name| self.heap.global_in(self.top, name));
                        self.p.add_site(
                            site,
                            |site| Op::GlobalOperator { callee: a, site },
                            call.operator.pos,
                        )
                    }
                    None => {
                        self.expr(&call.operator, Dest::Into(a))?;
                        self.p
                            .add_site(site, |site| Op::Operator { callee: a, site }, pos)
                    }
                })
            }
        };
        let operands = self.p.here();
        call.arguments
            .iter()
            .try_for_each(|argument| self.stacked(argument).map(drop))?;
        if let Some(scope) = call.scope {
            let env = self.p.temporary();
            self.load_scope(scope, env, pos);
            self.p.push(Op::Scope { env }, pos);
        }
        self.invoke(a, call.arguments.len(), dest, pos);
        if let Some(site) = site {
            site.skip
                .set(((self.p.here() - operands) as usize * size_of::<Op>()) as i32);
        }
        self.deliver(a, dest, pos);
        Ok(())
    }

    pub(super) fn eval_in(
        &mut self,
        env: &Expr,
        forms: Val<'h>,
        dest: Dest,
        pos: Pos,
    ) -> Result<()> {
        let a = self.call_slot(dest);
        self.expr(env, Dest::Into(a))?;
        self.p.add_site(
            Site::new(forms, pos, dest == Dest::Return),
            |site| Op::EvalIn { callee: a, site },
            pos,
        );
        self.deliver(a, dest, pos);
        Ok(())
    }
}
