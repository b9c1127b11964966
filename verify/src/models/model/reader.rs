//! The reader's range: the portable twin, with whatever can happen between any two of its loads.

use cache_core::seam::{BUCKET, Outcome, Position, Probe, Shape, Site, twin};
use suite_common::report::Property;

use super::kernel::{self, Habit};
use super::memory::Place;
use super::sync;
use super::world::{self, count, record};

/// One pass through a range.
pub struct InFlight {
    buckets: usize,
    is_marked: bool,
    is_scan: bool,
    loads: usize,
    /// The latest offset of a key, and of tags.
    key: Option<isize>,
    tags: Option<isize>,
}

pub fn probe(buckets: usize, is_marked: bool, shape: Shape, key: usize, probe: Probe) -> Outcome {
    let is_scan = matches!(probe, Probe::Scan { .. });
    let mut flight = InFlight { buckets, is_marked, is_scan, loads: 0, key: None, tags: None };
    world::with(|world| world.me().depth += usize::from(is_marked));
    let outcome = (world::hooks().probe)(&mut flight, shape, key, probe);
    world::with(|world| world.me().depth -= usize::from(is_marked));
    if outcome == Outcome::Restarted {
        count("restarts");
        world::with(|world| world.me().caller = None);
        record("restart", false, |_| String::new());
    }
    outcome
}

impl InFlight {
    fn step(&mut self, place: Place, site: Site) -> Option<usize> {
        let hooks = world::hooks();
        let is_covered = (hooks.range_covers)(self.loads, site);
        let was_preempted = self.run_other_handler();
        let _cpu;
        let is_restarted = if self.is_marked {
            kernel::take_signal(if is_covered { Position::Leaving } else { Position::Outside })
        } else {
            _cpu = kernel::hold_cpu(kernel::tid(sync::me()));
            // An interrupt before the first load found the thread outside.
            world::with(|world| {
                let me = world.me();
                std::mem::take(&mut me.was_interrupted) && self.loads > 0
                    || matches!(me.habit, Habit::SingleStepped)
                    || was_preempted
            })
        };
        self.loads += 1;
        (!(is_restarted && is_covered && hooks.restarts)).then(|| (hooks.load)(place, site))
    }

    /// Runs a handler of the program's own on top of this reader, if one is due.
    fn run_other_handler(&self) -> bool {
        let due = world::with(|world| match world.me().habit.clone() {
            Habit::Interrupted(loads, handler)
                if loads == self.loads && world.checker.is_some() =>
            {
                world.me().habit = Habit::Ordinary;
                Some((handler, world.me().caller.take()))
            }
            _ => None,
        });
        let Some((handler, caller)) = due else { return false };
        count("nested_handlers");
        record("other handler", false, |_| "starts".to_owned());
        handler();
        kernel::take_signal(Position::Outside);
        record("other handler", false, |_| "returns".to_owned());
        world::with(|world| world.me().caller = caller);
        true
    }

    fn watch_progress(&mut self, table: usize, offset: isize, site: Site) {
        let capacity = world::with(|world| world.memory.table(table).extent.capacity());
        if self.loads > 2 * capacity + 4 {
            let summary =
                format!("A lookup in {capacity} slots was still going after {} loads.", self.loads);
            world::violate(Property::Terminates, summary);
        }
        let wrapped = match site {
            Site::READ_KEY if self.is_scan => {
                self.key.replace(offset).map(|before| before.abs_diff(offset) != BUCKET)
            }
            Site::READ_TAGS => self.tags.replace(offset).map(|before| before < offset),
            _ => None,
        };
        match wrapped {
            Some(true) => count("wraps"),
            Some(false) => count("collisions"),
            None => {}
        }
    }
}

impl twin::Loads for InFlight {
    #[track_caller]
    fn buckets(&mut self) -> Option<usize> {
        world::note_caller();
        self.step(Place::Atom(self.buckets), Site::READ_BUCKETS)
    }

    #[track_caller]
    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
        world::note_caller();
        if table == 0 {
            world::violate(Property::InBounds, "A lookup read through a null table.".to_owned());
        }
        self.watch_progress(table, offset, site);
        self.step(Place::Word { table, offset }, site)
    }
}
