//! The rseq back end's one system call, which restarts every reader in flight.
//!
//! Its success proves nothing, since a sandbox or an emulator may report that of any call. So each
//! is followed by a call that a real kernel rejects, and [`trial`](super::trial) sees one work.

use std::ffi::c_int;

use super::calls::{Errno, call};
use crate::kernel::Kernel;
use crate::outcome::Reason;

const RESTART: c_int = libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED_RSEQ;
const REGISTER: c_int = libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED_RSEQ;
/// `MEMBARRIER_CMD_GET_REGISTRATIONS`, from Linux 6.3 on.
const REGISTRATIONS: c_int = 1 << 9;
const NO_SUCH_FLAGS: u32 = u32::MAX;

/// The offsets of `cpu_id` and `rseq_cs` in `struct rseq`.
pub const CPU_FIELD: isize = 4;
pub const DESCRIPTOR_FIELD: isize = 8;

/// Why rseq cannot be used.
#[derive(Clone, Copy)]
pub enum Lack {
    OldLibrary,
    TurnedOff,
    Refused,
    Faked,
    OutOfReach,
}

impl Lack {
    pub const ALL: [Self; 5] =
        [Self::OldLibrary, Self::TurnedOff, Self::Refused, Self::Faked, Self::OutOfReach];

    pub fn sentence(self) -> &'static str {
        match self {
            Self::OldLibrary => "the C library does not register it (glibc 2.35 and later do)",
            Self::TurnedOff => "the C library has it turned off, or the kernel lacks it",
            Self::Refused => {
                "the kernel refuses membarrier for it (Linux 5.10 and later have that)"
            }
            Self::Faked => "membarrier reports success and does nothing",
            Self::OutOfReach => "its area lies too far below the thread pointer",
        }
    }
}

fn membarrier<K: Kernel>(command: c_int, flags: u32) -> Result<c_int, Errno> {
    // SAFETY: the call takes no pointers.
    unsafe { call::<K, 2>(libc::SYS_membarrier, [command as usize, flags as usize]) }
        .map(|result| result as c_int)
}

/// Whether the command gets past any filter to a kernel that reads its flags.
fn reaches_the_kernel<K: Kernel>(command: c_int) -> Result<(), Lack> {
    match membarrier::<K>(command, NO_SUCH_FLAGS) {
        Err(libc::EINVAL) => Ok(()),
        Err(_) => Err(Lack::Refused),
        Ok(_) => Err(Lack::Faked),
    }
}

/// A field of this thread's `struct rseq`.
///
/// # Safety
/// `offset` leads from the thread pointer to a field of this type.
pub unsafe fn field<K: Kernel, T>(offset: isize) -> T {
    let address = K::thread_pointer().wrapping_add_signed(offset);
    // SAFETY: the caller's promise. Volatile, since the kernel writes it.
    unsafe { std::ptr::with_exposed_provenance::<T>(address).read_volatile() }
}

/// Whether this thread's area names a CPU, as only a kernel that took it makes it do.
///
/// # Safety
/// `area` leads from the thread pointer to a `struct rseq`.
pub unsafe fn has_cpu<K: Kernel>(area: isize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { field::<K, i32>(area + CPU_FIELD) >= 0 }
}

/// The checks that take microseconds. Gives the area's offset from the thread pointer.
pub fn prepare<K: Kernel>() -> Result<isize, Lack> {
    let (area, size) = K::rseq_area().ok_or(Lack::OldLibrary)?;
    // SAFETY: glibc has the area for each thread.
    if (size as isize) < DESCRIPTOR_FIELD + 8 || !unsafe { has_cpu::<K>(area) } {
        return Err(Lack::TurnedOff);
    }
    reaches_the_kernel::<K>(RESTART).and(reaches_the_kernel::<K>(REGISTER))?;
    let offered = membarrier::<K>(libc::MEMBARRIER_CMD_QUERY, 0).unwrap_or(0);
    if offered & RESTART == 0 {
        return Err(Lack::Refused);
    }
    let is_unregistered = || {
        offered & REGISTRATIONS != 0
            && membarrier::<K>(REGISTRATIONS, 0).is_ok_and(|done| done & REGISTER == 0)
    };
    match membarrier::<K>(RESTART, 0) {
        Ok(_) if is_unregistered() => return Err(Lack::Faked),
        Ok(_) | Err(libc::EPERM) => {}
        Err(_) => return Err(Lack::Refused),
    }
    // Beside other threads this waits milliseconds for a grace period, so the first free does it.
    if K::is_single_threaded() {
        membarrier::<K>(REGISTER, 0).or(Err(Lack::Refused))?;
    }
    Ok(area)
}

/// It registers first if need be, as after a checkpoint and restore.
pub fn restart_readers<K: Kernel>() -> Result<(), Reason> {
    let restart = || membarrier::<K>(RESTART, 0);
    let result = match restart() {
        Err(libc::EPERM) => membarrier::<K>(REGISTER, 0).and_then(|_| restart()),
        result => result,
    };
    result.map_err(Reason::BarrierFailed)?;
    reaches_the_kernel::<K>(RESTART).or(Err(Reason::BarrierIneffective))
}
