//! Leaves a coroutine: by choice, or from a signal when the subject crashes or spins with no hook.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::Once;

use corosensei::Yielder;

use crate::rc11::{Answer, Request};

/// Seconds of processor time for which the subject may run without calling a hook.
pub const SILENT_SECONDS: u32 = 2;
const CRASHES: [c_int; 5] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL, libc::SIGTRAP];

#[derive(Clone, Copy)]
pub struct Trap {
    /// `SIGVTALRM` stands for silence.
    pub signal: c_int,
    pub pc: usize,
}

thread_local! {
    /// Null while no coroutine runs.
    static YIELDER: Cell<*const Yielder<Answer, Request>> = const { Cell::new(std::ptr::null()) };
    static SILENCE: Cell<u32> = const { Cell::new(0) };
    static TRAP: Cell<Option<Trap>> = const { Cell::new(None) };
}

pub fn enter(yielder: &Yielder<Answer, Request>) {
    YIELDER.set(yielder);
    note_progress();
}

pub fn leave() -> Option<Trap> {
    YIELDER.set(std::ptr::null());
    TRAP.take()
}

pub fn note_progress() {
    SILENCE.set(0);
}

pub fn suspend(request: Request) -> Answer {
    // SAFETY: this runs on a coroutine, which has entered its yielder.
    let yielder = unsafe { &*YIELDER.get() };
    let answer = yielder.suspend(request);
    enter(yielder);
    answer
}

/// Call in the process that will run the subject: a fork does not inherit the timer.
pub fn catch() {
    static STACK: Once = Once::new();
    // SAFETY: the structures are valid, and the stack is never freed.
    unsafe {
        STACK.call_once(|| {
            let stack = vec![0_u8; 1 << 17].leak();
            let stack = libc::stack_t {
                ss_sp: stack.as_mut_ptr().cast(),
                ss_flags: 0,
                ss_size: stack.len(),
            };
            libc::sigaltstack(&stack, std::ptr::null_mut());
        });
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        // The handler may never return, so it must leave its signal unblocked.
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK | libc::SA_NODEFER | libc::SA_RESTART;
        for signal in CRASHES.into_iter().chain([libc::SIGVTALRM]) {
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
        let second = libc::timeval { tv_sec: 1, tv_usec: 0 };
        let timer = libc::itimerval { it_interval: second, it_value: second };
        libc::syscall(libc::SYS_setitimer, libc::ITIMER_VIRTUAL, &timer, 0);
    }
}

extern "C" fn on_signal(signal: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    let is_inside = !YIELDER.get().is_null();
    if signal == libc::SIGVTALRM {
        if !is_inside || SILENCE.replace(SILENCE.get() + 1) < SILENT_SECONDS {
            return;
        }
    } else if !is_inside {
        // SAFETY: the crash is ours, and will now repeat and end the process.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
        return;
    }
    // SAFETY: with SA_SIGINFO, the kernel passes the interrupted context.
    let registers = unsafe { &(*context.cast::<libc::ucontext_t>()).uc_mcontext };
    #[cfg(target_arch = "x86_64")]
    let pc = registers.gregs[libc::REG_RIP as usize] as usize;
    #[cfg(target_arch = "aarch64")]
    let pc = registers.pc as usize;
    TRAP.set(Some(Trap { signal, pc }));
    suspend(Request::Fail);
}
