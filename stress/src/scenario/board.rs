//! A cache whose values say where they came from, so that any hit can be judged on its own.

use super::memory::{JUNK, POISON, guard};
use super::run::Run;
use super::subject::Map;
use super::tally::{CLEARS, HITS, LOOKUPS, REFUSALS, require, skip, violation};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU16, AtomicU32};
use suite_common::report::Property;

pub const MAX_WRITERS: usize = 4;
/// A board must be replaced before it has been cleared this often.
pub const MAX_CLEARS: u32 = 1 << 24;
const IDLE: u32 = u32::MAX;

/// A family of keys. Boards share the families, so a table that is reused too early holds the
/// keys that a late reader wants.
#[derive(Clone, Copy)]
pub enum Keys {
    Spaced {
        first: usize,
        stride: usize,
    },
    /// No one multiplier keeps these apart, so they collide under the default profile.
    Scattered,
}

impl Keys {
    pub const POINTERS: Self = Self::Spaced { first: 0x5555_0000_1000, stride: 24 };
    /// Under `key & mask` the first two all start from the last slot, or the first, and so wrap.
    pub const COLLIDING: [Self; 3] = [
        Self::Spaced { first: 0xf_ffff, stride: 1 << 24 },
        Self::Spaced { first: 1 << 40, stride: 1 << 40 },
        Self::Scattered,
    ];
    pub const SPREAD: [Self; 3] =
        [Self::POINTERS, Self::Scattered, Self::Spaced { first: 2, stride: 1 }];
    pub const ALL: [Self; 5] =
        [Self::SPREAD[0], Self::SPREAD[1], Self::SPREAD[2], Self::COLLIDING[0], Self::COLLIDING[1]];

    /// The first two are the words that fill freed and fresh memory: a probe of either then
    /// matches, and gives a wrong value where any other key would quietly miss.
    pub fn at(self, index: usize) -> usize {
        match (index, self) {
            (0, _) => POISON,
            (1, _) => JUNK,
            (_, Self::Spaced { first, stride }) => first + index * stride,
            // Each step can be undone, so the keys differ and none is zero.
            (_, Self::Scattered) => {
                let mix = |word: usize| (word ^ word >> 31).wrapping_mul(0xd134_2543_de82_ef95);
                mix(mix(mix(index)))
            }
        }
    }
}

/// The fields of a value.
#[derive(Clone, Copy)]
struct Stamp {
    board: u16,
    index: usize,
    writer: usize,
    /// One more than the number of clears that had begun when the insert did.
    era: u32,
}

impl Stamp {
    const TAG: usize = 0b1100;

    fn pack(self) -> usize {
        let origin = usize::from(self.board) << 44 | self.index << 26 | self.writer << 24;
        Self::TAG << 60 | origin | self.era as usize
    }

    fn unpack(value: usize) -> Option<Self> {
        (value >> 60 == Self::TAG).then_some(Self {
            board: (value >> 44) as u16,
            index: value >> 26 & 0x3_ffff,
            writer: value >> 24 & 3,
            era: value as u32 % MAX_CLEARS,
        })
    }
}

pub struct Board {
    pub map: Box<dyn Map>,
    pub keys: Keys,
    id: u16,
    /// SeqCst, with `inserting`: a clear either sees an insert in flight, or that insert takes the
    /// clear's new era.
    era: AtomicU32,
    /// For each writer, a lower bound on the era of its insert in flight.
    inserting: [AtomicU32; MAX_WRITERS],
    /// Every value of an earlier era was inserted wholly before a clear that has finished.
    /// Release in `clear`, Acquire in `floor`: a lookup that reads it happens after that clear.
    floor: AtomicU32,
    /// For each key, the latest era inserted. Relaxed on purpose: only the cache orders it.
    payloads: Box<[AtomicU32]>,
}

impl Board {
    /// Indexes below `size` may be inserted, and any may be looked up.
    pub fn new(run: &Run, keys: Keys, size: usize) -> Self {
        static NEXT_ID: AtomicU16 = AtomicU16::new(0);
        Self {
            map: run.subject.cache(),
            keys,
            // Relaxed: only has to differ from its neighbours'.
            id: NEXT_ID.fetch_add(1, Relaxed),
            era: AtomicU32::new(1),
            inserting: [const { AtomicU32::new(IDLE) }; MAX_WRITERS],
            floor: AtomicU32::new(0),
            payloads: (0..size).map(|_| AtomicU32::new(0)).collect(),
        }
    }

    pub fn size(&self) -> usize {
        self.payloads.len()
    }

    /// Returns whether the cache took it.
    pub fn insert(&self, writer: usize, index: usize) -> bool {
        self.insert_by(writer, index, |key, value| self.map.insert(key, value))
    }

    /// As `insert`, for a caller that wraps the bare call.
    pub fn insert_by(
        &self,
        writer: usize,
        index: usize,
        insert: impl FnOnce(usize, usize) -> i32,
    ) -> bool {
        self.inserting[writer].store(0, SeqCst);
        let era = self.era.load(SeqCst);
        self.inserting[writer].store(era, SeqCst);
        self.payloads[index].fetch_max(era, Relaxed);
        let value = Stamp { board: self.id, index, writer, era }.pack();
        let status = insert(self.keys.at(index), value);
        self.inserting[writer].store(IDLE, SeqCst);
        accepted(status)
    }

    /// With no other writer, inserts a key until it is found. One insert may not do: a cache may
    /// drop its entries as it grows, the new one among them.
    pub fn place(&self, index: usize) -> usize {
        let attempt = |_| {
            self.insert(0, index);
            Some(self.get(index)).filter(|&value| value != 0)
        };
        let refusals = REFUSALS.get();
        (0..4).find_map(attempt).unwrap_or_else(|| {
            if REFUSALS.get() > refusals {
                skip("inserts are refused for want of memory, as at a garbage limit");
            }
            let key = self.keys.at(index);
            violation(
                Property::Finds,
                format!("With no other writer, get({key:#x}) missed after each of four inserts."),
            )
        })
    }

    /// The answer for each key in a range.
    pub fn read(&self, indexes: std::ops::Range<usize>) -> Vec<usize> {
        indexes.map(|index| self.get(index)).collect()
    }

    /// Inserts a range of keys, as writer 0.
    pub fn fill(&self, indexes: std::ops::Range<usize>) {
        for index in indexes {
            self.insert(0, index);
        }
    }

    pub fn clear(&self) {
        self.clear_by(|| self.map.clear());
    }

    /// As `clear`, for a caller that wraps the bare call.
    pub fn clear_by(&self, clear: impl FnOnce()) {
        let era = self.era.fetch_add(1, SeqCst) + 1;
        let floor = self.inserting.iter().map(|writer| writer.load(SeqCst)).fold(era, u32::min);
        clear();
        self.floor.fetch_max(floor, Release);
        CLEARS.add(1);
    }

    /// Looks a key up, judges the answer, and counts it.
    pub fn get(&self, index: usize) -> usize {
        let value = self.get_by(index, |key| self.map.get(key));
        LOOKUPS.add(1);
        HITS.add((value != 0).into());
        value
    }

    /// As `get`, for a caller that wraps the bare call and does its own counting.
    pub fn get_by(&self, index: usize, get: impl FnOnce(usize) -> usize) -> usize {
        let floor = self.floor.load(Acquire);
        let value = get(self.keys.at(index));
        if value != 0 {
            self.judge(index, floor, value);
        }
        value
    }

    pub fn is_value_of(&self, index: usize, word: usize) -> bool {
        Stamp::unpack(word).is_some_and(|stamp| (stamp.board, stamp.index) == (self.id, index))
    }

    fn judge(&self, index: usize, floor: u32, value: usize) {
        let key = self.keys.at(index);
        let got = format_args!("get({key:#x}) returned {value:#x}");
        require!(value != POISON, NoUseAfterFree, "{got}, the word that fills freed memory.");
        require!(value != JUNK, RightValue, "{got}, the word that fills uninitialised memory.");
        let stamp = Stamp::unpack(value).filter(|stamp| stamp.era > 0);
        require!(stamp.is_some(), RightValue, "{got}, which was never inserted.");
        let Some(Stamp { board, index: owner, era, .. }) = stamp else { return };
        require!(board == self.id, RightValue, "{got}, which was inserted into another cache.");
        require!(
            owner == index && index < self.size(),
            RightValue,
            "{got}, which was inserted for the key {:#x}.",
            self.keys.at(owner)
        );
        require!(era >= floor, Fresh, "{got}, which a finished clear had removed.");
        require!(
            self.payloads[index].load(Relaxed) >= era,
            Publishes,
            "{got}, but what its writer stored before the insert is not visible."
        );
    }
}

/// The first few numbers of entries at which one more insert makes a new table.
pub fn growth_points(run: &Run, keys: Keys) -> Vec<usize> {
    // Enough for a table that starts with thousands of slots.
    let board = Board::new(run, keys, 4000);
    let signs = || (run.subject.garbage_bytes(), guard::REQUESTS.get());
    let grows = |&index: &usize| {
        let before = signs();
        board.insert(0, index);
        signs() != before || index > 0 && board.get(index - 1) == 0
    };
    (0..board.size()).filter(grows).take(6).collect()
}

/// Judges the status of an insert whose key and value are not zero.
pub fn accepted(status: i32) -> bool {
    if status != 0 {
        require!(
            status == -libc::ENOMEM,
            RightValue,
            "An insert of a non-zero key and value returned {status}, not 0 or -ENOMEM."
        );
        REFUSALS.add(1);
    }
    status == 0
}
