//! Replays a trace through `cache_core::dispatch`.
//!
//! Every reader makes every send. At each run of `class` and `method` records they meet, and one
//! applies it. The first round is undisturbed, since a flush could hide a missed invalidation. In
//! the second, another thread flushes and collects.

use super::classes::{self, Classes};
use super::{Binding, Record, Trace, verdict};
use std::num::NonZeroUsize;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};
use suite_common::harness::finish;
use suite_common::report::{Check, Search};

/// A short trace can end before the flusher has done anything, so readers repeat its last sends
/// until this many flushes have led to a free, or patience runs out.
const FLUSHES_WANTED: u64 = 8;
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_BETWEEN_FLUSHES: Duration = Duration::from_micros(100);

/// The word for no method. An IMP's word is its index plus two.
const FORWARD: NonZeroUsize = NonZeroUsize::MIN;
const FIRST_SELECTOR: NonZeroUsize = NonZeroUsize::new(0x10_0000).unwrap();

pub(super) struct Replay<'a> {
    pub trace: &'a Trace,
    pub threads: usize,
}

/// Relaxed: counts that publish nothing.
#[derive(Default)]
struct Counts {
    hits: AtomicU64,
    misses: AtomicU64,
    flushes: AtomicU64,
    fruitful_flushes: AtomicU64,
}

struct Round<'a> {
    trace: &'a Trace,
    counts: &'a Counts,
    selectors: Vec<NonZeroUsize>,
    classes: Box<dyn Classes>,
    meeting: Barrier,
}

impl Replay<'_> {
    pub fn run(self, profile: &str) -> Check {
        let counts = Counts::default();
        for is_disturbed in [false, true] {
            let round = Round {
                trace: self.trace,
                counts: &counts,
                selectors: selector_addresses(self.trace),
                classes: classes::new(profile, self.trace.classes.len(), FORWARD),
                meeting: Barrier::new(self.threads),
            };
            round.run(self.threads, is_disturbed);
        }
        let statistics = cache_core::statistics();
        let note = statistics.obstacle.map(|obstacle| format!("garbage was kept: {obstacle}"));
        Check { note, ..Check::passed(self.trace.sends(), Search::Sampled) }
            .with_counters([
                ("hits", counts.hits.into_inner()),
                ("misses", counts.misses.into_inner()),
                ("flushes", counts.flushes.into_inner()),
                ("growths", statistics.growths),
                ("frees", statistics.frees),
                ("deferrals", statistics.deferrals),
                ("restarts", statistics.restarts),
                ("samples_inside", statistics.samples_inside),
            ])
            .requiring(&["hits", "flushes", "frees"])
    }
}

impl Round<'_> {
    fn run(&self, threads: usize, is_disturbed: bool) {
        // Relaxed: a lone flag.
        let is_over = AtomicBool::new(false);
        thread::scope(|scope| {
            if is_disturbed {
                spawn(scope, || self.disturb(&is_over));
            }
            let readers: Vec<_> =
                (0..threads).map(|_| spawn(scope, || self.read(is_disturbed))).collect();
            let outcome = readers.into_iter().try_for_each(ScopedJoinHandle::join);
            is_over.store(true, Relaxed);
            outcome.expect("a reader panicked");
        });
    }

    fn disturb(&self, is_over: &AtomicBool) {
        while !is_over.load(Relaxed) {
            let frees_before = cache_core::statistics().frees;
            let started = Instant::now();
            self.classes.flush_all();
            // With many classes a flush holds the lock for long: leave the readers most of the time.
            let pause =
                PAUSE_BETWEEN_FLUSHES + 3 * started.elapsed().min(Duration::from_millis(300));
            cache_core::collect();
            let is_fruitful = cache_core::statistics().frees > frees_before;
            self.counts.flushes.fetch_add(1, Relaxed);
            self.counts.fruitful_flushes.fetch_add(is_fruitful.into(), Relaxed);
            thread::sleep(pause);
        }
    }

    fn read(&self, is_disturbed: bool) {
        let records = &self.trace.records;
        let last_send = records.iter().rposition(Record::is_send).unwrap_or_default();
        let mut start = 0;
        for run in records.chunk_by(|a, b| a.is_send() == b.is_send()) {
            if run[0].is_send() {
                self.send_all(start, run);
            } else {
                if self.meeting.wait().is_leader() {
                    run.iter().for_each(|&record| self.apply(record));
                }
                self.meeting.wait();
            }
            if is_disturbed && start + run.len() == last_send + 1 {
                let reached = Instant::now();
                while self.counts.fruitful_flushes.load(Relaxed) < FLUSHES_WANTED
                    && reached.elapsed() < PATIENCE
                {
                    self.send_all(start, run);
                }
            }
            start += run.len();
        }
    }

    /// `sends` begin at record `start`.
    fn send_all(&self, start: usize, sends: &[Record]) {
        let (mut hits, mut misses) = (0, 0);
        for (index, record) in (start..).zip(sends) {
            let Record::Send(send) = *record else { continue };
            let (class, selector, expected) = self.words(send);
            let cached = self.classes.cached(class, selector);
            let sent = self.classes.send(class, selector);
            // Reading a fill back gives hits even where no send is ever repeated.
            let cached = cached.or_else(|| {
                misses += 1;
                self.classes.cached(class, selector)
            });
            hits += u64::from(cached.is_some());
            if let Some(wrong) = cached.into_iter().chain([sent]).find(|&got| got != expected) {
                let imp = (wrong != FORWARD).then(|| wrong.get() - 2);
                let backend = cache_core::backend().ok().map(|backend| backend.to_string());
                finish(Check { backend, ..verdict::wrong_answer(self.trace, index, send, imp) });
            }
        }
        self.counts.hits.fetch_add(hits, Relaxed);
        self.counts.misses.fetch_add(misses, Relaxed);
    }

    /// The trace names metaclasses and their superclasses itself, so each becomes a plain class.
    fn apply(&self, record: Record) {
        let outcome = match record {
            Record::Class { class, superclass } => {
                self.classes.declare(class, &self.trace.classes[class as usize], superclass)
            }
            Record::Method(definition) => {
                let (class, selector, method) = self.words(definition);
                self.classes.define(class, selector, method)
            }
            Record::Send(_) => Ok(()),
        };
        if let Err(error) = outcome {
            finish(Check::inconclusive(format!("the runtime refused a record: {error}")));
        }
    }

    fn words(&self, binding: Binding) -> (u32, NonZeroUsize, NonZeroUsize) {
        let method = FORWARD.saturating_add(1 + binding.imp as usize);
        (binding.class, self.selectors[binding.selector as usize], method)
    }
}

/// Where the names would lie if packed end to end, as in an Objective-C program.
fn selector_addresses(trace: &Trace) -> Vec<NonZeroUsize> {
    let place = |next: &mut NonZeroUsize, name: &String| {
        Some(std::mem::replace(next, next.saturating_add(name.len() + 1)))
    };
    trace.selectors.iter().scan(FIRST_SELECTOR, place).collect()
}

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> ScopedJoinHandle<'scope, ()> {
    thread::Builder::new().spawn_scoped(scope, work).unwrap_or_else(|error| {
        finish(Check::inconclusive(format!("cannot start a thread: {error}")))
    })
}
