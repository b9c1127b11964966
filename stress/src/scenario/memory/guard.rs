//! An allocator whose blocks end at an inaccessible page, and stay unusable after their free.
//!
//! Each block has a slot of address space to itself, and ends at the slot's middle. Slots are
//! taken in a ring, with no lock, since a thread may be stopped anywhere.

use super::{POISON, page_size};
use crate::scenario::stop;
use crate::scenario::tally::{Counter, require, violation};
use libc::{MAP_ANONYMOUS, MAP_FIXED, MAP_NORESERVE, MAP_POPULATE, MAP_PRIVATE, c_int, c_void};
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use suite_common::report::Property;

pub const LARGEST: usize = 256 << 10;
const SLOT: usize = 2 * LARGEST;
/// In a slot's state, beside the size of its latest block.
const LIVE: usize = 1 << 32;

/// How many blocks have been asked for.
pub(crate) static REQUESTS: Counter = Counter::new();
static ARENA: OnceLock<Arena> = OnceLock::new();

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freed {
    Faults,
    /// Poisoned but still mapped: a restarted rseq reader may yet be in a page fault there.
    Poisoned,
}

struct Arena {
    start: usize,
    freed: Freed,
    /// Relaxed: only spreads the attempts.
    cursor: AtomicUsize,
    /// Release in `free`, Acquire in `allocate`: a slot is remapped only after its retirement.
    slots: Box<[AtomicUsize]>,
}

impl Arena {
    fn slot_of(&self, address: usize) -> Option<(usize, &AtomicUsize)> {
        let slot = address.checked_sub(self.start)? / SLOT;
        Some((slot, self.slots.get(slot)?))
    }

    fn middle(&self, slot: usize) -> usize {
        self.start + slot * SLOT + LARGEST
    }

    /// Replaces the pages under the `size` bytes before a slot's middle.
    fn remap(&self, slot: usize, size: usize, protection: c_int, flags: c_int) -> bool {
        let length = size.next_multiple_of(page_size());
        let address = (self.middle(slot) - length) as *mut c_void;
        let flags = flags | MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS;
        // SAFETY: the pages are in the arena, and the caller holds their slot.
        unsafe { libc::mmap(address, length, protection, flags, -1, 0) != libc::MAP_FAILED }
    }
}

/// Reserves the address space, and tells whether that worked.
pub fn start(freed: Freed) -> bool {
    // Each live slot costs two of the 65,530 mappings that a process gets. Poisoned ones also
    // stay resident.
    let slots = if freed == Freed::Faults { 8192 } else { 1024 };
    let flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
    // SAFETY: a new mapping, where the kernel likes.
    let start =
        unsafe { libc::mmap(std::ptr::null_mut(), slots * SLOT, libc::PROT_NONE, flags, -1, 0) };
    if start == libc::MAP_FAILED {
        return false;
    }
    stop::install(libc::SIGSEGV, explain_fault, 0, false);
    let slots = (0..slots).map(|_| AtomicUsize::new(0)).collect();
    ARENA.set(Arena { start: start as usize, freed, cursor: AtomicUsize::new(0), slots }).is_ok()
}

/// `None` if the block is too large or the ring too full: use another allocator then.
pub fn allocate(size: usize, alignment: usize, fill: u8) -> Option<NonNull<u8>> {
    REQUESTS.add(1);
    let arena = ARENA.get()?;
    let size = size.max(1).checked_next_multiple_of(alignment)?;
    if size > LARGEST || alignment > page_size() {
        return None;
    }
    let take = |state| (state & LIVE == 0).then_some(LIVE | size);
    let slot = (0..4)
        .map(|_| arena.cursor.fetch_add(1, Relaxed) % arena.slots.len())
        .find(|&slot| arena.slots[slot].fetch_update(AcqRel, Acquire, take).is_ok())?;
    // Populated, so that no reader is in a page fault when the block goes.
    if !arena.remap(slot, size, libc::PROT_READ | libc::PROT_WRITE, MAP_POPULATE) {
        arena.slots[slot].store(0, Release);
        return None;
    }
    let block = NonNull::new((arena.middle(slot) - size) as *mut u8)?;
    // SAFETY: these bytes were just mapped.
    unsafe { block.write_bytes(fill, size) };
    Some(block)
}

/// `None` if the block is not this allocator's.
pub fn size_of(block: *mut u8) -> Option<usize> {
    Some(ARENA.get()?.slot_of(block.addr())?.1.load(Acquire) & !LIVE)
}

/// Tells whether the block was this allocator's.
///
/// # Safety
/// If it was, the caller is done with it.
pub unsafe fn free(block: *mut u8) -> bool {
    let Some(arena) = ARENA.get() else { return false };
    let Some((slot, state)) = arena.slot_of(block.addr()) else { return false };
    let size = arena.middle(slot).wrapping_sub(block.addr());
    let is_live = state.load(Acquire) == LIVE | size;
    require!(is_live, Frees, "The block at {block:p} was freed twice, or never allocated.");
    match arena.freed {
        Freed::Faults => drop(arena.remap(slot, size, libc::PROT_NONE, MAP_NORESERVE)),
        // SAFETY: the block is live, and its owner has given it up.
        Freed::Poisoned => unsafe { block.write_bytes(POISON as u8, size) },
    }
    state.store(size, Release);
    true
}

pub fn live_blocks() -> usize {
    let slots = ARENA.get().map_or(&[][..], |arena| &arena.slots);
    slots.iter().filter(|state| state.load(Acquire) & LIVE != 0).count()
}

/// Names a fault in the arena. Any other happens again on return, and then kills.
extern "C" fn explain_fault(_: c_int, info: &mut libc::siginfo_t, _: &mut libc::ucontext_t) {
    // SAFETY: SIGSEGV comes with an address.
    let address = unsafe { info.si_addr() }.addr();
    let found = ARENA.get().and_then(|arena| Some((arena, arena.slot_of(address)?)));
    let Some((arena, (slot, state))) = found else {
        // SAFETY: the default action runs no code.
        unsafe { libc::signal(libc::SIGSEGV, libc::SIG_DFL) };
        return;
    };
    let size = state.load(Acquire) & !LIVE;
    let offset = address.wrapping_sub(arena.middle(slot) - size) as isize;
    let touched = format!("A thread touched byte {offset} of a block of {size} bytes");
    if (0..size as isize).contains(&offset) {
        violation(Property::NoUseAfterFree, format!("{touched} that had been freed."));
    }
    violation(Property::InBounds, format!("{touched}."));
}
