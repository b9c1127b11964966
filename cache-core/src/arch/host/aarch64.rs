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

/// The offset from the thread pointer of two words of initial-exec TLS, which unlike Rust's own
/// never allocates. It is never inlined, so that there is one such pair.
#[inline(never)]
#[allow(named_asm_labels, reason = "a TLS relocation needs a named symbol")]
pub extern "C" fn mark_offset() -> isize {
    let offset;
    // SAFETY: it loads a constant from the GOT.
    unsafe {
        asm!(
            ".ifndef mcache_mark",
            ".pushsection .tbss.mcache_mark,\"awT\",%nobits",
            ".balign 8",
            "mcache_mark: .zero 16",
            ".popsection",
            ".endif",
            "adrp {0}, :gottprel:mcache_mark",
            "ldr {0}, [{0}, :gottprel_lo12:mcache_mark]",
            out(reg) offset,
            options(nostack, nomem, preserves_flags),
        );
    }
    offset
}

/// The addresses of `__rseq_offset` and `__rseq_size`, which are null before glibc 2.35.
pub fn glibc_rseq() -> (*const isize, *const u32) {
    let (offset, size);
    // SAFETY: it loads constants from the GOT.
    unsafe {
        asm!(
            ".weak __rseq_offset, __rseq_size",
            "adrp {0}, :got:__rseq_offset",
            "ldr {0}, [{0}, :got_lo12:__rseq_offset]",
            "adrp {1}, :got:__rseq_size",
            "ldr {1}, [{1}, :got_lo12:__rseq_size]",
            out(reg) offset,
            out(reg) size,
            options(nostack, nomem, preserves_flags),
        );
    }
    (offset, size)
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
