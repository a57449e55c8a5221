//! Divides payloads among accounts while marking.
//!
//! A payload belongs to the owner of its object's page. But code may add to a container that another
//! account made, and must then pay for what it added. So each such container has `Shares`.
//!
//! A share is counted by the element, and not by the growth of the buffer. Otherwise whoever happened
//! to add the element that doubled a large table would pay for everybody's.

use super::is_marked;
use super::page::Page;
use crate::sandbox::Account;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// A host may claim any size for its data. Past this a figure is only kept from overflowing.
const MOST: usize = usize::MAX / 16;

/// What accounts other than a container's owner have added to it.
#[derive(Default)]
pub(crate) struct Shares {
    pub bytes: SmallVec<[(Account, usize); 2]>,
    /// Who added each element. The owner added any that lie past its end.
    pub payers: Vec<Account>,
}

impl Shares {
    fn change(&mut self, payer: Account, by: isize) {
        match self.bytes.iter_mut().find(|(known, _)| *known == payer) {
            Some((_, bytes)) => *bytes = bytes.saturating_add_signed(by).min(MOST),
            None => self.bytes.push((payer, by.max(0) as usize)),
        }
        self.bytes.retain(|&mut (_, bytes)| bytes > 0);
    }
}

#[derive(Default)]
pub(crate) struct Tally {
    /// By `Account::index`: the bytes that this cycle has found, or `None` if it has not met the
    /// account. It is empty until a realm has an account.
    payloads: Vec<Option<usize>>,
    /// By the container's address.
    shares: FxHashMap<usize, Shares>,
}

/// # Safety
/// The address must be that of an object which has not been swept.
#[inline]
pub(crate) unsafe fn owner_of(address: usize) -> Account {
    // SAFETY: the caller promises it.
    unsafe { Page::holding(address) }.owner()
}

impl Tally {
    /// Whether any realm has an account.
    #[inline(always)]
    pub fn is_kept(&self) -> bool {
        !self.payloads.is_empty()
    }

    /// A new account counts as met, since the cycle under way cannot have looked for it.
    pub(super) fn open(&mut self, account: Account) {
        let length = self.payloads.len().max(account.index() + 1);
        self.payloads.resize(length, None);
        self.payloads[account.index()] = Some(0);
    }

    pub(super) fn begin_cycle(&mut self) {
        self.payloads.fill(None);
    }

    pub(super) fn payload(&self, index: usize) -> usize {
        self.payloads[index].unwrap_or(0)
    }

    pub(super) fn has_met(&self, index: usize) -> bool {
        self.payloads[index].is_some()
    }

    #[inline]
    pub fn count(&mut self, account: Account, bytes: usize) {
        if let Some(payload) = self.payloads.get_mut(account.index()) {
            *payload = Some((payload.unwrap_or(0) + bytes.min(MOST)).min(MOST));
        }
    }

    /// # Safety
    /// As for `owner_of`.
    #[inline(never)]
    pub(super) unsafe fn divide(&mut self, address: usize, payload: usize) {
        let mut rest = payload;
        if let Some(shares) = self.shares.get(&address) {
            let shares = shares.bytes.clone();
            let total: f64 = shares.iter().map(|&(_, bytes)| bytes as f64).sum();
            let scale = (payload as f64 / total).min(1.0);
            for (payer, bytes) in shares {
                let part = rest.min((bytes as f64 * scale) as usize);
                self.count(payer, part);
                rest -= part;
            }
        }
        // SAFETY: the caller promises it.
        self.count(unsafe { owner_of(address) }, rest);
    }

    /// Forgets the containers that have died. Call this only after marking is over.
    pub(super) fn prune(&mut self) {
        // SAFETY: each was an object's address, and no sweep has come since it was last found marked.
        (self.shares).retain(|&address, _| unsafe { is_marked(address) });
    }

    #[inline]
    pub fn has_shares(&self, address: usize) -> bool {
        self.shares.contains_key(&address)
    }

    /// Notes that `payer` has added the element at `index` to a container of `owner`'s.
    ///
    /// # Safety
    /// As for `owner_of`.
    pub unsafe fn add(&mut self, address: usize, index: usize, bytes: usize, payer: Account) {
        // SAFETY: the caller promises it.
        let owner = unsafe { owner_of(address) };
        if payer != owner {
            let shares = self.shares.entry(address).or_default();
            shares.payers.resize(index, owner);
            shares.payers.push(payer);
            shares.change(payer, bytes as isize);
        }
    }

    /// Notes that the element at `index` has gone, and that the one at `last` has taken its place.
    ///
    /// # Safety
    /// As for `owner_of`.
    pub unsafe fn remove(&mut self, address: usize, index: usize, last: usize, bytes: usize) {
        let Some(shares) = self.shares.get_mut(&address) else {
            return;
        };
        // SAFETY: the caller promises it.
        shares.payers.resize(last + 1, unsafe { owner_of(address) });
        let payer = shares.payers.swap_remove(index);
        shares.change(payer, -(bytes as isize));
    }

    /// Like `add` and `remove`, for an object with no elements. What goes is taken from `payer`'s share.
    ///
    /// # Safety
    /// As for `owner_of`.
    pub unsafe fn resize(&mut self, address: usize, before: usize, after: usize, payer: Account) {
        let (before, after) = (before.min(MOST), after.min(MOST));
        // SAFETY: the caller promises it.
        if before != after && payer != unsafe { owner_of(address) } {
            let shares = self.shares.entry(address).or_default();
            shares.change(payer, after as isize - before as isize);
        }
        if after < before
            && let Some(shares) = self.shares.get_mut(&address)
        {
            for (_, bytes) in &mut shares.bytes {
                *bytes = after.min(*bytes);
            }
        }
    }

    pub fn shares_in(&self, address: usize) -> Option<&Shares> {
        self.shares.get(&address)
    }

    /// # Safety
    /// As for `owner_of`.
    pub unsafe fn set_shares(&mut self, address: usize, mut shares: Shares) {
        (shares.bytes.iter_mut()).for_each(|(_, bytes)| *bytes = MOST.min(*bytes));
        self.shares.insert(address, shares);
    }

    pub fn forget(&mut self, address: usize) {
        self.shares.remove(&address);
    }
}
