//! Which table replaces one that cannot take another key.

use super::ledger::Ledger;
use super::shape::{Hash, Layout};
use super::tuned::{self, DIRECT_LOG2};
use super::view::View;
use crate::platform::Platform;

/// A table may be this many times larger than its entries need, to be free of collisions.
const SPARSEST: usize = 4;

pub struct Plan {
    pub log2: u8,
    pub mask: usize,
    pub keeps_entries: bool,
}

pub fn plan<P: Platform, L: Layout>(
    old: &View<P, L>,
    ledger: Ledger,
    largest_log2: u8,
    key: usize,
) -> Plan {
    let first_log2 = L::SHAPE.first_log2.min(largest_log2);
    let Hash::Tuned { direct_log2, tries } = L::SHAPE.hash else {
        let log2 = match ledger {
            Ledger { log2: 0, .. } => first_log2,
            Ledger { occupied: 0, log2, .. } => log2,
            Ledger { log2, .. } => largest_log2.min(log2 + 1),
        };
        return Plan { log2, mask: (1 << log2) - 1, keeps_entries: false };
    };

    // The same keys tend to come back, so a table that starts afresh keeps its hash.
    let afresh = Plan { log2: ledger.log2, mask: old.mask, keeps_entries: false };
    if ledger.occupied == 0 && ledger.log2 != 0 {
        return afresh;
    }
    let entries = ledger.occupied + 1;
    let log2_for = |slots: usize| (slots.next_power_of_two().ilog2() as u8).max(ledger.log2).max(first_log2);
    let keeping = |log2, mask| Plan { log2, mask, keeps_entries: ledger.occupied != 0 };
    let half_full = log2_for(2 * entries).min(largest_log2);
    let has_room = L::SHAPE.holds(entries, 1 << half_full);

    if ledger.log2 <= direct_log2 {
        let mut keys = [key; (1 << DIRECT_LOG2) + 1];
        let old_keys = old.entries().take(ledger.occupied).map(|(key, _)| key);
        let count = keys.iter_mut().zip(old_keys).map(|(slot, key)| *slot = key).count();
        let keys = &keys[..=count];

        let sparsest = ((SPARSEST * entries).ilog2() as u8).max(half_full);
        for log2 in log2_for(entries)..=sparsest.min(direct_log2).min(largest_log2) {
            if let Some(mask) = tuned::search_perfect(keys, log2, worth_trying(entries, log2, tries)) {
                return keeping(log2, mask);
            }
        }
        if has_room && half_full <= direct_log2 {
            return keeping(half_full, tuned::search_best(keys, half_full, tries / 8));
        }
    }
    if has_room {
        keeping(half_full, tuned::grouped(half_full))
    } else if ledger.log2 == largest_log2 {
        afresh
    } else if largest_log2 > direct_log2 {
        Plan { log2: largest_log2, mask: tuned::grouped(largest_log2), keeps_entries: false }
    } else {
        let mask = tuned::search_best(&[key], largest_log2, 1);
        Plan { log2: largest_log2, mask, keeps_entries: false }
    }
}

/// Random keys miss each other with a chance of about e to the minus `pairs / capacity`. Where
/// that is hopeless, a few tries still find the multipliers that suit evenly spaced keys.
fn worth_trying(entries: usize, log2: u8, tries: u16) -> u16 {
    let pairs = entries * (entries - 1) / 2;
    if pairs >> log2 > tries.max(1).ilog2() as usize { tries / 16 } else { tries }
}
