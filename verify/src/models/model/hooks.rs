//! The places where a planted bug can wrap the machine.

use cache_core::seam::{self, Outcome, Position, Probe, Shape, Sighting, Site, Tid, twin};

use super::memory::{self, Place};
use super::reader::InFlight;
use super::{Model, kernel};

#[derive(Clone, Copy)]
pub struct Hooks {
    pub load: fn(Place, Site) -> usize,
    pub store: fn(Place, usize, Site),
    pub free: fn(usize),
    pub lock: fn(),
    pub unlock: fn(),
    pub probe: fn(&mut InFlight, Shape, usize, Probe) -> Outcome,
    /// Whether the range covers the load at this site, after so many others.
    pub range_covers: fn(usize, Site) -> bool,
    /// Whether a reader that is found in its range is restarted.
    pub restarts: bool,
    pub answer: fn(Tid, Position, usize),
    pub inspect: fn(Tid) -> Sighting,
    pub next_reader: fn(&mut usize) -> Option<Tid>,
    /// Whether a send caches its answer whatever the class's initializer is doing.
    pub always_caches: bool,
}

impl Hooks {
    pub const SOUND: Self = Self {
        load: memory::load,
        store: memory::store,
        free: memory::free,
        lock: kernel::lock_writers,
        unlock: kernel::unlock_writers,
        probe: |flight, shape, key, probe| twin::probe(flight, shape, key, probe),
        range_covers: |_, _| true,
        restarts: true,
        answer: seam::answer::<Model>,
        inspect: kernel::inspect,
        next_reader: kernel::next_reader,
        always_caches: false,
    };
}
