//! Type feedback: what the interpreter has seen each instruction do.
//!
//! An instruction's record has the kinds of its operands, and a short list of *cases*: its callees, or
//! the layouts through which it found a name. A layout is an environment's hidden class. The list plays
//! the part of a polymorphic inline cache, and an instruction that overflows it is megamorphic.
//!
//! Feedback only guides speculation. It is sampled, so it may be incomplete, and native code guards
//! whatever it takes from here. Revision numbers count the changes, which tells the tier whether
//! recompiling would give different code. All references are weak, and [`Profiles::forget`] removes
//! those to collected objects.

use super::labels::label;
use super::outline::{self, Loop, Registers};
use super::unit::UnitId;
use super::{Heap, Proto, Ptr};
use crate::codegen::log::{self, Topic};
use crate::value::{Kind, Layout, Primitive, Symbol, Weak};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use std::cell::OnceCell;

/// An instruction that has met more callees or layouts than this is compiled for any.
const MOST_CASES: usize = 8;
/// After this many failed speculations with no new feedback, an instruction gets its general case too.
const MOST_MISSES: u8 = 4;

/// A set of kinds.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Kinds(u32);

impl Kinds {
    pub const NONE: Self = Self(0);

    pub fn of(kinds: &[Kind]) -> Self {
        Self(kinds.iter().fold(0, |bits, &kind| bits | 1 << kind as u32))
    }

    pub fn all_but(kind: Kind) -> Self {
        Self(!(1 << kind as u32))
    }

    pub fn bits(self) -> u32 {
        self.0
    }

    pub fn has(self, kind: Kind) -> bool {
        self.0 & 1 << kind as u32 != 0
    }

    /// True if it is new.
    pub fn add(&mut self, kind: Kind) -> bool {
        let is_new = !self.has(kind);
        self.0 |= 1 << kind as u32;
        is_new
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// Whether it has some kinds, and all of those are among the others.
    pub fn is_within(self, others: Self) -> bool {
        self != Self::NONE && self.0 & !others.0 == 0
    }

    pub fn only(self) -> Option<Kind> {
        self.0
            .is_power_of_two()
            .then(|| Kind::from_tag(self.0.trailing_zeros()))
    }
}

/// The way to a name: the layout of each scope from the innermost outwards.
#[derive(Clone, PartialEq)]
pub(super) struct Route {
    pub layouts: SmallVec<[Weak<Layout>; 2]>,
    /// Its place in the last of those. With none, the scopes end there and it is a global.
    pub slot: Option<usize>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Case {
    Code(Weak<Proto>),
    Primitive(&'static Primitive),
    Route(Route),
    Member(Member),
    HostMember(HostMember),
    /// A host closure that is a leaf. See `HostCode::is_leaf`.
    Leaf,
}

/// A member of a host object, used without the object's environment.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct HostMember {
    pub name: Weak<Symbol>,
    pub layout: Weak<Layout>,
    pub index: usize,
}

/// A `send` or a `set-in`.
#[derive(Clone, PartialEq)]
pub(super) struct Member {
    pub name: Weak<Symbol>,
    pub route: Route,
    /// The code of the method that a `send` found.
    pub code: Option<Weak<Proto>>,
}

impl Route {
    fn mentions(&self, dead: &FxHashSet<usize>) -> bool {
        self.layouts
            .iter()
            .any(|layout| dead.contains(&layout.address()))
    }
}

impl Case {
    fn mentions(&self, dead: &FxHashSet<usize>) -> bool {
        match self {
            Self::Code(proto) => dead.contains(&proto.address()),
            Self::Primitive(_) | Self::Leaf => false,
            // The layout keeps the name alive.
            Self::HostMember(member) => dead.contains(&member.layout.address()),
            Self::Route(route) => route.mentions(dead),
            Self::Member(Member { name, route, code }) => {
                route.mentions(dead)
                    || dead.contains(&name.address())
                    || code.is_some_and(|code| dead.contains(&code.address()))
            }
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Seen {
    pub count: u32,
    /// The kinds of its operands. A call has its operator first.
    pub kinds: [Kinds; 4],
    pub cases: Vec<Case>,
    /// It is megamorphic, or has met a case that `Case` cannot describe.
    pub has_more_cases: bool,
    /// A primitive has failed here, or asked for a transfer.
    pub has_failed: bool,
    /// Counts the changes to all of this but `count`.
    pub revision: u8,
    misses: u8,
}

impl Seen {
    /// It needs its general case often enough that leaving native code for that would be slow.
    pub fn is_irregular(&self) -> bool {
        self.misses == MOST_MISSES
    }

    /// `None` stands for a case that `Case` cannot describe. True if it is new.
    pub fn add_case(&mut self, case: Option<Case>) -> bool {
        match case {
            Some(case) if self.cases.contains(&case) => false,
            Some(case) if self.cases.len() < MOST_CASES => {
                self.cases.push(case);
                true
            }
            _ => !std::mem::replace(&mut self.has_more_cases, true),
        }
    }
}

/// A place where native code can start: a procedure's first instruction, or a loop's.
#[derive(Default)]
pub(super) struct Head {
    pub index: usize,
    /// The kinds that each register has had here.
    pub kinds: Vec<Kinds>,
    pub unit: Option<UnitId>,
    /// A unit for it is waiting to be translated or compiled.
    pub is_coming: bool,
    /// How often it has been translated.
    pub versions: u32,
}

pub(super) struct Profile {
    pub proto: Weak<Proto>,
    pub seen: Vec<Seen>,
    pub loops: Vec<Loop>,
    pub heads: Vec<Head>,
    /// Counts the changes to any `Seen`.
    pub revision: u64,
    pub live: OnceCell<Option<Vec<Registers>>>,
}

impl Profile {
    fn new(proto: Ptr<Proto>, heap: &mut Heap) -> Self {
        let loops = outline::loops(proto.plain_code());
        let later = loops.iter().map(|each| each.head).filter(|&head| head != 0);
        let head = |index| Head {
            index,
            kinds: vec![Kinds::NONE; proto.frame.index()],
            ..Head::default()
        };
        Self {
            proto: heap.weak(proto),
            seen: vec![Seen::default(); proto.code.len()],
            heads: std::iter::once(0).chain(later).map(head).collect(),
            loops,
            revision: 0,
            live: OnceCell::new(),
        }
    }

    fn bytes(&self) -> usize {
        let head = size_of::<Head>() + size_of_val(&self.heads[0].kinds[..]);
        size_of::<Self>()
            + self.seen.len() * (size_of::<Seen>() + size_of::<Case>())
            + self.heads.len() * head
    }

    fn head_number(&self, index: usize) -> Option<usize> {
        self.heads
            .binary_search_by_key(&index, |head| head.index)
            .ok()
    }

    pub fn head(&self, index: usize) -> Option<&Head> {
        self.head_number(index).map(|number| &self.heads[number])
    }

    pub fn head_mut(&mut self, index: usize) -> Option<&mut Head> {
        self.head_number(index)
            .map(|number| &mut self.heads[number])
    }

    pub fn loop_at(&self, head: usize) -> Option<Loop> {
        let number = self
            .loops
            .binary_search_by_key(&head, |each| each.head)
            .ok()?;
        Some(self.loops[number])
    }

    pub fn note_news(&mut self, index: usize) {
        let seen = &mut self.seen[index];
        seen.revision = seen.revision.wrapping_add(1);
        self.revision += 1;
    }

    pub fn note_failed_primitive(&mut self, index: usize) {
        if !std::mem::replace(&mut self.seen[index].has_failed, true) {
            self.note_news(index);
        }
    }

    /// A guard has failed that was made when the instruction had this revision.
    pub fn note_miss(&mut self, index: usize, revision: u8) {
        let seen = &mut self.seen[index];
        if seen.revision == revision && !seen.is_irregular() {
            seen.misses += 1;
            if seen.is_irregular() {
                self.note_news(index);
            }
        }
    }
}

/// An engine's profiles, by the address of each procedure's `Proto`.
#[derive(Default)]
pub(super) struct Profiles {
    all: FxHashMap<usize, Profile>,
    pub bytes: usize,
    /// The procedures that the log has reported as having no profile.
    refused: FxHashSet<usize>,
}

/// Logs, once for each procedure, that it gets no profile and so cannot be compiled.
fn report_refusal(refused: &mut FxHashSet<usize>, proto: Ptr<Proto>, why: &str, heap: &mut Heap) {
    if Topic::Compile.is_on() && refused.insert(heap.weak(proto).address()) {
        log::rejected(&label(proto, 0, heap), why);
    }
}

impl Profiles {
    pub fn get(&self, address: usize) -> Option<&Profile> {
        self.all.get(&address)
    }

    pub fn get_mut(&mut self, address: usize) -> Option<&mut Profile> {
        self.all.get_mut(&address)
    }

    /// A procedure's profile. It is made if need be, so long as all profiles fit in `room` bytes.
    #[inline]
    pub fn of(&mut self, proto: Ptr<Proto>, room: usize, heap: &mut Heap) -> Option<&mut Profile> {
        use std::collections::hash_map::Entry;
        match self.all.entry(proto.address()) {
            Entry::Occupied(known) => Some(known.into_mut()),
            Entry::Vacant(_) if proto.code.is_empty() => None,
            Entry::Vacant(_) if outline::is_too_large(proto) => {
                report_refusal(
                    &mut self.refused,
                    proto,
                    "it has too many instructions or registers",
                    heap,
                );
                None
            }
            Entry::Vacant(_) if self.bytes + 2 * proto.code.len() * size_of::<Seen>() > room => {
                report_refusal(
                    &mut self.refused,
                    proto,
                    "the memory set aside for profiles is full",
                    heap,
                );
                None
            }
            Entry::Vacant(place) => {
                let profile = place.insert(Profile::new(proto, heap));
                self.bytes += profile.bytes();
                heap.meter.charge(profile.bytes());
                Some(profile)
            }
        }
    }

    pub fn forget(&mut self, dead: &FxHashSet<usize>) {
        self.all.retain(|address, _| !dead.contains(address));
        self.refused.retain(|address| !dead.contains(address));
        self.bytes = self.all.values().map(Profile::bytes).sum();
        for seen in self.all.values_mut().flat_map(|profile| &mut profile.seen) {
            seen.cases.retain(|case| !case.mentions(dead));
        }
    }
}
