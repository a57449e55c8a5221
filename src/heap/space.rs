//! The allocator, and lazy sweeping.
//!
//! Each account has a *pool* for each class of cell. A pool claims up to 64 free cells of a page at once, as a word
//! of bits, and an allocation takes the lowest set bit. The meter is charged for the whole claim,
//! and during marking the whole claim is allocated black. So taking a cell is a few instructions,
//! which native code can also emit inline.
//!
//! Pages are swept by the collector's steps, and on demand when a pool needs room. A page with no
//! live cell goes back to its block, where any class can take it.
//!
//! Unused claims must be retired when marking begins and when sweeping begins, since their colour
//! would be wrong afterwards. During a sweep, a pool allocates only from pages that are new or
//! already swept.

use super::Accounts;
use super::blocks::Blocks;
use super::page::{Class, PAGE, Page, WORDS};
use crate::sandbox::{Account, Meter};
use std::ptr::NonNull;

/// There can be this many classes.
pub(crate) const POOLS: usize = 27;
/// During a sweep, a pool looks through this many pages for room before the heap grows.
const SWEPT_ON_DEMAND: usize = 16;
/// In the collector's unit of work, which is a byte marked.
const PAGE_WORK: usize = 256;
const DROP_WORK: usize = 64;

/// The cells that a pool has claimed and not handed out, as bits that count from `first`.
#[derive(Clone, Copy)]
struct Claim {
    free: u64,
    first: *mut u8,
}

impl Default for Claim {
    fn default() -> Self {
        Self {
            free: 0,
            first: std::ptr::null_mut(),
        }
    }
}

#[derive(Default)]
struct Pool {
    /// The page and the word that the claim is in.
    claimed: Option<(Page, usize)>,
    /// The other pages with free cells.
    open: Vec<Page>,
    /// The bytes of the free cells that have not been claimed.
    gaps: usize,
}

/// One account's pools.
#[derive(Default)]
struct Pools {
    /// Out of date while the account is current.
    claims: [Claim; POOLS],
    pools: [Pool; POOLS],
}

pub(super) struct Space {
    /// The current account's. They stay at one address, which native code knows.
    claims: [Claim; POOLS],
    /// By `Account::index`.
    pools: Vec<Pools>,
    pub accounts: Accounts,
    pub blocks: Blocks,
    /// The bytes of the cells that are in use or claimed.
    pub cells: usize,
    /// The bytes of the cells that the latest sweep has found marked.
    pub kept: usize,
    /// New objects are allocated black, that is, already marked. The write barrier tests this flag
    /// too.
    pub black: bool,
    pub poison: bool,
    sweeping: bool,
    /// The gaps that were left when a class last had to start on an empty block.
    gaps_at_growth: usize,
}

impl Space {
    pub fn new(poison: bool) -> Self {
        Self {
            claims: Default::default(),
            pools: vec![Pools::default()],
            accounts: Accounts::new(),
            blocks: Blocks::default(),
            cells: 0,
            kept: 0,
            black: false,
            poison,
            sweeping: false,
            gaps_at_growth: 0,
        }
    }

    fn pool(&mut self, account: Account, class: &Class) -> &mut Pool {
        &mut self.pools[account.index()].pools[class.pool]
    }

    /// Makes sure that a new account has pools.
    pub fn add_pools(&mut self, account: Account) {
        if account.index() == self.pools.len() {
            self.pools.push(Pools::default());
        }
    }

    pub fn switch(&mut self, account: Account, meter: &mut Meter) {
        self.pools[meter.account().index()].claims = self.claims;
        self.claims = self.pools[account.index()].claims;
        self.accounts.switch(account, meter);
    }

    /// A free cell. It must be given an object before the next step of the collector.
    #[inline(always)]
    pub fn take(&mut self, class: &'static Class, meter: &mut Meter) -> NonNull<u8> {
        self.stock(class, meter);
        let claim = &mut self.claims[class.pool];
        let index = claim.free.trailing_zeros() as usize;
        claim.free &= claim.free - 1;
        // SAFETY: the claimed cells lie inside a page.
        unsafe { NonNull::new_unchecked(claim.first.add(index * class.size)) }
    }

    /// Makes sure that a pool has claimed a cell.
    #[inline(always)]
    pub fn stock(&mut self, class: &'static Class, meter: &mut Meter) {
        if self.claims[class.pool].free == 0 {
            self.refill(class, meter);
        }
    }

    /// The addresses of a pool's `free` and `first`.
    #[cfg(feature = "jit")]
    pub fn pool_fields(&self, class: &Class) -> (usize, usize) {
        let claim = &self.claims[class.pool];
        (
            (&raw const claim.free).addr(),
            (&raw const claim.first).addr(),
        )
    }

    #[cold]
    #[inline(never)]
    fn refill(&mut self, class: &'static Class, meter: &mut Meter) {
        loop {
            let (page, word) = match self.pool(meter.account(), class).claimed {
                Some((page, word)) if word + 1 < WORDS => (page, word + 1),
                _ => (self.page_with_room(class, meter), 0),
            };
            let free = page.claim(word, u64::MAX, self.black);
            let pool = self.pool(meter.account(), class);
            pool.claimed = Some((page, word));
            if free != 0 {
                let bytes = free.count_ones() as usize * class.size;
                pool.gaps = pool.gaps.saturating_sub(bytes);
                let first = page.first_cell(word);
                self.claims[class.pool] = Claim { free, first };
                return self.count_taken(bytes, meter);
            }
        }
    }

    fn page_with_room(&mut self, class: &'static Class, meter: &mut Meter) -> Page {
        for _ in 0..SWEPT_ON_DEMAND {
            let has_room =
                !self.pool(meter.account(), class).open.is_empty() || self.blocks.free_pages > 0;
            if has_room || self.sweep_page(meter).is_none() {
                break;
            }
        }
        let pool = self.pool(meter.account(), class);
        if let Some(page) = pool.open.pop() {
            return page;
        }
        pool.gaps += class.bytes_per_page();
        if self.blocks.free_pages * PAGE == self.blocks.spare {
            self.gaps_at_growth = self.gaps();
        }
        self.accounts.count_pages(meter.account(), 1);
        self.blocks.take_page(class, meter)
    }

    /// Like `take`, for an object that owns so much that it gets a box to itself.
    pub fn take_large(
        &mut self,
        class: &'static Class,
        payload: usize,
        meter: &mut Meter,
    ) -> NonNull<u8> {
        let page = self.blocks.take_large(class, payload, meter.account());
        self.accounts.count_pages(meter.account(), 1);
        page.claim(0, 1, self.black);
        self.count_taken(class.size, meter);
        NonNull::new(page.first_cell(0)).expect("a page does not start at zero")
    }

    fn count_taken(&mut self, bytes: usize, meter: &mut Meter) {
        self.cells += bytes;
        self.accounts.took_cells(meter.account(), bytes);
        meter.charge(bytes);
        meter.gaps = self.gaps();
    }

    fn count_freed(&mut self, bytes: usize, meter: &mut Meter) {
        self.cells -= bytes;
        meter.discount(bytes);
        meter.gaps = self.gaps();
    }

    /// The bytes that no object has, in the blocks that cannot be given back.
    fn gaps(&self) -> usize {
        self.blocks.bytes - self.blocks.spare - self.cells
    }

    /// An estimate of how many bytes of those gaps are of no use to what the program allocates.
    pub fn stranded(&self) -> usize {
        self.gaps_at_growth.min(self.gaps())
    }

    /// How many bytes of those gaps the cells of a class could fill.
    pub fn reusable(&self, class: &Class, account: Account) -> usize {
        let (free, pool) = (
            self.claims[class.pool].free,
            &self.pools[account.index()].pools[class.pool],
        );
        let pages = self.blocks.free_pages - self.blocks.spare / PAGE;
        free.count_ones() as usize * class.size + pool.gaps + pages * class.bytes_per_page()
    }

    /// Hands back the cells that were claimed and not used. Call this before changing `black`.
    pub fn retire_claims(&mut self, meter: &mut Meter) {
        self.pools[meter.account().index()].claims = std::mem::take(&mut self.claims);
        let mut returned = 0;
        for Pools { claims, pools } in &mut self.pools {
            for (claim, pool) in claims.iter_mut().zip(pools) {
                if let Some((page, word)) = pool.claimed.take() {
                    let bytes = claim.free.count_ones() as usize * page.class().size;
                    page.unclaim(word, std::mem::take(&mut claim.free));
                    pool.open.push(page);
                    pool.gaps += bytes;
                    returned += bytes;
                    self.accounts.freed_cells(page.owner(), bytes, false, meter);
                }
            }
        }
        self.count_freed(returned, meter);
    }

    /// # Safety
    /// Every object that will be used again must be marked.
    pub unsafe fn begin_sweep(&mut self, meter: &mut Meter) {
        self.retire_claims(meter);
        for pool in self.pools.iter_mut().flat_map(|own| &mut own.pools) {
            pool.open.clear();
            pool.gaps = 0;
        }
        self.blocks.begin_sweep();
        (self.black, self.sweeping, self.kept) = (false, true, 0);
    }

    /// Sweeps one page, and returns the work that it took. `None` when there are no more.
    pub fn sweep_page(&mut self, meter: &mut Meter) -> Option<usize> {
        if !self.sweeping {
            return None;
        }
        let Some(next) = self.blocks.next_unswept() else {
            self.sweeping = false;
            return None;
        };
        let (class, owner) = (next.page.class(), next.page.owner());
        if next.is_large && !next.page.has_marks() {
            self.blocks.free_page(&next);
            self.accounts.count_pages(owner, -1);
            self.accounts.freed_cells(owner, class.size, true, meter);
            self.count_freed(class.size, meter);
            return Some(PAGE);
        }
        // SAFETY: `begin_sweep` was promised it, and nothing has been put in this page since.
        let swept = unsafe { next.page.sweep(self.poison) };
        self.kept += swept.live * class.size;
        let room = class.bytes_per_page() - swept.live * class.size;
        if swept.live == 0 {
            self.blocks.free_page(&next);
            self.accounts.count_pages(owner, -1);
        } else if room > 0 && !next.is_large {
            let pool = self.pool(owner, class);
            pool.open.push(next.page);
            pool.gaps += room;
        }
        let freed = swept.freed * class.size;
        self.accounts.freed_cells(owner, freed, true, meter);
        self.count_freed(freed, meter);
        Some(PAGE_WORK + swept.dropped * DROP_WORK)
    }

    /// Drops every object, and lets go of every block.
    ///
    /// # Safety
    /// No object may be used again.
    pub unsafe fn clear(&mut self, meter: &mut Meter) {
        self.poison = false;
        self.retire_claims(meter);
        // The first round clears any marks that a cycle has left.
        while self.cells > 0 {
            // SAFETY: the caller promises it.
            unsafe { self.begin_sweep(meter) };
            while self.sweep_page(meter).is_some() {}
        }
        self.blocks = Blocks::default();
    }
}
