//! Values that the host and scripts both own: `Rc<RefCell<T>>`, `Arc<Mutex<T>>` and `Gc<GcCell<T>>`.
//!
//! The heap keeps a weak table from the address of each such value to its object, so passing the same
//! value twice gives the same object.

use super::host_type::object_of;
use super::types::{host_type, parameter_is, result_is};
use super::{FromWhisper, HostType, IntoWhisper, Object};
use crate::source::Error;
use crate::value::{HostCell, Keeping, Refusal, Remote, Tracer, Type, Val, Value};
use crate::vm::Context;
use gc::{Gc, GcCell, Trace};
use std::cell::RefCell;
use std::ops::{Deref, DerefMut};
use std::rc::{Rc, Weak};
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};
use std::time::Duration;

/// A script waits for a mutex in this many pauses, about two seconds in all. To wait without end would
/// defeat the time limit, and would deadlock if the engine's own thread holds the lock.
const MOST_PAUSES: u32 = 2000;
const PAUSE: Duration = Duration::from_millis(1);

type Read<'a, T> = Result<Box<dyn Deref<Target = T> + 'a>, Refusal>;
type Write<'a, T> = Result<Box<dyn DerefMut<Target = T> + 'a>, Refusal>;

impl<T: HostType> Remote<T> for Rc<RefCell<T>> {
    fn read(&self) -> Read<'_, T> {
        Ok(Box::new(self.try_borrow().map_err(|_| Refusal::InUse)?))
    }

    fn write(&self) -> Write<'_, T> {
        Ok(Box::new(self.try_borrow_mut().map_err(|_| Refusal::InUse)?))
    }

    fn keeping(&self) -> Option<Keeping> {
        Some(Keeping::InRc)
    }

    fn trace(&self, tracer: &mut Tracer) {
        // While the host can reach the value, its handles must stay roots.
        if let (1, 0, Ok(data)) = (
            Rc::strong_count(self),
            Rc::weak_count(self),
            self.try_borrow(),
        ) {
            data.trace(tracer);
        }
    }

    fn memory(&self) -> usize {
        self.try_borrow().map_or(0, |data| data.memory())
    }
}

impl<T: HostType + Trace> Remote<T> for Gc<GcCell<T>> {
    fn read(&self) -> Read<'_, T> {
        Ok(Box::new(self.try_borrow().map_err(|_| Refusal::InUse)?))
    }

    fn write(&self) -> Write<'_, T> {
        Ok(Box::new(self.try_borrow_mut().map_err(|_| Refusal::InUse)?))
    }

    fn memory(&self) -> usize {
        self.try_borrow().map_or(0, |data| data.memory())
    }
}

/// A mutex cannot be locked twice, so the readers of one call, as in `(distance a a)`, share a guard.
pub(super) struct Locking<T: 'static> {
    mutex: Arc<Mutex<T>>,
    readers: RefCell<Weak<Locked<T>>>,
}

impl<T> Locking<T> {
    pub fn new(mutex: Arc<Mutex<T>>) -> Self {
        Self {
            mutex,
            readers: RefCell::default(),
        }
    }
}

struct Locked<T: 'static> {
    /// It borrows from `_mutex`, and is dropped first.
    guard: MutexGuard<'static, T>,
    _mutex: Arc<Mutex<T>>,
}

struct Reader<T: 'static>(Rc<Locked<T>>);

impl<T> Deref for Reader<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.guard
    }
}

/// A panic in a method poisons the mutex. Scripts go on using the value, as they do for an owned one.
fn try_lock<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

fn lock<T>(mutex: &Mutex<T>) -> Result<MutexGuard<'_, T>, Refusal> {
    // With no threads, nothing can unlock it meanwhile.
    for _ in 0..if cfg!(bare) { 0 } else { MOST_PAUSES } {
        match try_lock(mutex) {
            Some(guard) => return Ok(guard),
            None => std::thread::sleep(PAUSE),
        }
    }
    try_lock(mutex).ok_or(Refusal::Locked)
}

impl<T: HostType> Remote<T> for Locking<T> {
    #[allow(unsafe_code)]
    fn read(&self) -> Read<'_, T> {
        if let Some(locked) = self.readers.borrow().upgrade() {
            return Ok(Box::new(Reader(locked)));
        }
        // SAFETY: `Locked` has a share of the mutex for as long as it has the guard.
        let mutex: &'static Mutex<T> = unsafe { &*Arc::as_ptr(&self.mutex) };
        let locked = Rc::new(Locked {
            guard: lock(mutex)?,
            _mutex: Arc::clone(&self.mutex),
        });
        self.readers.replace(Rc::downgrade(&locked));
        Ok(Box::new(Reader(locked)))
    }

    fn write(&self) -> Write<'_, T> {
        Ok(Box::new(lock(&self.mutex)?))
    }

    fn keeping(&self) -> Option<Keeping> {
        Some(Keeping::InArc)
    }

    fn memory(&self) -> usize {
        try_lock(&self.mutex).map_or(0, |data| data.memory())
    }
}

/// The object for the shared value at `address`.
fn share<T: HostType>(
    address: usize,
    remote: impl Remote<T>,
    cx: &mut Context,
) -> Result<Value, Error> {
    let vm = cx.vm();
    if let Some(object) = vm.heap.shared_object(address) {
        let object = vm.heap.root(Val::Object(object));
        // The host may have changed its size or its subtype.
        object.note_change();
        return Ok(object);
    }
    let object = object_of(Rc::new(HostCell::remote(remote)), vm)?;
    vm.heap.remember_shared(address, object);
    Ok(vm.heap.root(Val::Object(object)))
}

/// Another share of the value behind an object, if that is kept in an `R`.
fn shared<T: HostType, R: Remote<T>, S>(
    value: &Value,
    kind: &str,
    share: fn(&R) -> S,
    cx: &mut Context,
) -> Result<S, Error> {
    let object = Object::<T>::from_whisper(value, cx)?;
    let found = object.cell().with_remote(share);
    let found = found.map_err(super::object::refusal::<T>)?;
    found.ok_or_else(|| value.mismatch(&format!("a {} that the host shares in {kind}", T::NAME)))
}

impl<T: HostType> IntoWhisper for Rc<RefCell<T>> {
    result_is!(Type::Shared(host_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        share(Rc::as_ptr(&self).addr(), self, cx)
    }
}

impl<T: HostType> FromWhisper for Rc<RefCell<T>> {
    parameter_is!(host_type::<T>());

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        shared::<T, Self, _>(value, "an `Rc`", Rc::clone, cx)
    }
}

impl<T: HostType> IntoWhisper for Arc<Mutex<T>> {
    result_is!(Type::Shared(host_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        share(Arc::as_ptr(&self).addr(), Locking::new(self), cx)
    }
}

impl<T: HostType> FromWhisper for Arc<Mutex<T>> {
    parameter_is!(host_type::<T>());

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        let share = |locking: &Locking<T>| Arc::clone(&locking.mutex);
        shared::<T, _, _>(value, "an `Arc`", share, cx)
    }
}

impl<T: HostType + Trace> IntoWhisper for Gc<GcCell<T>> {
    result_is!(Type::Shared(host_type::<T>));

    fn into_whisper(self, cx: &mut Context) -> Result<Value, Error> {
        share(std::ptr::from_ref::<GcCell<T>>(&self).addr(), self, cx)
    }
}

impl<T: HostType + Trace> FromWhisper for Gc<GcCell<T>> {
    parameter_is!(host_type::<T>());

    fn from_whisper(value: &Value, cx: &mut Context) -> Result<Self, Error> {
        shared::<T, Self, _>(value, "a `Gc`", Gc::clone, cx)
    }
}
