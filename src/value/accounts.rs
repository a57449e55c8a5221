//! Charges an account for what it adds to a container. See `heap/shares.rs`.
//!
//! Each function takes the container as a reference to an object in the heap. A table, a row of slots,
//! a port and a host object are never anywhere else, which is what makes that safe.

use super::slots::Slots;
use super::{Heap, Layout, Object, Port, Table, Val};
use crate::heap::{Accounts, InHeap, Shares, owner_of};
use crate::sandbox::{Account, Meter};
use std::cell::RefCell;

/// # Safety
/// A reference to it that a `Heap` method is given must point to the start of an object in that heap.
pub(crate) unsafe trait Container {}

// SAFETY: only this module can make a table, a row or a host object, and it puts each in a cell.
unsafe impl Container for Table {}
// SAFETY: as above. A row is always at the start of its object.
unsafe impl Container for Slots {}
// SAFETY: as above.
unsafe impl Container for Object {}
// SAFETY: `InHeap` promises it.
unsafe impl Container for InHeap<RefCell<Port>> {}
// SAFETY: `InHeap` promises it.
unsafe impl Container for InHeap<Layout> {}

fn address(container: &impl Container) -> usize {
    std::ptr::from_ref(container).addr()
}

impl<T> InHeap<T> {
    /// The account that was current when it was made.
    pub fn owner_account(&self) -> Account {
        // SAFETY: it is in the heap.
        unsafe { owner_of(self.address()) }
    }
}

impl Val<'_> {
    /// The owner of its object, if it has one.
    pub fn owner_account(self) -> Option<Account> {
        // SAFETY: it is in the heap. The boolean bit of a symbol does not take it out of its page.
        self.address().map(|address| unsafe { owner_of(address) })
    }
}

impl Heap<'_> {
    pub fn accounts_mut(&mut self) -> &mut Accounts {
        self.collector.accounts_mut()
    }

    /// What other accounts have added to a container.
    pub fn shares_in(&self, container: Val) -> Option<&Shares> {
        self.collector.marker.tally.shares_in(container.address()?)
    }

    pub fn set_shares(&mut self, container: Val, shares: Shares) {
        if let Some(address) = container.address().filter(|_| !container.is_boolean_true()) {
            // SAFETY: it is in the heap.
            unsafe { self.collector.marker.tally.set_shares(address, shares) };
        }
    }

    #[inline(always)]
    pub fn has_accounts(&self) -> bool {
        self.collector.marker.tally.is_kept()
    }

    pub fn accounts(&self) -> &Accounts {
        self.collector.accounts()
    }

    /// Whether an account other than the current one pays for any of a container.
    #[inline(always)]
    pub fn is_shared(&self, container: &impl Container) -> bool {
        self.has_accounts() && {
            // SAFETY: see `Container`.
            let owner = unsafe { owner_of(address(container)) };
            owner != self.meter.account()
                || self.collector.marker.tally.has_shares(address(container))
        }
    }

    /// Runs `job`, which pays for a container's buffer. If the container is shared, only the engine is
    /// charged, since the accounts pay by the element.
    #[inline(always)]
    pub(super) fn for_buffer<T>(
        &mut self,
        container: &impl Container,
        job: impl FnOnce(&mut Meter) -> T,
    ) -> T {
        if self.is_shared(container) {
            self.meter.for_engine(job)
        } else {
            job(&mut self.meter)
        }
    }

    /// Notes that the current account has added the last element of a container, at `index`.
    #[inline(always)]
    pub(super) fn note_added(&mut self, container: &impl Container, index: usize, bytes: usize) {
        if self.is_shared(container) {
            let (tally, payer) = (&mut self.collector.marker.tally, self.meter.account());
            // SAFETY: see `Container`.
            unsafe { tally.add(address(container), index, bytes, payer) };
            self.meter.charge_account(bytes);
        }
    }

    /// Notes that the element at `index` has gone, and that the one at `last` has taken its place.
    #[inline(always)]
    pub(super) fn note_removed(
        &mut self,
        container: &impl Container,
        (index, last): (usize, usize),
        bytes: usize,
    ) {
        if self.has_accounts() {
            let tally = &mut self.collector.marker.tally;
            // SAFETY: see `Container`.
            unsafe { tally.remove(address(container), index, last, bytes) };
        }
    }

    pub(super) fn note_emptied(&mut self, container: &impl Container) {
        self.collector.marker.tally.forget(address(container));
    }

    /// Notes that the current account has changed an object's payload, and has been charged for that.
    #[inline(always)]
    pub fn note_resized(&mut self, object: &impl Container, before: usize, after: usize) {
        if self.has_accounts() {
            let (tally, payer) = (&mut self.collector.marker.tally, self.meter.account());
            // SAFETY: see `Container`.
            unsafe { tally.resize(address(object), before, after, payer) };
        }
    }
}
