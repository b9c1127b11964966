//! Finds data races: accesses to one byte that nothing orders, one a write and one not atomic.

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
