//! Words with their past stores, so that a load may read any that it is not ordered after.
//!
//! The newest value is also in real memory, where plain code and the modelled kernel find it. There
//! is no load buffering, and `SeqCst` fences order each other.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

pub const THREADS: usize = 12;

/// For each thread, the latest of its steps that is ordered before this point.
#[derive(Clone, Copy, Default)]
pub struct Clock(pub [u32; THREADS]);

impl Clock {
    pub fn join(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(mine, theirs)| *mine = theirs.max(*mine));
    }
}

struct Store {
    value: usize,
    /// The store before it to the same word.
    previous: Option<usize>,
    /// What an acquire of it learns.
    released: Clock,
    /// When each thread first made or read it, or 0.
    seen: Clock,
}

#[derive(Default)]
struct AddressHasher(u64);

impl Hasher for AddressHasher {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("only addresses are hashed")
    }

    fn write_usize(&mut self, address: usize) {
        self.0 = (address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(26);
    }
}

/// Stores are known by their numbers, which follow the order in which they ran.
#[derive(Default)]
pub struct Memory {
    stores: Vec<Store>,
    newest: HashMap<usize, usize, BuildHasherDefault<AddressHasher>>,
    fences: Clock,
}

/// # Safety
/// The address is that of a readable word.
pub unsafe fn peek(address: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe { std::ptr::with_exposed_provenance::<usize>(address).read_volatile() }
}

/// # Safety
/// The address is that of a writable word, and no reference but an atomic's covers it.
pub unsafe fn poke(address: usize, value: usize) {
    // SAFETY: the caller's promise.
    unsafe { std::ptr::with_exposed_provenance_mut::<usize>(address).write_volatile(value) }
}

impl Memory {
    /// The newest store to a word. A value that plain code left there starts the word afresh.
    ///
    /// # Safety
    /// As for [`peek`].
    pub unsafe fn newest(&mut self, address: usize) -> usize {
        // SAFETY: the caller's promise.
        let value = unsafe { peek(address) };
        match self.newest.get(&address) {
            Some(&store) if self.stores[store].value == value => store,
            _ => self.append(address, value, None, Clock::default()),
        }
    }

    /// From the newest back, the stores that a thread at `clock` may read.
    pub fn readable(&self, newest: usize, clock: &Clock) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(newest), move |&store| {
            let Store { seen, previous, .. } = &self.stores[store];
            let is_known = seen.0.iter().zip(clock.0).any(|(&at, now)| at != 0 && at <= now);
            previous.filter(|_| !is_known)
        })
    }

    pub fn read(
        &mut self,
        store: usize,
        thread: usize,
        clock: &mut Clock,
        order: Ordering,
    ) -> usize {
        let store = &mut self.stores[store];
        if store.seen.0[thread] == 0 {
            store.seen.0[thread] = clock.0[thread];
        }
        if matches!(order, Acquire | AcqRel | SeqCst) {
            clock.join(&store.released);
        }
        store.value
    }

    /// An update passes on what the store before it released.
    ///
    /// # Safety
    /// As for [`poke`].
    pub unsafe fn write(
        &mut self,
        address: usize,
        value: usize,
        (thread, clock): (usize, &Clock),
        order: Ordering,
        is_update: bool,
    ) -> usize {
        // SAFETY: the caller's promise.
        let previous = unsafe { self.newest(address) };
        let mut released =
            if is_update { self.stores[previous].released } else { Clock::default() };
        if matches!(order, Release | AcqRel | SeqCst) {
            released.join(clock);
        }
        // SAFETY: the caller's promise.
        unsafe { poke(address, value) };
        let store = self.append(address, value, Some(previous), released);
        self.stores[store].seen.0[thread] = clock.0[thread];
        store
    }

    pub fn fence(&mut self, clock: &mut Clock, order: Ordering) {
        if order == SeqCst {
            clock.join(&self.fences);
            self.fences = *clock;
        }
    }

    /// Zeroes the words in a range. No others there can be dirty.
    ///
    /// # Safety
    /// The range is writable.
    pub unsafe fn wipe(&mut self, range: std::ops::Range<usize>) {
        self.newest.retain(|address, _| {
            // SAFETY: the caller's promise.
            range.contains(address).then(|| unsafe { poke(*address, 0) }).is_none()
        });
    }

    fn append(
        &mut self,
        address: usize,
        value: usize,
        previous: Option<usize>,
        released: Clock,
    ) -> usize {
        self.stores.push(Store { value, previous, released, seen: Clock::default() });
        self.newest.insert(address, self.stores.len() - 1);
        self.stores.len() - 1
    }
}
