//! What the shim and the host share. `shim/core.c` has the same, and says what the fields mean.

use std::ffi::{CStr, c_char};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

#[repr(u32)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(dead_code, reason = "the shim makes them")]
pub enum Use {
    Read,
    Write,
    /// A read that may be of uninitialised bytes.
    Copy,
    /// No access: the bytes must only exist.
    Peek,
    VolatileRead,
    VolatileWrite,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(dead_code, reason = "the shim makes them")]
pub enum Op {
    Load,
    Store,
    Cas,
    WeakCas,
    Swap,
    Add,
    Sub,
    And,
    Or,
    Xor,
    Nand,
    Fence,
    Allocate,
    Free,
    SizeOf,
    Spawn,
    Join,
    End,
    Main,
    Exit,
    Block,
    Fail,
    Refuse,
}

#[repr(u32)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[expect(dead_code, reason = "the shim makes them")]
pub enum Awaits {
    Nothing,
    Clear,
    Differs,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Call {
    pub value: u128,
    pub expected: u128,
    pub address: usize,
    pub size: usize,
    pub pc: usize,
    pub condition: u64,
    pub name: *const c_char,
    pub op: Op,
    pub order: u32,
    pub failure: u32,
    pub awaits: Awaits,
}

#[repr(C)]
pub struct Host {
    pub touch: extern "C" fn(usize, usize, usize, Use),
    pub enter: extern "C" fn(usize, usize),
    pub leave: extern "C" fn(),
    pub call: extern "C" fn(&Call) -> u128,
    pub thread: usize,
    pub locals: usize,
    pub pc: usize,
    pub has_stored: u32,
    pub has_membarrier: u32,
    pub told: u32,
}

pub const ACQUIRE: u32 = 2;
pub const RELEASE: u32 = 3;

/// `consume` is taken for `acquire`, as compilers take it. GCC keeps flags in the higher bits.
pub fn ordering(order: u32) -> Ordering {
    [Relaxed, Acquire, Acquire, Release, AcqRel, SeqCst, SeqCst, SeqCst][order as usize & 7]
}

impl Call {
    /// A relaxed access that the host makes up.
    pub fn new(op: Op, address: usize, size: usize, pc: usize, name: &'static CStr) -> Self {
        Self {
            value: 0,
            expected: 0,
            address,
            size,
            pc,
            condition: 0,
            name: name.as_ptr(),
            op,
            order: 0,
            failure: 0,
            awaits: Awaits::Nothing,
        }
    }

    pub fn name(&self) -> Option<&'static str> {
        // SAFETY: it is a literal of the shim's or of ours, and neither is ever unloaded.
        (!self.name.is_null())
            .then(|| unsafe { CStr::from_ptr(self.name) }.to_str().unwrap_or_default())
    }
}
