//! Garbage, statistics and the choice of back end. Each test has a process to itself.

use std::time::Duration;

use cache_core::profile::Objc756Arm64;
use cache_core::{Backend, Cache, Error, Reason, Reclaim, backend, collect, configure, statistics};

use crate::support::{Words, alone, alone_with, fill, make_garbage, scattered, word};

const BOTH: &[&str] = &["auto", "signal"];

/// A table's buckets and its link.
const fn bytes(capacity: usize) -> usize {
    16 * capacity + 16
}

#[test]
fn every_table_is_accounted_for() {
    alone(BOTH, || {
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
        assert_eq!(
            (before.allocations, before.growths, before.garbage_bytes),
            (5, 2, 2 * bytes(4))
        );

        caches[0].clear();
        caches[0].clear();
        let done = collect();
        assert_eq!((done.freed_tables, done.freed_bytes), (3, 2 * bytes(4) + bytes(8)));
        assert_eq!((done.kept_bytes, done.obstacle), (0, None));
        drop(caches);
        let after = statistics();
        assert_eq!(
            (after.live.len(), after.frees, after.collections, after.deferrals),
            (0, 3, 1, 0)
        );
    });
}

#[test]
fn writers_collect_from_32_kib_on() {
    alone(BOTH, || {
        let mut most = 0;
        while statistics().collections == 0 {
            most = statistics().garbage_bytes;
            assert!(most < 64 << 20);
            make_garbage();
        }
        assert!(most + bytes(4) >= 32 << 10);
        assert!(most < 32 << 10 || statistics().deferrals > 0);
    });
}

#[test]
fn freed_tables_are_reused_and_come_back_empty() {
    alone(BOTH, || {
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
    });
}

#[test]
fn running_out_of_memory_leaves_the_cache_as_it_was() {
    alone(BOTH, || {
        let cache: Cache = Cache::new();
        // Until the table is grouped and half full, so that the next key needs another.
        let keys = scattered(1 << 13);
        fill(&cache, keys.iter().copied());
        let limit = |rlim_cur| {
            // SAFETY: it only reads the limit.
            unsafe {
                libc::setrlimit(
                    libc::RLIMIT_AS,
                    &libc::rlimit { rlim_cur, rlim_max: libc::RLIM_INFINITY },
                )
            }
        };
        limit(1);
        let refused = cache.insert(word(1 << 20), word(1));
        let intact = keys.iter().all(|&key| cache.get(word(key)) == Some(word(key)));
        cache.clear();
        limit(libc::RLIM_INFINITY);
        assert_eq!(
            (refused, intact, cache.get(word(keys[0]))),
            (Err(Error::OutOfMemory), true, None)
        );
    });
}

#[test]
fn a_malformed_choice_keeps_caches_working_and_memory_bounded() {
    alone(&["sginal", "signal:x"], || {
        cache_core::set_garbage_limit(1000);
        let cache: Cache = Cache::new();
        while cache.insert(word(1), word(1)).is_ok() {
            assert_eq!(cache.get(word(1)), Some(word(1)));
            cache.clear();
            assert_eq!(cache.get(word(1)), None);
        }
        assert_eq!(
            (cache.insert(word(1), word(1)), backend()),
            (Err(Error::GarbageLimit), Err(Error::BadEnvironment))
        );
        let kept = cache_core::collect_within(Duration::MAX);
        let obstacle = kept.obstacle.unwrap();
        assert_eq!(obstacle.reason, Reason::NoBackend(Error::BadEnvironment));
        assert!(obstacle.to_string().starts_with("MCACHE_RECLAIM must be"));
        let after = statistics();
        assert!((1001..=1000 + bytes(4)).contains(&kept.kept_bytes) && after.deferrals > 0);
        assert_eq!(
            (after.refused_inserts, after.garbage_limit, after.obstacle),
            (2, 1000, Some(obstacle))
        );
    });
}

#[test]
fn garbage_that_can_be_freed_never_refuses_an_insert() {
    alone(&["rseq"], || {
        cache_core::set_garbage_limit(0);
        let churn = || (0..2_000).for_each(|_| fill(&Words::<Objc756Arm64>::new(), 1..12));
        std::thread::scope(|scope| [(); 3].map(|()| scope.spawn(churn)).map(|t| t.join().unwrap()));
        assert_eq!(statistics().deferrals, 0);
    });
}

#[test]
fn the_api_overrides_the_environment_until_the_start() {
    alone(&["rseq"], || {
        for refused in [0, libc::SIGKILL, libc::SIGABRT, libc::SIGPIPE, 65] {
            assert_eq!(
                configure(Reclaim::Signal(Some(refused))),
                Err(Error::SignalUnavailable(refused))
            );
        }
        assert_eq!(configure(Reclaim::Signal(Some(libc::SIGUSR2))), Ok(Backend::Signal));
        make_garbage();
        for met in [Reclaim::Auto, Reclaim::Signal(None), Reclaim::Signal(Some(libc::SIGUSR2))] {
            assert_eq!(configure(met), Ok(Backend::Signal));
        }
        for other in [Reclaim::Rseq, Reclaim::Signal(Some(libc::SIGUSR1))] {
            assert_eq!(configure(other), Err(Error::AlreadyStarted));
        }
    });
}

#[test]
fn the_default_is_rseq() {
    alone(&["", "auto", "rseq"], || {
        assert_eq!(backend().map(|backend| backend.to_string()), Ok("rseq".to_owned()));
        assert_eq!(configure(Reclaim::Rseq), Ok(Backend::Rseq));
    });
}

#[test]
fn without_rseq_the_default_is_signals() {
    alone_with(&["auto"], &[("GLIBC_TUNABLES", "glibc.pthread.rseq=0")], || {
        assert!(configure(Reclaim::Rseq).unwrap_err().to_string().contains("turned off"));
        make_garbage();
        assert_eq!((backend(), collect().freed_tables), (Ok(Backend::Signal), 1));
    });
}
