//! What only assembly can do on arm64, apart from reading a table.

use std::arch::asm;

use crate::arch::record::{Stage, record};

#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: it reads a register.
    unsafe {
        asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, preserves_flags))
    };
    pointer
}

pub fn record_bounds() -> (*const u8, *const u8) {
    let (start, stop);
    // SAFETY: it only computes addresses.
    unsafe {
        asm!(
            ".hidden __start_mcache_readers_v1, __stop_mcache_readers_v1",
            "3: adrp {start}, __start_mcache_readers_v1",
            "add {start}, {start}, :lo12:__start_mcache_readers_v1",
            "adrp {stop}, __stop_mcache_readers_v1",
            "add {stop}, {stop}, :lo12:__stop_mcache_readers_v1",
            record!("3b", "3b", "3b", "3b", ".", "."),
            kind = const Stage::Anchor.kind(false, None),
            start = out(reg) start,
            stop = out(reg) stop,
            options(nostack, nomem, preserves_flags),
        );
    }
    (start, stop)
}

/// The PC at which an interrupted thread will go on.
pub fn program_counter(context: &mut libc::ucontext_t) -> &mut u64 {
    &mut context.uc_mcontext.pc
}

pub fn can_sign() -> bool {
    std::arch::is_aarch64_feature_detected!("paca")
}

/// Signs with the instruction B key, as objc4 does.
#[inline(always)]
pub fn sign(mut pointer: usize, modifier: usize) -> usize {
    // SAFETY: `pacib1716` is a hint, so older CPUs pass over it.
    unsafe {
        asm!("hint #10", inout("x17") pointer, in("x16") modifier, options(nostack, nomem, pure));
    }
    pointer
}

#[inline(always)]
pub fn strip(mut pointer: usize) -> usize {
    // SAFETY: `xpaclri` is a hint, so older CPUs pass over it.
    unsafe { asm!("hint #7", inout("x30") pointer, options(nostack, nomem, pure)) };
    pointer
}
