//! Fibers that are not running.

use super::{Fiber, Moment, Proto};
use crate::heap::{Marker, Ptr, Traced};
use crate::sandbox::Account;
use crate::value::{Closure, Heap, Pos, Val};
use std::cell::{Cell, Ref, RefCell};

/// How many calls `Coroutine::calls` looks at.
const MOST_CALLS: usize = 1000;

/// Why the fiber above a parked one is running.
#[derive(Clone, Copy)]
pub(crate) enum Resumer {
    /// Rust code called a procedure, and waits for its value.
    Rust,
    /// The host is running this task for a budget of steps.
    Task(Ptr<'static, Coroutine>),
    Coroutine(Ptr<'static, Coroutine>),
}

pub(crate) struct Parked {
    pub fiber: Box<Fiber>,
    pub resumer: Resumer,
}

impl Parked {
    pub fn trace(&mut self, marker: &mut Marker) {
        self.fiber.trace(Moment::InsideInstruction, marker);
        if let Resumer::Task(coroutine) | Resumer::Coroutine(coroutine) = self.resumer {
            marker.object(coroutine);
        }
    }
}

/// Each variant has at most one word, so a state moves in machine registers.
pub(crate) enum State {
    Fresh(Box<Start>),
    Yielded(Box<Fiber>),
    /// A task out of budget: the coroutines that it was inside, and the fiber that was running.
    Paused(Box<(Vec<Parked>, Box<Fiber>)>),
    Running,
    Done,
    /// It was inside a realm's code when that realm was closed.
    Closed,
}

impl State {
    /// Whether going on would run code on this account.
    fn uses(&self, account: Account) -> bool {
        let uses = |fiber: &Fiber| fiber.accounts().any(|used| used == account);
        match self {
            Self::Fresh(start) => start.account == account,
            Self::Yielded(fiber) => uses(fiber),
            Self::Paused(paused) => uses(&paused.1) || paused.0.iter().any(|at| uses(&at.fiber)),
            Self::Running | Self::Done | Self::Closed => false,
        }
    }
}

/// How a coroutine begins.
pub(crate) struct Start {
    /// A procedure and its arguments.
    pub call: Vec<Val<'static>>,
    /// The first values of `Fiber::parameters` and `Fiber::account`.
    pub parameters: Val<'static>,
    pub account: Account,
}

pub(crate) struct Coroutine {
    state: RefCell<State>,
    /// The last cycle that marked its fibers. They have no barrier, so that is done before they run.
    traced: Cell<u64>,
}

impl Coroutine {
    pub fn is_done(&self) -> bool {
        matches!(*self.state.borrow(), State::Done | State::Closed)
    }

    /// Ends a task that is not running, and the coroutines that it had resumed.
    pub fn cancel(&self, heap: &mut Heap<'static>) {
        self.end_inner_coroutines();
        self.replace(State::Done, heap);
    }

    /// Ends the coroutines that a paused task had resumed. The task itself must not go on. It needs no
    /// barrier, because the task holds their fibers.
    pub fn end_inner_coroutines(&self) {
        if let Ok(State::Paused(paused)) = self.state.try_borrow().as_deref() {
            for below in &paused.0 {
                if let Resumer::Coroutine(inner) = below.resumer {
                    inner.state.replace(State::Done);
                }
            }
        }
    }

    pub fn state(&self) -> Ref<'_, State> {
        self.state.borrow()
    }

    pub fn is_at_yield(&self) -> bool {
        matches!(*self.state.borrow(), State::Yielded(_))
    }

    /// The calls that it is suspended in, from the innermost: each one's code and place.
    pub fn calls(&self) -> Vec<(Ptr<'_, Proto<'_>>, Pos)> {
        let state = self.state.borrow();
        let (below, fiber) = match &*state {
            State::Yielded(fiber) => (&[][..], fiber),
            State::Paused(paused) => (&paused.0[..], &paused.1),
            _ => return Vec::new(),
        };
        let fibers =
            std::iter::once(&**fiber).chain(below.iter().rev().map(|parked| &*parked.fiber));
        let place = |(closure, _, pc): (Ptr<'static, Closure>, _, _)| {
            let proto = closure.proto();
            (proto, proto.positions[proto.index_of(pc).saturating_sub(1)])
        };
        fibers
            .flat_map(Fiber::calls)
            .take(MOST_CALLS)
            .map(place)
            .collect()
    }

    /// Only the VM has the heap that this takes.
    #[inline(always)]
    pub fn replace(&self, state: State, heap: &mut Heap<'static>) -> State {
        if let Some(marker) = heap.marking() {
            self.trace(marker);
        }
        self.state.replace(state)
    }
}

impl Traced for Coroutine {
    fn trace(&self, marker: &mut Marker) {
        if self.traced.replace(marker.cycle()) == marker.cycle() && !marker.is_checking() {
            return;
        }
        if (marker.closing).is_some_and(|account| self.state.borrow().uses(account)) {
            self.end_inner_coroutines();
            self.state.replace(State::Closed);
        }
        match &mut *self.state.borrow_mut() {
            State::Fresh(start) => {
                marker.values(&start.call);
                marker.value(start.parameters);
                marker.tally.count(start.account, 0);
            }
            State::Yielded(fiber) => fiber.trace(Moment::BetweenInstructions, marker),
            State::Paused(paused) => {
                let (parked, fiber) = &mut **paused;
                for parked in parked {
                    parked.trace(marker);
                }
                fiber.trace(Moment::BetweenInstructions, marker);
            }
            State::Running | State::Done | State::Closed => {}
        }
    }
}

impl<'h> Heap<'h> {
    /// A coroutine that will call the first value with the others.
    pub fn coroutine(&mut self, call: &[Val], parameters: Val, account: Account) -> Val<'h> {
        // SAFETY: `trace` reports them.
        let keep = |value: &Val| unsafe { value.unbounded() };
        let (call, parameters) = (call.iter().map(keep).collect(), keep(&parameters));
        self.coroutine_in(State::Fresh(Box::new(Start {
            call,
            parameters,
            account,
        })))
    }

    pub fn coroutine_in(&mut self, state: State) -> Val<'h> {
        Val::Coroutine(self.alloc(Coroutine {
            state: RefCell::new(state),
            traced: Cell::new(0),
        }))
    }
}
