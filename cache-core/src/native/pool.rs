//! Memory for tables. It is reused, and large tables' pages go back to the kernel, but no address
//! is ever unmapped.
//!
//! That is why this is not `malloc`. `membarrier` does not wait for a reader that is in a page
//! fault. The reader will be restarted, but if its address has no mapping by the time the kernel
//! looks, it gets SIGSEGV first.

use std::alloc::Layout;
use std::ops::Range;
use std::ptr;

use super::calls;
use crate::kernel::{Atom, Kernel};
use crate::layout::{Extent, LINK};
use crate::site::Site;

/// Smaller tables are cut from chunks.
const LARGE: usize = 128 << 10;
const CHUNK: usize = 4 * LARGE;
const HUGE_PAGE: usize = 2 << 20;

#[repr(align(64))]
struct Zeroes([u8; Zeroes::BEFORE + Zeroes::AFTER]);

impl Zeroes {
    const BEFORE: usize = 64;
    const AFTER: usize = 1024 + 64;
}

static ZEROES: Zeroes = Zeroes([0; _]);

/// The shared empty table of every small capacity.
pub const SMALL_EMPTY_TABLE: *mut u8 = ZEROES.0.as_ptr().wrapping_add(Zeroes::BEFORE).cast_mut();

/// A source of tables in place of the pool. Both functions run under the writers' lock.
#[derive(Clone, Copy, Debug)]
pub struct TableAllocator {
    /// Gives zeroed memory, or null.
    pub allocate: fn(Layout) -> *mut u8,
    /// Takes back what `allocate` gave.
    pub free: unsafe fn(*mut u8, Layout),
}

pub struct Pool {
    /// Per extent, the first free table. Each holds the next in its link, and 0 ends it.
    free: [usize; Extent::COUNT],
    empty: [usize; Extent::COUNT],
    /// What is left of the newest chunk.
    unused: Range<usize>,
    /// The newest mapping, until a leak checker has been told of it.
    pub unannounced: Option<Range<usize>>,
    pub custom: Option<TableAllocator>,
}

impl Pool {
    pub const NEW: Self =
        Self { free: [0; _], empty: [0; _], unused: 0..0, unannounced: None, custom: None };

    /// Gives up all spare memory, whose lists a fork may have caught half changed.
    pub fn abandon(&mut self) {
        // SAFETY: the array is ours.
        unsafe { zero(self.free.as_mut_ptr(), size_of_val(&self.free)) };
        (self.unused, self.unannounced) = (0..0, None);
    }

    pub fn allocate<K: Kernel>(&mut self, extent: Extent) -> Option<usize> {
        let block = match self.custom {
            Some(custom) => (custom.allocate)(layout(extent)).expose_provenance(),
            None => self.reuse::<K>(extent).or_else(|| self.cut::<K>(extent))?,
        };
        (block != 0).then(|| block + extent.before())
    }

    /// # Safety
    /// `allocate` gave the table for this extent, and nothing will use what it reads there.
    pub unsafe fn free<K: Kernel>(&mut self, table: usize, extent: Extent) {
        let block = ptr::with_exposed_provenance_mut::<u8>(table - extent.before());
        let bytes = extent.bytes();
        // SAFETY: the block is ours again, and a large one is a whole mapping.
        unsafe {
            if let Some(custom) = self.custom {
                return (custom.free)(block, layout(extent));
            }
            // This only saves memory. It may do nothing, so `reuse` does not count on its zeroes.
            if bytes >= LARGE {
                let _ = calls::advise::<K>(block.addr(), bytes, libc::MADV_DONTNEED);
            }
            K::store(link(table), self.free[extent.index()], Site::LINK_FREE);
        }
        self.free[extent.index()] = table;
    }

    pub fn empty_table<K: Kernel>(&mut self, extent: Extent) -> Option<usize> {
        if extent.before() <= Zeroes::BEFORE && extent.bytes() - extent.before() <= Zeroes::AFTER {
            return Some(SMALL_EMPTY_TABLE.expose_provenance());
        }
        let table = &mut self.empty[extent.index()];
        if *table == 0 {
            *table = calls::map::<K>(extent.bytes(), libc::PROT_READ, 0)? + extent.before();
        }
        Some(*table)
    }

    fn reuse<K: Kernel>(&mut self, extent: Extent) -> Option<usize> {
        let first = &mut self.free[extent.index()];
        let table = Some(*first).filter(|&table| table != 0)?;
        let block = table - extent.before();
        // SAFETY: a table on the free list is ours, and of this extent.
        unsafe {
            *first = K::load(link(table), Site::UNDER_LOCK);
            zero(ptr::with_exposed_provenance_mut(block), extent.bytes());
        }
        Some(block)
    }

    fn cut<K: Kernel>(&mut self, extent: Extent) -> Option<usize> {
        let bytes = extent.bytes();
        if bytes >= LARGE {
            let block = self.map::<K>(bytes)?;
            if bytes >= 2 * HUGE_PAGE {
                // SAFETY: advice on a mapping of our own. Lookups there would mostly miss the TLB.
                let _ = unsafe { calls::advise::<K>(block, bytes, libc::MADV_HUGEPAGE) };
            }
            return Some(block);
        }
        let mut block = self.unused.start.next_multiple_of(extent.alignment());
        if block + bytes > self.unused.end {
            block = self.map::<K>(CHUNK)?;
            self.unused.end = block + CHUNK;
        }
        self.unused.start = block + bytes;
        Some(block)
    }

    fn map<K: Kernel>(&mut self, bytes: usize) -> Option<usize> {
        let start = calls::map::<K>(bytes, libc::PROT_READ | libc::PROT_WRITE, 0)?;
        self.unannounced = Some(start..start + bytes);
        Some(start)
    }
}

/// # Safety
/// The table came from the pool.
unsafe fn link<'a>(table: usize) -> &'a Atom {
    // SAFETY: every table has a link, which readers never touch.
    unsafe { &*ptr::with_exposed_provenance(table - LINK) }
}

fn layout(extent: Extent) -> Layout {
    Layout::from_size_align(extent.bytes(), extent.alignment()).expect("tables are under 64 GiB")
}

/// Volatile, or else it would become a call of `memset`, which a host can hook.
///
/// # Safety
/// The bytes are writable, and a whole number of words.
unsafe fn zero(start: *mut usize, bytes: usize) {
    for word in 0..bytes / size_of::<usize>() {
        // SAFETY: the caller's promise.
        unsafe { start.add(word).write_volatile(0) };
    }
}
