//! The floor: linear probing with no synchronisation, built once with all its keys in view.

use super::{Build, Entry, Map, Role, Word};

/// Searches for a multiplier with no collisions, in ever emptier tables, and keeps the best.
pub type Tuned = Linear<true>;
/// Fibonacci hashing, half full at most.
pub type Textbook = Linear<false>;

const GOLDEN_RATIO: usize = 0x9e37_79b9_7f4a_7c15;
/// A constant shift and a mask in bytes make the hash three instructions.
const SHIFT: u32 = 32;
const SLOTS_A_KEY: [usize; 3] = [2, 4, 8];
const MOST_TRIES: usize = 1024;
/// Bounds tries times keys, for each capacity.
const SEARCH_BUDGET: usize = 1 << 20;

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

    /// A copy with one more entry and the same multiplier.
    pub fn with(&self, entry: Entry) -> Self {
        let filled = |bucket: &Bucket| Word::new(bucket.key).zip(Word::new(bucket.value));
        let entries: Vec<Entry> = self.buckets.iter().filter_map(filled).chain([entry]).collect();
        let capacity = self.buckets.len().max((2 * entries.len()).next_power_of_two());
        Self::place(&entries, capacity, self.multiplier).0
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
        let capacities = SLOTS_A_KEY.map(|slots| (entries.len() * slots).next_power_of_two());
        // Scaled so that the bits under the mask are the top ones of the full product.
        let fibonacci =
            GOLDEN_RATIO >> (usize::BITS - SHIFT - (capacities[0] * size_of::<Bucket>()).ilog2());
        let mut best = Self::place(entries, capacities[0], fibonacci);
        let tries =
            if TUNED { (SEARCH_BUDGET / entries.len().max(1)).clamp(1, MOST_TRIES) } else { 0 };
        let mut random = fastrand::Rng::with_seed(0);
        for capacity in
            capacities.into_iter().flat_map(|capacity| std::iter::repeat_n(capacity, tries))
        {
            if best.1 == 0 {
                break;
            }
            let candidate = Self::place(entries, capacity, random.usize(..) | 1);
            best = std::cmp::min_by_key(best, candidate, |(_, displacement)| *displacement);
        }
        best.0
    }
}
