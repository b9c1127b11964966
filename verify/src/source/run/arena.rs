//! The subject's stacks and heaps. Their addresses are fixed, so that runs repeat between processes.
//!
//! Each thread has a region: a guard, its stack, a guard, and then its heap.

use std::ops::Range;
use std::sync::OnceLock;

use corosensei::stack::StackPointer;

use crate::rc11::THREADS;

/// Low enough for arm64's smallest address space, and far from where Linux maps things.
const WANTED: usize = 0x20_0000_0000;
const REGION: usize = 1 << 31;
const GUARD: usize = 1 << 20;
pub const STACK: usize = 8 << 20;

static BASE: OnceLock<usize> = OnceLock::new();

/// Only address space is taken. A region becomes usable when its thread first runs.
pub fn reserve() -> Result<(), String> {
    if BASE.get().is_none() {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: without MAP_FIXED, nothing is replaced.
        let base =
            unsafe { libc::mmap(WANTED as _, THREADS * REGION, libc::PROT_NONE, flags, -1, 0) };
        if base == libc::MAP_FAILED {
            let error = std::io::Error::last_os_error();
            return Err(format!("cannot reserve 64 GiB of address space for the subject: {error}"));
        }
        BASE.get_or_init(|| base as usize);
    }
    Ok(())
}

fn base() -> usize {
    *BASE.get().expect("the arena is reserved before anything runs")
}

/// Returns false if the system will not lend the memory.
pub fn open(bytes: &Range<usize>) -> bool {
    // SAFETY: the pages are the arena's.
    unsafe {
        libc::mprotect(bytes.start as _, bytes.len(), libc::PROT_READ | libc::PROT_WRITE) == 0
    }
}

pub fn stack(thread: usize) -> Range<usize> {
    let start = base() + thread * REGION + GUARD;
    start..start + STACK
}

pub fn heap(thread: usize) -> Range<usize> {
    stack(thread).end + GUARD..base() + (thread + 1) * REGION
}

/// The thread in whose region an address is.
pub fn owner(address: usize) -> Option<usize> {
    Some(address.wrapping_sub(base()) / REGION).filter(|&thread| thread < THREADS)
}

pub struct Stack(pub usize);

// SAFETY: the stack is aligned, has a guard below it, and is opened before its thread is made.
unsafe impl corosensei::stack::Stack for Stack {
    fn base(&self) -> StackPointer {
        StackPointer::new(stack(self.0).end).expect("the arena is not at zero")
    }

    fn limit(&self) -> StackPointer {
        StackPointer::new(stack(self.0).start - GUARD).expect("the arena is not at zero")
    }
}

/// The subject's memory. Callers have seen that it is mapped, and the subject is not running.
pub fn bytes<'a>(start: usize, size: usize) -> &'a mut [u8] {
    // SAFETY: as stated, and no Rust object lives there.
    unsafe { std::slice::from_raw_parts_mut(start as *mut u8, size) }
}

pub fn load(address: usize, size: usize) -> u128 {
    let mut value = [0; 16];
    value[..size].copy_from_slice(bytes(address, size));
    u128::from_le_bytes(value)
}

pub fn store(address: usize, size: usize, value: u128) {
    bytes(address, size).copy_from_slice(&value.to_le_bytes()[..size]);
}

/// For an address outside the arena and the subject, such as in the C library's data.
pub fn is_mapped(address: usize) -> bool {
    // SAFETY: neither call touches memory.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::msync((address / page * page) as _, 1, libc::MS_ASYNC) == 0
    }
}
