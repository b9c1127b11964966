//! The compile-time choices that make a profile, and the geometry that follows from them.

use super::encoding::Encoding;
use super::tuned;

/// Bytes in a bucket.
pub const BUCKET: usize = 16;
/// Buckets that share one word of tags.
pub const GROUP: usize = 8;
/// The key of an end marker.
pub const END_MARKER: usize = 1;
/// Bytes just before the first bucket that chain a retired table. Readers never touch them.
pub const LINK: usize = 16;
/// No table has more than 2 to this power of slots.
pub const LARGEST_LOG2: u8 = 31;

/// A set of choices.
///
/// # Safety
/// The readers serve it: see [`Hash::Tuned`], and a packed mask has at most 16 bits.
pub unsafe trait Layout: 'static {
    /// The table's geometry and growth.
    const SHAPE: Shape;
    /// How values are stored.
    type Encoding: Encoding;
}

/// The geometry and growth of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// The first capacity's logarithm.
    pub first_log2: u8,
    /// The largest capacity's logarithm, unless the user sets another.
    pub largest_log2: u8,
    /// How full a table may get.
    pub load: Load,
    /// Where a key's probe starts.
    pub hash: Hash,
    /// Where it goes on.
    pub direction: Direction,
    /// Where the mask lives.
    pub mask: MaskPlace,
    /// Whether a bucket is (value, key).
    pub value_first: bool,
}

/// How full a table may get.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    /// Half.
    Half,
    /// Three quarters, counting an end marker in the last slot.
    ThreeQuarters,
    /// Seven eighths, or all of up to 8 slots.
    SevenEighths,
}

/// Where a key's probe starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hash {
    /// `key`.
    Identity,
    /// `key ^ key >> 7`.
    Shifted,
    /// Chosen per table, as `tuned.rs` tells. Only these tables keep their entries
    /// when they grow. It needs the mask in its own word, upward probing and plain values.
    Tuned {
        /// Larger tables are perfect or grouped.
        direct_log2: u8,
        /// The most multipliers tried per capacity.
        tries: u16,
    },
}

/// Where a probe goes after a collision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Up, wrapping by the mask.
    Up,
    /// Down, wrapping by the mask.
    Down,
    /// Up, to an end marker after the table.
    UpToMarkerAfter,
    /// Up, to an end marker in the last slot.
    UpToMarkerLast,
}

/// Where the mask lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MaskPlace {
    /// In its own word.
    Own,
    /// In the bucket pointer's high 16 bits.
    High16,
    /// In the bucket pointer's low 4 bits, as `s` with `mask = 0xffff >> s`.
    Low4,
}

impl Shape {
    /// Whether the hash is chosen per table.
    pub const fn is_tuned(self) -> bool {
        matches!(self.hash, Hash::Tuned { .. })
    }

    /// Whether tables have an end marker, which reserves its key.
    pub const fn has_marker(self) -> bool {
        matches!(self.direction, Direction::UpToMarkerAfter | Direction::UpToMarkerLast)
    }

    /// The key's offset in a bucket.
    #[inline(always)]
    pub const fn key_offset(self) -> usize {
        if self.value_first { 8 } else { 0 }
    }

    /// The value's offset in a bucket.
    #[inline(always)]
    pub const fn value_offset(self) -> usize {
        8 - self.key_offset()
    }

    /// Bytes by which a scan may pass the mask, to reach a marker after the table.
    pub const fn overhang(self) -> usize {
        if matches!(self.direction, Direction::UpToMarkerAfter) { BUCKET } else { 0 }
    }

    /// Whether a table of `capacity` slots may hold `entries`.
    pub(crate) fn holds(self, entries: usize, capacity: usize) -> bool {
        let marker = usize::from(self.direction == Direction::UpToMarkerLast);
        match self.load {
            Load::Half => entries <= capacity / 2,
            Load::ThreeQuarters => entries + marker <= capacity * 3 / 4,
            Load::SevenEighths => {
                entries <= if capacity <= 8 { capacity } else { capacity / 8 * 7 }
            }
        }
    }

    /// The offset at which a scan goes on, having found the key `seen` at `offset`.
    #[inline(always)]
    pub(crate) fn step(self, offset: usize, seen: usize, byte_mask: usize) -> usize {
        match self.direction {
            Direction::Up => (offset + BUCKET) & byte_mask,
            Direction::Down => offset.wrapping_sub(BUCKET) & byte_mask,
            // The bound keeps a scan inside a corrupt table that has lost its marker.
            _ if seen == END_MARKER || offset >= byte_mask + self.overhang() => 0,
            _ => offset + BUCKET,
        }
    }

    /// The header word for a table, if its address leaves room for the mask.
    pub fn pack(self, table: usize, log2: u8) -> Option<usize> {
        match self.mask {
            _ if self.is_tuned() => tuned::pack(table, log2),
            MaskPlace::Own => Some(table),
            MaskPlace::High16 => (table >> 48 == 0).then(|| ((1 << log2) - 1) << 48 | table),
            MaskPlace::Low4 => (table & 15 == 0).then(|| table | usize::from(16 - log2)),
        }
    }

    /// The table in a header word, and its mask in bytes if that lives there too.
    #[inline(always)]
    pub fn unpack(self, word: usize) -> (usize, Option<usize>) {
        match self.mask {
            _ if self.is_tuned() => {
                (word >> tuned::ADDRESS_SHIFT, Some(self.home(usize::MAX, word)))
            }
            MaskPlace::Own => (word, None),
            MaskPlace::High16 => (word << 16 >> 16, Some((word >> 48) * BUCKET)),
            MaskPlace::Low4 => (word & !15, Some((0xffff >> (word & 15)) * BUCKET)),
        }
    }

    /// The offset at which a scan starts, before masking, in the table of this header word.
    #[inline(always)]
    pub fn home(self, start: usize, word: usize) -> usize {
        // It wraps for a new cache's word of 0, which leads no probe to a bucket.
        if self.is_tuned() { tuned::slot(start, word).wrapping_mul(BUCKET) } else { start }
    }

    /// What to add to an empty table's address to make the header word of a new cache.
    pub const fn smallest_mask_bits(self) -> usize {
        if matches!(self.mask, MaskPlace::Low4) { 15 } else { 0 }
    }

    /// The memory of a table with 2 to the power `log2` slots and this mask word.
    pub fn extent(self, log2: u8, mask: usize) -> Extent {
        let extra = match self.hash {
            Hash::Tuned { .. } if mask == tuned::GROUPED => Extra::Tags,
            _ if self.overhang() != 0 => Extra::Marker,
            _ => Extra::Nothing,
        };
        Extent { log2, extra }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Extra {
    Nothing,
    Marker,
    Tags,
}

/// The memory of one table: `[tags] link | buckets [marker]`, with its address at the bar.
///
/// Tags run backwards from the link, so that finding them takes no size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    log2: u8,
    extra: Extra,
}

impl Extent {
    const EXTRAS: [Extra; 3] = [Extra::Nothing, Extra::Marker, Extra::Tags];
    /// The number of different extents.
    pub(crate) const COUNT: usize = (LARGEST_LOG2 as usize + 1) * Self::EXTRAS.len();

    /// The number of slots.
    pub fn capacity(self) -> usize {
        1 << self.log2
    }

    /// The alignment of the first bucket. A group's buckets start on a cache line.
    pub fn alignment(self) -> usize {
        if self.extra == Extra::Tags { 64 } else { BUCKET }
    }

    /// Bytes before the first bucket.
    pub fn before(self) -> usize {
        let tags = if self.extra == Extra::Tags { self.capacity() } else { 0 };
        (tags + LINK).next_multiple_of(self.alignment())
    }

    /// Bytes in all.
    pub fn bytes(self) -> usize {
        self.before() + (self.capacity() + usize::from(self.extra == Extra::Marker)) * BUCKET
    }

    pub(crate) fn index(self) -> usize {
        usize::from(self.log2) * Self::EXTRAS.len() + self.extra as usize
    }

    pub(crate) fn from_index(index: usize) -> Self {
        let kinds = Self::EXTRAS.len();
        Self { log2: (index / kinds) as u8, extra: Self::EXTRAS[index % kinds] }
    }
}
