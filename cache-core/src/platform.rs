//! All that the protocol needs from a machine. `Native` is the real
//! one; the suite supplies others, so that model checkers run this same source.

use std::time::Duration;

use crate::arch::GATE_BIAS;
use crate::error::Error;
use crate::layout::{Extent, Layout, Outcome, Probe};
use crate::outcome::{Backend, Reason};
use crate::site::Site;

/// A kernel thread id.
pub type Tid = i32;

/// Atomics, tables and the writers' lock.
///
/// # Safety
/// `lock` excludes, and tables are valid for their extent until freed.
pub unsafe trait Memory: Sized + 'static {
    /// An atomic word outside any table.
    type Atom: Send + Sync + 'static;
    /// Proof that the writers' lock is held.
    type Guard;

    /// A new atomic word.
    fn atom(value: usize) -> Self::Atom;
    /// Loads with the site's ordering.
    fn load(atom: &Self::Atom, site: Site) -> usize;
    /// Stores with the site's ordering.
    fn store(atom: &Self::Atom, value: usize, site: Site);
    /// Adds with the site's ordering.
    fn add(atom: &Self::Atom, amount: isize, site: Site);
    /// A fence of the site's ordering.
    fn fence(site: Site);

    /// Loads the word `offset` bytes from `table`.
    ///
    /// # Safety
    /// The table is not freed, and the offset is aligned and within its extent.
    unsafe fn table_load(table: usize, offset: isize, site: Site) -> usize;
    /// Stores the word `offset` bytes from `table`.
    ///
    /// # Safety
    /// As for `table_load`, and the table is not a shared empty one.
    unsafe fn table_store(table: usize, offset: isize, value: usize, site: Site);

    /// The address of the first bucket of a new, zeroed table.
    fn allocate(guard: &mut Self::Guard, extent: Extent) -> Option<usize>;
    /// Gives a table up for reuse.
    ///
    /// # Safety
    /// `allocate` gave it for this extent, and no reader can use it.
    unsafe fn free(guard: &mut Self::Guard, table: usize, extent: Extent);
    /// The shared read-only table of zeroes. Once it has succeeded for an extent, it always does.
    fn empty_table(guard: &mut Self::Guard, extent: Extent) -> Option<usize>;

    /// Takes the writers' lock, of which a process has one.
    fn lock() -> Self::Guard;
    /// Lets go of the lock until `wake_all`, or spuriously.
    fn wait(guard: Self::Guard) -> Self::Guard;
    /// Ends every `wait`.
    fn wake_all(guard: &mut Self::Guard);

    /// Tells a race detector, which cannot see our atomics, that an insert in this cache follows.
    fn show_release(_cache: usize) {}
    /// Tells it that the caller has got a value from this cache.
    fn show_acquire(_cache: usize) {}
}

/// How readers are kept safe, as one word that a lookup loads.
///
/// An ordinary value locates the kernel's `rseq_cs` field from the thread pointer, and lies
/// between 0 and the mask words of direct tables. The others are larger
/// than any mask word. So one comparison picks the fastest path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gate(pub isize);

impl Gate {
    /// No back end yet, so nothing has been inserted.
    pub const CLOSED: Self = Self(isize::MAX);
    /// ThreadSanitizer must be told of each hit, so lookups go out of line to ask for another gate.
    pub const WATCHED: Self = Self(isize::MAX - 1);
    /// Readers raise their thread's mark.
    pub const MARKED: Self = Self(isize::MAX - 2);

    #[inline(always)]
    pub(crate) fn is_restartable(self) -> bool {
        self.0 < Self::MARKED.0
    }

    /// The offset of `rseq_cs` from the thread pointer, if readers are restartable.
    pub(crate) fn rseq_offset(self) -> Option<i32> {
        self.is_restartable().then(|| (self.0 - GATE_BIAS).try_into().ok())?
    }
}

/// The part of a lookup that only assembly can do.
///
/// # Safety
/// While `probe` runs, [`Threads`] reports no proof for its thread without restarting it.
pub unsafe trait Readers: Memory {
    /// Chooses the back end, if that is still to do. The gate never changes afterwards.
    fn start();
    /// The process's gate.
    fn gate() -> Gate;
    /// What the gate would be if it were not [`Gate::WATCHED`].
    fn unwatched_gate() -> Gate {
        Self::gate()
    }
    /// Runs a marked probe under this thread's mark. `None` means that it can have none just now.
    fn marked(probe: impl FnOnce() -> Outcome) -> Option<Outcome>;
    /// The load at `read-mask`, from the header that has these two words.
    fn read_mask<L: Layout>(buckets: &Self::Atom, mask: &Self::Atom) -> usize;
    /// Loads the bucket pointer and probes, within one range of code.
    ///
    /// # Safety
    /// `buckets` belongs to a cache of layout `L`, `probe` was worked out from its mask, and
    /// `MARKED` agrees with the gate.
    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Self::Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome;
    /// Counts a restart, for the statistics.
    fn note_restart();
    /// Its low 32 bits count the lookups that run with neither rseq nor a mark.
    fn counted_readers() -> &'static Self::Atom;
    /// Keeps signal handlers off `work`, since one that jumped out would leave a count behind.
    fn without_handlers<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}

/// What can be learned of a thread without its help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sighting {
    /// It has exited, or will answer before it next looks up.
    Harmless,
    /// It is the caller, or was off its CPU. This many lookups were then under way on it.
    Still(usize),
    /// It may be running, and blocks the signal.
    BlocksSignal,
    /// It may be running, and has the signal coming or has just answered.
    SignalPending,
    /// It may be running, and would take the signal.
    Reachable,
}

/// The process's threads, as a collector sees them.
///
/// # Safety
/// Each answer is true, and orders memory as its description says.
pub unsafe trait Threads: Memory {
    /// The back end that `start` chose.
    fn backend() -> Result<Backend, Error>;
    /// Acts as a full fence on every thread, and restarts each reader in flight.
    fn restart_readers() -> Result<(), Reason>;

    /// The next thread that may be looking up. `cursor` starts at 0. A thread that a whole pass
    /// leaves out has finished its lookups, and sees the caller's past before its next.
    fn next_reader(cursor: &mut usize) -> Option<Tid>;
    /// Looks at a thread. `Harmless` and `Still` act as a full fence on it.
    fn inspect(thread: Tid) -> Result<Sighting, Reason>;
    /// Asks a thread to run `answer`, which it may never do.
    fn signal(thread: Tid) -> Result<(), Reason>;
    /// The number of the latest round of questions.
    fn round() -> &'static Self::Atom;
    /// Where a thread leaves its answer. Threads may share one.
    fn answer_slot(thread: Tid) -> &'static Self::Atom;
    /// A thread's name, padded with zeroes.
    fn thread_name(thread: Tid) -> [u8; 16];

    /// Tells this thread from the others, and stays the same across `fork`.
    fn current_thread() -> usize;
    /// Differs in the child of a `fork` from what it was in each ancestor. It is never 0.
    fn generation() -> usize;
    /// Whether this `current_thread` is known to be the one that came through the latest `fork`.
    fn made_latest_fork(thread: usize) -> bool;
    /// A monotonic clock.
    fn now() -> Duration;
    /// Lets other threads run, for longer as `polls` grows.
    fn pause(polls: u32);
}
