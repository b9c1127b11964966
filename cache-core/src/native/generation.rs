//! Telling the child of a `fork` from its parent, with no fork handler.
//!
//! A handler would have to hold our lock across handlers that the host registered earlier, and is
//! not run at all for `_Fork` or after `dlmopen`. So the generation lives in a page that the kernel
//! wipes in a child. Where that cannot be had, it is the process's id, at a system call each time.

use std::ptr;

use super::calls;
use crate::kernel::{Atom, Kernel, atom};
use crate::site::Site;

const UNDECIDED: usize = 0;
const BY_PROCESS_ID: usize = 1;
/// The kernel rounds this up to a page.
const BYTES: usize = size_of::<Atom>();
const NO_SUCH_ADVICE: i32 = i32::MAX;

pub struct Generation {
    /// The page's address, or one of the two constants.
    page: Atom,
    /// The highest number given out here or in an ancestor, or else the latest id seen.
    latest: Atom,
}

impl Generation {
    pub const fn new() -> Self {
        Self { page: atom(UNDECIDED), latest: atom(1) }
    }

    /// The same for all threads of a process, and not that of its parent. It is never 0, and fits
    /// in 31 bits. Async-signal-safe.
    #[inline]
    pub fn current<K: Kernel>(&self) -> usize {
        match K::load(&self.page, Site::UNORDERED) {
            UNDECIDED => self.decide::<K>(),
            BY_PROCESS_ID => self.by_process_id::<K>(),
            page => {
                // SAFETY: the page is never unmapped.
                let word = unsafe { &*ptr::with_exposed_provenance(page) };
                match K::load(word, Site::UNORDERED) {
                    0 => self.begin::<K>(word),
                    generation => generation,
                }
            }
        }
    }

    /// Racing threads may each map a page. The losers' are never touched.
    #[cold]
    fn decide<K: Kernel>(&self) -> usize {
        // SAFETY: the page is new. A kernel that takes any advice may be ignoring it all.
        let is_wiped = |&page: &usize| unsafe {
            calls::advise::<K>(page, BYTES, libc::MADV_WIPEONFORK).is_ok()
                && calls::advise::<K>(page, BYTES, NO_SUCH_ADVICE).is_err()
        };
        let page = calls::map::<K>(BYTES, libc::PROT_READ | libc::PROT_WRITE, 0).filter(is_wiped);
        K::replace(&self.page, UNDECIDED, page.unwrap_or(BY_PROCESS_ID), Site::UNORDERED);
        self.current::<K>()
    }

    #[cold]
    fn begin<K: Kernel>(&self, word: &Atom) -> usize {
        let fresh = K::add(&self.latest, 1, Site::UNORDERED) + 1;
        K::replace(word, 0, fresh, Site::UNORDERED);
        K::load(word, Site::UNORDERED)
    }

    #[cold]
    fn by_process_id<K: Kernel>(&self) -> usize {
        let id = calls::process_id::<K>().map(|id| id as usize);
        id.inspect(|&id| K::store(&self.latest, id, Site::UNORDERED))
            .unwrap_or_else(|| K::load(&self.latest, Site::UNORDERED))
    }
}
