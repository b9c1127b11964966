//! The few primitives that the machine takes from its checker. Each call may switch threads.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

/// Enough for a planned table's keys, and for the report of a violation.
pub const STACK_BYTES: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Checker {
    Loom,
    Shuttle,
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
pub struct Atomic(Option<Rc<loom::sync::atomic::AtomicUsize>>);

impl Atomic {
    pub fn new(checker: Checker, value: usize) -> Self {
        Self((checker == Checker::Loom).then(|| Rc::new(value.into())))
    }

    pub fn load(&self, ordering: Ordering) -> Option<usize> {
        self.access(|atomic| atomic.load(ordering))
    }

    pub fn store(&self, value: usize, ordering: Ordering) {
        self.access(|atomic| atomic.store(value, ordering));
    }

    pub fn add(&self, amount: usize, ordering: Ordering) {
        self.access(|atomic| atomic.fetch_add(amount, ordering));
    }

    fn access<R>(&self, access: impl FnOnce(&loom::sync::atomic::AtomicUsize) -> R) -> Option<R> {
        switching(|| {
            if self.0.is_none() {
                shuttle_switch();
            }
            self.0.as_deref().map(access)
        })
    }
}

pub fn fence(checker: Checker, ordering: Ordering) {
    if checker == Checker::Loom && ordering != Ordering::Relaxed {
        loom::sync::atomic::fence(ordering);
    }
}

/// Asks shuttle's PCT scheduler to prefer others. loom's yield would cut schedules out.
pub fn give_way(checker: Checker) {
    if checker == Checker::Shuttle {
        switching(shuttle::thread::yield_now);
    }
}

/// Non-atomic memory. Only loom tracks happens-before, so only it sees races here.
#[derive(Clone)]
pub struct Plain(Option<Rc<loom::cell::UnsafeCell<()>>>);

pub struct Race;

impl Plain {
    pub const UNWATCHED: Self = Self(None);

    /// Making it counts as a write.
    pub fn new(checker: Checker) -> Self {
        let cell = (checker == Checker::Loom).then(|| Rc::new(loom::cell::UnsafeCell::new(())));
        // loom dates a new cell at its thread's previous step, which others may have seen.
        cell.iter().for_each(|cell| cell.with_mut(|_| ()));
        Self(cell)
    }

    pub fn read(&self) -> Result<(), Race> {
        self.watch(|cell| cell.with(|_| ()))
    }

    pub fn write(&self) -> Result<(), Race> {
        self.watch(|cell| cell.with_mut(|_| ()))
    }

    fn watch(&self, access: impl FnOnce(&loom::cell::UnsafeCell<()>)) -> Result<(), Race> {
        let Some(cell) = &self.0 else { return Ok(()) };
        EXPECTING_PANIC.set(true);
        let result = catch_unwind(AssertUnwindSafe(|| access(cell)));
        EXPECTING_PANIC.set(false);
        result.or(Err(Race))
    }
}

/// A mutex with its condition variable.
#[derive(Clone)]
pub struct Lock(Rc<Monitor>);

#[expect(clippy::large_enum_variant, reason = "a process only ever uses one variant")]
enum Monitor {
    Loom(loom::sync::Mutex<()>, loom::sync::Condvar),
    Shuttle(shuttle::sync::Mutex<()>, shuttle::sync::Condvar),
}

enum Guard {
    Loom(loom::sync::MutexGuard<'static, ()>),
    Shuttle(shuttle::sync::MutexGuard<'static, ()>),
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
        }))
    }

    pub fn lock(&self) -> Held {
        // SAFETY: the guard goes into a `Held`, which keeps the monitor alive for longer.
        let monitor: &'static Monitor = unsafe { &*Rc::as_ptr(&self.0) };
        let guard = switching(|| match monitor {
            Monitor::Loom(mutex, _) => mutex.lock().map(Guard::Loom).ok(),
            Monitor::Shuttle(mutex, _) => mutex.lock().map(Guard::Shuttle).ok(),
        });
        Held { guard, lock: self.clone() }
    }

    pub fn wake_all(&self) {
        switching(|| match &*self.0 {
            Monitor::Loom(_, changed) => changed.notify_all(),
            Monitor::Shuttle(_, changed) => changed.notify_all(),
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
            _ => unreachable!("a guard is of its own lock's checker"),
        });
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        switching(|| drop(self.guard.take()));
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
        }
    })
}
