//! A table built ahead of time: one probe, never written, and kept as long as its cache.

use crate::error::Error;
use crate::reclaim::Platform;
use crate::site::Site;

const LARGEST_LOG2: u32 = 16;

pub struct Constant<P: Platform> {
    buckets: Box<[(usize, usize)]>,
    shift: u32,
    erased: P::Atom,
}

impl<P: Platform> Constant<P> {
    /// Finds the smallest mask, and a shift, that keep the keys apart. A key keeps its first value.
    pub fn build(mut entries: Vec<(usize, usize)>) -> Result<Self, Error> {
        if entries.iter().any(|&(key, value)| key == 0 || value == 0) {
            return Err(Error::Zero);
        }
        entries.sort_by_key(|&(key, _)| key);
        entries.dedup_by_key(|&mut (key, _)| key);

        let mut buckets = Vec::new();
        for log2 in entries.len().next_power_of_two().ilog2()..=LARGEST_LOG2 {
            buckets.try_reserve_exact((1 << log2) - buckets.len()).or(Err(Error::OutOfMemory))?;
            buckets.resize(1 << log2, (0, 0));
            for shift in 0..usize::BITS {
                let slot = |key: usize| key >> shift & ((1 << log2) - 1);
                let place = |&&entry: &&(usize, usize)| {
                    std::mem::replace(&mut buckets[slot(entry.0)], entry).0 == 0
                };
                let placed = entries.iter().take_while(place).count();
                if placed == entries.len() {
                    return Ok(Self { buckets: buckets.into(), shift, erased: P::atom(0) });
                }
                entries[..placed].iter().for_each(|&(key, _)| buckets[slot(key)] = (0, 0));
            }
        }
        Err(Error::KeysCollide)
    }

    /// The value of `key` here or else in the fallback, or 0. Once erased, it has nothing.
    #[inline]
    pub fn get(&self, key: usize, fallback: impl FnOnce() -> usize) -> usize {
        if self.is_erased() {
            return 0;
        }
        let (seen, value) = self.buckets[key >> self.shift & (self.buckets.len() - 1)];
        if seen == key {
            return value;
        }
        let value = fallback();
        // Since an erase, the fallback may have gained an entry that is right only for itself.
        if self.is_erased() { 0 } else { value }
    }

    #[inline]
    pub fn is_erased(&self) -> bool {
        P::load(&self.erased, Site::READ_CONSTANT) != 0
    }

    pub fn erase(&self) {
        P::store(&self.erased, 1, Site::ERASE_CONSTANT);
    }
}
