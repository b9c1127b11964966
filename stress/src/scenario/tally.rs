//! What a scenario has reached, and the ways in which it can end early.
//!
//! Each scenario has a process to itself, so both are global, and any thread may use them.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use suite_common::harness::finish;
use suite_common::report::{Check, Failure, Property};

/// Relaxed: a count publishes nothing.
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

macro_rules! counters {
    ($($(#[$doc:meta])* $counter:ident = $name:literal,)+) => {
        $($(#[$doc])* pub static $counter: Counter = Counter::new();)+

        pub fn counters() -> Vec<(&'static str, u64)> {
            vec![$(($name, $counter.get())),+]
        }
    };
}

counters! {
    LOOKUPS = "lookups",
    HITS = "hits",
    CLEARS = "clears",
    /// Inserts that were refused for want of memory.
    REFUSALS = "refusals",
    /// Calls of `collect` that left no garbage.
    EMPTIED = "collects_emptied",
    /// Calls of `collect` that kept some.
    HELD_BACK = "collects_held_back",
    /// Times that a thread was stopped in the middle of its work.
    STOPS = "stops",
    /// Stops that lasted for the whole of another thread's action.
    OVERLAPS = "overlaps",
    /// Stops inside a restartable sequence that were not themselves a cause to restart it.
    HELD_IN_SEQUENCE = "held_in_sequence",
    /// Rounds of whatever the scenario repeats: a race, a fork, a new thread.
    ROUNDS = "rounds",
}

pub fn reached(counters: Vec<(&'static str, u64)>) -> impl Iterator<Item = (&'static str, u64)> {
    counters.into_iter().filter(|&(_, count)| count > 0)
}

pub fn violation(property: Property, summary: impl Into<String>) -> ! {
    let check = Check::failed(LOOKUPS.get(), Failure::new(property, summary));
    finish(check.with_counters(reached(counters())))
}

/// Ends a scenario that this machine or subject cannot be put through.
pub fn skip(why: impl Into<String>) -> ! {
    finish(Check::skipped(why))
}

/// The result of a system call that sets a scenario up. Skips the scenario if the call failed.
pub fn set_up<T: Copy + Into<i64>>(what: impl Display, result: T) -> T {
    if result.into() < 0 {
        let error = std::io::Error::last_os_error();
        skip(format!("cannot {what}: {error}"));
    }
    result
}

/// Ends the scenario with a violation of `$property` unless `$holds`.
macro_rules! require {
    ($holds:expr, $property:ident, $($summary:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            let property = suite_common::report::Property::$property;
            $crate::scenario::tally::violation(property, format!($($summary)+));
        }
    };
}
pub(super) use require;
