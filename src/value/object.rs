//! Rust functions and Rust data as values.

use super::hosts::Host;
use super::{Env, Heap, Layout, Rooted, Tracer, Val, Value};
use crate::heap::{Deed, InHeap, Marker, Ptr, Traced};
use crate::sandbox::deeper;
use crate::source::{Result, drop_guarded, guard_host};
use crate::vm::Context;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// Host code. It gets the object whose member it is (or nil), and the arguments.
pub(crate) type HostFn = dyn Fn(&mut Context, Rooted, &[Rooted]) -> Result<Value>;

/// What a host object takes besides its data: a `gc` box, and its place in two lists.
const HOST_BYTES: usize = 64 + size_of::<Host>();

/// Shared host code. A sweep may drop it, so a panic in its destructor goes no further.
pub(crate) struct Foreign<T: ?Sized + 'static>(Option<Rc<T>>);

impl<T: ?Sized> Foreign<T> {
    pub fn new(code: Rc<T>) -> Self {
        Self(Some(code))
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
            let _ = deeper(|| drop_guarded(last));
        }
    }
}

/// A host function, or a method with its object.
pub(crate) struct Native {
    pub name: Rc<str>,
    receiver: Val<'static>,
    pub function: Foreign<HostFn>,
}

impl Native {
    #[inline]
    pub fn receiver(&self) -> Val<'_> {
        self.receiver
    }
}

impl Traced for Native {
    fn trace(&self, marker: &mut Marker) {
        marker.value(self.receiver);
    }
}

pub(crate) enum Member {
    Field {
        get: Foreign<HostFn>,
        set: Option<Foreign<HostFn>>,
    },
    Method(Foreign<HostFn>),
}

/// What all host objects of one subtype share.
pub(crate) struct Class {
    pub name: Box<str>,
    pub members: Vec<(Rc<str>, Member)>,
}

/// A value of a host type, until its object is collected.
pub(crate) struct HostCell<T>(pub RefCell<Option<T>>);

impl<T> HostCell<T> {
    /// Drops the value, unless it is borrowed. It may own the next of a long chain.
    pub fn clear(&self) -> Result<()> {
        match self
            .0
            .try_borrow_mut()
            .ok()
            .and_then(|mut data| data.take())
        {
            Some(data) => deeper(|| drop_guarded(data)),
            None => Ok(()),
        }
    }
}

impl<T> Drop for HostCell<T> {
    fn drop(&mut self) {
        let _ = self.clear();
    }
}

/// A `HostCell`, with its type erased.
pub(crate) trait HostData: Any {
    fn name(&self) -> &'static str;
    fn trace(&self, tracer: &mut Tracer);
    fn memory(&self) -> usize;
    fn clear(&self) -> Result<()>;
}

pub(crate) struct Object {
    pub class: Rc<Class>,
    /// From the `Rc` that the heap's list of hosts has for as long as this object is alive.
    data: *const dyn HostData,
    /// The names of the class's members.
    layout: Ptr<'static, Layout>,
    /// Made when it is first asked for.
    env: Cell<Option<Ptr<'static, Env>>>,
    /// The slots of the handles that its data reported in this cycle.
    pub(super) held: Cell<Box<[u32]>>,
}

impl Object {
    #[inline]
    pub fn data(&self) -> &dyn HostData {
        // SAFETY: see the field.
        unsafe { &*self.data }
    }

    /// A share of the data, which can outlive the object.
    pub fn share(&self) -> Rc<dyn HostData> {
        // SAFETY: see the field.
        unsafe {
            Rc::increment_strong_count(self.data);
            Rc::from_raw(self.data)
        }
    }

    /// Gives it an environment other than the one of its members.
    pub fn set_env(&self, env: Ptr<Env>, heap: &mut Heap) {
        heap.shade(|| self.env.get().map_or(Val::NIL, Val::Env));
        // SAFETY: `trace` reports it.
        self.env.set(Some(unsafe { env.unbounded() }));
    }
}

impl Traced for Object {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.layout);
        if let Some(env) = self.env.get() {
            marker.object(env);
        }
        marker.handles.extend(self.held.take());
    }

    fn payload(&self) -> usize {
        HOST_BYTES.saturating_add(guard_host(|| Ok(self.data().memory())).unwrap_or(0))
    }
}

impl<'h> Heap<'h> {
    pub fn native(&mut self, name: Rc<str>, receiver: Val, function: Rc<HostFn>) -> Val<'h> {
        Val::Native(self.alloc(Native {
            name,
            receiver: receiver.stored(),
            function: Foreign::new(function),
        }))
    }

    pub fn object(
        &mut self,
        data: Rc<dyn HostData>,
        class: Rc<Class>,
        layout: Ptr<Layout>,
    ) -> Ptr<'h, Object> {
        let object = self.alloc(Object {
            class,
            data: Rc::as_ptr(&data),
            // SAFETY: `trace` reports it.
            layout: unsafe { layout.unbounded() },
            env: Cell::new(None),
            held: Cell::default(),
        });
        let deed = Deed::new(data.clone(), HOST_BYTES + size_of_val(&*data));
        // SAFETY: the list forgets it before it is swept.
        self.tables.hosts.add(Host {
            object: unsafe { object.unbounded() },
            data,
            deed,
        });
        object
    }

    /// The environment that a value is or carries.
    #[inline]
    pub fn env_of(&mut self, value: Val<'h>) -> Option<Ptr<'h, Env>> {
        match value {
            Val::Env(env) => Some(env),
            Val::Object(object) => {
                Some(object.env.get().unwrap_or_else(|| self.member_env(object)))
            }
            _ => None,
        }
    }

    fn member_env(&mut self, object: &InHeap<Object>) -> Ptr<'h, Env> {
        let slots = vec![Val::Object(object); object.layout.len()];
        let env = self.new_env(object.layout, self.globals, &slots);
        object.set_env(env, self);
        env
    }
}
