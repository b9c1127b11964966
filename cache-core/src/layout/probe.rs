//! What a lookup asks of one range of reader code, and what it gets back.

use super::shape::{BUCKET, Hash, Shape};
use super::tuned;

/// One pass over a table. Working it out touches no table, so it needs no protection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probe {
    /// Look at one bucket of a tuned table.
    First {
        /// The key times the multiplier.
        hash: usize,
    },
    /// Look bucket by bucket, until an empty one or all the way round.
    Scan {
        /// What [`Shape::home`] finds the first bucket from.
        start: usize,
        /// The mask in bytes, unless it is packed with the bucket pointer.
        byte_mask: usize,
    },
    /// Look group by group, until one with room or all the way round. A table with no tags misses.
    Group {
        /// What gives the first group and the key's tag.
        hash: usize,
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
            Hash::Tuned { .. } => Self::grouped(key),
        }
    }

    #[inline(always)]
    pub(crate) fn direct(key: usize, multiplier: usize) -> Self {
        Self::Scan { start: key.wrapping_mul(multiplier), byte_mask: 0 }
    }

    #[inline(always)]
    pub(crate) fn grouped(key: usize) -> Self {
        Self::Group { hash: tuned::group_hash(key) }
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
