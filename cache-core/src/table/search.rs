//! Looks for a multiplier under which a direct table's keys do not collide.

use crate::layout::{BUCKET, tuned};

/// Bounds the work on a table of many keys, in keys hashed per capacity.
const EFFORT: usize = 1 << 13;
/// Enough to find a multiplier for evenly spaced keys, which about every other one suits.
const FEWEST_TRIES: usize = 12;

pub struct Search {
    keys: Vec<usize>,
    /// Per slot, the latest try in which a key took it.
    taken: Vec<u16>,
    tries: u16,
}

impl Search {
    /// `None` if there is no memory to search in.
    pub fn new(keys: impl Iterator<Item = usize>, count: usize, largest_log2: u8) -> Option<Self> {
        let mut search = Self { keys: Vec::new(), taken: Vec::new(), tries: 0 };
        search.keys.try_reserve_exact(count).ok()?;
        search.keys.extend(keys.take(count));
        search.taken.try_reserve_exact(1 << largest_log2).ok()?;
        search.taken.resize(1 << largest_log2, 0);
        Some(search)
    }

    /// A mask word under which no two keys collide, if up to `tries` find one.
    pub fn perfect(&mut self, log2: u8, tries: u16) -> Option<usize> {
        let (count, tries) = (self.keys.len(), usize::from(tries));
        // Random keys all miss each other with a chance of about e to the minus this.
        let pairs_per_slot = (count * count.saturating_sub(1) / 2) >> log2;
        let is_hopeless = pairs_per_slot > tries.max(1).ilog2() as usize;
        let tries = if is_hopeless { tries.min(FEWEST_TRIES) } else { tries };
        self.candidates(log2, tries, true).find(|&mask| self.collisions(mask, 1) == 0)
    }

    /// The mask word, of those tried, under which the fewest keys collide.
    pub fn best(&mut self, log2: u8, tries: u16) -> usize {
        let tries = usize::from(tries / 4).min(EFFORT / self.keys.len()).max(1);
        let (mut best, mut fewest) = (0, usize::MAX);
        for mask in self.candidates(log2, tries, false) {
            let collisions = self.collisions(mask, fewest);
            if collisions < fewest {
                (best, fewest) = (mask, collisions);
            }
        }
        best
    }

    fn candidates(
        &self,
        log2: u8,
        tries: usize,
        is_perfect: bool,
    ) -> impl Iterator<Item = usize> + use<> {
        // Those that failed for fewer keys would fail again, so each count gets its own.
        let first = self.keys.len() << 16;
        (first..first + tries).map(move |index| tuned::direct(log2, index, is_perfect))
    }

    /// How many keys find their home taken, counting no further than `limit`.
    fn collisions(&mut self, mask: usize, limit: usize) -> usize {
        self.tries += 1;
        let mut collisions = 0;
        for &key in &self.keys {
            let before =
                std::mem::replace(&mut self.taken[tuned::home(key, mask) / BUCKET], self.tries);
            collisions += usize::from(before == self.tries);
            if collisions == limit {
                break;
            }
        }
        collisions
    }
}
