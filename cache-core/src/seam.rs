//! The inside of the crate, for its own verification suite. It is not part of the API, changes
//! without notice, and is only as safe as its comments say.

pub use crate::arch::{RECORD_SECTION, RSEQ_SIGNATURE, Record, Stage, records, trial_ended};
pub use crate::arch::{transcribed_aarch64, transcribed_x86_64, transcript};
pub use crate::dispatch::node::{Node, RawClass};
pub use crate::dispatch::raw::RawRuntime;
pub use crate::dispatch::waiters::Waiters;
pub use crate::kernel::{Atom, Kernel, atom};
pub use crate::layout::{
    BUCKET, Direction, END_MARKER, Extent, Group, Hash, LINK, Layout, Load, MaskPlace, Outcome,
    Plain, Probe, Shape, tuned,
};
pub use crate::native::{HelperStack, Host, Hosted, Native, Process, Roster, Seat, TableAllocator};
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

/// The text of every file that the model checkers run, so that a replay can tell if it changed.
pub const MODELLED_SOURCE: &[&str] = &[
    include_str!("outcome.rs"),
    include_str!("platform.rs"),
    include_str!("profile.rs"),
    include_str!("site.rs"),
    include_str!("dispatch/class.rs"),
    include_str!("dispatch/graph.rs"),
    include_str!("dispatch/initialize.rs"),
    include_str!("dispatch/links.rs"),
    include_str!("dispatch/methods.rs"),
    include_str!("dispatch/mod.rs"),
    include_str!("dispatch/node.rs"),
    include_str!("dispatch/progress.rs"),
    include_str!("dispatch/raw.rs"),
    include_str!("dispatch/waiters.rs"),
    include_str!("layout/encoding.rs"),
    include_str!("layout/mod.rs"),
    include_str!("layout/probe.rs"),
    include_str!("layout/shape.rs"),
    include_str!("layout/tuned.rs"),
    include_str!("reclaim/collector.rs"),
    include_str!("reclaim/garbage.rs"),
    include_str!("reclaim/mod.rs"),
    include_str!("reclaim/round.rs"),
    include_str!("reclaim/statistics.rs"),
    include_str!("table/constant.rs"),
    include_str!("table/ledger.rs"),
    include_str!("table/mod.rs"),
    include_str!("table/plan.rs"),
    include_str!("table/read.rs"),
    include_str!("table/search.rs"),
    include_str!("table/twin.rs"),
    include_str!("table/view.rs"),
    include_str!("table/write.rs"),
];
