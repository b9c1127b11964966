//! All that the library keeps for a process, and the guard of what the writers' lock covers.
//!
//! Nothing that a host can hook or hold is called under that lock: only bare system calls.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use crossbeam_utils::CachePadded;

use super::calls;
use super::generation::Generation;
use super::lock::{Left, Lock};
use super::pool::Pool;
use super::roster::Roster;
use crate::kernel::{Atom, Kernel, atom};
use crate::layout::{Layout, Outcome, Probe};
use crate::platform::Gate;
use crate::reclaim::Shared;
use crate::site::Site;

/// A kernel, with this library's statics and assembly.
///
/// # Safety
/// The statics are always the same ones, and the readers are as [`Readers`] asks.
///
/// [`Readers`]: crate::platform::Readers
pub unsafe trait Host: Kernel {
    /// How often a thread looks at a held lock before it sleeps.
    const LOCK_SPINS: usize;
    /// The most rounds in a trial of the barrier.
    const TRIAL_ROUNDS: usize;

    /// The process's state.
    fn process() -> &'static Process;
    /// The gate, which starts closed.
    fn gate() -> &'static Atom;
    /// The seats.
    fn roster() -> Roster;
    /// The stack of the trial's helper.
    fn helper_stack() -> *const UnsafeCell<HelperStack>;
    /// The address of the signal handler.
    fn handler() -> usize;

    /// As [`Readers::read_mask`](crate::platform::Readers::read_mask).
    fn read_mask<L: Layout>(buckets: &Atom, mask: &Atom) -> usize;
    /// As [`Readers::probe`](crate::platform::Readers::probe).
    ///
    /// # Safety
    /// As there.
    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome;
    /// Briefly spins in a restartable sequence, having seen `barrier` at 0 and set `inside`, until
    /// `barrier` is 2. Tells how that ended.
    ///
    /// # Safety
    /// `area` is the offset of the thread's `struct rseq`.
    unsafe fn spin(area: isize, barrier: &Atom, inside: &Atom) -> usize;

    /// See [`Threads::generation`](crate::platform::Threads::generation).
    #[inline]
    fn generation() -> usize {
        Self::process().generation.current::<Self>()
    }
}

/// Room for a few small frames, or a sandbox's handler of SIGSYS.
#[repr(align(16))]
pub struct HelperStack(pub [u8; 32 << 10]);

/// See [`trial`](super::trial).
pub struct TrialState {
    pub verdict: Atom,
    /// The helper's id, which the kernel clears when it exits.
    pub helper: Atom,
    pub barrier: Atom,
    pub inside: Atom,
    pub is_over: Atom,
}

/// The state of a process.
pub struct Process {
    generation: Generation,
    lock: CachePadded<Lock>,
    locked: UnsafeCell<Locked>,
    /// Advances at each `wake_all` that has a waiter.
    wakings: Atom,
    /// See [`startup`](super::startup).
    pub(super) choice: Atom,
    pub(super) signal: Atom,
    pub(super) round: Atom,
    pub(super) trial: TrialState,
    /// Not 0 once tables come from a [`TableAllocator`](super::TableAllocator).
    pub(super) has_own_allocator: Atom,
    /// The latest reading of the clock, in nanoseconds.
    pub(super) clock: Atom,
    /// The count of slow readers, beneath the generation that they are in.
    pub(super) counted: CachePadded<Atom>,
    pub(super) restarts: CachePadded<Atom>,
    pub(super) samples_inside: Atom,
}

struct Locked {
    generation: usize,
    has_waiters: bool,
    shared: Shared,
    pool: Pool,
}

// SAFETY: only the lock's holder touches `locked`.
unsafe impl Sync for Process {}

impl Process {
    /// The state of a new process.
    #[allow(clippy::new_without_default, reason = "it is for a static")]
    pub const fn new() -> Self {
        let locked =
            Locked { generation: 0, has_waiters: false, shared: Shared::NEW, pool: Pool::NEW };
        Self {
            generation: Generation::new(),
            lock: CachePadded::new(Lock::new()),
            locked: UnsafeCell::new(locked),
            wakings: atom(0),
            choice: atom(0),
            signal: atom(0),
            round: atom(0),
            trial: TrialState {
                verdict: atom(0),
                helper: atom(0),
                barrier: atom(0),
                inside: atom(0),
                is_over: atom(0),
            },
            has_own_allocator: atom(0),
            clock: atom(0),
            counted: CachePadded::new(atom(0)),
            restarts: CachePadded::new(atom(0)),
            samples_inside: atom(0),
        }
    }
}

/// Proof that the writers' lock is held.
pub struct Guard<H: Host>(PhantomData<*const H>);

impl<H: Host> Guard<H> {
    #[inline]
    pub(super) fn take() -> Self {
        let generation = H::generation();
        let left = H::process().lock.take::<H>(generation, H::LOCK_SPINS);
        let mut guard = Self(PhantomData);
        if guard.locked().generation != generation || left == Left::Torn {
            guard.begin_generation(generation, left);
        }
        guard
    }

    /// A cache is sound after any prefix of a writer's stores. The lists here are not, so they go.
    #[cold]
    fn begin_generation(&mut self, generation: usize, left: Left) {
        let locked = self.locked();
        locked.shared.forget_other_threads();
        if left == Left::Torn {
            locked.shared.abandon_garbage();
            locked.pool.abandon();
        }
        locked.generation = generation;
    }

    #[inline]
    pub(super) fn pool(&mut self) -> &mut Pool {
        &mut self.locked().pool
    }

    pub(super) fn wait(mut self) -> Self {
        self.locked().has_waiters = true;
        let wakings = &H::process().wakings;
        let seen = H::load(wakings, Site::UNDER_LOCK);
        drop(self);
        calls::wait::<H>(wakings, seen);
        Self::take()
    }

    pub(super) fn wake_all(&mut self) {
        if std::mem::take(&mut self.locked().has_waiters) {
            H::add(&H::process().wakings, 1, Site::UNORDERED);
            calls::wake::<H>(&H::process().wakings, i32::MAX);
        }
    }

    #[inline]
    fn locked(&mut self) -> &mut Locked {
        // SAFETY: this is the only guard.
        unsafe { &mut *H::process().locked.get() }
    }
}

impl<H: Host> Drop for Guard<H> {
    #[inline]
    fn drop(&mut self) {
        let mapped = self.pool().unannounced.take();
        H::process().lock.give::<H>();
        mapped.into_iter().for_each(H::show_roots);
    }
}

impl<H: Host> Deref for Guard<H> {
    type Target = Shared;

    #[inline]
    fn deref(&self) -> &Shared {
        // SAFETY: this is the only guard.
        unsafe { &(*H::process().locked.get()).shared }
    }
}

impl<H: Host> DerefMut for Guard<H> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Shared {
        &mut self.locked().shared
    }
}
