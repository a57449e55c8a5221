//! Handles on host objects.

use super::primitive::{FromVal, Wanted};
use super::types::{host_type, parameter_is, result_is};
use super::{FromWhisper, HostType, IntoWhisper};
use crate::source::{Error, ErrorKind};
use crate::value::{HostCell, Refusal, Type, Val, Value};
use crate::vm::{Context, Vm};
use std::any::Any;
use std::cell::{Ref, RefMut};
use std::rc::Rc;

/// A handle on a host object that Rust and scripts share.
pub struct Object<T> {
    value: Value,
    data: Rc<HostCell<T>>,
}

#[cold]
pub(super) fn refusal<T: HostType>(refusal: Refusal) -> Error {
    let problem = match refusal {
        Refusal::InUse => "is in use by the host, or by a call that has not returned",
        Refusal::ReadOnly => "was lent only to be read",
        Refusal::Remote => "is shared or is a view, so use `with` or `with_mut` on it",
        Refusal::Locked => "is locked, and was not unlocked in time",
        Refusal::Returned => "was lent, and the host has taken it back",
        Refusal::Dropped => "has been dropped",
    };
    Error::of(ErrorKind::Host, format!("this {} {problem}", T::NAME))
}

#[cold]
pub(super) fn not_of_type<T: HostType>(value: &Value) -> Error {
    let is_vowel = T::NAME.starts_with(['a', 'e', 'i', 'o', 'u']);
    let article = if is_vowel { "an" } else { "a" };
    value.mismatch(&format!("{article} {}", T::NAME))
}

impl<T: HostType> Object<T> {
    /// Reads the Rust value. It fails while something else is changing it, and for a value that is
    /// [lent](crate::Engine::lend), shared or a view, which needs [`with`](Self::with).
    pub fn borrow(&self) -> Result<Ref<'_, T>, Error> {
        self.refuse_lent()?;
        self.cell().try_borrow().map_err(refusal::<T>)
    }

    /// Changes the Rust value. It fails while something else is using it, and for a value that is
    /// lent, shared or a view, which needs [`with_mut`](Self::with_mut).
    pub fn borrow_mut(&self) -> Result<RefMut<'_, T>, Error> {
        self.refuse_lent()?;
        self.value.note_change();
        self.data.try_borrow_mut().map_err(refusal::<T>)
    }

    /// Like [`borrow`](Self::borrow), for the length of a closure.
    pub fn with<R>(&self, job: impl FnOnce(&T) -> R) -> Result<R, Error> {
        Ok(job(&*self.cell().read().map_err(refusal::<T>)?))
    }

    /// Like [`borrow_mut`](Self::borrow_mut), for the length of a closure.
    pub fn with_mut<R>(&self, job: impl FnOnce(&mut T) -> R) -> Result<R, Error> {
        self.value.note_change();
        Ok(job(&mut *self.data.write().map_err(refusal::<T>)?))
    }

    fn refuse_lent(&self) -> Result<(), Error> {
        if self.data.is_lent() {
            return Err(Error::new(format!(
                "this {} is lent, so use `with` or `with_mut` on it",
                T::NAME
            )));
        }
        Ok(())
    }

    /// The object that a value is, if it has this type.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        let data = value.inspect(|value| match value {
            Val::Object(object) => Some(object.share()),
            _ => None,
        })?;
        Some(Self {
            value: value.sharing_data(),
            data: (data as Rc<dyn Any>).downcast().ok()?,
        })
    }

    /// Handles can be moved out of the data unseen, so the cycle under way keeps all that it held.
    pub(crate) fn cell(&self) -> &HostCell<T> {
        self.value.touch();
        &self.data
    }
}

impl<T> Clone for Object<T> {
    fn clone(&self) -> Self {
        Self {
            value: self.value.sharing_data(),
            data: Rc::clone(&self.data),
        }
    }
}

impl<T> std::fmt::Debug for Object<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.value.fmt(f)
    }
}

/// The object as a plain value, which also serves as its environment.
impl<T> AsRef<Value> for Object<T> {
    fn as_ref(&self) -> &Value {
        &self.value
    }
}

impl<T: HostType> FromWhisper for Object<T> {
    parameter_is!(host_type::<T>());

    fn from_whisper(value: &Value, _: &mut Context) -> Result<Self, Error> {
        Self::of(value).ok_or_else(|| not_of_type::<T>(value))
    }
}

// These two have no `HostType` bound, since generic code may rely on that, so they cannot reach the members.
impl<T> IntoWhisper for Object<T> {
    result_is!(Type::Handle(std::any::type_name::<T>()));

    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value.clone())
    }
}

impl<T> IntoWhisper for &Object<T> {
    result_is!(Type::Handle(std::any::type_name::<T>()));

    fn into_whisper(self, _: &mut Context) -> Result<Value, Error> {
        Ok(self.value.clone())
    }
}

/// A host object as the argument of a primitive.
pub(crate) struct Hosted<'h, T>(pub &'h HostCell<T>);

impl<'h, T: HostType> Hosted<'h, T> {
    pub fn of(value: Val<'h>) -> Option<Self> {
        let Val::Object(object) = value else {
            return None;
        };
        (object.data() as &dyn Any).downcast_ref().map(Self)
    }
}

impl<'h, T: HostType + Wanted> FromVal<'h> for Hosted<'h, T> {
    const WANTED: &'static str = T::WANTED;

    fn from_val(value: Val<'h>, _: &mut Vm<'h>) -> Option<Self> {
        Self::of(value)
    }
}

impl<'h, T: HostType + Wanted> FromVal<'h> for Object<T> {
    const WANTED: &'static str = T::WANTED;

    fn from_val(value: Val<'h>, vm: &mut Vm<'h>) -> Option<Self> {
        Self::of(&vm.heap.root(value))
    }
}
