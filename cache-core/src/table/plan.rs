//! Which table replaces one that cannot take another key.

use super::ledger::Ledger;
use super::search::Search;
use super::view::View;
use crate::error::Error;
use crate::layout::{Hash, Layout, tuned};
use crate::reclaim::Platform;

/// A table may have this many slots for each entry, to be free of collisions.
const SPARSEST: usize = 5;
/// Larger tables are always grouped: a miss there reads only tags, which stay in the CPU's cache.
const LARGEST_PERFECT_LOG2: u8 = 17;

pub struct Plan {
    pub log2: u8,
    pub mask: usize,
    pub keeps_entries: bool,
}

/// Whether a table that has a vacancy should take one more entry.
pub fn has_room<P: Platform, L: Layout>(
    table: &View<P, L>,
    entries: usize,
    largest_log2: u8,
) -> bool {
    let capacity = table.capacity();
    match L::SHAPE.hash {
        _ if table.is_perfect() => true,
        // Its keys collide, so it grows as soon as its entries justify twice the slots.
        Hash::Tuned { direct_log2, .. } if capacity < 1 << direct_log2.min(largest_log2) => {
            SPARSEST * entries < 2 * capacity
        }
        _ => L::SHAPE.holds(entries, capacity),
    }
}

pub fn plan<P: Platform, L: Layout>(
    old: &View<P, L>,
    ledger: Ledger,
    largest_log2: u8,
    key: usize,
) -> Result<Plan, Error> {
    let first_log2 = L::SHAPE.first_log2.min(largest_log2);
    let Hash::Tuned { direct_log2, tries } = L::SHAPE.hash else {
        let log2 = match ledger {
            Ledger { log2: 0, .. } => first_log2,
            Ledger { occupied: 0, log2, .. } => log2,
            Ledger { log2, .. } => largest_log2.min(log2 + 1),
        };
        return Ok(Plan { log2, mask: (1 << log2) - 1, keeps_entries: false });
    };
    if ledger.occupied == 0 && ledger.log2 != 0 {
        // The same keys tend to come back after a clear, so the hash stays.
        return Ok(Plan { log2: ledger.log2, mask: old.mask, keeps_entries: false });
    }

    let keeps_entries =
        ledger.occupied != 0 && L::SHAPE.holds(ledger.occupied + 1, 1 << largest_log2);
    let entries = if keeps_entries { ledger.occupied + 1 } else { 1 };
    let half_full = (2 * (ledger.occupied + 1)).next_power_of_two().ilog2() as u8;
    let log2 = half_full.max(ledger.log2).max(first_log2).min(largest_log2);
    let with = |log2, mask| Ok(Plan { log2, mask, keeps_entries });
    // A reader with a grouped table's mask would look for tags that a direct table lacks.
    if !tuned::is_direct(old.mask) || log2 > LARGEST_PERFECT_LOG2 {
        return with(log2, tuned::grouped(log2));
    }

    let sparsest =
        ((SPARSEST * entries).ilog2() as u8).clamp(log2, largest_log2.min(LARGEST_PERFECT_LOG2));
    let keys = std::iter::once(key).chain(old.entries().map(|(key, _)| key));
    let mut search = Search::new(keys, entries, sparsest).ok_or(Error::OutOfMemory)?;
    for log2 in log2..=sparsest {
        if let Some(mask) = search.perfect(log2, tries) {
            return with(log2, mask);
        }
    }
    if log2 > direct_log2 {
        return with(log2, tuned::grouped(log2));
    }
    let log2 = sparsest.min(direct_log2);
    with(log2, search.best(log2, tries))
}
