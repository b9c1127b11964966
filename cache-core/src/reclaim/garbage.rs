//! The queue of retired tables. It is chained through them, so retiring never allocates.

use super::Platform;
use crate::layout::{Extent, LINK};
use crate::site::Site;

const NEXT: isize = -(LINK as isize);
const EXTENT: isize = NEXT + 8;

pub struct Garbage {
    oldest: usize,
    newest: usize,
    /// Tables ever pushed. The first `freed` of them are gone.
    pub retired: u64,
    pub freed: u64,
    pub bytes: usize,
}

impl Garbage {
    pub const EMPTY: Self = Self { oldest: 0, newest: 0, retired: 0, freed: 0, bytes: 0 };

    /// # Safety
    /// The table has this extent, and now belongs to the queue.
    pub unsafe fn push<P: Platform>(&mut self, table: usize, extent: Extent) {
        // SAFETY: the queue owns its tables, and readers never touch their links.
        unsafe {
            P::table_store(table, EXTENT, extent.index(), Site::UNDER_LOCK);
            if self.retired == self.freed {
                self.oldest = table;
            } else {
                P::table_store(self.newest, NEXT, table, Site::UNDER_LOCK);
            }
        }
        self.newest = table;
        self.retired += 1;
        self.bytes += extent.bytes();
    }

    /// Takes the oldest table, if it was among the first `proven` ever retired.
    pub fn pop<P: Platform>(&mut self, proven: u64) -> Option<(usize, Extent)> {
        if self.freed >= proven.min(self.retired) {
            return None;
        }
        let table = self.oldest;
        // SAFETY: the queue is not empty, so it owns `oldest`.
        let link = |offset| unsafe { P::table_load(table, offset, Site::UNDER_LOCK) };
        let extent = Extent::from_index(link(EXTENT));
        self.oldest = link(NEXT);
        self.freed += 1;
        self.bytes -= extent.bytes();
        Some((table, extent))
    }
}
