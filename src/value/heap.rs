//! One engine's share of the thread's `gc` heap.
//!
//! Every object is a `Gc` box, marked and swept by the `gc` crate. Three things differ from plain
//! use of that crate, each for a measured reason:
//!
//! - A [`Ptr`] is a `Gc` with no root count, so copying a value writes nothing. Each engine has one
//!   rooted [`Anchor`], and tracing that traces the engine.
//! - The crate never starts a collection by itself. [`collect`] does, and the VM calls it only
//!   between instructions.
//! - Marking uses an explicit stack (`marker.rs`), and adds up the bytes that it finds.
//!
//! So the rule for all code that holds a `Val`: it stays valid until the VM next runs or host code
//! is called. Across those, it must be in a register, a pin or a `Value` handle.

use super::handle::Handles;
use super::symbol::Symbols;
use super::{Env, Layout, Marker, Pair, Pos, Str, Sym, Traced, Val, Vector};
use crate::source::{Limits, Location, Meter, Result, Source};
use gc::{Finalize, Gc, Trace};
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::sync::Arc;

/// The least that may be allocated between collections. This much garbage stays in the cache.
const LEAST_CREDIT: usize = 384 << 10;
/// A root count and a link to the next box.
const GC_HEADER: usize = 3 * size_of::<usize>();

thread_local! {
    /// Set when the crate traces a box, which it does only the first time that it marks it.
    static JUST_MARKED: Cell<bool> = const { Cell::new(false) };
    /// Live bytes of all this thread's engines. A collection walks all of them.
    static THREAD_LIVE: Cell<usize> = const { Cell::new(0) };
    /// Host data of swept objects. Its destructors are foreign code, so they run after the sweep.
    static GRAVEYARD: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

/// What the crate sees in each box: an object with no children, since `Marker` visits those.
#[repr(transparent)]
struct Leaf<T>(T);

impl<T> Finalize for Leaf<T> {}

// SAFETY: a `Leaf` holds no `Gc`, only `Ptr`s, which have no root state to maintain. Whoever marks
// a leaf goes on to mark what it points to. No object's destructor follows a `Ptr`.
unsafe impl<T: 'static> Trace for Leaf<T> {
    #[inline]
    unsafe fn trace(&self) {
        JUST_MARKED.set(true);
    }
    unsafe fn root(&self) {}
    unsafe fn unroot(&self) {}

    /// After finalising, the crate marks again and lists the unmarked boxes a second time, for
    /// nothing. Marking the dead here keeps that list empty. It frees those on the first list.
    fn finalize_glue(&self) {
        let address = std::ptr::from_ref(self).addr();
        NonNull::new(std::ptr::with_exposed_provenance_mut::<T>(address))
            .map(|object| Ptr(object).mark());
    }
}

/// An unrooted pointer to an object on the heap. It compares and hashes by address.
pub(crate) struct Ptr<T>(NonNull<T>);

impl<T: 'static> Ptr<T> {
    /// A reference that is good for as long as the pointer is.
    #[inline(always)]
    pub fn get<'a>(self) -> &'a T {
        // SAFETY: by the rule at the top of this file, a `Ptr` in use points to a live box.
        unsafe { self.0.as_ref() }
    }

    pub fn address(self) -> usize {
        self.0.addr().get()
    }

    /// Marks the box. True if it was not marked before.
    #[inline]
    pub(super) fn mark(self) -> bool {
        // SAFETY: the pointer came from `Gc::as_ptr` on a `Gc<Leaf<T>>`. The rebuilt `Gc` is not
        // dropped, so no root count changes. This runs only inside the crate's mark phase.
        unsafe { ManuallyDrop::new(Gc::from_raw(self.0.as_ptr().cast::<Leaf<T>>())).trace() };
        JUST_MARKED.replace(false)
    }
}

impl<T: 'static> std::ops::Deref for Ptr<T> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        self.get()
    }
}

impl<T> Clone for Ptr<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Ptr<T> {}
impl<T> Eq for Ptr<T> {}

impl<T> PartialEq for Ptr<T> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> std::hash::Hash for Ptr<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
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
        let Some(mut owner) = self.0.get() else {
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

/// The bytes that an object takes, with its box and all that it owns.
#[inline(always)]
pub(super) fn footprint<T: Traced>(object: &T) -> usize {
    (GC_HEADER + size_of::<T>()).next_multiple_of(16) + object.payload()
}

fn boxed<T: Traced>(object: T) -> Ptr<T> {
    let rooted = Gc::new(Leaf(object));
    // `finalize_glue` gets back to the box's header by address.
    Gc::as_ptr(&rooted).expose_provenance();
    // SAFETY: the address of a box's contents is not null.
    Ptr(unsafe { NonNull::new_unchecked(Gc::as_ptr(&rooted).cast::<T>().cast_mut()) })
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
    heap.symbols.forget();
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
        let empty_layout = boxed(Layout::default());
        let mut symbols = Symbols::new();
        let t = symbols.add(boxed(super::Symbol::new("t".into())));
        let mut meter = Meter::new(limits);
        meter.settle(0, LEAST_CREDIT as isize);
        Self {
            meter,
            symbols,
            handles: Handles::new(),
            pins: Vec::new(),
            globals: boxed(Env::new(boxed(Layout::default()), None, &[])),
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
        self.symbols.sweep();
        for (index, (source, used)) in self.sources.iter_mut().zip(&marker.sources).enumerate() {
            if !used && source.take().is_some() {
                self.free_sources.push(index as u32);
            }
            marker.bytes += source.as_ref().map_or(0, |source| source_bytes(source));
        }
        THREAD_LIVE.set(THREAD_LIVE.get() - self.live + marker.bytes);
        self.live = marker.bytes;
    }

    /// Never collects and never fails. Code that makes something large reserves it first.
    #[inline]
    pub fn alloc<T: Traced>(&mut self, object: T) -> Ptr<T> {
        self.meter.charge(footprint(&object));
        boxed(object)
    }

    #[inline]
    pub fn cons(&mut self, car: Val, cdr: Val) -> Val {
        Val::Pair(self.alloc(Pair::new(car, cdr, Pos::NONE)))
    }

    /// Accounts for making this many pairs.
    pub fn afford_pairs(&mut self, count: usize) -> Result<()> {
        self.meter
            .reserve(count.saturating_mul((GC_HEADER + size_of::<Pair>()).next_multiple_of(16)))
    }

    pub fn list(&mut self, items: &[Val]) -> Result<Val> {
        self.list_onto(items, Val::Nil)
    }

    pub fn list_onto(&mut self, items: &[Val], tail: Val) -> Result<Val> {
        self.afford_pairs(items.len())?;
        items
            .iter()
            .rev()
            .enumerate()
            .try_fold(tail, |list, (count, &item)| {
                self.meter.pace(count)?;
                Ok(self.cons(item, list))
            })
    }

    /// A list of what `make` gives for each item.
    pub fn list_of<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut make: impl FnMut(&mut Self, T) -> Result<Val>,
    ) -> Result<Val> {
        let mut values = Vec::new();
        for item in items {
            values.push(make(self, item)?);
            self.meter.pace(values.len())?;
            self.afford_pairs(values.len())?;
        }
        self.list(&values)
    }

    pub fn vector(&mut self, items: Vec<Val>) -> Val {
        Val::Vector(self.alloc(Vector::new(items)))
    }

    #[inline]
    pub fn string(&mut self, text: impl AsRef<[u8]>) -> Val {
        Val::Str(self.alloc(Str::new(text.as_ref().into())))
    }

    /// Like `string`, without copying a long text.
    pub fn string_from(&mut self, bytes: Vec<u8>) -> Val {
        Val::Str(self.alloc(Str::from_vec(bytes)))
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
