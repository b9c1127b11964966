//! Threads that declare that they never read, and the count that covers them when they do.

use std::thread;

use cache_core::profile::Profile;
use cache_core::seam::{Memory, Native, Outcome, Readers, Sighting, Site, Threads, Tid};
use cache_core::{Reason, collect, declare_never_reads};

use crate::for_each_profile;
use crate::support::{Words, alone, beside, fill, in_fork, make_garbage, on_top_of_a_lookup, word};

fn is_passed_over(thread: Tid) -> bool {
    Native::inspect(thread) == Ok(Sighting::Harmless)
}

fn is_exempt() -> bool {
    Native::marked(|| Outcome::Miss).is_none()
}

for_each_profile!(the_slow_path_finds_what_is_there);
fn the_slow_path_finds_what_is_there<P: Profile>() {
    alone(&["signal"], || {
        assert!(!is_exempt());
        declare_never_reads();
        assert!(is_exempt());
        let cache = Words::<P>::new();
        assert_eq!(cache.get(word(24)), None);
        for key in (1..700).map(|index| index * 24) {
            fill(&cache, [key]);
            assert_eq!((cache.get(word(key)), cache.get(word(key + 1))), (Some(word(key)), None));
        }
        cache.clear();
        assert_eq!(cache.get(word(24)), None);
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
        let declare = || assert_eq!(on_top_of_a_lookup(declare_never_reads), Some(Outcome::Miss));
        beside(declare, || (), |id| assert!(!is_passed_over(id)));
        beside(declare_never_reads, || (), |id| assert!(is_passed_over(id)));
    });
}

#[test]
fn a_declaration_follows_its_thread_through_a_fork_and_no_other() {
    alone(&["signal"], || {
        assert!(!in_fork(is_exempt));
        declare_never_reads();
        assert!(in_fork(|| !thread::spawn(is_exempt).join().unwrap() && is_exempt()));
        assert!(!thread::spawn(|| in_fork(is_exempt)).join().unwrap());
    });
}
