//! Values that Rust code may keep.
//!
//! A handle shares a slot that the heap knows of. A slot is a root unless every handle to it is
//! inside a host object that reports it; then it lives only as long as one of those objects does.
//! That is how a cycle through host data is collected. A wrong report can turn a handle into nil,
//! but cannot leave it dangling.

use super::{Heap, HostData, Val};
use crate::heap::Marker;
use crate::print;
use crate::source::{Error, ErrorKind, Result};
use std::cell::Cell;
use std::fmt;
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicU64, Ordering};

/// Any Whisper value, held from Rust: a number, a list, a closure, an environment.
///
/// It keeps its object alive, and cloning it is cheap. It belongs to the engine that made it:
/// another engine refuses it, and once its own engine is dropped it is nil. The default is nil.
/// `Display` and `Debug` show it as `display` and `write` do, cut short if it is very large.
///
/// ```
/// # fn main() -> Result<(), whisper::Error> {
/// let mut engine = whisper::Engine::new();
/// let double: whisper::Value = engine.eval("(lambda (x) (* 2 x))")?;
/// assert_eq!(double.type_name(), "closure");
/// assert_eq!(engine.apply::<i64>(&double, (21,))?, 42);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Value(Repr);

#[derive(Clone)]
enum Repr {
    Immediate(Val),
    Rooted(Rc<Slot>),
}

struct Slot {
    value: Cell<Val>,
    engine: u64,
    /// During a collection: how many of its handles host objects have reported.
    reported: Cell<usize>,
    reached: Cell<bool>,
}

impl Value {
    /// Whether it is `nil`, the only false value.
    pub fn is_nil(&self) -> bool {
        self.peek().is_nil()
    }

    /// What `type-of` calls it.
    pub fn type_name(&self) -> &'static str {
        self.peek().type_name()
    }

    /// The value, for looking at. It must not be stored in a heap, which may not be its own.
    #[inline]
    pub(crate) fn peek(&self) -> Val {
        match &self.0 {
            Repr::Immediate(value) => *value,
            Repr::Rooted(slot) => slot.value.get(),
        }
    }

    #[inline]
    pub(crate) fn immediate(value: Val) -> Self {
        assert!(value.is_immediate());
        Self(Repr::Immediate(value))
    }
}

impl Default for Value {
    fn default() -> Self {
        Self::immediate(Val::Nil)
    }
}

/// Identity, as `eq?` has it.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.peek() == other.peek()
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&print::clipped(self.peek(), print::Style::Display, 1 << 20))
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(&print::clipped(self.peek(), print::Style::Write, 1 << 20))
    }
}

/// Collects the values that a host object holds. See [`HostType::trace`](crate::HostType::trace).
pub struct Tracer<'a> {
    engine: u64,
    /// `None` while the reports are only being counted.
    marker: Option<&'a mut Marker>,
}

impl Tracer<'_> {
    /// Reports one handle that the object owns.
    pub fn visit(&mut self, value: &impl AsRef<Value>) {
        match (&value.as_ref().0, &mut self.marker) {
            (Repr::Rooted(slot), None) if slot.engine == self.engine => {
                slot.reported.set(slot.reported.get() + 1)
            }
            (Repr::Rooted(slot), Some(marker)) if slot.engine == self.engine => slot.reach(marker),
            _ => {}
        }
    }
}

impl AsRef<Value> for Value {
    fn as_ref(&self) -> &Value {
        self
    }
}

impl Slot {
    fn reach(&self, marker: &mut Marker) {
        self.reached.set(true);
        marker.value(self.value.get());
    }
}

const SLOT_BYTES: usize = size_of::<Slot>() + 3 * size_of::<usize>();

pub(crate) struct Handles {
    engine: u64,
    slots: Vec<Rc<Slot>>,
    holders: Vec<Weak<dyn HostData>>,
}

impl Handles {
    pub fn new() -> Self {
        static ENGINES: AtomicU64 = AtomicU64::new(0);
        Self {
            engine: ENGINES.fetch_add(1, Ordering::Relaxed),
            slots: Vec::new(),
            holders: Vec::new(),
        }
    }

    pub fn mark_roots(&mut self, marker: &mut Marker) {
        self.slots.retain(|slot| Rc::strong_count(slot) > 1);
        self.holders.retain(|holder| holder.strong_count() > 0);
        for holder in self.holders.iter().filter_map(Weak::upgrade) {
            holder.trace(&mut Tracer {
                engine: self.engine,
                marker: None,
            });
        }
        for slot in self
            .slots
            .iter()
            .filter(|slot| Rc::strong_count(slot) - 1 != slot.reported.get())
        {
            slot.reach(marker);
        }
        marker.bytes += self.slots.len() * SLOT_BYTES;
    }

    pub fn mark_held_by(&self, holder: &dyn HostData, marker: &mut Marker) {
        holder.trace(&mut Tracer {
            engine: self.engine,
            marker: Some(marker),
        });
    }

    pub fn sweep(&mut self) {
        for slot in &self.slots {
            slot.reported.set(0);
            if !slot.reached.replace(false) {
                slot.value.set(Val::Nil);
            }
        }
    }

    pub fn revoke(&mut self) {
        self.slots
            .drain(..)
            .for_each(|slot| slot.value.set(Val::Nil));
    }
}

impl Heap {
    #[inline]
    pub fn root(&mut self, value: Val) -> Value {
        if value.is_immediate() {
            Value(Repr::Immediate(value))
        } else {
            self.root_object(value)
        }
    }

    fn root_object(&mut self, value: Val) -> Value {
        let Handles { engine, slots, .. } = &mut self.handles;
        // Most handles last for one call, so the newest slots are usually free again.
        if let Some(free) = slots
            .iter()
            .rev()
            .take(4)
            .find(|slot| Rc::strong_count(slot) == 1)
        {
            free.value.set(value);
            return Value(Repr::Rooted(Rc::clone(free)));
        }
        let slot = Rc::new(Slot {
            value: Cell::new(value),
            engine: *engine,
            reported: Cell::new(0),
            reached: Cell::new(false),
        });
        slots.push(Rc::clone(&slot));
        self.meter.charge(SLOT_BYTES);
        Value(Repr::Rooted(slot))
    }

    /// The value of a handle, if it is this heap's.
    #[inline]
    pub fn own(&self, value: &Value) -> Result<Val> {
        match &value.0 {
            Repr::Rooted(slot) if slot.engine != self.handles.engine => Err(Error::of(
                ErrorKind::Type,
                "this value belongs to another engine",
            )),
            _ => Ok(value.peek()),
        }
    }

    pub fn add_holder(&mut self, data: &Rc<dyn HostData>) {
        self.handles.holders.push(Rc::downgrade(data));
    }
}
