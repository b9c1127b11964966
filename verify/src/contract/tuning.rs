//! The default profile's choice of hash and capacity. A mistake here costs only speed or memory.

use std::collections::BTreeSet;

use cache_core::Cache;
use cache_core::seam::{self, Group, Memory, Native, Site, tuned};

use super::support::{fill, scattered, slots};

pub const CHECKS: &[fn()] = &[
    a_hash_is_chosen_so_that_few_keys_collide,
    a_table_is_sized_for_what_the_last_one_held,
    tables_are_replaced_as_they_were_tuned_to_be,
    a_table_whose_keys_collide_is_never_more_than_half_full,
    groups_and_tags_take_in_every_bit_of_a_key,
];

/// Whether the table has tags, and how many of `keys` are not in their home buckets.
fn layout_of(cache: &Cache, keys: &[usize]) -> (bool, usize) {
    // SAFETY: nothing is inserted through it.
    let (word, mask) = unsafe { seam::raw(cache) }.header();
    let [word, mask] = [word, mask].map(|atom| Native::load(atom, Site::UNDER_LOCK));
    let slots = slots(cache);
    let is_displaced = |&&key: &&usize| slots[tuned::slot(key.wrapping_mul(mask), word)] != key;
    match word & tuned::HAS_TAGS {
        0 => (false, keys.iter().filter(is_displaced).count()),
        _ => (true, 0),
    }
}

fn a_hash_is_chosen_so_that_few_keys_collide() {
    let filled = |keys: Vec<usize>| {
        let cache = Cache::new();
        fill(&cache, keys.iter().copied());
        assert!(cache.capacity() <= 6 * keys.len());
        layout_of(&cache, &keys)
    };
    for count in [20_000, 40_000] {
        assert_eq!(filled((1..=count).map(|n| 0x7000_0000 + n * 48).collect()), (false, 0));
    }
    // These differ only in their highest bits.
    for keys in [(1..200).map(|n| n << 56).collect(), (1..200).map(usize::reverse_bits).collect()] {
        assert_eq!(filled(keys), (false, 0));
    }
    // The first multiplier tried suits only some of these.
    for stride in (1..=24).map(|words| 8 * words) {
        assert_eq!(filled((1..=3000).map(|n| n * stride).collect()), (false, 0), "{stride} apart");
    }
    assert_eq!(filled(scattered(20)), (false, 0));
    assert!(matches!(filled(scattered(105)), (false, 1..12)));
    assert!(!filled((1..=150).map(|n| n * 48).chain(scattered(50)).collect()).0);
    assert!(filled(scattered(1000)).0);
    assert!(filled((1..=140_000).collect()).0);
}

fn a_table_is_sized_for_what_the_last_one_held() {
    let cache = Cache::new();
    let refill = |count| {
        cache.clear();
        fill(&cache, scattered(count));
        (cache.capacity(), layout_of(&cache, &[]).0)
    };
    assert_eq!([5000, 4, 4, 5000].map(refill), [16384, 16384, 16, 16384].map(|n| (n, n > 16)));
    // Twice as large as it need be is let stand.
    for (count, capacity) in [(8, 32), (11, 16)] {
        let cache: Cache = Cache::new();
        for count in [count, 4, 4] {
            cache.clear();
            fill(&cache, scattered(count));
        }
        assert_eq!(cache.capacity(), capacity);
    }
}

/// The published figures rest on these steps. Run the benchmarks before you change them.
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
    assert_eq!(steps.len(), 15, "{steps:?}");
    steps.dedup_by_key(|&mut (_, capacity)| capacity);
    let (entries, capacities): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    assert_eq!(entries, [1, 4, 6, 8, 11, 22, 43, 86, 257, 513, 1025]);
    assert_eq!(capacities, [4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096]);
}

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

fn groups_and_tags_take_in_every_bit_of_a_key() {
    for shift in [0, 4, 12, 32, 52] {
        let word = tuned::pack(0, 10).unwrap();
        let hash = |n: usize| {
            let hash = tuned::group_hash(n << shift);
            (Group::of(hash, word).0, tuned::tag(hash))
        };
        let (groups, tags): (BTreeSet<_>, BTreeSet<_>) = (1..=512).map(hash).unzip();
        // There are 128 of each, and 512 random keys would reach about 126.
        assert!(groups.len() > 110 && tags.len() > 110, "{} {}", groups.len(), tags.len());
    }
}
