//! The default profile's mask word, which also says how its table is hashed.
//!
//! A **direct** table's mask word is a multiplier, searched for so that few keys collide, or
//! none. A key's slot is the top bits of the product, and the word's own low bits are the shift:
//!
//! ```text
//! 63 62 | 61 .. 8  | 7 | 6       | 5 .. 0
//!  0  1 | searched | 0 | perfect | 64 less the capacity's logarithm
//! ```
//!
//! A small table is always direct. A large one stays so while it is perfect, as it can be for
//! evenly spaced keys, and otherwise becomes **grouped** for good. Its mask word is then minus its
//! capacity. A key hashes to a group of 8 buckets, whose one-byte tags are compared at once, so a
//! collision costs no branch.
//!
//! A table's mask word never changes. One that is older than the table can only cause a miss.

use super::shape::{BUCKET, GROUP, LINK};

/// The logarithm of the default profile's largest table that is never grouped.
pub const DIRECT_LOG2: u8 = 9;

const SHIFT: usize = 63;
const PERFECT: usize = 1 << 6;
const DIRECT: usize = 1 << 62;
const SEARCHED: usize = DIRECT - (1 << 8);

/// 2⁶⁴ over the golden ratio.
const GOLDEN: usize = 0x9e37_79b9_7f4a_7c15;

/// The mask word of a cache that has never held anything.
pub const UNUSED: usize = DIRECT | PERFECT | SHIFT;

/// Multiplies, and folds the product's halves together so that every bit of `word` counts.
#[inline(always)]
fn scramble(word: usize) -> usize {
    let product = word as u128 * GOLDEN as u128;
    product as usize ^ (product >> 64) as usize
}

#[inline(always)]
pub fn is_direct(mask: usize) -> bool {
    mask as isize > 0
}

/// Whether every key of a direct table is in its home bucket.
#[inline(always)]
pub fn is_perfect(mask: usize) -> bool {
    mask & PERFECT != 0
}

/// A direct table's mask in bytes.
#[inline(always)]
pub fn byte_mask(mask: usize) -> usize {
    (usize::MAX >> (mask & SHIFT)) * BUCKET
}

/// The offset of a key's home bucket in a direct table.
#[inline(always)]
pub fn home(key: usize, mask: usize) -> usize {
    (key.wrapping_mul(mask) >> (mask & SHIFT)) * BUCKET
}

/// The mask word of a grouped table.
pub fn grouped(log2: u8) -> usize {
    usize::MAX << log2
}

/// A group's name: -8 for the first, -16 for the second, and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group(pub isize);

impl Group {
    /// A key's first group, and its tag, which is never 0.
    #[inline(always)]
    pub(crate) fn of(key: usize, mask: usize) -> (Self, u8) {
        let hash = scramble(key);
        (Self((hash & !(GROUP - 1) | mask) as isize), (hash >> 56) as u8 | 1)
    }

    pub(crate) fn next(self, mask: usize) -> Self {
        Self((self.0 - GROUP as isize) | mask as isize)
    }

    /// The offset of the group's tags. They fill from the lowest byte up.
    pub(crate) fn tags(self) -> isize {
        self.0 - LINK as isize
    }

    /// The offset of one of its buckets.
    pub(crate) fn bucket(self, lane: usize) -> usize {
        (self.0.unsigned_abs() - GROUP + lane) * BUCKET
    }
}

/// The lanes of a word of tags that hold `tag`, lowest first.
pub fn lanes(tags: usize, tag: u8) -> impl Iterator<Item = usize> {
    const LOW_SEVEN: usize = usize::MAX / 0xff * 0x7f;
    let difference = tags ^ usize::from_ne_bytes([tag; GROUP]);
    let mut equal = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
    std::iter::from_fn(move || {
        let lane = (equal != 0).then(|| equal.trailing_zeros() as usize / 8);
        equal &= equal.wrapping_sub(1);
        lane
    })
}

/// The mask word of a direct table with this multiplier, the `index`th of a series.
pub fn direct(log2: u8, index: usize, is_perfect: bool) -> usize {
    let perfect = if is_perfect { PERFECT } else { 0 };
    scramble(scramble(index)) & SEARCHED | DIRECT | perfect | (64 - usize::from(log2))
}
