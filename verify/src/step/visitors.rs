//! Subjects whose lookup is not the library's own: the guests, and the send.

use std::arch::naked_asm;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

use cache_core::seam::{self, Extent};
use cache_core::{__send, Cache};

use super::cases;
use super::subject::Subject;
use crate::machine::guests::Getter;

/// A default cache that is read through `GET`.
#[derive(Default)]
pub struct Visited(Cache);

/// A job's guest, set before it builds a cache. With none, lookups are sends.
pub static GET: OnceLock<Getter> = OnceLock::new();

/// A send's values must be code. Each gives its own place here, counted from 1.
const METHODS: [extern "C" fn() -> usize; 7] =
    [method::<1>, method::<2>, method::<3>, method::<4>, method::<5>, method::<6>, method::<7>];

extern "C" fn method<const ANSWER: usize>() -> usize {
    ANSWER
}

#[unsafe(naked)]
unsafe extern "C-unwind" fn send(receiver: &&Cache, selector: NonZeroUsize) -> usize {
    __send!(naked_asm, receiver_first, miss, false, offset = const 0)
}

/// As the C library's, but it fills nothing.
extern "C-unwind" fn miss(receiver: &&Cache, selector: NonZeroUsize) -> usize {
    Cache::get(receiver, selector).map_or(method::<0> as *const () as usize, usize::from)
}

impl Subject for Visited {
    fn get(&self, key: NonZeroUsize) -> usize {
        if let Some(get) = GET.get() {
            // SAFETY: it is a lookup for a default cache.
            return unsafe { get(&self.0, key) };
        }
        seam::send::prepare();
        let value = cases::value(key).get();
        // SAFETY: the receiver's first word points to a cache of functions like this one.
        match unsafe { send(&&self.0, key) } {
            answer if answer == value % METHODS.len() + 1 => value,
            other => other,
        }
    }

    fn entry(&self) -> u64 {
        GET.get().map_or(send as *const (), |&get| get as *const ()) as u64
    }

    fn insert(&self, key: NonZeroUsize, value: NonZeroUsize) -> bool {
        let method = NonZeroUsize::new(METHODS[value.get() % METHODS.len()] as usize);
        Subject::insert(&self.0, key, method.filter(|_| GET.get().is_none()).unwrap_or(value))
    }

    fn clear(&self) {
        self.0.clear();
    }

    fn capacity(&self) -> usize {
        self.0.capacity()
    }

    fn header(&self) -> (usize, usize) {
        Subject::header(&self.0)
    }

    fn table(&self) -> Option<(usize, Extent)> {
        Subject::table(&self.0)
    }
}
