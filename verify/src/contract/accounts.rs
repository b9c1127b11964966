//! Garbage, and the statistics that tell of it.

use cache_core::profile::{Objc756Arm64, Objc756X86};
use cache_core::{Cache, collect, statistics};

use super::support::{Words, fill, make_garbage};

pub const CHECKS: &[fn()] = &[
    every_table_is_accounted_for,
    tables_of_one_capacity_are_counted_together_whatever_their_kind,
    a_table_of_the_same_capacity_is_no_growth,
    a_retired_table_s_buckets_stay_as_they_were,
    writers_collect_from_32_kib_on,
    freed_tables_are_reused_and_come_back_empty,
];

/// A table's buckets and its link.
const fn bytes(capacity: usize) -> usize {
    16 * capacity + 16
}

fn every_table_is_accounted_for() {
    assert_eq!(collect(), Default::default());
    let caches = [(); 3].map(|()| Words::<Objc756Arm64>::new());
    assert_eq!(statistics().allocations, 0);
    fill(&caches[0], 1..=4);
    fill(&caches[1], 1..=4);
    fill(&caches[2], [1]);
    let before = statistics();
    let live: Vec<_> =
        before.live.iter().map(|row| (row.capacity, row.tables, row.bytes)).collect();
    assert_eq!(live, [(4, 1, bytes(4)), (8, 2, 2 * bytes(8))]);
    assert_eq!((before.allocations, before.growths, before.garbage_bytes), (5, 2, 2 * bytes(4)));

    caches[0].clear();
    caches[0].clear();
    let done = collect();
    assert_eq!((done.freed_tables, done.freed_bytes), (3, 2 * bytes(4) + bytes(8)));
    assert_eq!((done.kept_bytes, done.obstacle), (0, None));
    drop(caches);
    let after = statistics();
    assert_eq!((after.live.len(), after.frees, after.collections, after.deferrals), (0, 3, 1, 0));
}

fn tables_of_one_capacity_are_counted_together_whatever_their_kind() {
    let (plain, marked) =
        (Words::<Objc756Arm64>::new(), [(); 2].map(|()| Words::<Objc756X86>::new()));
    fill(&plain, [2]);
    marked.iter().for_each(|cache| fill(cache, [2]));
    let live = statistics().live;
    let rows: Vec<_> = live.iter().map(|row| (row.capacity, row.tables, row.bytes)).collect();
    assert_eq!(rows, [(4, 3, bytes(4) + 2 * bytes(5))]);
}

fn a_table_of_the_same_capacity_is_no_growth() {
    fill(&Words::<Objc756Arm64>::with_max_capacity(4), 1..=4);
    assert_eq!((statistics().allocations, statistics().growths), (2, 0));
}

fn a_retired_table_s_buckets_stay_as_they_were() {
    let cache = Words::<Objc756Arm64>::new();
    fill(&cache, 1..=3);
    // SAFETY: nothing is inserted through it.
    let (table, _) = unsafe { cache_core::seam::raw(&cache) }.table().unwrap();
    cache.clear();
    make_garbage();
    // SAFETY: there is too little garbage for a collection.
    assert_eq!(unsafe { *(table as *const [usize; 8]) }, [0, 0, 1, 1, 2, 2, 3, 3]);
}

fn writers_collect_from_32_kib_on() {
    let mut most = 0;
    while statistics().collections == 0 {
        most = statistics().garbage_bytes;
        assert!(most < 64 << 20);
        make_garbage();
    }
    assert!(most + bytes(4) >= 32 << 10);
    assert!(most < 32 << 10 || statistics().deferrals > 0);
}

fn freed_tables_are_reused_and_come_back_empty() {
    for count in [2, 40, 20_000] {
        let cache: Cache = Cache::new();
        fill(&cache, 1..=count);
        // SAFETY: nothing is inserted through it.
        let table = || unsafe { cache_core::seam::raw(&cache) }.table();
        let first = table();
        assert_eq!(collect().obstacle, None);
        cache.clear();
        assert_eq!(collect().obstacle, None);
        fill(&cache, [count + 1]);
        assert_eq!((table(), cache.slots().iter().flatten().count()), (first, 1));
    }
}
