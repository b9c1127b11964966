//! The default cache.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::ptr::{self, NonNull};

use cache_core::{Cache, Error};
use proptest::prelude::*;

use crate::support::{fill, seeded, slots, word};

#[test]
fn an_empty_cache_is_small_and_shareable() {
    fn shareable<T: Send + Sync>(_: &T) {}
    static CACHE: Cache<*const u8, *mut u8> = Cache::new();
    shareable(&CACHE);
    assert!(size_of::<Cache>() <= 32);
    assert_eq!((CACHE.capacity(), CACHE.len(), CACHE.is_empty()), (0, 0, true));
    assert_eq!(CACHE.get(&1), None);
    assert_eq!(format!("{CACHE:?}"), r#"Cache { profile: "default", capacity: 0, len: 0 }"#);
}

#[test]
fn a_key_keeps_its_first_value_until_a_clear() {
    let cache: Cache = Cache::default();
    assert_eq!(cache.insert(word(1), word(10)), Ok(word(10)));
    assert_eq!(cache.insert(word(1), word(20)), Ok(word(10)));
    assert_eq!((cache.get(word(1)), cache.len(), cache.is_empty()), (Some(word(10)), 1, false));
    cache.clear();
    assert_eq!(cache.get(word(1)), None);
    assert_eq!(cache.insert(word(1), word(20)), Ok(word(20)));
}

#[test]
fn pointers_references_and_functions_come_back_as_they_went_in() {
    static NAME: &str = "name";
    fn length(text: &String) -> usize {
        text.capacity()
    }
    extern "C" fn double(n: i32) -> i32 {
        2 * n
    }

    let methods: Cache<&'static &str, fn(&String) -> usize> = Cache::new();
    methods.insert(&NAME, length).unwrap();
    assert_eq!(methods.get(&NAME).unwrap()(&String::with_capacity(7)), 7);

    let mut place = 5_u8;
    let pointer = NonNull::from(&mut place);
    let foreign: Cache<NonNull<u8>, extern "C" fn(i32) -> i32> = Cache::new();
    foreign.insert(pointer, double).unwrap();
    assert_eq!(foreign.get(pointer).unwrap()(4), 8);
    assert!(foreign.slots().contains(&Some(pointer)));

    let names: Cache<*mut u8, &'static &str> = Cache::new();
    assert_eq!(names.get_or_insert_with(pointer.as_ptr(), || &NAME), Ok(&"name"));
}

#[test]
fn null_is_refused_and_never_found() {
    let cache: Cache<*const u8, *const u8> = Cache::new();
    let some = ptr::from_ref(&1);
    cache.insert(some, some).unwrap();
    assert_eq!(cache.insert(ptr::null(), some), Err(Error::Zero));
    assert_eq!(cache.insert(some.wrapping_add(1), ptr::null()), Err(Error::Zero));
    assert_eq!(cache.get_or_insert_with(some.wrapping_add(1), ptr::null), Err(Error::Zero));
    assert_eq!((cache.get(ptr::null()), cache.len()), (None, 1));
}

#[test]
fn a_value_is_computed_once_with_no_lock_held() {
    let cache: Cache = Cache::new();
    let outer = cache.get_or_insert_with(word(1), || cache.insert(word(2), word(7)).unwrap());
    assert_eq!(outer, Ok(word(7)));
    assert_eq!(cache.get_or_insert_with(word(1), || unreachable!()), Ok(word(7)));
}

#[test]
fn a_value_computed_across_a_clear_is_not_cached() {
    let cache: Cache = Cache::new();
    let stale = || {
        cache.clear();
        word(7)
    };
    assert_eq!(cache.get_or_insert_with(word(1), stale), Ok(word(7)));
    assert_eq!(cache.get(word(1)), None);
}

#[test]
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

#[test]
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

#[test]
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

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn it_agrees_with_a_map(
        shift in 0..48_u32,
        calls in prop::collection::vec((0..400_u32, 1..900_usize, any::<NonZeroUsize>()), 0..1500),
    ) {
        let (cache, mut map): (Cache, _) = (Cache::new(), HashMap::new());
        for (kind, key, value) in calls {
            let key = word(key << shift);
            match kind {
                0 => (cache.clear(), map.clear()).0,
                1..250 => prop_assert_eq!(cache.insert(key, value), Ok(*map.entry(key).or_insert(value))),
                _ => prop_assert_eq!(cache.get(key), map.get(&key).copied()),
            }
        }
        prop_assert_eq!(cache.len(), map.len());
    }
}
