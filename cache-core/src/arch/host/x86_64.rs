//! What only assembly can do on x86_64, apart from reading a table.

use std::arch::asm;

use crate::arch::record::{Stage, record};

#[inline(always)]
pub fn thread_pointer() -> usize {
    let pointer;
    // SAFETY: the ABI keeps the thread pointer's own value there.
    unsafe {
        asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, readonly, preserves_flags))
    };
    pointer
}

pub fn record_bounds() -> (*const u8, *const u8) {
    let (start, stop);
    // SAFETY: it only computes addresses.
    unsafe {
        asm!(
            ".hidden __start_mcache_readers_v1, __stop_mcache_readers_v1",
            "3: lea {start}, [rip + __start_mcache_readers_v1]",
            "lea {stop}, [rip + __stop_mcache_readers_v1]",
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
pub fn program_counter(context: &mut libc::ucontext_t) -> &mut i64 {
    &mut context.uc_mcontext.gregs[libc::REG_RIP as usize]
}

/// x86_64 has no pointer authentication, so no value ever reaches the two functions below.
pub fn can_sign() -> bool {
    false
}

pub fn sign(pointer: usize, _modifier: usize) -> usize {
    pointer
}

pub fn strip(pointer: usize) -> usize {
    pointer
}
