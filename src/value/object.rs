//! Rust functions and Rust data as values.

use super::heap::bury;
use super::{Env, Layout, Tracer, Val};
use crate::heap::{Marker, Ptr, Traced};
use crate::source::Result;
use crate::vm::Vm;
use std::any::Any;
use std::cell::Cell;
use std::rc::Rc;

/// Host code. It gets the object whose member it is (or nil), and the arguments.
pub(crate) type HostFn = dyn Fn(&mut Vm, Val, &[Val]) -> Result<Val>;

/// Shared host data whose destructor waits until the sweep is over.
pub(crate) struct Foreign<T: ?Sized + 'static>(Option<Rc<T>>);

impl<T: ?Sized> Foreign<T> {
    pub fn new(data: Rc<T>) -> Self {
        Self(Some(data))
    }
}

impl<T: ?Sized> std::ops::Deref for Foreign<T> {
    type Target = Rc<T>;
    #[inline]
    fn deref(&self) -> &Rc<T> {
        self.0.as_ref().expect("it is taken only when dropped")
    }
}

impl<T: ?Sized> Drop for Foreign<T> {
    fn drop(&mut self) {
        if let Some(last) = self.0.take().filter(|data| Rc::strong_count(data) == 1) {
            bury(Box::new(last));
        }
    }
}

/// A host function, or a method with its object.
pub(crate) struct Native {
    pub name: Rc<str>,
    pub receiver: Val,
    pub function: Foreign<HostFn>,
}

impl Traced for Native {
    fn trace(&self, marker: &mut Marker) {
        marker.value(self.receiver);
    }
}

pub(crate) enum Member {
    Field {
        get: Rc<HostFn>,
        set: Option<Rc<HostFn>>,
    },
    Method(Rc<HostFn>),
}

/// What all host objects of one subtype share.
pub(crate) struct Class {
    pub name: Box<str>,
    pub members: Vec<(Rc<str>, Member)>,
}

/// A `RefCell` of a host type, with the type erased.
pub(crate) trait HostData: Any {
    fn trace(&self, tracer: &mut Tracer);
    fn memory(&self) -> usize;
}

pub(crate) struct Object {
    pub class: Foreign<Class>,
    pub data: Foreign<dyn HostData>,
    /// The names of the class's members.
    pub layout: Ptr<Layout>,
    /// Made when it is first asked for.
    pub env: Cell<Option<Ptr<Env>>>,
}

impl Traced for Object {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.layout);
        self.env
            .get()
            .into_iter()
            .for_each(|env| marker.value(Val::Env(env)));
    }

    fn payload(&self) -> usize {
        self.data.memory()
    }
}
