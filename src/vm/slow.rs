//! The slow path, or *general case*, of each instruction.
//!
//! When the loop returns `Trap::Slow`, the instruction before `pc` has had no effect.
//! `slow_instruction` runs it from the start, for any operands, and may allocate, collect, call or
//! fail. Native code relies on the same function, so the two tiers agree on every rare case.
//!
//! The instruction is read from `Proto::plain_code`, because the running code may have been
//! patched. An instruction with no arm here is an inlined primitive, and goes to `inlined.rs`.

use super::Vm;
use super::bare::{Op, Proto, Val};
use crate::bytecode::{Capture, Reg};
use crate::source::{Error, ErrorKind, Result};
use crate::value::equal;

impl Vm<'static> {
    pub(super) fn running(&self) -> &'static Proto {
        self.fiber
            .closure_at(self.fiber.base)
            .expect("a frame is running")
            .proto()
    }

    pub(super) fn slot(&self, register: Reg) -> usize {
        self.fiber.base + register.index()
    }

    pub(super) fn get(&self, register: Reg) -> Val {
        self.fiber.stack[self.slot(register)]
    }

    pub(super) fn set(&mut self, register: Reg, value: Val) {
        let slot = self.slot(register);
        self.fiber.stack[slot] = value;
    }

    /// A register or captured value of the frame at `base`.
    pub(super) fn fetch_at(&self, base: usize, source: Capture) -> Val {
        match source {
            Capture::Register(register) => self.fiber.stack[base + register.index()],
            Capture::Captured(index) => self
                .fiber
                .closure_at(base)
                .map_or(Val::NIL, |closure| closure.captured(index)),
        }
    }

    pub(super) fn jump(&mut self, to: i32) {
        self.fiber.pc = self.fiber.pc.wrapping_byte_offset(to as isize);
    }

    fn unpack(&mut self, a: Reg, count: usize, variadic: bool) -> Result<()> {
        let values: Vec<Val> = match self.get(a) {
            Val::Values(values) => values.iter().collect(),
            only => vec![only],
        };
        if values.len() < count || (values.len() > count && !variadic) {
            let (least, plural) = (
                if variadic { "at least " } else { "" },
                if count == 1 { "" } else { "s" },
            );
            let problem = format!(
                "expected {least}{count} value{plural}, found {}",
                values.len()
            );
            return Err(Error::of(ErrorKind::Arity, problem));
        }
        if variadic {
            let rest = self.heap.list(&values[count..])?;
            self.set(a.plus(count), rest);
        }
        let slot = self.slot(a);
        self.fiber.stack[slot..][..count].copy_from_slice(&values[..count]);
        Ok(())
    }

    /// Carries out the instruction before `pc`.
    pub(super) fn slow_instruction(&mut self) -> Result<()> {
        let proto = self.running();
        let index = proto.index_of(self.fiber.pc) - 1;
        // SAFETY: names and sites belong to the running code, which its frame keeps alive.
        macro_rules! owned {
            ($pointer:expr) => {
                unsafe { $pointer.as_ref() }
            };
        }
        let (a, value) = match proto.plain_code()[index] {
            Op::Global { result, symbol } => (result, self.global(symbol)?),
            Op::Builtin { result, symbol } => (result, self.builtin(symbol)?),
            Op::Redefine { value, symbol } => {
                self.heap.set_global(symbol, self.get(value));
                return Ok(());
            }
            Op::GetName { result, name } => {
                let env = self.scope_of(owned!(name).env)?;
                (result, self.get_name(env, &owned!(name).name)?)
            }
            Op::SetName { value, name } => {
                let env = self.scope_of(owned!(name).env)?;
                return self.set_name(env, &owned!(name).name, self.get(value));
            }
            Op::Bind { value, name } => {
                let env = self
                    .scope_of(owned!(name).env)
                    .map_err(|error| error.within("bind-in"))?;
                let env = self.heap.as_seen(env, proto.realm);
                return self.bind(env, owned!(name).name.symbol, self.get(value));
            }
            Op::MakeMacro { closure, symbol } => {
                symbol.awaits_macro.set(false);
                (
                    closure,
                    if let Val::Closure(closure) = self.get(closure) {
                        Val::Macro(closure)
                    } else {
                        self.get(closure)
                    },
                )
            }
            Op::Operator { callee, site } => {
                return self.operate(callee, owned!(site), self.get(callee));
            }
            Op::LocalOperator { callee, site } => {
                return self.operate(callee, owned!(site), self.get(owned!(site).register));
            }
            Op::GlobalOperator { callee, site } => {
                let operator = owned!(site)
                    .symbol
                    .map_or(Ok(Val::NIL), |symbol| self.global(symbol))?;
                return self.operate(callee, owned!(site), operator);
            }
            Op::EvalIn { callee, site } => {
                let env = self
                    .scope_of(Capture::Register(callee))
                    .map_err(|error| error.within("eval-in"))?;
                return self.enter_site(self.slot(callee), owned!(site), env);
            }
            Op::Call { callee, count, .. } => {
                return self.call_at(self.slot(callee), count as usize, false);
            }
            Op::TailCall { callee, count, .. } => {
                return self.call_at(self.slot(callee), count as usize, true);
            }
            Op::Unpack {
                variadic,
                first,
                count,
            } => return self.unpack(first, count as usize, variadic),
            Op::CountFirst { limit, .. } => {
                // No run lasts long enough to tell a big integer count from `i64::MAX`.
                let count = match self.get(limit) {
                    Val::Big(n) if n.sign() == num_bigint::Sign::Minus => 0,
                    Val::Big(_) => i64::MAX,
                    other => return Err(other.mismatch("an integer").within("dotimes")),
                };
                self.jump(-(size_of::<Op>() as i32));
                (limit, Val::Int(count))
            }
            Op::ListNext { rest, .. } => {
                let items = self.host_items(self.get(rest))?;
                self.jump(-(size_of::<Op>() as i32));
                (rest, items)
            }
            Op::Member {
                when,
                key,
                index,
                to,
            } => {
                let (key, mut found) = (self.get(key), false);
                if let Val::Vector(data) = proto.constants[index as usize] {
                    for datum in data.iter() {
                        found = found || equal(key, datum, &mut self.heap.meter)?;
                    }
                }
                self.jump(if found == when { to } else { 0 });
                return Ok(());
            }
            Op::Try { escapes, error, to } => {
                let fiber = &mut self.fiber;
                if fiber.handlers.len() == fiber.handlers.capacity() {
                    self.heap.meter.allocate(size_of_val(&fiber.handlers[..]))?;
                }
                fiber.push_handler(escapes, error, to);
                return Ok(());
            }
            Op::Enter { .. } => return self.enter_account(proto),
            Op::Leave { .. } => {
                self.leave_account();
                return Ok(());
            }
            Op::Fail { index } => {
                return Err(proto
                    .failures
                    .get(index as usize)
                    .cloned()
                    .unwrap_or_else(|| Error::new("ran past the end of a procedure")));
            }
            _ => return self.call_inlined_primitive(proto, index),
        };
        self.set(a, value);
        Ok(())
    }
}

impl<'h> Vm<'h> {
    /// The scope in which a one-argument `eval` was called, if the compiler recognised the call and
    /// emitted `Op::Scope` for it.
    pub fn calling_scope(&self) -> Option<crate::value::Val<'h>> {
        let proto = self.fiber.closure_at(self.fiber.base)?.proto();
        match proto
            .plain_code()
            .get(proto.index_of(self.fiber.pc).checked_sub(2)?)?
        {
            Op::Scope { env } => Some(self.fiber.stack[self.fiber.base + env.index()]),
            _ => None,
        }
    }
}
