//! The writer: insert, grow and clear, all under the writers' lock.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::compiler_fence;

use super::RawCache;
use super::ledger::Ledger;
use super::plan::{Plan, has_room, log2_after_clear, plan};
use super::view::{Place, View};
use crate::error::Error;
use crate::layout::{Encoding, Layout, MaskPlace, tuned};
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
                let ticket = self.begin_fill();
                self.finish_fill(ticket, key, compute())
            }
            hit => Ok(hit),
        }
    }

    /// A ticket, to be taken before a value is worked out.
    pub fn begin_fill(&self) -> usize {
        self.ledger(&P::lock()).clears
    }

    /// As `insert`, but it only gives the value back if a clear has come since the ticket.
    pub fn finish_fill(&self, ticket: usize, key: usize, value: usize) -> Result<usize, Error> {
        self.write(|guard| {
            Self::admit(key, value)?;
            let is_current = self.ledger(guard).clears == ticket;
            if is_current { self.insert_locked(guard, key, value) } else { Ok(value) }
        })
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
        match &view {
            Some(view) if let Some(kept) = self.insert_in(guard, view, ledger, key, value) => kept,
            _ => self.make_way(guard, view.as_ref(), ledger, key, value),
        }
    }

    /// Inserts in the cache's own table, unless that has no place for the key.
    #[inline(always)]
    fn insert_in(
        &self,
        guard: &P::Guard,
        view: &View<P, L>,
        ledger: Ledger,
        key: usize,
        value: usize,
    ) -> Option<Result<usize, Error>> {
        let corrupt = || Error::Corrupt {
            cache: self.address(),
            mask: view.capacity() - 1,
            occupied: ledger.occupied,
            key,
        };
        let occupied = ledger.occupied + 1;
        match view.locate(key) {
            Place::Found(stored) => {
                let kept = self.encoding.decode(stored, key, view.table);
                Some(if kept == 0 { Err(corrupt()) } else { Ok(kept) })
            }
            Place::Vacant(vacancy) if has_room(view, occupied, self.largest_log2()) => {
                self.record(guard, Ledger { occupied, ..ledger });
                // SAFETY: the cache owns the table.
                unsafe { view.fill(vacancy, key, self.encoding.encode(value, key, view.table)) };
                Some(Ok(value))
            }
            Place::Nowhere if ledger.occupied < view.capacity() => Some(Err(corrupt())),
            _ => None,
        }
    }

    /// Inserts a key that has no place, in a new table or else away from its home.
    #[inline(never)]
    fn make_way(
        &self,
        guard: &mut P::Guard,
        old: Option<&View<P, L>>,
        ledger: Ledger,
        key: usize,
        value: usize,
    ) -> Result<usize, Error> {
        guard.admit_table()?;
        let mask = P::load(&self.mask, Site::UNDER_LOCK);
        if let Some(plan) = plan(guard, old, (ledger, mask), self.largest_log2(), key) {
            return self.replace_table(guard, old, ledger, plan, (key, value)).map(|()| value);
        }
        if let Some(perfect) = old {
            // SAFETY: it is the same table. Readers must scan it before a key leaves its home.
            unsafe { publish::<P, L>(&self.buckets, &self.mask, perfect.colliding().word, mask) };
            compiler_fence(SeqCst);
        }
        // The table is perfect no more, so this does not come back here.
        self.insert_locked(guard, key, value)
    }

    fn replace_table(
        &self,
        guard: &mut P::Guard,
        old: Option<&View<P, L>>,
        ledger: Ledger,
        plan: Plan,
        (key, value): (usize, usize),
    ) -> Result<(), Error> {
        // Getting the empty table now is what lets a later clear never fail.
        Self::empty_word(guard, plan.log2)?;
        let extent = L::SHAPE.extent(plan.log2, plan.mask);
        let table = reclaim::allocate::<P>(guard, extent)?;
        let Some(word) = L::SHAPE.pack(table, plan.log2).map(|word| word | plan.flags) else {
            // SAFETY: the table was never published.
            unsafe { reclaim::delete::<P>(guard, table, extent) };
            return Err(Error::PointerDoesNotFit);
        };

        // SAFETY: the table is newly allocated for this plan, and we hold the lock.
        let occupied = unsafe {
            let new = View::<P, L>::new(word, plan.log2, plan.mask);
            new.prepare_marker();
            let kept = old.filter(|_| plan.keeps_entries).map_or(0, |old| new.prepare_from(old));
            kept + usize::from(new.prepare(key, self.encoding.encode(value, key, table)))
        };

        let ledger_after = Ledger { occupied, log2: plan.log2, ..ledger };
        self.record(guard, Ledger { occupied: 0, ..ledger_after });
        if const { L::SHAPE.is_tuned() } {
            self.rseq_offset.store(P::gate().rseq_offset().unwrap_or(0), Relaxed);
        }
        // SAFETY: the table is ready, and only a tuned one can be smaller than the one before.
        unsafe { publish::<P, L>(&self.buckets, &self.mask, word, plan.mask) };
        self.record(guard, ledger_after);
        if let Some(old) = old {
            guard.counts.growths += u64::from(plan.log2 > ledger.log2);
            // SAFETY: the cache owned the table, and has just unpublished it.
            unsafe { reclaim::retire::<P>(guard, old.table, old.extent()) };
        }
        Ok(())
    }

    /// The bucket word of the shared empty table that follows a table of this size.
    fn empty_word(guard: &mut P::Guard, log2: u8) -> Result<usize, Error> {
        let (log2, flags) = if L::SHAPE.is_tuned() { (1, tuned::PERFECT) } else { (log2, 0) };
        let empty = P::empty_table(guard, L::SHAPE.extent(log2, 0)).ok_or(Error::OutOfMemory)?;
        Ok(L::SHAPE.pack(empty, log2).ok_or(Error::PointerDoesNotFit)? | flags)
    }

    /// The caller collects once it lets go of the lock.
    pub(crate) fn clear_locked(&self, guard: &mut P::Guard) {
        let ledger = self.ledger(guard);
        let owned = self.owned_table(guard, ledger);
        let log2 = log2_after_clear::<L>(ledger);
        self.record(guard, Ledger { occupied: 0, log2, clears: ledger.clears + 1 });
        if log2 != 0 {
            let empty = Self::empty_word(guard, log2)
                .expect("the empty table was secured before the ledger had this size");
            // Not "if it owned a table": after a fork, one that it has disowned may still be here.
            if P::load(&self.buckets, Site::UNDER_LOCK) != empty {
                P::store(&self.buckets, empty, Site::ERASE_BUCKETS);
                compiler_fence(SeqCst);
            }
        }
        if let Some((table, extent)) = owned {
            // SAFETY: the cache owned the table, and has just unpublished it.
            unsafe { reclaim::retire::<P>(guard, table, extent) };
        }
    }
}

/// Publishes a table: buckets, then mask. It is never inlined, so that the `litmus` engine can
/// read the very instructions that run.
///
/// # Safety
/// The caller holds the lock. `word` names a finished table whose mask word is `new_mask`, and
/// which is tuned or no smaller than the cache's last.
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
