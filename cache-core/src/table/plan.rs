//! What becomes of a table that cannot take another key, and how large the next one is.

use std::mem::MaybeUninit;

use super::ledger::Ledger;
use super::search::{Found, Goal, Search};
use super::view::View;
use crate::layout::{Hash, Layout, tuned};
use crate::reclaim::Platform;

/// A table may have this many slots for each entry, to be free of collisions.
const SPARSEST: usize = 6;
/// Larger tables are always grouped: a miss there reads only tags, which stay in the CPU's cache.
const LARGEST_PERFECT_LOG2: u8 = 17;
/// Enough to find a multiplier for evenly spaced keys, which about every other one suits.
const FEWEST_TRIES: usize = 12;

/// A new table.
#[derive(Clone, Copy)]
pub struct Plan {
    pub log2: u8,
    pub mask: usize,
    /// The flags of a tuned table's bucket word.
    pub flags: usize,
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
            SPARSEST * entries < 2 * capacity && L::SHAPE.holds(entries, capacity)
        }
        _ => L::SHAPE.holds(entries, capacity),
    }
}

/// The capacity's logarithm after a clear. A tuned table that was far too large for what it held
/// is not made again, so that a refill costs what it holds.
pub fn log2_after_clear<L: Layout>(ledger: Ledger) -> u8 {
    if !L::SHAPE.is_tuned() || ledger.occupied == 0 {
        return ledger.log2;
    }
    let ample = ((SPARSEST * ledger.occupied).ilog2() as u8).max(L::SHAPE.first_log2);
    if ledger.log2 > ample + 1 { ample } else { ledger.log2 }
}

/// The table to make for `key`, or `None` if `old` is perfect and had better just stop being so.
/// `mask` is the cache's mask word.
pub fn plan<P: Platform, L: Layout>(
    guard: &mut P::Guard,
    old: Option<&View<P, L>>,
    (ledger, mask): (Ledger, usize),
    largest_log2: u8,
    key: usize,
) -> Option<Plan> {
    let first_log2 = L::SHAPE.first_log2.min(largest_log2);
    let Hash::Tuned { direct_log2, tries } = L::SHAPE.hash else {
        let log2 = match ledger {
            Ledger { log2: 0, .. } => first_log2,
            Ledger { occupied: 0, log2, .. } => log2,
            Ledger { log2, .. } => largest_log2.min(log2 + 1),
        };
        return Some(Plan { log2, mask: (1 << log2) - 1, flags: 0, keeps_entries: false });
    };

    let old = old.filter(|_| L::SHAPE.holds(ledger.occupied + 1, 1 << largest_log2));
    let keeps_entries = old.is_some();
    let entries = if keeps_entries { ledger.occupied + 1 } else { 1 };
    let half_full = (2 * (ledger.occupied + 1)).next_power_of_two().ilog2() as u8;
    let least = half_full.max(ledger.log2).max(first_log2).min(largest_log2);
    let grouped = Plan { log2: least, mask: tuned::GROUPED, flags: tuned::HAS_TAGS, keeps_entries };
    let direct = |log2, Found { multiplier, is_perfect }| {
        let flags = if is_perfect { tuned::PERFECT } else { 0 };
        Plan { log2, mask: multiplier, flags, keeps_entries }
    };
    if least > LARGEST_PERFECT_LOG2 || least > direct_log2 && mask == tuned::GROUPED {
        return Some(grouped);
    }
    if entries == 1 && tries != 0 {
        // The same keys tend to come back after a clear, so the multiplier stays.
        let multiplier = if tuned::is_direct(mask) { mask } else { tuned::multiplier(1) };
        return Some(direct(least, Found { multiplier, is_perfect: true }));
    }

    let sparsest =
        ((SPARSEST * entries).ilog2() as u8).clamp(least, largest_log2.min(LARGEST_PERFECT_LOG2));
    // The size to settle for if keys must collide. At the old size, only the new key need move.
    let colliding = (least <= direct_log2).then(|| sparsest.min(direct_log2));
    let may_stay = colliding == Some(ledger.log2) && old.is_some_and(View::is_perfect);
    let mut fallback = match colliding {
        _ if may_stay => None,
        Some(log2) => {
            Some(direct(log2, Found { multiplier: tuned::multiplier(1), is_perfect: false }))
        }
        None => Some(grouped),
    };

    let mut room = [MaybeUninit::uninit(); _];
    let search = Search::new(&mut room, old, key, entries);
    for log2 in least..=sparsest {
        // Random keys all miss each other with a chance of about e to the minus this.
        let pairs_per_slot = (entries * (entries - 1) / 2) >> log2;
        let tries = match pairs_per_slot {
            // The next insert would be likely to collide here, and a larger table is allowed.
            1.. if Some(log2) < colliding => continue,
            ..5 => usize::from(tries),
            _ => FEWEST_TRIES.min(tries.into()),
        };
        let may_collide = colliding == Some(log2) && !may_stay;
        match search.run(guard, Goal { log2, tries, may_collide }) {
            Some(found) if found.is_perfect => return Some(direct(log2, found)),
            Some(found) => fallback = Some(direct(log2, found)),
            None => {}
        }
    }
    fallback
}
