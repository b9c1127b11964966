//! Instructions of either architecture, reduced to what the engines ask about them.

mod aarch64;
mod x86_64;

use std::fmt;
use std::ops::{BitOr, Sub};

/// An instruction set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arch {
    X86_64,
    Aarch64,
}

impl Arch {
    /// The one that this program runs on.
    pub const HOST: Self = if cfg!(target_arch = "aarch64") { Self::Aarch64 } else { Self::X86_64 };

    /// The one that it does not.
    pub const OTHER: Self =
        if cfg!(target_arch = "aarch64") { Self::X86_64 } else { Self::Aarch64 };

    /// Decodes the instruction that `bytes` start with.
    pub fn decode(self, bytes: &[u8], address: u64) -> Option<Instruction> {
        match self {
            Self::X86_64 => x86_64::decode(bytes, address),
            Self::Aarch64 => aarch64::decode(bytes, address),
        }
    }

    /// Decodes only what a sweep over a whole program needs, which is far quicker.
    pub fn glance(self, bytes: &[u8], address: u64) -> Glance {
        match self {
            Self::X86_64 => x86_64::glance(bytes, address),
            Self::Aarch64 => aarch64::glance(bytes, address),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64",
            Self::Aarch64 => "aarch64",
        }
    }

    /// The word that glibc registers with the kernel, which must precede each abort handler.
    pub fn rseq_signature(self) -> u32 {
        match self {
            Self::X86_64 => 0x5305_3053,
            Self::Aarch64 => 0xd428_bc00,
        }
    }

    pub fn stack_pointer(self) -> Register {
        match self {
            Self::X86_64 => 4,
            Self::Aarch64 => 31,
        }
    }

    /// The registers of a function's first four arguments.
    pub fn arguments(self) -> [Register; 4] {
        match self {
            Self::X86_64 => [7, 6, 2, 1],
            Self::Aarch64 => [0, 1, 2, 3],
        }
    }
}

/// A general register's number in its encoding, or a vector register's plus [`VECTORS`].
pub type Register = u8;
pub const VECTORS: Register = 32;

/// A set of registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Registers(u64);

impl Registers {
    pub fn contains(self, register: Register) -> bool {
        self.0 >> register & 1 != 0
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Register> {
        (0..64).filter(move |&register| self.contains(register))
    }
}

impl FromIterator<Register> for Registers {
    fn from_iter<I: IntoIterator<Item = Register>>(registers: I) -> Self {
        Self(registers.into_iter().fold(0, |set, register| set | 1 << register))
    }
}

impl BitOr for Registers {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for Registers {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// Where control goes after an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    Next,
    Jump(u64),
    /// To the target or to the next instruction.
    Branch(u64),
    IndirectJump,
    /// With its target, if it is direct.
    Call(Option<u64>),
    SystemCall,
    Return,
    Trap,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Load,
    Store,
    /// Loads and stores, or is half of an exclusive pair.
    Update,
}

/// The ordering that an access has beyond the architecture's default.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Strength {
    Plain,
    Acquire,
    /// arm64's `ldapr`.
    WeakAcquire,
    Release,
    /// An atomic read-modify-write.
    Locked,
}

/// A memory access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub direction: Direction,
    pub strength: Strength,
    pub base: Option<Register>,
    pub index: Option<Register>,
    pub offset: i64,
    /// Through x86's `fs` segment.
    pub thread_local: bool,
    /// Two registers at once: arm64's `ldp` and `stp`.
    pub pair: bool,
}

impl Access {
    /// The registers that the address is computed from.
    pub fn address(&self) -> Registers {
        self.base.into_iter().chain(self.index).collect()
    }
}

/// A result that is a register or nothing, plus a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sum {
    pub register: Option<Register>,
    pub constant: i64,
}

/// A little about an instruction. Bytes that are none count as a trap.
pub struct Glance {
    pub length: u64,
    pub flow: Flow,
    pub sum: Option<Sum>,
    /// Whether it is the trap that ends in the rseq signature.
    pub is_signature: bool,
}

/// One decoded instruction.
#[derive(Clone, Debug)]
pub struct Instruction {
    pub address: u64,
    pub length: u64,
    pub text: String,
    pub flow: Flow,
    /// Registers read as data. Those that only form an access's address are not among them.
    pub reads: Registers,
    /// Registers given a new value. A base register that is only stepped is not among them.
    pub writes: Registers,
    pub access: Option<Access>,
    /// The value written, where it is this simple.
    pub sum: Option<Sum>,
    pub is_fence: bool,
}

impl Instruction {
    pub fn end(&self) -> u64 {
        self.address + self.length
    }

    /// The instructions of the same function that can run next, as far as they are known.
    pub fn successors(&self) -> Vec<u64> {
        match self.flow {
            Flow::Next | Flow::Call(_) | Flow::SystemCall => vec![self.end()],
            Flow::Jump(target) => vec![target],
            Flow::Branch(target) => vec![target, self.end()],
            Flow::IndirectJump | Flow::Return | Flow::Trap => vec![],
        }
    }
}

impl fmt::Display for Instruction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}` at {:#x}", self.text, self.address)
    }
}

#[cfg(test)]
mod tests;
