//! Values that something else keeps alive for a while: a call's arguments, or the forms that are
//! being compiled. Unlike a handle, such a value costs nothing to copy.

use super::{Heap, HostData, Sym, Val};
use crate::heap::Marker;
use std::cell::RefCell;
use std::marker::PhantomData;
use std::rc::{Rc, Weak};

/// A value that no collection frees during `'r`. What it refers to may change, and may then be
/// freed, so looking at it takes the heap.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
pub(crate) struct Rooted<'r>(Val<'static>, PhantomData<&'r ()>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RootedSym<'r>(Sym<'static>, PhantomData<&'r ()>);

impl<'r> Rooted<'r> {
    pub const NIL: Self = Self(Val::NIL, PhantomData);

    /// For the VM, which knows that it is on a stack.
    #[inline(always)]
    pub fn held(value: Val<'static>) -> Self {
        Self(value, PhantomData)
    }

    #[inline(always)]
    pub fn all_held(values: &'r [Val<'static>]) -> &'r [Self] {
        // SAFETY: the layouts are the same.
        unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
    }

    #[inline(always)]
    pub fn get<'h>(self, _: &Heap<'h>) -> Val<'h> {
        self.0
    }

    #[inline(always)]
    pub fn get_all<'h>(values: &'r [Self], _: &Heap<'h>) -> &'r [Val<'h>] {
        // SAFETY: the layouts are the same, and nothing is collected during `'h`.
        unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) }
    }

    /// The value, if it is not on the heap.
    pub fn immediate(self) -> Option<Val<'static>> {
        self.0.is_immediate().then_some(self.0)
    }

    #[inline(always)]
    pub fn is_nil(self) -> bool {
        self.0.is_nil()
    }

    /// The Rust value of a host object, which the object owns for as long as it lives.
    #[inline(always)]
    pub fn host_data(self) -> Option<&'r dyn HostData> {
        match self.0 {
            Val::Object(object) => Some(object.contents().data()),
            _ => None,
        }
    }

    pub fn symbol(self) -> Option<RootedSym<'r>> {
        match self.0 {
            Val::Symbol(symbol) => Some(RootedSym(symbol.sym(), PhantomData)),
            _ => None,
        }
    }
}

impl<'r> RootedSym<'r> {
    pub fn get<'h>(self, _: &Heap<'h>) -> Sym<'h> {
        self.0
    }

    pub fn value(self) -> Rooted<'r> {
        Rooted(Val::symbol(self.0), PhantomData)
    }
}

type PinList = RefCell<Vec<Val<'static>>>;

/// Keeps values alive until it is dropped.
pub(crate) struct Pins(Rc<PinList>);

impl Pins {
    pub fn pin(&self, value: Val) -> Rooted<'_> {
        if !value.is_immediate() {
            self.0.borrow_mut().push(value.stored());
        }
        Rooted(value.stored(), PhantomData)
    }

    pub fn pin_symbol(&self, symbol: Sym) -> RootedSym<'_> {
        self.pin(Val::symbol(symbol))
            .symbol()
            .expect("it is a symbol")
    }
}

#[derive(Default)]
pub(super) struct PinLists(Vec<Weak<PinList>>);

impl PinLists {
    pub fn mark(&self, marker: &mut Marker) {
        for pins in self.0.iter().filter_map(Weak::upgrade) {
            marker.values(&pins.borrow());
        }
    }
}

impl Heap<'_> {
    pub fn pins(&mut self) -> Pins {
        let (pins, lists) = (Rc::default(), &mut self.registries.pins.0);
        while lists.pop_if(|list| list.strong_count() == 0).is_some() {}
        lists.push(Rc::downgrade(&pins));
        Pins(pins)
    }
}
