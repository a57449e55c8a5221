//! One engine's share of the thread's `gc` heap.
//!
//! Every object is in a `Gc` box, marked and swept by the `gc` crate. Four things differ from plain
//! use of that crate, each for a measured reason:
//!
//! - Pairs, strings, symbols and captured variables share their boxes (`pool.rs`).
//! - A [`Ptr`] is a `Gc` with no root count, so copying a value writes nothing. Each engine has one
//!   rooted [`Anchor`], and tracing that traces the engine.
//! - The crate never starts a collection by itself. [`collect`] does, and the VM calls it only
//!   between instructions.
//! - Marking uses an explicit stack (`marker.rs`), and adds up the bytes that it finds.
//!
//! So the rule for all code that holds a `Val`: it stays valid until the VM next runs or host code
//! is called. Across those, it must be in a register, a pin or a `Value` handle.

use super::symbol::Symbols;
use super::{Env, Layout, Pair, Pos, Str, Sym, Val, Vector};
use super::{Handles, Located};
use crate::heap::pool::Pool;
use crate::heap::{Marker, Ptr, Traced, footprint, is_marking_again};
use crate::sandbox::{Limits, Meter};
use crate::source::{Location, Source};
use gc::{Finalize, Gc, Trace};
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;

/// The least that may be allocated between collections. This much garbage stays in the cache.
const LEAST_CREDIT: usize = 384 << 10;

thread_local! {
    /// Live bytes of all this thread's engines. A collection walks all of them.
    static THREAD_LIVE: Cell<usize> = const { Cell::new(0) };
    /// Host data of swept objects. Its destructors are foreign code, so they run after the sweep.
    static GRAVEYARD: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

/// The owner of a heap, which knows what else is in use.
pub(crate) trait Roots {
    fn heap(&mut self) -> &mut Heap;
    fn trace(&mut self, marker: &mut Marker);
}

struct Anchor(Cell<Option<NonNull<dyn Roots>>>);

impl Finalize for Anchor {}

// SAFETY: an anchor holds no `Gc`. Its owner is boxed, and `release` clears the pointer before the
// owner goes. A collection starts only in `collect`, or in host code, and in both cases every
// engine on the thread is stopped between instructions or inside a host function.
unsafe impl Trace for Anchor {
    unsafe fn trace(&self) {
        let Some(mut owner) = self.0.get().filter(|_| !is_marking_again()) else {
            return;
        };
        // SAFETY: as above.
        let owner = unsafe { owner.as_mut() };
        let mut marker = owner.heap().begin_marking();
        owner.trace(&mut marker);
        owner.heap().finish_marking(marker);
    }
    unsafe fn root(&self) {}
    unsafe fn unroot(&self) {}
    fn finalize_glue(&self) {}
}

/// Collects the thread's heap, and sets when `owner` should next do so.
pub(crate) fn collect(owner: &mut (impl Roots + 'static)) {
    let anchor = owner.heap().anchor.clone();
    anchor.0.set(Some(NonNull::from(&mut *owner)));
    sweep();
    let heap = owner.heap();
    let mut credit = LEAST_CREDIT.max(THREAD_LIVE.get() / 4 * 3);
    if let Some(limit) = heap.meter.limits.memory {
        // Half of the room is kept free of garbage, for requests that cannot wait for a collection.
        credit = credit.min((limit.saturating_sub(heap.live) / 2).max(limit / 32));
    }
    heap.meter
        .settle(heap.live, if heap.stress { -1 } else { credit as isize });
}

fn sweep() {
    gc::force_collect();
    drop(GRAVEYARD.take());
}

/// Frees everything that `heap` held. Nothing may use it afterwards.
pub(crate) fn release(heap: &mut Heap) {
    heap.anchor.0.set(None);
    heap.handles.revoke();
    heap.sweep_pools();
    THREAD_LIVE.set(THREAD_LIVE.get() - heap.live);
    // While the thread is ending, the crate's state may be gone. It was created first, so on the
    // usual platforms it outlasts the graveyard.
    if GRAVEYARD.try_with(|_| ()).is_ok() && gc::finalizer_safe() {
        sweep();
    }
}

pub(super) fn bury(data: Box<dyn Any>) {
    let _ = GRAVEYARD.try_with(|graveyard| graveyard.borrow_mut().push(data));
}

pub(crate) struct Heap {
    pub meter: Meter,
    pub(super) pairs: Pool<Pair>,
    pub(super) located: Pool<Located>,
    strings: Pool<Str>,
    cells: Pool<Cell<Val>>,
    pub symbols: Symbols,
    pub(super) handles: Handles,
    /// Values that Rust code holds while the VM runs.
    pub pins: Vec<Val>,
    /// The globals as an environment value. Their values live in the symbols.
    pub globals: Ptr<Env>,
    pub empty_layout: Ptr<Layout>,
    pub t: Sym,
    /// One bit for each primitive that compiled code has inlined, and for each whose name has since
    /// changed meaning. See `Inlined::mask`.
    pub inlined: u64,
    pub redefined: u64,
    /// Some environment binds a name that compiled code took for a macro or special form.
    pub syntax_shadowed: bool,
    /// Collect whenever possible, to test that everything in use is rooted.
    pub stress: bool,
    /// By `Pos::source`, less one.
    sources: Vec<Option<Arc<Source>>>,
    free_sources: Vec<u32>,
    live: usize,
    anchor: Gc<Anchor>,
}

impl Heap {
    pub fn new(limits: Limits) -> Self {
        gc::configure(|config| (config.threshold, config.leak_on_drop) = (usize::MAX, true));
        GRAVEYARD.with(|_| ());
        let empty_layout = Ptr::boxed(Layout::default());
        let mut symbols = Symbols::new();
        let t = symbols.add("t".into());
        let mut meter = Meter::new(limits);
        meter.settle(0, LEAST_CREDIT as isize);
        Self {
            meter,
            pairs: Pool::new(),
            located: Pool::new(),
            strings: Pool::new(),
            cells: Pool::new(),
            symbols,
            handles: Handles::new(),
            pins: Vec::new(),
            globals: Ptr::boxed(Env::new(Ptr::boxed(Layout::default()), None, &[])),
            empty_layout,
            t,
            inlined: 0,
            redefined: 0,
            syntax_shadowed: false,
            stress: false,
            sources: Vec::new(),
            free_sources: Vec::new(),
            live: 0,
            anchor: Gc::new(Anchor(Cell::new(None))),
        }
    }

    /// Makes `owner`, which must not move until `release`, the root of its heap.
    pub fn attach(owner: &mut (impl Roots + 'static)) {
        let anchor = owner.heap().anchor.clone();
        anchor.0.set(Some(NonNull::from(owner)));
    }

    fn begin_marking(&mut self) -> Marker {
        let mut marker = Marker::new(self.sources.len());
        self.handles.mark_roots(&mut marker);
        self.symbols.mark_roots(&mut marker);
        marker.values(&self.pins);
        marker.object(self.globals);
        marker.object(self.empty_layout);
        marker.value(Val::Symbol(self.t));
        marker
    }

    fn finish_marking(&mut self, mut marker: Marker) {
        marker.drain(&self.handles);
        self.handles.sweep();
        self.sweep_pools();
        for (index, (source, used)) in self.sources.iter_mut().zip(&marker.sources).enumerate() {
            if !used && source.take().is_some() {
                self.free_sources.push(index as u32);
            }
            marker.bytes += source.as_ref().map_or(0, |source| source_bytes(source));
        }
        THREAD_LIVE.set(THREAD_LIVE.get() - self.live + marker.bytes);
        self.live = marker.bytes;
    }

    fn sweep_pools(&mut self) {
        self.symbols.sweep();
        self.pairs.sweep();
        self.located.sweep();
        self.strings.sweep();
        self.cells.sweep();
    }

    /// Never collects and never fails. Code that makes something large reserves it first.
    #[inline]
    pub fn alloc<T: Traced>(&mut self, object: T) -> Ptr<T> {
        self.meter.charge(footprint(&object));
        Ptr::boxed(object)
    }

    #[inline]
    pub fn cell(&mut self, value: Val) -> Ptr<Cell<Val>> {
        self.meter.charge(size_of::<Val>());
        self.cells.add(Cell::new(value))
    }

    pub fn vector(&mut self, items: Vec<Val>) -> Val {
        Val::Vector(self.alloc(Vector::new(items)))
    }

    #[inline]
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> Val {
        self.add_string(Str::new(text.as_ref()))
    }

    #[inline]
    pub fn add_string(&mut self, text: Str) -> Val {
        self.meter.charge(text.footprint());
        Val::Str(self.strings.add(text))
    }

    /// Like `string`, without copying a long text.
    pub fn string_from(&mut self, bytes: Vec<u8>) -> Val {
        self.add_string(Str::from_vec(bytes))
    }

    pub fn bytes(&mut self, bytes: Vec<u8>) -> Val {
        Val::Bytes(self.alloc(RefCell::new(bytes)))
    }

    pub fn integer(&mut self, n: BigInt) -> Val {
        n.to_i64().map_or_else(|| Val::Big(self.alloc(n)), Val::Int)
    }

    #[inline]
    pub fn truth(&self, truth: bool) -> Val {
        if truth { Val::Symbol(self.t) } else { Val::Nil }
    }

    /// The number for `Pos::source`. The text is kept while any form or code refers to it.
    pub fn add_source(&mut self, source: &Arc<Source>) -> u32 {
        self.meter.charge(source_bytes(source));
        let index = self.free_sources.pop().unwrap_or_else(|| {
            self.sources.push(None);
            self.sources.len() as u32 - 1
        });
        self.sources[index as usize] = Some(Arc::clone(source));
        index + 1
    }

    pub fn locate(&self, pos: Pos) -> Option<Location> {
        let source = self
            .sources
            .get(pos.source.checked_sub(1)? as usize)?
            .as_ref()?;
        Some(source.at(pos.span(&source.text)))
    }
}

fn source_bytes(source: &Source) -> usize {
    128 + source.text.len()
}
