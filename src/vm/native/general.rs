//! Runs the general case of one instruction on behalf of native code, without deoptimising.
//!
//! Native code writes its live registers and frames to the fiber, and calls `Vm::general`. The
//! interpreter runs that single instruction, which may collect, call the host or raise an error.
//!
//! Native code may continue afterwards only if all that it relies on still holds: the stack and
//! frames have not moved, the same fiber is running, and no assumption needs invalidation. If one
//! of those fails, or there is an error, a transfer, a pause or an observer to attend to, the
//! result is `LEFT` and the interpreter takes over.

use super::super::Vm;
use super::super::bare::{Op, Val};
use super::super::run::{Instrumentation, Trap};
use super::{Setback, limits_of};
use crate::bytecode::{Fiber, Frame};
use crate::jit::{DONE, LEFT};
use crate::source::Result;
use crate::value::Primitive;

/// The state that native code relies on. If an instruction changes any of it, native code must
/// leave.
#[derive(PartialEq)]
struct Ground {
    stack: (*const Val, usize),
    frames: (*const Frame, usize),
    fibers: usize,
    epoch: u64,
}

impl Fiber {
    /// The `base` and the number of `frames` that native code has these addresses for.
    #[inline(always)]
    pub(super) fn indices_of(&self, base: *const Val, top: *const Frame) -> (usize, usize) {
        let base = (base.addr() - self.stack.as_ptr().addr()) / size_of::<Val>();
        (
            base,
            (top.addr() - self.frames.as_ptr().addr()) / size_of::<Frame>(),
        )
    }
}

impl Vm<'static> {
    #[inline(always)]
    fn ground(&self) -> Ground {
        let Fiber { stack, frames, .. } = &self.fiber;
        Ground {
            stack: (stack.as_ptr(), stack.len()),
            frames: (frames.as_ptr(), frames.capacity()),
            fibers: self.parked.len(),
            epoch: self.native.tier.epoch,
        }
    }

    /// Runs the instruction before `pc`. It returns `DONE`, or `LEFT`, or the native code of a closure
    /// that it has entered, whose arguments are then in the mailbox. This may collect.
    ///
    /// # Safety
    /// Every frame below `top`, and every live register up to those of the frame at `base`, must have
    /// been written.
    #[inline(always)]
    pub(super) unsafe fn general(
        &mut self,
        pc: *const Op,
        base: *const Val,
        top: *const Frame,
    ) -> usize {
        let (ground, (base, frames)) = (self.ground(), self.fiber.indices_of(base, top));
        (self.fiber.pc, self.fiber.base) = (pc, base);
        // SAFETY: the caller promises it.
        unsafe { self.fiber.frames.set_len(frames) };
        let meter_is_calm = |vm: &Self| vm.heap.meter.fuel >= 0 && vm.heap.meter.credit >= 0;
        let mut outcome = self.one_instruction();
        if outcome.is_ok() && !meter_is_calm(self) {
            outcome = self.safepoint();
        }
        if let Err(error) = outcome {
            self.native.setback = Some(Setback::Failed(error));
            return LEFT as usize;
        }
        if self.ground() != ground
            || self.heap.needs_invalidation()
            || self.transfer.is_some()
            || self.observers.are_looking
            || self.heap.meter.pause_due()
        {
            return LEFT as usize;
        }
        let (fiber, mailbox) = (&mut self.fiber, &mut self.native.tier.mailbox);
        mailbox.limits = limits_of(fiber, mailbox.limits.machine);
        let is_same_frame = (fiber.base, fiber.frames.len()) == (base, frames);
        if is_same_frame && fiber.pc == pc {
            return DONE as usize;
        }
        let Some(proto) = fiber.closure_at(fiber.base).map(|closure| closure.proto()) else {
            return LEFT as usize;
        };
        let has_entered =
            fiber.pc == proto.code.as_ptr() && (is_same_frame || fiber.frames.len() == frames + 1);
        match proto.native.get() {
            code @ 1.. if has_entered => {
                mailbox.base = fiber
                    .stack
                    .as_mut_ptr()
                    .wrapping_add(fiber.base)
                    .expose_provenance();
                mailbox.top = fiber
                    .frames
                    .as_mut_ptr()
                    .wrapping_add(fiber.frames.len())
                    .expose_provenance();
                code
            }
            _ if is_same_frame && !has_entered => DONE as usize,
            _ => {
                if fiber.frames.len() < frames {
                    mailbox.caught = fiber.frames.as_ptr_range().end.addr();
                }
                LEFT as usize
            }
        }
    }

    #[inline(always)]
    fn one_instruction(&mut self) -> Result<()> {
        // SAFETY: the instruction before `pc` is in the running code.
        let op = unsafe { &*self.fiber.pc.sub(1) };
        let is_tail = matches!(op, Op::TailCall { .. });
        let trap = match *op {
            Op::Call { callee, count, .. } | Op::TailCall { callee, count, .. }
                if let operator @ (Val::Primitive(Primitive { access: None, .. })
                | Val::HostClosure(_)) = self.get(callee) =>
            {
                let (slot, count) = (self.slot(callee), count as usize);
                // SAFETY: as for `Registers::after`.
                let arguments = unsafe {
                    std::slice::from_raw_parts(self.fiber.stack.as_ptr().add(slot + 1), count)
                };
                let outcome = match operator {
                    Val::HostClosure(closure) => self.run_host_closure(closure, arguments),
                    Val::Primitive(primitive) => self.run_primitive(primitive, arguments),
                    _ => unreachable!("it is one of those"),
                };
                match outcome {
                    Ok(value) if !value.is_unbound() => {
                        self.set(callee, value);
                        return Ok(());
                    }
                    Ok(_) => Trap::Transfer(slot, is_tail),
                    Err(error) => Trap::Primitive(slot, count, is_tail, error),
                }
            }
            _ => {
                self.jump(-(size_of::<Op>() as i32));
                self.execute::<true>(Instrumentation::Single)
            }
        };
        match trap {
            Trap::Slow => self.slow_instruction(),
            Trap::Failed(error) => Err(error),
            Trap::Transfer(slot, tail) => self.after_transfer(slot, tail),
            Trap::Primitive(slot, count, tail, error) => {
                self.after_primitive(slot, count, tail, Err(error))
            }
            _ => Ok(()),
        }
    }
}
