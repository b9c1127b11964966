//! Which signal carries our questions, and the care not to take one that the program uses.
//!
//! The handler is installed at the first collection that needs it, and never removed.

use std::ffi::c_int;

use super::calls::{self, FAULTS, bit, call, input, output};
use super::process::{Guard, Host};
use crate::kernel;
use crate::outcome::Reason;
use crate::site::Site;

const SA_RESTORER: c_int = 0x0400_0000;

/// The kernel's own `struct sigaction`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Action {
    handler: usize,
    flags: u64,
    restorer: usize,
    mask: u64,
}

/// Sets a signal's action, if one is given, and tells what it was.
fn exchange<H: Host>(number: c_int, action: Option<&Action>) -> Option<Action> {
    let mut before = Action { handler: libc::SIG_ERR, flags: 0, restorer: 0, mask: 0 };
    let arguments =
        [number as usize, action.map_or(0, input), output(&mut before), size_of::<u64>()];
    // SAFETY: the kernel writes only `before`, and any action given has a sound handler.
    let _ = unsafe { call::<H, 4>(libc::SYS_rt_sigaction, arguments) };
    (before.handler != libc::SIG_ERR).then_some(before)
}

/// Whether the signal would reach our handler, with the context that it needs.
pub fn is_ours<H: Host>(number: c_int) -> bool {
    exchange::<H>(number, None).is_some_and(|action| {
        let flags = action.flags as c_int & (libc::SA_SIGINFO | libc::SA_RESETHAND);
        action.handler == H::handler() && flags == libc::SA_SIGINFO
    })
}

/// Installs the handler if the signal has its default action.
pub fn install<H: Host>(_: &Guard<H>, number: c_int) -> bool {
    if exchange::<H>(number, None).is_none_or(|action| action.handler != libc::SIG_DFL) {
        return false;
    }
    let restorer = kernel::signal_return();
    let flags = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;
    let ours = Action {
        handler: H::handler(),
        flags: (flags + restorer.map_or(0, |_| SA_RESTORER)) as u64,
        restorer: restorer.unwrap_or(0),
        // No other handler should run on top of ours.
        mask: calls::all_but_faults(),
    };
    match exchange::<H>(number, Some(&ours)) {
        Some(before) if before.handler == libc::SIG_DFL => {
            H::store(&H::process().signal, number as usize, Site::UNORDERED);
            true
        }
        // Another thread, perhaps in another copy of this library, took it since we looked.
        before => {
            exchange::<H>(number, before.as_ref());
            false
        }
    }
}

/// Whether a program may choose this signal. The C library keeps a few for itself.
pub fn may_be_chosen<H: Host>(number: c_int) -> bool {
    ((1..32).contains(&number) || H::realtime_signals().contains(&number))
        && !FAULTS.contains(&number)
}

/// The signal that was last installed, or 0.
pub fn latest<H: Host>() -> c_int {
    H::load(&H::process().signal, Site::UNORDERED) as c_int
}

/// The signal to send. The default action may kill, so the kernel is asked every time.
pub fn number<H: Host>(is_programs_choice: bool) -> Result<c_int, Reason> {
    let number = latest::<H>();
    if number != 0 && is_ours::<H>(number) {
        return Ok(number);
    }
    if is_programs_choice {
        return Err(Reason::HandlerReplaced(number));
    }
    // SIGURG is ignored by default, so one still pending at an `execve`, or sent just as the
    // handler is reset, kills nobody. Programs take real-time signals from either end. Any that
    // this thread blocks may be meant for `sigwait` or a signalfd, so those come last.
    let (lowest, highest) = H::realtime_signals().into_inner();
    let middle = lowest.midpoint(highest);
    let all = [libc::SIGURG].into_iter().chain(middle..=highest).chain((lowest..middle).rev());
    let blocked = calls::blocked_signals::<H>().unwrap_or(0);
    let mut candidates = all.clone().filter(|&number| blocked & bit(number) == 0).chain(all);

    let guard = Guard::<H>::take();
    match latest::<H>() {
        newer if newer != number => Ok(newer),
        _ => candidates.find(|&number| install(&guard, number)).ok_or(Reason::NoFreeSignal),
    }
}
