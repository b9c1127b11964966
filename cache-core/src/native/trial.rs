//! Seeing the barrier restart a sequence, once, before the first free that relies on it.
//!
//! Some kernels take the call and abort nothing. So the collector spins in a sequence while a
//! helper on another CPU issues barriers. The helper is a bare `clone`: it allocates nothing, takes
//! none of the host's locks or signals, and is gone again within moments.

use std::cell::UnsafeCell;

use super::barrier::{self, CPU_FIELD, DESCRIPTOR_FIELD};
use super::calls::{self, call, input, output};
use super::process::{Host, TrialState};
use crate::arch::trial_ended;
use crate::kernel::{Atom, Kernel};
use crate::outcome::Reason;
use crate::site::Site;

/// `verdict` is one of these, or else the generation in which a trial is under way, past them.
const UNTRIED: usize = 0;
const PROVEN: usize = 1;
const REFUTED: usize = 2;

/// `barrier` goes through these in each round. The sequence knows the numbers too.
const BEFORE: usize = 0;
const DURING: usize = 1;
const AFTER: usize = 2;

/// More than one, since the kernel's own deferred work can abort a sequence now and then.
const CLEAN_ABORTS: usize = 4;

/// From this version on, the kernel looks at a descriptor only after an interrupt.
const SLEEP_KEEPS_DESCRIPTORS: (u32, u32) = (6, 19);

/// Gives the verdict, holding the trial first if there has been none.
pub fn prove<H: Host>(area: isize) -> Result<(), Reason> {
    let trial = &H::process().trial;
    let mut verdict = H::load(&trial.verdict, Site::UNORDERED);
    if verdict != PROVEN && verdict != REFUTED {
        let under_way = REFUTED + H::generation();
        if verdict == under_way || !H::replace(&trial.verdict, verdict, under_way, Site::TAKE_LOCK)
        {
            return Err(Reason::BarrierUnproven);
        }
        verdict = calls::without_handlers::<H, _>(|is_quiet| hold::<H>(trial, area, is_quiet));
        H::swap(&trial.verdict, verdict, Site::GIVE_LOCK);
    }
    match verdict {
        PROVEN => Ok(()),
        REFUTED => Err(Reason::BarrierIneffective),
        _ => Err(Reason::BarrierUnproven),
    }
}

fn hold<H: Host>(trial: &'static TrialState, area: isize, is_quiet: bool) -> usize {
    let earlier = H::load(&trial.helper, Site::UNORDERED);
    if earlier != 0 && !calls::is_gone::<H>(earlier as i32) {
        return UNTRIED;
    }
    // ThreadSanitizer may have instrumented the helper's code, and would not know its thread.
    let helper = (is_quiet && !H::is_watched()).then(|| start_helper::<H>(trial)).flatten();
    if let Some(helper) = helper {
        let is_apart = move_away::<H>(helper, area);
        let verdict = race::<H>(trial, area, is_apart);
        H::store(&trial.is_over, 1, Site::UNORDERED);
        (1..H::TRIAL_ROUNDS)
            .take_while(|_| H::load(&trial.helper, Site::UNORDERED) != 0)
            .for_each(|_| calls::pause::<H>(1));
        if is_apart || verdict != UNTRIED {
            return verdict;
        }
    }
    if is_heeded::<H>(area) { PROVEN } else { UNTRIED }
}

fn start_helper<H: Host>(trial: &'static TrialState) -> Option<usize> {
    for word in [&trial.barrier, &trial.inside, &trial.is_over] {
        H::store(word, 0, Site::UNORDERED);
    }
    let stack_top = UnsafeCell::raw_get(H::helper_stack()).wrapping_add(1).expose_provenance();
    // SAFETY: `hold` has seen that any earlier helper is gone, and `help` makes only bare calls.
    let helper = unsafe { H::spawn(stack_top, &trial.helper, help::<H>) };
    (helper > 0).then_some(helper as usize)
}

extern "C" fn help<H: Host>() {
    let trial = &H::process().trial;
    while H::load(&trial.is_over, Site::UNORDERED) == 0 {
        let is_inside = || H::swap(&trial.inside, 0, Site::UNORDERED) != 0;
        if is_inside() && H::replace(&trial.barrier, BEFORE, DURING, Site::UNORDERED) {
            if barrier::restart_readers::<H>().is_err() {
                return;
            }
            H::store(&trial.barrier, AFTER, Site::UNORDERED);
        }
        calls::pause::<H>(1);
    }
}

/// Confines the helper to the other CPUs that the process may have, and tells whether there are any.
fn move_away<K: Kernel>(helper: usize, area: isize) -> bool {
    let mut cpus = [u64::MAX; 16];
    // SAFETY: the field is glibc's, and the kernel only reads `cpus`.
    unsafe {
        let here = barrier::field::<K, u32>(area + CPU_FIELD) as usize;
        cpus[here / 64 % cpus.len()] = !(1 << (here % 64));
        let arguments = [helper, size_of_val(&cpus), input(&cpus)];
        call::<K, 3>(libc::SYS_sched_setaffinity, arguments).is_ok()
    }
}

/// Preemption aborts a sequence too, and a thread that wakes often can bring it in every round. So
/// an abort counts only if there was none, or else for little if the kernel does not tell. With one
/// CPU the helper itself preempts, and any abort must do.
fn race<H: Host>(trial: &TrialState, area: isize, is_apart: bool) -> usize {
    let many = H::TRIAL_ROUNDS / 8;
    let (rounds, mut clean_wanted, mut blind_wanted) =
        (if is_apart { H::TRIAL_ROUNDS } else { many }, CLEAN_ABORTS, many);
    for _ in 0..rounds {
        H::replace(&trial.barrier, AFTER, BEFORE, Site::UNORDERED);
        let before = preemptions::<H>();
        // SAFETY: start-up found this area.
        match unsafe { H::spin(area, &trial.barrier, &trial.inside) } {
            trial_ended::SURVIVED => return REFUTED,
            trial_ended::ABORTED if H::load(&trial.barrier, Site::UNORDERED) != BEFORE => {
                match before.zip(preemptions::<H>()) {
                    Some((before, after)) => clean_wanted -= usize::from(before == after),
                    None => blind_wanted -= 1,
                }
                if !is_apart || clean_wanted == 0 || blind_wanted == 0 {
                    return PROVEN;
                }
            }
            _ => calls::pause::<H>(1),
        }
    }
    UNTRIED
}

/// How often this thread has been made to leave its CPU. A stop for a tracer is not among those.
fn preemptions<K: Kernel>() -> Option<u64> {
    // `struct rusage` ends with that count.
    let mut usage = [u64::MAX; 18];
    // SAFETY: the kernel writes only `usage`.
    let _ = unsafe {
        call::<K, 2>(libc::SYS_getrusage, [libc::RUSAGE_THREAD as usize, output(&mut usage)])
    };
    Some(usage[17]).filter(|&count| count != u64::MAX)
}

/// The evidence that needs no helper: the kernel takes a descriptor away when its thread sleeps.
/// No thread can bring that about by itself on a newer kernel, which shows only that it has the area.
fn is_heeded<H: Host>(area: isize) -> bool {
    let over: Atom = crate::kernel::atom(AFTER);
    // SAFETY: start-up found this area. The sequence leaves at once, and stays armed.
    unsafe {
        H::spin(area, &over, &over);
        calls::pause::<H>(2);
        barrier::field::<H, usize>(area + DESCRIPTOR_FIELD) == 0
            || calls::kernel_version::<H>() >= Some(SLEEP_KEEPS_DESCRIPTORS)
                && barrier::has_cpu::<H>(area)
    }
}
