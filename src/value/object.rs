//! Rust functions and Rust data as values.

use super::class::Order;
use super::hosts::Host;
use super::{Class, Env, Heap, HostData, Layout, Protocols, Rooted, Val, Value};
use crate::heap::{Deed, InHeap, Marker, Ptr, Traced};
use crate::sandbox::deeper;
use crate::source::{Result, drop_guarded, guard_host};
use crate::vm::Context;
use std::cell::{Cell, RefCell};
use std::cmp::Ordering;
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

/// What is known of a host function without calling it.
pub(crate) struct Signature {
    pub least: usize,
    pub most: Option<usize>,
    /// The parameters' names, and the help.
    pub described: Option<(Vec<String>, String)>,
}

/// A host function, or a method with its object.
pub(crate) struct HostClosure {
    pub name: Rc<str>,
    receiver: Val<'static>,
    pub function: Foreign<HostFn>,
    pub signature: Option<Rc<Signature>>,
}

impl HostClosure {
    #[inline]
    pub fn receiver(&self) -> Val<'_> {
        self.receiver
    }
}

impl Traced for HostClosure {
    fn trace(&self, marker: &mut Marker) {
        marker.value(self.receiver);
    }
}

pub(crate) struct Object {
    /// It changes when the data becomes another subtype, and so does `layout`.
    class: RefCell<Rc<Class>>,
    /// From the `Rc` that the heap's list of hosts has for as long as this object is alive.
    data: *const dyn HostData,
    /// The names of the class's members.
    layout: Cell<Ptr<'static, Layout>>,
    /// What `payload` was last, and how often the data has been changed since a collection asked.
    measured: Cell<usize>,
    changes: Cell<u32>,
    /// Made when it is first asked for.
    env: Cell<Option<Ptr<'static, Env>>>,
    /// The slots of the handles that its data reported in this cycle.
    pub(super) held: Cell<Box<[u32]>>,
}

impl Object {
    #[inline]
    pub fn class(&self) -> Rc<Class> {
        Rc::clone(&self.class.borrow())
    }

    #[inline]
    pub(super) fn protocols(&self) -> Protocols {
        self.class.borrow().protocols
    }

    /// `None` if the two have no order of the host's. Inside that, `None` is for no order between them.
    #[inline]
    pub fn compare(&self, other: &Self) -> Result<Option<Option<Ordering>>> {
        self.protocols()
            .order
            .map_or(Ok(None), |order| order(self.data(), other.data()))
    }

    pub fn order(&self) -> Option<Order> {
        self.protocols().order
    }

    pub fn shares_class_with(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.class.borrow(), &other.class.borrow())
    }

    /// `None` if the two have no equality of the host's.
    pub fn equals(&self, other: &Self) -> Result<Option<bool>> {
        self.protocols()
            .equal
            .map_or(Ok(None), |equal| equal(self.data(), other.data()))
    }

    /// `None` if it is equal only to itself.
    pub fn host_hash(&self) -> Option<u64> {
        let Protocols { equal, hash, .. } = self.protocols();
        equal.map(|_| hash.and_then(|hash| hash(self.data()).ok()).unwrap_or(0))
    }

    /// After the data has been changed: charges for what it has grown by. A host's `memory` may be
    /// slow, so with no limit to enforce it is asked less and less often.
    pub fn measure_again(&self, heap: &mut Heap) {
        self.changes.update(|changes| changes.wrapping_add(1));
        if heap.meter.limits.memory.is_some() || self.changes.get().is_power_of_two() {
            let before = self.measured.get();
            heap.meter.refund(before.saturating_sub(self.payload()));
            heap.meter
                .charge(self.measured.get().saturating_sub(before));
        }
    }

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
        marker.object(self.layout.get());
        self.changes.set(0);
        if let Some(env) = self.env.get() {
            marker.object(env);
        }
        marker.handles.extend(self.held.take());
    }

    fn payload(&self) -> usize {
        self.measured
            .set(HOST_BYTES.saturating_add(guard_host(|| Ok(self.data().memory())).unwrap_or(0)));
        self.measured.get()
    }
}

impl<'h> Heap<'h> {
    pub fn host_closure(
        &mut self,
        name: Rc<str>,
        receiver: Val,
        function: Rc<HostFn>,
        signature: Option<Rc<Signature>>,
    ) -> Val<'h> {
        Val::HostClosure(self.alloc(HostClosure {
            name,
            receiver: receiver.stored(),
            function: Foreign::new(function),
            signature,
        }))
    }

    pub fn object(
        &mut self,
        data: Rc<dyn HostData>,
        class: Rc<Class>,
        layout: Ptr<Layout>,
    ) -> Ptr<'h, Object> {
        let object = self.alloc(Object {
            class: RefCell::new(class),
            measured: Cell::new(0),
            changes: Cell::new(0),
            data: Rc::as_ptr(&data),
            // SAFETY: `trace` reports it.
            layout: Cell::new(unsafe { layout.unbounded() }),
            env: Cell::new(None),
            held: Cell::default(),
        });
        let deed = Deed::new(data.clone(), HOST_BYTES + size_of_val(&*data));
        // SAFETY: the list forgets it before it is swept.
        self.registries.hosts.add(Host {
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
            Val::Object(object) => Some(
                object
                    .env
                    .get()
                    .unwrap_or_else(|| self.env_of_members(object, self.globals)),
            ),
            _ => None,
        }
    }

    /// Gives an object the members of another class. The names that scripts bound in it stay.
    pub fn change_class(
        &mut self,
        object: Ptr<'h, Object>,
        class: Rc<Class>,
        layout: Ptr<'h, Layout>,
    ) {
        if let Some(marker) = self.marking() {
            marker.object(object.layout.get());
        }
        object.class.replace(class);
        // SAFETY: `trace` reports it.
        object.layout.set(unsafe { layout.unbounded() });
        if let Some(env) = object.env.get() {
            self.change_members(env, layout, Val::Object(object));
        }
    }

    /// The host objects whose data has been borrowed for changing since this was last asked.
    pub fn take_changed(&mut self) -> Vec<Val<'h>> {
        self.registries.handles.take_noted()
    }

    #[inline]
    pub fn has_changed_objects(&self) -> bool {
        self.registries.handles.has_noted()
    }

    /// Gives an object the environment that has its members.
    pub fn env_of_members(&mut self, object: &InHeap<Object>, parent: Ptr<Env>) -> Ptr<'h, Env> {
        let slots = vec![Val::Object(object); object.layout.get().len()];
        let env = self.new_env(object.layout.get(), parent, &slots);
        object.set_env(env, self);
        env
    }
}
