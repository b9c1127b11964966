//! Turns Ctrl-C and SIGTERM into a flag, so that a run can still write its report.

use nix::sys::signal::{SigHandler, Signal, signal};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Relaxed: a lone flag that publishes nothing.
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether the user has asked this process to stop.
pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

pub(super) fn catch() {
    extern "C" fn remember(_: libc::c_int) {
        INTERRUPTED.store(true, Relaxed);
    }
    install(SigHandler::Handler(remember));
}

pub(super) fn release() {
    install(SigHandler::SigDfl);
}

fn install(handler: SigHandler) {
    for stop in [Signal::SIGINT, Signal::SIGTERM] {
        // SAFETY: the only handler passed here does one atomic store.
        unsafe { signal(stop, handler) }.expect("SIGINT and SIGTERM can be caught");
    }
}
