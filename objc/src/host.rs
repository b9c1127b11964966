//! Leaves the host's thread as it was.

use std::ffi::c_int;

const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, before: *mut c_int) -> c_int;
}

/// Runs `work` and puts `errno` back, since a send may come between a call and the look at it.
pub fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: every thread has an `errno`, which only that thread uses.
    let (errno, saved) = unsafe { (libc::__errno_location(), *libc::__errno_location()) };
    let result = work();
    // SAFETY: as above.
    unsafe { *errno = saved };
    result
}

/// The same, for work that uses files or the loader. A send must not be a cancellation point.
pub fn unnoticed<R>(work: impl FnOnce() -> R) -> R {
    let mut before = 0;
    // SAFETY: it writes one integer.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut before) };
    let result = keeping_errno(work);
    // SAFETY: as above.
    unsafe { pthread_setcancelstate(before, &mut before) };
    result
}
