//! The longer checks that one thread makes alone.

use suite_common::report::Property::{Finds, Frees, RightValue};

use super::driver::{Player, TRIES_TO_PLACE, is_tired};
use super::script::{Call, Verb, numbered_key};
use crate::source::run::inside;

const CHURN_ROUNDS: usize = 100;
/// Words that an implementation might keep for itself, or cut short.
const WORDS: [usize; 8] =
    [1, 2, 1 << 32, (1 << 32) + 2, 1 << 48, 1 << 63, (1 << 63) + 2, usize::MAX];

impl Player {
    pub(super) fn survey(&self, cache: usize, count: usize) {
        let mut placed = 0;
        while placed < count && !is_tired() {
            self.place(cache, numbered_key(placed));
            self.get(cache, numbered_key(count + placed));
            placed += 1;
        }
        (0..2 * placed).for_each(|index| _ = self.get(cache, numbered_key(index % placed)));
    }

    pub(super) fn arguments(&self, cache: usize) {
        for (key, value) in [(0, 9), (7, 0), (0, 0)] {
            let status = self.raw_insert(cache, key, value);
            if status != -libc::EINVAL {
                inside::fail(
                    RightValue,
                    format!("insert({key}, {value}) returned {status}, not -EINVAL"),
                );
            }
        }
        for (index, key) in WORDS.into_iter().enumerate() {
            let value = WORDS[(index + 3) % WORDS.len()];
            let attempt = |_| {
                let status = self.raw_insert(cache, key, value);
                // An end marker or a tombstone is harmless if it is refused.
                let is_reserved = status == -libc::EINVAL && [1, usize::MAX].contains(&key);
                if is_reserved || status == -libc::ENOMEM {
                    value
                } else {
                    self.raw_get(cache, key)
                }
            };
            let found = (0..TRIES_TO_PLACE).map(attempt).find(|&found| found != 0).unwrap_or(0);
            if found != value {
                let summary =
                    format!("get({key:#x}) returned {found:#x} after inserts of {value:#x}");
                inside::fail(if found == 0 { Finds } else { RightValue }, summary);
            }
            self.get(cache, 0);
        }
    }

    /// A pool may grow, but must stop.
    pub(super) fn churn(&self, cache: usize, renews: bool) {
        let mut sizes = [0; 3];
        for size in &mut sizes {
            for _ in 0..CHURN_ROUNDS {
                if is_tired() {
                    return;
                }
                (0..3).for_each(|index| _ = self.insert(cache, numbered_key(index)));
                self.get(cache, numbered_key(0));
                self.play(Call {
                    verb: if renews { Verb::Renew } else { Verb::Clear },
                    cache,
                    number: 0,
                });
                self.collect_all();
            }
            *size = inside::live_bytes();
        }
        if sizes.windows(2).all(|pair| pair[1] >= pair[0] + 8 * CHURN_ROUNDS) {
            inside::fail_on_a_leak();
            let what = if renews { "caches" } else { "clears" };
            let summary = format!(
                "Leak: with all garbage collected, the heap held {sizes:?} bytes after each {CHURN_ROUNDS} {what}"
            );
            inside::fail(Frees, summary);
        }
    }
}
