//! The contenders, behind one interface.

pub mod library;
pub mod linear;
pub mod loops;
pub mod objc;
pub mod ours;
pub mod peers;

use serde::{Deserialize, Serialize};
use std::num::NonZeroUsize;

pub type Word = NonZeroUsize;
pub type Entry = (Word, Word);

/// The part that a contender plays in the targets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    Subject,
    Floor,
    Hashbrown,
    GuardPerLookup,
    GuardHeld,
    Other,
}

pub trait Map: Sized + Sync + 'static {
    const NAME: &'static str;
    const ROLE: Role;

    /// What a reader obtains once for a whole pass, such as a guard.
    type Held: Default;

    /// The key's value, or 0.
    fn get(&self, key: Word, held: &Self::Held) -> usize;
}

pub trait Build: Map {
    /// Whether `build` inserts the entries one by one, without knowing how many will come.
    const INCREMENTAL: bool = true;

    fn build(entries: &[Entry]) -> Self;
}

pub trait Concurrent: Build {
    fn insert(&self, entry: Entry);

    fn filled(self, entries: &[Entry]) -> Self {
        entries.iter().for_each(|&entry| self.insert(entry));
        self
    }
}

/// An array of `$function::<M>(...)` for each concurrent map, with ours first.
macro_rules! each_concurrent_map {
    ($function:ident $arguments:tt) => {{
        use $crate::maps::peers;
        [
            $function::<cache_core::Cache> $arguments,
            $function::<peers::Epoch> $arguments,
            $function::<peers::Papaya> $arguments,
            $function::<peers::PapayaHeld> $arguments,
            $function::<peers::Scc> $arguments,
            $function::<peers::SccHeld> $arguments,
            $function::<peers::Dash> $arguments,
            $function::<peers::Swap> $arguments,
            $function::<peers::Locked> $arguments,
        ]
    }};
}

/// An iterator of the same for every map.
macro_rules! each_map {
    ($function:ident $arguments:tt) => {{
        use $crate::maps::{linear, peers};
        let [ours, concurrent @ ..] = $crate::maps::each_concurrent_map!($function $arguments);
        [
            ours,
            $function::<linear::Tuned> $arguments,
            $function::<linear::Textbook> $arguments,
            $function::<peers::FxTable> $arguments,
            $function::<peers::FoldTable> $arguments,
        ]
        .into_iter()
        .chain(concurrent)
    }};
}

pub(crate) use {each_concurrent_map, each_map};
