//! `cache-verify show`: a real cache's table after each insert, as a debugger would show it.

use std::fmt::Write;
use std::num::NonZeroUsize;

use cache_core::Cache;
use cache_core::profile::{self, Profile, Visitor};
use cache_core::seam::{self, BUCKET, Direction, Memory, Native, Probe, Site};
use serde::Serialize;
use serde_json::{Value, json};
use suite_common::report::FORMAT;
use suite_common::suggest;

#[derive(Serialize)]
struct Step {
    key: usize,
    capacity: usize,
    occupied: usize,
    slots: Vec<usize>,
    /// Where the key's probe starts. In a grouped table, that is its group's first slot.
    home: usize,
    collided: bool,
    grew: bool,
    /// Entries that went with the old table.
    discarded: usize,
    duplicate: bool,
}

pub fn parse_key(text: &str) -> Result<NonZeroUsize, String> {
    let number = match text.to_lowercase().strip_prefix("0x") {
        Some(digits) => usize::from_str_radix(digits, 16),
        None => text.parse(),
    };
    let number = number.map_err(|error| format!("a key is a decimal or 0x number: {error}"))?;
    NonZeroUsize::new(number).ok_or_else(|| "0 marks an empty slot, and cannot be a key".to_owned())
}

pub fn show(profile: &str, keys: &[NonZeroUsize]) -> Result<(String, Value), String> {
    profile::visit(profile, Show(keys))
        .ok_or_else(|| suggest::unknown("profile", profile, profile::NAMES))?
}

struct Show<'a>(&'a [NonZeroUsize]);

impl Visitor for Show<'_> {
    type Output = Result<(String, Value), String>;

    fn visit<P: Profile>(self) -> Self::Output {
        let cache = Cache::<NonZeroUsize, NonZeroUsize, P>::new();
        let steps = self.0.iter().map(|&key| insert(&cache, key)).collect::<Result<Vec<_>, _>>()?;
        let text = steps.iter().map(|step| draw(step, P::SHAPE.direction)).collect();
        Ok((text, json!({"format": FORMAT, "profile": P::NAME, "steps": steps})))
    }
}

fn insert<P: Profile>(
    cache: &Cache<NonZeroUsize, NonZeroUsize, P>,
    key: NonZeroUsize,
) -> Result<Step, String> {
    let (capacity_before, occupied_before, duplicate) =
        (cache.capacity(), cache.len(), cache.get(key).is_some());
    cache.insert(key, key).map_err(|error| format!("cannot insert {key:#x}: {error}"))?;

    let (key, capacity, occupied) = (key.get(), cache.capacity(), cache.len());
    let slots: Vec<usize> =
        cache.slots().into_iter().map(|slot| slot.map_or(0, NonZeroUsize::get)).collect();
    // SAFETY: nothing is inserted through it.
    let (word, mask) = unsafe { seam::raw(cache) }.header();
    let [word, mask] = [word, mask].map(|atom| Native::load(atom, Site::UNDER_LOCK));
    let (home, width) = match Probe::thorough(P::SHAPE, key, mask) {
        Probe::Group { hash } => (seam::Group::of(hash, word).bucket(0) / BUCKET, 8),
        Probe::Scan { start, .. } | Probe::First { hash: start } => {
            (P::SHAPE.home(start, word) / BUCKET % capacity, 1)
        }
    };
    Ok(Step {
        collided: !slots[home..home + width].contains(&key),
        grew: capacity_before != 0 && capacity > capacity_before,
        discarded: occupied_before + usize::from(!duplicate) - occupied,
        key,
        capacity,
        occupied,
        slots,
        home,
        duplicate,
    })
}

fn draw(step: &Step, direction: Direction) -> String {
    let Step { key, capacity, occupied, .. } = *step;
    let mut text =
        format!("insert {key:#x}: capacity {capacity}, mask {}, occupied {occupied}", capacity - 1);
    let remarks = [
        step.duplicate.then(|| "already there".to_owned()),
        step.grew.then(|| "grew".to_owned()),
        (step.discarded != 0).then(|| format!("discarded {}", step.discarded)),
    ];
    remarks.into_iter().flatten().for_each(|remark| text += &format!("; {remark}"));
    text.push('\n');

    let marker = match direction {
        Direction::UpToMarkerLast => Some(capacity - 1),
        Direction::UpToMarkerAfter => Some(capacity),
        Direction::Up | Direction::Down => None,
    };
    let width = capacity.to_string().len();
    for slot in 0..=capacity {
        let content = match step.slots.get(slot) {
            _ if marker == Some(slot) => "end marker".to_owned(),
            // A large table shows only what it holds.
            Some(0) if capacity <= 16 => "-".to_owned(),
            None | Some(0) => continue,
            Some(&new) if new == key && step.collided => {
                format!("{key:#x}  <- collision: its home is {}", step.home)
            }
            Some(&new) if new == key => format!("{key:#x}  <-"),
            Some(other) => format!("{other:#x}"),
        };
        let _ = writeln!(text, "  [{slot:width$}] {content}");
    }
    text + "\n"
}
