//! The seats of the threads that have looked up. No other thread costs a collector anything.
//!
//! A seat is found from the id in the thread's own descriptor. That needs no thread-local, whose
//! static kind can make `dlopen` fail and whose dynamic kind allocates. No thread says that it is
//! leaving: seats are emptied by collectors and by newcomers. A thread that inherits an id before
//! then inherits its seat, and so the signals too. Everything here is async-signal-safe.

use super::calls;
use super::seat::{Phase, Seat, Status};
use super::{procfs, stack};
use crate::kernel::{Atom, Kernel};
use crate::platform::Tid;
use crate::site::Site;

/// A thread sits at most this far from its home.
const REACH: usize = 64;
/// Each newcomer looks for this many threads that have gone, so those never pile up.
const SWEEP: usize = 2;
const BITS: usize = usize::BITS as usize;

/// Where the seats are.
#[derive(Clone, Copy)]
pub struct Roster {
    /// A power of two of them.
    pub seats: &'static [Seat],
    /// A bit for each seat that was ever taken.
    pub used: &'static [Atom],
    /// Where the next sweep starts.
    pub broom: &'static Atom,
}

impl Roster {
    #[inline(always)]
    pub(super) fn home(self, thread: Tid) -> &'static Seat {
        &self.seats[thread as usize % self.seats.len()]
    }

    fn near(self, thread: Tid) -> impl Iterator<Item = usize> {
        let count = self.seats.len();
        (0..REACH.min(count)).map(move |step| (thread as u32 as usize + step) % count)
    }

    pub(super) fn find<K: Kernel>(self, thread: Tid) -> Option<(&'static Seat, Status)> {
        self.near(thread).find_map(|index| {
            let seat = &self.seats[index];
            let status = seat.status::<K>(Site::READ_STATUS);
            (status.thread() == thread && thread != 0).then_some((seat, status))
        })
    }

    /// The calling thread's seat. It has none if all are taken, or if its id is not where expected.
    pub(super) fn own<K: Kernel>(self, generation: usize) -> Option<(&'static Seat, Status)> {
        let me = K::recorded_id();
        self.find::<K>(me).or_else(|| {
            calls::thread_id::<K>().filter(|&id| id == me)?;
            let phase =
                if self.was_exempt::<K>(generation) { Phase::Exempt } else { Phase::Dormant };
            self.sweep::<K>(generation);
            self.claim::<K>(me, phase, generation)?;
            // A handler on top of this may have claimed one too. The nearer to home is used.
            self.find::<K>(me)
        })
    }

    /// The first seat from `cursor` on whose thread collectors must ask. `cursor` moves past it.
    pub(super) fn next_reader<K: Kernel>(self, cursor: &mut usize) -> Option<Tid> {
        K::fence(Site::ROSTER_FENCE);
        let (index, status) = self.used_from::<K>(*cursor).find(|(_, status)| status.may_read())?;
        *cursor = index + 1;
        Some(status.thread())
    }

    /// Empties a seat, unless a thread has woken it since it had `status`.
    ///
    /// # Safety
    /// `status` is not awake, and its thread has since been seen to be gone.
    pub(super) unsafe fn vacate<K: Kernel>(seat: &Seat, status: Status, generation: usize) {
        let emptying = status.then(0, Phase::Emptying);
        if seat.change::<K>(status, emptying, Site::CHANGE_STATUS).is_some() {
            K::store(&seat.mark, 0, Site::UNORDERED);
            // SAFETY: the caller's promise, and nobody takes a seat that is being emptied.
            unsafe { stack::release::<K>(seat, generation) };
            seat.enter::<K>(emptying, Phase::Vacant);
        }
    }

    fn claim<K: Kernel>(self, me: Tid, phase: Phase, generation: usize) -> Option<()> {
        let seat = self.near(me).find_map(|index| {
            let seat = &self.seats[index];
            let status = Some(seat.status::<K>(Site::UNORDERED)).filter(|s| s.is(Phase::Vacant))?;
            self.note_use::<K>(index);
            seat.change::<K>(status, status.then(me, phase), Site::CHANGE_STATUS).and(Some(seat))
        })?;
        let id_in_proc = procfs::own_id::<K>().unwrap_or(me);
        K::store(&seat.id_in_proc, id_in_proc as usize, Site::UNORDERED);
        K::store(&seat.thread_pointer, K::thread_pointer(), Site::UNORDERED);
        K::store(&seat.generation, generation, Site::UNORDERED);
        K::store(&seat.probation, 0, Site::UNORDERED);
        Some(())
    }

    fn note_use<K: Kernel>(self, index: usize) {
        let word = &self.used[index / BITS];
        loop {
            let before = K::load(word, Site::UNORDERED);
            if K::replace(word, before, before | 1 << (index % BITS), Site::UNORDERED) {
                return;
            }
        }
    }

    fn used_from<K: Kernel>(self, first: usize) -> impl Iterator<Item = (usize, Status)> {
        let indices = (first / BITS..self.used.len()).flat_map(move |word| {
            let mut bits = K::load(&self.used[word], Site::UNORDERED);
            std::iter::from_fn(move || {
                let index = (bits != 0).then(|| word * BITS + bits.trailing_zeros() as usize);
                bits &= bits.wrapping_sub(1);
                index
            })
        });
        let later = indices.filter(move |&index| index >= first);
        later.map(move |index| (index, self.seats[index].status::<K>(Site::READ_STATUS)))
    }

    fn sweep<K: Kernel>(self, generation: usize) {
        let start = K::load(self.broom, Site::UNORDERED);
        let taken = self.used_from::<K>(start).filter(|(_, status)| status.thread() != 0);
        let mut resume = 0;
        for (swept, (index, _)) in taken.take(SWEEP).enumerate() {
            self.vacate_if_gone::<K>(index, generation);
            resume = if swept + 1 == SWEEP { index + 1 } else { 0 };
        }
        K::store(self.broom, resume, Site::UNORDERED);
    }

    fn vacate_if_gone<K: Kernel>(self, index: usize, generation: usize) {
        let seat = &self.seats[index];
        let status = match seat.status::<K>(Site::READ_STATUS) {
            status if status.thread() == 0 || Self::is_legacy::<K>(seat, status, generation) => {
                None
            }
            status if status.is(Phase::Awake) => seat.enter::<K>(status, Phase::Drowsy),
            status => Some(status),
        };
        if let Some(status) = status.filter(|status| calls::is_gone::<K>(status.thread())) {
            // SAFETY: it is not awake, and has just been seen to be gone.
            unsafe { Self::vacate::<K>(seat, status, generation) };
        }
    }

    /// Whether the seat records a declaration from before a fork.
    fn is_legacy<K: Kernel>(seat: &Seat, status: Status, generation: usize) -> bool {
        status.is(Phase::Exempt) && K::load(&seat.generation, Site::UNORDERED) != generation
    }

    /// Whether this thread came through a fork, and was exempt under its old id.
    fn was_exempt<K: Kernel>(self, generation: usize) -> bool {
        calls::process_id::<K>() == Some(K::recorded_id())
            && self.used_from::<K>(0).any(|(index, status)| {
                let seat = &self.seats[index];
                Self::is_legacy::<K>(seat, status, generation)
                    && K::load(&seat.thread_pointer, Site::UNORDERED) == K::thread_pointer()
            })
    }
}
