//! What the default cache keeps and refuses, as it grows and is cleared.

use std::ptr;

use cache_core::{Cache, Error};

use super::support::{fill, slots, word};

pub const CHECKS: &[fn()] = &[
    a_key_keeps_its_first_value_until_a_clear,
    null_is_refused_and_never_found,
    a_value_is_computed_once_with_no_lock_held,
    a_value_computed_across_a_clear_is_not_cached,
    growth_keeps_every_entry_at_any_stride,
    a_clear_keeps_the_capacity,
    it_starts_afresh_at_the_largest_capacity,
];

fn a_key_keeps_its_first_value_until_a_clear() {
    let cache: Cache = Cache::default();
    assert_eq!(cache.insert(word(1), word(10)), Ok(word(10)));
    assert_eq!(cache.insert(word(1), word(20)), Ok(word(10)));
    assert_eq!((cache.get(word(1)), cache.len(), cache.is_empty()), (Some(word(10)), 1, false));
    cache.clear();
    assert_eq!(cache.get(word(1)), None);
    assert_eq!(cache.insert(word(1), word(20)), Ok(word(20)));
}

fn null_is_refused_and_never_found() {
    let cache: Cache<*const u8, *const u8> = Cache::new();
    let some = ptr::from_ref(&1);
    cache.insert(some, some).unwrap();
    assert_eq!(cache.insert(ptr::null(), some), Err(Error::Zero));
    assert_eq!(cache.insert(some.wrapping_add(1), ptr::null()), Err(Error::Zero));
    assert_eq!(cache.get_or_insert_with(some.wrapping_add(1), ptr::null), Err(Error::Zero));
    assert_eq!((cache.get(ptr::null()), cache.len()), (None, 1));
}

fn a_value_is_computed_once_with_no_lock_held() {
    let cache: Cache = Cache::new();
    let outer = cache.get_or_insert_with(word(1), || cache.insert(word(2), word(7)).unwrap());
    assert_eq!(outer, Ok(word(7)));
    assert_eq!(cache.get_or_insert_with(word(1), || unreachable!()), Ok(word(7)));
}

fn a_value_computed_across_a_clear_is_not_cached() {
    let cache: Cache = Cache::new();
    let stale = || {
        cache.clear();
        word(7)
    };
    assert_eq!(cache.get_or_insert_with(word(1), stale), Ok(word(7)));
    assert_eq!(cache.get(word(1)), None);
    assert_eq!(cache.get_or_insert_with(word(1), || word(8)), Ok(word(8)));
    assert_eq!(cache.get(word(1)), Some(word(8)));
}

fn growth_keeps_every_entry_at_any_stride() {
    for stride in [1, 16, 4096, 1 << 32, 1 << 51] {
        let cache: Cache = Cache::new();
        let keys = (1..=3000).map(|index| index * stride);
        for (count, key) in keys.clone().enumerate() {
            fill(&cache, [key]);
            assert_eq!(cache.get(word(stride)), Some(word(stride)));
            assert!(cache.capacity() <= 6 * (count + 1), "{} slots for {count}", cache.capacity());
        }
        assert!(keys.clone().all(|key| cache.get(word(key)) == Some(word(key))));
        assert!(keys.clone().all(|key| cache.get(word(key + 3000 * stride)).is_none()));
        assert_eq!(cache.len(), 3000);
    }
}

fn a_clear_keeps_the_capacity() {
    for count in [3, 100, 5000] {
        let cache: Cache = Cache::new();
        fill(&cache, 1..=count);
        let capacity = cache.capacity();
        cache.clear();
        assert_eq!(slots(&cache), vec![0; capacity]);
        fill(&cache, [2]);
        assert_eq!((cache.capacity(), cache.len(), cache.get(word(1))), (capacity, 1, None));
    }
}

fn it_starts_afresh_at_the_largest_capacity() {
    for (asked, largest) in [(0, 4), (4, 4), (100, 64), (512, 512), (1024, 1024), (5000, 4096)] {
        let cache: Cache = Cache::with_max_capacity(asked);
        let mut fresh_starts = 0;
        for key in (1..=3 * largest).map(|index| index * index * 8) {
            let before = cache.len();
            fill(&cache, [key]);
            assert_eq!(cache.get(word(key)), Some(word(key)));
            if cache.len() != before + 1 {
                assert!(before >= largest / 2 && cache.len() == 1 && cache.capacity() == largest);
                fresh_starts += 1;
            }
        }
        assert!(fresh_starts >= 2 && cache.capacity() == largest);
    }
}
