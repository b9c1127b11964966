//! The initializer rule: each runs once, superclass first, and other threads wait for it.
//!
//! A thread that would wait for itself, directly or through other waiting sends, goes on instead.
//! It gets right answers, and nothing is cached until every initializer above the class is done.

use super::cache::ClassCache;
use super::graph::Locked;
use super::node::{Member, RawClass};
use super::progress::Stage;
use super::raw::RawRuntime;
use crate::error::Error;
use crate::reclaim::Platform;

impl<P: Platform, C: ClassCache<P>, I> RawRuntime<P, C, I> {
    /// Runs or awaits the initializers that `class` needs. Gives the lock, and whether all are done.
    pub(super) fn initialize(
        &self,
        class: &RawClass<P, C>,
        run: &dyn Fn(I, &RawClass<P, C>),
    ) -> Result<(Locked<'_, P, C>, bool), Error> {
        let mut locked = self.graph.lock();
        'afresh: loop {
            let (lowest, moves) = (locked.member(class)?.ordinary(), self.graph.moves.get());
            let unsettled =
                || lowest.ancestry().take_while(|it| it.progress.settled_at.get() != moves);
            if unsettled().all(|member| member.progress.is_done()) {
                unsettled().for_each(|member| member.progress.settled_at.set(moves));
                return Ok((locked, true));
            }

            let (mut are_done, own_moves) = (true, lowest.moves.get());
            for member in Descent::new(lowest, unsettled().count()) {
                loop {
                    locked = match member.progress.stage::<P>() {
                        Stage::Pending => self.run_initializer(locked, member, run),
                        Stage::RunningOn(runner)
                            if !self.waiters.leads_to_me::<P>(&locked.guard, runner) =>
                        {
                            self.graph.under(self.waiters.wait_for::<P>(locked.guard, runner))
                        }
                        _ => break,
                    };
                    // Unless one of these says otherwise, the class still keeps its ancestors.
                    locked.member(class)?;
                    if (self.graph.moves.get(), lowest.moves.get()) != (moves, own_moves) {
                        continue 'afresh;
                    }
                }
                are_done &= member.progress.is_done();
                if are_done {
                    member.progress.settled_at.set(moves);
                }
            }
            return Ok((locked, are_done));
        }
    }

    fn run_initializer(
        &self,
        locked: Locked<'_, P, C>,
        member: Member<P, C>,
        run: &dyn Fn(I, &RawClass<P, C>),
    ) -> Locked<'_, P, C> {
        member.progress.claim::<P>();
        // SAFETY: this runtime prepared it.
        let (initializer, class) = (unsafe { member.progress.take::<I>() }, member.handle());
        drop(locked);
        let finish = Finish { runtime: self, class };
        if let Some(initializer) = initializer {
            run(*initializer, &finish.class);
        }
        drop(finish);
        self.graph.lock()
    }
}

/// Ends an initializer's run, even one that panics.
struct Finish<'a, P: Platform, C: ClassCache<P>, I> {
    runtime: &'a RawRuntime<P, C, I>,
    class: RawClass<P, C>,
}

impl<P: Platform, C: ClassCache<P>, I> Drop for Finish<'_, P, C, I> {
    fn drop(&mut self) {
        let mut guard = P::lock();
        self.class.progress.finish();
        self.runtime.waiters.release::<P>(&mut guard);
    }
}

/// A class and its nearest ancestors, from the top down. Links only point up, and a send must
/// not allocate, so it keeps one stretch for each halving of the chain.
struct Descent<P: Platform, C: ClassCache<P>> {
    /// The lowest class of each stretch that is still to come, and its length.
    stretches: [(Member<P, C>, usize); usize::BITS as usize],
    count: usize,
}

impl<P: Platform, C: ClassCache<P>> Descent<P, C> {
    fn new(lowest: Member<P, C>, length: usize) -> Self {
        Self { stretches: [(lowest, length); _], count: usize::from(length != 0) }
    }
}

impl<P: Platform, C: ClassCache<P>> Iterator for Descent<P, C> {
    type Item = Member<P, C>;

    fn next(&mut self) -> Option<Self::Item> {
        self.count = self.count.checked_sub(1)?;
        let (mut lowest, mut length) = self.stretches[self.count];
        while length > 1 {
            let lower_half = length / 2;
            self.stretches[self.count] = (lowest, lower_half);
            self.count += 1;
            (lowest, length) = (lowest.ancestry().nth(lower_half)?, length - lower_half);
        }
        Some(lowest)
    }
}
