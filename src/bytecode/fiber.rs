//! A stack of calls. The main run, each coroutine and each call from Rust has one of its own.

use super::{Op, Reg};
use crate::heap::{Marker, Ptr, Traced};
use crate::value::{Closure, Val};
use std::cell::RefCell;

/// A call that is waiting for its callee.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub pc: *const Op,
    /// How many bytes the callee's base lies above the caller's.
    pub rise: usize,
}

pub(crate) struct Handler {
    pub pc: *const Op,
    pub base: usize,
    pub frames: usize,
    pub overrides: usize,
    pub register: Reg,
    pub escapes: bool,
}

/// An inlined call in progress whose operator was not the primitive.
pub(crate) struct Override {
    pub frames: usize,
    pub inline: usize,
    /// `None` once it has been called, and only its result is awaited.
    pub operator: Option<Val>,
}

/// A frame's registers start at its base. The slot below holds its closure, and then its result.
pub(crate) struct Fiber {
    /// Every slot holds a valid value, even those above the running frame.
    pub stack: Vec<Val>,
    pub frames: Vec<Frame>,
    /// `frames` has room for this many, and the depth limit allows them.
    pub frame_room: usize,
    pub pc: *const Op,
    /// Zero when no procedure is running.
    pub base: usize,
    /// Slots below this are in use, even if they lie above the running frame.
    pub reach: usize,
    /// Where the value goes when a suspended fiber goes on.
    pub result: usize,
    /// Calls in progress on the fibers below this one.
    pub depth_below: usize,
    pub handlers: Vec<Handler>,
    pub overrides: Vec<Override>,
}

impl Fiber {
    pub const FINISH: *const Op = &Op::Finish;

    pub fn new() -> Self {
        Self {
            stack: Vec::new(),
            frames: Vec::new(),
            frame_room: 0,
            pc: Self::FINISH,
            base: 0,
            reach: 0,
            result: 0,
            depth_below: 0,
            handlers: Vec::new(),
            overrides: Vec::new(),
        }
    }

    /// The closure of the frame at `base`.
    pub fn closure_at(&self, base: usize) -> Option<Ptr<Closure>> {
        match self.stack.get(base.checked_sub(1)?)? {
            Val::Closure(closure) => Some(*closure),
            _ => None,
        }
    }

    /// The first slot that is not in use.
    pub fn top(&self) -> usize {
        let frame = self
            .closure_at(self.base)
            .map_or(1, |closure| self.base + closure.proto.frame.index());
        frame.max(self.reach).min(self.stack.len())
    }

    /// The calls in progress from the innermost outwards, each with its base and next instruction.
    pub fn calls(&self) -> impl Iterator<Item = (Ptr<Closure>, usize, *const Op)> {
        let callers = self.frames.iter().rev().scan(self.base, |base, frame| {
            *base -= frame.rise / size_of::<Val>();
            Some((*base, frame.pc))
        });
        std::iter::once((self.base, self.pc))
            .chain(callers)
            .filter_map(|(base, pc)| Some((self.closure_at(base)?, base, pc)))
    }

    pub fn bytes(&self) -> usize {
        self.stack.capacity() * size_of::<Val>()
            + self.frames.capacity() * size_of::<Frame>()
            + self.handlers.capacity() * size_of::<Handler>()
    }

    /// Slots above the top are cleared, because what they refer to is about to be freed.
    pub fn trace(&mut self, marker: &mut Marker) {
        let top = self.top();
        marker.values(&self.stack[..top]);
        self.stack[top..].fill(Val::Nil);
        self.overrides
            .iter()
            .filter_map(|pending| pending.operator)
            .for_each(|operator| marker.value(operator));
        marker.bytes += size_of::<Self>() + self.bytes();
    }
}

/// Why the fiber above a parked one is running.
#[derive(Clone, Copy)]
pub(crate) enum Resumer {
    /// Rust code called a procedure, and waits for its value.
    Rust,
    /// The host is running this task for a budget of steps.
    Task(Ptr<Coroutine>),
    Coroutine(Ptr<Coroutine>),
}

pub(crate) struct Parked {
    pub fiber: Fiber,
    pub resumer: Resumer,
}

impl Parked {
    pub fn trace(&mut self, marker: &mut Marker) {
        self.fiber.trace(marker);
        if let Resumer::Task(coroutine) | Resumer::Coroutine(coroutine) = self.resumer {
            marker.value(Val::Coroutine(coroutine));
        }
    }
}

pub(crate) enum State {
    /// A procedure and its arguments.
    Fresh(Vec<Val>),
    Yielded(Box<Fiber>),
    /// A task out of budget: the coroutines that it was inside, and the fiber that was running.
    Paused(Vec<Parked>, Box<Fiber>),
    Running,
    Done,
}

pub(crate) struct Coroutine(pub RefCell<State>);

impl Traced for Coroutine {
    fn trace(&self, marker: &mut Marker) {
        match &mut *self.0.borrow_mut() {
            State::Fresh(call) => marker.values(call),
            State::Yielded(fiber) => fiber.trace(marker),
            State::Paused(parked, fiber) => {
                parked.iter_mut().for_each(|parked| parked.trace(marker));
                fiber.trace(marker);
            }
            State::Running | State::Done => {}
        }
    }
}
