//! The portable twin of the assembly readers.
//!
//! The model checkers run it in their place, and so does a lookup that can use neither rseq nor
//! a mark. Tests hold the two to the same answers on the same tables.

use crate::layout::tuned::{self, Group};
use crate::layout::{BUCKET, GROUP, Outcome, Probe, Shape};
use crate::site::Site;

/// A reader's view of memory. `None` means that the reader was restarted.
pub trait Loads {
    /// Loads the header's bucket word, at `read-buckets`.
    fn buckets(&mut self) -> Option<usize>;
    /// Loads a word of the table.
    fn word(&mut self, table: usize, offset: isize, site: Site) -> Option<usize>;
}

/// Does what the assembly for `probe` does, load for load.
pub fn probe(loads: &mut impl Loads, shape: Shape, key: usize, probe: Probe) -> Outcome {
    let mut run = || {
        let word = loads.buckets()?;
        let (table, packed_mask) = shape.unpack(word);
        let mut reader = Reader { loads: &mut *loads, shape, table, key };
        match probe {
            Probe::First { hash } => reader.first(shape.home(hash, word)),
            Probe::Scan { start, byte_mask } => {
                reader.scan(shape.home(start, word), packed_mask.unwrap_or(byte_mask))
            }
            Probe::Group { .. } if word & tuned::HAS_TAGS == 0 => Some(Outcome::Miss),
            Probe::Group { hash } => reader.groups(Group::of(hash, word), tuned::tag(hash), word),
        }
    };
    run().unwrap_or(Outcome::Restarted)
}

struct Reader<'a, M> {
    loads: &'a mut M,
    shape: Shape,
    table: usize,
    key: usize,
}

impl<M: Loads> Reader<'_, M> {
    fn first(&mut self, offset: usize) -> Option<Outcome> {
        // The assembly loads the value before it knows, and drops it on a miss.
        if self.key_at(offset)? == self.key { self.hit(offset) } else { Some(Outcome::Miss) }
    }

    fn scan(&mut self, start: usize, byte_mask: usize) -> Option<Outcome> {
        let mut offset = start & byte_mask;
        // Every slot, and one more for an end marker.
        for _ in 0..byte_mask / BUCKET + 2 {
            match self.key_at(offset)? {
                0 => break,
                seen if seen == self.key => return self.hit(offset),
                seen => offset = self.shape.step(offset, seen, byte_mask),
            }
        }
        Some(Outcome::Miss)
    }

    fn groups(&mut self, first: Group, tag: u8, word: usize) -> Option<Outcome> {
        let mut group = first;
        loop {
            let tags = self.loads.word(self.table, group.tags(), Site::READ_TAGS)?;
            for offset in tuned::lanes(tags, tag).map(|lane| group.bucket(lane)) {
                if self.key_at(offset)? == self.key {
                    return self.hit(offset);
                }
            }
            group = group.next(word);
            if tags.to_le_bytes()[GROUP - 1] == 0 || group == first {
                return Some(Outcome::Miss);
            }
        }
    }

    fn key_at(&mut self, offset: usize) -> Option<usize> {
        self.loads.word(self.table, (offset + self.shape.key_offset()) as isize, Site::READ_KEY)
    }

    fn hit(&mut self, offset: usize) -> Option<Outcome> {
        let offset = (offset + self.shape.value_offset()) as isize;
        let stored = self.loads.word(self.table, offset, Site::READ_VALUE)?;
        Some(Outcome::Hit { stored, table: self.table })
    }
}
