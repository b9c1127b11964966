//! The lock that keeps fills apart from changes to dispatch tables.
//!
//! It names its holder's process, so the child of a `fork` takes it over with no handler. That is
//! safe since nothing done under it leaves a stale entry when cut short.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// Twice the process id, plus `AWAITED`; or 0.
static STATE: AtomicU32 = AtomicU32::new(0);
const AWAITED: u32 = 1;

pub struct Held(());

pub fn try_lock() -> Option<Held> {
    let (mine, state) = (std::process::id() << 1, STATE.load(Relaxed));
    // Acquire, with the release in `drop`.
    (state & !AWAITED != mine && STATE.compare_exchange(state, mine, Acquire, Relaxed).is_ok())
        .then(|| Held(()))
}

pub fn lock() -> Held {
    loop {
        if let Some(held) = try_lock() {
            return held;
        }
        let mine = std::process::id() << 1;
        // Relaxed: the kernel compares the word again before it sleeps.
        _ = STATE.compare_exchange(mine, mine | AWAITED, Relaxed, Relaxed);
        futex(libc::FUTEX_WAIT, mine | AWAITED);
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // Release, with the acquire in `try_lock`.
        if STATE.swap(0, Release) & AWAITED != 0 {
            futex(libc::FUTEX_WAKE, i32::MAX as u32);
        }
    }
}

fn futex(operation: i32, value: u32) {
    let (operation, no_timeout) = (operation | libc::FUTEX_PRIVATE_FLAG, std::ptr::null::<u8>());
    // SAFETY: the word is static. If the call is refused, a waiter spins.
    unsafe { libc::syscall(libc::SYS_futex, STATE.as_ptr(), operation, value, no_timeout) };
}
