//! Words and tables. Each access is checked for bounds, and against allocation and free.
//!
//! A freed table is quarantined, never reused. Its allocation and its free are writes to a plain
//! cell that every reader reads, so loom also reports a read that they are merely unordered with.

use std::sync::atomic::Ordering;

use cache_core::seam::{Access, BUCKET, Extent, LINK, Site, tuned};
use suite_common::report::Property;

use super::sync::{self, Atomic, Checker, Plain};
use super::world::{self, World};

/// Table n has the address n + 1 times this.
const TABLE_SPACING: usize = 1 << 20;
const WORD: usize = size_of::<usize>();

/// The round, the count of readers, and an answer slot for each of 8 threads.
pub const GLOBAL_ATOMS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Atom(usize),
    Word { table: usize, offset: isize },
}

struct Word {
    latest: usize,
    atomic: Option<Atomic>,
}

pub struct Table {
    pub extent: Extent,
    pub is_freed: bool,
    /// Where its words start, unless it is a shared empty table.
    first_word: Option<usize>,
    lifetime: Plain,
}

pub struct Memory {
    words: Vec<Word>,
    tables: Vec<Table>,
    /// Allocations fail while this is set.
    pub is_exhausted: bool,
}

impl Memory {
    pub fn new() -> Self {
        let mut memory = Self { words: Vec::new(), tables: Vec::new(), is_exhausted: false };
        memory.add_words(None, GLOBAL_ATOMS, 0);
        memory
    }

    pub fn add_words(&mut self, checker: Option<Checker>, count: usize, value: usize) -> usize {
        let word =
            |_| Word { latest: value, atomic: checker.map(|checker| Atomic::new(checker, value)) };
        self.words.extend((0..count).map(word));
        self.words.len() - count
    }

    /// Hands all that exists to the checker, or with `None` takes it back.
    pub fn watch(&mut self, checker: Option<Checker>) {
        for word in &mut self.words {
            word.atomic = checker.map(|checker| Atomic::new(checker, word.latest));
        }
        for table in &mut self.tables {
            table.lifetime = checker.map_or(Plain::UNWATCHED, Plain::new);
        }
    }

    pub fn table(&mut self, address: usize) -> &mut Table {
        &mut self.tables[address / TABLE_SPACING - 1]
    }

    /// The first table that was allocated and never freed.
    pub fn leak(&self) -> Option<String> {
        let leaked =
            self.tables.iter().position(|table| table.first_word.is_some() && !table.is_freed)?;
        Some(self.name((leaked + 1) * TABLE_SPACING))
    }

    fn add_table(&mut self, checker: Option<Checker>, extent: Extent, is_shared: bool) -> usize {
        let first_word = (!is_shared).then(|| self.add_words(checker, extent.bytes() / WORD, 0));
        let lifetime = checker.map_or(Plain::UNWATCHED, Plain::new);
        self.tables.push(Table { extent, is_freed: false, first_word, lifetime });
        self.tables.len() * TABLE_SPACING
    }

    /// Names the table at or just after `address`.
    fn name(&self, address: usize) -> String {
        let index = address / TABLE_SPACING - 1;
        match self.tables[index] {
            Table { first_word: None, extent, .. } => format!("empty{}", extent.capacity()),
            _ => format!(
                "T{}",
                self.tables[..=index].iter().filter(|t| t.first_word.is_some()).count()
            ),
        }
    }

    fn describe(&self, place: Place) -> String {
        match place {
            Place::Atom(_) => String::new(),
            Place::Word { table, offset: offset @ 0.. } => {
                format!("{}[{}] ", self.name(table), offset as usize / BUCKET)
            }
            Place::Word { table, offset } => {
                format!("{} group {} ", self.name(table), (offset.unsigned_abs() - LINK) / WORD - 1)
            }
        }
    }

    fn show(&self, value: usize, site: Site) -> String {
        let pointers =
            [Site::READ_BUCKETS, Site::PUBLISH_BUCKETS, Site::PUBLISH_PACKED, Site::ERASE_BUCKETS];
        match value {
            1.. if pointers.contains(&site) => self.name(table_in(value)),
            _ => format!("{value:#x}"),
        }
    }
}

/// Whether a bucket word is a tuned table's. No other has more than 4 bits below its address.
fn is_tuned(word: usize) -> bool {
    word as u8 >= 16
}

/// An address at or just after the table that a bucket word names.
fn table_in(word: usize) -> usize {
    if is_tuned(word) { word >> tuned::ADDRESS_SHIFT } else { word % (1 << 48) }
}

pub fn allocate(extent: Extent) -> Option<usize> {
    let table = world::with(|world| {
        (!world.memory.is_exhausted).then(|| world.memory.add_table(world.checker, extent, false))
    })?;
    world::record("allocate", false, |world| {
        format!("{}, {} slots", world.memory.name(table), extent.capacity())
    });
    Some(table)
}

pub fn empty_table(extent: Extent) -> usize {
    world::with(|world| {
        let is_it = |table: &Table| table.first_word.is_none() && table.extent == extent;
        match world.memory.tables.iter().position(is_it) {
            Some(index) => (index + 1) * TABLE_SPACING,
            None => world.memory.add_table(world.checker, extent, true),
        }
    })
}

pub fn free(table: usize) {
    world::record("free", false, |world| world.memory.name(table));
    let (was_freed, lifetime) = world::with(|world| {
        let table = world.memory.table(table);
        (std::mem::replace(&mut table.is_freed, true), table.lifetime.clone())
    });
    if was_freed {
        blame(Property::Frees, table, "was freed twice");
    }
    if lifetime.write().is_err() {
        blame(
            Property::NoUseAfterFree,
            table,
            "was freed with nothing to order a reader's loads before that",
        );
    }
    world::count("frees");
}

/// A reader may pair any earlier mask with this table, so it must have all that the last one had.
/// A tuned table's mask bounds nothing.
pub fn check_succession(buckets: Place, word: usize) {
    if is_tuned(word) {
        return;
    }
    let [last, next] = [latest(buckets), word].map(table_in);
    let extent = |table| world::with(|world| world.memory.table(table).extent);
    if extent(next).capacity() < extent(last).capacity() {
        blame(Property::InBounds, next, "lacks slots that a reader of the last one expects");
    }
}

pub fn check_extent(table: usize, extent: Extent) {
    if world::with(|world| world.memory.table(table).extent) != extent {
        blame(Property::Frees, table, "was freed as one of another size");
    }
}

fn blame(property: Property, table: usize, what: &str) -> ! {
    let name = world::with(|world| world.memory.name(table));
    world::violate(property, format!("Table {name} {what}."))
}

/// The index of a place's word, or `None` for one of a shared empty table.
fn resolve(place: Place, site: Site) -> Option<usize> {
    let (table, offset) = match place {
        Place::Atom(index) => return Some(index),
        Place::Word { table, offset } => (table, offset),
    };
    let (extent, first_word) = world::with(|world| {
        let table = world.memory.table(table);
        (table.extent, table.first_word)
    });
    let from_start = extent.before().wrapping_add_signed(offset);
    let tags = if extent.before() > LINK { extent.capacity() } else { 0 };
    let in_link = (-(LINK as isize)..0).contains(&offset) && site.access != Access::Locked;
    if from_start >= extent.bytes() || offset < -((LINK + tags) as isize) || in_link {
        world::record(site.name, false, |world| {
            format!("{}is out of bounds", world.memory.describe(place))
        });
        blame(
            Property::InBounds,
            table,
            &format!("has {} slots, and was accessed outside them", extent.capacity()),
        );
    }
    first_word.map(|first| first + from_start / WORD)
}

/// What the checker must be told of an access: nothing, under the writers' lock. That also keeps
/// clear of loom's skipping schedules when a thread loads an atomic and then stores it.
fn watched(world: &World, index: Option<usize>, site: Site) -> Option<(Atomic, Ordering)> {
    let atomic = world.memory.words[index?].atomic.clone()?;
    (site.access != Access::Locked).then(|| (atomic, world.ordering(site)))
}

pub fn latest(place: Place) -> usize {
    load(place, Site::UNDER_LOCK)
}

pub fn load(place: Place, site: Site) -> usize {
    let index = resolve(place, site);
    let latest = || index.map_or(0, |index| world::with(|world| world.memory.words[index].latest));
    check_lifetime(place, site);
    if site.access == Access::Locked {
        return latest();
    }
    let watched = world::with(|world| watched(world, index, site));
    let value = watched.and_then(|(atomic, ordering)| atomic.load(ordering)).unwrap_or_else(latest);
    check_lifetime(place, site);
    let is_stale = value != latest();
    if is_stale {
        world::count("stale_reads");
    }
    record(place, "load", value, site, is_stale);
    index.into_iter().for_each(|index| world::note_load(index, value, site));
    value
}

fn check_lifetime(place: Place, site: Site) {
    let Place::Word { table, .. } = place else { return };
    let (is_freed, lifetime) = world::with(|world| {
        let table = world.memory.table(table);
        (table.is_freed, table.lifetime.clone())
    });
    let (property, what) = if is_freed {
        (Property::NoUseAfterFree, "was used after it was freed")
    } else if site.access == Access::Load && lifetime.read().is_err() {
        (
            Property::RightValue,
            "was read before its making was visible, so it may show its memory's old contents",
        )
    } else {
        return;
    };
    world::record(site.name, !is_freed, |world| {
        format!("at {}", world.memory.describe(place).trim_end())
    });
    blame(property, table, what);
}

pub fn store(place: Place, value: usize, site: Site) {
    check_lifetime(place, site);
    let Some(index) = resolve(place, site) else {
        world::violate(Property::InBounds, "A shared empty table was written to.".to_owned())
    };
    if let Some((atomic, ordering)) = world::with(|world| watched(world, Some(index), site)) {
        atomic.store(value, ordering);
    }
    world::with(|world| world.memory.words[index].latest = value);
    if site.access != Access::Locked {
        record(place, "store", value, site, false);
        world::note_store(index, value);
    }
}

pub fn add(atom: usize, amount: isize, site: Site) -> usize {
    if let Some((atomic, ordering)) = world::with(|world| watched(world, Some(atom), site)) {
        atomic.add(amount as usize, ordering);
    }
    let sum = world::with(|world| {
        let word = &mut world.memory.words[atom];
        word.latest = word.latest.wrapping_add_signed(amount);
        word.latest
    });
    record(Place::Atom(atom), "now", sum, site, false);
    world::note_store(atom, sum);
    sum
}

pub fn fence(site: Site) {
    if let (Some(checker), ordering) = world::with(|world| (world.checker, world.ordering(site))) {
        sync::fence(checker, ordering);
    }
    world::record(site.name, false, |world| format!("{:?}", world.ordering(site)));
}

fn record(place: Place, verb: &str, value: usize, site: Site, is_stale: bool) {
    // Sites with no name are the machine's own, and one publication stands for a table's making.
    if site.name.is_empty() || site == Site::PREPARE_TABLE && !is_late_preparation() {
        return;
    }
    world::record(site.name, is_stale, |world| {
        let (place, value) = (world.memory.describe(place), world.memory.show(value, site));
        format!("{verb} {place}{value} ({:?})", world.ordering(site))
    });
}

/// Whether this thread has published a table since it last allocated one.
fn is_late_preparation() -> bool {
    world::with(|world| {
        let mut own = world.steps.iter().flatten().rev().filter(|step| step.thread == sync::me());
        own.find(|step| step.site != Site::PREPARE_TABLE.name)
            .is_some_and(|step| step.site != "allocate")
    })
}
