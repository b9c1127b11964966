//! Which probes a lookup runs, and what it does when they are restarted.

use cache_core::profile::{Objc756Arm64, Profile, Standard};
use cache_core::seam::{Memory, RawCache, Readers, Site, gate_for};

use super::scripted::{Scripted, script};
use super::support::scattered;

pub const CHECKS: &[fn()] = &[
    only_a_table_with_collisions_takes_a_second_probe_to_miss,
    no_gate_passes_for_the_mask_of_a_grouped_table,
    a_marked_hit_takes_one_probe_in_a_perfect_or_grouped_table,
    a_restart_is_never_a_miss::<Standard>,
    a_restart_is_never_a_miss::<Objc756Arm64>,
];

fn a_restart_is_never_a_miss<P: Profile>() {
    let cache = RawCache::<Scripted, P>::for_class(16);
    cache.insert(5, 50).unwrap();
    // Under a mark, only the default profile has a short probe ahead of the four thorough ones.
    let most_marked = if P::SHAPE.is_tuned() { 5 } else { 4 };
    for (barrier, most_probes) in [(Some(Ok(())), 5), (None, most_marked)] {
        for restarts in 0..8 {
            script().barrier = barrier;
            script().restarts = restarts;
            script().probes = 0;
            assert_eq!(cache.get(5), 50);
            let script = script();
            assert_eq!(script.probes, most_probes.min(restarts + 1));
            assert_eq!(script.counted_at_read, usize::from(restarts >= most_probes));
            assert_eq!(Scripted::load(Scripted::counted_readers(), Site::READ_COUNT), 0);
        }
    }
}

fn only_a_table_with_collisions_takes_a_second_probe_to_miss() {
    script().barrier = Some(Ok(()));
    for (count, probes) in [(0, 1), (20, 1), (105, 2), (1000, 1)] {
        let cache = RawCache::<Scripted, Standard>::for_class(0);
        scattered(count).into_iter().for_each(|key| _ = cache.insert(key, key));
        script().probes = 0;
        assert_eq!((cache.get(3), script().probes), (0, probes), "among {count} keys");
    }
}

fn a_marked_hit_takes_one_probe_in_a_perfect_or_grouped_table() {
    script().barrier = None;
    for keys in [20, 1000].map(scattered) {
        let cache = RawCache::<Scripted, Standard>::for_class(0);
        keys.iter().for_each(|&key| _ = cache.insert(key, key));
        script().probes = 0;
        assert!(keys.iter().all(|&key| cache.get(key) == key));
        assert_eq!(script().probes, keys.len());
    }
}

fn no_gate_passes_for_the_mask_of_a_grouped_table() {
    // The first is as glibc 2.43 has it on x86_64, with 8 KiB of the program's own TLS.
    for area in [-8480, -224, 2336] {
        assert!(gate_for(area).is_some_and(|gate| gate.0 > 0));
    }
    assert!(gate_for(-1 << 33).is_none() && gate_for(1 << 31).is_none());
    for area in (4..40).flat_map(|log2| [-8 - (1 << log2), -1 << log2, (1 << log2) - 8]) {
        let is_in_reach = |gate: isize| gate > 0 && i32::try_from(area + 8).is_ok();
        assert!(gate_for(area).is_none_or(|gate| is_in_reach(gate.0)), "at {area}");
    }
}
