//! What the process's caches have done so far.

use super::Platform;
use crate::layout::{Extent, LARGEST_LOG2};
use crate::outcome::{Collection, Obstacle};

/// Counts for all caches in the process.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The tables in use, by rising capacity. It is empty if memory runs out.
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
    pub obstacle: Option<Obstacle>,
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

/// All but the counts that readers and signal handlers keep.
pub fn statistics<P: Platform>() -> Statistics {
    let mut all = Statistics::default();
    // Before the lock, since a host can hook the allocator.
    let has_room = all.live.try_reserve_exact(usize::from(LARGEST_LOG2) + 1).is_ok();
    let guard = P::lock();
    let counts = &guard.counts;
    for (index, &tables) in counts.live.iter().enumerate().filter(|(_, tables)| **tables != 0) {
        let extent = Extent::from_index(index);
        let (capacity, bytes) = (extent.capacity(), tables * extent.bytes());
        match all.live.last_mut() {
            Some(row) if row.capacity == capacity => {
                row.tables += tables;
                row.bytes += bytes;
            }
            _ if has_room => all.live.push(LiveTables { capacity, tables, bytes }),
            _ => {}
        }
    }
    all.allocations = counts.allocations;
    all.growths = counts.growths;
    all.collections = counts.collections;
    all.deferrals = counts.deferrals;
    all.refused_inserts = counts.refused_inserts;
    all.obstacle = counts.obstacle;
    all.frees = guard.garbage.freed;
    all.garbage_bytes = guard.garbage.bytes;
    all.garbage_limit = guard.garbage_limit;
    drop(guard);
    all
}
