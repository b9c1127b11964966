//! What the checks share.

use std::num::NonZeroUsize;

use cache_core::Cache;
use cache_core::profile::Profile;

pub type Words<P> = Cache<NonZeroUsize, NonZeroUsize, P>;

pub fn word(number: usize) -> NonZeroUsize {
    NonZeroUsize::new(number).unwrap()
}

/// Gives each key itself as its value.
pub fn fill<P: Profile>(cache: &Words<P>, keys: impl IntoIterator<Item = usize>) {
    for key in keys {
        cache.insert(word(key), word(key)).unwrap();
    }
}

pub fn slots<P: Profile>(cache: &Words<P>) -> Vec<usize> {
    cache.slots().into_iter().map(|key| key.map_or(0, NonZeroUsize::get)).collect()
}

/// Keys with no even spacing.
pub fn scattered(count: usize) -> Vec<usize> {
    (1..=count).map(|n| (n * n * n + 7 * n).wrapping_mul(0x9e37_79b9) % (1 << 40)).collect()
}

/// Retires one small table.
pub fn make_garbage() {
    let cache: Cache = Cache::new();
    fill(&cache, [1]);
    cache.clear();
}
