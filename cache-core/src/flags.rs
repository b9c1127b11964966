//! The 16 bits that a cache's header keeps for its class.

use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

const SIZE_BITS: u16 = 0x1ff8;
const ALLOCATION_BITS: u16 = 0x1ff0;

/// Sixteen atomic bits in a cache's header, for the runtime's own use.
///
/// Bits `0x1ff8` may hold the instance size. Accesses are relaxed: they publish nothing else.
#[derive(Debug)]
pub struct Flags(AtomicU16);

impl Flags {
    pub(crate) const fn new() -> Self {
        Self(AtomicU16::new(0))
    }

    /// All sixteen bits.
    pub fn get(&self) -> u16 {
        self.0.load(Relaxed)
    }

    /// Sets `bits` and leaves the others.
    pub fn set(&self, bits: u16) {
        self.0.fetch_or(bits, Relaxed);
    }

    /// Clears `bits` and leaves the others.
    pub fn clear(&self, bits: u16) {
        self.0.fetch_and(!bits, Relaxed);
    }

    /// Stores `size`, rounded up to 8, plus 8. A size that does not fit leaves no size stored.
    pub fn set_instance_size(&self, size: usize) {
        let fits = size <= usize::from(SIZE_BITS - 8);
        let stored = if fits { (size as u16).next_multiple_of(8) + 8 } else { 0 };
        self.0.update(Relaxed, Relaxed, |flags| flags & !SIZE_BITS | stored);
    }

    /// The stored instance size, rounded up to 8.
    pub fn instance_size(&self) -> Option<usize> {
        usize::from(self.get() & SIZE_BITS).checked_sub(8)
    }

    /// The stored instance size, rounded up to 16.
    pub fn allocation_size(&self) -> Option<usize> {
        let flags = self.get();
        (flags & SIZE_BITS != 0).then_some(usize::from(flags & ALLOCATION_BITS))
    }
}
