//! Blocks: the allocations from the system that pages are cut from.
//!
//! A block has 4 to 64 pages, and a bitmap of those that are free. New blocks get larger as the
//! heap grows, so that a small engine stays small and a large engine needs few `gc` boxes (see
//! `owner.rs`). A page is taken from the first block that has a free page. That lets later blocks
//! become empty, and only an empty block can be released.
//!
//! A large object has a one-page block to itself, which is released when the object dies.

use super::owner::Deed;
use super::page::{Class, PAGE, Page, ones};
use crate::sandbox::{Account, Meter};
use std::alloc::{self, Layout};
use std::ptr::NonNull;
use std::rc::Rc;

const LEAST_PAGES: usize = 4;
const MOST_PAGES: usize = 64;
/// A new block is about the size of the heap divided by this.
const GROWTH: usize = 8;
/// A whole block counts against a memory limit once it holds an object. So a block larger than
/// `LEAST_PAGES` is at most the limit divided by this.
const SHARE_OF_LIMIT: usize = 256;

struct Memory {
    start: NonNull<u8>,
    layout: Layout,
    holds_large_object: bool,
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: the block has been let go of, so nothing can reach a large object in it. That page
        // was formatted when it was made. The memory came from `alloc` with this layout.
        unsafe {
            if self.holds_large_object {
                Page::holding(self.start.addr().get()).sweep(false);
            }
            alloc::dealloc(self.start.as_ptr(), self.layout);
        }
    }
}

struct Block {
    memory: Rc<Memory>,
    _deed: Deed,
    /// Bitmaps of pages: all the block's pages, the free pages, and the pages that await the sweep.
    all: u64,
    free: u64,
    unswept: u64,
}

impl Block {
    fn bytes(&self) -> usize {
        self.memory.layout.size()
    }

    fn start_of(&self, page: usize) -> NonNull<u8> {
        assert!(page * PAGE < self.bytes());
        // SAFETY: it lies inside the block.
        unsafe { self.memory.start.add(page * PAGE) }
    }
}

/// A page that awaits the sweep, and where it came from.
pub(super) struct Unswept {
    pub page: Page,
    pub is_large: bool,
    block: usize,
    bit: u64,
}

#[derive(Default)]
pub(super) struct Blocks {
    blocks: Vec<Option<Block>>,
    vacant: Vec<usize>,
    /// No block before this index has a free page.
    first_free: usize,
    /// No block before this one awaits the sweep.
    first_unswept: usize,
    /// No block from this one on is waiting to be given back.
    last_spare: usize,
    pub free_pages: usize,
    pub bytes: usize,
    /// The bytes of the blocks that have nothing in them.
    pub spare: usize,
}

impl Blocks {
    fn add(&mut self, pages: usize, payload: Option<usize>) -> usize {
        let layout = Layout::from_size_align(pages * PAGE, PAGE).expect("a block is small");
        // SAFETY: the size is not zero.
        let start = NonNull::new(unsafe { alloc::alloc(layout) })
            .unwrap_or_else(|| alloc::handle_alloc_error(layout));
        // `Page::holding` gets back to it by address.
        start.expose_provenance();
        let memory = Rc::new(Memory {
            start,
            layout,
            holds_large_object: payload.is_some(),
        });
        let all = u64::MAX >> (64 - pages);
        let block = Block {
            _deed: Deed::new(memory.clone(), layout.size() + payload.unwrap_or(0)),
            memory,
            all,
            free: all,
            unswept: 0,
        };
        let index = self.vacant.pop().unwrap_or(self.blocks.len());
        if index == self.blocks.len() {
            self.blocks.push(None);
        }
        self.blocks[index] = Some(block);
        self.free_pages += pages;
        self.bytes += layout.size();
        self.spare += layout.size();
        index
    }

    fn block(&mut self, index: usize) -> &mut Block {
        self.blocks[index].as_mut().expect("the block is in use")
    }

    fn take_from(&mut self, index: usize, class: &'static Class, owner: Account) -> Page {
        let block = self.block(index);
        let was_spare = if block.free == block.all {
            block.bytes()
        } else {
            0
        };
        let start = block.start_of(block.free.trailing_zeros() as usize);
        block.free &= block.free - 1;
        self.spare -= was_spare;
        self.free_pages -= 1;
        // SAFETY: the page was free.
        unsafe { Page::format(start, class, owner) }
    }

    /// An empty page for a class, from a new block if need be.
    pub fn take_page(&mut self, class: &'static Class, meter: &Meter) -> Page {
        if self.free_pages == 0 {
            let limit = meter.limits.memory.unwrap_or(usize::MAX);
            let bytes = (self.bytes / GROWTH).min(limit / SHARE_OF_LIMIT);
            self.first_free = self.add((bytes / PAGE).clamp(LEAST_PAGES, MOST_PAGES), None);
        }
        while self.blocks[self.first_free]
            .as_ref()
            .is_none_or(|block| block.free == 0)
        {
            self.first_free += 1;
        }
        self.take_from(self.first_free, class, meter.account())
    }

    /// A page for one object that owns `payload` bytes.
    pub fn take_large(&mut self, class: &'static Class, payload: usize, owner: Account) -> Page {
        let index = self.add(1, Some(payload));
        self.take_from(index, class, owner)
    }

    pub fn begin_sweep(&mut self) {
        for block in self.blocks.iter_mut().flatten() {
            block.unswept = block.all & !block.free;
        }
        (self.first_unswept, self.last_spare) = (0, self.blocks.len());
    }

    pub fn next_unswept(&mut self) -> Option<Unswept> {
        loop {
            if let Some(block) = self.blocks.get_mut(self.first_unswept)?
                && let Some(index) = ones(block.unswept).next()
            {
                block.unswept &= block.unswept - 1;
                return Some(Unswept {
                    // SAFETY: the page is not free, so it has been formatted.
                    page: unsafe { Page::holding(block.start_of(index).addr().get()) },
                    is_large: block.memory.holds_large_object,
                    block: self.first_unswept,
                    bit: 1 << index,
                });
            }
            self.first_unswept += 1;
        }
    }

    /// Takes back a page in which nothing is alive, and which no pool knows of.
    pub fn free_page(&mut self, page: &Unswept) {
        let block = self.block(page.block);
        block.free |= page.bit;
        self.spare += if block.free == block.all {
            block.bytes()
        } else {
            0
        };
        self.free_pages += 1;
        self.first_free = self.first_free.min(page.block);
        if page.is_large {
            self.release(page.block);
        }
    }

    fn release(&mut self, index: usize) -> usize {
        let bytes = self.block(index).bytes();
        self.blocks[index] = None;
        self.vacant.push(index);
        self.free_pages -= bytes / PAGE;
        self.bytes -= bytes;
        self.spare -= bytes;
        bytes
    }

    /// After a sweep, lets go of one empty block if more than `keep` bytes are spare. Returns its size.
    pub fn release_spare(&mut self, keep: usize) -> Option<usize> {
        while self.spare > keep {
            self.last_spare = self.last_spare.checked_sub(1)?;
            if self.blocks[self.last_spare]
                .as_ref()
                .is_some_and(|block| block.free == block.all)
            {
                return Some(self.release(self.last_spare));
            }
        }
        None
    }
}
