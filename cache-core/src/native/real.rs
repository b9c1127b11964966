//! The real host: the statics, the assembly, and the entry of the signal handler.

use std::cell::UnsafeCell;
use std::ffi::{c_int, c_void};
use std::ptr;

use crossbeam_utils::CachePadded;

use super::barrier::DESCRIPTOR_FIELD;
use super::hosted::Hosted;
use super::process::{HelperStack, Host, Process};
use super::roster::Roster;
use super::seat::Seat;
use super::stack;
use crate::arch;
use crate::kernel::{self, Atom, Linux, atom};
use crate::layout::{Layout, Outcome, Probe};
use crate::platform::Gate;

/// The platform that users get.
pub type Native = Hosted<Linux>;

const SEAT_COUNT: usize = 4096;
/// A fraction of a millisecond's worth.
const TRIAL_SPINS: usize = 1 << 19;

static PROCESS: Process = Process::new();
static GATE: CachePadded<Atom> = CachePadded::new(atom(Gate::CLOSED.0 as usize));
static SEATS: [Seat; SEAT_COUNT] = [Seat::VACANT; _];
static USED_SEATS: [Atom; SEAT_COUNT / usize::BITS as usize] = [const { atom(0) }; _];
static BROOM: Atom = atom(0);
static mut HELPER_STACK: UnsafeCell<HelperStack> = UnsafeCell::new(HelperStack([0; _]));

// SAFETY: the statics are these, and the suite checks the assembly.
unsafe impl Host for Linux {
    const LOCK_SPINS: usize = 100;
    const TRIAL_ROUNDS: usize = 256;

    #[inline(always)]
    fn process() -> &'static Process {
        &PROCESS
    }

    #[inline(always)]
    fn gate() -> &'static Atom {
        &GATE
    }

    #[inline(always)]
    fn roster() -> Roster {
        Roster { seats: &SEATS, used: &USED_SEATS, broom: &BROOM }
    }

    fn helper_stack() -> *const UnsafeCell<HelperStack> {
        &raw const HELPER_STACK
    }

    fn handler() -> usize {
        // A function may have several addresses, but a static has one value.
        static HANDLER: extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void) = handle;
        *std::hint::black_box(&HANDLER) as usize
    }

    #[inline(always)]
    fn read_mask<L: Layout>(_: &Atom, mask: &Atom) -> usize {
        // SAFETY: it is a cache's mask word.
        unsafe { arch::read_mask::<L>(ptr::from_ref(mask).cast()) }
    }

    #[inline(always)]
    unsafe fn probe<L: Layout, const MARKED: bool>(
        gate: Gate,
        buckets: &Atom,
        key: usize,
        probe: Probe,
    ) -> Outcome {
        // SAFETY: the caller's promise, and a restartable gate locates `rseq_cs`.
        unsafe { arch::probe::<L, MARKED>(gate.0, ptr::from_ref(buckets).cast(), key, probe) }
    }

    unsafe fn spin(area: isize, barrier: &Atom, inside: &Atom) -> usize {
        let slot = area + DESCRIPTOR_FIELD + arch::GATE_BIAS;
        // SAFETY: the caller's promise.
        unsafe { arch::trial(slot, barrier, inside, TRIAL_SPINS) }
    }
}

/// Checks the interrupted PC, restarts a reader that it finds there, and answers.
///
/// It takes no lock, allocates nothing, leaves `errno` alone and needs little stack. The records
/// may include those of another copy of this crate, whose reader a restart does no harm.
extern "C" fn handle(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: with `SA_SIGINFO` the kernel passes this thread's saved context.
    let context = unsafe { &mut *context.cast::<libc::ucontext_t>() };
    let pc = arch::program_counter(context);
    let at = *pc as usize;
    let reader = arch::records().find(|record| record.is_marked && record.range.contains(&at));
    let abort = reader.and_then(|reader| reader.abort).inspect(|&abort| *pc = abort as _);
    let stack_pointer = kernel::interrupted_stack_pointer(context);
    Native::handle_signal(abort.is_some(), stack_pointer, stack::extent(&context.uc_stack));
}
