//! What the send's assembly needs, wherever it is expanded: in `dispatch`, and in the C library.
//!
//! The assembly is a macro, so that the C library's symbol is the send itself and not a jump to it.

use std::sync::atomic::AtomicUsize;

use super::record::{Origin, Stage};

/// Where a default cache's header has the offset of `rseq_cs`.
pub const RSEQ_OFFSET_FIELD: usize = 28;

/// The parts of x86_64's state that hold vector arguments: SSE, AVX and the upper halves of zmm0-15.
pub const VECTOR_PARTS: u32 = 1 << 1 | 1 << 2 | 1 << 6;

/// The bytes that `xsave` needs for those, or 512 to use `fxsave`. Relaxed: each thread that
/// sends comes after a call of [`prepare`], and all calls store the same.
pub static VECTOR_BYTES: AtomicUsize = AtomicUsize::new(512);

/// The last field of one of the send's records.
pub const fn kind(stage: Stage) -> u32 {
    stage.kind_from(Origin::Send)
}

/// Asks the CPU what a miss must save. It comes before the first send.
pub fn prepare() {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{__cpuid, __cpuid_count};
        use std::sync::atomic::Ordering::Relaxed;

        const KERNEL_USES_XSAVE: u32 = 1 << 27;
        /// The legacy area and the header.
        const LEAST: u32 = 576;
        if VECTOR_BYTES.load(Relaxed) == 512 && __cpuid(1).ecx & KERNEL_USES_XSAVE != 0 {
            let parts = (2..u32::BITS).filter(|part| VECTOR_PARTS >> part & 1 != 0);
            let ends = parts.map(|part| __cpuid_count(0xd, part)).map(|part| part.ebx + part.eax);
            VECTOR_BYTES.store(ends.fold(LEAST, u32::max) as usize, Relaxed);
        }
    }
}

/// The body of a naked function that sends, on this machine. `$miss` takes the receiver and the
/// selector, and gives the method. With `result_first`, x86_64 has the address of a result in
/// memory before those two arguments.
#[cfg(target_arch = "x86_64")]
#[doc(hidden)]
#[macro_export]
macro_rules! __send {
    ($asm:ident, receiver_first, $($rest:tt)*) => {
        $crate::__send_x86_64!($asm, "rdi", "rsi", $($rest)*)
    };
    ($asm:ident, result_first, $($rest:tt)*) => {
        $crate::__send_x86_64!($asm, "rsi", "rdx", $($rest)*)
    };
}

/// The same on arm64, where a result in memory has a register of its own.
#[cfg(target_arch = "aarch64")]
#[doc(hidden)]
#[macro_export]
macro_rules! __send {
    ($asm:ident, $order:ident, $($rest:tt)*) => { $crate::__send_aarch64!($asm, $($rest)*) };
}

/// Each form of the send, with its assembly handed to an interpreter.
#[expect(clippy::missing_safety_doc, reason = "each is as safe as the interpreter")]
pub mod transcribed {
    use crate::arch::transcript::transcribe as asm;

    /// With a constant offset, and with a variable one.
    #[inline]
    pub unsafe fn aarch64() {
        // SAFETY: the caller's promise.
        unsafe {
            crate::__send_aarch64!(asm, miss, false, offset = const 24);
            crate::__send_aarch64!(asm, miss, true, offset = sym OFFSET);
        }
    }

    /// The same two.
    #[inline]
    pub unsafe fn x86_64() {
        // SAFETY: the caller's promise.
        unsafe {
            crate::__send_x86_64!(asm, "rdi", "rsi", miss, false, offset = const 24);
            crate::__send_x86_64!(asm, "rdi", "rsi", miss, true, offset = sym OFFSET);
        }
    }

    /// For a result in memory.
    #[inline]
    pub unsafe fn x86_64_result_first() {
        // SAFETY: the caller's promise.
        unsafe { crate::__send_x86_64!(asm, "rsi", "rdx", miss, false, offset = const 0) }
    }
}
