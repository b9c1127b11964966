//! Linux's threads, as the collector sees them.

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::time::Duration;

use nix::errno::Errno;

use super::{Atom, Native, lock, mark, procfs, rseq, signal, sleeper, startup};
use crate::outcome::{Backend, Reason};
use crate::platform::{Sighting, Threads, Tid};
use crate::{Error, arch};

static ROUND: Atom = AtomicPtr::new(ptr::null_mut());
/// Static, so that a late handler always has somewhere to write. When threads overwrite each
/// other's answers they are asked again.
static ANSWERS: [Atom; 4096] = [const { AtomicPtr::new(ptr::null_mut()) }; _];

pub fn gettid() -> Tid {
    // SAFETY: the call takes no arguments.
    unsafe { libc::syscall(libc::SYS_gettid) as Tid }
}

fn tgkill(thread: Tid, signal: c_int) -> Result<(), Errno> {
    // SAFETY: the call takes no pointers, and the signal is 0 or has our handler.
    Errno::result(unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), thread, signal) })
        .map(drop)
}

// SAFETY: the kernel's locks order all that it reports; each method gives the rest.
unsafe impl Threads for Native {
    fn backend() -> Result<Backend, Error> {
        startup::backend()
    }

    fn restart_readers() -> Result<(), Reason> {
        rseq::restart_readers().map_err(|errno| Reason::BarrierFailed(errno as i32))
    }

    fn list_threads(threads: &mut Vec<Tid>) -> Result<(), Reason> {
        procfs::list_threads(threads)
    }

    fn count_threads() -> Result<usize, Reason> {
        procfs::count_threads()
    }

    fn is_alive(thread: Tid) -> Result<bool, Reason> {
        match tgkill(thread, 0) {
            Ok(()) => Ok(true),
            Err(Errno::ESRCH) => Ok(false),
            Err(errno) => Err(Reason::SignalRefused(errno as i32)),
        }
    }

    fn inspect(thread: Tid) -> Result<Sighting, Reason> {
        if thread == gettid() {
            return Ok(Sighting::Still(mark::depth()));
        }
        if lock::lock().exempt().contains(&thread) {
            return Ok(Sighting::Harmless);
        }
        if let Some(depth) = sleeper::depth_if_asleep(thread) {
            return Ok(Sighting::Still(depth));
        }
        let status = match procfs::status(thread) {
            Ok(status) if !status.has_exited => status,
            Err(reason) if Self::is_alive(thread)? => return Err(reason),
            _ => return Ok(Sighting::Harmless),
        };
        // Workers block all signals, as glibc has a thread do before it exits.
        if status.blocked != 0 && procfs::is_confined_to_kernel(thread) {
            return Ok(Sighting::Harmless);
        }
        let bit = 1 << (signal::number()? - 1);
        Ok(match (status.blocked & bit, status.pending & bit) {
            (0, 0) => Sighting::Reachable,
            (0, _) => Sighting::SignalPending,
            _ => Sighting::BlocksSignal,
        })
    }

    fn signal(thread: Tid) -> Result<(), Reason> {
        match tgkill(thread, signal::number()?) {
            Ok(()) | Err(Errno::ESRCH) => Ok(()),
            Err(errno) => Err(Reason::SignalRefused(errno as i32)),
        }
    }

    #[inline(always)]
    fn round() -> &'static Atom {
        &ROUND
    }

    #[inline(always)]
    fn answer_slot(thread: Tid) -> &'static Atom {
        &ANSWERS[thread as usize % ANSWERS.len()]
    }

    fn thread_name(thread: Tid) -> [u8; 16] {
        procfs::name(thread)
    }

    fn current_thread() -> usize {
        arch::thread_pointer()
    }

    fn generation() -> usize {
        std::process::id() as usize
    }

    fn made_latest_fork(thread: usize) -> bool {
        sleeper::is_main_thread(thread)
    }

    fn now() -> Duration {
        let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the kernel writes only `now`.
        unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
        Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
    }

    fn pause(polls: u32) {
        match polls {
            // A thread on another CPU answers within microseconds, sooner than a sleep would end.
            0 => (0..256).for_each(|_| std::hint::spin_loop()),
            _ => std::thread::sleep(Duration::from_micros(16 << polls.min(7))),
        }
    }
}
