//! Pages, with bitmap marking and sweeping.
//!
//! A page holds cells of one class, after a header with three bitmaps: the cells that are used,
//! those that are marked, and those whose object needs dropping. Objects have no headers of their
//! own. Pages are aligned to their size, so masking an object's address gives its page.
//!
//! A sweep replaces the used bitmap with the marked bitmap. It reads no cell, except to drop a dead
//! object that owns something. Only used cells are ever marked, and all marks are clear between
//! cycles.

use crate::sandbox::Account;
use std::cell::Cell;
use std::ptr::NonNull;

pub(super) const PAGE: usize = 1 << 12;
/// A page's bits for one purpose fill this many words.
pub(super) const WORDS: usize = 4;
const FIRST_CELL: usize = size_of::<Header>().next_multiple_of(16);
/// Fills freed cells in debug builds and stress tests. It is valid neither as a tag nor as a
/// pointer.
const POISON: u8 = 0xDB;

/// What must be done for a dead cell.
#[derive(Clone, Copy)]
pub(crate) enum Contents {
    Plain,
    Owning(unsafe fn(*mut u8)),
    /// Only the cells given to [`note_owning`] need it.
    SometimesOwning(unsafe fn(*mut u8)),
}

/// A kind of cell. Each has a pool of its own.
pub(crate) struct Class {
    pub(super) pool: usize,
    pub(super) size: usize,
    contents: Contents,
    /// The cells that fit a page.
    cells: [u64; WORDS],
    count: usize,
}

impl Class {
    /// Cells are aligned to eight bytes. With fewer than 16, a page would have more cells than bits.
    pub const fn new(pool: usize, size: usize, contents: Contents) -> Self {
        assert!(pool < super::POOLS && size >= 16 && size <= PAGE / 4 && size.is_multiple_of(8));
        let mut cells = [0; WORDS];
        let mut index = 0;
        while index < (PAGE - FIRST_CELL) / size {
            cells[index / 64] |= 1 << (index % 64);
            index += 1;
        }
        Self {
            pool,
            size,
            contents,
            cells,
            count: index,
        }
    }

    /// The class for one type.
    pub const fn of<T>(pool: usize) -> Self {
        unsafe fn drop_cell<T>(cell: *mut u8) {
            // SAFETY: a cell of this class holds a `T`.
            unsafe { cell.cast::<T>().drop_in_place() }
        }
        assert!(align_of::<T>() <= 8);
        let contents = if std::mem::needs_drop::<T>() {
            Contents::Owning(drop_cell::<T>)
        } else {
            Contents::Plain
        };
        let size = if size_of::<T>() < 16 {
            16
        } else {
            size_of::<T>().next_multiple_of(8)
        };
        Self::new(pool, size, contents)
    }

    #[cfg(feature = "jit")]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The bytes of a page that its cells can use.
    pub(super) fn bytes_per_page(&self) -> usize {
        self.count * self.size
    }
}

type Bits = [Cell<u64>; WORDS];

/// The fields that marking reads come first, in one cache line.
#[repr(C)]
struct Header {
    /// All clear between cycles.
    marked: Bits,
    /// 2^16 over the size of a cell, rounded up. It turns an offset into an index.
    reciprocal: u32,
    owner: Account,
    class: &'static Class,
    /// The cells that hold an object, or that a pool has claimed.
    used: Bits,
    owning: Bits,
}

/// What a sweep found in a page, in cells.
#[derive(Default)]
pub(super) struct Swept {
    pub live: usize,
    pub freed: usize,
    pub dropped: usize,
}

/// A page that has been formatted, and whose block has not been freed.
#[derive(Clone, Copy)]
pub(super) struct Page(NonNull<Header>);

impl Page {
    /// # Safety
    /// The address must lie in such a page.
    #[inline(always)]
    pub unsafe fn holding(address: usize) -> Self {
        let header = std::ptr::with_exposed_provenance_mut(address & !(PAGE - 1));
        // SAFETY: a page does not start at zero.
        Self(unsafe { NonNull::new_unchecked(header) })
    }

    /// # Safety
    /// `start` must be a whole page of a block, with no object in it.
    pub unsafe fn format(start: NonNull<u8>, class: &'static Class, owner: Account) -> Self {
        let header = Header {
            marked: Bits::default(),
            reciprocal: (1_usize << 16).div_ceil(class.size) as u32,
            owner,
            class,
            used: Bits::default(),
            owning: Bits::default(),
        };
        // SAFETY: the page is aligned, and nothing else refers to it.
        unsafe { start.cast().write(header) };
        Self(start.cast())
    }

    #[inline(always)]
    fn header(&self) -> &Header {
        // SAFETY: `format` wrote it.
        unsafe { self.0.as_ref() }
    }

    pub fn class(self) -> &'static Class {
        self.header().class
    }

    #[inline]
    pub fn owner(self) -> Account {
        self.header().owner
    }

    /// The first of the cells that a word of bits stands for.
    pub fn first_cell(self, word: usize) -> *mut u8 {
        self.0
            .as_ptr()
            .cast::<u8>()
            .wrapping_add(FIRST_CELL + word * 64 * self.class().size)
    }

    /// The word and the bit for the cell at an address.
    #[inline(always)]
    fn locate(self, address: usize) -> (usize, u64) {
        let index = ((address % PAGE - FIRST_CELL) * self.header().reciprocal as usize) >> 16;
        // The remainder changes nothing, but spares each caller a bounds check.
        (index / 64 % WORDS, 1 << (index % 64))
    }

    /// Marks a cell. True if it was not marked before.
    #[inline(always)]
    pub fn mark(self, address: usize) -> bool {
        let (word, bit) = self.locate(address);
        debug_assert!(
            self.header().used[word].get() & bit != 0,
            "a freed object is in use"
        );
        let marks = &self.header().marked[word];
        marks.replace(marks.get() | bit) & bit == 0
    }

    #[inline]
    pub fn is_marked(self, address: usize) -> bool {
        let (word, bit) = self.locate(address);
        self.header().marked[word].get() & bit != 0
    }

    pub fn has_marks(self) -> bool {
        self.header().marked.iter().any(|marks| marks.get() != 0)
    }

    /// Takes the free cells of one word that are among `wanted`, and returns them. Each must be
    /// given an object, or be handed to `unclaim`, before the page is swept.
    pub fn claim(self, word: usize, wanted: u64, marked: bool) -> u64 {
        let header = self.header();
        let cells = header.class.cells[word] & wanted & !header.used[word].get();
        header.used[word].update(|used| used | cells);
        if marked {
            header.marked[word].update(|marks| marks | cells);
        }
        if let Contents::Owning(_) = header.class.contents {
            header.owning[word].update(|owning| owning | cells);
        }
        cells
    }

    pub fn unclaim(self, word: usize, cells: u64) {
        let header = self.header();
        for bits in [&header.used, &header.marked, &header.owning] {
            bits[word].update(|bits| bits & !cells);
        }
    }

    /// Frees the cells that are not marked, and clears the marks.
    ///
    /// # Safety
    /// Nothing may use their objects again.
    pub unsafe fn sweep(self, poison: bool) -> Swept {
        let (header, mut swept) = (self.header(), Swept::default());
        let size = header.class.size;
        // Most pages are like this, and counting bits is slow on a processor that may be old.
        let is_plain = |word: usize| header.marked[word].get() | header.owning[word].get() == 0;
        if !poison
            && (0..WORDS)
                .all(|word| is_plain(word) && header.used[word].get() == header.class.cells[word])
        {
            header.used.iter().for_each(|used| used.set(0));
            swept.freed = header.class.count;
            return swept;
        }
        for word in 0..WORDS {
            let live = header.marked[word].take();
            let dead = header.used[word].replace(live) & !live;
            let owning = header.owning[word].get() & dead;
            header.owning[word].update(|owning| owning & live);
            swept.live += live.count_ones() as usize;
            swept.freed += dead.count_ones() as usize;
            swept.dropped += owning.count_ones() as usize;
            if let Contents::Owning(drop) | Contents::SometimesOwning(drop) = header.class.contents
            {
                for index in ones(owning) {
                    // SAFETY: the cell holds an object of its class, and its bits are now clear.
                    unsafe { drop(self.first_cell(word).add(index * size)) };
                }
            }
            if poison {
                for index in ones(dead) {
                    // SAFETY: the cell is free.
                    unsafe {
                        self.first_cell(word)
                            .add(index * size)
                            .write_bytes(POISON, size)
                    };
                }
            }
        }
        swept
    }
}

/// The indices of the bits that are set.
pub(super) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}

/// Has an object of a class that is `SometimesOwning` dropped when it dies.
///
/// # Safety
/// `address` must be that of a live object.
pub(crate) unsafe fn note_owning(address: usize) {
    // SAFETY: a live object is in a page.
    let page = unsafe { Page::holding(address) };
    let (word, bit) = page.locate(address);
    page.header().owning[word].update(|owning| owning | bit);
}
