//! The abstract state: what is known at one point of the code being translated.
//!
//! For each slot of the stack, it says whether the value is in memory, in machine registers or in both,
//! and what is known of its kind. A side exit is built from that. It also has the *facts*, which are
//! values known to be in fields of heap objects, and the count of steps. Forgetting a fact is always
//! safe.

use super::super::{Proto, Ptr, Val};
use crate::value::Kind;
use cranelift_codegen::ir::{Block, Value};

/// Older facts give way to new ones, which keeps values from being held for too long.
const MOST_FACTS: usize = 40;

/// A payload.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bits {
    Constant(u64),
    Word(Value),
    /// In a register for floats.
    Real(Value),
    Point(Unboxed),
}

/// A point that has no object yet. See `points.rs`.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Unboxed {
    pub coordinates: [Value; 3],
    /// Distinguishes two points that were made from the same values, and so must not be `eq?`.
    pub serial: u32,
}

#[derive(Clone, Copy, PartialEq, Default)]
pub(super) struct Known {
    pub kind: Option<Kind>,
    /// The code, if the value is a closure.
    pub code: Option<Ptr<Proto>>,
}

impl Known {
    pub fn kind(kind: Kind) -> Self {
        Self {
            kind: Some(kind),
            code: None,
        }
    }

    pub fn closure(proto: Ptr<Proto>) -> Self {
        Self {
            kind: Some(Kind::Closure),
            code: Some(proto),
        }
    }

    /// What is known of a value that may be either of the two.
    pub fn shared_with(self, other: Self) -> Self {
        Self {
            kind: self.kind.filter(|_| self.kind == other.kind),
            code: self.code.filter(|_| self.code == other.code),
        }
    }
}

/// A Whisper value as native code has it.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Item {
    pub known: Known,
    /// The run-time tag, which is present whenever the kind is not known.
    pub tag: Option<Value>,
    pub bits: Bits,
}

impl Item {
    pub fn new(kind: Kind, bits: Bits) -> Self {
        Self {
            known: Known::kind(kind),
            tag: None,
            bits,
        }
    }

    pub fn unknown(tag: Value, payload: Value) -> Self {
        Self {
            known: Known::default(),
            tag: Some(tag),
            bits: Bits::Word(payload),
        }
    }

    /// An integer, or a word that is not a value.
    pub fn int(word: Value) -> Self {
        Self::new(Kind::Int, Bits::Word(word))
    }

    pub fn float(real: Value) -> Self {
        Self::new(Kind::Float, Bits::Real(real))
    }

    /// Something must keep the value alive for as long as the code is in use.
    pub fn constant(value: Val) -> Self {
        let known = match value {
            Val::Closure(closure) => Known::closure(closure.proto()),
            _ => Known::kind(value.kind()),
        };
        Self {
            known,
            tag: None,
            bits: Bits::Constant(value.payload()),
        }
    }

    pub fn kind(self) -> Option<Kind> {
        self.known.kind
    }

    /// The value, if it is a constant.
    pub fn value(self) -> Option<Val> {
        match (self.kind()?, self.bits) {
            // SAFETY: a constant payload comes from a value of its kind, which is still alive.
            (kind, Bits::Constant(payload)) => {
                Some(unsafe { Val::from_parts(kind as u32, payload) })
            }
            _ => None,
        }
    }

    pub fn integer(self) -> Option<i64> {
        match self.value()? {
            Val::Int(n) => Some(n),
            _ => None,
        }
    }
}

/// A slot of the fiber's stack.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Slot {
    /// Its value is only in memory.
    Stored(Known),
    /// Memory has the value too.
    Copied(Item),
    /// Memory has an older value, which is still a valid one.
    Changed(Item),
}

impl Slot {
    pub const UNKNOWN: Self = Self::Stored(Known {
        kind: None,
        code: None,
    });

    pub fn item(self) -> Option<Item> {
        match self {
            Self::Stored(_) => None,
            Self::Copied(item) | Self::Changed(item) => Some(item),
        }
    }

    pub fn known(self) -> Known {
        match self {
            Self::Stored(known) => known,
            Self::Copied(item) | Self::Changed(item) => item.known,
        }
    }

    /// The same, holding no machine register if memory has the value.
    pub fn released(self) -> Self {
        match self {
            Self::Copied(item) if item.value().is_none() => Self::Stored(item.known),
            other => other,
        }
    }
}

/// A part of an object. A store to one can change only the same part of another object.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Field {
    Car,
    Cdr,
    Cell,
    Global,
    Code,
    Captured(u32),
    Layout,
    Parent,
    /// A host object's environment.
    Env,
    /// Where an environment's values are, and one of them.
    Row,
    Binding(usize),
    /// The length of a vector, or the number of bytes in a string or a bytevector.
    Length,
    Elements,
    /// An element of a vector, at a constant index.
    Element(u32),
    Coordinate(usize),
    /// The code that the site at this address has for an environment. Only a general case changes that.
    SiteCode(usize),
    /// The account with this number is current. A callee that changes it also changes it back.
    Account,
}

/// A field, and the payload of its object.
pub(super) type Place = (Field, Bits);

#[derive(Clone, Copy, Default)]
pub(super) struct Fuel {
    /// The steps that have yet to be taken from the pinned register.
    pub spent: i64,
    /// It is known to last for this many more steps.
    pub assured: i64,
}

#[derive(Clone, Default)]
pub(super) struct State {
    slots: Vec<Slot>,
    /// What has been read from the heap or written to it, and cannot have changed since.
    pub facts: Vec<(Place, Item)>,
    pub fuel: Fuel,
    /// An exit, with its number, at an instruction since which nothing has had an effect. A guard can
    /// use it, since the interpreter will just do that work again.
    pub exit: Option<(Block, usize)>,
}

impl State {
    pub fn slot(&self, index: usize) -> Slot {
        self.slots.get(index).copied().unwrap_or(Slot::UNKNOWN)
    }

    pub fn put(&mut self, index: usize, slot: Slot) {
        if index >= self.slots.len() {
            self.slots.resize(index + 1, Slot::UNKNOWN);
        }
        self.slots[index] = slot;
    }

    /// The slots that hold unboxed points.
    pub fn unboxed_points(&self) -> Vec<usize> {
        let is_unboxed =
            |slot: &Slot| matches!(slot.item().map(|item| item.bits), Some(Bits::Point(_)));
        (0..self.slots.len())
            .filter(|&index| is_unboxed(&self.slots[index]))
            .collect()
    }

    pub fn forget_slots_from(&mut self, first: usize) {
        self.slots.truncate(first);
    }

    /// Forgets the heap, and all slots but these. Those that are in memory will be loaded again.
    pub fn release(&mut self, kept: &[usize]) {
        let before = std::mem::take(&mut self.slots);
        for &index in kept {
            self.put(
                index,
                before
                    .get(index)
                    .map_or(Slot::UNKNOWN, |slot| slot.released()),
            );
        }
        self.facts.clear();
    }

    pub fn fact(&self, place: Place) -> Option<Item> {
        self.facts
            .iter()
            .find(|(known, _)| *known == place)
            .map(|&(_, item)| item)
    }

    pub fn learn(&mut self, place: Place, item: Item) {
        self.facts.retain(|(known, _)| *known != place);
        if self.facts.len() >= MOST_FACTS {
            self.facts.remove(0);
        }
        self.facts.push((place, item));
    }

    pub fn forget(&mut self, is_stale: impl Fn(Field) -> bool) {
        self.facts.retain(|((field, _), _)| !is_stale(*field));
    }

    /// A guard has shown more of an item, wherever it is held.
    pub fn refine(&mut self, item: Item, known: Known) -> Item {
        let in_slots = self.slots.iter_mut().filter_map(|slot| match slot {
            Slot::Stored(_) => None,
            Slot::Copied(held) | Slot::Changed(held) => Some(held),
        });
        for held in in_slots.chain(self.facts.iter_mut().map(|(_, held)| held)) {
            let is_same =
                held.tag == item.tag && (held.tag.is_some() || held.kind() == item.kind());
            if is_same && held.bits == item.bits {
                held.known = Known {
                    code: known.code.or(held.known.code),
                    ..known
                };
            }
        }
        Item { known, ..item }
    }
}
