//! What a lookup asks of one range of reader code, and what it gets back.

use super::shape::{BUCKET, Hash, Shape};
use super::tuned::{self, Group};

/// One pass over a table. Working it out touches no table, so it needs no protection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    /// Look at one bucket.
    First {
        /// The bucket's offset.
        offset: usize,
    },
    /// Look bucket by bucket, until an empty one or all the way round.
    Scan {
        /// The first bucket's offset, before masking.
        start: usize,
        /// The mask in bytes, unless it is packed with the bucket pointer.
        byte_mask: usize,
    },
    /// Look group by group, until one with room or all the way round.
    Group {
        /// The first group.
        first: Group,
        /// The key's tag.
        tag: u8,
        /// The mask word.
        mask: usize,
    },
}

impl Probe {
    /// The probe that finds `key` wherever it is.
    #[inline(always)]
    pub fn thorough(shape: Shape, key: usize, mask: usize) -> Self {
        let scan =
            |hash: usize| Self::Scan { start: hash << BUCKET.ilog2(), byte_mask: mask * BUCKET };
        match shape.hash {
            Hash::Identity => scan(key),
            Hash::Shifted => scan(key ^ key >> 7),
            Hash::Tuned { .. } if tuned::is_direct(mask) => Self::direct(key, mask),
            Hash::Tuned { .. } => Self::grouped(key, mask),
        }
    }

    #[inline(always)]
    pub(crate) fn direct(key: usize, mask: usize) -> Self {
        Self::Scan { start: tuned::home(key, mask), byte_mask: tuned::byte_mask(mask) }
    }

    #[inline(always)]
    pub(crate) fn grouped(key: usize, mask: usize) -> Self {
        let (first, tag) = Group::of(key, mask);
        Self::Group { first, tag, mask }
    }
}

/// How a probe ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The key was there.
    Hit {
        /// Its value, still encoded.
        stored: usize,
        /// After a scan, the table's address, for decoding only: it may be freed by now.
        table: usize,
    },
    /// It was not.
    Miss,
    /// The reader was taken out of its range before it knew.
    Restarted,
}
