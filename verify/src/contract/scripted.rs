//! A platform whose clock and other threads a check writes out, so that waits are exact.
//! Each thread has its own. Tables come from the real pool.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_core::seam::{
    Extent, Gate, Layout, Memory, Native, Outcome, Probe, Readers, Shared, Sighting, Site, Threads,
    Tid, twin,
};
use cache_core::{Backend, Error, Reason};

/// How far each pause moves the clock.
pub const PAUSE: Duration = Duration::from_micros(100);

pub struct Scripted;

#[derive(Default)]
pub struct Script {
    pub now: Duration,
    /// The rseq back end with this result of `membarrier`, in place of the signal one.
    pub barrier: Option<Result<(), Reason>>,
    pub threads: BTreeMap<Tid, Sighting>,
    /// How far each look at a thread moves the clock.
    pub cost_of_a_look: Duration,
    pub looks: usize,
    pub signalled: Vec<Tid>,
    /// What another thread does during the next pause.
    pub meanwhile: Option<Box<dyn FnOnce()>>,
    pub probes: usize,
    /// How many probes are still to be restarted.
    pub restarts: usize,
    /// The count of slow readers at the latest load of a key.
    pub counted_at_read: usize,
}

struct Process {
    script: RefCell<Script>,
    shared: RefCell<Shared>,
    round: AtomicUsize,
    counted: AtomicUsize,
    /// One for all threads.
    answer: AtomicUsize,
}

fn process() -> &'static Process {
    thread_local!(static PROCESS: &'static Process = Box::leak(Box::new(Process {
        script: RefCell::new(Script { now: Duration::from_secs(1000), ..Script::default() }),
        shared: RefCell::new(Shared::NEW),
        round: AtomicUsize::new(0),
        counted: AtomicUsize::new(0),
        answer: AtomicUsize::new(0),
    })));
    PROCESS.with(|process| *process)
}

pub fn script() -> RefMut<'static, Script> {
    process().script.borrow_mut()
}

// SAFETY: one thread has it all, and the tables are `Native`'s.
unsafe impl Memory for Scripted {
    type Atom = AtomicUsize;
    type Guard = RefMut<'static, Shared>;

    fn atom(value: usize) -> AtomicUsize {
        AtomicUsize::new(value)
    }

    fn load(atom: &AtomicUsize, _: Site) -> usize {
        atom.load(Relaxed)
    }

    fn store(atom: &AtomicUsize, value: usize, _: Site) {
        atom.store(value, Relaxed);
    }

    fn add(atom: &AtomicUsize, amount: isize, _: Site) {
        atom.fetch_add(amount as usize, Relaxed);
    }

    fn fence(_: Site) {}

    unsafe fn table_load(table: usize, offset: isize, site: Site) -> usize {
        if site == Site::READ_KEY {
            script().counted_at_read = process().counted.load(Relaxed);
        }
        // SAFETY: the caller's promise.
        unsafe { Native::table_load(table, offset, site) }
    }

    unsafe fn table_store(table: usize, offset: isize, value: usize, site: Site) {
        // SAFETY: the caller's promise.
        unsafe { Native::table_store(table, offset, value, site) }
    }

    fn allocate(_: &mut Self::Guard, extent: Extent) -> Option<usize> {
        Native::allocate(&mut Native::lock(), extent)
    }

    unsafe fn free(_: &mut Self::Guard, table: usize, extent: Extent) {
        // SAFETY: the caller's promise.
        unsafe { Native::free(&mut Native::lock(), table, extent) }
    }

    fn empty_table(_: &mut Self::Guard, extent: Extent) -> Option<usize> {
        Native::empty_table(&mut Native::lock(), extent)
    }

    fn lock() -> Self::Guard {
        process().shared.borrow_mut()
    }

    fn wait(_: Self::Guard) -> Self::Guard {
        panic!("no thread could end this wait")
    }

    fn wake_all(_: &mut Self::Guard) {}
}

/// A probe's loads, from this header word on.
struct Restartable<'a>(&'a AtomicUsize);

impl twin::Loads for Restartable<'_> {
    fn buckets(&mut self) -> Option<usize> {
        let mut script = script();
        let is_restarted = script.restarts != 0;
        script.restarts -= usize::from(is_restarted);
        (!is_restarted).then(|| self.0.load(Relaxed))
    }

    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        // SAFETY: nothing is freed during a probe.
        Some(unsafe { Scripted::table_load(table, offset, site) })
    }
}

// SAFETY: no collector runs during a probe.
unsafe impl Readers for Scripted {
    fn start() {}

    fn gate() -> Gate {
        if script().barrier.is_some() { Gate(8) } else { Gate::MARKED }
    }

    fn marked(probe: impl FnOnce() -> Outcome) -> Option<Outcome> {
        Some(probe())
    }

    fn read_mask<L: Layout>(_: &AtomicUsize, mask: &AtomicUsize) -> usize {
        mask.load(Relaxed)
    }

    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &AtomicUsize,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        assert_eq!(MARKED, gate == Gate::MARKED);
        script().probes += 1;
        twin::probe(&mut Restartable(buckets), L::SHAPE, key, probe)
    }

    fn note_restart() {}

    fn counted_readers() -> &'static AtomicUsize {
        &process().counted
    }
}

// SAFETY: the other threads are made up, and read nothing.
unsafe impl Threads for Scripted {
    fn backend() -> Result<Backend, Error> {
        Ok(if script().barrier.is_some() { Backend::Rseq } else { Backend::Signal })
    }

    fn restart_readers() -> Result<(), Reason> {
        script().barrier.unwrap()
    }

    fn next_reader(cursor: &mut usize) -> Option<Tid> {
        let thread = *script().threads.range(*cursor as Tid..).next()?.0;
        *cursor = thread as usize + 1;
        Some(thread)
    }

    fn inspect(thread: Tid) -> Result<Sighting, Reason> {
        let script = &mut *script();
        script.now += script.cost_of_a_look;
        script.looks += 1;
        Ok(script.threads[&thread])
    }

    fn signal(thread: Tid) -> Result<(), Reason> {
        script().signalled.push(thread);
        script().threads.insert(thread, Sighting::SignalPending);
        Ok(())
    }

    fn round() -> &'static AtomicUsize {
        &process().round
    }

    fn answer_slot(_: Tid) -> &'static AtomicUsize {
        &process().answer
    }

    fn thread_name(_: Tid) -> [u8; 16] {
        [0; 16]
    }

    fn current_thread() -> usize {
        1
    }

    fn generation() -> usize {
        1
    }

    fn made_latest_fork(_: usize) -> bool {
        false
    }

    fn now() -> Duration {
        script().now
    }

    fn pause(_: u32) {
        script().now += PAUSE;
        let meanwhile = script().meanwhile.take();
        meanwhile.into_iter().for_each(|act| act());
    }
}
