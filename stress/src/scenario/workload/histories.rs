//! Records short histories of a few threads, and checks that each is linearizable.

use crate::scenario::board::{Keys, accepted};
use crate::scenario::run::Run;
use crate::scenario::stop::{self, Alarm, Handler};
use crate::scenario::subject::Map;
use crate::scenario::tally::{HITS, LOOKUPS, ROUNDS, STOPS};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use suite_common::harness::finish;
use suite_common::history::{self, Event, Op};
use suite_common::report::Check;

const THREADS: usize = 3;
const CALLS: usize = 100;

pub fn histories(run: &Run) {
    let (mut rng, mut undecided) = (run.rng(), 0);
    while run.goes_on() {
        let recording = Recording {
            map: run.subject.cache(),
            keys: Keys::ALL[rng.usize(..Keys::ALL.len())],
            size: rng.usize(2..16),
            clock: AtomicU64::new(0),
            start: Barrier::new(THREADS),
        };
        Handler::Plain.install();
        let events: Vec<Event> = std::thread::scope(|scope| {
            let recording = &recording;
            let spawn = |thread| scope.spawn(move || recording.record(run, thread));
            let threads: [_; THREADS] = std::array::from_fn(spawn);
            threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
        });
        match history::check(&events, run.subject.eviction()) {
            Ok(coverage) => {
                ROUNDS.add((coverage.undecided_keys == 0).into());
                undecided += coverage.undecided_keys;
            }
            Err(failure) => finish(Check::failed(LOOKUPS.get(), *failure)),
        }
        let _ = run.collect();
    }
    run.record("undecided_keys", undecided);
    run.settle();
}

struct Recording {
    map: Box<dyn Map>,
    keys: Keys,
    size: usize,
    /// SeqCst: a call that took a later time than another's return happens after it.
    clock: AtomicU64,
    start: Barrier,
}

impl Recording {
    fn record(&self, run: &Run, thread: usize) -> Vec<Event> {
        let (mut rng, mut alarm) = (run.rng(), Alarm::new(run.rng()));
        // A library may drop the very entry that made it grow, so its misses prove nothing here.
        let is_judged = |op: &Op| run.is_native() || !matches!(op, Op::Get { result: None, .. });
        let call = |number: usize| {
            let key = self.keys.at(rng.usize(..self.size));
            let (choice, value) = (rng.u8(..16), (thread + 1) * 1000 + number);
            if !alarm.is_set() {
                alarm.set();
            }
            let called = self.clock.fetch_add(1, SeqCst);
            let op = self.call(choice, key, value).filter(is_judged)?;
            Some(Event { thread, called, returned: self.clock.fetch_add(1, SeqCst), op })
        };
        // On few cores, calls overlap only if threads stop in the middle of them.
        let stall = |_: &mut libc::ucontext_t| {
            STOPS.add(1);
            std::thread::sleep(Duration::from_micros(1));
        };
        self.start.wait();
        stop::on_signal(&stall, || (0..CALLS).filter_map(call).collect())
    }

    fn call(&self, choice: u8, key: usize, value: usize) -> Option<Op> {
        match choice {
            0 => {
                self.map.clear();
                Some(Op::Clear)
            }
            1..6 => accepted(self.map.insert(key, value)).then_some(Op::Insert {
                key,
                value,
                kept: None,
            }),
            _ => {
                let result = Some(self.map.get(key)).filter(|&value| value != 0);
                LOOKUPS.add(1);
                HITS.add(result.is_some().into());
                Some(Op::Get { key, result })
            }
        }
    }
}
