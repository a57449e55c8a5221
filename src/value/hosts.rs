//! The host objects of a heap: what they hold, and dropping them.
//!
//! All of the host's code that a collection runs on them is run from here or from `Object::payload`,
//! between steps of the marker, and a panic in it changes nothing else.

use super::{HostData, Object, Val, Value};
use crate::heap::{Deed, Handles, Marker, Ptr};
use crate::source::{Error, Result, guard_host};
use rustc_hash::FxHashMap;
use std::rc::{Rc, Weak};

/// In the collector's unit of work, which is a byte marked.
const TRACE_WORK: usize = 64;
const DROP_WORK: usize = 128;

/// Collects the values that a host object holds. See [`HostType::trace`](crate::HostType::trace).
pub struct Tracer<'a> {
    handles: &'a Handles<Val<'static>>,
    /// The slots of all that it reports, and of the `Object<T>`s among them.
    found: Vec<u32>,
    owned: Vec<u32>,
}

impl Tracer<'_> {
    /// Reports one handle that the object owns.
    pub fn visit(&mut self, value: &impl AsRef<Value>) {
        let value = value.as_ref();
        if let Some(index) = value.index_in(self.handles) {
            self.found.push(index);
            if value.shares_data() {
                self.owned.push(index);
            }
        }
    }
}

/// What some data reports.
fn trace<'a>(data: &dyn HostData, handles: &'a Handles<Val<'static>>) -> Result<Tracer<'a>> {
    let mut tracer = Tracer {
        handles,
        found: Vec::new(),
        owned: Vec::new(),
    };
    handles.quietly(|| {
        guard_host(|| {
            data.trace(&mut tracer);
            Ok(tracer)
        })
    })
}

pub(super) struct Host {
    pub object: Ptr<'static, Object>,
    pub data: Rc<dyn HostData>,
    pub deed: Deed,
}

#[derive(Default)]
pub(super) struct Hosts {
    all: Vec<Host>,
    /// Those before this one have yet to be looked at in this phase.
    remaining: usize,
    /// The data of dead objects that an `Object<T>` still shares, with each object's address.
    shared: Vec<(usize, Weak<dyn HostData>)>,
    /// The objects for values that the host shares, by each value's address, and the reverse.
    identities: FxHashMap<usize, Ptr<'static, Object>>,
    addresses: FxHashMap<usize, usize>,
    pub failure: Option<Error>,
}

impl Hosts {
    pub fn add(&mut self, host: Host) {
        self.all.push(host);
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    /// Has the object at `place` and the last object own each other's data.
    pub fn exchange_with_last(&mut self, place: usize, objects: [Ptr<Object>; 2]) {
        let last = self.all.len() - 1;
        let found = [self.all[place].object, self.all[last].object];
        assert!(found.map(|at| at.address()) == objects.map(|at| at.address()));
        (self.all[last].object, self.all[place].object) = found.into();
    }

    pub fn with_identity(&self, address: usize) -> Option<Ptr<'static, Object>> {
        self.identities.get(&address).copied()
    }

    pub fn give_identity(&mut self, address: usize, object: Ptr<'static, Object>) {
        if let Some(dead) = self.identities.insert(address, object) {
            self.addresses.remove(&dead.address());
        }
        self.addresses.insert(object.address(), address);
    }

    pub fn begin(&mut self) {
        self.remaining = self.all.len();
    }

    fn note(&mut self, error: Error, method: &str, data: &dyn HostData) {
        self.failure
            .get_or_insert_with(|| error.within(format_args!("the `{method}` of {}", data.name())));
    }

    /// Asks each object what it holds. One that fails to say keeps it all alive.
    pub fn survey(&mut self, handles: &Handles<Val<'static>>, marker: &mut Marker) -> bool {
        while self.remaining > 0 && marker.has_time() {
            self.remaining -= 1;
            let (object, data) = (
                self.all[self.remaining].object,
                Rc::clone(&self.all[self.remaining].data),
            );
            let held = trace(&*data, handles)
                .map(|tracer| tracer.found)
                .unwrap_or_else(|error| {
                    self.note(error, "trace", &*data);
                    Vec::new()
                });
            handles.report(&held);
            marker.spend(TRACE_WORK + size_of_val(&held[..]));
            object.held.replace(held.into());
        }
        self.remaining == 0
    }

    pub fn prune(&mut self, handles: &Handles<Val<'static>>, marker: &mut Marker) -> bool {
        while self.remaining > 0 && marker.has_time() {
            self.remaining -= 1;
            marker.spend(TRACE_WORK / 4);
            if !self.all[self.remaining].object.is_marked() {
                let host = self.all.swap_remove(self.remaining);
                self.bury(host);
                marker.spend(DROP_WORK);
            }
        }
        if self.remaining > 0 {
            return false;
        }
        self.break_cycles(handles);
        if self.all.len() < self.all.capacity() / 8 {
            self.all.shrink_to_fit();
        }
        true
    }

    pub fn close(&mut self, handles: &Handles<Val<'static>>) {
        while let Some(host) = self.all.pop() {
            self.bury(host);
        }
        self.break_cycles(handles);
    }

    /// Drops the host's value here, and leaves the memory around it to the box.
    fn bury(&mut self, Host { object, data, deed }: Host) {
        if let Some(address) = self.addresses.remove(&object.address()) {
            self.identities.remove(&address);
        }
        if Rc::strong_count(&data) > 1 + usize::from(deed.is_held()) {
            drop(deed.withdraw());
            self.shared.push((object.address(), Rc::downgrade(&data)));
        } else if let Err(error) = data.clear() {
            self.note(error, "Drop", &*data);
        }
    }

    /// Each `Object<T>` counts as an owner of its data, so a cycle of them would never be dropped.
    /// This drops the data whose every owner is inside other data that is being dropped.
    fn break_cycles(&mut self, handles: &Handles<Val<'static>>) {
        let shared = std::mem::take(&mut self.shared);
        let left: Vec<_> = shared
            .into_iter()
            .filter_map(|(address, data)| Some((address, data.upgrade()?)))
            .collect();
        let numbers: FxHashMap<usize, usize> = left
            .iter()
            .enumerate()
            .map(|(number, (address, _))| (*address, number))
            .collect();
        let number_of = |index: &u32| match handles.remembered(*index)? {
            Val::Object(object) => numbers.get(&object.address()).copied(),
            _ => None,
        };
        let mut owners_inside = vec![0; left.len()];
        let mut held: Vec<Vec<usize>> = Vec::new();
        for (_, data) in &left {
            let owned = trace(&**data, handles)
                .map(|tracer| tracer.owned)
                .unwrap_or_default();
            held.push(owned.iter().filter_map(number_of).collect());
        }
        for &number in held.iter().flatten() {
            owners_inside[number] += 1;
        }
        // `left` itself is one owner.
        let mut is_kept: Vec<bool> = left
            .iter()
            .zip(owners_inside)
            .map(|((_, data), inside)| Rc::strong_count(data) > 1 + inside)
            .collect();
        let mut pending: Vec<usize> = (0..left.len()).filter(|&number| is_kept[number]).collect();
        while let Some(keeper) = pending.pop() {
            for &number in &held[keeper] {
                if !std::mem::replace(&mut is_kept[number], true) {
                    pending.push(number);
                }
            }
        }
        for ((_, data), is_kept) in left.iter().zip(is_kept) {
            if !is_kept && let Err(error) = data.clear() {
                self.note(error, "Drop", &**data);
            }
        }
    }
}
