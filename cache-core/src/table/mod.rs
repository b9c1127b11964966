//! The cache on bare words, for any platform and layout.
//!
//! Who may touch what:
//!
//! 1. Readers load `mask`, then `buckets`, then the table. They store nothing shared.
//! 2. Every store needs the writers' lock, and so does every access to `ledger`.
//! 3. A bucket gets its value, then its key, and never changes again.
//! 4. A new table is filled, then stored in `buckets`, and then its mask in `mask`. So a reader's
//!    mask is never newer than its table.
//! 5. Where `mask` bounds a probe, capacity never shrinks, and a clear installs a shared empty
//!    table of the same size. A tuned table's size is in `buckets`, so it needs neither.
//! 6. The cache owns its table exactly when the ledger counts entries. A table that it gives up
//!    goes to [`reclaim`](crate::reclaim), after `buckets` has stopped naming it.
//! 7. The child of a `fork` may find a writer's stores cut short anywhere. So the ledger disowns a
//!    table before it is replaced, and counts an entry before it is filled. At worst a table leaks.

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

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, compiler_fence};

use crate::flags::Flags;
use crate::layout::{END_MARKER, Encoding, Extent, Layout};
use crate::reclaim::Platform;
use crate::site::Site;
use ledger::Ledger;
use view::View;

/// A cache of non-zero words, in which 0 stands for a miss. A tuned one starts as all zeroes.
#[repr(C)]
pub struct RawCache<P: Platform, L: Layout> {
    /// First, since arm64's acquiring load takes no offset.
    mask: P::Atom,
    buckets: P::Atom,
    ledger: P::Atom,
    encoding: L::Encoding,
    pub(crate) flags: Flags,
    /// The user's limit on the capacity's logarithm, or 0 for the layout's own.
    pub(crate) largest_log2: u8,
    /// For readers that cannot see the gate, as in C: the offset of `rseq_cs` from the thread
    /// pointer, or 0 if they must call us. Relaxed: both values are always safe to act on.
    rseq_offset: AtomicI32,
}

impl<P: Platform, L: Layout> RawCache<P, L> {
    /// `mask` and `ledger` hold 0. So does `buckets` if the layout is tuned, and else it names an
    /// empty table of two slots or more, with the smallest mask bits.
    pub(crate) const fn from_atoms(
        buckets: P::Atom,
        mask: P::Atom,
        ledger: P::Atom,
        encoding: L::Encoding,
    ) -> Self {
        let (flags, rseq_offset) = (Flags::new(), AtomicI32::new(0));
        Self { mask, buckets, ledger, encoding, flags, largest_log2: 0, rseq_offset }
    }

    /// An empty cache for `class`.
    pub fn for_class(class: usize) -> Self {
        let word = if L::SHAPE.is_tuned() {
            0
        } else {
            let empty = P::empty_table(&mut P::lock(), L::SHAPE.extent(1, 0));
            empty.expect("the smallest empty table takes no allocation")
                + L::SHAPE.smallest_mask_bits()
        };
        Self::from_atoms(P::atom(word), P::atom(0), P::atom(0), L::Encoding::for_class(class))
    }

    /// The capacity and the number of entries.
    pub fn occupancy(&self) -> (usize, usize) {
        let ledger = self.ledger(&P::lock());
        (ledger.capacity(), ledger.occupied)
    }

    /// Each slot's key, with 0 for an empty slot or an end marker.
    pub fn slots(&self) -> Vec<usize> {
        let mut keys = Vec::new();
        loop {
            let guard = P::lock();
            let ledger = self.ledger(&guard);
            if ledger.capacity() == keys.len() {
                if let Some(view) = self.view(&guard, ledger) {
                    for (slot, key) in keys.iter_mut().enumerate() {
                        *key = view.entry_key(slot);
                    }
                }
                return keys;
            }
            // The host's allocator may use a cache, so it is not called under the lock.
            drop(guard);
            keys = vec![0; ledger.capacity()];
        }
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
        self.view(guard, ledger).map(|view| (view.table, view.extent()))
    }

    fn ledger(&self, _: &P::Guard) -> Ledger {
        Ledger::unpack(P::load(&self.ledger, Site::UNDER_LOCK))
    }

    /// The fences keep the store in its place among the others, for rule 7.
    fn record(&self, _: &P::Guard, ledger: Ledger) {
        compiler_fence(SeqCst);
        P::store(&self.ledger, ledger.pack(), Site::UNDER_LOCK);
        compiler_fence(SeqCst);
    }

    /// The cache's own table, if it has one. Use it only until the lock is let go.
    fn view(&self, _: &P::Guard, ledger: Ledger) -> Option<View<P, L>> {
        (ledger.occupied != 0).then(|| {
            let word = P::load(&self.buckets, Site::UNDER_LOCK);
            // SAFETY: the lock keeps the table from being retired, and the ledger has its size.
            unsafe { View::new(word, ledger.log2, P::load(&self.mask, Site::UNDER_LOCK)) }
        })
    }

    fn largest_log2(&self) -> u8 {
        if self.largest_log2 == 0 { L::SHAPE.largest_log2 } else { self.largest_log2 }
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
