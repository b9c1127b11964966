//! The real kernel, C library and processor.

use std::ffi::{CStr, c_long};
use std::ops::{Range, RangeInclusive};
use std::ptr::with_exposed_provenance_mut as word;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, fence};

use super::machine::{self, weak_symbol};
use super::{Atom, Kernel, loader, sanitizers};
use crate::arch;
use crate::site::Site;

/// The kernel that users get.
pub struct Linux;

/// Those of `pthread_create`, since sandboxes allow exactly these.
const THREAD_FLAGS: i32 = libc::CLONE_VM
    | libc::CLONE_FS
    | libc::CLONE_FILES
    | libc::CLONE_SIGHAND
    | libc::CLONE_THREAD
    | libc::CLONE_SYSVSEM
    | libc::CLONE_SETTLS
    | libc::CLONE_PARENT_SETTID
    | libc::CLONE_CHILD_CLEARTID;

// SAFETY: each function is one instruction, call or load.
unsafe impl Kernel for Linux {
    #[inline(always)]
    unsafe fn call(number: c_long, arguments: [usize; 6]) -> isize {
        // SAFETY: the caller's promise.
        unsafe { machine::system_call(number, arguments) }
    }

    unsafe fn spawn(stack_top: usize, id: &'static Atom, body: extern "C" fn()) -> isize {
        // SAFETY: the caller's promise.
        unsafe { machine::clone(THREAD_FLAGS, stack_top, id, Self::thread_pointer(), body) }
    }

    #[inline(always)]
    fn load(atom: &Atom, site: Site) -> usize {
        atom.load(site.ordering).expose_provenance()
    }

    #[inline(always)]
    fn store(atom: &Atom, value: usize, site: Site) {
        atom.store(word(value), site.ordering);
    }

    #[inline(always)]
    fn add(atom: &Atom, amount: isize, site: Site) -> usize {
        atom.fetch_byte_add(amount as usize, site.ordering).addr()
    }

    #[inline(always)]
    fn swap(atom: &Atom, value: usize, site: Site) -> usize {
        atom.swap(word(value), site.ordering).addr()
    }

    #[inline(always)]
    fn replace(atom: &Atom, expected: usize, value: usize, site: Site) -> bool {
        atom.compare_exchange(word(expected), word(value), site.ordering, Relaxed).is_ok()
    }

    #[inline(always)]
    fn fence(site: Site) {
        fence(site.ordering);
    }

    #[inline(always)]
    fn thread_pointer() -> usize {
        arch::thread_pointer()
    }

    #[inline(always)]
    fn recorded_id() -> i32 {
        machine::recorded_id()
    }

    fn is_single_threaded() -> bool {
        let flag: *const AtomicU8 = weak_symbol!("__libc_single_threaded");
        // SAFETY: it is null or glibc's flag. Relaxed: it is set only while there is one thread.
        unsafe { flag.as_ref() }.is_some_and(|flag| flag.load(Relaxed) != 0)
    }

    fn realtime_signals() -> RangeInclusive<i32> {
        libc::SIGRTMIN()..=libc::SIGRTMAX()
    }

    fn with_variable<R>(name: &CStr, use_it: impl FnOnce(&[u8]) -> R) -> R {
        loader::link_the_pin();
        // Not `std::env`, whose lock a fork may have left held.
        // SAFETY: the name is a C string, and so is any value, which is used at once.
        let value = unsafe { libc::getenv(name.as_ptr()).as_ref().map(|at| CStr::from_ptr(at)) };
        use_it(value.unwrap_or_default().to_bytes())
    }

    fn rseq_area() -> Option<(isize, u32)> {
        let offset: *const isize = weak_symbol!("__rseq_offset");
        let size: *const u32 = weak_symbol!("__rseq_size");
        // SAFETY: each is null or a constant of glibc's.
        unsafe { offset.as_ref().copied().zip(size.as_ref().copied()) }
    }

    #[inline]
    fn is_watched() -> bool {
        sanitizers::acquire().is_some()
    }

    #[inline]
    fn show_release(address: usize) {
        sanitizers::release().inspect(|release| release(address));
    }

    #[inline]
    fn show_acquire(address: usize) {
        sanitizers::acquire().inspect(|acquire| acquire(address));
    }

    fn show_roots(region: Range<usize>) {
        sanitizers::register_roots().inspect(|register| register(region.start, region.len()));
    }
}
