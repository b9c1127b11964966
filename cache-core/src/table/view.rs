//! One table as the writer sees it: where a key belongs, and how to put it there.

use std::marker::PhantomData;

use crate::layout::tuned::{self, Group};
use crate::layout::{BUCKET, END_MARKER, Extent, GROUP, Layout, Probe};
use crate::reclaim::Platform;
use crate::site::Site;

/// Where a key belongs.
pub enum Place {
    /// It is there already, with this stored value.
    Found(usize),
    Vacant(Vacancy),
    /// Another key has its home in a perfect table.
    Taken,
    /// The probe went all round.
    Nowhere,
}

#[derive(Clone, Copy)]
pub struct Vacancy {
    offset: usize,
    /// In a grouped table, the offset of the tags and what they become.
    tags: Option<(isize, usize)>,
}

pub struct View<P, L> {
    pub table: usize,
    /// The header's bucket word.
    pub word: usize,
    pub mask: usize,
    log2: u8,
    of: PhantomData<(P, L)>,
}

impl<P: Platform, L: Layout> View<P, L> {
    /// # Safety
    /// `word` names a table of this size and mask word. While the view is used, the caller holds the writers'
    /// lock and does not free the table.
    pub unsafe fn new(word: usize, log2: u8, mask: usize) -> Self {
        Self { table: L::SHAPE.unpack(word).0, word, mask, log2, of: PhantomData }
    }

    /// The same tuned table, in which keys may now leave their homes.
    pub fn colliding(&self) -> Self {
        Self { word: self.word & !tuned::PERFECT, of: PhantomData, ..*self }
    }

    pub fn extent(&self) -> Extent {
        L::SHAPE.extent(self.log2, self.mask)
    }

    pub fn capacity(&self) -> usize {
        1 << self.log2
    }

    pub fn is_perfect(&self) -> bool {
        L::SHAPE.is_tuned() && self.word & tuned::PERFECT != 0
    }

    /// The key of the entry in a slot, or 0.
    pub fn entry_key(&self, slot: usize) -> usize {
        let key = self.key_at(slot * BUCKET);
        if L::SHAPE.has_marker() && key == END_MARKER { 0 } else { key }
    }

    /// Each slot's key, or 0.
    pub fn keys(&self) -> impl Iterator<Item = usize> {
        (0..self.capacity()).map(|slot| self.key_at(slot * BUCKET))
    }

    #[inline]
    pub fn locate(&self, key: usize) -> Place {
        match Probe::thorough(L::SHAPE, key, self.mask) {
            Probe::Group { hash } => {
                self.locate_in_groups(key, Group::of(hash, self.word), tuned::tag(hash))
            }
            Probe::Scan { start, .. } | Probe::First { hash: start } => {
                self.scan(key, L::SHAPE.home(start, self.word))
            }
        }
    }

    #[inline]
    fn scan(&self, key: usize, start: usize) -> Place {
        let byte_mask = (self.capacity() - 1) * BUCKET;
        let mut offset = start & byte_mask;
        for _ in 0..=self.capacity() {
            match self.key_at(offset) {
                0 => return Place::Vacant(Vacancy { offset, tags: None }),
                seen if seen == key => return Place::Found(self.value_at(offset)),
                _ if self.is_perfect() => return Place::Taken,
                seen => offset = L::SHAPE.step(offset, seen, byte_mask),
            }
        }
        Place::Nowhere
    }

    fn locate_in_groups(&self, key: usize, mut group: Group, tag: u8) -> Place {
        for _ in 0..self.capacity() / GROUP {
            let tags = self.load(group.tags());
            let mut matching = tuned::lanes(tags, tag).map(|lane| group.bucket(lane));
            if let Some(offset) = matching.find(|&offset| self.key_at(offset) == key) {
                return Place::Found(self.value_at(offset));
            }
            if let Some(lane) = tuned::lanes(tags, 0).next() {
                let tags = Some((group.tags(), tags | usize::from(tag) << (8 * lane)));
                return Place::Vacant(Vacancy { offset: group.bucket(lane), tags });
            }
            group = group.next(self.word);
        }
        Place::Nowhere
    }

    /// Adds an entry to a table that readers may be in.
    ///
    /// # Safety
    /// The cache owns this table, and `locate` has just given `vacancy`.
    pub unsafe fn fill(&self, vacancy: Vacancy, key: usize, stored: usize) {
        // The tag goes first: with a key but no tag, the bucket would be filled again after a fork.
        if let Some((offset, tags)) = vacancy.tags {
            // SAFETY: the caller's promise.
            unsafe { P::table_store(self.table, offset, tags, Site::FILL_TAG) };
        }
        // SAFETY: the caller's promise.
        unsafe { fill::<P, L>(self.table, vacancy.offset, key, stored) };
    }

    /// Adds an entry to a table that is not yet published. One with no place is left out, which
    /// happens only when it comes from a corrupt table.
    ///
    /// # Safety
    /// The table is newly allocated.
    #[inline]
    pub unsafe fn prepare(&self, key: usize, stored: usize) -> bool {
        let Place::Vacant(Vacancy { offset, tags }) = self.locate(key) else { return false };
        let bucket = [(L::SHAPE.value_offset(), stored), (L::SHAPE.key_offset(), key)];
        let words = bucket.map(|(field, word)| ((offset + field) as isize, word));
        for (offset, word) in words.into_iter().chain(tags) {
            // SAFETY: the table is writable, and `locate` stays inside it.
            unsafe { P::table_store(self.table, offset, word, Site::PREPARE_TABLE) };
        }
        true
    }

    /// Adds each entry of `old`, and counts them.
    ///
    /// # Safety
    /// The table is newly allocated.
    pub unsafe fn prepare_from(&self, old: &Self) -> usize {
        let mut count = 0;
        // Finding the filled slots a batch at a time saves a mispredicted branch for each.
        for first in (0..old.capacity()).step_by(usize::BITS as usize) {
            let batch = (first..old.capacity().min(first + usize::BITS as usize)).rev();
            let mut filled = batch
                .fold(0_usize, |bits, slot| 2 * bits + usize::from(old.key_at(slot * BUCKET) != 0));
            while filled != 0 {
                let offset = (first + filled.trailing_zeros() as usize) * BUCKET;
                // SAFETY: the caller's promise.
                count +=
                    usize::from(unsafe { self.prepare(old.key_at(offset), old.value_at(offset)) });
                filled &= filled - 1;
            }
        }
        count
    }

    /// # Safety
    /// The table is newly allocated.
    pub unsafe fn prepare_marker(&self) {
        if L::SHAPE.has_marker() {
            let bucket = (self.capacity() - 1) * BUCKET + L::SHAPE.overhang();
            let offset = (bucket + L::SHAPE.key_offset()) as isize;
            // SAFETY: the table is writable, and its extent includes the overhang.
            unsafe { P::table_store(self.table, offset, END_MARKER, Site::PREPARE_TABLE) };
        }
    }

    fn key_at(&self, offset: usize) -> usize {
        self.load((offset + L::SHAPE.key_offset()) as isize)
    }

    fn value_at(&self, offset: usize) -> usize {
        self.load((offset + L::SHAPE.value_offset()) as isize)
    }

    fn load(&self, offset: isize) -> usize {
        // SAFETY: by `new`'s terms the table is live, and all offsets come from its own mask.
        unsafe { P::table_load(self.table, offset, Site::UNDER_LOCK) }
    }
}

/// Fills a bucket: value, then key. It is never inlined, so that the `litmus` engine can read
/// the very instructions that run.
///
/// # Safety
/// `offset` is that of an empty bucket in a writable table, and the caller holds the lock.
#[inline(never)]
pub unsafe fn fill<P: Platform, L: Layout>(table: usize, offset: usize, key: usize, stored: usize) {
    let field = |field: usize| (offset + field) as isize;
    // SAFETY: the caller's promise.
    unsafe {
        P::table_store(table, field(L::SHAPE.value_offset()), stored, Site::FILL_VALUE);
        P::table_store(table, field(L::SHAPE.key_offset()), key, Site::FILL_KEY);
    }
}
