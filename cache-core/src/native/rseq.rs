//! The rseq back end: one system call restarts every reader in flight.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use nix::errno::Errno;

use crate::arch::{self, trial_ended};
use crate::layout::DIRECT_LOG2;
use crate::platform::Gate;

/// The offset of `rseq_cs` in `struct rseq`.
const DESCRIPTOR_FIELD: isize = 8;
/// A few milliseconds' worth, so that a real-time thread cannot spin for ever.
const SPINS: usize = 1 << 24;
const TRIALS: usize = 4;

pub fn restart_readers() -> Result<(), Errno> {
    membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ)
}

fn membarrier(command: libc::c_int) -> Result<(), Errno> {
    // SAFETY: the call takes no pointers.
    Errno::result(unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) }).map(drop)
}

/// Shows that the kernel really aborts a sequence, and gives the readers' gate.
///
/// Success from `membarrier` is not enough: emulators and some arm64 kernels report it and abort
/// nothing. So a short-lived thread spins in a sequence, and must not outlast the barrier there.
pub fn prove() -> Result<Gate, &'static str> {
    let (offset, size) = arch::glibc_rseq();
    // SAFETY: each is null or a constant of glibc's.
    let (Some(&offset), Some(&size)) = (unsafe { (offset.as_ref(), size.as_ref()) }) else {
        return Err("the C library does not register it (glibc 2.35 and later do)");
    };
    if (size as isize) < DESCRIPTOR_FIELD + 8 {
        return Err("the C library has it turned off, or the kernel lacks it");
    }
    membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ)
        .or(Err("the kernel refuses membarrier for it (Linux 5.10 and later have that)"))?;
    let gate = gate_for(offset).ok_or("its area lies too far below the thread pointer")?;
    for _ in 0..TRIALS {
        match Trial::run(gate)? {
            trial_ended::ABORTED => return Ok(gate),
            trial_ended::SURVIVED => return Err("a sequence ran on through membarrier"),
            _ => {}
        }
    }
    Err("no sequence was seen to abort")
}

/// A gate must lie above the mask word of every grouped table, which is minus its capacity.
fn gate_for(offset: isize) -> Option<Gate> {
    let gate = offset + DESCRIPTOR_FIELD + arch::GATE_BIAS;
    (gate >= -(1 << DIRECT_LOG2)).then_some(Gate(gate))
}

/// SeqCst throughout, with the loads and the store in `arch::trial`: this runs once.
struct Trial {
    gate: Gate,
    /// 0 before `membarrier`, 1 during it, 2 after.
    barrier: AtomicUsize,
    inside: AtomicUsize,
}

impl Trial {
    fn run(gate: Gate) -> Result<usize, &'static str> {
        let trial = Self { gate, barrier: AtomicUsize::new(0), inside: AtomicUsize::new(0) };
        // SAFETY: the thread is joined below, before `trial` goes.
        let thread = unsafe { trial.spawn() }.ok_or("no thread could be started to try it")?;
        while trial.inside.load(SeqCst) == 0 {
            std::thread::sleep(Duration::from_micros(20));
        }
        trial.barrier.store(1, SeqCst);
        let barrier = restart_readers();
        trial.barrier.store(2, SeqCst);
        let mut ended = ptr::null_mut();
        // SAFETY: the thread is ours, and joinable.
        unsafe { libc::pthread_join(thread, &mut ended) };
        barrier.or(Err("the kernel refuses membarrier"))?;
        Ok(ended.addr())
    }

    /// Starts the spinner with all signals blocked, so that it takes none of the program's.
    ///
    /// # Safety
    /// The caller joins the thread while `self` lives.
    unsafe fn spawn(&self) -> Option<libc::pthread_t> {
        let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
        let mut thread = MaybeUninit::uninit();
        let argument = ptr::from_ref(self).cast_mut().cast();
        // SAFETY: each value is written by one call before the next reads it.
        unsafe {
            libc::sigfillset(all.as_mut_ptr());
            libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
            let status =
                libc::pthread_create(thread.as_mut_ptr(), ptr::null(), Self::spin, argument);
            libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), ptr::null_mut());
            (status == 0).then(|| thread.assume_init())
        }
    }

    /// Enters again after each abort, since preemption may cause one before the barrier does.
    extern "C" fn spin(trial: *mut c_void) -> *mut c_void {
        // SAFETY: `run` keeps the trial alive until it has joined this thread.
        let trial = unsafe { &*trial.cast::<Self>() };
        let mut verdict = trial_ended::LATE;
        loop {
            // SAFETY: glibc registers rseq for each thread that a registered one starts.
            match unsafe { arch::trial(trial.gate.0, &trial.barrier, &trial.inside, SPINS) } {
                trial_ended::ABORTED => verdict = trial_ended::ABORTED,
                trial_ended::TIRED => std::thread::sleep(Duration::from_micros(20)),
                trial_ended::LATE => return ptr::without_provenance_mut(verdict),
                survived => return ptr::without_provenance_mut(survived),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::gate_for;

    #[test]
    fn no_gate_passes_for_the_mask_of_a_grouped_table() {
        // As glibc 2.43 has it on x86_64, with 8 KiB of the program's own TLS.
        let gate = gate_for(-8480);
        assert!(gate.is_none_or(|gate| gate.0 > -1024));
        assert_eq!(gate.is_some(), cfg!(target_arch = "x86_64"));
        assert!(gate_for(-224).is_some() && gate_for(2336).is_some());
    }
}
