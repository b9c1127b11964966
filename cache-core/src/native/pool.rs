//! Memory for tables. It is reused, and large tables' pages go back to the kernel, but no address
//! is ever unmapped.
//!
//! That is why this is not `malloc`. `membarrier` does not wait for a reader that is in a page
//! fault. The reader will be restarted, but if its address has no mapping by the time the kernel
//! looks, it gets SIGSEGV first.

use std::alloc::Layout;
use std::ptr;

use super::lock;
use crate::layout::Extent;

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

/// Has all tables come from `allocator`. Once one has been made it is too late: this gives false.
///
/// # Safety
/// The allocator is sound, and does not use any cache. Under rseq it keeps freed memory readable.
pub unsafe fn set_table_allocator(allocator: TableAllocator) -> bool {
    let mut guard = lock::lock();
    let is_in_time = guard.counts.allocations == 0;
    if is_in_time {
        guard.pool().custom = Some(allocator);
    }
    is_in_time
}

pub struct Pool {
    /// Per extent, the first free block. Each holds the next in its first word, and 0 ends it.
    free: [usize; Extent::COUNT],
    empty: [usize; Extent::COUNT],
    /// What is left of the newest chunk.
    unused: std::ops::Range<usize>,
    custom: Option<TableAllocator>,
}

impl Pool {
    pub const NEW: Self = Self { free: [0; _], empty: [0; _], unused: 0..0, custom: None };

    pub fn allocate(&mut self, extent: Extent) -> Option<usize> {
        let block = match self.custom {
            Some(custom) => Some((custom.allocate)(layout(extent)).expose_provenance()),
            None => self.reuse(extent).or_else(|| self.cut(extent)),
        };
        block.filter(|&block| block != 0).map(|block| block + extent.before())
    }

    /// # Safety
    /// `allocate` gave the table for this extent, and nothing will use what it reads there.
    pub unsafe fn free(&mut self, table: usize, extent: Extent) {
        let block = ptr::with_exposed_provenance_mut::<u8>(table - extent.before());
        let bytes = extent.bytes();
        // SAFETY: the block is ours again, and a large one is a whole mapping.
        unsafe {
            if let Some(custom) = self.custom {
                return (custom.free)(block, layout(extent));
            }
            // Locked memory cannot be discarded.
            if bytes >= LARGE && libc::madvise(block.cast(), bytes, libc::MADV_DONTNEED) != 0 {
                block.write_bytes(0, bytes);
            }
            block.cast::<usize>().write(self.free[extent.index()]);
        }
        self.free[extent.index()] = block.addr();
    }

    pub fn empty_table(&mut self, extent: Extent) -> Option<usize> {
        if extent.before() <= Zeroes::BEFORE && extent.bytes() - extent.before() <= Zeroes::AFTER {
            return Some(SMALL_EMPTY_TABLE.expose_provenance());
        }
        let table = &mut self.empty[extent.index()];
        if *table == 0 {
            *table = map(extent.bytes(), libc::PROT_READ)? + extent.before();
        }
        Some(*table)
    }

    fn reuse(&mut self, extent: Extent) -> Option<usize> {
        let block =
            ptr::NonNull::new(ptr::with_exposed_provenance_mut::<u8>(self.free[extent.index()]))?;
        // A large block was zeroed when it was freed, but for its link.
        let dirty = if extent.bytes() >= LARGE { size_of::<usize>() } else { extent.bytes() };
        // SAFETY: a block on the free list is ours, and of this extent.
        unsafe {
            self.free[extent.index()] = block.cast::<usize>().read();
            block.write_bytes(0, dirty);
        }
        Some(block.addr().get())
    }

    fn cut(&mut self, extent: Extent) -> Option<usize> {
        const WRITABLE: i32 = libc::PROT_READ | libc::PROT_WRITE;
        let bytes = extent.bytes();
        if bytes >= LARGE {
            let block = map(bytes, WRITABLE)?;
            if bytes >= 2 * HUGE_PAGE {
                // SAFETY: advice on a mapping of our own. Lookups there would mostly miss the TLB.
                unsafe { libc::madvise(block as *mut _, bytes, libc::MADV_HUGEPAGE) };
            }
            return Some(block);
        }
        let mut block = self.unused.start.next_multiple_of(extent.alignment());
        if block + bytes > self.unused.end {
            block = map(CHUNK, WRITABLE)?;
            self.unused.end = block + CHUNK;
        }
        self.unused.start = block + bytes;
        Some(block)
    }
}

fn layout(extent: Extent) -> Layout {
    Layout::from_size_align(extent.bytes(), extent.alignment()).expect("tables are under 64 GiB")
}

fn map(bytes: usize, protection: i32) -> Option<usize> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: a new anonymous mapping disturbs nothing.
    let address = unsafe { libc::mmap(ptr::null_mut(), bytes, protection, flags, -1, 0) };
    (address != libc::MAP_FAILED).then(|| address.expose_provenance())
}
