//! A mutex that the child of a `fork` can take from a holder that it lacks.
//!
//! Its word is 0, or twice the holder's generation, plus 1 if a thread may be waiting.

use super::calls;
use crate::kernel::{Atom, Kernel, atom};
use crate::site::Site;

const FREE: usize = 0;
const CONTENDED: usize = 1;

/// How the lock's last holder left what it guards.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Left {
    Whole,
    /// A fork cut it off, after any number of its stores.
    Torn,
}

pub struct Lock(Atom);

impl Lock {
    pub const fn new() -> Self {
        Self(atom(FREE))
    }

    /// `spins` is how often to look before sleeping.
    #[inline]
    pub fn take<K: Kernel>(&self, generation: usize, spins: usize) -> Left {
        if self.try_take::<K>(generation) {
            return Left::Whole;
        }
        self.await_turn::<K>(generation, spins)
    }

    #[inline]
    pub fn give<K: Kernel>(&self) {
        if K::swap(&self.0, FREE, Site::GIVE_LOCK) & CONTENDED != 0 {
            calls::wake::<K>(&self.0, 1);
        }
    }

    #[inline]
    fn try_take<K: Kernel>(&self, generation: usize) -> bool {
        K::replace(&self.0, FREE, generation << 1, Site::TAKE_LOCK)
    }

    #[cold]
    fn await_turn<K: Kernel>(&self, generation: usize, spins: usize) -> Left {
        for _ in 0..spins {
            if K::load(&self.0, Site::UNORDERED) == FREE && self.try_take::<K>(generation) {
                return Left::Whole;
            }
            std::hint::spin_loop();
        }
        let contended = (generation << 1) + CONTENDED;
        loop {
            match K::swap(&self.0, contended, Site::TAKE_LOCK) {
                FREE => return Left::Whole,
                held if held >> 1 != generation => return Left::Torn,
                _ => calls::wait::<K>(&self.0, contended),
            }
        }
    }
}
