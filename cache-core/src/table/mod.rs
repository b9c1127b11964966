//! The cache on bare words, for any platform and layout.
//!
//! Who may touch what:
//!
//! 1. Readers load `mask`, then `buckets`, then the table. They store nothing shared.
//! 2. Every store needs the writers' lock, and so does every access to `ledger`.
//! 3. A bucket gets its value, then its key, and never changes again.
//! 4. A new table is filled, then stored in `buckets`, and then its mask in `mask`. So a reader's
//!    mask is never newer than its table, and by rule 5 it stays in bounds.
//! 5. Capacity never shrinks. A clear installs a shared empty table of the same size.
//! 6. The cache owns its table exactly when it has entries. A table that it gives up goes to
//!    [`reclaim`](crate::reclaim), after `buckets` has stopped naming it.

mod constant;
mod ledger;
mod plan;
mod read;
mod search;
mod view;
mod write;

pub mod twin;

pub(crate) use constant::Constant;
pub use view::fill;
pub use write::publish;

use crate::flags::Flags;
use crate::layout::{END_MARKER, Encoding, Extent, Layout, tuned};
use crate::reclaim::Platform;
use crate::site::Site;
use ledger::Ledger;
use view::View;

/// A cache of non-zero words, in which 0 stands for a miss.
#[repr(C)]
pub struct RawCache<P: Platform, L: Layout> {
    buckets: P::Atom,
    mask: P::Atom,
    ledger: P::Atom,
    encoding: L::Encoding,
    pub(crate) flags: Flags,
    pub(crate) largest_log2: u8,
}

impl<P: Platform, L: Layout> RawCache<P, L> {
    /// The mask word of a new cache.
    pub(crate) const FIRST_MASK: usize = if L::SHAPE.is_tuned() { tuned::UNUSED } else { 0 };

    /// `buckets` names an empty table of two slots or more, with the smallest mask bits; `mask`
    /// holds `FIRST_MASK`; and `ledger` holds 0.
    pub(crate) const fn from_atoms(
        buckets: P::Atom,
        mask: P::Atom,
        ledger: P::Atom,
        encoding: L::Encoding,
    ) -> Self {
        let largest_log2 = L::SHAPE.largest_log2;
        Self { buckets, mask, ledger, encoding, flags: Flags::new(), largest_log2 }
    }

    /// An empty cache for `class`.
    pub fn for_class(class: usize) -> Self {
        let empty = P::empty_table(&mut P::lock(), L::SHAPE.extent(1, Self::FIRST_MASK));
        let empty = empty.expect("the smallest empty table takes no allocation");
        Self::from_atoms(
            P::atom(empty + L::SHAPE.smallest_mask_bits()),
            P::atom(Self::FIRST_MASK),
            P::atom(0),
            L::Encoding::for_class(class),
        )
    }

    /// The capacity and the number of entries.
    pub fn occupancy(&self) -> (usize, usize) {
        let ledger = self.ledger(&P::lock());
        (ledger.capacity(), ledger.occupied)
    }

    /// Each slot's key, with 0 for an empty slot or an end marker.
    pub fn slots(&self) -> Vec<usize> {
        let guard = P::lock();
        let ledger = self.ledger(&guard);
        let view = self.view(&guard, ledger);
        (0..ledger.capacity()).map(|slot| view.entry(slot).map_or(0, |(key, _)| key)).collect()
    }

    /// The address and extent of the cache's own table, if it has one.
    pub fn table(&self) -> Option<(usize, Extent)> {
        let guard = P::lock();
        self.owned_table(&guard, self.ledger(&guard))
    }

    /// The header's bucket word and mask word.
    pub fn header(&self) -> (&P::Atom, &P::Atom) {
        (&self.buckets, &self.mask)
    }

    /// What a race detector knows this cache by.
    pub(crate) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    fn owned_table(&self, guard: &P::Guard, ledger: Ledger) -> Option<(usize, Extent)> {
        let view = self.view(guard, ledger);
        (ledger.occupied != 0).then(|| (view.table, L::SHAPE.extent(ledger.log2, view.mask)))
    }

    fn ledger(&self, _: &P::Guard) -> Ledger {
        Ledger::unpack(P::load(&self.ledger, Site::UNDER_LOCK))
    }

    fn record(&self, _: &P::Guard, ledger: Ledger) {
        P::store(&self.ledger, ledger.pack(), Site::UNDER_LOCK);
    }

    /// The current table. Use it only until the lock is let go.
    fn view(&self, _: &P::Guard, ledger: Ledger) -> View<P, L> {
        let (table, _) = L::SHAPE.unpack(P::load(&self.buckets, Site::UNDER_LOCK));
        // SAFETY: the lock keeps the table from being retired, and the ledger has its size.
        unsafe { View::new(table, ledger.log2, P::load(&self.mask, Site::UNDER_LOCK)) }
    }

    #[inline(always)]
    fn is_reserved(key: usize) -> bool {
        L::SHAPE.has_marker() && key == END_MARKER
    }
}

impl<P: Platform, L: Layout> Drop for RawCache<P, L> {
    fn drop(&mut self) {
        let mut guard = P::lock();
        if let Some((table, extent)) = self.owned_table(&guard, self.ledger(&guard)) {
            // SAFETY: `&mut self` rules out readers, so the table needs no grace period.
            unsafe { crate::reclaim::delete::<P>(&mut guard, table, extent) };
        }
    }
}
