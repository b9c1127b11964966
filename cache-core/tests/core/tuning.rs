//! The default profile's choice of hash and capacity. A mistake here costs only speed or memory.

use std::collections::BTreeSet;

use cache_core::Cache;
use cache_core::profile::Standard;
use cache_core::seam::{self, Layout, Memory, Native, Probe, Site};

use crate::support::{fill, scattered, slots};

/// Whether the table has tags, and how many of `keys` are not in their home buckets.
fn layout_of(cache: &Cache, keys: &[usize]) -> (bool, usize) {
    // SAFETY: nothing is inserted through it.
    let mask = Native::load(unsafe { seam::raw(cache) }.header().1, Site::UNDER_LOCK);
    let slots = slots(cache);
    let probes = keys.iter().map(|&key| (key, Probe::thorough(Standard::SHAPE, key, mask)));
    let displaced =
        |&(key, probe): &_| matches!(probe, Probe::Scan { start, .. } if slots[start / 16] != key);
    ((mask as isize) < 0, probes.filter(displaced).count())
}

#[test]
fn a_hash_is_chosen_so_that_few_keys_collide() {
    let filled = |keys: Vec<usize>| {
        let cache = Cache::new();
        fill(&cache, keys.iter().copied());
        assert!(cache.capacity() <= 5 * keys.len());
        layout_of(&cache, &keys)
    };
    for count in [20_000, 40_000] {
        assert_eq!(filled((1..=count).map(|n| 0x7000_0000 + n * 48).collect()), (false, 0));
    }
    assert_eq!(filled(scattered(20)), (false, 0));
    assert!(matches!(filled(scattered(105)), (false, 1..12)));
    assert!(!filled((1..=150).map(|n| n * 48).chain(scattered(50)).collect()).0);
    assert!(filled(scattered(1000)).0);
    assert!(filled((1..=140_000).collect()).0);
}

#[test]
fn a_grouped_cache_stays_grouped() {
    let cache = Cache::new();
    fill(&cache, scattered(300));
    cache.clear();
    fill(&cache, 1..5000);
    assert!(layout_of(&cache, &[]).0);
}

/// The published figures rest on these steps. Run the benchmarks before you change them.
#[test]
fn tables_are_replaced_as_they_were_tuned_to_be() {
    let cache: Cache = Cache::new();
    let insert = |key| {
        fill(&cache, [key]);
        // SAFETY: nothing is inserted through it.
        (unsafe { seam::raw(&cache) }.table(), (cache.len(), cache.capacity()))
    };
    let mut steps: Vec<_> = scattered(1100).into_iter().map(insert).collect();
    steps.dedup_by_key(|&mut (table, _)| table);
    let mut steps: Vec<_> = steps.into_iter().map(|(_, step)| step).collect();
    assert_eq!(steps.len(), 23, "{steps:?}");
    steps.dedup_by_key(|&mut (_, capacity)| capacity);
    let (entries, capacities): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    assert_eq!(entries, [1, 2, 5, 10, 17, 29, 52, 103, 257, 513, 1025]);
    assert_eq!(capacities, [2, 4, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096]);
}

#[test]
fn a_table_whose_keys_collide_is_never_more_than_half_full() {
    for largest in [256, 512, 1024] {
        let cache: Cache = Cache::with_max_capacity(largest);
        let insert = |key| {
            fill(&cache, [key]);
            cache.len()
        };
        assert_eq!(scattered(2 * largest).into_iter().map(insert).max(), Some(largest / 2));
    }
}

#[test]
fn groups_and_tags_take_in_every_bit_of_a_key() {
    for shift in [0, 4, 12, 32, 52] {
        let hash = |n: usize| match Probe::thorough(Standard::SHAPE, n << shift, usize::MAX << 10) {
            Probe::Group { first, tag, .. } => (first.0, tag),
            other => panic!("{other:?}"),
        };
        let (groups, tags): (BTreeSet<_>, BTreeSet<_>) = (1..=512).map(hash).unzip();
        // There are 128 of each, and 512 random keys would reach about 126.
        assert!(groups.len() > 110 && tags.len() > 110, "{} {}", groups.len(), tags.len());
    }
}
