//! Linearizes one key's calls in a single sweep through time.
//!
//! The sweep keeps every *world* that the calls so far allow. A call in progress is *explained* in
//! a world once the key has had a value that fits its answer, and a writer may *act* once, at any
//! time before it returns. When a call returns, the worlds that do not explain it are dropped.

use super::{Event, Eviction, Op};

/// One bit for each call in progress.
type Set = u128;

/// Worlds multiply with the writers that overlap on one key; past this the search gives up.
const MOST_WORLDS: usize = 2048;

#[derive(Debug, PartialEq)]
pub(super) enum Outcome {
    Linearizable,
    /// No order explains this call.
    Stuck(Event),
    GaveUp,
}

#[derive(Clone, Copy, Default)]
struct World {
    value: Option<usize>,
    explained: Set,
    acted: Set,
}

impl World {
    /// Whatever can follow `other` can follow this world too.
    #[inline]
    fn covers(&self, other: &Self) -> bool {
        self.value == other.value
            && other.explained & !self.explained == 0
            && self.acted & !other.acted == 0
    }
}

struct Sweep {
    key: usize,
    eviction: Eviction,
    /// The calls in progress with their bits; the last returns first.
    pending: Vec<(Set, Event)>,
    worlds: Vec<World>,
}

/// `calls` are in order of call. An insert of another key among them may evict `key`.
#[inline]
pub(super) fn linearize(key: usize, calls: &[Event], eviction: Eviction) -> Outcome {
    let mut sweep = Sweep { key, eviction, pending: Vec::new(), worlds: vec![World::default()] };
    calls
        .iter()
        .try_for_each(|call| {
            sweep.finish_while(|pending| pending.precedes(call))?;
            sweep.begin(*call)
        })
        .and_then(|()| sweep.finish_while(|_| true))
        .err()
        .unwrap_or(Outcome::Linearizable)
}

impl Sweep {
    #[inline]
    fn begin(&mut self, call: Event) -> Result<(), Outcome> {
        let taken = self.pending.iter().fold(0, |taken, (bit, _)| taken | bit);
        let bit = Set::checked_shl(1, Set::trailing_ones(taken)).ok_or(Outcome::GaveUp)?;
        let place = self.pending.partition_point(|(_, other)| other.returned > call.returned);
        self.pending.insert(place, (bit, call));
        Ok(())
    }

    #[inline]
    fn finish_while(&mut self, is_over: impl Fn(&Event) -> bool) -> Result<(), Outcome> {
        while let Some(&(bit, call)) = self.pending.last().filter(|(_, call)| is_over(call)) {
            self.explore()?;
            self.pending.pop();
            self.worlds.retain(|world| world.explained & bit != 0);
            if self.worlds.is_empty() {
                return Err(Outcome::Stuck(call));
            }
            for world in &mut self.worlds {
                world.explained &= !bit;
                world.acted &= !bit;
            }
        }
        Ok(())
    }

    /// Adds every world that the writers in progress can bring about.
    #[inline]
    fn explore(&mut self) -> Result<(), Outcome> {
        let mut unexplored: std::collections::VecDeque<World> = self.worlds.drain(..).collect();
        while let Some(mut world) = unexplored.pop_front() {
            for (bit, call) in &self.pending {
                if self.fits(call.op, world.value) {
                    world.explained |= bit;
                }
            }
            if self.worlds.iter().any(|known| known.covers(&world)) {
                continue;
            }
            self.worlds.retain(|known| !world.covers(known));
            self.worlds.push(world);
            if self.worlds.len() > MOST_WORLDS {
                return Err(Outcome::GaveUp);
            }
            unexplored.extend(self.successors(world));
        }
        Ok(())
    }

    /// Whether `op` could have given its answer, and changed nothing, while the key had `value`.
    #[inline]
    fn fits(&self, op: Op, value: Option<usize>) -> bool {
        match op {
            Op::Get { result, .. } => result == value,
            Op::Insert { key, .. } if key != self.key => true,
            Op::Insert { kept, .. } => value.is_some() && (kept.is_none() || kept == value),
            Op::Clear => value.is_none(),
        }
    }

    #[inline]
    fn successors(&self, world: World) -> impl Iterator<Item = World> {
        let idle = self.pending.iter().filter(move |(bit, _)| world.acted & bit == 0);
        // All removers have the same effect, so it is best to spend the one that returns first.
        let removal = idle
            .clone()
            .rfind(|(_, call)| call.op.key() != Some(self.key))
            .map(|&(bit, _)| (bit, None));
        let may_fill = world.value.is_none() || self.eviction == Eviction::ByAnyInsert;
        let fills = idle.filter_map(move |&(bit, call)| match call.op {
            Op::Insert { key, value, kept } if key == self.key && may_fill => {
                kept.is_none_or(|kept| kept == value).then_some((bit, Some(value)))
            }
            _ => None,
        });
        fills.chain(removal).map(move |(bit, value)| World {
            value,
            explained: world.explained,
            acted: world.acted | bit,
        })
    }
}
