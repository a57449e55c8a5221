//! The virtual machine.
//!
//! `run.rs` is the loop, and holds only the common case of each instruction. For anything else it
//! returns a `Trap`, and the rest of this module deals with that. Frames are on the heap, so no
//! depth of recursion, coroutine or pause touches the Rust stack.

mod calls;
mod coroutine;
mod inlined;
mod names;
mod numbers;
pub(crate) mod prelude;
mod registers;
mod run;
mod services;
mod shorthands;
mod slow;
mod unwind;

pub(crate) use calls::{Transfer, guard_host};
pub(crate) use coroutine::Stop;
pub(crate) use services::Services;

use crate::bytecode::{Fiber, Parked, Resumer};
use crate::heap::Marker;
use crate::sandbox::{Limits, deeper};
use crate::source::{Error, Limit, Result};
use crate::value::{self, Heap, Roots, Val};
use run::Trap;

/// How deep calls from Rust into Whisper may nest. Each one takes Rust stack.
const MAX_REENTRY: usize = 200;
/// A stack with more slots than this is given back when it is mostly unused.
const LARGE_STACK: usize = 1 << 12;

pub(crate) struct Vm {
    pub heap: Heap,
    fiber: Fiber,
    /// The fibers under the running one.
    parked: Vec<Parked>,
    spare: Vec<Fiber>,
    reentry: usize,
    /// What a primitive that returned `Val::Unbound` wants done in its place.
    transfer: Option<Transfer>,
    /// The value that was last raised, and the ticket of the error that stands for it.
    thrown: (u64, Val),
    /// The variables where the last uncaught error happened. `None` if nobody wants them.
    pub error_scope: Option<Val>,
    pub services: Services,
}

impl Roots for Vm {
    fn heap(&mut self) -> &mut Heap {
        &mut self.heap
    }

    fn trace(&mut self, marker: &mut Marker) {
        self.fiber.trace(marker);
        self.parked
            .iter_mut()
            .for_each(|parked| parked.trace(marker));
        self.spare.iter_mut().for_each(|fiber| fiber.trace(marker));
        marker.values(&[self.thrown.1, self.error_scope.unwrap_or(Val::Nil)]);
        marker.bytes += self.services.memory();
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.services.close();
        value::release(&mut self.heap);
    }
}

impl Vm {
    pub fn new(limits: Limits, services: Services) -> Box<Self> {
        let (heap, fiber, thrown) = (Heap::new(limits), Fiber::new(), (0, Val::Nil));
        let mut vm = Box::new(Self {
            heap,
            fiber,
            parked: Vec::new(),
            spare: Vec::new(),
            reentry: 0,
            transfer: None,
            thrown,
            error_scope: None,
            services,
        });
        Heap::attach(&mut *vm);
        vm
    }

    pub fn collect(&mut self) {
        let counted = self.services.memory();
        value::collect(self);
        // The library's own data goes when its objects are dropped, which is after they were counted.
        self.heap
            .meter
            .refund(counted.saturating_sub(self.services.memory()));
    }

    /// After a run that used up the memory, frees all that only that run held.
    pub fn recover_memory(&mut self) {
        self.fiber.stack.fill(Val::Nil);
        self.thrown.1 = Val::Nil;
        self.error_scope = self.error_scope.map(|_| Val::Nil);
        self.collect();
    }

    /// Collects if enough has been allocated. Everything in use must be rooted.
    #[inline]
    pub fn tidy(&mut self) -> Result<()> {
        if self.heap.meter.credit >= 0 {
            return Ok(());
        }
        self.collect();
        self.heap.meter.check()?;
        self.heap.meter.check_memory()
    }

    /// Calls a procedure and waits for its value. This may collect.
    #[inline]
    pub fn call(&mut self, procedure: Val, arguments: &[Val]) -> Result<Val> {
        let nested = self.reentry > 0;
        self.reenter()?;
        if nested {
            let fresh = self.spare.pop().unwrap_or_else(Fiber::new);
            self.park(fresh, Resumer::Rust);
        }
        let mut run = || {
            let started = self
                .load_call(0, procedure, arguments)
                .and_then(|()| self.call_at(0, arguments.len(), false));
            self.drive(started)
        };
        let stop = if nested { deeper(run) } else { run() };
        self.reset_fiber();
        if nested {
            let used = self.unpark();
            self.spare.push(used);
        }
        self.reentry -= 1;
        match stop? {
            Stop::Returned(value) => Ok(value),
            Stop::Yielded(_) | Stop::Paused => unreachable!("only a task is suspended"),
        }
    }

    #[inline]
    fn reenter(&mut self) -> Result<()> {
        if self.reentry == MAX_REENTRY {
            return Err(Error::limit(
                Limit::Depth,
                format!(
                    "the depth limit of {MAX_REENTRY} calls between Rust and Whisper was reached"
                ),
            ));
        }
        self.reentry += 1;
        Ok(())
    }

    #[inline]
    fn reset_fiber(&mut self) {
        let fiber = &mut self.fiber;
        if fiber.stack.len() > LARGE_STACK {
            self.heap.meter.refund(fiber.bytes());
            *fiber = Fiber::new();
        }
        fiber.frames.clear();
        fiber.handlers.clear();
        fiber.overrides.clear();
        fiber
            .stack
            .first_mut()
            .into_iter()
            .for_each(|result| *result = Val::Nil);
        (fiber.pc, fiber.base, fiber.reach) = (Fiber::FINISH, 0, 0);
    }

    /// Runs until the fiber that Rust started stops. `state` is how the last action went.
    fn drive(&mut self, mut state: Result<()>) -> Result<Stop> {
        let mut hooked = false;
        loop {
            if let Err(error) = state.and_then(|()| if hooked { Ok(()) } else { self.upkeep() }) {
                self.unwind(error)?;
            }
            if !hooked && let Some(stop) = self.suspension() {
                return Ok(stop);
            }
            let trap = if self.heap.inlining_is_stale() {
                self.execute::<true>(std::mem::take(&mut hooked))
            } else {
                self.execute::<false>(false)
            };
            state = match trap {
                Trap::Upkeep => Ok(()),
                Trap::Slow => self.slow_instruction(),
                Trap::Redefined => self
                    .before_instruction()
                    .map(|untouched| hooked = untouched),
                Trap::Primitive(slot, count, tail, outcome) => {
                    self.after_primitive(slot, count, tail, outcome)
                }
                Trap::Finished => match self.finish_fiber() {
                    Some(value) => return Ok(Stop::Returned(value)),
                    None => Ok(()),
                },
            };
        }
    }

    /// Between instructions: looks at the limits, and collects.
    #[inline]
    fn upkeep(&mut self) -> Result<()> {
        if self.heap.meter.fuel < 0 {
            self.heap.meter.refuel()?;
            self.services.flush_now_and_then()?;
        }
        if self.heap.meter.credit < 0 {
            self.shrink_stack();
        }
        self.tidy()
    }

    fn shrink_stack(&mut self) {
        let fiber = &mut self.fiber;
        if fiber.stack.len() > LARGE_STACK && fiber.top() * 4 < fiber.stack.len() {
            let needed = fiber
                .calls()
                .map(|(closure, base, _)| base + closure.proto.frame.index())
                .fold(fiber.top(), usize::max);
            fiber.stack.truncate(needed * 2);
            fiber.stack.shrink_to_fit();
            fiber.frames.shrink_to(fiber.frames.len() * 2);
            fiber.frame_room = 0;
        }
    }
}
