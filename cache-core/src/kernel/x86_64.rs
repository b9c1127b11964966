//! The kernel's and the C library's conventions on x86_64.

use std::arch::{asm, naked_asm};
use std::ffi::c_long;

use super::Atom;

/// Where a thread's descriptor has its id, from the thread pointer.
const ID_OFFSET: isize = if cfg!(target_env = "musl") { 0x30 } else { 0x2d0 };

/// The address of a symbol, or null if the process lacks it.
macro_rules! weak_symbol {
    ($name:literal) => {{
        let address: usize;
        #[allow(unused_unsafe, reason = "some uses are in an unsafe block already")]
        // SAFETY: it loads a constant from the GOT.
        unsafe {
            std::arch::asm!(
                concat!(".weak ", $name),
                concat!("mov {}, qword ptr [rip + ", $name, "@GOTPCREL]"),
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
            "syscall",
            inout("rax") number as isize => result,
            in("rdi") arguments[0],
            in("rsi") arguments[1],
            in("rdx") arguments[2],
            in("r10") arguments[3],
            in("r8") arguments[4],
            in("r9") arguments[5],
            out("rcx") _,
            out("r11") _,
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
            "syscall",
            "cmp rsp, rsi",
            "jne 3f",
            "xor ebp, ebp",
            "call r9",
            "2: mov eax, {exit}",
            "xor edi, edi",
            "syscall",
            "jmp 2b",
            "3:",
            exit = const libc::SYS_exit,
            inout("rax") libc::SYS_clone as isize => result,
            in("rdi") flags as usize,
            in("rsi") stack_top,
            in("rdx") id,
            in("r10") id,
            in("r8") thread_pointer,
            in("r9") body,
            out("rcx") _,
            out("r11") _,
            options(nostack),
        );
    }
    result
}

#[inline(always)]
pub fn recorded_id() -> i32 {
    let id;
    // SAFETY: the descriptor is larger than this offset.
    unsafe {
        asm!(
            "mov {:e}, dword ptr fs:[{offset}]",
            out(reg) id,
            offset = const ID_OFFSET,
            options(nostack, readonly, preserves_flags),
        );
    }
    id
}

pub fn interrupted_stack_pointer(context: &libc::ucontext_t) -> usize {
    context.uc_mcontext.gregs[libc::REG_RSP as usize] as usize
}

/// What a handler returns to, which this architecture leaves to the program.
pub fn signal_return() -> Option<usize> {
    /// Unwinders know a signal frame by the two instructions, if the byte before has no entry.
    #[unsafe(naked)]
    extern "C" fn restorer() {
        naked_asm!("nop", "mov rax, {}", "syscall", const libc::SYS_rt_sigreturn)
    }
    Some(restorer as *const () as usize + 1)
}
