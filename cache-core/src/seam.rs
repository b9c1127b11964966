//! The inside of the crate, for its own verification suite. It is not part of the API, changes
//! without notice, and is only as safe as its comments say.

pub use crate::arch::{
    Origin, RECORD_SECTION, RSEQ_SIGNATURE, Record, Stage, records, trial_ended,
};
pub use crate::arch::{send, transcribed_aarch64, transcribed_x86_64, transcript};
pub use crate::dispatch::cache::ClassCache;
pub use crate::dispatch::node::{Node, RawClass};
pub use crate::dispatch::raw::RawRuntime;
pub use crate::dispatch::waiters::Waiters;
pub use crate::kernel::{Atom, Kernel, atom};
pub use crate::layout::{
    BUCKET, Direction, END_MARKER, Extent, Group, Hash, LINK, Layout, Load, MaskPlace, Outcome,
    Plain, Probe, Shape, tuned,
};
pub use crate::native::{
    HelperStack, Host, Hosted, Native, Process, Roster, Seat, TableAllocator, gate_for,
};
pub use crate::platform::{Gate, Memory, Readers, Sighting, Threads, Tid};
pub use crate::reclaim::{Patience, Platform, Position, Shared, answer, collect, statistics};
pub use crate::site::{Access, Site};
pub use crate::table::{RawCache, fill, publish, twin};

use crate::profile::Profile;
use crate::{Cache, Word};

/// The cache beneath a typed one.
///
/// # Safety
/// Only `K`s and `V`s may be inserted through it.
pub unsafe fn raw<K: Word, V: Word, P: Profile>(cache: &Cache<K, V, P>) -> &RawCache<Native, P> {
    &cache.raw
}

/// The path under `src` and the text of each file, so that a counterexample can quote its lines
/// and a replay can tell if they changed.
pub const SOURCE: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/source.rs"));
