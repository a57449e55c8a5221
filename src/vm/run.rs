//! The interpreter's dispatch loop: one `match` over register-based instructions.
//!
//! Each arm holds only the common case of its instruction, written with the macros of
//! `shorthands.rs`. In any other case the arm returns a `Trap`, which `Vm::drive` handles. Fuel is
//! polled on calls and backward jumps, and credit after allocations. Those polls are the
//! safepoints.
//!
//! Uses of names in heap scopes go through inline caches. A call also has a *hint*, the address of
//! the code that it last entered. The hint is checked on every call, but lets the processor start
//! on the callee before the loads that find the callee have finished.
//!
//! The loop is compiled twice. The instrumented copy shows each instruction to the JIT's profiling,
//! the debugger or the profiler, and can run a single instruction for native code. The plain copy
//! has none of those tests.
//!
//! Invariants:
//!
//! - An arm that returns `Trap::Slow` has had no effect, so `slow.rs` can run the whole
//!   instruction.
//! - The program counter, frame base and callers are kept in local variables. They are saved to the
//!   fiber before each trap, and before each call of a primitive or host function.
//! - The running fiber's stack does not move until the loop returns.

use super::Vm;
use super::bare::{Op, Proto, Ptr, Site, Val};
use super::numbers::{divide, mixed, modulo, quotient, remainder};
use super::registers::{Callers, Registers};
use super::shorthands::{align_code, keep_apart, shorthands};
use crate::bytecode::{Capture, Frame, Reg, ScopedName};
use crate::source::Error;
use crate::value::{Access, Closure, Env, Layout};
use std::hint::cold_path;

/// Why the loop stopped. The fiber's `pc` and `base` are up to date.
pub(super) enum Trap {
    /// Fuel or credit has run out. The last instruction is complete.
    Safepoint,
    /// The instruction before `pc` has done nothing, and needs its general case.
    Slow,
    /// The instruction at `pc` belongs to an inlined call whose name has been redefined.
    Redefined,
    /// A primitive asked for a transfer. The fields are its slot, and whether it was a tail call.
    Transfer(usize, bool),
    /// A primitive failed. The fields are its slot, its argument count, whether it was a tail call,
    /// and its error.
    Primitive(usize, usize, bool, Error),
    /// The instruction before `pc` called a member of a host object, which failed.
    Failed(Error),
    Finished,
    /// The debugger wants to stop before the instruction at `pc`.
    Paused,
    /// The instruction at `pc` is a patch point that enters this unit of native code.
    #[cfg(feature = "jit")]
    EnterUnit(u32),
    /// The JIT has found hot code to compile. The instruction at `pc` has not run.
    #[cfg(feature = "jit")]
    Hot,
}

/// What the instrumented loop does before its next instruction.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub(super) enum Instrumentation {
    /// Shows the instruction to the JIT's profiling, or to the debugger and the profiler.
    Usual,
    /// Runs the original instruction under a patch point that has just been handled.
    Resumed,
    /// Runs the original instruction, and no more after it.
    Single,
    /// Stops, because the single instruction has run.
    Spent,
}

impl Vm<'static> {
    /// Runs until a trap. `INSTRUMENTED` selects the copy of the loop that obeys `instrumentation`.
    #[inline(never)]
    pub(super) fn execute<const INSTRUMENTED: bool>(
        &mut self,
        mut instrumentation: Instrumentation,
    ) -> Trap {
        let stack = self.fiber.stack.as_mut_ptr_range();
        let mut pc = self.fiber.pc;
        let mut r = Registers(stack.start.wrapping_add(self.fiber.base));
        let mut callers = Callers::of(&mut self.fiber);

        align_code();
        'next: loop {
            shorthands!(self, stack, pc, r, callers, 'next);

            // SAFETY: `pc` points into the code of a closure on the stack, which keeps it alive.
            // Jumps stay inside that code, and it ends with an instruction that does not go on.
            let mut op = unsafe { &*pc };
            if INSTRUMENTED && !matches!(op, Op::Finish) {
                let proto = r.closure().contents().proto();
                let plain = || &proto.plain_code()[proto.index_of(pc)];
                if instrumentation == Instrumentation::Usual && self.heap.meter.fuel < 0 {
                    trap!(Trap::Safepoint)
                }
                let is_observed =
                    instrumentation == Instrumentation::Usual && self.observers.are_looking;
                if is_observed && self.observe(proto, pc, callers.depth(&self.fiber)) {
                    trap!(Trap::Paused)
                }
                match instrumentation {
                    Instrumentation::Resumed => {
                        (op, instrumentation) = (plain(), Instrumentation::Usual)
                    }
                    Instrumentation::Single => {
                        (op, instrumentation) = (plain(), Instrumentation::Spent)
                    }
                    #[cfg(feature = "jit")]
                    Instrumentation::Usual if is_observed && matches!(op, Op::EnterUnit { .. }) => {
                        op = plain()
                    }
                    Instrumentation::Usual if is_observed => {}
                    #[cfg(feature = "jit")]
                    Instrumentation::Usual if self.is_watching() => {
                        match self.watch(r, pc, callers.depth(&self.fiber)) {
                            Some(watched) => op = watched,
                            None => trap!(Trap::Hot),
                        }
                    }
                    Instrumentation::Usual | Instrumentation::Spent => trap!(Trap::Safepoint),
                }
            }
            pc = pc.wrapping_add(1);
            let (a, site, operator): (Reg, &'static Site, Val) = 'not_a_procedure: {
                macro_rules! operator {
                    ($a:expr, $site:ident => $value:expr) => {{
                        // SAFETY: the site belongs to the running code.
                        let $site = unsafe { $site.as_ref() };
                        let value = $value;
                        if !value.is_procedure() {
                            break 'not_a_procedure ($a, $site, value);
                        }
                        r.set($a, value);
                    }};
                }
                match *op {
                    Op::Move { result, source } => {
                        r.set(result, r.get(source));
                        then_call!();
                    }
                    Op::Nil { result, made_as } => r.set(result, Val::Nil(made_as)),
                    Op::Unbound { result } => r.set(result, Val::Unbound),
                    Op::Int { result, n } => r.set(result, Val::Int(n)),
                    Op::Float { result, x } => r.set(result, Val::Float(x)),
                    Op::Symbol { result, symbol } => r.set(result, Val::Symbol(symbol)),
                    Op::Primitive { result, primitive } => r.set(result, Val::Primitive(primitive)),
                    Op::Constant { result, index } => r.set(
                        result,
                        r.closure().contents().proto().constants[index as usize],
                    ),

                    Op::Global { result, symbol } => r.set(
                        result,
                        or_slow!(Some(symbol.near()).filter(|value| !value.is_unbound())),
                    ),
                    Op::Builtin { result, symbol } => r.set(
                        result,
                        or_slow!(Some(symbol.builtin.get()).filter(|value| !value.is_unbound())),
                    ),
                    Op::SetGlobal { value, symbol } => self.heap.store_global(symbol, r.get(value)),
                    Op::Captured { result, index } => {
                        r.set(result, r.fetch(Capture::Captured(index)))
                    }
                    Op::MakeCell { variable } => {
                        allocated!(variable, Val::Cell(self.heap.cell(r.get(variable))))
                    }
                    Op::GetCell { result, cell } => r.set(result, take!(Cell, r.get(cell)).get()),
                    Op::SetCell { value, cell } => {
                        take!(Cell, r.get(cell)).set(r.get(value), &mut self.heap)
                    }
                    Op::GetCapturedCell { result, index } => {
                        r.set(result, take!(Cell, r.fetch(Capture::Captured(index))).get());
                        then_return!();
                    }
                    Op::SetCapturedCell { value, index } => {
                        take!(Cell, r.fetch(Capture::Captured(index)))
                            .set(r.get(value), &mut self.heap);
                        then_return!();
                    }

                    Op::MakeEnv { env, layout } => {
                        let parent = take!(Env, r.get(env));
                        allocated!(
                            env,
                            Val::Env(self.make_env(layout, parent, r.after(env, layout.len())))
                        );
                    }
                    Op::GetName { result, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        match env.cached(name).or_else(|| self.quick_get(env, name)) {
                            Some(value) => r.set(result, value),
                            None => {
                                let (object, index) = or_slow!(env.cached_member(name));
                                returned!(result, from_host!(self.get_member(object, index)));
                            }
                        }
                    }
                    Op::SetName { value, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        let done = env.set_cached(name, r.get(value), &mut self.heap);
                        if done
                            .or_else(|| self.quick_set(env, name, r.get(value)))
                            .is_none()
                        {
                            let (object, index) = or_slow!(env.cached_member(name));
                            from_host!(self.set_member(object, index, r.get(value)));
                            returned!();
                        }
                        then_return!();
                    }
                    Op::Bind { value, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        or_slow!(
                            env.set_cached(name, r.get(value), &mut self.heap)
                                .or_else(|| env.bind_as_before(name, r.get(value), &mut self.heap))
                        );
                    }
                    Op::MakeClosure { result, proto } => {
                        allocated!(result, Val::Closure(self.make_closure(proto, r)))
                    }

                    Op::Operator { callee, site } => operator!(callee, site => r.get(callee)),
                    Op::LocalOperator { callee, site } => {
                        operator!(callee, site => r.get(site.register));
                        then_call!();
                    }
                    Op::GlobalOperator { callee, site } => {
                        operator!(callee, site => or_slow!(site.symbol).near());
                        then!(Op::Move { result, source } => { r.set(result, r.get(source)); then_call!(); });
                    }
                    // SAFETY: the site belongs to the running code.
                    Op::EvalIn { callee, site } => {
                        break 'not_a_procedure (callee, unsafe { site.as_ref() }, r.get(callee));
                    }
                    Op::Scope { .. } => {}
                    Op::Redefined => {
                        pc = pc.wrapping_sub(1);
                        trap!(Trap::Redefined);
                    }
                    #[cfg(feature = "jit")]
                    Op::EnterUnit { unit } => {
                        pc = pc.wrapping_sub(1);
                        trap!(Trap::EnterUnit(unit));
                    }
                    Op::Call {
                        callee,
                        count,
                        ref hint,
                    } => match r.get(callee) {
                        Val::Closure(closure) => {
                            try_enter!(callee, closure, count, hint, {});
                            try_shortcut!(callee, closure, count as usize);
                            enter_otherwise!(callee, closure, count, hint);
                        }
                        other => call_rust!(callee, other, count, false),
                    },
                    Op::TailCall {
                        callee,
                        count,
                        ref hint,
                    } => match r.get(callee) {
                        procedure @ Val::Closure(closure) => {
                            let proto = closure.proto();
                            let mut count = count as usize;
                            if proto.exact_in_tail as usize != count || !fits!(r.0, proto) {
                                cold_path();
                                try_shortcut!(callee, closure, count);
                                if proto.in_prelude
                                    && !r.closure().contents().proto().acts_for_caller()
                                {
                                    enter_otherwise!(callee, closure, count as u32, hint);
                                }
                                let base = r.at(callee).wrapping_add(1);
                                if !fits!(base, proto) || !Registers(base).pad(count, proto) {
                                    trap!(Trap::Slow);
                                }
                                count = proto.arity.registers();
                            }
                            // SAFETY: the slot below the frame is its own. The arguments move down,
                            // so none is overwritten before it is read.
                            unsafe {
                                *r.0.sub(1) = procedure;
                                for index in 0..count {
                                    *r.0.add(index) = *r.at(callee).add(1 + index);
                                    // Keeps this a short loop. As a call of `memmove` it is slower.
                                    keep_apart();
                                }
                            }
                            pc = hint.confirm(pc, proto.code.as_ptr());
                            step!();
                        }
                        other => {
                            call_rust!(callee, other, count, true);
                            then_return!();
                        }
                    },
                    Op::Return { value } => leave!(value),
                    Op::Unpack {
                        variadic,
                        first,
                        count,
                    } => {
                        let values = take!(Values, r.get(first));
                        if variadic || values.len() != count as usize {
                            trap!(Trap::Slow);
                        }
                        for (index, value) in values.iter().enumerate() {
                            Registers(r.0.wrapping_add(index)).set(first, value);
                        }
                    }
                    Op::Enter { account } => {
                        if account != self.fiber.account.0 {
                            trap!(Trap::Slow);
                        }
                    }
                    Op::Finish => {
                        save!();
                        return Trap::Finished;
                    }

                    Op::Jump { to } => jump!(to),
                    Op::Loop { to } => {
                        jump!(to);
                        step!();
                    }
                    Op::MoveAndLoop { result, source, to } => {
                        r.set(result, r.get(source));
                        jump!(to);
                        step!();
                    }
                    Op::CountFirst { counter, limit, to } => {
                        let limit = take!(Int, r.get(limit));
                        r.set(counter, Val::Int(0));
                        branch!(limit <= 0, to);
                    }
                    Op::CountNext { counter, limit, to } => {
                        // SAFETY: `CountFirst` left integers in both, and nothing else writes them.
                        let (Val::Int(count), Val::Int(limit)) = (r.get(counter), r.get(limit))
                        else {
                            unsafe { std::hint::unreachable_unchecked() }
                        };
                        if count + 1 < limit {
                            r.set(counter, Val::Int(count + 1));
                            jump!(to);
                            step!();
                        }
                    }
                    Op::ListNext { element, rest, to } => match r.get(rest) {
                        Val::Pair(pair) => {
                            r.set(element, pair.car());
                            r.set(rest, pair.cdr());
                            jump!(to);
                            step!();
                        }
                        Val::Nil(_) => {}
                        _ => trap!(Trap::Slow),
                    },
                    Op::Test { when, value, to } => branch!(r.get(value).is_nil() != when, to),
                    Op::Bound { when, value, to } => branch!(r.get(value).is_unbound() != when, to),
                    Op::Member {
                        when,
                        key,
                        index,
                        to,
                    } => {
                        let data = take!(
                            Vector,
                            r.closure().contents().proto().constants[index as usize]
                        );
                        let key = or_slow!(
                            Some(r.get(key))
                                .filter(|key| key.is_immediate() || matches!(key, Val::Symbol(_)))
                        );
                        branch!(data.iter().any(|datum| datum == key) == when, to);
                    }
                    Op::Try { escapes, error, to } => {
                        if self.fiber.handlers.len() == self.fiber.handlers.capacity() {
                            trap!(Trap::Slow);
                        }
                        save!();
                        self.fiber.push_handler(escapes, error, to);
                    }
                    Op::EndTry => drop(self.fiber.handlers.pop()),
                    Op::Fail { .. }
                    | Op::Redefine { .. }
                    | Op::MakeMacro { .. }
                    | Op::Leave { .. } => {
                        trap!(Trap::Slow)
                    }

                    Op::Add {
                        result,
                        left,
                        right,
                    } => {
                        arithmetic!(result, r.get(left), r.get(right), checked_add, +);
                        then_return!();
                        then!(Op::Loop { to } => { jump!(to); step!(); });
                    }
                    Op::Subtract {
                        result,
                        left,
                        right,
                    } => arithmetic!(result, r.get(left), r.get(right), checked_sub, -),
                    Op::Multiply {
                        result,
                        left,
                        right,
                    } => arithmetic!(result, r.get(left), r.get(right), checked_mul, *),
                    Op::AddInt { result, left, n } => {
                        arithmetic!(result, r.get(left), Val::Int(n.into()), checked_add, +);
                        then!(Op::Loop { to } => { jump!(to); step!(); });
                        then_call!();
                    }
                    Op::MultiplyInt { result, left, n } => {
                        arithmetic!(result, r.get(left), Val::Int(n.into()), checked_mul, *)
                    }
                    Op::Divide {
                        result,
                        left,
                        right,
                    } => r.set(result, or_slow!(divide(r.get(left), r.get(right)))),
                    Op::Quotient {
                        result,
                        left,
                        right,
                    } => integers!(result, r.get(left), r.get(right), quotient),
                    Op::Remainder {
                        result,
                        left,
                        right,
                    } => integers!(result, r.get(left), r.get(right), remainder),
                    Op::Modulo {
                        result,
                        left,
                        right,
                    } => integers!(result, r.get(left), r.get(right), modulo),
                    Op::ModuloInt { result, left, n } => {
                        integers!(result, r.get(left), Val::Int(n.into()), modulo)
                    }
                    Op::Sqrt { result, number } => {
                        r.set(result, Val::float(take!(Float, r.get(number)).get().sqrt()))
                    }
                    Op::Less {
                        when,
                        left,
                        right,
                        to,
                    } => compare!(r.get(left), <, r.get(right), when, to),
                    Op::AtMost {
                        when,
                        left,
                        right,
                        to,
                    } => compare!(r.get(left), <=, r.get(right), when, to),
                    Op::Equal {
                        when,
                        left,
                        right,
                        to,
                    } => compare!(r.get(left), ==, r.get(right), when, to),
                    Op::LessInt { when, left, n, to } => {
                        compare!(r.get(left), <, Val::Int(n.into()), when, to);
                        then_return!();
                    }
                    Op::GreaterInt { when, left, n, to } => {
                        compare!(r.get(left), >, Val::Int(n.into()), when, to)
                    }
                    Op::AtMostInt { when, left, n, to } => {
                        compare!(r.get(left), <=, Val::Int(n.into()), when, to)
                    }
                    Op::AtLeastInt { when, left, n, to } => {
                        compare!(r.get(left), >=, Val::Int(n.into()), when, to)
                    }
                    Op::EqualInt { when, left, n, to } => {
                        compare!(r.get(left), ==, Val::Int(n.into()), when, to)
                    }
                    Op::Same {
                        when,
                        left,
                        right,
                        to,
                    } => branch!((r.get(left) == r.get(right)) == when, to),
                    Op::IsPair { when, value, to } => {
                        branch!(matches!(r.get(value), Val::Pair(_)) == when, to)
                    }
                    Op::Cons { result, car, cdr } => {
                        allocated!(result, self.heap.cons(r.get(car), r.get(cdr)))
                    }
                    Op::TwoValues {
                        result,
                        first,
                        second,
                    } => {
                        allocated!(result, self.make_values(r.get(first), r.get(second)));
                        then_return!();
                    }
                    Op::Car { result, pair } => r.set(result, take!(Pair, r.get(pair)).car()),
                    Op::Cdr { result, pair } => r.set(result, take!(Pair, r.get(pair)).cdr()),
                    Op::VectorRef {
                        result,
                        vector,
                        index,
                    } => {
                        let (items, index) = (
                            take!(Vector, r.get(vector)),
                            as_index(take!(Int, r.get(index))),
                        );
                        r.set(result, or_slow!(items.get(index)));
                    }
                    Op::VectorSet {
                        vector,
                        index,
                        value,
                    } => {
                        let (items, index) = (
                            take!(Vector, r.get(vector)),
                            as_index(take!(Int, r.get(index))),
                        );
                        or_slow!(items.set(index, r.get(value), &mut self.heap));
                    }
                    Op::VectorLength { result, vector } => {
                        r.set(result, Val::Int(take!(Vector, r.get(vector)).len() as i64))
                    }
                    Op::SetCar { pair, value } => {
                        take!(Pair, r.get(pair)).set_car(r.get(value), &mut self.heap)
                    }
                    Op::SetCdr { pair, value } => {
                        take!(Pair, r.get(pair)).set_cdr(r.get(value), &mut self.heap)
                    }
                    Op::ByteRef {
                        result,
                        bytes,
                        index,
                    } => {
                        let byte = or_slow!(
                            take!(Bytes, r.get(bytes))
                                .borrow()
                                .get(as_index(take!(Int, r.get(index))))
                                .copied()
                        );
                        r.set(result, Val::Int(byte.into()));
                    }
                    Op::ByteSet {
                        bytes,
                        index,
                        value,
                    } => {
                        let (bytes, index) = (
                            take!(Bytes, r.get(bytes)),
                            as_index(take!(Int, r.get(index))),
                        );
                        let byte = or_slow!(u8::try_from(take!(Int, r.get(value))).ok());
                        or_slow!(bytes.borrow_mut().get_mut(index).map(|old| *old = byte));
                    }
                    // If a table instruction reaches a limit, the slow path calls the primitive,
                    // which reaches the same limit and reports it.
                    Op::TableRef { result, table, key } => {
                        if let Some(value) = or_slow!(
                            take!(Table, r.get(table))
                                .find(r.get(key), &mut self.heap.meter)
                                .ok()
                        ) {
                            r.set(result, value);
                            pc = pc.wrapping_add(1);
                        }
                        if self.heap.meter.fuel < 0 {
                            trap!(Trap::Safepoint);
                        }
                    }
                    Op::TableSet { table, key, value } => {
                        or_slow!(
                            take!(Table, r.get(table))
                                .set(r.get(key), r.get(value), &mut self.heap)
                                .ok()
                        );
                        returned!();
                    }
                }
                continue 'next;
            };

            // The operator is not a procedure. The fast path handles `(object field)`, and operands
            // that have already been compiled for an environment.
            let env = match operator {
                Val::Env(env) => env,
                Val::Object(object) => {
                    if let Some(index) = site.field.as_ref().and_then(|name| object.member(name)) {
                        jump!(site.skip.get());
                        returned!(a, from_host!(self.get_member(object, index)));
                        continue;
                    }
                    or_slow!(object.contents().env())
                }
                _ => trap!(Trap::Slow),
            };
            if let Some(field) = &site.field {
                r.set(
                    a,
                    or_slow!(env.cached(field).or_else(|| self.quick_get(env, field))),
                );
                jump!(site.skip.get());
                continue;
            }
            let own = || r.closure().contents().proto().contents().realm;
            let closure = or_slow!(self.heap.site_code(site, env, own));
            if !site.tail {
                try_enter!(a, closure, 1, site.hint, {
                    r.set(a, Val::Closure(closure));
                    Registers(r.0.wrapping_add(1)).set(a, Val::Env(env));
                    jump!(site.skip.get());
                });
            } else if fits!(r.0, closure.proto()) {
                r.below().set(Reg::new(0), Val::Closure(closure));
                r.set(Reg::new(0), Val::Env(env));
                pc = site.hint.confirm(pc, closure.proto().code.as_ptr());
                step!();
                continue;
            }
            trap!(Trap::Slow);
        }
    }

    // Allocation stays out of line, which leaves the loop's variables in registers.

    #[inline(never)]
    fn make_env(&mut self, layout: Ptr<Layout>, parent: Ptr<Env>, values: &[Val]) -> Ptr<Env> {
        self.heap.new_env(layout, parent, values)
    }

    #[inline(never)]
    fn make_values(&mut self, first: Val, second: Val) -> Val {
        Val::Values(self.heap.vector_of(&[first, second]))
    }

    #[inline(never)]
    fn make_closure(&mut self, proto: Ptr<Proto>, r: Registers) -> Ptr<Closure> {
        // A constant count lets the cell's size class be chosen at compile time.
        match proto.captures[..] {
            [] => self.heap.closure(proto, 0, |_| Val::NIL),
            [only] => self.heap.closure(proto, 1, |_| r.fetch(only)),
            [first, second] => self
                .heap
                .closure(proto, 2, |index| r.fetch([first, second][index])),
            ref many => self
                .heap
                .closure(proto, many.len(), |index| r.fetch(many[index])),
        }
    }
}

/// Converts an integer to an index. A negative or huge integer becomes an index that fails every
/// bounds check.
#[inline(always)]
fn as_index(n: i64) -> usize {
    usize::try_from(n as u64).unwrap_or(usize::MAX)
}
