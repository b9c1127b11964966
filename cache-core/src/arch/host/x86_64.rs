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
            ".pushsection .tbss.mcache_mark,\"awT\",@nobits",
            ".balign 8",
            "mcache_mark: .zero 16",
            ".popsection",
            ".endif",
            "mov {}, qword ptr [rip + mcache_mark@GOTTPOFF]",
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
            "mov {}, qword ptr [rip + __rseq_offset@GOTPCREL]",
            "mov {}, qword ptr [rip + __rseq_size@GOTPCREL]",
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
