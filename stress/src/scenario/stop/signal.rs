//! The program's own signal handler, as a subject might meet it in any process.

use crate::scenario::tally::{set_up, skip};
use libc::{c_int, siginfo_t, ucontext_t};
use nix::errno::Errno;
use nix::sys::signal::{SigSet, Signal};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::thread::LocalKey;

/// One that no collector is likely to take for itself.
pub(super) const SIGNAL: Signal = Signal::SIGVTALRM;

type Action = extern "C" fn(c_int, &mut siginfo_t, &mut ucontext_t);
/// What a handler does on this thread.
pub(super) type Hook = Cell<Option<&'static dyn Fn(&mut ucontext_t)>>;

thread_local! {
    static ON_SIGNAL: Hook = const { Cell::new(None) };
    /// Relaxed: shared only with this thread's own handler.
    pub(super) static ARRIVED: AtomicBool = const { AtomicBool::new(true) };
}

/// The ways to install a handler that matter to a collector.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Handler {
    Plain,
    NoDefer,
    AlternateStack,
    Masked,
    /// Gone from the dispositions while it runs, and absent from the mask as well.
    OneShot,
}

impl Handler {
    pub fn install(self) {
        let installed = disposition(SIGNAL as c_int).sa_sigaction;
        if ![libc::SIG_DFL, libc::SIG_IGN, handle as Action as usize].contains(&installed) {
            skip(format!("the subject uses {SIGNAL}, which this scenario needs"));
        }
        let flags = match self {
            Self::Plain | Self::Masked => 0,
            Self::NoDefer => libc::SA_NODEFER,
            Self::AlternateStack => libc::SA_ONSTACK,
            Self::OneShot => libc::SA_RESETHAND | libc::SA_NODEFER,
        };
        install(SIGNAL as c_int, handle, flags, self == Self::Masked);
    }

    /// A collector may rightly doubt every thread while an SA_NODEFER handler is installed.
    pub fn uninstall() {
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(SIGNAL as c_int, libc::SIG_IGN) };
    }

    /// From inside the handler, takes its trace out of the signal mask.
    pub fn unblock() {
        SigSet::from(SIGNAL).thread_unblock().expect("a valid signal can be unblocked");
    }
}

extern "C" fn handle(_: c_int, _: &mut siginfo_t, context: &mut ucontext_t) {
    call(&ON_SIGNAL, context);
    ARRIVED.with(|arrived| arrived.store(true, Relaxed));
}

/// While `work` runs, the installed [`Handler`] calls `hook` on this thread.
pub fn on_signal<T>(hook: &dyn Fn(&mut ucontext_t), work: impl FnOnce() -> T) -> T {
    with_hook(&ON_SIGNAL, hook, work)
}

pub(super) fn with_hook<T>(
    slot: &'static LocalKey<Hook>,
    hook: &dyn Fn(&mut ucontext_t),
    work: impl FnOnce() -> T,
) -> T {
    // SAFETY: the slot is emptied before the borrow ends, and a panic ends the process.
    slot.set(Some(unsafe { std::mem::transmute::<&dyn Fn(&mut _), &dyn Fn(&mut _)>(hook) }));
    // SeqCst, twice: keeps the compiler from moving what the handler shares across the work.
    compiler_fence(SeqCst);
    let result = work();
    compiler_fence(SeqCst);
    slot.set(None);
    result
}

pub(super) fn call(slot: &'static LocalKey<Hook>, context: &mut ucontext_t) {
    let errno = Errno::last_raw();
    if let Some(hook) = slot.get() {
        hook(context);
    }
    Errno::set_raw(errno);
}

/// Called where the signal is blocked, so that it arrives at the very instruction that was stopped.
pub(super) fn raise() {
    // SAFETY: it has no preconditions.
    unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), libc::gettid(), SIGNAL as c_int) };
}

/// From a [`Handler::Masked`], gives a pending signal to its handler together with the stopped
/// `context`. The subject sees no other handler, only a thread that is slow to resume.
pub fn relay_pending(context: &mut ucontext_t) {
    const KERNEL_SET_BYTES: usize = 8;
    let at_once = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call fills `info`, and glibc's wrapper would alter its `si_code`. Whatever the
    // subject installed takes these arguments, or only the first.
    unsafe {
        let (all, mut info) = (SigSet::all(), std::mem::zeroed::<siginfo_t>());
        let take = libc::SYS_rt_sigtimedwait;
        let signal = libc::syscall(take, &all, &raw mut info, &at_once, KERNEL_SET_BYTES) as c_int;
        let handler = disposition(signal).sa_sigaction;
        if ![libc::SIG_DFL, libc::SIG_IGN].contains(&handler) {
            std::mem::transmute::<usize, Action>(handler)(signal, &mut info, context);
        }
    }
}

pub fn install(signal: c_int, action: Action, flags: c_int, masks_all: bool) {
    let mask = if masks_all { SigSet::all() } else { SigSet::empty() };
    let installed = libc::sigaction {
        sa_sigaction: action as usize,
        sa_mask: *mask.as_ref(),
        sa_flags: flags | libc::SA_SIGINFO | libc::SA_RESTART,
        sa_restorer: None,
    };
    // SAFETY: `Action` is the type of an SA_SIGINFO handler.
    let status = unsafe { libc::sigaction(signal, &installed, std::ptr::null_mut()) };
    set_up("install a signal handler", status);
}

pub fn disposition(signal: c_int) -> libc::sigaction {
    // SAFETY: all zeros is the default disposition, and the call only writes to it.
    unsafe {
        let mut installed = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut installed);
        installed
    }
}

/// Gives this thread an alternate stack for good, with inaccessible pages beneath it.
pub fn use_alternate_stack(size: usize) {
    // cache-core signals no thread whose stack is below SIGSTKSZ, so the guard counts as stack.
    const GUARD: usize = 64 << 10;
    let (access, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the calls concern only a new mapping, which is never unmapped.
    let status = unsafe {
        let mapping = libc::mmap(std::ptr::null_mut(), GUARD + size, access, flags, -1, 0);
        set_up("guard an alternate stack", libc::mprotect(mapping, GUARD, libc::PROT_NONE));
        let stack = libc::stack_t { ss_sp: mapping, ss_flags: 0, ss_size: GUARD + size };
        libc::sigaltstack(&stack, std::ptr::null_mut())
    };
    set_up("use an alternate stack", status);
}
