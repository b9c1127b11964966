//! The writer: insert, grow and clear, all under the writers' lock.

use super::RawCache;
use super::ledger::Ledger;
use super::plan::{has_room, plan};
use super::view::{Place, View};
use crate::error::Error;
use crate::layout::{Encoding, Layout, MaskPlace};
use crate::reclaim::{self, Platform};
use crate::site::Site;

impl<P: Platform, L: Layout> RawCache<P, L> {
    /// Inserts unless the key is there, and gives the value that the key now has.
    pub fn insert(&self, key: usize, value: usize) -> Result<usize, Error> {
        self.write(|guard| self.insert_locked(guard, key, value))
    }

    /// On a miss, computes the value with no lock held. It is not cached if a clear came in the
    /// meantime, since it may rest on what that clear invalidated.
    #[inline]
    pub fn get_or_insert_with(
        &self,
        key: usize,
        compute: impl FnOnce() -> usize,
    ) -> Result<usize, Error> {
        match self.get(key) {
            0 => {
                let clears = self.ledger(&P::lock()).clears;
                let value = compute();
                self.write(|guard| {
                    Self::admit(key, value)?;
                    let is_current = self.ledger(guard).clears == clears;
                    if is_current { self.insert_locked(guard, key, value) } else { Ok(value) }
                })
            }
            hit => Ok(hit),
        }
    }

    /// Removes every entry. It cannot fail, since it allocates nothing.
    pub fn clear(&self) {
        let mut guard = P::lock();
        self.clear_locked(&mut guard);
        reclaim::collect_if_due::<P>(guard);
    }

    /// Runs an insert under the lock, and then any collection that is due. Garbage refuses the
    /// insert only if it cannot be freed.
    fn write(
        &self,
        insert: impl Fn(&mut P::Guard) -> Result<usize, Error>,
    ) -> Result<usize, Error> {
        P::start();
        P::show_release(self.address());
        loop {
            let mut guard = P::lock();
            let result = insert(&mut guard);
            if result != Err(Error::GarbageLimit) {
                reclaim::collect_if_due::<P>(guard);
                // The value may be one that another thread inserted first.
                P::show_acquire(self.address());
                return result;
            }
            if !reclaim::make_room::<P>(guard) {
                return result;
            }
        }
    }

    fn admit(key: usize, value: usize) -> Result<(), Error> {
        if key == 0 || value == 0 {
            return Err(Error::Zero);
        }
        if Self::is_reserved(key) {
            return Err(Error::ReservedKey);
        }
        L::Encoding::admit(value)
    }

    /// The caller has called `P::start`, and collects once it lets go of the lock.
    pub(crate) fn insert_locked(
        &self,
        guard: &mut P::Guard,
        key: usize,
        value: usize,
    ) -> Result<usize, Error> {
        Self::admit(key, value)?;
        let ledger = self.ledger(guard);
        let view = self.view(guard, ledger);
        let occupied = ledger.occupied + 1;
        let has_room = has_room(&view, occupied, self.largest_log2);
        let corrupt = Error::Corrupt {
            cache: self.address(),
            mask: view.capacity() - 1,
            occupied: ledger.occupied,
            key,
        };
        match view.locate(key) {
            Place::Found(stored) => {
                let kept = self.encoding.decode(stored, key, view.table);
                return if kept == 0 { Err(corrupt) } else { Ok(kept) };
            }
            Place::Vacant(vacancy) if has_room && ledger.occupied != 0 => {
                // SAFETY: a cache with entries owns its table.
                unsafe { view.fill(vacancy, key, self.encoding.encode(value, key, view.table)) };
                self.record(guard, Ledger { occupied, ..ledger });
            }
            Place::Nowhere if ledger.occupied < view.capacity() => return Err(corrupt),
            _ => self.replace_table(guard, &view, ledger, key, value)?,
        }
        Ok(value)
    }

    #[cold]
    fn replace_table(
        &self,
        guard: &mut P::Guard,
        old: &View<P, L>,
        ledger: Ledger,
        key: usize,
        value: usize,
    ) -> Result<(), Error> {
        guard.admit_table()?;
        let plan = plan(old, ledger, self.largest_log2, key)?;
        let extent = L::SHAPE.extent(plan.log2, plan.mask);
        // Getting the empty table now is what lets a later clear never fail.
        let empty = P::empty_table(guard, extent).ok_or(Error::OutOfMemory)?;
        L::SHAPE.pack(empty, plan.log2).ok_or(Error::PointerDoesNotFit)?;
        let table = reclaim::allocate::<P>(guard, extent)?;
        let Some(word) = L::SHAPE.pack(table, plan.log2) else {
            // SAFETY: the table was never published.
            unsafe { reclaim::delete::<P>(guard, table, extent) };
            return Err(Error::PointerDoesNotFit);
        };

        let kept = plan.keeps_entries.then(|| old.entries()).into_iter().flatten();
        let entries = kept.chain([(key, self.encoding.encode(value, key, table))]);
        // SAFETY: the table is newly allocated for this plan, and we hold the lock.
        let occupied = unsafe {
            let new = View::<P, L>::new(table, plan.log2, plan.mask);
            new.prepare_marker();
            entries.filter(|&(key, stored)| new.prepare(key, stored)).count()
        };

        let replaced = self.owned_table(guard, ledger);
        // SAFETY: the table is ready, and no smaller than the one before.
        unsafe { publish::<P, L>(&self.buckets, &self.mask, word, plan.mask) };
        self.record(guard, Ledger { occupied, log2: plan.log2, ..ledger });
        if let Some((table, extent)) = replaced {
            guard.counts.growths += u64::from(plan.log2 > ledger.log2);
            // SAFETY: the cache owned the table, and has just unpublished it.
            unsafe { reclaim::retire::<P>(guard, table, extent) };
        }
        Ok(())
    }

    /// The caller collects once it lets go of the lock.
    pub(crate) fn clear_locked(&self, guard: &mut P::Guard) {
        let ledger = self.ledger(guard);
        if let Some((table, extent)) = self.owned_table(guard, ledger) {
            let empty = P::empty_table(guard, extent)
                .and_then(|empty| L::SHAPE.pack(empty, ledger.log2))
                .expect("the empty table was secured before the table was published");
            P::store(&self.buckets, empty, Site::ERASE_BUCKETS);
            // SAFETY: the cache owned the table, and has just unpublished it.
            unsafe { reclaim::retire::<P>(guard, table, extent) };
        }
        self.record(guard, Ledger { occupied: 0, clears: ledger.clears + 1, ..ledger });
    }
}

/// Publishes a table: buckets, then mask. It is never inlined, so that the `litmus` engine can
/// read the very instructions that run.
///
/// # Safety
/// The caller holds the lock. `word` names a finished table whose mask word is `new_mask`, and
/// which is no smaller than the cache's last.
#[inline(never)]
pub unsafe fn publish<P: Platform, L: Layout>(
    buckets: &P::Atom,
    mask: &P::Atom,
    word: usize,
    new_mask: usize,
) {
    if const { matches!(L::SHAPE.mask, MaskPlace::Own) } {
        P::store(buckets, word, Site::PUBLISH_BUCKETS);
        P::store(mask, new_mask, Site::PUBLISH_MASK);
    } else {
        P::store(buckets, word, Site::PUBLISH_PACKED);
    }
}
