//! Free-running readers, writers and a collector on a succession of caches.

use super::board::{Board, Keys, MAX_CLEARS, MAX_WRITERS};
use super::memory::guard;
use super::run::Run;
use super::stop::{self, Alarm, Handler};
use super::tally::{HITS, LOOKUPS, STOPS, require};
use fastrand::Rng;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, RwLock};
use std::thread;
use std::time::Duration;

/// Lookups between updates of the shared counters.
const BATCH: u64 = 256;

#[derive(Clone, Copy)]
pub struct Traffic {
    /// `None` takes the threads that the run has left after the writers.
    pub readers: Option<usize>,
    pub writers: usize,
    pub keys: &'static [Keys],
    /// Each cache gets one of these numbers of keys.
    pub sizes: &'static [usize],
    /// How often the first writer fills and clears a cache before it makes a new one.
    pub fills_per_cache: u32,
    /// Whether a thread of its own collects, beside the writers' occasional calls.
    pub collector: bool,
    /// Whether a timer puts each thread to sleep at random instructions.
    pub stalls: bool,
    /// Runs first on each reader's thread.
    pub prepare_reader: fn(),
}

impl Traffic {
    /// Small tables, retired without pause.
    pub const CHURN: Self = Self {
        readers: None,
        writers: 1,
        keys: &Keys::SPREAD,
        sizes: &[3, 6, 12, 40],
        fills_per_cache: 64,
        collector: false,
        stalls: false,
        prepare_reader: || (),
    };

    pub fn run(self, run: &Run) {
        self.during(run, |_| run.wait());
        run.settle();
        let unfreed = if run.is_native() { guard::live_blocks() } else { 0 };
        require!(unfreed == 0, Frees, "{unfreed} tables outlived their caches and a collection.");
    }

    /// Keeps the traffic up while the calling thread does `meanwhile`.
    pub fn during(self, run: &Run, meanwhile: impl FnOnce(&Road)) {
        assert!(self.writers <= MAX_WRITERS && self.fills_per_cache < MAX_CLEARS / 64);
        let readers = self.readers.unwrap_or(run.plan.threads.saturating_sub(self.writers).max(1));
        let road = &Road {
            traffic: self,
            run,
            current: Mutex::new(self.board(run, &mut run.rng())),
            version: AtomicUsize::new(0),
            ready: AtomicUsize::new(0),
            gate: RwLock::new(()),
            stop: AtomicBool::new(false),
        };
        // Readers get hits even if they starve the writers.
        road.board().fill(0..road.board().size().min(64));
        if self.stalls {
            Handler::Plain.install();
        }
        thread::scope(|scope| {
            let (closed, mut threads) = (road.gate.write(), Vec::new());
            threads.extend((0..readers).map(|_| scope.spawn(|| road.read())));
            threads.extend((0..self.writers).map(|id| scope.spawn(move || road.write(id))));
            threads.extend(self.collector.then(|| scope.spawn(|| road.collect())));
            while road.ready.load(Relaxed) < threads.len() {
                thread::sleep(Duration::from_micros(50));
            }
            drop(closed);
            meanwhile(road);
            road.stop.store(true, Relaxed);
            // A scope alone does not wait for the threads to exit.
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
    }

    fn board(&self, run: &Run, rng: &mut Rng) -> Arc<Board> {
        let keys = self.keys[rng.usize(..self.keys.len())];
        Arc::new(Board::new(run, keys, self.sizes[rng.usize(..self.sizes.len())]))
    }
}

/// What the threads share. The atomics are Relaxed: hints that publish nothing.
pub struct Road<'a> {
    traffic: Traffic,
    run: &'a Run,
    current: Mutex<Arc<Board>>,
    version: AtomicUsize,
    ready: AtomicUsize,
    /// Wakes all threads at once. From a `Barrier` they leave one by one, each waiting for a CPU
    /// behind those that already spin.
    gate: RwLock<()>,
    stop: AtomicBool,
}

impl Road<'_> {
    /// The board that the traffic is on.
    pub fn board(&self) -> Arc<Board> {
        Arc::clone(&self.current.lock().unwrap())
    }

    fn read(&self) {
        (self.traffic.prepare_reader)();
        let (mut lookups, mut hits) = (0, 0);
        self.repeat(|board, rng| {
            // One key more than is ever inserted.
            let index = rng.usize(..=board.size());
            hits += u64::from(board.get_by(index, |key| board.map.get(key)) != 0);
            lookups += 1;
            if lookups == BATCH {
                LOOKUPS.add(std::mem::take(&mut lookups));
                HITS.add(std::mem::take(&mut hits));
            }
        });
    }

    fn write(&self, writer: usize) {
        let (mut next, mut inserted, mut fills) = (0, 0, 0);
        self.repeat(|board, rng| {
            if inserted < board.size() {
                (next, inserted) = ((next + 1) % board.size(), inserted + 1);
                board.insert(writer, next);
                return;
            }
            // Another starting point puts other keys into the same slots.
            (next, inserted, fills) = (rng.usize(..board.size()), 0, fills + 1);
            board.get(next);
            if writer == 0 || rng.u8(..4) == 0 {
                board.clear();
                board.get(next);
            }
            if rng.u8(..4) == 0 {
                let _ = self.run.collect();
            }
            if writer == 0 && fills % self.traffic.fills_per_cache == 0 {
                let fresh = self.traffic.board(self.run, rng);
                *self.current.lock().unwrap() = fresh;
                self.version.fetch_add(1, Relaxed);
            }
        });
    }

    fn collect(&self) {
        self.repeat(|_, _| {
            let _ = self.run.collect();
            thread::sleep(Duration::from_micros(20));
        });
    }

    /// Calls `step` on the newest board until told to stop. A step makes few calls, so that a slow
    /// subject still stops soon.
    fn repeat(&self, mut step: impl FnMut(&Board, &mut Rng)) {
        let mut rng = self.run.rng();
        let (mut board, mut seen) = (self.board(), 0);
        let mut alarm = self.traffic.stalls.then(|| Alarm::new(self.run.rng()));
        self.ready.fetch_add(1, Relaxed);
        drop(self.gate.read());
        stop::on_signal(&|_| stall(), || {
            while !self.stop.load(Relaxed) {
                let version = self.version.load(Relaxed);
                if version != seen
                    && let Ok(newest) = self.current.try_lock().map(|board| Arc::clone(&board))
                {
                    (board, seen) = (newest, version);
                }
                if let Some(alarm) = alarm.as_mut().filter(|alarm| !alarm.is_set()) {
                    alarm.set();
                }
                step(&board, &mut rng);
            }
        });
    }
}

/// Mostly the shortest sleep there is, and now and then one that outlasts a whole collection.
fn stall() {
    STOPS.add(1);
    let microseconds = if STOPS.get().is_multiple_of(16) { 500 } else { 1 };
    thread::sleep(Duration::from_micros(microseconds));
}
