//! What only writers know of a cache, packed into one word to keep the header small.

const OCCUPIED_BITS: u32 = 32;
const LOG2_BITS: u32 = 5;

#[derive(Clone, Copy)]
pub struct Ledger {
    pub occupied: usize,
    /// The capacity's logarithm, or 0 before the first insert.
    pub log2: u8,
    /// Clears so far, modulo 2²⁷.
    pub clears: usize,
}

impl Ledger {
    pub fn unpack(word: usize) -> Self {
        Self {
            occupied: word & ((1 << OCCUPIED_BITS) - 1),
            log2: (word >> OCCUPIED_BITS) as u8 & ((1 << LOG2_BITS) - 1),
            clears: word >> (OCCUPIED_BITS + LOG2_BITS),
        }
    }

    pub fn pack(self) -> usize {
        (((self.clears << LOG2_BITS) + usize::from(self.log2)) << OCCUPIED_BITS) + self.occupied
    }

    pub fn capacity(self) -> usize {
        if self.log2 == 0 { 0 } else { 1 << self.log2 }
    }
}
