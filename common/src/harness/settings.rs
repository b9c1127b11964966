//! What a run takes from its surroundings.

use cache_core::Reclaim;
use std::hash::{BuildHasher, RandomState};

/// How many threads this process can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Short enough to retype, and to survive JSON readers that hold numbers as doubles.
pub fn fresh_seed() -> u64 {
    RandomState::new().hash_one(()) >> 32
}

/// `MCACHE_RECLAIM`, read without starting a back end.
pub fn reclaim_setting() -> Result<Reclaim, String> {
    let value = std::env::var_os("MCACHE_RECLAIM").unwrap_or_default();
    value.to_string_lossy().parse().map_err(|error| format!("{error}, not {value:?}"))
}
