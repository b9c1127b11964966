//! Single-steps the calling thread with the trap flag, which only x86_64 has.

pub use machine::{holds_in_register, jump, program_counter, stepping, unstepped};

pub const CAN_STEP: bool = cfg!(target_arch = "x86_64");

#[cfg(target_arch = "x86_64")]
mod machine {
    use crate::scenario::stop::signal::{self, Hook};
    use libc::{REG_EFL, REG_RAX, REG_RIP, c_int, siginfo_t, ucontext_t};
    use std::arch::asm;
    use std::cell::Cell;
    use std::sync::Once;

    const TRAP_FLAG: i64 = 1 << 8;

    thread_local! {
        static ON_TRAP: Hook = const { Cell::new(None) };
    }

    /// Calls `on_step`, with all signals blocked, after each instruction of `work` until it
    /// returns false. There is one copy of it, so that all callers number the steps alike.
    #[inline(never)]
    pub fn stepping(on_step: &dyn Fn(&mut ucontext_t) -> bool, work: &mut dyn FnMut()) {
        static INSTALL: Once = Once::new();
        INSTALL.call_once(|| signal::install(libc::SIGTRAP, handle, 0, true));
        let on_trap = |context: &mut ucontext_t| {
            // The instruction that clears the flag traps once more.
            let is_stepping = context.uc_mcontext.gregs[REG_EFL as usize] & TRAP_FLAG != 0;
            if is_stepping && (!on_step(context) || next_trap_may_kill(context)) {
                context.uc_mcontext.gregs[REG_EFL as usize] &= !TRAP_FLAG;
            }
        };
        signal::with_hook(&ON_TRAP, &on_trap, || {
            start();
            work();
            pause();
        });
    }

    /// Runs `work` at full speed, also beneath `stepping`.
    pub fn unstepped<T>(work: impl FnOnce() -> T) -> T {
        let was_stepping = pause();
        let result = work();
        if was_stepping {
            start();
        }
        result
    }

    pub fn holds_in_register(context: &ucontext_t, wanted: impl Fn(usize) -> bool) -> bool {
        context.uc_mcontext.gregs[..REG_RIP as usize].iter().any(|&word| wanted(word as usize))
    }

    pub fn program_counter(context: &ucontext_t) -> usize {
        context.uc_mcontext.gregs[REG_RIP as usize] as usize
    }

    pub fn jump(context: &mut ucontext_t, to: usize) {
        context.uc_mcontext.gregs[REG_RIP as usize] = to as i64;
    }

    extern "C" fn handle(_: c_int, _: &mut siginfo_t, context: &mut ucontext_t) {
        signal::call(&ON_TRAP, context);
    }

    /// A trap kills a thread that has blocked SIGTRAP, and a new thread inherits the flag.
    fn next_trap_may_kill(context: &ucontext_t) -> bool {
        let next = program_counter(context) as *const u8;
        let risky = [libc::SYS_rt_sigprocmask, libc::SYS_clone, libc::SYS_clone3];
        // SAFETY: the thread is about to run these bytes, and 0x0f never ends an instruction
        // that it starts.
        risky.contains(&context.uc_mcontext.gregs[REG_RAX as usize])
            && unsafe { next.read() == 0x0f && next.add(1).read() == 0x05 }
    }

    #[inline(always)]
    fn start() {
        // SAFETY: only the trap flag changes, and SIGTRAP has a handler.
        unsafe { asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG) };
    }

    /// Clears the flag, and tells whether it was set.
    #[inline(always)]
    fn pause() -> bool {
        let flags: i64;
        // SAFETY: only the trap flag changes.
        unsafe {
            asm!(
                "pushfq",
                "mov {}, [rsp]",
                "and qword ptr [rsp], {}",
                "popfq",
                out(reg) flags,
                const !TRAP_FLAG,
            );
        }
        flags & TRAP_FLAG != 0
    }
}

#[cfg(not(target_arch = "x86_64"))]
mod machine {
    use libc::ucontext_t;

    pub fn stepping(_: &dyn Fn(&mut ucontext_t) -> bool, _: &mut dyn FnMut()) {
        crate::scenario::tally::skip("needs the trap flag of x86_64; `stalls` uses timers instead")
    }

    pub fn unstepped<T>(work: impl FnOnce() -> T) -> T {
        work()
    }

    pub fn holds_in_register(_: &ucontext_t, _: impl Fn(usize) -> bool) -> bool {
        false
    }

    pub fn program_counter(context: &ucontext_t) -> usize {
        context.uc_mcontext.pc as usize
    }

    pub fn jump(context: &mut ucontext_t, to: usize) {
        context.uc_mcontext.pc = to as u64;
    }
}
