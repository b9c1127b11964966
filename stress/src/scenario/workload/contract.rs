//! What must hold with no race at all.

use crate::scenario::board::{Board, Keys, accepted};
use crate::scenario::run::Run;
use crate::scenario::subject::Map;
use crate::scenario::tally::{LOOKUPS, ROUNDS, require};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use suite_common::history::Eviction;

/// Every run gets this far with every family of keys.
const SMALL: usize = 150;
/// More than a 16-bit mask covers.
const LARGE: usize = 100_000;

pub fn one_thread(run: &Run) {
    let mut rng = run.rng();
    for keys in Keys::ALL {
        life(run, keys, SMALL);
    }
    life(run, Keys::Scattered, LARGE);
    while run.goes_on() {
        life(run, Keys::ALL[rng.usize(..Keys::ALL.len())], 1 << rng.u32(..10));
    }
    run.settle();
}

fn life(run: &Run, keys: Keys, size: usize) {
    let (board, neighbour) = (Board::new(run, keys, size), Board::new(run, keys, 4));
    board.get(0);
    board.clear();
    neighbour.fill(0..4);
    for _ in 0..2 {
        let filled = fill(run, &board);
        let answers = board.read(0..filled);
        neighbour.read(0..4);
        require!(
            board.read(0..filled) == answers,
            Finds,
            "With no writer at work, two lookups of one key gave different answers."
        );
        require!(
            run.subject.eviction() != Eviction::Never || !answers.contains(&0),
            Finds,
            "A cache that keeps its entries lost one among {filled}."
        );
        keeps_first_value(&board, filled - 1);
        run.settle();
        board.read(0..filled);
        board.clear();
        board.read(0..filled);
    }
    ROUNDS.add(1);
}

/// Fills the board as far as time allows, and tells how far.
fn fill(run: &Run, board: &Board) -> usize {
    let (mut filled, mut displaced) = (0, 0);
    while filled < board.size() && (filled < SMALL || !run.share_is_spent()) {
        board.place(filled);
        // A probe for an absent key must end at every load, the fullest too.
        board.get(board.size() + filled % 64);
        displaced += usize::from(filled > 0 && board.get(filled - 1) == 0);
        filled += 1;
    }
    // Not even a table of two slots grows that often.
    require!(
        filled < 1000 || displaced < filled * 3 / 4,
        Finds,
        "{displaced} of {filled} inserts made the key before them miss."
    );
    filled
}

/// A cache may grow before it notices a duplicate, and so change a value, but not every time.
fn keeps_first_value(board: &Board, index: usize) {
    const TRIES: usize = 16;
    let mut value = board.place(index);
    let changes = (1..=TRIES).filter(|attempt| {
        board.insert(attempt % 2, index);
        let earlier = std::mem::replace(&mut value, board.get(index));
        earlier != value
    });
    let changes = changes.count();
    require!(
        changes <= TRIES / 2,
        FillsOnce,
        "{changes} of {TRIES} inserts of a key that was present changed its value."
    );
}

/// Zeros, and the words that an implementation might have kept for itself or cut short.
pub fn arguments(run: &Run) {
    const WORDS: [usize; 8] =
        [1, 2, 1 << 32, (1 << 32) + 2, 1 << 48, 1 << 63, (1 << 63) + 2, usize::MAX];
    for shift in 0..WORDS.len() {
        let map = run.subject.cache();
        refuses_zeros(&*map, 7);
        for (position, key) in WORDS.into_iter().enumerate() {
            let value = WORDS[(position + shift) % WORDS.len()];
            let status = map.insert(key, value);
            // An end marker or a tombstone, which is harmless if it is refused.
            if status == -libc::EINVAL && [1, usize::MAX].contains(&key) {
                continue;
            }
            accepted(status);
            let found = (0..4).map(|_| (map.get(key), map.insert(key, value)).0).find(|&v| v != 0);
            require!(found.is_some(), Finds, "get({key:#x}) missed after each of four inserts.");
            require!(
                found == Some(value),
                RightValue,
                "get({key:#x}) returned {:#x} after an insert of {value:#x}.",
                found.unwrap_or(0)
            );
            refuses_zeros(&*map, key);
        }
    }
    run.settle();
}

fn refuses_zeros(map: &dyn Map, key: usize) {
    let before = map.get(key);
    for (key, value) in [(0, 9), (key, 0), (0, 0)] {
        let status = map.insert(key, value);
        require!(
            status == -libc::EINVAL,
            RightValue,
            "insert({key:#x}, {value}) returned {status}, not -EINVAL."
        );
    }
    require!(map.get(0) == 0, RightValue, "get(0) hit, though no insert of that key succeeded.");
    require!(map.get(key) == before, RightValue, "A refused insert changed get({key:#x}).");
    LOOKUPS.add(3);
}

/// More readers than cores, and a thread that keeps waking up to preempt them.
pub fn preemption(run: &Run) {
    const SIZE: usize = 200;
    let boards = Keys::ALL.map(|keys| Board::new(run, keys, SIZE));
    boards.iter().for_each(|board| board.fill(0..SIZE));
    run.settle();
    let answers = boards.each_ref().map(|board| board.read(0..SIZE));
    // Relaxed: a lone flag.
    let stop = AtomicBool::new(false);
    let read = || {
        for (board, answers) in boards.iter().zip(&answers).cycle() {
            for (index, &expected) in answers.iter().enumerate() {
                let value = board.get_by(index, |key| board.map.get(key));
                require!(
                    value == expected,
                    Finds,
                    "With no writer at work, get({:#x}) gave {expected:#x} and later {value:#x}.",
                    board.keys.at(index)
                );
            }
            LOOKUPS.add(SIZE as u64);
            if stop.load(Relaxed) {
                break;
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..run.plan.threads.max(suite_common::harness::cores() + 1) {
            scope.spawn(read);
        }
        while run.goes_on() {
            std::thread::sleep(Duration::from_micros(50));
        }
        stop.store(true, Relaxed);
    });
}
