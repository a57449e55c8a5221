//! Rust data as a value: a host object.

use super::class::Order;
use super::hosts::Host;
use super::{
    Class, Env, Heap, HostCode, HostData, Layout, MemberKind, Name, Protocols, Val, Vector,
};
use crate::heap::{Deed, InHeap, Marker, Ptr, Traced};
use crate::source::{Result, guard_host};
use smallvec::SmallVec;
use std::cell::Cell;
use std::cmp::Ordering;
use std::rc::Rc;

/// What a host object takes besides its data: a `gc` box, and its place in two lists.
const HOST_BYTES: usize = 64 + size_of::<Host>();

pub(crate) struct Object {
    /// From the `Rc` that the heap's list of hosts has for as long as this object is alive.
    data: Cell<*const dyn HostData>,
    /// Its class, and the names of that class's members. It changes with the data's subtype.
    pub(super) layout: Cell<Ptr<'static, Layout>>,
    /// What `payload` was last, and how often the data has been changed since a collection asked.
    measured: Cell<usize>,
    changes: Cell<u32>,
    /// Made when it is first asked for.
    pub(super) env: Cell<Option<Ptr<'static, Env>>>,
    /// For each member, its bound method or its view if that has been made, and otherwise nil.
    made: Cell<Option<Ptr<'static, Vector>>>,
    /// The slots of the handles that its data reported in this cycle.
    pub(super) held: Cell<Box<[u32]>>,
}

impl Object {
    #[inline(always)]
    pub fn layout(&self) -> Ptr<'_, Layout> {
        self.layout.get()
    }

    #[inline(always)]
    pub fn class(&self) -> &Rc<Class> {
        let class = self.layout.get().contents().class();
        class.expect("an object's layout has a class")
    }

    /// Its environment, if that has been made.
    #[inline(always)]
    pub fn env(&self) -> Option<Ptr<'_, Env>> {
        self.env.get()
    }

    /// The index of the member with this name, by way of the name's inline cache.
    #[inline(always)]
    pub fn member(&self, name: &Name) -> Option<usize> {
        let layout = self.layout.get();
        name.member_in(layout).or_else(|| name.find_member(layout))
    }

    /// The bound method or the view that has been made for a member.
    #[inline(always)]
    pub fn made(&self, index: usize) -> Option<Val<'_>> {
        let made = self.made.get()?.contents().get(index);
        made.filter(|value| !value.is_nil())
    }

    pub fn keep_made(&self, index: usize, value: Val, heap: &mut Heap) {
        let made = self.made.get().unwrap_or_else(|| {
            let made = heap.vector_of(&vec![Val::NIL; self.layout.get().members]);
            // SAFETY: `trace` reports it.
            unsafe { made.unbounded() }
        });
        self.made.set(Some(made));
        made.set(index, value, heap);
    }

    /// What the data's `memory` was when it was last asked.
    #[inline(always)]
    pub fn data_bytes(&self) -> usize {
        self.measured.get().wrapping_sub(HOST_BYTES)
    }

    #[inline]
    pub(super) fn protocols(&self) -> Protocols {
        self.class().protocols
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
        self.layout == other.layout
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
        if heap.meter.has_memory_limit() || self.changes.get().is_power_of_two() {
            let before = self.measured.get();
            heap.meter.refund(before.saturating_sub(self.payload()));
            heap.meter
                .charge(self.measured.get().saturating_sub(before));
            heap.note_resized(self, before, self.measured.get());
        }
    }

    #[inline]
    pub fn data(&self) -> &dyn HostData {
        // SAFETY: see the field.
        unsafe { &*self.data.get() }
    }

    /// A share of the data, which can outlive the object.
    pub fn share(&self) -> Rc<dyn HostData> {
        // SAFETY: see the field.
        unsafe {
            Rc::increment_strong_count(self.data.get());
            Rc::from_raw(self.data.get())
        }
    }

    /// Gives it an environment other than the one of its members.
    pub fn set_env(&self, env: Ptr<Env>, heap: &mut Heap) {
        heap.shade(|| self.env.get().map_or(Val::NIL, Val::Env));
        // SAFETY: `trace` reports it.
        self.env.set(Some(unsafe { env.unbounded() }));
    }
}

impl Val<'_> {
    /// The code of a host object's method.
    pub fn method(self, name: &str) -> Option<Rc<HostCode>> {
        let Val::Object(object) = self else {
            return None;
        };
        let mut members = object.class().members.iter();
        match &members.find(|member| *member.name == *name)?.kind {
            MemberKind::Method(code) => Some(Rc::clone(code)),
            _ => None,
        }
    }
}

impl Traced for Object {
    fn trace(&self, marker: &mut Marker) {
        marker.object(self.layout.get());
        self.changes.set(0);
        if let Some(env) = self.env.get() {
            marker.object(env);
        }
        if let Some(made) = self.made.get() {
            marker.object(made);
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
    /// `layout` must be that of a class.
    pub fn object(&mut self, data: Rc<dyn HostData>, layout: Ptr<Layout>) -> Ptr<'h, Object> {
        let object = self.alloc(Object {
            measured: Cell::new(0),
            changes: Cell::new(0),
            data: Cell::new(Rc::as_ptr(&data)),
            // SAFETY: `trace` reports it.
            layout: Cell::new(unsafe { layout.unbounded() }),
            env: Cell::new(None),
            made: Cell::new(None),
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
    pub fn change_class(&mut self, object: Ptr<'h, Object>, layout: Ptr<'h, Layout>) {
        if let Some(marker) = self.marking() {
            marker.object(object.layout.get());
        }
        self.shade(|| object.made.get().map_or(Val::NIL, Val::Vector));
        object.made.set(None);
        self.class_changes = self.class_changes.wrapping_add(1);
        // SAFETY: `trace` reports it.
        object.layout.set(unsafe { layout.unbounded() });
        if let Some(env) = object.env.get() {
            self.change_members(env, layout, Val::Object(object));
        }
    }

    /// The place that the next host object will have, until something is collected.
    pub fn next_host_place(&self) -> usize {
        self.registries.hosts.len()
    }

    /// Gives the object at `place` the data and the class of `last`, which has just been made and is then
    /// of no more use.
    pub fn take_over_last_object(
        &mut self,
        object: Ptr<'h, Object>,
        place: usize,
        last: Ptr<'h, Object>,
    ) {
        (self.registries.hosts).exchange_with_last(place, [object, last]);
        object.data.swap(&last.data);
        let layouts = (object.contents().layout(), last.contents().layout());
        self.change_class(object, layouts.1);
        self.change_class(last, layouts.0);
    }

    /// Notes that a call is about to change the data of one of its arguments. The VM must take the
    /// note before the call's arguments can be collected.
    #[inline(always)]
    pub fn note_change(&mut self, object: Val) {
        self.changed.push(object.stored());
    }

    /// Takes back the last `note_change`, if it was of this object.
    #[inline(always)]
    pub fn forget_change(&mut self, object: &InHeap<Object>) {
        let is_own = |last: &mut Val| matches!(*last, Val::Object(last) if last.address() == object.address());
        self.changed.pop_if(|last| is_own(last));
    }

    /// The host objects whose data has been borrowed for changing since this was last asked.
    pub fn take_changed(&mut self) -> impl Iterator<Item = Val<'h>> + use<'h> {
        let mut changed: SmallVec<[Val<'static>; 4]> = self.changed.drain(..).collect();
        self.registries.handles.take_noted(&mut changed);
        // `SmallVec` is invariant, so each lifetime is shortened by itself.
        #[expect(clippy::map_identity)]
        changed.into_iter().map(|object| -> Val<'h> { object })
    }

    #[inline(always)]
    pub fn has_changed_objects(&self) -> bool {
        !self.changed.is_empty() || self.registries.handles.has_noted()
    }

    /// The object for the value at this address, which the host shares with scripts.
    pub fn shared_object(&mut self, address: usize) -> Option<Ptr<'h, Object>> {
        let object = self.registries.hosts.with_identity(address)?;
        // The table is weak. Once marking has ended, an unmarked object is dead, and the objects that it
        // refers to may have been dropped already. Before that, the marker must be told of it.
        if self.collector.is_pruning() && !object.is_marked() {
            return None;
        }
        self.shade(|| Val::Object(object));
        Some(object)
    }

    pub fn remember_shared(&mut self, address: usize, object: Ptr<Object>) {
        // SAFETY: the list forgets it before it is swept.
        let object = unsafe { object.unbounded() };
        self.registries.hosts.give_identity(address, object);
    }

    /// Gives an object the environment that has its members.
    pub fn env_of_members(&mut self, object: &InHeap<Object>, parent: Ptr<Env>) -> Ptr<'h, Env> {
        let slots = vec![Val::Object(object); object.layout.get().len()];
        let env = self.new_env(object.layout.get(), parent, &slots);
        object.set_env(env, self);
        env
    }
}
