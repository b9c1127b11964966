//! The collector's dealings with other threads. `cache-stress` goes much further.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32};
use std::thread;

use cache_core::seam::{Native, Outcome};
use cache_core::{Cache, Reason, collect, statistics};

use crate::support::{
    alone, beside, block_signals, fill, gettid, in_fork, look_up, make_garbage, on_top_of_a_lookup,
    word,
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
fn a_blocker_that_goes_on_looking_up_answers_by_itself() {
    alone(&["signal"], || beside(block_signals, look_up, |_| assert_eq!(forced(), None)));
}

#[test]
fn a_buried_lookup_keeps_the_garbage_awake_or_asleep() {
    alone(&["signal"], || {
        for wait in [thread::yield_now, || thread::sleep(std::time::Duration::from_millis(1))] {
            let (id, may_go) = (AtomicI32::new(0), AtomicBool::new(false));
            let park = || {
                id.store(gettid(), SeqCst);
                while !may_go.load(SeqCst) {
                    wait();
                }
            };
            thread::scope(|scope| {
                scope.spawn(|| on_top_of_a_lookup(park));
                while id.load(SeqCst) == 0 {
                    thread::yield_now();
                }
                make_garbage();
                let obstacle = collect().obstacle;
                may_go.store(true, SeqCst);
                let blamed = obstacle.map(|obstacle| (obstacle.thread, obstacle.reason));
                assert_eq!(blamed, Some((Some(id.load(SeqCst)), Reason::ReaderUnderHandler)));
            });
            assert_eq!(forced(), None);
        }
    });
}

#[test]
fn a_mark_whose_frame_is_gone_keeps_nothing() {
    alone(&["signal"], || {
        let abandon = || {
            let jump = || std::panic::resume_unwind(Box::new(()));
            std::panic::catch_unwind(|| on_top_of_a_lookup(jump)).unwrap_err();
            // SAFETY: the mark is only read.
            assert!(!unsafe { Native::own_mark() }.unwrap().load(SeqCst).is_null());
        };
        beside(abandon, || (), |_| assert_eq!(forced(), None));
        beside(abandon, nap, |_| assert_eq!(forced(), None));
        abandon();
        make_garbage();
        assert_eq!(forced(), None);
    });
}

#[test]
fn a_lookup_that_was_taken_for_gone_discards_what_it_read() {
    alone(&["signal"], || {
        assert_eq!(on_top_of_a_lookup(make_garbage), Some(Outcome::Miss));
        assert_eq!(on_top_of_a_lookup(|| assert_eq!(forced(), None)), Some(Outcome::Restarted));
    });
}

#[test]
fn a_signal_that_the_program_takes_back_is_not_sent() {
    alone(&["signal", "signal:40"], || {
        let is_chosen = std::env::var("MCACHE_RECLAIM").unwrap() != "signal";
        // A round installs our own choice.
        beside(|| (), || (), |_| assert_eq!(forced(), None));
        // SAFETY: neither action runs any code.
        let ours = unsafe {
            if is_chosen {
                libc::signal(40, libc::SIG_DFL)
            } else {
                libc::signal(libc::SIGURG, libc::SIG_IGN)
            }
        };
        assert_ne!(ours, libc::SIG_DFL);
        let expected = is_chosen.then_some(Reason::HandlerReplaced(40));
        beside(|| (), || (), |_| assert_eq!(forced(), expected));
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
