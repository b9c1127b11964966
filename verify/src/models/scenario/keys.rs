//! Finds keys that drive a layout down a given path, by trying them on the real code.

use cache_core::seam::{Outcome, Probe, Shape, Site, twin};
use std::cell::RefCell;

use super::Layout;
use crate::models::model::kernel::{Habit, Task};
use crate::models::model::reader::InFlight;
use crate::models::model::world;

const LONGEST: usize = 16;
const TRIALS: usize = 20_000;

pub struct Keys(pub &'static Layout);

/// Keys to insert beforehand, and the one that the race is about.
pub struct Chosen {
    pub before: Vec<usize>,
    pub last: usize,
}

/// What inserting one more key did.
struct Insertion {
    key: usize,
    capacity: usize,
    is_in_place: bool,
    /// The offsets of the keys, or of the tags, that a lookup then reads.
    path: Vec<isize>,
    /// The same for the key before it.
    previous_path: Vec<isize>,
}

impl Keys {
    /// The last key goes into a table that has others.
    pub fn filling(&self) -> Chosen {
        self.search(|_, new| new.is_in_place)
    }

    /// The last key makes the table grow, and lands beyond the old one's end.
    pub fn growing(&self) -> Chosen {
        self.search(|old, new| new.capacity > old.capacity && old.ends_before(&new.path))
    }

    /// The last key makes the table grow, and the one before it then belongs beyond the old end.
    pub fn moving(&self) -> Chosen {
        self.search(|old, new| new.capacity > old.capacity && old.ends_before(&new.previous_path))
    }

    /// The last key brings a table of the same size: a new hash, or a fresh start at the largest.
    pub fn replacing(&self) -> Chosen {
        self.search(|old, new| new.capacity == old.capacity && !new.is_in_place)
    }

    /// The last key goes into the same table, and is the first there to leave its home.
    pub fn displacing(&self) -> Chosen {
        self.search(|_, new| new.is_in_place && new.path.len() > 1)
    }

    /// The last key makes a grouped table grow.
    pub fn growing_from_groups(&self) -> Chosen {
        let is_grouped = |table: &Insertion| table.path.first().is_some_and(|&offset| offset < 0);
        self.search(|old, new| is_grouped(old) && old.capacity >= 16 && new.capacity > old.capacity)
    }

    /// The last key goes into the same table, where its lookup passes the end and wraps.
    pub fn wrapping(&self) -> Chosen {
        let is_far = |pair: &[isize]| {
            if pair[0] < 0 { pair[0] < pair[1] } else { pair[0].abs_diff(pair[1]) > 16 }
        };
        self.search(|_, new| new.is_in_place && new.path.windows(2).any(is_far))
    }

    /// Two keys that each take the same bucket when alone in a table.
    pub fn rivals(&self) -> (usize, usize) {
        let bucket = |key| {
            let alone = self.insert_all([key].into_iter());
            alone[0].path.clone()
        };
        let rival = (3..0x100).find(|&key| bucket(key) == bucket(2));
        (2, rival.expect("a small table has few buckets"))
    }

    /// As `growing`, and further keys of which the last makes the table grow again.
    pub fn growing_twice(&self) -> (Chosen, Vec<usize>) {
        let first = self.growing();
        let known = first.before.len() + 1;
        let further = (1..).map(|index| 0x8000 + index * 0x13);
        let keys = first.before.iter().chain([&first.last]).copied().chain(further);
        let insertions = self.insert_all(keys.take(4 * LONGEST));
        let capacity = insertions[known - 1].capacity;
        let same = insertions[known..].iter().take_while(|next| next.capacity == capacity).count();
        let more = insertions[known..=known + same].iter().map(|next| next.key).collect();
        (first, more)
    }

    /// The shortest run of keys, of those tried, whose last insert passes `test`.
    fn search(&self, test: impl Fn(&Insertion, &Insertion) -> bool) -> Chosen {
        let mut random = fastrand::Rng::with_seed(1);
        for trial in 0..TRIALS {
            let mut keys: Vec<usize> = (2..0x100).collect();
            random.shuffle(&mut keys);
            keys.truncate((2 + trial / 40).min(LONGEST));
            let insertions = self.insert_all(keys.iter().copied());
            if let Some(index) = insertions.windows(2).position(|pair| test(&pair[0], &pair[1])) {
                return Chosen { before: keys[..=index].to_vec(), last: keys[index + 1] };
            }
        }
        panic!("no keys take the layout {} down the path that this scenario needs", self.0.name)
    }

    fn insert_all(&self, keys: impl Iterator<Item = usize>) -> Vec<Insertion> {
        world::begin(None, vec![Task::new("setup", Habit::Ordinary)]);
        world::with(|world| world.tampering.hooks.probe = probe_noting_path);
        let cache = self.0.cache();
        let path_of = |key| {
            cache.get(key);
            PATH.take()
        };
        let mut previous = None;
        let insert = |key| {
            let table = cache.table();
            cache.insert(key, key).expect("the model has memory");
            Insertion {
                key,
                capacity: cache.occupancy().0,
                is_in_place: table == cache.table(),
                path: path_of(key),
                previous_path: previous.replace(key).map(path_of).unwrap_or_default(),
            }
        };
        let insertions = keys.map(insert).collect();
        drop(cache);
        world::end();
        insertions
    }
}

impl Insertion {
    fn ends_before(&self, path: &[isize]) -> bool {
        let capacity = self.capacity as isize;
        // Past any end marker, or before the tags.
        path.first().is_some_and(|&offset| offset > 16 * capacity + 8 || offset < -16 - capacity)
    }
}

thread_local!(static PATH: RefCell<Vec<isize>> = const { RefCell::new(Vec::new()) });

fn probe_noting_path(flight: &mut InFlight, shape: Shape, key: usize, probe: Probe) -> Outcome {
    struct Noting<'a>(&'a mut InFlight, Site);

    impl twin::Loads for Noting<'_> {
        fn buckets(&mut self) -> Option<usize> {
            PATH.take();
            self.0.buckets()
        }

        fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize> {
            if site == self.1 {
                PATH.with_borrow_mut(|path| path.push(offset));
            }
            self.0.word(table, offset, site)
        }
    }

    let site = if matches!(probe, Probe::Group { .. }) { Site::READ_TAGS } else { Site::READ_KEY };
    twin::probe(&mut Noting(flight, site), shape, key, probe)
}
