//! The traced process: a reader thread and a writer thread, of which one runs at a time.
//!
//! Each traps, and on being resumed does what the tracer has written into [`MAIL`]. The process is
//! a fork of the tracer's, so that every address is the same in both.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cache_core::seam::{Native, Outcome, Readers};
use nix::sys::signal::{self, SigHandler, SigSet, Signal};
use nix::unistd::{ForkResult, fork};

use super::cases::Case;
use super::subject::Subject;
use super::tracer::{self, Result, Traced};

/// The signal that the signal back end is given.
pub const OUR_SIGNAL: i32 = libc::SIGUSR2;
/// One that stands for the program's own, such as a profiler's.
const FOREIGN_SIGNAL: Signal = Signal::SIGUSR1;

/// Relaxed: every change of hands goes through the kernel.
static MAIL: [AtomicUsize; 4] = [const { AtomicUsize::new(0) }; _];
const ORDER: usize = 0;
const CASE: usize = 1;
const REPLY: usize = 2;
/// After `Build`, the length of the table whose address is the reply.
const LENGTH: usize = 3;

static CACHE: Mutex<Option<Arc<dyn Subject>>> = Mutex::new(None);

/// What the writer can be told.
#[derive(Clone, Copy)]
pub enum Order {
    /// Replace the cache by a new one for the case.
    Build,
    Grow,
    GrowAndClear,
    /// Go over the threads twice, since the tracer can hold it only during the first pass,
    /// and reply with the bytes of garbage kept.
    Collect,
}

const ORDERS: [Order; 4] = [Order::Build, Order::Grow, Order::GrowAndClear, Order::Collect];

/// Undoes what this process may have inherited: an ignored signal, or a blocked one.
pub fn reset_signals() -> Result<()> {
    // SAFETY: the default action runs no code.
    unsafe { signal::signal(OUR_SIGNAL.try_into()?, SigHandler::SigDfl) }?;
    Ok(SigSet::empty().thread_set_mask()?)
}

/// The tracer's end. The process dies with the tracer.
pub struct Puppet {
    pub reader: Traced,
    pub writer: Traced,
}

impl Puppet {
    /// # Safety
    /// This process has one thread.
    pub unsafe fn start(cases: &[Case]) -> Result<Self> {
        // SAFETY: the caller's promise.
        if let ForkResult::Child = unsafe { fork() }? {
            act(cases);
        }
        let writer = Traced::adopt()?;
        writer.run()?;
        Ok(Self { writer, reader: Traced::adopt()? })
    }

    pub fn choose(&self, case: usize) -> Result<()> {
        self.writer.write(address(CASE), case as u64)
    }

    /// Leaves the writer ready to carry out `order`.
    pub fn post(&self, order: Order) -> Result<()> {
        self.writer.write(address(ORDER), order as u64)
    }

    pub fn command(&self, order: Order) -> Result<u64> {
        self.post(order)?;
        self.writer.run()?;
        self.reply()
    }

    pub fn reply(&self) -> Result<u64> {
        self.writer.read(address(REPLY))
    }

    /// Builds the chosen case's cache, and tells where its table lies.
    pub fn build(&self) -> Result<std::ops::Range<u64>> {
        let start = self.command(Order::Build)?;
        Ok(start..start + self.writer.read(address(LENGTH))?)
    }

    /// Leaves the reader inside a foreign handler, on top of whatever it was doing.
    pub fn bury_reader(&self) -> Result<()> {
        self.reader.run_to(&[foreign_handler_address()], FOREIGN_SIGNAL as i32).map(drop)
    }
}

fn address(slot: usize) -> u64 {
    MAIL[slot].as_ptr() as u64
}

extern "C" fn foreign_handler(_: i32) {
    // Keeps the linker from merging this with other empty functions.
    MAIL[LENGTH].store(0, Relaxed);
}

static FOREIGN_HANDLER: extern "C" fn(i32) = foreign_handler;

fn foreign_handler_address() -> u64 {
    FOREIGN_HANDLER as usize as u64
}

fn act(cases: &[Case]) -> ! {
    // SAFETY: the handler only stores to an atomic.
    unsafe { signal::signal(FOREIGN_SIGNAL, SigHandler::Handler(FOREIGN_HANDLER)) }
        .expect("the signal can be caught");
    tracer::submit();
    trap();
    let for_reader = cases.to_vec();
    std::thread::spawn(move || {
        tracer::submit();
        serve(&for_reader, |case| {
            // A collection leaves the thread's seat dormant, and each lookup must take one route.
            Native::marked(|| Outcome::Miss);
            cache().get(case.key)
        })
    });
    serve(cases, write)
}

fn serve(cases: &[Case], work: impl Fn(&Case) -> usize) -> ! {
    loop {
        trap();
        MAIL[REPLY].store(work(&cases[MAIL[CASE].load(Relaxed)]), Relaxed);
    }
}

fn trap() {
    signal::raise(Signal::SIGTRAP).expect("a thread can signal itself");
}

fn cache() -> Arc<dyn Subject> {
    CACHE.lock().unwrap().clone().expect("a cache is built first")
}

fn write(case: &Case) -> usize {
    match ORDERS[MAIL[ORDER].load(Relaxed)] {
        Order::Build => {
            let cache = case.build();
            let (table, extent) = cache.table().expect("every case has entries");
            *CACHE.lock().unwrap() = Some(cache);
            MAIL[LENGTH].store(extent.bytes(), Relaxed);
            return table - extent.before();
        }
        Order::Grow => case.grow(&*cache()),
        Order::GrowAndClear => {
            case.grow(&*cache());
            cache().clear();
        }
        Order::Collect => return cache_core::collect_within(Duration::from_nanos(1)).kept_bytes,
    }
    0
}
