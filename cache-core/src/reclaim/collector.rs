//! One collection: note what is retired, get proof with no lock held, and free that much.
//!
//! Collectors do not exclude each other. Each frees whatever is left of the tables that were
//! retired before it began.

use std::time::Duration;

use super::Platform;
use super::round::Round;
use crate::outcome::{Backend, Collection, Obstacle, Reason};
use crate::site::Site;

/// After a writer's attempt fails, the next waits this many times as long as it took.
const REST_FACTOR: u32 = 20;
const SHORTEST_REST: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_millis(200);

/// How long a collection waits for proof.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// For a thread that only needs a CPU to answer.
    slow: Duration,
    /// For one that may stay as it is for ever.
    stuck: Duration,
}

impl Patience {
    /// That of `collect`.
    pub const ORDINARY: Self =
        Self { slow: Duration::from_millis(700), stuck: Duration::from_millis(100) };
    /// That of a writer, which leaves the rest to a later one.
    const WRITER: Self = Self { slow: Duration::from_millis(1), stuck: Duration::ZERO };

    /// That of a writer whose insert would otherwise be refused.
    const REFUSED_WRITER: Self = Self { stuck: Duration::from_millis(10), ..Self::ORDINARY };

    /// Waits `limit`, whatever stands in the way.
    pub const fn forced(limit: Duration) -> Self {
        Self { slow: limit, stuck: limit }
    }
}

/// The proof, so far, that no reader holds any of the first `retired` tables.
pub(super) struct Grace {
    retired: u64,
    next: Step,
}

enum Step {
    Restart,
    Ask(Round),
    AwaitCountedReaders,
    Impossible(Reason),
}

impl Grace {
    fn begin<P: Platform>(guard: &mut P::Guard) -> Self {
        let next = match P::backend() {
            Ok(Backend::Rseq) => Step::Restart,
            Ok(Backend::Signal) => Step::Ask(Round::open::<P>(guard)),
            Err(error) => Step::Impossible(Reason::NoBackend(error)),
        };
        Self { retired: guard.garbage.retired, next }
    }

    fn poll<P: Platform>(&mut self) -> Result<(), Obstacle> {
        match &mut self.next {
            Step::Restart => P::restart_readers()?,
            Step::Ask(round) => round.poll::<P>()?,
            Step::AwaitCountedReaders => {}
            Step::Impossible(reason) => return Err((*reason).into()),
        }
        self.next = Step::AwaitCountedReaders;
        P::fence(Site::COLLECTOR_FENCE);
        match P::load(P::counted_readers(), Site::READ_COUNT) as u32 {
            0 => Ok(()),
            _ => Err(Reason::CountedReader.into()),
        }
    }

    /// Polls until there is proof, or patience has run out since `started`. A collection that
    /// succeeds at once needs no clock, so `started` may be left to this to fill in.
    fn wait<P: Platform>(
        &mut self,
        patience: Patience,
        mut started: Option<Duration>,
    ) -> Result<(), Obstacle> {
        let mut polls = 0_u32;
        while let Err(obstacle) = self.poll::<P>() {
            let limit = match obstacle.reason {
                Reason::NoAnswer | Reason::BarrierUnproven | Reason::CountedReader => patience.slow,
                Reason::BlocksSignal | Reason::ReaderUnderHandler | Reason::SignalRefused(_) => {
                    patience.stuck
                }
                _ => Duration::ZERO,
            };
            let now = P::now();
            if now.saturating_sub(*started.get_or_insert(now)) >= limit {
                return Err(obstacle.named(P::thread_name));
            }
            P::pause(polls);
            polls = polls.saturating_add(1);
        }
        Ok(())
    }

    fn conclude<P: Platform>(
        &self,
        guard: &mut P::Guard,
        proof: Result<(), Obstacle>,
    ) -> Collection {
        let mut collection = Collection::default();
        while proof.is_ok()
            && let Some((table, extent)) = guard.garbage.pop::<P>(self.retired)
        {
            // SAFETY: since the table was retired, every thread has been seen outside the reader
            // or restarted, and no counted reader was left.
            unsafe { P::free(guard, table, extent) };
            collection.freed_tables += 1;
            collection.freed_bytes += extent.bytes();
        }
        // Another collector may have done what this one could not.
        let freed = guard.garbage.freed;
        collection.obstacle = proof.err().filter(|_| freed < self.retired);
        collection.kept_bytes = guard.garbage.bytes;
        guard.unfinished.take_if(|(grace, _)| grace.retired <= freed);
        guard.counts.note(&collection);
        collection
    }
}

/// Frees all that was retired before the call, or tells why not.
pub fn collect<P: Platform>(patience: Patience) -> Collection {
    let mut guard = P::lock();
    if guard.garbage.bytes == 0 {
        return Collection::default();
    }
    let mut grace = Grace::begin::<P>(&mut guard);
    drop(guard);
    let proof = grace.wait::<P>(patience, None);
    grace.conclude::<P>(&mut P::lock(), proof)
}

/// Lets go of the lock, and collects if there is enough garbage. Tells whether it freed any.
#[inline]
pub fn collect_if_due<P: Platform>(guard: P::Guard) -> bool {
    let bytes = guard.garbage.bytes;
    let is_due = bytes >= guard.threshold || bytes > guard.garbage_limit;
    is_due && !guard.writer_collects && collect_as_writer::<P>(guard)
}

/// Lets go of the lock, and tries harder to free garbage that is past its limit. Tells whether
/// it did. After a failure, writers try no harder than usual for a while.
#[cold]
pub fn make_room<P: Platform>(guard: P::Guard) -> bool {
    let started = P::now();
    if started < guard.hopeless_until {
        return collect_if_due::<P>(guard);
    }
    drop(guard);
    let is_freed = collect::<P>(Patience::REFUSED_WRITER).obstacle.is_none();
    if !is_freed {
        let now = P::now();
        P::lock().hopeless_until =
            now + (now.saturating_sub(started) * REST_FACTOR).max(SHORTEST_REST);
    }
    is_freed
}

/// A writer waits only briefly. The proof that it has by then is kept for the next.
#[cold]
fn collect_as_writer<P: Platform>(mut guard: P::Guard) -> bool {
    let started = P::now();
    let (mut grace, patience) = match guard.unfinished.take_if(|(_, resume)| *resume <= started) {
        Some((grace, _)) => (grace, Patience::forced(Duration::ZERO)),
        None if guard.unfinished.is_some() => return false,
        None => (Grace::begin::<P>(&mut guard), Patience::WRITER),
    };
    guard.writer_collects = true;
    drop(guard);

    let proof = grace.wait::<P>(patience, Some(started));

    let mut guard = P::lock();
    guard.writer_collects = false;
    let collection = grace.conclude::<P>(&mut guard, proof);
    if collection.obstacle.is_some() {
        let now = P::now();
        let rest = (now.saturating_sub(started) * REST_FACTOR).clamp(SHORTEST_REST, LONGEST_REST);
        guard.unfinished = Some((grace, now + rest));
    }
    collection.freed_tables != 0
}
