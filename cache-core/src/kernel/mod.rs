//! The lowest seam: bare system calls, atomics, and what the C library keeps for a thread.
//!
//! Nothing here decides anything. What each result means is for [`native`](crate::native), which
//! the suite also runs on a modelled kernel that fails, lies, returns late and forks.

mod linux;
mod loader;
mod sanitizers;

#[cfg_attr(target_arch = "aarch64", path = "aarch64.rs")]
#[cfg_attr(target_arch = "x86_64", path = "x86_64.rs")]
mod machine;

use std::ffi::{CStr, c_long};
use std::ops::{Range, RangeInclusive};
use std::ptr;
use std::sync::atomic::AtomicPtr;

pub use linux::Linux;
pub use machine::{interrupted_stack_pointer, signal_return};

use crate::site::Site;

/// An atomic word. It is a pointer, since only that can hold a table's address in a `const fn`.
pub type Atom = AtomicPtr<u8>;

/// An atom that holds `value`.
pub const fn atom(value: usize) -> Atom {
    Atom::new(ptr::without_provenance_mut(value))
}

/// A kernel, a C library and a processor.
///
/// # Safety
/// Each function does as it says. A system call may fail, or report success and do nothing.
pub unsafe trait Kernel: Sized + 'static {
    /// Makes a system call. It sets no `errno`, is no cancellation point, and cannot be hooked.
    ///
    /// # Safety
    /// The call is sound with these arguments.
    unsafe fn call(number: c_long, arguments: [usize; 6]) -> isize;
    /// The `clone` of a thread that runs `body` and exits. The kernel keeps its id in `id`.
    ///
    /// # Safety
    /// Nothing else uses the stack until `id` is 0 again, and `body` uses no thread-local.
    unsafe fn spawn(stack_top: usize, id: &'static Atom, body: extern "C" fn()) -> isize;

    /// Loads with the site's ordering.
    fn load(atom: &Atom, site: Site) -> usize;
    /// Stores with the site's ordering.
    fn store(atom: &Atom, value: usize, site: Site);
    /// Adds with the site's ordering, and gives what was there.
    fn add(atom: &Atom, amount: isize, site: Site) -> usize;
    /// Stores with the site's ordering, and gives what was there.
    fn swap(atom: &Atom, value: usize, site: Site) -> usize;
    /// Stores with the site's ordering if `expected` is there, and tells whether it was.
    fn replace(atom: &Atom, expected: usize, value: usize, site: Site) -> bool;
    /// A fence of the site's ordering.
    fn fence(site: Site);

    /// Tells this thread from all other live ones, and stays the same across `fork`.
    fn thread_pointer() -> usize;
    /// What lies where the C library is expected to keep this thread's id.
    fn recorded_id() -> i32;
    /// Whether the C library knows that it never started a thread.
    fn is_single_threaded() -> bool;
    /// The real-time signals that the C library leaves to programs.
    fn realtime_signals() -> RangeInclusive<i32>;
    /// Lends out a variable of the environment, which is empty if unset.
    fn with_variable<R>(name: &CStr, use_it: impl FnOnce(&[u8]) -> R) -> R;
    /// `__rseq_offset` and `__rseq_size`, which glibc has from 2.35 on.
    fn rseq_area() -> Option<(isize, u32)>;

    /// Whether ThreadSanitizer watches this process.
    fn is_watched() -> bool;
    /// Tells ThreadSanitizer of a release on `address`.
    fn show_release(address: usize);
    /// Tells ThreadSanitizer of an acquire on `address`.
    fn show_acquire(address: usize);
    /// Tells LeakSanitizer to look for pointers here.
    fn show_roots(region: Range<usize>);
}
