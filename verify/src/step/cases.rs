//! A table and a key for each path through a reader, found by running the portable twin.

use std::fmt;
use std::num::NonZeroUsize;
use std::sync::Arc;

use cache_core::seam::{BUCKET, Hash, LINK, Memory, Native, Outcome, Probe, Shape, Site, twin};

use super::subject::{self, Subject};

/// Key sets tried per kind of table. The rarest path is in about one of fifty.
const SEEDS: usize = 2000;
/// Absent keys tried per table.
const STRANGERS: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Table {
    /// So small that the first probe settles every lookup.
    Perfect,
    Scanned,
    Grouped,
    /// Corrupt: every group looks full, and no tag matches.
    Overfull,
}

/// The furthest that a lookup strays from its first bucket.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Detour {
    None,
    FalseTag,
    Collision,
    Wrap,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Path {
    is_hit: bool,
    detour: Detour,
}

#[derive(Clone, Copy)]
pub struct Case {
    profile: &'static str,
    table: Table,
    seed: usize,
    entries: usize,
    path: Path,
    pub key: NonZeroUsize,
}

/// The key with this index in a seed's set. It is never 0 or an end marker.
fn key(seed: usize, index: usize) -> NonZeroUsize {
    let product = (seed << 20 | index).wrapping_add(1).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let mixed = (product ^ product >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    NonZeroUsize::MIN.saturating_add(mixed >> 20 | 2)
}

pub fn value(key: NonZeroUsize) -> NonZeroUsize {
    key.saturating_add(1 << 46)
}

impl Case {
    /// The answer when no writer is at work.
    pub fn answer(&self) -> usize {
        if self.path.is_hit { value(self.key).get() } else { 0 }
    }

    pub fn is_collision_free(&self) -> bool {
        self.table == Table::Perfect
    }

    pub fn has_corrupt_tags(&self) -> bool {
        self.table == Table::Overfull
    }

    pub fn is_plain_hit(&self) -> bool {
        self.path == Path { is_hit: true, detour: Detour::None }
    }

    pub fn build(&self) -> Arc<dyn Subject> {
        let cache = subject::new(self.profile);
        for key in (0..self.entries).map(|index| key(self.seed, index)) {
            assert!(cache.insert(key, value(key)), "a table could not be allocated");
        }
        if self.table == Table::Overfull {
            const NO_TAGS: usize = usize::from_ne_bytes([2; _]);
            let (table, extent) = cache.table().expect("it has entries");
            for offset in (LINK + 8..=LINK + extent.capacity()).step_by(8) {
                // SAFETY: a grouped table has a tag for each slot before its link.
                unsafe { Native::table_store(table, -(offset as isize), NO_TAGS, Site::FILL_TAG) };
            }
        }
        cache
    }

    /// Adds other keys until the table is a larger one, which a corrupt one cannot become.
    pub fn grow(&self, cache: &dyn Subject) {
        let capacity = cache.capacity();
        let mut others = (self.entries + STRANGERS..).map(|index| key(self.seed, index));
        others.find(|&key| !cache.insert(key, value(key)) || cache.capacity() != capacity);
    }
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = if self.path.is_hit { "hit" } else { "miss" };
        let detour = match self.path.detour {
            Detour::None => "",
            Detour::FalseTag => " after a false tag match",
            Detour::Collision => " after a collision",
            Detour::Wrap => " after a wrap",
        };
        let table = match self.table {
            Table::Perfect => "collision-free",
            Table::Scanned => "scanned",
            Table::Grouped => "grouped",
            Table::Overfull => "corrupt",
        };
        write!(f, "a {outcome}{detour} in a {table} table")
    }
}

/// One case for each path of each kind of table that the profile has.
pub fn find(profile: &'static str, shape: Shape) -> Result<Vec<Case>, String> {
    use Detour::{Collision, FalseTag, Wrap};
    const SCANS: &[Detour] = &[Detour::None, Collision, Wrap];
    // Each table is as full as it gets, so that it has collisions and soon grows.
    let tables: &[(Table, usize, &[Detour])] = match shape.hash {
        Hash::Tuned { direct_log2, .. } => &[
            (Table::Perfect, 2, &[Detour::None]),
            (Table::Scanned, 1 << (direct_log2 - 1), SCANS),
            (Table::Grouped, 1 << direct_log2, &[Detour::None, FalseTag, Collision, Wrap]),
            (Table::Overfull, 1 << direct_log2, &[Wrap]),
        ],
        _ => &[(Table::Scanned, 12, SCANS)],
    };
    let mut cases = Vec::new();
    for &(table, entries, detours) in tables {
        let outcomes: &[bool] = if table == Table::Overfull { &[false] } else { &[true, false] };
        let mut wanted: Vec<Path> = (detours.iter())
            .flat_map(|&detour| outcomes.iter().map(move |&is_hit| Path { is_hit, detour }))
            .collect();
        for seed in 0.. {
            let Some(&path) = wanted.first() else { break };
            let sought = Case { profile, table, seed, entries, path, key: NonZeroUsize::MAX };
            if seed == SEEDS {
                return Err(format!("no keys were found for {sought}"));
            }
            let cache = sought.build();
            for key in (0..entries + STRANGERS).map(|index| key(seed, index)) {
                let mut path = classify(&*cache, shape, key.get());
                if table == Table::Perfect {
                    path.detour = Detour::None;
                }
                if let Some(position) = wanted.iter().position(|&each| each == path) {
                    cases.push(Case { path: wanted.remove(position), key, ..sought });
                }
            }
        }
    }
    Ok(cases)
}

/// The offsets at which the twin loads tags and keys.
struct Footprints {
    buckets: usize,
    tags: Vec<isize>,
    keys: Vec<isize>,
}

impl twin::Loads for Footprints {
    fn buckets(&mut self) -> Option<usize> {
        Some(self.buckets)
    }

    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        match site {
            Site::READ_TAGS => self.tags.push(offset),
            Site::READ_KEY => self.keys.push(offset),
            _ => {}
        }
        // SAFETY: the cache is this thread's alone, and the twin stays within its mask.
        Some(unsafe { Native::table_load(table, offset, site) })
    }
}

fn classify(cache: &dyn Subject, shape: Shape, key: usize) -> Path {
    let (buckets, mask) = cache.header();
    let mut seen = Footprints { buckets, tags: Vec::new(), keys: Vec::new() };
    let outcome = twin::probe(&mut seen, shape, key, Probe::thorough(shape, key, mask));
    let is_hit = matches!(outcome, Outcome::Hit { .. });
    let places = if seen.tags.is_empty() { &seen.keys } else { &seen.tags };
    let detour = if places.windows(2).any(|pair| pair[0].abs_diff(pair[1]) > BUCKET) {
        Detour::Wrap
    } else if places.len() > 1 {
        Detour::Collision
    } else if !seen.tags.is_empty() && seen.keys.len() > usize::from(is_hit) {
        Detour::FalseTag
    } else {
        Detour::None
    };
    Path { is_hit, detour }
}
