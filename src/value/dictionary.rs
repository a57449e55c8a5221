//! The hash table behind tables, environments and the set of symbols.
//!
//! `indexmap` does the same job, but must scatter its keys. Chained buckets need not: here near
//! hashes have near buckets, so a run of integers or of new symbols walks through memory in order,
//! and a large table costs no more for each entry than a small one.

/// Up to this many entries are searched in order, with no buckets.
const FEW: usize = 8;
/// The end of a chain. Any other link is an entry's index and one.
const END: u32 = 0;

#[derive(Clone)]
struct Entry<T> {
    hash: u32,
    next: u32,
    item: T,
}

/// Items in the order that they were added. The caller hashes and compares them.
#[derive(Clone)]
pub(super) struct Dictionary<T> {
    entries: Vec<Entry<T>>,
    /// None, or a power of two and at least twice the capacity of `entries`.
    buckets: Box<[u32]>,
}

impl<T> Default for Dictionary<T> {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            buckets: Box::default(),
        }
    }
}

/// 2^64 over the golden ratio.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

#[inline(always)]
fn scatter(bits: u32) -> u32 {
    let product = u64::from(bits).wrapping_mul(GOLDEN);
    ((product ^ product >> 32).wrapping_mul(GOLDEN) >> 32) as u32
}

#[inline(always)]
fn narrow(hash: u64) -> u32 {
    (hash as u32).wrapping_add(((hash >> 32).wrapping_mul(GOLDEN) >> 32) as u32)
}

/// Hashes that differ only in the bits of a bucket's number never collide. Others do by chance.
#[inline(always)]
fn bucket(hash: u32, buckets: usize) -> usize {
    let high = (u64::from(hash) >> buckets.trailing_zeros()) as u32;
    hash.wrapping_add(scatter(high)) as usize & (buckets - 1)
}

impl<T> Dictionary<T> {
    pub const BYTES_EACH: usize = size_of::<Entry<T>>() + 2 * size_of::<u32>();

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.entries.get(index).map(|entry| &entry.item)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &T> {
        self.entries.iter().map(|entry| &entry.item)
    }

    pub fn bytes(&self) -> usize {
        self.entries.capacity() * size_of::<Entry<T>>() + size_of_val(&*self.buckets)
    }

    /// How many more bytes it will take after the next `push`.
    #[inline]
    pub fn growth(&self) -> usize {
        match self.len() == self.entries.capacity() {
            true => self.len().max(4) * Self::BYTES_EACH,
            false => 0,
        }
    }

    /// The first item with this hash that passes the test, and its index.
    #[inline(always)]
    pub fn find(&self, hash: u64, mut is_wanted: impl FnMut(&T) -> bool) -> Option<(usize, &T)> {
        let (hash, is_chained) = (narrow(hash), !self.buckets.is_empty());
        let mut link = match is_chained {
            true => self.buckets[bucket(hash, self.buckets.len())] as usize,
            false => self.len(),
        };
        loop {
            let index = link.wrapping_sub(1);
            let entry = self.entries.get(index)?;
            if entry.hash == hash && is_wanted(&entry.item) {
                return Some((index, &entry.item));
            }
            link = entry.next as usize;
        }
    }

    /// Adds an item that is not there yet.
    #[inline(never)]
    pub fn push(&mut self, hash: u64, item: T) {
        if self.len() == self.entries.capacity() {
            self.resize((2 * self.len()).max(4));
        }
        let (hash, next) = (narrow(hash), END);
        self.entries.push(Entry { hash, next, item });
        self.link(self.len() - 1);
    }

    /// Removes the item at `index`. The last item takes its place.
    pub fn swap_remove(&mut self, index: usize) {
        let last = self.len() - 1;
        if self.buckets.is_empty() {
            self.entries.swap_remove(index);
            return self.relink();
        }
        *self.link_to(index) = self.entries[index].next;
        if index != last {
            *self.link_to(last) = index as u32 + 1;
        }
        self.entries.swap_remove(index);
    }

    /// Makes room for this many items, in a dictionary that has none.
    pub fn reserve(&mut self, count: usize) {
        self.resize(count);
    }

    /// Gives back its room if most of that is unused.
    pub fn shrink_if_sparse(&mut self) {
        if self.len() < self.entries.capacity() / 8 {
            self.resize(4 * self.len());
        }
    }

    #[cold]
    fn resize(&mut self, capacity: usize) {
        self.buckets = Box::default();
        self.entries.shrink_to(capacity);
        self.entries.reserve_exact(capacity - self.len());
        if capacity > FEW {
            self.buckets = vec![END; (2 * capacity).next_power_of_two()].into();
        }
        self.relink();
    }

    /// Chains every entry, with the buckets empty.
    fn relink(&mut self) {
        (0..self.len()).for_each(|index| self.link(index));
    }

    /// With no buckets there is one chain, from the last entry to the first.
    #[inline(always)]
    fn link(&mut self, index: usize) {
        let entry = &mut self.entries[index];
        entry.next = match self.buckets.len() {
            0 => index as u32,
            count => std::mem::replace(
                &mut self.buckets[bucket(entry.hash, count)],
                index as u32 + 1,
            ),
        };
    }

    /// The link that leads to an entry, when there are buckets.
    fn link_to(&mut self, index: usize) -> &mut u32 {
        let head = bucket(self.entries[index].hash, self.buckets.len());
        let (mut previous, mut link) = (None, self.buckets[head] as usize);
        while link != index + 1 {
            (previous, link) = (Some(link - 1), self.entries[link - 1].next as usize);
        }
        match previous {
            Some(previous) => &mut self.entries[previous].next,
            None => &mut self.buckets[head],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Dictionary, bucket, narrow};
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    #[test]
    fn it_agrees_with_a_plain_list() {
        let hashes: [fn(u64) -> u64; 4] =
            [|key| key, |key| key << 40, |key| key % 3, |key| !key << 9];
        for seed in 0..80 {
            let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
            let (hash, keys) = (hashes[seed as usize % 4], 4 + seed * 3);
            let (mut dictionary, mut list) = (Dictionary::default(), Vec::new());
            for _ in 0..1000 {
                let key = random.next_u64() % keys;
                let found = dictionary
                    .find(hash(key), |&item| item == key)
                    .map(|(index, _)| index);
                assert_eq!(
                    found,
                    list.iter().position(|&item| item == key),
                    "seed {seed}"
                );
                match (found, random.next_u64() % 200) {
                    (_, 0) => dictionary.shrink_if_sparse(),
                    (_, 1) => dictionary = dictionary.clone(),
                    (Some(index), ..100) => {
                        dictionary.swap_remove(index);
                        list.swap_remove(index);
                    }
                    (Some(_), _) => {}
                    (None, _) => {
                        dictionary.push(hash(key), key);
                        list.push(key);
                    }
                }
                assert!(dictionary.iter().eq(&list), "seed {seed}");
            }
        }
    }

    #[test]
    fn no_stride_of_keys_makes_long_chains() {
        let strides = (0..50)
            .map(|bits| 1 << bits)
            .chain((1..15).map(|digits| 10_u64.pow(digits)));
        for stride in strides.flat_map(|stride| [stride, stride + 1, (stride + 2).wrapping_neg()]) {
            let mut lengths = [0; 1 << 13];
            for index in 0..1 << 12 {
                lengths[bucket(narrow(stride.wrapping_mul(index)), 1 << 13)] += 1;
            }
            let probes: usize = lengths.iter().map(|length| length * length).sum();
            assert!(
                probes < 4 << 12,
                "a stride of {stride} takes {probes} probes"
            );
        }
    }
}
