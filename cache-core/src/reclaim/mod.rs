//! The life of a table: allocated, retired, and freed once no reader can hold it.
//!
//! One rule covers the collector: free only on positive proof for every thread. On any doubt
//! keep the garbage, return soon, and say why. It never waits while it holds the writers' lock.

mod collector;
mod garbage;
mod round;
mod statistics;

use std::ops::DerefMut;
use std::time::Duration;

pub use collector::{Patience, collect, collect_if_due, make_room};
pub use round::{Position, answer};
pub use statistics::{LiveTables, Statistics, statistics};

use crate::error::Error;
use crate::layout::Extent;
use crate::platform::{Memory, Readers, Threads};
use collector::Grace;
use garbage::Garbage;
use statistics::Counts;

/// A whole machine, whose lock guards the collector's state.
pub trait Platform: Memory<Guard: DerefMut<Target = Shared>> + Readers + Threads {}

impl<P: Memory<Guard: DerefMut<Target = Shared>> + Readers + Threads> Platform for P {}

/// What the writers' lock guards, besides the caches themselves.
pub struct Shared {
    /// From this many bytes of garbage on, writers collect.
    pub threshold: usize,
    /// Past this many, no table is made.
    pub garbage_limit: usize,
    pub(crate) counts: Counts,
    garbage: Garbage,
    /// Whether a writer is collecting, so that others need not.
    writer_collects: bool,
    /// A writer's attempt that lacks proof, and when the next writer may go on with it.
    unfinished: Option<(Grace, Duration)>,
    /// Until then, an insert past the garbage limit does not wait for proof.
    hopeless_until: Duration,
}

impl Shared {
    /// The state of a new process.
    pub const NEW: Self = Self {
        threshold: 32 << 10,
        garbage_limit: 64 << 20,
        counts: Counts::ZERO,
        garbage: Garbage::EMPTY,
        writer_collects: false,
        unfinished: None,
        hopeless_until: Duration::ZERO,
    };

    /// Every table is future garbage, so none is made while garbage is past its limit.
    pub(crate) fn admit_table(&mut self) -> Result<(), Error> {
        if self.garbage.bytes <= self.garbage_limit {
            return Ok(());
        }
        self.counts.refused_inserts += 1;
        Err(Error::GarbageLimit)
    }

    /// Forgets what threads that the child of a `fork` lacks were doing.
    pub(crate) fn forget_other_threads(&mut self) {
        self.hopeless_until = Duration::ZERO;
        self.writer_collects = false;
        self.unfinished = None;
    }

    /// Gives up, unfreed, all that a fork may have caught half changed.
    pub(crate) fn abandon_garbage(&mut self) {
        let Garbage { retired, .. } = self.garbage;
        self.garbage = Garbage::EMPTY;
        (self.garbage.retired, self.garbage.freed) = (retired, retired);
        self.counts.obstacle = None;
    }
}

pub(crate) fn allocate<P: Platform>(guard: &mut P::Guard, extent: Extent) -> Result<usize, Error> {
    let table = P::allocate(guard, extent).ok_or(Error::OutOfMemory)?;
    guard.counts.allocations += 1;
    guard.counts.live[extent.index()] += 1;
    Ok(table)
}

/// Frees a table at once.
///
/// # Safety
/// `allocate` gave the table for this extent, and no reader can reach it.
pub(crate) unsafe fn delete<P: Platform>(guard: &mut P::Guard, table: usize, extent: Extent) {
    guard.counts.live[extent.index()] -= 1;
    // SAFETY: the caller's promise.
    unsafe { P::free(guard, table, extent) };
}

/// Puts a table on the garbage list.
///
/// # Safety
/// `allocate` gave the table for this extent, and lookups that start from now cannot reach it.
pub(crate) unsafe fn retire<P: Platform>(guard: &mut P::Guard, table: usize, extent: Extent) {
    guard.counts.live[extent.index()] -= 1;
    // SAFETY: the caller hands the table over.
    unsafe { guard.garbage.push::<P>(table, extent) };
}
