//! Where a host's value is kept: in its object, or behind a reference that was lent for a while.

use super::{Class, Tracer, Value};
use crate::sandbox::deeper;
use crate::source::{Result, drop_guarded};
use crate::vm::Vm;
use std::any::Any;
use std::cell::{Ref, RefCell, RefMut};
use std::ptr::NonNull;
use std::rc::Rc;

enum Content<T> {
    Owned(T),
    /// It is valid until `Loan` takes it away.
    Lent {
        data: NonNull<T>,
        is_mutable: bool,
    },
    Returned,
    Dropped,
}

/// Why a value cannot be borrowed.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    InUse,
    ReadOnly,
    Returned,
    Dropped,
}

pub(crate) struct HostCell<T>(RefCell<Content<T>>);

impl<T> Content<T> {
    fn refusal(&self) -> Refusal {
        match self {
            Self::Returned => Refusal::Returned,
            Self::Dropped => Refusal::Dropped,
            Self::Owned(_) | Self::Lent { .. } => Refusal::ReadOnly,
        }
    }
}

impl<T> HostCell<T> {
    pub fn new(data: T) -> Self {
        Self(RefCell::new(Content::Owned(data)))
    }

    /// A cell that has the reference while `job` runs.
    pub fn lend<R>(data: &T, job: impl FnOnce(Rc<Self>) -> R) -> R {
        Loan::new(NonNull::from(data), false).during(job)
    }

    pub fn lend_mut<R>(data: &mut T, job: impl FnOnce(Rc<Self>) -> R) -> R {
        Loan::new(NonNull::from(data), true).during(job)
    }

    /// A guard on a lent value must not be given to the host, which could keep it past the loan.
    pub fn is_lent(&self) -> bool {
        self.0
            .try_borrow()
            .is_ok_and(|content| matches!(*content, Content::Lent { .. }))
    }

    #[inline]
    pub fn try_borrow(&self) -> Result<Ref<'_, T>, Refusal> {
        let content = self.0.try_borrow().map_err(|_| Refusal::InUse)?;
        let data = Ref::filter_map(content, |content| match content {
            Content::Owned(data) => Some(data),
            // SAFETY: the loan cannot end while the cell is borrowed.
            Content::Lent { data, .. } => Some(unsafe { data.as_ref() }),
            Content::Returned | Content::Dropped => None,
        });
        data.map_err(|content| content.refusal())
    }

    #[inline]
    pub fn try_borrow_mut(&self) -> Result<RefMut<'_, T>, Refusal> {
        let content = self.0.try_borrow_mut().map_err(|_| Refusal::InUse)?;
        let data = RefMut::filter_map(content, |content| match content {
            Content::Owned(data) => Some(data),
            // SAFETY: as for `try_borrow`, and it came from a `&mut`.
            Content::Lent {
                data,
                is_mutable: true,
            } => Some(unsafe { data.as_mut() }),
            _ => None,
        });
        data.map_err(|content| content.refusal())
    }

    /// The value, if the cell owns it and nothing is changing it.
    pub fn owned(&self) -> Option<Ref<'_, T>> {
        self.try_borrow().ok().filter(|_| !self.is_lent())
    }

    /// For the library's own types, whose borrows never overlap.
    pub fn borrow(&self) -> Ref<'_, T> {
        self.try_borrow().ok().expect("it is not being changed")
    }

    pub fn borrow_mut(&self) -> RefMut<'_, T> {
        self.try_borrow_mut().ok().expect("it is not in use")
    }

    /// Drops the value, unless it is borrowed. It may own the next of a long chain.
    pub fn clear(&self) -> Result<()> {
        let Ok(mut content) = self.0.try_borrow_mut() else {
            return Ok(());
        };
        let old = std::mem::replace(&mut *content, Content::Dropped);
        drop(content);
        match old {
            Content::Owned(data) => deeper(|| drop_guarded(data)),
            _ => Ok(()),
        }
    }
}

impl<T> Drop for HostCell<T> {
    fn drop(&mut self) {
        let _ = self.clear();
    }
}

/// Takes a reference out of its cell again, however the job ends.
struct Loan<T>(Rc<HostCell<T>>);

impl<T> Loan<T> {
    fn new(data: NonNull<T>, is_mutable: bool) -> Self {
        Self(Rc::new(HostCell(RefCell::new(Content::Lent {
            data,
            is_mutable,
        }))))
    }

    fn during<R>(self, job: impl FnOnce(Rc<HostCell<T>>) -> R) -> R {
        job(Rc::clone(&self.0))
    }
}

impl<T> Drop for Loan<T> {
    fn drop(&mut self) {
        match self.0.0.try_borrow_mut() {
            Ok(mut content) => *content = Content::Returned,
            // Every borrow of a lent value is inside a call that began during the loan.
            Err(_) => std::process::abort(),
        }
    }
}

/// A `HostCell`, with its type erased.
pub(crate) trait HostData: Any {
    fn name(&self) -> &'static str;
    fn trace(&self, tracer: &mut Tracer);
    fn memory(&self) -> usize;
    fn clear(&self) -> Result<()>;
    fn is_being_changed(&self) -> bool;
    /// If its subtype is no longer this one: its class, and an environment with that class's layout.
    fn new_class(&self, subtype: &str, vm: &mut Vm) -> Option<(Rc<Class>, Value)>;
}
