//! A litmus test: two threads' shared accesses, and an outcome that must not happen.

use cache_core::seam::{self, Site};
use std::sync::atomic::Ordering;

use crate::machine::decode::Strength;

/// A shared word. Each starts at 0, and a test stores 1 to it at most once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    Buckets,
    Mask,
    Key,
    Value,
    Tags,
    /// Something that the inserter wrote, and that a hit leads the reader to.
    Data,
    Round,
    Answer,
    Mark,
}

impl Place {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub place: Place,
    pub is_store: bool,
    pub strength: Strength,
    /// The loads that its address is computed from.
    pub after: Vec<Place>,
    /// A second place that the same instruction loads.
    pub with: Option<Place>,
}

impl Access {
    pub fn places(&self) -> impl Iterator<Item = Place> {
        [self.place].into_iter().chain(self.with)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Access(Access),
    /// With its assembly.
    Fence(String),
}

impl Op {
    pub fn new(place: Place, is_store: bool, strength: Strength) -> Self {
        Self::Access(Access { place, is_store, strength, after: Vec::new(), with: None })
    }

    pub fn load(place: Place) -> Self {
        Self::new(place, false, Strength::Plain)
    }

    pub fn store(place: Place) -> Self {
        Self::new(place, true, Strength::Plain)
    }

    /// The arm64 access that a site's ordering compiles to. On x86_64 it is written as a plain one.
    pub fn at(site: Site, place: Place) -> Self {
        let is_store = site.access == seam::Access::Store;
        let strength = match site.ordering {
            Ordering::Relaxed => Strength::Plain,
            _ if is_store => Strength::Release,
            _ => Strength::Acquire,
        };
        Self::new(place, is_store, strength)
    }

    pub fn access(&self) -> Option<&Access> {
        match self {
            Self::Access(access) => Some(access),
            Self::Fence(_) => None,
        }
    }

    pub fn touches(&self, place: Place) -> bool {
        self.access().is_some_and(|access| access.place == place)
    }
}

/// The writer or collector, and the reader.
pub const WRITER: usize = 0;
pub const READER: usize = 1;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Program {
    pub threads: [Vec<Op>; 2],
    /// The bad outcome: which of its loads sees the store, and which does not.
    pub bad: Vec<(Place, bool)>,
}

/// A change that must let the bad outcome in.
#[derive(Clone, Copy, Debug)]
pub enum Weakening {
    /// The thread's access to the place loses its ordering, and the thread its fences.
    Plain(usize, Place),
    /// The reader's addresses no longer come from its load of the place, which is plain.
    Independent(Place),
    /// One `ldp` makes the reader's loads of both places.
    Pair(Place, Place),
    /// The thread accesses the place first of all. Nothing less matters on x86_64.
    Hoisted(usize, Place),
}

impl Program {
    /// Drops the plain accesses that the outcome does not name and no address depends on. That
    /// can only allow more, and the search doubles with each.
    pub fn pruned(mut self) -> Self {
        let mut needed: Vec<Place> = self.bad.iter().map(|&(place, _)| place).collect();
        needed.extend(self.accesses(READER).flat_map(|access| access.after.clone()));
        let is_idle =
            |access: &Access| access.strength == Strength::Plain && !needed.contains(&access.place);
        self.threads.iter_mut().for_each(|ops| ops.retain(|op| !op.access().is_some_and(is_idle)));
        self
    }

    pub fn weakened(&self, weakening: Weakening) -> Self {
        let mut twin = self.clone();
        match weakening {
            Weakening::Plain(thread, place) => {
                twin.threads[thread].retain(|op| op.access().is_some());
                twin.accesses(thread).filter(|access| access.place == place).for_each(|access| {
                    access.strength = Strength::Plain;
                });
            }
            Weakening::Independent(place) => {
                twin = self.weakened(Weakening::Plain(READER, place));
                twin.accesses(READER).for_each(|access| access.after.retain(|&load| load != place));
            }
            Weakening::Pair(first, second) => {
                twin = self.weakened(Weakening::Plain(READER, first));
                twin.threads[READER].retain(|op| !op.touches(second));
                twin.accesses(READER).filter(|access| access.place == first).for_each(|access| {
                    access.with = Some(second);
                });
            }
            Weakening::Hoisted(thread, place) => {
                twin.threads[thread].sort_by_key(|op| !op.touches(place));
            }
        }
        twin
    }

    fn accesses(&mut self, thread: usize) -> impl Iterator<Item = &mut Access> {
        self.threads[thread].iter_mut().filter_map(|op| match op {
            Op::Access(access) => Some(access),
            Op::Fence(_) => None,
        })
    }
}
