//! The real machine: Linux, real atomics and the assembly readers.

mod lock;
mod mark;
mod pool;
mod procfs;
mod rseq;
mod signal;
mod sleeper;
mod startup;
mod threads;

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};

use crossbeam_utils::CachePadded;

pub use mark::{declare_never_reads, with_depth};
pub use pool::{TableAllocator, set_table_allocator};
pub use startup::configure;

use crate::arch;
use crate::layout::{Extent, Layout, Outcome, Probe};
use crate::platform::{Gate, Memory, Readers};
use crate::reclaim::Statistics;
use crate::site::Site;
use crate::table::RawCache;

/// The platform that users get.
pub struct Native;

/// A pointer, because only that can be given a table's address in a `const fn`.
type Atom = AtomicPtr<u8>;

static COUNTED_READERS: CachePadded<Atom> = CachePadded::new(Atom::new(ptr::null_mut()));
/// Relaxed: only a statistic.
static RESTARTS: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));

pub const fn empty_cache<L: Layout>(encoding: L::Encoding) -> RawCache<Native, L> {
    RawCache::from_atoms(
        Atom::new(pool::SMALL_EMPTY_TABLE.wrapping_add(L::SHAPE.smallest_mask_bits())),
        Atom::new(ptr::without_provenance_mut(RawCache::<Native, L>::FIRST_MASK)),
        Atom::new(ptr::null_mut()),
        encoding,
    )
}

pub fn statistics() -> Statistics {
    Statistics {
        restarts: RESTARTS.load(Relaxed),
        samples_inside: signal::SAMPLES_INSIDE.load(Relaxed),
        ..Native::lock().statistics()
    }
}

/// # Safety
/// The address is that of an aligned word in a live table.
#[inline(always)]
unsafe fn table_word<'a>(table: usize, offset: isize) -> &'a AtomicUsize {
    // SAFETY: the caller's promise. Tables expose their provenance when they are made.
    unsafe { &*ptr::with_exposed_provenance(table.wrapping_add_signed(offset)) }
}

// SAFETY: the lock is a mutex, and the pool hands each table to one owner at a time.
unsafe impl Memory for Native {
    type Atom = Atom;
    type Guard = lock::Guard;

    fn atom(value: usize) -> Atom {
        Atom::new(ptr::without_provenance_mut(value))
    }

    #[inline(always)]
    fn load(atom: &Atom, site: Site) -> usize {
        atom.load(site.ordering).expose_provenance()
    }

    #[inline(always)]
    fn store(atom: &Atom, value: usize, site: Site) {
        atom.store(ptr::with_exposed_provenance_mut(value), site.ordering);
    }

    #[inline(always)]
    fn add(atom: &Atom, amount: isize, site: Site) {
        atom.fetch_byte_add(amount as usize, site.ordering);
    }

    #[inline(always)]
    fn fence(site: Site) {
        fence(site.ordering);
    }

    #[inline(always)]
    unsafe fn table_load(table: usize, offset: isize, site: Site) -> usize {
        // SAFETY: the caller's promise.
        unsafe { table_word(table, offset) }.load(site.ordering)
    }

    #[inline(always)]
    unsafe fn table_store(table: usize, offset: isize, value: usize, site: Site) {
        // SAFETY: the caller's promise.
        unsafe { table_word(table, offset) }.store(value, site.ordering);
    }

    fn allocate(guard: &mut lock::Guard, extent: Extent) -> Option<usize> {
        guard.pool().allocate(extent)
    }

    unsafe fn free(guard: &mut lock::Guard, table: usize, extent: Extent) {
        // SAFETY: the caller's promise.
        unsafe { guard.pool().free(table, extent) };
    }

    fn empty_table(guard: &mut lock::Guard, extent: Extent) -> Option<usize> {
        guard.pool().empty_table(extent)
    }

    #[inline]
    fn lock() -> lock::Guard {
        lock::lock()
    }

    fn wait(guard: lock::Guard) -> lock::Guard {
        guard.wait()
    }

    fn wake_all() {
        lock::wake_all();
    }
}

// SAFETY: `membarrier` restarts a restartable probe, and a marked one shows in the thread's mark.
unsafe impl Readers for Native {
    #[inline]
    fn start() {
        startup::start();
    }

    #[inline(always)]
    fn gate() -> Gate {
        startup::gate()
    }

    #[inline]
    fn is_exempt() -> bool {
        mark::is_exempt()
    }

    #[inline(always)]
    fn read_mask<L: Layout>(buckets: &Atom, _: &Atom) -> usize {
        // SAFETY: a cache is `repr(C)`, with its mask after its buckets.
        unsafe { arch::read_mask::<L>(ptr::from_ref(buckets).cast()) }
    }

    #[inline(always)]
    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        let slot = if MARKED { arch::mark_offset() } else { gate.0 };
        // SAFETY: the caller's promise, and a restartable gate locates `rseq_cs`.
        unsafe { arch::probe::<L, MARKED>(slot, ptr::from_ref(buckets).cast(), key, probe) }
    }

    fn note_restart() {
        RESTARTS.fetch_add(1, Relaxed);
    }

    fn counted_readers() -> &'static Atom {
        &COUNTED_READERS
    }
}
