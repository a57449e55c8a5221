//! The interpreter loop.

use super::Vm;
use super::bare::{Op, Proto, Ptr, Site, Val};
use super::numbers::{divide, mixed, modulo, quotient, remainder};
use super::registers::{Callers, Registers};
use super::shorthands::{align_code, keep_apart, shorthands};
use crate::bytecode::{Capture, Frame, Reg, ScopedName};
use crate::source::Result;
use crate::value::{Access, Closure, Env, Layout};
use std::hint::cold_path;

/// Why the loop stopped. The fiber's `pc` and `base` are up to date.
pub(super) enum Trap {
    /// Fuel or credit has run out. The last instruction is complete.
    Upkeep,
    /// The instruction before `pc` has done nothing, and needs its general case.
    Slow,
    /// The instruction at `pc` belongs to an inlined call whose name has been redefined.
    Redefined,
    /// A primitive in this slot, with this many arguments, failed or asked for a transfer.
    Primitive(usize, usize, bool, Result<Val>),
    Finished,
    /// The debugger wants to stop before the instruction at `pc`.
    Paused,
    /// The instruction at `pc` is the way into this unit of native code.
    #[cfg(feature = "jit")]
    Native(u32),
    /// Some code is to be compiled. The instruction at `pc` has not run.
    #[cfg(feature = "jit")]
    Hot,
}

/// What the careful loop does before its next instruction.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "jit"), expect(dead_code))]
pub(super) enum Care {
    /// Looks for redefined names, and shows the instruction to the compiling tier.
    Usual,
    /// Nothing: it has been looked at already.
    Hooked,
    /// Nothing, and it is the only one to run.
    Single,
    /// Stops.
    Spent,
}

impl Vm<'static> {
    /// Runs until a trap. `CAREFUL` is for after an inlined name has been redefined, and for while the
    /// compiling tier, a debugger or the profiler is watching.
    #[inline(never)]
    pub(super) fn execute<const CAREFUL: bool>(&mut self, mut care: Care) -> Trap {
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
            if CAREFUL && !matches!(op, Op::Finish) {
                let proto = r.closure().contents().proto();
                let plain = || &proto.plain_code()[proto.index_of(pc)];
                let is_stale = self.heap.inlining_is_stale();
                let is_observed = care == Care::Usual && self.observers.are_looking;
                if is_observed && self.observe(proto, pc, callers.depth(&self.fiber)) {
                    trap!(Trap::Paused)
                }
                match care {
                    Care::Hooked => (op, care) = (plain(), Care::Usual),
                    Care::Single => (op, care) = (plain(), Care::Spent),
                    Care::Usual if is_stale && self.is_redefined(proto, pc) => {
                        trap!(Trap::Redefined)
                    }
                    #[cfg(feature = "jit")]
                    Care::Usual if is_observed && matches!(op, Op::Native { .. }) => op = plain(),
                    Care::Usual if is_observed => {}
                    #[cfg(feature = "jit")]
                    Care::Usual if self.is_watching() => {
                        match self.watch(r, pc, callers.depth(&self.fiber)) {
                            Some(watched) => op = watched,
                            None => trap!(Trap::Hot),
                        }
                    }
                    Care::Usual if is_stale => {}
                    Care::Usual | Care::Spent => trap!(Trap::Upkeep),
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
                    Op::Move { a, b } => {
                        r.set(a, r.get(b));
                        then_call!();
                    }
                    Op::Nil { a, made_as } => r.set(a, Val::Nil(made_as)),
                    Op::Unbound { a } => r.set(a, Val::Unbound),
                    Op::Int { a, n } => r.set(a, Val::Int(n)),
                    Op::Float { a, x } => r.set(a, Val::Float(x)),
                    Op::Symbol { a, symbol } => r.set(a, Val::Symbol(symbol)),
                    Op::Primitive { a, primitive } => r.set(a, Val::Primitive(primitive)),
                    Op::Constant { a, index } => {
                        r.set(a, r.closure().contents().proto().constants[index as usize])
                    }

                    Op::Global { a, symbol } => r.set(
                        a,
                        or_slow!(Some(symbol.near()).filter(|value| !value.is_unbound())),
                    ),
                    Op::Builtin { a, symbol } => r.set(
                        a,
                        or_slow!(Some(symbol.builtin.get()).filter(|value| !value.is_unbound())),
                    ),
                    Op::SetGlobal { b, symbol } => self.heap.store_global(symbol, r.get(b)),
                    Op::Captured { a, index } => r.set(a, r.fetch(Capture::Captured(index))),
                    Op::MakeCell { a } => {
                        allocated!(a, Val::Cell(self.heap.cell(r.get(a))))
                    }
                    Op::GetCell { a, cell } => r.set(a, take!(Cell, r.get(cell)).get()),
                    Op::SetCell { b, cell } => {
                        take!(Cell, r.get(cell)).set(r.get(b), &mut self.heap)
                    }
                    Op::GetCapturedCell { a, index } => {
                        r.set(a, take!(Cell, r.fetch(Capture::Captured(index))).get());
                        then_return!();
                    }
                    Op::SetCapturedCell { b, index } => {
                        take!(Cell, r.fetch(Capture::Captured(index)))
                            .set(r.get(b), &mut self.heap);
                        then_return!();
                    }

                    Op::MakeEnv { a, layout } => {
                        let parent = take!(Env, r.get(a));
                        allocated!(
                            a,
                            Val::Env(self.make_env(layout, parent, r.after(a, layout.len())))
                        );
                    }
                    Op::GetName { a, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        r.set(
                            a,
                            or_slow!(env.cached(name).or_else(|| self.quick_get(env, name))),
                        );
                    }
                    Op::SetName { b, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        or_slow!(
                            env.set_cached(name, r.get(b), &mut self.heap)
                                .or_else(|| self.quick_set(env, name, r.get(b)))
                        );
                        then_return!();
                    }
                    Op::Bind { b, name } => {
                        // SAFETY: the name belongs to the running code.
                        let ScopedName { name, env } = unsafe { name.as_ref() };
                        let env = take!(Env, r.fetch(*env));
                        or_slow!(
                            env.set_cached(name, r.get(b), &mut self.heap)
                                .or_else(|| env.bind_as_before(name, r.get(b), &mut self.heap))
                        );
                    }
                    Op::MakeClosure { a, proto } => {
                        allocated!(a, Val::Closure(self.make_closure(proto, r)))
                    }

                    Op::Operator { a, site } => operator!(a, site => r.get(a)),
                    Op::LocalOperator { a, site } => {
                        operator!(a, site => r.get(site.register));
                        then_call!();
                    }
                    Op::GlobalOperator { a, site } => {
                        operator!(a, site => or_slow!(site.symbol).near());
                        then!(Op::Move { a, b } => { r.set(a, r.get(b)); then_call!(); });
                    }
                    // SAFETY: the site belongs to the running code.
                    Op::EvalIn { a, site } => {
                        break 'not_a_procedure (a, unsafe { site.as_ref() }, r.get(a));
                    }
                    Op::Scope { .. } => {}
                    Op::Hook => {
                        pc = pc.wrapping_sub(1);
                        trap!(Trap::Redefined);
                    }
                    #[cfg(feature = "jit")]
                    Op::Native { unit } => {
                        pc = pc.wrapping_sub(1);
                        trap!(Trap::Native(unit));
                    }
                    Op::Call {
                        a,
                        count,
                        ref guess,
                    } => match r.get(a) {
                        Val::Closure(closure) => {
                            try_enter!(a, closure, count, guess, {});
                            try_shortcut!(a, closure, count as usize);
                            enter_otherwise!(a, closure, count, guess);
                        }
                        other => call_native!(a, other, count, false),
                    },
                    Op::TailCall {
                        a,
                        count,
                        ref guess,
                    } => match r.get(a) {
                        callee @ Val::Closure(closure) => {
                            let proto = closure.proto();
                            let mut count = count as usize;
                            if proto.exact_in_tail as usize != count || !fits!(r.0, proto) {
                                cold_path();
                                try_shortcut!(a, closure, count);
                                if proto.in_prelude && !r.closure().contents().proto().in_prelude {
                                    enter_otherwise!(a, closure, count as u32, guess);
                                }
                                let base = r.at(a).wrapping_add(1);
                                if !fits!(base, proto) || !Registers(base).pad(count, proto) {
                                    trap!(Trap::Slow);
                                }
                                count = proto.arity.registers();
                            }
                            // SAFETY: the slot below the frame is its own. The arguments move down,
                            // so none is overwritten before it is read.
                            unsafe {
                                *r.0.sub(1) = callee;
                                for index in 0..count {
                                    *r.0.add(index) = *r.at(a).add(1 + index);
                                    // Keeps this a short loop. As a call of `memmove` it is slower.
                                    keep_apart();
                                }
                            }
                            pc = guess.confirm(pc, proto.code.as_ptr());
                            step!();
                        }
                        other => {
                            call_native!(a, other, count, true);
                            then_return!();
                        }
                    },
                    Op::Return { b } => leave!(b),
                    Op::Unpack { variadic, a, count } => {
                        let values = take!(Values, r.get(a));
                        if variadic || values.len() != count as usize {
                            trap!(Trap::Slow);
                        }
                        for (index, value) in values.iter().enumerate() {
                            Registers(r.0.wrapping_add(index)).set(a, value);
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
                    Op::MoveAndLoop { a, b, to } => {
                        r.set(a, r.get(b));
                        jump!(to);
                        step!();
                    }
                    Op::CountFirst { a, to } => {
                        let limit = take!(Int, r.below().get(a));
                        r.set(a, Val::Int(0));
                        branch!(limit <= 0, to);
                    }
                    Op::CountNext { a, to } => {
                        // SAFETY: `CountFirst` left integers in both, and nothing else writes them.
                        let (Val::Int(count), Val::Int(limit)) = (r.get(a), r.below().get(a))
                        else {
                            unsafe { std::hint::unreachable_unchecked() }
                        };
                        if count + 1 < limit {
                            r.set(a, Val::Int(count + 1));
                            jump!(to);
                            step!();
                        }
                    }
                    Op::ListNext { a, rest, to } => match r.get(rest) {
                        Val::Pair(pair) => {
                            r.set(a, pair.car());
                            r.set(rest, pair.cdr());
                            jump!(to);
                            step!();
                        }
                        Val::Nil(_) => {}
                        _ => trap!(Trap::Slow),
                    },
                    Op::Test { when, b, to } => branch!(r.get(b).is_nil() != when, to),
                    Op::Bound { when, b, to } => branch!(r.get(b).is_unbound() != when, to),
                    Op::Member { when, b, index, to } => {
                        let data = take!(
                            Vector,
                            r.closure().contents().proto().constants[index as usize]
                        );
                        let key = or_slow!(
                            Some(r.get(b))
                                .filter(|key| key.is_immediate() || matches!(key, Val::Symbol(_)))
                        );
                        branch!(data.iter().any(|datum| datum == key) == when, to);
                    }
                    Op::Try { escapes, a, to } => {
                        if self.fiber.handlers.len() == self.fiber.handlers.capacity() {
                            trap!(Trap::Slow);
                        }
                        save!();
                        self.fiber.push_handler(escapes, a, to);
                    }
                    Op::EndTry => drop(self.fiber.handlers.pop()),
                    Op::Fail { .. } | Op::Redefine { .. } | Op::MakeMacro { .. } => {
                        trap!(Trap::Slow)
                    }

                    Op::Add { a, b, c } => {
                        arithmetic!(a, r.get(b), r.get(c), checked_add, +);
                        then_return!();
                        then!(Op::Loop { to } => { jump!(to); step!(); });
                    }
                    Op::Subtract { a, b, c } => arithmetic!(a, r.get(b), r.get(c), checked_sub, -),
                    Op::Multiply { a, b, c } => arithmetic!(a, r.get(b), r.get(c), checked_mul, *),
                    Op::AddInt { a, b, n } => {
                        arithmetic!(a, r.get(b), Val::Int(n.into()), checked_add, +);
                        then!(Op::Loop { to } => { jump!(to); step!(); });
                        then_call!();
                    }
                    Op::MultiplyInt { a, b, n } => {
                        arithmetic!(a, r.get(b), Val::Int(n.into()), checked_mul, *)
                    }
                    Op::Divide { a, b, c } => r.set(a, or_slow!(divide(r.get(b), r.get(c)))),
                    Op::Quotient { a, b, c } => integers!(a, r.get(b), r.get(c), quotient),
                    Op::Remainder { a, b, c } => integers!(a, r.get(b), r.get(c), remainder),
                    Op::Modulo { a, b, c } => integers!(a, r.get(b), r.get(c), modulo),
                    Op::ModuloInt { a, b, n } => integers!(a, r.get(b), Val::Int(n.into()), modulo),
                    Op::Sqrt { a, b } => r.set(a, Val::float(take!(Float, r.get(b)).get().sqrt())),
                    Op::Less { when, b, c, to } => compare!(r.get(b), <, r.get(c), when, to),
                    Op::AtMost { when, b, c, to } => compare!(r.get(b), <=, r.get(c), when, to),
                    Op::Equal { when, b, c, to } => compare!(r.get(b), ==, r.get(c), when, to),
                    Op::LessInt { when, b, n, to } => {
                        compare!(r.get(b), <, Val::Int(n.into()), when, to);
                        then_return!();
                    }
                    Op::GreaterInt { when, b, n, to } => {
                        compare!(r.get(b), >, Val::Int(n.into()), when, to)
                    }
                    Op::AtMostInt { when, b, n, to } => {
                        compare!(r.get(b), <=, Val::Int(n.into()), when, to)
                    }
                    Op::AtLeastInt { when, b, n, to } => {
                        compare!(r.get(b), >=, Val::Int(n.into()), when, to)
                    }
                    Op::EqualInt { when, b, n, to } => {
                        compare!(r.get(b), ==, Val::Int(n.into()), when, to)
                    }
                    Op::Same { when, b, c, to } => branch!((r.get(b) == r.get(c)) == when, to),
                    Op::IsPair { when, b, to } => {
                        branch!(matches!(r.get(b), Val::Pair(_)) == when, to)
                    }
                    Op::Cons { a, b, c } => allocated!(a, self.heap.cons(r.get(b), r.get(c))),
                    Op::TwoValues { a, b, c } => {
                        allocated!(a, self.make_values(r.get(b), r.get(c)));
                        then_return!();
                    }
                    Op::Car { a, b } => r.set(a, take!(Pair, r.get(b)).car()),
                    Op::Cdr { a, b } => r.set(a, take!(Pair, r.get(b)).cdr()),
                    Op::VectorRef { a, b, c } => {
                        let (items, index) =
                            (take!(Vector, r.get(b)), as_index(take!(Int, r.get(c))));
                        r.set(a, or_slow!(items.get(index)));
                    }
                    Op::VectorSet { b, c, value } => {
                        let (items, index) =
                            (take!(Vector, r.get(b)), as_index(take!(Int, r.get(c))));
                        or_slow!(items.set(index, r.get(value), &mut self.heap));
                    }
                    Op::VectorLength { a, b } => {
                        r.set(a, Val::Int(take!(Vector, r.get(b)).len() as i64))
                    }
                    Op::SetCar { b, value } => {
                        take!(Pair, r.get(b)).set_car(r.get(value), &mut self.heap)
                    }
                    Op::SetCdr { b, value } => {
                        take!(Pair, r.get(b)).set_cdr(r.get(value), &mut self.heap)
                    }
                    Op::ByteRef { a, b, c } => {
                        let byte = or_slow!(
                            take!(Bytes, r.get(b))
                                .borrow()
                                .get(as_index(take!(Int, r.get(c))))
                                .copied()
                        );
                        r.set(a, Val::Int(byte.into()));
                    }
                    Op::ByteSet { b, c, value } => {
                        let (bytes, index) =
                            (take!(Bytes, r.get(b)), as_index(take!(Int, r.get(c))));
                        let byte = or_slow!(u8::try_from(take!(Int, r.get(value))).ok());
                        or_slow!(bytes.borrow_mut().get_mut(index).map(|old| *old = byte));
                    }
                    // If these reach a limit, so will the primitive.
                    Op::TableRef { a, b, c } => {
                        if let Some(value) = or_slow!(
                            take!(Table, r.get(b))
                                .find(r.get(c), &mut self.heap.meter)
                                .ok()
                        ) {
                            r.set(a, value);
                            pc = pc.wrapping_add(1);
                        }
                    }
                    Op::TableSet { b, c, value } => {
                        or_slow!(
                            take!(Table, r.get(b))
                                .set(r.get(c), r.get(value), &mut self.heap)
                                .ok()
                        );
                        if self.heap.meter.credit < 0 {
                            trap!(Trap::Upkeep);
                        }
                    }
                }
                continue 'next;
            };

            // `(object field)`, and forms that have been compiled for an environment before.
            let env = take!(Env, operator);
            if let Some(field) = &site.field {
                r.set(
                    a,
                    or_slow!(env.cached(field).or_else(|| self.quick_get(env, field))),
                );
                jump!(site.skip.get());
                continue;
            }
            let closure = or_slow!(
                site.compiled(false)
                    .filter(|_| !self.heap.syntax_shadowed && env != self.heap.globals)
            );
            if self.heap.has_realms
                && !self.suits_realm(closure, env, r.closure().contents().proto())
            {
                trap!(Trap::Slow);
            }
            if !site.tail {
                try_enter!(a, closure, 1, site.guess, {
                    r.set(a, Val::Closure(closure));
                    Registers(r.0.wrapping_add(1)).set(a, operator);
                    jump!(site.skip.get());
                });
            } else if fits!(r.0, closure.proto()) {
                r.below().set(Reg::new(0), Val::Closure(closure));
                r.set(Reg::new(0), operator);
                pc = site.guess.confirm(pc, closure.proto().code.as_ptr());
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
        // With the count known, so is the class of the cell.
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

/// One that nothing has, if `n` is negative or too large.
#[inline(always)]
fn as_index(n: i64) -> usize {
    usize::try_from(n as u64).unwrap_or(usize::MAX)
}
