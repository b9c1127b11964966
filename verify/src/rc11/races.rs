//! Finds data races: accesses to one byte that nothing orders, one a write and one not atomic.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Graph, Moment};

const WORD: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Touch {
    /// [`Graph::now`] for a plain access, and its event's moment for an atomic one.
    pub moment: Moment,
    pub writes: bool,
    pub is_atomic: bool,
    /// The program's own name for the access.
    pub tag: u64,
}

struct Record {
    touch: Touch,
    /// Which bytes of the word.
    bytes: u8,
    next: Option<u32>,
}

/// For each word, each thread's last access of each kind.
#[derive(Default)]
pub struct Races {
    first: FxHashMap<usize, u32>,
    records: Vec<Record>,
}

impl Races {
    pub fn clear(&mut self) {
        self.first.clear();
        self.records.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.records.len()
    }

    /// An access to these words that does not happen before what the thread does now.
    pub fn unordered(&self, graph: &Graph, bytes: Range<usize>, thread: usize) -> Option<Touch> {
        let words = bytes.start / WORD..bytes.end.div_ceil(WORD);
        let in_list = |first: &u32| {
            let next = |&index: &u32| self.records[index as usize].next;
            let mut list = std::iter::successors(Some(*first), next);
            list.find(|&index| !graph.is_ordered(self.records[index as usize].touch.moment, thread))
        };
        let latest = if words.len() < self.first.len() {
            words.filter_map(|word| self.first.get(&word)).filter_map(in_list).max()
        } else {
            let lists = self.first.iter().filter(|(word, _)| words.contains(word));
            lists.filter_map(|(_, first)| in_list(first)).max()
        };
        latest.map(|index| self.records[index as usize].touch)
    }

    /// Notes an access, and returns an earlier one that it races with.
    pub fn touch(
        &mut self,
        graph: &Graph,
        address: usize,
        size: usize,
        new: Touch,
    ) -> Option<Touch> {
        let (end, mut rival) = (address + size, None);
        for word in address / WORD..end.div_ceil(WORD) {
            let (from, to) = (address.max(word * WORD), end.min((word + 1) * WORD));
            let bytes = (((1_u16 << (to - from)) - 1) << (from % WORD)) as u8;
            let first = self.first.get(&word).copied();
            let (mut next, mut is_noted) = (first, false);
            while let Some(record) = next.map(|index| &mut self.records[index as usize]) {
                let old = record.touch;
                if old.moment.thread == new.moment.thread {
                    if (record.bytes, old.writes, old.is_atomic)
                        == (bytes, new.writes, new.is_atomic)
                    {
                        (record.touch, is_noted) = (new, true);
                    }
                } else if record.bytes & bytes != 0
                    && (old.writes || new.writes)
                    && !(old.is_atomic && new.is_atomic)
                    && !graph.is_ordered(old.moment, new.moment.thread)
                {
                    rival = rival.or(Some(old));
                }
                next = record.next;
            }
            if !is_noted {
                self.first.insert(word, self.records.len() as u32);
                self.records.push(Record { touch: new, bytes, next: first });
            }
        }
        rival
    }
}
