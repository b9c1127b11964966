//! What acts on all the caches of a process.

use std::time::Duration;

use crate::native::Native;
use crate::platform::{Memory, Readers, Threads};
use crate::reclaim::{self, Patience};
use crate::{Backend, Collection, Error, Reclaim, Statistics};

/// Frees the tables retired before this call, or tells what holds them back.
///
/// It gives up within a second. Inserts and clears collect by themselves from 32 KiB of garbage
/// on, so calling this is optional. It is not safe in a signal handler.
pub fn collect() -> Collection {
    reclaim::collect::<Native>(Patience::ORDINARY)
}

/// A forced collection: as [`collect`], but it keeps trying for as long as `limit`.
pub fn collect_within(limit: Duration) -> Collection {
    reclaim::collect::<Native>(Patience::forced(limit))
}

/// Chooses the back end, in place of `MCACHE_RECLAIM`, and starts it.
///
/// # Errors
/// [`Error::AlreadyStarted`] after the process's first insert, unless the choice is met already.
/// [`Error::RseqUnavailable`] or [`Error::SignalUnavailable`] leave the choice open.
pub fn configure(choice: Reclaim) -> Result<Backend, Error> {
    Native::configure(choice)
}

/// The back end in use. This starts it, as the first insert would.
///
/// # Errors
/// `MCACHE_RECLAIM` is malformed, or asks for what cannot be had. Caches then still work, but no
/// garbage is freed.
pub fn backend() -> Result<Backend, Error> {
    Native::start();
    Native::backend()
}

/// Sets how much garbage may wait before inserts stop making tables. The default is 64 MiB.
///
/// Past it, an insert that needs a table fails with [`Error::GarbageLimit`]. Lookups and clears
/// go on, so garbage can exceed the limit by at most the tables then in use.
pub fn set_garbage_limit(bytes: usize) {
    Native::lock().garbage_limit = bytes;
}

/// Declares that the calling thread does no lookups, so the signal back end need not ask it.
///
/// A thread that never looks up needs no declaration. Use it in one that blocks all signals and
/// may look up now and then: that is still safe, but takes a slower path. It lasts until the thread
/// exits.
pub fn declare_never_reads() {
    Native::declare_never_reads();
}

/// Counts for all caches in the process.
pub fn statistics() -> Statistics {
    Native::statistics()
}
