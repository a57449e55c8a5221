//! The memory and the steps of each account (see `sandbox/account.rs`).
//!
//! Each page belongs to the account that was current when it was taken, and holds only that account's
//! objects. An object's payload belongs to the owner of its page, less any shares that others have in
//! it (`shares.rs`). Between cycles an account's count only grows, with what its code allocates. Each
//! cycle then corrects the count by what it has found alive.
//!
//! An account's limit is on its live data, which only a cycle over the whole heap can measure. A realm
//! with a small limit in a large heap would set off a cycle for every little garbage that it made. So
//! an account whose recent allocations were mostly garbage may hold more garbage than its limit.

use super::page::PAGE;
use super::shares::Tally;
use super::space::POOLS;
use crate::sandbox::{Account, Budget, Meter, Thresholds};
use std::rc::Weak;

/// What a realm has used. See [`Engine::realm_stats`](crate::Engine::realm_stats).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RealmStats {
    /// The bytes that are charged to the realm, with the garbage that has not been collected yet.
    pub in_use: usize,
    /// The bytes of those that the last finished collection found alive.
    pub live: usize,
    /// The steps that its code has taken, in all runs.
    pub steps: u64,
    /// Whether it has been [closed](crate::Engine::close_realm).
    pub is_closed: bool,
}

#[derive(Default)]
struct Books {
    /// The meter has this while the account is current.
    budget: Budget,
    /// The realm has the other end.
    realm: Weak<()>,
    is_closed: bool,
    /// Nothing refers to the account any more, so its number can be used again.
    is_vacant: bool,
    steps: u64,
    in_use: usize,
    live: usize,
    cells: usize,
    pages: usize,
    /// When the cycle began: the bytes in use, and the part of them outside the cells.
    in_use_before: usize,
    payload_before: usize,
    /// The bytes of the cells that were in use then, less those that the cycle has freed.
    old_cells: usize,
}

impl Books {
    /// `others` is the live data of all other accounts, and `free` the room under the engine's limit.
    fn plan(&mut self, found: usize, others: usize, free: usize) {
        let allocated = self.in_use_before.saturating_sub(self.live);
        let kept = found.saturating_sub(self.live);
        self.live = found;
        let Some(at) = &mut self.budget.thresholds else {
            return;
        };
        // Objects never move, so a few live ones can keep many pages. That is allowed up to the limit again.
        let gaps = (self.pages * PAGE).saturating_sub(self.cells);
        at.live = found.saturating_add(gaps.saturating_sub(at.limit.saturating_add(POOLS * PAGE)));
        let Some(room) = at.limit.checked_sub(at.live) else {
            return (at.soft, at.hard) = (0, 0);
        };
        // How much more the account will allocate before it is full, if it keeps the same part of it.
        let expected = room as f64 * allocated as f64 / (kept + at.limit / 64 + 1) as f64;
        let earned = (expected as usize)
            .min(others.saturating_mul(4))
            .min(free / 4);
        let reach = room.max(at.limit / 8).max(earned);
        at.soft = found.saturating_add(reach / 2).max(self.in_use + 1);
        at.hard = found.saturating_add(reach);
        (at.soft, at.grace) = (at.soft.min(at.hard), 0);
    }
}

pub(crate) struct Accounts {
    /// By `Account::index`. It is empty until a realm has an account. The engine's figures are not kept.
    books: Vec<Books>,
    /// The step count when the current account became so.
    first_step: u64,
}

impl Accounts {
    pub(super) const fn new() -> Self {
        Self {
            books: Vec::new(),
            first_step: 0,
        }
    }

    pub(super) fn open(&mut self, name: &str, limit: Option<usize>, realm: Weak<()>) -> Account {
        if self.books.is_empty() {
            self.books.push(Books::default());
        }
        let vacant = self.books.iter().position(|books| books.is_vacant);
        let index = vacant.unwrap_or_else(|| {
            self.books.push(Books::default());
            self.books.len() - 1
        });
        let account = Account(u32::try_from(index).expect("each account takes memory"));
        self.books[index] = Books {
            budget: Budget {
                account,
                name: Some(name.into()),
                thresholds: None,
            },
            realm,
            ..Books::default()
        };
        self.set_up(account, limit, 0);
        account
    }

    /// Sets an account's limit and its count of steps. The account must not be current.
    pub fn set_up(&mut self, account: Account, limit: Option<usize>, steps: u64) {
        let books = &mut self.books[account.index()];
        books.steps = steps;
        books.budget.thresholds = limit.map(|limit| Thresholds {
            limit,
            live: 0,
            soft: limit / 2,
            hard: limit,
            grace: 0,
        });
    }

    /// The account must not be current.
    pub fn limit(&self, account: Account) -> Option<usize> {
        (self.books[account.index()].budget.thresholds).map(|at| at.limit)
    }

    pub fn close(&mut self, account: Account) {
        self.books[account.index()].is_closed = true;
    }

    #[inline]
    pub fn is_closed(&self, account: Account) -> bool {
        (self.books.get(account.index())).is_some_and(|books| books.is_closed)
    }

    pub fn is_vacant(&self, account: Account) -> bool {
        self.books[account.index()].is_vacant
    }

    /// The account must not be current.
    pub fn name(&self, account: Account) -> &str {
        let name = &self.books[account.index()].budget.name;
        name.as_deref().unwrap_or_default()
    }

    /// The account must not be current.
    pub fn stats(&self, account: Account) -> RealmStats {
        let books = &self.books[account.index()];
        RealmStats {
            in_use: books.in_use,
            live: books.live,
            steps: books.steps,
            is_closed: books.is_closed,
        }
    }

    pub(super) fn switch(&mut self, account: Account, meter: &mut Meter) {
        let old = &mut self.books[meter.account().index()];
        old.in_use = meter.own_in_use();
        let steps = meter.steps().saturating_sub(self.first_step);
        old.steps = old.steps.saturating_add(steps);
        std::mem::swap(&mut old.budget, &mut meter.budget);
        let new = &mut self.books[account.index()];
        std::mem::swap(&mut new.budget, &mut meter.budget);
        meter.set_own_in_use(new.in_use);
        self.first_step = meter.steps();
    }

    /// Runs `change` on each realm's books, with those of the current account up to date.
    fn change_all(&mut self, meter: &mut Meter, mut change: impl FnMut(usize, &mut Books)) {
        let current = meter.account().index();
        for (index, books) in self.books.iter_mut().enumerate().skip(1) {
            if index != current {
                change(index, books);
                continue;
            }
            books.in_use = meter.own_in_use();
            std::mem::swap(&mut books.budget, &mut meter.budget);
            change(index, books);
            std::mem::swap(&mut books.budget, &mut meter.budget);
            meter.set_own_in_use(books.in_use);
        }
    }

    #[inline]
    pub(super) fn took_cells(&mut self, account: Account, bytes: usize) {
        if let Some(account) = account.of_realm() {
            self.books[account.index()].cells += bytes;
        }
    }

    /// `were_used` is false for cells that were claimed and never given an object.
    #[inline]
    pub(super) fn freed_cells(
        &mut self,
        owner: Account,
        bytes: usize,
        were_used: bool,
        meter: &mut Meter,
    ) {
        let Some(owner) = owner.of_realm() else {
            return;
        };
        let books = &mut self.books[owner.index()];
        books.cells -= bytes;
        if were_used {
            books.old_cells = books.old_cells.saturating_sub(bytes);
        }
        if owner == meter.account() {
            meter.set_own_in_use(meter.own_in_use().saturating_sub(bytes));
        } else {
            books.in_use = books.in_use.saturating_sub(bytes);
        }
    }

    #[inline]
    pub(super) fn count_pages(&mut self, owner: Account, change: isize) {
        if let Some(owner) = owner.of_realm() {
            let pages = &mut self.books[owner.index()].pages;
            *pages = pages.wrapping_add_signed(change);
        }
    }

    pub(super) fn begin_cycle(&mut self, meter: &mut Meter) {
        self.change_all(meter, |_, books| {
            books.in_use_before = books.in_use;
            books.payload_before = books.in_use.saturating_sub(books.cells);
            books.old_cells = books.cells;
        });
    }

    /// Does for each account what `Collector::count_payload` does for the engine.
    pub(super) fn count_payloads(&mut self, tally: &Tally, meter: &mut Meter) {
        self.change_all(meter, |index, books| {
            let now = books.in_use.saturating_sub(books.cells);
            let new = now.saturating_sub(books.payload_before);
            books.in_use = books.cells + new + tally.payload(index);
        });
    }

    /// Sets each account's thresholds, after a cycle that found `live` bytes in all.
    pub(super) fn plan(&mut self, live: usize, tally: &Tally, meter: &mut Meter) {
        let limit = meter.limits.memory.unwrap_or(usize::MAX);
        let (free, current) = (limit.saturating_sub(live), meter.account().index());
        self.change_all(meter, |index, books| {
            let found = books.old_cells + tally.payload(index);
            books.plan(found, live.saturating_sub(found), free);
            books.is_vacant = books.realm.strong_count() == 0
                && books.pages == 0
                && !tally.has_met(index)
                && index != current;
        });
    }
}
