//! The collector's dealings with other threads. `cache-stress` goes much further.

use std::thread;

use cache_core::{Cache, Reason, collect, statistics};

use crate::support::{
    alone, beside, block_signals, fill, gettid, in_fork, make_garbage, raise_mark, word,
};

fn nap() {
    thread::sleep(std::time::Duration::from_millis(300));
}

fn forced() -> Option<Reason> {
    cache_core::collect_within(std::time::Duration::from_secs(30))
        .obstacle
        .map(|obstacle| obstacle.reason)
}

#[test]
fn a_reader_that_never_pauses_is_restarted() {
    alone(&["rseq", "signal"], || {
        let cache: Cache = Cache::new();
        fill(&cache, [1]);
        let read = || assert_eq!(cache.get(word(1)), Some(word(1)));
        beside(
            || (),
            read,
            |_| {
                while statistics().restarts + statistics().samples_inside == 0 {
                    make_garbage();
                    assert_eq!(forced(), None);
                }
                assert_eq!(
                    statistics().restarts == 0,
                    cache_core::backend() == Ok(cache_core::Backend::Signal)
                );
            },
        );
    });
}

#[test]
fn a_thread_that_blocks_the_signal_is_named() {
    alone(&["signal"], || {
        beside(
            block_signals,
            || (),
            |id| {
                let obstacle = collect().obstacle.unwrap();
                assert_eq!((obstacle.thread, obstacle.reason), (Some(id), Reason::BlocksSignal));
                assert_eq!(obstacle.to_string(), format!("thread {id} (other): blocks the signal"));

                let deferrals = statistics().deferrals;
                (0..20_000).for_each(|_| make_garbage());
                assert!(
                    (1..2_000).contains(&(statistics().deferrals - deferrals)),
                    "writers rest between attempts"
                );
            },
        );
        while statistics().garbage_bytes > 32 << 10 {
            make_garbage();
        }
    });
}

#[test]
fn a_blocker_that_sleeps_or_never_reads_is_no_obstacle() {
    alone(&["signal"], || {
        beside(block_signals, nap, |_| assert_eq!(forced(), None));
        let declare = || {
            block_signals();
            cache_core::declare_never_reads();
        };
        beside(declare, || (), |_| assert_eq!(forced(), None));
    });
}

#[test]
fn a_raised_mark_keeps_the_garbage() {
    alone(&["signal"], || {
        let is_kept = |id| {
            let obstacle =
                cache_core::collect_within(std::time::Duration::from_millis(500)).obstacle.unwrap();
            assert_eq!((obstacle.thread, obstacle.reason), (Some(id), Reason::ReaderUnderHandler));
        };
        beside(raise_mark, || (), is_kept);
        beside(raise_mark, nap, is_kept);
        raise_mark();
        is_kept(gettid());
    });
}

#[test]
fn a_signal_that_the_program_takes_back_is_not_sent() {
    alone(&["signal", "signal:40"], || {
        beside(
            || (),
            || (),
            |_| {
                let is_chosen = std::env::var("MCACHE_RECLAIM").unwrap() != "signal";
                // A round installs our own choice. It may leave a signal on its way, which would
                // answer the next round too, so the program's choice gets none.
                if !is_chosen {
                    assert_eq!(forced(), None);
                }
                // SAFETY: neither action runs any code.
                let ours = unsafe {
                    if is_chosen {
                        libc::signal(40, libc::SIG_DFL)
                    } else {
                        libc::signal(libc::SIGURG, libc::SIG_IGN)
                    }
                };
                assert_ne!(ours, libc::SIG_DFL);
                make_garbage();
                assert_eq!(forced(), is_chosen.then_some(Reason::HandlerReplaced(40)));
            },
        );
    });
}

#[test]
fn the_child_of_a_fork_goes_on() {
    alone(&["rseq", "signal"], || {
        let cache: Cache = Cache::new();
        let churn = || {
            make_garbage();
            (0..100).for_each(|_| assert_eq!(cache.get(word(1)), None));
        };
        beside(cache_core::declare_never_reads, churn, |_| {
            for _ in 0..30 {
                assert!(in_fork(|| {
                    make_garbage();
                    collect().obstacle.is_none()
                }));
            }
        });
    });
}

#[test]
fn fork_handlers_are_registered_once() {
    alone(&["auto"], || {
        let heap = || {
            // SAFETY: it only reads glibc's counts.
            let counts = unsafe { libc::mallinfo() };
            counts.uordblks + counts.hblkhd
        };
        let before = heap();
        (0..10_000).for_each(|_| cache_core::set_garbage_limit(1));
        assert!(heap() - before < 10_000);
    });
}
