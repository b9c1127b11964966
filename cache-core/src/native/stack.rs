//! Room for our signal's frame, on a thread that may be running on a coroutine's tiny stack.

use std::ops::Range;

use super::calls::{self, call, input, output};
use super::seat::Seat;
use crate::kernel::Kernel;
use crate::site::Site;

/// A whole number of pages of any size.
const GUARD: usize = 64 << 10;
/// Generous, since the host's own `SA_ONSTACK` handlers will run there too.
const USABLE: usize = 256 << 10;
/// A handler's return takes away a stack that was installed in it. A thread that blocks any signal
/// may be in one, so its next lookups check again.
const PROBATION: usize = 64;

/// The memory of an alternate stack, which is empty if it is disabled.
pub fn extent(stack: &libc::stack_t) -> Range<usize> {
    stack.ss_sp.addr()..stack.ss_sp.addr() + stack.ss_size
}

/// This thread's alternate signal stack, if the kernel tells.
pub fn alternate<K: Kernel>() -> Option<Range<usize>> {
    let mut stack = libc::stack_t { ss_sp: std::ptr::null_mut(), ss_flags: -1, ss_size: 0 };
    // SAFETY: the kernel writes only `stack`.
    let _ = unsafe { call::<K, 2>(libc::SYS_sigaltstack, [0, output(&mut stack)]) };
    (stack.ss_flags != -1).then(|| extent(&stack))
}

/// Whether this thread, whose seat that is, has room for a signal. One with no alternate stack gets
/// one. The host's own is never replaced.
pub fn make_room<K: Kernel>(seat: &Seat, generation: usize) -> bool {
    let mut stack = alternate::<K>();
    if stack.as_ref().is_some_and(Range::is_empty) {
        stack = install::<K>(seat, generation).and_then(|()| alternate::<K>());
    }
    let probation = K::load(&seat.probation, Site::UNORDERED);
    K::store(&seat.probation, probation.saturating_sub(1), Site::UNORDERED);
    probation == 0 && stack.is_some_and(|stack| stack.len() >= libc::SIGSTKSZ)
}

fn install<K: Kernel>(seat: &Seat, generation: usize) -> Option<()> {
    let mapping = take::<K>(seat, generation).or_else(map::<K>)?;
    K::store(&seat.generation, generation, Site::UNORDERED);
    K::store(&seat.stack, mapping, Site::UNORDERED);
    let is_in_no_handler = calls::blocked_signals::<K>() == Some(0);
    K::store(&seat.probation, if is_in_no_handler { 0 } else { PROBATION }, Site::UNORDERED);
    let start = std::ptr::with_exposed_provenance_mut(mapping + GUARD);
    let stack = libc::stack_t { ss_sp: start, ss_flags: 0, ss_size: USABLE };
    // SAFETY: the memory stays mapped until this thread is gone.
    unsafe { call::<K, 2>(libc::SYS_sigaltstack, [input(&stack), 0]) }.ok().map(drop)
}

fn map<K: Kernel>() -> Option<usize> {
    let flags = libc::MAP_STACK | libc::MAP_NORESERVE;
    let mapping = calls::map::<K>(GUARD + USABLE, libc::PROT_READ | libc::PROT_WRITE, flags)?;
    // SAFETY: the mapping is new. The stack serves without its guard too.
    let _ = unsafe { call::<K, 3>(libc::SYS_mprotect, [mapping, GUARD, libc::PROT_NONE as usize]) };
    Some(mapping)
}

/// A stack from before a fork is left alone: the thread that came through may have it still.
fn take<K: Kernel>(seat: &Seat, generation: usize) -> Option<usize> {
    let mapping = K::swap(&seat.stack, 0, Site::UNORDERED);
    (mapping != 0 && K::load(&seat.generation, Site::UNORDERED) == generation).then_some(mapping)
}

/// # Safety
/// The seat's thread is gone, and no other has the seat.
pub unsafe fn release<K: Kernel>(seat: &Seat, generation: usize) {
    if let Some(mapping) = take::<K>(seat, generation) {
        // SAFETY: only that thread used it.
        let _ = unsafe { call::<K, 2>(libc::SYS_munmap, [mapping, GUARD + USABLE]) };
    }
}
