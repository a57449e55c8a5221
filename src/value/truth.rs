//! How `#t` differs from the name `t`.
//!
//! Truth is the symbol `t`, and a script may also have a variable of that name. So `#t` in code must
//! not be looked up, however many macros it has passed through, and yet must be `eq?` to `'t`. A
//! symbol value therefore carries one bit that says that it was made as a boolean. The bit is the low
//! one of the symbol's address, and comparisons ignore it, as they ignore what a nil was made as.

use super::{Heap, Sym, Symbol, Val};
use crate::heap::InHeap;
use std::marker::PhantomData;

/// Set in the payload of `t` if it was written `#t`, or came from a predicate or a Rust `bool`.
pub(crate) const BOOLEAN_BIT: usize = 1;

const _: () = assert!(align_of::<Symbol>() > BOOLEAN_BIT);

/// The payload of `Val::Symbol`: a `Sym`, and the boolean bit.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct SymbolValue<'h>(*const InHeap<Symbol>, PhantomData<Sym<'h>>);

impl<'h> SymbolValue<'h> {
    #[inline(always)]
    pub fn sym(self) -> Sym<'h> {
        // SAFETY: without the bit, this is the `Sym<'h>` that the value was made from.
        unsafe { &*self.0.map_addr(|address| address & !BOOLEAN_BIT) }
    }
}

impl<'h> From<Sym<'h>> for SymbolValue<'h> {
    #[inline(always)]
    fn from(symbol: Sym<'h>) -> Self {
        Self(symbol, PhantomData)
    }
}

impl std::ops::Deref for SymbolValue<'_> {
    type Target = InHeap<Symbol>;

    #[inline(always)]
    fn deref(&self) -> &InHeap<Symbol> {
        self.sym()
    }
}

impl PartialEq for SymbolValue<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0.addr() ^ other.0.addr() <= BOOLEAN_BIT
    }
}

impl<'h> Val<'h> {
    #[inline(always)]
    pub fn symbol(symbol: Sym<'h>) -> Self {
        Self::Symbol(symbol.into())
    }

    /// Whether this is `t` as a boolean. As code it is a constant, whatever the name `t` means.
    #[inline]
    pub fn is_boolean_true(self) -> bool {
        matches!(self, Self::Symbol(symbol) if symbol.0.addr() & BOOLEAN_BIT != 0)
    }
}

impl<'h> Heap<'h> {
    /// The payload of `#t`.
    #[inline]
    pub fn boolean_true(&self) -> SymbolValue<'h> {
        let t = std::ptr::from_ref(self.t);
        SymbolValue(t.map_addr(|address| address | BOOLEAN_BIT), PhantomData)
    }

    #[inline]
    pub fn truth(&self, truth: bool) -> Val<'h> {
        if truth {
            Val::Symbol(self.boolean_true())
        } else {
            Val::FALSE
        }
    }
}
