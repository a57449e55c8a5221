//! Where a host's value is kept: in its object, behind a reference that was lent for a while, or in a
//! *remote* place that has an owner of its own, such as an `Rc` or a field of another object.

use super::{Tracer, Value};
use crate::sandbox::deeper;
use crate::source::{Result, drop_guarded};
use crate::vm::{Context, Vm};
use std::any::{Any, TypeId};
use std::cell::{Ref, RefCell, RefMut};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::rc::Rc;

enum Content<T> {
    Owned(T),
    /// It is valid until `Loan` takes it away.
    Lent {
        data: NonNull<T>,
        is_mutable: bool,
    },
    Remote(Box<dyn Remote<T>>),
    Returned,
    Dropped,
}

/// Where a value is, as far as a snapshot needs to know.
pub(crate) enum Keeping {
    Owned,
    InRc,
    InArc,
    /// It is a field of this object.
    View(Value),
}

/// Makes the objects of one host type from a snapshot. Each is empty at first, since it may be in a cycle.
#[derive(Clone, Copy)]
pub(crate) struct Restorer {
    pub name: &'static str,
    pub id: TypeId,
    pub empty: fn() -> Rc<dyn HostData>,
    /// Takes the object, and the state that `HostData::to_snapshot` gave.
    pub fill: fn(&Value, &Keeping, &Value, &mut Context) -> Result<()>,
}

/// A way to borrow a value that something else owns.
pub(crate) trait Remote<T>: Any {
    fn read(&self) -> Result<Box<dyn Deref<Target = T> + '_>, Refusal>;
    fn write(&self) -> Result<Box<dyn DerefMut<Target = T> + '_>, Refusal>;

    fn is_read_only(&self) -> bool {
        false
    }

    /// How many other cells a borrow goes through.
    fn depth(&self) -> usize {
        0
    }

    /// `None` if a snapshot cannot hold the value.
    fn keeping(&self) -> Option<Keeping> {
        None
    }

    /// Reports the handles that only this keeps alive.
    fn trace(&self, _: &mut Tracer) {}

    /// The bytes to count for the value. It must not wait for a lock.
    fn memory(&self) -> usize {
        0
    }
}

/// A shared borrow of a cell's value, wherever that is.
pub struct Reading<'a, T>(Guard<Ref<'a, T>, Box<dyn Deref<Target = T> + 'a>, Ref<'a, ()>>);

/// An exclusive borrow of a cell's value, wherever that is.
pub struct Writing<'a, T>(Guard<RefMut<'a, T>, Box<dyn DerefMut<Target = T> + 'a>, RefMut<'a, ()>>);

enum Guard<Near, Far, Cell> {
    Near(Near),
    /// `value` borrows from the cell's `Remote`, so it is dropped before the borrow of the cell.
    Far {
        value: Far,
        _cell: Cell,
    },
}

impl<T> Deref for Reading<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &self.0 {
            Guard::Near(value) => value,
            Guard::Far { value, .. } => value,
        }
    }
}

impl<T> Deref for Writing<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        match &self.0 {
            Guard::Near(value) => value,
            Guard::Far { value, .. } => value,
        }
    }
}

impl<T> DerefMut for Writing<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        match &mut self.0 {
            Guard::Near(value) => value,
            Guard::Far { value, .. } => value,
        }
    }
}

/// Why a value cannot be borrowed.
#[derive(Clone, Copy)]
pub(crate) enum Refusal {
    InUse,
    ReadOnly,
    /// A plain `Ref` cannot reach a remote value.
    Remote,
    Locked,
    Returned,
    Dropped,
}

pub(crate) struct HostCell<T>(RefCell<Content<T>>);

impl<T> Content<T> {
    fn remote(&self) -> Result<NonNull<dyn Remote<T>>, Refusal> {
        match self {
            Self::Remote(remote) => Ok(NonNull::from(&**remote)),
            other => Err(other.refusal()),
        }
    }

    fn refusal(&self) -> Refusal {
        match self {
            Self::Returned => Refusal::Returned,
            Self::Dropped => Refusal::Dropped,
            Self::Remote(_) => Refusal::Remote,
            Self::Owned(_) | Self::Lent { .. } => Refusal::ReadOnly,
        }
    }
}

impl<T> HostCell<T> {
    pub fn new(data: T) -> Self {
        Self(RefCell::new(Content::Owned(data)))
    }

    pub fn empty() -> Self {
        Self(RefCell::new(Content::Dropped))
    }

    /// Swaps the contents of two cells, neither of which may be lent.
    pub fn exchange(&self, other: &Self) -> Result<(), Refusal> {
        assert!(!self.is_lent() && !other.is_lent());
        let borrow = |cell| RefCell::try_borrow_mut(cell).map_err(|_| Refusal::InUse);
        std::mem::swap(&mut *borrow(&self.0)?, &mut *borrow(&other.0)?);
        Ok(())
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

    #[inline(always)]
    pub fn try_borrow(&self) -> Result<Ref<'_, T>, Refusal> {
        let content = self.0.try_borrow().map_err(|_| Refusal::InUse)?;
        let data = Ref::filter_map(content, |content| match content {
            Content::Owned(data) => Some(data),
            // SAFETY: the loan cannot end while the cell is borrowed.
            Content::Lent { data, .. } => Some(unsafe { data.as_ref() }),
            Content::Remote(_) | Content::Returned | Content::Dropped => None,
        });
        data.map_err(|content| content.refusal())
    }

    #[inline(always)]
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
            Content::Owned(_) | Content::Remote(_) => deeper(|| drop_guarded(old)),
            _ => Ok(()),
        }
    }
}

impl<T: 'static> HostCell<T> {
    pub fn remote(remote: impl Remote<T>) -> Self {
        Self(RefCell::new(Content::Remote(Box::new(remote))))
    }

    /// The host must not get the guard. See `is_lent`.
    #[inline(always)]
    pub fn read(&self) -> Result<Reading<'_, T>, Refusal> {
        match self.try_borrow() {
            Ok(value) => Ok(Reading(Guard::Near(value))),
            Err(_) => self.read_remote(),
        }
    }

    #[inline(always)]
    pub fn write(&self) -> Result<Writing<'_, T>, Refusal> {
        match self.try_borrow_mut() {
            Ok(value) => Ok(Writing(Guard::Near(value))),
            Err(_) => self.write_remote(),
        }
    }

    #[inline(never)]
    fn read_remote(&self) -> Result<Reading<'_, T>, Refusal> {
        let content = self.0.try_borrow().map_err(|_| Refusal::InUse)?;
        // SAFETY: the guard keeps the cell borrowed, and so keeps the box, for longer than this is used.
        let value = unsafe { content.remote()?.as_ref() }.read()?;
        let _cell = Ref::map(content, |_| &());
        Ok(Reading(Guard::Far { value, _cell }))
    }

    #[inline(never)]
    fn write_remote(&self) -> Result<Writing<'_, T>, Refusal> {
        let content = self.0.try_borrow_mut().map_err(|_| Refusal::InUse)?;
        let mut remote = Err(Refusal::Dropped);
        let _cell = RefMut::map(content, |content| {
            remote = content.remote();
            // A box of nothing allocates nothing.
            Box::leak(Box::new(()))
        });
        // SAFETY: as for `read_remote`.
        let value = unsafe { remote?.as_ref() }.write()?;
        Ok(Writing(Guard::Far { value, _cell }))
    }

    /// Asks the cell's `Remote`, if it has one and nothing is changing the value.
    pub fn ask_remote<R>(&self, ask: impl FnOnce(&dyn Remote<T>) -> R) -> Option<R> {
        match &*self.0.try_borrow().ok()? {
            Content::Remote(remote) => Some(ask(&**remote)),
            _ => None,
        }
    }

    /// Looks at the cell's `Remote`. `None` if it has none of this type.
    pub fn with_remote<R: Remote<T>, S>(&self, look: fn(&R) -> S) -> Result<Option<S>, Refusal> {
        self.0.try_borrow().map_err(|_| Refusal::InUse)?;
        let found = self.ask_remote(|remote| (remote as &dyn Any).downcast_ref().map(look));
        Ok(found.flatten())
    }

    /// If a snapshot cannot hold the value, the error completes "it …".
    pub fn keeping(&self) -> Result<Keeping, &'static str> {
        match &*self.0.try_borrow().map_err(|_| "is in use")? {
            Content::Owned(_) => Ok(Keeping::Owned),
            Content::Remote(remote) => remote.keeping().ok_or("is shared in a `Gc`"),
            Content::Lent { .. } | Content::Returned => Err("was lent"),
            Content::Dropped => Err("has been dropped"),
        }
    }

    /// See `Remote::depth`.
    pub fn depth(&self) -> usize {
        self.ask_remote(|remote| remote.depth()).unwrap_or(0)
    }

    /// Whether the value, or the one that it is a part of, was lent by `&`.
    pub fn is_read_only(&self) -> bool {
        self.0.try_borrow().is_ok_and(|content| match &*content {
            Content::Lent { is_mutable, .. } => !is_mutable,
            Content::Remote(remote) => remote.is_read_only(),
            _ => false,
        })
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
    fn keeping(&self) -> Result<Keeping, &'static str>;
    fn to_snapshot(&self, cx: &mut Context) -> Result<Value>;
    fn restorer(&self) -> Restorer;
    /// If its subtype is no longer this one: an environment with the layout of its new class.
    fn new_model(&self, subtype: &str, vm: &mut Vm) -> Option<Value>;
}
