//! The system calls that several parts share, and what their results mean.
//!
//! A sandbox or an emulator may refuse any call, or report success and do nothing. So what a call
//! should write is first set to a value that the kernel never gives.

use std::ffi::{c_int, c_long};
use std::ptr;
use std::time::Duration;

use crate::kernel::{Atom, Kernel};
use crate::platform::Tid;

pub type Errno = c_int;

/// Returning from a handler for one of these would hide a crash, and blocking one would kill.
pub const FAULTS: [c_int; 7] = [
    libc::SIGSEGV,
    libc::SIGBUS,
    libc::SIGILL,
    libc::SIGFPE,
    libc::SIGTRAP,
    libc::SIGABRT,
    libc::SIGSYS,
];

/// The longest sleep between two polls.
pub const LONGEST_PAUSE: Duration = Duration::from_micros(16 << 7);
/// A waiter looks again after this long, since the call that would wake it may be refused.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

/// # Safety
/// The call is sound with these arguments, and zeroes for the rest.
#[inline(always)]
pub unsafe fn call<K: Kernel, const N: usize>(
    number: c_long,
    arguments: [usize; N],
) -> Result<usize, Errno> {
    let all = std::array::from_fn(|index| if index < N { arguments[index] } else { 0 });
    // SAFETY: the caller's promise.
    let result = unsafe { K::call(number, all) };
    usize::try_from(result).or(Err(result.wrapping_neg() as Errno))
}

/// An argument that the kernel only reads.
pub fn input<T: ?Sized>(value: &T) -> usize {
    ptr::from_ref(value).expose_provenance()
}

/// An argument that the kernel may write.
pub fn output<T: ?Sized>(value: &mut T) -> usize {
    ptr::from_mut(value).expose_provenance()
}

pub fn process_id<K: Kernel>() -> Option<Tid> {
    // SAFETY: it takes no arguments.
    unsafe { call::<K, 0>(libc::SYS_getpid, []) }.ok().filter(|&id| id != 0).map(|id| id as Tid)
}

pub fn thread_id<K: Kernel>() -> Option<Tid> {
    // SAFETY: it takes no arguments.
    unsafe { call::<K, 0>(libc::SYS_gettid, []) }.ok().filter(|&id| id != 0).map(|id| id as Tid)
}

/// # Safety
/// The signal is 0, or has our handler.
pub unsafe fn send<K: Kernel>(thread: Tid, signal: c_int) -> Result<(), Errno> {
    let process = process_id::<K>().ok_or(libc::EPERM)?;
    // SAFETY: the caller's promise.
    unsafe { call::<K, 3>(libc::SYS_tgkill, [process, thread, signal].map(|n| n as usize)) }
        .map(drop)
}

/// Whether the thread has exited. A filter can say so too, but would of the caller as well.
pub fn is_gone<K: Kernel>(thread: Tid) -> bool {
    // SAFETY: signal 0 is never delivered.
    let look_for = |thread| unsafe { send::<K>(thread, 0) };
    look_for(thread) == Err(libc::ESRCH) && thread_id::<K>().is_some_and(|me| look_for(me).is_ok())
}

/// The first two numbers of the kernel's release.
pub fn kernel_version<K: Kernel>() -> Option<(u32, u32)> {
    // `struct utsname`, whose third string is the release.
    let mut names = [[0_u8; 65]; 6];
    // SAFETY: the kernel writes only `names`.
    let _ = unsafe { call::<K, 1>(libc::SYS_uname, [output(&mut names)]) };
    let mut parts = names[2].split(|byte| !byte.is_ascii_digit());
    let mut number = || str::from_utf8(parts.next()?).ok()?.parse().ok();
    number().zip(number())
}

/// New zeroed memory.
pub fn map<K: Kernel>(bytes: usize, protection: c_int, flags: c_int) -> Option<usize> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    let arguments = [0, bytes, protection as usize, flags as usize, usize::MAX];
    // SAFETY: a new anonymous mapping disturbs nothing.
    unsafe { call::<K, 5>(libc::SYS_mmap, arguments) }.ok().filter(|&address| address != 0)
}

/// # Safety
/// The memory is ours, and the advice does it no harm.
pub unsafe fn advise<K: Kernel>(start: usize, bytes: usize, advice: c_int) -> Result<(), Errno> {
    // SAFETY: the caller's promise.
    unsafe { call::<K, 3>(libc::SYS_madvise, [start, bytes, advice as usize]) }.map(drop)
}

/// Reads a word that may be unmapped, which gives `EFAULT`.
pub fn peek<K: Kernel>(address: usize) -> Result<usize, Errno> {
    const WORD: usize = size_of::<usize>();
    let mut word = 0_usize;
    let (to, from) = ([output(&mut word), WORD], [address, WORD]);
    // A thread's id serves even if the main one has exited.
    let me = thread_id::<K>().ok_or(libc::EPERM)?;
    let arguments = [me as usize, input(&to), 1, input(&from), 1];
    // SAFETY: the kernel writes only `word`.
    match unsafe { call::<K, 5>(libc::SYS_process_vm_readv, arguments) }? {
        WORD => Ok(word),
        _ => Err(libc::EIO),
    }
}

/// A signal's bit in a set.
pub const fn bit(signal: c_int) -> u64 {
    1 << (signal - 1)
}

/// Changes this thread's blocked signals, and gives what they were.
fn change_mask<K: Kernel>(how: c_int, set: u64) -> Option<u64> {
    // SIGKILL is never blocked.
    let mut before = u64::MAX;
    let arguments = [how as usize, input(&set), output(&mut before), size_of::<u64>()];
    // SAFETY: the kernel writes only `before`.
    let _ = unsafe { call::<K, 4>(libc::SYS_rt_sigprocmask, arguments) };
    (before != u64::MAX).then_some(before)
}

pub fn blocked_signals<K: Kernel>() -> Option<u64> {
    change_mask::<K>(libc::SIG_BLOCK, 0)
}

pub fn all_but_faults() -> u64 {
    FAULTS.iter().fold(u64::MAX, |set, &fault| set & !bit(fault))
}

/// Runs `work` with all but the [`FAULTS`] blocked, and tells it whether they really are.
pub fn without_handlers<K: Kernel, R>(work: impl FnOnce(bool) -> R) -> R {
    let before = change_mask::<K>(libc::SIG_BLOCK, all_but_faults());
    let result = work(before.is_some());
    before.and_then(|before| change_mask::<K>(libc::SIG_SETMASK, before));
    result
}

fn timespec(duration: Duration) -> [u64; 2] {
    [duration.as_secs(), duration.subsec_nanos().into()]
}

pub fn clock<K: Kernel>() -> Option<Duration> {
    let mut now = [0, u64::MAX];
    let arguments = [libc::CLOCK_MONOTONIC as usize, output(&mut now)];
    // SAFETY: the kernel writes only `now`.
    let _ = unsafe { call::<K, 2>(libc::SYS_clock_gettime, arguments) };
    Some(Duration::new(now[0], u32::try_from(now[1]).ok()?))
}

/// Lets other threads run, for longer as `polls` grows. If sleep is refused, callers poll faster.
pub fn pause<K: Kernel>(polls: u32) {
    // A thread on another CPU answers within microseconds, sooner than a sleep would end.
    if polls == 0 {
        return (0..256).for_each(|_| std::hint::spin_loop());
    }
    let length = timespec(Duration::from_micros(16 << polls.min(7)));
    let arguments = [libc::CLOCK_MONOTONIC as usize, 0, input(&length)];
    // SAFETY: the kernel only reads `length`.
    let _ = unsafe { call::<K, 3>(libc::SYS_clock_nanosleep, arguments) };
}

/// Sleeps while the atom's low half is `expected`'s. It may return at any time.
pub fn wait<K: Kernel>(atom: &Atom, expected: usize) {
    let limit = timespec(LONGEST_WAIT);
    let operation = (libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the kernel only reads the atom and `limit`.
    match unsafe {
        call::<K, 4>(libc::SYS_futex, [input(atom), operation, expected, input(&limit)])
    } {
        Ok(_) | Err(libc::EAGAIN | libc::EINTR | libc::ETIMEDOUT) => {}
        Err(_) => pause::<K>(1),
    }
}

pub fn wake<K: Kernel>(atom: &Atom, waiters: c_int) {
    let operation = (libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the kernel only uses the atom's address.
    let _ = unsafe { call::<K, 3>(libc::SYS_futex, [input(atom), operation, waiters as usize]) };
}
