//! The protocol's platform, on any host.

use std::marker::PhantomData;
use std::ops::Range;
use std::ptr;
use std::time::Duration;

use super::calls::{self, LONGEST_PAUSE};
use super::pool::{self, TableAllocator};
use super::process::{Guard, Host};
use super::{barrier, mark, sighting, startup, trial};
use crate::error::Error;
use crate::kernel::{Atom, atom};
use crate::layout::{Extent, Layout, Outcome, Probe};
use crate::outcome::{Backend, Reason, Reclaim};
use crate::platform::{Gate, Memory, Readers, Sighting, Threads, Tid};
use crate::reclaim::{self, Position, Statistics};
use crate::site::Site;
use crate::table::RawCache;

/// The platform that a host makes.
pub struct Hosted<H>(PhantomData<H>);

impl<H: Host> Hosted<H> {
    pub(crate) const fn empty_cache<L: Layout>(encoding: L::Encoding) -> RawCache<Self, L> {
        RawCache::from_atoms(
            if L::SHAPE.is_tuned() {
                atom(0)
            } else {
                Atom::new(pool::SMALL_EMPTY_TABLE.wrapping_add(L::SHAPE.smallest_mask_bits()))
            },
            atom(0),
            atom(0),
            encoding,
        )
    }

    /// See [`configure`](crate::configure).
    pub fn configure(wish: Reclaim) -> Result<Backend, Error> {
        startup::configure::<H>(wish)
    }

    /// See [`declare_never_reads`](crate::declare_never_reads).
    pub fn declare_never_reads() {
        if startup::rseq_area::<H>().is_none() {
            mark::declare_never_reads::<H>();
        }
    }

    /// See [`statistics`](crate::statistics).
    pub fn statistics() -> Statistics {
        let count = |atom| H::load(atom, Site::UNORDERED) as u64;
        Statistics {
            restarts: count(&H::process().restarts),
            samples_inside: count(&H::process().samples_inside),
            ..reclaim::statistics::<Self>()
        }
    }

    /// The rest of the signal handler, once it has restarted any reader that the PC was in.
    pub fn handle_signal(has_restarted: bool, stack_pointer: usize, alternate: Range<usize>) {
        if has_restarted {
            H::add(&H::process().samples_inside, 1, Site::UNORDERED);
        }
        let (position, depth) = mark::sample::<H>(stack_pointer, alternate);
        reclaim::answer::<Self>(H::recorded_id(), position, depth);
    }

    /// This thread's mark, if it has looked up. Async-signal-safe.
    ///
    /// # Safety
    /// Lowering it lets the collector free a table that a reader holds.
    pub unsafe fn own_mark() -> Option<&'static Atom> {
        H::roster().find::<H>(H::recorded_id()).map(|(seat, _)| &seat.mark)
    }

    /// Has all tables come from `allocator`. Once one has been made it is too late: this gives false.
    ///
    /// # Safety
    /// The allocator is sound, and does not use any cache. It keeps freed memory readable, unless
    /// the back end is `signal` and no handler switches stacks.
    pub unsafe fn set_table_allocator(allocator: TableAllocator) -> bool {
        let mut guard = Self::lock();
        let is_in_time = guard.counts.allocations == 0;
        if is_in_time {
            guard.pool().custom = Some(allocator);
            H::store(&H::process().has_own_allocator, 1, Site::UNORDERED);
        }
        is_in_time
    }
}

/// # Safety
/// The address is that of an aligned word in a live table.
#[inline(always)]
unsafe fn table_word<'a>(table: usize, offset: isize) -> &'a Atom {
    // SAFETY: the caller's promise. Tables expose their provenance when they are made.
    unsafe { &*ptr::with_exposed_provenance(table.wrapping_add_signed(offset)) }
}

// SAFETY: the lock is a mutex, and the pool hands each table to one owner at a time.
unsafe impl<H: Host> Memory for Hosted<H> {
    type Atom = Atom;
    type Guard = Guard<H>;

    fn atom(value: usize) -> Atom {
        atom(value)
    }

    #[inline(always)]
    fn load(atom: &Atom, site: Site) -> usize {
        H::load(atom, site)
    }

    #[inline(always)]
    fn store(atom: &Atom, value: usize, site: Site) {
        H::store(atom, value, site);
    }

    #[inline(always)]
    fn add(atom: &Atom, amount: isize, site: Site) {
        H::add(atom, amount, site);
    }

    #[inline(always)]
    fn fence(site: Site) {
        H::fence(site);
    }

    #[inline(always)]
    unsafe fn table_load(table: usize, offset: isize, site: Site) -> usize {
        // SAFETY: the caller's promise.
        H::load(unsafe { table_word(table, offset) }, site)
    }

    #[inline(always)]
    unsafe fn table_store(table: usize, offset: isize, value: usize, site: Site) {
        // SAFETY: the caller's promise.
        H::store(unsafe { table_word(table, offset) }, value, site);
    }

    fn allocate(guard: &mut Guard<H>, extent: Extent) -> Option<usize> {
        guard.pool().allocate::<H>(extent)
    }

    unsafe fn free(guard: &mut Guard<H>, table: usize, extent: Extent) {
        // SAFETY: the caller's promise.
        unsafe { guard.pool().free::<H>(table, extent) };
    }

    fn empty_table(guard: &mut Guard<H>, extent: Extent) -> Option<usize> {
        guard.pool().empty_table::<H>(extent)
    }

    #[inline]
    fn lock() -> Guard<H> {
        Guard::take()
    }

    fn wait(guard: Guard<H>) -> Guard<H> {
        guard.wait()
    }

    fn wake_all(guard: &mut Guard<H>) {
        guard.wake_all();
    }

    #[inline]
    fn show_release(cache: usize) {
        H::show_release(cache);
    }

    #[inline]
    fn show_acquire(cache: usize) {
        H::show_acquire(cache);
    }
}

// SAFETY: `membarrier` restarts a restartable probe, and a marked one shows in the thread's seat.
unsafe impl<H: Host> Readers for Hosted<H> {
    #[inline]
    fn start() {
        startup::start::<H>();
    }

    #[inline(always)]
    fn gate() -> Gate {
        startup::gate::<H>()
    }

    fn unwatched_gate() -> Gate {
        startup::unwatched_gate::<H>()
    }

    #[inline(always)]
    fn marked(probe: impl FnOnce() -> Outcome) -> Option<Outcome> {
        mark::run::<H>(|me| reclaim::answer::<Self>(me, Position::Outside, 0), probe)
    }

    #[inline(always)]
    fn read_mask<L: Layout>(buckets: &Atom, mask: &Atom) -> usize {
        H::read_mask::<L>(buckets, mask)
    }

    #[inline(always)]
    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        // SAFETY: the caller's promise.
        unsafe { H::probe::<L, MARKED>(gate, buckets, key, probe) }
    }

    fn note_restart() {
        H::add(&H::process().restarts, 1, Site::UNORDERED);
    }

    /// The readers that a parent had counted are not in its child, so each generation starts at 0.
    fn counted_readers() -> &'static Atom {
        let (count, generation) = (&*H::process().counted, H::generation());
        let seen = H::load(count, Site::UNORDERED);
        if seen >> u32::BITS != generation {
            H::replace(count, seen, generation << u32::BITS, Site::UNORDERED);
        }
        count
    }

    fn without_handlers<R>(work: impl FnOnce() -> R) -> R {
        calls::without_handlers::<H, R>(|_| work())
    }
}

// SAFETY: the kernel's locks order all that it reports; each module gives the rest.
unsafe impl<H: Host> Threads for Hosted<H> {
    fn backend() -> Result<Backend, Error> {
        startup::backend::<H>()
    }

    fn restart_readers() -> Result<(), Reason> {
        barrier::restart_readers::<H>()?;
        // With no other thread there was nothing to restart, and so nothing to prove.
        let area = startup::rseq_area::<H>().filter(|_| !H::is_single_threaded());
        area.map_or(Ok(()), trial::prove::<H>)
    }

    fn next_reader(cursor: &mut usize) -> Option<Tid> {
        H::roster().next_reader::<H>(cursor)
    }

    fn inspect(thread: Tid) -> Result<Sighting, Reason> {
        sighting::inspect::<H>(thread)
    }

    fn signal(thread: Tid) -> Result<(), Reason> {
        sighting::ask::<H>(thread)
    }

    #[inline(always)]
    fn round() -> &'static Atom {
        &H::process().round
    }

    #[inline(always)]
    fn answer_slot(thread: Tid) -> &'static Atom {
        &H::roster().home(thread).answer
    }

    fn thread_name(thread: Tid) -> [u8; 16] {
        sighting::name::<H>(thread)
    }

    #[inline]
    fn current_thread() -> usize {
        H::thread_pointer()
    }

    #[inline]
    fn generation() -> usize {
        H::generation()
    }

    /// That thread has the process's id. The C library keeps each thread's robust-futex list at
    /// the same distance from its thread pointer, and the kernel knows where those lists are.
    fn made_latest_fork(thread: usize) -> bool {
        let list_of = |thread: Tid| {
            let (mut head, mut length) = (0_usize, 0_usize);
            let arguments = [thread as usize, calls::output(&mut head), calls::output(&mut length)];
            // SAFETY: the kernel writes one word to each.
            let _ = unsafe { calls::call::<H, 3>(libc::SYS_get_robust_list, arguments) };
            (head != 0).then_some(head)
        };
        let lists = calls::process_id::<H>().and_then(list_of).zip(list_of(0));
        lists.is_some_and(|(main, mine)| {
            main.wrapping_sub(mine) == thread.wrapping_sub(H::thread_pointer())
        })
    }

    /// Where the clock is refused, each reading is a pause later than the last, so waits still end.
    fn now() -> Duration {
        let latest = &H::process().clock;
        match calls::clock::<H>() {
            Some(now) => {
                H::store(latest, now.as_nanos() as usize, Site::UNORDERED);
                now
            }
            None => {
                let step = LONGEST_PAUSE.as_nanos() as isize;
                Duration::from_nanos(H::add(latest, step, Site::UNORDERED) as u64) + LONGEST_PAUSE
            }
        }
    }

    fn pause(polls: u32) {
        calls::pause::<H>(polls);
    }
}
