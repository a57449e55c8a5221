//! Translates bytecode and its type feedback into Cranelift's IR.
//!
//! The algorithm is abstract interpretation in one forward pass, which builds SSA form as it goes. A
//! [`State`] says what each register holds, and what is known about that value and about the heap. An
//! instruction speculates on what the profile suggests, guards what is not yet known, and adds what it
//! learns to the state. Constant folding, unboxing and the removal of redundant guards and loads all
//! follow from that.
//!
//! One invariant makes deoptimisation correct: **an instruction makes all its guards before it changes
//! anything.** A side exit can then resume the interpreter at the start of the instruction.
//!
//! An instruction with no fast path here uses its *general case*, a call that has the interpreter run
//! just that instruction.

mod calls;
mod code;
mod escapes;
mod exits;
mod flow;
mod fuel;
mod hosts;
mod inlining;
mod instructions;
mod intrinsics;
mod loops;
mod members;
mod memory;
mod merge;
mod names;
mod numbers;
mod points;
mod routines;
mod state;
mod tables;

use super::link::{Link, unit_signature};
use super::outline::{self, Registers};
use super::profile::{Profile, Profiles, Seen};
use super::unit::{Assumptions, Plan, Spot, UnitId};
use super::{Heap, Proto, Ptr};
use crate::bytecode::{Frame, Reg};
use crate::value::Weak;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Block, Function, Value};
use exits::Ways;
use flow::Edge;
use state::{Known, Slot, State};
use std::collections::BTreeMap;
use std::rc::Rc;

/// After this many instructions nothing more is inlined or peeled.
const AMPLE_WORK: usize = 700;
/// After this many, the rest is left to the interpreter. That bounds the pause, and Cranelift's work.
const MOST_WORK: usize = 2_500;

/// What is done with an instruction that has not been seen.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Boldness {
    /// It becomes a side exit, unless it needs no speculation.
    Wary,
    /// Numbers are taken for integers, and callees that are known are called.
    Eager,
    /// Whatever `Eager` would exit for uses the general case.
    Settled,
}

pub(super) struct Translation {
    pub function: Function,
    pub plan: Plan,
    /// The loops and inlined procedures that the unit includes.
    pub heads: Vec<Spot>,
    /// The procedures that it is known to call.
    pub callees: Vec<Weak<Proto>>,
    pub work: usize,
}

/// The path being translated has ended: it has jumped, returned or left.
struct Ended;

type Flow<T = ()> = Result<T, Ended>;

/// The unit's own procedure, or a call that is being inlined.
struct Activation<'a> {
    proto: Ptr<Proto>,
    profile: &'a Profile,
    live: &'a [Registers],
    /// The slot of its first register.
    base: usize,
    /// The frames that the interpreter would have pushed to get here.
    frames: Rc<[Frame]>,
    /// The slots of its callers that will be read again.
    live_below: Rc<[usize]>,
    /// The activation and the instruction that it returns to. `None` returns from the unit.
    caller: Option<(usize, usize)>,
    /// The instruction being translated, and how far the walk through them has come.
    at: usize,
    reached: usize,
    /// The jumps to each instruction that is still to come.
    ahead: BTreeMap<usize, Vec<Edge>>,
    /// The head of each loop that is being translated, with the jumps back to it.
    open_loops: Vec<(usize, Vec<Edge>)>,
    /// Jumps back to loops around the one at which the unit starts.
    behind: BTreeMap<usize, Vec<Edge>>,
    /// The whole procedure is a loop, since tail calls lead back to it.
    restarts: bool,
}

struct Translator<'a> {
    code: FuncCursor<'a>,
    heap: &'a mut Heap,
    link: &'a Link,
    profiles: &'a Profiles,
    boldness: Boldness,
    /// The unit's arguments.
    base: Value,
    top: Value,
    activations: Vec<Activation<'a>>,
    current: usize,
    state: State,
    /// Where a failed guard goes if not out of native code, and whether any does.
    fallback: Option<(Block, bool)>,
    ways: Ways,
    plan: Plan,
    heads: Vec<Spot>,
    callees: Vec<Weak<Proto>>,
    work: usize,
    /// Counts the edges, so that the newer ones can be taken back.
    edges: usize,
    /// Counts the unboxed points that have been made.
    points: u32,
    /// Counts the calls that may run anything.
    real_calls: usize,
    /// Counts the loops that have been begun.
    loops: usize,
}

/// `None` if the code cannot be compiled. `Tier::invalidate` must just have run.
pub(super) fn translate(
    id: UnitId,
    start: Spot,
    boldness: Boldness,
    profiles: &Profiles,
    link: &Link,
    heap: &mut Heap,
) -> Option<Translation> {
    let mut function = Function::with_name_signature(Default::default(), unit_signature());
    let mut code = FuncCursor::new(&mut function);
    let [entry, body] = [(); 2].map(|()| code.func.dfg.make_block());
    let [base, top] = [(); 2].map(|()| code.func.dfg.append_block_param(entry, I64));
    code.insert_block(entry);
    let ways = Ways::new(&mut code);
    let plan = Plan {
        start,
        assumptions: Assumptions::default(),
        guards: Vec::new(),
        exits: Vec::new(),
        slots: 0,
        frames: 0,
    };
    let mut this = Translator {
        code,
        heap,
        link,
        profiles,
        boldness,
        base,
        top,
        activations: Vec::new(),
        current: 0,
        state: State::default(),
        fallback: None,
        ways,
        plan,
        heads: Vec::new(),
        callees: Vec::new(),
        work: 0,
        edges: 0,
        points: 0,
        real_calls: 0,
        loops: 0,
    };
    let proto = this.alive(start.proto);
    let root = this.activation(proto, 1, Rc::new([]), Rc::new([]), None)?;
    this.activations.push(root);
    this.state.put(0, Slot::Stored(Known::closure(proto)));
    let first = this.state.clone();
    this.code.insert_block(body);
    this.walk_from(start.index);

    // Only now is it known how much room the unit needs.
    (this.state, this.activations[0].at) = (first, start.index);
    this.code.goto_bottom(entry);
    this.check_room(body);
    this.finish_ways(id);
    let Translator {
        plan,
        heads,
        callees,
        work,
        ..
    } = this;
    Some(Translation {
        function,
        plan,
        heads,
        callees,
        work,
    })
}

impl<'a> Translator<'a> {
    /// An object that a profile mentions.
    fn alive<T>(&self, object: Weak<T>) -> Ptr<T> {
        // SAFETY: the profiles have forgotten the dead, and nothing collects during a translation.
        unsafe { object.get() }
    }

    /// `None` if the procedure cannot be translated.
    fn activation(
        &mut self,
        proto: Ptr<Proto>,
        base: usize,
        frames: Rc<[Frame]>,
        live_below: Rc<[usize]>,
        caller: Option<(usize, usize)>,
    ) -> Option<Activation<'a>> {
        let (profile, live) = self.translatable(proto)?;
        if !self.plan.assumptions.protos.contains(&profile.proto) {
            self.plan.assumptions.protos.push(profile.proto);
        }
        self.need_room(base, proto, frames.len());
        Some(Activation {
            proto,
            profile,
            live,
            base,
            frames,
            live_below,
            caller,
            at: 0,
            reached: 0,
            ahead: BTreeMap::new(),
            open_loops: Vec::new(),
            behind: BTreeMap::new(),
            restarts: false,
        })
    }

    fn translatable(&self, proto: Ptr<Proto>) -> Option<(&'a Profile, &'a [Registers])> {
        let profile = self
            .profiles
            .get(proto.address())
            .filter(|_| !proto.has_redefined_calls(self.heap))?;
        let live = profile
            .live
            .get_or_init(|| outline::live(proto, self.link.keeps_variables));
        Some((profile, live.as_deref()?))
    }

    /// A frame for `proto` starts at this slot, with this many pushed by the unit.
    fn need_room(&mut self, base: usize, proto: &Proto, frames: usize) {
        self.plan.slots = self.plan.slots.max(base - 1 + proto.frame.index());
        self.plan.frames = self.plan.frames.max(frames);
    }

    fn here(&self) -> &Activation<'a> {
        &self.activations[self.current]
    }

    fn here_mut(&mut self) -> &mut Activation<'a> {
        &mut self.activations[self.current]
    }

    fn seen(&self) -> &'a Seen {
        &self.here().profile.seen[self.here().at]
    }

    fn slot_of(&self, register: Reg) -> usize {
        self.here().base + register.index()
    }

    /// The slots that may be read from an instruction of the current activation on.
    fn live_slots(&self, index: usize) -> Vec<usize> {
        let here = self.here();
        let mut slots = here.live_below.to_vec();
        slots.push(here.base - 1);
        slots.extend(outline::each(here.live[index]).map(|register| here.base + register));
        slots
    }
}
