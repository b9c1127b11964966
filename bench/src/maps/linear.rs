//! The floor: linear probing with no synchronisation, built once with all its keys in view.

use super::{Build, Entry, Map, Role, Word};

/// Searches for the multiplier that collides least, and keeps a small table three quarters empty.
pub type Tuned = Linear<true>;
/// Fibonacci hashing, half full at most.
pub type Textbook = Linear<false>;

const GOLDEN_RATIO: usize = 0x9e37_79b9_7f4a_7c15;
/// A constant shift and a mask in bytes make the hash three instructions.
const SHIFT: u32 = 32;
/// Beyond this many keys, more empty slots cost more in cache misses than they save in probes.
const SMALL: usize = 4096;
const MOST_TRIES: usize = 1024;
/// Bounds tries times keys, for each table.
const SEARCH_BUDGET: usize = 1 << 21;

#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
struct Bucket {
    key: usize,
    value: usize,
}

pub struct Linear<const TUNED: bool> {
    buckets: Box<[Bucket]>,
    multiplier: usize,
    byte_mask: usize,
}

impl<const TUNED: bool> Linear<TUNED> {
    /// The table, and how many slots its entries lie past their first, in all.
    fn place(entries: &[Entry], capacity: usize, multiplier: usize) -> (Self, usize) {
        let buckets = vec![Bucket::default(); capacity].into();
        let mut table =
            Self { buckets, multiplier, byte_mask: (capacity - 1) * size_of::<Bucket>() };
        let mut displacement = 0;
        for &(key, value) in entries {
            let mut slot = table.first_offset(key) / size_of::<Bucket>();
            while table.buckets[slot].key != 0 {
                slot = (slot + 1) & (capacity - 1);
                displacement += 1;
            }
            table.buckets[slot] = Bucket { key: key.get(), value: value.get() };
        }
        (table, displacement)
    }

    #[inline(always)]
    fn first_offset(&self, key: Word) -> usize {
        (key.get().wrapping_mul(self.multiplier) >> SHIFT) & self.byte_mask
    }

    #[inline(always)]
    fn at(&self, offset: usize) -> &Bucket {
        // SAFETY: each caller has masked the offset, so it is that of a bucket.
        unsafe { &*self.buckets.as_ptr().byte_add(offset) }
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.buckets.iter().filter_map(|bucket| Word::new(bucket.key).zip(Word::new(bucket.value)))
    }
}

impl<const TUNED: bool> Map for Linear<TUNED> {
    const NAME: &'static str = if TUNED { "floor tuned" } else { "floor textbook" };
    const ROLE: Role = Role::Floor;
    type Held = ();

    #[inline(always)]
    fn get(&self, key: Word, _: &()) -> usize {
        let mut offset = self.first_offset(key);
        loop {
            let bucket = self.at(offset);
            if bucket.key == key.get() {
                return bucket.value;
            }
            std::hint::cold_path();
            if bucket.key == 0 {
                return 0;
            }
            offset = (offset + size_of::<Bucket>()) & self.byte_mask;
        }
    }
}

impl<const TUNED: bool> Build for Linear<TUNED> {
    const INCREMENTAL: bool = false;

    fn build(entries: &[Entry]) -> Self {
        let slots_per_key = if TUNED && entries.len() <= SMALL { 4 } else { 2 };
        let capacity = (entries.len() * slots_per_key).next_power_of_two();
        // Scaled so that the bits under the mask are the top ones of the full product.
        let fibonacci =
            GOLDEN_RATIO >> (usize::BITS - SHIFT - (capacity * size_of::<Bucket>()).ilog2());
        let mut best = Self::place(entries, capacity, fibonacci);
        let tries = if TUNED { MOST_TRIES.min(SEARCH_BUDGET / entries.len().max(1)) } else { 0 };
        let mut random = fastrand::Rng::with_seed(0);
        for _ in 0..tries {
            if best.1 == 0 {
                break;
            }
            let candidate = Self::place(entries, capacity, random.usize(..) | 1);
            best = std::cmp::min_by_key(best, candidate, |(_, displacement)| *displacement);
        }
        best.0
    }
}
