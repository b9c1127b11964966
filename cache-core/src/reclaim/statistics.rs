//! What the process's caches have done so far.

use super::Shared;
use crate::layout::Extent;
use crate::outcome::{Collection, Obstacle};

/// Counts for all caches in the process.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The tables in use, by rising capacity. It is cut short if memory runs out.
    pub live: Vec<LiveTables>,
    /// Tables allocated.
    pub allocations: u64,
    /// Times that a cache moved to a larger table.
    pub growths: u64,
    /// Collections that got their proof.
    pub collections: u64,
    /// Collections that kept garbage.
    pub deferrals: u64,
    /// Retired tables freed.
    pub frees: u64,
    /// Bytes retired and not yet freed.
    pub garbage_bytes: usize,
    /// See [`set_garbage_limit`](crate::set_garbage_limit).
    pub garbage_limit: usize,
    /// Times that an insert met that limit.
    pub refused_inserts: u64,
    /// What held the latest collection back, if anything did.
    pub obstacle: Option<Obstacle>,
    /// Lookups that the kernel restarted, under the rseq back end.
    pub restarts: u64,
    /// Signals that found their thread's PC inside a reader, under the signal back end.
    pub samples_inside: u64,
}

/// The tables of one capacity that caches are using.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LiveTables {
    /// Slots in each.
    pub capacity: usize,
    /// How many there are.
    pub tables: usize,
    /// Their size together.
    pub bytes: usize,
}

pub(crate) struct Counts {
    pub live: [usize; Extent::COUNT],
    pub allocations: u64,
    pub growths: u64,
    pub refused_inserts: u64,
    collections: u64,
    deferrals: u64,
    obstacle: Option<Obstacle>,
}

impl Counts {
    pub const ZERO: Self = Self {
        live: [0; Extent::COUNT],
        allocations: 0,
        growths: 0,
        refused_inserts: 0,
        collections: 0,
        deferrals: 0,
        obstacle: None,
    };

    pub fn note(&mut self, collection: &Collection) {
        self.obstacle = collection.obstacle;
        match collection.obstacle {
            None => self.collections += 1,
            Some(_) => self.deferrals += 1,
        }
    }
}

impl Shared {
    /// All but the counts that readers and signal handlers keep.
    pub fn statistics(&self) -> Statistics {
        let counts = &self.counts;
        let mut live: Vec<LiveTables> = Vec::new();
        for (index, &tables) in counts.live.iter().enumerate().filter(|(_, tables)| **tables != 0) {
            let extent = Extent::from_index(index);
            let mut row =
                LiveTables { capacity: extent.capacity(), tables, bytes: tables * extent.bytes() };
            if let Some(same) = live.pop_if(|last| last.capacity == row.capacity) {
                row.tables += same.tables;
                row.bytes += same.bytes;
            }
            if live.try_reserve(1).is_ok() {
                live.push(row);
            }
        }
        Statistics {
            live,
            allocations: counts.allocations,
            growths: counts.growths,
            collections: counts.collections,
            deferrals: counts.deferrals,
            frees: self.garbage.freed,
            garbage_bytes: self.garbage.bytes,
            garbage_limit: self.garbage_limit,
            refused_inserts: counts.refused_inserts,
            obstacle: counts.obstacle,
            ..Statistics::default()
        }
    }
}
