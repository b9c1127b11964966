//! Threads that declare that they never read, and the count that covers them when they do.

use std::sync::{Barrier, OnceLock};
use std::thread;

use cache_core::profile::Profile;
use cache_core::seam::{Memory, Native, Readers, Sighting, Site, Threads, Tid};
use cache_core::{Reason, collect, declare_never_reads};

use crate::for_each_profile;
use crate::support::{Words, alone, beside, fill, gettid, in_fork, make_garbage, raise_mark, word};

fn is_passed_over(thread: Tid) -> bool {
    Native::inspect(thread) == Ok(Sighting::Harmless)
}

for_each_profile!(the_slow_path_finds_what_is_there);
fn the_slow_path_finds_what_is_there<P: Profile>() {
    alone(&["signal"], || {
        assert!(!Native::is_exempt());
        declare_never_reads();
        assert!(Native::is_exempt());
        let cache = Words::<P>::new();
        for key in (1..700).map(|index| index * 24) {
            fill(&cache, [key]);
            assert_eq!((cache.get(word(key)), cache.get(word(key + 1))), (Some(word(key)), None));
        }
    });
}

#[test]
fn a_counted_reader_keeps_the_garbage_but_not_in_the_child_of_a_fork() {
    alone(&["rseq", "signal"], || {
        make_garbage();
        Native::add(Native::counted_readers(), 1, Site::COUNT_IN);
        assert_eq!(collect().obstacle.map(|obstacle| obstacle.reason), Some(Reason::CountedReader));
        assert!(in_fork(|| collect().freed_tables == 1));
        Native::add(Native::counted_readers(), -1, Site::COUNT_OUT);
        assert_eq!(collect().freed_tables, 1);
    });
}

#[test]
fn a_declaration_on_top_of_a_lookup_is_ignored() {
    alone(&["signal"], || {
        let declare = || {
            raise_mark();
            declare_never_reads();
        };
        beside(declare, || (), |id| assert!(!is_passed_over(id)));
    });
}

#[test]
fn a_declaration_ends_before_its_thread_does() {
    static ID: OnceLock<Tid> = OnceLock::new();
    static LOOK: Barrier = Barrier::new(2);
    struct Linger;
    impl Drop for Linger {
        fn drop(&mut self) {
            ID.get_or_init(gettid);
            LOOK.wait();
        }
    }
    thread_local!(static LINGER: Linger = const { Linger });

    alone(&["signal"], || {
        let test = |stayer| {
            // The first thread-local to be used is the last to be dropped.
            thread::spawn(|| LINGER.with(|_| declare_never_reads()));
            assert_eq!([*ID.wait(), stayer].map(is_passed_over), [false, true]);
            LOOK.wait();
        };
        beside(declare_never_reads, || (), test);
    });
}

#[test]
fn a_declaration_follows_its_thread_through_a_fork() {
    alone(&["signal"], || {
        let is_passed_over_in_child = || {
            in_fork(|| {
                let me = gettid();
                thread::spawn(move || is_passed_over(me)).join().unwrap()
            })
        };
        assert!(!is_passed_over_in_child());
        declare_never_reads();
        assert!(is_passed_over_in_child());
    });
}
