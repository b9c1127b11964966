//! What stands between Rust and the C caller.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cache_core::Error;

/// Keeps a panic, which would be a bug of ours, from ending the host. It also puts `errno` back,
/// which the host's allocator may change: a send can come between a call and the look at it.
pub fn contained<R>(fallback: R, work: impl FnOnce() -> R) -> R {
    // SAFETY: every thread has an `errno`, which only that thread uses.
    let (errno, saved) = unsafe { (libc::__errno_location(), *libc::__errno_location()) };
    let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or(fallback);
    // SAFETY: as above.
    unsafe { *errno = saved };
    result
}

pub fn errno_of(error: Error) -> c_int {
    -match error {
        Error::OutOfMemory | Error::GarbageLimit => libc::ENOMEM,
        Error::Corrupt { .. } => libc::EFAULT,
        Error::RseqUnavailable(_) => libc::ENOSYS,
        Error::SignalUnavailable(_) => libc::EBUSY,
        Error::AlreadyStarted => libc::EALREADY,
        _ => libc::EINVAL,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_the_fallback() {
        assert_eq!(super::contained(7, || panic!("a bug of ours")), 7);
    }
}
