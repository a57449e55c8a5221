//! One unit of native code, with its assumptions and its deoptimisation metadata.
//!
//! Each guard names a side exit, and several guards may share one. The exit's machine code stores only
//! the values that were computed at run time. A [`SideExit`] record supplies the rest: constants, known
//! tags, and the frames of inlined calls. After both, the fiber is exactly as the interpreter would
//! have left it before the instruction at which it resumes.

use super::labels::Labels;
use super::{Heap, Op, Proto, Ptr, Sym, Val};
use crate::bytecode::{Fiber, Frame};
use crate::codegen::Pages;
use crate::value::{Kind, Symbol, Weak};
use rustc_hash::FxHashSet;
use std::fmt;
use std::rc::Rc;

pub(crate) type UnitId = u32;

/// An instruction of some procedure.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Spot {
    pub proto: Weak<Proto>,
    pub index: usize,
}

/// Why native code left.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reason {
    /// A value did not match the profile.
    Speculation,
    /// An instruction had no profile, or a callee has no native code.
    Unprepared,
    /// The VM has something to do: a limit, a collection, an error or a transfer.
    Safepoint,
    /// The fiber's values, its frames or the machine's stack have run out of room.
    Room,
}

impl Reason {
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Speculation => "a speculation failed",
            Self::Unprepared => "the path or the callee is not compiled yet",
            Self::Safepoint => "the VM needs a safepoint",
            Self::Room => "a stack is full",
        }
    }
}

pub(super) struct Guard {
    pub exit: usize,
    pub reason: Reason,
    /// The guarded instruction, and its `Seen::revision` when the guard was made.
    pub spot: Spot,
    pub revision: u8,
}

/// How to rebuild the interpreter's state. Slots count from the one that holds the unit's closure.
pub(super) struct SideExit {
    pub pc: *const Op,
    pub base: usize,
    /// The frames of the calls that were inlined.
    pub frames: Rc<[Frame]>,
    /// A slot's kind, and its payload unless the code stores that.
    pub known: Vec<(usize, Kind, Option<u64>)>,
    /// Each slot that has an unboxed point, and which of `Mailbox::points` that is. Those count up from zero.
    pub points: Vec<(usize, usize)>,
    /// The steps that were taken but not yet subtracted from the fuel.
    pub steps: i64,
}

impl SideExit {
    /// Makes an object for each unboxed point. `first` is as for `apply`.
    pub fn box_points(
        &self,
        first: usize,
        points: &[[f64; 3]],
        fiber: &mut Fiber,
        heap: &mut Heap,
    ) {
        let mut boxed = Vec::new();
        for &(slot, number) in &self.points {
            if number == boxed.len() {
                boxed.push(Val::Point(heap.alloc(points[number].into())));
            }
            fiber.stack[first + slot] = boxed[number];
        }
    }

    /// `first` is the index of the unit's closure in the stack, and `frames` how many calls wait below it.
    ///
    /// # Safety
    /// The code must just have left by this exit, from that place.
    pub unsafe fn apply(&self, first: usize, frames: usize, fiber: &mut Fiber) {
        for &(slot, kind, payload) in &self.known {
            assert!(first + slot < fiber.stack.len());
            // SAFETY: the slot's payload, if it is the code's to store, is now one of this kind.
            unsafe { Val::retag(fiber.stack.as_mut_ptr().add(first + slot), kind, payload) };
        }
        // SAFETY: each native caller wrote its frames, within `Limits::frames`.
        unsafe { fiber.frames.set_len(frames) };
        fiber.frames.extend_from_slice(&self.frames);
        (fiber.base, fiber.pc) = (first + self.base, self.pc);
    }
}

/// What a unit relies on without a guard. Breaking any of it invalidates the unit.
#[derive(Default)]
pub(super) struct Assumptions {
    /// The procedures that were translated. No primitive that they inline has been redefined.
    pub protos: Vec<Weak<Proto>>,
    /// The addresses of the other objects that it compares with.
    pub objects: Vec<usize>,
    pub constant_globals: Vec<Weak<Symbol>>,
    pub unscoped_names: Vec<Weak<Symbol>>,
    /// `Heap::has_plain_sites` was true.
    pub plain_sites: bool,
}

/// Why a unit is invalidated.
pub(super) enum Broken {
    Collected,
    Redefined(Ptr<Proto>),
    Changed(Sym),
    Scoped(Sym),
    PlainSites,
}

impl fmt::Display for Broken {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Collected => f.write_str("an object that it refers to was collected"),
            Self::Redefined(proto) => {
                let title = proto.title().escape_debug();
                write!(f, "a built-in that `{title}` has inlined was redefined")
            }
            Self::Changed(symbol) => {
                let name = symbol.name.escape_debug();
                write!(f, "the global `{name}` is no longer constant")
            }
            Self::Scoped(symbol) => {
                let name = symbol.name.escape_debug();
                write!(f, "an environment now binds `{name}`")
            }
            Self::PlainSites => f.write_str("a realm was made, or a macro's name was shadowed"),
        }
    }
}

impl Assumptions {
    pub fn mention(&self, dead: &FxHashSet<usize>) -> bool {
        let symbols = self.constant_globals.iter().chain(&self.unscoped_names);
        (self.protos.iter().map(|proto| proto.address()))
            .chain(symbols.map(|symbol| symbol.address()))
            .chain(self.objects.iter().copied())
            .any(|address| dead.contains(&address))
    }

    /// The first assumption that no longer holds, if any.
    ///
    /// # Safety
    /// They must mention nothing dead.
    pub unsafe fn broken(&self, heap: &Heap) -> Option<Broken> {
        // SAFETY: the caller promises it.
        let (mut protos, [mut constants, mut unscoped]) = unsafe {
            let symbols = [&self.constant_globals, &self.unscoped_names];
            (
                self.protos.iter().map(|proto| proto.get()),
                symbols.map(|list| list.iter().map(|symbol| symbol.get())),
            )
        };
        if let Some(proto) = protos.find(|proto| proto.has_redefined_calls(heap)) {
            Some(Broken::Redefined(proto))
        } else if let Some(symbol) = constants.find(|symbol| !symbol.is_constant()) {
            Some(Broken::Changed(symbol))
        } else if let Some(symbol) = unscoped.find(|symbol| symbol.scoped.get()) {
            Some(Broken::Scoped(symbol))
        } else {
            (self.plain_sites && !heap.has_plain_sites()).then_some(Broken::PlainSites)
        }
    }

    fn count(&self) -> usize {
        self.protos.len()
            + self.objects.len()
            + self.constant_globals.len()
            + self.unscoped_names.len()
    }
}

/// The metadata that translation produces beside the IR.
pub(super) struct Plan {
    pub start: Spot,
    pub assumptions: Assumptions,
    pub guards: Vec<Guard>,
    pub exits: Vec<SideExit>,
    /// It may use this many slots from its first register on, and push this many frames.
    pub slots: usize,
    pub frames: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Compiling,
    Installed,
    /// It will not be entered again, but may still be running, or with the compiler.
    Retired,
}

pub(super) struct Unit {
    pub plan: Plan,
    pub labels: Labels,
    pub stage: Stage,
    /// `None` until the compiler has answered.
    pub code: Option<Pages>,
    /// The sum of `Profile::revision` over its procedures, when it was translated.
    pub revision: u64,
    pub failures: u32,
    /// The steps that it has run for the interpreter, less the cost of leaving it.
    pub profit: i64,
}

impl Unit {
    pub fn address(&self) -> usize {
        self.code
            .as_ref()
            .map_or(0, |code| code.as_ptr().expose_provenance())
    }

    pub fn bytes(&self) -> usize {
        let exits = self
            .plan
            .exits
            .iter()
            .map(|exit| size_of_val(exit) + size_of_val(&exit.known[..]));
        self.code.as_ref().map_or(0, Pages::size)
            + size_of::<Self>()
            + size_of_val(&self.plan.guards[..])
            + exits.sum::<usize>()
            + self.plan.assumptions.count() * size_of::<usize>()
    }
}
