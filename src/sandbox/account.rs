//! Accounts, and the meter's share of their bookkeeping. `heap/accounts.rs` has the rest.
//!
//! An *account* is what a realm's memory and steps are charged to. One account is current at a time.
//! The meter counts its bytes with the same *credit* that counts the engine's, so allocation does no
//! extra work. The credit is cut short where the account needs the collector's attention.

use super::Meter;
use super::meter::size_text;
use crate::source::{Error, Limit};
use std::sync::Arc;

/// See `Thresholds::grace`.
const GRACE: usize = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Account(pub u32);

impl Account {
    /// The account of all code that is in no realm with a budget. Only the engine's limits apply to it.
    pub const ENGINE: Self = Self(0);

    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// `None` for the engine's.
    #[inline(always)]
    pub fn of_realm(self) -> Option<Self> {
        (self != Self::ENGINE).then_some(self)
    }
}

/// The thresholds on an account's memory in use, which the collector sets after each cycle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Thresholds {
    /// The limit on live data.
    pub limit: usize,
    /// What the last cycle found alive.
    pub live: usize,
    /// Past this, a cycle is due.
    pub soft: usize,
    /// Past this, the run needs a full collection before it may go on.
    pub hard: usize,
    /// An account that is over its limit may still allocate up to this, so that it can free its data.
    pub grace: usize,
}

/// What the meter knows of the current account.
#[derive(Clone, Debug, Default)]
pub(crate) struct Budget {
    pub account: Account,
    pub name: Option<Arc<str>>,
    pub thresholds: Option<Thresholds>,
}

impl Budget {
    /// How much may be allocated before the collector must look at this account.
    pub(super) fn credit(&self, in_use: usize) -> isize {
        let Some(at) = self.thresholds else {
            return isize::MAX;
        };
        let next = match in_use < at.soft {
            true => at.soft,
            false => at.hard.max(at.grace),
        };
        next.min(isize::MAX as usize) as isize - in_use as isize
    }
}

impl Meter {
    #[inline(always)]
    pub(crate) fn account(&self) -> Account {
        self.budget.account
    }

    /// Whether the engine or the current account has a memory limit.
    #[inline]
    pub(crate) fn has_memory_limit(&self) -> bool {
        self.limits.memory.is_some() || self.budget.thresholds.is_some()
    }

    /// The lower of those limits.
    pub(crate) fn memory_limit(&self) -> Option<usize> {
        let own = self.budget.thresholds.map(|at| at.limit);
        own.into_iter().chain(self.limits.memory).min()
    }

    /// Like `in_use`, for the current account.
    #[inline]
    pub(crate) fn own_in_use(&self) -> usize {
        (self.own_ceiling.wrapping_add_signed(-self.credit) as isize).max(0) as usize
    }

    /// Call this after changing `budget` too.
    pub(crate) fn set_own_in_use(&mut self, bytes: usize) {
        self.own_ceiling = bytes.wrapping_add_signed(self.credit);
        self.set_credit(self.full_credit());
    }

    /// The most that the current account may take in one request.
    #[inline]
    pub(super) fn own_room(&self) -> usize {
        self.budget.thresholds.map_or(usize::MAX, |at| {
            let before_collection = at.hard.saturating_sub(self.own_in_use());
            before_collection.min(at.limit.saturating_sub(at.live))
        })
    }

    pub(crate) fn is_own_cycle_due(&self) -> bool {
        (self.budget.thresholds).is_some_and(|at| self.own_in_use() >= at.soft)
    }

    pub(super) fn is_over_own_limit(&self) -> bool {
        (self.budget.thresholds).is_some_and(|at| self.own_in_use() > at.hard)
    }

    /// Gives the current account its grace, if a full collection has left it over its limit.
    pub(crate) fn allow_grace(&mut self) {
        let in_use = self.own_in_use();
        if let Some(at) = &mut self.budget.thresholds
            && at.live > at.limit
            && at.grace == 0
        {
            at.grace = in_use + GRACE;
        }
    }

    /// Charges the current account for bytes that the engine has counted already.
    pub(crate) fn charge_account(&mut self, bytes: usize) {
        self.set_own_in_use(self.own_in_use() + bytes);
    }

    /// Runs `job`, whose requests count for the engine and not for the current account.
    pub(crate) fn for_engine<T>(&mut self, job: impl FnOnce(&mut Self) -> T) -> T {
        let (own, thresholds) = (self.own_in_use(), self.budget.thresholds.take());
        let outcome = job(self);
        self.budget.thresholds = thresholds;
        self.set_own_in_use(own);
        outcome
    }

    #[cold]
    pub(super) fn own_refusal(&self) -> Error {
        let limit = size_text(self.budget.thresholds.map_or(0, |at| at.limit));
        let name = self.budget.name.as_deref().unwrap_or_default();
        let message = format!("the realm `{name}` has reached its memory limit of {limit}");
        Error::limit(Limit::Memory, message).of_account(self.account().0)
    }
}
