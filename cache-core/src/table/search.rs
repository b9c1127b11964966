//! Looks for a multiplier under which few keys of a direct table collide, or none.
//!
//! It runs under the writers' lock, so it calls no allocator, and takes 600 bytes of stack.

use std::marker::PhantomData;
use std::mem::MaybeUninit;

use super::view::View;
use crate::layout::{BUCKET, DIRECT_LOG2, Layout, tuned};
use crate::reclaim::Platform;
use crate::site::Site;

/// Up to this many keys are copied out of their table, which makes each try several times faster.
const GATHERED: usize = 64;
const BITS: usize = usize::BITS as usize;

/// What to look for.
#[derive(Clone, Copy)]
pub struct Goal {
    pub log2: u8,
    pub tries: usize,
    /// Whether a multiplier under which keys collide is of any use.
    pub may_collide: bool,
}

#[derive(Clone, Copy)]
pub struct Found {
    pub multiplier: usize,
    pub is_perfect: bool,
}

/// Room for the keys of a small table.
pub type Room = [MaybeUninit<usize>; GATHERED];

/// The keys of an old table, and one more.
pub struct Search<'a, P, L> {
    gathered: &'a [usize],
    /// The table, if its keys are too many to gather.
    rest: Option<&'a View<P, L>>,
    count: usize,
}

impl<'a, P: Platform, L: Layout> Search<'a, P, L> {
    /// `count` is the number of keys in all.
    pub fn new(room: &'a mut Room, old: Option<&'a View<P, L>>, key: usize, count: usize) -> Self {
        room[0].write(key);
        let mut length = 1;
        let rest = old.filter(|_| count >= GATHERED);
        if let (Some(old), None) = (old, rest) {
            // With no branch on whether a slot is empty, which no CPU could predict.
            for key in old.keys() {
                room[length].write(key);
                length = (length + usize::from(key != 0)).min(GATHERED - 1);
            }
        }
        // SAFETY: `length` passes only what has been written.
        Self { gathered: unsafe { room[..length].assume_init_ref() }, rest, count }
    }

    /// The best multiplier of those tried, if it meets the goal.
    pub fn run(&self, guard: &mut P::Guard, goal: Goal) -> Option<Found> {
        if goal.log2 <= DIRECT_LOG2 {
            return self.run_with(&mut [0; _], goal);
        }
        // One bit for each slot.
        let extent = L::SHAPE.extent(goal.log2 - (BUCKET * 8).ilog2() as u8, 0);
        let table = P::allocate(guard, extent)?;
        let words = (1 << goal.log2) / BITS;
        let found = self.run_with(&mut Borrowed::<P> { table, words, of: PhantomData }, goal);
        // SAFETY: the table was never published.
        unsafe { P::free(guard, table, extent) };
        found
    }

    fn run_with(&self, taken: &mut impl Taken, goal: Goal) -> Option<Found> {
        let (mut best, mut fewest) = (None, if goal.may_collide { usize::MAX } else { 1 });
        // Those that failed for fewer keys would fail again, so each count gets its own.
        for multiplier in (self.count << 16..).take(goal.tries).map(tuned::multiplier) {
            taken.reset();
            let mut collisions = 0;
            let mut is_no_better = |key: usize| {
                let slot = key.wrapping_mul(multiplier) >> (BITS - usize::from(goal.log2));
                collisions += usize::from(taken.take(slot));
                collisions == fewest
            };
            if self.gathered.iter().any(|&key| is_no_better(key))
                || self.rest.is_some_and(|old| old.keys().any(|key| key != 0 && is_no_better(key)))
            {
                continue;
            }
            (best, fewest) = (Some(Found { multiplier, is_perfect: collisions == 0 }), collisions);
            if fewest == 0 {
                break;
            }
        }
        best
    }
}

/// The slots that keys have taken in one try.
trait Taken {
    fn reset(&mut self);
    /// Tells whether the slot was taken before.
    fn take(&mut self, slot: usize) -> bool;
}

impl Taken for [usize; (1 << DIRECT_LOG2) / BITS] {
    fn reset(&mut self) {
        *self = [0; _];
    }

    #[inline(always)]
    fn take(&mut self, slot: usize) -> bool {
        let (word, bit) = (&mut self[slot / BITS % self.len()], 1 << (slot % BITS));
        std::mem::replace(word, *word | bit) & bit != 0
    }
}

/// A table from the pool, used as so many words of bits.
struct Borrowed<P> {
    table: usize,
    words: usize,
    of: PhantomData<P>,
}

impl<P: Platform> Borrowed<P> {
    fn update(&mut self, word: usize, change: impl FnOnce(usize) -> usize) -> usize {
        let offset = ((word & (self.words - 1)) * size_of::<usize>()) as isize;
        // SAFETY: the search owns the table, which has `words` words.
        unsafe {
            let before = P::table_load(self.table, offset, Site::UNDER_LOCK);
            P::table_store(self.table, offset, change(before), Site::UNDER_LOCK);
            before
        }
    }
}

impl<P: Platform> Taken for Borrowed<P> {
    fn reset(&mut self) {
        (0..self.words).for_each(|word| _ = self.update(word, |_| 0));
    }

    fn take(&mut self, slot: usize) -> bool {
        let bit = 1 << (slot % BITS);
        self.update(slot / BITS, |bits| bits | bit) & bit != 0
    }
}
