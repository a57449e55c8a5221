//! The virtual machine: a register-based bytecode interpreter, and the driver that runs it.
//!
//! The interpreter has a fast path and a slow path. The dispatch loop in `run.rs` holds only the
//! common case of each instruction, and returns a `Trap` for anything else. `Vm::drive` handles the
//! trap and starts the loop again. It may run an instruction's general case (`slow.rs`), enter
//! native code (`native`), or unwind to an error handler (`unwind.rs`). Native code falls back on
//! the same slow paths, so each rare case is implemented once.
//!
//! Calls live on a *fiber*, which is a stack of values and frames that is separate from the Rust
//! stack. Each coroutine and each nested call from Rust has its own fiber. One fiber runs at a
//! time, and the others wait under it in `Vm::parked`. Recursion, coroutines and pauses therefore
//! use no Rust stack. Only a call from Rust back into Whisper does, and `Vm::reenter` bounds that
//! nesting.
//!
//! The loop polls two counters in the meter: *fuel*, the steps that it may still take, and
//! *credit*, the bytes that it may still allocate. When either is negative the loop stops at a
//! safepoint (`Vm::safepoint`), which checks the limits and does a step of garbage collection.
//!
//! Invariants:
//!
//! - The fiber's `pc`, `base` and `frames` are up to date, except while the loop or native code runs.
//! - A fiber's stack is reallocated only while the loop is not running on that fiber.
//! - A value that is used after a possible collection is rooted. `bare.rs` has the rule.
//! - The VM trusts its bytecode, and does not check registers or jump targets as it runs.

mod accounts;
mod advice;
mod bare;
mod calls;
mod collect;
mod context;
mod coroutine;
pub(crate) mod debugger;
mod dynamic;
mod inlined;
mod members;
mod names;
#[cfg_attr(not(feature = "jit"), path = "never_native.rs")]
mod native;
mod numbers;
mod objects;
mod observers;
mod outside;
pub(crate) mod prelude;
pub(crate) mod profiler;
mod realms;
mod registers;
mod run;
mod services;
mod shorthands;
mod sites;
mod slow;
mod snapshots;
mod unwind;
mod wait;

pub(crate) use calls::Transfer;
pub use context::Context;
pub(crate) use context::Runtime;
pub(crate) use coroutine::Stop;
pub(crate) use native::{Direct, direct};
#[cfg(feature = "regex")]
pub(crate) use services::Cache;
pub(crate) use services::{OwnServices, Services};
pub(crate) use wait::Wait;

use crate::bytecode::{Fiber, Moment, Parked, Resumer, State};
use crate::sandbox::{Account, Jit, SLICE, check_stack, deeper};
use crate::source::{Error, Limit, Result, guard_host};
use crate::value::{self, Heap};
use bare::Val;
use run::{Instrumentation, Trap};
use std::cell::Cell;
use std::sync::Weak;

/// How deep calls from Rust into Whisper may nest. Each one takes Rust stack.
const MAX_REENTRY: usize = 200;
/// The same limit, summed over all the engines of a thread, which may call one another through the
/// host.
const MAX_THREAD_REENTRY: usize = 1000;
/// A stack with more slots than this is shrunk when most of it is unused.
const LARGE_STACK: usize = 1 << 12;

thread_local! {
    static THREAD_REENTRY: Cell<usize> = const { Cell::new(0) };
}

/// An engine, borrowed for a lifetime `'h` during which no collection can happen. See `context.rs`.
pub(crate) struct Vm<'h> {
    pub heap: Heap<'h>,
    fiber: Fiber,
    /// The fibers under the running one.
    parked: Vec<Parked>,
    #[expect(
        clippy::vec_box,
        reason = "a fiber keeps its box, so that a switch does not allocate"
    )]
    spare: Vec<Box<Fiber>>,
    /// The object and the arguments of each call of a host's member that is in progress.
    held: Vec<value::Val<'h>>,
    reentry: usize,
    /// The step count when the last primitive that failed began.
    steps_before_primitive: u64,
    /// What a primitive that returned `Val::Unbound` wants done in its place.
    transfer: Option<Transfer<'h>>,
    /// The value that was last raised, and the ticket of the error that stands for it.
    thrown: (Weak<()>, value::Val<'h>),
    /// The variables where the last uncaught error happened. `None` if nobody wants them.
    error_scope: Option<value::Val<'h>>,
    /// What `memory_outside` was when the collector's cycle began.
    gauged: usize,
    /// The realm whose wrapper of a primitive has just been called (see `realms.rs`). The wrapper
    /// keeps the realm alive.
    acting_for: value::Top<'h>,
    /// The addresses of the macros that are running, outermost first.
    expanding: Vec<usize>,
    /// See `snapshots.rs`.
    is_collection_put_off: bool,
    native: native::JitState,
    pub observers: observers::Observers,
    pub services: Services,
}

impl Drop for Vm<'_> {
    fn drop(&mut self) {
        self.services.close();
    }
}

impl Vm<'static> {
    fn new(heap: Heap<'static>, jit: Jit, services: Services) -> Self {
        Self {
            heap,
            fiber: Fiber::new(),
            parked: Vec::new(),
            spare: Vec::new(),
            held: Vec::new(),
            reentry: 0,
            steps_before_primitive: 0,
            transfer: None,
            thrown: (Weak::new(), Val::NIL),
            error_scope: None,
            gauged: 0,
            acting_for: None,
            expanding: Vec::new(),
            is_collection_put_off: false,
            native: native::JitState::new(jit),
            observers: Default::default(),
            services,
        }
    }

    /// Calls a procedure and waits for its value. This may collect.
    #[inline(always)]
    fn call(&mut self, procedure: Val, arguments: &[Val]) -> Result<Val> {
        let (is_nested, outer) = (self.reentry > 0, self.fiber.account);
        let account = self.account_for(procedure);
        if account != outer {
            self.require_open(account)?;
        }
        if is_nested {
            let mut fresh = self.spare.pop().unwrap_or_else(|| Box::new(Fiber::new()));
            (fresh.parameters, fresh.account) = (self.fiber.parameters, account);
            self.park(fresh, Resumer::Rust);
        }
        self.set_account(account);
        let pause = self.heap.meter.put_off_pause();
        let stop = self.reenter(self.parked.len(), |vm| {
            let started = vm
                .load_call(0, procedure, arguments)
                .and_then(|()| vm.call_at(0, arguments.len(), false));
            // Only a task can be suspended, so success here means that the call returned.
            vm.drive(started).map(drop)
        });
        self.heap.meter.restore_pause(pause);
        let value = self.fiber.stack.first().copied().unwrap_or(Val::NIL);
        self.set_account(outer);
        self.reset_fiber();
        if is_nested {
            let mut used = self.unpark();
            used.account = Account::ENGINE;
            self.spare.push(used);
        } else {
            self.warm_after_run(0);
        }
        stop.map(|()| value)
    }

    /// Counts a run that began at this step towards compiling. `safepoint` counts only whole slices,
    /// and a short run never ends one.
    #[inline]
    fn warm_after_run(&mut self, first_step: u64) {
        self.warm(1 + self.heap.meter.steps().wrapping_sub(first_step) % SLICE);
    }

    /// Enters the VM from Rust, on the fiber that has `parked` others under it. If `run` fails or
    /// panics, any fibers above that fiber are dropped. The caller must then reset or drop the
    /// fiber itself.
    #[inline(always)]
    fn reenter<T>(&mut self, parked: usize, run: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let on_thread = THREAD_REENTRY.get();
        if self.reentry == MAX_REENTRY || on_thread == MAX_THREAD_REENTRY {
            let most = if self.reentry == MAX_REENTRY {
                MAX_REENTRY
            } else {
                MAX_THREAD_REENTRY
            };
            self.abandon_fibers(parked);
            return Err(Error::limit(
                Limit::Depth,
                format!("the depth limit of {most} calls between Rust and Whisper was reached"),
            ));
        }
        self.reentry += 1;
        THREAD_REENTRY.set(on_thread + 1);
        let stop = guard_host(|| {
            if on_thread == 0 {
                run(self)
            } else {
                check_stack().and_then(|()| deeper(|| run(self)))
            }
        });
        THREAD_REENTRY.set(on_thread);
        self.reentry -= 1;
        if stop.is_err() {
            self.abandon_fibers(parked);
        }
        stop
    }

    #[cold]
    fn abandon_fibers(&mut self, keep: usize) {
        self.transfer = None;
        while self.parked.len() > keep {
            if let Some(Parked {
                resumer: Resumer::Coroutine(coroutine),
                ..
            }) = self.parked.last()
            {
                coroutine.replace(State::Done, &mut self.heap);
            }
            self.unpark();
        }
    }

    #[inline]
    fn reset_fiber(&mut self) {
        let fiber = &mut self.fiber;
        if fiber.stack.len() > LARGE_STACK {
            self.heap.meter.refund(fiber.bytes());
            *fiber = Fiber {
                keeps_variables: fiber.keeps_variables,
                account: fiber.account,
                ..Fiber::new()
            };
        }
        fiber.frames.clear();
        fiber.handlers.clear();
        fiber.overrides.clear();
        fiber.parameters = Val::NIL;
        if let Some(result) = fiber.stack.first_mut() {
            *result = Val::NIL;
        }
        (fiber.pc, fiber.base, fiber.call) = (Fiber::FINISH, 0, 0..0);
    }

    /// Runs the loop and handles its traps, until the fiber that Rust started stops. `state` is the
    /// outcome of the call that started it.
    fn drive(&mut self, mut state: Result<()>) -> Result<Stop> {
        let mut is_resuming = false;
        loop {
            if self.observers.are_active {
                state = self.observe_outcome(state);
            }
            if let Err(error) = state.and_then(|()| {
                if is_resuming {
                    Ok(())
                } else {
                    self.safepoint()
                }
            }) {
                self.unwind(error)?;
                // The call that failed may have taken the last step.
                if self.heap.meter.fuel < 0 {
                    state = Ok(());
                    continue;
                }
            }
            if !is_resuming && let Some(stop) = self.suspension() {
                return Ok(stop);
            }
            let trap = if std::mem::take(&mut is_resuming) {
                self.execute::<true>(Instrumentation::Resumed)
            } else if self.is_watching() || self.observers.are_looking {
                self.execute::<true>(Instrumentation::Usual)
            } else {
                self.execute::<false>(Instrumentation::Usual)
            };
            state = match trap {
                Trap::Safepoint => Ok(()),
                #[cfg(feature = "jit")]
                Trap::EnterUnit(unit) => self.run_unit(unit),
                #[cfg(feature = "jit")]
                Trap::Hot => self.compile_hot_code(),
                Trap::Paused => self.pause_at_line(),
                Trap::Slow => self.slow_instruction(),
                Trap::Failed(error) => Err(error),
                Trap::Redefined => self
                    .before_instruction()
                    .map(|untouched| is_resuming = untouched),
                Trap::Transfer(slot, tail) => self.after_transfer(slot, tail),
                Trap::Primitive(slot, count, tail, error) => {
                    self.after_primitive(slot, count, tail, Err(error))
                }
                Trap::Finished => {
                    if self.observers.are_looking {
                        self.observe_finish();
                    }
                    if self.finish_fiber() {
                        return Ok(Stop::Returned);
                    }
                    Ok(())
                }
            };
        }
    }

    /// A safepoint between instructions: checks the limits, and does any collection that is due.
    #[inline]
    fn safepoint(&mut self) -> Result<()> {
        if self.heap.meter.fuel < 0 {
            self.heap.meter.refuel()?;
            self.services.flush_now_and_then()?;
            self.keep_collecting(Moment::BetweenInstructions, 1)?;
            self.warm(SLICE);
        }
        let meter = &self.heap.meter;
        if meter.has_memory_limit() || (meter.credit < 0 && self.heap.schedule().0.is_idle()) {
            self.shrink_stack();
        }
        self.tidy(Moment::BetweenInstructions)
    }

    /// Shrinks a large stack that is mostly unused. Do not call this while the loop is running,
    /// because the loop holds pointers into the stack.
    fn shrink_stack(&mut self) {
        let fiber = &mut self.fiber;
        if fiber.stack.len() > LARGE_STACK && fiber.top() * 4 < fiber.stack.len() {
            let needed = fiber
                .calls()
                .map(|(closure, base, _)| base + closure.proto().frame.index())
                .fold(fiber.top(), usize::max);
            let before = fiber.bytes();
            fiber.stack.truncate(needed * 2);
            fiber.stack.shrink_to_fit();
            fiber.frames.shrink_to(fiber.frames.len() * 2);
            fiber.frame_room = 0;
            self.heap.meter.refund(before - fiber.bytes());
        }
    }
}
