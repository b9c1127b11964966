//! The default profile's two header words.
//!
//! The **bucket word** has all that bounds a probe, so no mask can be too old for it, and a
//! table may be followed by a smaller one:
//!
//! ```text
//! 63 .. 8           | 7       | 6       | 5 .. 0
//! the first bucket  | perfect | grouped | 64 less the capacity's logarithm
//! ```
//!
//! The **mask word** says which probe to run. One that is older than the table can only cause a miss.
//!
//! A **direct** table's mask word is a multiplier, searched for so that few keys collide, or none,
//! which makes the table **perfect**. A key's slot is the top bits of the product.
//!
//! A small table is always direct. A large one stays so while it is perfect, as it can be for
//! evenly spaced keys, and otherwise becomes **grouped**. A key then hashes to a group of 8
//! buckets, whose one-byte tags are compared at once, so a collision costs no branch.
//!
//! Both words are 0 until the first insert. `mcache_inline.h` fixes all this in other programs.

use super::shape::{BUCKET, GROUP, LINK};

/// The logarithm of the default profile's largest table that is never grouped.
pub const DIRECT_LOG2: u8 = 9;

/// How far up the bucket word a table's address lies.
pub const ADDRESS_SHIFT: u32 = 8;
/// In the bucket word: every key is in its home bucket.
pub const PERFECT: usize = 1 << 7;
/// In the bucket word: the table has tags.
pub const HAS_TAGS: usize = 1 << 6;
const SHIFT: usize = 63;

/// The mask word of a grouped table.
pub const GROUPED: usize = usize::MAX;

/// 2⁶⁴ over the golden ratio.
pub const GOLDEN: usize = 0x9e37_79b9_7f4a_7c15;

/// Multiplies, and folds the product's halves together so that every bit of `word` counts.
#[inline(always)]
fn scramble(word: usize) -> usize {
    let product = word as u128 * GOLDEN as u128;
    product as usize ^ (product >> 64) as usize
}

/// The `index`th multiplier of a series. It is larger than any restartable gate, and odd, so that
/// a key's highest bits count.
#[inline]
pub fn multiplier(index: usize) -> usize {
    scramble(scramble(index)) >> 2 | 1 << 62 | 1
}

/// Whether a mask word is a multiplier.
#[inline(always)]
pub fn is_direct(mask: usize) -> bool {
    mask as isize > 0
}

/// A bucket word with neither flag, if the address leaves room for the rest.
pub fn pack(table: usize, log2: u8) -> Option<usize> {
    (table.leading_zeros() >= ADDRESS_SHIFT)
        .then(|| table << ADDRESS_SHIFT | (64 - usize::from(log2)))
}

/// The slot that a hash leads to, in the table of this bucket word.
#[inline(always)]
pub fn slot(hash: usize, word: usize) -> usize {
    hash >> (word & SHIFT)
}

/// The hash of a key in a grouped table. Its top bits choose the group, and its lowest the tag.
#[inline(always)]
pub fn group_hash(key: usize) -> usize {
    scramble(key).swap_bytes()
}

/// A key's tag, which is never 0.
#[inline(always)]
pub fn tag(hash: usize) -> u8 {
    hash as u8 | 1
}

/// A group's name: -8 for the first, -16 for the second, and so on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group(pub isize);

impl Group {
    /// The group that a hash leads to, in the table of this bucket word.
    #[inline(always)]
    pub fn of(hash: usize, word: usize) -> Self {
        Self(!(slot(hash, word) | (GROUP - 1)) as isize)
    }

    pub(crate) fn next(self, word: usize) -> Self {
        Self((self.0 - GROUP as isize) | !slot(usize::MAX, word) as isize)
    }

    /// The offset of the group's tags. They fill from the lowest byte up.
    pub(crate) fn tags(self) -> isize {
        self.0 - LINK as isize
    }

    /// The offset of one of its buckets.
    pub fn bucket(self, lane: usize) -> usize {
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
