//! Two writers that insert the same keys.

use crate::scenario::board::{Board, Keys};
use crate::scenario::run::Run;
use crate::scenario::tally::{ROUNDS, require};
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Mutex, RwLock};

/// A cache with some earlier entries, and some further keys for writers to fight over.
///
/// A key may get a second value if the cache drops its first. So a race is judged only if the
/// same inserts drop nothing when made in turn, and the earlier entries are all still there.
pub struct Race {
    pub board: Board,
    pub contested: Range<usize>,
    earlier: Vec<usize>,
    drops_nothing: bool,
    /// What writers read back after their inserts.
    seen: Mutex<Vec<(usize, usize)>>,
}

impl Race {
    pub fn new(run: &Run, keys: Keys, contested: Range<usize>) -> Self {
        let prepare = || {
            let board = Board::new(run, keys, contested.end);
            board.fill(0..contested.start);
            let earlier = board.read(0..contested.start);
            (board, earlier)
        };
        let (rehearsal, earlier) = prepare();
        let firsts: Vec<usize> = (contested.clone())
            .map(|index| {
                rehearsal.insert(0, index);
                (rehearsal.get(index), rehearsal.insert(1, index)).0
            })
            .collect();
        let drops_nothing =
            !firsts.contains(&0) && rehearsal.read(0..contested.end) == [earlier, firsts].concat();
        let (board, earlier) = prepare();
        Self { board, contested, earlier, drops_nothing, seen: Mutex::default() }
    }

    pub fn fill(&self, writer: usize, indexes: Range<usize>) {
        let read_back = |index| {
            self.board.insert(writer, index);
            (index, self.board.get(index))
        };
        let seen: Vec<_> = indexes.map(read_back).collect();
        self.seen.lock().unwrap().extend(seen);
    }

    /// Call this when the writers are done, and if none of them cleared.
    pub fn judge(&self, run: &Run) {
        let last = self.board.read(0..self.contested.end);
        let has_witness = self.earlier.iter().any(|&value| value != 0);
        if !(self.drops_nothing && has_witness && last.starts_with(&self.earlier)) {
            return;
        }
        for &(index, value) in self.seen.lock().unwrap().iter() {
            let (key, last) = (self.board.keys.at(index), last[index]);
            require!(last != 0 || !run.is_native(), Finds, "A racing insert of {key:#x} was lost.");
            require!(
                value == last || value == 0 || last == 0,
                FillsOnce,
                "Racing inserts gave the key {key:#x} the value {value:#x} and then {last:#x}."
            );
        }
        let keys = last.iter().filter(|&&value| value != 0).count();
        let entries = self.board.map.entries().unwrap_or(keys);
        require!(
            entries == keys,
            FillsOnce,
            "Racing inserts left {entries} entries for {keys} keys."
        );
        ROUNDS.add(1);
    }
}

pub fn racing_fills(run: &Run) {
    let mut rng = run.rng();
    let current: RwLock<Option<Race>> = RwLock::new(None);
    // AcqRel, with the Acquire below: what one writer did before a meeting, the other sees after.
    let arrivals = AtomicU64::new(0);
    // A sleeping barrier would let one writer finish before the other woke.
    let meet = || {
        let both = (arrivals.fetch_add(1, AcqRel) | 1) + 1;
        for spins in (0..).take_while(|_| arrivals.load(Acquire) < both) {
            if spins > 2000_u64 {
                std::thread::yield_now();
            }
        }
    };
    let take_part = |writer| {
        meet();
        let race = current.read().unwrap();
        let played = race.as_ref().map(|race| race.fill(writer, race.contested.clone())).is_some();
        drop(race);
        meet();
        played
    };
    std::thread::scope(|scope| {
        scope.spawn(|| while take_part(1) {});
        while run.goes_on() {
            let (keys, earlier) = (Keys::ALL[rng.usize(..Keys::ALL.len())], rng.usize(1..60));
            let contested = earlier..earlier + rng.usize(1..24);
            *current.write().unwrap() = Some(Race::new(run, keys, contested));
            take_part(0);
            current.write().unwrap().take().inspect(|race| race.judge(run));
            let _ = run.collect();
        }
        take_part(0);
    });
    run.settle();
}
