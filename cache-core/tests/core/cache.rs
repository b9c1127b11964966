//! The default cache.

use std::collections::HashMap;
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use cache_core::Cache;
use proptest::prelude::*;

use crate::support::{seeded, word};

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
