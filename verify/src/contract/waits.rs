//! What the collector takes as proof, and how long it and the writers wait, on a scripted clock.

use std::time::Duration;

use cache_core::profile::Objc756Arm64;
use cache_core::seam::Sighting::{BlocksSignal, Harmless, Reachable, SignalPending, Still};
use cache_core::seam::{
    self, Memory, Patience, Position, RawCache, Readers, Sighting, Site, Threads, Tid,
};
use cache_core::{Collection, Error, Reason};

use super::scripted::{PAUSE, Scripted, script};

pub const CHECKS: &[fn()] = &[
    a_collection_waits_longest_for_a_thread_that_may_yet_answer,
    a_stuck_thread_is_named_before_any_slow_one,
    a_thread_that_has_given_proof_is_not_looked_at_again,
    the_pc_accounts_for_one_lookup_at_most,
    an_earlier_answer_or_another_thread_s_is_no_proof,
    proof_covers_only_what_was_retired_before_it,
    garbage_that_another_collector_freed_is_not_held_back,
    a_writer_waits_once_and_then_rests_twenty_times_as_long_as_it_took,
    a_collection_that_succeeds_ends_the_writers_rest,
    past_the_limit_an_insert_waits_for_proof_but_not_each_time,
];

/// The size of each table that `retire` makes.
const TABLE: usize = 80;
const LARGEST_TID: Tid = (1 << 22) - 1;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn retire() -> Result<(), Error> {
    let cache = RawCache::<Scripted, Objc756Arm64>::for_class(0);
    cache.insert(1, 1).map(|_| cache.clear())
}

fn timed<R>(act: impl FnOnce() -> R) -> (R, Duration) {
    let started = Scripted::now();
    (act(), Scripted::now() - started)
}

fn collect_among(threads: &[(Tid, Sighting)]) -> Collection {
    script().threads = threads.iter().copied().collect();
    retire().unwrap();
    seam::collect::<Scripted>(Patience::ORDINARY)
}

fn blame(threads: &[(Tid, Sighting)]) -> (Option<(Option<Tid>, Reason)>, Duration) {
    timed(|| collect_among(threads).obstacle.map(|obstacle| (obstacle.thread, obstacle.reason)))
}

fn garbage() -> usize {
    seam::statistics::<Scripted>().garbage_bytes
}

fn a_collection_waits_longest_for_a_thread_that_may_yet_answer() {
    assert_eq!(blame(&[(1, Still(0)), (2, Harmless)]), (None, ms(0)));
    assert_eq!(blame(&[(1, Reachable)]), (Some((Some(1), Reason::NoAnswer)), ms(700)));
    assert_eq!(script().signalled, [1], "a signal that is on its way is not sent again");
    assert_eq!(blame(&[(1, BlocksSignal)]), (Some((Some(1), Reason::BlocksSignal)), ms(100)));
    assert_eq!(blame(&[(1, Still(1))]), (Some((Some(1), Reason::ReaderUnderHandler)), ms(100)));

    script().barrier = Some(Err(Reason::BarrierUnproven));
    assert_eq!(blame(&[]), (Some((None, Reason::BarrierUnproven)), ms(700)));
    script().barrier = Some(Err(Reason::BarrierFailed(1)));
    assert_eq!(blame(&[]), (Some((None, Reason::BarrierFailed(1))), ms(0)));
    script().barrier = Some(Ok(()));
    Scripted::add(Scripted::counted_readers(), 1, Site::COUNT_IN);
    assert_eq!(blame(&[]), (Some((None, Reason::CountedReader)), ms(700)));
    assert_eq!((garbage(), seam::statistics::<Scripted>().deferrals), (6 * TABLE, 6));
}

fn a_stuck_thread_is_named_before_any_slow_one() {
    let threads = [(1, SignalPending), (2, BlocksSignal), (3, SignalPending)];
    assert_eq!(blame(&threads), (Some((Some(2), Reason::BlocksSignal)), ms(100)));
}

fn a_thread_that_has_given_proof_is_not_looked_at_again() {
    let looks = |threads: &[_]| {
        script().looks = 0;
        collect_among(threads);
        script().looks
    };
    assert_eq!(looks(&[(1, Still(0)), (2, BlocksSignal)]), looks(&[(2, BlocksSignal)]) + 1);
}

fn the_pc_accounts_for_one_lookup_at_most() {
    use Position::{Leaving, Outside};
    for (position, depth, is_proof) in
        [(Outside, 0, true), (Outside, 1, false), (Leaving, 1, true), (Leaving, 2, false)]
    {
        for thread in [1, 2, LARGEST_TID] {
            script().meanwhile = Some(Box::new(move || {
                seam::answer::<Scripted>(thread, position, depth);
                // As it does until the handler has returned.
                script().threads.insert(thread, BlocksSignal);
            }));
            let expected = (!is_proof).then_some((Some(thread), Reason::ReaderUnderHandler));
            assert_eq!(blame(&[(thread, Reachable)]).0, expected, "{position:?} at {depth}");
        }
    }
}

fn an_earlier_answer_or_another_thread_s_is_no_proof() {
    let silence = Some((Some(LARGEST_TID), Reason::NoAnswer));
    for _ in 0..3 {
        seam::answer::<Scripted>(LARGEST_TID, Position::Outside, 0);
        assert_eq!(blame(&[(LARGEST_TID, Reachable)]).0, silence);
    }
    for other in [LARGEST_TID - 1, LARGEST_TID >> 1] {
        script().meanwhile =
            Some(Box::new(move || seam::answer::<Scripted>(other, Position::Outside, 0)));
        assert_eq!(blame(&[(LARGEST_TID, Reachable)]).0, silence);
    }
}

fn proof_covers_only_what_was_retired_before_it() {
    script().meanwhile = Some(Box::new(|| {
        script().threads.insert(1, Harmless);
        retire().unwrap();
    }));
    let done = collect_among(&[(1, Reachable)]);
    assert_eq!((done.freed_tables, done.kept_bytes, done.obstacle), (1, TABLE, None));
}

fn garbage_that_another_collector_freed_is_not_held_back() {
    for retired_since in [0, 1] {
        script().meanwhile = Some(Box::new(move || {
            (0..retired_since).for_each(|_| retire().unwrap());
            script().threads.insert(1, Harmless);
            assert_eq!(
                seam::collect::<Scripted>(Patience::ORDINARY).freed_tables,
                1 + retired_since
            );
            script().threads.insert(1, BlocksSignal);
        }));
        assert_eq!(collect_among(&[(1, BlocksSignal)]), Collection::default());
    }
}

/// Writes at each pause's interval, and gives how long it was until a writer next looked.
fn rest(write: impl Fn()) -> Duration {
    let (started, looks) = (Scripted::now(), script().looks);
    loop {
        let now = Scripted::now();
        write();
        if script().looks != looks || now - started > ms(5000) {
            return now - started;
        }
        script().now += PAUSE;
    }
}

fn a_writer_waits_once_and_then_rests_twenty_times_as_long_as_it_took() {
    Scripted::lock().threshold = 1;
    script().threads.insert(1, Reachable);
    let write = || retire().unwrap();
    let clear = || RawCache::<Scripted, Objc756Arm64>::for_class(0).clear();
    script().meanwhile = Some(Box::new(move || assert_eq!(timed(write).1, ms(0))));
    assert_eq!(timed(write).1, ms(1));
    assert_eq!(timed(|| rest(clear)), (ms(20), ms(20)));
    script().cost_of_a_look = ms(50);
    assert_eq!([rest(clear), rest(clear)], [ms(2), ms(200)]);

    // The round that was opened first covers the first table only.
    seam::answer::<Scripted>(1, Position::Outside, 0);
    script().now += ms(200);
    clear();
    assert_eq!((garbage(), script().signalled.len()), (TABLE, 1));
    assert_eq!(rest(clear), ms(0));
}

fn a_collection_that_succeeds_ends_the_writers_rest() {
    Scripted::lock().threshold = 1;
    script().threads.insert(1, BlocksSignal);
    retire().unwrap();
    assert_eq!(collect_among(&[(1, Harmless)]).freed_tables, 2);
    assert_eq!((retire(), garbage()), (Ok(()), 0));
}

fn past_the_limit_an_insert_waits_for_proof_but_not_each_time() {
    Scripted::lock().garbage_limit = TABLE;
    script().threads.insert(1, BlocksSignal);
    assert_eq!((retire(), script().looks), (Ok(()), 0));
    assert_eq!((retire(), garbage()), (Ok(()), 2 * TABLE));
    assert_ne!(script().looks, 0, "garbage past the limit is due, whatever the threshold");

    assert_eq!(timed(retire), (Err(Error::GarbageLimit), ms(10)));
    script().now += ms(200) - PAUSE;
    assert_eq!(timed(retire), (Err(Error::GarbageLimit), ms(0)));
    script().now += PAUSE;
    assert_eq!(timed(retire), (Err(Error::GarbageLimit), ms(10)));
    assert_eq!(seam::statistics::<Scripted>().refused_inserts, 3);

    script().threads.insert(1, Harmless);
    script().now += ms(2);
    assert_eq!((timed(retire), garbage()), ((Ok(()), ms(0)), TABLE));
}
