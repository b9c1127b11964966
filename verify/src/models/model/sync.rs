//! The few primitives that the machine takes from its checker. Each call may switch threads.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::exhaustive;

/// Enough for a planned table's keys, and for the report of a violation.
pub const STACK_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checker {
    Loom,
    Shuttle,
    Rc11,
}

impl Checker {
    /// Whether a load may be stale, so that real time orders nothing.
    pub fn is_weak(self) -> bool {
        self != Self::Shuttle
    }
}

thread_local! {
    static RUNNING: Cell<usize> = const { Cell::new(0) };
    static EXPECTING_PANIC: Cell<bool> = const { Cell::new(false) };
}

/// The index of the modelled thread that is running.
pub fn me() -> usize {
    RUNNING.get()
}

pub fn become_thread(index: usize) {
    RUNNING.set(index);
}

/// Whether a panic now would be loom's report of a race, which [`Plain`] is about to catch.
pub fn is_expecting_panic() -> bool {
    EXPECTING_PANIC.get()
}

fn switching<R>(call: impl FnOnce() -> R) -> R {
    let me = me();
    let result = call();
    become_thread(me);
    result
}

/// shuttle is sequentially consistent: an access is a chance to switch, then the latest value.
fn shuttle_switch() {
    shuttle::thread::sleep(Duration::ZERO);
}

/// An atomic word. Where a method gives `None`, the answer is the latest value.
#[derive(Clone)]
pub enum Atomic {
    Loom(Rc<loom::sync::atomic::AtomicUsize>),
    Shuttle,
    Rc11(exhaustive::Word),
}

impl Atomic {
    pub fn new(checker: Checker, value: usize) -> Self {
        match checker {
            Checker::Loom => Self::Loom(Rc::new(value.into())),
            Checker::Shuttle => Self::Shuttle,
            Checker::Rc11 => Self::Rc11(exhaustive::Word::new(value)),
        }
    }

    pub fn load(&self, ordering: Ordering) -> Option<usize> {
        switching(|| match self {
            Self::Loom(atomic) => Some(atomic.load(ordering)),
            Self::Shuttle => {
                shuttle_switch();
                None
            }
            Self::Rc11(word) => Some(word.load(ordering)),
        })
    }

    pub fn store(&self, value: usize, ordering: Ordering) {
        switching(|| match self {
            Self::Loom(atomic) => atomic.store(value, ordering),
            Self::Shuttle => shuttle_switch(),
            Self::Rc11(word) => word.store(value, ordering),
        });
    }

    pub fn add(&self, amount: usize, ordering: Ordering) {
        switching(|| match self {
            Self::Loom(atomic) => _ = atomic.fetch_add(amount, ordering),
            Self::Shuttle => shuttle_switch(),
            Self::Rc11(word) => word.add(amount, ordering),
        });
    }
}

pub fn fence(checker: Checker, ordering: Ordering) {
    match checker {
        _ if ordering == Ordering::Relaxed => {}
        Checker::Loom => loom::sync::atomic::fence(ordering),
        Checker::Shuttle => {}
        Checker::Rc11 => switching(|| exhaustive::fence(ordering)),
    }
}

/// Asks shuttle's PCT scheduler to prefer others. loom's yield would cut schedules out.
pub fn give_way(checker: Checker) {
    if checker == Checker::Shuttle {
        switching(shuttle::thread::yield_now);
    }
}

/// Non-atomic memory. shuttle does not track happens-before, so it sees no races here.
#[derive(Clone)]
pub enum Plain {
    Loom(Rc<loom::cell::UnsafeCell<()>>),
    Unwatched,
    Rc11(exhaustive::Plain),
}

pub struct Race;

impl Plain {
    pub const UNWATCHED: Self = Self::Unwatched;

    /// Making it counts as a write.
    pub fn new(checker: Checker) -> Self {
        let plain = match checker {
            Checker::Loom => Self::Loom(Rc::new(loom::cell::UnsafeCell::new(()))),
            Checker::Shuttle => Self::Unwatched,
            Checker::Rc11 => Self::Rc11(exhaustive::Plain::new()),
        };
        // loom dates a new cell at its thread's previous step, which others may have seen.
        let _ = plain.write();
        plain
    }

    pub fn read(&self) -> Result<(), Race> {
        self.watch(false)
    }

    pub fn write(&self) -> Result<(), Race> {
        self.watch(true)
    }

    fn watch(&self, writes: bool) -> Result<(), Race> {
        let races = match self {
            Self::Loom(cell) => {
                EXPECTING_PANIC.set(true);
                let access = || if writes { cell.with_mut(|_| ()) } else { cell.with(|_| ()) };
                let result = catch_unwind(AssertUnwindSafe(access));
                EXPECTING_PANIC.set(false);
                result.is_err()
            }
            Self::Unwatched => false,
            Self::Rc11(cell) => cell.races(writes),
        };
        if races { Err(Race) } else { Ok(()) }
    }
}

/// A mutex with its condition variable.
#[derive(Clone)]
pub struct Lock(Rc<Monitor>);

#[expect(clippy::large_enum_variant, reason = "a process only ever uses one variant")]
enum Monitor {
    Loom(loom::sync::Mutex<()>, loom::sync::Condvar),
    Shuttle(shuttle::sync::Mutex<()>, shuttle::sync::Condvar),
    Rc11(exhaustive::Monitor),
}

enum Guard {
    Loom(loom::sync::MutexGuard<'static, ()>),
    Shuttle(shuttle::sync::MutexGuard<'static, ()>),
    Rc11,
}

pub struct Held {
    guard: Option<Guard>,
    lock: Lock,
}

impl Lock {
    pub fn new(checker: Checker) -> Self {
        Self(Rc::new(match checker {
            Checker::Loom => Monitor::Loom(Default::default(), Default::default()),
            Checker::Shuttle => Monitor::Shuttle(Default::default(), Default::default()),
            Checker::Rc11 => Monitor::Rc11(exhaustive::Monitor::new()),
        }))
    }

    pub fn lock(&self) -> Held {
        // SAFETY: the guard goes into a `Held`, which keeps the monitor alive for longer.
        let monitor: &'static Monitor = unsafe { &*Rc::as_ptr(&self.0) };
        let guard = switching(|| match monitor {
            Monitor::Loom(mutex, _) => mutex.lock().map(Guard::Loom).ok(),
            Monitor::Shuttle(mutex, _) => mutex.lock().map(Guard::Shuttle).ok(),
            Monitor::Rc11(monitor) => {
                monitor.lock();
                Some(Guard::Rc11)
            }
        });
        Held { guard, lock: self.clone() }
    }

    pub fn wake_all(&self) {
        switching(|| match &*self.0 {
            Monitor::Loom(_, changed) => changed.notify_all(),
            Monitor::Shuttle(_, changed) => changed.notify_all(),
            Monitor::Rc11(monitor) => monitor.wake_all(),
        });
    }
}

impl Held {
    pub fn wait(&mut self) {
        self.guard = switching(|| match (&*self.lock.0, self.guard.take()?) {
            (Monitor::Loom(_, changed), Guard::Loom(guard)) => {
                changed.wait(guard).map(Guard::Loom).ok()
            }
            (Monitor::Shuttle(_, changed), Guard::Shuttle(guard)) => {
                changed.wait(guard).map(Guard::Shuttle).ok()
            }
            (Monitor::Rc11(monitor), Guard::Rc11) => {
                monitor.wait();
                Some(Guard::Rc11)
            }
            _ => unreachable!("a guard is of its own lock's checker"),
        });
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        switching(|| match &*self.lock.0 {
            Monitor::Rc11(monitor) => monitor.unlock(),
            _ => drop(self.guard.take()),
        });
    }
}

/// Starts a thread, and gives the function that joins it.
pub fn spawn(checker: Checker, body: impl FnOnce() + Send + 'static) -> Box<dyn FnOnce()> {
    switching(|| -> Box<dyn FnOnce()> {
        match checker {
            Checker::Loom => {
                // loom's size is in words.
                let builder = loom::thread::Builder::new().stack_size(STACK_BYTES / 8);
                let thread = builder.spawn(body).expect("loom has room for the thread");
                Box::new(|| drop(switching(|| thread.join())))
            }
            Checker::Shuttle => {
                let thread = shuttle::thread::spawn(body);
                Box::new(|| drop(switching(|| thread.join())))
            }
            Checker::Rc11 => {
                let join = exhaustive::spawn(Box::new(body));
                Box::new(|| switching(join))
            }
        }
    })
}
