//! Switches between fibers, for coroutines and tasks.
//!
//! Coroutines are stackful and asymmetric. Resuming a coroutine *parks* the running fiber, by
//! pushing it on `Vm::parked`, and runs the coroutine's fiber. Yielding moves that fiber back into
//! the coroutine object and pops the resumer's. No stack is copied. Each parked fiber has a
//! `Resumer`, which says why the fiber above it is running.
//!
//! A *task* is a coroutine that the host runs for a budget of steps at a time. It can be suspended
//! at a safepoint, even inside nested coroutines, and all their fibers are then saved together.
//!
//! A fiber has one owner at a time: the VM or a coroutine object. No yield or suspension may cross
//! a `Resumer::Rust`, because a Rust frame is waiting there. The depth limit counts the calls on
//! all the parked fibers as well as the running fiber.

use super::bare::{Ptr, Val};
use super::{Transfer, Vm};
use crate::bytecode::{Fiber, Parked, Resumer, Start, State};
use crate::sandbox::deeper;
use crate::source::{Error, ErrorKind, Result};
use crate::value::Coroutine;

/// A resumed coroutine counts as this many calls, since it takes about that much memory.
const FIBER_DEPTH: usize = 8;

/// How a run from Rust ended.
#[derive(Clone, Copy)]
pub(crate) enum Stop {
    /// The value is in the fiber's first slot.
    Returned,
    /// The value is in the fiber's `result` slot.
    Yielded,
    Paused,
    /// The task is waiting for the event in `Services::waiting`.
    Waiting,
}

#[cold]
fn misuse(message: &str) -> Error {
    Error::of(ErrorKind::Type, message)
}

/// Out of line, the compiler knows that the two do not overlap, and uses vector moves.
#[inline(never)]
fn swap_fibers(a: &mut Fiber, b: &mut Fiber) {
    std::mem::swap(a, b);
}

impl Vm<'static> {
    /// The running fiber is not behind a pointer, so the two change places, and the box is used again.
    #[inline(always)]
    pub(super) fn park(&mut self, mut next: Box<Fiber>, resumer: Resumer) {
        next.depth_below = self.fiber.depth_below + self.fiber.frames.len() + FIBER_DEPTH;
        next.frame_room = next.frames.capacity().min(
            self.heap
                .meter
                .limits
                .depth
                .saturating_sub(next.depth_below),
        );
        next.keeps_variables = self.fiber.keeps_variables;
        swap_fibers(&mut self.fiber, &mut next);
        self.parked.push(Parked {
            fiber: next,
            resumer,
        });
        self.follow_fiber();
    }

    /// Goes back to the fiber underneath, and returns the one that was running.
    #[inline(always)]
    pub(super) fn unpark(&mut self) -> Box<Fiber> {
        let mut other = self.parked.pop().expect("a fiber was parked").fiber;
        swap_fibers(&mut self.fiber, &mut other);
        self.follow_fiber();
        other
    }

    /// Makes a coroutine's fiber the running fiber. If the coroutine has not started, returns the
    /// procedure and arguments that it must call first.
    #[inline(always)]
    fn switch_to(
        &mut self,
        coroutine: Ptr<Coroutine>,
        value: Option<Val>,
        resumer: Resumer,
    ) -> Result<Option<Box<Start>>> {
        match coroutine.replace(State::Running, &mut self.heap) {
            State::Yielded(fiber) => {
                self.park(fiber, resumer);
                self.fiber.stack[self.fiber.result] = value.unwrap_or(Val::NIL);
                Ok(None)
            }
            state => self.switch_otherwise(coroutine, state, value, resumer),
        }
    }

    /// The rest of `switch_to`, for a coroutine that is not at a `yield`.
    #[inline(never)]
    fn switch_otherwise(
        &mut self,
        coroutine: Ptr<Coroutine>,
        state: State,
        value: Option<Val>,
        resumer: Resumer,
    ) -> Result<Option<Box<Start>>> {
        match state {
            State::Fresh(mut start) => {
                let (call, parameters) = (&mut start.call, start.parameters);
                if let Err(error) = self.require_open(start.account) {
                    coroutine.replace(State::Closed, &mut self.heap);
                    return Err(error);
                }
                self.park(
                    Box::new(Fiber {
                        parameters,
                        account: start.account,
                        ..Fiber::new()
                    }),
                    resumer,
                );
                // The first value goes to the procedure, if that has a parameter for it.
                let wanted = match call[..] {
                    [Val::Closure(closure)] => {
                        let arity = closure.proto().arity;
                        arity.required == 1
                            || (arity.most() != Some(0) && arity.required == 0 && value.is_some())
                    }
                    _ => call.len() == 1 && value.is_some(),
                };
                if wanted {
                    call.push(value.unwrap_or(Val::NIL));
                }
                Ok(Some(start))
            }
            State::Paused(paused) => {
                let (parked, fiber) = *paused;
                // One at a time, so that each fiber's depth counts all those under it.
                let mut resumer = resumer;
                for below in parked {
                    self.park(below.fiber, resumer);
                    resumer = below.resumer;
                }
                self.park(fiber, resumer);
                // Only a task that was waiting is given a value here.
                if let Some(slot) = self.fiber.stack.get_mut(self.fiber.result) {
                    *slot = value.unwrap_or(Val::NIL);
                }
                Ok(None)
            }
            State::Running => Err(misuse("cannot resume a coroutine that is running")),
            State::Done => {
                coroutine.replace(State::Done, &mut self.heap);
                Err(misuse("cannot resume a coroutine that has finished"))
            }
            State::Closed => {
                coroutine.replace(State::Closed, &mut self.heap);
                let problem = "cannot resume a task or a coroutine whose realm has been closed";
                Err(Error::of(ErrorKind::Denied, problem))
            }
            State::Yielded(_) => unreachable!("`switch_to` has handled it"),
        }
    }

    #[inline(never)]
    fn begin(&mut self, start: &Start) -> Result<()> {
        self.load_call(0, start.call[0], &start.call[1..])?;
        deeper(|| self.call_at(0, start.call.len() - 1, false))
    }

    #[inline(always)]
    pub(super) fn resume(
        &mut self,
        coroutine: Ptr<Coroutine>,
        value: Option<Val>,
        slot: usize,
    ) -> Result<()> {
        let most = self.heap.meter.limits.depth;
        if self.fiber.depth_below + self.fiber.frames.len() >= most {
            return Err(Error::too_deep(most));
        }
        self.fiber.result = slot;
        match self.switch_to(coroutine, value, Resumer::Coroutine(coroutine))? {
            Some(start) => self.begin(&start),
            None => Ok(()),
        }
    }

    #[inline(always)]
    pub(super) fn yield_value(&mut self, value: Val, slot: usize) -> Result<()> {
        self.fiber.result = slot;
        if self.heap.meter.has_memory_limit() {
            self.fiber.call = slot..slot + 1;
            self.shrink_stack();
            self.fiber.call = 0..0;
        }
        match self.parked.last().map(|parked| parked.resumer) {
            Some(Resumer::Coroutine(coroutine)) => {
                let fiber = self.unpark();
                coroutine.replace(State::Yielded(fiber), &mut self.heap);
                self.fiber.stack[self.fiber.result] = value;
            }
            Some(Resumer::Task(_)) => {
                self.fiber.stack[slot] = value;
                self.transfer = Some(Transfer::Yield(value));
            }
            _ if self
                .parked
                .iter()
                .any(|parked| !matches!(parked.resumer, Resumer::Rust)) =>
            {
                return Err(misuse(
                    "cannot yield from inside a macro or a call from Rust",
                ));
            }
            _ => return Err(misuse("cannot yield outside a coroutine")),
        }
        Ok(())
    }

    /// If the running fiber is a coroutine's, ends it and goes back to its resumer.
    pub(super) fn end_coroutine(&mut self) -> bool {
        let Some(&Parked {
            resumer: Resumer::Coroutine(coroutine),
            ..
        }) = self.parked.last()
        else {
            return false;
        };
        coroutine.replace(State::Done, &mut self.heap);
        self.heap.meter.refund(self.fiber.bytes());
        self.unpark();
        true
    }

    /// Handles the return of the running fiber's outermost call. Returns true if Rust is waiting for
    /// the result, and otherwise passes the result to the coroutine's resumer.
    #[inline]
    pub(super) fn finish_fiber(&mut self) -> bool {
        let value = self.fiber.stack[0];
        if self.parked.is_empty() || !self.end_coroutine() {
            return true;
        }
        self.fiber.stack[self.fiber.result] = value;
        false
    }

    /// Whether the task that is running should hand control back to the host now.
    #[inline]
    pub(super) fn suspension(&mut self) -> Option<Stop> {
        if self.parked.is_empty() {
            return None;
        }
        let stop = match self.transfer {
            Some(Transfer::Yield(_)) => Stop::Yielded,
            Some(Transfer::Wait) => Stop::Waiting,
            _ => return self.heap.meter.pause_due().then_some(Stop::Paused),
        };
        self.transfer = None;
        Some(stop)
    }

    /// Runs a task until it returns, yields, waits or has taken `budget` steps, and gives the value
    /// that it returned or yielded. `sent` is the outcome of the `yield` or the wait that it stopped at.
    /// An inner task runs as a part of other code, whose own pause is put off meanwhile.
    #[inline(always)]
    pub(super) fn run_task<const IS_INNER: bool>(
        &mut self,
        task: Ptr<Coroutine>,
        sent: Result<Option<Val>>,
        budget: u64,
    ) -> Result<(Stop, Val)> {
        let (below, steps) = (self.parked.len(), self.heap.meter.steps());
        let (value, arrived) = match sent {
            Ok(value) => (value, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let start = self.switch_to(task, value, Resumer::Task(task))?;
        let meter = &mut self.heap.meter;
        let outer = IS_INNER.then(|| meter.begin_inner_turn(budget));
        if !IS_INNER {
            meter.pause_after(budget);
        }
        let mut stop = Stop::Returned;
        let outcome = self.reenter(below + 1, |vm| {
            let started = match start {
                Some(start) => arrived.and_then(|()| vm.begin(&start)),
                None => arrived,
            };
            stop = vm.drive(started)?;
            Ok(())
        });
        match outer {
            Some(pause_at) => self.heap.meter.end_inner_turn(pause_at),
            None => self.heap.meter.end_turn(),
        }
        let (value, state) = match (&outcome, stop) {
            (Ok(()), Stop::Yielded) => {
                let value = self.fiber.stack[self.fiber.result];
                (value, State::Yielded(self.unpark()))
            }
            (Ok(()), Stop::Paused | Stop::Waiting) => {
                if let Stop::Paused = stop {
                    self.fiber.result = Fiber::NO_RESULT;
                }
                let inner = self.parked.split_off(below + 1);
                (Val::NIL, State::Paused(Box::new((inner, self.unpark()))))
            }
            _ => {
                let value = self.unpark().stack.first().copied();
                (value.unwrap_or(Val::NIL), State::Done)
            }
        };
        task.replace(state, &mut self.heap);
        self.warm_after_run(steps);
        outcome.map(|()| (stop, value))
    }
}
