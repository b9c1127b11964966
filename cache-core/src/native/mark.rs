//! Each thread's mark: how many lookups are under way on it, and whether it has sworn them off.
//!
//! A sampled PC shows only the innermost frame. The mark shows a reader beneath any number of
//! signal handlers, whatever they have done to masks, dispositions and stacks.

use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::lock::{self, Guard};
use super::threads::gettid;
use crate::arch;

/// Relaxed throughout: only the thread itself and its handlers store here.
#[repr(C)]
struct Mark {
    /// The assembly readers raise and lower this.
    depth: AtomicUsize,
    is_exempt: AtomicUsize,
}

/// The address of this thread's mark, which is that of its depth.
#[inline]
pub fn address() -> usize {
    arch::thread_pointer().wrapping_add_signed(arch::mark_offset())
}

#[inline]
fn with<R>(use_it: impl FnOnce(&Mark) -> R) -> R {
    // SAFETY: two words of this thread's TLS lie there, and the thread outlives this call.
    use_it(unsafe { &*ptr::with_exposed_provenance(address()) })
}

pub fn depth() -> usize {
    with(|mark| mark.depth.load(Relaxed))
}

/// Lends out this thread's count of lookups under way. Async-signal-safe.
///
/// # Safety
/// Lowering it lets the collector free a table that a reader holds.
pub unsafe fn with_depth<R>(use_it: impl FnOnce(&AtomicUsize) -> R) -> R {
    with(|mark| use_it(&mark.depth))
}

#[inline]
pub fn is_exempt() -> bool {
    with(|mark| mark.is_exempt.load(Relaxed) != 0)
}

/// Takes its thread off the list at exit, before the kernel can give the id to another.
struct Exemption;

impl Drop for Exemption {
    fn drop(&mut self) {
        let thread = gettid();
        lock::lock().exempt().retain(|&exempt| exempt != thread);
    }
}

thread_local!(static EXEMPTION: Exemption = const { Exemption });

pub fn declare_never_reads() {
    if is_exempt() || depth() != 0 || EXEMPTION.try_with(|_| ()).is_err() {
        return;
    }
    // First, so that a lookup in a signal handler is counted by the time collectors pass us over.
    with(|mark| mark.is_exempt.store(1, Relaxed));
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::SeqCst);
    lock::lock().exempt().push(gettid());
}

/// In the child, only the forking thread is left, under a new id.
pub fn after_fork(guard: &mut Guard) {
    guard.exempt().clear();
    if is_exempt() {
        guard.exempt().push(gettid());
    }
}
