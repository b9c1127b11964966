//! A process group that cannot outlive its owner.

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::{SigHandler, SigSet, Signal, killpg, signal};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid, setpgid};
use std::io;

/// The group's leader is a guard that only waits for the owner to die, and then kills the group.
/// A parent-death signal on the child alone would leave the child's own children running.
pub(super) struct Group {
    guard: Pid,
}

impl Group {
    pub fn new() -> io::Result<Self> {
        let owner = getpid();
        // An inherited SIG_IGN would discard the exit statuses that tell a crash's cause.
        // SAFETY: the default disposition runs no code.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
        // SAFETY: the guard makes only async-signal-safe calls, and never returns.
        let ForkResult::Parent { child: guard } = (unsafe { fork() })? else { stand_guard(owner) };
        let group = Self { guard };
        setpgid(guard, guard)?;
        Ok(group)
    }

    /// Both sides of a fork call this, since either may run first.
    pub fn admit(&self, process: Pid) {
        let _ = setpgid(process, self.guard);
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        let _ = killpg(self.guard, Signal::SIGKILL);
        let _ = waitpid(self.guard, None);
    }
}

fn stand_guard(owner: Pid) -> ! {
    let _ = SigSet::all().thread_block();
    let _ = set_pdeathsig(Signal::SIGHUP);
    while getppid() == owner {
        let _ = SigSet::from(Signal::SIGHUP).wait();
    }
    let _ = killpg(getpid(), Signal::SIGKILL);
    exit_now(0)
}

/// Exits without the destructors and buffers that a fork shares with its parent.
pub(super) fn exit_now(status: i32) -> ! {
    // SAFETY: `_exit` has no preconditions.
    unsafe { libc::_exit(status) }
}
