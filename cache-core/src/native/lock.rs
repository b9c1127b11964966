//! The writers' lock. `fork` takes it too, so a child never inherits a half-made change.

use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;

use super::mark;
use super::pool::Pool;
use crate::arch;
use crate::platform::Tid;
use crate::reclaim::Shared;

struct State {
    shared: Shared,
    pool: Pool,
    exempt: Vec<Tid>,
}

static STATE: CachePadded<Mutex<State>> = CachePadded::new(Mutex::new(State {
    shared: Shared::NEW,
    pool: Pool::NEW,
    exempt: Vec::new(),
}));
static CHANGED: Condvar = Condvar::new();

/// Proof that the writers' lock is held.
pub struct Guard(MutexGuard<'static, State>);

impl Guard {
    pub(super) fn pool(&mut self) -> &mut Pool {
        &mut self.0.pool
    }

    /// The threads that declared that they never read.
    pub(super) fn exempt(&mut self) -> &mut Vec<Tid> {
        &mut self.0.exempt
    }

    pub(super) fn wait(self) -> Self {
        Self(CHANGED.wait(self.0).unwrap_or_else(PoisonError::into_inner))
    }
}

impl Deref for Guard {
    type Target = Shared;

    #[inline]
    fn deref(&self) -> &Shared {
        &self.0.shared
    }
}

impl DerefMut for Guard {
    #[inline]
    fn deref_mut(&mut self) -> &mut Shared {
        &mut self.0.shared
    }
}

#[inline]
pub fn lock() -> Guard {
    // Acquire, with the store in `watch_forks`: the handlers are in before the lock is taken.
    if !WATCHING_FORKS.load(Acquire) {
        watch_forks();
    }
    // No user code runs under the lock, so a panic cannot have left a change half made.
    Guard(STATE.lock().unwrap_or_else(PoisonError::into_inner))
}

pub fn wake_all() {
    CHANGED.notify_all();
}

static WATCHING_FORKS: AtomicBool = AtomicBool::new(false);

/// Racing threads may each register, since a `Once` could itself be caught half-way by a fork.
#[cold]
fn watch_forks() {
    // SAFETY: the handlers are plain functions, and glibc drops them if this library is unloaded.
    let status =
        unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
    if status == 0 {
        // Release, with the load in `lock`.
        WATCHING_FORKS.store(true, Release);
    }
}

/// The lock, while it is held for a fork.
struct HeldForFork {
    /// The holder's thread pointer. Relaxed: a thread only looks for its own there.
    holder: AtomicUsize,
    guard: UnsafeCell<Option<Guard>>,
}

// SAFETY: only the thread that holds the lock touches `guard`.
unsafe impl Sync for HeldForFork {}

static FORK: HeldForFork =
    HeldForFork { holder: AtomicUsize::new(0), guard: UnsafeCell::new(None) };

extern "C" fn before_fork() {
    if FORK.holder.load(Relaxed) != arch::thread_pointer() {
        let guard = Guard(STATE.lock().unwrap_or_else(PoisonError::into_inner));
        // SAFETY: this thread holds the lock.
        unsafe { *FORK.guard.get() = Some(guard) };
        FORK.holder.store(arch::thread_pointer(), Relaxed);
    }
}

fn take_back() -> Option<Guard> {
    FORK.holder.compare_exchange(arch::thread_pointer(), 0, Relaxed, Relaxed).ok()?;
    // SAFETY: this thread holds the lock.
    unsafe { (*FORK.guard.get()).take() }
}

extern "C" fn in_parent() {
    drop(take_back());
}

extern "C" fn in_child() {
    if let Some(mut guard) = take_back() {
        guard.after_fork(arch::thread_pointer());
        mark::after_fork(&mut guard);
        // Relaxed: there is one thread, and the readers that were counted are not in it.
        super::COUNTED_READERS.store(std::ptr::null_mut(), Relaxed);
    }
}
