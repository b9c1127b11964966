//! What a class needs of its cache.

use crate::layout::Layout;
use crate::reclaim::Platform;
use crate::table::RawCache;

/// The rest of `dispatch` knows no layout, so the models compile it once for all of theirs.
pub trait ClassCache<P: Platform> {
    /// An empty cache for the class with this address.
    fn for_class(class: usize) -> Self
    where
        Self: Sized;
    /// The cached method, or 0.
    fn cached(&self, selector: usize) -> usize;
    /// If the cache cannot take the method, the next send searches again.
    fn remember(&self, guard: &mut P::Guard, selector: usize, method: usize);
    /// Empties the cache.
    fn erase(&self, guard: &mut P::Guard);
}

impl<P: Platform, L: Layout> ClassCache<P> for RawCache<P, L> {
    fn for_class(class: usize) -> Self {
        Self::for_class(class)
    }

    #[inline(always)]
    fn cached(&self, selector: usize) -> usize {
        self.get(selector)
    }

    fn remember(&self, guard: &mut P::Guard, selector: usize, method: usize) {
        // Under the lock, so that it covers what the thread that defined the method wrote.
        P::show_release(self.address());
        let _ = self.insert_locked(guard, selector, method);
    }

    fn erase(&self, guard: &mut P::Guard) {
        self.clear_locked(guard);
    }
}
