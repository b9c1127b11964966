//! The typed constant cache.

use std::fmt;
use std::num::NonZeroUsize;

use crate::native::Native;
use crate::profile::{Profile, Standard};
use crate::table::Constant;
use crate::word::revive;
use crate::{Cache, Error, Word};

/// A cache built ahead of time, as objc4-818 has: no two keys collide, so it takes one probe.
///
/// A miss goes on in the fallback. Clearing it turns it into an ordinary empty cache.
///
/// ```
/// # use cache_core::{Cache, ConstantCache, Error};
/// let word = |n| std::num::NonZeroUsize::new(n).unwrap();
/// let superclass: Cache = Cache::new();
/// superclass.insert(word(32), word(2))?;
///
/// let cache = ConstantCache::new([(word(16), word(1))], Some(&superclass))?;
/// assert_eq!(cache.get(word(16)), Some(word(1)));
/// assert_eq!(cache.get(word(32)), Some(word(2)));
/// assert_eq!(cache.insert(word(48), word(3)), Err(Error::Constant));
/// # Ok::<(), Error>(())
/// ```
pub struct ConstantCache<'a, K: Word = NonZeroUsize, V: Word = NonZeroUsize, P: Profile = Standard>
{
    constant: Constant<Native>,
    fallback: Option<&'a Cache<K, V, P>>,
    ordinary: Cache<K, V, P>,
}

impl<'a, K: Word, V: Word, P: Profile> ConstantCache<'a, K, V, P> {
    /// Builds the table. A key that is given twice keeps its first value.
    ///
    /// # Errors
    /// [`Error::KeysCollide`] if no shift and mask keep the keys apart in up to 2¹⁶ slots.
    pub fn new(
        entries: impl IntoIterator<Item = (K, V)>,
        fallback: Option<&'a Cache<K, V, P>>,
    ) -> Result<Self, Error> {
        let entries = entries.into_iter().map(|(key, value)| (key.into_bits(), value.into_bits()));
        Ok(Self { constant: Constant::build(entries.collect())?, fallback, ordinary: Cache::new() })
    }

    /// Looks `key` up, with no lock.
    #[inline]
    pub fn get(&self, key: K) -> Option<V> {
        let bits = key.into_bits();
        let found =
            self.constant.get(bits, || self.fallback.map_or(0, |cache| cache.raw.get(bits)));
        // SAFETY: the table and the fallback hold only `V`s.
        unsafe { revive(found) }.or_else(|| self.ordinary.get(key))
    }

    /// As [`Cache::insert`], once the cache has been cleared.
    ///
    /// # Errors
    /// [`Error::Constant`] until then.
    pub fn insert(&self, key: K, value: V) -> Result<V, Error> {
        if self.is_constant() { Err(Error::Constant) } else { self.ordinary.insert(key, value) }
    }

    /// Leaves an ordinary empty cache, with no fallback.
    pub fn clear(&self) {
        self.constant.erase();
        self.ordinary.clear();
    }

    /// Whether it has never been cleared.
    pub fn is_constant(&self) -> bool {
        !self.constant.is_erased()
    }
}

impl<K: Word, V: Word, P: Profile> fmt::Debug for ConstantCache<'_, K, V, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConstantCache").field("is_constant", &self.is_constant()).finish()
    }
}
