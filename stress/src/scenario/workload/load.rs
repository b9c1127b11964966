//! Mixes of free-running threads.

use crate::scenario::board::Keys;
use crate::scenario::run::Run;
use crate::scenario::traffic::Traffic;

pub fn growth(run: &Run) {
    Traffic { sizes: &[8, 20, 50, 120, 400], fills_per_cache: 1, ..Traffic::CHURN }.run(run);
}

pub fn clears(run: &Run) {
    Traffic { fills_per_cache: 1000, collector: true, ..Traffic::CHURN }.run(run);
}

pub fn collisions(run: &Run) {
    let (keys, sizes) = (&Keys::COLLIDING, &[3, 7, 24, 200]);
    Traffic { keys, sizes, fills_per_cache: 4, stalls: true, ..Traffic::CHURN }.run(run);
}

pub fn large(run: &Run) {
    let (keys, sizes) = (&[Keys::Scattered, Keys::Scattered, Keys::POINTERS], &[700, 3000, 6000]);
    Traffic { keys, sizes, fills_per_cache: 2, stalls: true, ..Traffic::CHURN }.run(run);
}

pub fn writers(run: &Run) {
    let sizes = &[3, 6, 12, 40, 150];
    Traffic { writers: 3, sizes, fills_per_cache: 3, ..Traffic::CHURN }.run(run);
}

pub fn stalls(run: &Run) {
    let readers = Some(run.plan.threads.max(3));
    let stalled = Traffic { readers, stalls: true, collector: true, ..Traffic::CHURN };
    Traffic { writers: 2, fills_per_cache: 6, ..stalled }.run(run);
}
