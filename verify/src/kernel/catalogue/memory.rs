//! The pool, the lock and the clock.

use std::time::Duration;

use cache_core::profile::{Objc756X86, Standard};
use cache_core::seam::{Extent, Layout, Memory, Site, Threads};
use suite_common::report::Property::{Finds, Frees, Harmless, InBounds, RightValue, Terminates};

use super::{Scenario, scenario};
use crate::kernel::act::*;
use crate::kernel::machine::{schedule, with};

pub const SCENARIOS: &[Scenario] = &[
    scenario("pool", &["faults", "frees"], pool),
    scenario("empty-tables", &["faults"], empty_tables),
    scenario("three-writers", &["waits", "faults"], three_writers),
    scenario("waiters", &["waits", "faults"], waiters),
    scenario("clock", &[], clock),
];

fn plain(log2: u8) -> Extent {
    Standard::SHAPE.extent(log2, 1)
}

fn tagged(log2: u8) -> Extent {
    Standard::SHAPE.extent(log2, usize::MAX)
}

/// The offsets of a table's first word, its last, and some between.
fn samples(extent: Extent) -> [isize; 4] {
    let (before, bytes) = (extent.before() as isize, extent.bytes() as isize);
    [-before, -16, 0, bytes - before - 8]
}

fn holds(table: usize, extent: Extent, value: usize) -> bool {
    // SAFETY: the machine checks each access.
    let load = |offset| unsafe { Library::table_load(table, offset, Site::UNDER_LOCK) };
    samples(extent).into_iter().all(|offset| load(offset) == value)
}

/// Allocates a table of each extent, checks them, and frees them.
fn use_tables(extents: &[Extent]) -> Vec<usize> {
    let allocate = |&extent: &Extent| {
        let table = Library::allocate(&mut Library::lock(), extent);
        expect_undisturbed(table.is_some(), Finds, "The pool had no memory.");
        let table = table?;
        expect(table % extent.alignment() == 0, InBounds, "A table is misaligned.");
        expect(holds(table, extent, 0), RightValue, "A new table holds old entries.");
        for offset in samples(extent) {
            // SAFETY: the machine checks each access.
            unsafe { Library::table_store(table, offset, table, Site::UNDER_LOCK) };
        }
        let is_root = with(|world| {
            world.roots.iter().any(|root| root.contains(&table) && root.len() <= 1 << 25)
        });
        expect(is_root, Harmless, "LeakSanitizer was not told of a table.");
        Some((table, extent))
    };
    let mut tables: Vec<_> = extents.iter().filter_map(allocate).collect();
    tables.sort_unstable_by_key(|&(table, _)| table);
    let is_apart = |pair: &[(usize, Extent)]| {
        pair[0].0 - pair[0].1.before() + pair[0].1.bytes() <= pair[1].0 - pair[1].1.before()
    };
    expect(tables.windows(2).all(is_apart), RightValue, "Two tables overlap.");
    for &(table, extent) in &tables {
        expect(holds(table, extent, table), RightValue, "A table was overwritten.");
        // SAFETY: it came from `allocate`.
        unsafe { Library::free(&mut Library::lock(), table, extent) };
    }
    tables.into_iter().map(|(table, _)| table).collect()
}

fn pool() {
    set_up(|_| ());
    let small =
        [plain(1), tagged(3), plain(1), Objc756X86::SHAPE.extent(1, 0), tagged(3), plain(2)];
    let (many, huge) = ([plain(12); 15], [plain(17), plain(18)]);
    let large = [plain(13), plain(1), tagged(13), plain(13)];
    // The extents, how many mappings they take, and how many are given back and ask for huge pages.
    let (extents, mappings, advice) = one_of(&[
        (&small[..], 1, [0, 0]),
        (&many[..], 3, [0, 0]),
        (&large[..], 4, [3, 0]),
        (&huge[..], 2, [2, 1]),
    ]);
    drop(Library::lock());
    let before = with(|world| world.mappings.len());
    race(if extents.len() == 2 { &[] } else { FAULTS });
    let first = use_tables(extents);
    let (made, given) = with(|world| {
        let given = |advice| world.advice.iter().filter(|(_, given)| *given == advice).count();
        (world.mappings.len() - before, [libc::MADV_DONTNEED, libc::MADV_HUGEPAGE].map(given))
    });
    expect_undisturbed(made == mappings, Frees, "The pool mapped more or less than it should.");
    expect_undisturbed(given == advice, Frees, "The pool gave the wrong advice on large tables.");
    expect_undisturbed(use_tables(extents) == first, Frees, "The pool did not reuse its tables.");
}

fn empty_tables() {
    set_up(|_| ());
    drop(Library::lock());
    let empty = |extent| Library::empty_table(&mut Library::lock(), extent);
    let calls = calls_during(|| _ = [plain(1), plain(6), tagged(5)].map(empty));
    expect(calls.is_empty(), Frees, "A small empty table was mapped.");
    race(FAULTS);
    let smallest = empty(plain(1));
    for extent in [plain(6), plain(7), tagged(6), tagged(7), plain(20)] {
        let table = empty(extent);
        expect_undisturbed(table.is_some(), Finds, "There was no empty table.");
        let is_small = extent == plain(6);
        expect((table == smallest) == is_small, InBounds, "An empty table is too small.");
        let is_sound = |table| holds(table, extent, 0) && empty(extent) == Some(table);
        expect(table.is_none_or(is_sound), RightValue, "An empty table is not empty, or moved.");
    }
    let is_writable = with(|world| world.mappings[1..].iter().any(|mapping| mapping.is_writable));
    expect(!is_writable, RightValue, "A shared empty table can be written.");
}

fn three_writers() {
    set_up(|_| ());
    A.insert(KEY);
    B.insert(KEY);
    B.clear();
    let garbage = Library::statistics().garbage_bytes;
    race(ANYTHING);
    for (name, key) in [("second", KEY + 16), ("third", KEY + 32)] {
        spawn(name, move || _ = A.insert(key));
    }
    // Both then sleep, and each must be woken.
    let guard = Library::lock();
    schedule::give_way();
    drop(guard);
    A.insert(KEY + 48);
    join_all();
    race(&[]);
    if is_undisturbed() {
        (0..4).for_each(|index| A.expect_hit(KEY + 16 * index));
        let is_kept =
            Library::statistics().garbage_bytes >= garbage && with(|w| w.frees.is_empty());
        expect(is_kept, Frees, "Garbage was lost as the lock changed hands.");
    }
    finish();
}

/// As threads wait for a class's initializer. The limit on garbage stands for its state.
fn waiters() {
    set_up(|_| ());
    Library::lock().garbage_limit = 0;
    let calls = calls_during(|| Library::wake_all(&mut Library::lock()));
    expect(calls.is_empty(), Harmless, "It woke waiters when there were none.");
    race(ANYTHING);
    for name in ["waiter", "other waiter"] {
        spawn(name, || {
            let mut guard = Library::lock();
            while guard.garbage_limit == 0 {
                guard = Library::wait(guard);
            }
        });
    }
    schedule::give_way();
    let mut guard = Library::lock();
    guard.garbage_limit = 1 << 20;
    Library::wake_all(&mut guard);
    drop(guard);
    join_all();
}

fn clock() {
    set_up(|_| ());
    let lengths = [1, 2, 7, 30].map(|polls| {
        let before = with(|world| world.now);
        Library::pause(polls);
        (with(|world| world.now) - before).as_micros()
    });
    let is_right = lengths == [32, 64, 2048, 2048] && calls_during(|| Library::pause(0)).is_empty();
    expect(is_right, Terminates, "Pauses do not grow from a spin to about 2 ms.");
    let started = Library::now();
    expect(started == with(|world| world.now), Terminates, "The clock was misread.");
    filter(libc::SYS_clock_gettime, one_of(&[0, -1]));
    let passed = [(); 2].map(|()| Library::now().saturating_sub(started));
    let is_steady = passed == [2048, 4096].map(Duration::from_micros);
    expect(is_steady, Terminates, "With no clock, a wait would not end in its time.");
}
