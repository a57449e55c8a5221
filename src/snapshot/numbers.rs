//! The saver's map from an object's address to its number.
//!
//! Objects that were made together are near each other, and are mostly saved together. So neighbours share
//! an entry of the hash table, which avoids a cache miss for each object.

use rustc_hash::FxHashMap;

/// Nearly every key is a multiple of this.
const ALIGNMENT: usize = 16;
const GROUP: usize = 32;

#[derive(Default)]
pub(super) struct Numbers {
    /// Each number is stored plus one, so that zero means none.
    groups: FxHashMap<usize, [u32; GROUP]>,
}

/// The group of a key, and its place there. Keys with different remainders are in different groups.
#[inline]
fn place(key: usize) -> (usize, usize) {
    let index = key / ALIGNMENT % GROUP;
    (key - index * ALIGNMENT, index)
}

impl Numbers {
    pub const MOST: usize = u32::MAX as usize;

    #[inline]
    pub fn get(&self, key: usize) -> Option<u32> {
        let (group, index) = place(key);
        self.groups.get(&group)?[index].checked_sub(1)
    }

    /// `number` must be less than `MOST`.
    #[inline]
    pub fn insert(&mut self, key: usize, number: u32) {
        let (group, index) = place(key);
        self.groups.entry(group).or_default()[index] = number + 1;
    }

    /// Its memory, with the room that it needs to grow.
    pub fn bytes(&self) -> usize {
        3 * self.groups.capacity() * size_of::<(usize, [u32; GROUP])>()
    }
}
