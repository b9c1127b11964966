//! Bugs that need no weak memory and no collector.

use cache_core::profile::Objc756Arm64;
use cache_core::seam::twin::{self, Loads};
use cache_core::seam::{BUCKET, Layout, Outcome, Probe, Shape, Site, tuned};
use suite_common::report::Property::{
    FillsOnce, Finds, Fresh, InBounds, Publishes, RightValue, Terminates,
};

use super::planted::{
    Planted, has_set_aside, header_word, set_aside, store_except, take_set_aside,
};
use crate::models::model::memory::{self, Place};
use crate::models::model::reader::InFlight;
use crate::models::model::{Hooks, kernel, world};

/// A scan with no bound, for tables whose keys come first.
fn scan(
    flight: &mut InFlight,
    (shape, key, probe): (Shape, usize, Probe),
    wraps: bool,
) -> Option<Outcome> {
    let Probe::Scan { start, byte_mask } = probe else { return Some(Outcome::Miss) };
    let word = flight.buckets()?;
    let (table, packed_mask) = shape.unpack(word);
    let byte_mask = packed_mask.unwrap_or(byte_mask);
    let mut offset = shape.home(start, word) & byte_mask;
    let mask = if wraps { byte_mask } else { usize::MAX };
    loop {
        match flight.word(table, offset as isize, Site::READ_KEY)? {
            0 => return Some(Outcome::Miss),
            seen if seen == key => {
                let stored = flight.word(table, offset as isize + 8, Site::READ_VALUE)?;
                return Some(Outcome::Hit { stored, table });
            }
            _ => offset = (offset + BUCKET) & mask,
        }
    }
}

/// Whether this is a load or store of a cache's own header under the lock.
fn is_header(place: Place, site: Site) -> bool {
    site == Site::UNDER_LOCK && matches!(place, Place::Atom(_))
}

fn shrink_on_clear(place: Place, value: usize, site: Site) {
    if site == Site::ERASE_BUCKETS {
        memory::store(header_word(place, 1), 0, Site::PUBLISH_MASK);
        memory::store(place, memory::empty_table(Objc756Arm64::SHAPE.extent(1, 0)), site);
    } else {
        // The ledger says "as new".
        memory::store(place, if is_header(place, site) { 0 } else { value }, site);
    }
}

/// Leaves these bits of the bucket word as they were when the table is replaced.
fn keep_bits<const BITS: usize>(place: Place, value: usize, site: Site) {
    let is_word = [Site::PUBLISH_BUCKETS, Site::ERASE_BUCKETS].contains(&site);
    let value = if is_word { value & !BITS | memory::latest(place) & BITS } else { value };
    memory::store(place, value, site);
}

fn wipe_in_place(place: Place, value: usize, site: Site) {
    if site != Site::ERASE_BUCKETS {
        return memory::store(place, value, site);
    }
    let table = memory::latest(place);
    let capacity = world::with(|world| world.memory.table(table).extent.capacity());
    let words = (0..capacity * BUCKET)
        .step_by(8)
        .map(|offset| Place::Word { table, offset: offset as isize });
    for word in words.filter(|&word| memory::latest(word) > 1) {
        memory::store(word, 0, Site { name: "wipe", ..site });
    }
}

/// Lets go of the lock between a send's search and its fill.
fn fill_outside_lock(place: Place, site: Site) -> usize {
    if is_header(place, site)
        && !has_set_aside()
        && world::with(|world| world.me().name == "sender")
    {
        kernel::unlock_writers();
        world::record("unlock", false, |_| "before the fill".to_owned());
        kernel::lock_writers();
        set_aside(place, 0, site);
    }
    memory::load(place, site)
}

/// Erases only the first cache in each hold of the lock.
fn erase_only_first(place: Place, value: usize, site: Site) {
    if site != Site::ERASE_BUCKETS || !has_set_aside() {
        memory::store(place, value, site);
    }
    if is_header(place, site) {
        set_aside(place, value, site);
    }
}

/// Asks whether a constant cache is erased before its fallback's answer, and not after.
fn ask_constant_once(place: Place, site: Site) -> usize {
    if site == Site::READ_CONSTANT && !take_set_aside().is_empty() {
        return 0;
    }
    let value = memory::load(place, site);
    if site == Site::READ_CONSTANT && value == 0 {
        set_aside(place, value, site);
    }
    value
}

fn unlock_and_forget() {
    take_set_aside();
    kernel::unlock_writers();
}

pub const MUTANTS: &[Planted] = &[
    Planted::new(
        "shrink-on-clear",
        InBounds,
        "clear-vs-read/objc4-756-arm64",
        "a clear goes back to the smallest table",
    )
    .wrapping(Hooks { store: shrink_on_clear, ..Hooks::SOUND }),
    Planted::new(
        "size-outlives-table",
        InBounds,
        "shrink-vs-read",
        "a smaller table is read with the last one's size",
    )
    .wrapping(Hooks { store: keep_bits::<63>, ..Hooks::SOUND }),
    Planted::new(
        "tags-outlive-table",
        InBounds,
        "clear-vs-read/grouped",
        "a reader looks for tags in a table that has none",
    )
    .wrapping(Hooks { store: keep_bits::<{ tuned::HAS_TAGS }>, ..Hooks::SOUND }),
    Planted::new(
        "collision-not-announced",
        Finds,
        "displace-vs-read/displacing",
        "a key leaves its home in a table that still passes for perfect",
    )
    .wrapping(Hooks {
        load: |place, site| {
            memory::load(place, site) | if site == Site::READ_PERFECT { tuned::PERFECT } else { 0 }
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "wipe-in-place",
        RightValue,
        "clear-and-refill-vs-read/objc4-781-x86_64",
        "a clear zeroes the live table",
    )
    .wrapping(Hooks { store: wipe_in_place, ..Hooks::SOUND }),
    Planted::new(
        "clear-keeps-table",
        Fresh,
        "clear-vs-read",
        "a clear leaves the old table published",
    )
    .wrapping(Hooks {
        store: |place, value, site| store_except(Site::ERASE_BUCKETS, place, value, site),
        ..Hooks::SOUND
    }),
    Planted::new(
        "unbounded-probe",
        Terminates,
        "corrupt-table/colliding",
        "a scan ends only at an empty bucket",
    )
    .wrapping(Hooks {
        probe: |flight, shape, key, probe| {
            scan(flight, (shape, key, probe), true).unwrap_or(Outcome::Restarted)
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "probe-does-not-wrap",
        InBounds,
        "wrap-vs-read/colliding",
        "a scan runs on past the last bucket",
    )
    .wrapping(Hooks {
        probe: |flight, shape, key, probe| {
            scan(flight, (shape, key, probe), false).unwrap_or(Outcome::Restarted)
        },
        ..Hooks::SOUND
    }),
    Planted::new("always-misses", Finds, "fill-vs-read", "the reader never hits")
        .wrapping(Hooks { probe: |_, _, _, _| Outcome::Miss, ..Hooks::SOUND }),
    Planted::new(
        "restart-is-a-miss",
        Finds,
        "restart-still-finds/rseq",
        "a restarted lookup gives up",
    )
    .wrapping(Hooks {
        probe: |flight, shape, key, probe| match twin::probe(flight, shape, key, probe) {
            Outcome::Restarted => Outcome::Miss,
            outcome => outcome,
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "tag-not-stored",
        Finds,
        "fill-vs-read/grouped",
        "a fill leaves its group's tags as they were",
    )
    .wrapping(Hooks {
        store: |place, value, site| store_except(Site::FILL_TAG, place, value, site),
        ..Hooks::SOUND
    }),
    Planted::new("writers-unlocked", FillsOnce, "racing-inserts", "writers take no lock")
        .wrapping(Hooks { lock: || (), unlock: || (), ..Hooks::SOUND }),
    Planted::new(
        "clears-not-counted",
        Fresh,
        "compute-vs-clear",
        "a value computed before a clear is cached after it",
    )
    .wrapping(Hooks {
        store: |place, value, site| {
            memory::store(
                place,
                if is_header(place, site) { value % (1 << 37) } else { value },
                site,
            )
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "fill-outside-lock",
        Fresh,
        "send-vs-add-method",
        "a send lets go of the lock between search and fill",
    )
    .wrapping(Hooks { load: fill_outside_lock, unlock: unlock_and_forget, ..Hooks::SOUND }),
    Planted::new(
        "subclass-not-flushed",
        Fresh,
        "send-vs-replace",
        "a change erases its class's cache, and no subclass's",
    )
    .wrapping(Hooks { store: erase_only_first, unlock: unlock_and_forget, ..Hooks::SOUND }),
    Planted::new(
        "constant-not-erased",
        RightValue,
        "constant-vs-fallback",
        "a change leaves a constant cache in force",
    )
    .wrapping(Hooks {
        store: |place, value, site| store_except(Site::ERASE_CONSTANT, place, value, site),
        ..Hooks::SOUND
    }),
    Planted::new(
        "fallback-trusted",
        RightValue,
        "constant-vs-fallback",
        "a fallback's answer is used after the erase",
    )
    .wrapping(Hooks { load: ask_constant_once, unlock: unlock_and_forget, ..Hooks::SOUND }),
    Planted::new(
        "cached-before-initialized",
        Publishes,
        "send-vs-initializer",
        "a send from an initializer fills the cache",
    )
    .wrapping(Hooks { always_caches: true, ..Hooks::SOUND }),
];
