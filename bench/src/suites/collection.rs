//! What a collection costs.

use super::Session;
use crate::maps::{Concurrent, Role, Word};
use crate::measure::Entrant;
use crate::report::Section;
use cache_core::Cache;
use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

const RSEQ_CASE: &str = "one busy reader";
const SIGNAL_CASES: [(&str, fn()); 2] = [("asleep", thread::park), ("runnable", thread::yield_now)];
const THREAD_COUNTS: [u32; 3] = [10, 100, 1000];
const CALLS_A_TURN: u32 = 200;
const PATIENCE: Duration = Duration::from_secs(30);

/// Whether any case is wanted under rseq, and under signals.
pub fn wanted(session: &Session) -> [bool; 2] {
    let signal =
        SIGNAL_CASES.iter().any(|(case, _)| session.wants(Section::SignalCollection, case));
    [session.wants(Section::RseqCollection, RSEQ_CASE), signal]
}

/// The child's part.
pub fn run(session: &mut Session) {
    match cache_core::backend() {
        Ok(cache_core::Backend::Rseq) => against_membarrier(session),
        Ok(_) => over_thread_counts(session),
        Err(error) => {
            session.results.notes.push(format!("Skipped a back end's collections: {error}"))
        }
    }
}

/// A cache that exists to make garbage.
#[derive(Default)]
pub struct Litter(Cache);

impl Litter {
    /// Retires a table, and gives the microseconds that freeing it takes.
    pub fn time_collection(&self) -> f64 {
        Concurrent::insert(&self.0, (Word::MAX, Word::MAX));
        self.0.clear();
        microseconds(|| {
            let collection = cache_core::collect_within(PATIENCE);
            assert!(collection.freed_tables > 0, "a collection freed nothing: {collection:?}");
        })
    }
}

fn microseconds(action: impl FnOnce()) -> f64 {
    let start = Instant::now();
    action();
    start.elapsed().as_secs_f64() * 1e6
}

/// Runs `measure` while `count` other threads alternate between a lookup and `pause`.
fn among_readers(count: u32, pause: fn(), measure: impl FnOnce() -> f64) -> f64 {
    let cache = <Cache>::new().filled(&[(Word::MAX, Word::MAX)]);
    let (started, stop) = (Barrier::new(count as usize + 1), AtomicBool::new(false));
    let read = || {
        black_box(cache.get(Word::MAX));
        started.wait();
        // Relaxed: the flag carries no data, and `unpark` orders it for a sleeper.
        while !stop.load(Relaxed) {
            black_box(cache.get(Word::MAX));
            pause();
        }
    };
    thread::scope(|scope| {
        let readers: Vec<_> = (0..count).map(|_| scope.spawn(read)).collect();
        started.wait();
        // A panic must still release the readers, or the scope would wait for ever.
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(measure));
        stop.store(true, Relaxed);
        readers.iter().for_each(|reader| reader.thread().unpark());
        result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// The mean of a turn's timings, after one more that lets the other thread settle.
fn mean(time: impl Fn() -> f64) -> f64 {
    (0..=CALLS_A_TURN).map(|_| time()).skip(1).sum::<f64>() / f64::from(CALLS_A_TURN)
}

fn against_membarrier(session: &mut Session) {
    let litter = Litter::default();
    let membarrier = || {
        // SAFETY: the call touches no memory. The back end has registered the process for it.
        let status = unsafe {
            libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ, 0, 0)
        };
        assert_eq!(status, 0, "membarrier failed");
    };
    let turn = |time: &dyn Fn() -> f64| among_readers(1, || (), || mean(time));
    session.compare(Section::RseqCollection, RSEQ_CASE, || {
        [
            Entrant::new("bare membarrier", Role::Other, || turn(&|| microseconds(membarrier))),
            Entrant::new("collection", Role::Subject, || turn(&|| litter.time_collection())),
        ]
    });
}

/// Only the first collection is timed, since later ones pass over a thread that still sleeps.
fn over_thread_counts(session: &mut Session) {
    let litter = &Litter::default();
    for (case, pause) in SIGNAL_CASES {
        session.compare(Section::SignalCollection, case, || {
            THREAD_COUNTS.map(|count| {
                Entrant::new(format!("{count} threads"), Role::Subject, move || {
                    among_readers(count, pause, || litter.time_collection()) / f64::from(count)
                })
            })
        });
    }
}
