//! Leaks, judged by resident memory and never by what the subject says of itself.

use crate::scenario::board::{Board, Keys, accepted};
use crate::scenario::memory::resident_bytes;
use crate::scenario::park::{Act, Lot, Style};
use crate::scenario::run::Run;
use crate::scenario::stop::Handler;
use crate::scenario::tally::{CLEARS, LOOKUPS, ROUNDS, require, skip};
use std::time::{Duration, Instant};

/// A phase that adds less than this is flat.
const NOISE: usize = 8 << 10;
/// A pool or a quarantine fills up some time. Growth is a leak once it has lasted this many phases
/// and this long past the run's share, or has come to this much.
const RISING_PHASES: u32 = 6;
const OVERTIME: Duration = Duration::from_secs(2);
const TOO_MUCH: usize = 512 << 20;

/// One long-lived cache. cache-core is left to collect by itself.
pub fn clears(run: &Run) {
    let map = run.subject.cache();
    stays_flat(run, "clears", |round| {
        let (key, value) = (Keys::POINTERS.at(round % 64), round + 1);
        accepted(map.insert(key, value));
        map.clear();
        require!(map.get(key) == 0, Fresh, "get({key:#x}) hit straight after a clear.");
        LOOKUPS.add(1);
        CLEARS.add(1);
        if round % 16 == 0 && !run.is_native() {
            let _ = run.collect();
        }
    });
}

/// Caches that are freed empty, full, just cleared, and with garbage outstanding.
pub fn lives(run: &Run) {
    stays_flat(run, "caches", |round| {
        let size = if round % 61 == 0 { 3000 } else { [0, 1, 3, 10, 50][round % 5] };
        let board = Board::new(run, Keys::Scattered, size);
        board.fill(0..size);
        board.get(0);
        if round % 3 == 0 {
            board.clear();
        }
        drop(board);
        if round % 4 == 0 {
            let _ = run.collect();
        }
    });
}

/// Garbage that a parked reader has held back must still be freed later.
pub fn held_back(run: &Run) {
    let mut rng = run.rng();
    let lot = Lot::new(run, Style::of(Handler::Plain));
    stays_flat(run, "parked readers", |_| lot.aimed_trial(Act::Flood, 2, &mut rng));
}

/// Repeats `round` in ever longer phases, and measures between them with all garbage collected.
fn stays_flat(run: &Run, what: &str, mut round: impl FnMut(usize)) {
    // Huge pages would turn a steady leak into rare jumps.
    let _ = nix::sys::prctl::set_thp_disable(true);
    let measure = || {
        run.settle();
        resident_bytes().unwrap_or_else(|| skip("cannot read /proc/self/smaps_rollup"))
    };
    let (began, mut done, mut length, mut rising) = (Instant::now(), 0, 2, 0);
    (done..length).for_each(&mut round);
    let first = measure();
    let mut last = first;
    while run.goes_on() || rising > 0 {
        let phase = Instant::now();
        (done..done + length).for_each(&mut round);
        done += length;
        ROUNDS.add(length as u64);
        let before = std::mem::replace(&mut last, measure());
        rising = if last >= before + NOISE { rising + 1 } else { 0 };
        let grown = last.saturating_sub(first);
        require!(
            rising < RISING_PHASES
                || began.elapsed() < run.plan.share + OVERTIME && grown < TOO_MUCH,
            Frees,
            "Resident memory never stopped growing: by {} KiB over {done} {what}, though collect \
             reported all garbage freed.",
            grown >> 10
        );
        if phase.elapsed() < Duration::from_millis(50) && last < before + TOO_MUCH / 64 {
            length *= 2;
        }
    }
    run.record("resident_kib_first", first as u64 >> 10);
    run.record("resident_kib_last", last as u64 >> 10);
}
