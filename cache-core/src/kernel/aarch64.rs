//! The kernel's and the C library's conventions on arm64.

use std::arch::asm;
use std::ffi::c_long;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicIsize};

use super::Atom;
use crate::arch;

/// Where a thread's descriptor has its id, from the descriptor's start.
const ID_OFFSET: usize = if cfg!(target_env = "musl") { 0x20 } else { 0xd0 };

/// The address of a symbol, or null if the process lacks it.
macro_rules! weak_symbol {
    ($name:literal) => {{
        let address: usize;
        #[allow(unused_unsafe, reason = "some uses are in an unsafe block already")]
        // SAFETY: it loads a constant from the GOT.
        unsafe {
            std::arch::asm!(
                concat!(".weak ", $name),
                concat!("adrp {0}, :got:", $name),
                concat!("ldr {0}, [{0}, :got_lo12:", $name, "]"),
                out(reg) address,
                options(nostack, nomem, pure, preserves_flags),
            );
        }
        std::ptr::with_exposed_provenance(address)
    }};
}

pub(super) use weak_symbol;

/// # Safety
/// The call is sound with these arguments.
#[inline(always)]
pub unsafe fn system_call(number: c_long, arguments: [usize; 6]) -> isize {
    let result;
    // SAFETY: the caller's promise.
    unsafe {
        asm!(
            "svc #0",
            in("x8") number,
            inout("x0") arguments[0] as isize => result,
            in("x1") arguments[1],
            in("x2") arguments[2],
            in("x3") arguments[3],
            in("x4") arguments[4],
            in("x5") arguments[5],
            options(nostack),
        );
    }
    result
}

/// The stack tells the new thread from this one, since a call that did nothing may give 0 too.
///
/// # Safety
/// As for [`Kernel::spawn`](super::Kernel::spawn).
pub unsafe fn clone(
    flags: i32,
    stack_top: usize,
    id: &Atom,
    thread_pointer: usize,
    body: extern "C" fn(),
) -> isize {
    let result;
    // SAFETY: the caller's promise. The new thread never leaves this block.
    unsafe {
        asm!(
            "svc #0",
            "cmp sp, x1",
            "b.ne 3f",
            "mov x29, #0",
            "blr x5",
            "2: mov x8, #{exit}",
            "mov x0, #0",
            "svc #0",
            "b 2b",
            "3:",
            exit = const libc::SYS_exit,
            in("x8") libc::SYS_clone,
            inout("x0") flags as isize => result,
            in("x1") stack_top,
            in("x2") id,
            in("x3") thread_pointer,
            in("x4") id,
            in("x5") body,
            options(nostack),
        );
    }
    result
}

/// The descriptor lies below the thread pointer, by a size that differs between versions.
#[inline(always)]
pub fn recorded_id() -> i32 {
    /// Relaxed: every thread works out the same value.
    static OFFSET: AtomicIsize = AtomicIsize::new(0);

    #[cold]
    fn find_offset() -> isize {
        // SAFETY: it takes no arguments, and is safe in a signal handler.
        let id = unsafe { libc::pthread_self() } as usize + ID_OFFSET;
        let offset = id.wrapping_sub(arch::thread_pointer()) as isize;
        OFFSET.store(offset, Relaxed);
        offset
    }

    let offset = match OFFSET.load(Relaxed) {
        0 => find_offset(),
        known => known,
    };
    let id = std::ptr::with_exposed_provenance(arch::thread_pointer().wrapping_add_signed(offset));
    // SAFETY: the descriptor is larger than `ID_OFFSET`, and lives as long as this thread.
    AtomicI32::load(unsafe { &*id }, Relaxed)
}

pub fn interrupted_stack_pointer(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.sp as usize
}

/// What a handler returns to. Here the kernel has its own.
pub fn signal_return() -> Option<usize> {
    None
}
