//! The typed cache.

use std::fmt;
use std::marker::PhantomData;
use std::num::NonZeroUsize;

use crate::layout::{Encoding, LARGEST_LOG2};
use crate::native::Native;
use crate::profile::{Profile, Standard};
use crate::table::RawCache;
use crate::word::revive;
use crate::{Error, Flags, Word};

/// A map from words to words whose lookups take no lock.
///
/// A key keeps its first value until a clear. Writers to all caches share one mutex. Dropping a
/// cache frees its table at once.
///
/// A cache cannot be viewed as one of shorter-lived values:
///
/// ```compile_fail
/// # use cache_core::Cache;
/// # use std::num::NonZeroUsize as Key;
/// fn shorten<'a>(cache: &'a Cache<Key, *const &'static u8>) -> &'a Cache<Key, *const &'a u8> {
///     cache
/// }
/// ```
#[repr(transparent)]
pub struct Cache<K: Word = NonZeroUsize, V: Word = NonZeroUsize, P: Profile = Standard> {
    pub(crate) raw: RawCache<Native, P>,
    holds: Invariant<(K, V)>,
}

/// Marks a type as storing `T`s through shared references, with no effect on `Send` or `Sync`.
pub(crate) type Invariant<T> = PhantomData<fn(T) -> T>;

impl<K: Word, V: Word, P: Profile> Cache<K, V, P> {
    /// An empty cache. It allocates nothing.
    pub const fn new() -> Self {
        Self { raw: Native::empty_cache(P::Encoding::CLASSLESS), holds: PhantomData }
    }

    /// An empty cache that starts afresh rather than grow past `slots`.
    ///
    /// `slots` is rounded down to a power of two, and kept between 4 and the profile's own
    /// limit (2³¹ for the default profile, which otherwise stops at 2²⁴). The default profile
    /// holds at least half as many entries as it has slots, and a slot takes 16 or 17 bytes.
    pub const fn with_max_capacity(slots: usize) -> Self {
        let limit = if P::SHAPE.is_tuned() { LARGEST_LOG2 } else { P::SHAPE.largest_log2 };
        let log2 = (slots | 4).ilog2() as u8;
        let mut cache = Self::new();
        cache.raw.largest_log2 = if log2 < limit { log2 } else { limit };
        cache
    }

    /// An empty cache whose profile mixes `class` into the values that it stores, if it does.
    pub fn for_class(class: usize) -> Self {
        Self { raw: Native::empty_cache(P::Encoding::for_class(class)), holds: PhantomData }
    }

    /// Looks `key` up. It never blocks, and is safe in a signal handler.
    ///
    /// It may miss a key that is present while a writer is at work on this cache. After a hit,
    /// all that the inserting thread wrote before its insert is visible.
    #[inline(always)]
    pub fn get(&self, key: K) -> Option<V> {
        // SAFETY: only `V`s are inserted.
        unsafe { revive(self.raw.get(key.into_bits())) }
    }

    /// Inserts `value` unless `key` is present, and gives the value that `key` now has.
    ///
    /// # Errors
    /// Chiefly [`Error::OutOfMemory`] and [`Error::GarbageLimit`]. The cache is then as it was.
    pub fn insert(&self, key: K, value: V) -> Result<V, Error> {
        Self::kept(self.raw.insert(key.into_bits(), value.into_bits()))
    }

    /// Looks `key` up, and on a miss inserts what `compute` gives.
    ///
    /// `compute` runs with no lock held, so it may use any cache, and racing threads may each run
    /// it. If this cache is cleared meanwhile, the value is returned but not cached: changing
    /// what `compute` reads and then clearing leaves no stale entry.
    ///
    /// # Errors
    /// As for [`insert`](Self::insert).
    #[inline]
    pub fn get_or_insert_with(&self, key: K, compute: impl FnOnce() -> V) -> Result<V, Error> {
        Self::kept(self.raw.get_or_insert_with(key.into_bits(), || compute().into_bits()))
    }

    /// Removes every entry. The capacity is remembered for the next insert, though the default
    /// profile lowers one that was far more than those entries needed.
    pub fn clear(&self) {
        self.raw.clear();
    }

    /// The number of slots.
    pub fn capacity(&self) -> usize {
        self.raw.occupancy().0
    }

    /// The number of entries.
    pub fn len(&self) -> usize {
        self.raw.occupancy().1
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each slot's key, as a debugger would show them. An end marker shows as empty.
    pub fn slots(&self) -> Vec<Option<K>> {
        // SAFETY: only `K`s are inserted.
        self.raw.slots().into_iter().map(|key| unsafe { revive(key) }).collect()
    }

    /// The header's flags.
    pub fn flags(&self) -> &Flags {
        &self.raw.flags
    }

    fn kept(result: Result<usize, Error>) -> Result<V, Error> {
        // SAFETY: only `V`s are inserted.
        unsafe { revive(result?) }.ok_or(Error::Zero)
    }
}

impl<K: Word, V: Word, P: Profile> Default for Cache<K, V, P> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Word, V: Word, P: Profile> fmt::Debug for Cache<K, V, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (capacity, len) = self.raw.occupancy();
        f.debug_struct("Cache")
            .field("profile", &P::NAME)
            .field("capacity", &capacity)
            .field("len", &len)
            .finish()
    }
}
