//! Values that Rust code may keep for as long as it likes.

use super::{Heap, Val};
use crate::heap::{Handle, Handles};
use crate::source::{Error, ErrorKind, Result};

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
pub struct Value(Repr);

/// The tag is a whole word, so that a copy of what has just been written does not stall.
#[repr(u64)]
#[derive(Clone)]
enum Repr {
    Immediate(Val<'static>),
    Held(Handle<Val<'static>>),
    /// It is part of an `Object<T>`, which has a share of the object's data. A copy is not.
    Sharing(Handle<Val<'static>>),
}

impl Clone for Value {
    #[inline]
    fn clone(&self) -> Self {
        Self(match &self.0 {
            Repr::Sharing(handle) => Repr::Held(handle.clone()),
            other => other.clone(),
        })
    }
}

impl Value {
    /// Whether it is `nil`, the only false value.
    pub fn is_nil(&self) -> bool {
        self.bare().is_nil()
    }

    /// What `type-of` calls it.
    pub fn type_name(&self) -> &'static str {
        self.bare().type_name()
    }

    #[inline]
    fn bare(&self) -> Val<'static> {
        match &self.0 {
            Repr::Immediate(value) => *value,
            Repr::Held(handle) | Repr::Sharing(handle) => handle.get().unwrap_or(Val::NIL),
        }
    }

    /// Looks at it without its engine. `look` is no closure, so it has no engine to run either.
    /// It must not run host code, and so must not print: see `printed`.
    #[inline(always)]
    pub(crate) fn inspect<R>(&self, look: fn(Val) -> R) -> R {
        look(self.bare())
    }

    /// Has the cycle under way keep it, as reading it would.
    #[inline]
    pub(crate) fn touch(&self) {
        self.bare();
    }

    /// Tells the engine that the data of this host object is being changed.
    pub(crate) fn note_change(&self) {
        if let Repr::Held(handle) | Repr::Sharing(handle) = &self.0 {
            handle.note();
        }
    }

    /// A copy for an `Object<T>` to hold.
    pub(crate) fn sharing_data(&self) -> Self {
        Self(match &self.0 {
            Repr::Held(handle) => Repr::Sharing(handle.clone()),
            other => other.clone(),
        })
    }

    pub(super) fn shares_data(&self) -> bool {
        matches!(self.0, Repr::Sharing(_))
    }

    pub(super) fn index_in(&self, handles: &Handles<Val<'static>>) -> Option<u32> {
        match &self.0 {
            Repr::Immediate(_) => None,
            Repr::Held(handle) | Repr::Sharing(handle) => handles.index_of(handle),
        }
    }
}

impl Default for Value {
    fn default() -> Self {
        Self(Repr::Immediate(Val::NIL))
    }
}

/// Identity, as `eq?` has it.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.bare() == other.bare()
    }
}

impl AsRef<Value> for Value {
    fn as_ref(&self) -> &Value {
        self
    }
}

#[cold]
fn of_another_engine() -> Error {
    Error::of(ErrorKind::Type, "this value belongs to another engine")
}

impl<'h> Heap<'h> {
    #[inline]
    pub fn root(&mut self, value: Val) -> Value {
        if value.is_immediate() {
            Value(Repr::Immediate(value.stored()))
        } else {
            self.root_object(value)
        }
    }

    /// Like `root`. Copying a `Value` that has just been made would stall the processor.
    #[inline(always)]
    pub fn root_into(&mut self, place: &mut Value, value: Val) {
        match &mut place.0 {
            Repr::Immediate(old) if value.is_immediate() => *old = value.stored(),
            _ => *place = self.root(value),
        }
    }

    fn root_object(&mut self, value: Val) -> Value {
        let (handle, bytes) = self.registries.handles.add(value.stored());
        self.meter.charge(bytes);
        Value(Repr::Held(handle))
    }

    /// The value of a handle that the host gave, if it is this heap's.
    #[inline(always)]
    pub fn own(&self, value: &Value) -> Result<Val<'h>> {
        match &value.0 {
            Repr::Immediate(value) => Ok(*value),
            Repr::Held(handle) | Repr::Sharing(handle)
                if self.registries.handles.index_of(handle).is_some() =>
            {
                Ok(handle.get().unwrap_or(Val::NIL))
            }
            _ => Err(of_another_engine()),
        }
    }

    /// The value of a handle that this heap made.
    #[inline]
    pub fn get(&self, value: &Value) -> Val<'h> {
        self.own(value).unwrap_or(Val::NIL)
    }
}
