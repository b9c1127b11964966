//! One thread of a child process, under ptrace.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use nix::errno::Errno;
use nix::sys::ptrace::{self, AddressType, Options};
use nix::unistd::Pid;

use crate::machine::decode::Arch;
use cpu::{BREAKPOINT, BREAKPOINT_BITS};

/// The exit status of a child that may not be traced.
const REFUSED: i32 = 77;

/// Why the thread did not get where it was sent.
#[derive(Debug)]
pub enum Mishap {
    /// The instruction at `pc` touched `address` and faulted.
    Fault { pc: u64, address: u64 },
    /// The kernel sent SIGSEGV, and the armed sequence's abort path lacks the signature.
    Rejected,
    /// It did not end.
    Endless,
    /// ptrace is not to be had here.
    Refused,
    /// Something that says nothing about the reader.
    Other(String),
}

impl From<Errno> for Mishap {
    fn from(errno: Errno) -> Self {
        Self::Other(format!("ptrace failed: {errno}"))
    }
}

impl From<String> for Mishap {
    fn from(what: String) -> Self {
        Self::Other(what)
    }
}

pub type Result<T> = std::result::Result<T, Mishap>;

#[derive(PartialEq)]
enum Stop {
    Trap,
    SystemCall,
}

/// A thread that is stopped between any two calls.
pub struct Traced(Pid);

impl Traced {
    /// Waits for the next thread of a child that asks to be traced and then traps.
    pub fn adopt() -> Result<Self> {
        let (thread, _) = wait(Pid::from_raw(-1))?;
        ptrace::setoptions(thread, Options::PTRACE_O_EXITKILL | Options::PTRACE_O_TRACESYSGOOD)?;
        Ok(Self(thread))
    }

    pub fn pc(&self) -> Result<u64> {
        Ok(*cpu::pc(&mut ptrace::getregs(self.0)?))
    }

    pub fn set_pc(&self, pc: u64) -> Result<()> {
        let mut registers = ptrace::getregs(self.0)?;
        *cpu::pc(&mut registers) = pc;
        Ok(ptrace::setregs(self.0, registers)?)
    }

    pub fn read(&self, address: u64) -> Result<u64> {
        Ok(ptrace::read(self.0, address as AddressType)? as u64)
    }

    /// Writes a word, in the child's own copy of the page even if that is read-only.
    pub fn write(&self, address: u64, word: u64) -> Result<()> {
        Ok(ptrace::write(self.0, address as AddressType, word as i64)?)
    }

    pub fn write_bytes(&self, address: u64, bytes: &[u8]) -> Result<()> {
        for (address, chunk) in (address..).step_by(8).zip(bytes.chunks(8)) {
            let mut word = self.read(address)?.to_le_bytes();
            word[..chunk.len()].copy_from_slice(chunk);
            self.write(address, u64::from_le_bytes(word))?;
        }
        Ok(())
    }

    /// Runs one instruction.
    pub fn step(&self) -> Result<()> {
        self.resume(libc::PTRACE_SINGLESTEP, 0).map(drop)
    }

    /// Runs until the thread traps of its own accord.
    pub fn run(&self) -> Result<()> {
        self.resume(libc::PTRACE_CONT, 0).map(drop)
    }

    /// The same, but stops at the first system call at which `is_time` holds, and tells if it did.
    pub fn run_until(&self, is_time: impl Fn() -> Result<bool>) -> Result<bool> {
        while self.resume(libc::PTRACE_SYSCALL, 0)? == Stop::SystemCall {
            if is_time()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Delivers `signal`, unless it is 0, then runs until one of `addresses` and says which.
    pub fn run_to(&self, addresses: &[u64], signal: i32) -> Result<u64> {
        let mut replaced = Vec::new();
        for &address in addresses {
            let word = self.read(address)?;
            self.write(address, word & !BREAKPOINT_BITS | BREAKPOINT)?;
            replaced.push((address, word));
        }
        self.resume(libc::PTRACE_CONT, signal)?;
        // Backwards, since the words of two close breakpoints overlap.
        for (address, word) in replaced.into_iter().rev() {
            self.write(address, word)?;
        }
        let reached = self.pc()? - cpu::PC_PAST_BREAKPOINT;
        if !addresses.contains(&reached) {
            return Err(Mishap::Other(format!("the reader strayed to {reached:#x}")));
        }
        self.set_pc(reached)?;
        Ok(reached)
    }

    /// Runs a signal's handler and nothing more. The handler sees the PC at which the thread
    /// stands, and the thread stops wherever the handler returns to.
    pub fn handle(&self, signal: i32) -> Result<()> {
        let is_returning =
            || Ok(cpu::system_call(&ptrace::getregs(self.0)?) == libc::SYS_rt_sigreturn as u64);
        self.resume(libc::PTRACE_SYSCALL, signal)?;
        if !is_returning()? && !self.run_until(is_returning)? {
            return Err(Mishap::Other("the handler did not return".into()));
        }
        self.resume(libc::PTRACE_SYSCALL, 0).map(drop)
    }

    /// The address of the word through which the thread arms a restartable sequence.
    pub fn rseq_word(&self) -> Result<u64> {
        const RSEQ_CS_OFFSET: u64 = 8;
        const GET_RSEQ_CONFIGURATION: libc::c_uint = 0x420f;
        let mut configuration = [0_u64; 3];
        let size = size_of_val(&configuration);
        // SAFETY: the kernel writes at most `size` bytes.
        Errno::result(unsafe {
            libc::ptrace(GET_RSEQ_CONFIGURATION, self.0, size, configuration.as_mut_ptr())
        })?;
        Ok(configuration[0] + RSEQ_CS_OFFSET)
    }

    /// Resumes until the next trap, passing other signals on. nix cannot name real-time signals,
    /// so this and `wait` call libc.
    fn resume(&self, request: libc::c_uint, mut signal: i32) -> Result<Stop> {
        loop {
            // SAFETY: these requests take no pointer.
            Errno::result(unsafe { libc::ptrace(request, self.0, 0_usize, signal as usize) })?;
            (_, signal) = wait(self.0)?;
            match signal {
                libc::SIGTRAP => return Ok(Stop::Trap),
                libc::SIGSEGV | libc::SIGBUS => return Err(self.fault()?),
                _ if signal == libc::SIGTRAP | 0x80 => return Ok(Stop::SystemCall),
                _ => {}
            }
        }
    }

    fn has_wrong_signature(&self) -> Result<bool> {
        let descriptor = self.read(self.rseq_word()?)?;
        let abort = self.read(descriptor + 24)?;
        Ok(self.read(abort - 4)? as u32 != Arch::HOST.rseq_signature())
    }

    fn fault(&self) -> Result<Mishap> {
        let (info, pc) = (ptrace::getsiginfo(self.0)?, self.pc()?);
        if info.si_code == libc::SI_KERNEL && self.has_wrong_signature().unwrap_or(false) {
            return Ok(Mishap::Rejected);
        }
        // SAFETY: a fault's information has an address.
        Ok(Mishap::Fault { pc, address: unsafe { info.si_addr() } as u64 })
    }
}

/// The thread that stopped next, and the signal that stopped it.
fn wait(thread: Pid) -> Result<(Pid, i32)> {
    let mut status = 0;
    // SAFETY: `status` outlives the call.
    let thread =
        Errno::result(unsafe { libc::waitpid(thread.as_raw(), &mut status, libc::__WALL) })?;
    match ExitStatus::from_raw(status) {
        _ if libc::WIFSTOPPED(status) => Ok((Pid::from_raw(thread), libc::WSTOPSIG(status))),
        status if status.code() == Some(REFUSED) => Err(Mishap::Refused),
        status => Err(Mishap::Other(format!("the traced process ended with {status}"))),
    }
}

/// In the child, has the parent trace the calling thread.
pub fn submit() {
    if ptrace::traceme().is_err() {
        // SAFETY: it only ends the process.
        unsafe { libc::_exit(REFUSED) };
    }
}

#[cfg(target_arch = "x86_64")]
mod cpu {
    use libc::user_regs_struct as Registers;

    /// `int3`.
    pub const BREAKPOINT: u64 = 0xcc;
    pub const BREAKPOINT_BITS: u64 = 0xff;
    pub const PC_PAST_BREAKPOINT: u64 = 1;

    pub fn pc(registers: &mut Registers) -> &mut u64 {
        &mut registers.rip
    }

    pub fn system_call(registers: &Registers) -> u64 {
        registers.orig_rax
    }
}

#[cfg(target_arch = "aarch64")]
mod cpu {
    use libc::user_regs_struct as Registers;

    /// `brk #0`.
    pub const BREAKPOINT: u64 = 0xd420_0000;
    pub const BREAKPOINT_BITS: u64 = 0xffff_ffff;
    pub const PC_PAST_BREAKPOINT: u64 = 0;

    pub fn pc(registers: &mut Registers) -> &mut u64 {
        &mut registers.pc
    }

    pub fn system_call(registers: &Registers) -> u64 {
        registers.regs[8]
    }
}
