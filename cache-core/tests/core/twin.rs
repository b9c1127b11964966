//! Each assembly reader gives what its portable twin gives, on corrupt tables too.

use cache_core::profile::Profile;
use cache_core::seam::{self, Gate, Memory, Native, Outcome, Probe, Readers, Site, twin};
use proptest::prelude::*;

use crate::for_each_profile;
use crate::support::{Words, fill, seeded};

/// Loads that stay inside the table, or fail the test.
struct Bounded {
    word: usize,
    offsets: std::ops::Range<isize>,
}

impl twin::Loads for Bounded {
    fn buckets(&mut self) -> Option<usize> {
        Some(self.word)
    }

    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        assert!(self.offsets.contains(&offset));
        // SAFETY: it is in the table, which no other thread uses.
        Some(unsafe { Native::table_load(table, offset, site) })
    }
}

/// Only a scan gives its table, and a probe of groups takes a stored 0 for a miss.
fn visible(outcome: Outcome, probe: Probe) -> Outcome {
    match (outcome, probe) {
        (_, Probe::Scan { .. }) => outcome,
        (Outcome::Hit { stored: 0, .. }, Probe::Group { .. }) => Outcome::Miss,
        (Outcome::Hit { stored, .. }, _) => Outcome::Hit { stored, table: 0 },
        _ => outcome,
    }
}

fn compare<P: Profile>(cache: &Words<P>, key: usize) {
    // SAFETY: nothing is inserted through it.
    let raw = unsafe { seam::raw(cache) };
    let ((buckets, mask), (_, extent)) = (raw.header(), raw.table().unwrap());
    let offsets = -(extent.before() as isize)..(extent.bytes() - extent.before()) as isize;
    let mut loads = Bounded { word: Native::load(buckets, Site::UNDER_LOCK), offsets };
    let gate = Native::gate();

    let thorough = Probe::thorough(P::SHAPE, key, Native::load(mask, Site::UNDER_LOCK));
    // A mask that is out of date may send any probe to a tuned table.
    let hash = key.wrapping_mul(seam::tuned::multiplier(key % 3));
    let stale = [Probe::First { hash }, Probe::Scan { start: hash, byte_mask: 0 }];
    let mut probes = vec![thorough];
    if P::SHAPE.is_tuned() {
        probes.extend(stale.into_iter().chain([Probe::Group { hash }]));
        if let Probe::Scan { start, .. } = thorough {
            probes.push(Probe::First { hash: start });
        }
    }
    for probe in probes {
        let expected = visible(twin::probe(&mut loads, P::SHAPE, key, probe), probe);
        if probe == thorough {
            // SAFETY: the probe is for this cache, whose table nobody retires.
            let run = || unsafe { Native::probe::<P, true>(gate, buckets, key, probe) };
            assert_eq!(to_its_end(run), Some(expected));
        }
        if gate != Gate::MARKED {
            // SAFETY: as above, and the gate is restartable.
            let run = || unsafe { Native::probe::<P, false>(gate, buckets, key, probe) };
            assert_eq!(to_its_end(run), Some(expected));
        }
    }
}

/// Starts again after a restart, as a lookup does. Preemption or another test's collection causes one.
fn to_its_end(probe: impl Fn() -> Outcome) -> Option<Outcome> {
    std::iter::repeat_with(probe).take(100).find(|&outcome| outcome != Outcome::Restarted)
}

for_each_profile!(assembly_agrees);
fn assembly_agrees<P: Profile>() {
    let keys = prop_oneof![1..12_usize, 1..900_usize]
        .prop_flat_map(|count| prop::collection::vec(2..2000_usize, count));
    let junk = prop_oneof![0..2000_usize, Just(1), any::<usize>()];
    let damage = (0..4_u8, prop::collection::vec(junk, 1..40));
    proptest!(seeded(48), |(keys in keys, (extent_of_damage, junk) in damage, shift in 0..8_u32)| {
        let cache = Words::<P>::new();
        fill(&cache, keys.iter().map(|key| key << shift));
        // SAFETY: nothing is inserted through it.
        let (table, extent) = unsafe { seam::raw(&cache) }.table().unwrap();
        let offsets = (-(extent.before() as isize)..(extent.bytes() - extent.before()) as isize).step_by(8);
        for (offset, &junk) in offsets.zip(junk.iter().cycle()) {
            // SAFETY: it is in the table, which no other thread uses.
            unsafe {
                let word = match (extent_of_damage, Native::table_load(table, offset, Site::UNDER_LOCK)) {
                    (1, _) if junk % 5 == 0 => junk,
                    // No empty bucket, group with room or end marker is left.
                    (2, _) if offset < 0 => junk | 1 << 56,
                    (2, 0 | 1) => junk.max(2),
                    (3, _) => junk,
                    (_, intact) => intact,
                };
                Native::table_store(table, offset, word, Site::UNDER_LOCK);
            }
        }
        for key in keys.iter().map(|key| key << shift).chain(junk).chain(2..40).filter(|&key| key > 1) {
            compare(&cache, key);
        }
    });
}
