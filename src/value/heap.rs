//! One engine's values: making them, and having them collected.
//!
//! A `Heap<'h>` is an engine's heap during a time `'h` in which nothing can collect. Every value
//! that it makes or gives out lasts that long. Only the VM has a `Heap<'static>`, and only that can
//! collect. It lends everyone else a heap whose `'h` is a borrow of the whole engine.

use super::registries::Registries;
use super::size_classes::Fixed;
use super::{Builtins, Closure, Env, Layout, Pos, Str, Sym, Val};
use crate::bytecode::Inlining;
use crate::heap::{Class, Collector, HeapStats, InHeap, Marker, Ptr, Reason, Stress};
use crate::sandbox::{Account, Limits, Meter};
use crate::source::{Error, Location, Source};
use glam::DVec3;
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::cell::RefCell;
use std::ptr::NonNull;
use std::rc::{Rc, Weak};
use std::sync::Arc;

/// An object that owns this many bytes from the start gets a `gc` box to itself.
const LARGE: usize = 128 << 10;

pub(crate) struct Heap<'h> {
    pub meter: Meter,
    pub(super) collector: Collector,
    pub(super) registries: Registries,
    /// The globals as an environment value. Their values live in the symbols.
    pub globals: Ptr<'h, Env>,
    pub empty_layout: Ptr<'h, Layout>,
    pub t: Sym<'h>,
    /// What the globals have inlined and redefined. Each realm has its own, inside this one.
    pub inlining: Rc<Inlining>,
    /// Some environment binds a name that compiled code took for a macro or special form.
    pub syntax_shadowed: bool,
    /// A realm has been made.
    pub has_realms: bool,
    pub(super) has_aliases: bool,
    /// A point on its way between native code and a host function, which then needs no object.
    pub unboxed_point: DVec3,
    /// The host objects that calls have changed since `take_changed`. Those calls keep them alive.
    pub(super) changed: Vec<Val<'static>>,
    /// Counts the times that a host object has got another class.
    pub class_changes: usize,
}

/// Puts an object in a cell of its own class.
#[inline(always)]
pub(super) fn place<'h, T: Fixed + 'h>(
    object: T,
    collector: &mut Collector,
    meter: &mut Meter,
) -> Ptr<'h, T> {
    let cell = collector.take(T::CLASS, meter);
    // SAFETY: the cell is free, and made for a `T`.
    unsafe {
        cell.cast().write(object);
        cell.cast::<InHeap<T>>().as_ref()
    }
}

impl<'h> Heap<'h> {
    /// Never collects and never fails. Code that makes something large reserves it first.
    #[inline(always)]
    pub fn alloc<T: Fixed + 'h>(&mut self, object: T) -> Ptr<'h, T> {
        if let payload @ 1.. = object.payload() {
            self.meter.charge(payload);
        }
        place(object, &mut self.collector, &mut self.meter)
    }

    /// Like `alloc`, for an object that may be large. It must hold nothing of the host's.
    #[inline(always)]
    pub(super) fn alloc_data<T: Fixed + 'h>(&mut self, object: T) -> Ptr<'h, T> {
        let cell = self.cell_for(T::CLASS, object.payload());
        // SAFETY: the cell is free, and made for a `T`.
        unsafe {
            cell.cast().write(object);
            cell.cast::<InHeap<T>>().as_ref()
        }
    }

    #[inline]
    pub(super) fn cell_for(&mut self, class: &'static Class, payload: usize) -> NonNull<u8> {
        self.meter.charge(payload);
        if payload < LARGE {
            self.collector.take(class, &mut self.meter)
        } else {
            self.collector.take_large(class, payload, &mut self.meter)
        }
    }

    /// The write barrier. `old` gives the value that is about to be overwritten or removed.
    #[inline(always)]
    pub fn shade<'v>(&mut self, old: impl FnOnce() -> Val<'v>) {
        if self.collector.is_marking() {
            self.shade_now(old());
        }
    }

    #[cold]
    #[inline(never)]
    fn shade_now(&mut self, old: Val) {
        self.collector.marker.value(old);
    }

    /// The marker, during the part of a cycle in which the barrier is needed.
    #[inline(always)]
    pub fn marking(&mut self) -> Option<&mut Marker> {
        self.collector
            .is_marking()
            .then_some(&mut self.collector.marker)
    }

    #[inline]
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> Val<'h> {
        match text.as_ref() {
            short if short.len() <= super::string::SHORT => Val::Str(place(
                Str::short(short),
                &mut self.collector,
                &mut self.meter,
            )),
            long => self.add_string(Str::new(long)),
        }
    }

    #[inline(always)]
    pub fn add_string(&mut self, text: Str) -> Val<'h> {
        Val::Str(self.alloc_data(text))
    }

    /// For a string from `Str::followed_by`, whose buffer has been charged already.
    #[inline(always)]
    pub fn add_sharing_string(&mut self, text: Str) -> Val<'h> {
        /// What it owns apart from the buffer.
        const OWN_BYTES: usize = 128;
        self.meter.charge(OWN_BYTES);
        Val::Str(place(text, &mut self.collector, &mut self.meter))
    }

    /// Like `string`, without copying a long text.
    pub fn string_from(&mut self, bytes: Vec<u8>) -> Val<'h> {
        self.add_string(Str::from_vec(bytes))
    }

    pub fn bytes(&mut self, bytes: Vec<u8>) -> Val<'h> {
        Val::Bytes(self.alloc_data(RefCell::new(bytes)))
    }

    pub fn integer(&mut self, n: BigInt) -> Val<'h> {
        n.to_i64()
            .map_or_else(|| Val::Big(self.alloc_data(n)), Val::Int)
    }

    /// The number for `Pos::source`. The text is kept while any form or code refers to it.
    pub fn add_source(&mut self, source: &Arc<Source>) -> u32 {
        self.registries
            .sources
            .add(source, &mut self.collector.marker, &mut self.meter)
    }

    pub fn locate(&self, pos: Pos) -> Option<Location> {
        let source = self.source_of(pos)?;
        Some(source.at(pos.span(&source.text)))
    }

    /// See `Collector::open_account`.
    pub fn open_account(&mut self, name: &str, limit: Option<usize>, realm: Weak<()>) -> Account {
        if self.registries.gate.is_none() {
            let gate = self.make_gate();
            // SAFETY: the registries report it.
            self.registries.gate = Some(unsafe { gate.unbounded() });
        }
        self.collector.open_account(name, limit, realm)
    }

    /// See `bytecode/gate.rs`.
    pub fn gate(&self) -> Ptr<'h, Closure> {
        self.registries.gate.expect("an account has been opened")
    }

    /// See `bytecode/gate.rs`.
    pub fn dead_end(&mut self) -> Ptr<'h, Closure> {
        let known = self.registries.dead_end;
        // SAFETY: the registries report it.
        let closure = known.unwrap_or_else(|| unsafe { self.make_dead_end().unbounded() });
        self.registries.dead_end.insert(closure)
    }

    /// Only the VM may call this, since the running fiber must agree.
    #[inline]
    pub fn switch_account(&mut self, account: Account) {
        self.collector.switch_account(account, &mut self.meter);
    }

    pub fn stats(&self) -> HeapStats {
        self.collector.stats(&self.meter)
    }
}

impl Heap<'static> {
    /// # Safety
    /// No value may be used after the heap is dropped, nor after a collection that did not find it.
    pub unsafe fn new(limits: Limits, stress: Stress, builtins: Builtins) -> Self {
        let mut meter = Meter::new(limits);
        let mut collector = Collector::new(stress, &mut meter);
        let mut registries = Registries::new(builtins);
        let t = registries.symbols.add_truth(&mut collector, &mut meter);
        let empty_layout = place(Layout::empty(), &mut collector, &mut meter);
        let globals = Env::globals(
            place(Layout::empty(), &mut collector, &mut meter),
            &mut collector,
            &mut meter,
        );
        registries.fixtures = [Val::symbol(t), Val::Env(globals)];
        registries.empty_layout = Some(empty_layout);
        Self {
            meter,
            collector,
            registries,
            globals,
            empty_layout,
            t,
            inlining: Rc::default(),
            syntax_shadowed: false,
            has_realms: false,
            has_aliases: false,
            unboxed_point: DVec3::ZERO,
            changed: Vec::new(),
            class_changes: 0,
        }
    }

    /// When to collect, and how much.
    pub fn schedule(&mut self) -> (&mut Collector, &mut Meter) {
        (&mut self.collector, &mut self.meter)
    }

    /// Closes an account, or with `None` notes that a whole cycle has run since. See `Marker::closing`.
    pub fn close_account(&mut self, account: Option<Account>) {
        assert!(self.collector.is_idle());
        if let Some(account) = account {
            self.collector.accounts_mut().close(account);
        }
        self.collector.marker.closing = account;
    }

    /// Begins a cycle. `roots` marks what the VM holds. A thorough one gives back every empty block.
    pub fn begin_cycle(
        &mut self,
        reason: Reason,
        thorough: bool,
        roots: &mut dyn FnMut(&mut Marker),
    ) {
        self.collector.begin(
            reason,
            thorough,
            roots,
            &mut self.registries,
            &mut self.meter,
        );
    }

    /// Does about `work` of the cycle under way.
    pub fn advance_cycle(&mut self, work: usize, roots: &mut dyn FnMut(&mut Marker)) {
        // SAFETY: every store in this module runs the barrier, and `new` was promised the rest.
        unsafe {
            self.collector
                .advance(work, roots, &mut self.registries, &mut self.meter)
        };
    }

    /// The first panic in a host object's `trace` or `Drop` since this was last asked.
    pub fn take_host_failure(&mut self) -> Option<Error> {
        self.registries.hosts.failure.take()
    }
}

impl Drop for Heap<'_> {
    fn drop(&mut self) {
        self.registries.close();
        // SAFETY: the handles are empty now, and `new` was promised the rest.
        unsafe { self.collector.clear(&mut self.meter) };
    }
}
