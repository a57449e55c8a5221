//! The macros that the dispatch loop's instructions are written with.
//!
//! They are macros, not functions, because they return from the loop or continue it, and because
//! they use variables that must stay in machine registers. `step!`, `allocated!` and `returned!`
//! are the safepoint polls. `take!` and `or_slow!` leave for the slow path, so they must come
//! before an instruction has any effect.
//!
//! The `then` macros give the effect of superinstructions: an instruction tests for its likely
//! successor and runs it without another dispatch. They are off in the instrumented loop, which
//! must see every instruction.

/// Compiles to nothing, but stops the compiler from merging this path with one like it.
#[inline(always)]
pub(super) fn keep_apart() {
    std::hint::black_box(());
}

/// Aligns the following code to a cache line. The loop's dispatch is a few instructions, and simple
/// loops take a quarter longer if those straddle two lines. Without this, that happens in one build
/// in four.
#[inline(always)]
pub(super) fn align_code() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it only pads.
    unsafe {
        std::arch::asm!(".p2align 6", options(nomem, nostack, preserves_flags));
    }
}

/// Defines the macros, given the names of the loop's variables and its label.
#[rustfmt::skip]
macro_rules! shorthands {
    ($vm:ident, $stack:ident, $pc:ident, $r:ident, $callers:ident, $next:lifetime) => {
        macro_rules! save {
            () => {
                $vm.fiber.pc = $pc;
                $callers.save(&mut $vm.fiber);
                $vm.fiber.base = ($r.0.addr() - $stack.start.addr()) / size_of::<Val>();
            };
        }

        macro_rules! trap {
            ($trap:expr) => {{
                cold_path();
                save!();
                return $trap;
            }};
        }

        macro_rules! or_slow {
            ($option:expr) => {
                match $option {
                    Some(value) => value,
                    None => trap!(Trap::Slow),
                }
            };
        }

        // The payload of a value that should be of this kind.
        macro_rules! take {
            ($kind:ident, $value:expr) => {
                match $value {
                    Val::$kind(payload) => payload,
                    _ => trap!(Trap::Slow),
                }
            };
        }

        macro_rules! jump {
            ($to:expr) => {
                $pc = $pc.wrapping_byte_offset($to as isize)
            };
        }

        macro_rules! branch {
            ($test:expr, $to:expr) => {
                if $test {
                    jump!($to);
                    // A branch is predicted. A conditional move would have to wait.
                    keep_apart();
                }
            };
        }

        macro_rules! step {
            () => {
                $vm.heap.meter.fuel -= 1;
                if $vm.heap.meter.fuel < 0 {
                    trap!(Trap::Safepoint);
                }
            };
        }

        macro_rules! allocated {
            ($a:expr, $value:expr) => {{
                $r.set($a, $value);
                if $vm.heap.meter.credit < 0 {
                    trap!(Trap::Safepoint);
                }
            }};
        }

        // Stores the result of a call that entered no frame. The call may have used fuel or credit,
        // so both are polled.
        macro_rules! returned {
            ($a:expr, $value:expr) => {{
                $r.set($a, $value);
                returned!();
            }};
            () => {{
                if ($vm.heap.meter.credit < 0) | ($vm.heap.meter.fuel < 0) {
                    trap!(Trap::Safepoint);
                }
            }};
        }

        // Only one case can fall through without a jump, and `cold_path` makes that the integer
        // case.
        macro_rules! numbers {
            (($x:ident, $y:ident) = ($left:expr, $right:expr), $integers:expr, $floats:expr) => {
                if let (Val::Int($x), Val::Int($y)) = ($left, $right) {
                    $integers;
                    keep_apart();
                } else {
                    cold_path();
                    keep_apart();
                    if let (Val::Float($x), Val::Float($y)) = ($left, $right) {
                        let ($x, $y) = ($x.get(), $y.get());
                        $floats;
                        keep_apart();
                        continue $next;
                    }
                    cold_path();
                    let ($x, $y) = or_slow!(mixed($left, $right));
                    $floats;
                    continue $next;
                }
            };
        }

        macro_rules! arithmetic {
            ($a:expr, $x:expr, $y:expr, $checked:ident, $op:tt) => {
                numbers!(
                    (x, y) = ($x, $y),
                    $r.set($a, Val::Int(or_slow!(x.$checked(y)))),
                    $r.set($a, Val::float(x $op y))
                )
            };
        }

        macro_rules! compare {
            ($x:expr, $op:tt, $y:expr, $when:expr, $to:expr) => {
                numbers!(
                    (x, y) = ($x, $y),
                    branch!((x $op y) == $when, $to),
                    branch!((x $op y) == $when, $to)
                )
            };
        }

        macro_rules! integers {
            ($a:expr, $b:expr, $c:expr, $operation:expr) => {
                $r.set($a, Val::Int(or_slow!($operation(take!(Int, $b), take!(Int, $c)))))
            };
        }

        // Whether a frame for `proto` at `base` fits the stack.
        macro_rules! fits {
            ($base:expr, $proto:expr) => {
                $base.wrapping_byte_add($proto.frame.bytes()) <= $stack.end
            };
        }

        // The arguments must follow `a`, and the frame must fit.
        macro_rules! enter {
            ($a:expr, $proto:expr, $hint:expr) => {
                $callers.push(Frame { pc: $pc, rise: $a.bytes() + size_of::<Val>() });
                $r = Registers($r.at($a).wrapping_add(1));
                $pc = $hint.confirm($pc, $proto.code.as_ptr());
                step!();
                continue $next;
            };
        }

        // If the fast path applies, runs `$ready` and enters the closure whose arguments follow
        // `a`. Otherwise falls through.
        macro_rules! try_enter {
            ($a:expr, $closure:expr, $count:expr, $hint:expr, $ready:block) => {
                let (proto, base) = ($closure.proto(), $r.at($a).wrapping_add(1));
                if proto.exact == $count && fits!(base, proto) && $callers.has_room() {
                    $ready
                    enter!($a, proto, $hint);
                }
            };
        }

        macro_rules! try_shortcut {
            ($a:expr, $closure:expr, $count:expr) => {
                if let Some(shortcut) = &$closure.proto().shortcut {
                    let value = or_slow!(shortcut.take($r.after($a, $count), &mut $vm.heap));
                    $vm.heap.meter.fuel -= 1;
                    returned!($a, value);
                    continue $next;
                }
            };
        }

        // A call that may leave arguments out.
        macro_rules! enter_otherwise {
            ($a:expr, $closure:expr, $count:expr, $hint:expr) => {
                cold_path();
                let (proto, base) = ($closure.proto(), $r.at($a).wrapping_add(1));
                if fits!(base, proto) && $callers.has_room() && Registers(base).pad($count as usize, proto) {
                    enter!($a, proto, $hint);
                }
                trap!(Trap::Slow);
            };
        }

        macro_rules! leave {
            ($b:expr) => {{
                $r.below().set(Reg::new(0), $r.get($b));
                let caller = $callers.pop();
                ($r, $pc) = (Registers($r.0.wrapping_byte_sub(caller.rise)), caller.pc);
            }};
        }

        // Runs the next instruction at once if it is the likely one. That saves a dispatch, and
        // the compiler and the slow paths need not know of a fused instruction.
        macro_rules! then {
            ($pattern:pat => $action:expr) => {
                // SAFETY: an instruction that goes on has another after it.
                if !INSTRUMENTED && let &$pattern = unsafe { &*$pc } {
                    $pc = $pc.wrapping_add(1);
                    $action;
                    continue $next;
                }
            };
        }

        macro_rules! then_return {
            () => {
                // SAFETY: as for `then`.
                if !INSTRUMENTED && let &Op::Return { value } = unsafe { &*$pc } {
                    leave!(value)
                }
            };
        }

        macro_rules! then_call {
            () => {
                // SAFETY: as for `then`.
                if !INSTRUMENTED
                    && let &Op::Call { callee, count, ref hint } = unsafe { &*$pc }
                    && let Val::Closure(closure) = $r.get(callee)
                {
                    $pc = $pc.wrapping_add(1);
                    try_enter!(callee, closure, count, hint, {});
                    try_shortcut!(callee, closure, count as usize);
                    $pc = $pc.wrapping_sub(1);
                }
            };
        }

        // The value of a call of a host object's member, which may run scripts and collect.
        macro_rules! from_host {
            ($call:expr) => {{
                save!();
                match $call {
                    Ok(value) => value,
                    Err(error) => trap!(Trap::Failed(error)),
                }
            }};
        }

        macro_rules! call_rust {
            ($a:expr, $operator:expr, $count:expr, $tail:expr) => {{
                save!();
                let arguments = $r.after($a, $count as usize);
                let outcome = match $operator {
                    Val::Primitive(primitive) => match primitive.access {
                        None => $vm.run_primitive(primitive, arguments),
                        Some(access) if let [Val::Object(_), ..] = arguments => {
                            Ok(from_host!(or_slow!($vm.access_member(access, arguments))))
                        }
                        Some(Access::SetIn) => Ok(or_slow!($vm.quick_set_in(arguments))),
                        Some(Access::Send) => trap!(Trap::Slow),
                    },
                    Val::HostClosure(closure) => $vm.run_host_closure(closure, arguments),
                    _ => trap!(Trap::Slow),
                };
                match outcome {
                    Ok(value) if !value.is_unbound() => returned!($a, value),
                    Ok(_) => trap!(Trap::Transfer($vm.fiber.base + $a.index(), $tail)),
                    Err(error) => trap!(Trap::Primitive(
                        $vm.fiber.base + $a.index(),
                        $count as usize,
                        $tail,
                        error
                    )),
                }
            }};
        }
    };
}
pub(super) use shorthands;
