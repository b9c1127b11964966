//! The inside of the crate, for its own verification suite. It is not part of the API, changes
//! without notice, and is only as safe as its comments say.

pub use crate::arch::{RECORD_SECTION, RSEQ_SIGNATURE, Record, Stage, records};
pub use crate::dispatch::graph::{Node, RawClass};
pub use crate::dispatch::raw::RawRuntime;
pub use crate::native::{Native, TableAllocator, set_table_allocator, with_depth};
pub use crate::platform::{Gate, Memory, Platform, Readers, Sighting, Threads, Tid};
pub use crate::reclaim::{Patience, Position, Shared, answer, collect};
pub use crate::site::{Access, Site};
pub use crate::table::{
    BUCKET, Direction, END_MARKER, Extent, Group, Hash, LINK, Layout, Load, MaskPlace, Outcome,
    Plain, Probe, RawCache, Shape, fill, publish, twin,
};

use crate::profile::Profile;
use crate::{Cache, Word};

/// The cache beneath a typed one.
///
/// # Safety
/// Only `K`s and `V`s may be inserted through it.
pub unsafe fn raw<K: Word, V: Word, P: Profile>(cache: &Cache<K, V, P>) -> &RawCache<Native, P> {
    &cache.raw
}
