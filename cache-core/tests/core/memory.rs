//! Where tables come from.

use std::alloc::{self, Layout as Block};
use std::sync::Mutex;

use cache_core::profile::{Objc756X86, Standard};
use cache_core::seam::{self, Extent, Layout, Memory, Native, TableAllocator};

use crate::support::{alone, make_garbage, set_limit};

fn plain(log2: u8) -> Extent {
    Standard::SHAPE.extent(log2, 1)
}

fn grouped(log2: u8) -> Extent {
    Standard::SHAPE.extent(log2, cache_core::seam::tuned::GROUPED)
}

fn extents() -> impl Iterator<Item = Extent> {
    let kinds = |log2| [plain(log2), Objc756X86::SHAPE.extent(log2, 0), grouped(log2.max(3))];
    (1..=16).flat_map(kinds)
}

fn block(table: usize, extent: Extent) -> *mut [u8] {
    std::ptr::slice_from_raw_parts_mut((table - extent.before()) as *mut u8, extent.bytes())
}

fn is_all(byte: u8, table: usize, extent: Extent) -> bool {
    // SAFETY: each caller has a table of this extent.
    unsafe { *block(table, extent) == *vec![byte; extent.bytes()] }
}

fn fill_new(extent: Extent, byte: u8) -> usize {
    let table = Native::allocate(&mut Native::lock(), extent).unwrap();
    assert!(is_all(0, table, extent) && table.is_multiple_of(extent.alignment()), "{extent:?}");
    // SAFETY: the table is ours.
    unsafe { (*block(table, extent)).fill(byte) };
    table
}

fn free(table: usize, extent: Extent) {
    // SAFETY: each caller has finished with a table of this extent.
    unsafe { Native::free(&mut Native::lock(), table, extent) };
}

/// Whether the page in the middle of a table is in memory.
fn is_resident(table: usize, extent: Extent) -> bool {
    let (page, mut state) = ((table + extent.bytes() / 2) & !0xffff, 0);
    // SAFETY: the kernel writes one byte for one page.
    assert_eq!(unsafe { libc::mincore(page as *mut _, 1, &mut state) }, 0);
    state & 1 == 1
}

#[test]
fn a_group_s_buckets_start_on_a_cache_line() {
    let geometry = |extent: Extent| (extent.alignment(), extent.before(), extent.bytes());
    assert_eq!(geometry(plain(10)), (16, 16, 16 + 16 * 1024));
    assert_eq!(geometry(grouped(10)), (64, 1024 + 64, 1024 + 64 + 16 * 1024));
    assert_eq!(geometry(grouped(3)), (64, 64, 64 + 16 * 8));
}

#[test]
fn tables_are_zeroed_aligned_and_apart_even_when_reused() {
    alone(&["auto"], || {
        let rounds = [(); 2].map(|()| {
            let many = extents().chain(extents()).chain([plain(12); 20]);
            let mut tables: Vec<_> = many
                .zip(1..)
                .map(|(extent, byte)| (fill_new(extent, byte), extent, byte))
                .collect();
            assert!(tables.iter().all(|&(table, extent, byte)| is_all(byte, table, extent)));
            tables.iter().for_each(|&(table, extent, _)| free(table, extent));
            tables.sort_by_key(|&(table, ..)| table);
            tables.into_iter().map(|(table, ..)| table).collect::<Vec<_>>()
        });
        assert_eq!(rounds[0], rounds[1]);
    });
}

#[test]
fn small_tables_are_packed_together() {
    alone(&["auto"], || {
        let tables = [(); 3].map(|()| fill_new(plain(12), 1));
        assert_eq!([tables[1] - tables[0], tables[2] - tables[1]], [plain(12).bytes(); 2]);
    });
}

#[test]
fn a_large_table_s_pages_go_back_unless_they_are_locked() {
    alone(&["auto"], || {
        let extent = plain(14);
        let table = fill_new(extent, 1);
        assert!(is_resident(table, extent));
        free(table, extent);
        assert!(!is_resident(table, extent));
        assert_eq!(Native::allocate(&mut Native::lock(), extent), Some(table));

        // SAFETY: the table is ours.
        unsafe {
            (*block(table, extent)).fill(1);
            assert_eq!(libc::mlock(table as *const _, 1), 0);
        }
        free(table, extent);
        assert_eq!(fill_new(extent, 1), table);
    });
}

#[test]
fn tables_of_4_mib_ask_for_huge_pages() {
    alone(&["auto"], || {
        let advised = |log2| {
            Native::allocate(&mut Native::lock(), plain(log2)).unwrap();
            std::fs::read_to_string("/proc/self/smaps").unwrap().matches(" hg").count()
        };
        let has_them = std::fs::exists("/sys/kernel/mm/transparent_hugepage").unwrap();
        let before = advised(1);
        assert_eq!([10, 14, 17, 18].map(|log2| advised(log2) - before), [0, 0, 0, has_them.into()]);
    });
}

#[test]
fn an_empty_table_is_shared_and_all_zeroes() {
    let empty = |extent| Native::empty_table(&mut Native::lock(), extent).unwrap();
    for extent in extents() {
        assert!(is_all(0, empty(extent), extent) && empty(extent) == empty(extent), "{extent:?}");
    }
    let is_static = |extent| empty(extent) == empty(plain(1));
    assert_eq!(
        [Objc756X86::SHAPE.extent(6, 0), plain(7), grouped(5), grouped(6)].map(is_static),
        [true, false, true, false]
    );
}

#[test]
fn the_largest_table_can_be_asked_for() {
    alone(&["auto"], || {
        set_limit(libc::RLIMIT_AS, 4 << 30);
        assert_eq!(Native::allocate(&mut Native::lock(), grouped(31)), None);
    });
}

#[test]
fn another_allocator_gets_back_what_it_gave() {
    static GIVEN: Mutex<Vec<(usize, Block)>> = Mutex::new(Vec::new());
    let allocator = TableAllocator {
        allocate: |layout| {
            // SAFETY: no table is empty.
            let block = unsafe { alloc::alloc_zeroed(layout) };
            GIVEN.lock().unwrap().push((block.addr(), layout));
            block
        },
        free: |block, layout| assert_eq!(GIVEN.lock().unwrap().pop(), Some((block.addr(), layout))),
    };
    alone(&["auto"], || {
        // SAFETY: it never frees.
        let set = || unsafe { seam::Native::set_table_allocator(allocator) };
        assert!(set());
        make_garbage();
        assert_eq!(GIVEN.lock().unwrap().len(), 1);
        assert_eq!((cache_core::collect().freed_tables, GIVEN.lock().unwrap().len()), (1, 0));
        assert!(!set());
    });
}
