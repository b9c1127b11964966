//! The signal, its handler, and the care not to take one that the program uses.
//!
//! The handler is installed at the first collection that needs it, and never removed.

use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};

use nix::errno::Errno;

use super::lock::{self, Guard};
use super::threads::gettid;
use super::{Native, mark};
use crate::outcome::Reason;
use crate::reclaim::{self, Position};
use crate::{Error, arch};

/// Relaxed: these change under the writers' lock, and the kernel is asked before each use.
static NUMBER: AtomicI32 = AtomicI32::new(0);
static IS_PROGRAMS_CHOICE: AtomicBool = AtomicBool::new(false);
/// Relaxed: only a statistic.
pub static SAMPLES_INSIDE: AtomicU64 = AtomicU64::new(0);

/// Returning from a handler for one of these would hide a crash.
const FAULTS: [c_int; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGTRAP,
    libc::SIGABRT,
    libc::SIGSYS,
];

/// Checks the interrupted PC, restarts a reader that it finds there, and answers.
///
/// It takes no lock, allocates nothing and needs little stack.
extern "C" fn handle(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    let errno = Errno::last_raw();
    // SAFETY: with `SA_SIGINFO` the kernel passes this thread's saved context.
    let pc = arch::program_counter(unsafe { &mut *context.cast() });
    let at = *pc as usize;
    // The mark is raised from a reader's start to its exit.
    let reader = arch::records()
        .find(|record| record.is_marked && (record.range.start..record.exit).contains(&at));
    let position = match reader {
        None => Position::Outside,
        Some(reader) => {
            if let Some(abort) = reader.abort.filter(|_| reader.range.contains(&at)) {
                *pc = abort as _;
                SAMPLES_INSIDE.fetch_add(1, Relaxed);
            }
            Position::Leaving
        }
    };
    reclaim::answer::<Native>(gettid(), position, mark::depth());
    Errno::set_raw(errno);
}

fn handler() -> libc::sighandler_t {
    // A function may have several addresses, but a static has one value.
    static HANDLER: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void) = handle;
    HANDLER as libc::sighandler_t
}

/// Sets a signal's action, if one is given, and tells what it was.
fn exchange(number: c_int, action: Option<&libc::sigaction>) -> Option<libc::sigaction> {
    // SAFETY: zeroes are a valid action, and any that is given has a sound handler.
    unsafe {
        let mut before = std::mem::zeroed();
        let status =
            libc::sigaction(number, action.map_or(ptr::null(), ptr::from_ref), &mut before);
        (status == 0).then_some(before)
    }
}

/// Whether the signal would reach our handler, with the context that it needs.
pub fn is_ours(number: c_int) -> bool {
    exchange(number, None).is_some_and(|action| {
        let flags = action.sa_flags & (libc::SA_SIGINFO | libc::SA_RESETHAND);
        action.sa_sigaction == handler() && flags == libc::SA_SIGINFO
    })
}

/// Installs the handler if the signal has its default action.
fn install(_: &Guard, number: c_int) -> bool {
    let is_default = |action: &libc::sigaction| action.sa_sigaction == libc::SIG_DFL;
    if !exchange(number, None).is_some_and(|action| is_default(&action)) {
        return false;
    }
    // SAFETY: zeroes are a valid action.
    let mut ours: libc::sigaction = unsafe { std::mem::zeroed() };
    ours.sa_sigaction = handler();
    ours.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
    // SAFETY: the set is valid. No other handler should run on top of ours.
    unsafe { libc::sigfillset(&mut ours.sa_mask) };
    match exchange(number, Some(&ours)) {
        Some(before) if is_default(&before) => {
            NUMBER.store(number, Relaxed);
            true
        }
        // Another thread, perhaps in another copy of this library, took it since we looked.
        before => {
            exchange(number, before.as_ref());
            false
        }
    }
}

/// Takes the signal that the program chose.
pub fn adopt(guard: &Guard, number: c_int) -> Result<(), Error> {
    if FAULTS.contains(&number) || !install(guard, number) {
        return Err(Error::SignalUnavailable(number));
    }
    IS_PROGRAMS_CHOICE.store(true, Relaxed);
    Ok(())
}

/// The signal to send. The default action may kill, so the kernel is asked every time.
pub fn number() -> Result<c_int, Reason> {
    let number = NUMBER.load(Relaxed);
    if number != 0 && is_ours(number) {
        return Ok(number);
    }
    if IS_PROGRAMS_CHOICE.load(Relaxed) {
        return Err(Reason::HandlerReplaced(number));
    }
    let guard = lock::lock();
    let latest = NUMBER.load(Relaxed);
    if latest != number {
        return Ok(latest);
    }
    // SIGURG is ignored by default, so one still pending at an `execve`, or sent just as the
    // handler is reset, kills nobody. Programs take real-time signals from either end. Any that
    // this thread blocks may be meant for `sigwait` or a signalfd, so those come last.
    let (lowest, highest) = (libc::SIGRTMIN(), libc::SIGRTMAX());
    let middle = lowest.midpoint(highest);
    let all = [libc::SIGURG].into_iter().chain(middle..=highest).chain((lowest..middle).rev());
    let mut candidates = all.clone().filter(|&number| !is_blocked_here(number)).chain(all);
    candidates.find(|&number| install(&guard, number)).ok_or(Reason::NoFreeSignal)
}

fn is_blocked_here(number: c_int) -> bool {
    // SAFETY: zeroes are a valid set, and the mask is only read.
    unsafe {
        let mut blocked = std::mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut blocked);
        libc::sigismember(&blocked, number) == 1
    }
}
